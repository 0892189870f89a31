"""Several results in one table."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._averaging.shown import WEIGHT_TOLERANCE
from .._core.errors import (
    ModelAveragingError,
    listing,
    one_of,
    proportion,
    suggestion,
    whole_number,
)
from .._core.typing import Array
from .._inference.limits import INTERVALS
from .._inference.record import AverageRecord, table_of
from .._inference.verdict import WALD_IS_OPTIMISTIC, cautions_of, notes_on_limits
from .._tables.blocks import FIGURES, NO, YES, stacked_rows
from .._tables.cells import Block, Cell, Name, Number, Style
from .._tables.document import Report
from .._tables.hiding import Hidden, Hide, TermKey, hidden_rows, term_key
from .._tables.reader import Note
from .column_notes import column_notes
from .columns import COEFFICIENT, Column, columns_of
from .summary import hidden_notes, unweighted_notes

Row = list[Cell]
#: A candidate is known by its name or else its optional terms, so that screened averages line up.
Candidate = str | frozenset[str]
_CANDIDATES_BY_DEFAULT = 3
_ALPHA = 0.05


class _Printed(NamedTuple):
    """A column with its rows as they are printed. `unshown` has the importance of each hidden or
    absorbed term, which is NaN unless it is optional."""

    column: Column
    table: pd.DataFrame
    unshown: dict[str, float]
    hidden: Hidden


def summary_col(
    results: Any,
    *,
    model_names: Sequence[str] | None = None,
    stars: bool = False,
    digits: int | None = None,
    rename: Mapping[str, str] | None = None,
    regressor_order: Sequence[str] = (),
    drop_omitted: bool = False,
    importance: bool = False,
    weights: bool | int = False,
    info_dict: Mapping[str, Callable[[Any], Any]] | None = None,
    title: str | None = None,
    interval: str | None = None,
    alpha: float = 0.05,
    hide: Hide = None,
    eform: bool = False,
) -> Report:
    """Results side by side, with standard errors beneath the estimates.

    The layout is that of Table 4 in Wan, Zhang and Wang (2013). A focus that is a function or a
    few new rows follows the coefficients.

    Parameters
    ----------
    results : list or dict
        Averages, fits of the package's likelihood classes, statsmodels results, and the marginal
        effects of either package, in any mix. A dict's keys name the columns. Effects on
        categories get a column for each.
    model_names : list of str, optional
        By default an average's ``method``, and the model's class for other results. Averages of
        different families are headed by family and method.
    stars : bool
        Whether to mark p < 0.1, 0.05 and 0.01.
    digits : int, optional
        Decimals for every figure. By default a small effect is written as a power of ten.
    rename : dict, optional
        Names to print in place of terms, coefficients and responses. Coefficients of different
        results that get the same name share a row, as with ``{"const": "Intercept"}``.
    regressor_order : list of str
        The coefficients to put first.
    drop_omitted : bool
        Whether to show only those in `regressor_order`.
    importance : bool
        Whether to add each optional term's summed weight.
    weights : bool or int
        Whether to add the weights of each average's three heaviest candidates, or of how many.
    info_dict : dict, optional
        Further rows: a label, and a function that takes the results. A cell stays empty where
        the function returns None or raises AttributeError.
    title : str, optional
    interval : {"wald", "valid", "fab", "mata", "hjort-claeskens"}, optional
        Show this interval in place of the standard error; its p-values decide the stars. A single
        model shows its own Wald interval.
    alpha : float
        One minus the confidence level of the `interval`.
    hide : list of str or dict, optional
        Terms or coefficients that get one row of "yes" and "no" in place of their estimates.
        ``{"Controls": [...]}`` gives the group one row, with "some" for a result that lacks part.
    eform : bool
        Whether to show slopes as odds, rate or hazard ratios, as in an average's ``summary``.
        Marginal effects stay as they are.

    Returns
    -------
    Report
        With ``as_text``, ``as_latex``, ``as_html`` and ``as_csv``.

    Notes
    -----
    statsmodels' ``OrderedModel`` keeps the logarithms of the steps between cut points. They are
    shown as cut points, with delta-method standard errors, so that a row has one meaning.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import statsmodels_ma as sma
    >>> data = sm.datasets.statecrime.load_pandas().data
    >>> model = sma.ols("murder ~ poverty + opt(single + urban)", data)
    >>> table = sma.summary_col([model.fit("aic"), model.fit("mapc")], importance=True)
    """
    style = Style(digits, stars, {} if rename is None else rename)
    interval = None if interval is None else one_of("interval", interval, INTERVALS)
    if proportion("alpha", alpha) != _ALPHA and interval is None:
        raise ModelAveragingError(
            'alpha sets the level of intervals, and there are none. Add interval="valid" or "wald".'
        )
    columns = columns_of(results, model_names, alpha, interval)
    style = replace(style, readable=_shared_words(columns))
    order = [regressor_order] if isinstance(regressor_order, str) else list(regressor_order)
    printed = _printed(columns, hide, eform, interval, style, order if drop_omitted else None)
    columns = [one.column for one in printed]
    count = _CANDIDATES_BY_DEFAULT * weights if isinstance(weights, bool) else weights
    header, quantities = _headings(columns, style)
    sections = [
        quantities,
        _coefficient_rows(printed, style, order, drop_omitted, interval is not None),
        _yes_rows(printed),
        _importance_rows(columns) if importance else [],
        _weight_rows(columns, whole_number("weights", count, 0)),
        _fact_rows(columns, info_dict or {}),
    ]
    rules = np.cumsum([len(section) for section in sections if section])[:-1].tolist()
    block = Block([row for section in sections for row in section], header, rules=rules)
    beneath = "Standard errors" if interval is None else f"{100 * (1 - alpha):g}% intervals"
    first = f"{beneath} are beneath the estimates."
    ranges = [c.record.importance_range(p.hidden) for c, p in zip(columns, printed) if c.record]
    notes: list[str | Note] = [
        first,
        *column_notes(columns),
        *hidden_notes(() if importance else ranges, style),
    ]
    spanned = [label for column in columns for label in column.roles.spanned]
    return Report(title or "", [block], notes, style, spanned)


def _shared_words(columns: Sequence[Column]) -> dict[str, str]:
    """Where results read one label differently, it loses the bracket that names its group."""
    words: dict[str, str] = {}
    for column in columns:
        for label, text in column.roles.readable.items():
            words[label] = text if words.get(label, text) == text else text.partition(" (")[0]
    return words


def _printed(
    columns: Sequence[Column],
    hide: Any,
    eform: bool,
    interval: str | None,
    style: Style,
    only: Sequence[str] | None,
) -> list[_Printed]:
    roles = [column.roles for column in columns]
    if eform and all(column.is_effect for column in columns):
        raise ModelAveragingError("eform has no meaning for marginal effects. Leave it out.")
    hidden = hidden_rows(hide, roles, style)
    if only is not None:  # an interval that is not printed is not computed
        wanted = [*only, *map(style.name, only)]
        kept = [np.isin([style.name(label) for label in one.labels], wanted) for one in roles]
        hidden = [rows._replace(shown=rows.shown & keep) for rows, keep in zip(hidden, kept)]
    return [
        _printed_column(column, rows, False if column.is_effect else eform, interval, style)
        for column, rows in zip(columns, hidden)
    ]


def _printed_column(
    column: Column, hidden: Hidden, eform: bool, interval: str | None, style: Style
) -> _Printed:
    roles, record, notes = column.roles, column.record, list(column.notes)
    roles.check_eform(eform)
    table, unshown = column.figures(hidden.shown), dict.fromkeys(hidden.groups, np.nan)
    if column.method_title:
        notes[:0] = notes_on_limits(table, interval or "wald", style)
    table = table.drop(columns=["basis", "caution"], errors="ignore")
    if eform:
        table = roles.as_ratios(table, hidden.shown)
        column = replace(column, quantity=str(roles.ratio_name))
        meaning, *exceptions = roles.ratio_notes(hidden.shown, style)
        notes += [Note(meaning, "" if interval else meaning), *exceptions]
    if record:
        unshown = record.importance_of(hidden)
        notes += unweighted_notes(record, hidden.shown, style)
        if interval in (None, "wald") and record.term_groups:
            notes += _on_wald(column.results, record, hidden.shown, style)
        if len(table) > hidden.shown.sum() and eform:
            notes.append("The focus is not exponentiated.")
    if roles.absorbed_effects:
        names = ", ".join(map(style.name, roles.absorbed_effects))
        notes.append(Note(f"Absorbed effects: {names}.", f"Fixed effects: {names}."))
    return _Printed(replace(column, notes=notes), table, unshown, hidden)


def _on_wald(results: Any, record: AverageRecord, shown: Array, style: Style) -> list[str]:
    """With dependent rows, whatever is too thin for a valid interval is so for Wald's errors."""
    notes = [WALD_IS_OPTIMISTIC]
    if record.has_dependent_rows and shown.any():
        with suppress(ModelAveragingError):  # the widest model may have no fit
            notes += cautions_of(table_of(results, _ALPHA, "valid", shown), style)
    return notes


def _headings(columns: Sequence[Column], style: Style) -> tuple[Row, list[Row]]:
    """The header, and a row that says what each column reports if they differ in that."""
    alone = len({id(column.results) for column in columns}) == 1
    names = []
    for column in columns:
        if column.outcome is None:
            names.append(column.name)
        else:
            outcome = style.name(column.outcome)
            names.append(outcome if alone and not column.is_named else f"{column.name}: {outcome}")
    quantities = [column.quantity for column in columns]
    if len(set(quantities)) > 1:
        return ["", *names], [["Estimate", *quantities]]
    return ["" if quantities[0] == COEFFICIENT else quantities[0], *names], []


def _coefficient_rows(
    columns: Sequence[_Printed],
    style: Style,
    order: Sequence[str],
    drop_omitted: bool,
    limits: bool,
) -> list[Row]:
    tables = [column.table.rename(index=style.name) for column in columns]
    originals: dict[str, str] = {}
    for column, table in zip(columns, tables):
        if table.index.has_duplicates:
            raise ModelAveragingError(
                f"Two coefficients of {column.column.name!r} would both be named "
                f"{listing(table.index[table.index.duplicated()])}. Give each its own name."
            )
        for shown, original in zip(table.index, column.table.index):
            originals.setdefault(shown, original)
    first = []
    for name in order:
        first.append(style.name(name) if style.name(name) in originals else name)
        if first[-1] not in originals:
            raise ModelAveragingError(
                f"regressor_order holds {name!r}, which is no coefficient of these results."
                + suggestion(name, [x for one in columns for x in one.column.roles.labels])
            )
    if drop_omitted and not first:
        raise ModelAveragingError("drop_omitted needs regressor_order: the coefficients to keep.")
    shown_names = list(dict.fromkeys(first if drop_omitted else [*first, *originals]))
    figures = np.stack(
        [table.reindex(shown_names, columns=FIGURES).to_numpy() for table in tables], axis=1
    )
    return [
        row
        for name, by_column in zip(shown_names, figures)
        for row in stacked_rows(originals[name], by_column, errors=not limits, limits=limits)
    ]


def _yes_rows(printed: Sequence[_Printed]) -> list[Row]:
    """Spellings of one term share a row, as ``C(firm)`` does with an absorbed ``firm``."""
    spellings: dict[TermKey, list[str]] = {}
    for one in printed:
        for term in one.unshown:
            spellings.setdefault(term_key(term), []).append(term)
    return [
        [Name(terms[0]), *(_answer(one, terms) for one in printed)] for terms in spellings.values()
    ]


def _answer(printed: _Printed, spellings: Sequence[str]) -> str:
    """A term's yes/no cell; blank if marginal effects omit it, as it may be in the model."""
    shares = [printed.unshown[term] for term in spellings if term in printed.unshown]
    if printed.hidden.partial & {*spellings}:
        return "some"
    if shares:
        return YES if any(share != 0 for share in shares) else NO
    if set(spellings) & {*printed.column.roles.terms, *printed.column.roles.labels}:
        return YES
    return "" if printed.column.is_effect else NO


def _section(heading: str, shares: Sequence[tuple[Cell, Sequence[float]]]) -> list[Row]:
    """Nothing, if no result is an average with an optional term."""
    rows: list[Row] = [
        [name, *(Number(x, 3, fixed=True) for x in values)] for name, values in shares
    ]
    return [[heading, *[""] * (len(rows[0]) - 1)], *rows] if rows else []


def _importance_rows(columns: Sequence[Column]) -> list[Row]:
    by_column: list[dict[str, float]] = [
        column.record.term_importance.to_dict() if column.record else {} for column in columns
    ]
    terms = dict.fromkeys(term for importance in by_column for term in importance)
    shares = [
        (Name(term), [importance.get(term, np.nan) for importance in by_column]) for term in terms
    ]
    return _section("Importance", shares)


def _weight_rows(columns: Sequence[Column], count: int) -> list[Row]:
    records = [column.record for column in columns]
    candidates: dict[Candidate, str] = {}
    for record in filter(None, records):
        if (shown := record.candidates) is None:
            continue
        for row in shown.heaviest(count):
            if shown.names is not None:
                candidates.setdefault(str(shown.names[row]), str(shown.names[row]))
            elif record.term_groups:
                terms = record.terms_of(shown.held[row])
                candidates.setdefault(frozenset(terms), " + ".join(terms) or "no optional term")
    table = np.array([[_weight(record, terms) for record in records] for terms in candidates])
    shares: list[tuple[Cell, Sequence[float]]] = [
        (Name(name), list(row)) for name, row in zip(candidates.values(), table)
    ]
    if shares:
        rest = np.where(np.isnan(table).all(axis=0), np.nan, 1 - np.nansum(table, axis=0))
        if np.nanmax(np.abs(rest)) > WEIGHT_TOLERANCE:
            shares.append(("all others", list(rest)))
    return _section("Weights", shares)


def _weight(record: AverageRecord | None, candidate: Candidate) -> float:
    """NaN where the average has no such candidate, or has not kept its weight."""
    if record is None or (shown := record.candidates) is None:
        return np.nan
    if shown.names is not None:
        matches = np.array([str(name) == candidate for name in shown.names], dtype=bool)
        return float(shown.weights[matches].sum()) if matches.any() else np.nan
    if isinstance(candidate, str) or not record.term_groups:
        return np.nan
    held = np.array([candidate.issuperset(group) for group in record.term_groups], dtype=bool)
    matches = (shown.held == held).all(axis=1)
    if candidate != set(record.terms_of(held)) or not (matches.any() or shown.hold_all_weight):
        return np.nan
    return float(shown.weights[matches].sum())


def _fact_rows(columns: Sequence[Column], asked: Mapping[str, Callable[[Any], Any]]) -> list[Row]:
    facts: dict[str, list[Cell]] = {}
    if len({column.response for column in columns} - {""}) > 1:
        facts["Dep. Variable"] = [Name(column.response) for column in columns]
    facts["N"] = [column.nobs for column in columns]
    pools = [column.record.candidates if column.record else None for column in columns]
    if any(pools):
        facts["Candidates"] = [f"{pool.count:,}" if pool else "" for pool in pools]
    for label, function in asked.items():
        if not callable(function):
            raise ModelAveragingError(
                f"info_dict[{label!r}] must be a function of the results; got {function!r}."
            )
        facts[str(label)] = [_fact(function, column.results) for column in columns]
    return [[label, *cells] for label, cells in facts.items()]


def _fact(function: Callable[[Any], Any], results: Any) -> Cell:
    try:
        value = function(results)
    except AttributeError:
        return ""
    if isinstance(value, bool) or not isinstance(value, Real):
        return "" if value is None else str(value)
    return f"{int(value):,}" if isinstance(value, Integral) else Number(float(value), 3)
