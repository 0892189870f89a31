"""How the design changes with one variable: the raw material of marginal effects."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.errors import ModelAveragingError, listing, suggestion
from .._core.typing import Array
from .._data.columns import levels_of, missing_mask
from .._data.factors import factor_of, factors_using
from .._data.responses import find_level
from .._data.sample import Rows
from .._data.variables import value_names
from .._designs.design import Design

AT = ("overall", "mean", "median", "zero", "all")
_MOST_LEVELS = 50
#: A derivative's step starts at this share of the variable's size, and may shrink so many times.
_STEP, _STEP_ROUNDS = 1e-5, 7


class Change(NamedTuple):
    """Two values of one variable, and the design `columns` that depend on it at each.

    `low` and `high` have a row for each row of the `Baseline`, or one for all. `values` are the
    variable's settings themselves, and `distance` is the step between them.
    """

    label: str
    name: str
    columns: Array
    low: Array
    high: Array
    values: tuple[Any, Any]
    distance: Any
    is_derivative: bool


def _is_number(values: Any) -> bool:
    return isinstance(values, pd.Series) and values.dtype.kind in "fi"


class Baseline:
    """The rows at which effects are evaluated: the sample, perhaps with variables held fixed."""

    def __init__(self, design: Design, at: str, atexog: Any) -> None:
        self.design, self.encoder, self.at = design, design.encoder, at
        rows, sources = design.rows, design.sample.extra_sources
        #: For each variable that enters through an option, the keys of those extras.
        self.extras: dict[str, list[str]] = {}
        for key in design.regressor_extras:
            self.extras.setdefault(
                sources[key] if isinstance(sources[key], str) else key, []
            ).append(key)
        self.observed = {name: rows.extras[keys[0]] for name, keys in self.extras.items()}
        self.observed |= {name: rows.variables[name] for name in self.encoder.dtypes}
        self.variables = dict(self.observed)
        terms = design.sample.terms_reading_other_rows
        self._lagged = {name for names in terms.values() for name in names}
        #: Variables that cannot be varied row by row: used by other rows (lags), or partly missing.
        self.immovable = self._lagged | {
            n for n, v in self.observed.items() if missing_mask(v).any()
        }
        self._fixed_columns: dict[int, float] = {}
        self.is_typical = at in ("mean", "median", "zero")
        self._row_mass = design.kernel.mass[design.unit_of_row]
        self._cells = np.zeros(len(rows.x), dtype=int)
        if design.outcome_option:
            self._cells = levels_of(rows.extras[design.outcome_option])[0]
        for name, values in self.observed.items() if self.is_typical else ():
            if name in self.immovable:
                continue
            if _is_number(values) and not factors_using(self.encoder, name):
                typical = (
                    np.zeros(1)
                    if at == "zero"
                    else self.typical(values.to_numpy(float)[:, None])[self._cells, 0]
                )
                self.variables[name] = pd.Series(np.broadcast_to(typical, len(values)))
        self._hold(atexog)
        untouched = not self.is_typical and atexog is None
        self.x = rows.x if untouched else self._matrix(self.variables).copy()
        for column, value in self._fixed_columns.items():
            self.x[:, column] = value

    def _hold(self, atexog: Any) -> None:
        """Keys are variables, design columns or, as in statsmodels, the columns' positions."""
        names = self.encoder.names
        if atexog is not None and not isinstance(atexog, Mapping):
            if np.size(atexog) != len(names):
                raise ModelAveragingError(
                    'atexog must be a dict such as {"age": 40}, or one value for each of the '
                    f"columns {listing(names)}."
                )
            atexog = dict(enumerate(np.ravel(atexog)))
        for key, value in (atexog or {}).items():
            name = (
                names[key] if isinstance(key, int | np.integer) and 0 <= key < len(names) else key
            )
            if name in self._lagged:
                self.design.sample.require_row_wise_terms()
            if name in self.observed:
                self.variables[name] = self._everywhere(name, value)
            elif name in names:
                self._fixed_columns[names.index(name)] = float(value)
            else:
                raise ModelAveragingError(
                    f"atexog names {key!r}, which is neither a variable nor a column of the model."
                    f"{suggestion(key, self.observed)} The variables are "
                    f"{listing(self.observed, 20)}."
                )

    def _everywhere(self, name: str, value: Any) -> pd.Series:
        values = self.observed[name]
        if _is_number(values) and not factors_using(self.encoder, name):
            if not (isinstance(value, Real) and np.isfinite(float(value))):
                raise ModelAveragingError(f"atexog must give {name!r} a number; got {value!r}.")
            return pd.Series(np.full(len(values), float(value)))
        codes, levels = levels_of(values)
        row = np.argmax(codes == find_level(value, levels, "atexog"))
        return values.iloc[np.full(len(values), row)].reset_index(drop=True)

    def _matrix(self, variables: Mapping[str, Any]) -> Array:
        return self.design.sample.matrix_at(dict(variables), len(self._cells))

    def typical(self, matrix: Array) -> Array:
        """One row for each cell: its mean or median or, at zero, what is constant."""
        cells = [self._cells == cell for cell in range(self._cells.max() + 1)]
        if self.at == "zero":
            return np.array(
                [np.where(np.ptp(matrix[c], axis=0) == 0, matrix[c][0], 0.0) for c in cells]
            )
        if self.at == "mean":
            return np.array(
                [np.average(matrix[c], axis=0, weights=self._row_mass[c]) for c in cells]
            )
        return np.array(
            [[_median(column, self._row_mass[c]) for column in matrix[c].T] for c in cells]
        )

    def rows(self, x: Array, changed: Mapping[str, Any]) -> Rows:
        """The rows to predict, with this design matrix and these variables changed."""
        rows, variables = self.design.rows, {**self.variables, **changed}
        extras = {key: variables[name] for name, keys in self.extras.items() for key in keys}
        extras = {**rows.extras, **extras} if extras else rows.extras
        if not self.is_typical:
            return replace(rows, x=x, extras=extras, response=[])
        x, first = self.typical(x), np.unique(self._cells, return_index=True)[1]
        single = {key: values.iloc[np.zeros(len(x), dtype=int)] for key, values in extras.items()}
        for key in {"offset", "exposure", *self.design.regressor_extras} & extras.keys():
            column = extras[key].to_numpy(float)[:, None]
            is_zeroed = self.at == "zero" and key in ("offset", "exposure")
            single[key] = pd.Series(
                np.full(len(x), column.mean()) if is_zeroed else self.typical(column)[:, 0]
            )
        if option := self.design.outcome_option:
            single[option] = extras[option].iloc[first]
        averaged = self.design.effect_extras  # a typical row has the mean effects
        single = {
            key: values.reset_index(drop=True)
            for key, values in single.items()
            if key not in averaged
        }
        return Rows(pd.RangeIndex(len(x)), np.arange(len(x)), {}, single, x)

    def changes(self, name: str, dummy: bool, count: bool) -> Iterator[Change]:
        """A derivative, or a change from the first level to each other; nothing if neither fits."""
        values = self.observed[name]
        if name in self.immovable or not isinstance(values, pd.Series) or values.nunique() < 2:
            return
        if not _is_number(values) or factors_using(self.encoder, name):
            yield from self._level_changes(name)
        elif values.isin([0, 1]).all() and dummy:
            yield self._between(name, name, *(self._everywhere(name, value) for value in (0, 1)))
        elif count and not values.isin([0, 1]).all() and ((values >= 0) & (values % 1 == 0)).all():
            now = self.variables[name]
            yield self._between(name, name, now - 1, now + 1)._replace(distance=2.0)
        elif change := self._derivative(name):
            yield change

    def _columns_of(self, name: str) -> tuple[Array, bool]:
        """The columns of the terms that hold a variable, and whether they hold nothing else."""
        columns, alone, slices = list[int](), True, self.encoder.term_slices
        for term, part in slices.items():
            used = {n for factor in term.factors for n in value_names(factor) if n in self.observed}
            if name in used:
                columns += range(part.start, part.stop)
                alone &= len(used) == 1
        return np.array(columns, dtype=int), alone

    def _between(self, label: str, name: str, low: pd.Series, high: pd.Series) -> Change:
        columns = self._columns_of(name)[0]
        is_bare = [self.encoder.names[j] for j in columns] in ([], [name]) and _is_number(low)
        ends = [
            np.tile(end.to_numpy(float)[:, None], len(columns))
            if is_bare
            else self._matrix({**self.variables, name: end})[:, columns]
            for end in (low, high)
        ]
        return Change(label, name, columns, ends[0], ends[1], (low, high), 1.0, False)

    def _derivative(self, name: str) -> Change | None:
        """Central differences that stay inside the data, where splines and logarithms are defined.

        None if the design jumps there, or moves only by jumps, as ``np.where(x > 0, 1, 0)`` does.
        """
        x = self.variables[name].to_numpy(dtype=float)
        observed = self.observed[name].to_numpy(dtype=float)
        spread = observed.std()
        bounds = (min(x.min(), observed.min()), max(x.max(), observed.max()))
        step = _STEP * np.where(x == 0, spread, np.clip(np.abs(x), 1e-3 * spread, spread))

        def slopes_over(size: Array) -> tuple[Change, Array]:
            low, high = (pd.Series(np.clip(x + sign * size, *bounds)) for sign in (-1, 1))
            distance = (high - low).to_numpy()
            change = self._between(name, name, low, high)._replace(
                distance=distance, is_derivative=True
            )
            return change, (change.high - change.low) / distance[:, None]

        least = 1e-11 * np.abs(x)  # a shorter step would be lost in rounding
        for _ in range(_STEP_ROUNDS):
            step = np.maximum(step, least)
            change, slopes = slopes_over(step)
            wider, wider_slopes = slopes_over(2 * step)
            error = np.abs(wider_slopes - slopes) / (np.abs(slopes).max(axis=0) + 1e-300)
            rough = (error.max(axis=1, initial=0) > 2e-5) & (step > least)
            if not rough.any():
                break
            step = np.where(
                rough, step / 100, step
            )  # as log(1 + x) needs at the low end of a wide x
        moves = slopes.any() or name in self.extras or self.is_typical
        return _centred(change, wider, x) if error.max(initial=0) < 0.01 and moves else None

    def _level_changes(self, name: str) -> Iterator[Change]:
        values, factor, encoder = self.observed[name], factor_of(self.encoder, name), self.encoder
        codes, levels = levels_of(values)
        if factor is not None and set(encoder.levels[factor]) == set(levels):
            order, prefix, named = list(encoder.levels[factor]), factor.name(), set(encoder.names)
            unnamed = [level for level in order if f"{prefix}[T.{level}]" not in named]
            order.sort(
                key=lambda level: len(unnamed) == 1 and level != unnamed[0]
            )  # reference first
        elif len(levels) <= (2 if _is_number(values) else _MOST_LEVELS):
            order, prefix = levels, name
        else:
            return
        columns, alone = self._columns_of(name)
        row_of = dict(zip(levels, np.unique(codes, return_index=True)[1]))
        for level in order[1:]:
            label = f"{prefix}[T.{level}]"
            if alone and name not in self.extras:  # any row at a level shows the columns there
                low, high = (
                    self.design.rows.x[row_of[one], columns][None] for one in (order[0], level)
                )
                yield Change(label, name, columns, low, high, (None, None), 1.0, False)
            else:
                yield self._between(
                    label, name, self._everywhere(name, order[0]), self._everywhere(name, level)
                )


def _centred(change: Change, wider: Change, x: Array) -> Change:
    """Re-centre on x the finite differences that are one-sided at the ends of the data's range.

    The slopes of both changes belong to their midpoints, and are extrapolated from there.
    """
    shift, further = (np.mean(one.values, axis=0) - x for one in (change, wider))
    rows = np.flatnonzero((np.abs(shift) > 1e-3 * change.distance) & (further != shift))
    slope, wider_slope = (
        (one.high - one.low)[rows] / one.distance[rows, None] for one in (change, wider)
    )
    centre = (change.high + change.low)[rows] / 2 - slope * shift[rows, None]
    slope -= (wider_slope - slope) * (shift / (further - shift))[rows, None]
    low, high, half = change.low.copy(), change.high.copy(), change.distance[rows, None] / 2
    low[rows], high[rows] = centre - slope * half, centre + slope * half
    moved = np.zeros(len(x))
    moved[rows] = shift[rows]
    return change._replace(
        low=low, high=high, values=(change.values[0] - moved, change.values[1] - moved)
    )


def _median(values: Array, weights: Array) -> float:
    """The median of rows repeated by their weights."""
    order = np.argsort(values)
    below = np.cumsum(weights[order]) / weights.sum()
    return float(values[order][np.searchsorted(below, [0.5 - 1e-12, 0.5 + 1e-12])].mean())
