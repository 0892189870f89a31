"""Jackknife weights that minimise the held-out check loss (Lu and Su 2015)."""

from typing import Any

import numpy as np
from scipy import optimize

from ..._core.errors import EstimationError, ModelAveragingError
from ..._core.typing import Array
from ..._fitting.fit_table import Fits
from ..._fitting.fitter import Fitter
from ..._fitting.splits import Splitter

#: "auto" leaves out one unit at a time up to so many rows × candidates × units, and otherwise takes
#: so many folds.
_EXACT_BUDGET, _MOST_SINGLY, _FOLDS = 10_000_000, 500, 10


def _held_out(shared: tuple[Fitter, Array], train: Array) -> Array:
    fitter, masks = shared
    kernel = fitter.kernel
    fits = fitter.on(kernel.take(np.flatnonzero(train))).fit(masks)
    return kernel.y[~train] - fits.params @ kernel.x[~train].T


def check_loss_weights(
    fitter: Fitter, fits: Fits, splitter: Splitter, folds: int | None, seed: int, loo: str
) -> tuple[Array, str, list[str]]:
    kernel: Any = splitter.kernel
    if loo == "one-step":
        raise ModelAveragingError(
            'The check loss has no one-step jackknife. Use folds=, or loo="exact".'
        )
    count = splitter.n_groups
    is_cheap = count <= _MOST_SINGLY and count * len(fits) * kernel.n_units <= _EXACT_BUDGET
    count = folds or (count if loo == "exact" or is_cheap else min(_FOLDS, count))
    trains = splitter.training_sets(count, seed)
    if not trains:
        raise EstimationError('"jma" has no row that the others can predict. Use fewer terms.')
    errors = np.hstack(
        list(fitter.runner.map(_held_out, (fitter.on(kernel), fits.masks), trains, "Jackknife"))
    )
    # The dual: the greatest t that is at most each candidate's errors times a, with a in [q − 1,
    # q].
    rows = errors.shape[1]
    solution = optimize.linprog(
        np.r_[np.zeros(rows), -1.0],
        np.column_stack([-errors / (np.abs(errors).mean() or 1), np.ones(len(fits))]),
        np.zeros(len(fits)),
        bounds=[(kernel.q - 1, kernel.q)] * rows + [(None, None)],
        method="highs",
    )
    if not solution.success:
        raise EstimationError(
            f'The weights of "jma" were not found ({solution.message}). Use screen=.'
        )
    weights = np.maximum(-solution.ineqlin.marginals, 0)
    how = (
        "exact leave-one-out"
        if count == splitter.n_groups
        else f"{count}-fold cross-validation (seed {seed})"
    )
    kept = kernel.n_units - rows
    texts = (
        [
            f"{kept:,} observations are never left out by the jackknife, because the others cannot "
            f"predict them."
        ]
        if kept
        else []
    )
    return weights / weights.sum(), f"{how}{splitter.over} of the check loss", texts
