"""What tables say of their valid intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import Alert, DataWarning, listing, warn
from .._core.typing import Array
from .._tables.blocks import interval_notes, row_name
from .._tables.cells import Style
from .._tables.reader import Note

WALD_IS_OPTIMISTIC = "Wald tests and intervals after averaging or selection can be too optimistic."
VALID_HEADING = "Intervals by valid inference, from the model with all terms"

#: So few rows are named themselves, even if the others are fewer.
_FEW_ROWS = 5
_MOST_NAMED = 12


def _rows(table: pd.DataFrame, where: pd.Series, style: Style) -> str:
    """Some of a table's rows by name or, where that is shorter, the others."""
    prefix = ""
    if where.sum() > _FEW_ROWS and 0 < (~where).sum() < where.sum():
        prefix, where = "all but ", ~where
    names = [style.name(row_name(label)) for label in table.index[where]]
    return prefix + listing(names, _MOST_NAMED)


def _grounds(table: pd.DataFrame, style: Style) -> str:
    """The commonest basis, and in brackets any other with its rows."""
    usual, *others = (
        table["basis"].value_counts(sort=False).sort_values(ascending=False, kind="stable").index
    )
    exceptions = [f"for {_rows(table, table['basis'] == one, style)}, the {one}" for one in others]
    return f"the {usual}" + (f" ({'; '.join(exceptions)})" if others else "")


def cautions_of(table: pd.DataFrame, style: Style) -> list[str]:
    """Each caution once, with the rows that it concerns unless those are all."""
    notes = []
    for text in filter(None, table["caution"].unique()):
        where = table["caution"] == text
        rows = "" if where.sum() == len(table) > 1 else f" for {_rows(table, where, style)}"
        notes.append(f"Caution{rows}: {text}")
    return notes


def verdict(table: pd.DataFrame, style: Style) -> list[str]:
    """A summary's one verdict on a table with the columns ``basis`` and ``caution``."""
    first = f"Valid inference rests on the widest model and {_grounds(table, style)}."
    if cautions := cautions_of(table, style):
        return [first, *cautions]
    return [f"{first} It holds its level whichever optional terms matter. Report these."]


def notes_on_limits(table: pd.DataFrame, interval: str, style: Style) -> Sequence[str | Note]:
    """What a table says of the limits, p-values and stars that `with_interval` gave it."""
    if "basis" not in table:
        return interval_notes(interval)
    grounds = _grounds(table, style)
    first = Note(
        f"Intervals, p-values and stars: valid inference, by the widest model and {grounds}.",
        f"{VALID_HEADING}: {grounds}.",
    )
    return [first, *cautions_of(table, style)]


def warn_of_missing(labels: Sequence[Any], lower: Array, caution: Array) -> None:
    """Say why some quantities have no interval, where the caller shows no cautions."""
    if (rows := np.flatnonzero(np.isnan(lower) & (caution != ""))).size:
        names = listing(labels[j] for j in rows.tolist())
        text = f"There is no valid interval for {names}. {caution[rows[0]]}"
        warn([Alert(DataWarning, text)])
