"""Tests of nested models under a composite likelihood (Batram and Bauer, section 3.1)."""

from typing import Any

import numpy as np
from scipy import linalg, signal, stats

from .._core.errors import EstimationError, ModelAveragingError, listing, one_of
from .._core.linalg import masked_inverse, unit_columns
from .._core.parallel import array_work
from .._core.typing import Array
from .._fitting.kernel import Kernel
from .._fitting.newton import bfgs
from .._inference.hypotheses import TestResult
from .base import KernelModel
from .results import LikelihoodResults
from .submodel import Submodel, submodel_of

KINDS = ("naive", "weighted", "mean", "satterthwaite", "invariant", "empirical")
#: The step of a forward difference, in standard errors.
_STEP = 1e-5


def composite_test(
    wide: Any, narrow: Any, kind: str = "satterthwaite", *, profile: bool = True
) -> TestResult:
    """Test a narrow model against a wide one that contains it.

    W = 2(cl_wide − cl_narrow) is not chi-squared under a composite likelihood. Let A and B be the
    blocks of H⁻¹ and H⁻¹JH⁻¹ for the q restricted parameters and s their score, all in the wide
    model at the narrow estimate, and λ the eigenvalues of A⁻¹B. H is minus the Hessian, whatever
    the fits' ``information``. Only where that is not positive definite do the outer products of
    the scores stand in.

    ================= ============================== ===============================
    kind              statistic                      distribution
    ================= ============================== ===============================
    ``naive``         W                              χ²(q); wrong, for comparison
    ``weighted``      W                              Σ λ_i χ²(1)
    ``mean``          W / mean(λ)                    χ²(q)
    ``satterthwaite`` W Σλ / Σλ²                     χ² with df = (Σλ)² / Σλ²
    ``invariant``     W (s'A B⁻¹A s) / (s'A s)       χ²(q)
    ``empirical``     2 Σ log(1 + ξ's_n), at best ξ  χ²(q)
    ================= ============================== ===============================

    Parameters
    ----------
    wide, narrow : LikelihoodResults
        Fits to the same data with the same options, such as two ``submodel(i)`` of an average.
    kind : str
    profile : bool
        For ``empirical``: whether to minimise the statistic over the narrow model's parameters,
        as the theory asks (Qin and Lawless 1994), or to insert its estimate, as the paper does.

    Returns
    -------
    TestResult
    """
    kind = one_of("kind", kind, KINDS)
    wide, narrow = (
        part.fit() if isinstance(part, KernelModel) else part for part in (wide, narrow)
    )
    theta, restricted = _embed(wide, narrow)
    submodel = submodel_of(wide.model)
    kernel, free = submodel.kernel, submodel.mask
    q = int(restricted.sum())
    with array_work():
        if kind == "empirical":
            statistic = _empirical(kernel, theta, free, free & ~restricted, profile)
            return TestResult(kind, statistic, float(stats.chi2.sf(statistic, q)), q)
        statistic, df = max(2 * (wide.llf - narrow.llf), 0.0), float(q)
        if kind == "naive":
            return TestResult(kind, statistic, float(stats.chi2.sf(statistic, q)), q)
        scores, key = kernel.unit_scores(theta[None])[0], theta.tobytes()
        if key not in submodel.sensitivities:
            submodel.sensitivities[key] = _sensitivity(submodel, theta, scores)
        inverse = masked_inverse(submodel.sensitivities[key][None], free[None])[0]
    influence = scores @ inverse[:, restricted]
    a, b = inverse[np.ix_(restricted, restricted)], (influence.T * kernel.mass) @ influence
    try:
        values = linalg.eigh(b, a, eigvals_only=True)
    except linalg.LinAlgError:
        raise EstimationError(
            "The wide model's information is singular at the narrow estimate, so some restricted "
            "parameter is not identified there. Test fewer parameters."
        ) from None
    if kind == "weighted":
        return TestResult(kind, statistic, weighted_chi2_sf(statistic, values), q)
    if kind == "mean":
        statistic /= values.mean()
    elif kind == "satterthwaite":
        statistic = statistic * values.sum() / (values @ values)
        df = values.sum() ** 2 / (values @ values)
    else:
        score = kernel.mass @ scores[:, restricted]
        statistic *= (a @ score) @ np.linalg.solve(b, a @ score) / (score @ a @ score)
    return TestResult(kind, float(statistic), float(stats.chi2.sf(statistic, df)), float(df))


def _sensitivity(submodel: Submodel, theta: Array, scores: Array) -> Array:
    """H. Away from the wide model's maximum its Hessian need not be definite."""
    kernel = submodel.kernel
    _, score, information = (part[0] for part in kernel.evaluate(theta[None]))
    if kernel.exact_hessian:
        observed, outer = information, (scores.T * kernel.mass) @ scores
    else:
        # Differences of the analytic score give five digits, in a fifth of the exact one's time.
        steps = _STEP / np.sqrt(np.diag(information) + kernel.least_curvature())
        moved = kernel.evaluate(theta + np.diag(steps), hessian=False).score
        slopes = (score - moved) / steps[:, None]
        observed, outer = (slopes + slopes.T) / 2, information
    try:
        linalg.cholesky(submodel.block(observed))
    except (linalg.LinAlgError, ValueError):
        return outer
    return observed


def _embed(wide: Any, narrow: Any) -> tuple[Array, Array]:
    """The narrow estimate among the wide model's parameters, and which of those it restricts."""
    if not all(isinstance(part, LikelihoodResults) and part.converged for part in (wide, narrow)):
        raise ModelAveragingError(
            "composite_test takes two converged fits of the package's likelihood classes, such as "
            "MultinomialProbit(...).fit() or submodel(i) of an average."
        )
    submodel = submodel_of(wide.model)
    labels, inner = submodel.design.labels, narrow.params
    lost = [label for label in wide.params.index if label not in inner.index]
    if not lost or not set(inner.index) < set(wide.params.index):
        raise ModelAveragingError(
            "The second model's parameters must be some, but not all, of the first's. Pass the "
            "wide model first."
        )
    kernel, restricted = submodel.kernel, np.isin(labels, lost)
    theta = np.array([inner.get(label, null) for label, null in zip(labels, kernel.null)])
    if (boundary := restricted & (kernel.restart(theta) != theta)).any():
        raise ModelAveragingError(
            f"The narrow model lacks {listing(np.array(labels)[boundary])}. A variance of zero "
            "lies on the boundary, where these tests do not hold. Give both models the same "
            "random= and error=."
        )
    if not np.isclose(wide.model.loglike(theta[submodel.mask]), narrow.llf, rtol=1e-8, atol=1e-5):
        raise ModelAveragingError(
            "The two models do not share their data and options (seed, pairs, base), so their "
            "likelihoods cannot be compared. Fit both on the same rows in the same way."
        )
    if wide.llf < narrow.llf - 1e-4:
        raise EstimationError(
            "The wide fit is worse than the narrow one, so it is a local maximum. Fit it again "
            "with start_params near the narrow estimate."
        )
    return theta, restricted


def weighted_chi2_sf(x: float, weights: Array) -> float:
    """P(Σ λ_i χ²₁ > x), by Ruben's (1962) mixture: β χ² with q + 2K df, β = min λ and K a
    sum of negative binomials."""
    weights = weights[weights > 1e-6 * weights.max()]
    scaled = x / weights.min()
    counts = np.arange(int(min(scaled / 2 + 10 * np.sqrt(scaled) + 50, 2**22)))
    mass = (counts == 0).astype(float)
    for weight in weights:
        component = stats.nbinom.pmf(counts, 0.5, weights.min() / weight)
        mass = signal.convolve(mass, component)[: len(counts)]
    beyond = 1 - mass.sum() if mass.sum() < 1 - 1e-13 else 0.0
    return float(np.clip(mass @ stats.chi2.sf(scaled, len(weights) + 2 * counts) + beyond, 0, 1))


def empirical_loglike(scores: Array, freq: Array) -> tuple[float, Array, Array]:
    """The maximum over ξ of Σ log(1 + ξ's_n), with ξ and each unit's 1/(1 + ξ's_n).

    Below 1/N the logarithm goes on as a parabola, which makes the problem concave everywhere
    (Owen 2001, section 3.14). The maximum is infinite if zero lies outside the scores' hull.
    """
    scores, lengths = unit_columns(scores)
    n = freq.sum()

    def terms(xi: Array) -> tuple[float, Array, Array]:
        z = 1 + scores @ xi
        at = np.maximum(z, 1 / n)
        excess = z / at - 1
        return freq @ (np.log(at) + excess - excess**2 / 2), (1 - excess) / at, 1 / at**2

    xi = np.zeros(scores.shape[1])
    value, slope, curvature = terms(xi)
    for _ in range(200):
        gradient = (freq * slope) @ scores
        step = np.linalg.lstsq((scores.T * freq * curvature) @ scores, gradient, rcond=1e-13)[0]
        if gradient @ step < 1e-14:
            return (float(value) if freq @ slope > 0.5 * n else np.inf), xi / lengths, slope
        while terms(xi + step)[0] < value - 1e-12:
            step /= 2
        xi += step
        value, slope, curvature = terms(xi)
    return np.inf, xi / lengths, slope


def _empirical(kernel: Kernel, theta: Array, wide: Array, narrow: Array, profile: bool) -> float:
    """2ℓ_E under the null. At the wide estimate the scores sum to zero, so there ℓ_E is zero."""

    def evaluate(at: Array) -> tuple[float, Array, Array]:
        scores = kernel.unit_scores(at[None])[0] * wide
        return (
            empirical_loglike(scores, kernel.mass)
            if np.isfinite(scores).all()
            else (np.inf, at, at)
        )

    def gradient(at: Array, xi: Array, slope: Array) -> Array:
        return kernel.hessian_times(at, kernel.mass * slope, xi)[narrow]

    value, xi, slope = evaluate(theta)
    if not (profile and narrow.any() and np.isfinite(value)):
        return 2 * value
    # Near its minimum ℓ_E is s'J⁻¹s / 2, whose curvature HJ⁻¹H starts the quasi-Newton search.
    scores = kernel.unit_scores(theta[None])[0]
    information = kernel.evaluate(theta[None]).information[0]
    middle = masked_inverse(((scores.T * kernel.mass) @ scores)[None], wide[None])[0]
    curvature = (information @ middle @ information)[np.ix_(narrow, narrow)]
    current = gradient(theta, xi, slope)
    for _ in range(200):
        step = -np.linalg.solve(curvature, current)
        if -current @ step < 1e-6:
            return 2 * value
        for _ in range(30):
            trial = theta.copy()
            trial[narrow] += step
            new_value, xi, slope = evaluate(trial)
            if new_value < value:
                break
            step /= 3
        else:
            break
        new = gradient(trial, xi, slope)
        curvature = bfgs(curvature[None], step[None], (new - current)[None])[0]
        theta, value, current = trial, new_value, new
    raise EstimationError("The empirical likelihood's minimum was not found. Pass profile=False.")
