"""Least squares on a sample."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from ..._core.typing import Array
from ..._data.columns import aligned, as_frame, numbers, plain
from ..._data.sample import Rows, positive
from ..._designs.absorbing import AbsorbingDesign
from ..._designs.labelled import LabelledKernel
from ..._designs.meaning import LEAST_SQUARES, Meaning
from ..._tables.cells import Cell, Number
from .absorbed import AbsorbedKernel
from .absorption import Absorption
from .fitter import LeastSquaresFitter
from .kernel import LeastSquaresKernel


class LeastSquaresDesign(AbsorbingDesign):
    defaults: ClassVar[Mapping[str, Any]] = {"weights": None, "absorb": None}
    _fitter_class = LeastSquaresFitter
    data_options: tuple[str, ...] = ("weights",)
    ratio_name = "exp(coef)"
    kernel: LeastSquaresKernel

    def _prepare(self) -> None:
        self.title = "OLS" if self.options["weights"] is None else "WLS"
        self._use_all_columns()
        self._absorption: Absorption | None = None
        if self._absorb:
            self.no_elasticity = (
                "It divides by predictions, and would miss the error of their absorbed effects. "
                'Use "dyex", or model the logarithm of the response.'
            )
            raw, sampling = self._unabsorbed(self.rows), self.sampling_of(self.rows)
            effects = self._factors_on(
                self.rows, raw.counts * raw.var_weights * (sampling / sampling.mean())
            )
            assert effects is not None
            self._note_effects(raw, effects)
            self._absorption = Absorption(raw, effects)

    @property
    def meaning(self) -> Meaning:
        return LEAST_SQUARES.within(self.absorbed_effects)

    @property
    def prediction_keywords(self) -> set[str]:
        return super().prediction_keywords | {"weights"}

    def _fields(self, rows: Rows) -> dict[str, Any]:
        y = numbers(self.response(rows), self.response_name) if rows.response else None

        return {
            "x": self._regressors(rows),
            "y": y,
            "counts": self.counts(rows),
            "var_weights": positive(rows, "weights"),
        }

    def _unabsorbed(self, rows: Rows) -> Any:
        return (AbsorbedKernel if self._absorb else LeastSquaresKernel)(**self._fields(rows))

    def kernel_for(self, rows: Rows) -> LabelledKernel:
        if self._absorption is None:
            return LabelledKernel(self._unabsorbed(rows), rows)
        if rows is self.rows:
            return LabelledKernel(self._absorption.kernel, rows)
        if (factors := self._factors_on(rows)) is not None:
            self._reject_unlinked(rows, ~self._absorption.effects.estimable(factors))
        return LabelledKernel(self._absorption.apply(self._unabsorbed(rows), factors), rows)

    def _identifying_root(self) -> tuple[Array, list[str], Array]:
        return self.kernel.sum_of_squares.root, self.labels, self.columns

    def _root_weights(self) -> Array:
        return np.sqrt(self.kernel.var_weights * self.kernel.mass)

    def residual_sum(self, params: Array) -> float:
        return float(self.kernel.sum_of_squares.at(params))

    def r_squared(self, params: Array) -> dict[str, float]:
        kernel, centred = self.kernel, self.encoder.spans_constant
        weights = kernel.mass * kernel.var_weights
        y = kernel.observed()[:, 0]
        rss = self.residual_sum(params)
        shares = {
            "r2": 1 - rss / float(weights @ (y - centred * np.average(y, weights=weights)) ** 2)
        }
        if self.absorbed_effects:
            shares["r2_within"] = 1 - rss / float(weights @ kernel.y**2)
        return shares

    def facts(self, params: Array) -> list[tuple[str, Cell]]:
        overall = "R-squared" if self.encoder.spans_constant else "R-squared (uncentered)"
        names = {"r2": overall, "r2_within": "Within R-squared"}
        return [
            (names[key], Number(share, 3, fixed=True))
            for key, share in self.r_squared(params).items()
        ]

    def new_precisions(self, rows: Rows, data: Any, weights: Any) -> Array | None:
        """From a name, a number or an array; the sample has its own."""
        if weights is None:
            if data is None:
                return self.kernel.var_weights
            return np.ones(len(rows.x)) if self.options["weights"] is None else None
        frame = self.spec.frame if data is None else as_frame(data)
        weights = np.full(len(frame), weights) if isinstance(weights, Real) else weights
        values = plain(aligned(frame, weights, "weights").iloc[rows.positions])
        return positive(replace(rows, extras={"weights": values.rename("weights")}), "weights")
