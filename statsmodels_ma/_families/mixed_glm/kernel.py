"""Binomial and Poisson models whose index x'β + σu has one u ~ N(0, 1) for each group."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import special

from ..._core.caching import cached_property
from ..._core.errors import Alert, ParameterWarning
from ..._core.linalg import WeightedGram, chunks
from ..._core.typing import Array
from ..._fitting.kernel import Need
from ..._fitting.objective import Objective, index, weighted_sum
from ..._fitting.working import WorkingRegression
from ..linear_mixed.grouped import NEGLIGIBLE, GroupedKernel
from .links import LINKS, GroupBlock, Link, NegativeBinomialLog, count_constants
from .quadrature import Quadrature
from .valid import mixed_glm_procedure

MOST_NODES = 201
#: Groups whose sizes differ by less than this factor are padded to one size.
_SIZE_STEP = 1.5
#: The rows of a block, unless one group has more.
_BLOCK_ROWS = 2**13
_START_SD = 0.7
#: How near a mean may come to the edge of its range, where its information is undefined.
_NEAREST_MEAN = 1e-10
#: A σ beyond this makes every group's outcome certain.
_RUNAWAY_SD = 100.0
#: An error this large in a log-likelihood moves a weight by about as much, and draws a warning.
_QUADRATURE_ERROR = 0.02


def family_and_link(family: Any) -> tuple[str, str]:
    """The key of a statsmodels family in `LINKS`."""
    return type(family).__name__.lower(), type(family.link).__name__.lower()


class _Padded(NamedTuple):
    groups: Array
    block: GroupBlock
    gram: WeightedGram


@dataclass(kw_only=True, eq=False)
class MixedGLMKernel(GroupedKernel):
    """A binomial `y` is the share of successes among `trials`.

    Predictions are averaged over the groups or, if `typical`, for a group with u = 0.
    """

    family: Any
    offset: Array
    trials: Array
    nodes: int
    typical: bool = False
    #: That of a negative binomial response, at which the other parameters are taken.
    alpha: float | None = None

    per_row: ClassVar[tuple[str, ...]] = ("offset", "trials")
    _shared: ClassVar[tuple[str, ...]] = ("_padded", "sizes", "first_rows")
    valid_procedure = staticmethod(mixed_glm_procedure)

    @property
    def n_random(self) -> int:
        return 1

    @cached_property
    def _link(self) -> Link:
        return (
            LINKS[family_and_link(self.family)]
            if self.alpha is None
            else NegativeBinomialLog(self.alpha)
        )

    @property
    def is_binomial(self) -> bool:
        return family_and_link(self.family)[0] == "binomial"

    def objection(self, need: Need) -> str | None:
        if need is Need.FIXED_DISPERSION:
            if self.is_binomial and (self.trials == 1).all():
                return 'needs independent rows, and binary ones have no dispersion. Use "aic".'
            return (
                "needs independent rows, and those of a group are not. For overdispersion, use "
                f"{self.overdispersion_remedy}."
            )
        return super().objection(need)

    @property
    def cost(self) -> int:
        return len(self.x) + self.n_units * self.nodes * self.n_params // 16

    @property
    def precision(self) -> Array:
        return self.trials

    @property
    def prediction_range(self) -> tuple[float, float]:
        return 0.0, 1.0 if self.is_binomial else np.inf

    @property
    def interval_link(self) -> Any:
        return self.family.link

    @cached_property
    def _padded(self) -> list[_Padded]:
        classes = np.floor(np.log(self.sizes) / np.log(_SIZE_STEP))
        alike = [np.flatnonzero(classes == one) for one in np.unique(classes)]
        return [
            self._pad(groups[some])
            for groups in alike
            for some in chunks(len(groups), _BLOCK_ROWS / self.sizes[groups].max())
        ]

    def _pad(self, groups: Array) -> _Padded:
        """A short group repeats its first row, without a trial."""
        places = np.arange(self.sizes[groups].max())
        real = places < self.sizes[groups, None]
        rows = self.first_rows[groups, None] + places * real
        x, trials = self.x[rows], self.trials[rows] * real
        per_row = (self.offset[rows], self.y[rows] * trials, trials)
        block = GroupBlock(
            np.dstack([x, np.ones(rows.shape)]), *(part[:, None] for part in per_row)
        )
        return _Padded(groups, block, WeightedGram(self.x[rows.ravel()]))

    @cached_property
    def _constants(self) -> Array:
        """What the links leave out of each group's log-likelihood."""
        y, n = self.y, self.trials
        if self.is_binomial:
            return self.group_sums(-np.log(n + 1) - special.betaln(n * y + 1, n * (1 - y) + 1))
        return self.group_sums(
            -special.gammaln(y + 1) if self.alpha is None else count_constants(y, self.alpha)
        )

    def _integrals(self, theta: Array, hessian: bool) -> Iterator[tuple[_Padded, Quadrature]]:
        for padded in self._padded:
            yield padded, Quadrature(self._link, padded.block, theta, self.nodes, hessian)

    def random_intercepts(self, theta: Array) -> Array:
        """Each group's posterior mode of σu, (B, groups)."""
        modes = np.empty((len(theta), self.n_units))
        for padded, integral in self._integrals(theta, False):
            modes[:, padded.groups] = integral.mode[:, :, 0].T
        return modes * theta[:, -1:]

    def random_effects(self, theta: Array) -> Array:
        return self.random_intercepts(theta[None]).T

    def conditional_means(self, theta: Array) -> Array:
        """Of the rows, given their groups' predicted effects."""
        return self._link.mean(
            self._eta(theta[None])[0] + self.random_effects(theta)[self.group, 0]
        )

    @property
    def overdispersion_remedy(self) -> str:
        remedies = [] if self.is_binomial else ['family="negativebinomial"']
        if self.offers(Need.INDEPENDENT_UNITS):
            remedies.append('fit("claic", cov_type="HC0")')
        return ", or ".join(remedies) or "a further grouping with a level for each row"

    def at_alpha(self, alpha: float) -> Self:
        """It shares whatever has been computed that does not depend on α."""
        other = replace(self, alpha=alpha)
        vars(other).update({name: getattr(self, name) for name in self._shared})
        return other

    def as_typical(self) -> Self:
        return replace(self, typical=True)

    def _evaluate(self, theta: Array, weights: Array, hessian: bool) -> Objective:
        count, size = theta.shape
        values, score = np.empty((count, self.n_units)), np.zeros((count, size))
        information = np.zeros((count, size, size))
        for (groups, _, gram), integral in self._integrals(theta, hessian):
            mass = weights[:, groups].T
            values[:, groups] = integral.loglike.T
            score += np.sum(integral.scores * mass[..., None], axis=0)
            if hessian:
                matrix, row_weights = integral.hessian(mass)
                information -= matrix
                information[:, :-1, :-1] -= gram(row_weights.swapaxes(0, 1).reshape(count, -1))
        value = weighted_sum(values + self._constants, weights)
        return Objective(value, score, information if hessian else None)

    def unit_loglike(self, theta: Array, scale: Array) -> Array:
        values = np.empty((len(theta), self.n_units))
        for padded, integral in self._integrals(theta, False):
            values[:, padded.groups] = integral.loglike.T
        return values + self._constants

    def unit_scores(self, theta: Array) -> Array:
        scores = np.empty((len(theta), self.n_units, self.n_params))
        for padded, integral in self._integrals(theta, False):
            scores[:, padded.groups] = integral.scores.swapaxes(0, 1)
        return scores

    @cached_property
    def _overall_mean(self) -> Array:
        weights = self.mass[self.group] * self.trials
        margin, (low, high) = 0.5 / weights.sum(), self.prediction_range
        return np.clip([np.average(self.y, weights=weights)], low + margin, high - margin)

    def start(self) -> Array:
        """The overall mean, as nearly as the columns can give it."""
        shift = special.logsumexp(self.offset) - np.log(len(self.x))
        level = self.family.link(self._overall_mean)[0] - shift
        lengths = np.linalg.norm(self.x, axis=0)
        lengths[lengths == 0] = 1.0
        slopes = np.linalg.lstsq(self.x / lengths, np.full(len(self.x), level), rcond=None)[0]
        return np.r_[slopes / lengths, np.full(self.n_random, _START_SD / np.sqrt(self.n_random))]

    def _information_at(self, mean: Array) -> Array:
        """Each row's information on its index."""
        variance = self.family.variance(mean) + (self.alpha or 0) * mean**2
        return self.trials / (self.family.link.deriv(mean) ** 2 * variance)

    @cached_property
    def _row_information(self) -> Array:
        return self._information_at(self._overall_mean)

    def _working_model(self, weights: Array, sd: Any) -> WorkingRegression:
        """A linear mixed model for the working response, whose rows have these precisions."""
        totals = self.group_sums(weights)
        means = self.group_sums(weights[:, None] * self.x) / totals[:, None]
        between = 1 / (1 / totals + sd**2)
        within = (self.x - means[self.group]) * np.sqrt(weights)[:, None]
        return self.regression_of(
            within,
            (means * np.sqrt(between)[:, None])[:, None],
            (np.sqrt(2) * sd * between)[:, None, None],
        )

    def working_regression(self, theta: Array) -> WorkingRegression:
        low, high = self.prediction_range
        mean = np.clip(self.conditional_means(theta), low + _NEAREST_MEAN, high - _NEAREST_MEAN)
        return self._working_model(self._information_at(mean), theta[self.n_slopes :])

    def reference(self) -> Array:
        model = self._working_model(self._row_information, self.start()[self.n_slopes :])
        return (model.x.T * self.counts[model.units]) @ model.x

    @cached_property
    def negligible(self) -> Array:
        return NEGLIGIBLE / np.sqrt(self.group_sums(self._row_information).max(keepdims=True))

    def escaped(self, theta: Array) -> Array:
        return np.abs(theta[:, self.n_slopes :]).max(axis=1) > _RUNAWAY_SD

    def parameter_alerts(self, theta: Array, masks: Array, labels: list[str]) -> list[Alert]:
        alerts = super().parameter_alerts(theta, masks, labels)
        if not 1 < self.nodes < MOST_NODES:  # with one node, Laplace's error is what was asked for
            return alerts
        hardest = theta[[np.abs(theta[:, -1]).argmax()]]
        finer = replace(self, nodes=min(3 * self.nodes, MOST_NODES))
        error = abs(finer.loglike(hardest, np.ones(1)) - self.loglike(hardest, np.ones(1)))[0]
        if error > _QUADRATURE_ERROR:
            text = (
                f"With {self.nodes} quadrature nodes, a log-likelihood is off by about {error:.2g} "
                f"where the groups' standard deviation is {hardest[0, -1]:.3g}. Pass "
                f"nodes={finer.nodes}."
            )
            alerts.append(Alert(ParameterWarning, text))
        return alerts

    def _eta(self, theta: Array) -> Array:
        return index(theta[..., : self.n_slopes], self.x) + self.offset

    def predict(self, theta: Array) -> Array:
        eta = self._eta(theta)
        sd = np.linalg.norm(theta[..., self.n_slopes :], axis=-1).reshape(len(theta), -1)
        return (self._link.mean(eta) if self.typical else self._link.averaged(eta, sd))[:, :, None]

    def jacobian(self, theta: Array) -> Array:
        eta, sds = self._eta(theta[None])[0], theta[self.n_slopes :]
        total = np.linalg.norm(sds, axis=0, keepdims=True)
        if self.typical:
            by_eta, by_sd = self._link.mean_slope(eta), np.zeros(len(eta))
        else:
            by_eta, by_sd = self._link.averaged_slopes(eta, total)
        return np.column_stack([by_eta[:, None] * self.x, np.outer(by_sd, sds / (total[0] or 1))])[
            :, None, :
        ]

    def _drawn_indices(self, theta: Array, rng: np.random.Generator) -> Array:
        pairs = zip(theta[self.n_slopes :], self.groupings())
        return sum(
            (sd * rng.standard_normal(codes.max() + 1)[codes] for sd, codes in pairs),
            self._eta(theta[None])[0],
        )

    def draw(self, theta: Array, scale: float, rng: np.random.Generator) -> Array:
        mean = self._link.mean(self._drawn_indices(theta, rng))
        if self.is_binomial:
            return rng.binomial(self.trials.astype(int), mean) / self.trials
        if self.alpha:
            mean = mean * self.alpha * rng.gamma(1 / self.alpha, size=len(mean))
        return rng.poisson(mean).astype(float)
