"""The spike-and-slab prior (Giannone, Lenza and Primiceri 2021).

Each term is in with probability q, and its slopes, on columns with a mean square of one, are
N(0, σ²γ²). Both q and qKγ²/(1 + qKγ²) are uniform, for K optional columns. Given γ² the slopes are
those of a ridge regression, so γ² is summed over a grid of *levels*.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, log_expit, logsumexp

from .._core.caching import cached_property
from .._core.errors import EstimationError
from .._core.linalg import WORKSPACE, chunks, triangular_root
from .._core.mixtures import mixture_covariance
from .._core.typing import Array
from .average import Moments
from .evidence import Criterion, Evidence, FitStats, Posterior
from .regression import Regression

#: log γ², from 10⁻⁹ to 10¹⁰ in quarters of a decade.
LOG_VARIANCES = np.log(10) * np.arange(-36, 41) / 4
#: The log odds of q at which its prior is summed.
_LOG_ODDS = np.linspace(-14, 14, 561)


@dataclass(frozen=True, eq=False)
class Slab:
    regression: Regression

    @classmethod
    def of(cls, regression: Regression) -> Self:
        """Columns that the required ones span become zero, since they have no scale."""
        if regression.df <= 2 or regression.exact_below >= 1:
            raise EstimationError(
                '"spike-slab" needs at least three more rows than required parameters, and a '
                "response that those do not fit exactly. Use fewer required terms."
            )
        varies = regression.least < 1
        return cls(
            replace(
                regression,
                triangle=regression.triangle * np.r_[varies, True],
                lift=regression.lift * varies,
                least=np.zeros(len(varies)),
            )
        )

    @cached_property
    def ridges(self) -> Array:
        """For each level, on columns of length one."""
        return np.exp(-LOG_VARIANCES) / self.regression.nobs

    @cached_property
    def _priors(self) -> tuple[Array, Array]:
        """The logarithms of the prior of level and q, and of one set of each size given q."""
        count = self.regression.n_terms
        log_q = log_expit(_LOG_ODDS)
        log_rest = log_expit(-_LOG_ODDS)
        signal = LOG_VARIANCES[:, None] + log_q + np.log(max(self.regression.n_optional, 1))
        sizes = np.arange(count + 1)
        joint = log_expit(signal) + log_expit(-signal) + log_q + log_rest
        return joint, np.outer(log_q, sizes) + np.outer(log_rest, count - sizes)

    @cached_property
    def log_prior(self) -> Array:
        """Of a level and one set of each size, (levels, sizes), up to a constant."""
        joint, given = self._priors
        top = given.max(axis=0)
        return np.log(np.exp(joint) @ np.exp(given - top)) + top

    def describe(self, shares: Array) -> str:
        """The posterior of q and γ, from that of the level and the number of terms."""
        joint, given = self._priors
        top = given.max(axis=0)
        of_q = np.sum(
            np.exp(joint) * ((shares * np.exp(top - self.log_prior)) @ np.exp(given - top).T),
            axis=0,
        )

        def summary(grid: Array, masses: Array, scale: Callable[[Array], Array]) -> str:
            low, middle, high = scale(
                np.interp([0.05, 0.5, 0.95], (masses.cumsum() - masses / 2) / masses.sum(), grid)
            )
            return f"{middle:.2g} ({low:.2g} to {high:.2g})"

        share = summary(_LOG_ODDS, of_q, expit)
        shrinkage = summary(LOG_VARIANCES / 2, shares.sum(axis=1), np.exp)
        return (
            f"Posterior medians, with 90% intervals: the share of terms is {share}, and the "
            "shrinkage γ, a standardised slope's prior deviation over the error's, is "
            f"{shrinkage}."
        )

    def at(self, levels: Any) -> "SlabEvidence":
        return SlabEvidence(
            self.regression, Criterion(np.empty(0)), slab=self, levels=np.atleast_1d(levels)
        )

    def ridged(self, level: int) -> "SlabEvidence":
        """For the exact sum: the ridge is in its regression's root."""
        triangle = self.regression.triangle
        ridge = np.sqrt(self.ridges[level]) * np.eye(len(triangle))[:-1]
        regression = replace(
            self.regression, triangle=triangular_root(np.vstack([triangle, ridge]))
        )
        return replace(self.at(level), regression=regression)


@dataclass(frozen=True, eq=False, kw_only=True)
class SlabEvidence(Evidence):
    """−½ log|γ²A| − (ν/2) log(S − b'A⁻¹b), for fits with a ridge. The `levels` repeat along
    them."""

    slab: Slab
    levels: Array

    def log_weight(self, sketch: FitStats, sets: Array | None = None) -> Array:
        levels = (
            self.levels
            if len(self.levels) in (1, len(sketch.terms))
            else np.resize(self.levels, len(sketch.terms))
        )
        log_det = sketch.log_det - sketch.columns * np.log(self.slab.ridges[levels])
        fit = log_det + self.regression.df * np.log(sketch.unexplained)
        return np.where(
            np.isfinite(fit), self.slab.log_prior[levels, sketch.terms] - fit / 2, -np.inf
        )

    def posterior(self, sketch: FitStats) -> Posterior:
        variance = sketch.unexplained / (self.regression.df - 2)
        return Posterior(self.log_weight(sketch), 1.0, variance, 0.0, variance)


class _Alike(NamedTuple):
    """Sets with one number of `columns`: their eigenvectors, and for each level the slopes along
    those, the diagonal of A⁻¹ and σ²/S."""

    rows: Array
    columns: Array
    vectors: Array
    slopes: Array
    inverses: Array
    dispersions: Array
    log_weights: Array

    @property
    def shares(self) -> Array:
        return np.exp(self.log_weights - logsumexp(self.log_weights, axis=1, keepdims=True))

    def moments(self) -> tuple[Array, Array]:
        """The slopes' means and covariances over the levels."""
        shares = self.shares[:, :, None]
        mean = np.sum(shares * self.slopes, axis=1)
        gaps = self.slopes - mean[:, None]
        spread = (gaps * shares).swapaxes(1, 2) @ gaps
        np.einsum("bii->bi", spread)[...] += np.sum(
            shares * self.dispersions[:, :, None] * self.inverses, axis=1
        )
        turned = self.vectors @ mean[:, :, None]
        return turned[:, :, 0], self.vectors @ spread @ self.vectors.swapaxes(1, 2)


class SetPosteriors:
    """Of given sets of terms, at all levels at once. `log_weights` is sets × levels."""

    def __init__(self, slab: Slab, sets: Array) -> None:
        self._slab, self.regression, self.sets = slab, slab.regression, sets
        parts = self._parts()
        # A few sets are weighed and then used, and many would not fit in memory.
        self._kept = list(parts) if len(sets) <= 256 else None
        self.log_weights = np.empty((len(sets), len(LOG_VARIANCES)))
        self.slopes = np.zeros((len(sets), self.regression.n_optional))
        self._dispersions = np.empty(len(sets))
        for part in self._kept or parts:
            shares = part.shares
            self.log_weights[part.rows] = part.log_weights
            self._dispersions[part.rows] = np.sum(shares * part.dispersions, axis=1)
            self.slopes[part.rows[:, None], part.columns] = (
                part.vectors @ (shares[:, None] @ part.slopes).swapaxes(1, 2)
            )[:, :, 0]

    def _parts(self) -> Iterator[_Alike]:
        regression, ridges = self.regression, self._slab.ridges[:, None]
        held = self.sets[:, regression.column_term]
        products = regression.triangle.T @ regression.triangle
        counts = held.sum(axis=1)
        for count in np.unique(counts):
            same = np.flatnonzero(counts == count)
            for chunk in chunks(len(same), WORKSPACE / 4 / (count + 1) / (count + len(ridges))):
                rows = same[chunk]
                columns = held[rows].nonzero()[1].reshape(len(rows), count)
                values, vectors = np.linalg.eigh(products[columns[:, :, None], columns[:, None]])
                spanned = values > 1e-12
                along = (products[columns, -1][:, None] @ vectors) * spanned[:, None]
                values = (values * spanned)[:, None]
                inverses = 1 / (values + ridges)
                slopes = along * inverses
                # From the least-squares residual up, so that nothing cancels with a small ridge.
                explained = along**2 / np.where(values > 0, values, np.inf)
                unexplained = np.maximum(1 - explained.sum(axis=2), 0) + np.sum(
                    explained * ridges * inverses, axis=2
                )
                fit = np.log1p(values / ridges).sum(axis=2) + regression.df * np.log(unexplained)
                log_weights = self._slab.log_prior[:, self.sets[rows].sum(axis=1)].T - fit / 2
                yield _Alike(
                    rows,
                    columns,
                    vectors,
                    slopes,
                    inverses,
                    unexplained / (regression.df - 2),
                    log_weights,
                )

    @property
    def means(self) -> Array:
        return self.regression.origin + self.slopes @ self.regression.lift.T

    @property
    def dispersions(self) -> Array:
        return self.regression.total * self._dispersions

    def _spread(self, weights: Array) -> Array:
        """Σ w_m C_m of the slopes."""
        total = np.zeros((self.regression.n_optional,) * 2)
        for part in self._kept or self._parts():
            places = part.columns[:, :, None] * len(total) + part.columns[:, None]
            shares = part.moments()[1] * weights[part.rows, None, None]
            total += np.bincount(places.ravel(), shares.ravel(), total.size).reshape(total.shape)
        return total

    def mean_covariance(self, weights: Array) -> Array:
        lift = self.regression.lift
        return (
            lift @ self._spread(weights) @ lift.T
            + weights @ self.dispersions * self.regression.required_inverse
        )

    def covariances(self) -> Array:
        covariances = self.dispersions[:, None, None] * self.regression.required_inverse
        for part in self._kept or self._parts():
            lift = self.regression.lift.T[part.columns]
            covariances[part.rows] += lift.swapaxes(1, 2) @ part.moments()[1] @ lift
        return covariances

    def variances(self) -> Array:
        parts = chunks(len(self.sets), WORKSPACE / len(self.regression.origin) ** 2)
        return np.vstack(
            [
                np.einsum("bii->bi", SetPosteriors(self._slab, self.sets[rows]).covariances())
                for rows in parts
            ]
        )

    def pooled(self, weights: Array) -> Moments:
        """Under weights that sum to one. Its `sizes` are levels × numbers of terms, flat."""
        lift = self.regression.lift
        shares = np.exp(self.log_weights - logsumexp(self.log_weights, axis=1, keepdims=True))
        spread = mixture_covariance(weights, self.slopes, self._spread(weights))
        sizes = np.zeros((self.regression.n_terms + 1, len(LOG_VARIANCES)))
        np.add.at(sizes, self.sets.sum(axis=1), shares * weights[:, None])
        return Moments(
            0.0,
            lift @ (weights @ self.slopes),
            lift @ spread @ lift.T,
            float(weights @ self._dispersions),
            weights @ self.sets,
            sizes.T.ravel(),
        )
