"""The tables that several summaries share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from .._core.typing import Array
from .cells import Block, Cell, Interval, Name, Number, pvalue_cell
from .reader import Note

YES, NO = "yes", "no"
#: The columns of a table that `stacked_rows` reads.
FIGURES = ["coef", "se", "pvalue", "lower", "upper"]
_INTERVALS = {
    "fab": (
        "the FAB interval around the widest model's estimate, which holds its level only if "
        "that model's covariance is accurate"
    ),
    "valid": "those of valid inference",
    "mata": "model-averaged tail areas (MATA)",
    "hjort-claeskens": "Hjort and Claeskens' bias-corrected interval",
}


def row_name(label: object) -> str:
    return " | ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def facts_block(facts: Sequence[tuple[str, Cell]]) -> Block:
    """Names and values in two columns, as at the top of statsmodels' summaries."""
    named = [(f"{name}:", value) for name, value in facts]
    half = (len(named) + 1) // 2
    pairs = zip_longest(named[:half], named[half:], fillvalue=("", ""))
    return Block([[*left, *right] for left, right in pairs], align="lrlr")


def coefficient_block(
    table: pd.DataFrame, alpha: float, statistic: str | None = "z", importance: Array | None = None
) -> Block:
    """`table` has columns for the estimate, its error, the statistic, its p-value and limits.

    `statistic` is its letter, or None if the p-values do not come from one.
    """
    header: list[Cell] = ["", str(table.columns[0]), "std err"]
    header += [statistic, f"P>|{statistic}|"] if statistic else ["", "p-value"]
    header += [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    rows: list[list[Cell]] = [
        [
            Name(row_name(name)),
            Number(estimate, pvalue=pvalue, se=error),
            Number(error),
            Number(ratio, 3, fixed=True),
            pvalue_cell(pvalue),
            Number(low, se=error),
            Number(high, se=error),
        ]
        for name, (estimate, error, ratio, pvalue, low, high) in zip(
            table.index, table.iloc[:, :6].to_numpy()
        )
    ]
    if importance is not None:
        header.append("Importance")
        rows = [[*row, Number(share, 3, fixed=True)] for row, share in zip(rows, importance)]
    return Block(rows, header)


def with_yes_rows(block: Block, terms: Mapping[str, float]) -> Block:
    """The block, and beneath it a row for each term that is in the model but not shown.

    An optional term comes with its importance, for the last column; any other with NaN.
    """
    rows: list[list[Cell]] = []
    for name, importance in terms.items():
        row: list[Cell] = [Name(name), NO if importance == 0 else YES]
        row += [""] * (len(block.header) - len(row))
        if not np.isnan(importance):
            row[-1] = Number(importance, 3, fixed=True)
        rows.append(row)
    rules = [len(block.rows)] if rows and block.rows else []
    return replace(block, rows=[*block.rows, *rows], rules=rules)


def stacked_rows(name: str, figures: Array, errors: bool, limits: bool) -> list[list[Cell]]:
    """Estimates side by side, above their `errors`, their `limits`, or both.

    `figures` has a row for each column: estimate, standard error, p-value, lower and upper limit.
    """
    rows: list[list[Cell]] = [
        [Name(name), *(Number(estimate, pvalue=p, se=se) for estimate, se, p, _, _ in figures)]
    ]
    if errors:
        rows.append(["", *(Number(se, bracketed=True) for se in figures[:, 1])])
    if limits:
        rows.append(["", *(_limits(se, lower, upper) for _, se, _, lower, upper in figures)])
    return rows


def _limits(se: float, lower: float, upper: float) -> Cell:
    return "" if np.isnan(lower) else Interval(Number(lower, se=se), Number(upper, se=se))


def interval_notes(interval: str) -> list[Note]:
    """What a table says if its limits are not Wald's."""
    if interval == "wald":
        return []
    kind = _INTERVALS[interval]
    return [Note(f"Intervals, p-values and stars: {kind}.", f"Intervals and tests: {kind}.")]


def models_block(
    name_of: Callable[[int], str],
    figures: Mapping[str, Array],
    criterion: str | None,
    weights: Array,
    top: int,
) -> Block:
    """The heaviest models. `figures` has their ``k``, ``llf`` and the criterion."""
    values = figures[criterion] if criterion else np.full(len(weights), np.nan)
    order, columns = np.lexsort([values, -np.abs(weights)])[:top], {}
    if criterion and not np.isnan(values).all():
        heading = criterion.upper().replace("CC", "Cc")
        columns = {"Log-lik.": figures["llf"], heading: values, "Delta": values - np.nanmin(values)}
    rows: list[list[Cell]] = [
        [
            Name(name_of(row)),
            str(figures["k"][row]),
            *(Number(column[row], 2, fixed=True) for column in columns.values()),
            Number(weights[row], 3, fixed=True),
        ]
        for row in order
    ]
    first = "Models" if top >= len(values) else "Top models"
    return Block(rows, [first, "k", *columns, "Weight"]) if rows else Block([])


def focus_row_labels(labels: pd.Index, coefficients: list[str]) -> list[Any]:
    """The focus's labels beside the coefficients', from which they must differ."""
    return [
        f"focus: {label}" if label in coefficients else label for label in labels.to_flat_index()
    ]
