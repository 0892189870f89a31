"""Weighted-average least squares as an average."""

from typing import NoReturn, Self

import numpy as np

from .._core.caching import cached_property
from .._core.errors import Alert, ModelAveragingError
from .._core.linalg import variances_along
from .._core.typing import Array
from .._fitting.model_set import FittedCandidates, ModelSet
from .._weights.options import FitOptions
from .._weights.pool import Weighting
from .._weights.quantities import Quantity
from .._whole_space.wals import wals
from .unlisted import Unlisted


class WalsAverage(Unlisted):
    """Weighted-average least squares (Magnus, Powell and Prüfer 2010), which has no candidates.

    Functions of the parameters are taken at the estimate, with delta-method standard errors.
    """

    has_candidates = False

    @classmethod
    def fit(cls, model_set: ModelSet, options: FitOptions) -> Self:
        space, optional = model_set.space, model_set.optional
        bounded = space.min_terms > 0 or space.max_terms < optional.n_terms
        if space.rule != "all" or bounded or space.allow or len(space.constraints.exclusive):
            raise ModelAveragingError(
                '"wals" shrinks all optional columns at once, so it cannot keep to candidates=, '
                'min_terms, max_terms, allow or one_of(). Leave them out, or use "bic".'
            )
        widest = model_set.widest('"wals"')
        root, is_iterative = model_set.kernel.working_root(widest.params[0])
        average = cls(model_set, options)
        if optional.required.all():
            average.params = widest.params[0]
            average.cov = model_set.fitter.covariances(widest, options.cov)[0]
            return average
        target, s = root @ widest.params[0], float(np.sqrt(widest.scale[0]))
        estimate = wals(root, target, optional.required, s, options.prior, is_iterative)
        average.params, average.cov = estimate.params, estimate.covariance
        return average

    def require_every_candidate(self, purpose: str) -> NoReturn:
        raise ModelAveragingError(
            f"{purpose} needs candidates, and WALS has none: it shrinks orthogonal combinations of "
            'the optional columns. Use "bma" or "bic" for weights and importance.'
        )

    @cached_property
    def shown(self) -> FittedCandidates:
        self.require_every_candidate("This")

    @cached_property
    def weighting(self) -> Weighting:
        self.require_every_candidate("This")

    importance = inclusion = importance_se = params_if_included = property(lambda self: self.shown)
    k = property(lambda self: float(self.fitter.widest.k[0]))
    scale = property(lambda self: float(self.fitter.widest.scale[0]))

    @property
    def notes(self) -> list[str]:
        return [
            f"WALS with the {self.options.prior.title()} prior. It has no candidates, weights or "
            "importance."
        ]

    def for_display(self) -> None:
        return None

    def _is_direct(self, quantity: Quantity) -> bool:
        return True

    def covariance(self, variance: str) -> Array:
        return self.cov

    def estimate(self, quantity: Quantity, weights: Array | None = None) -> tuple[Array, Array]:
        squares = variances_along(quantity.jacobian(self.params, self.bse), self.cov)
        return self.values(quantity), np.sqrt(
            squares + quantity.added_variance(self._as_one_fit, False)[0]
        )

    def alerts(self) -> list[Alert]:
        return []
