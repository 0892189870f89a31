"""Find out how a statsmodels model class lays out its parameters, and wrap it."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._api.study import SETTINGS
from ..._core.errors import DataError, EstimationError, ModelAveragingError, listing, silenced
from ..._core.typing import Array
from ..._data.columns import numbers
from ..._data.sample import Rows, positive
from ..._data.variables import value_names
from ..._designs.design import COMMON_OPTIONS, Design
from ..._designs.labelled import LabelledKernel
from ..._designs.meaning import Meaning
from ..._designs.specification import Specification
from ..._designs.survey import SURVEY_OPTIONS
from ..._fitted_lists.statsmodels_fits.table import reader_of
from .edges import WELL_INSIDE, find_edges, inside
from .kernel import AdapterKernel, spread_of, uncorrelated_directions

_NOT_OPTIONS = {"self", "endog", "exog", "missing", "hasconst", "loglike", "score", "hessian"}


def class_options(model_class: type) -> set[str]:
    """The keywords that the class's constructors declare. Most silently ignore others."""
    names: set[str] = set()
    for base in model_class.__mro__[:-1]:
        parameters = inspect.signature(base.__dict__.get("__init__", lambda: None)).parameters
        names |= {name for name, p in parameters.items() if p.kind is not p.VAR_KEYWORD}
    return names - _NOT_OPTIONS - {"args"}


def _names_data(name: str, value: Any, frame: pd.DataFrame) -> bool:
    if isinstance(value, str):
        return value in frame or name in ("offset", "exposure")
    return np.shape(value)[:1] == (len(frame),)


def _split_matrix(option: str, value: Any) -> dict[str, Any]:
    """Each column of a matrix, or each of some column names, under a key ``option[label]``."""
    value = [value] if isinstance(value, str) else value
    if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
        columns = [(name, name) for name in value]
    elif isinstance(value, pd.DataFrame | pd.Series):
        columns = list(pd.DataFrame(value).items())
    else:
        matrix = np.atleast_1d(value)
        columns = [(f"x{j}", x) for j, x in enumerate(matrix.reshape(len(matrix), -1).T, 1)]
    parts = {f"{option}[{label}]": spec for label, spec in columns}
    if not 0 < len(parts) == len(columns):
        raise DataError(f"{option} needs one or more columns, with different names.")
    return parts


def _source(values: Any, spec: Specification) -> Any:
    """The name of the data's column that a matrix's column repeats, or else its values.

    The column has that name itself, or repeats a variable of the formula.
    """
    frame = spec.frame
    if isinstance(values, str) or len(values) != len(frame):
        return values
    if isinstance(values, pd.Series) and not values.index.equals(frame.index):
        return values
    variables = [name for factor in spec.parsed().factors for name in value_names(factor)]
    given = pd.Series(np.asarray(values))
    for name in (getattr(values, "name", None), *variables):
        if isinstance(name, str) and list(frame.columns).count(name) == 1:
            pair = (given, frame[name])
            if all(map(pd.api.types.is_numeric_dtype, pair)):
                ours, theirs = (part.to_numpy(dtype=float, na_value=np.nan) for part in pair)
                if np.array_equal(ours, theirs, equal_nan=True):
                    return name
    return values


class AdapterDesign(Design):
    defaults: ClassVar[Mapping[str, Any]] = {"model": None}
    kernel: AdapterKernel

    def __init__(self, spec: Specification) -> None:
        taken = class_options(spec.options["model"])
        self.survey_options = tuple(name for name in SURVEY_OPTIONS if name not in taken)
        ours = (*COMMON_OPTIONS, *self.survey_options, "model")
        keywords = {name: value for name, value in spec.options.items() if name not in ours}
        #: For each further design matrix, such as exog_infl, the sources of its columns.
        self._matrices = {
            name: _split_matrix(name, value)
            for name, value in keywords.items()
            if name.startswith("exog_") and value is not None
        }
        self._vectors = [
            name
            for name, value in keywords.items()
            if name not in self._matrices and _names_data(name, value, spec.frame)
        ]
        parts = {name: [name] for name in self._vectors} | self._matrices
        takes = inspect.signature(spec.options["model"].predict).parameters
        self.data_options = tuple(part for name in parts for part in parts[name])
        self.prediction_options = tuple(p for name in parts if name in takes for p in parts[name])
        self.class_options = {name: value for name, value in keywords.items() if name not in parts}
        super().__init__(spec)

    @classmethod
    def option_names(cls, given: Mapping[str, Any]) -> set[str]:
        return super().option_names(given) | (class_options(given["model"]) - SETTINGS.keys())

    def _named_data(self) -> dict[str, Any]:
        columns = {
            key: _source(value, self.spec)
            for parts in self._matrices.values()
            for key, value in parts.items()
        }
        return super()._named_data() | columns

    @property
    def regressor_extras(self) -> tuple[str, ...]:
        """The columns of other design matrices, such as exog_infl, that are data columns."""
        keys = (key for parts in self._matrices.values() for key in parts)
        return tuple(key for key in keys if isinstance(self.sample.extra_sources[key], str))

    def _note_fixed_columns(self) -> None:
        keys = (key for parts in self._matrices.values() for key in parts)
        unnamed = [key for key in keys if key not in self.regressor_extras]
        if fixed := [key for key in unnamed if self.rows.extras[key].nunique() > 1]:
            self.notes.append(
                f"Marginal effects hold {listing(fixed)} fixed, which is no column of the data."
            )

    def read(self, data: Any, given: Mapping[str, Any], response: bool = False) -> LabelledKernel:
        given = dict(given)
        for name, parts in self._matrices.items():
            if (matrix := given.pop(name, None)) is not None:
                columns = _split_matrix(name, matrix)
                if len(columns) != len(parts):
                    raise DataError(f"{name} has {len(columns)} columns, but had {len(parts)}.")
                given.update(zip(parts, columns.values()))
            elif any(
                (response or part in self.prediction_options) and not isinstance(value, str)
                for part, value in parts.items()
            ):
                raise DataError(
                    f"The model has {name} as an array, so new rows need {name}=. Or give the "
                    "model a list of column names."
                )
        return super().read(data, given, response)

    def row_options(self, rows: Rows) -> dict[str, Any]:
        options: dict[str, Any] = {
            name: positive(rows, name) if name == "exposure" else rows.numbers(name)
            for name in self._vectors
            if name in rows.extras
        }
        if "exposure" in options and self.model_class.__module__.startswith("statsmodels.discrete"):
            # The truncated models take its logarithm twice, and GeneralizedPoisson cannot predict.
            options["offset"] = options.get("offset", 0.0) + np.log(options.pop("exposure"))
        for name, parts in self._matrices.items():
            if parts.keys() <= rows.extras.keys():
                options[name] = np.column_stack([numbers(rows.extras[p], p) for p in parts])
        return options

    def instance(self, y: Any, x: pd.DataFrame, row_options: Mapping[str, Array]) -> Any:
        """The user's class on labelled columns, from which it names its parameters."""
        labelled = dict(row_options)
        for name, parts in self._matrices.items():
            columns = [part[len(name) + 1 : -1] for part in parts]
            labelled[name] = pd.DataFrame(row_options[name], x.index, columns)
        return self.model_class(y, x, **labelled, **self.class_options)

    def build(self, x: Any, y: Any = None) -> Any:
        """An instance of the user's class on the sample, with these columns."""
        rows = self.rows
        y = numbers(self.response(rows), self.sample.response_name) if y is None else y
        model = self.instance(y, x, self.row_options(rows))
        if len(model.endog) != len(y):
            raise DataError(
                f"{self.title} uses only {len(model.endog):,} of the {len(y):,} rows, as a "
                f"truncated model does with low values of {self.sample.response_name!r}. Drop the "
                "other rows from the data first."
            )
        return model

    def _own_fit(self, x: Array) -> tuple[Array, list[str]]:
        """The class's own estimate, which is only a start, and its names for the parameters.

        A default search can end where the likelihood is not finite, as at a dispersion of zero.
        """
        frame = pd.DataFrame(x, columns=[f"column {j}" for j in range(x.shape[1])])
        starts = [np.r_[np.zeros(x.shape[1]), np.ones(extra)] for extra in (1, 2, 3, 0)]
        attempts: list[dict[str, Any]] = [{}, *({"start_params": start} for start in starts)]
        attempts += [{"start_params": start, "method": "nm"} for start in starts]
        attempts += [{"start_params": start, "method": "nm", "maxiter": 1} for start in starts]
        first_error: Exception | None = None
        for attempt in attempts:
            try:
                with silenced(), np.errstate(all="ignore"):
                    model = self.build(frame)
                    results = model.fit(disp=0, **attempt)
                    params, llf = np.asarray(results.params, dtype=float), results.llf
            except DataError:
                raise
            except Exception as error:  # whatever the user's class raises
                first_error = first_error or error
                continue
            if params.ndim == 1 and np.isfinite(params).all() and np.isfinite(llf):
                names = list(model.exog_names)
                return params, (names + [f"par{j}" for j in range(len(params))])[: len(params)]
        y = self.response(self.rows)
        raise EstimationError(
            f"{self.title}.fit() found no vector of parameters with a finite likelihood. Check "
            f"that the class fits these data on its own, and allows the values of {y.name!r}, "
            f"which run from {min(y):g} to {max(y):g}."
            + (f" Its first error was {first_error!r}." if first_error else "")
        ) from first_error

    def _check_rank(self) -> None:
        """Nothing is left to do: `_prepare` checks before the class sees the columns."""

    def _prepare(self) -> None:
        super()._check_rank()
        self.model_class = self.options["model"]
        self.title = self.model_class.__name__
        rows, names = self.rows, self.encoder.names
        spread = spread_of(rows.x)
        estimate, class_names = self._own_fit(rows.x / spread)
        places = [f"column {j}" for j in range(len(names))]
        if not set(places) <= set(class_names):
            raise ModelAveragingError(
                f"{self.title} does not name one parameter after each column, so a candidate "
                f"cannot be told from its slopes. Its parameters are {class_names}."
            )
        slots = np.array([class_names.index(place) for place in places], dtype=int)
        self.labels = [dict(zip(places, names)).get(name, name) for name in class_names]
        self.columns = np.full(len(class_names), -1)
        self.columns[slots] = np.arange(len(names))
        units = np.ones(len(class_names))
        units[slots] = spread
        neutral = np.where(self.columns < 0, estimate, 0.0)
        if "Intercept" in names:
            small, small_names = self._own_fit(np.ones((len(rows.x), 1)))
            neutral[self.columns <= 0] = small[: len(small_names)]
        kernel = AdapterKernel(
            x=rows.x,
            y=numbers(self.response(rows), self.sample.response_name),
            counts=self.counts(rows),
            model_class=self.model_class,
            row_options=self.row_options(rows),
            options=self.class_options,
            slots=slots,
            units=units,
            moves=uncorrelated_directions(rows.x / spread, slots, units),
            neutral=neutral / units,
            estimate=estimate / units,
        )
        self._meaning = reader_of(self.model_class).meaning_of(kernel.model)
        kernel.mean_range, kernel.link = self._meaning.limits, self._meaning.link
        with np.errstate(all="ignore"):
            self._check_loglike(kernel)
            kernel = _with_edges(kernel)
            steps = np.minimum(_steps(kernel, kernel.neutral), _steps(kernel, kernel.estimate))
            self._template = replace(kernel, moves=kernel.moves * steps)
            self._check_masking(kernel)
            self._template = replace(self._template, by_index=_acts_by_index(self._template))
        self._note_fixed_columns()

    @property
    def meaning(self) -> Meaning:
        return self._meaning

    def likelihood_kind(self) -> tuple[str | None, dict[str, Any]]:
        _, conditions = super().likelihood_kind()
        return reader_of(self.model_class).measure_of(self.kernel.model), conditions

    @property
    def prediction_keywords(self) -> set[str]:
        return super().prediction_keywords | self._matrices.keys()

    def _check_loglike(self, kernel: AdapterKernel) -> None:
        try:
            kernel.value(kernel.estimate, np.ones(kernel.n_units))
        except Exception as error:  # whatever the user's class raises
            raise ModelAveragingError(
                f"{self.title} cannot be averaged: its loglike must work on a vector of "
                f"parameters without a call of fit(), but raised {error!r}."
            ) from error

    def _check_masking(self, kernel: AdapterKernel) -> None:
        """A zero slope must give the likelihood of the model without that column."""
        if len(kernel.slots) < 2:
            return
        last = kernel.slots[-1]
        theta = kernel.neutral + 0.01 * self._template.moves[:, kernel.slots[:-1]].sum(axis=1)
        theta = inside(kernel.edges, theta, WELL_INSIDE)
        theta[last] = 0.0
        units = np.delete(kernel.units, last)
        smaller = replace(
            kernel, x=kernel.x[:, :-1], slots=kernel.slots[:-1], units=units, edges=()
        )
        ones = np.ones(kernel.n_units)
        if not np.isclose(kernel.value(theta, ones), smaller.value(np.delete(theta, last), ones)):
            raise ModelAveragingError(
                f"In {self.title}, a slope of zero is not the same as leaving its column out, or "
                "the likelihood is not finite at the start. Such a class cannot be averaged."
            )

    def kernel_for(self, rows: Rows) -> LabelledKernel:
        y = numbers(self.response(rows), self.sample.response_name) if rows.response else None
        return LabelledKernel(
            self._template.for_rows(rows.x, y, self.counts(rows), self.row_options(rows)), rows
        )


def _mean_loglike(kernel: AdapterKernel, theta: Array) -> float:
    try:
        with silenced():
            return kernel.value(theta, np.ones(kernel.n_units)) / kernel.n_units
    except Exception:  # whatever the user's class raises outside its parameter space
        return np.nan


def _with_edges(kernel: AdapterKernel) -> AdapterKernel:
    """The kernel with its parameters' bounds, and its start values moved inside them."""
    loglike = partial(_mean_loglike, kernel)
    points = [theta for theta in (kernel.estimate, kernel.neutral) if np.isfinite(loglike(theta))]
    if not points:
        return kernel
    sizes = np.maximum(np.abs(points).max(axis=0), 1 / kernel.units)
    edges = tuple(find_edges(loglike, np.array(points), sizes))
    neutral, estimate = inside(edges, np.array([kernel.neutral, kernel.estimate]), WELL_INSIDE)
    return replace(kernel, edges=edges, neutral=neutral, estimate=estimate)


def _acts_by_index(kernel: AdapterKernel) -> bool:
    """Whether mixing the columns leaves the likelihood alone. It does not if the class bounds a
    slope, or reads a column for another purpose, such as the variance."""
    count = len(kernel.slots)
    if not count or any(edge.place in kernel.slots for edge in kernel.edges):
        return False
    mixing = np.eye(count) + np.cos(np.arange(count**2)).reshape(count, count) / (2 * count)
    recombined = replace(kernel, by_index=True).recombined(
        mixing / kernel.units[kernel.slots, None]
    )
    assert recombined is not None
    mixed, to_params = recombined
    at = kernel.estimate + 0.05 * kernel.moves.sum(axis=1)
    at = inside(kernel.edges, at, WELL_INSIDE)
    values = _mean_loglike(kernel, at), _mean_loglike(mixed, np.linalg.solve(to_params, at))
    return bool(np.isclose(*values, rtol=1e-7, atol=1e-7))


def _steps(kernel: AdapterKernel, theta: Array) -> Array:
    """For each direction, the step that changes the log-likelihood by about 1 per observation."""
    ones = np.ones(kernel.n_units)
    centre, wanted = kernel.value(theta, ones), 1e-4 * kernel.n_units
    probes = 1e-3 * np.where(theta != 0, np.abs(theta) * kernel.units, 1.0)
    for j, direction in enumerate(kernel.moves.T):
        for _ in range(12):
            sides = [kernel.value(theta + sign * probes[j] * direction, ones) for sign in (1, -1)]
            drop = abs(2 * centre - sum(sides))
            factor = (
                np.clip(np.sqrt(np.divide(wanted, drop)), 0.01, 100) if np.isfinite(drop) else 0.1
            )
            probes[j] *= factor
            if 0.5 < factor < 2:
                break
    return 100 * probes
