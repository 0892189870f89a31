"""The bootstrap of the whole procedure: screening, weighting and averaging."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._averaging.weighted import WeightedAverage
from .._core.errors import (
    Alert,
    ModelAveragingError,
    ResamplingWarning,
    listing,
    one_of,
    proportion,
    warn,
    whole_number,
)
from .._core.parallel import Runner
from .._core.typing import Array
from .._fitting.covariance import Covariance
from .._fitting.kernel import Need
from .._tables.blocks import facts_block
from .._tables.cells import Block, Name, Number
from .._tables.document import Report
from .resampling import KINDS, Measured, Repeated, make_resampler, repeat

_BROKEN_GROUPS = (
    "Drawing single rows breaks up the small absorbed levels or strata, so the errors are too "
    "large. Leave kind out, to draw them whole."
)


_NOT_VALID = (
    "Every draw repeats screening and weighting. Even so, these intervals are not valid after "
    "averaging or selection, whose bias they do not remove. Report those of valid_inference()."
)


def quantile(draws: Array, level: float) -> Any:
    """An order statistic: the 25th of 999 draws at 0.025."""
    return np.quantile(draws, level, axis=0, method="inverted_cdf")


def studentised(departure: Any, se: Any) -> Any:
    """departure / se, with 0/0 taken as 0: a coefficient that is left out has not moved."""
    with np.errstate(all="ignore"):
        return np.where(np.abs(departure) > 0, departure / se, 0.0)


def pivotal_limits(estimate: Any, se: Any, t: Array, alpha: float, method: str) -> Array:
    """[θ − se c(1 − α/2), θ − se c(α/2)], or θ ± se times the 1 − α quantile of |t|."""
    if method == "symmetric":
        high = quantile(np.abs(t), 1 - alpha)
        low = -high
    else:
        low, high = quantile(t, alpha / 2), quantile(t, 1 - alpha / 2)
    with np.errstate(invalid="ignore"):
        return np.column_stack([estimate - se * high, estimate - se * low])


class BootstrapResults:
    """The draws of ``ModelAverageResults.bootstrap``.

    Attributes
    ----------
    params : Series
        The estimates on the sample.
    draws : DataFrame
        The averaged estimates of each successful draw.
    bse : Series
        Their standard deviations.
    kind : str
    reps, n_failed : int
        The draws asked for, and those that failed and are left out.
    """

    # The defaults for objects that earlier versions pickled.
    _range: tuple[Any, Any] = -np.inf, np.inf
    _focus: tuple[pd.Series, pd.DataFrame] | None = None

    def __init__(
        self,
        average: WeightedAverage,
        kind: str,
        repeated: Repeated,
        focus: Sequence[Any],
        notes: list[str],
    ) -> None:
        labels, count = average.labels, len(average.labels)
        estimates, errors = (np.array(part) for part in zip(*repeated.results))
        centre, self._se = _estimates(bool(focus), average)
        self.kind, self.n_failed = kind, repeated.n_failed
        self.reps = len(estimates) + self.n_failed
        self.params = pd.Series(centre[:count], index=labels, copy=True)
        self.draws = pd.DataFrame(estimates[:, :count], columns=labels)
        self.bse = self.draws.std()
        bounds = average.kernel.bounds
        self._range = bounds.lower[:, None], bounds.upper[:, None]
        if focus:
            index = pd.Index(focus, dtype=object, tupleize_cols=False)
            self._focus = (
                pd.Series(centre[count:], index),
                pd.DataFrame(estimates[:, count:], columns=index),
            )
        self._t = studentised(estimates - centre, errors)
        self._notes = notes + [alert.text for alert in repeated.alerts()]

    def _with_focus(self) -> tuple[pd.Series, pd.DataFrame]:
        if self._focus is None:
            return self.params, self.draws
        return pd.concat([self.params, self._focus[0]]), pd.concat(
            [self.draws, self._focus[1]], axis=1
        )

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the draws."""
        return self.draws.cov()

    def conf_int(self, alpha: float = 0.05, method: str = "percentile") -> pd.DataFrame:
        """Limits in columns 0 and 1, for each parameter and for a function or new-row focus.

        Parameters
        ----------
        alpha : float
        method : {"percentile", "bootstrap-t", "symmetric"}
            The draws' own quantiles; or, with c the quantiles of t* = (θ* − θ)/se*,
            [θ − se c(1 − α/2), θ − se c(α/2)]; or θ ± se times the 1 − α quantile of abs(t*).
        """
        alpha = proportion("alpha", alpha)
        method = one_of("method", method, ("percentile", "bootstrap-t", "symmetric"))
        estimates, draws = self._with_focus()
        if method == "percentile":
            limits = np.column_stack(
                [quantile(draws.to_numpy(), level) for level in (alpha / 2, 1 - alpha / 2)]
            )
        else:
            limits = pivotal_limits(estimates.to_numpy(), self._se, self._t, alpha, method)
            limits[self._se == 0] = np.nan
            if (undefined := ~np.isfinite(limits).all(axis=1)).any():
                text = (
                    f"The {method} interval of {listing(estimates.index[undefined])} is not "
                    "finite: its standard error is zero, as with no weight or on a boundary. Use "
                    'method="percentile".'
                )
                warn([Alert(ResamplingWarning, text)])
        limits[: len(self.params)] = np.clip(limits[: len(self.params)], *self._range)
        return pd.DataFrame(limits, index=estimates.index)

    def summary(self, alpha: float = 0.05, method: str = "percentile") -> Report:
        """The estimates with bootstrap standard errors and the limits of `conf_int`."""
        estimates, draws = self._with_focus()
        table = pd.concat([estimates, draws.std(), self.conf_int(alpha, method)], axis=1)
        rows: list[Any] = [[Name(str(name)), *map(Number, row)] for name, row in table.iterrows()]
        header = ["", "coef", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        facts = [("Kind", self.kind), ("Interval", method)]
        facts += [("Draws", f"{self.reps:,}"), ("Failed Draws", f"{self.n_failed:,}")]
        notes = [_NOT_VALID, *self._notes]
        return Report("Bootstrap Results", [facts_block(facts), Block(rows, header)], notes)


def _estimates(with_focus: bool, average: WeightedAverage) -> tuple[Array, Array]:
    if not with_focus:
        return average.params, average.bse
    assert average.options.focus is not None
    values, errors = average.estimate(average.options.focus)
    return np.concatenate([average.params, values]), np.concatenate([average.bse, errors])


def _kind(cov: Covariance, kind: str | None, groups: Array | None) -> str:
    """The kind of draw, which must keep the dependence that the fit allows for."""
    kind = one_of("kind", kind or (cov.default_draw if groups is None else "cluster"), KINDS)
    if groups is not None and kind not in ("cluster", "wild"):
        raise ModelAveragingError(
            f'groups has no effect on kind="{kind}". Use "cluster" or "wild".'
        )
    cov.check_draw(kind, groups is not None)
    return kind


def _block_size(average: WeightedAverage, kind: str, given: Any) -> int:
    """By default n^(1/3), the best rate for a variance (Hall, Horowitz and Jing 1995), and more
    than the lags that the covariance allows for."""
    if kind != "block":
        if given is not None:
            raise ModelAveragingError('block_size is for kind="block". Leave it out.')
        return 1
    average.kernel.require(Need.INDEPENDENT_UNITS, 'kind="block"')
    n = round(average.kernel.counts.sum())
    size = (
        max(math.ceil(n ** (1 / 3) - 1e-9), average.cov_type.shortest_block)
        if given is None
        else whole_number("block_size", given)
    )
    if size >= n:
        raise ModelAveragingError(
            f"A block of {size:,} holds the whole sample of {n:,}. Lower block_size."
        )
    return size


def bootstrap(
    average: WeightedAverage,
    reps: int,
    kind: str | None,
    groups: Array | None,
    block_size: int | None,
    focus: Sequence[Any],
    seed: int,
    runner: Runner,
) -> BootstrapResults:
    kind, cov = kind or (None if block_size is None else "block"), average.cov_type
    kernel = average.kernel
    small = None if cov.is_dependent else kernel.effects.small_groups(kernel.counts)
    draws_small = small is not None and kind is None and groups is None
    groups = small if draws_small else groups
    kind = _kind(
        cov, kind or (None if kernel.offers(Need.INDEPENDENT_UNITS) else "parametric"), groups
    )
    size = _block_size(average, kind, block_size)
    resampler = make_resampler(average, kind, average.params, average.scale, average.k, groups)
    resampler.block_size = size
    notes = [f"Moving blocks of {size:,} rows."] if kind == "block" else []
    if draws_small:
        notes.append("Whole absorbed levels or strata are drawn, because each has few rows.")
    elif small is not None and kind == "pairs":
        warn([Alert(ResamplingWarning, _BROKEN_GROUPS)])
        notes.append(_BROKEN_GROUPS)
    quantity = average.options.focus
    if focus and quantity and quantity.added_variance(average.fitter.widest, True).any():
        focus = []
        notes.append("The focus is left out, because the draws do not re-estimate its effects.")
    if focus and quantity and not (quantity.linear or average.averages_functions):
        focus = []
        notes.append("The focus is left out, because the candidates are too many to list.")
    trial = Measured(resampler, partial(_estimates, bool(focus)))
    repeated = repeat(trial, reps, seed, runner, "Bootstrap")
    warn(repeated.alerts())
    return BootstrapResults(average, kind, repeated, focus, [*notes, *cov.draw_notes])
