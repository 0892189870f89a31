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

VALID_HEADING = "Intervals by valid inference, from the model with all terms"


def _grounds(table: pd.DataFrame) -> str:
    return ", or ".join(f"the {basis}" for basis in table["basis"].unique())


def _cautions(table: pd.DataFrame, style: Style) -> list[str]:
    """Each caution once, with the rows that it concerns unless those are all."""
    notes = []
    for text in filter(None, table["caution"].unique()):
        labels = table.index[table["caution"] == text]
        names = listing([style.name(row_name(label)) for label in labels], 5)
        notes.append(f"Caution{'' if len(labels) == len(table) > 1 else f' for {names}'}: {text}")
    return notes


def verdict(table: pd.DataFrame, style: Style) -> list[str]:
    """A summary's one verdict on a table with the columns ``basis`` and ``caution``."""
    first = f"Valid inference rests on the widest model and {_grounds(table)}."
    if cautions := _cautions(table, style):
        return [first, *cautions]
    return [f"{first} It holds its level whichever optional terms matter. Report these."]


def notes_on_limits(table: pd.DataFrame, interval: str, style: Style) -> Sequence[str | Note]:
    """What a table says of the limits, p-values and stars that `with_interval` gave it."""
    if "basis" not in table:
        return interval_notes(interval)
    grounds = _grounds(table)
    first = Note(
        f"Intervals, p-values and stars: valid inference, by the widest model and {grounds}.",
        f"{VALID_HEADING}: {grounds}.",
    )
    return [first, *_cautions(table, style)]


def warn_of_missing(labels: Sequence[Any], lower: Array, caution: Array) -> None:
    """Say why some quantities have no interval, where the caller shows no cautions."""
    if (rows := np.flatnonzero(np.isnan(lower) & (caution != ""))).size:
        names = listing(labels[j] for j in rows.tolist())
        text = f"There is no valid interval for {names}. {caution[rows[0]]}"
        warn([Alert(DataWarning, text)])
