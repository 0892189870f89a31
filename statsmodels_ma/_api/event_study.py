"""A term's coefficients along its factor of time."""

from typing import Any, NamedTuple

import pandas as pd

from .._core.errors import DataError, ModelAveragingError, listing
from .._data.periods import require_ordered_periods
from .._data.variables import value_names
from .._designs.design import Design
from .._tables.hiding import term_key
from .._tables.names import split_name
from .plots import position_of


class Periods(NamedTuple):
    """For each period, its coefficient's label or '', and whether it is fixed at zero. One that is
    neither has no treated rows. `treatment` is the rest of the labels."""

    factor: str
    treatment: str
    times: pd.Index
    labels: list[str]
    is_reference: list[bool]


def periods_of(design: Design, name: str) -> Periods:
    encoder = design.encoder
    known = {term_key(term.name()): term for term in encoder.term_slices if term.factors}
    if term_key(name) not in known:
        position_of(name, [term.name() for term in known.values()], "a term")
    term = known[term_key(name)]
    labels = [design.labels[j] for j in design.term_params[term]]
    if factors := [factor for factor in term.factors if factor in encoder.levels]:
        time = max(factors, key=lambda factor: len(encoder.levels[factor]))
        levels = list(encoder.levels[time])
        found = [_labels_at(time, level, labels) for level in levels]
        if max(map(len, found)) == 1 and sum(map(len, found)) == len(labels) < len(levels):
            pieces = split_name(labels[0], ":")[::2]
            treatment = ":".join(x for x in pieces if not x.startswith(f"{time.name()}["))
            own = ["".join(one) for one in found]
            references = _references(design, time, own, encoder.term_slices[term])
            return Periods(time.name(), treatment, _along_time(design, time), own, references)
    raise ModelAveragingError(
        f"{name!r} is not a term with one coefficient for each period but a reference. Write it "
        "as C(time, Treatment(-1)), or as treated:C(year, Treatment(2000)) with absorbed effects."
    )


def _labels_at(factor: Any, level: Any, labels: list[str]) -> list[str]:
    """patsy spells a level that is not text by its repr."""
    names = [
        f"{factor.name()}[{mark}{text}]" for mark in ("T.", "") for text in (level, repr(level))
    ]
    return [label for label in labels if any(name in label for name in names)]


def _references(design: Design, time: Any, labels: list[str], columns: slice) -> list[bool]:
    """Trends take a further reference each. Otherwise it must be the one that the user named."""
    levels, x = design.encoder.levels[time], design.rows.x[:, columns]
    empty = [name for name, column in zip(design.encoder.names[columns], x.T) if not column.any()]
    fixed = [not (label or _labels_at(time, level, empty)) for level, label in zip(levels, labels)]
    named = design.sample.reference_level(time)
    n_trends = len(design.effect_extras) - len(design.absorbed_effects)
    if not fixed[named] or sum(fixed) > 1 + n_trends:
        raise DataError(
            f"The reference period {listing([levels[named]])} cannot be compared with all the "
            "others, as when it has no treated rows. Name another in Treatment()."
        )
    return fixed


def _along_time(design: Design, time: Any) -> pd.Index:
    """Dates, or numbers even if they came as text, in which -1 sorts before -2."""
    periods = pd.Index(list(design.encoder.levels[time]))
    if isinstance(periods, pd.PeriodIndex):
        return periods.to_timestamp()
    if periods.inferred_type in ("date", "datetime64"):
        return pd.to_datetime(periods)
    if (times := pd.to_numeric(periods.astype(str), errors="coerce")).notna().all():
        return times
    frame = design.spec.frame
    sources = [frame[name].dtype for name in value_names(time) if name in frame]
    is_ordered = any(getattr(dtype, "ordered", False) for dtype in sources)
    require_ordered_periods(pd.Series(pd.Categorical(periods, periods, ordered=is_ordered)))
    return periods
