"""Model-averaged tail areas (Turek and Fletcher 2012): Σ w_m F_m((x − θ_m)/se_m) = α/2."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .._averaging.variance import candidate_variances, require_non_negative
from .._averaging.weighted import NEGLIGIBLE_WEIGHT, WeightedAverage
from .._core.distributions import ReferenceDistribution
from .._core.errors import EstimationError
from .._core.typing import Array
from .._weights.quantities import Coefficients, Quantity

#: More candidates than this are pooled on a grid of estimates and SEs, which changes a limit
#: by about 1e-6 of a standard error.
_MOST_EXACT, _CENTRE_BINS, _ERROR_BINS = 2**15, 1024, 64
#: From so many degrees of freedom on, Hill's formula serves, and t distributions have nearly one
#: shape.
_HILL_DEGREES, _MANY_DEGREES = 30, 200


def _cdf(distribution: ReferenceDistribution, x: Array) -> Array:
    """With many degrees of freedom, by Hill's (1970) normalising transformation of t, which is
    several times quicker and within 1e-12; tails down to 1e-6 keep seven digits."""
    if not distribution.is_t or np.any(distribution.df < _HILL_DEGREES):
        return distribution.cdf(x)
    a = distribution.df - 0.5
    b, y = 48 * a * a, a * np.log1p(x * x / distribution.df)
    second = (((0.4 * y + 3.3) * y + 24) * y + 85.5) / (0.8 * y * y + 100 + b)
    return special.ndtr(np.copysign(((y + 3 - second) / b + 1) * np.sqrt(y), x))


class Mixture(NamedTuple):
    """t or normal distributions, and a point `mass` at the `null` value."""

    weights: Array
    centres: Array
    errors: Array
    distribution: ReferenceDistribution
    null: float
    mass: float

    def below(self, x: float) -> float:
        return float(self.weights @ _cdf(self.distribution, (x - self.centres) / self.errors))

    def mirrored(self) -> "Mixture":
        return self._replace(centres=-self.centres, null=-self.null)

    def quantile(self, level: float) -> float:
        if (at_null := self.below(self.null)) < level:
            level -= self.mass
            if at_null >= level:
                return self.null
        df = self.distribution.df  # a quantile is monotone in the degrees of freedom
        extremes = (
            ReferenceDistribution(np.array([[df.min()], [df.max()]]))
            if np.ndim(df)
            else self.distribution
        )
        quantiles = self.centres + self.errors * extremes.quantile(level / self.weights.sum())
        margin = 1e-3 * self.errors.min()
        low, high = quantiles.min() - margin, quantiles.max() + margin

        def excess(x: float) -> float:
            """On the normal scale, where the mixture's distribution is nearly a line."""
            shares = np.array([self.below(x), level]) / self.weights.sum()
            return float(np.subtract(*special.ndtri(np.clip(shares, 1e-300, 1 - 1e-16))))

        return float(optimize.brentq(excess, low, high, xtol=1e-7 * margin))

    def limits(self, alpha: float) -> tuple[float, float, float]:
        """The limits, and the least α at which they leave the null value out."""
        mirrored = self.mirrored()
        tail = min(self.below(self.null), mirrored.below(-self.null)) + self.mass
        return (
            self.quantile(alpha / 2) + 0.0,
            0.0 - mirrored.quantile(alpha / 2),
            min(2 * tail, 1.0),
        )

    def pooled(self) -> "Mixture":
        """Near-equal components as one, with their mean, and the variance of their mixture."""
        if len(self.weights) <= _MOST_EXACT:
            return self
        cell = _bins(self.centres, _CENTRE_BINS) * _ERROR_BINS + _bins(
            np.log(self.errors), _ERROR_BINS
        )
        df = self.distribution.df
        if np.ndim(df) and df.min() < _MANY_DEGREES:  # those differ in shape
            cell = cell * int(np.ptp(df) + 1) + (df - df.min()).astype(int)
        weights = np.bincount(cell, self.weights)
        used = np.flatnonzero(weights)

        def mean(values: Array) -> Array:
            return np.bincount(cell, self.weights * values)[used] / weights[used]

        offsets = self.centres - self.centres[0]
        shift = mean(offsets)
        errors = np.sqrt(mean(self.errors**2 + offsets**2) - shift**2)
        distribution = ReferenceDistribution(mean(df)) if np.ndim(df) else self.distribution
        return Mixture(
            weights[used], self.centres[0] + shift, errors, distribution, self.null, self.mass
        )


def _bins(values: Array, count: int) -> Array:
    low, high = values.min(), values.max()
    return ((values - low) * ((count - 1) / (high - low or 1.0))).astype(int)


def mata(average: WeightedAverage, quantity: Quantity, alpha: float, null: Array) -> Array:
    """Lower limits, upper limits and p-values. A candidate that lacks an element is a point
    mass."""
    average = average.without_negligible
    weights = np.atleast_2d(average.weights_for(quantity).T)
    require_non_negative(weights, 'The "mata" interval')
    rows = np.flatnonzero(weights.max(axis=0) > NEGLIGIBLE_WEIGHT / weights.shape[1])
    fits = average.fits if len(rows) == weights.shape[1] else average.fits.take(rows)
    if isinstance(quantity, Coefficients):
        values, variances = fits.params, average.fitter.variances(fits, average.cov_type)
        columns = quantity.positions
    else:
        runs = candidate_variances(average.pool, quantity, rows, average.bse, len(null))
        values, variances = (np.concatenate(part) for part in list(zip(*runs))[1:])
        columns = np.arange(len(null))
    if not variances.min() >= 0:
        raise EstimationError(
            'The "mata" interval needs every candidate\'s variances, and some are not positive, as '
            "happens with few two-way clusters. Use another cov_type or interval."
        )
    distribution = average.fitter.distribution(average.cov_type, fits.k)
    limits = np.empty((3, len(null)))
    if distribution.is_t and np.min(distribution.df) <= 0:
        raise EstimationError(
            'The "mata" interval needs residual degrees of freedom in every candidate, and some '
            'have as many parameters as rows. Use "wald", or lower max_terms.'
        )
    for element, column in enumerate(columns):
        shares = weights[element if len(weights) > 1 else 0, rows]
        centres, squares = values[:, column].copy(), variances[:, column].copy()
        held = np.flatnonzero(((squares > 0) | (centres != null[element])) & (shares > 0))
        errors = np.maximum(np.sqrt(squares[held]), 1e-12 * np.abs(centres[held] - null[element]))
        mass = max(shares.sum() - shares[held].sum(), 0.0)
        mixture = Mixture(
            shares[held], centres[held], errors, distribution.take(held), null[element], mass
        )
        limits[:, element] = mixture.pooled().limits(alpha)
    return limits
