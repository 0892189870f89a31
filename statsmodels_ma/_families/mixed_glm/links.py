"""A row's log-likelihood f as a function of its linear index ξ, for each family and link.

A row has `events` among its `trials`; a Poisson row has one trial. With no trial and no event it
adds nothing, which lets groups be padded to one size.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._core.distributions import normal_log_pdf
from ..._core.typing import Array
from ..negative_binomial.density import saturated_poisson, saturated_terms

#: Up to this size, the exponentials of two parts of an index can be multiplied.
_SAFE_INDEX = 300.0
#: Beyond these limits, a cloglog success has a linear log-likelihood or a constant one.
_CLOGLOG_RANGE = (-300.0, 6.5)
#: The trapezoid rule for E g(η + σu) covers this many standard deviations beyond σ. Its step is
#: at most `_STEP` in u and `_INDEX_STEP` in the index, which leaves an error near 1e-11.
_REACH, _STEP, _INDEX_STEP, _MOST_POINTS = 7.0, 0.6, 0.4, 2000


class GroupBlock(NamedTuple):
    """G groups padded to m rows. `x` (G, m, p + 1) ends in ones; the others are (G, 1, m)."""

    x: Array
    offset: Array
    events: Array
    trials: Array

    def part(self, groups: slice) -> "GroupBlock":
        return GroupBlock(*(values[groups] for values in self))


class AtNodes(NamedTuple):
    """Σf (G, B, Q) and Σf'x (G, B, Q, p + 1) over each group's rows, at each node.

    `bends` turns weights on the nodes (G, B, j, Q) into each row's weighted f'' (G, B, j, m).
    """

    value: Array
    slopes: Array
    bends: Callable[[Array], Array]


class Link(ABC):
    @abstractmethod
    def value(self, xi: Array, events: Array, trials: Array) -> Array:
        """f, less what does not depend on ξ."""

    @abstractmethod
    def derivatives(self, xi: Array, events: Array, trials: Array, four: bool) -> list[Array]:
        """f' and f'', and with `four` the next two as well."""

    @abstractmethod
    def mean(self, xi: Array) -> Array:
        """The inverse link."""

    @abstractmethod
    def mean_slope(self, xi: Array) -> Array:
        """Its derivative."""

    def at_nodes(self, block: GroupBlock, eta: Array, shifts: Array) -> AtNodes:
        """At the indices `eta` (G, B, m) plus each of the `shifts` (G, B, Q)."""
        xi = eta[:, :, None, :] + shifts[..., None]
        events, trials = block.events[:, None], block.trials[:, None]
        first, second = self.derivatives(xi, events, trials, False)
        value = self.value(xi, events, trials).sum(axis=-1)
        return AtNodes(value, _over_rows(first, block.x), lambda weights: weights @ second)

    def averaged(self, eta: Array, sd: Array) -> Array:
        """The mean over groups, E mean(η + σu)."""
        return sum((w * self.mean(eta + sd * u) for u, w in _normal_rule(sd)), np.array(0.0))

    def averaged_slopes(self, eta: Array, sd: Array) -> tuple[Array, Array]:
        """Its derivatives by η and by σ."""
        points, weights = _normal_rule(sd).T
        by_eta, by_sd = np.zeros((2, len(eta)))
        for point, weight in zip(points, weights):
            slope = weight * self.mean_slope(eta + sd * point)
            by_eta += slope
            by_sd += point * slope
        return by_eta, by_sd


def _normal_rule(sd: Array) -> Array:
    """Points and weights. Unlike Gauss and Hermite's, they resolve the step that a large σ
    makes."""
    largest = float(np.abs(sd).max())
    reach = _REACH + min(largest, _REACH)
    count = min(int(np.ceil(reach * max(1 / _STEP, largest / _INDEX_STEP))), _MOST_POINTS)
    points = np.linspace(-reach, reach, 2 * count + 1)
    weights = np.exp(-(points**2) / 2)
    return np.column_stack([points, weights / weights.sum()])


def _over_rows(values: Array, columns: Array) -> Array:
    """(G, B, Q, m) times (G, m, j), as one matrix product for each group."""
    flat = values.reshape(len(values), -1, values.shape[-1])
    return (flat @ columns).reshape(*values.shape[:3], -1)


def _linear_part(block: GroupBlock, eta: Array, shifts: Array) -> Array:
    """Σ events × ξ at each node."""
    return eta @ block.events.swapaxes(1, 2) + shifts * block.events.sum(axis=2, keepdims=True)


class Logit(Link):
    def value(self, xi: Array, events: Array, trials: Array) -> Array:
        return events * xi - trials * np.logaddexp(0, xi)

    def derivatives(self, xi: Array, events: Array, trials: Array, four: bool) -> list[Array]:
        failure = np.exp(xi)
        failure += 1
        np.reciprocal(failure, out=failure)
        first, minus_success = trials * failure, failure - 1
        second = first * minus_success
        first += events - trials
        if not four:
            return [first, second]
        third = second * (failure + minus_success)
        return [first, second, third, second * (1 + 6 * failure * minus_success)]

    def mean(self, xi: Array) -> Array:
        return special.expit(xi)

    def mean_slope(self, xi: Array) -> Array:
        odds = np.exp(-np.abs(xi))
        return odds / (1 + odds) ** 2

    def at_nodes(self, block: GroupBlock, eta: Array, shifts: Array) -> AtNodes:
        if not max(np.abs(eta).max(), np.abs(shifts).max()) < _SAFE_INDEX:
            return super().at_nodes(block, eta, shifts)
        # The odds are an outer product, so a matrix product gives 1 + odds in one pass.
        left, right = np.ones((*shifts.shape, 2)), np.ones((*eta.shape[:2], 2, eta.shape[2]))
        left[..., 0], right[:, :, 0] = np.exp(shifts), np.exp(eta)
        total, trials = left @ right, block.trials.swapaxes(1, 2)
        failure = np.reciprocal(total)
        value = _over_rows(np.log(total, out=total), trials)[..., 0]
        slopes = _over_rows(failure, trials * block.x)
        slopes += ((block.events - block.trials) @ block.x)[:, None]

        def bends(weights: Array) -> Array:
            second = np.multiply(np.subtract(failure, 1, out=total), failure, out=total)
            return weights @ second * block.trials[:, None]

        return AtNodes(_linear_part(block, eta, shifts) - value, slopes, bends)


class Probit(Link):
    def value(self, xi: Array, events: Array, trials: Array) -> Array:
        return events * special.log_ndtr(xi) + (trials - events) * special.log_ndtr(-xi)

    @staticmethod
    def _of_success(xi: Array, four: bool) -> list[Array]:
        ratio = np.sqrt(2 / np.pi) / special.erfcx(-xi / np.sqrt(2))
        second = -ratio * (xi + ratio)
        if not four:
            return [ratio, second]
        third = -second * (xi + 2 * ratio) - ratio
        return [ratio, second, third, -third * (xi + 2 * ratio) - 2 * second * (1 + second)]

    def derivatives(self, xi: Array, events: Array, trials: Array, four: bool) -> list[Array]:
        sides = zip((-1, 1, -1, 1), self._of_success(xi, four), self._of_success(-xi, four))
        return [events * up + sign * (trials - events) * down for sign, up, down in sides]

    def mean(self, xi: Array) -> Array:
        return special.ndtr(xi)

    def mean_slope(self, xi: Array) -> Array:
        return np.exp(normal_log_pdf(xi))

    def averaged(self, eta: Array, sd: Array) -> Array:
        return self.mean(eta / np.hypot(1, sd))

    def averaged_slopes(self, eta: Array, sd: Array) -> tuple[Array, Array]:
        spread = np.hypot(1, sd)
        by_eta = self.mean_slope(eta / spread) / spread
        return by_eta, -by_eta * eta * sd / spread**2


class CLogLog(Link):
    def value(self, xi: Array, events: Array, trials: Array) -> Array:
        low = _CLOGLOG_RANGE[0]
        success = np.log(self.mean(np.maximum(xi, low))) + np.minimum(xi - low, 0)
        return events * success - (trials - events) * np.exp(np.minimum(xi, _SAFE_INDEX))

    def derivatives(self, xi: Array, events: Array, trials: Array, four: bool) -> list[Array]:
        rate = np.exp(np.clip(xi, *_CLOGLOG_RANGE))
        ratio = rate / np.expm1(rate)
        growth = 1 - rate - ratio
        success = [ratio, second := ratio * growth]
        if four:
            third = second * growth - ratio * (rate + second)
            fourth = third * growth - 2 * second * (rate + second) - ratio * (rate + third)
            success += [third, fourth]
        failure = (events - trials) * np.exp(np.minimum(xi, _SAFE_INDEX))
        return [events * part + failure for part in success]

    def mean(self, xi: Array) -> Array:
        return -np.expm1(-np.exp(np.minimum(xi, _SAFE_INDEX)))

    def mean_slope(self, xi: Array) -> Array:
        return np.exp(xi - np.exp(np.minimum(xi, _SAFE_INDEX)))


class Log(Link):
    """Poisson's."""

    def value(self, xi: Array, events: Array, trials: Array) -> Array:
        return events * xi - trials * np.exp(xi)

    def derivatives(self, xi: Array, events: Array, trials: Array, four: bool) -> list[Array]:
        second = -trials * np.exp(xi)
        return [events + second, *[second] * (3 if four else 1)]

    def mean(self, xi: Array) -> Array:
        return np.exp(xi)

    def mean_slope(self, xi: Array) -> Array:
        return np.exp(xi)

    def at_nodes(self, block: GroupBlock, eta: Array, shifts: Array) -> AtNodes:
        # A node multiplies all of a group's means alike, so the rows are summed only once.
        means, factors = block.trials * np.exp(eta), np.exp(shifts)[..., None]
        expected = factors * (means @ block.x)[:, :, None]
        return AtNodes(
            _linear_part(block, eta, shifts) - expected[..., -1],
            (block.events @ block.x)[:, None] - expected,
            lambda weights: -(weights @ factors) * means[:, :, None],
        )

    def averaged(self, eta: Array, sd: Array) -> Array:
        return np.exp(eta + sd**2 / 2)

    def averaged_slopes(self, eta: Array, sd: Array) -> tuple[Array, Array]:
        mean = self.averaged(eta, sd)
        return mean, mean * sd


class NegativeBinomialLog(Log):
    """NB2 at one α, which may be slightly negative for the sake of a central difference."""

    at_nodes = Link.at_nodes

    def __init__(self, alpha: float) -> None:
        self._alpha = alpha

    def value(self, xi: Array, events: Array, trials: Array) -> Array:
        mean, alpha = np.exp(xi), self._alpha
        return events * xi - (trials + alpha * events) * (
            np.log1p(alpha * mean) / alpha if alpha else mean
        )

    def derivatives(self, xi: Array, events: Array, trials: Array, four: bool) -> list[Array]:
        mean = np.exp(xi)
        shrink = 1 / (1 + self._alpha * mean)
        first = (events - trials * mean) * shrink
        second = -(trials + self._alpha * events) * mean * shrink**2
        return [
            first,
            second,
            *(
                [second * (2 * shrink - 1), second * (1 - 6 * shrink * (1 - shrink))]
                if four
                else []
            ),
        ]


def count_constants(y: Array, alpha: float) -> Array:
    """What `NegativeBinomialLog` leaves out of each row's log-likelihood."""
    values, place = np.unique(y, return_inverse=True)
    saturated = saturated_terms(values, np.array([[alpha]]))[0][0] + saturated_poisson(values)
    at_own_mean = np.where(
        values > 0,
        NegativeBinomialLog(alpha).value(
            np.log(np.where(values > 0, values, 1)), values, np.ones(1)
        ),
        0,
    )
    return (saturated - at_own_mean)[place]


#: By the names of statsmodels' family and link.
LINKS: dict[tuple[str, str], Link] = {
    ("binomial", "logit"): Logit(),
    ("binomial", "probit"): Probit(),
    ("binomial", "cloglog"): CLogLog(),
    ("poisson", "log"): Log(),
}
