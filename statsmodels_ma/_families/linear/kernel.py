"""The normal linear model."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from ..._core.caching import cached_property
from ..._core.linalg import RANK_TOLERANCE, chunks, stacked_root, unit_columns
from ..._core.typing import Array
from ..._fitting.kernel import LinearKernel, Need, SumOfSquares
from ..._fitting.objective import Objective, index, weighted_sum
from ..._fitting.working import WorkingRegression


@dataclass(kw_only=True, eq=False)
class LeastSquaresKernel(LinearKernel):
    """`factors` holds the QR factors of the weighted design when many responses share it."""

    var_weights: Array
    factors: Any = None

    per_unit: ClassVar[tuple[str, ...]] = ("var_weights",)

    def objection(self, need: Need) -> str | None:
        offered = self.sampling is None and need in (Need.LEAST_SQUARES, Need.ADDITIVE_ERRORS)
        return None if offered else super().objection(need)

    @property
    def estimates_scale(self) -> bool:
        return True

    @property
    def precision(self) -> Array:
        return self.var_weights

    @cached_property
    def _root_weights(self) -> Array:
        return np.sqrt(self.var_weights * self.mass)

    @cached_property
    def sum_of_squares(self) -> SumOfSquares:
        p, scale = self.n_params, self._root_weights
        if self.factors is not None:
            basis, root = self.factors
            target = (scale * self.y) @ basis
            rest = scale * self.y - basis @ target
            return SumOfSquares(root, target, rest @ rest)
        blocks = (
            np.column_stack([self.x[rows], self.y[rows]]) * scale[rows, None]
            for rows in chunks(self.n_units, max(4096, 4 * p))
        )
        both = stacked_root(blocks, p + 1)
        return SumOfSquares(both[:p, :p], both[:p, p], float(np.sum(both[p:, p] ** 2)))

    def factored(self) -> Self:
        """The same kernel, ready to take many other responses."""
        return replace(self, factors=tuple(np.linalg.qr(self.x * self._root_weights[:, None])))

    def take(self, units: Array | slice) -> Self:
        kernel = super().take(units)
        kernel.factors = None
        return kernel

    def reweighted(self, sampling: Array) -> Self:
        return replace(self, sampling=sampling, factors=None)

    def fits_exactly(self, rss: Array) -> Array:
        """Whether the residuals are no more than rounding."""
        _, target, floor = self.sum_of_squares
        return rss <= 1e-25 * (target @ target + floor)

    def loglike_of(self, rss: Array) -> Array:
        n = self.mass.sum()
        return 0.5 * (
            self.mass @ np.log(self.var_weights) - n * (np.log(rss * (2 * np.pi / n)) + 1)
        )

    def loglike(self, theta: Array, scale: Array) -> Array:
        constant = self.mass @ np.log(self.var_weights / (2 * np.pi))
        return 0.5 * (
            constant
            - (self.mass.sum() - self.effects.rank) * np.log(scale)
            - self.sum_of_squares.at(theta) / scale
        )

    def finish(self, theta: Array, value: Array, k: Array) -> tuple[Array, Array]:
        rss = self.sum_of_squares.at(theta)
        return self.loglike_of(rss), rss / self.df_resid(k)

    def _evaluate(self, theta: Array, weights: Array, hessian: bool) -> Objective:
        errors, weights = self.y - index(theta, self.x), weights * self.var_weights
        information = (self.x.T * np.broadcast_to(weights, errors.shape)[:, None]) @ self.x
        score = (errors * weights) @ self.x
        return Objective(-0.5 * weighted_sum(errors**2, weights), score, information)

    def information(self, theta: Array, robust: bool) -> Array:
        root = self.sum_of_squares.root
        return np.broadcast_to(root.T @ root, (len(theta), self.n_params, self.n_params))

    def unit_loglike(self, theta: Array, scale: Array) -> Array:
        variance = scale[:, None] / self.var_weights
        errors = self.y - index(theta, self.x)
        return -0.5 * (np.log(2 * np.pi * variance) + errors**2 / variance)

    def unit_scores(self, theta: Array) -> Array:
        return ((self.y - index(theta, self.x)) * self.var_weights)[:, :, None] * self.projected

    @property
    def projected(self) -> Array:
        """The columns that the residuals are orthogonal to."""
        return self.x

    @property
    def base_variance(self) -> Any:
        """The part of a fitted value's variance, over σ², that is due to absorbed effects."""
        return 0.0

    def shared_between(self, groups: Array) -> Array | None:
        """An orthonormal weighted basis of the absorbed effects that span several groups.

        None if there are too many to hold.
        """
        return np.empty((self.n_units, 0))

    @cached_property
    def whitener(self) -> Array:
        """The pseudo-inverse of the root: `projected` times it has orthonormal weighted columns."""
        root, lengths = unit_columns(self.sum_of_squares.root)
        return np.linalg.pinv(root, RANK_TOLERANCE / 100) / lengths[:, None]

    def pearson(self, mean: Array) -> Array:
        return (self.y - mean) ** 2 @ (self.mass * self.var_weights)

    def working_root(self, theta: Array) -> tuple[Array, bool]:
        return self.sum_of_squares.root, False

    @property
    def has_free_variance(self) -> bool:
        return True

    def working_regression(self, theta: Array) -> WorkingRegression:
        x = self.projected
        errors = self.y - self.x @ theta
        scale = np.sqrt(self.var_weights) * self._root_sampling
        if (scale != 1).any():
            x, errors = x * scale[:, None], errors * scale
        return WorkingRegression(x, errors, is_exact=True, root=self.sum_of_squares.root)

    def draw(self, theta: Array, scale: float, rng: np.random.Generator) -> Array:
        return index(theta[None], self.x)[0] + np.sqrt(
            scale / self.var_weights
        ) * rng.standard_normal(self.n_units)
