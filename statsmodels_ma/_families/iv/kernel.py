"""Two-stage least squares as least squares on projected columns.

Every candidate has the same instruments Z. Its estimate minimises ‖P_Z(y − Xθ)‖², and that over
the widest model's error variance is Sargan's statistic, which stands for −2ℓ (Andrews 1999).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, cast

import numpy as np

from ..._core.caching import cached_property
from ..._core.linalg import (
    RANK_TOLERANCE,
    chunks,
    inverse_root,
    null_space,
    root_of_rows,
    triangular_root,
    unit_columns,
)
from ..._core.typing import Array
from ..._fitting.covariance import Covariance, NonRobust
from ..._fitting.fit_table import Fits
from ..._fitting.fitter import Fitter
from ..._fitting.kernel import Need, SumOfSquares
from ..linear.absorbed import AbsorbedKernel
from ..linear.fitter import LeastSquaresFitter
from .valid import instrumented_procedure


class _Stages(NamedTuple):
    """The sums of squares of P_Z(y − Xθ) and of y − Xθ, and the first stage's coefficients."""

    projected: SumOfSquares
    structural: SumOfSquares
    first_stage: Array


@dataclass(kw_only=True, eq=False)
class InstrumentedKernel(AbsorbedKernel):
    """`z` holds the excluded instruments and every exogenous column; None for new rows."""

    z: Any = None
    #: For each parameter, whether its column is endogenous.
    endogenous: Any = None
    #: How many of the first columns of `z` are the formula's own.
    n_exogenous: int = 0

    per_unit = ("var_weights", "z")
    partialled = ("y", "x", "z")
    valid_procedure = staticmethod(instrumented_procedure)

    def objection(self, need: Need) -> str | None:
        if need in (Need.GOODNESS_OF_FIT, Need.LEAST_SQUARES, Need.WORKING_REGRESSION):
            return (
                "judges candidates by their fit to the response, which instrumental variables do "
                "not aim at."
            )
        if need in (Need.SIMULATION, Need.ADDITIVE_ERRORS):
            return (
                "draws errors independently of the regressors, which ignores endogeneity. Use "
                'bootstrap(kind="pairs") or "cluster".'
            )
        return super().objection(need)

    @cached_property
    def stages(self) -> _Stages:
        width, p = self.z.shape[1], self.n_params
        whole = root_of_rows(
            np.column_stack([self.z, self.x, self.y]) * self._root_weights[:, None]
        )
        instruments, lengths = unit_columns(whole[:, :width])
        left, values, right = np.linalg.svd(instruments, full_matrices=False)
        kept = values > RANK_TOLERANCE
        inside = left[:, kept].T @ whole[:, width:]
        both = triangular_root(inside)
        return _Stages(
            SumOfSquares(both[:p, :p], both[:p, p], float(np.sum(both[p:, p] ** 2))),
            SumOfSquares(whole[:, width:-1], whole[:, -1], 0.0),
            (right[kept].T / values[kept] / lengths[:, None]) @ inside[:, :p],
        )

    @cached_property
    def sum_of_squares(self) -> SumOfSquares:
        return self.stages.projected

    @property
    def structural(self) -> SumOfSquares:
        return self.stages.structural

    @cached_property
    def projected(self) -> Array:
        return self.z @ self.stages.first_stage

    @cached_property
    def widest_scale(self) -> float:
        """s², from the widest model's structural residuals."""
        rss = self.structural.at(self.whitener @ self.sum_of_squares.target)
        return float(rss / max(self.df_resid(self.n_params + self.effects.rank), 1))

    @cached_property
    def instrument_columns(self) -> tuple[Array, int]:
        """Independent columns of Z, and how many of them, at the end, are excluded instruments."""
        root, kept = root_of_rows(self.z), list[int]()
        for column in range(self.z.shape[1]):
            if not null_space(root[:, [*kept, column]]).size:
                kept.append(column)
        return self.z[:, kept], len([column for column in kept if column >= self.n_exogenous])

    def reduced_form(self, response: Array) -> AbsorbedKernel:
        """The regression of a column on all the instruments."""
        z = self.instrument_columns[0]
        return AbsorbedKernel(
            x=z, y=response, counts=self.counts, var_weights=self.var_weights, fixed=self.fixed
        )

    def cragg_donald(self) -> float:
        """The first-stage F of the weakest combination of the endogenous columns."""
        z, count = self.instrument_columns
        columns = np.column_stack([z, self.x[:, self.endogenous]])
        columns *= np.sqrt(self.mass * self.var_weights)[:, None]
        root = root_of_rows(columns)[:, z.shape[1] :]
        explained, both = root[z.shape[1] - count : z.shape[1]], root[z.shape[1] - count :]
        share = (
            np.linalg.svd(explained @ inverse_root(triangular_root(both)), compute_uv=False).min()
            ** 2
        )
        return float(
            share / max(1 - share, 1e-300) * self.df_resid(z.shape[1] + self.effects.rank) / count
        )


class InstrumentedFitter(LeastSquaresFitter):
    kernel: InstrumentedKernel

    def _likelihood_and_residuals(self, params: Array, minimum: Array) -> tuple[Array, Array]:
        structural = self.kernel.structural
        rss = [structural.at(params[rows]) for rows in chunks(len(params), 2**14)]
        return -minimum / (2 * self.kernel.widest_scale), np.concatenate(rss)

    def error_variance(self, params: Array, k: float) -> None:  # type: ignore[override]
        return None

    def nested_test(self, narrow: Fits, wide: Fits, cov: Covariance) -> tuple[Array, Array]:
        """The difference of Sargan's statistics, as an F statistic."""
        wald, lost = np.maximum(2 * (wide.llf - narrow.llf), 0), np.maximum(wide.k - narrow.k, 1)
        return wald / lost, self.distribution(NonRobust(), self.widest.k).joint_pvalue(wald, lost)

    def for_resampling(self, kernel: Any, masks: Callable[[], Array | None]) -> Self:
        return type(self)(kernel)

    def restricted(self, origin: Array, basis: Array, kept: Array, guess: Array) -> Fitter:
        kernel = cast(InstrumentedKernel, super().restricted(origin, basis, kept, guess).kernel)
        return self.on(replace(kernel, endogenous=self.kernel.endogenous[kept]))
