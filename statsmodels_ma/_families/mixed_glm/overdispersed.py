"""A mixed model of negative binomial counts. Derivatives by α are central differences."""

from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
from scipy import linalg

from ..._core.bounds import Bounds
from ..._core.caching import cached_property
from ..._core.errors import Alert
from ..._core.typing import Array
from ..._fitting.kernel import Need
from ..._fitting.objective import Objective
from ..._fitting.restricted import of_inner
from ..._fitting.working import WorkingRegression
from ..linear_mixed.grouped import GroupedKernel
from ..negative_binomial.kernel import zero_alpha_alerts
from .kernel import MixedGLMKernel
from .valid import mixed_glm_procedure

#: The step of those differences, as a share of α plus the α that doubles the largest count's
#: variance.
_DIFFERENCE = 1e-3


@dataclass(kw_only=True, eq=False)
class OverdispersedKernel(GroupedKernel):
    """The parameters are those of the `inner` kernel of counts, and then α."""

    inner: MixedGLMKernel

    valid_procedure = staticmethod(mixed_glm_procedure)

    n_random = of_inner("n_random")
    negligible = of_inner("negligible")
    entries = of_inner("entries")
    groupings = of_inner("groupings")
    grouping_of_entry = of_inner("grouping_of_entry")
    prediction_range = of_inner("prediction_range")
    interval_link = of_inner("interval_link")
    cost = of_inner("cost")
    trials = of_inner("trials")

    @classmethod
    def around(cls, inner: MixedGLMKernel) -> Self:
        return cls(
            x=inner.x,
            y=inner.y,
            counts=inner.counts,
            sampling=inner.sampling,
            group=inner.group,
            inner=inner,
        )

    def take(self, units: Array | slice) -> Self:
        return self.around(self.inner.take(units))

    def respond(self, y: Array) -> Self:
        return self.around(self.inner.respond(y))

    def narrowed(self, free: Array) -> Self | None:
        inner = self.inner.narrowed(free[:-1]) if free[-1] else None
        return None if inner is None else self.around(inner)

    def recombined(self, transform: Array) -> tuple[Self, Array]:
        inner, to_params = cast(tuple[MixedGLMKernel, Array], self.inner.recombined(transform))
        return self.around(inner), linalg.block_diag(to_params, 1.0)

    def as_typical(self) -> Self:
        return self.around(self.inner.as_typical())

    def objection(self, need: Need) -> str | None:
        if need is Need.FIXED_DISPERSION:
            return 'corrects for overdispersion, which alpha models already. Use "aic".'
        return self.inner.objection(need)

    @property
    def n_params(self) -> int:
        return self.inner.n_params + 1

    @cached_property
    def bounds(self) -> Bounds:
        deviations = self.inner.bounds.lower == 0
        return replace(
            Bounds.non_negative(np.r_[deviations, True], binding=True),
            smooth=np.r_[deviations, False],
        )

    def _around_alpha(self, alpha: float) -> tuple[list[MixedGLMKernel], float]:
        step = _DIFFERENCE * (alpha + 1 / (1 + self.y.max()))
        return [self.inner.at_alpha(alpha + sign * step) for sign in (-1, 0, 1)], step

    def _objective(self, theta: Array, weights: Array, hessian: bool) -> tuple[Any, ...]:
        kernels, step = self._around_alpha(theta[-1])
        low, here, high = (
            kernel.evaluate(theta[None, :-1], weights[None], hessian and kernel is kernels[1])
            for kernel in kernels
        )
        score = np.r_[here.score[0], (high.value - low.value) / (2 * step)]
        if not hessian:
            return here.value[0], score
        information = (
            linalg.block_diag(
                here.information[0], (2 * here.value - high.value - low.value) / step**2
            )
            if np.isfinite(score).all()
            else np.full((len(theta),) * 2, np.nan)
        )
        information[-1, :-1] = information[:-1, -1] = (low.score[0] - high.score[0]) / (2 * step)
        return here.value[0], score, information

    def _evaluate(self, theta: Array, weights: Array, hessian: bool) -> Objective:
        pairs = zip(theta, np.broadcast_to(weights, (len(theta), self.n_units)))
        return Objective(*map(np.array, zip(*(self._objective(*pair, hessian) for pair in pairs))))

    def unit_loglike(self, theta: Array, scale: Array) -> Array:
        return np.vstack(
            [self.inner.at_alpha(one[-1]).unit_loglike(one[None, :-1], scale[:1]) for one in theta]
        )

    def unit_scores(self, theta: Array) -> Array:
        scores = np.empty((len(theta), self.n_units, self.n_params))
        for part, one in zip(scores, theta):
            (low, here, high), step = self._around_alpha(one[-1])
            below, above = (
                kernel.unit_loglike(one[None, :-1], np.ones(1))[0] for kernel in (low, high)
            )
            part[:, :-1] = here.unit_scores(one[None, :-1])[0]
            part[:, -1] = (above - below) / (2 * step)
        return scores

    def start(self) -> Array:
        """Half of the counts' variance beyond Poisson's, or a little if there is none."""
        level = self.y.mean() or 1.0
        return np.r_[
            self.inner.start(), np.clip((self.y.var() / level - 1) / 2, 0.1, level + 0.1) / level
        ]

    def _alpha_rows(self, means: Any, alpha: float) -> Array:
        return means / (1 + alpha * means) / np.sqrt(2)

    def reference(self) -> Array:
        alpha = self.start()[-1]
        return linalg.block_diag(
            self.inner.at_alpha(alpha).reference(),
            self.nobs * self._alpha_rows(self.y.mean() or 1.0, alpha) ** 2,
        )

    def working_regression(self, theta: Array) -> WorkingRegression:
        inner = self.inner.at_alpha(theta[-1])
        model = inner.working_regression(theta[:-1])
        of_alpha = self._alpha_rows(inner.conditional_means(theta[:-1]), theta[-1])
        return WorkingRegression(
            linalg.block_diag(model.x, of_alpha[:, None]), units=np.r_[model.units, self.group]
        )

    def escaped(self, theta: Array) -> Array:
        return self.inner.escaped(theta[:, :-1])

    def parameter_alerts(self, theta: Array, masks: Array, labels: list[str]) -> list[Alert]:
        alerts = self.inner.at_alpha(theta[:, -1].mean()).parameter_alerts(
            theta[:, :-1], masks[:, :-1], labels[:-1]
        )
        return alerts + zero_alpha_alerts(theta[:, -1], 'family="poisson"')

    def random_effects(self, theta: Array) -> Array:
        return self.inner.at_alpha(theta[-1]).random_effects(theta[:-1])

    def predict(self, theta: Array) -> Array:
        return self.inner.predict(theta[..., :-1])

    def jacobian(self, theta: Array) -> Array:
        return np.pad(self.inner.jacobian(theta[:-1]), ((0, 0), (0, 0), (0, 1)))

    def draw(self, theta: Array, scale: float, rng: np.random.Generator) -> Array:
        return self.inner.at_alpha(max(theta[-1], 0)).draw(theta[:-1], scale, rng)
