"""The widest model as a regression on orthonormal columns."""

import numpy as np

from .._core.linalg import RANK_TOLERANCE, inverse_root, root_of_rows, unit_columns
from .._core.typing import Array
from .._fitting.fitter import Fitter


class Linearised:
    """Leaving data out moves the coefficients of `q` by some d, and θ by ``to_params @ d``.

    `q` and `residuals` are for one copy of each row, and `units` are the rows' units, or None.
    `kurtosis` is that of a row's score, where the family knows it.
    """

    def __init__(self, fitter: Fitter, kurtosis: float = 3.0) -> None:
        self.kernel, self.params, self.kurtosis = fitter.kernel, fitter.widest.params[0], kurtosis
        kernel = self.kernel
        x, self.residuals, self.units, self.effects, is_exact, root = kernel.working_regression(
            self.params
        )
        self.row_counts = kernel.counts if self.units is None else kernel.counts[self.units]
        held = kernel.bounds.hold(self.params)
        if root is None:
            root = root_of_rows(x * np.sqrt(self.row_counts)[:, None])
        scaled, lengths = unit_columns(root * ~held)
        _, values, right = np.linalg.svd(scaled, full_matrices=False)
        kept = values > RANK_TOLERANCE / 100
        whitener = right[kept].T / values[kept] / lengths[:, None] * ~held[:, None]
        self.q, self.to_params, self._scores = x @ whitener, whitener, None
        self._whitener = whitener
        if not is_exact:
            inverse = inverse_root(fitter.root(True)) * ~held[:, None]
            self.to_params = inverse @ ((root @ inverse).T @ (root @ whitener))
            scores = kernel.unit_scores(self.params[None])[0]
            # No unit moves a deviation that is zero, and rounding must not pass for its error.
            self.to_params[(kernel.bounds.side(self.params) != 0) & ~scores.any(axis=0)] = 0.0
            self._scores = scores @ whitener * (kernel.mass / kernel.counts)[:, None]

    def unit_scores(self, residuals: Array | None = None) -> Array:
        """Of one copy of each unit, (units, columns of `q`)."""
        if self._scores is not None:
            return self._scores.copy()
        return self.q * (self.residuals if residuals is None else residuals)[:, None]

    def loads(self, jacobian: Array) -> tuple[Array, Array]:
        """The combinations of the coefficients of `q` that move these quantities: in the fit, and
        in the working regression, by which their leverage is judged."""
        return self.to_params.T @ jacobian.T, self._whitener.T @ jacobian.T

    def shared_effects(self, groups: Array) -> tuple[Array, float]:
        """Further orthonormal columns, for the effects that reach across `groups`.

        If those are too many, a factor for the variance makes up for their leverage on average.
        """
        none = np.empty((len(self.q), 0))
        if self.effects is None:
            return none, 1.0
        if (shared := self.effects.shared_between(groups)) is not None:
            return shared / np.sqrt(self.row_counts)[:, None], 1.0
        nested = self.effects.nested([groups])
        spent = self.effects.of_factors(nested).rank if nested.any() else 0
        spare = self.kernel.nobs - spent
        return none, spare / max(spare - (self.effects.rank - spent), 1)
