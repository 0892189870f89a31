"""The statsmodels classes that the adapter cannot serve: why, and what to use instead."""

from ..._core.errors import ModelAveragingError

_FITTED = "Fit the candidates yourself, on the same rows, and pass their results to sma.average."
_CONDITIONAL = "its likelihood conditions on each group's total, so it is no sum over rows"

#: By the name of a class of statsmodels; the nearest ancestor of the user's class counts.
_REASONS = {
    "RLM": (
        "an M-estimator has no likelihood, and each candidate would have its own scale. For errors "
        'that are robust to unequal variances, use sma.ols(...).fit(cov_type="HC3"); for heavy '
        "tails, model=statsmodels.miscmodels.tmodel.TLinearModel."
    ),
    "GEE": (
        "estimating equations have no likelihood. For independent working correlations, use "
        'sma.glm(...).fit("claic", cov_type="cluster", cov_kwds={"groups": ...}), whose criterion '
        "corresponds to QIC."
    ),
    "MixedLM": (
        "its likelihood is a sum over groups, and by default REML's, which does not compare "
        "different fixed effects. Use sma.mixedlm(formula, data, groups=...)."
    ),
    "QuantReg": "its check loss has no Hessian. Use sma.quantreg(formula, data, q=...).",
    "GLS": (
        "its rows are correlated, so its likelihood is no sum over them. For a diagonal sigma use "
        f"sma.wls with weights=1 / sigma. Otherwise: {_FITTED}"
    ),
    "RegressionModel": (
        "its likelihood has the error variance concentrated out, so it is no sum over rows. For "
        "least squares use sma.ols, or sma.wls for unequal variances."
    ),
    "TimeSeriesModel": (
        "each row's likelihood depends on the rows before it, so rows cannot be dropped, left out "
        f'or resampled. {_FITTED} Or use sma.ols with lags and cov_type="HAC".'
    ),
    "ConditionalLogit": (
        f"{_CONDITIONAL}, and groups= is not taken. With one success in each group, use "
        'sma.conditional_logit("y ~ 0 + ...", data, case=groups, '
        f"alt=data.groupby(groups).cumcount()). With more: {_FITTED}"
    ),
    "ConditionalPoisson": (
        f"{_CONDITIONAL}, and groups= is not taken. Use sma.poisson with absorb=groups: its slopes "
        f"and AIC weights are the conditional likelihood's."
    ),
    "ConditionalMNLogit": f"{_CONDITIONAL}, and groups= is not taken. {_FITTED}",
}


def refuse_if_unsuited(model: type) -> None:
    for ancestor in model.__mro__:
        if ancestor.__module__.startswith("statsmodels.") and ancestor.__name__ in _REASONS:
            raise ModelAveragingError(
                f"{model.__name__} cannot be averaged from a formula: {_REASONS[ancestor.__name__]}"
            )
