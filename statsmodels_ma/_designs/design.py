"""What every family's design does: from the user's arguments to a kernel, and back to pandas."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from patsy import Term

from .._candidates.optional_terms import Structures
from .._core.caching import cached_property
from .._core.errors import (
    Alert,
    DataError,
    DataWarning,
    ModelAveragingError,
    listing,
    reject_unknown,
)
from .._core.linalg import null_space
from .._core.parallel import SERIAL, Runner
from .._core.typing import Array
from .._data.arrays import table_of_new_rows
from .._data.columns import aligned, as_frame, plain
from .._data.labels import naming_row_of_units
from .._data.sample import Rows, Sample, describe_missing
from .._data.size import MOST_COLUMNS
from .._data.terms import Formula
from .._fitting.covariance import Covariance
from .._fitting.failures import ParameterNames
from .._fitting.fitter import Fitter
from .._fitting.newton import maximise
from .._fitting.newton_fitter import NewtonFitter
from .._tables.cells import Cell
from .labelled import LabelledKernel
from .meaning import DENSITY, Meaning, discrete_measure, group_codes, weight_conditions
from .rank import RankChecks
from .sampling import Sampling
from .spanned import spanned_columns
from .specification import Specification
from .survey import (
    SURVEY_COLUMNS,
    SURVEY_OPTIONS,
)

COMMON_OPTIONS = {"freq_weights": None, "missing": "drop"}


#: A factor with so many levels is better absorbed.
_MANY_LEVELS = 200


class Design(RankChecks, Sampling, ABC):
    """A family on one sample.

    `_prepare` sets `labels`, and `columns`: for each parameter, the design column that it
    multiplies, or −1.
    """

    title: str
    #: The family's own options with their defaults.
    defaults: ClassVar[Mapping[str, Any]] = {}
    #: The options that take a column or array, and those of them that prediction needs.
    data_options: tuple[str, ...] = ()
    prediction_options: tuple[str, ...] = ()
    #: The option that says which outcome a row describes, in data with a row for each.
    outcome_option: ClassVar[str | None] = None
    #: What to do about a factor with very many levels.
    fixed_effects_remedy: ClassVar[str] = (
        "Only least squares, iv and poisson can absorb effects. With many small groups, use "
        "sma.conditional_logit (a binary response, one event in each group), sma.mixed_glm, or one "
        "of those with absorb=; with few large groups, write them as C(name)."
    )

    #: What the exponential of a slope is called, if it means something.
    ratio_name: str | None = None
    #: The names of the absorbed fixed effects, and their keys in `Rows.extras`.
    absorbed_effects: tuple[str, ...] = ()
    effect_extras: tuple[str, ...] = ()
    #: Why predictions have no elasticity, if they have none.
    no_elasticity: str = ""
    #: What `nobs` counts.
    units = "Observations"
    absorbs_intercept = False

    _fitter_class: type[Fitter] = NewtonFitter

    labels: list[str]
    columns: Array
    #: The design columns that are left out because absorbed effects or strata span them.
    spanned: Sequence[int] = ()
    #: Of a response with two labels, the one whose probability is modelled, as "y = label".
    event: str | None = None

    def __init__(self, spec: Specification) -> None:
        self.spec = spec
        self.options = {**COMMON_OPTIONS, **self.defaults, **spec.options}
        with naming_row_of_units(spec.frame):
            self._read_sample(spec)
            self._build_or_explain()

    def _read_sample(self, spec: Specification, unusable: Array | None = None) -> None:
        named = self._named_data()
        self.sample = Sample(
            spec.parsed(),
            spec.frame,
            spec.namespace,
            {name: value for name, value in named.items() if value is not None} | spec.complete,
            self.options["missing"],
            [name for name in ("panel", "case") if named.get(name) is not None],
            self.absorbs_intercept,
            spec.drop_first,
            unusable,
        )
        self.rows, self.encoder = self.sample.rows, self.sample.encoder
        self.alerts = list(self.sample.alerts)
        self.notes: list[str] = []
        self.structures = Structures()

    def _build_or_explain(self) -> None:
        try:
            self._build()
        except ModelAveragingError as error:
            if self._dependence is not None and error is not self._dependence:
                raise self._dependence from None
            if not isinstance(error, DataError):
                raise
            # A misspelt label is often the cause.
            error.args = (" ".join([str(error), *(alert.text for alert in self.alerts)]),)
            raise

    @classmethod
    def option_names(cls, given: Mapping[str, Any]) -> set[str]:
        """The options that the family takes, beside these."""
        return {*COMMON_OPTIONS, *cls.survey_options, *cls.defaults}

    @classmethod
    def check_options(
        cls, caller: str, given: Mapping[str, Any], others: Collection[str] = ()
    ) -> None:
        """Refuse what is neither the family's option nor one of `others`."""
        known = {*cls.option_names(given), *others}
        if "absorb" in given and "absorb" not in known:
            raise ModelAveragingError(f"{caller} takes no absorb=. {cls.fixed_effects_remedy}")
        if refused := [name for name in SURVEY_OPTIONS if name in given and name not in known]:
            raise ModelAveragingError(
                f"{caller} takes no {refused[0]}=: surveys are for least squares, GLMs, and the "
                f"count, ordered, multinomial, choice and Cox models. For dependent rows, fit with "
                'cov_type="cluster".'
            )
        reject_unknown(caller, given, known)

    @classmethod
    def further_factors(cls, options: Mapping[str, Any]) -> list[Any]:
        """The factors of formulas among the options, whose columns and names the model needs
        too."""
        return []

    @property
    def formula(self) -> Formula:
        """Without the optional terms that have no column left."""
        formula = self.sample.formula
        if not self.spanned:
            return formula
        return replace(
            formula,
            optional=tuple(
                group
                for group in formula.optional
                if any(len(self.term_params[term]) for term in group)
            ),
        )

    @property
    def samples(self) -> list[Sample]:
        """The formula's sample, and those of any formulas among the options."""
        return [self.sample]

    @property
    def response_name(self) -> str:
        return self.sample.response_name

    def fitter(self, runner: Runner = SERIAL) -> Fitter:
        return self._fitter_class.of(self.kernel, runner)

    def _named_data(self) -> dict[str, Any]:
        return {
            name: self.options.get(name)
            for name in (
                *self.data_options,
                "freq_weights",
                *(name for name in SURVEY_COLUMNS if name in self.survey_options),
            )
        } | self._replicates

    @property
    def _has_levels(self) -> bool:
        """Whether there are absorbed effects or strata, which may span parts of interactions."""
        return False

    def _build(self) -> None:
        notes = len(self.notes)
        self._build_kernel()
        root, _, columns = (
            self._rounded_root if self._has_levels else (np.empty((0, 0)), [], self.columns)
        )
        if (
            0 < len(columns) <= len(root)
            and null_space(root).size
            and (spanned := spanned_columns(self.encoder, root, columns, self.sample.at_reference))
        ):
            self.spanned = spanned
            del self._rounded_root, self.notes[notes:]
            self._build_kernel()
            self.alerts = list(dict.fromkeys(self.alerts))
        self._check_rank()
        self.survey = self._survey()
        for factor, levels in self.encoder.levels.items():
            if len(levels) >= _MANY_LEVELS:
                text = (
                    f"{factor.name()} has {len(levels):,} levels, each with a column in every fit "
                    "that holds it."
                )
                self.alerts.append(Alert(DataWarning, f"{text} {self.fixed_effects_remedy}"))

    def _build_kernel(self) -> None:
        self._prepare()
        if len(self.labels) > max(MOST_COLUMNS, self.rows.x.shape[1]):
            raise DataError(
                f"The widest model has {len(self.labels):,} parameters, and the limit is "
                f"{MOST_COLUMNS:,}. Merge categories of the response, or levels of a factor."
            )
        self.fitted = self._with_sampling(self.kernel_for(self.rows))
        self.kernel = self.fitted.kernel
        if len(set(self.labels)) < len(self.labels):
            twice = {label for label in self.labels if self.labels.count(label) > 1}
            raise DataError(
                f"Two parameters are labelled {listing(twice)}. Rename a column or level."
            )

    def _with_sampling(self, labelled: LabelledKernel) -> LabelledKernel:
        """Sampling weights get a mean of one, so that their unit changes nothing."""
        if not self._is_survey:
            return labelled
        kernel, rows = labelled.kernel, labelled.rows
        units = kernel.row_unit[self.prediction_places(labelled)[0]]
        weights = self.per_unit(self.sampling_of(rows), "sample_weights", units, rows)
        return replace(labelled, kernel=replace(kernel, sampling=weights / weights.mean()))

    @abstractmethod
    def _prepare(self) -> None:
        """Read the response and the options, and set `labels` and `columns`."""

    @abstractmethod
    def kernel_for(self, rows: Rows) -> LabelledKernel:
        """The kernel of some rows, with their response if they have one."""

    def _use_all_columns(self) -> None:
        """But for an intercept that is absorbed, and the `spanned` columns."""
        names = self.encoder.names
        self.columns = np.setdiff1d(
            np.arange(int(self.absorbs_intercept), len(names)), self.spanned
        ).astype(int)
        self.labels = [names[j] for j in self.columns]

    def _regressors(self, rows: Rows) -> Array:
        """The columns of `_use_all_columns`."""
        return rows.x[:, self.columns] if self.spanned else rows.x[:, int(self.absorbs_intercept) :]

    def response(self, rows: Rows) -> pd.Series:
        if len(rows.response) != 1:
            raise DataError(
                f"The formula has several responses, {self.sample.response_name}. Give one, or "
                "write their sum as I(a + b)."
            )
        return rows.response[0]

    @staticmethod
    def counts(rows: Rows) -> Array:
        counts = rows.numbers("freq_weights")
        return np.ones(len(rows.positions)) if counts is None else counts

    def total_offset(self) -> Array | None:
        """With the logarithm of the exposure; None if it is zero."""
        offset, exposure = (self.rows.numbers(name) for name in ("offset", "exposure"))
        total = (0 if offset is None else offset) + (0 if exposure is None else np.log(exposure))
        return np.asarray(total) if np.any(total) else None

    @cached_property
    def term_params(self) -> dict[Term, Array]:
        slices = self.encoder.term_slices
        return {
            term: np.flatnonzero((self.columns >= part.start) & (self.columns < part.stop))
            for term, part in slices.items()
        }

    @cached_property
    def names(self) -> ParameterNames:
        terms = list(self.labels)
        for term, params in self.term_params.items():
            for position in params:
                terms[position] = term.name()
        return ParameterNames(self.labels, terms)

    def read(self, data: Any, given: Mapping[str, Any], response: bool = False) -> LabelledKernel:
        """New rows; their kernel is None if none of them is complete."""
        wanted = (
            (*self.data_options, "freq_weights", "sample_weights")
            if response
            else self.prediction_options
        )
        needed = [name for name in wanted if name in self.sample.extra_sources]
        needed += [name for name in self.spec.complete if response and name in given]
        reject_unknown("This model's predict()", given, needed)
        rows = self.sample.read(as_frame(data), needed, given, response)
        if not len(rows.x):
            return LabelledKernel(None, rows, None, self.fitted.categories)
        return self._with_sampling(self.kernel_for(rows)) if response else self.kernel_for(rows)

    def in_sample_kernel(self, given: Mapping[str, Any]) -> LabelledKernel:
        """The kernel for in-sample prediction, given `predict`'s keywords."""
        if given:
            reject_unknown("This model's predict()", given, self.prediction_keywords)
            raise TypeError(f"{', '.join(given)} can be given only together with new rows.")
        return self.fitted

    def read_matrix(self, matrix: Any, given: Mapping[str, Any]) -> LabelledKernel:
        """New rows that are given as the widest model's design matrix."""
        names = self.encoder.names
        table = table_of_new_rows(matrix, names)
        needed = [name for name in self.prediction_options if name in self.sample.extra_sources]
        reject_unknown("This model's predict()", given, needed)
        if lacking := [name for name in needed if given.get(name) is None]:
            raise DataError(f"The model has {lacking[0]}, so a design matrix needs {lacking[0]}=.")
        kept = np.flatnonzero(table.notna().all(axis=1))
        extras = {name: plain(aligned(table, given[name], name).iloc[kept]) for name in needed}
        rows = Rows(table.index, kept, {}, extras, table.to_numpy()[kept])
        return (
            self.kernel_for(rows)
            if len(kept)
            else LabelledKernel(None, rows, None, self.fitted.categories)
        )

    def sample_notes(self) -> list[str]:
        """What a summary says about the data."""
        notes = [
            *self.notes,
            *self.meaning_notes(),
            *([self.survey.description] if self.survey else []),
        ]
        if dropped := self.sample.n_dropped:
            whole = " Cases are dropped whole." if "case" in self.sample.extra_sources else ""
            notes.append(
                f"{dropped:,} {'row' if dropped == 1 else 'rows'} dropped because of missing "
                f"values in: {describe_missing(self.rows.missing)}.{whole}"
            )
            if dropped > len(self.spec.frame) / 10 and not self.sample.terms_reading_other_rows:
                notes.append(
                    "To keep those rows, impute the values and combine the averages by sma.pool."
                )
        return notes + [alert.text for alert in self.alerts]

    def meaning_notes(self) -> list[str]:
        """What any table must say for its estimates to be understood."""
        notes = [] if self.event is None else [f"The event is {self.event}."]
        if self.spanned:
            names = listing((self.encoder.names[j] for j in self.spanned), 8)
            effects = "absorbed effects" if self.absorbed_effects else "strata"
            notes.append(f"Left out, because the {effects} span them: {names}.")
        return notes

    def prediction_name(self, response: str, keywords: Mapping[str, Any]) -> str:
        """What `predict` gives under these keywords, for a plot's axis."""
        if self.event is not None and keywords.get("which", "mean") == "mean":
            return f"Probability that {self.event}"
        return f"Prediction for {response}"

    def readable_labels(self) -> dict[str, str]:
        """Words in place of labels, for LaTeX and plots."""
        return {}

    def facts(self, params: Array) -> list[tuple[str, Cell]]:
        """What the family adds to the head of a summary."""
        return []

    def r_squared(self, params: Array) -> dict[str, float]:
        """``r2`` and, with absorbed effects, ``r2_within``, where the family has them."""
        return {}

    def covariance_notes(self, cov: Covariance) -> tuple[list[str], list[Alert]]:
        """What a summary says of the design under this covariance, and any warnings."""
        return [], []

    @property
    def meaning(self) -> Meaning:
        """By default the coefficients can be averaged only with the family's own."""
        kernel, scale = self.kernel, f"this package's {self.title}"
        return Meaning(self.title, scale, kernel.prediction_range, kernel.interval_link)

    def likelihood_kind(self) -> tuple[str | None, dict[str, Any]]:
        """What the likelihood measures, and what else must agree for another to compare with it."""
        kernel, fitted = self.kernel, self.fitted
        precisions = fitted.flat(kernel.precision) if kernel.width == 1 else np.ones(1)
        conditions = weight_conditions(self.counts(self.rows), precisions, kernel.estimates_scale)
        conditions["strata"] = group_codes(self.rows.extras.get("case"))
        if kernel.estimates_scale:
            return DENSITY, conditions
        return discrete_measure(self.meaning.family, fitted.flat(kernel.observed())), conditions

    @property
    def prediction_keywords(self) -> set[str]:
        """The keywords that a prediction may have."""
        return {name for name in self.prediction_options if name in self.sample.extra_sources}

    @property
    def is_discrete(self) -> bool:
        """Whether predictions are probabilities of categories."""
        return self.kernel.outcome is not None

    @property
    def constants(self) -> Array:
        """The parameters of a model without regressors."""
        cuts = (self.columns < 0) & self.absorbs_intercept
        return cuts | (np.array(self.names.terms, dtype=object) == "Intercept")

    def null_loglike(self) -> float:
        """The log-likelihood with only the `constants` free."""
        start = self._null_start()[None]
        solution = maximise(self.kernel, start, self.constants[None], self.kernel.reference())
        return float(solution.value[0])

    def _null_start(self) -> Array:
        return self.kernel.start()

    def simulated(self, y: Array) -> Any:
        """A kernel's draw in the form of the data's response."""
        return y

    def new_precisions(self, rows: Rows, data: Any, weights: Any) -> Array | None:
        """Inverse-variance weights of the rows, for prediction intervals; None if unknown."""
        return None

    def implied_covariance(self, params: Array, weights: Array, errors: bool) -> pd.DataFrame:
        """The weighted mean over fits of the covariance of their random terms."""
        raise ModelAveragingError(
            f"{self.title} has no random terms whose covariance could be implied, as multinomial "
            f"probits and mixed models have. For that of the estimates, use cov_params()."
        )

    def random_effects(self, params: Array, weights: Array) -> Any:
        """The weighted mean over fits of each group's predicted effects."""
        raise ModelAveragingError(
            f"{self.title} has no random effects. They are in sma.mixedlm and sma.mixed_glm."
        )

    @property
    def outcomes(self) -> list[Any] | None:
        """The labels of what a marginal effect acts on, if that is more than one mean."""
        return self.fitted.categories

    @property
    def level_extras(self) -> tuple[str, ...]:
        """The keys in `Rows.extras` of absorbed factors and Cox strata."""
        return self.effect_extras

    def effect_targets(self, label: str, values: pd.Series) -> dict[str, Array]:
        """For each effect of a variable, its label and the rows on which the variable changes."""
        return {label: np.ones(len(values), dtype=bool)}

    def prediction_places(
        self, labelled: LabelledKernel, outcomes: Any = None
    ) -> tuple[Array, Array]:
        """Each data row's place among the kernel's R rows, and which outcome each of its (R, W)
        predictions is of: its place in `outcomes`, or −1."""
        count, width = len(labelled.rows.x), labelled.kernel.width
        places = (
            np.arange(count)
            if labelled.cells is None or labelled.categories
            else labelled.cells // width
        )
        if self.outcome_option is None:
            return places, np.broadcast_to(np.arange(width), (count, width))
        outcome = np.full(len(labelled.kernel.row_unit) * width, -1)
        known = pd.Index(outcomes or self.outcomes, dtype=object)
        outcome[labelled.cells] = known.get_indexer(
            labelled.rows.extras[self.outcome_option].astype(object)
        )
        return places, outcome.reshape(-1, width)

    @property
    def regressor_extras(self) -> tuple[str, ...]:
        """The keys in `Rows.extras` of a second equation's regressors, such as exog_infl."""
        return ()
