"""Any kind of result as columns of a side-by-side table."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from statsmodels.discrete.discrete_margins import DiscreteMargins
from statsmodels.miscmodels.ordinal_model import OrderedModel

from .._core.errors import ModelAveragingError
from .._core.typing import Array
from .._inference.margins import MarginalEffects, effects_record
from .._inference.record import AverageRecord, focus_table_of, record_of, roles_of, table_of
from .._tables.blocks import focus_row_labels, row_name
from .._tables.cells import Cell, Name
from .._tables.reader import Note
from .._tables.roles import Roles
from .foreign import foreign_effect_tables, foreign_roles, single_notes, single_table

COEFFICIENT = "Coefficient"


@dataclass(frozen=True)
class Column:
    """One column before rows are hidden or exponentiated.

    Attributes
    ----------
    results
        What ``info_dict``'s functions get.
    figures : callable
        From a mask of the rows that are shown to their estimates, errors, p-values and limits.
    short_name : str
        The heading where the model need not be named.
    method_title : str or None
        The weights, if it comes from an average.
    quantity : str
        What the estimates are: coefficients, a ratio or an effect.
    outcome : str or None
        The category that the effects act on.
    is_named : bool
        Whether the user gave the `name`.
    """

    results: Any
    roles: Roles
    figures: Callable[[Array], pd.DataFrame]
    short_name: str
    response: str
    nobs: Cell
    notes: Sequence[str | Note] = field(default_factory=list)
    method_title: str | None = None
    quantity: str = COEFFICIENT
    is_effect: bool = False
    outcome: str | None = None
    name: str = ""
    is_named: bool = False

    @property
    def record(self) -> AverageRecord | None:
        return record_of(self.results)


def columns_of(
    results: Any, names: Sequence[str] | None, alpha: float, interval: str | None
) -> list[Column]:
    """A column for each result, or for each category on which its effects act."""
    if isinstance(results, Mapping):
        names, results = list(results) if names is None else names, list(results.values())
    results = list(results) if isinstance(results, Iterable) else [results]
    if not results:
        raise ModelAveragingError("summary_col needs at least one result.")
    groups = [_read(one, alpha, interval) for one in results]
    names = [names] if isinstance(names, str) else list(() if names is None else names)
    is_named = bool(names)
    names = names or _default_names([group[0] for group in groups])
    if len(names) != len(results):
        raise ModelAveragingError(
            f"There are {len(names)} model_names for {len(results)} results. Give one for each."
        )
    return [
        replace(column, name=str(name), is_named=is_named)
        for name, group in zip(names, groups)
        for column in group
    ]


def _default_names(columns: Sequence[Column]) -> list[str]:
    """The shortest that tell the columns apart: method, model, quantity, and last a number."""
    families = {column.roles.model_title for column in columns if column.method_title}
    names = []
    for column in columns:
        title = column.roles.model_title
        if column.method_title and column.outcome and len(families) == 1:
            names.append(column.method_title)  # the outcome will lengthen it
        elif column.method_title and (len(families) > 1 or not column.short_name):
            names.append(f"{title} ({column.method_title})")
        else:
            namesakes = (other for other in columns if other.short_name == column.short_name)
            differ = any(other.roles.model_title != title for other in namesakes)
            names.append(title if differ else column.short_name)
    quantities = {
        name: {column.quantity for other, column in zip(names, columns) if other == name}
        for name in names
    }
    names = [
        f"{name} {column.quantity}" if column.is_effect and len(quantities[name]) > 1 else name
        for name, column in zip(names, columns)
    ]
    counts = Counter(names)
    return [f"{name} ({i})" if counts[name] > 1 else name for i, name in enumerate(names, start=1)]


def _read(results: Any, alpha: float, interval: str | None) -> list[Column]:
    if record := record_of(results):
        return [_average(results, record, alpha, interval or "wald")]
    if isinstance(results, MarginalEffects):
        return _averaged_effects(results, alpha, interval or "wald")
    if isinstance(results, DiscreteMargins):
        return _foreign_effects(results, alpha, interval)
    if all(hasattr(results, member) for member in ("params", "bse", "pvalues", "model")):
        return [_single(results, alpha, interval)]
    raise ModelAveragingError(
        f"summary_col takes effects, or what fit() returns; got a {type(results).__name__}."
    )


def _average(results: Any, record: AverageRecord, alpha: float, interval: str) -> Column:
    def figures(shown: Array) -> pd.DataFrame:
        table = record.without_unweighted(table_of(results, alpha, interval, shown), shown)
        if (focus := focus_table_of(results, alpha, interval)) is None:
            return table
        labels = [
            label if isinstance(label, str) else f"focus: {row_name(label)}"
            for label in focus_row_labels(focus.index, record.labels)
        ]
        return pd.concat([table, focus.set_axis(labels).rename(columns={"focus": "coef"})])

    notes: list[str | Note] = list(record.brief_notes)
    if interval == "wald":
        notes.insert(0, f"Variance formula: {record.variance_name}.")
    response, nobs = _response(results), _sample_size(results)
    return Column(
        results, record.roles, figures, results.method, response, nobs, notes, record.method_title
    )


def _single(results: Any, alpha: float, interval: str | None) -> Column:
    roles, notes = roles_of(results) or foreign_roles(results), _single_notes(results, interval)
    if isinstance(results.model, OrderedModel):
        notes.insert(0, "Thresholds are shown as cut points, not as logarithms of their steps.")
    table = single_table(results, roles.labels, alpha if interval else None)
    name, response = type(results.model).__name__, _response(results)
    return Column(
        results, roles, table.loc.__getitem__, name, response, _sample_size(results), notes
    )


def _single_notes(results: Any, interval: str | None) -> list[str]:
    notes = [] if interval in (None, "wald") else ["One model, with its own Wald intervals."]
    return notes + single_notes(results)


def _by_outcome(column: Column, tables: Mapping[str | None, pd.DataFrame]) -> list[Column]:
    if None not in tables:
        method = f", {column.method_title}" if column.method_title else ""
        note = f"Effects on each outcome's probability ({column.roles.model_title}{method})."
        column = replace(column, notes=[note, *column.notes])
    return [
        replace(column, figures=table.loc.__getitem__, outcome=outcome, is_effect=True)
        for outcome, table in tables.items()
    ]


def _averaged_effects(effects: MarginalEffects, alpha: float, interval: str) -> list[Column]:
    tables, heading, cells, notes, absorbed = effects_record(effects, alpha, interval)
    facts = {
        name: cell.text if isinstance(cell, Name) else str(cell) for name, cell in cells.items()
    }
    first = next(iter(tables.values()))
    roles = Roles.of_labels(facts.get("Model", "Effects"), list(first.index), absorbed)
    nobs = next((value for name, value in facts.items() if name.startswith("No. ")), "")
    if (cov_type := facts.get("Covariance Type", "nonrobust")) != "nonrobust":
        notes.append(f"Covariance type: {cov_type}.")
    response, method = facts.get("Dep. Variable", ""), facts.get("Method", "average")
    column = Column(
        effects, roles, first.loc.__getitem__, "", response, nobs, notes, method, heading
    )
    return _by_outcome(column, tables)


def _foreign_effects(effects: DiscreteMargins, alpha: float, interval: str | None) -> list[Column]:
    tables, options = foreign_effect_tables(effects, alpha), effects.margeff_options
    fit = _single(effects.results, alpha, None)
    column = replace(
        fit,
        results=effects,
        roles=Roles.of_labels(fit.roles.model_title, list(next(iter(tables.values())).index)),
        notes=[f"Effects at: {options['at']}.", *_single_notes(effects.results, interval)],
        quantity=str(effects.summary_frame().columns[0]),
    )
    return _by_outcome(column, tables)


def _response(results: Any) -> str:
    names = getattr(getattr(results, "model", None), "endog_names", "")
    return ", ".join(map(str, names)) if isinstance(names, list) else str(names)


def _sample_size(results: Any) -> str:
    """A GLM's own `nobs` ignores frequency weights, which ours counts. PHReg has none."""
    model = getattr(results, "model", None)
    count = getattr(model, "wnobs", getattr(results, "nobs", None))
    if count is None and hasattr(model, "endog"):
        count = len(results.model.endog)
    return "" if count is None else f"{round(count):,}"
