"""Predictions and their standard errors by plain loops over `submodel`, for `samples.FAMILIES`."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from statsmodels.regression.quantile_regression import QuantReg, hall_sheather
from statsmodels.tools.numdiff import approx_fprime

from .samples import FAMILIES, NESTS

VARIANCES = ("unconditional", "buckland", "conditional", "mse")
ALTERNATIVES = ["bike", "car", "bus", "train"]
#: The multinomial probit has no closed form to write out.
CLOSED_FORMS = [name for name in FAMILIES if FAMILIES[name].response != "choice" or "logit" in name]
every_closed_form = pytest.mark.parametrize("name", CLOSED_FORMS)
every_name = pytest.mark.parametrize("name", FAMILIES)


def _index(theta, data, prefix=""):
    slopes = sum(theta.get(prefix + name, 0.0) * data[name] for name in "xab")
    return theta.get(f"{prefix}Intercept", 0.0) + slopes


def _choice_probabilities(theta, data):
    utility = _index(theta, data)
    for alt in ALTERNATIVES:
        utility = utility + (data["alt"] == alt) * _index(theta, data, f"{alt}:")
    tau, case = theta.get("tau", 1.0), data["case"]
    nest = 2 * case + np.isin(data["alt"], NESTS["public"])
    within = np.exp(utility / tau)
    sums = np.bincount(nest, within)
    return within * sums[nest] ** (tau - 1) / (sums**tau).reshape(-1, 2).sum(axis=1)[case]


def columns(data):
    """A table as plain arrays, which keeps the loops quick."""
    return {name: np.array(values.tolist()) for name, values in data.items()}


def predicted(name, theta, data):
    """Means or probabilities, from `columns`, flattened in the order of `predict`."""
    theta = dict(theta)
    if FAMILIES[name].is_choice:
        return _choice_probabilities(theta, data)
    index = _index(theta, data)
    cdf = special.ndtr if "probit" in name else special.expit
    if name.startswith("ordered"):
        below = [cdf(cut - index) for cut in (-np.inf, theta["0/1"], theta["1/2"], np.inf)]
        return np.diff(below, axis=0).T.ravel()
    if name == "mnlogit":
        indices = [_index(theta, data, f"{j}:") for j in range(3)]
        return special.softmax(indices, axis=0).T.ravel()
    if name in ("logit", "probit"):
        return cdf(index)
    if name in ("ols", "wls", "phreg", "mixedlm", "crossed", "quantreg"):
        return index
    if "groups" in FAMILIES[name].options:
        variance = sum(sd**2 for label, sd in theta.items() if label.startswith(("chol[", "sd[")))
        return np.exp(index + variance / 2)
    return np.exp(index) * (data["w"] if name in ("poisson", "negativebinomial") else 1)


def padded(results):
    """Each candidate's estimate, covariance and mask, laid out like the widest model's."""
    labels = results.params.index
    for i in range(len(results.models)):
        fit = results.submodel(i)
        cov = fit.cov_params().reindex(index=labels, columns=labels).fillna(0).to_numpy()
        yield fit.params.reindex(labels).fillna(0), cov, labels.isin(fit.params.index)


def information_of(fit):
    """H: the inverse of the covariance or, where that is Powell's sandwich, its bread."""
    if not isinstance(fit.model, QuantReg):
        return np.linalg.inv(fit.cov_params())
    x, errors, q = fit.model.exog, fit.resid.to_numpy(), fit.q
    half = hall_sheather(len(x), q)
    spread = min(errors.std(ddof=1), stats.iqr(errors) / 1.34)
    width = spread * (special.ndtri(q + half) - special.ndtri(q - half))
    return x.T * stats.norm.pdf(errors, scale=width) @ x


def _jacobian(function, theta):
    def at(values):
        return function(dict(zip(theta.index, values)))

    found = approx_fprime(theta.to_numpy(), at, epsilon=2e-4, centered=True)
    return found.reshape(-1, len(theta))


def averaged(results, function, weights=None):
    """Σ w_m μ(θ_m) and its standard errors by each of the four formulas, for a non-robust fit."""
    weights = results.weights.to_numpy() if weights is None else weights
    fits = list(padded(results))
    values = np.array([function(dict(theta)) for theta, _, _ in fits])
    mean = weights @ values
    jacobians = [_jacobian(function, theta) for theta, _, _ in fits]
    own = [np.sum(j @ cov * j, axis=1) for j, (_, cov, _) in zip(jacobians, fits)]
    squares = own + (values - mean) ** 2
    widest = int(results.models.k.argmax())
    (theta, cov, _), jacobian = fits[widest], jacobians[widest]
    fit = results.submodel(widest)
    information, inverse = information_of(fit), np.zeros_like(cov)
    for weight, (_, _, mask) in zip(weights, fits):
        inverse[np.ix_(mask, mask)] += weight * np.linalg.inv(information[np.ix_(mask, mask)])
    fixed = inverse @ information @ cov @ information @ inverse
    if hasattr(fit, "ssr") and not isinstance(fit.model, QuantReg):
        estimate = weights @ np.array([own for own, _, _ in fits])
        rss = np.sum((fit.model.wendog - fit.model.wexog @ estimate) ** 2)
        fixed *= rss / (fit.nobs - weights @ results.models.k) / fit.scale
    conditional = np.sum(jacobian @ fixed * jacobian, axis=1)
    bias = jacobian @ (theta.to_numpy() - inverse @ information @ theta.to_numpy())
    return mean, {
        "unconditional": np.sqrt(weights @ squares),
        "buckland": weights @ np.sqrt(squares),
        "conditional": np.sqrt(conditional),
        "mse": np.sqrt(conditional + bias**2),
    }


def divisible_data(name, n):
    """A family's data, in which a part has the same likelihood alone as within the whole.

    The probit's approximation takes random orders, so it gets two alternatives, where it is exact.
    """
    data = FAMILIES[name].data(n=n)
    if name not in ("mnprobit", "panel_probit"):
        return data
    data, rng = data[data.alt.isin(["bike", "car"])].reset_index(drop=True), generator(0, 0)
    utility = data.x * rng.normal(0.7, 0.8, n)[data.person] + rng.normal(size=len(data))
    return data.assign(choice=(utility == utility.groupby(data.case).transform("max")) * 1)


def units_of(name, data):
    """Each row's independent unit: itself, its group, its case or its person."""
    if "groups" in FAMILIES[name].options:
        return np.unique(data["firm"], return_inverse=True)[1]
    if not FAMILIES[name].is_choice:
        return np.arange(len(data))
    return data["person" if name == "panel_probit" else "case"].to_numpy()


def generator(seed, draw):
    """The random numbers of one draw or split."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(draw,)))


def factorial_data(replicates=3, seed=0):
    """A 2³ design in ±1, with as many rows in each cell as `replicates` says."""
    cells = pd.MultiIndex.from_product([[-1, 1]] * 3, names=list("ABC")).to_frame(index=False)
    data = cells.loc[cells.index.repeat(replicates)].reset_index(names="cell")
    noise = np.random.default_rng(seed).normal(size=len(data))
    return data.assign(y=0.8 * data.A + 0.5 * data.B + 0.2 * data.C + 0.4 * data.A * data.B + noise)


def lowest_in_cells(cells, counts, rng):
    """In each cell c, the `counts[c]` rows that draw the lowest uniform numbers."""
    cells = np.asarray(cells)
    rank = pd.Series(rng.random(len(cells))).groupby(cells).rank().to_numpy()
    return rank <= np.asarray(counts)[cells]
