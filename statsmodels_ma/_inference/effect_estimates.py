"""Marginal effects of variables, through every term in which they occur, and of scenarios."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._averaging.weighted import WeightedAverage
from .._core.errors import DataError, ModelAveragingError, listing, one_of, suggestion
from .._core.typing import Array
from .._data.columns import as_frame, numbers, parts_of, plain
from .._designs.design import Design
from .._designs.labelled import LabelledKernel
from .._tables.cells import Cell, Name
from .._weights.quantities import Quantity
from .changes import AT, Baseline
from .effect_sums import EFFECT_KINDS, EffectSums
from .effects import Differences, Scenario, Stacked, as_linear
from .intervals import Intervals
from .margins import MarginalEffects
from .predicted import require_variance

_HEADINGS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}
_WHERE = {
    "overall": "averaged over the sample",
    "mean": "taken at the variables' means and the factors' shares",
    "median": "taken at the variables' medians",
    "zero": "taken where the variables are zero",
    "all": "taken in each row",
}


def common_facts(design: Design, average: WeightedAverage) -> list[tuple[str, Cell]]:
    return [
        ("Dep. Variable", Name(design.response_name)),
        ("Model", design.title),
        ("Method", average.method.title),
        (f"No. {design.units}", f"{design.kernel.nobs:,}"),
        ("Covariance Type", average.cov_type.description),
        ("Variance Formula", average.variance_name),
    ]


def _shaped(values: Array, labels: list[str], outcomes: Any) -> Any:
    table = pd.DataFrame(values.reshape(len(labels), -1), labels, outcomes)
    return table[0].rename(None) if outcomes is None else table


def _chosen(known: list[str], variables: Any) -> list[str]:
    if variables is None:
        return known
    chosen = list(dict.fromkeys([variables] if isinstance(variables, str) else variables))
    for name in chosen:
        if name not in known:
            raise ModelAveragingError(
                f"variables names {name!r}, which is not a variable of the model."
                f"{suggestion(name, known)} They are {listing(known, 20)}."
            )
    return chosen


def marginal_effects(
    design: Design,
    average: WeightedAverage,
    at: str,
    method: str,
    atexog: Any,
    dummy: bool,
    count: bool,
    variables: Any,
) -> MarginalEffects:
    at, method = one_of("at", at, AT), one_of("method", method, EFFECT_KINDS)
    if (dummy or count) and method.endswith("ex"):
        raise ModelAveragingError(
            f'A step from 0 to 1 has no logarithm, so method="{method}" takes neither dummy nor '
            'count. Use "dydx" or "eydx".'
        )
    baseline = Baseline(design, at, atexog)
    named = {k: v for k, v in design.sample.extra_sources.items() if isinstance(v, str)}
    known = dict.fromkeys([*design.encoder.dtypes, *baseline.extras])
    names = _chosen(
        [name for name in known if name != named.get(design.outcome_option or "")], variables
    )
    absorbed = [
        part for key in design.level_extras for part in parts_of(named.get(key)) if part in names
    ]
    absorbed = list(dict.fromkeys(absorbed))
    names = [name for name in names if name not in absorbed]
    left_out = (
        f"No effect is given for {listing(absorbed)}, whose own effects are absorbed or belong to "
        "the baseline."
    )
    if absorbed and not names:
        raise ModelAveragingError(f"{left_out} Read its interactions in params.")
    sums, skipped = EffectSums(baseline, method), []
    for name in names:
        before = len(sums.labels)
        for change in baseline.changes(name, dummy, count):
            sums.add(change)
        if len(sums.labels) == before:
            skipped.append(name)
    if not sums.labels:
        design.sample.require_row_wise_terms()
        raise ModelAveragingError(
            "The formula has no variable with a derivative or with levels. For a step such as "
            "I(x > 0), make the indicator a column of its own."
        )
    notes = [
        f"Each candidate's effects are {_WHERE[at]}, and then averaged over the candidates. "
        f"Factors change from their reference level. Standard errors: {average.variance_name}."
    ]
    notes += [left_out] if absorbed else []
    if design.spanned:
        notes.append(
            "The absorbed effects or baselines, and the columns that they span, are held fixed."
        )
    if isinstance(atexog, Mapping) and atexog:
        notes.append(
            f"Held fixed: {', '.join(f'{key} = {value}' for key, value in atexog.items())}."
        )
    if held := [name for name in skipped if name in baseline.immovable]:
        notes.append(
            f"No effect is given for {listing(held)}, which has NaN or enters a term that uses "
            "other rows. For its effect, make the term a column of the data."
        )
    if skipped := [name for name in skipped if name not in held]:
        notes.append(
            f"No effect is given for {listing(skipped)}: a step or a matrix has no derivative."
        )
    if fixed := [named[key] for key in ("offset", "exposure") if named.get(key) in names]:
        notes.append(f"As an offset or exposure, {listing(fixed)} is held fixed.")
    quantity, outcomes = sums.quantity(), sums.labelled.labels() if at == "all" else design.outcomes
    effects, errors = (_shaped(part, sums.labels, outcomes) for part in average.estimate(quantity))
    if at == "all":
        effects, errors = (part.T.rename_axis(columns="variable") for part in (effects, errors))
        quantity = Stacked(
            [quantity], np.arange(effects.size).reshape(effects.shape[::-1]).T.ravel()
        )
    unit_terms = None
    if at == "overall":
        unit_terms = partial(_unit_terms, design, method, atexog, dummy, count, names)
    title = "Averaged Marginal Effects" if method == "dydx" else "Averaged Elasticities"
    return MarginalEffects(
        effects,
        errors,
        notes,
        Intervals(average, quantity, unit_terms=unit_terms),
        _HEADINGS[method],
        title,
        common_facts(design, average),
        design.absorbed_effects,
    )


def _unit_terms(
    design: Design,
    method: str,
    atexog: Any,
    dummy: bool,
    count: bool,
    names: list[str],
    theta: Array,
) -> Array | None:
    """The part that each unit has in the mean effects, which would differ in another sample."""
    baseline = Baseline(design, "all", atexog)
    sums = EffectSums(baseline, method)
    for name in names:
        for change in baseline.changes(name, dummy, count):
            sums.add(change)
    return sums.unit_terms(theta)


def _mean_predictions(
    design: Design, labelled: LabelledKernel, data: Any, outcomes: list[Any]
) -> Scenario:
    """The mean over a scenario's rows or cases, by the model's weights where the rows have them."""
    kernel, rows = labelled.kernel, labelled.rows
    places, outcome = design.prediction_places(labelled, outcomes)
    frame, mass = as_frame(data), np.ones(len(kernel.row_unit))
    for option in ("freq_weights", "sample_weights"):
        name = design.sample.extra_sources.get(option)
        if isinstance(name, str) and name in frame.columns:
            mass[places] = numbers(plain(frame[name].iloc[rows.positions]), name)
    weights = np.array(
        [(outcome == j) * (mass / mass.sum())[:, None] for j in range(len(outcomes))]
    )
    return Scenario(kernel, weights.reshape(len(weights), -1))


def difference(
    design: Design, average: WeightedAverage, new: Any, old: Any, keywords: Mapping[str, Any]
) -> MarginalEffects:
    scenarios = [(design.read(data, keywords), data) for data in (old, new)]
    first, second = (labelled.rows for labelled, _ in scenarios)
    same_rows = len(first.index) == len(second.index)
    if not (len(first.x) and len(second.x)) or (
        same_rows and not np.array_equal(first.positions, second.positions)
    ):
        raise DataError(
            "The scenarios have no complete row, or differ in which rows are complete: values are "
            f"missing in {listing({**first.missing, **second.missing})}. Fill or drop those rows "
            "in both."
        )
    if any(not first.extras[key].equals(second.extras[key]) for key in design.effect_extras):
        raise DataError(
            "The scenarios differ in their absorbed effects, whose variance is not known. Give "
            "both the same rows, and change only regressors."
        )
    outcomes = design.outcomes or scenarios[0][0].categories
    if key := design.outcome_option:  # a scenario may add an alternative
        outcomes = list(dict.fromkeys([*(outcomes or ()), *first.extras[key], *second.extras[key]]))
    before, after = (_mean_predictions(design, *pair, outcomes or [0]) for pair in scenarios)
    quantity: Quantity = Differences([(before, after)])
    if before.kernel.linear:
        quantity = as_linear(quantity, design.kernel.n_params)
    require_variance(average, quantity)
    effects, errors = (
        _shaped(part, ["difference"], outcomes) for part in average.estimate(quantity)
    )
    note = (
        "The mean prediction in the new rows less that in the old, averaged over the candidates. "
        f"Standard errors: {average.variance_name}, with the rows taken as given."
    )
    return MarginalEffects(
        effects,
        errors,
        [note],
        Intervals(average, quantity),
        "change",
        "Averaged Difference",
        common_facts(design, average),
    )
