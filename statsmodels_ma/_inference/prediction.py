"""Averaged predictions with standard errors and intervals."""

import numpy as np
import pandas as pd
from scipy import special

from .._core.distributions import NORMAL, ReferenceDistribution
from .._core.errors import ModelAveragingError, one_of
from .._core.typing import Array
from .._designs.labelled import prediction_labels
from .intervals import limits_of
from .limits import INTERVALS, IntervalSource
from .predicted import Predicted
from .verdict import warn_of_missing


class PredictionResults:
    """The outcome of ``ModelAverageResults.get_prediction``.

    Attributes
    ----------
    predicted_mean, se_mean : Series or DataFrame
        The averaged predictions and their standard errors, shaped as ``predict`` gives them.
    """

    # Defaults for objects that earlier versions pickled.
    _intervals: IntervalSource | None = None
    _paths: Array | None = None

    def __init__(self, predicted: Predicted, distribution: ReferenceDistribution) -> None:
        mean = self.predicted_mean = predicted.mean
        self.se_mean = mean.copy()
        self.se_mean[:] = predicted.se
        self._index = prediction_labels(mean.index, None if mean.ndim == 1 else list(mean))
        self._complete = mean.notna().to_numpy().ravel()
        self._range, self._link, self._noise = predicted.limits, predicted.link, predicted.noise
        self._df = distribution.df if distribution.is_t else np.inf
        if predicted.df is not None:
            self._df = predicted.df
        self._intervals, self._paths = predicted.intervals, predicted.paths

    def _limits(self, mean: Array, both: Array) -> Array:
        """Go `both` distances on the scale of the link, so that limits stay in the response's
        range."""
        low, high = self._range
        with np.errstate(all="ignore"):
            if self._link is not None:
                linked = self._link(mean)[:, None] + both * self._link.deriv(mean)[:, None]
                limits = self._link.inverse(linked)
                limits[self._link(limits) * linked < 0] = np.nan  # a root link folds back at zero
                limits = np.sort(limits, axis=1)
            elif (low, high) == (0, 1):
                slope = 1 / (mean * (1 - mean))
                limits = special.expit(special.logit(mean)[:, None] + both * slope[:, None])
            else:
                return mean[:, None] + both
        # At the edge of the range, or past a pole of the link, that scale fails.
        valid = (
            (np.sign(limits - mean[:, None]) == np.sign(both)).all(axis=1)
            & (low < mean)
            & (mean < high)
        )
        return np.clip(np.where(valid[:, None], limits, mean[:, None] + both), low, high)

    def conf_int(
        self, alpha: float = 0.05, obs: bool = False, method: str = "wald"
    ) -> pd.DataFrame:
        """Limits in columns 0 and 1, with a row for each prediction.

        Parameters
        ----------
        alpha : float
        obs : bool
            Whether to cover a new observation rather than its mean. ``wald`` does so in least
            squares, and by simulated paths after ``steps``.
        method : {"wald", "conformal", "valid", "fab", "mata", "hjort-claeskens"}
            ``conformal``, with `obs`, is the jackknife+ for any continuous response (Barber et al.
            2021). The others are those of ``ModelAverageResults.conf_int``, for the mean.
        """
        if (method := one_of("method", method, (*INTERVALS, "conformal"))) != "wald":
            if method == "conformal" and not obs:
                raise ModelAveragingError('"conformal" covers a new observation. Pass obs=True.')
            if method != "conformal" and obs:
                raise ModelAveragingError(
                    f'"{method}" covers the mean. For obs=True, use "wald" or "conformal".'
                )
            return self._other_limits(method, alpha)
        distribution = NORMAL if np.isinf(self._df).all() else ReferenceDistribution(self._df)
        mean, se = self.predicted_mean.to_numpy().ravel(), self.se_mean.to_numpy().ravel()
        if obs and self._paths is not None:
            return pd.DataFrame(
                np.quantile(self._paths, [alpha / 2, 1 - alpha / 2], axis=0).T, index=self._index
            )
        if obs:
            if self._noise is None:
                raise ModelAveragingError(
                    "Intervals for new observations exist in least squares only, and for a "
                    "weighted fit need the new rows' weights. One average of another continuous "
                    "response, in independent units, has method='conformal'."
                )
            se = np.sqrt(se**2 + self._noise)
        half = distribution.critical(alpha) * se
        return pd.DataFrame(self._limits(mean, np.outer(half, [-1, 1])), index=self._index)

    def _other_limits(self, method: str, alpha: float) -> pd.DataFrame:
        table = np.full((len(self._index), 2), np.nan)
        if self.predicted_mean.notna().any(axis=None):
            lower, upper, _, centre, details = limits_of(self._intervals, method, alpha)
            if details is not None:
                warn_of_missing(self._index[self._complete], lower, details.caution)
            limits = np.column_stack([lower, upper])
            limits = limits if centre is None else self._limits(centre, limits - centre[:, None])
            table[self._complete] = np.clip(limits, *self._range)
        return pd.DataFrame(table, index=self._index)

    def summary_frame(self, alpha: float = 0.05, interval: str = "wald") -> pd.DataFrame:
        """``mean``, ``mean_se`` and their limits; in least squares also ``obs_ci_*``.

        `interval` is the ``method`` of the mean's limits or, if ``conformal``, of the others.
        """
        columns = {"mean": self.predicted_mean, "mean_se": self.se_mean}
        columns = {name: values.to_numpy().ravel() for name, values in columns.items()}
        is_conformal = interval == "conformal"
        has_obs = is_conformal or self._noise is not None or self._paths is not None
        for name in ["mean", "obs"] if has_obs else ["mean"]:
            limits = self.conf_int(
                alpha, name == "obs", interval if (name == "obs") == is_conformal else "wald"
            ).to_numpy()
            columns[f"{name}_ci_lower"], columns[f"{name}_ci_upper"] = limits.T
        return pd.DataFrame(columns, index=self._index)


def cautions_on(predictions: PredictionResults, alpha: float) -> list[str]:
    """For each prediction that is not missing, the caution on its valid interval, or ''."""
    details = limits_of(predictions._intervals, "valid", alpha).details
    return [] if details is None else list(details.caution)
