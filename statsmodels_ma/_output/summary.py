"""The summary of an average."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._averaging.shown import ShownCandidates
from .._core.errors import listing
from .._core.typing import Array
from .._inference.record import AverageRecord
from .._inference.verdict import verdict
from .._tables.blocks import coefficient_block, facts_block, interval_notes, row_name, with_yes_rows
from .._tables.cells import Block, Cell, Name, Number, Style, pvalue_cell
from .._tables.document import Report
from .._tables.hiding import Hidden
from .._tables.reader import Note

_MOST_NAMED = 3


@dataclass(frozen=True)
class SummaryOptions:
    """What the user asked of a summary."""

    alpha: float
    interval: str
    top: int
    title: str
    style: Style
    hidden: Hidden
    eform: bool


def summary(
    record: AverageRecord,
    coefficients: pd.DataFrame,
    focus: pd.DataFrame | None,
    valid: pd.DataFrame | str | None,
    options: SummaryOptions,
) -> Report:
    """The tables hold only the coefficients that are shown, and are not yet exponentiated.

    `valid` is the table of valid inference, or the reason why there is none.
    """
    alpha, style, shown = options.alpha, options.style, options.hidden.shown
    letter = record.distribution.letter if options.interval == "wald" else None
    tables = [coefficients] if focus is None else [coefficients, focus]
    blocks = [facts_block(record.facts), _coefficients(record, coefficients, letter, options)]
    blocks += [coefficient_block(table, alpha, letter) for table in tables[1:]]
    notes: list[str | Note] = [*record.notes[:1], *interval_notes(options.interval)]
    if options.eform:
        notes += record.roles.ratio_notes(shown, style)
        notes += [] if focus is None else ["The focus is not exponentiated."]
    if isinstance(valid, str):
        notes.append(valid)
    elif valid is not None and len(valid):
        blocks.append(_valid_block(record, valid, options))
        wald = np.concatenate([table["pvalue"] for table in tables]) if letter else None
        notes += verdict(valid, style) + _only_wald(valid, wald, alpha, style)
    elif "basis" in coefficients:
        notes += verdict(pd.concat(tables), style)
    blocks.append(_top_models(record, options.top))
    ranges = record.importance_range(options.hidden)
    in_column = record.importance_of(options.hidden)
    notes += [
        *record.notes[1:],
        *_legend(record, blocks[-1]),
        *unweighted_notes(record, shown, style),
        *hidden_notes([{n: r for n, r in ranges.items() if np.isnan(in_column[n])}], style),
        *record.sample_notes,
        *record.warnings,
    ]
    return Report(options.title, blocks, notes, style, record.roles.spanned)


def summary_of_models(record: AverageRecord, title: str, top: int, style: Style) -> Report:
    """Of an average without coefficients."""
    blocks = [facts_block(record.facts), _top_models(record, top)]
    return Report(title, blocks, [*record.notes, *record.warnings], style)


def _coefficients(
    record: AverageRecord, table: pd.DataFrame, letter: str | None, options: SummaryOptions
) -> Block:
    roles, shown, importance = record.roles, options.hidden.shown, record.parameter_importance
    table = record.without_unweighted(table, shown)
    if options.eform:
        table = roles.as_ratios(table, shown).rename(columns={"coef": roles.ratio_name})
    block = coefficient_block(
        table, options.alpha, letter, None if importance is None else importance[shown]
    )
    return with_yes_rows(block, record.importance_of(options.hidden))


def unweighted_notes(record: AverageRecord, shown: Array, style: Style) -> list[str]:
    names = [style.name(record.labels[j]) for j in np.flatnonzero(record.unweighted & shown)]
    if not names:
        return []
    return [
        f"No candidate with weight holds {listing(names)}, so the average has no estimate there."
    ]


def hidden_notes(ranges: Sequence[Mapping[str, tuple[float, float]]], style: Style) -> list[Note]:
    """One note on the importance of hidden optional terms, over all the results of a table."""
    shares: dict[str, list[float]] = {}
    for one in ranges:
        for name, ends in one.items():
            shares.setdefault(style.name(name), []).extend(ends)
    if len(shares) > _MOST_NAMED:
        shares = {f"{len(shares)} terms": [end for ends in shares.values() for end in ends]}
    spans = [
        f"{name}, " + " to ".join(dict.fromkeys(f"{end:z.3f}" for end in (min(ends), max(ends))))
        for name, ends in shares.items()
    ]
    text = f"Importance of the optional terms not shown: {'; '.join(spans)}."
    return [Note(text, text)] if spans else []


def _legend(record: AverageRecord, top_models: Block) -> list[str]:
    sentences = []
    if record.parameter_importance is not None:
        sentences.append("Importance is the summed weight of the candidates that hold a term.")
    if top_models.rows and record.term_groups and not record.models_block:
        sentences.append("The top models are ranked by weight; + marks the terms that each holds.")
    return [" ".join(sentences)] if sentences else []


def _valid_block(record: AverageRecord, valid: pd.DataFrame, options: SummaryOptions) -> Block:
    heading, alpha, valid = "widest model", options.alpha, valid.iloc[:, :5]
    if options.eform:
        valid = record.roles.as_ratios(valid, options.hidden.shown)
        heading = f"{record.roles.ratio_name}, widest model"
    rows: list[list[Cell]] = []
    for label, (_, widest, lower, upper, pvalue) in zip(valid.index, valid.to_numpy()):
        # The interval's width stands in for the standard error, unless eform has skewed it.
        spread = np.nan if options.eform else upper - lower
        figures = [Number(widest, pvalue=pvalue, se=spread), Number(lower), Number(upper)]
        rows.append([Name(row_name(label)), *figures, pvalue_cell(pvalue)])
    return Block(
        rows, ["Valid inference", heading, f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "p-value"]
    )


def _only_wald(valid: pd.DataFrame, wald: Array | None, alpha: float, style: Style) -> list[str]:
    if wald is None:
        return []
    valid = valid.iloc[: len(wald)]  # a focus without an average has no Wald test
    only = (wald < alpha) & (valid["pvalue"].to_numpy() >= alpha)
    if not only.any():
        return []
    names = [style.name(row_name(label)) for label in valid.index[only]]
    return [
        f"Only the Wald test calls {listing(names, 20)} significant at {alpha:g}; the valid "
        "test does not."
    ]


def _top_models(record: AverageRecord, count: int) -> Block:
    """A column for each of the heaviest candidates, as in Xie's Table 4."""
    if record.models_block:
        return record.models_block(count)
    shown = record.candidates
    if shown is None or not count:
        return Block([])
    if not record.term_groups:
        return _named_models(shown, count)
    heavy = shown.heaviest(count)
    rows: list[list[Cell]] = [
        [Name(name), *("+" if held else "-" for held in shown.held[heavy, switch])]
        for switch, group in enumerate(record.term_groups)
        for name in group
    ]
    rows.append(["Weight", *(Number(weight, 3, fixed=True) for weight in shown.weights[heavy])])
    headings = [
        _ordinal(rank) if shown.names is None else str(shown.names[row])
        for rank, row in enumerate(heavy, start=1)
    ]
    return Block(rows, ["Top models", *headings], "l" + "c" * len(heavy), rules=[len(rows) - 1])


def _named_models(shown: ShownCandidates, count: int) -> Block:
    if shown.names is None:
        return Block([])
    rows: list[list[Cell]] = [
        [Name(str(shown.names[row])), Number(shown.weights[row], 3, fixed=True)]
        for row in shown.heaviest(count)
    ]
    return Block(rows, ["Top models", "Weight"])


def _ordinal(rank: int) -> str:
    suffix = "th" if 11 <= rank % 100 <= 13 else {1: "st", 2: "nd", 3: "rd"}.get(rank % 10, "th")
    return f"{rank}{suffix}"
