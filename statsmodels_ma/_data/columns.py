"""Users' tables and columns as plain pandas ones, and the checks that all columns share."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from pandas.io.stata import StataMissingValue

from .._core.errors import (
    Alert,
    DataError,
    DataWarning,
    ModelAveragingError,
    listing,
    suggestion,
    warn,
)
from .labels import reject_numbers_as_text

_LARGEST = 1e60
_NUMERIC_KINDS = ("integer", "boolean", "floating", "mixed-integer-float", "decimal", "empty")


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame from a frame of any library, a dict of columns or a record array."""
    if isinstance(data, pd.DataFrame):
        if data.columns.nlevels > 1:
            raise DataError(
                f"The data have {data.columns.nlevels} rows of column names. Give each column one "
                "name, as with data.droplevel(0, axis=1)."
            )
        return data
    if isinstance(data, pd.Series):
        return data.to_frame().T.infer_objects()
    if hasattr(data, "to_pandas"):
        try:
            # With this keyword, a missing value does not turn an integer column into floats.
            arrow = type(data).__module__.startswith(("polars", "pyarrow"))
            if type(data).__module__.startswith("polars") and hasattr(data, "schema"):
                data = _without_wide_integers(data)
            converted = data.to_pandas(integer_object_nulls=True) if arrow else data.to_pandas()
            return _with_sorted_categories(as_frame(converted))
        except ImportError:  # polars converts through pyarrow, which may be absent
            return pd.DataFrame(data.to_dict(as_series=False))
    if isinstance(data, Mapping) and data and all(np.ndim(value) == 0 for value in data.values()):
        return pd.DataFrame([dict(data)])
    named = isinstance(data, np.ndarray) and data.dtype.names
    records = isinstance(data, list) and data and isinstance(data[0], Mapping)
    if not (named or records or isinstance(data, Mapping)):
        raise DataError(
            f"The data must be a DataFrame or a dict of columns; got {type(data).__name__}."
        )
    try:
        return pd.DataFrame(data)
    except ValueError as error:
        raise DataError(
            f"The data do not form a table ({error}). Give one-dimensional columns of one length."
        ) from None


def _without_wide_integers(data: Any) -> Any:
    """Arrow has no integers of 128 bits. Text keeps every digit of those that need them."""
    for name, dtype in data.schema.items():
        if str(dtype) in ("Int128", "UInt128"):
            narrow = data[name].cast(int, strict=False)
            data = data.with_columns(
                narrow if narrow.null_count() == data[name].null_count() else data[name].cast(str)
            )
    return data


def _with_sorted_categories(frame: pd.DataFrame) -> pd.DataFrame:
    """polars and Arrow list unordered categories as they come, which would set the base level."""
    frame = frame.copy(deep=False)
    for place, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered:
            ordered = dtype.categories.sort_values()
            frame.isetitem(place, frame.iloc[:, place].cat.reorder_categories(ordered))
    return frame


def with_names(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The frame with its columns called as a formula calls them.

    Python reads µ in a name as μ, macOS stores é as two characters, and a year that heads a
    column in a spreadsheet is a number.
    """
    absent = {_as_read(name): name for name in names if name not in frame.columns}
    if not absent:
        return frame
    renamed = {label: absent[key] for label in frame.columns if (key := _as_read(label)) in absent}
    return frame.rename(columns=renamed) if renamed else frame


def _as_read(name: Any) -> str:
    return unicodedata.normalize("NFKC", str(name))


def column(frame: pd.DataFrame, name: Any, purpose: str = "the formula") -> pd.Series:
    """One column of the frame, by a name that it must hold exactly once."""
    if isinstance(name, Combination):
        return combined([column(frame, part, purpose) for part in name.parts]).rename(str(name))
    if name not in frame.columns:
        if name in frame.index.names and name is not None:
            return pd.Series(frame.index.get_level_values(name), index=frame.index, name=name)
        raise missing_name(name, frame, purpose)
    values = frame[name]
    if values.ndim != 1:
        raise DataError(f"The data hold several columns called {name!r}. Rename all but one.")
    return values


def missing_name(name: Any, frame: pd.DataFrame, purpose: str) -> DataError:
    text = f"{name!r}, named in {purpose}, is not a column of the data."
    if frame.shape[1] == 1 and re.search(r"[;,\t|]", str(frame.columns[0])):
        return DataError(
            f"{text} Its only column is {frame.columns[0]!r}: the file was read with the wrong "
            "separator. Read it again with sep=."
        )
    unnamed = sum(str(label).startswith("Unnamed:") for label in frame.columns)
    top = [*frame.iloc[:5].to_numpy().flat, *np.ravel(frame.index[:5].tolist())]
    if unnamed * 2 > frame.shape[1] or name in map(str, top):
        return DataError(
            f"{text} The header is probably not the file's first row. Read it again with "
            "skiprows= or header=."
        )
    if padded := [label for label in frame.columns if str(label).strip() == name]:
        return DataError(
            f"{text} The name {padded[0]!r} has spaces around it. Remove them with "
            "data.columns = data.columns.str.strip()."
        )
    return DataError(
        f"{text}{suggestion(name, frame.columns)} The columns are {listing(frame.columns, 12)}."
    )


def aligned(
    frame: pd.DataFrame, value: Any, option: str, alerts: list[Alert] | None = None
) -> pd.Series:
    """An option that names a column or gives one value for each row, as a Series.

    A warning about ambiguous row order is added to `alerts`, or else issued as a warning.
    """
    if isinstance(value, str):
        return column(frame, value, f"{option.partition('[')[0]}=")
    if isinstance(value, Real) and option in ("offset", "exposure", "trials"):
        return pd.Series(float(value), index=frame.index)
    if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
        value = value.iloc[:, 0]
    if hasattr(value, "to_pandas") and hasattr(value, "to_frame"):  # a polars column
        value = as_frame(value.to_frame()).iloc[:, 0].array
    shape = np.shape(np.asarray(value, dtype=object) if isinstance(value, list | tuple) else value)
    if isinstance(value, pd.Series) and not value.index.equals(frame.index):
        return by_label(value, frame, option, alerts)
    if shape not in ((len(frame),), (len(frame), 1)):
        raise DataError(
            f"{option} must be a column name or hold one value for each of the data's "
            f"{len(frame):,} rows; got shape {shape}."
        )
    if len(shape) == 2 or hasattr(value, "to_pandas"):
        value = np.ravel(value)
    return value if isinstance(value, pd.Series) else pd.Series(value, index=frame.index)


def by_label(values: Any, frame: pd.DataFrame, name: str, alerts: list[Alert] | None) -> Any:
    """A pandas object whose index differs from the data's, in the data's row order."""
    index = frame.index
    fresh = values.index.equals(pd.RangeIndex(len(index)))
    if values.index.is_unique and index.isin(values.index).all():
        paired = values.loc[index]
        if fresh and not (paired.equals(values.set_axis(index)) or _repeats_columns(paired, frame)):
            text = (
                f"{name} has the index 0, 1, 2, ..., and the data have those labels in another "
                "order, as after sorting. Its values were paired with the rows by label; "
                "statsmodels pairs them by position, which gives another result. For that, pass "
                f"{name}.to_numpy(); to confirm the labels, pass {name}.loc[data.index]."
            )
            (warn if alerts is None else alerts.extend)([Alert(DataWarning, text)])
        return paired
    if fresh:
        return values.set_axis(index)
    raise DataError(
        f"The index of {name} does not match the data's, so its rows cannot be paired with "
        "theirs. Make it a column of the data, or pass an array in the data's row order."
    )


def _repeats_columns(paired: Any, frame: pd.DataFrame) -> bool:
    """Whether the data hold the same values under the same name, which settles the pairing."""
    columns = paired.items() if paired.ndim == 2 else [(paired.name, paired)]
    return all(name in frame.columns and values.equals(frame[name]) for name, values in columns)


def missing_mask(values: Any) -> np.ndarray:
    """Which rows of a column or matrix are missing."""
    gaps = np.asarray(pd.isna(values))
    return gaps if gaps.ndim == 1 else np.count_nonzero(gaps, axis=1) > 0


def plain(values: pd.Series) -> pd.Series:
    """A copy held as float64, int64, bool, object or a Categorical, with a default index.

    Missing values become NaN, and so does blank text, which is how Stata marks it missing.
    """
    values = values.reset_index(drop=True)
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _plain_categorical(values)
    if dtype.kind == "u" and dtype.itemsize == 8 and (values >= 2**63).any():
        return _plain_objects(values)
    if not isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        if values.isna().any():
            return pd.Series(values.to_numpy(dtype=float, na_value=np.nan), name=values.name)
    elif not (isinstance(dtype, np.dtype) and dtype.kind in "fiubMm"):
        return _plain_objects(values)
    widest = {"f": float, "i": np.int64, "u": np.int64, "b": bool}.get(dtype.kind, dtype)
    return pd.Series(np.array(values, dtype=widest), name=values.name, copy=False)


def _plain_categorical(values: pd.Series) -> pd.Series:
    used = values.array.remove_unused_categories()
    used = used.remove_categories([label for label in used.categories if _is_blank(label)])
    labels = pd.Index(plain(pd.Series(used.categories)).tolist(), tupleize_cols=False)
    recoded = pd.Categorical.from_codes(used.codes, labels, ordered=used.ordered)
    return pd.Series(recoded, name=values.name)


def _plain_objects(values: pd.Series) -> pd.Series:
    objects = values.to_numpy(dtype=object, copy=True)
    objects[pd.isna(objects)] = np.nan
    values = pd.Series(objects, dtype=object, name=values.name)
    kind = types.infer_dtype(values, skipna=True)
    if kind == "bytes":  # as from SAS files and record arrays
        return _plain_objects(values.str.decode("utf-8", "backslashreplace"))
    if kind in ("string", "mixed", "mixed-integer", "unknown-array"):
        blanks = [label for label in _distinct(values) if _is_blank(label)]
        return _plain_objects(values.mask(values.isin(blanks))) if blanks else values
    if kind not in _NUMERIC_KINDS:
        return values
    exact = {"integer": np.int64, "boolean": bool}.get(kind) if values.notna().all() else None
    try:
        return values.astype(exact or float)
    except OverflowError:
        return values


def _distinct(values: pd.Series) -> Any:
    try:
        return values.unique()
    except TypeError:
        if any(isinstance(value, StataMissingValue) for value in values):
            raise DataError(
                f"The column {values.name!r} holds Stata's codes for missing values. Read the "
                "file again with convert_missing=False."
            ) from None
        raise DataError(
            f"The column {values.name!r} holds lists or other compound values. "
            "Give each cell one number or label."
        ) from None


def _is_blank(label: Any) -> bool:
    return isinstance(label, str) and not label.strip()


def total_row_alerts(variables: Mapping[str, Any], index: pd.Index) -> list[Alert]:
    """A warning if the last row adds up the others, as at the foot of a spreadsheet."""
    summed = []
    for name, values in variables.items():
        if isinstance(values, pd.Series) and values.dtype.kind in "fiu" and len(values) > 5:
            first, last = values.iloc[:5].abs().max(), values.iloc[-1]
            if pd.isna(last) or pd.isna(first) or not first < abs(last) < np.inf:
                continue
            rest = values.iloc[:-1].astype(float)
            if abs(rest.sum() - last) <= 1e-6 * abs(last) and rest.abs().max() < abs(last):
                summed.append(name)
    if len(summed) < 2:
        return []
    text = (
        f"The last row, {listing(index[-1:])}, holds the sum of the others in {listing(summed)}. "
        "It counts as an observation. If it is a row of totals, drop it."
    )
    return [Alert(DataWarning, text)]


def numbers(values: pd.Series, name: str) -> np.ndarray:
    """A plain column as finite floats."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = plain(values.astype(object))
    if values.dtype.kind not in "fib":
        reject_numbers_as_text(name, values.unique())
        raise DataError(f"{name!r} must hold numbers, but holds {listing(values.unique(), 3)}.")
    array = values.to_numpy(dtype=float)
    require_in_range(array, repr(name))
    return array


def in_range(array: np.ndarray) -> bool:
    """Whether all values are finite, and their products will be."""
    return bool(array.min(initial=0) > -_LARGEST and array.max(initial=0) < _LARGEST)


def require_in_range(array: np.ndarray, what: str) -> None:
    if in_range(array):
        return
    if bad := np.count_nonzero(~np.isfinite(array.reshape(len(array), -1)).all(axis=1)):
        raise DataError(
            f"{what} is infinite or undefined in {bad:,} of the rows, as the logarithm of zero or "
            "of a negative number is. Drop those rows, or compute the column beforehand with NaN "
            "there."
        )
    raise DataError(
        f"{what} reaches {np.abs(array).max():.3g}, and the limit is {_LARGEST:g}. Rescale it or, "
        "if that value marks missing ones, replace it by NaN."
    )


def levels_of(values: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Integer codes, and labels in a Categorical's order or else sorted."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        used = values.cat.remove_unused_categories()
        codes, labels = used.cat.codes.to_numpy(dtype=int), used.cat.categories
    else:
        codes, labels = pd.factorize(values, sort=True)
    if labels.dtype.kind == "f" and np.all((abs(labels) < 2**53) & (labels == np.round(labels))):
        labels = labels.astype(np.int64)  # one NaN turns whole numbers into floats
    return codes, labels.tolist()


class Combination(str):
    """The name of a column that has a label for each combination of some others, its `parts`."""

    parts: tuple[str, ...]

    @classmethod
    def of(cls, names: Sequence[str]) -> str:
        if len(names) == 1:
            return names[0]
        name = cls(":".join(names))
        name.parts = tuple(names)
        return name


def parts_of(name: Any) -> tuple[Any, ...]:
    """The columns that a name stands for."""
    return name.parts if isinstance(name, Combination) else (name,)


def combined(columns: Sequence[pd.Series]) -> pd.Series:
    """Labels such as ``north:2004``, which are missing where any part is."""
    codes, levels = zip(*(levels_of(plain(values)) for values in columns))
    table = pd.DataFrame(np.column_stack(codes))
    complete = (table >= 0).all(axis=1).to_numpy()
    groups, joint = table[complete].groupby(list(table.columns)), np.full(len(table), -1)
    joint[complete] = groups.ngroup()
    first = table.to_numpy()[complete][np.unique(joint[complete], return_index=True)[1]]
    texts = [list(map(_as_part, part)) for part in levels]
    labels = [":".join(text[code] for text, code in zip(texts, row)) for row in first.tolist()]
    if len(set(labels)) < len(labels):
        raise DataError(
            "A column of a combination holds one label both as a number and as text. Convert it "
            "with .astype(str)."
        )
    return pd.Series(pd.Categorical.from_codes(joint, labels), columns[0].index)


def _as_part(label: Any) -> str:
    """A new table may hold 2.0 for 2."""
    text = str(int(label) if isinstance(label, float) and label.is_integer() else label)
    return repr(text) if ":" in text or "'" in text else text


def column_sources(given: Any, n_rows: int, option: str = "absorb") -> dict[str, Any]:
    """For an option that takes several columns: each one's name, and its column name or labels."""
    if given is None:
        return {}
    if isinstance(given, pd.DataFrame):
        factors = [values for _, values in given.items()]
    elif isinstance(given, list | tuple) and len(given) != n_rows:
        factors = list(given)
    else:
        factors = list(np.asarray(given).T) if np.ndim(given) == 2 else [given]
    sources = {
        factor
        if isinstance(factor, str)
        else str(getattr(factor, "name", None) or f"effect {j}"): factor
        for j, factor in enumerate(factors, start=1)
    }
    if len(sources) < len(factors) or any(
        np.ndim(f) != 1 and not isinstance(f, str) for f in factors
    ):
        raise ModelAveragingError(
            f'{option} must be a column name, or a list of different ones such as ["firm", '
            '"year"], or their columns of labels.'
        )
    return sources
