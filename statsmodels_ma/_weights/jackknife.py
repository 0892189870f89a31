"""Jackknife weights (Hansen and Racine 2012; Chen et al. 2018, eq. 13).

They minimise the summed squared error of the averaged held-out predictions.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.errors import Alert, EstimationError, ModelAveragingError, ResamplingWarning
from .._core.linalg import chunks
from .._core.typing import Array
from .._fitting.fit_table import Fits
from .._fitting.fitter import Fitter, HeldOut, LeaveOut
from .._fitting.kernel import Kernel
from .._fitting.splits import Splitter
from .pool import CandidatePool, Weighting
from .simplex import LazyColumns, Simplex

#: The folds where units are groups of rows, and where a family has no quick way to leave one out.
_GROUP_FOLDS, _REFITS = 5, 20


class Plan(NamedTuple):
    kernel: Kernel
    leave_out: LeaveOut


def _fold_errors(kernel: Kernel, folds: list[tuple[Fitter, Kernel, Array]], fits: Fits) -> HeldOut:
    errors = np.zeros((len(fits), len(kernel.row_unit), kernel.width))
    failures = np.zeros(len(fits), dtype=int)
    for fitter, test, train in folds:
        fold = fitter.held_out(fits.masks, test)
        errors[:, ~train[kernel.row_unit]] = fold.errors
        failures += fold.failures
    return HeldOut(errors, failures)


def _fold_densities(
    kernel: Kernel, folds: list[tuple[Fitter, Kernel, Array]], fits: Fits
) -> HeldOut:
    densities, failures = np.zeros((len(fits), kernel.n_units)), np.zeros(len(fits), dtype=int)
    for fitter, _, train in folds:
        fold = fitter.fit(fits.masks)
        densities[:, ~train] = kernel.held_out_densities(fold.params, fold.scale, train)
        failures += ~fold.converged
    return HeldOut(densities, failures)


def _fold_plan(pool: CandidatePool, splitter: Splitter, densities: bool, count: int) -> Plan:
    kernel, seed = splitter.kernel, pool.options.seed
    usable = np.zeros(kernel.n_units, dtype=bool)
    folds: list[tuple[Fitter, Kernel, Array]] = []
    for train in splitter.training_sets(count, seed):
        usable |= ~train
        fitter = pool.fitter.on(
            (kernel.subsample if densities else kernel.take)(np.flatnonzero(train))
        )
        folds.append((fitter, kernel.test_part(train, ~train), train))
    description = f"{count}-fold cross-validation{splitter.over} (seed {seed})"
    chunk = folds[0][0].held_out_chunk if folds else 1
    return Plan(
        kernel,
        LeaveOut(
            partial(_fold_densities if densities else _fold_errors, kernel, folds),
            description,
            chunk,
            usable,
        ),
    )


def held_out_plan(pool: CandidatePool, expanded: Splitter, densities: bool = False) -> Plan:
    """`expanded` splits the kernel with one unit for each count."""
    kernel, options = pool.kernel, pool.options
    if options.folds:
        return _fold_plan(pool, expanded, densities, options.folds)
    if kernel.units_are_groups:
        if options.loo != "auto":
            raise ModelAveragingError(
                f"Whole {kernel.group_name} have no leave-one-out jackknife. Use folds=K, which "
                f"leaves out {kernel.group_name}."
            )
        return _fold_plan(pool, expanded, densities, min(_GROUP_FOLDS, expanded.n_groups))
    splitter, fitter = expanded, pool.fitter
    if expanded.kernel is not kernel:
        if expanded.grouped:
            fitter = fitter.on(expanded.kernel)
        else:  # identical units have the same error, so one of them serves
            splitter = Splitter(kernel)
    leave_out = fitter.leave_one_out(len(pool.fits), splitter, options.loo, densities)
    if leave_out is None:
        exact = options.loo == "exact"
        return _fold_plan(
            pool,
            expanded,
            densities,
            expanded.n_groups if exact else min(_REFITS, expanded.n_groups),
        )
    return Plan(splitter.kernel, leave_out)


def _errors(shared: tuple[LeaveOut, Array], fits: Fits) -> HeldOut:
    leave_out, factor = shared
    errors, failures = leave_out.errors(fits)
    errors[:, np.flatnonzero(factor == 0)] = 0.0
    errors *= factor[:, None]
    if not np.isfinite(errors.sum()):
        raise EstimationError(
            "Some candidate cannot predict a held-out row: the other rows do not identify it, as "
            'with a leverage of 1. Lower max_terms, raise folds, or use another method than "jma".'
        )
    return HeldOut(errors.reshape(len(fits), -1), failures)


def jma(pool: CandidatePool) -> Weighting:
    fits, options = pool.fits, pool.options
    splitter = pool.splitter()
    if scheme := pool.kernel.cross_validation:
        weights, description, texts = scheme(
            pool.fitter, fits, splitter, options.folds, options.seed, options.loo
        )
        if texts and options.on_failure == "raise":
            raise EstimationError(f'{" ".join(texts)} Pass on_failure="warn" to accept that.')
        alerts = tuple(Alert(ResamplingWarning, text) for text in texts)
        return Weighting(weights, (f"Jackknife: {description}.",), splitter.alerts + alerts)
    plan = held_out_plan(pool, splitter)
    kernel = plan.kernel
    if not plan.leave_out.usable.any():
        raise EstimationError('"jma" has no row that the others can predict. Use fewer terms.')
    factor = np.sqrt(kernel.precision * (kernel.mass * plan.leave_out.usable)[kernel.row_unit])
    failures = np.zeros(len(fits), dtype=int)

    def compute(which: Array) -> Iterator[Array]:
        parts = [which[part] for part in chunks(len(which), plan.leave_out.chunk)]
        tasks = [fits.take(rows, subsets=False) for rows in parts]
        held_out = pool.runner.map(_errors, (plan.leave_out, factor), tasks, "Jackknife")
        for rows, (errors, failed) in zip(parts, held_out):
            failures[rows] = failed
            yield errors

    weights = Simplex(LazyColumns(len(fits), len(factor) * kernel.width, compute)).weights()
    alerts = splitter.alerts + held_out_alerts(pool, int(np.sum(~plan.leave_out.usable)), failures)
    return Weighting(weights, (f"Jackknife: {plan.leave_out.description}.",), alerts)


def held_out_alerts(pool: CandidatePool, never_held_out: int, failures: Array) -> tuple[Alert, ...]:
    texts = []
    if never_held_out:
        texts.append(
            f"{never_held_out:,} observations are never left out by the jackknife, because the "
            "others cannot predict them: each has leverage 1 or is alone in its category."
        )
    if failures.any():
        text = (
            f"{failures.sum():,} jackknife refits, in {np.count_nonzero(failures):,} candidates, "
            "have no finite maximum, as when leaving a row out causes separation."
        )
        if pool.options.on_failure == "raise":
            raise EstimationError(f'{text} Pass on_failure="warn" to use their last predictions.')
        texts.append(f"{text} The predictions that they tend to are used.")
    return tuple(Alert(ResamplingWarning, text) for text in texts)
