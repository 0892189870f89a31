"""Whether the labels of periods sort in time order."""

import re

import numpy as np
import pandas as pd

from .._core.errors import DataError, listing
from .columns import levels_of

#: A year, alone or with a quarter, month or week.
_YEAR_FIRST = re.compile(r"\D*(1[5-9]|2[01])\d\d(\D+\d\d?|0[1-9]|1[0-2]|[1-4])?\D*")


def require_ordered_periods(labels: pd.Series) -> None:
    """Text sorts in time order only if all of it has one pattern, with the year first or one
    number."""
    levels = levels_of(labels)[1]
    is_text = all(isinstance(level, str) for level in levels)
    if not is_text or getattr(labels.dtype, "ordered", False) or levels != sorted(levels):
        return
    patterns = {re.sub(r"\d", "0", level) for level in levels}
    if len(patterns) > 1 or not _sort_in_time(levels):
        raise DataError(
            f"The periods are text, such as {listing(levels[:3])}, and the alphabet need not put "
            f"them in time order. Convert them with pd.to_datetime(..., format=...) or "
            f"pd.to_numeric, or make them an ordered Categorical."
        )


def _sort_in_time(levels: list[str]) -> bool:
    """Whether sorted labels of one pattern start with the year, or count periods without a leap."""
    numbers = [re.findall(r"\d+", level) for level in levels]
    if all(map(_YEAR_FIRST.fullmatch, levels)):
        return True
    if len(numbers[0]) == 1 and len(numbers[0][0]) <= 4:
        return np.diff([int(number) for (number,) in numbers]).max(initial=0) <= 10
    return (
        bool(numbers[0])
        and len(numbers[0][0]) in (4, 8)
        and pd.to_datetime(levels, format="ISO8601", errors="coerce").notna().all()
    )
