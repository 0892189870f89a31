"""Leave-one-out errors of likelihood fits, by one Newton step or by refitting."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._core.bounds import Bounds
from .._core.linalg import chunks, masked_inverse
from .._core.typing import Array
from .fit_table import Fits, Status
from .fitter import Fitter, HeldOut
from .index_steps import IndexJackknife
from .kernel import Kernel, Need
from .newton import Solution, maximise
from .objective import Objective
from .splits import Splitter

_SECANT_STEPS = 12
#: A group is refitted if so many times its one-step effect would reach a bound, or leave one.
_SAFETY = 3.0


def by_index(kernel: Kernel, splitter: Splitter, refined: int) -> bool:
    """Whether the batched approximation serves: single units, and not all of them exactly."""
    return kernel.index_form is not None and not splitter.grouped and refined < splitter.n_groups


def removed_mass(kernel: Kernel, groups: Array, shares: Any = 1.0) -> sparse.csr_array:
    """Groups × units: the mass that goes when a group is left out. Group −1 never is."""
    units = np.flatnonzero(groups >= 0)
    return sparse.csr_array(
        ((kernel.mass * shares)[units], (groups[units], units)), (groups.max() + 1, kernel.n_units)
    )


def one_step(
    kernel: Kernel, theta: Array, masks: Array, whole: Objective, removed: sparse.csr_array
) -> tuple[Array, Array]:
    """H⁻¹s and s, (B, groups, p), for each group's summed score s; `whole` is the objective at θ.

    θ − H⁻¹s is Newton's first step toward the estimate without the group.
    """
    scores = np.array([removed @ part for part in kernel.unit_scores(theta)])
    return scores @ masked_inverse(whole.information, masks & ~kernel.bounds.hold(theta)), scores


def _decide_a_bound(
    bounds: Bounds, theta: Array, mask: Array, whole: Objective, steps: Array, scores: Array
) -> Array:
    """The groups without which a parameter might reach its bound, or leave it."""
    if not bounds.binding:
        return np.zeros(len(steps), dtype=bool)
    held = mask & bounds.hold(theta)
    # What each group adds to a held parameter's score, once the free ones have adjusted.
    pulls = (scores - steps @ whole.information[0])[:, held]
    leaves = ~(_SAFETY * pulls / whole.score[0, held] < 1)
    return leaves.any(axis=1) | (bounds.share_inside(theta, -steps) <= _SAFETY)


def _index_loo(fitter: Fitter, splitter: Splitter, refined: int, fits: Fits) -> HeldOut:
    kernel, form = fitter.kernel, fitter.kernel.index_form
    assert form is not None
    eta, failures = np.empty((len(fits), kernel.n_units)), np.zeros(len(fits), dtype=int)
    doubtful = np.empty(eta.shape, dtype=bool)
    for rows in chunks(len(fits), fitter.batch_size):
        free = np.count_nonzero(fits.masks[rows], axis=0) > 0
        narrow = kernel.narrowed(free)
        assert narrow is not None
        theta, masks = fits.params[rows][:, free], fits.masks[rows][:, free]
        steps = IndexJackknife(narrow, theta, masks, splitter.left_out)
        eta[rows], doubtful[rows] = (
            steps.refined(refined, splitter.replaceable) if refined else steps.one_step()
        )
    predictions = form.mean(eta)
    doubtful |= ~np.isfinite(predictions) & splitter.replaceable
    for row in np.flatnonzero(doubtful.any(axis=1)):
        theta, mask, hard = fits.params[[row]], fits.masks[[row]], np.flatnonzero(doubtful[row])
        whole = kernel.evaluate(theta)
        for units in (hard[part] for part in chunks(len(hard), fitter.batch_size)):
            removed = (units[:, None] == np.arange(kernel.n_units)) * kernel.mass
            refits = _without_each(fitter, theta, mask, whole, removed * splitter.left_out)
            predictions[row, units] = kernel.take(units).predict(refits.params[None])[0, :, 0]
            failures[row] += np.count_nonzero(refits.status != Status.CONVERGED)
    return HeldOut(predictions[:, :, None] - kernel.observed(), failures)


class _LeftOut(NamedTuple):
    """For each group: the estimate without it, and whether that was refitted."""

    estimates: Array
    is_refitted: Array
    failures: int


def _left_out(
    fitter: Fitter, splitter: Splitter, refined: int, theta: Array, mask: Array
) -> _LeftOut:
    """The `refined` most influential groups are refitted. The others take the one-step estimate θ −
    H⁻¹s, with s the group's summed score."""
    kernel, usable = fitter.kernel, splitter.replaceable
    removed = removed_mass(kernel, splitter.groups, splitter.left_out)
    row_group = splitter.groups[kernel.row_unit]
    whole, failures = kernel.evaluate(theta), 0
    steps, scores = (part[0] for part in one_step(kernel, theta, mask, whole, removed))
    estimates = theta - steps
    influence = np.where(usable, np.sum(steps * scores, axis=1), -np.inf)
    exact = _decide_a_bound(kernel.bounds, theta[0], mask[0], whole, steps, scores)
    exact[np.argsort(-influence, kind="stable")[:refined]] = True
    if refined < splitter.n_groups and kernel.offers(Need.PREDICTIONS):
        # A step may leave the parameter space.
        is_possible = np.isfinite(kernel.predict(estimates[None, row_group])[0]).all(axis=1)
        exact[row_group[~is_possible]] = True
    groups = np.flatnonzero(exact & usable)
    for part in chunks(len(groups), fitter.batch_size):
        refits = _without_each(fitter, theta, mask, whole, removed[groups[part]].toarray())
        estimates[groups[part]] = refits.params
        failures += int(np.count_nonzero(refits.status != Status.CONVERGED))
    return _LeftOut(estimates, exact & usable, failures)


def likelihood_loo(fitter: Fitter, splitter: Splitter, refined: int, fits: Fits) -> HeldOut:
    """Each group's errors when it is left out."""
    if by_index(fitter.kernel, splitter, refined):
        return _index_loo(fitter, splitter, refined, fits)
    kernel, row_group = fitter.kernel, splitter.groups[fitter.kernel.row_unit]
    predictions = np.empty((len(fits), len(row_group), kernel.width))
    failures = np.zeros(len(fits), dtype=int)
    for row, (theta, mask) in enumerate(zip(fits.params[:, None], fits.masks[:, None])):
        estimates, _, failures[row] = _left_out(fitter, splitter, refined, theta, mask)
        predictions[row] = kernel.predict(estimates[None, row_group])[0]
    return HeldOut(predictions - kernel.observed(), failures)


def left_out_densities(fitter: Fitter, splitter: Splitter, refined: int, fits: Fits) -> HeldOut:
    """Each unit's log density when its group is left out, at the whole sample's dispersion. Without
    a refit it is linear in the step."""
    kernel, groups = fitter.kernel, splitter.groups
    if kernel.outcome is not None:
        errors, failures = likelihood_loo(fitter, splitter, refined, fits)
        observed = kernel.observed()
        chance = (
            1 - np.abs(errors[:, :, 0])
            if kernel.width == 1
            else 1 + np.sum(errors * observed, axis=2)
        )
        return HeldOut(np.log(np.maximum(chance, 1e-300)) * kernel.precision, failures)
    densities = kernel.unit_loglike(fits.params, fits.scale)
    failures = np.zeros(len(fits), dtype=int)
    for row, (theta, mask, scale) in enumerate(
        zip(fits.params[:, None], fits.masks[:, None], fits.scale)
    ):
        estimates, is_refitted, failures[row] = _left_out(fitter, splitter, refined, theta, mask)
        densities[row] += (
            np.sum(kernel.unit_scores(theta)[0] * (estimates - theta)[groups], axis=1) / scale
        )
        refitted = np.flatnonzero(is_refitted[groups])
        for units in (refitted[part] for part in chunks(len(refitted), 128)):
            densities[row, units] = np.diag(
                kernel.take(units).unit_loglike(
                    estimates[groups[units]], np.full(len(units), scale)
                )
            )
    return HeldOut(densities, failures)


def _without_each(
    fitter: Fitter, theta: Array, mask: Array, whole: Objective, removed: Array
) -> Solution:
    """Refit without each row of masses. The others' Hessian at θ is nearly right, so BFGS
    suffices."""
    kernel, count = fitter.kernel, len(removed)
    weights = np.maximum(kernel.mass - removed, 0)
    start, masks = np.repeat(theta, count, axis=0), np.repeat(mask, count, axis=0)
    left_out = []
    for part in chunks(count, 24):
        units = np.flatnonzero(removed[part].any(axis=0))
        left_out.append(kernel.take(units).evaluate(start[part], removed[part][:, units]))
    state = Objective(
        *(total - np.concatenate(parts) for total, parts in zip(whole, zip(*left_out)))
    )
    refits = maximise(kernel, start, masks, fitter.reference, weights, state, _SECANT_STEPS)
    hard = np.flatnonzero(refits.status != Status.CONVERGED)
    if len(hard):
        again = maximise(kernel, refits.params[hard], masks[hard], fitter.reference, weights[hard])
        refits.params[hard], refits.status[hard] = again.params, again.status
    return refits
