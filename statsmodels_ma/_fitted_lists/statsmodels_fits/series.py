"""Time-series models, which predict from past values."""

import copy
import inspect
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import DataError, ModelAveragingError, listing, whole_number
from ..._core.linalg import root_of_variance
from ..._core.typing import Array
from ..._designs.meaning import DENSITY, Meaning
from ..._inference.predicted import Predicted, Request
from ..._tables.hiding import term_of_label
from ..member import LikelihoodFacts, Parameter
from .fit import FromParams, StatsmodelsFit


class SeriesFit(StatsmodelsFit):
    """A state-space or smoothing model. Its own AIC knows of fixed parameters, diffuse states and a
    concentrated scale. The rows of a prediction are the regressors of the periods after the sample,
    and its standard error is that of the forecast."""

    is_time_series = True

    def __init__(self, results: Any) -> None:
        if not hasattr(results, "get_prediction"):
            raise ModelAveragingError(
                f"{type(results.model).__name__} has no forecast errors. Use ARIMA, SARIMAX or "
                f"ETSModel."
            )
        super().__init__(results)

    @property
    def _differences(self) -> tuple[int, int, int]:
        """d, D and the seasons' period."""
        seasonal = getattr(self.model, "k_seasonal_diff", 0)
        return getattr(self.model, "k_diff", 0), seasonal, seasonal and self.model.seasonal_periods

    def _meaning(self) -> Meaning:
        meaning, (plain, seasonal, period) = super()._meaning(), self._differences
        if not (plain or seasonal):
            return meaning
        seasons = f", D = {seasonal} at lag {period}" if seasonal else ""
        return meaning._replace(scale=f"{meaning.scale} in differences (d = {plain}{seasons})")

    def _likelihood(self) -> LikelihoodFacts:
        results, model, llf = self.results, self.model, np.array([self.results.llf], float)
        differences = self._differences
        size = getattr(results, "nobs_effective", results.nobs)
        conditions = {
            "differences": differences if any(differences) else None,
            "lags": (len(model.endog) - size) or None,
            "diffuse": getattr(results, "nobs_diffuse", 0) or None,
        }
        k = np.array([round(results.aic / 2 + results.llf) if np.isfinite(llf[0]) else 0])
        return LikelihoodFacts(llf, k, size, DENSITY, conditions=conditions)

    def _title(self) -> str:
        return type(self.model).__name__

    def _labels(self) -> list[str]:
        return self.model.param_names

    def _is_coefficient(self, label: str) -> bool:
        return False

    def _read_parameters(self) -> None:
        data, columns = self.model.data, {}
        if getattr(data, "exog", None) is not None:
            regressors = np.asarray(data.exog, float).reshape(len(data.exog), -1)
            names = getattr(data.orig_exog, "columns", None)
            names = [f"x{j + 1}" for j in range(regressors.shape[1])] if names is None else names
            columns = dict(zip(map(str, names), regressors.T))
        self.title, self.design_labels = self._title(), []
        self.parameters = [
            Parameter(
                label,
                term_of_label(label),
                self._is_coefficient(label),
                columns.get(label.removeprefix("beta.")),
                lower=0.0 if label.startswith("sigma2") else -np.inf,
            )
            for label in map(str, self._labels())
        ]

    def keywords(self) -> set[str]:
        return {"start", "end", "steps", "dynamic"}

    def predict(self, request: Request, weights: Array, dispersion: float | None) -> Predicted:
        model = self.model
        options = {name: value for name, value in request.keywords.items() if value is not None}
        if request.which != "mean":
            raise ModelAveragingError('a time series has no linear index. Use which="mean".')
        if "steps" in options:
            steps = whole_number("steps", options.pop("steps"))
            if options.keys() & {"start", "end"}:
                raise ModelAveragingError(
                    "steps= counts from the sample's end. Leave start and end out."
                )
            count = len(model.data.endog)
            options |= {"start": count, "end": count + steps - 1}
        if request.rows is not None:
            if "end" not in options or np.ndim(request.rows) == 0:
                raise ModelAveragingError(
                    "a time series is predicted by period. Name start= and end=, or steps=, and "
                    "give any regressors of future periods as exog=."
                )
            options |= self._future(request.rows)
        try:
            mean, variance = self._forecast(options)
        except ModelAveragingError:
            raise
        except (KeyError, ValueError, TypeError, IndexError, NotImplementedError) as error:
            raise ModelAveragingError(
                f"it cannot predict these periods ({error}). Check start= and end=, and give any "
                "regressors of future periods as exog=."
            ) from error
        if not isinstance(mean, pd.Series):
            mean = pd.Series(mean, np.arange(len(mean)) + (options.get("start") or 0))
        return Predicted(mean.rename(None), root_of_variance(np.asarray(variance)))

    def predictor(self, request: Request) -> FromParams:
        raise ModelAveragingError('a forecast has no valid interval. Use "wald".')

    def _forecast(self, options: dict[str, Any]) -> tuple[Any, Any]:
        """The predictions, and their errors' variances."""
        prediction = self.results.get_prediction(**options)
        return prediction.predicted_mean, prediction.var_pred_mean

    def _future(self, rows: Any) -> dict[str, Any]:
        """The keywords that give `_forecast` the regressors of the periods after the sample."""
        return _regressors("exog", rows, self.model.data.orig_exog)


class SarimaxFit(SeriesFit):
    def _title(self) -> str:
        model = self.model
        seasonal = model.seasonal_order if any(model.seasonal_order[:3]) else ""
        return f"{super()._title()}{tuple(model.order)}{seasonal}".replace(" ", "")

    def _is_coefficient(self, label: str) -> bool:
        return label != "sigma2" and not label.startswith("var.")


class ArimaFit(SarimaxFit):
    """It keeps its trend among its regressors."""

    def _future(self, rows: Any) -> dict[str, Any]:
        return _regressors("exog", rows, self.model.data.orig_exog, self.model.k_trend)


class ComponentsFit(SeriesFit):
    """Only the regression's parameters are coefficients."""

    def _is_coefficient(self, label: str) -> bool:
        return label.startswith("beta.")


class SmoothingFit(SeriesFit):
    """ETS. It has forecast errors only for a Series, and simulates those of multiplicative
    models."""

    def _meaning(self) -> Meaning:
        return super()._meaning()._replace(family=f"ETS({self.model.short_name})")

    def _forecast(self, options: dict[str, Any]) -> tuple[Any, Any]:
        results, model = self.results, self.model
        if not model.use_pandas:
            results = copy.copy(getattr(results, "_results", results))
            results.predict = lambda **periods: pd.Series(self.results.predict(**periods))
        seed = "rng" if "rng" in inspect.signature(results.simulate).parameters else "random_state"
        prediction = results.get_prediction(**options, **{seed: np.random.RandomState(0)})
        mean = prediction.predicted_mean
        return mean if model.use_pandas else np.asarray(mean), prediction.var_pred_mean


class AutoRegFit(SeriesFit):
    """Least squares on lags. The likelihood leaves out the first rows, and so does ``endog``."""

    def _future(self, rows: Any) -> dict[str, Any]:
        return {f"{name}_oos": part for name, part in super()._future(rows).items()}

    def _response(self) -> Array:
        return self.model.data.endog

    def _errors(self) -> Array:
        return np.asarray(self.results.resid)

    def _likelihood(self) -> LikelihoodFacts:
        """ARDL's ``nobs``, and so its ``llf``, ignore the lags of ``exog``."""
        errors = self._errors()
        llf = -len(errors) / 2 * (np.log(2 * np.pi * np.mean(errors**2)) + 1)
        k, lags = np.array([len(self.results.params) + 1]), len(self.model.data.endog) - len(errors)
        return LikelihoodFacts(
            np.array([llf]), k, len(errors), DENSITY, conditions={"lags": lags or None}
        )

    def _title(self) -> str:
        return f"{super()._title()}({max(self.model.ar_lags or [0])})"

    def _labels(self) -> list[str]:
        return self.model.exog_names

    def _is_coefficient(self, label: str) -> bool:
        return True


class DistributedLagFit(AutoRegFit):
    """Regressors without lags are held apart, as ``fixed``."""

    def _future(self, rows: Any) -> dict[str, Any]:
        fixed = self.model.data.orig_fixed
        if fixed is None or not np.size(fixed):
            return super()._future(rows)
        if self.model.data.orig_exog is not None and not (
            isinstance(rows, pd.DataFrame) and hasattr(fixed, "columns")
        ):
            raise DataError(
                "its exog and fixed regressors are told apart by name. Fit it to DataFrames, and "
                "give both in one DataFrame."
            )
        return super()._future(rows) | _regressors("fixed_oos", rows, fixed)


class ErrorCorrectionFit(AutoRegFit):
    """It predicts the sample's differences, to which the last period's level is added."""

    def _errors(self) -> Array:
        """In statsmodels 0.14, ``resid`` takes the fitted differences from the levels."""
        changes, fitted = np.diff(np.ravel(self._response())), np.asarray(self.results.fittedvalues)
        fitted = fitted[~np.isnan(fitted)]
        return changes[-len(fitted) :] - fitted

    def _forecast(self, options: dict[str, Any]) -> tuple[Any, Any]:
        if options:
            raise ModelAveragingError(
                "UECM predicts only its whole sample. To forecast, fit the same orders as ARDL."
            )
        errors, levels = self._errors(), self.observations.values
        mean = np.r_[np.full(len(levels) - len(errors), np.nan), levels[-len(errors) :] - errors]
        return mean, np.where(np.isnan(mean), np.nan, np.mean(errors**2))


def _regressors(keyword: str, rows: Any, sample: Any, trends: int = 0) -> dict[str, Any]:
    """The columns of `rows` that the `sample` has after its first `trends`, if it has any."""
    if sample is None or pd.DataFrame(sample).shape[1] == trends:
        return {}
    if not (isinstance(rows, pd.DataFrame) and isinstance(sample, pd.DataFrame | pd.Series)):
        return {keyword: rows}
    names = list(pd.DataFrame(sample).columns[trends:])
    if lacking := [name for name in names if name not in rows]:
        raise DataError(f"exog has no column {listing(lacking)}. Give a DataFrame that has it.")
    return {keyword: rows[names]}
