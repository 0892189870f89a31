"""The spike-and-slab posterior as an average."""

from functools import partial
from typing import Any, Self

import numpy as np
from scipy.special import logsumexp

from .._core.caching import cached_property
from .._core.errors import TooManyModelsError
from .._core.linalg import chunks
from .._core.typing import Array
from .._fitting.fit_table import Fits
from .._fitting.fitter import Fitter
from .._fitting.model_set import FittedCandidates, ModelSet
from .._weights.options import FitOptions
from .._weights.pool import Weighting
from .._weights.priors import PosteriorFitter, regression_of
from .._whole_space.average import space_average
from .._whole_space.exact import MAX_SUMMED_TERMS
from .._whole_space.moves import DISAGREEMENT_LIMIT
from .._whole_space.slab import LOG_VARIANCES, SetPosteriors, Slab
from .._whole_space.slab_space import SlabPosterior, by_sampling, by_sums, over_list
from .reweighted import disagreement_alert, search_note
from .shown import ShownCandidates
from .unlisted import OfSpace, thinned

#: The most candidates that are summed, since each level takes a sum; and the same after
#: ``candidates="search"``.
_MOST_SUMMED, _MOST_SUMMED_IN_A_SEARCH = 2**22, 2**20
#: Up to so many, ``models`` lists all candidates. Beyond, it has at most so many heavy or drawn
#: ones.
_MOST_LISTED, _MOST_SHOWN = 2**16, 1024
#: Fewer candidates are weighed sooner one by one than by sums.
_FEW = 256


class _SlabFitter(PosteriorFitter):
    """`variance` is the posterior mean of σ². Counting parameters would ignore their shrinkage."""

    def __init__(self, fitter: Fitter, slab: Slab, variance: float) -> None:
        super().__init__(fitter, partial(_posteriors, slab))
        self._variance = variance

    def error_variance(self, params: Array, k: float) -> float:
        return self._variance


def _posteriors(slab: Slab, fits: Fits) -> SetPosteriors:
    return SetPosteriors(slab, slab.regression.term_sets(fits.masks))


class SlabAverage(OfSpace):
    """Every set of terms has a posterior, also if it has no least-squares fit.

    `simulation_errors` are those of the importances, if the heaviest sets of `whole` are a sample.
    """

    simulation_errors: Array | None = None

    @classmethod
    def fit(cls, model_set: ModelSet, options: FitOptions) -> Self:
        space, slab = model_set.space, Slab.of(regression_of(model_set))
        notes, alerts, seed = [], [], space.seed + options.seed
        found = _over_space(slab, model_set, options, seed)
        sets, weights = found.sets[:0], np.empty(0)
        if found.shares is not None and found.importance_se is not None:
            sets, weights = thinned(found.sets, found.shares, _MOST_SHOWN)
            source = f"{found.n_draws:,} draws of a Gibbs sampler"
            notes = [search_note(source, seed, found.importance_se, found.effective_size)]
            if found.disagreement > DISAGREEMENT_LIMIT:
                alerts = [disagreement_alert(found.importance_se)]
        elif space.exceeds(_MOST_LISTED):
            weights = _weights(slab, found.sets, found.moments.log_weight)
            order = np.argsort(-weights, kind="stable")[:_MOST_SHOWN]
            sets, weights = found.sets[order], weights[order]
            notes = [
                f"All {space.count():,} candidates are summed. Only {len(sets):,} heavy ones are "
                f"listed, with {weights.sum():.1%} of the weight."
            ]
        notes += [
            "Spike-and-slab prior on the optional terms; the required terms have flat priors. "
            "Importance is the posterior probability of inclusion.",
            slab.describe(found.moments.sizes.reshape(len(LOG_VARIANCES), -1)),
        ]
        average = cls(
            model_set,
            options,
            space_average(slab.regression, found.moments, sets, weights),
            notes,
            alerts,
        )
        average.simulation_errors = found.importance_se
        return average

    @cached_property
    def _slab(self) -> Slab:
        return Slab.of(regression_of(self.model_set))

    @cached_property
    def fitter(self) -> Any:
        return _SlabFitter(self.model_set.fitter, self._slab, self.scale)

    @cached_property
    def _sets_and_weights(self) -> tuple[Array, Array]:
        if len(self.whole.heaviest):
            return self.whole.heaviest, self.whole.heaviest_weights
        sets = _candidates(self.model_set, self.options)
        weights = _weights(self._slab, sets, self.whole.log_normaliser)
        return sets, weights / weights.sum()

    @property
    def _has_all_weight(self) -> bool:
        return self.simulation_errors is not None or not len(self.whole.heaviest)

    @cached_property
    def shown(self) -> FittedCandidates:
        return self.model_set.fit(
            self._sets_and_weights[0], self.notes[0] if len(self.whole.heaviest) else ""
        )

    @cached_property
    def rows(self) -> Array:
        return np.arange(len(self.shown))

    @cached_property
    def weighting(self) -> Weighting:
        return Weighting(self._sets_and_weights[1])

    k = property(lambda self: min(self.whole.mean_k, self.kernel.nobs - 1))
    averages_functions = property(lambda self: self._has_all_weight)

    @property
    def importance_se(self) -> Array:
        return (
            np.zeros(len(self.importance))
            if self.simulation_errors is None
            else self.simulation_errors
        )

    def require_every_candidate(self, purpose: str) -> None:
        if not self._has_all_weight:
            raise TooManyModelsError(
                f"{purpose} needs every candidate, and they were summed without being listed. Use "
                f'candidates="search" with search_size={_MOST_LISTED}, which keeps a sample of '
                f"them."
            )

    def for_display(self) -> ShownCandidates:
        sets, weights = self._sets_and_weights
        total = None if self._has_all_weight else self.model_set.space.count()
        return ShownCandidates(
            sets,
            weights,
            np.arange(len(sets)),
            len(sets),
            n_total=total,
            is_sample=self.simulation_errors is not None,
        )


def _over_space(slab: Slab, model_set: ModelSet, options: FitOptions, seed: int) -> SlabPosterior:
    space, most = model_set.space, _MOST_SUMMED
    if space.rule == "search":
        most = space.search_size or _MOST_SUMMED_IN_A_SEARCH
    if not space.exceeds(_FEW):
        return over_list(slab, _candidates(model_set, options))
    if not space.exceeds(most) and space.optional.n_terms <= MAX_SUMMED_TERMS:
        return by_sums(slab, space.constraints, model_set.runner)
    return by_sampling(slab, space.constraints, seed, model_set.runner)


def _candidates(model_set: ModelSet, options: FitOptions) -> Array:
    if model_set.space.rule == "backward":
        return model_set.fitted("aic", options.cov).candidates
    return model_set.space.candidates


def _weights(slab: Slab, sets: Array, log_normaliser: float) -> Array:
    parts = (SetPosteriors(slab, sets[rows]).log_weights for rows in chunks(len(sets), 4096))
    return np.exp(np.concatenate([logsumexp(part, axis=1) for part in parts]) - log_normaliser)
