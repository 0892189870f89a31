"""One clean sample for all candidates. All data enter the package here.

Terms are computed on the table as given. Then the rows on which a term or an option is missing
are dropped, and stateful transforms such as center() are estimated on the rest.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from patsy import INTERCEPT, Term, Treatment

from .._core.caching import cached_property
from .._core.errors import (
    Alert,
    DataError,
    DataWarning,
    FormulaError,
    MissingOption,
    listing,
    one_of,
    warn,
)
from .._core.typing import Array
from .columns import column, missing_mask, numbers, parts_of, plain, total_row_alerts, with_names
from .encoder import Encoder
from .evaluator import FactorEvaluator, State, Variables, take_rows, unboxed, with_listed_levels
from .other_rows import depends_on_cell, depends_on_rows, reads_other_rows, valid_on_new_data
from .selection import RowSelection
from .table import TableTerms
from .terms import Formula
from .variables import bare_name, row_variables, source_name, value_names

_MOST_REPEATED_ROWS = 50_000_000


@dataclass
class Rows:
    """The complete rows of a table, evaluated.

    `positions` are their places among all rows, which `index` labels. `extras` holds the
    columns that options name, such as the offset. `computed` holds the values of the factors that
    were computed on the whole table. A variable may be NaN where no term needs it, as in a lag.
    """

    index: pd.Index
    positions: Array
    variables: dict[str, Any]
    extras: dict[str, pd.Series]
    x: Array = field(default_factory=lambda: np.empty((0, 0)))
    response: list[pd.Series] = field(default_factory=list)
    missing: dict[str, int] = field(default_factory=dict)
    computed: dict[Any, Any] = field(default_factory=dict)

    def numbers(self, option: str) -> Array | None:
        values = self.extras.get(option)
        return None if values is None else numbers(values, values.name or option)

    @property
    def labels(self) -> pd.Index:
        return self.index[self.positions]


class Sample:
    """The rows on which every candidate is fitted, and the way to read new rows like them.

    Parameters
    ----------
    extras : mapping
        For each option that names data, a column name or an array.
    whole : sequence of str
        The extras that identify a case: a missing value drops all the case's rows.
    intercept : bool
        Whether to code the terms as if there were an intercept, whatever the formula says.
    drop_first : bool
        Whether to follow the rule of 1.0.0, for results that it saved.
    unusable : ndarray, optional
        The positions of further rows to leave out.
    """

    def __init__(
        self,
        formula: Formula,
        frame: pd.DataFrame,
        namespace: Mapping[str, Any],
        extras: Mapping[str, Any],
        missing: str = "drop",
        whole: Sequence[str] = (),
        intercept: bool = False,
        drop_first: bool = False,
        unusable: Array | None = None,
    ) -> None:
        self.formula = formula
        self.extra_sources = dict(extras)
        self._whole, self._drop_first = whole, drop_first
        self._evaluator = FactorEvaluator(namespace, frame)
        self._factors = list(dict.fromkeys([*formula.response, *formula.factors]))
        self.alerts: list[Alert] = []
        self._originals = row_variables(self._factors, frame, namespace, self.alerts)
        selection = self._select(frame, self._factors, self._originals, extras, {})
        if one_of("missing", missing, ("drop", "raise")) == "raise" and selection.missing:
            raise DataError(
                f"Values are missing in {describe_missing(selection.missing)}"
                f'{selection.first_cases()}. Fill them, or pass missing="drop".'
            )
        self.n_dropped = len(frame) - len(selection.kept)
        kept = self._counted(selection)
        self.rows = rows = _rows_of(
            selection, kept if unusable is None else np.setdiff1d(kept, unusable)
        )
        if not len(rows.positions):
            cause = f": values are missing in {describe_missing(rows.missing)}"
            raise DataError(
                f"No usable row is left{cause if rows.missing else ''}. Check the data."
                if len(frame)
                else "The data have no rows. Check the file, and any filter that was applied."
            )
        self._table = selection.table
        self._states = self._learn()
        rows.computed = self._table.at(rows.positions, rows.variables)
        self._reject_lags_across_dropped_rows(self._table.failures, rows)
        self.encode([INTERCEPT, *formula.terms] if intercept else formula.terms)
        rows.response = self._response(rows)
        self.alerts += [*selection.alerts, *self.encoder.alerts, *self._row_alerts(frame)]

    def encode(self, terms: Sequence[Term]) -> None:
        """Build `encoder` and the design matrix. The terms' order decides how factors are coded."""
        rows, terms = self.rows, list(dict.fromkeys(terms))
        counts = rows.numbers("freq_weights")
        n_rows = len(rows.positions) if counts is None else counts.sum()
        self.encoder = Encoder(
            terms, rows.variables, rows.computed, self._states, self._evaluator, n_rows
        )
        rows.x = self.encoder.matrix(rows.variables, len(rows.positions), rows.computed)

    def _row_alerts(self, frame: pd.DataFrame) -> list[Alert]:
        rows = self.rows
        alerts = self._table.comparison_alerts(rows.positions)
        if rows.positions[-1] == len(frame) - 1:
            alerts += total_row_alerts(self._originals, frame.index)
        counts = rows.numbers("freq_weights")
        if counts is not None and counts.max() > 1 and self.terms_reading_other_rows:
            text = (
                f"The term {next(iter(self.terms_reading_other_rows))} depends on other rows, and "
                "counts each once whatever its freq_weights. Compute it beforehand, or use "
                "center() or standardize(), which count them."
            )
            alerts.append(Alert(DataWarning, text))
        return alerts

    @property
    def response_name(self) -> str:
        return " + ".join(factor.name() for factor in self.formula.response)

    def declared_levels(self) -> list[Any]:
        """The categories that a Categorical response declares, used or not."""
        values = self._originals.get(bare_name(self.formula.response[0]) or "")
        return list(getattr(getattr(values, "dtype", None), "categories", []))

    def at_reference(self, term: Term) -> Array:
        """For each of a term's columns, how many of its factors are at their reference level."""
        counts = []
        for subterm in self.encoder.info.term_codings[term]:
            count = np.zeros(1)
            for factor in subterm.factors:  # the first varies fastest
                if (coding := subterm.contrast_matrices.get(factor)) is None:
                    own = np.zeros(self.encoder.info.factor_infos[factor].num_columns)
                elif coding.matrix.shape[1] < len(coding.matrix):
                    own = np.zeros(coding.matrix.shape[1])
                else:
                    own = coding.matrix[self.reference_level(factor)] != 0
                count = np.add.outer(own, count).ravel()
            counts.append(count)
        return np.concatenate(counts)

    def reference_level(self, factor: Any) -> int:
        """The place of the level that ``Treatment`` names, or else of the first."""
        contrast = getattr(self._values(factor, self.rows), "contrast", None)
        if not isinstance(contrast, Treatment):
            return 0
        return int(
            contrast.code_without_intercept(list(self.encoder.levels[factor]))
            .matrix.any(axis=1)
            .argmin()
        )

    def _select(
        self,
        frame: pd.DataFrame,
        factors: list[Any],
        variables: dict[str, Any],
        sources: Mapping[str, Any],
        states: Mapping[Any, State],
    ) -> RowSelection:
        selection = RowSelection(frame, factors, variables, sources, self._whole, self._evaluator)
        if self._drop_first:
            selection.by_variables()
        else:
            selection.by_terms(states)
        return selection

    def _counted(self, selection: RowSelection) -> Array:
        """The complete rows, without those that have a count or a sampling weight of zero."""
        kept = selection.kept
        options = [name for name in ("freq_weights", "sample_weights") if name in selection.extras]
        if not options:
            return kept
        if len(options) > 1:
            raise DataError(
                "Give freq_weights or sample_weights, not both. Repeat the counted rows."
            )
        given = selection.extras[options[0]]
        counts = numbers(plain(given.iloc[kept]), given.name)
        if options[0] == "sample_weights":
            if (counts < 0).any():
                raise DataError(
                    f"sample_weights ({given.name!r}) must be zero or more, but holds "
                    f"{listing(counts[counts < 0], 3)} in row "
                    f"{listing(given.index[kept[counts < 0]], 3)}. If that marks a missing weight, "
                    "replace it by NaN."
                )
        elif (bad := (counts < 0) | (counts != np.round(counts))).any():
            raise DataError(
                f"freq_weights count identical rows, so they are whole numbers, zero or more; got "
                f"{listing(counts[bad], 3)}. For a survey's weights use sample_weights=, and for "
                "precisions weights= or var_weights=."
            )
        if self._whole and counts[selection.whole_cases(kept[counts == 0])[kept]].any():
            raise DataError(f"{options[0]} must be the same on all rows of a case; some hold a 0.")
        return kept[counts > 0]

    def _learn(self) -> dict[Any, State]:
        """Estimate the stateful transforms, such as center(), with frequency weights."""
        rows, table, evaluator = self.rows, self._table, self._evaluator
        counts, teaching = rows.numbers("freq_weights"), np.arange(len(rows.positions))
        variables = rows.variables
        if counts is not None and any(map(evaluator.learns, self._factors)):
            if counts.sum() > max(_MOST_REPEATED_ROWS, 2 * len(counts)):
                raise DataError(
                    f"freq_weights add up to {counts.sum():,.0f} rows, too many for center(), bs() "
                    "and their like to learn from. Compute those columns beforehand."
                )
            teaching = np.repeat(teaching, counts.astype(int))
            if any(evaluator.learns(f) for f in self._factors if f not in table.states):
                variables = take_rows(variables, teaching)
        table.refit_transforms(rows.positions[teaching])
        return {f: table.states.get(f) or evaluator.learn(f, variables) for f in self._factors}

    def _reject_lags_across_dropped_rows(
        self, failures: Mapping[Any, Exception], rows: Rows
    ) -> None:
        """Re-raise a term's error on the full data if it would lag across dropped rows."""
        for factor, error in failures.items():
            if len(rows.positions) < len(rows.index) and self._reads_other_rows(factor):
                raise error

    def _values(self, factor: Any, rows: Rows) -> Any:
        if factor in rows.computed:
            return rows.computed[factor]
        return self._evaluator.evaluate(factor, rows.variables, self._states[factor])

    def _response(self, rows: Rows) -> list[pd.Series]:
        response = []
        for factor in self.formula.response:
            values = with_listed_levels(factor.name(), self._values(factor, rows))
            if np.shape(values) not in ((len(rows.positions),), (len(rows.positions), 1)):
                raise FormulaError(
                    f"The response {factor.name()} must give one value for each row; it has "
                    f"shape {np.shape(values)}."
                )
            values = values if isinstance(values, pd.Series) else pd.Series(np.ravel(values))
            response.append(plain(values).rename(bare_name(factor) or factor.name()))
        return response

    def read(
        self,
        frame: pd.DataFrame,
        needed: Sequence[str],
        given: Mapping[str, Any],
        response: bool = False,
    ) -> Rows:
        """New rows, with the `needed` extras taken from `given` or from their columns."""
        factors = self._factors if response else self.formula.factors
        _refuse([f.name() for f in factors if f in self._sample_specific_factors])
        frame = with_names(frame, self._originals)
        given = {option: value for option, value in given.items() if value is not None}
        sources = {option: given.get(option, self.extra_sources[option]) for option in needed}
        for option, source in sources.items():
            if option not in given and not (isinstance(source, str) and _holds(frame, source)):
                or_column = f"a column {source!r}, or " if isinstance(source, str) else ""
                raise MissingOption(
                    f"The model has {option}, so new rows need {or_column}{option}=.", option
                )
        variables = self._new_variables(frame, factors)
        selection = self._select(frame, factors, variables, sources, self._states)
        rows, table = _rows_of(selection, selection.kept), selection.table
        warn([*selection.alerts, *table.comparison_alerts(rows.positions)])
        if not len(rows.positions):
            rows.x = np.empty((0, self.rows.x.shape[1]))
            return rows
        self._reject_lags_across_dropped_rows(table.failures, rows)
        pending = _names_read([f for f in self.encoder.factors if f not in table.values])
        dtypes = {name: dtype for name, dtype in self.encoder.dtypes.items() if name in pending}
        rows.variables = self.encoder.like_training(rows.variables, dtypes)
        rows.computed = table.at(rows.positions, rows.variables)
        self.encoder.reject_unseen_levels(rows.variables, rows.computed)
        rows.x = self.encoder.matrix(rows.variables, len(rows.positions), rows.computed)
        rows.response = self._response(rows) if response else []
        return rows

    def _new_variables(self, frame: pd.DataFrame, factors: Sequence[Any]) -> dict[str, Any]:
        """The columns of new rows. Those that terms compute with get the training table's types."""
        names = set(_names_read(factors))
        variables = {name: column(frame, name) for name in self._originals if name in names}
        computed = _names_read([f for f in self.formula.factors if f in self._table.values])
        inputs = {name: plain(variables[name]) for name in computed if name in variables}
        dtypes = {name: getattr(self._table.variables[name], "dtype", None) for name in inputs}
        return variables | self.encoder.like_training(inputs, dtypes)

    def _reads_other_rows(self, factor: Any) -> bool:
        variables = self.rows.variables
        if source_name(factor) in variables:
            return False
        values = self._values(factor, self.rows)
        if np.shape(unboxed(values))[:1] != self.rows.positions.shape:
            return True
        if factor in self._table.values:  # in the types with which it was computed
            used = {n: v for n, v in self._table.variables.items() if n in value_names(factor)}
            variables = take_rows(used, self.rows.positions)
        return reads_other_rows(self._evaluator, factor, self._states[factor], variables, values)

    @cached_property
    def _factors_reading_other_rows(self) -> list[Any]:
        return list(filter(self._reads_other_rows, self._factors))

    @cached_property
    def _sample_specific_factors(self) -> list[Any]:
        """Factors such as ``I(x - x.mean())``, which would mean something else in new rows."""
        return [
            f for f in self._factors_reading_other_rows if not valid_on_new_data(f, self._table)
        ]

    @cached_property
    def _held(self) -> dict[Any, Any]:
        """The sample's values of the regressors that read other rows."""
        factors = (f for f in self._factors_reading_other_rows if f in self.encoder.factors)
        return {factor: self._values(factor, self.rows) for factor in factors}

    @property
    def terms_reading_other_rows(self) -> dict[str, list[str]]:
        """Each regressor such as ``x.shift(1)`` or ``I(x - x.mean())``, with its variables."""
        variables = self.rows.variables
        return {
            f.name(): [name for name in value_names(f) if name in variables] for f in self._held
        }

    def require_row_wise_terms(self) -> None:
        _refuse(list(self.terms_reading_other_rows))

    @property
    def learns(self) -> bool:
        """Whether any term has a stateful transform, such as center() or bs()."""
        return any(map(self._evaluator.learns, self._factors))

    def terms_reading(self, later: Array, earlier: Array, response: bool = False) -> list[str]:
        """The regressors, or responses, whose values on the sample's `earlier` rows rest on its
        `later` ones."""
        wanted, positions = list(self.encoder.factors), self.rows.positions
        if response:  # one that comes from outside the data is as good as a column
            names = self.rows.variables.keys()
            wanted = [f for f in self.formula.response if names & set(value_names(f))]
        return [
            factor.name()
            for factor in self._factors_reading_other_rows
            if factor in wanted
            and depends_on_rows(factor, self._table, positions[later], positions[earlier])
        ]

    def terms_reading_response(self, row: int) -> list[str]:
        """The regressors, such as a rolling mean, that read all of one row's response."""
        names = set(_names_read(self.formula.response)) & self._table.variables.keys()
        return [
            factor.name()
            for factor in self._held
            if names
            and all(
                depends_on_cell(factor, self._table, name, self.rows.positions[row])
                for name in names
            )
        ]

    @property
    def table(self) -> TableTerms:
        """The variables and terms on all rows, also those that were dropped."""
        return self._table

    def evaluate(self, factor: Any, variables: Variables) -> Any:
        """A factor, with what it learnt from the sample, on another table."""
        _refuse([factor.name()] if factor in self._sample_specific_factors else [])
        if (name := source_name(factor) or "") in variables and factor not in self._table.values:
            return variables[name]
        return self._evaluator.evaluate(factor, variables, self._states[factor])

    @property
    def filled_rows(self) -> Array:
        """The rows where a term such as x.bfill() has a value though its variable is missing."""
        names = {name for names in self.terms_reading_other_rows.values() for name in names}
        gaps = [missing_mask(self.rows.variables[name]) for name in names]
        return np.any([np.zeros(len(self.rows.positions), dtype=bool), *gaps], axis=0)

    def changed(self, name: str, values: pd.Series) -> Array:
        """The design matrix with other values for one variable; see `matrix_at`."""
        return self.matrix_at({**self.rows.variables, name: values}, len(self.rows.x))

    def matrix_at(self, variables: dict[str, pd.Series], n_rows: int) -> Array:
        """The design matrix at given values of the variables, in the types of `rows.variables`.

        The `terms_reading_other_rows` do not follow them. They keep their values on the sample's
        rows or, if `n_rows` is another number, stay at their means.
        """
        held = self._held
        if n_rows != len(self.rows.x):
            _refuse([factor.name() for factor in held if factor in self.encoder.levels])
            counts = self.rows.numbers("freq_weights")
            means = {f: np.average(np.asarray(v), axis=0, weights=counts) for f, v in held.items()}
            held = {factor: np.tile(mean, (n_rows, 1)) for factor, mean in means.items()}
        for factor in self.encoder.levels.keys() & self.rows.computed.keys() - held.keys():
            held = {
                **held,
                factor: self._evaluator.evaluate(factor, variables, self._states[factor]),
            }
        return self.encoder.matrix(variables, n_rows, held)


def _names_read(factors: Sequence[Any]) -> list[str]:
    return [name for factor in factors for name in value_names(factor)]


def _rows_of(selection: RowSelection, kept: Array) -> Rows:
    extras = {option: plain(values.iloc[kept]) for option, values in selection.extras.items()}
    variables = selection.variables_at(kept)
    return Rows(selection.table.index, kept, variables, extras, missing=selection.missing)


def _refuse(terms: Sequence[str]) -> None:
    if terms:
        raise FormulaError(
            f"The term {terms[0]} depends on other rows, or on values from outside the data, so "
            "it would mean something else in new rows. Use center() or standardize(), or compute "
            "the column beforehand."
        )


def describe_missing(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{name} ({count:,})" for name, count in counts.items())


def _holds(frame: pd.DataFrame, name: str) -> bool:
    return all(part in frame.columns or part in frame.index.names for part in parts_of(name))


def positive(rows: Rows, option: str) -> Array:
    """An option's positive values, or ones if it is not given."""
    values = rows.numbers(option)
    if values is None:
        return np.ones(len(rows.positions))
    if (values <= 0).any():
        name = rows.extras[option].name
        named = option if name == option else f"{option} ({name!r})"
        raise DataError(
            f"{named} must be positive, but holds {listing(values[values <= 0], 3)}. Drop those "
            "rows."
        )
    return values
