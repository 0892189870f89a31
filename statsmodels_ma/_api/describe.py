"""From a weighted average to its plain record."""

import numpy as np

from .._averaging.shown import ShownCandidates
from .._averaging.variance import FORMULAS
from .._averaging.weighted import WeightedAverage
from .._designs.design import Design
from .._inference.effect_estimates import common_facts
from .._inference.record import AverageRecord, roles_in
from .._inference.verdict import WALD_IS_OPTIMISTIC
from .._tables.cells import Cell, Number
from .assumptions import assumption_notes


def describe(
    design: Design,
    average: WeightedAverage,
    focus: str,
    warnings: list[str],
) -> AverageRecord:
    groups, assumptions = average.optional.names, assumption_notes(design, average)
    shown, importance, parameter_importance = average.for_display(), None, None
    if shown is not None:
        importance = average.importance
        if groups:
            parameter_importance = np.where(average.optional.required, np.nan, average.inclusion)
    return AverageRecord(
        method_title=average.method.title,
        labels=design.labels,
        params=average.params,
        null=average.kernel.null,
        covariance=average.cov,
        distribution=average.distribution,
        term_groups=groups,
        importance=importance,
        parameter_importance=parameter_importance,
        candidates=shown,
        separate=average.options.separate,
        separate_parameters=frozenset(average.coefficient_weights),
        facts=_facts(design, average, shown),
        notes=_notes(average, shown, focus) + assumptions,
        brief_notes=_brief_notes(average, assumptions + warnings) + _meanings(design, shown),
        variance_name=average.variance_name,
        has_dependent_rows=average.cov_type.is_dependent,
        sample_notes=design.sample_notes(),
        warnings=warnings,
        model_roles=roles_in(design),
    )


def _facts(
    design: Design, average: WeightedAverage, shown: ShownCandidates | None
) -> list[tuple[str, Cell]]:
    facts = common_facts(design, average)
    if shown is not None:
        facts.append(("No. Candidates", f"{shown.count:,}"))
        if not shown.are_heaviest_only:
            facts.append(("Nonzero Weights", f"{np.count_nonzero(shown.weights):,}"))
        facts.append(("Largest Weight", Number(shown.weights.max(), 3, fixed=True)))
        facts.append(("Mean No. Parameters", Number(average.k, 2, fixed=True)))
    return [*facts, *design.facts(average.params)]


def _conditional_caution(average: WeightedAverage) -> list[str]:
    if average.options.variance != "conditional" or not average.optional.names:
        return []
    return [
        "Under the conditional variance, an optional term's estimate and standard error shrink by "
        "the same weight, so its p-value does not measure the evidence for it. See its importance, "
        "or the valid p-value."
    ]


def _variance_note(average: WeightedAverage, shown: ShownCandidates | None) -> str:
    if average.method.is_bayesian:
        return (
            "Standard errors: posterior; they are posterior standard deviations, not sampling "
            "errors, so Wald tests and intervals from them need not hold their level."
        )
    name = average.options.variance
    note = f"Standard errors: {name}; {FORMULAS[name]}."
    if average.options.screen or (shown is not None and shown.count > 1):
        note += f" {WALD_IS_OPTIMISTIC}"
    return note


def _notes(average: WeightedAverage, shown: ShownCandidates | None, focus: str) -> list[str]:
    options = average.options
    notes = [_variance_note(average, shown), *_conditional_caution(average)]
    if average.method.is_focused:
        how = "pooled into one set of weights."
        if options.separate:
            how = (
                "with separate weights for each element. All other figures, the top models "
                "included, use the pooled weights."
            )
        notes.append(f"Focus: {focus}, {how}")
    if shown is not None and shown.weights.min() < 0:
        notes.append(
            f"{np.count_nonzero(shown.weights < 0):,} weights are negative, so importance may "
            "lie outside [0, 1]. The top models are ranked by the size of their weight."
        )
    if shown is not None and options.screen:
        notes.append(
            f"Screening kept the best {shown.count:,} candidates by {options.screen_by.upper()}. "
            f"Importance refers to those {shown.count:,} only, not to the whole space."
        )
    return [*notes, *average.notes]


def _meanings(design: Design, shown: ShownCandidates | None) -> list[str]:
    """What the estimates, N and the count of candidates mean, where that is not the usual."""
    notes = design.meaning_notes()
    notes += [] if design.units == "Observations" else [f"N counts {design.units.lower()}."]
    if shown is not None and shown.is_sample:
        notes.append("The candidates come from a search, so the figures are approximate.")
    return notes


def _brief_notes(average: WeightedAverage, warnings: list[str]) -> list[str]:
    options = average.options
    notes = _conditional_caution(average)
    if options.separate:
        notes.append(
            "Each element of the focus has its own weights; all other figures use the pooled "
            "weights."
        )
    if options.screen:
        notes.append(f"Screened to the best {options.screen:,} by {options.screen_by.upper()}.")
    notes += warnings
    if options.cov.robust:
        notes.append(f"Covariance type: {options.cov.description}.")
    return notes
