"""The average of one formula's candidates, behind its results."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import _storage
from .._averaging.shown import ShownCandidates
from .._averaging.weighted import WeightedAverage
from .._core.caching import cached_property
from .._core.compat import set_use_t
from .._core.errors import EstimationError
from .._core.parallel import array_work
from .._core.typing import Array
from .._designs.clusters import cluster_ways
from .._designs.design import Design
from .._designs.family import family_of
from .._inference.forecast import forecast
from .._inference.intervals import Intervals
from .._inference.margins import MarginalEffects, with_cautions
from .._inference.predicted import Predicted, Request, predict
from .._inference.record import AverageRecord, SpecificationCurve
from .._inference.specifications import specification_curve
from .._models.facts import Origin, state_facts
from .._weights.quantities import Coefficients, Function
from .assumptions import assumption_notes
from .average import Average, Candidates, Estimate
from .describe import describe
from .focus import Focus
from .models_table import models_table
from .saving import state_of_average
from .study import study_of

_ONE_FORMULA = "It needs the average of one formula with opt() on one table, as from sma.ols."


class FormulaAverage(Average):
    """`arguments` are those of ``fit``, and `warnings` the texts of those that it gave."""

    kind = "the average of a formula"

    def __init__(
        self,
        model: Any,
        weighted: WeightedAverage,
        focus: Focus,
        arguments: Mapping[str, Any],
        warnings: list[str],
    ) -> None:
        self.model, self.study, self.weighted = model, study_of(model), weighted
        self.design, self.focus = self.study.design, focus
        self.arguments, self._warnings = dict(arguments), warnings
        options, kernel = weighted.options, weighted.kernel
        self._estimate = Estimate(
            model.exog_names, weighted.params, weighted.cov, kernel.null, kernel.bounds
        )
        self.method, self.variance = options.method, weighted.variance_name
        self.cov_type, self.nobs = options.cov.kind, kernel.nobs
        self.df_resid, self.use_t = kernel.df_resid(weighted.k), weighted.distribution.is_t
        self.t_distribution = options.cov.distribution(self.df_resid, use_t=True)

    @property
    def estimate(self) -> Estimate:
        return self._estimate

    @cached_property
    def record(self) -> AverageRecord:
        with array_work():
            return describe(self.design, self.weighted, self.focus.description, self._warnings)

    def importance(self) -> pd.DataFrame:
        weighted = self.with_candidates("importance")
        figures = zip(weighted.optional.names, weighted.importance, weighted.importance_se)
        rows = {name: pair for group, *pair in figures for name in group}
        return pd.DataFrame(list(rows.values()), list(rows), ["importance", "importance_se"], float)

    def intervals(self, positions: Array) -> Intervals:
        return Intervals(self.weighted, Coefficients(positions), self._estimate.null[positions])

    def predict(self, request: Request) -> Predicted:
        beyond = request.keywords.get("steps") is not None
        return (forecast if beyond else predict)(self.design, self.weighted, request)

    def residuals(self, fitted: Any) -> Any:
        return self.design.fitted.residuals(fitted)

    def effects(self, of_table: Callable[[Any], MarginalEffects], what: str) -> MarginalEffects:
        notes = [*self.design.meaning_notes(), *assumption_notes(self.design, self.weighted)]
        lacks_terms = self.weighted.has_candidates and bool((self.weighted.inclusion == 0).any())
        return with_cautions(of_table(self), [*notes, *self._warnings], lacks_terms)

    def with_candidates(self, purpose: str) -> WeightedAverage:
        if not self.weighted.has_candidates:
            self.weighted.require_every_candidate(purpose)
        return self.weighted

    def candidates(self, purpose: str) -> Candidates:
        self.with_candidates(purpose)
        return _FormulaCandidates(self)

    @property
    def focus_labels(self) -> pd.Index:
        quantity, labels = self.focus.quantity, self.focus.labels
        if isinstance(quantity, Function):
            value = quantity.call(self._estimate.params)
            if isinstance(value, Mapping | pd.Series):
                return pd.Index(list(value.keys()))
            return pd.RangeIndex(np.size(value)) if np.ndim(value) else pd.Index(["focus"])
        return labels if isinstance(labels, pd.Index) else labels.labels()

    @cached_property
    def focus_weights(self) -> Array | None:
        """Under ``separate``, a column for each element."""
        if not self.weighted.options.separate:
            return None
        with array_work():
            return self.weighted.weights_for(self.focus.quantity)

    @cached_property
    def focus_estimates(self) -> pd.DataFrame:
        with array_work():
            estimate, se = self.weighted.estimate(self.focus.quantity, self.focus_weights)
        return pd.DataFrame({"estimate": estimate, "se": se}, index=self.focus_labels)

    def state(self) -> dict[str, Any]:
        options = self.weighted.options
        estimated = state_of_average(self.weighted) | {
            "model": self.study.settings,
            "method": self.method if options.user_weights is None else options.user_weights,
            "arguments": self.arguments | {"seed": options.seed},
            "warnings": self._warnings,
        }
        keep = cluster_ways(self.design, self.arguments.get("cov_kwds"))
        return _storage.state_of("average-results", self.design, estimated, keep)

    def design_for(self, purpose: str) -> Design:
        return self.design

    def describe(self) -> str:
        shown = self.weighted.for_display()
        count = f", {shown.count:,} candidates" if shown else ""
        return f"{self.model.formula}, {self.method}{count}"


class _FormulaCandidates(Candidates):
    def __init__(self, average: FormulaAverage) -> None:
        self._average, self._weighted, self._design = average, average.weighted, average.design

    def __len__(self) -> int:
        return len(self._weighted.shown)

    def models(self) -> pd.DataFrame:
        table = models_table(self._weighted, self._design.structures)
        if note := self._weighted.shown.note:
            table.attrs["note"] = note
        return table

    def weights(self) -> Any:
        separate = self._average.focus_weights
        of_converged = self._weighted.weights if separate is None else separate
        weights = np.zeros((len(self), *of_converged.shape[1:]))
        weights[self._weighted.rows] = of_converged
        if separate is None:
            return pd.Series(weights, name="weight")
        return pd.DataFrame(weights, columns=self._average.focus_labels)

    def params_if_included(self) -> Array:
        return self._weighted.params_if_included

    def submodel(self, row: int) -> Any:
        weighted, design, arguments = self._weighted, self._design, self._average.arguments
        fit, cov = weighted.shown.fits.take([row]), weighted.cov_type
        if not fit.converged[0]:
            raise EstimationError(f"Candidate {row} has no fit: {weighted.model_set.explain(fit)}.")
        family = family_of(design.spec.family)
        asked = (arguments.get("cov_type"), arguments.get("cov_kwds"))
        results = family.submodel(design, fit, cov, asked)
        set_use_t(results, weighted.fitter.distribution(cov, fit.k).is_t)
        if family.model_class is None:
            state_facts(results, design, Origin(weighted.model_set.fitter, fit, cov))
        return results

    def shown(self) -> ShownCandidates:
        return self._weighted.fitted_for_display()

    def specification_curve(self, position: int, alpha: float) -> SpecificationCurve:
        return specification_curve(self._weighted, position, alpha)


def of_formula(average: Average, what: str, remedy: str = _ONE_FORMULA) -> FormulaAverage:
    """The average, or an error if `what` is asked of one that does not come from one formula."""
    if not isinstance(average, FormulaAverage):
        raise average.refusal(what, remedy)
    return average


def with_derived_focus(average: Average) -> FormulaAverage | None:
    """The average if its focus is a function or new rows, and so has rows of its own in tables."""
    return average if isinstance(average, FormulaAverage) and average.focus.is_derived else None
