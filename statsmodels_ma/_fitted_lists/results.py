"""An average of fitted models, behind its results."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .. import _storage
from .._api.average import Average, Candidates, Estimate
from .._api.results import ModelAverageResults
from .._averaging.shown import ShownCandidates
from .._core.caching import cached_property
from .._core.distributions import NORMAL, ReferenceDistribution
from .._core.errors import ModelAveragingError
from .._core.linalg import root_of_variance
from .._core.typing import Array
from .._fitting.clustered import SurveyCovariance
from .._fitting.replicates import ReplicateCovariance
from .._inference.hypotheses import ratio
from .._inference.limits import IntervalSource
from .._inference.predicted import Predicted, Request
from .._inference.record import AverageRecord, SpecificationCurve
from .._valid.stored import StoredProcedure
from . import saving
from .coefficients import (
    NO_VALID_INTERVAL,
    AveragedCoefficients,
    CoefficientIntervals,
    distribution_of,
)
from .describe import describe, refusal_of_coefficients
from .outcome import Outcome


class FittedModels:
    """What stands in the place of the results' ``model``."""

    formula = None

    def __init__(self, outcome: Outcome) -> None:
        self.endog_names = outcome.observations.response
        self.exog_names = list(outcome.coefficients.labels) if outcome.coefficients else []

    def fit(self, *args: Any, **options: Any) -> NoReturn:
        raise ModelAveragingError(
            f"fit is not available for {ListAverage.kind}. Call sma.average again, with another "
            f"method."
        )


class _OnlyWald:
    """The other intervals of predictions."""

    def limits(self, method: str, alpha: float) -> NoReturn:
        raise ModelAveragingError(
            f'The "{method}" interval of a prediction is not available for {ListAverage.kind}. '
            'Use "wald".'
        )


class ListAverage(Average, Candidates):
    kind, variance = "a list of fitted models", "unconditional"

    def __init__(self, outcome: Outcome, models: saving.LiveModels | saving.SavedModels) -> None:
        self._outcome, self._models, self.model = outcome, models, FittedModels(outcome)
        self.method, self.cov_type = outcome.method, outcome.cov_type
        self.nobs, self.df_resid = outcome.observations.nobs, outcome.df_resid
        self.use_t = outcome.use_t
        degrees = outcome.cluster_df or self.df_resid
        table = outcome.coefficients
        # Unless it is asked for, t is used only where it is exact: without averaging.
        if (
            table
            and len(table.degrees) == 1
            and np.isfinite(table.degrees[0])
            and not table.is_screened
        ):
            self.use_t, degrees = True, table.degrees[0]
        surveys = SurveyCovariance.kind, ReplicateCovariance.description  # as saved files name them
        self.t_distribution = ReferenceDistribution(degrees, outcome.cov_type.startswith(surveys))

    @property
    def _coefficients(self) -> AveragedCoefficients:
        if self._outcome.coefficients is None:
            raise ModelAveragingError(refusal_of_coefficients(self._outcome))
        return self._outcome.coefficients

    @property
    def estimate(self) -> Estimate:
        table = self._coefficients
        return Estimate(table.labels, table.params, table.covariance, table.null, table.bounds)

    @cached_property
    def record(self) -> AverageRecord:
        return describe(self._outcome, self.t_distribution if self.use_t else NORMAL)

    def importance(self) -> pd.DataFrame:
        if self._outcome.no_terms:
            raise ModelAveragingError(f"Terms have no importance here: {self._outcome.no_terms}")
        return self.record.term_importance.to_frame().assign(importance_se=0.0)

    def intervals(self, positions: Array) -> IntervalSource:
        return CoefficientIntervals(
            self._coefficients, self._outcome.weights, positions, self._procedure
        )

    def _procedure(self) -> StoredProcedure:
        if self._coefficients.widest is None:
            raise ModelAveragingError(NO_VALID_INTERVAL)
        return self._models.procedure

    def predict(self, request: Request) -> Predicted:
        if request.which == "linear" and not self._outcome.shares_scale:
            raise ModelAveragingError(
                'The linear indices of different families or links are not averaged. Use "mean".'
            )
        predicted = self._models.predict(request)
        return predicted._replace(intervals=predicted.intervals or _OnlyWald())

    def residuals(self, fitted: Any) -> Any:
        if self._outcome.is_hazard:
            raise self.refusal("A Cox model's resid", "Ask each submodel(i) for its residuals.")
        return self._outcome.observations.values - fitted

    def state(self) -> dict[str, Any]:
        return saving.state_of(self._outcome, self._models)

    def describe(self) -> str:
        response = self._outcome.observations.response
        return f"fitted models of {response}, {self.method}, {len(self):,} candidates"

    def candidates(self, purpose: str) -> Candidates:
        return self

    def __len__(self) -> int:
        return len(self._outcome.weights)

    def models(self) -> pd.DataFrame:
        return self._outcome.models()

    def weights(self) -> pd.Series:
        return pd.Series(self._outcome.weights, name="weight", copy=True)

    def params_if_included(self) -> Array:
        table, weights = self._coefficients, self._outcome.weights
        return ratio(weights @ np.where(table.masks, table.values, 0.0), weights @ table.masks)

    def submodel(self, row: int) -> Any:
        return self._models.member(self._outcome.owners[row]).submodel(self._outcome.places[row])

    def shown(self) -> ShownCandidates:
        return self.record.shown("table of models")

    def specification_curve(self, position: int, alpha: float) -> SpecificationCurve:
        table = self._coefficients
        rows = np.flatnonzero(table.masks[:, position])
        rows = rows[np.argsort(table.values[rows, position], kind="stable")]
        errors = root_of_variance(table.variances[rows, position])
        half = distribution_of(table.degrees[rows]).critical(alpha) * errors
        return SpecificationCurve(
            position, rows, table.values[rows, position], half, self._outcome.weights[rows]
        )


def _restore(state: dict[str, Any], namespace: Mapping[str, Any] | None) -> ModelAverageResults:
    return ModelAverageResults(ListAverage(*saving.opened(state, namespace)))


_storage.WITHOUT_DESIGN[saving.KIND] = _restore
