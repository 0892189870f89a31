"""A linear mixed model on a sample."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._core.errors import DataError, ModelAveragingError, listing, one_of
from ..._core.linalg import (
    RANK_TOLERANCE,
    WORKSPACE,
    chunks,
    null_space,
    root_of_rows,
    unit_columns,
)
from ..._core.parallel import array_work
from ..._core.typing import Array
from ..._data.columns import as_frame, numbers
from ..._data.sample import Rows
from ..._designs.labelled import LabelledKernel
from ..._designs.meaning import LINEAR_MIXED, Meaning
from ..._designs.specification import Specification
from ..._fitting.fitter import Fitter
from ..._fitting.fixed_effects import FixedEffects
from ..._tables.cells import Cell, Number
from ..mixed_glm.fitter import SecantFitter
from ..mixed_glm.normal import NormalKernel
from .fitter import LinearMixedFitter
from .grouped_design import GroupedDesign
from .kernel import LinearMixedKernel
from .random_part import parse_random, random_part

#: Residuals below this share of the response's length are rounding.
_ROUNDING = 1e-13
#: A column is reported as collinear only if its null-vector entry exceeds this.
_NAMED_SHARE = 1e-6


def reject_reml(reml: Any) -> None:
    if reml:
        raise ModelAveragingError(
            "reml=True is not offered: restricted likelihoods of models with different fixed parts "
            "cannot be compared. Leave it out for maximum likelihood. To average REML fits that "
            "share one fixed part, fit them with statsmodels' MixedLM and pass them to sma.average."
        )


def _reject_unsupported(options: Mapping[str, Any]) -> None:
    reject_reml(options.get("reml"))
    for name in ("vc_formula", "exog_vc"):
        if options.get(name) is not None:
            raise ModelAveragingError(
                f"{name} is not offered: for crossed or nested intercepts, list their columns in "
                f"groups=. For other variance components, fit each candidate with statsmodels' "
                f"MixedLM and reml=False, and pass the results to sma.average."
            )
    if options.get("use_sparse") or not options.get("use_sqrt", True):
        raise ModelAveragingError(
            "use_sparse=True and use_sqrt=False are not offered: the fit always uses dense "
            "matrices and the covariance's Cholesky factor. Leave them out."
        )


class LinearMixedDesign(GroupedDesign):
    title = "Linear mixed"
    ratio_name = "exp(coef)"
    defaults: ClassVar[Mapping[str, Any]] = {
        **dict.fromkeys(("groups", "re_formula", "exog_re", "vc_formula", "exog_vc")),
        "information": "gls",
        "reml": False,
        "use_sparse": False,
        "use_sqrt": True,
    }
    _fitter_class: type[Fitter] = LinearMixedFitter
    kernel: Any

    def __init__(self, spec: Specification) -> None:
        _reject_unsupported(spec.options)
        if spec.options.get("missing") == "none":  # statsmodels' word for "there are none"
            spec = replace(spec, options=spec.options | {"missing": "raise"})
        self.random = random_part(spec)
        super().__init__(spec)

    @classmethod
    def further_factors(cls, options: Mapping[str, Any]) -> list[Any]:
        text = options.get("re_formula")
        return [] if text is None else parse_random(text).factors

    def _named_data(self) -> dict[str, Any]:
        return super()._named_data() | self.random.sources

    def _prepare(self) -> None:
        self.gls = one_of("information", self.options["information"], ("gls", "hessian")) == "gls"
        self.alerts += self.random.learn(self.rows)
        if self.has_several:
            if self.random.names != ["Intercept"]:
                raise ModelAveragingError(
                    "Several groupings have random intercepts only. Leave re_formula out, or keep "
                    "one grouping."
                )
            self._fitter_class = SecantFitter
        self._add_random_part(self.random.names)
        self.notes.append(
            "Fitted by maximum likelihood, not REML. Predictions set the random effects to zero, "
            "which gives both a typical group's mean and the average over groups."
        )

    @property
    def meaning(self) -> Meaning:
        return LINEAR_MIXED

    def read(self, data: Any, given: Mapping[str, Any], response: bool = False) -> LabelledKernel:
        """New rows. Only those with a response need a group and the random part's variables."""
        labelled = super().read(data, given, response)
        if not response or labelled.kernel is None:
            return labelled
        rows = labelled.rows
        return self._kernel_with(rows, self.random.of_table(as_frame(data))[rows.positions])

    def kernel_for(self, rows: Rows) -> LabelledKernel:
        unknown = np.full((len(rows.x), len(self.random_names)), np.nan)
        return self._kernel_with(rows, self.random.z if rows is self.rows else unknown)

    def _kernel_with(self, rows: Rows, z: Array) -> LabelledKernel:
        y = numbers(self.response(rows), self.response_name) if rows.response else None
        grouping = self.grouping_of(rows)
        if self.has_several:
            fields = grouping.fields(
                x=rows.x,
                y=y,
                offset=np.zeros(len(z)),
                trials=np.ones(len(z)),
                levels=grouping.levels,
            )
            return LabelledKernel(
                NormalKernel(**fields, family=None, nodes=1, gls=self.gls), rows, grouping.places
            )
        kernel = LinearMixedKernel(**grouping.fields(x=rows.x, y=y, z=z), gls=self.gls)
        return LabelledKernel(kernel, rows, grouping.places)

    def _check_rank(self) -> None:
        super()._check_rank()
        if self.has_several:
            with array_work():
                self._check_several_residuals()
            return
        shares = np.abs(null_space(root_of_rows(self.random.z))).max(axis=1, initial=0)
        if (dependent := np.array(self.random_names)[shares > _NAMED_SHARE]).size:
            raise DataError(f"In the random part: {self._dependence_text(dependent.tolist())}")
        with array_work():
            self._check_residuals()
            self._check_covariance()

    def _check_residuals(self) -> None:
        """σ² needs variation that neither the groups' own effects nor the slopes absorb."""
        kernel = self.kernel
        spare = len(kernel.x) - np.count_nonzero(kernel.reduction.random.any(axis=0))
        if not spare:
            raise DataError(
                f"No group of {self.rows.extras['groups'].name!r} has more rows than random "
                "effects, so these cannot be told from the errors. Check the groups, use fewer "
                "random effects, or use sma.ols."
            )
        root, lengths = kernel.within_root, np.linalg.norm(kernel.x, axis=0)
        left, values, _ = np.linalg.svd(root[:, :-1] / np.where(lengths > 0, lengths, 1.0))
        rank = np.count_nonzero(values > RANK_TOLERANCE)
        rest = np.linalg.norm(root[:, -1] @ left[:, rank:])
        if rank < spare and rest <= _ROUNDING * np.linalg.norm(kernel.y):
            raise DataError(
                f"Within the groups, {self.response_name!r} is constant or an exact function of "
                "the regressors, so the likelihood has no maximum. If it is measured once for "
                "each group, keep one row of each and use sma.ols."
            )

    def _check_several_residuals(self) -> None:
        kernel = self.kernel
        effects = FixedEffects(kernel.levels, np.ones(len(kernel.x)))
        if effects.rank >= len(kernel.x):
            raise DataError(
                f"The groups of {listing(self._names)} fit {self.response_name!r} exactly, so "
                "their effects cannot be told from the errors. Leave out a grouping that has a "
                "level for each row."
            )
        within = effects.residuals(unit_columns(np.column_stack([kernel.x, kernel.y]))[0])
        left, values, _ = np.linalg.svd(within[:, :-1], full_matrices=False)
        basis, y = left[:, values > RANK_TOLERANCE], within[:, -1]
        has_spare = effects.rank + basis.shape[1] < len(kernel.x)
        if has_spare and np.linalg.norm(y - basis @ (y @ basis)) <= 1e3 * _ROUNDING:
            raise DataError(
                f"The groups of {listing(self._names)} and the regressors fit "
                f"{self.response_name!r} exactly, so the likelihood has no maximum. Check that the "
                f"response is not computed from them."
            )

    def _check_covariance(self) -> None:
        if not self.kernel.identifies_covariance():
            raise DataError(
                f"The groups do not identify the covariance of {listing(self.random_names)}. A "
                "column with a random slope should vary within groups. Take the others out of the "
                "random part."
            )

    def facts(self, params: Array) -> list[tuple[str, Cell]]:
        with array_work():
            variance = self.kernel.dispersion(params[None])[0]
        return [*super().facts(params), ("Scale", Number(variance))]

    def implied_covariance(self, params: Array, weights: Array, errors: bool) -> pd.DataFrame:
        """Σ w_m L_m L_m' or, with `errors`, Σ w_m σ²_m."""
        if not errors:
            return super().implied_covariance(params, weights, errors)
        parts = chunks(len(params), WORKSPACE / 8 / self.kernel.cost)
        with array_work():
            variance = sum(weights[rows] @ self.kernel.dispersion(params[rows]) for rows in parts)
        return pd.DataFrame([[variance]], index=["Residual"], columns=["Residual"])
