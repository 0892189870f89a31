"""A formula's terms in the periods after its sample, along many paths of the response."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import DataError, FormulaError, listing
from .._core.typing import Array
from .columns import column, levels_of, missing_mask, plain
from .evaluator import reject_unseen, unboxed
from .sample import Sample
from .table import agree
from .variables import attribute_names, source_name, value_names

#: The most paths for which a term is computed one at a time, where it cannot take all at once.
_MOST_SINGLY = 20_000
#: How many of a variable's values are tried in place of its unknown future.
_STAND_INS = 400


def future_index(index: pd.Index, steps: int, given: pd.Index | None) -> pd.Index:
    """The index carried on: dates by their frequency, and evenly spaced numbers by their step."""
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=steps, name=index.name)
    if isinstance(index, pd.DatetimeIndex):
        if frequency := index.freq or (len(index) > 2 and pd.infer_freq(index)):
            return pd.date_range(index[-1], periods=steps + 1, freq=frequency, name=index.name)[1:]
        if isinstance(given, pd.DatetimeIndex) and len(given) == steps:
            return given
    elif index.dtype.kind in "iuf" and len(gaps := np.diff(index)):
        step = gaps.mean() if index.dtype.kind == "f" else gaps[0]
        if np.allclose(gaps, step, rtol=1e-8, atol=0):
            return pd.Index(index[-1] + step * np.arange(1, steps + 1), name=index.name)
    return pd.RangeIndex(len(index), len(index) + steps)


class Future:
    """The `steps` periods after the last response. Other variables come from `exog`, or else from
    later rows of the data."""

    def __init__(self, sample: Sample, steps: int, exog: pd.DataFrame | None) -> None:
        self.sample, self.response = sample, sample.formula.response[0]
        table, factors = sample.table, sample.encoder.factors
        self.name = self._response_variable(exog)
        self.origin = origin = int(np.flatnonzero(pd.notna(table.variables[self.name]))[-1]) + 1
        self._check_time_order()
        later = table.index[origin : origin + steps]
        self.index = (
            later
            if len(later) == steps
            else future_index(table.index[:origin], steps, None if exog is None else exog.index)
        )
        if exog is not None and len(exog) > steps:
            raise DataError(
                f"exog has {len(exog):,} rows, for {steps:,} steps. Give one for each period."
            )
        self.exog = exog = None if exog is None else self._in_order(exog)
        self.whole_index = table.index[:origin].append(self.index)
        self.variables = {name: self._extended(name, exog) for name in table.variables}
        self.lags = [f for f in factors if self.name in value_names(f)]
        self.known = {f: self._of_known(f) for f in factors if f not in self.lags}
        for factor in self.lags:
            self._of_known(factor, check_only=True)

    def _in_order(self, exog: pd.DataFrame) -> pd.DataFrame:
        """Rows go by their labels if those are the periods', and otherwise by position."""
        periods = self.index[: len(exog)]
        if exog.index.is_unique and periods.isin(exog.index).all():
            return exog.loc[periods]
        if all(isinstance(one, pd.DatetimeIndex | pd.PeriodIndex) for one in (exog.index, periods)):
            raise DataError(
                f"exog is dated {listing(map(str, exog.index), 2)}, and the forecasts are for "
                f"{listing(map(str, periods), 2)}. Give those dates, or reset its index."
            )
        return exog

    def _response_variable(self, exog: pd.DataFrame | None) -> str:
        sample = self.sample
        names = [
            name
            for name in dict.fromkeys(value_names(self.response))
            if name in sample.table.variables
        ]
        names = [name for name in names if exog is None or name not in exog] or names
        if (
            len(names) != 1
            or len(sample.formula.response) > 1
            or np.ndim(sample.table.variables[names[0]]) != 1
        ):
            raise FormulaError(
                f"steps= forecasts one variable, and the response {sample.response_name} has "
                f"another number. Give the others' future in exog, or make the response a column."
            )
        return names[0]

    def _check_time_order(self) -> None:
        sample, index = self.sample, self.sample.table.index
        count = len(sample.rows.x)
        later = np.arange(count) > count // 2
        is_dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
        if (
            index.nlevels > 1
            or (is_dated and not (index.is_monotonic_increasing and index.is_unique))
            or any("groupby" in attribute_names(f) for f in sample.encoder.factors)
        ):
            raise DataError(
                "steps= is for one series, with its rows in time order. Sort it; for a panel, "
                "append the next period's rows and predict those."
            )
        ahead = sample.terms_reading(later, ~later) + sample.terms_reading(
            later, ~later, response=True
        )
        if terms := ahead + sample.terms_reading_response(count // 2):
            raise FormulaError(
                f"The term {terms[0]} reads later rows or the value to be forecast, so steps= "
                f"cannot iterate it. Write lags, or predict a table of rows."
            )

    def _extended(self, name: str, exog: pd.DataFrame | None) -> Any:
        values, origin, steps = self.sample.table.variables[name], self.origin, len(self.index)
        if not isinstance(values, pd.Series):
            raise FormulaError(
                f"{name} is not a column, so steps= cannot carry it on. Put it in the data."
            )
        later = values.iloc[origin : origin + steps].reset_index(drop=True)
        if exog is not None and name in exog and name != self.name:
            later = plain(column(exog, name))
        both = np.r_[
            values.iloc[:origin].to_numpy(object), later.reindex(range(steps)).to_numpy(object)
        ]
        return self._typed(name, pd.Series(both, self.whole_index, name=name))

    def _typed(self, name: str, values: pd.Series) -> pd.Series:
        dtype, typed = self.sample.table.variables[name].dtype, plain(values)
        if isinstance(dtype, pd.CategoricalDtype):
            reject_unseen(name, typed.dropna(), dtype.categories)
            typed = typed.astype(dtype)
        return (
            typed.infer_objects().set_axis(self.whole_index)
            if dtype.kind == "M"
            else typed.set_axis(self.whole_index)
        )

    def filled(self, name: str, which: int) -> pd.Series:
        """With one of its distinct values in place of an unknown future."""
        values = self.variables[name]
        gaps = values.isna().to_numpy() & (np.arange(len(values)) >= self.origin)
        if not gaps.any():
            return values
        return self._typed(
            name, values.astype(object).mask(gaps, levels_of(values.dropna())[1][which])
        )

    def _of_known(self, factor: Any, check_only: bool = False) -> Any:
        """A factor's future values, which must not change with what stands in for the unknown."""
        names = [name for name in dict.fromkeys(value_names(factor)) if name in self.variables]
        low = {name: self.filled(name, 0) for name in names}

        def future(variables: Mapping[str, Any]) -> Array:
            return np.asarray(unboxed(self.sample.evaluate(factor, variables)))[self.origin :]

        values = future(low)
        for name in (name for name in names if name != self.name):
            if not self.variables[name].iloc[self.origin :].hasnans:
                continue
            count = self.variables[name].nunique()
            trials = np.unique(np.linspace(0, count - 1, _STAND_INS).astype(int))
            changed = (future(low | {name: self.filled(name, which)}) for which in trials)
            if not (same := np.all([agree(one, values) for one in changed], axis=0)).all():
                raise DataError(
                    f"The term {factor.name()} needs the future of {name!r} from step "
                    f"{np.argmin(same) + 1} on. Give it in exog=, with a row for each step, or "
                    f"forecast fewer steps."
                )
        if not check_only and (gaps := missing_mask(values)).any():
            raise DataError(
                f"The term {factor.name()} is missing at step {np.argmax(gaps) + 1}. Fill the last "
                f"rows of {listing(names)}."
            )
        return values


class Paths:
    """The response's variable along some paths, one period after another."""

    def __init__(self, future: Future, count: int) -> None:
        self.future, self.sample, self._count, self._step = future, future.sample, count, 0
        self._first = self._history_needed() if future.lags else future.origin
        past = (
            _as_numbers(future.variables[future.name])
            if future.lags
            else np.zeros(len(future.whole_index))
        )
        self._values = np.repeat(past[self._first :, None], count, axis=1)

    def _history_needed(self) -> int:
        """The latest row from which the lags come out as from the whole series."""
        future, origin = self.future, self.future.origin
        variables = {name: future.filled(name, 0) for name in future.variables}

        def values(first: int) -> list[Array]:
            part = {name: column.iloc[first:] for name, column in variables.items()}
            return [
                np.asarray(unboxed(self.sample.evaluate(f, part)))[origin - first :]
                for f in (*future.lags, future.response)
            ]

        whole, length = values(0), 16
        while length < origin and not all(
            agree(a, b).all() for a, b in zip(values(origin - length), whole)
        ):
            length *= 4
        return max(origin - length, 0)

    def _now(self, factor: Any) -> Array:
        """A factor in the present period of every path."""
        future, rows = self.future, slice(self._first, self.future.origin + self._step + 1)
        index = future.whole_index[rows]
        series = {
            name: future.variables[name].iloc[rows]
            for name in value_names(factor)
            if name in future.variables
        }
        paths = self._values[: len(index)]

        def alone(path: int) -> Any:
            variables = series | {future.name: pd.Series(paths[:, path], index)}
            return np.asarray(unboxed(self.sample.evaluate(factor, variables)))[-1]

        ends = np.array([alone(0), alone(-1)])
        tables = {
            name: pd.DataFrame(np.broadcast_to(values.to_numpy()[:, None], paths.shape), index)
            for name, values in series.items()
        }
        tables[future.name] = pd.DataFrame(paths, index)
        with suppress(ValueError, TypeError):  # a function may take only one column
            together = np.asarray(unboxed(self.sample.evaluate(factor, tables)))
            together = np.broadcast_to(together.reshape(len(index), -1), paths.shape)[-1]
            if ends.ndim == 1 and agree(together[[0, -1]], ends).all():
                return together
        if self._count > _MOST_SINGLY:
            raise FormulaError(
                f"The term {factor.name()} must be computed for each of {self._count:,} paths "
                f"alone. Use screen=, or simpler lags."
            )
        return np.array([alone(path) for path in range(self._count)])

    def matrix(self) -> Array:
        """The design matrix of the present period, with a row for each path."""
        future = self.future
        computed = {
            f: np.repeat(values[[self._step]], self._count, axis=0)
            for f, values in future.known.items()
        }
        for factor in future.lags:
            computed[factor] = self._now(factor)
            if missing_mask(computed[factor]).any():
                raise DataError(
                    f"The term {factor.name()} has no value at step {self._step + 1}: the last "
                    f"rows of {future.name!r} are missing, or a forecast has left its domain. Fill "
                    f"them, or forecast fewer steps."
                )
        return self.sample.encoder.matrix({}, self._count, computed)

    def advance(self, responses: Array) -> None:
        """Record the present period's responses, and go on to the next."""
        future = self.future
        if future.lags and self._step + 1 < len(future.index):
            row = future.origin - self._first + self._step
            self._values[row] = responses
            if source_name(future.response) != future.name:
                self._invert(responses, row)
        self._step += 1

    def _invert(self, responses: Array, row: int) -> None:
        """Find the variable behind a response such as ``np.log(y)``, by Newton's method."""
        size = np.nanstd(self._values[:row, 0]) or 1.0

        def gap(values: Array) -> Array:
            self._values[row] = values
            return self._now(self.future.response).astype(float) - responses

        values = self._values[row - 1].copy()
        errors = gap(values)
        for _ in range(60):
            change = 1e-7 * np.where(values != 0, values, size)
            step = errors * change / (gap(values + change) - errors)
            for _ in range(40):
                trial = gap(values - step)
                worse = ~(np.abs(trial) <= np.abs(errors) + 1e-12 * np.abs(responses))
                if not worse.any():
                    break
                step = np.where(worse, step / 2, step)
            else:
                break
            values, errors = values - step, trial
            if (np.abs(step) <= 1e-9 * np.maximum(np.abs(values), 1e-3 * size)).all():
                return
        raise FormulaError(
            f"The forecasts of {self.sample.response_name} do not determine {self.future.name!r}, "
            f"which its lags need. Make the response a column, and lag that."
        )


def _as_numbers(values: pd.Series) -> Array:
    if values.dtype.kind not in "fi":
        raise FormulaError(
            f"steps= iterates a number, and {values.name!r} holds labels. Code it as 0 and 1."
        )
    return values.to_numpy(float)
