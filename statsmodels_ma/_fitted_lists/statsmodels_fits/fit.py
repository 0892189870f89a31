"""A statsmodels fit as a member of the list, by the conventions that most classes follow."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._core.errors import ModelAveragingError
from ..._core.linalg import root_of_variance, unit_columns
from ..._core.typing import Array
from ..._data.columns import as_frame
from ..._designs.meaning import (
    DENSITY,
    NORMAL_FAMILY,
    UNBOUNDED,
    Meaning,
    is_whole,
    weight_conditions,
)
from ..._inference.predicted import Predicted, Request
from ..._models.facts import facts_of
from ..._output.foreign import foreign_cov_type, foreign_roles
from ..._tables.roles import Roles
from ..._valid.choice import of_candidate, procedure_for
from ..._valid.procedure import Procedure
from ..member import LikelihoodFacts, Member, Observations, Parameter, differenced
from .native_model import NativeModel, as_fitted, covariance_options, doubt_about, refitted
from .new_rows import design_matrix, row_values

#: From the flat parameters to the predictions.
FromParams = Callable[[Array], Array]


class StatsmodelsFit(Member):
    """``llf`` is the whole log-likelihood of the rows of ``endog``, and every entry of ``params``
    is estimated. The first multiply the columns of ``exog``, and ``predict`` gives the mean.

    A subclass says where a class departs from this. A user's own class is read so.
    """

    #: Why the class has no likelihood for an information criterion, if it has none.
    objection: ClassVar[str] = ""
    #: The parameters that cannot be negative.
    non_negative: ClassVar[tuple[str, ...]] = ()

    def __init__(self, results: Any) -> None:
        self.results, self.model, self._facts = results, results.model, facts_of(results)
        if getattr(self.model, "endog", None) is None:
            raise ModelAveragingError(
                "its data were removed, so its rows cannot be checked. Fit it again, without "
                "remove_data()."
            )
        self.observations, self.meaning = self._observations(), self._meaning()
        self.likelihood, self.further_terms = self._checked_likelihood(), {}
        self._read_parameters()
        count, (values, covariance) = len(self.parameters), self._estimates()
        self.values, self._covariance = values[None, :count], covariance[:count, :count]
        self.masks, self.converged = np.ones((1, count), dtype=bool), self._has_converged()
        self.cov_type = foreign_cov_type(results)
        self.use_t = self._facts.use_t
        self.cluster_df = getattr(results, "df_resid_inference", None)
        self.lacks_formula = not hasattr(self.model, "formula")
        is_weighted = any(value is not None for value in self.likelihood.conditions.values())
        self.has_equal_variances = self.meaning.family == NORMAL_FAMILY and not (
            is_weighted or self.likelihood.objection
        )
        self._distinct: Any = slice(None)
        if self._facts.counts is not None:
            self._merge_repeated_rows(self._facts.counts)

    def _merge_repeated_rows(self, counts: Array) -> None:
        """Give a candidate the rows of the average that it came from."""
        first = self._distinct = (np.cumsum(counts) - counts).astype(int)
        observations, conditions = self.observations, dict(self.likelihood.conditions)
        index = None if observations.index is None else observations.index[first]
        self.observations = replace(observations, values=observations.values[first], index=index)
        self.parameters = [
            p if p.column is None else p._replace(column=p.column[first]) for p in self.parameters
        ]
        precisions = (
            1.0 if conditions.get("precisions") is None else conditions["precisions"][first]
        )
        conditions |= weight_conditions(counts, precisions, self.likelihood.uncounted > 0)
        self.likelihood = replace(self.likelihood, conditions=conditions)
        self.offset = None if self.offset is None else self.offset[first]

    @classmethod
    def meaning_of(cls, model: Any) -> Meaning:
        name = type(model).__name__
        return Meaning(name, f"the class {name}")

    @classmethod
    def measure_of(cls, model: Any) -> str | None:
        """What the likelihood measures; None if whole numbers may or may not be counts."""
        return None if is_whole(model.endog) else DENSITY

    @classmethod
    def native_model(cls, model: Any) -> NativeModel | None:
        """The same model in one of the package's families, if there is one."""
        return None

    def _meaning(self) -> Meaning:
        meaning = self.meaning_of(self.model).within(self._facts.effects)
        if getattr(self.results, "k_constr", 0):
            return meaning._replace(family=f"{meaning.family} {self.results.constraints}")
        return meaning

    def _response(self) -> Array:
        return self._facts.predictions[0] if self._facts.predictions else self.model.endog

    def _rows_among(self, labels: pd.Index) -> pd.Index:
        """Of the rows that the model was given, those that it holds."""
        return labels[-len(self._response()) :]

    def _categories(self) -> list[Any] | None:
        return None

    def _observations(self) -> Observations:
        model, values = self.model, np.asarray(self._response(), float)
        values = values[:, 0] if values.shape[1:] == (1,) else values
        if values.ndim > 1:
            raise ModelAveragingError("it has several responses. Average models of one response.")
        if categories := self._categories():
            values = np.eye(len(categories))[values.astype(int)]
        labels, names = model.data.row_labels, model.endog_names
        index = None if labels is None else self._rows_among(pd.DataFrame(index=labels).index)
        response = names if isinstance(names, str) else ", ".join(map(str, np.atleast_1d(names)))
        return Observations(
            response, values, index, round(getattr(model, "wnobs", len(values))), categories
        )

    def _objection(self) -> str:
        results = self.results
        if self._facts.objection or self.objection:
            return self.objection or self._facts.objection
        if self._is_penalised():
            return "it is penalised"
        try:
            return "" if np.ndim(results.llf) == 0 else "its log-likelihood is not one number"
        except (AttributeError, NotImplementedError):
            return f"{type(self.model).__name__} reports none"

    def _is_penalised(self) -> bool:
        """An unpenalised refit of the terms that a lasso kept counts too."""
        is_lasso = (
            hasattr(self.results, "trimmed")
            or getattr(self.results, "regularized", False)
            or "Regularized" in type(self.results).__name__
        )
        return bool(is_lasso or np.any(getattr(self.model, "pen_weight", 0)))

    def _checked_likelihood(self) -> LikelihoodFacts:
        if objection := self._objection():
            k = np.array([np.size(self.results.params) + self._facts.absorbed])
            return LikelihoodFacts(
                np.array([np.nan]), k, len(self.model.endog), None, objection=objection
            )
        return self._likelihood()

    def _likelihood(self) -> LikelihoodFacts:
        llf, k = np.array([self.results.llf], float), np.array([self._count()])
        return LikelihoodFacts(llf, k, len(self.model.endog), self.measure_of(self.model))

    def _count(self) -> int:
        """The parameters, less those that dependent columns or constraints take away."""
        exog, params, lost = self.model.exog, np.asarray(self.results.params), 0
        if np.ndim(exog) == 2 and np.size(exog):
            lost = exog.shape[1] - np.linalg.matrix_rank(unit_columns(np.asarray(exog, float))[0])
        lost *= params.shape[1] if params.ndim == 2 else 1
        lost += getattr(self.results, "k_constr", 0)
        return int(params.size - lost + self._facts.absorbed)

    def _read_parameters(self) -> None:
        model, roles = self.model, foreign_roles(self.results)
        self.title, self.ratio_name = roles.model_title, roles.ratio_name
        self.parameters = self._parameters(roles)
        first = {
            column: p.label.removeprefix(p.equation)
            for column, p in zip(roles.columns, self.parameters)
            if column >= 0
        }
        named = getattr(model.data.orig_exog, "columns", ())
        self.design_labels = list(map(str, named if len(named) == len(first) else first.values()))
        self.offset = self._facts.offset if self._facts.effects else offset_of(model)

    def _parameters(self, roles: Roles) -> list[Parameter]:
        return [
            Parameter(label, term, True, self.model.exog[:, column])
            if column >= 0
            else Parameter(
                label, label, False, lower=0.0 if label in self.non_negative else -np.inf
            )
            for label, term, column in zip(roles.labels, roles.terms, roles.columns)
        ]

    @property
    def _params(self) -> Array:
        return np.asarray(self.results.params, float).ravel(order="F")

    def _own_covariance(self) -> Array | None:
        try:
            return np.atleast_2d(np.asarray(self.results.cov_params(), float))
        except (AttributeError, NotImplementedError, ValueError):  # as after a singular Hessian
            return None

    def _estimates(self) -> tuple[Array, Array]:
        values = self._params if self._facts.params is None else self._facts.params
        covariance = self._own_covariance()
        if covariance is None:
            covariance = np.full((len(values), len(values)), np.nan)
        return values, covariance

    def _has_converged(self) -> bool:
        # fit_constrained keeps its search in other results.
        searched = getattr(self.results, "results_constrained", self.results)
        outcome = getattr(searched, "mle_retvals", None) or {}
        return bool(np.all(outcome.get("converged", getattr(searched, "converged", True))))

    def _inflation(self, dispersion: float | None) -> float:
        """A quasi-likelihood fit has its own dispersion in its covariance already."""
        if dispersion is None or self.cov_type != "nonrobust":
            return 1.0
        return dispersion / float(getattr(self.results, "scale", 1.0)) / self._facts.dispersion

    def mean_covariance(self, weights: Array, dispersion: float | None) -> Array:
        return weights[0] * self._inflation(dispersion) * self._covariance

    def variances(self, dispersion: float | None) -> Array:
        return self._inflation(dispersion) * np.diag(self._covariance)[None]

    def degrees(self, valid: bool = False) -> Array:
        if getattr(self.results, "use_t", False) or (valid and self._valid_uses_t()):
            return np.array([self.cluster_df or self.results.df_resid], float)
        return np.array([np.inf])

    def _valid_uses_t(self) -> bool:
        return self.cluster_df is not None

    def valid_procedure(self, place: int, n_optional: int) -> tuple[Procedure, Array]:
        positions = np.arange(len(self.parameters))
        if origin := self._facts.origin:
            fitter = of_candidate(origin.fitter, origin.fit)
            return procedure_for(fitter, origin.cov, n_optional), positions
        native, asked = self.native_model(self.model), self._covariance_options()
        is_whole_model = not (self._facts.predictions or self._facts.objection)
        if native and asked and is_whole_model:
            errors = root_of_variance(np.diag(self._covariance))
            if again := refitted(native, self.model, asked, self.values[0], errors):
                return procedure_for(*again, n_optional), positions
        df = self.degrees(valid=True)[0]
        return as_fitted(self.values[0], self._covariance, df, self._doubt()), positions

    def _covariance_options(self) -> tuple[str | None, dict[str, Any]] | None:
        return covariance_options(self.results)

    def _doubt(self) -> str:
        """Why the model's own covariance may be too small for a valid interval."""
        return doubt_about(self.cov_type, self.cluster_df)

    def pearson_dispersion(self) -> float | None:
        return None

    def submodel(self, place: int) -> Any:
        return self.results

    def keywords(self) -> set[str]:
        if self._facts.effects:  # so that new rows get the error that explains
            return {"offset", "exposure", "absorb"}
        offset, exposure = (getattr(self.model, name, None) for name in ("offset", "exposure"))
        return {
            name
            for name, has in (("offset", np.any(offset)), ("exposure", exposure is not None))
            if has
        }

    def _columns(self, frame: pd.DataFrame, given: Mapping[str, Any]) -> dict[str, Array]:
        """The new rows' data besides the design matrix."""
        return {
            name: row_values(frame, given, name)
            for name in ("offset", "exposure")
            if name in self.keywords()
        }

    def _of_rows(self, request: Request) -> tuple[pd.Index, Array, FromParams]:
        """The rows' labels, which have a prediction, and the function that gives those."""
        given = {name: value for name, value in request.keywords.items() if value is not None}
        index, categories = self.observations.index, self.observations.categories
        shape = (-1, len(categories)) if categories else (-1,)
        if request.rows is None:
            if for_rows := given.keys() - {"pred_type"}:
                raise TypeError(f"{', '.join(for_rows)} can be given only together with new rows.")
            index = pd.RangeIndex(len(self.observations.values)) if index is None else index
            of_sample = self._predictor(None, {}, request)
            return (
                index,
                np.ones(len(index), dtype=bool),
                lambda params: of_sample(params).reshape(shape)[self._distinct],
            )
        frame = as_frame(request.rows)
        x, columns = design_matrix(self, frame, request.transform), self._columns(frame, given)
        kept = np.all(
            [pd.DataFrame(part).notna().all(axis=1) for part in (x, *columns.values())], axis=0
        )
        predictor = self._predictor(
            x[kept], {n: part[kept] for n, part in columns.items()}, request
        )
        return frame.index, kept, lambda params: predictor(params).reshape(shape)

    def predict(self, request: Request, weights: Array, dispersion: float | None) -> Predicted:
        if self._facts.predictions:
            return self._stated_predictions(request, self._facts.predictions[1])
        (index, kept, predictor), categories = self._of_rows(request), self.observations.categories
        mean, variance = np.full(
            (2, len(index), *([len(categories)] if categories else [])), np.nan
        )
        if kept.any():
            mean[kept] = predictor(self._params)
            if request.with_errors:
                variance[kept] = self._delta_variances(predictor).reshape(-1, *mean.shape[1:])
        labelled = pd.DataFrame(mean, index, categories) if categories else pd.Series(mean, index)
        se = root_of_variance(self._inflation(dispersion) * variance)
        return Predicted(labelled, se, *self._interval_scale(request))

    def predictor(self, request: Request) -> FromParams:
        own = self._of_rows(request)[2]
        return lambda values: own(self._as_params(values)).ravel()

    def _as_params(self, values: Array) -> Array:
        """The inverse of `_estimates`."""
        return np.r_[values, self._params[len(values) :]]

    def _stated_predictions(self, request: Request, fitted: Array) -> Predicted:
        if (
            request.rows is not None
            or request.with_errors
            or (request.which != "mean" and self.meaning.link)
        ):
            raise ModelAveragingError(
                "it holds its data after the absorbed effects or weights were taken out, so it "
                "predicts only the sample, without errors. Put its average in the list instead."
            )
        return Predicted(pd.Series(fitted[self._distinct], self.observations.index))

    def _interval_scale(self, request: Request) -> tuple[tuple[float, float], Any]:
        return (
            (self.meaning.limits, self.meaning.link)
            if request.which == "mean"
            else (UNBOUNDED, None)
        )

    def _predictor(
        self, x: Array | None, columns: dict[str, Array], request: Request
    ) -> FromParams:
        """Without `x`, of the sample."""
        return self._mean(x, columns) if request.which == "mean" else self._index(x, columns)

    def _index(self, x: Array | None, columns: dict[str, Array]) -> FromParams:
        matrix = self.model.exog if x is None else x
        offset: Any = columns.get("offset", 0.0) + np.log(columns.get("exposure", 1.0))
        if x is None and self.offset is not None:
            offset = offset_of(self.model)
        return lambda params: matrix @ params[: matrix.shape[1]] + offset

    def _mean(self, x: Array | None, columns: dict[str, Array]) -> FromParams:
        model, shape = self.model, np.shape(self.results.params)
        if "exog" not in inspect.signature(model.predict).parameters:
            raise ModelAveragingError("its class has no predict(params, exog). Add that method.")

        def mean(params: Array) -> Array:
            try:
                return np.asarray(model.predict(params.reshape(shape, order="F"), x, **columns))
            except NotImplementedError:
                raise ModelAveragingError(
                    "its class does not predict. Add a method predict(params, exog) to it."
                ) from None

        return mean

    def _delta_variances(self, predictor: FromParams) -> Array:
        params, covariance = self._params, self._own_covariance()
        if covariance is None:
            raise ModelAveragingError(
                "it has no covariance, so its predictions have no errors. Use predict."
            )
        jacobian = differenced(predictor, params, root_of_variance(np.diag(covariance)))
        # A variance component on its boundary has no variance of its own, and moves no prediction.
        used = jacobian.any(axis=0)
        return np.sum(
            jacobian[:, used] @ covariance[np.ix_(used, used)] * jacobian[:, used], axis=1
        )


class WithoutIndex(StatsmodelsFit):
    """Its predictions come from several equations."""

    def _index(self, x: Array | None, columns: dict[str, Array]) -> FromParams:
        raise ModelAveragingError('it has no single linear index. Use which="mean".')


class Unread(StatsmodelsFit):
    """A class whose conventions are not known."""

    def __init__(self, results: Any) -> None:
        raise ModelAveragingError(
            f"statsmodels' {type(getattr(results, 'model', results)).__name__} is not supported: "
            f"it is no model of one response with one row for each observation, or its likelihood "
            f"and predictions have not been checked. Leave it out, or average its predictions "
            f"yourself."
        )


def offset_of(model: Any) -> Array | None:
    """With the exposure, which statsmodels holds as its logarithm."""
    parts = [getattr(model, name, None) for name in ("offset", "exposure")]
    total = sum(np.asarray(part, float) for part in parts if part is not None)
    return np.broadcast_to(total, len(model.endog)) if np.any(total) else None
