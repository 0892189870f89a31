"""A search in any family whose weights estimate those of the whole space.

Sets of terms are sampled under a quadratic approximation of the criterion, fitted, and reweighted.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from .._core.errors import Alert, EstimationError, ResamplingWarning
from .._core.linalg import symmetric_root, unit_columns
from .._core.typing import Array
from .._fitting.covariance import Covariance
from .._fitting.fit_table import Fits
from .._fitting.model_set import FittedCandidates, ModelSet
from .._weights.methods import METHODS
from .._weights.options import FitOptions
from .._weights.pool import Weighting
from .._weights.priors import log_prior, prior_notes
from .._whole_space.budget import WeightedSets
from .._whole_space.metropolis import sample_by_fitting
from .._whole_space.reweight import sample_and_reweight
from .._whole_space.surrogate import Quadratic
from .weighted import WeightedAverage, check_failures


def search_note(source: str, seed: int, importance_se: Array, effective_size: float) -> str:
    return (
        f"Approximate: the figures estimate those of all candidates from {source} (seed {seed}). "
        f"The simulation error of an importance is at most {importance_se.max(initial=0):.3f}, and "
        f"the effective sample size is {effective_size:,.0f}. A candidate's weight also stands for "
        "similar ones that were not drawn. See importance_se."
    )


def disagreement_alert(importance_se: Array) -> Alert:
    text = (
        "The search's chains disagree, so its figures may be further from those of all candidates "
        f"than the simulation error of up to {importance_se.max(initial=0):.3f} says. Lower "
        "max_terms, take out terms that nearly repeat others, or (except in least squares) raise "
        "search_size."
    )
    return Alert(ResamplingWarning, text)


class _Scorer:
    """The criterion of sets of terms, summed over their structures. It keeps what it fits."""

    def __init__(self, model_set: ModelSet, options: FitOptions, criterion: str) -> None:
        self._model_set, self._options, self._criterion = model_set, options, criterion
        self._fitter = model_set.quiet_fitter()
        self.parts: list[tuple[Array, Fits, Array]] = []

    def __call__(self, sets: Array) -> Array:
        model_set, options = self._model_set, self._options
        candidates = model_set.space.with_structures(sets)
        fits = self._fitter.fit(model_set.optional.masks(candidates))
        values = model_set.criterion(self._criterion, fits, options.cov)
        if options.model_prior.name == "dilution":
            values = values - 2 * log_prior(model_set, options.model_prior, candidates)
        values = values.reshape(-1, len(sets))
        summed = -2 * special.logsumexp(-values / 2, axis=0)
        self.parts.append((candidates, fits, np.nan_to_num(np.exp((summed - values) / 2)).ravel()))
        return summed


def _quadratic(model_set: ModelSet, criterion: str, cov: Covariance) -> Quadratic:
    """At the widest fit or, if there is none, at the fit without optional terms."""
    kernel, optional, fit = model_set.kernel, model_set.optional, model_set.fitter.widest
    if is_widest := bool(fit.converged[0]):
        root = model_set.fitter.root(False)
    else:
        nothing = np.zeros((1, optional.n_terms), dtype=bool)
        fit = model_set.fit(optional.under_widest_structure(nothing)).fits
        if not fit.converged[0]:
            raise EstimationError(f"No candidate can be fitted: {model_set.explain(fit)}.")
        root = symmetric_root(kernel.information(fit.params, False)[0])
    target = root @ (fit.params[0] - kernel.null)
    if not is_widest:
        scaled, lengths = unit_columns(root)
        target += np.linalg.lstsq(
            scaled.T, kernel.evaluate(fit.params, hessian=False).score[0] / lengths, rcond=None
        )[0]
    unit = np.sqrt(fit.scale[0] * cov.dispersion)
    sizes = np.arange(kernel.n_params + 1) + kernel.effects.rank
    penalties = kernel.criterion(criterion.removeprefix("cl").removeprefix("q"), 0.0, sizes)
    return Quadratic(root / unit, target / unit, optional.params[: optional.n_terms], penalties)


def _search(
    model_set: ModelSet, options: FitOptions, criterion: str
) -> tuple[FittedCandidates, Array, WeightedSets]:
    """All that was fitted, with each candidate's weight."""
    space, prior = model_set.space, options.model_prior
    scorer, constraints = _Scorer(model_set, options, criterion), space.constraints
    by_size = None if prior.name in ("uniform", "dilution") else prior.by_size(constraints.n_terms)
    budget = constraints, space.seed, model_set.search_size, by_size, model_set.runner
    try:
        sample = sample_and_reweight(_quadratic(model_set, criterion, options.cov), scorer, *budget)
    except EstimationError:  # there is no usable approximation, so the chains fit as they go
        scorer.parts.clear()
        sample = sample_by_fitting(scorer, *budget)
    candidates, shares = (np.concatenate([part[i] for part in scorer.parts]) for i in (0, 2))
    weight_of = {held.tobytes(): weight for held, weight in zip(sample.sets, sample.weights)}
    weights = shares * [
        weight_of.get(held[: constraints.n_terms].tobytes(), 0.0) for held in candidates
    ]
    order = np.lexsort(candidates.T)
    fitted = FittedCandidates(candidates, Fits.join([fits for _, fits, _ in scorer.parts]))
    return fitted.take(order), weights[order] / weights.sum(), sample


def reweighted(model_set: ModelSet, options: FitOptions) -> WeightedAverage:
    criterion, optional = METHODS[options.method].criterion or "", model_set.optional
    covariance = options.cov.key if criterion.startswith("cl") else options.cov.dispersion
    key = "reweighted", criterion, covariance, options.model_prior
    shown, weights, sample = model_set.once(key, partial(_search, model_set, options, criterion))
    good, failed = shown.fits.converged, None
    if not good.all():
        failed = shown.fits.take(np.flatnonzero(~good), subsets=False)
        check_failures(model_set, options, shown, failed)
    # For a structure, the largest error that any share can have at this sample size.
    structures = np.full(
        len(optional.names) - optional.n_terms, 0.5 / np.sqrt(sample.effective_size)
    )
    errors = np.concatenate([sample.importance_se, structures])
    note = search_note(
        f"{len(shown):,} fitted ones",
        model_set.space.seed,
        sample.importance_se,
        sample.effective_size,
    )
    alerts = () if sample.is_reliable else (disagreement_alert(sample.importance_se),)
    weighting = Weighting(
        weights[good], prior_notes(options, optional.n_terms, False), alerts, errors
    )
    return WeightedAverage.of(model_set, options, replace(shown, note=note), failed, weighting)
