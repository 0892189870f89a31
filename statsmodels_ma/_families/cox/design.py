"""Durations on a sample, and the rows whose hazards are predicted."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._core.errors import (
    Alert,
    DataError,
    DataWarning,
    FormulaError,
    ModelAveragingError,
    listing,
    one_of,
    reject_unknown,
)
from ..._core.linalg import root_of_rows
from ..._core.typing import Array
from ..._data.arrays import table_of_new_rows
from ..._data.columns import (
    Combination,
    aligned,
    as_frame,
    column_sources,
    combined,
    levels_of,
    numbers,
    plain,
)
from ..._data.labels import label_alerts
from ..._data.responses import codes_in
from ..._data.sample import Rows
from ..._data.variables import called_names
from ..._designs.design import Design
from ..._designs.labelled import LabelledKernel
from ..._designs.meaning import COX, PARTIAL, Meaning, risk_conditions
from ..._designs.specification import Specification
from ..._designs.survey import SURVEY_OPTIONS
from ..._tables.cells import Cell
from .kernel import CoxKernel
from .prediction import CumulativeHazards, HazardRatios, LogHazardRatios, SurvivalProbabilities

_RATIOS = {"lhr": LogHazardRatios, "hr": HazardRatios}
_CURVES = {"surv": SurvivalProbabilities, "cumhaz": CumulativeHazards}
_PREDICTION_NAMES = {
    "lhr": "Log hazard ratio",
    "hr": "Hazard ratio",
    "surv": "Survival probability",
    "cumhaz": "Cumulative hazard",
}
_PREDICTION_KEYWORDS = ("pred_type", "endog", "times")
#: Times that differ by less than this share of their mean are tied, as in R's coxph.
_TIE_TOLERANCE = 1.5e-8
_MOST_TIED = 2_000_000
_R_SPELLINGS = {
    "Surv": 'Write sma.phreg("time ~ x", data, status="event"), with entry= for a start time.',
    "strata": 'Take it out of the formula, and pass strata="column".',
    "cluster": 'Take it out, and fit with cov_type="cluster", cov_kwds={"groups": "column"}.',
}


class _Durations(LabelledKernel):
    def residuals(self, fitted: Any) -> Any:
        """Martingale residuals, given log hazard ratios."""
        return self.wrap_complete(self.kernel.at_predictions(fitted.to_numpy()[:, None]).martingale)


class CoxDesign(Design):
    """The baseline hazards stand in for the intercept, whose column is the first.

    The kernel's regressors are centred, so that the default focus does not depend on their
    origins. Predicted hazard ratios are against x = 0, as in statsmodels.
    """

    title = "Cox"
    ratio_name = "Hazard ratio"
    survey_options = tuple(name for name in SURVEY_OPTIONS if name != "strata")
    fixed_effects_remedy = (
        "A Cox model takes fixed effects as strata=, with a baseline hazard for each."
    )
    defaults: ClassVar[Mapping[str, Any]] = {
        **dict.fromkeys(("status", "entry", "strata", "offset")),
        "ties": "breslow",
    }
    data_options = ("status", "entry", "strata", "offset")
    prediction_options = ("offset", "strata")
    absorbs_intercept = True
    no_elasticity = 'The effects are on the log hazard already, so use "dydx" or "dyex".'
    kernel: CoxKernel

    def __init__(self, spec: Specification) -> None:
        formula = spec.parsed()
        called = {name for f in (*formula.response, *formula.factors) for name in called_names(f)}
        for name, remedy in _R_SPELLINGS.items():
            if name in called and name not in spec.namespace:
                raise FormulaError(f"{name}() is R's spelling. {remedy}")
        super().__init__(spec)

    def _named_data(self) -> dict[str, Any]:
        return super()._named_data() | {
            "strata": _one_column(self.options["strata"], self.spec.frame)
        }

    @property
    def _has_levels(self) -> bool:
        return bool(self.levels)

    def _prepare(self) -> None:
        self.ties = one_of("ties", self.options["ties"], ("breslow", "efron"))
        self._use_all_columns()
        if not self.labels:
            raise FormulaError(
                "A Cox model has no intercept, so it needs a regressor. For a survival curve "
                "without any, use sm.SurvfuncRight."
            )

        self.centre = np.average(
            self._regressors(self.rows), axis=0, weights=self.counts(self.rows)
        )
        strata = self.rows.extras.get("strata")
        self.levels = [] if strata is None else levels_of(strata)[1]
        if strata is not None:
            self.alerts += label_alerts(strata.name, self.levels)
        if not self._status(self.rows).any():
            raise DataError(
                "status is 0 in every row, so there is no event to fit. It must be 1 for an event "
                "and 0 for a censored time."
            )

    @property
    def meaning(self) -> Meaning:
        return COX

    def likelihood_kind(self) -> tuple[str | None, dict[str, Any]]:
        status, entry, strata = (
            self.rows.extras.get(name) for name in ("status", "entry", "strata")
        )
        return PARTIAL, super().likelihood_kind()[1] | risk_conditions(
            status, entry, strata, self.ties
        )

    def prediction_name(self, response: str, keywords: Mapping[str, Any]) -> str:
        return _PREDICTION_NAMES[self._request(keywords)[0]]

    @property
    def prediction_keywords(self) -> set[str]:
        return super().prediction_keywords | {*_PREDICTION_KEYWORDS}

    def _build(self) -> None:
        super()._build()
        kernel, sets = self.kernel, self.kernel.risk_sets
        if kernel.efron and kernel.n_events > max(_MOST_TIED, kernel.n_units):
            raise DataError(
                "Efron's rule has a term for each event, and freq_weights make "
                f'{kernel.n_events:,}; the limit is {_MOST_TIED:,}. Use ties="breslow".'
            )
        within = f" within {len(self.levels):,} strata" if self.levels else ""
        self.notes.append(
            f"The likelihood is partial{within}, with {self.ties.title()}'s rule for ties. BIC and "
            f"AICc count the {kernel.n_events:,} events."
        )
        at_risk = sets.first < sets.stop
        count = np.count_nonzero(sets.times[sets.first[at_risk]] == kernel.entry[at_risk])
        if count and "entry" in self.rows.extras:
            text = (
                f"{count:,} rows enter exactly at an event's time, and are at risk then, as in "
                "statsmodels. Intervals (start, stop], as in R and Stata, would not be, so "
                "somebody may be counted twice. For those, add a small amount to entry."
            )
            self.alerts.append(Alert(DataWarning, text))

    @staticmethod
    def _status(rows: Rows) -> Array:
        values = rows.extras.get("status")
        if values is None:
            return np.ones(len(rows.x))
        if not values.isin([0, 1, False, True]).all():
            raise DataError(
                f"status must be 1 for an event and 0 for a censored time, but {values.name!r} "
                f"holds {listing(values.unique())}. Recode it, as in data[{values.name!r}] == "
                "the value that marks an event."
            )
        return values.to_numpy(dtype=float)

    def _durations(self, rows: Rows) -> tuple[Array, Array]:
        """The response as time and status, and the times of entry."""
        time, entry = numbers(self.response(rows), self.response_name), rows.numbers("entry")
        entry = np.zeros(len(time)) if entry is None else entry
        for name, values in ((f"The response {self.response_name!r}", time), ("entry", entry)):
            if values.min() < 0:
                raise DataError(
                    f"{name} holds {values.min():g}, but times cannot be negative. Drop those "
                    "rows, or measure time from an earlier origin."
                )
        if not self.spec.legacy:
            time, entry = _with_ties(time, entry)
        if (late := entry > time).any():
            raise DataError(
                f"entry is later than {self.response_name!r} in row {listing(rows.labels[late], 3)}"
                ". Both count from the same origin: correct or drop those rows."
            )
        return np.column_stack([time, self._status(rows)]), entry

    @staticmethod
    def _offset(rows: Rows) -> Array:
        offset = rows.numbers("offset")
        return np.zeros(len(rows.x)) if offset is None else offset

    def kernel_for(self, rows: Rows) -> LabelledKernel:
        if not rows.response:
            return self._ratios(rows, "lhr")
        y, entry = self._durations(rows)
        strata = rows.extras.get("strata")
        kernel = CoxKernel(
            x=self._regressors(rows) - self.centre,
            y=y,
            counts=self.counts(rows),
            entry=entry,
            strata=np.zeros(len(y), int) if strata is None else levels_of(strata)[0].astype(int),
            offset=self._offset(rows),
            efron=self.ties == "efron",
        )
        return _Durations(kernel, rows)

    def _identifying_root(self) -> tuple[Array, list[str], Array]:
        return root_of_rows(self.kernel.identifying_rows()[0]), self.labels, self.columns

    def _dependence_text(self, names: list[str]) -> str:
        where = "within each stratum" if self.levels else "among the rows at risk"
        if len(names) > 1:
            return f"{super()._dependence_text(names)} The baseline acts as an intercept {where}."
        if not self.rows.x[:, self.encoder.names.index(names[0])].any():
            return super()._dependence_text(names)
        return (
            f"The column {listing(names)} is constant {where}, so it and the baseline hazard are "
            "linearly dependent. Drop its term."
        )

    @property
    def level_extras(self) -> tuple[str, ...]:
        return ("strata",)

    def facts(self, params: Array) -> list[tuple[str, Cell]]:
        return [("No. Events", f"{self.kernel.n_events:,}"), ("Ties", self.ties.title())]

    def read(self, data: Any, given: Mapping[str, Any], response: bool = False) -> LabelledKernel:
        if response:
            return super().read(data, given, response)
        frame = as_frame(data)
        kind, columns = self._request(given)
        columns = columns | {"strata": _one_column(columns.get("strata"), frame)}
        needed = self._needed_for(kind)
        return self._predictor(self.sample.read(frame, needed, columns), frame, kind, given)

    def read_matrix(self, matrix: Any, given: Mapping[str, Any]) -> LabelledKernel:
        """The matrix has a column for each parameter, and so none for an intercept."""
        kind, columns = self._request(given)
        table, needed = table_of_new_rows(matrix, self.labels), self._needed_for(kind)
        if "strata" in columns:
            columns["strata"] = _one_column(columns["strata"], table)
        if lacking := [name for name in needed if name not in columns]:
            raise DataError(f"The model has {lacking[0]}, so a design matrix needs {lacking[0]}=.")
        kept = np.flatnonzero(table.notna().all(axis=1))
        extras = {name: plain(aligned(table, columns[name], name).iloc[kept]) for name in needed}
        x = np.zeros((len(kept), len(self.encoder.names)))
        x[:, self.columns] = table.to_numpy()[kept]
        return self._predictor(Rows(table.index, kept, {}, extras, x), table, kind, given)

    def _needed_for(self, kind: str) -> list[str]:
        wanted = self.prediction_options if kind in _CURVES else ("offset",)
        return [name for name in wanted if name in self.sample.extra_sources]

    def in_sample_kernel(self, given: Mapping[str, Any]) -> LabelledKernel:
        kind, columns = self._request(given)
        if columns:
            raise TypeError(f"{', '.join(columns)} can be given only together with new rows.")
        rows = self.rows
        if kind in _CURVES and given.get("endog") is None and given.get("times") is None:
            return self._curves(rows, kind, self.kernel.observed(), None)
        return self._predictor(rows, None, kind, given)

    def _request(self, given: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
        """The kind of prediction, and the keywords that name data."""
        known = [name for name in self.prediction_options if name in self.sample.extra_sources]
        given = {name: value for name, value in given.items() if value is not None}
        reject_unknown("This model's predict()", given, [*known, *_PREDICTION_KEYWORDS])
        kind = one_of("pred_type", given.get("pred_type", "lhr"), [*_RATIOS, *_CURVES])
        timing = [name for name in ("endog", "times") if name in given]
        if timing and kind in _RATIOS:
            raise ModelAveragingError(
                f'{timing[0]}= is for pred_type="surv" or "cumhaz": a hazard ratio is the same at '
                "all times."
            )
        if len(timing) > 1:
            raise ModelAveragingError("Give endog= or times=, not both.")
        return kind, {name: given[name] for name in known if name in given}

    def _predictor(
        self, rows: Rows, frame: pd.DataFrame | None, kind: str, given: Mapping[str, Any]
    ) -> LabelledKernel:
        """`frame` is the table that `rows` came from, or None for the sample."""
        if kind in _RATIOS:
            return self._ratios(rows, kind)
        endog, times = given.get("endog"), given.get("times")
        if times is not None:
            grid = np.atleast_1d(times)
            if grid.ndim != 1 or not len(grid):
                raise DataError(f"times must be a number or a list of them; got {times!r:.60}.")
            values = np.tile(_times(pd.Series(grid), "times"), (len(rows.x), 1))
            return self._curves(rows, kind, values, grid.tolist())
        if endog is None:
            raise ModelAveragingError(
                f'pred_type="{kind}" needs times=[...] for a curve, or endog= with one time for '
                "each row."
            )
        if np.ndim(endog) == 0 and not isinstance(endog, str):
            column = pd.Series(np.full(len(rows.x), endog))
        elif frame is None:
            column = self.group_labels(endog, "endog")
        else:
            column = aligned(frame, endog, "endog").iloc[rows.positions]
        return self._curves(rows, kind, _times(column, "endog")[:, None], None)

    def _ratios(self, rows: Rows, kind: str) -> LabelledKernel:
        kernel = _RATIOS[kind](
            x=self._regressors(rows), y=None, counts=self.counts(rows), offset=self._offset(rows)
        )
        return LabelledKernel(kernel if len(rows.x) else None, rows)

    def _curves(self, rows: Rows, kind: str, times: Array, columns: Any) -> LabelledKernel:
        if not len(rows.x):
            return LabelledKernel(None, rows, None, columns)
        strata = rows.extras.get("strata")
        kernel = _CURVES[kind](
            x=self._regressors(rows) - self.centre,
            y=None,
            counts=self.counts(rows),
            offset=self._offset(rows),
            strata=np.zeros(len(rows.x), int) if strata is None else codes_in(strata, self.levels),
            times=times + (0 if self.spec.legacy else _TIE_TOLERANCE * self.kernel.y[:, 0].mean()),
            sample=self.kernel,
        )
        return LabelledKernel(kernel, rows, None, columns)


def _times(values: pd.Series, name: str) -> Array:
    values = plain(values)
    if values.isna().any():
        raise DataError(f"{name} holds a missing time. Fill it in, or leave it out.")
    times = numbers(values, name) if len(values) else np.empty(0)
    if (times < 0).any():
        raise DataError(f"{name} holds {times.min():g}, but times cannot be negative.")
    return times


def _with_ties(time: Array, entry: Array) -> list[Array]:
    """Each run of times that differ only by rounding becomes its first."""
    distinct, place = np.unique(np.r_[time, entry], return_inverse=True)
    starts = np.r_[True, np.diff(distinct) > _TIE_TOLERANCE * np.unique(time).mean()]
    return np.split(distinct[starts][starts.cumsum() - 1][place], 2)


def _one_column(strata: Any, frame: pd.DataFrame) -> Any:
    """Several columns of strata as one, with a label for each combination."""
    if isinstance(strata, list | tuple):
        are_names = all(isinstance(name, str) for name in strata)
        if strata and are_names and (len(strata) != len(frame) or {*strata} <= {*frame.columns}):
            return Combination.of(strata)
        is_several = any(np.ndim(part) for part in strata[:100])
    else:
        is_several = np.ndim(strata) == 2 and np.shape(strata)[1] > 1
    if not is_several:
        return strata
    return combined(
        [aligned(frame, part, "strata") for part in column_sources(strata, -1, "strata").values()]
    )
