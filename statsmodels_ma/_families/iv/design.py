"""Endogenous terms and their instruments on a sample."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from patsy import INTERCEPT, Term

from ..._core.errors import Alert, DataError, DataWarning, FormulaError, listing
from ..._core.linalg import null_space, root_of_rows, triangular_root, wald_statistic
from ..._core.parallel import array_work
from ..._core.typing import Array
from ..._data.rounding import rounding_errors, single_precision_variables
from ..._data.sample import Rows, Sample
from ..._data.selection import complete_rows
from ..._data.terms import Formula, parse
from ..._data.variables import meaning, value_names
from ..._designs.meaning import Meaning
from ..._designs.rank import without_rounding
from ..._fitting.covariance import Covariance, NonRobust
from ..._tables.cells import Cell, Number
from ..linear.design import LeastSquaresDesign
from ..linear.fitter import LeastSquaresFitter
from .kernel import InstrumentedFitter, InstrumentedKernel
from .valid import WEAK

_EXAMPLE = 'instruments="educ ~ nearc4 + nearc2"'


def _sides(instruments: Any) -> tuple[Formula, Formula]:
    """The endogenous terms and the instruments, each as the right side of a formula."""
    if (
        not isinstance(instruments, str)
        or instruments.count("~") != 1
        or not instruments.partition("~")[0].strip()
    ):
        raise FormulaError(
            f"instruments must name the endogenous terms and their instruments, as in {_EXAMPLE}; "
            f"got {instruments!r}."
        )
    left, right = instruments.split("~")
    sides = parse(f"_ ~ 0 + {left}"), parse(f"_ ~ {right}")
    if sides[0].optional or sides[1].optional:
        raise FormulaError(
            f"Every candidate has the same instruments, so they take no opt(). Write {_EXAMPLE}."
        )
    return sides


def _same(first: Term, second: Term) -> bool:
    return set(map(meaning, first.factors)) == set(map(meaning, second.factors))


def _weak_alert(name: str, strength: float) -> Alert:
    text = (
        f"The instruments are weak ({name}: {strength:.2f}, below {WEAK}). Estimates lean toward "
        "least squares, and Wald intervals miss their level. See valid_inference(), or use "
        "stronger or fewer instruments."
    )
    return Alert(DataWarning, text)


def _same_row_variables(term: Term, sample: Sample) -> set[str]:
    """The variables of a term, apart from those that it lags."""
    lags = sample.terms_reading_other_rows
    return {name for f in term.factors if f.name() not in lags for name in value_names(f)}


class InstrumentedDesign(LeastSquaresDesign):
    defaults: ClassVar[Mapping[str, Any]] = {**LeastSquaresDesign.defaults, "instruments": None}
    _fitter_class = InstrumentedFitter
    survey_options = ()
    kernel: InstrumentedKernel

    @classmethod
    def further_factors(cls, options: Mapping[str, Any]) -> list[Any]:
        return _sides(options.get("instruments"))[1].factors

    def _instrument_sample(self, extras: Mapping[str, Any]) -> Sample:
        spec, formula = self.spec, self.spec.parsed()
        terms = _sides(self.options["instruments"])[1].terms
        # Instruments are coded beside the intercept only if the model has one.
        kept = [term for term in terms if term != INTERCEPT]
        intercept = self.absorbs_intercept or INTERCEPT in formula.terms
        first_stage = Formula(self.options["instruments"], formula.response, tuple(kept), ())
        return Sample(
            first_stage,
            spec.frame,
            spec.namespace,
            extras,
            self.options["missing"],
            intercept=intercept,
        )

    def _marker(self, positions: Array) -> Array:
        """A column that is missing on all rows but these."""
        marker = np.full(len(self.spec.frame), np.nan)
        marker[positions] = 1.0
        return marker

    def _named_data(self) -> dict[str, Any]:
        """Drop rows with missing instruments. Their values are computed on the final sample."""
        factors, frame = self.further_factors(self.options), self.spec.frame
        selection = complete_rows(factors, frame, self.spec.namespace)
        name = f"instruments {', '.join(selection.missing)}"
        gaps = {name: self._marker(selection.kept)} if selection.missing else {}
        return super()._named_data() | gaps

    def _response_names(self) -> set[str]:
        return {name for factor in self.spec.parsed().response for name in value_names(factor)}

    def _prepare(self) -> None:
        extras = {"sample": self._marker(self.rows.positions)}
        if self.options["freq_weights"] is not None:  # spline knots use frequency weights
            extras["freq_weights"] = self.options["freq_weights"]
        sample = self._instrument_sample(extras)
        self._instruments = sample
        self._endogenous, variables = self._endogenous_columns()
        self._require_exogenous(variables)
        self.alerts += sample.encoder.alerts
        self._excluded = sample.rows.x[:, [name != "Intercept" for name in sample.encoder.names]]
        super()._prepare()
        self.title = "2SLS"
        endogenous = ", ".join(np.array(self.encoder.names)[self._endogenous])
        self.notes.append(
            f"Endogenous: {endogenous}. Instruments: "
            f"{self.options['instruments'].split('~')[1].strip()}, and every other term. A "
            "candidate's llf is minus half of Sargan's statistic."
        )

    @property
    def meaning(self) -> Meaning:
        return Meaning(self.title, f"this package's {self.title}")

    @property
    def samples(self) -> list[Sample]:
        return [self.sample, self._instruments]

    def _endogenous_columns(self) -> tuple[Array, set[str]]:
        """The design columns that are named as endogenous, and the variables that then are."""
        named, instruments = _sides(self.options["instruments"])
        slices = self.encoder.term_slices
        optional = {t for group in self.sample.formula.optional for t in group}
        columns, variables = np.zeros(len(self.encoder.names), dtype=bool), set[str]()
        for wanted in named.terms:
            term = next((term for term in slices if _same(term, wanted)), None)
            if (
                term is None
                or term in optional
                or any(_same(term, other) for other in instruments.terms)
            ):
                raise FormulaError(
                    f"The endogenous term {wanted.name()} must be a required term of the formula, "
                    "outside opt(), and not one of its own instruments."
                )
            columns[slices[term]] = True
            names = {
                name for factor in term.factors for name in value_names(factor)
            } & self.rows.variables.keys()
            variables |= names if len(names) == 1 else set()
        return columns, variables

    def _require_exogenous(self, endogenous: set[str]) -> None:
        """No other term and no instrument may be a function of an endogenous variable."""
        for term, part in self.encoder.term_slices.items():
            used = _same_row_variables(term, self.sample) & endogenous
            if used and not self._endogenous[part].any():
                raise FormulaError(
                    f"The term {term.name()} is computed from the endogenous {listing(used)}, and "
                    "would count as its own instrument. Name it on the left of instruments= too "
                    "or, if it is exogenous, make it a column of the data."
                )
        response = self._response_names() & self.rows.variables.keys()
        endogenous = endogenous | (response if len(response) == 1 else set())
        for term in self._instruments.encoder.term_slices:
            if used := _same_row_variables(term, self._instruments) & endogenous:
                raise FormulaError(
                    f"The instrument {term.name()} is computed from the endogenous "
                    f"{listing(used)}. Take it out or, if it is exogenous all the same, make it a "
                    "column of the data."
                )

    @property
    def _is_endogenous(self) -> Array:
        """For each parameter."""
        return self._endogenous[self.columns]

    def _unabsorbed(self, rows: Rows) -> InstrumentedKernel:
        fields = self._fields(rows)
        z = (
            np.column_stack([fields["x"][:, ~self._is_endogenous], self._excluded])
            if rows is self.rows
            else None
        )
        return InstrumentedKernel(
            **fields,
            z=z,
            endogenous=self._is_endogenous,
            n_exogenous=int(np.sum(~self._is_endogenous)),
        )

    def _identifying_root(self) -> tuple[Array, list[str], Array]:
        return triangular_root(self.kernel.structural.root), self.labels, self.columns

    def _independent_instruments(self) -> int:
        """How many excluded instruments add more than the rounding of float32 data."""
        z, count = self.kernel.instrument_columns
        single = [single_precision_variables(sample) for sample in self.samples]
        if self.spec.legacy or not any(single) or self._dependence:
            return count
        own, excluded = (
            rounding_errors(sample, names) for sample, names in zip(self.samples, single)
        )
        is_instrument = [name != "Intercept" for name in self._instruments.encoder.names]
        errors = np.hstack([own[:, self.columns[~self._is_endogenous]], excluded[:, is_instrument]])
        root = without_rounding(root_of_rows(self.kernel.z), errors)
        return count - (z.shape[1] - root.shape[1] + null_space(root).shape[1])

    def residual_sum(self, params: Array) -> float:
        return float(self.kernel.structural.at(params))

    def first_stage_f(self, cov: Covariance) -> dict[str, float]:
        """For each endogenous column, Wald's statistic of the excluded instruments over their
        number."""
        count, statistics = self.kernel.instrument_columns[1], {}
        for j in np.flatnonzero(self._is_endogenous):
            label = self.labels[j]
            fitter = LeastSquaresFitter(self.kernel.reduced_form(self.kernel.x[:, j]))
            covariance = fitter.covariances(fitter.widest, cov)[0][-count:, -count:]
            statistics[label] = wald_statistic(fitter.widest.params[0, -count:], covariance) / count
        return statistics

    def _check_rank(self) -> None:
        super()._check_rank()
        needed, (z, count) = np.count_nonzero(self._is_endogenous), self.kernel.instrument_columns
        if (
            self._dependence is not None
            and not self.kernel.x[:, self._is_endogenous].any(axis=0).all()
        ):
            raise self._dependence
        if count < needed or self._independent_instruments() < count:
            count = self._independent_instruments()
            if count >= needed:
                raise DataError(
                    "An instrument repeats other columns or the absorbed effects, but for the "
                    "rounding of float32 data. Take it out."
                )
            raise DataError(
                f"There are {count} instruments for {needed} endogenous columns, not counting any "
                "that the formula's other terms or the absorbed effects span. Add an instrument "
                "that is not in the formula."
            )
        if self.kernel.df_resid(z.shape[1] + self.kernel.effects.rank) <= 0:
            raise DataError(
                "There are as many instruments as rows, which gives least squares. Use fewer."
            )
        with array_work():
            statistics = self.first_stage_f(NonRobust())
            named = {
                "First-stage F" if needed == 1 else f"First-stage F, {label}": f
                for label, f in statistics.items()
            }
            self._strength = named | (
                {"Cragg-Donald F": self.kernel.cragg_donald()} if needed > 1 else {}
            )
        name, weakest = min(self._strength.items(), key=lambda item: item[1])
        if weakest < WEAK:
            self.alerts.append(_weak_alert(name, weakest))

    def facts(self, params: Array) -> list[tuple[str, Cell]]:
        strength = [(name, Number(value, 2, fixed=True)) for name, value in self._strength.items()]
        return [*super().facts(params), *strength]

    def covariance_notes(self, cov: Covariance) -> tuple[list[str], list[Alert]]:
        statistics, alerts = self.first_stage_f(cov), []
        listed = ", ".join(f"{value:.2f} for {label}" for label, value in statistics.items())
        notes = [f"Under this covariance the first-stage F is {listed}."]
        name, weakest = min(self._strength.items(), key=lambda item: item[1])
        if weakest < WEAK:  # the constructor has warned, and a table must say so too
            notes.append(_weak_alert(name, weakest).text)
        elif (weakest := min(statistics.values())) < WEAK:
            alerts = [_weak_alert("First-stage F under this covariance", weakest)]
        return notes, alerts

    def new_precisions(self, rows: Rows, data: Any, weights: Any) -> None:
        return None
