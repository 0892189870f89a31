"""An average's predictions for the user's rows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._averaging.weighted import WeightedAverage
from .._core.errors import Alert, DataWarning, ModelAveragingError, warn
from .._core.typing import Array
from .._designs.design import Design
from .._designs.labelled import LabelledKernel
from .._designs.meaning import UNBOUNDED
from .._weights.quantities import Linear, Predictions, Quantity
from .intervals import Intervals
from .limits import IntervalSource


class Request(NamedTuple):
    """The arguments of a prediction."""

    rows: Any = None
    transform: bool = True
    which: str = "mean"
    keywords: Mapping[str, Any] = {}
    with_errors: bool = False

    def only(self, names: set[str]) -> "Request":
        """Without the other keywords."""
        return self._replace(
            keywords={name: value for name, value in self.keywords.items() if name in names}
        )


class Predicted(NamedTuple):
    """Predictions as a Series or DataFrame and, if errors were asked for, what intervals need.

    `se` and `noise`, the variance of a new observation's error, are shaped like `mean`. Intervals
    stay within `limits`, and are symmetric on the scale of `link`. `intervals` cover the
    predictions that are not missing. `paths` (any × predictions) are simulated future responses.
    `df` are those of each prediction, where they differ.
    """

    mean: Any
    se: Array | None = None
    limits: tuple[float, float] = UNBOUNDED
    link: Any = None
    noise: Array | None = None
    intervals: IntervalSource | None = None
    paths: Array | None = None
    df: Array | None = None


def predict(design: Design, average: WeightedAverage, request: Request) -> Predicted:
    rows, keywords, scale = request.rows, dict(request.keywords), None
    if request.with_errors:
        scale = average.fitter.error_variance(average.params, average.k)
    weights = None if scale is None else keywords.pop("weights", None)
    if rows is None:
        labelled = design.in_sample_kernel(keywords)
    else:
        labelled = (design.read if request.transform else design.read_matrix)(rows, keywords)
    wrap = labelled.wrap_complete if rows is None else labelled.wrap
    quantity = None if labelled.kernel is None else _quantity(labelled, request.which, average)
    mean = se = np.empty(0)
    if not request.with_errors:
        return Predicted(wrap(mean if quantity is None else average.values(quantity)))
    if quantity is not None:
        require_variance(average, quantity)
        mean, se = average.estimate(quantity)
    precisions = design.new_precisions(labelled.rows, rows, weights)
    kernel = labelled.kernel or design.kernel
    predicted = Predicted(
        wrap(mean),
        wrap(se).to_numpy(),
        noise=None if scale is None or precisions is None else wrap(scale / precisions).to_numpy(),
        intervals=None if quantity is None else Intervals(average, quantity, precisions=precisions),
    )
    if request.which != "mean":
        return predicted
    return predicted._replace(limits=kernel.prediction_range, link=kernel.interval_link)


def _quantity(labelled: LabelledKernel, which: str, average: WeightedAverage) -> Quantity:
    if which == "mean" or labelled.kernel.linear:
        return Predictions(labelled.kernel, labelled.cells)
    if (indices := labelled.kernel.on_index_scale()) is not None:
        return Predictions(indices, labelled.cells)
    if (index := labelled.kernel.single_index) is None:
        raise ModelAveragingError('This model has no single linear index. Use which="mean".')
    order = slice(None) if labelled.cells is None else labelled.cells
    matrix = np.pad(index.x, [(0, 0), (0, len(average.labels) - index.x.shape[1])])
    return Linear(matrix[order], np.broadcast_to(index.offset, len(matrix))[order])


def require_variance(average: WeightedAverage, quantity: Quantity) -> None:
    cov = average.cov_type
    if not cov.robust:
        return
    added = quantity.added_variance(average.fitter.widest, True)
    if np.isnan(added).any():
        raise ModelAveragingError(
            "A robust covariance cannot estimate the variance of an absorbed effect, which a "
            "prediction holds. Use predict(), get_difference(), or a non-robust fit."
        )
    if added.any() and cov.n_clusters < average.kernel.n_units and not average.kernel.effects.rank:
        text = (
            "The baseline hazard's variance takes the rows as independent, though they are in "
            f"{cov.cluster_name}, so these standard errors may be too small. Those of hazard "
            "ratios are not affected."
        )
        warn([Alert(DataWarning, text)])
