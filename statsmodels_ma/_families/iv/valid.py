"""Valid intervals in two-stage least squares."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.linalg import wald_statistic
from ..._core.typing import Array
from ..._fitting.covariance import Covariance, NonRobust
from ..._fitting.fitter import Fitter
from ..._valid.choice import one_way_procedure, robust_procedure
from ..._valid.linearised import Linearised
from ..._valid.procedure import Procedure, own_covariance
from ..._valid.weak_instruments import InstrumentTest
from ..linear.fitter import LeastSquaresFitter

#: Staiger and Stock's (1997) rule of thumb for the first-stage F.
WEAK = 10
#: Below Stock and Yogo's (2005) value for one instrument, a 5% test may reject over 10%.
_DISTORTING = 16.38
#: With k instruments, the bias of 2SLS is up to (k − 1)/√(kF) standard errors. This is too many.
_LARGEST_BIAS = 0.5
#: The test with several instruments needs so many degrees of freedom for each, to weigh them.
_DEGREES_TO_WEIGH = 2
#: A count of optional columns that keeps the t interval, since 2SLS may be far from normal.
_NEVER_LEANING = 2**31


def instrumented_procedure(fitter: Fitter, cov: Covariance, n_optional: int) -> Procedure:
    """A test is inverted for a single endogenous column. All else takes 2SLS as it is."""
    kernel: Any = fitter.kernel
    if cov.is_vouched_for:
        procedure: Procedure = own_covariance(fitter, cov)
    else:
        procedure = robust_procedure(Linearised(fitter), cov, _NEVER_LEANING)
    endogenous = np.flatnonzero(kernel.endogenous)
    (_, count), weakest = kernel.instrument_columns, kernel.cragg_donald()
    if len(endogenous) == 1:
        (position,) = endogenous.tolist()
        test, strength = _test(
            kernel,
            cov,
            procedure.params[position],
            np.sqrt(fitter.variances(fitter.widest, NonRobust())[0, position]),
        )
        weakest = min(weakest, strength)
        if test is not None:
            procedure.inversions = {position: test}
    if weakest < _DISTORTING or count - len(endogenous) > _LARGEST_BIAS * np.sqrt(count * weakest):
        text = (
            "The instruments are weak or many, so two-stage least squares leans toward least "
            "squares and the interval may miss its level."
        )
        procedure.caution(slice(None), text)
    return procedure


def _test(
    kernel: Any, cov: Covariance, centre: float, scale: float
) -> tuple[InstrumentTest | None, float]:
    """The test, if the design can support it, and the first-stage F under its covariance."""
    (z, count), x = kernel.instrument_columns, kernel.x[:, kernel.endogenous][:, 0]
    stages = [
        Linearised(LeastSquaresFitter(kernel.reduced_form(response))) for response in (kernel.y, x)
    ]
    # In these combinations of the orthonormal columns, the excluded instruments are orthonormal.
    w = np.linalg.qr(stages[0].to_params[-count:].T)[0]
    reduced = np.array(
        [
            (s.q @ w).T @ (response * np.sqrt(kernel.var_weights) * kernel.counts)
            for s, response in zip(stages, (kernel.y, x))
        ]
    )
    residuals = np.array([stage.residuals for stage in stages])
    if cov.is_vouched_for:
        spare = kernel.df_resid(z.shape[1] + kernel.effects.rank)
        covariance = np.kron((residuals * kernel.counts) @ residuals.T / spare, np.eye(count))
        df, suffix = spare if count == 1 else np.inf, ""
    else:
        covariance, df = _robust_covariance(stages[0], cov, residuals, w)
        suffix = (
            ", by the cosine estimator"
            if cov.is_dependent and not cov.ways
            else ", by the jackknife"
        )
    covariance = covariance.reshape(2, count, 2, count)
    if not np.isfinite(covariance).all():
        return None, 0.0
    strength = wald_statistic(reduced[1], covariance[1, :, 1]) / count
    if count > 1 and df < _DEGREES_TO_WEIGH * count:
        return None, strength
    return InstrumentTest(reduced, covariance, float(df), centre, scale, suffix), strength


def _robust_covariance(
    stage: Linearised, cov: Covariance, residuals: Array, w: Array
) -> tuple[Array, float]:
    """Of both reduced forms, and its degrees of freedom. Two ways of clustering add up theirs."""
    total, count, fewest = np.zeros((2 * w.shape[1],) * 2), w.shape[1], np.inf
    for one_way in [replace(cov, groups=way[:, None]) for way in cov.ways] or [cov]:  # type: ignore[call-arg]
        procedure = one_way_procedure(stage, one_way, 0)
        bias, df = procedure.adjustment(w)
        moves = np.hstack([procedure.moves_of(errors) @ w for errors in residuals])
        total += procedure.products(moves) / bias.mean()
        fewest = np.minimum(fewest, 1 / np.mean(1 / df))
    if count == 1:
        return total, fewest
    # Estimated weights make the statistic larger than its tables say, as in Hotelling's T².
    return total * fewest / np.maximum(fewest - count + 1, 1), fewest
