"""What `ModelAverageResults` reads. Every kind of average implements it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._averaging.shown import ShownCandidates
from .._core.bounds import Bounds
from .._core.distributions import ReferenceDistribution
from .._core.errors import ModelAveragingError, refusable
from .._core.typing import Array
from .._designs.design import Design
from .._inference.hypotheses import Estimates
from .._inference.intervals import with_interval
from .._inference.limits import IntervalSource
from .._inference.margins import MarginalEffects
from .._inference.predicted import Predicted, Request
from .._inference.record import AverageRecord, SpecificationCurve
from .._tables.blocks import FIGURES


class Estimate(NamedTuple):
    """The averaged parameters, and what each is tested against."""

    labels: list[str]
    params: Array
    covariance: Array
    null: Array
    bounds: Bounds


class Candidates(ABC):
    """The models behind an average, for the members of the results that have the same names."""

    @abstractmethod
    def models(self) -> pd.DataFrame: ...

    @abstractmethod
    def weights(self) -> Any: ...

    @abstractmethod
    def params_if_included(self) -> Array: ...

    @abstractmethod
    def submodel(self, row: int) -> Any: ...

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def shown(self) -> ShownCandidates:
        """All that have a fit."""

    @abstractmethod
    def specification_curve(self, position: int, alpha: float) -> SpecificationCurve:
        """One coefficient in each of `shown` that holds it."""


class Average(ABC):
    """The attributes are the results' own. What a kind lacks, it refuses with the reason."""

    model: Any
    method: str
    variance: str
    cov_type: str
    nobs: int
    df_resid: float
    use_t: bool
    #: Student's t with the degrees of freedom that tests use if they are asked to.
    t_distribution: ReferenceDistribution

    #: What it is an average of, for messages.
    kind: str

    @property
    @abstractmethod
    def estimate(self) -> Estimate: ...

    @property
    @abstractmethod
    def record(self) -> AverageRecord:
        """All that summaries, tables and plots show."""

    @abstractmethod
    def importance(self) -> pd.DataFrame:
        """``importance`` and ``importance_se`` for each optional term."""

    @abstractmethod
    def intervals(self, positions: Array) -> IntervalSource:
        """Of some parameters."""

    @abstractmethod
    def predict(self, request: Request) -> Predicted: ...

    @abstractmethod
    def residuals(self, fitted: Any) -> Any: ...

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """What `_storage.restore` makes the results from."""

    @abstractmethod
    def describe(self) -> str:
        """For the results' repr."""

    def t_distribution_of(self, matrix: Array | None) -> ReferenceDistribution:
        """For each of some combinations of the parameters or, with None, for each parameter."""
        return self.t_distribution

    def candidates(self, purpose: str) -> Candidates:
        raise self.refusal(purpose, "It has no candidates.")

    def effects(self, of_table: Callable[[Any], MarginalEffects], what: str) -> MarginalEffects:
        """From a function that gives those of one formula's average."""
        raise self.refusal(
            what, "Compare predict() on two tables of rows, or ask each submodel(i)."
        )

    def design_for(self, purpose: str) -> Design:
        """The formula's terms and rows."""
        raise self.refusal(
            purpose,
            "It needs one formula. Draw the figures of conf_int() or get_prediction() yourself.",
        )

    def missing_information(self) -> Array:
        raise self.refusal("missing_information", "It belongs to the results of sma.pool.")

    def refusal(self, what: str, remedy: str) -> ModelAveragingError:
        return ModelAveragingError(f"{what} is not available for {self.kind}. {remedy}")


class ResultsPart(Estimates):
    """The base of the parts that make up `ModelAverageResults`."""

    _average: Average

    _labels: Any = property(refusable(lambda self: self._average.estimate.labels))
    _estimate: Any = property(refusable(lambda self: self._average.estimate.params))
    _covariance: Any = property(refusable(lambda self: self._average.estimate.covariance))
    _null = property(refusable(lambda self: self._average.estimate.null))
    _bounds = property(refusable(lambda self: self._average.estimate.bounds))

    @property
    def _t_distribution(self) -> ReferenceDistribution:
        return self._average.t_distribution

    def _t_distribution_of(self, matrix: Array | None) -> ReferenceDistribution:
        return self._average.t_distribution_of(matrix)

    @property
    def _record(self) -> AverageRecord:
        return self._average.record

    def _shown_table(self, alpha: float, interval: str, shown: Array) -> pd.DataFrame:
        """The `shown` coefficients, with the limits and p-values of an interval."""
        if not len(shown):  # beside others, an average without coefficients has only its weights
            return pd.DataFrame(columns=FIGURES, dtype=float)
        wald = self._wald(alpha)[shown]
        if wald.empty:
            return wald
        return with_interval(wald, self._average.intervals(np.flatnonzero(shown)), interval, alpha)
