"""The FAB confidence interval (frequentist, assisted by Bayes), with smoothed AIC as prior.

Sources: Pratt (1963); Hoff and Yu (2019); Cortinovis and Caron (2024). For a quantity with value
μ̂ and standard error σ in the widest model, slide the estimate along θ̂ + t V f/σ. That moves μ̂ by
tσ, and nothing that is independent of it. Candidate m's Wald statistic is then a quadratic
W_m(t). With M(t) = Σ exp(−W_m(t)/2 − k_m) and z(u) = u/2 + (log M(u) − log M(0))/u, the limits
are μ̂ + σ z(u) at the two roots of |F(u − z(u)) − F(−z(u))| = 1 − α.

Coverage is 1 − α for any candidate set that includes the widest and does not depend on μ̂.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._candidates.space import CandidateSpace
from .._core.caching import cached_property
from .._core.distributions import NORMAL, ReferenceDistribution
from .._core.linalg import WORKSPACE, chunks, unit_diagonal
from .._core.typing import Array
from .._fitting.information import Information
from .._fitting.subsets import Subsets

#: Up to so many candidates all enter M. Beyond, a beam of `_BEAM` does, chosen by min_t W_m(t).
_MOST_LISTED, _BEAM = 2**14, 256
#: Added to the optional coefficients' correlation matrix, which few clusters leave singular.
_RIDGE = 1e-10
_TOLERANCE = 1e-10


class Quadratics(NamedTuple):
    """−W_m(t)/2 − k_m = level − slope t − bend t²/2, as arrays of (quantities, candidates)."""

    level: Array
    slope: Array
    bend: Array
    distribution: ReferenceDistribution = NORMAL

    def normalised(self) -> "Quadratics":
        """With M(0) = 1."""
        return self._replace(
            level=self.level - special.logsumexp(self.level, axis=1, keepdims=True)
        )

    def z(self, u: Array) -> Array:
        u = np.where(np.abs(u) < 1e-7, 1e-7, u)[:, None]
        exponents = self.level - u * (self.slope + u / 2 * self.bend)
        peak = exponents.max(axis=1, keepdims=True)
        exponents -= peak
        total = np.exp(exponents, out=exponents).sum(axis=1, keepdims=True)
        return (u / 2 + (peak + np.log(total)) / u)[:, 0]


class FabPrior:
    """The widest model's estimate and covariance, with the candidates as a prior.

    `listed` holds the masks of all the candidates if they are at hand.
    """

    def __init__(
        self,
        information: Information,
        space: CandidateSpace,
        distribution: ReferenceDistribution,
        listed: Array | None,
    ) -> None:
        self.information, self.distribution = information, distribution
        space = replace(space, rule="all") if space.looks_at_data else space
        self._optional = optional = ~space.optional.required
        root = information.cov_root[optional]
        correlation, self._errors = unit_diagonal(root @ root.T)
        self._correlation = correlation + _RIDGE * np.eye(len(root))
        self._t = information.departure[optional] / self._errors
        self._terms = space.optional.params[: len(space.constraints.requires), optional]
        self._requires = space.constraints.requires
        self._masks: Array | None = None
        if not space.exceeds(_MOST_LISTED):
            masks = space.masks if listed is None else listed
            masks = masks[:: -(-len(masks) // _MOST_LISTED), optional]
            has_widest = masks.all(axis=1).any()
            self._masks = (
                masks if has_widest else np.vstack([masks, np.ones(len(root), dtype=bool)])
            )

    def limits(
        self, values: Array, jacobian: Array, alpha: float, null: Any, further: Any = 0.0
    ) -> tuple[Array, Array, Array]:
        """Lower and upper limits and p-values of quantities with these values in the widest
        model. `further` is their variance from estimates that are independent of it."""
        along = jacobian @ self.information.cov_root
        se = np.hypot(np.linalg.norm(along, axis=1), np.sqrt(further))
        return self.limits_given(values, along, se, se, self.distribution, alpha, null)

    def limits_given(
        self,
        values: Array,
        along: Array,
        unadjusted: Array,
        se: Array,
        distribution: ReferenceDistribution,
        alpha: float,
        null: Any,
    ) -> tuple[Array, Array, Array]:
        """The same with standard errors `se` that correct the covariance's `unadjusted` ones.

        `along` is the Jacobian times the covariance's root.
        """
        divisor = np.where(se > 0, se, np.inf)
        per_error = se / np.where(unadjusted > 0, unadjusted, np.inf) ** 2
        slides = (
            (along * per_error[:, None])
            @ self.information.cov_root[self._optional].T
            / self._errors
        )
        distances, (low, high, pvalue) = (null - values) / divisor, np.empty((3, len(values)))
        size = _BEAM if self._masks is None else len(self._masks)
        for part in chunks(len(values), 2**17 / size):
            quadratics = self._quadratics(slides[part]).normalised()
            quadratics = quadratics._replace(distribution=distribution.take(part))
            low[part], high[part] = (self._limit(quadratics, sign, alpha) for sign in (-1, 1))
            pvalue[part] = self._pvalue(quadratics, distances[part])
        return values + se * low, values + se * high, np.where(se > 0, pvalue, np.nan)

    @property
    def _reach(self) -> float:
        """A bound on |log M(u) − log M(0)|, so that z(u) is within this over |u| of u/2."""
        return (
            len(self._t) + np.log(_MOST_LISTED + 1 if self._masks is None else len(self._masks)) + 1
        )

    def _tails(self, quadratics: Quadratics, u: Array) -> Array:
        z, sign = quadratics.z(u), np.where(u < 0, -1, 1)
        return quadratics.distribution.cdf(sign * (z - u)) + quadratics.distribution.cdf(-sign * z)

    def _limit(self, quadratics: Quadratics, sign: int, alpha: float) -> Array:
        critical, count = quadratics.distribution.critical(alpha), len(quadratics.level)
        far = np.full(count, critical + np.sqrt(critical**2 + 2 * self._reach))

        def excess(u: Array) -> Array:
            return np.sqrt(
                -np.log(np.clip(self._tails(quadratics, sign * u), 1e-300, 1))
            ) - np.sqrt(-np.log(alpha))

        # No test of this size has a shorter acceptance region than the symmetric one.
        return quadratics.z(sign * _root(excess, np.full(count, 2 * critical - 1e-6), far))

    def _pvalue(self, quadratics: Quadratics, distance: Array) -> Array:
        spread = np.sqrt(distance**2 + 2 * self._reach)
        u = _root(lambda u: quadratics.z(u) - distance, distance - spread, distance + spread)
        return np.minimum(self._tails(quadratics, u), 1.0)

    @cached_property
    def _listed(self) -> tuple[Subsets, Array]:
        """W_m is the least squared distance from the estimate to the candidate, in the metric
        V⁻¹."""
        assert self._masks is not None
        whiten = np.linalg.inv(np.linalg.cholesky(self._correlation))
        subsets, target = Subsets(whiten, self._masks), whiten @ self._t
        return subsets, target - subsets.solve(target)[0] @ whiten.T

    def _quadratics(self, slides: Array) -> Quadratics:
        if not len(self._t):
            return Quadratics(*(np.zeros((len(slides), 1)),) * 3)
        if self._masks is None:
            return Quadratics(*np.stack([self._beam(slide) for slide in slides], axis=1))
        subsets, residuals = self._listed
        directions = subsets.root @ slides.T
        explained = subsets.accumulate(lambda q, u: (q @ directions) ** 2)
        level = -np.sum(residuals**2, axis=1) / 2 - self._masks.sum(axis=1)
        bend = np.clip(np.sum(directions**2, axis=0) - explained, 0, 1)
        return Quadratics(
            level[None].repeat(len(slides), axis=0), (residuals @ directions).T, bend.T
        )

    def _beam(self, slide: Array) -> Array:
        """Drop or keep one term at a time, interactions first, and follow the best sets.

        A state holds the covariance of the undecided coefficients given the dropped ones, bordered
        by the estimate and the slide. Sweeping a coefficient out adds to W in the border's corner.
        """
        terms = self._terms[::-1]
        order = np.concatenate([np.flatnonzero(term) for term in terms])
        border = np.column_stack([self._t, slide])[order]
        states = np.block(
            [[self._correlation[np.ix_(order, order)], border], [border.T, np.zeros((2, 2))]]
        )[None]
        needed, saved = np.zeros((1, len(terms)), dtype=bool), np.zeros(1)
        width = int(np.clip(WORKSPACE / states.size, 2, _BEAM))
        for term, size in zip(range(len(terms) - 1, -1, -1), terms.sum(axis=1)):
            free = ~needed[:, term]
            links = states[free, :size, size:]
            swept = states[free, size:, size:] - links.transpose(0, 2, 1) @ np.linalg.solve(
                states[free, :size, :size], links
            )
            states = np.concatenate([states[:, size:, size:], swept])
            needed = np.vstack([needed | self._requires[term], needed[free]])
            saved = np.concatenate([saved, saved[free] + size])
            a, b, c = -states[:, -2, -2], -states[:, -2, -1], -states[:, -1, -1]
            score = a - b**2 / np.maximum(c, _RIDGE) - 2 * saved
            score[0] = -np.inf  # the widest model always stays
            best = np.argsort(score, kind="stable")[:width]
            states, needed, saved = states[best], needed[best], saved[best]
        parts = np.zeros((3, _BEAM))
        parts[0] = -np.inf
        parts[:, : len(saved)] = (
            states[:, -2, -2] / 2 + saved,
            -states[:, -2, -1],
            np.clip(-states[:, -1, -1], 0, 1),
        )
        return parts


def _root(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The roots of increasing functions, by the Illinois form of false position."""
    at_low, at_high, side = function(low), function(high), np.zeros(len(low))
    for _ in range(200):
        share = at_low / np.minimum(at_low - at_high, -1e-300)
        root = low + np.clip(share, 0, 1) * (high - low)
        value = function(root)
        if (np.minimum(np.abs(value), high - low) <= _TOLERANCE * (1 + np.abs(root))).all():
            break
        above = value > 0
        at_low = np.where(above, np.where(side > 0, at_low / 2, at_low), value)
        at_high = np.where(above, value, np.where(side < 0, at_high / 2, at_high))
        low = np.where(above, low, root)
        high = np.where(above, root, high)
        side = np.where(above, 1, -1)
    return root
