"""Least squares, GLMs, mixed and Cox models, and their relatives without a likelihood."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize
from statsmodels.genmod.families import links

from ..._core.errors import ModelAveragingError, one_of
from ..._core.linalg import unit_columns
from ..._core.typing import Array
from ..._designs.meaning import (
    COX,
    DENSITY,
    LEAST_SQUARES,
    LINEAR_MIXED,
    PARTIAL,
    POSITIVE,
    SHARES,
    UNBOUNDED,
    UNIT_RANGE,
    Meaning,
    glm_meaning,
    glm_measure,
    risk_conditions,
    weight_conditions,
)
from ..._inference.predicted import Request
from ..._output.foreign import cox_clusters
from ..._tables.roles import Roles
from ..member import LikelihoodFacts, Parameter, binomial_loglike, signature
from .fit import FromParams, StatsmodelsFit, offset_of
from .native_model import NativeModel, doubt_about
from .new_rows import row_values

#: How far, on the log scale, the best dispersion is sought from the mean deviance.
_REACH, _TOLERANCE = 8.0, 1e-9
_FIXED_DISPERSION = (sm.families.Binomial, sm.families.Poisson, sm.families.NegativeBinomial)


class ContinuousFit(StatsmodelsFit):
    """Its likelihood is a density, also of whole numbers."""

    @classmethod
    def measure_of(cls, model: Any) -> str:
        return DENSITY


class LeastSquaresFit(ContinuousFit):
    """The error variance is estimated, but is neither in ``params`` nor in the class's AIC."""

    @classmethod
    def meaning_of(cls, model: Any) -> Meaning:
        return LEAST_SQUARES

    @classmethod
    def native_model(cls, model: Any) -> NativeModel | None:
        sigma: Any = getattr(model, "sigma", None)
        if np.ndim(sigma) == 2:
            return None
        weights = 1 / sigma if np.ndim(sigma) else getattr(model, "weights", None)
        return NativeModel("ols", {"weights": weights})

    def _likelihood(self) -> LikelihoodFacts:
        sigma, plain = np.asarray(getattr(self.model, "sigma", None)), super()._likelihood()
        precisions = 1 / sigma if np.ndim(sigma) == 1 else getattr(self.model, "weights", 1.0)
        conditions = weight_conditions(1.0, precisions, True)
        conditions["sigma"] = sigma / sigma.trace() if np.ndim(sigma) == 2 else None
        return replace(
            plain, k=plain.k + 1, size=self.results.nobs, uncounted=1, conditions=conditions
        )

    def _valid_uses_t(self) -> bool:
        return True


class AutocorrelatedFit(LeastSquaresFit):
    """GLSAR leaves out its first rows. Its autocorrelations are taken to be estimated."""

    @classmethod
    def meaning_of(cls, model: Any) -> Meaning:
        return LEAST_SQUARES._replace(family=type(model).__name__)

    @classmethod
    def native_model(cls, model: Any) -> NativeModel | None:
        return None

    def _likelihood(self) -> LikelihoodFacts:
        plain, order = super()._likelihood(), self.model.order
        conditions = {**plain.conditions, "lags": order or None}
        return replace(plain, k=plain.k + order, uncounted=1 + order, conditions=conditions)

    def _objection(self) -> str:
        x, y = self.model.wexog, self.model.wendog
        residuals = y - x @ self._params
        if (np.abs(residuals @ unit_columns(x)[0]) > 1e-6 * np.linalg.norm(y)).any():
            return "its model was fitted again with another rho; give each fit a GLSAR of its own"
        return super()._objection()

    def _has_converged(self) -> bool:
        return True  # its flag says only that the steps ran out


class EstimatedWeightsFit(LeastSquaresFit):
    objection = "GLSHet estimates its weights by least squares, and does not count them"


class MomentsFit(StatsmodelsFit):
    objection = "it solves moment conditions"


class InstrumentedFit(StatsmodelsFit):
    objection = "IV2SLS reports none"

    def _valid_uses_t(self) -> bool:
        return True

    def _doubt(self) -> str:
        return super()._doubt() or "the instruments may be weak"


class RobustFit(StatsmodelsFit):
    objection = "RLM minimises a robust loss"


class QuantileFit(StatsmodelsFit):
    objection = "QuantReg minimises a check loss"

    def _meaning(self) -> Meaning:
        return super()._meaning()._replace(scale=f"the {self.results.q:g} quantile")


class BetaFit(ContinuousFit):
    @classmethod
    def meaning_of(cls, model: Any) -> Meaning:
        link, of_precision = (
            type(one).__name__.lower() for one in (model.link, model.link_precision)
        )
        return Meaning(
            f"Beta, {of_precision} precision", f"a beta mean, {link} link", UNIT_RANGE, model.link
        )


class GLMFit(StatsmodelsFit):
    """``llf`` is at Pearson's dispersion, where a wider model can score lower, so it is maximised
    over the dispersion here. The class's AIC does not count that."""

    @classmethod
    def meaning_of(cls, model: Any) -> Meaning:
        return glm_meaning(model.family)

    @classmethod
    def measure_of(cls, model: Any) -> str:
        return glm_measure(model.family, model.endog)

    @classmethod
    def native_model(cls, model: Any) -> NativeModel | None:
        weights = {
            "var_weights": model.var_weights * model.n_trials,
            "freq_weights": model.freq_weights,
        }
        return NativeModel("glm", {"family": model.family, "offset": offset_of(model), **weights})

    def _likelihood(self) -> LikelihoodFacts:
        results, model, mean = self.results, self.model, np.asarray(self.results.mu)
        y, counts, precisions = model.endog, model.freq_weights, model.var_weights

        def loglike(scale: float) -> float:
            return float(model.family.loglike(y, mean, precisions, counts, scale))

        is_fixed = isinstance(model.family, _FIXED_DISPERSION)
        estimates = np.array([results.pearson_chi2, results.deviance]) / results.df_resid
        is_given = not np.isclose(estimates, results.scale, rtol=1e-4, atol=0).any()
        has_scale, constant = not (is_fixed or is_given), 0.0
        if has_scale:
            centre = np.log(max(results.deviance / counts.sum(), np.finfo(float).tiny))
            best = optimize.minimize_scalar(
                lambda log_scale: np.nan_to_num(-loglike(np.exp(log_scale)), nan=np.inf),
                bounds=(centre - _REACH, centre + _REACH),
                options={"xatol": _TOLERANCE},
            )
            llf = loglike(np.exp(best.x))
        else:
            llf = loglike(1.0 if is_fixed else results.scale)
        trials = precisions * model.n_trials
        if (measure := self.measure_of(model)) == SHARES:
            constant = llf - binomial_loglike(y, mean, counts * trials)
        k, conditions = self._count() + has_scale, weight_conditions(counts, trials, has_scale)
        return LikelihoodFacts(
            np.array([llf]),
            np.array([k]),
            counts.sum(),
            measure,
            int(has_scale),
            conditions,
            constant,
        )

    def pearson_dispersion(self) -> float:
        return float(self.results.pearson_chi2 / self.results.df_resid)


class EstimatingEquationsFit(GLMFit):
    objection = "GEE solves estimating equations"

    @classmethod
    def meaning_of(cls, model: Any) -> Meaning:
        meaning = glm_meaning(model.family)
        return meaning._replace(family=f"GEE {meaning.family} {type(model.cov_struct).__name__}")

    @classmethod
    def native_model(cls, model: Any) -> NativeModel | None:
        return None

    def _doubt(self) -> str:
        return doubt_about("cluster", self.model.num_group - 1)


class IndicatorsFit(EstimatingEquationsFit):
    """A GEE of categories, whose rows are an indicator for each observation and category."""

    def _of_rows(self, request: Request) -> tuple[pd.Index, Array, FromParams]:
        if request.rows is not None:
            raise ModelAveragingError(
                "its class predicts only its own rows of indicators. Use fittedvalues."
            )
        return super()._of_rows(request)


class AdditiveFit(GLMFit):
    objection = "GLMGam is penalised"


class MixedFit(ContinuousFit):
    """The variances are left out: statsmodels gives them as ratios to a residual variance that
    differs between models. Predictions set the random effects to zero."""

    def __init__(self, results: Any) -> None:
        super().__init__(results)
        random = self.model.data.param_names[self.model.k_fe :]
        self.further_terms = {
            name: np.ones(1, dtype=bool) for name in random if name.endswith(" Var")
        }

    @classmethod
    def meaning_of(cls, model: Any) -> Meaning:
        return LINEAR_MIXED

    @classmethod
    def native_model(cls, model: Any) -> NativeModel | None:
        if model.k_vc:
            return None
        return NativeModel("mixedlm", {"groups": model.groups, "exog_re": model.exog_re})

    def _doubt(self) -> str:
        return super()._doubt() or "its variances are estimated from groups"

    def _parameters(self, roles: Roles) -> list[Parameter]:
        return super()._parameters(roles)[: self.model.k_fe]

    def _count(self) -> int:
        free = getattr(self.results, "freepat", None)
        fixed = 0 if free is None else np.sum(free.get_packed(use_sqrt=False, has_fe=True) == 0)
        return super()._count() + 1 - int(fixed)

    def _is_penalised(self) -> bool:
        penalties = getattr(self.results, "cov_pen", None), self.model.fe_pen
        return not hasattr(self.results, "reml") or any(one is not None for one in penalties)

    def _likelihood(self) -> LikelihoodFacts:
        """``llf`` would follow the model's latest fit, which may be by the other likelihood."""
        model = copy.copy(self.model)
        model.reml, model.cov_pen = self.results.reml, None
        llf = np.array([model.loglike(self.results.params_object, profile_fe=False)])
        plain = replace(super()._likelihood(), llf=llf)
        if not model.reml:
            return plain
        columns = np.array([signature(column) for column in model.exog.T])
        return replace(plain, conditions={"reml": True, "fixed part": np.sort(columns, axis=0)})


class HazardFit(StatsmodelsFit):
    """The likelihood is partial, and its size is the number of events. ``pred_type`` says what is
    predicted."""

    @classmethod
    def meaning_of(cls, model: Any) -> Meaning:
        return COX

    @classmethod
    def native_model(cls, model: Any) -> NativeModel | None:
        options = {
            name: getattr(model, name) for name in ("status", "entry", "strata", "offset", "ties")
        }
        return NativeModel("phreg", options)

    def _covariance_options(self) -> tuple[str | None, dict[str, Any]]:
        groups = cox_clusters(self.results)
        return (None, {}) if groups is None else ("cluster", {"groups": groups})

    def _likelihood(self) -> LikelihoodFacts:
        model = self.model
        conditions = risk_conditions(model.status, model.entry, model.strata, model.ties)
        return replace(
            super()._likelihood(), measure=PARTIAL, size=np.sum(model.status), conditions=conditions
        )

    def keywords(self) -> set[str]:
        return super().keywords() | {
            "pred_type",
            "endog",
            *(["strata"] if self.model.strata is not None else []),
        }

    @staticmethod
    def _kind(given: Mapping[str, Any]) -> str:
        return one_of("pred_type", given.get("pred_type") or "lhr", ("lhr", "hr", "surv", "cumhaz"))

    def _columns(self, frame: pd.DataFrame, given: Mapping[str, Any]) -> dict[str, Array]:
        columns = super()._columns(frame, given)
        if self._kind(given) in ("lhr", "hr"):
            if "endog" in given:
                raise ModelAveragingError(
                    'endog= is for pred_type="surv" or "cumhaz". Leave it out.'
                )
            return columns
        columns["endog"] = row_values(frame, given, "endog")
        if self.model.strata is not None:
            columns["strata"] = row_values(frame, given, "strata", None)
        return columns

    def _interval_scale(self, request: Request) -> tuple[tuple[float, float], Any]:
        return (
            (UNBOUNDED, None) if self._kind(request.keywords) == "lhr" else (POSITIVE, links.Log())
        )

    def _predictor(
        self, x: Array | None, columns: dict[str, Array], request: Request
    ) -> FromParams:
        kind, index = self._kind(request.keywords), self._index(x, columns)
        if kind in ("lhr", "hr"):
            return index if kind == "lhr" else lambda params: np.exp(index(params))
        if request.with_errors:
            raise ModelAveragingError(
                "PHReg gives no standard errors of a survival curve. Use predict, or sma.phreg."
            )
        predict = partial(self.model.predict, exog=x, pred_type=kind, **columns)
        return lambda params: np.asarray(predict(params).predicted_values)
