"""Crossed and nested random intercepts, by Laplace's approximation with the observed Hessian.

With the index η = x'β + Au and u ~ N(0, I), ℓ = Σ f(η) − u'u/2 − log|H|/2 at the mode of u. That is
exact for a normal response. The units are the sets of rows that share no level with any others.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg

from ..._core.caching import cached_property
from ..._core.typing import Array
from ..._fitting.kernel import Need
from ..._fitting.objective import Objective
from ..._fitting.working import WorkingRegression
from ..linear_mixed.grouped import NEGLIGIBLE
from .kernel import MixedGLMKernel
from .levels import Equations, Layout

#: Twice the gain in log-likelihood below which one more step reaches the mode to rounding.
_AT_MODE = 1e-11
_MOST_STEPS = 100
#: The step of a central difference, in standard errors.
_DIFFERENCE = 1e-3


class Mode(NamedTuple):
    """u, the rows' indices, and f' to f''' there."""

    effects: Array
    indices: Array
    derivatives: list[Array]
    equations: Equations


@dataclass(kw_only=True, eq=False)
class LaplaceKernel(MixedGLMKernel):
    """`levels` (rows × groupings) number each grouping's levels. The parameters are β, then each
    grouping's σ."""

    levels: Array

    per_row = (*MixedGLMKernel.per_row, "levels")
    _shared = ("_layout", "_unit_of_level", "_latest", "sizes", "first_rows")

    @property
    def n_random(self) -> int:
        return self.levels.shape[1]

    @cached_property
    def entries(self) -> tuple[Array, ...]:
        return np.diag_indices(self.n_random)

    def groupings(self) -> list[Array]:
        return list(self.levels.T)

    @property
    def grouping_of_entry(self) -> Array:
        return np.arange(self.n_random)

    @property
    def cost(self) -> int:
        return 8 * len(self.x)

    @cached_property
    def _is_one_piece(self) -> bool:
        is_nested = any(len(np.unique(codes)) == self.n_units for codes in self.levels.T)
        return self.n_units < 2 or (not is_nested and self.sizes.max() > len(self.x) / 2)

    def objection(self, need: Need) -> str | None:
        if need is Need.INDEPENDENT_UNITS and self._is_one_piece:
            return (
                "needs independent units, and crossed groups leave none. Use weights such as "
                '"aic" with the model\'s own errors, bootstrap(kind="parametric"), or '
                "compare(test=) on other data."
            )
        return super().objection(need)

    def take(self, units: Array | slice) -> Self:
        """A unit that is drawn twice has two sets of levels."""
        part = super().take(units)
        keys = part.group[:, None] * (self.levels.max() + 1) + part.levels
        return replace(
            part, levels=np.column_stack([np.unique(k, return_inverse=True)[1] for k in keys.T])
        )

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.levels)

    @cached_property
    def _unit_of_level(self) -> Array:
        units = np.empty(self._layout.n_levels, dtype=int)
        units[self._layout.places] = self.group
        return units

    @cached_property
    def _latest(self) -> list[Array]:
        """The latest mode, from which the next search starts."""
        return [np.zeros(self._layout.n_levels)]

    def _mode(self, theta: Array) -> Mode:
        base = self._eta(theta[None])[0]
        sds = theta[self.n_slopes :]
        layout = self._layout
        events = self.y * self.trials

        def at(effects: Array) -> tuple[Array, float]:
            indices = base + layout.dummies @ (effects * sds[layout.grouping])
            return indices, float(
                self._link.value(indices, events, self.trials).sum() - effects @ effects / 2
            )

        effects = self._latest[0]
        (indices, value), (cold, cold_value), gain = at(effects), at(0 * effects), np.inf
        if not value >= cold_value:
            effects, indices, value = 0 * effects, cold, cold_value
        for _ in range(_MOST_STEPS):
            derivatives = self._link.derivatives(indices, events, self.trials, gain < _AT_MODE)
            equations = Equations(layout, sds, -derivatives[1])
            if gain < _AT_MODE:
                self._latest[0] = effects
                return Mode(effects, indices, derivatives, equations)
            gradient = equations.summed(derivatives[0]) - effects
            step = equations.solve(gradient)
            if not np.isfinite(gain := float(step @ gradient)):
                break
            while not (trial := at(effects + step))[1] >= value and step @ gradient > 1e-4:
                step /= 2
            effects, (indices, value) = effects + step, trial
        raise np.linalg.LinAlgError("The random effects have no mode.")

    def _values(self, mode: Mode) -> Array:
        """Each unit's Σf."""
        return (
            self.group_sums(self._link.value(mode.indices, self.y * self.trials, self.trials))
            + self._constants
        )

    def _unit_loglike(self, mode: Mode) -> Array:
        return (
            self._values(mode)
            - np.bincount(self._unit_of_level, mode.effects**2 + mode.equations.log_pivots) / 2
        )

    def _row_scores(self, theta: Array, mode: Mode) -> tuple[Array, Array]:
        """Each row's multiple of x in the score of β, and its terms in that of the σ's.

        log|H| moves with the mode too, which one more solution of the equations accounts for.
        """
        first, second, third, *_ = mode.derivatives
        equations = mode.equations
        places = self._layout.places
        reaches = equations.reaches()
        bends = theta[self.n_slopes :] @ reaches * third / 2
        adjoint = equations.solve(equations.summed(bends))
        loads = first + bends + second * equations.spread(adjoint)
        return loads, loads * mode.effects[places] + first * adjoint[places] + second * reaches

    def _mode_for(self, theta: Array, weights: Array) -> Mode:
        return self._mode(theta)

    def value_and_score(self, theta: Array, weights: Array) -> tuple[float, Array]:
        try:
            mode = self._mode_for(theta, weights)
        except np.linalg.LinAlgError:
            return -np.inf, np.full(len(theta), np.nan)
        (loads, by_sds), mass = self._row_scores(theta, mode), weights[self.group]
        return float(self._unit_loglike(mode) @ weights), np.r_[
            (loads * mass) @ self.x, by_sds @ mass
        ]

    def _differenced(self, theta: Array, weights: Array, positions: Array) -> Array:
        """Some rows of the information, from differences of the exact score."""
        steps = _DIFFERENCE / np.sqrt(np.diag(self.rough_information))
        moves = np.diag(steps)[positions]
        below, above = (
            np.array([self.value_and_score(theta + sign * move, weights)[1] for move in moves])
            for sign in (-1, 1)
        )
        # The likelihood is even in each σ, so at zero it is orthogonal to every other parameter.
        at_zero = (theta == 0) & (np.arange(len(theta)) >= self.n_slopes)
        is_rounding = (at_zero[positions, None] | at_zero) & (moves == 0)
        return np.where(is_rounding, 0.0, (below - above) / (2 * steps[positions, None]))

    def _evaluate(self, theta: Array, weights: Array, hessian: bool) -> Objective:
        pairs = list(zip(theta, np.broadcast_to(weights, (len(theta), self.n_units))))
        values, scores = map(np.array, zip(*(self.value_and_score(*pair) for pair in pairs)))
        if not hessian:
            return Objective(values, scores)
        information = np.array(
            [self._differenced(*pair, np.arange(self.n_params)) for pair in pairs]
        )
        return Objective(values, scores, (information + information.swapaxes(1, 2)) / 2)

    def unit_loglike(self, theta: Array, scale: Array) -> Array:
        return np.array([self._unit_loglike(self._mode_for(one, self.mass)) for one in theta])

    def unit_scores(self, theta: Array) -> Array:
        parts = (self._row_scores(one, self._mode_for(one, self.mass)) for one in theta)
        return np.array(
            [
                self.group_sums(np.column_stack([loads[:, None] * self.x, by_sds.T]))
                for loads, by_sds in parts
            ]
        )

    def random_effects(self, theta: Array) -> Array:
        mode, layout = self._mode_for(theta, self.mass), self._layout
        return (mode.effects * mode.equations.scales)[
            np.argsort(layout.grouping, kind="stable"), None
        ]

    def conditional_means(self, theta: Array) -> Array:
        return self._link.mean(self._mode_for(theta, self.mass).indices)

    def _whitened(self, equations: Equations, columns: Array) -> Array:
        """Rows, and then levels, whose cross-products are those of the columns under (W⁻¹ +
        AA')⁻¹."""
        weights = equations.weights[:, None]
        effects = equations.solve(equations.summed(columns * weights))
        return np.vstack([(columns - equations.spread(effects)) * np.sqrt(weights), effects])

    def _working_model(self, weights: Array, sd: Any) -> WorkingRegression:
        """Each σ is taken as if its grouping were alone."""
        layout = self._layout
        equations = Equations(layout, np.broadcast_to(sd, self.n_random), weights)
        random = (
            np.sqrt(2) * equations.scales / (1 / (layout.dummies.T @ weights) + equations.scales**2)
        )
        rows = linalg.block_diag(
            self._whitened(equations, self.x),
            np.eye(self.n_random)[layout.grouping] * random[:, None],
        )
        return WorkingRegression(
            rows, units=np.r_[self.group, self._unit_of_level, self._unit_of_level]
        )

    @cached_property
    def rough_information(self) -> Array:
        return self.reference()

    @cached_property
    def negligible(self) -> Array:
        return NEGLIGIBLE / np.sqrt(
            [np.bincount(codes, self._row_information).max() for codes in self.levels.T]
        )
