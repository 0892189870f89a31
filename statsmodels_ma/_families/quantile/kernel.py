"""The linear model of a conditional quantile (Koenker and Bassett 1978)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._core.errors import ModelAveragingError
from ..._core.typing import Array
from ..._fitting.kernel import LinearKernel, Need
from ..._fitting.objective import Objective, index, weighted_sum
from ..._fitting.working import WorkingRegression
from .cross_validation import check_loss_weights
from .fitter import Powell
from .solver import check_loss
from .valid import quantile_procedure

#: A residual below this share of the mean absolute one belongs to a row that the fit passes
#: through.
_ON_THE_FIT = 1e-8


@dataclass(kw_only=True, eq=False)
class QuantileKernel(LinearKernel):
    """The likelihood is the asymmetric Laplace one, whose scale is the mean check loss. It serves
    for criteria only, so every covariance is a sandwich, with Powell's (1991) kernel estimate for
    bread."""

    q: float

    measures = ("check_loss",)
    cross_validation = staticmethod(check_loss_weights)
    valid_procedure = staticmethod(quantile_procedure)
    usual_covariance = Powell

    def objection(self, need: Need) -> str | None:
        lack = "needs the response's distribution, of which a quantile regression gives one point."
        if need is Need.SIMULATION:
            return f"{lack} Use valid_inference(), or the default bootstrap."
        if need in (Need.DENSITY, Need.FIXED_DISPERSION):
            return f'{lack} Use "aic" or "jma".'
        return super().objection(need)

    @property
    def estimates_scale(self) -> bool:
        return True

    @property
    def has_free_variance(self) -> bool:
        return True

    def errors(self, theta: Array) -> Array:
        errors = self.y - index(theta, self.x)
        typical = np.quantile(np.abs(errors), 0.9, axis=1, keepdims=True, method="lower")
        rounding = 1e-13 * index(np.abs(theta), np.abs(self.x))
        return errors * (np.abs(errors) > np.maximum(_ON_THE_FIT * typical, rounding))

    def densities(self, theta: Array) -> Array:
        """Each row's kernel estimate of its density at the quantile, with Hall and Sheather's
        (1988) bandwidth, as in R's ``summary.rq(se="ker")``."""
        errors, q, z = self.errors(theta), self.q, special.ndtri(self.q)
        width = self.nobs ** (-1 / 3) * (
            special.ndtri(0.975) ** 2 * 1.5 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1)
        ) ** (1 / 3)
        while not 0 < q - width < q + width < 1:
            width /= 2
        order = np.argsort(errors, axis=1)
        ranked, ends = np.take_along_axis(errors, order, axis=1), self.counts[order].cumsum(axis=1)

        def quartile(share: float) -> Array:
            whole, part = divmod(share * (self.nobs - 1), 1)
            low, high = (
                np.take_along_axis(ranked, np.argmax(ends > place, axis=1)[:, None], 1)[:, 0]
                for place in (whole, min(whole + 1, self.nobs - 1))
            )
            return low + part * (high - low)

        mean = errors @ self.counts / self.nobs
        deviation = np.sqrt((errors - mean[:, None]) ** 2 @ self.counts / max(self.nobs - 1, 1))
        between = (quartile(0.75) - quartile(0.25)) / 1.34
        spread = np.where(between > 0, np.minimum(deviation, between), deviation)
        bandwidth = ((special.ndtri(q + width) - special.ndtri(q - width)) * spread)[:, None]
        return np.exp(-((errors / bandwidth) ** 2) / 2) / (np.sqrt(2 * np.pi) * bandwidth)

    def _signs(self, theta: Array) -> Array:
        """The check loss's slope; midway on the rows that the fit passes through."""
        return self.q - 0.5 + np.sign(self.errors(theta)) / 2

    def _evaluate(self, theta: Array, weights: Array, hessian: bool) -> Objective:
        value = -weighted_sum(check_loss(self.errors(theta), self.q), weights)
        return Objective(
            value,
            (self._signs(theta) * weights) @ self.x,
            self._gram(self.densities(theta) * weights) if hessian else None,
        )

    @property
    def block_units(self) -> int:
        return self.n_units

    def finish(self, theta: Array, value: Array, k: Array) -> tuple[Array, Array]:
        scale = -value / self.nobs
        return self.nobs * (np.log(self.q * (1 - self.q) / scale) - 1), scale

    def unit_loglike(self, theta: Array, scale: Array) -> Array:
        return (
            np.log(self.q * (1 - self.q) / scale[:, None])
            - check_loss(self.errors(theta), self.q) / scale[:, None]
        )

    def unit_scores(self, theta: Array) -> Array:
        return self._signs(theta)[:, :, None] * self.x

    def working_regression(self, theta: Array) -> WorkingRegression:
        return WorkingRegression(self.x * np.sqrt(self.densities(theta[None])).T)

    def reference(self) -> Array:
        return self._gram(self.mass[None])[0]

    def losses(self, predictions: Array) -> tuple[Array, Array]:
        errors = self.y - predictions[:, 0]
        return check_loss(errors, self.q)[None], errors

    def draw(self, theta: Array, scale: float, rng: np.random.Generator) -> Array:
        raise ModelAveragingError(f"Simulation {self.objection(Need.SIMULATION)}")
