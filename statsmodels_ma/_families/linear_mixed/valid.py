"""Valid intervals in mixed models, where the groups limit what is known of some parameters."""

from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, optimize
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from ..._core.linalg import inverse_root, sums_by_group, triangular_root
from ..._core.typing import Array
from ..._fitting.covariance import Covariance
from ..._fitting.fitter import Fitter
from ..._valid.choice import robust_procedure
from ..._valid.linearised import Linearised
from ..._valid.procedure import Assessment, Inversion, Procedure, with_few_degrees
from ..._valid.spread import SpreadTest
from .reduction import reduce_groups

#: A column is a property of the groups if at most this share of its variance lies within them.
_WITHIN_SHARE = 0.2
#: A change in the restricted log-likelihood that is no better than the search's error.
_FLAT = 1e-8
#: The steps of central differences, in standard errors. Shorter ones leave rounding in the figures.
_STEP, _SLOPE_STEP = 0.01, 1e-3


def of_groups(kernel: Any) -> tuple[Array, Array]:
    """For each parameter that only some groups inform, their number and the degrees of freedom that
    they leave; both infinite for the others.

    Those are the random part, the columns that hardly vary within groups, and the columns that have
    a random slope.
    """
    x, (counts, degrees) = kernel.x, np.full((2, kernel.n_params), np.inf)
    total = np.sum((x - x.mean(axis=0)) ** 2, axis=0)
    for place, codes in enumerate(kernel.groupings()):
        sizes = np.bincount(codes)
        means = sums_by_group(x[None], codes, 1 / sizes[codes])[0]
        level = (np.sum((x - means[codes]) ** 2, axis=0) <= _WITHIN_SHARE * total) | (
            np.ptp(x, axis=0) == 0
        )
        between = level
        if (z := getattr(kernel, "z", None)) is not None:
            between = level | (
                np.sum(reduce_groups(z, x, codes, kernel.first_rows).within ** 2, axis=0)
                <= 1e-12 * total
            )
        informed = np.flatnonzero(np.r_[between, kernel.grouping_of_entry == place])
        df = max(len(sizes) - int(level.sum()), 1)
        fewer = informed[df < degrees[informed]]
        counts[fewer], degrees[fewer] = len(sizes), df
    return counts, degrees


def least_over(jacobian: Array, values: Array) -> Array:
    """For each quantity, the least of the `values` of the parameters that it depends on."""
    return np.where(jacobian != 0, values, np.inf).min(axis=1, initial=np.inf)


def spread_tests(kernel: Any, params: Array, cov_root: Array, df: Array) -> dict[int, Inversion]:
    """For each positive entry on the diagonal of L."""
    errors = np.linalg.norm(cov_root, axis=1)
    positive = (kernel.bounds.lower == 0) & (params > 0) & np.isfinite(df)
    return {j: SpreadTest(params[j], errors[j], df[j]) for j in np.flatnonzero(positive).tolist()}


def linear_mixed_procedure(fitter: Fitter, cov: Covariance, n_optional: int) -> Procedure:
    if cov.robust:
        return robust_procedure(Linearised(fitter), cov, n_optional)
    return RestrictedLikelihood(fitter.kernel, fitter.widest.params[0])


class RestrictedLikelihood(Procedure):
    """The widest model by REML, with Satterthwaite's degrees of freedom, as in lmerTest.

    With ψ the entries of L and log σ², and C(ψ) = (X'Σ⁻¹X)⁻¹, a quantity has 2(f'Cf)² over the
    variance of f'C(ψ̂)f (Kuznetsova, Brockhoff and Christensen 2017).
    """

    def __init__(self, kernel: Any, start: Array) -> None:
        self._kernel, slopes = kernel, kernel.n_slopes
        self._groups, self._group_df = of_groups(kernel)
        psi, self._psi_root = self._maximum(start)
        _, slope_values, root = self._gls(psi)
        self.params = kernel.canonical(np.r_[slope_values, psi[:-1]][None])[0]
        self.cov_root = linalg.block_diag(root, self._psi_root[:-1])
        self._is_singular = (kernel.bounds.side(self.params) != 0).any()
        self._nearby = [
            [self._gls(psi + sign * _STEP * move)[2] for sign in (1, -1)]
            for move in self._psi_root.T
        ]
        self.inversions = spread_tests(kernel, self.params, self.cov_root, self._group_df)
        self._slopes = slice(slopes)

    def _gls(self, psi: Array) -> tuple[float, Array, Array]:
        """Minus the restricted log-likelihood, β̂ and a root of C."""
        log_det, rows = self._kernel.whitened_rows(psi[:-1], np.exp(psi[-1]))
        both = triangular_root(rows)
        root, spread = inverse_root(both[:-1, :-1]), np.abs(np.diag(both))
        value = log_det / 2 + np.log(spread[:-1]).sum() + spread[-1] ** 2 / 2
        return float(value), root @ both[:-1, -1], root

    def _maximum(self, start: Array) -> tuple[Array, Array]:
        """ψ̂, with L's diagonal positive, and a root of its covariance."""
        kernel, slopes = self._kernel, self._kernel.n_slopes
        variance = kernel.dispersion(start[None])[0]
        origin = np.r_[kernel.restart(start[None])[0, slopes:], np.log(variance)]
        spreads = np.sqrt(np.sum(kernel.factor(kernel.restart(start[None]))[0] ** 2, axis=1))
        sizes = np.r_[
            spreads[kernel.entries[0]] / np.sqrt(self._groups[slopes:]), np.sqrt(2 / kernel.nobs)
        ]
        base = self._gls(origin)[0]

        def loss(u: Array) -> float:
            return self._gls(origin + sizes * u)[0] - base

        slope = partial(approx_fprime, f=loss, epsilon=_SLOPE_STEP, centered=True)
        found = optimize.minimize(loss, np.zeros(len(origin)), jac=slope, options={"gtol": 1e-6}).x
        psi = origin + sizes * found
        for j in np.flatnonzero(kernel.bounds.lower[slopes:] == 0):
            at_zero = np.where(np.arange(len(psi)) == j, 0.0, psi)
            if loss((at_zero - origin) / sizes) < loss((psi - origin) / sizes) + _FLAT:
                psi = at_zero  # the search only approaches a maximum on the boundary
        psi[:-1] = kernel.canonical(np.r_[start[:slopes], psi[:-1]][None])[0, slopes:]
        values, vectors = np.linalg.eigh(approx_hess3((psi - origin) / sizes, loss, epsilon=_STEP))
        kept = values > 1e-6 * values.max()  # a singular covariance leaves a direction undetermined
        return psi, sizes[:, None] * vectors[:, kept] / np.sqrt(values[kept])

    def _assess(self, jacobian: Array, added_variance: Any, unit_terms: Array | None) -> Assessment:
        f = jacobian[:, self._slopes]
        variance = np.sum((f @ self.cov_root[self._slopes]) ** 2, axis=1)
        changes = [
            np.sum((f @ up) ** 2 - (f @ down) ** 2, axis=1) / (2 * _STEP)
            for up, down in self._nearby
        ]
        df = np.where(variance > 0, 2 * variance**2 / np.sum(np.square(changes), axis=0), np.inf)
        # At a variance of zero the formula counts rows, though the groups may well differ.
        by_groups = self._is_singular | (np.arange(len(self.params)) >= f.shape[1])
        df = np.minimum(df, least_over(jacobian, np.where(by_groups, self._group_df, np.inf)))
        se = self._errors(jacobian, added_variance, unit_terms)
        return with_few_degrees(
            Assessment.of(se, df, True, "REML fit with Satterthwaite's degrees of freedom"),
            "groups",
        )
