"""Forecasts beyond the sample: each candidate is iterated on its own forecasts."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._averaging.variance import require_non_negative
from .._averaging.weighted import NEGLIGIBLE_WEIGHT, WeightedAverage
from .._core.errors import DataError, ModelAveragingError, reject_unknown, whole_number
from .._core.linalg import chunks, symmetric_root
from .._core.parallel import stream
from .._core.typing import Array
from .._data.columns import aligned, as_frame, numbers, plain
from .._data.future import Future, Paths
from .._data.sample import Rows
from .._designs.design import Design
from .._fitting.kernel import Need
from .predicted import Predicted, Request

#: Simulated paths, which leave a 95% band's width an error of about 1%.
_PATHS = 8_000


def forecast(design: Design, average: WeightedAverage, request: Request) -> Predicted:
    keywords = dict(request.keywords)
    steps, kernel = whole_number("steps", keywords.pop("steps")), design.kernel
    if (
        kernel.single_index is None
        or kernel.effects.rank
        or kernel.units_are_groups
        or isinstance(design.spec.formula, tuple)
    ):
        raise ModelAveragingError(
            "steps= is for one series, by a formula in least squares, a GLM or a count model, "
            "without absorbed effects. Append the next period's rows, and predict those."
        )
    if kernel.measures and steps > 1:
        raise ModelAveragingError(
            "A quantile's forecasts cannot be iterated. Use steps=1, with lags as long as the "
            "horizon."
        )
    if request.which != "mean" or not request.transform:
        raise ModelAveragingError(
            "steps= forecasts the response from variables. Leave which and transform out."
        )
    exog = (
        None
        if request.rows is None
        else as_frame(
            request.rows.to_frame() if isinstance(request.rows, pd.Series) else request.rows
        )
    )
    future = Future(design.sample, steps, exog)
    iterate = partial(_iterate, design, future, _future_options(design, future, keywords))
    if average.has_candidates:
        average.require_every_candidate("A forecast")
        held = np.flatnonzero(np.abs(average.weights) > NEGLIGIBLE_WEIGHT / len(average.weights))
        params, weights = average.fits.params[held], average.weights[held]
    else:
        params, weights = average.params[None], np.ones(1)
    mean = pd.Series(
        sum(weights[rows] @ iterate(params[rows]) for rows in chunks(len(params), _PATHS)),
        future.index,
    )
    if not request.with_errors:
        return Predicted(mean)
    rng = stream(average.options.seed, 0)
    params, scales = _draws(average, rng)
    se = np.sqrt(np.mean((iterate(params) - mean.to_numpy()) ** 2, axis=0))
    can_draw = kernel.offers(Need.SIMULATION) and (kernel.precision == 1).all()
    paths = iterate(params, lambda rows: rows.draw(params, scales, rng)) if can_draw else None
    return Predicted(
        mean, se, kernel.prediction_range, kernel.interval_link, intervals=_OnlyPaths(), paths=paths
    )


class _OnlyPaths:
    def limits(self, method: str, alpha: float) -> NoReturn:
        raise ModelAveragingError(
            f'A forecast by steps= has no "{method}" interval. Leave method out.'
        )


def _future_options(design: Design, future: Future, given: Mapping[str, Any]) -> dict[str, Array]:
    """The offset and exposure of each period."""
    sources = design.sample.extra_sources
    needed = [name for name in design.prediction_options if name in sources]
    reject_unknown("A forecast", given, needed)
    steps, options = len(future.index), {}
    tables = future.exog, design.spec.frame.iloc[future.origin : future.origin + steps]
    whole = [table for table in tables if table is not None and len(table) == steps]
    for name in needed:
        holding = (t for t in whole if isinstance(sources[name], str) and sources[name] in t)
        frame = next(holding, whole[0] if whole else pd.DataFrame(index=future.index))
        if name not in given and not (isinstance(sources[name], str) and sources[name] in frame):
            raise DataError(
                f"The model has {name}, so a forecast needs {name}=, with a value for each step."
            )
        options[name] = numbers(plain(aligned(frame, given.get(name, sources[name]), name)), name)
    return options


def _iterate(
    design: Design,
    future: Future,
    options: Mapping[str, Array],
    params: Array,
    draw: Callable[[Any], Array] | None = None,
) -> Array:
    """A path (vectors × steps) for each parameter vector: of means, or of what `draw` gives."""
    count, paths, responses = len(params), Paths(future, len(params)), []
    for step in range(len(future.index)):
        extras = {
            name: pd.Series(np.full(count, values[step]), name=name)
            for name, values in options.items()
        }
        rows = design.kernel_for(
            Rows(pd.RangeIndex(count), np.arange(count), {}, extras, paths.matrix())
        ).kernel
        responses.append(rows.predict(params[None])[0, :, 0] if draw is None else draw(rows))
        paths.advance(responses[-1])
    return np.column_stack(responses)


def _draws(average: WeightedAverage, rng: np.random.Generator) -> tuple[Array, Array]:
    """Parameters and dispersions: a candidate by its weight, and then a normal draw around its
    estimate. The draws come in opposite pairs."""
    errors = rng.standard_normal((_PATHS // 2, len(average.params)))
    if not average.has_candidates:
        centres = average.params
        scales = np.full(len(errors), average.scale)
        moves = errors @ symmetric_root(average.cov)
    else:
        require_non_negative(average.weights, "A forecast's interval")
        drawn = np.searchsorted(
            average.weights.cumsum()[:-1], (np.arange(len(errors)) + 0.5) / len(errors)
        )
        fits, moves = average.fits, np.empty(errors.shape)
        for row in np.unique(drawn):
            covariance = average.fitter.covariances(
                fits.take([row], subsets=False), average.cov_type
            )[0]
            moves[drawn == row] = errors[drawn == row] @ symmetric_root(covariance)
        centres, scales = fits.params[drawn], fits.scale[drawn]
    params = np.vstack([centres + moves, centres - moves])
    return average.kernel.bounds.clip(params), np.tile(scales, 2)
