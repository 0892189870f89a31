"""Any statsmodels likelihood model as a kernel.

One model object holds the widest design, and a candidate is that model with some slopes at
zero. The class sees columns of unit size. Differences take steps fitted to the curvature, along
uncorrelated directions, because statsmodels' default steps fail on large or uncentred regressors.
"""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import linalg
from statsmodels.base.model import GenericLikelihoodModel, LikelihoodModel, Model
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from ..._core.bounds import Bounds
from ..._core.caching import cached_property
from ..._core.errors import Alert, ModelAveragingError, ParameterWarning, listing, silenced
from ..._core.linalg import null_space, root_of_rows, symmetric_root
from ..._core.typing import Array
from ..._designs.meaning import UNBOUNDED
from ..._fitted_lists.statsmodels_fits.table import reader_of
from ..._fitting.kernel import Kernel, Need
from ..._fitting.objective import Objective
from ..._fitting.working import WorkingRegression
from ..glm.design import FIXED_FAMILIES
from ..glm.kernel import GLMKernel
from ..negative_binomial.kernel import NegativeBinomialKernel
from .edges import (
    BARELY_INSIDE,
    JUST_INSIDE,
    WELL_INSIDE,
    Edge,
    bounds_of,
    continued,
    inside,
    outside,
)

#: The finite-difference steps for first and second derivatives, as multiples of `moves`.
_FIRST_STEP, _SECOND_STEP = 2e-5, 2e-4
#: Within so many spacings of an open edge the class rounds badly, and steps are this much longer.
_NOISY_DEPTH, _NOISY_STRETCH = 30.0, 10.0


def overrides(model: Any, method: str) -> bool:
    """Whether a model or class has the method itself, beyond statsmodels' placeholder."""
    function = getattr(model, method, None)
    function = getattr(function, "__func__", function)
    bases = (GenericLikelihoodModel, LikelihoodModel, Model)
    return function is not None and all(
        function is not getattr(base, method, None) for base in bases
    )


def spread_of(x: Array) -> Array:
    """Each column's root mean square, or one if it is zero."""
    spread = np.sqrt(np.mean(x**2, axis=0))
    return np.where(spread > 0, spread, 1.0)


def uncorrelated_directions(x: Array, slots: Array, units: Array) -> Array:
    """Triangular changes of the parameters whose effects on the index are orthonormal.

    Differences along year and its square themselves would leave no digit in the inverse Hessian.
    """
    directions, ordered = np.eye(len(units)), np.sort(slots)
    root = root_of_rows(x[:, np.argsort(slots)]) / np.sqrt(len(x))
    if len(root) == len(slots) > 0 and not null_space(root).size:
        directions[np.ix_(ordered, ordered)] = np.triu(np.linalg.inv(root))
    return directions / units[:, None]


@dataclass(kw_only=True, eq=False)
class AdapterKernel(Kernel):
    """`slots` are the places of the columns' slopes among the class's parameters.

    The class's parameters are ours times `units`. Each column of the triangular `moves` is a
    step that changes the log-likelihood by about 1 per observation. `by_index` says
    that the columns act only through x'β.

    Derivatives by a parameter on one of the `edges` are taken just inside it.
    """

    model_class: type
    row_options: dict[str, Array]
    options: dict[str, Any]
    slots: Array
    units: Array
    moves: Array
    neutral: Array
    estimate: Array
    edges: tuple[Edge, ...] = ()
    by_index: bool = False
    mean_range: tuple[float, float] = UNBOUNDED
    link: Any = None

    concave = False

    @property
    def n_params(self) -> int:
        return len(self.units)

    @property
    def cost(self) -> int:
        return 20 * self.n_units * self.n_params

    @property
    def block_units(self) -> int:
        return self.n_units

    @property
    def prediction_range(self) -> tuple[float, float]:
        return self.mean_range

    @property
    def interval_link(self) -> Any:
        return self.link

    @cached_property
    def _counterpart(self) -> Kernel | None:
        """The package's own kernel of the same model, where it has one."""
        if (native := reader_of(self.model_class).native_model(self.model)) is None:
            return None
        options = self.row_options
        offset = options.get("offset", 0.0) + np.log(options.get("exposure", np.ones(self.n_units)))
        data: dict[str, Any] = {
            "x": self.x,
            "y": self.y,
            "counts": self.counts,
            "sampling": self.sampling,
            "offset": offset,
        }
        if native.family == "negativebinomial":
            return NegativeBinomialKernel(**data)
        if native.family not in FIXED_FAMILIES:
            return None
        ones = np.ones(self.n_units)
        return GLMKernel(
            **data,
            family=FIXED_FAMILIES[native.family](),
            var_weights=ones,
            trials=ones,
            expected=False,
        )

    @property
    def has_free_variance(self) -> bool:
        return bool(self._counterpart and self._counterpart.has_free_variance)

    def working_regression(self, theta: Array) -> WorkingRegression:
        if self._counterpart:
            return self._counterpart.working_regression(theta)
        return super().working_regression(theta)

    @property
    def has_predictions(self) -> bool:
        return overrides(self.model_class, "predict")

    def objection(self, need: Need) -> str | None:
        if need is Need.PREDICTIONS and not self.has_predictions:
            return "needs predictions, and the model class has no predict method."
        return super().objection(need)

    @cached_property
    def _scaled_x(self) -> Array:
        return self.x / self.units[self.slots]

    @cached_property
    def model(self) -> Any:
        with silenced():
            model = self.model_class(self.y, self._scaled_x, **self.row_options, **self.options)
        if hasattr(model, "_transparams"):  # count models set this only in fit()
            model._transparams = False
        return model

    def _call(self, method: str, theta: Array, *args: Any, **options: Any) -> Any:
        def call(at: Array) -> Any:
            values = getattr(self.model, method)(at * self.units, *args, **options)
            if method in ("score", "score_obs", "hessian") and self.bounds.hold(at).any():
                return np.nan_to_num(values, posinf=0.0, neginf=0.0)  # √x has infinite slope at 0
            return values

        return continued(self.edges, call, theta)

    @cached_property
    def bounds(self) -> Bounds:
        return bounds_of(self.edges, self.n_params)

    def escaped(self, theta: Array) -> Array:
        return outside(self.edges, theta)

    def restart(self, theta: Array) -> Array:
        return inside(self.edges, theta, JUST_INSIDE)

    def parameter_alerts(self, theta: Array, masks: Array, labels: list[str]) -> list[Alert]:
        held = self.bounds.hold(theta) & masks
        if not held.any():
            return []
        where = " in some candidates" if len(theta) > 1 else ""
        text = (
            f"{listing(np.array(labels)[held.any(axis=0)])} is estimated on the boundary of its "
            f"range{where}. Such a fit is a maximum and counts the parameter, whose variance is "
            "taken as zero; tests of it do not hold. Consider a model without it, such as "
            "Poisson's for a dispersion of zero."
        )
        return [Alert(ParameterWarning, text)]

    def _rows(self, theta: Array) -> Array:
        if not any(overrides(self.model, name) for name in ("loglikeobs", "nloglikeobs")):
            raise ModelAveragingError(
                f"This needs each row's log-likelihood, but {self.model_class.__name__} has "
                "only their sum. Give it a loglikeobs or nloglikeobs method."
            )
        return np.ravel(self._call("loglikeobs", theta))

    @cached_property
    def _per_move(self) -> Array:
        """Turns derivatives along the moves into derivatives by the parameters."""
        return linalg.solve_triangular(self.moves, np.eye(self.n_params))

    def _noisy_edges(self, theta: Array) -> list[int]:
        """The parameters that are so near an open edge that the class loses digits."""
        return [e.place for e in self.edges if not e.closed and e.depth(theta) < _NOISY_DEPTH]

    def _stretch(self, theta: Array) -> Array:
        """What each move's step is multiplied by. A step toward the edge must stay short."""
        noisy = self._noisy_edges(theta)
        stretch = np.full(self.n_params, _NOISY_STRETCH if noisy else 1.0)
        stretch[noisy] = 1.0
        return stretch

    def _along_moves(self, function: Callable[[Array], Any], theta: Array) -> Array:
        origin, steps = np.zeros(self.n_params), _FIRST_STEP * self._stretch(theta)
        slopes = approx_fprime(
            origin, lambda u: function(theta + self.moves @ u), epsilon=steps, centered=True
        )
        return np.reshape(slopes, (-1, self.n_params))

    def differences(self, function: Callable[[Array], Any], theta: Array) -> Array:
        return self._along_moves(function, theta) @ self._per_move

    def value(self, theta: Array, weights: Array) -> float:
        if (weights == 1).all():
            return float(np.sum(self._call("loglike", theta)))
        return float(self._rows(theta)[weights > 0] @ weights[weights > 0])

    @cached_property
    def _trusted(self) -> set[str]:
        """The class's analytic derivatives that match numerical ones. Some do not: statsmodels'
        zero-inflated Hessian, for one, lacks a block."""
        ones, size = np.ones(self.n_units), self.units[:, None] * self.moves
        at = self.neutral + 0.05 * self.moves @ np.cos(np.arange(self.n_params))
        at = inside(self.edges, at, WELL_INSIDE)

        def agrees(
            name: str, convert: Callable[[Any], Array], expected: Callable[[], Array]
        ) -> bool:
            if not overrides(self.model, name):
                return False
            given, wanted = convert(np.asarray(self._call(name, at))), expected()
            return bool(np.abs(given - wanted).max() <= 1e-4 * np.abs(wanted).max())

        slope = self._along_moves(lambda theta: self.value(theta, ones), at)[0]
        checks = {"score": lambda s: s.ravel() @ size, "score_obs": lambda s: s.sum(axis=0) @ size}
        trusted = {name for name, convert in checks.items() if agrees(name, convert, lambda: slope)}
        if "score" in trusted and agrees(
            "hessian",
            lambda matrix: size.T @ matrix @ size,
            lambda: self._along_moves(lambda theta: self._call("score", theta) @ size, at),
        ):
            trusted.add("hessian")
        return trusted

    def _score(self, theta: Array, weights: Array) -> Array:
        if (weights == 1).all() and "score" in self._trusted:
            return np.ravel(self._call("score", theta)) * self.units
        if "score_obs" in self._trusted:
            return weights @ self._call("score_obs", theta) * self.units
        return self.differences(lambda at: self.value(at, weights), theta)[0]

    def _second_differences(self, theta: Array, weights: Array) -> Array:
        origin, steps = np.zeros(self.n_params), _SECOND_STEP * self._stretch(theta)
        return approx_hess3(
            origin, lambda u: self.value(theta + self.moves @ u, weights), epsilon=steps
        )

    @cached_property
    def _trusted_near_edges(self) -> bool:
        """Whether the class's Hessian is accurate near the bounds. A numerical one is not."""
        if "hessian" not in self._trusted:
            return False
        at, size = self.neutral, self.units[:, None] * self.moves
        for edge in self.edges:
            at = at if edge.closed else edge.at(at, 0.0)
        others = np.delete(np.arange(self.n_params), self._noisy_edges(at))
        block = np.ix_(others, others)
        given = (size.T @ self._call("hessian", at) @ size)[block]
        wanted = self._second_differences(at, np.ones(self.n_units))[block]
        return bool(np.abs(given - wanted).max(initial=0) <= 1e-5 * np.abs(wanted).max(initial=0))

    def _hessian(self, theta: Array, weights: Array) -> Array:
        if not self._trusted or (self._noisy_edges(theta) and not self._trusted_near_edges):
            along = self._second_differences(theta, weights)
        elif (weights == 1).all() and "hessian" in self._trusted:
            return self._call("hessian", theta) * np.outer(self.units, self.units)
        else:
            along = self._along_moves(lambda at: self._score(at, weights) @ self.moves, theta)
        return self._per_move.T @ (along + along.T) @ self._per_move / 2

    def _evaluate(self, theta: Array, weights: Array, hessian: bool) -> Objective:
        weights = np.broadcast_to(weights, (len(theta), self.n_units))
        value = np.array([self.value(*pair) for pair in zip(theta, weights)])
        score = np.zeros(theta.shape)
        information = np.zeros((len(theta), self.n_params, self.n_params))
        for row in np.flatnonzero(np.isfinite(value)):
            score[row] = self._score(theta[row], weights[row])
            if hessian:
                information[row] = -self._hessian(theta[row], weights[row])
        on_edges = self.bounds.hold(theta) & np.isfinite(value)[:, None]
        for row in np.flatnonzero(on_edges.any(axis=1)):
            held, nearby = on_edges[row], self.restart(theta[row])
            score[row, held] = self._score(nearby, weights[row])[held]
            if hessian:
                border = -self._hessian(nearby, weights[row])[held]
                information[row, held], information[row][:, held] = border, border.T
        return Objective(value, score, information if hessian else None)

    def unit_loglike(self, theta: Array, scale: Array) -> Array:
        return np.array([self._rows(vector) for vector in theta])

    def unit_scores(self, theta: Array) -> Array:
        scores = np.array([self._unit_scores(vector) for vector in theta])
        for row, held in enumerate(self.bounds.hold(theta)):
            if held.any():
                scores[row][:, held] = self._unit_scores(self.restart(theta[row]))[:, held]
        return scores

    def _unit_scores(self, theta: Array) -> Array:
        if "score_obs" in self._trusted:
            return self._call("score_obs", theta) * self.units
        return self.differences(self._rows, theta)

    def _mean(self, theta: Array) -> Array:
        if not self.has_predictions:
            raise ModelAveragingError(
                f"This needs predictions, but {self.model_class.__name__} has no predict method. "
                "Give it one: predict(self, params, exog=None), returning each row's mean."
            )
        takes = inspect.signature(self.model.predict).parameters
        options = {name: value for name, value in self.row_options.items() if name in takes}
        return np.ravel(self._call("predict", theta, exog=self._scaled_x, **options))

    def predict(self, theta: Array) -> Array:
        if theta.ndim == 2:
            return np.array([self._mean(vector) for vector in theta])[:, :, None]
        rows = [[self._mean(vector)[row] for row, vector in enumerate(by_row)] for by_row in theta]
        return np.array(rows)[:, :, None]

    def jacobian(self, theta: Array) -> Array:
        if self.has_predictions:
            return self.differences(self._mean, theta)[:, None, :]
        jacobian = np.zeros((self.n_units, 1, self.n_params))  # of the linear index instead
        jacobian[:, 0, self.slots] = self.x
        return jacobian

    def draw(self, theta: Array, scale: float, rng: np.random.Generator) -> Array:
        if not hasattr(self.model, "get_distribution"):
            raise ModelAveragingError(
                f"Simulation needs a get_distribution method, which {self.model_class.__name__} "
                'lacks. Use bootstrap(kind="pairs").'
            )
        distribution = self.model.get_distribution(
            inside(self.edges, theta, BARELY_INSIDE) * self.units
        )
        return np.asarray(distribution.rvs(size=self.n_units, random_state=rng), dtype=float)

    def start(self) -> Array:
        return self.neutral

    def other_starts(self, masks: Array) -> Iterator[Array]:
        yield self.estimate * masks
        for edge in self.edges:  # a search may stall on its way there
            yield edge.at(self.estimate * masks, 0.0)

    def reference(self) -> Array:
        root = symmetric_root(np.nan_to_num(super().reference()))
        reference = np.diag(np.sum(root**2 + 1e-6 * self.nobs * self._per_move**2, axis=0))
        # Slopes get the design's own correlations, so that dependent columns show.
        products = (self.x.T * self.mass) @ self.x
        size = np.sqrt(reference[self.slots, self.slots] / np.maximum(np.diag(products), 1e-300))
        reference[np.ix_(self.slots, self.slots)] = products * np.outer(size, size)
        return reference

    def columns_in(self, masks: Array) -> Array:
        return masks[:, self.slots]

    def recombined(self, transform: Array) -> tuple[Self, Array] | None:
        if not self.by_index:
            return None
        to_params = np.eye(self.n_params)
        to_params[np.ix_(self.slots, self.slots)] = transform
        x, units = self.x @ transform, self.units.copy()
        units[self.slots] = spread_of(x)
        steps = np.diag(self.moves) * self.units
        steps[self.slots] = spread_of(self.x @ self.moves[np.ix_(self.slots, self.slots)]).min()
        neutral, estimate = np.linalg.solve(to_params, np.c_[self.neutral, self.estimate]).T
        moves = uncorrelated_directions(x / units[self.slots], self.slots, units) * steps
        kernel = replace(self, x=x, units=units, moves=moves, neutral=neutral, estimate=estimate)
        if self.y is None:
            kernel.model = self.model
        return kernel, to_params

    def take(self, units: Array | slice) -> Self:
        options = {name: values[units] for name, values in self.row_options.items()}
        taken = replace(super().take(units), row_options=options)
        if self.y is None:
            taken.model = self.model
        return taken

    def for_rows(self, x: Array, y: Any, counts: Array, row_options: dict[str, Array]) -> Self:
        """The kernel of new rows. Without a response, it predicts through the fitted model."""
        kernel = replace(self, x=x, y=y, counts=counts, row_options=row_options)
        if y is None:
            kernel.model = self.model
        return kernel

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | ({"model": self.model} if self.y is None else {})
