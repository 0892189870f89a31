"""What a weight scheme is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.caching import cached_property
from .._core.errors import Alert
from .._core.typing import Array
from .._fitting.information import Information, widest_information
from .._fitting.model_set import FittedCandidates, ModelSet
from .._fitting.splits import Splitter
from .._fitting.subsets import Subsets
from .options import FitOptions
from .quantities import Predictions, Quantity


@dataclass(frozen=True, eq=False)
class Weighting:
    """The weights, with what the summary should say of them and any warnings."""

    weights: Array
    notes: tuple[str, ...] = ()
    alerts: tuple[Alert, ...] = ()
    #: The simulation error of each term's importance, where the weights come from a sample.
    importance_se: Array | None = None


class CandidatePool:
    """The candidates that converged and passed screening, with the options of the fit."""

    def __init__(self, model_set: ModelSet, fitted: FittedCandidates, options: FitOptions) -> None:
        self.model_set, self.options, self.cov_type = model_set, options, options.cov
        self.kernel, self.fitter, self.runner = model_set.kernel, model_set.fitter, model_set.runner
        self.optional = model_set.optional
        self.candidates = fitted.candidates
        self.fits = fitted.fits
        self._criteria: dict[str, Array] = {}

    def criterion(self, name: str) -> Array:
        if name not in self._criteria:
            self._criteria[name] = self.model_set.criterion(name, self.fits, self.cov_type)
        return self._criteria[name]

    def information(self, purpose: str) -> Information:
        self.model_set.widest(purpose)
        return self._information

    @cached_property
    def _information(self) -> Information:
        return widest_information(self.fitter, self.cov_type)

    @cached_property
    def subsets(self) -> Subsets:
        return self.fitter.subsets(self.fits, self.cov_type.robust)

    @property
    def focus(self) -> Quantity:
        return self.options.focus or Predictions(self.kernel)

    def splitter(self) -> Splitter:
        """The splitter of the sample with frequency weights expanded into repeated rows."""
        kernel, origin = self.kernel.expanded()
        return self.cov_type.take(origin).splitter(kernel)


Scheme = Callable[[CandidatePool], Weighting]


def smoothed(criterion: Array) -> Array:
    """w ∝ exp(−criterion / 2)."""
    weights = np.exp((criterion.min() - criterion) / 2)
    return weights / weights.sum()


def selected(criterion: Array, k: Array) -> Array:
    """All weight on the lowest criterion; within rounding, on the fewest parameters."""
    best = criterion.min()
    tied = np.flatnonzero(criterion <= best + 1e-12 * abs(best))
    return only(tied[k[tied].argmin()], len(criterion))


def only(row: Any, count: int) -> Array:
    weights = np.zeros(count)
    weights[row] = 1.0
    return weights
