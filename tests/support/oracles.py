"""Slow, plain computations to check the package against."""

import numpy as np
import quadprog
import statsmodels.api as sm
from scipy import optimize


def dense_simplex(matrix, linear=None):
    """Minimise w'Aw + 2c'w on the simplex with the whole matrix.

    The ridge makes the matrix definite and, among tied solutions, picks the shortest.
    """
    count = len(matrix)
    linear = np.zeros(count) if linear is None else linear - np.min(linear)
    size = np.min(np.diag(matrix) + 2 * linear)
    constraints = np.column_stack([np.ones(count), np.eye(count)])
    definite = matrix / size + 1 + 1e-9 * np.eye(count)
    return quadprog.solve_qp(definite, -linear / size, constraints, np.eye(count + 1)[0], 1)[0]


def minimise_on_simplex(objective, start):
    found = optimize.minimize(
        objective,
        start,
        method="SLSQP",
        bounds=[(0, 1)] * len(start),
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1, "jac": np.ones_like},
        options={"ftol": 1e-16, "maxiter": 60},
    )
    return found.x


def held_terms(results):
    """The optional terms of each candidate."""
    terms = results.models[list(results.importance.index)]
    return [list(terms.columns[row]) for row in terms.to_numpy()]


def refits(results, fit, required):
    """Each candidate fitted by `fit` from its own right-hand side."""
    return [fit(" + ".join([required, *terms])) for terms in held_terms(results)]


def padded(fits, labels):
    """The fits' estimates and covariances, with zeros for what they lack."""
    params = [fit.params.reindex(labels, fill_value=0.0) for fit in fits]
    covs = [fit.cov_params().reindex(index=labels, columns=labels, fill_value=0.0) for fit in fits]
    return np.array(params), np.array(covs)


def differences(function, at, step=1e-5):
    """Central differences, with the parameters along the last axis."""
    moves = step * np.eye(len(at))
    return np.stack([(function(at + h) - function(at - h)) / (2 * step) for h in moves], axis=-1)


def best_loglike(fit):
    """statsmodels' log-likelihood of a fit, at the best dispersion if a GLM has one."""
    if not isinstance(fit.model, sm.GLM) or fit.scale == 1:
        return fit.llf
    model = fit.model

    def loss(t):
        return -model.family.loglike(
            model.endog, fit.mu, model.var_weights, model.freq_weights, np.exp(t)
        )

    centre = np.log(fit.scale)
    return -optimize.minimize_scalar(
        loss, bounds=(centre - 3, centre + 3), options={"xatol": 1e-9}
    ).fun


def check_loss(errors, q):
    return errors * (q - (errors < 0))


def quantile_programme(x, y, q, simplex=False):
    """The coefficients with the least check loss; with `simplex`, among weights."""
    n, k = x.shape
    left, right = np.hstack([x, np.eye(n), -np.eye(n)]), np.asarray(y)
    if simplex:
        left, right = np.vstack([left, np.arange(k + 2 * n) < k]), np.r_[right, 1]
    costs = np.r_[np.zeros(k), np.full(n, q), np.full(n, 1 - q)]
    bounds = [(0 if simplex else None, None)] * k + [(0, None)] * (2 * n)
    return optimize.linprog(costs, A_eq=left, b_eq=right, bounds=bounds).x[:k]
