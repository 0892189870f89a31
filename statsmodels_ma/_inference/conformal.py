"""Jackknife+ and CV+ intervals for new responses (Barber, Candès, Ramdas and Tibshirani 2021)."""

import numpy as np

from .._averaging.run import run
from .._averaging.weighted import WeightedAverage
from .._core.errors import ModelAveragingError
from .._core.linalg import WORKSPACE, chunks
from .._core.typing import Array
from .._fitting.model_set import ModelSet
from .._weights.options import FitOptions
from .._weights.quantities import Predictions, Quantity
from .limits import Limits

#: Up to so many units are left out one at a time, and more in so many folds.
_MOST_SINGLY, _FOLDS = 100, 20


def _check(average: WeightedAverage, quantity: Quantity, precisions: Array | None) -> None:
    kernel, cov = average.kernel, average.cov_type
    if not kernel.is_continuous or not isinstance(quantity, Predictions):
        raise ModelAveragingError(
            '"conformal" is for predictions of a continuous response, on its own scale. Use "wald" '
            'or "valid" for the mean.'
        )
    if kernel.sampling is not None or (cov.is_dependent and not cov.ways):
        raise ModelAveragingError(
            '"conformal" needs rows or clusters that are exchangeable, and those of a survey or a '
            'time series are not. Use "wald", or forecast with steps=.'
        )
    if kernel.effects.rank:
        raise ModelAveragingError(
            '"conformal" must estimate the effects anew without each row. Write them as a term, '
            "such as C(firm), in place of absorb=."
        )
    if precisions is None and np.ptp(kernel.precision) > 0:
        raise ModelAveragingError(
            "After a weighted least-squares fit, give get_prediction the new rows' weights=. Other "
            "weighted fits have no conformal interval."
        )


def _fold(shared: tuple[ModelSet, FitOptions, Quantity], train: Array) -> tuple[Array, Array]:
    """The held-out rows' absolute errors at a precision of one, and the new rows' predictions."""
    (model_set, options, quantity), units = shared, np.flatnonzero(train)
    average = run(model_set.on(model_set.kernel.subsample(units)), options.on_units(units))
    test = model_set.kernel.test_part(train, ~train)
    errors = test.observed()[:, 0] - average.values(Predictions(test))
    return np.abs(errors) * np.sqrt(test.precision), average.values(quantity)


def conformal_limits(
    average: WeightedAverage, quantity: Quantity, precisions: Array | None, alpha: float
) -> Limits:
    """The quantiles of μ₋ᵢ(x) ± |eᵢ| over the rows i, where μ₋ᵢ is the whole average made anew
    without i's fold. They are infinite if the rows are too few for the level."""
    _check(average, quantity, precisions)
    kernel, origin = average.kernel.expanded()
    options = average.options.on_units(origin)
    splitter = options.cov.splitter(kernel)
    count = splitter.n_groups if splitter.n_groups <= _MOST_SINGLY else _FOLDS
    trains = splitter.training_sets(count, options.seed)
    errors, means = zip(
        *average.runner.map(
            _fold, (average.model_set.on(kernel), options, quantity), trains, "Conformal"
        )
    )
    folds = np.repeat(np.arange(len(errors)), list(map(len, errors)))
    flat = np.concatenate(errors)
    centres = np.array(means)
    rank = int(np.ceil((1 - alpha) * (len(flat) + 1) - 1e-9)) - 1
    limits = np.outer([-np.inf, np.inf], np.ones(centres.shape[1]))
    spreads = np.broadcast_to(
        (kernel.precision[0] if precisions is None else precisions) ** -0.5, centres.shape[1]
    )
    for rows in chunks(len(spreads), WORKSPACE / len(flat)) if rank < len(flat) else ():
        for side, sign in enumerate((-1, 1)):
            ends = sign * centres[folds, rows] + np.outer(flat, spreads[rows])
            limits[side, rows] = sign * np.partition(ends, rank, axis=0)[rank]
    return Limits(limits[0], limits[1], np.full(len(spreads), np.nan))
