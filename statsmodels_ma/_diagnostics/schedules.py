"""Splits that are fixed in advance: forecasts in time order, or a scikit-learn splitter's."""

import inspect
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._api.study import Study
from .._core.errors import (
    Alert,
    DataError,
    EstimationError,
    FormulaError,
    ModelAveragingError,
    ResamplingWarning,
    one_of,
    silenced,
    warn,
    whole_number,
)
from .._core.typing import Array
from .._data.columns import aligned
from .._designs.design import Design
from .._designs.family import design_of
from .._fitting.kernel import Kernel

#: At most this many periods with missing values are checked for look-ahead.
_PROBED_GAPS = 50


class Schedule(NamedTuple):
    """`splits` hold the periods to fit and to predict; `periods` has each unit's.

    Standard errors take the `clusters` of units as independent.
    """

    periods: Array
    clusters: Array
    splits: Sequence[tuple[Any, Any]]
    note: str
    #: How far ahead the forecasts are; None unless they are in time order.
    horizon: int | None = None

    def masks(self, split: int) -> tuple[Array, Array]:
        marked = np.zeros((2, self.periods.max() + 1), dtype=bool)
        marked[0, self.splits[split][0]] = marked[1, self.splits[split][1]] = True
        return marked[0, self.periods], marked[1, self.periods]

    @property
    def overlapping(self) -> bool:
        tested = np.concatenate([np.ravel(test) for _, test in self.splits])
        return len(np.unique(tested)) < len(tested)


def schedule_of(
    design: Design, cv: Any, groups: Array | None, clusters: Array | None, window: Any, horizon: Any
) -> Schedule:
    """`groups` are those of `compare`, and `clusters` those of the covariance."""
    if isinstance(cv, str):
        return _in_time(design, one_of("cv", cv, ("expanding", "rolling")), groups, window, horizon)
    if not hasattr(cv, "split"):
        raise ModelAveragingError(
            'cv must be "expanding", "rolling", or an object with scikit-learn\'s split(); got '
            f"{cv!r}. For K folds, use folds=."
        )
    if window is not None or horizon is not None:
        raise ModelAveragingError(
            'window= and horizon= are for cv="expanding" and "rolling". Leave them out.'
        )
    kernel, name = design.kernel, type(cv).__name__
    # A splitter would warn that it ignores groups which the user never passed.
    with silenced() if groups is None and clusters is not None else nullcontext():
        splits = _splits_by(cv, design, clusters if groups is None else groups)
    over = f" over {kernel.group_name}" if kernel.units_are_groups else ""
    units, note = np.arange(kernel.n_units), f"{len(splits):,} splits by {name}{over}."
    if all(train.max() < test.min() for train, test in splits):
        ahead = min(int(test.min() - train.max()) for train, test in splits)
        _require_rows_in_time(design, distinct=False)
        _refuse_future_terms(design, units, min(test.min() for _, test in splits), ahead)
        return Schedule(units, units if groups is None else groups, splits, note, ahead)
    if clusters is not None and any(np.isin(clusters[a], clusters[b]).any() for a, b in splits):
        text = (
            f"{name} puts rows of one cluster on both sides of a split, which favours large "
            "models. Use folds=, or a splitter that keeps groups whole, such as GroupKFold."
        )
        warn([Alert(ResamplingWarning, text)])
        note += f" {text}"
    independent = next(codes for codes in (groups, clusters, units) if codes is not None)
    return Schedule(units, independent, splits, note)


def _splits_by(cv: Any, design: Design, groups: Array | None) -> list[tuple[Array, Array]]:
    kernel = design.kernel
    response = kernel.outcome
    if response is None and not kernel.units_are_groups:
        response = kernel.y
    given = {"groups": groups} if groups is not None and _takes_groups(cv) else {}
    failure = f"{type(cv).__name__} cannot split the sample's {kernel.n_units:,} units"
    try:
        splits = [
            (np.asarray(a), np.asarray(b))
            for a, b in cv.split(np.zeros((kernel.n_units, 1)), response, **given)
        ]
    except ValueError as error:
        raise ModelAveragingError(f"{failure}: {error}") from None
    if not splits or any(not (len(a) and len(b)) or np.intersect1d(a, b).size for a, b in splits):
        raise ModelAveragingError("Every split of cv needs rows to fit and other rows to predict.")
    if (last := max(part.max() for split in splits for part in split)) >= kernel.n_units:
        raise ModelAveragingError(
            f"{failure}: it names position {last:,}. Positions count the units in use, without "
            "any that were dropped for missing values or lags. Build the splitter for those."
        )
    return splits


def _takes_groups(cv: Any) -> bool:
    parameters = inspect.signature(cv.split).parameters.values()
    return any(one.name == "groups" or one.kind is one.VAR_KEYWORD for one in parameters)


def _in_time(
    design: Design, kind: str, groups: Array | None, window: Any, horizon: Any
) -> Schedule:
    if groups is not None:
        _require_lags_in_time(design, groups)
    elif design.kernel.units_are_groups:
        raise ModelAveragingError(
            f"This model is fitted to whole {design.kernel.group_name}, so cv={kind!r} cannot "
            "follow the rows. If they come one after another in time, give each one's period as "
            "groups=. Otherwise use folds=."
        )
    else:
        _require_rows_in_time(design, distinct=True)
    periods = np.arange(design.kernel.n_units) if groups is None else groups
    count = int(periods.max()) + 1
    window = count // 2 if window is None else whole_number("window", window)
    horizon = 1 if horizon is None else whole_number("horizon", horizon)
    if window + horizon > count:
        raise ModelAveragingError(
            f"A window of {window:,} and a horizon of {horizon:,} leave none of the {count:,} "
            "periods to forecast. Lower window."
        )
    _refuse_future_terms(design, periods, window + horizon - 1, horizon)
    splits = [
        (slice(0 if kind == "expanding" else stop - window, stop), stop + horizon - 1)
        for stop in range(window, count - horizon + 1)
    ]
    size = f"at least {window:,}" if kind == "expanding" else f"{window:,}"
    note = (
        f"{len(splits):,} forecasts {horizon:,} ahead, from {kind} windows of {size} periods. "
        'Standard errors take the forecast errors as independent; test("dm") does not.'
    )
    return Schedule(periods, periods, splits, note, horizon)


def _require_rows_in_time(design: Design, distinct: bool) -> None:
    labels = design.rows.labels
    levels = (labels.get_level_values(level) for level in range(labels.nlevels))
    dates = next(
        (one for one in levels if isinstance(one, pd.DatetimeIndex | pd.PeriodIndex)), None
    )
    if dates is None:
        return
    if distinct and dates.nunique() < design.kernel.n_units:
        source = "data.index" if labels.nlevels == 1 else repr(dates.name)
        raise DataError(
            "Several rows have the same date, so a fit would see part of the period that it "
            f"forecasts. Give the periods as groups={source}."
        )
    if not dates.is_monotonic_increasing:
        level = "" if labels.nlevels == 1 else f"level={dates.name!r}"
        raise DataError(
            "The rows are not in the order of their dates. Sort them with "
            f"data.sort_index({level})."
        )


def _require_lags_in_time(design: Design, periods: Array) -> None:
    """A lag reads the rows above, which must then be the earlier ones."""
    steps = np.diff(periods)
    lags = [term for sample in design.samples for term in sample.terms_reading_other_rows]
    if lags and np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
        raise DataError(
            f"The rows do not run forwards in time, so {lags[0]} reads the future. Sort them by "
            "their periods."
        )


def _refuse_future_terms(design: Design, periods: Array, first: int, horizon: int) -> None:
    """Hide what follows a period: its regressors, and the responses that are fitted to forecast
    it, must stay as they are. `first` is the earliest period that is forecast."""
    period, last = periods[design.unit_of_row], periods.max()
    # A term that fills missing values, as bfill() does, looks ahead only at those.
    filled = np.unique(period[np.any([sample.filled_rows for sample in design.samples], axis=0)])
    probed = {last // 2, first, (first + last) // 2, *filled[filled >= first][:_PROBED_GAPS]}
    for now in sorted(probed):
        later = period > now
        if terms := [t for sample in design.samples for t in sample.terms_reading(later, ~later)]:
            raise FormulaError(
                f"The term {terms[0]} reads later rows, so a forecast would see the future. Use a "
                "lag or center(), which each window learns anew."
            )
        if terms := design.sample.terms_reading(later, period <= now - horizon, response=True):
            raise FormulaError(
                f"The response {terms[0]} reads later rows than a forecast {horizon:,} ahead can "
                "know, so the fits would see the future. For a lead of h periods, pass horizon=h, "
                "or gap=h - 1 to TimeSeriesSplit. Or lag the regressors instead."
            )
        is_lead = design.sample.terms_reading(later, ~later, response=True)
        row = int(np.argmax(period == now))
        if not is_lead and (terms := design.sample.terms_reading_response(row)):
            raise FormulaError(
                f"The term {terms[0]} reads the value that is to be forecast. Lag it, as in "
                f"y.shift(1).rolling(3).mean()."
            )


def relearned(study: Study, train: Array, test: Array) -> tuple[Study, Kernel]:
    """The study of the training units alone, and the test units in its coding.

    center() and splines are then estimated without the test rows.
    """
    design = study.design
    spec, positions, unit = design.spec, design.rows.positions, design.unit_of_row
    fitted, tested = np.full((2, len(spec.frame)), np.nan)
    fitted[positions[train[unit]]] = tested[positions[test[unit]]] = 1.0
    rows = positions[test[unit]]
    if design.sample.terms_reading_other_rows:  # a lag needs the rows above, which are not scored
        rows = np.arange(rows.max() + 1)
    wanted = {*design.data_options, "freq_weights", "sample_weights"}
    sources = design.sample.extra_sources
    given = {
        key: aligned(spec.frame, sources[key], key, []).iloc[rows]
        for key in wanted & sources.keys()
    }
    try:
        options = spec.options | {"missing": "drop"}
        part = design_of(
            replace(spec, options=options, complete=spec.complete | {"window": fitted})
        )
        labelled = part.read(spec.frame.iloc[rows], given | {"window": tested[rows]}, response=True)
        return Study(part, study.settings), labelled.kernel
    except DataError as error:
        raise EstimationError(str(error)) from None
