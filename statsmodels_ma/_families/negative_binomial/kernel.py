"""The NB2 model: mean μ = exp(x'β + offset) and variance μ + αμ². The parameters are β, then α."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special
from statsmodels.genmod.families import links

from ..._core.bounds import Bounds
from ..._core.caching import cached_property
from ..._core.errors import Alert, ParameterWarning
from ..._core.linalg import unit_columns
from ..._core.typing import Array
from ..._fitting.kernel import Kernel, Need, SingleIndex, exponential_curve
from ..._fitting.objective import Objective, index, weighted_sum
from ..._fitting.working import WorkingRegression
from .density import Terms, mean_terms, saturated_poisson, saturated_terms

#: A search starts with at least this much variance beyond Poisson's, as a share of it.
_LEAST_START = 0.1


@dataclass(kw_only=True, eq=False)
class NegativeBinomialKernel(Kernel):
    """`offset` includes the logarithm of the exposure."""

    offset: Array

    per_unit = ("offset",)
    concave = False

    @property
    def n_params(self) -> int:
        return self.x.shape[1] + 1

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds.non_negative(~self.first_stage(), binding=True)

    @property
    def prediction_range(self) -> tuple[float, float]:
        return 0.0, np.inf

    @property
    def interval_link(self) -> Any:
        return links.Log()

    @property
    def single_index(self) -> SingleIndex:
        return SingleIndex(self.x, self.offset, exponential_curve)

    def objection(self, need: Need) -> str | None:
        if need is Need.FIXED_DISPERSION:
            return 'corrects for overdispersion, which alpha models already. Use "aic".'
        return super().objection(need)

    @cached_property
    def _distinct(self) -> tuple[Array, Array, Array]:
        """The distinct counts, each row's place among them, and their constant terms."""
        values, place = np.unique(self.y, return_inverse=True)
        return values, place, saturated_poisson(values)

    def _mean(self, theta: Array) -> Array:
        return np.exp(index(theta[..., :-1], self.x) + self.offset)

    def _terms(self, theta: Array) -> Terms:
        alpha = np.where(theta[:, -1:] >= 0, theta[:, -1:], np.nan)
        terms = mean_terms(self.y, self._mean(theta), alpha)
        values, place, constants = self._distinct
        value, slope, curvature = saturated_terms(values, alpha)
        terms.value[...] += (value + constants).take(place, axis=1)
        terms.by_alpha[...] += slope.take(place, axis=1)
        terms.alpha_alpha[...] += curvature.take(place, axis=1)
        return terms

    def _evaluate(self, theta: Array, weights: Array, hessian: bool) -> Objective:
        terms = self._terms(theta)
        value = weighted_sum(terms.value, weights)
        score = np.column_stack(
            [(terms.by_index * weights) @ self.x, weighted_sum(terms.by_alpha, weights)]
        )
        if not hessian:
            return Objective(value, score)
        information = np.empty((len(theta), self.n_params, self.n_params))
        information[:, :-1, :-1] = self._gram(terms.index_index * weights)
        information[:, -1, :-1] = information[:, :-1, -1] = (terms.index_alpha * weights) @ self.x
        information[:, -1, -1] = weighted_sum(terms.alpha_alpha, weights)
        return Objective(value, score, information)

    def unit_loglike(self, theta: Array, scale: Array) -> Array:
        return self._terms(theta).value

    def unit_scores(self, theta: Array) -> Array:
        terms = self._terms(theta)
        slopes = terms.by_index[:, :, None] * self.x
        return np.concatenate([slopes, terms.by_alpha[:, :, None]], axis=2)

    @property
    def has_free_variance(self) -> bool:
        return True

    def working_regression(self, theta: Array) -> WorkingRegression:
        """A unit has one row for β and one for α, which are orthogonal in expectation."""
        mean = self._mean(theta[None])[0]
        shrunk, rows = mean / (1 + theta[-1] * mean), np.zeros((self.n_units, 2, self.n_params))
        rows[:, 0, :-1], rows[:, 1, -1] = self.x * np.sqrt(shrunk)[:, None], shrunk / np.sqrt(2)
        rows *= self._root_sampling[:, None, None]
        return WorkingRegression(
            rows.reshape(-1, self.n_params), units=np.repeat(np.arange(self.n_units), 2)
        )

    def _expected_information(self, theta: Array) -> Array:
        """Exact for β, and for α at zero. Elsewhere α's entry has the right order."""
        mean = self._mean(theta)
        shrunk = mean / (1 + theta[:, -1:] * mean)
        information = np.zeros((len(theta), self.n_params, self.n_params))
        information[:, :-1, :-1] = self._gram(shrunk * self.mass)
        information[:, -1, -1] = shrunk**2 @ self.mass / 2
        return information

    def reference(self) -> Array:
        level = np.full(self.n_units, np.log(self._level))
        flat = replace(self, offset=level)
        return flat._expected_information(np.r_[self.null[:-1], self.start()[-1]][None])[0]

    @cached_property
    def _level(self) -> float:
        """The mean count, kept above zero."""
        return float(np.average(self.y, weights=self.mass)) or 1 / self.nobs

    def start(self) -> Array:
        theta, level = np.zeros(self.n_params), self._level
        constant = np.flatnonzero((self.x == self.x[0]).all(axis=0) & (self.x[0] != 0))
        target = np.log(level) - special.logsumexp(self.offset, b=self.mass / self.mass.sum())
        if len(constant):
            theta[constant[0]] = target / self.x[0, constant[0]]
        else:  # several columns may add up to a constant, as a factor's do
            x, lengths = unit_columns(self.x)
            theta[:-1] = np.linalg.lstsq(x, np.full(len(x), target), rcond=None)[0] / lengths
        variance = np.average((self.y - level) ** 2, weights=self.mass)
        theta[-1] = max(variance / level - 1, _LEAST_START) / level
        return theta

    def first_stage(self) -> Array:
        return np.arange(self.n_params) < self.n_params - 1

    def narrowed(self, free: Array) -> Self | None:
        return replace(self, x=self.x[:, free[:-1]]) if free[-1] else None

    def parameter_alerts(self, theta: Array, masks: Array, labels: list[str]) -> list[Alert]:
        return zero_alpha_alerts(theta[:, -1], "sma.poisson")

    def predict(self, theta: Array) -> Array:
        return self._mean(theta)[:, :, None]

    def jacobian(self, theta: Array) -> Array:
        slopes = self._mean(theta[None])[0][:, None] * self.x
        return np.column_stack([slopes, np.zeros(len(slopes))])[:, None, :]

    def draw(self, theta: Array, scale: float, rng: np.random.Generator) -> Array:
        mean, alpha = self._mean(theta[None])[0], theta[..., -1]
        varies = alpha > np.finfo(float).tiny  # negative weights can take it below zero
        if np.any(varies):
            alpha = np.where(varies, alpha, 1.0)
            mean = mean * np.where(varies, alpha * rng.gamma(1 / alpha, size=len(mean)), 1.0)
        return rng.poisson(mean).astype(float)


def zero_alpha_alerts(alphas: Array, remedy: str) -> list[Alert]:
    if not (count := np.count_nonzero(alphas == 0)):
        return []
    where = f" in {count:,} of {len(alphas):,} candidates" if len(alphas) > 1 else ""
    text = (
        f"'alpha' is estimated at zero{where}: the counts vary no more than Poisson's. Such a "
        "fit is the Poisson fit; it still counts alpha as a parameter, and gives it a variance "
        f"of zero. Consider {remedy}."
    )
    return [Alert(ParameterWarning, text)]
