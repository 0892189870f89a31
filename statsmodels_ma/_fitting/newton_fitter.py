"""Likelihood fits of many masks: where each starts, and when to try again."""

from typing import Any

import numpy as np

from .._core.caching import cached_property
from .._core.errors import EstimationError
from .._core.linalg import (
    HESSIAN_RANK_TOLERANCE,
    chunks,
    scaled_blocks,
    symmetric_root,
    triangular_root,
    unit_diagonal,
)
from .._core.parallel import SERIAL, Runner, array_work
from .._core.typing import Array
from .covariance import Covariance
from .fit_table import Fits, Status
from .index_steps import quick_maximum
from .kernel import Kernel
from .likelihood_fitter import LikelihoodFitter
from .newton import Solution, maximise, newton_step
from .orthogonal import OrthogonalFitter, Orthogonaliser
from .subsets import Subsets

#: A gain in log-likelihood below this is the same maximum, found again.
_SAME_MAXIMUM = 1e-6
#: The smallest batch fitted in float32. A float32 Hessian keeps three significant digits if its
#: smallest eigenvalue, after scaling to a unit diagonal, exceeds the second constant.
_LEAST_QUICK_BATCH, _WELL_CONDITIONED = 16, 1e-4


class NewtonFitter(LikelihoodFitter):
    """Fits the widest model, then each batch from that model's quadratic approximation."""

    @classmethod
    def of(cls, kernel: Kernel, runner: Runner = SERIAL) -> LikelihoodFitter:
        fitter = cls(kernel, runner)
        with array_work():
            orthogonaliser = Orthogonaliser.if_needed(kernel, fitter.reference)
        return fitter if orthogonaliser is None else OrthogonalFitter(fitter, orthogonaliser)

    def _maximise(self, start: Array, masks: Array) -> Solution:
        params, step = np.where(masks, start, self.kernel.null), np.zeros(masks.shape)
        kernel, free = self._narrowed(masks)
        solution = maximise(kernel, params[:, free], masks[:, free], self.reference[free][:, free])
        params[:, free], step[:, free] = solution.params, solution.step
        return solution._replace(params=params, step=step)

    def _first_stage(self, masks: Array) -> Array:
        kernel = self.kernel
        start = np.where(masks, kernel.start(), kernel.null)
        stage = kernel.first_stage()
        return (
            start if stage.all() else maximise(kernel, start, masks & stage, self.reference).params
        )

    def solve(self, masks: Array, start: Array | None = None) -> Solution:
        """The best fit over the start values. A concave fit stops at the first that converges."""
        kernel = self.kernel
        best = self._maximise(self._first_stage(masks) if start is None else start, masks)
        if start is not None:
            self._retry(best, masks, self._doubtful(best, True), self._first_stage)
        doubtful = self._doubtful(best, False)
        if len(doubtful):
            for other in kernel.other_starts(masks[doubtful]):
                self._retry(best, masks, doubtful, lambda _, other=other: other)
        return self._checked(best, masks)

    def solve_within(self, steps: int, masks: Array, start: Array | None = None) -> Solution:
        """One search of at most so many steps."""
        kernel = self.kernel
        start = np.where(masks, kernel.start() if start is None else start, kernel.null)
        solution = maximise(kernel, start, masks, self.reference, max_steps=steps + 1)
        return self._checked(solution, masks)

    def _checked(self, solution: Solution, masks: Array) -> Solution:
        solution.status[~self._identified(solution, masks)] = Status.UNIDENTIFIED
        return solution._replace(params=self.kernel.canonical(solution.params))

    def _doubtful(self, solution: Solution, first_retry: bool) -> Array:
        always = not self.kernel.concave and self.kernel.exact_hessian and first_retry
        return np.flatnonzero((solution.status != Status.CONVERGED) | always)

    def _retry(self, best: Solution, masks: Array, rows: Array, start_of: Any) -> None:
        if not len(rows):
            return
        new = self._maximise(start_of(masks[rows]), masks[rows])
        gain = (new.value - best.value[rows]) / self.kernel.working_scale
        settled = (best.status[rows] == Status.STALLED) & (new.status != Status.STALLED)
        better = (gain > _SAME_MAXIMUM) | (settled & (gain > -_SAME_MAXIMUM))
        for old_part, new_part in zip(best, new):
            old_part[rows[better]] = new_part[better]

    @cached_property
    def _reference_root(self) -> Array:
        return triangular_root(symmetric_root(self.reference))

    def _identified(self, solution: Solution, masks: Array) -> Array:
        identified = Subsets(self._reference_root, masks, HESSIAN_RANK_TOLERANCE).independent
        rows = np.flatnonzero(solution.status == Status.CONVERGED)
        if not self.kernel.concave and self.kernel.exact_hessian and len(rows) and masks.size:
            # A nest parameter can be redundant though the regressors have full rank.
            information = self.kernel.evaluate(solution.params[rows]).information
            free = masks[rows] & ~self.kernel.bounds.hold(solution.params[rows])
            fitted, design = (
                np.linalg.eigvalsh(scaled_blocks(matrices, free)[0])[:, 0]
                for matrices in (information, self.reference[None])
            )
            identified[rows] &= fitted > 1e-7 * design
        return identified

    def table(self, solution: Solution, masks: Array) -> Fits:
        absorbed = self.kernel.effects.rank
        k = np.count_nonzero(masks, axis=1) + absorbed
        llf, scale = self.kernel.finish(solution.params, solution.value, k)
        status = solution.status
        if self.kernel.estimates_scale:
            exact = scale < 1e-20 * self.kernel.working_scale
            status[exact & (status == Status.CONVERGED)] = Status.EXACT
            status[self.kernel.df_resid(k) <= 0] = Status.SATURATED
        status[(status == Status.CONVERGED) & ~np.isfinite(llf)] = Status.STALLED
        return Fits(masks, solution.params, llf, scale, status, absorbed)

    @cached_property
    def widest(self) -> Fits:
        masks = np.ones((1, self.kernel.n_params), dtype=bool)
        return self.table(self.solve(masks), masks)

    def noise(self, cov: Covariance) -> Array:
        return super().noise(cov) * ~self._on_bounds(self.widest).T

    @cached_property
    def _widest_information(self) -> Array:
        return self.kernel.evaluate(self.widest.params).information

    def _projection(self, masks: Array) -> Array | None:
        """The maximum of the widest model's quadratic approximation under each mask."""
        if not self.widest.converged[0]:
            return None
        start = np.where(masks, self.widest.params, self.kernel.null)
        score = (self.widest.params - start) @ self._widest_information[0]
        free = masks & ~self._on_bounds(self.widest)
        return start + newton_step(self._widest_information, score, free, check=False)[0]

    def fit_batch(self, masks: Array) -> Fits:
        start = self._projection(masks)
        if start is None or len(masks) < _LEAST_QUICK_BATCH or self._quick_sizes is None:
            return self.table(self.solve(masks, start), masks)
        kernel, free = self._narrowed(masks)
        quick = quick_maximum(kernel, start[:, free], masks[:, free], self._quick_sizes[free])
        params = start.copy()
        params[:, free] = quick.params
        best = quick._replace(params=params, step=np.zeros(masks.shape))
        if len(rest := np.flatnonzero(best.status != Status.CONVERGED)):
            for part, again in zip(best, self.solve(masks[rest], start[rest])):
                part[rest] = again
        return self.table(best, masks)

    @cached_property
    def _quick_sizes(self) -> Array | None:
        """The parameters' scales if `quick_maximum` applies. Where the widest model of a concave
        likelihood has a maximum, so has every candidate."""
        kernel = self.kernel
        if kernel.index_form is None or kernel.n_units > kernel.block_units:
            return None
        scaled, sizes = unit_diagonal(self._widest_information[0])
        return sizes if np.linalg.eigvalsh(scaled)[0] > _WELL_CONDITIONED else None

    def fit(self, masks: Array) -> Fits:
        if self.widest.converged[0]:
            _ = self._widest_information  # once here, not once on each worker
        tasks = [masks[rows] for rows in chunks(len(masks), self._task_size)]
        fits = Fits.join(list(self.runner.map(type(self).fit_batch, self, tasks, "Fitting")))
        return fits if self.kernel.concave else self._lift_local_maxima(fits)

    def fit_one(self, mask: Array, start: Array | None = None, steps: int | None = None) -> Fits:
        masks = mask[None]
        if start is not None:  # a standard deviation would never leave a start of zero
            start = np.where(start == 0, self.kernel.restart(start), start)
        solution = (
            self.solve(masks, start) if steps is None else self.solve_within(steps, masks, start)
        )
        return self.table(solution, masks)

    @property
    def _task_size(self) -> int:
        return self.batch_size

    def _lift_local_maxima(self, fits: Fits) -> Fits:
        """Refit any model with a lower likelihood than a nested one, from that one's estimate."""
        both = Fits.join([fits, self.widest])
        leaders = np.argsort(-np.nan_to_num(both.llf, nan=-np.inf))[:256]
        for row in np.argsort(both.k, kind="stable"):
            inside = leaders[~(both.masks[leaders] & ~both.masks[row]).any(axis=1)]
            inside = inside[both.llf[inside] > both.llf[row] + 1e-4]
            if len(inside):
                mask, start = both.masks[[row]], both.params[inside[[both.llf[inside].argmax()]]]
                both.overwrite(row, self.table(self.solve(mask, start), mask))
        if both.llf[-1] != self.widest.llf[0]:
            self.widest = both.take([-1])
            self._widest_information = self.kernel.evaluate(self.widest.params).information
        return both.take(slice(-1))

    def root(self, robust: bool) -> Array:
        """Cholesky's, which is unique: callers pair the roots of two evaluations, and rounding
        could turn a root of eigenvectors. A parameter on its bound gets a row of its own, in which
        `noise` is zero."""
        held = self._on_bounds(self.widest)[0]
        information = self.kernel.information(self.widest.params, robust)[0]
        root, free = np.diag(np.sqrt(np.abs(np.diag(self.reference)))), np.ix_(~held, ~held)
        root[free] = symmetric_root(information[free])
        if not np.linalg.norm(root, axis=1).all():
            raise EstimationError(
                "The widest model's information matrix is singular: some parameter is not "
                "identified at its estimate. Simplify the model, or use smoothed weights with "
                'variance="unconditional".'
            )
        root = triangular_root(root)
        return root * np.where(np.diag(root) < 0, -1.0, 1.0)[:, None]

    def escape(self, mask: Array) -> Array:
        solution = self.solve(mask[None])
        size = np.abs(solution.step[0]) * np.sqrt(np.abs(np.diag(self.reference)))
        return size / size.max() if size.any() else size


class NeighbourFitter(NewtonFitter):
    """For costly likelihoods: one candidate at a time, from the best estimate at hand."""

    @property
    def _task_size(self) -> int:
        return 4

    def fit_batch(self, masks: Array) -> Fits:
        kernel, done = self.kernel, [self.widest]
        for mask in masks[:, None]:
            if mask.all():
                done.append(self.widest)
                continue
            nearest = min(reversed(done), key=lambda fit: np.count_nonzero(fit.masks != mask))
            offers = [nearest.params, self._projection(mask), self._first_stage_of_widest]
            starts = np.vstack([kernel.canonical(offer) for offer in offers if offer is not None])
            starts = np.where(mask, kernel.restart(starts), kernel.null)
            values = np.nan_to_num(kernel.loglike(starts, np.ones(len(starts))), nan=-np.inf)
            done.append(self.table(self.solve(mask, starts[[values.argmax()]]), mask))
        return Fits.join(done[1:])

    @cached_property
    def _first_stage_of_widest(self) -> Array:
        return super()._first_stage(np.ones((1, self.kernel.n_params), dtype=bool))

    def _first_stage(self, masks: Array) -> Array:
        staged = self._first_stage_of_widest if masks.all() else super()._first_stage(masks)
        if (masks <= self.kernel.first_stage()).all():
            return staged
        return self.kernel.restart(self.kernel.canonical(staged))
