"""One complete run of averaging, in arrays: screen, weight, and combine."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from .._core.caching import cached_property
from .._core.distributions import ReferenceDistribution
from .._core.errors import (
    Alert,
    DataWarning,
    EstimationError,
    FailedCandidateWarning,
    ModelAveragingError,
    listing,
)
from .._core.linalg import largest_variances, root_of_variance, variances_along
from .._core.typing import Array
from .._fitting.fit_table import Fits, Status
from .._fitting.fitter import Fitter
from .._fitting.model_set import FittedCandidates, ModelSet
from .._weights.focused import Risk, separate_weights
from .._weights.methods import METHODS
from .._weights.options import FitOptions
from .._weights.pool import CandidatePool, Weighting, smoothed
from .._weights.priors import PosteriorFitter, evidence_of, shrink, under_g_prior
from .._weights.quantities import Coefficients, Predictions, Quantity
from . import variance as formulas
from .shown import ShownCandidates

#: A variance is lost to cancellation if its terms exceed it by more than this factor.
_MOST_CANCELLED = 1e9
#: Candidates with a total weight below this may be omitted from MATA intervals.
NEGLIGIBLE_WEIGHT = 1e-12


class WeightedAverage:
    """An average of listed candidates, and the base of the averages that do without a list.

    `shown` are the candidates that users see; `rows` are the converged ones, which `pool` holds.
    `weights` has an entry for each of those rows. `failed` holds the fits that failed, whether
    or not screening then removed them.
    """

    failed: Fits | None = None
    has_candidates = True
    #: How many candidates the average is over, where that is not the number shown.
    n_total: int | None = None

    def __init__(self, model_set: ModelSet, options: FitOptions) -> None:
        self.model_set, self.options = model_set, options
        self.kernel, self.runner = model_set.kernel, model_set.runner
        self.optional, self.labels = model_set.optional, model_set.names.labels
        self.method, self.cov_type = METHODS[options.method], options.cov

    @classmethod
    def of(
        cls,
        model_set: ModelSet,
        options: FitOptions,
        shown: FittedCandidates,
        failed: Fits | None = None,
        weighting: Weighting | None = None,
    ) -> Self:
        average = cls(model_set, options)
        average.shown, average.failed = shown, failed
        average.weighting = weighting or average.weighting
        return average

    @cached_property
    def shown(self) -> FittedCandidates:
        raise NotImplementedError

    @cached_property
    def rows(self) -> Array:
        return np.flatnonzero(self.shown.fits.converged)

    @cached_property
    def pool(self) -> CandidatePool:
        shown, options = self.shown, self.options
        if options.user_weights is not None:
            options = replace(options, user_weights=_usable_weights(options.user_weights, shown))
        pool = CandidatePool(
            self.model_set,
            shown if len(self.rows) == len(shown) else shown.take(self.rows),
            options,
        )
        if self.method.is_bayesian:
            shrink(pool, self.fitter)
        return pool

    @cached_property
    def fitter(self) -> Fitter:
        fitter: Any = self.model_set.fitter
        if self.method.is_bayesian and self.has_candidates:
            fitter = PosteriorFitter(
                fitter,
                partial(under_g_prior, fitter, evidence_of(self.model_set, self.options, None)),
            )
        return fitter

    @property
    def candidates(self) -> Array:
        return self.pool.candidates

    @property
    def fits(self) -> Fits:
        return self.pool.fits

    @cached_property
    def weighting(self) -> Weighting:
        assert self.method.scheme is not None
        return self.method.scheme(self.pool)

    @property
    def weights(self) -> Array:
        return self.weighting.weights

    @property
    def notes(self) -> list[str]:
        """What a summary says of how the candidates were found and weighted."""
        return [*filter(None, [self.shown.note]), *self.weighting.notes]

    @property
    def variance_name(self) -> str:
        return "posterior" if self.method.is_bayesian else self.options.variance

    @property
    def averages_functions(self) -> bool:
        """Whether a quantity that is not linear in the parameters has an average."""
        return True

    def require_every_candidate(self, purpose: str) -> None:
        """An error if `pool` does not stand for all the candidates that the average is over."""

    @property
    def without_negligible(self) -> "WeightedAverage":
        """An average for work on each candidate, which may lack `NEGLIGIBLE_WEIGHT` of the
        weight."""
        return self

    def for_display(self) -> ShownCandidates | None:
        """The candidates for a summary, which need not be fitted one by one."""
        return self.fitted_for_display()

    def fitted_for_display(self) -> ShownCandidates:
        """The candidates of `pool`, in its order."""
        return ShownCandidates(
            self.candidates,
            self.weights,
            self.rows,
            len(self.shown),
            0 if self.failed is None else len(self.failed),
            n_total=self.n_total,
            is_sample=self.model_set.is_searched,
        )

    @property
    def listed_masks(self) -> Array | None:
        """The masks of the whole space, if they are at hand."""
        return (
            None
            if self.options.screen or self.model_set.space.looks_at_data
            else self.shown.fits.masks
        )

    @cached_property
    def risk(self) -> Risk:
        return Risk(self.pool)

    def weights_for(self, quantity: Quantity) -> Array:
        """The weights of a quantity: under `separate`, a column for each element of its kind."""
        if not self.options.separate:
            return self.weights
        focus = self.pool.focus
        alike = isinstance(quantity, Predictions) and isinstance(focus, Predictions)
        if alike or quantity is focus:
            information = self.risk.information
            return separate_weights(
                self.risk, quantity.jacobian(information.params, information.bse)
            )
        if isinstance(quantity, Coefficients) and self.coefficient_weights:
            return np.column_stack([self.weights_of(j) for j in quantity.positions])
        return self.weights

    @cached_property
    def coefficient_weights(self) -> dict[int, Array]:
        """The coefficients that have weights of their own, by position."""
        focus = self.options.focus
        if not (self.options.separate and isinstance(focus, Coefficients)):
            return {}
        return dict(zip(focus.positions.tolist(), self.weights_for(focus).T))

    def weights_of(self, position: int) -> Array:
        return self.coefficient_weights.get(position, self.weights)

    @cached_property
    def params(self) -> Array:
        params = self.weights @ self.fits.params
        for position, weights in self.coefficient_weights.items():
            params[position] = weights @ self.fits.params[:, position]
        return params

    @property
    def k(self) -> float:
        return float(self.weights @ self.fits.k)

    @property
    def distribution(self) -> ReferenceDistribution:
        """No t distribution is exact after averaging, so with optional terms it is used only if
        asked for."""
        use_t = self.cov_type.use_t if not self.optional.names else bool(self.cov_type.use_t)
        return self.fitter.distribution(self.cov_type, self.k, use_t)

    @property
    def importance(self) -> Array:
        """The weight on each group of optional terms."""
        shares = np.array([self.weights[held].sum() for held in self.candidates.T])
        return np.minimum(shares, 1.0) if self.weights.min() >= 0 else shares

    @property
    def importance_se(self) -> Array:
        """Zero where every candidate counts, and unknown after a search for only the good ones."""
        if self.weighting.importance_se is not None:
            return self.weighting.importance_se
        return np.full(len(self.optional.names), np.nan if self.model_set.is_searched else 0.0)

    @property
    def inclusion(self) -> Array:
        """The weight of the candidates that hold each parameter."""
        return np.array(
            [self.weights_of(j)[held].sum() for j, held in enumerate(self.fits.masks.T)]
        )

    @property
    def params_if_included(self) -> Array:
        sums = [
            self.weights_of(j)[held] @ self.fits.params[held, j]
            for j, held in enumerate(self.fits.masks.T)
        ]
        return np.array(sums) / np.where((shares := self.inclusion) != 0, shares, np.nan)

    @property
    def scale(self) -> float:
        """The candidates' dispersions, averaged."""
        return float(np.abs(self.weights) @ self.fits.scale / np.abs(self.weights).sum())

    @cached_property
    def cov(self) -> Array:
        return self.covariance(self.options.variance)

    @property
    def bse(self) -> Array:
        return root_of_variance(np.diag(self.cov))

    def covariance(self, variance: str) -> Array:
        self.require_every_candidate(f'variance="{variance}"')
        pool = self.pool
        if not self.coefficient_weights:
            return formulas.covariance(pool, self.weights, variance)
        if variance not in formulas.MIXTURES:
            root = formulas.error_root(pool, self.weights, variance)
            for j, weights in self.coefficient_weights.items():
                root[j] = formulas.error_root(pool, weights, variance)[j]
            return root @ root.T
        pooled = formulas.covariance(pool, self.weights, variance)
        squares = np.diag(pooled).copy()
        for j, weights in self.coefficient_weights.items():
            squares[j] = formulas.covariance(pool, weights, variance)[j, j]
        return formulas.rescaled(pooled, np.sqrt(squares))

    def values(self, quantity: Quantity) -> Array:
        return formulas.averaged_values(self.pool, quantity, self.weights_for(quantity))

    def estimate(self, quantity: Quantity, weights: Array | None = None) -> tuple[Array, Array]:
        """The average of the candidates' values, with standard errors by the fit's formula."""
        pool, variance, robust = self.pool, self.options.variance, self.cov_type.robust
        weights = self.weights_for(quantity) if weights is None else weights
        values = formulas.averaged_values(pool, quantity, weights)
        pooled = weights.ndim == 1
        simple = variance == "unconditional" and pooled and not self.coefficient_weights
        if simple and (se := self._linear_errors(quantity)) is not None:
            return values, se
        if variance in formulas.MIXTURES:
            return values, formulas.errors_of_values(pool, quantity, weights, values, self.bse)
        if quantity.linear:
            jacobian, fit = quantity.jacobian(self.params, self.bse), self._as_one_fit
            if self.kernel.effects.rank:  # the effects take the error variance of `error_root`
                scale = self.fitter.error_variance(self.params, self.k)
                fit = self.fitter.widest if scale is None else replace(fit, scale=np.array([scale]))
        else:
            information = pool.information(f'variance="{variance}"')
            jacobian = quantity.jacobian(information.params, information.bse)
            fit = self.fitter.widest
        if pooled:
            errors = jacobian @ formulas.error_root(pool, weights, variance)
        else:
            roots = (formulas.error_root(pool, column, variance) for column in weights.T)
            errors = np.array([row @ root for row, root in zip(jacobian, roots)])
        se = np.linalg.norm(errors.reshape(len(values), -1), axis=1)
        return values, np.hypot(se, np.sqrt(quantity.added_variance(fit, robust)[0]))

    @property
    def _as_one_fit(self) -> Fits:
        return replace(self.fitter.widest, params=self.params[None], scale=np.array([self.scale]))

    def _linear_errors(self, quantity: Quantity) -> Array | None:
        """Standard errors straight from the average's covariance, where that loses nothing."""
        if not quantity.linear:
            return None
        jacobian = quantity.jacobian(self.params, self.bse)
        squares = variances_along(jacobian, self.cov)
        if (largest_variances(jacobian, self.cov) > _MOST_CANCELLED * squares).any():
            return None
        return np.sqrt(squares + quantity.added_variance(self._as_one_fit, self.cov_type.robust)[0])

    def alerts(self) -> list[Alert]:
        """Everything that the user should be told of this fit."""
        model_set, fits = self.model_set, self.fits
        alerts = model_set.kernel.parameter_alerts(fits.params, fits.masks, self.labels)
        if self.failed is not None:
            text = (
                f"{len(self.failed):,} candidates have no finite maximum and are left out of the "
                f"average: {model_set.explain(self.failed)}. See the column converged in models."
            )
            alerts.insert(0, Alert(FailedCandidateWarning, text + self._lost_weight(self.failed)))
        return [*alerts, *self._negative_variance_alerts(), *self.weighting.alerts]

    def _lost_weight(self, failed: Fits) -> str:
        """A sentence if the failed candidates fit so well that they would have led the average."""
        stopped = np.isin(failed.status, (Status.RUNAWAY, Status.STALLED)) & np.isfinite(failed.llf)
        if not stopped.any():
            return ""
        name = "bic" if "bic" in (self.method.criterion or "") else "aic"
        both = Fits.join([failed.take(stopped), self.fits])
        weights = smoothed(self.kernel.criterion(name, both.llf, both.k))[: stopped.sum()]
        if weights.sum() <= 0.5:
            return ""
        best = ~(self.optional.params & ~both.masks[weights.argmax()]).any(axis=1)
        return (
            f" They fit best: by {name.upper()} they would have had {weights.sum():.0%} of the "
            f"weight, led by the one with {self.optional.describe(best)}. So this average misses "
            "the best models. Do not report it as it is."
        )

    def _negative_variance_alerts(self) -> list[Alert]:
        cov, model_set = self.cov_type, self.model_set
        if cov.always_definite:
            return []
        fits = self.fits.take(np.argsort(-np.abs(self.weights))[:256])
        negative = model_set.fitter.variances(fits, cov).min(axis=0, initial=0) < 0
        if not negative.any():
            return []
        text = (
            f"Some candidates give {listing(np.array(self.labels)[negative])} a negative "
            "variance, as two-way clusters with few groups or a uniform HAC kernel can. Standard "
            "errors are NaN or too small. Cluster in one way, or use the Bartlett kernel."
        )
        return [Alert(DataWarning, text)]


def _usable_weights(weights: Array, shown: FittedCandidates) -> Array:
    if len(weights) != len(shown.fits):
        raise ModelAveragingError(
            f"There are {len(weights):,} weights for {len(shown.fits):,} candidates. Give one for "
            'each row of fit("equal").models, in that order.'
        )
    if weights[~shown.fits.converged].any():
        raise EstimationError("The weights favour a candidate that has no fit. Give it weight 0.")
    return weights[shown.fits.converged]


def check_failures(
    model_set: ModelSet, options: FitOptions, table: FittedCandidates, failed: Fits
) -> None:
    exact = np.flatnonzero(table.fits.status == Status.EXACT)
    if len(exact):
        smallest = table.candidates[exact[table.fits.k[exact].argmin()]]
        raise EstimationError(
            f"The candidate with {model_set.optional.describe(smallest)} fits the response "
            "exactly, so its likelihood is infinite and there is nothing to average. Check that "
            "the response varies, and that no regressor is computed from it."
        )
    if len(failed) == len(table.fits):
        raise EstimationError(
            f"No candidate can be fitted: {model_set.explain(failed)}. Take out the terms at "
            "fault, or merge sparse categories."
        )
    if options.on_failure == "raise":
        raise EstimationError(
            f"{len(failed):,} of {len(table.fits):,} candidates have no finite maximum: "
            f'{model_set.explain(failed)}. Take out the terms at fault, or pass on_failure="warn" '
            "to average the others."
        )
