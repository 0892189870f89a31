"""A normal response with several groupings. As with one, σ² is profiled out of the likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..._core.caching import cached_property
from ..._core.errors import silenced
from ..._core.linalg import unit_columns
from ..._core.typing import Array
from ..._fitting.kernel import Kernel, Need
from ..._fitting.working import WorkingRegression
from ..linear_mixed.valid import linear_mixed_procedure
from .laplace import LaplaceKernel, Mode
from .levels import Equations


@dataclass(kw_only=True, eq=False)
class NormalKernel(LaplaceKernel):
    """With `gls`, the non-robust covariance of β is (X'V⁻¹X)⁻¹."""

    gls: bool

    valid_procedure = staticmethod(linear_mixed_procedure)
    linear = True

    @property
    def estimates_scale(self) -> bool:
        return True

    @property
    def prediction_range(self) -> tuple[float, float]:
        return -np.inf, np.inf

    @property
    def interval_link(self) -> None:
        return None

    def objection(self, need: Need) -> str | None:
        return (
            Kernel.objection(self, need)
            if need is Need.FIXED_DISPERSION
            else super().objection(need)
        )

    def _at_variance(self, theta: Array, variance: float) -> Mode:
        base, precisions = self._eta(theta[None])[0], np.full(len(self.x), 1 / variance)
        equations = Equations(self._layout, theta[self.n_slopes :], precisions)
        effects = equations.solve(equations.summed((self.y - base) / variance))
        indices = base + equations.spread(effects)
        return Mode(
            effects,
            indices,
            [(self.y - indices) / variance, -precisions, 0 * precisions],
            equations,
        )

    def _mode_for(self, theta: Array, weights: Array) -> Mode:
        """At the best σ², which is the residuals' sum of squares over the rows less their
        leverages."""
        mass = weights[self.group]

        def gap(log_variance: float) -> float:
            mode = self._at_variance(theta, np.exp(log_variance))
            leverages = theta[self.n_slopes :] @ mode.equations.reaches() * mode.equations.weights
            return (
                np.log(mass @ (self.y - mode.indices) ** 2 / (mass @ (1 - leverages)))
                - log_variance
            )

        start = self._latest_variance[0]
        try:
            with silenced():
                best = start + (first := gap(start))
                if abs(first) > 1e-11:  # a secant over less is rounding
                    best = optimize.newton(gap, start, x1=best, tol=1e-10)
        except RuntimeError:
            raise np.linalg.LinAlgError("The error variance has no estimate.") from None
        self._latest_variance[0] = best if abs(best - np.log(self._first_variance)) < 10 else start
        return self._at_variance(theta, np.exp(best))

    @cached_property
    def _least_squares(self) -> Array:
        x, lengths = unit_columns(self.x)
        return np.linalg.lstsq(x, self.y, rcond=None)[0] / lengths

    @cached_property
    def _first_variance(self) -> float:
        """An equal share, for the errors and each grouping, of the least-squares residuals'
        variance."""
        return (
            float(np.mean((self.y - self.x @ self._least_squares) ** 2) / (1 + self.n_random))
            or 1.0
        )

    @cached_property
    def _latest_variance(self) -> list[float]:
        return [np.log(self._first_variance)]

    def start(self) -> Array:
        return np.r_[self._least_squares, np.full(self.n_random, np.sqrt(self._first_variance))]

    @cached_property
    def _row_information(self) -> Array:
        return np.full(len(self.x), 1 / self._first_variance)

    def _values(self, mode: Mode) -> Array:
        precisions = mode.equations.weights
        return (
            self.group_sums(
                np.log(precisions / (2 * np.pi)) - (self.y - mode.indices) ** 2 * precisions
            )
            / 2
        )

    def dispersion(self, theta: Array) -> Array:
        """From a cold start, so that a loaded fit gives the same digits."""
        self._latest_variance[0] = np.log(self._first_variance)
        return np.array([1 / self._mode_for(one, self.mass).equations.weights[0] for one in theta])

    def held_out_densities(self, theta: Array, scale: Array, train: Array) -> Array:
        """At the training units' σ²."""
        inside, outside = self.take(np.flatnonzero(train)), self.take(np.flatnonzero(~train))
        return np.array(
            [
                outside._unit_loglike(outside._at_variance(*pair))
                for pair in zip(theta, inside.dispersion(theta))
            ]
        )

    def held_out_loglike(self, theta: Array, scale: Array, train: Array) -> Array:
        return self.held_out_densities(theta, scale, train) @ self.mass[~train]

    def whitened_rows(self, entries: Array, variance: float) -> tuple[float, Array]:
        """As `LinearMixedKernel.whitened_rows`."""
        equations = Equations(self._layout, entries, np.full(len(self.x), 1 / variance))
        return float(equations.log_pivots.sum() + len(self.x) * np.log(variance)), self._whitened(
            equations, np.column_stack([self.x, self.y])
        )

    def information(self, theta: Array, robust: bool) -> Array:
        if robust or not self.gls:
            return super().information(theta, robust)
        p, information = self.n_slopes, np.zeros((len(theta), self.n_params, self.n_params))
        for matrix, one in zip(information, theta):
            rows = self._whitened(self._mode_for(one, self.mass).equations, self.x)
            random = self._differenced(one, self.mass, np.arange(p, self.n_params))[:, p:]
            matrix[:p, :p], matrix[p:, p:] = rows.T @ rows, (random + random.T) / 2
        return information

    def working_regression(self, theta: Array) -> WorkingRegression:
        return self._working_model(
            self._mode_for(theta, self.mass).equations.weights, theta[self.n_slopes :]
        )

    def escaped(self, theta: Array) -> Array:
        return np.zeros(len(theta), dtype=bool)

    def predict(self, theta: Array) -> Array:
        return self._eta(theta)[:, :, None]

    def jacobian(self, theta: Array) -> Array:
        return np.pad(self.x, ((0, 0), (0, self.n_random)))[:, None, :]

    def draw(self, theta: Array, scale: float, rng: np.random.Generator) -> Array:
        return rng.normal(self._drawn_indices(theta, rng), np.sqrt(self.dispersion(theta[None])[0]))
