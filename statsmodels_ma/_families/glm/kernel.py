"""Generalised linear models with statsmodels' families and links."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special
from statsmodels.genmod import families

from ..._core.caching import cached_property
from ..._core.distributions import LATENT
from ..._core.errors import ModelAveragingError
from ..._core.linalg import root_of_rows, unit_columns
from ..._core.typing import Array
from ..._fitting.kernel import Kernel, SingleIndex
from ..._fitting.objective import IndexForm, Objective, index, weighted_sum
from ..._fitting.working import WorkingRegression
from .dispersion import profile_loglike, quasi_loglike

#: A row's objective, its derivative by the linear index, and minus its second derivative.
Terms = tuple[Array, Array, Array]


def _logit_side(eta: Array, sign: Any) -> Terms:
    """The terms of a success (sign 1) or a failure (sign −1)."""
    against = eta * -sign
    if against.max(initial=0) > 700:  # exp would overflow; this far out the likelihood is linear
        value, slope, curvature = _logit_side(np.minimum(against, 699.0) * -sign, sign)
        return value - np.maximum(against - 699, 0), slope, curvature
    odds = np.exp(against, out=against)
    value, total = np.log1p(odds), odds + 1
    odds /= total
    curvature = np.divide(odds, total, out=total)
    odds *= sign
    return np.negative(value, out=value), odds, curvature


def _probit_side(eta: Array, sign: Any) -> Terms:
    z = sign * eta
    value = LATENT["probit"].log_cdf(z)
    ratio = np.exp(LATENT["probit"].log_pdf(z) - value)
    return value, sign * ratio, ratio * (ratio + z)


def _binomial_terms(side: Callable[[Array, Any], Terms], eta: Array, y: Array) -> Terms:
    if not (y * (1 - y)).any():
        return side(eta, 2 * y - 1)
    value, slope, curvature = (y * a + (1 - y) * b for a, b in zip(side(eta, 1), side(eta, -1)))
    return value, slope, curvature


def _poisson_terms(eta: Array, y: Array) -> Terms:
    mean = np.exp(eta)
    # Measured from the saturated model, so that large counts do not cancel.
    return y * (eta - np.log(np.where(y > 0, y, 1.0))) + (y - mean), y - mean, mean


def _logistic(eta: Array) -> Array:
    """Overwrites the index."""
    odds = np.exp(np.negative(eta, out=eta), out=eta)
    odds += 1
    return np.reciprocal(odds, out=odds)


def _logit_slope(eta: Array, y: Array) -> Array:
    return np.subtract(y, _logistic(eta), out=eta)


def _logit_derivatives(eta: Array, y: Array) -> tuple[Array, Array]:
    # The chance of the outcome that did not occur keeps its digits where it is tiny.
    success = (y > 0.5).astype(y.dtype)
    sign = 2 * success - 1
    other = np.exp(np.multiply(eta, sign, out=eta), out=eta)
    other += 1
    curvature = 1 - np.reciprocal(other, out=other)
    curvature *= other
    other *= sign
    return other if (y == success).all() else other + (y - success), curvature


def _logit_curvature(eta: Array) -> Array:
    odds = np.exp(np.negative(np.abs(eta, out=eta), out=eta), out=eta)
    total = odds + 1
    total *= total
    return np.divide(odds, total, out=odds)


def _probit_derivatives(eta: Array, y: Array) -> tuple[Array, Array]:
    return _binomial_terms(_probit_side, eta, y)[1:]


def _poisson_derivatives(eta: Array, y: Array) -> tuple[Array, Array]:
    mean = np.exp(eta, out=eta)
    return y - mean, mean


class _ClosedForm(NamedTuple):
    terms: Callable[[Array, Array], Terms]
    mean: Callable[[Array], Array]
    derivatives: Callable[[Array, Array], tuple[Array, Array]]

    def slope(self, eta: Array, y: Array) -> Array:
        return _logit_slope(eta, y) if self is _LOGIT else self.derivatives(eta, y)[0]


_LOGIT = _ClosedForm(partial(_binomial_terms, _logit_side), special.expit, _logit_derivatives)
_CLOSED_FORMS = {
    ("Binomial", "logit"): _LOGIT,
    ("Binomial", "probit"): _ClosedForm(
        partial(_binomial_terms, _probit_side), special.ndtr, _probit_derivatives
    ),
    ("Poisson", "log"): _ClosedForm(_poisson_terms, np.exp, _poisson_derivatives),
}
_FIXED_SCALE = (families.Binomial, families.Poisson, families.NegativeBinomial)


def lacks_density(family: Any) -> bool:
    """Whether it is a Tweedie family for which only a quasi-likelihood is at hand."""
    return isinstance(family, families.Tweedie) and (family.eql or not 1 < family.var_power <= 2)


@dataclass(kw_only=True, eq=False)
class GLMKernel(Kernel):
    """A GLM. A binomial `y` is the share of successes among `trials`.

    `expected` says whether the non-robust covariance inverts the expected information, as
    statsmodels' GLM does, or the observed one, as its Probit does.
    """

    family: Any
    offset: Array
    var_weights: Array
    trials: Array
    expected: bool

    per_unit = ("offset", "var_weights", "trials")

    @cached_property
    def _closed_form(self) -> _ClosedForm | None:
        key = (type(self.family).__name__, type(self.family.link).__name__.lower())
        return _CLOSED_FORMS.get(key)

    @cached_property
    def precision(self) -> Array:
        return self.var_weights * self.trials

    @property
    def estimates_scale(self) -> bool:
        return not isinstance(self.family, _FIXED_SCALE)

    @cached_property
    def working_scale(self) -> float:
        if not self.estimates_scale:
            return float(self.var_weights.mean())
        return float(self.pearson(self._overall_mean()[None])[0] / self.nobs) or 1.0

    @property
    def outcome(self) -> Array | None:
        binary = isinstance(self.family, families.Binomial) and np.isin(self.y, (0, 1)).all()
        return self.y.astype(int) if binary else None

    @property
    def prediction_range(self) -> tuple[float, float]:
        if isinstance(self.family, families.Gaussian):
            return -np.inf, np.inf
        return 0.0, 1.0 if isinstance(self.family, families.Binomial) else np.inf

    @property
    def interval_link(self) -> Any:
        return self.family.link

    @property
    def index_form(self) -> IndexForm | None:
        if not (form := self._closed_form):
            return None
        at_edge = (self.y == 0) | (self.y == self.prediction_range[1])
        return IndexForm(
            self.x, self.offset, self.precision, at_edge, form.slope, form.derivatives, form.mean
        )

    def narrowed(self, free: Array) -> Self:
        return replace(self, x=self.x[:, free])

    def _overall_mean(self) -> Array:
        return np.full(self.n_units, np.average(self.y, weights=self.mass * self.precision))

    def _eta(self, theta: Array) -> Array:
        eta = index(theta, self.x)
        if self.offset.any():
            eta += self.offset
        return eta

    def _mean(self, eta: Array) -> Array:
        return self._closed_form.mean(eta) if self._closed_form else self.family.link.inverse(eta)

    def _terms(self, theta: Array) -> Terms:
        eta = self._eta(theta)
        if self._closed_form:
            return self._closed_form.terms(eta, self.y)
        family, mean = self.family, self._mean(eta)
        slope, variance = family.link.inverse_deriv(eta), family.variance(mean)
        bend = family.link.inverse_deriv2(eta.ravel()).reshape(eta.shape)
        bend = bend - slope**2 * family.variance.deriv(mean.ravel()).reshape(eta.shape) / variance
        value = -0.5 * family._resid_dev(np.broadcast_to(self.y, mean.shape), mean)
        low, high = self.prediction_range
        residual = (self.y - mean) / variance
        value = np.where((mean >= low) & (mean <= high), value, -np.inf)
        return value, residual * slope, slope**2 / variance - residual * bend

    def _expected_curvature(self, theta: Array) -> Array:
        eta = self._eta(theta)
        return self.family.link.inverse_deriv(eta) ** 2 / self.family.variance(self._mean(eta))

    def _evaluate(self, theta: Array, weights: Array, hessian: bool) -> Objective:
        value, slope, curvature = self._terms(theta)
        weights = weights * self.precision
        if len(weights) > 1 or (weights != 1).any():
            slope, curvature = slope * weights, curvature * weights
        information = self._gram(curvature) if hessian else None
        return Objective(weighted_sum(value, weights), slope @ self.x, information)

    def _expected_information(self, theta: Array) -> Array:
        return self._gram(self._expected_curvature(theta) * (self.mass * self.precision))

    def working_root(self, theta: Array) -> tuple[Array, bool]:
        weights = self._expected_curvature(theta[None])[0] * self.mass * self.precision
        return root_of_rows(self.x * np.sqrt(weights)[:, None]), True

    @property
    def has_free_variance(self) -> bool:
        return self.outcome is None

    def working_regression(self, theta: Array) -> WorkingRegression:
        curvature, slope = self._expected_curvature(theta[None])[0], self._terms(theta[None])[1][0]
        root = np.sqrt(np.nan_to_num(curvature))
        scale = np.sqrt(self.precision) * self._root_sampling
        pearson = slope / np.where(root > 0, root, np.inf)
        return WorkingRegression(self.x * (root * scale)[:, None], pearson * scale, is_exact=True)

    def information(self, theta: Array, robust: bool) -> Array:
        if self.expected and not robust:
            return self._expected_information(theta)
        if self._closed_form is _LOGIT:
            curvature = _logit_curvature(self._eta(theta))
            curvature *= self.mass * self.precision
            return self._gram(curvature)
        return super().information(theta, robust)

    def reference(self) -> Array:
        mean = np.clip(self._overall_mean(), *self._inner_range())
        curvature = 1 / (self.family.link.deriv(mean) ** 2 * self.family.variance(mean))
        return self._gram((curvature * self.mass * self.precision)[None])[0]

    def _inner_range(self) -> tuple[float, float]:
        low, high = self.prediction_range
        if self.estimates_scale:
            return low + np.finfo(float).tiny, high
        return low + 0.5 / self.nobs, high - 0.5 / self.nobs

    def start(self) -> Array:
        theta = np.zeros(self.n_params)
        constant = np.flatnonzero((self.x == self.x[0]).all(axis=0) & (self.x[0] != 0))
        if len(constant):
            level = self.family.link(np.clip(self._overall_mean()[:1], *self._inner_range()))[0]
            shift = special.logsumexp(self.offset) - np.log(self.n_units)
            if np.isfinite(level):
                theta[constant[0]] = (level - shift) / self.x[0, constant[0]]
        return theta

    def other_starts(self, masks: Array) -> Iterator[Array]:
        # Without an intercept, zero may be infeasible: regress the linked response instead.
        target = self.family.link(self.family.starting_mu(self.y)) - self.offset
        usable = np.isfinite(target)
        x, lengths = unit_columns(self.x[usable])
        starts = np.zeros(masks.shape)
        for start, mask in zip(starts, masks):
            start[mask] = np.linalg.lstsq(x[:, mask], target[usable], rcond=None)[0] / lengths[mask]
        yield starts

    def pearson(self, mean: Array) -> Array:
        return ((self.y - mean) ** 2 / self.family.variance(mean)) @ (self.mass * self.precision)

    def finish(self, theta: Array, value: Array, k: Array) -> tuple[Array, Array]:
        """Covariances use Pearson's dispersion, as in statsmodels, and the likelihood the ML
        one."""
        if not self.estimates_scale:
            return value + self._constant, np.ones(len(value))
        mean = self._mean(self._eta(theta))
        deviance = self._deviances(mean) @ self.mass
        if self._is_quasi:
            llf = quasi_loglike(deviance, self._response_variances, self.mass)
        else:
            llf = profile_loglike(
                deviance, lambda t: float(self._saturated(np.exp(t)) @ self.mass), self.mass.sum()
            )
        return llf, self.pearson(mean) / self.df_resid(k)

    def _deviances(self, mean: Array) -> Array:
        return self.family._resid_dev(np.broadcast_to(self.y, mean.shape), mean) * self.var_weights

    @property
    def _is_quasi(self) -> bool:
        """Whether the likelihood has the form of the extended quasi-likelihood."""
        normal_form = isinstance(self.family, families.Gaussian | families.InverseGaussian)
        return normal_form or lacks_density(self.family)

    @property
    def _response_variances(self) -> Array:
        """V(y) over the weight. At y = 0, V is taken at 1/6 (Nelder and Pregibon 1987)."""
        return self.family.variance(np.where(self.y == 0, 1 / 6, self.y)) / self.var_weights

    def _saturated(self, scale: float) -> Array:
        """Each unit's log-likelihood where the mean is the response."""
        if self._is_quasi:
            return -0.5 * np.log(2 * np.pi * scale * self._response_variances)
        return self.family.loglike_obs(self.y, np.maximum(self.y, 1e-300), self.var_weights, scale)

    @cached_property
    def _unit_constants(self) -> Array:
        """What the objective leaves out of a fixed-dispersion log-likelihood."""
        y, n = self.y, self.trials
        if isinstance(self.family, families.Binomial):
            ways = -np.log(n + 1) - special.betaln(n * y + 1, n * (1 - y) + 1)
            ways = ways if self.expected else ways * (n != 1)  # sm.Logit omits it for fractions
            saturated = special.xlogy(y, y) + special.xlogy(1 - y, 1 - y)
            return self.var_weights * (ways + (0 if self._closed_form else n * saturated))
        mean = np.maximum(y, 1e-300)
        return self.family.loglike_obs(y, mean, var_weights=self.var_weights)

    @property
    def _constant(self) -> float:
        return float(self._unit_constants @ self.mass)

    def unit_loglike(self, theta: Array, scale: Array) -> Array:
        if not self.estimates_scale:
            return self._terms(theta)[0] * self.precision + self._unit_constants
        distinct, which = np.unique(scale, return_inverse=True)
        saturated = np.array([self._saturated(one) for one in distinct])[which]
        return saturated - self._deviances(self._mean(self._eta(theta))) / (2 * scale[:, None])

    def unit_scores(self, theta: Array) -> Array:
        return (self._terms(theta)[1] * self.precision)[:, :, None] * self.x

    def leverages(self, theta: Array, inverse: Array) -> Array:
        spread = np.einsum("bup,up->bu", self.x @ inverse, self.x)
        return spread * self._terms(theta)[2] * self.precision

    def predict(self, theta: Array) -> Array:
        return self._mean(self._eta(theta))[:, :, None]

    def jacobian(self, theta: Array) -> Array:
        eta = self._eta(theta[None])[0]
        if type(self.family.link).__name__.lower() == "logit":
            slope = np.exp(LATENT["logit"].log_pdf(eta))
        else:
            slope = self.family.link.inverse_deriv(eta)
        return (slope[:, None] * self.x)[:, None, :]

    @property
    def single_index(self) -> SingleIndex:
        return SingleIndex(self.x, self.offset if self.offset.any() else 0.0, self._curve)

    def _curve(self, eta: Array) -> tuple[Array, Array, Array]:
        link = self.family.link
        if type(link).__name__.lower() == "logit":
            odds_against = np.exp(np.minimum(-eta, 700))
            mean = 1 / (1 + odds_against)
            slope = mean * odds_against * mean
            return mean, slope, slope * (1 - 2 * mean)
        return (
            self._mean(eta),
            link.inverse_deriv(eta),
            link.inverse_deriv2(eta.ravel()).reshape(eta.shape),
        )

    def draw(self, theta: Array, scale: float, rng: np.random.Generator) -> Array:
        return _draw(self.family, self.predict(theta[None])[0, :, 0], scale, self.precision, rng)


def _draw(family: Any, mean: Array, scale: float, weight: Array, rng: np.random.Generator) -> Array:
    """Responses with the given mean and variance ``scale * V(mean) / weight``."""
    spread = scale / weight
    if isinstance(family, families.Gaussian):
        return rng.normal(mean, np.sqrt(spread))
    if not np.all(mean >= 0) or (isinstance(family, families.Binomial) and mean.max() > 1):
        raise ModelAveragingError(
            "Some fitted means are out of range, so no response can be drawn."
        )
    if isinstance(family, families.Binomial) and np.all(weight == np.round(weight)):
        return rng.binomial(weight.astype(int), mean) / weight
    if isinstance(family, families.Poisson):
        return rng.poisson(mean * weight) / weight
    if isinstance(family, families.NegativeBinomial):
        return rng.poisson(rng.gamma(weight / family.alpha, family.alpha * mean)) / weight
    if isinstance(family, families.Gamma):
        return rng.gamma(1 / spread, mean * spread)
    if isinstance(family, families.InverseGaussian):
        return rng.wald(mean, 1 / spread)
    if isinstance(family, families.Tweedie) and 1 < (power := family.var_power) < 2:
        claims = rng.poisson(mean ** (2 - power) / (spread * (2 - power)))
        shape = claims * (2 - power) / (power - 1)
        return rng.gamma(shape, spread * (power - 1) * mean ** (power - 1))
    raise ModelAveragingError(
        f"Responses cannot be simulated from {type(family).__name__} with these weights or "
        'parameters. Use bootstrap(kind="pairs").'
    )
