"""Averages whose figures do not come from a list of candidates: exact sums and samples."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from .._candidates.space import MAX_MODELS
from .._core.caching import cached_property
from .._core.errors import (
    Alert,
    DataWarning,
    EstimationError,
    FailedCandidateWarning,
    TooManyModelsError,
)
from .._core.typing import Array
from .._fitting.kernel import Need
from .._fitting.model_set import FittedCandidates, ModelSet
from .._weights.methods import METHODS
from .._weights.options import FitOptions
from .._weights.pool import Weighting
from .._weights.priors import evidence_of, prior_notes
from .._weights.quantities import Quantity
from .._whole_space.average import SpaceAverage
from .._whole_space.exact import MAX_SUMMED, MAX_SUMMED_TERMS, ExactSum, sum_exactly
from .._whole_space.gibbs import sample_space
from .reweighted import disagreement_alert, search_note
from .shown import ShownCandidates
from .weighted import NEGLIGIBLE_WEIGHT, WeightedAverage

#: More least-squares candidates than this are summed, and listed only when something asks for them.
_MOST_LISTED = 2**16
#: With this much weight on nearly saturated candidates, the criterion is unreliable.
_SATURATION = 0.1


def has_evidence(model_set: ModelSet, options: FitOptions) -> bool:
    """Whether each candidate's weight follows from its residual sum of squares and size."""
    return model_set.kernel.offers(Need.LEAST_SQUARES) and not options.method.startswith("cl")


class Unlisted(WeightedAverage):
    """`params` and `cov` are given. What is linear in the parameters needs nothing else."""

    @property
    def listed_masks(self) -> None:
        return None

    def _is_direct(self, quantity: Quantity) -> bool:
        return quantity.linear

    def values(self, quantity: Quantity) -> Array:
        if self._is_direct(quantity):
            return quantity.values(self.params[None])[0]
        self.require_every_candidate("A quantity that is not linear in the parameters")
        return super().values(quantity)

    def estimate(self, quantity: Quantity, weights: Array | None = None) -> tuple[Array, Array]:
        direct = self.options.variance == "unconditional"
        if direct and (se := self._linear_errors(quantity)) is not None:
            return self.values(quantity), se
        values = self.values(quantity)
        self.require_every_candidate("This standard error")
        return values, super().estimate(quantity, weights)[1]


class OfSpace(Unlisted):
    """The whole space's least-squares figures, in `whole`."""

    def __init__(
        self,
        model_set: ModelSet,
        options: FitOptions,
        whole: SpaceAverage,
        notes: Sequence[str],
        alerts: Sequence[Alert] = (),
    ) -> None:
        super().__init__(model_set, options)
        self.whole = whole
        self._notes = list(notes)
        self._alerts = list(alerts)
        self.params = whole.params

    @classmethod
    def _prior_notes(cls, model_set: ModelSet, options: FitOptions) -> tuple[str, ...]:
        return prior_notes(options, model_set.optional.n_terms, METHODS[options.method].is_bayesian)

    def covariance(self, variance: str) -> Array:
        if variance == "unconditional" and not self.cov_type.robust:
            return self.whole.covariance
        return super().covariance(variance)

    k = property(lambda self: self.whole.mean_k)
    scale = property(lambda self: self.whole.mean_dispersion)
    importance = property(lambda self: self.whole.importance)
    inclusion = property(lambda self: self.whole.inclusion)
    notes = property(lambda self: self._notes)

    @property
    def params_if_included(self) -> Array:
        return self.params / np.where(self.inclusion > 0, self.inclusion, np.nan)

    def alerts(self) -> list[Alert]:
        return [*self._alerts, *self._negative_variance_alerts()]


class SummedAverage(OfSpace):
    """Exact. Up to the limit of listing, `shown` is every candidate; beyond it, the heaviest."""

    n_total: int

    @classmethod
    def if_worthwhile(cls, model_set: ModelSet, options: FitOptions) -> "SummedAverage | None":
        space = model_set.space
        plain = not options.cov.robust and options.variance == "unconditional"
        if not (
            plain
            and has_evidence(model_set, options)
            and space.rule == "all"
            and space.exceeds(_MOST_LISTED)
        ):
            return None
        listable = not space.exceeds(MAX_MODELS)
        if space.exceeds(MAX_SUMMED) or (
            listable and (space.allow or space.optional.n_terms > MAX_SUMMED_TERMS)
        ):
            return None
        criterion = METHODS[options.method].criterion
        evidence = evidence_of(model_set, options, criterion)
        key = "summed", criterion, options.g, options.model_prior
        summed = model_set.once(
            key, lambda: sum_exactly(evidence, space.constraints, model_set.runner)
        )
        if listable and summed.n_dependent + summed.n_saturated + summed.n_exact:
            return None  # the list can say which fail, and why
        notes = list(cls._prior_notes(model_set, options))
        if summed.n_undefined:
            notes.append(
                f"{summed.n_undefined:,} candidates have n <= k + 1, so no AICc, and get no weight."
            )
        if not listable:
            heaviest = summed.average.heaviest_weights
            notes.append(
                f"All {summed.n_candidates:,} candidates are summed exactly; only the heaviest "
                f"{len(heaviest):,} are listed, with {heaviest.sum():.1%} of the weight."
            )
        average = cls(model_set, options, summed.average, notes, _failure_alerts(summed, options))
        average.n_total = summed.n_candidates
        return average

    @property
    def _is_listable(self) -> bool:
        return not self.model_set.space.exceeds(MAX_MODELS)

    @property
    def averages_functions(self) -> bool:
        return self._is_listable

    @cached_property
    def shown(self) -> FittedCandidates:
        if self._is_listable:
            return self.model_set.fitted("bic", self.cov_type)
        return self.model_set.fit(self.whole.heaviest, self._notes[-1])

    @cached_property
    def weighting(self) -> Weighting:
        if self._is_listable:
            assert self.method.scheme is not None
            return self.method.scheme(self.pool)
        return Weighting(self.whole.heaviest_weights[self.rows])

    @cached_property
    def without_negligible(self) -> WeightedAverage:
        """Summing again gives every weight far sooner than fitting every candidate does."""
        model_set, options = self.model_set, self.options
        evidence = evidence_of(model_set, options, self.method.criterion)
        constraints = model_set.space.constraints
        whole = sum_exactly(evidence, constraints, self.runner, keep=self.n_total).average
        count = np.count_nonzero(np.cumsum(whole.heaviest_weights[::-1]) > NEGLIGIBLE_WEIGHT)
        order = np.lexsort(whole.heaviest[:count].T)  # neighbours share the work of fitting
        fitted, weights = model_set.fit(whole.heaviest[order]), whole.heaviest_weights[order]
        weighting = Weighting(weights[fitted.fits.converged])
        return WeightedAverage.of(model_set, options, fitted, weighting=weighting)

    @property
    def importance_se(self) -> Array:
        return np.zeros(len(self.importance))

    def require_every_candidate(self, purpose: str) -> None:
        if not self._is_listable:
            raise TooManyModelsError(
                f"{purpose} needs every candidate, and the {self.n_total:,} were summed without "
                'being listed. Use candidates="search", which keeps a sample of them.'
            )

    def for_display(self) -> ShownCandidates:
        held, weights = self.whole.heaviest, self.whole.heaviest_weights
        if not self._is_listable:
            return ShownCandidates(
                held, weights, np.arange(len(held)), len(held), n_total=self.n_total
            )
        return ShownCandidates(
            held, weights, self.model_set.space.rows_of(held), self.n_total, n_total=self.n_total
        )


def _failure_alerts(summed: ExactSum, options: FitOptions) -> list[Alert]:
    if summed.n_exact:
        raise EstimationError(
            f"{summed.n_exact:,} candidates fit the response exactly, so their likelihood is "
            "infinite. Check that no regressor is computed from the response."
        )
    if not summed.n_dependent + summed.n_saturated:
        return []
    text = (
        f"{summed.n_dependent:,} candidates have linearly dependent columns, and "
        f"{summed.n_saturated:,} have as many parameters as there are rows."
    )
    if options.on_failure == "raise":
        raise EstimationError(
            f'{text} Lower max_terms, or pass on_failure="warn" to average the others.'
        )
    return [Alert(FailedCandidateWarning, f"{text} They are left out of the average.")]


class SampledAverage(OfSpace):
    """Estimates from a Gibbs sampler. `shown` are the drawn sets, weighted by their share of
    draws."""

    sets: Array

    @classmethod
    def fit(cls, model_set: ModelSet, options: FitOptions) -> Self:
        space, criterion = model_set.space, METHODS[options.method].criterion
        evidence = evidence_of(model_set, options, criterion)
        key = "sampled", criterion, options.g, options.model_prior
        sample = model_set.once(
            key, lambda: sample_space(evidence, space.constraints, space.seed, model_set.runner)
        )
        notes = [
            search_note(
                f"{sample.n_draws:,} draws of a Gibbs sampler",
                space.seed,
                sample.importance_se,
                sample.effective_size,
            )
        ]
        alerts = [disagreement_alert(sample.importance_se)] if sample.chains_disagree else []
        if sample.nearly_saturated > _SATURATION:
            text = (
                f"{sample.nearly_saturated:.0%} of the weight is on candidates with nearly as many "
                "parameters as rows, where criteria fall without bound. Set max_terms, or use "
                '"bma" with model_prior="binomial" and a small prior_size.'
            )
            alerts.append(Alert(DataWarning, text))
        average = cls(
            model_set,
            options,
            sample.average,
            [*notes, *cls._prior_notes(model_set, options)],
            alerts,
        )
        average.keep_draws(
            *thinned(sample.sets, sample.weights, model_set.search_size), sample.importance_se
        )
        return average

    def keep_draws(self, sets: Array, weights: Array, importance_se: Array) -> None:
        self.sets, self.shares, self._importance_se = sets, weights, importance_se

    @cached_property
    def shown(self) -> FittedCandidates:
        return self.model_set.fit(self.sets, self._notes[0])

    @cached_property
    def weighting(self) -> Weighting:
        return Weighting(self.shares[self.rows] / self.shares[self.rows].sum())

    importance_se = property(lambda self: self._importance_se)

    def for_display(self) -> ShownCandidates:
        count = len(self.sets)
        return ShownCandidates(self.sets, self.shares, np.arange(count), count, is_sample=True)


def thinned(sets: Array, weights: Array, most: int) -> tuple[Array, Array]:
    """At most so many sets whose weights have the same expectation (Fearnhead and Clifford 2003).

    Sets with large weights are kept, and the rest are sampled systematically.
    """
    if len(sets) <= most:
        return sets, weights
    ranked = np.sort(weights)[::-1]
    floors = (1 - np.cumsum(ranked[:most]) + ranked[:most]) / (most - np.arange(most))
    floor = floors[np.argmax(ranked[:most] <= floors)]
    chances = np.minimum(weights / floor, 1)
    kept = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) > 0
    shares = np.maximum(weights[kept], floor)
    return sets[kept], shares / shares.sum()
