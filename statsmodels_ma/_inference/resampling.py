"""Ways to draw new data, and the loop that repeats a whole fit on each draw."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._averaging.run import run
from .._averaging.weighted import WeightedAverage
from .._core.errors import Alert, EstimationError, ModelAveragingError, ResamplingWarning
from .._core.parallel import Runner, stream
from .._core.typing import Array
from .._fitting.fit_table import Status
from .._fitting.kernel import Kernel, Need
from .._fitting.model_set import ModelSet
from .._fitting.units import rows_of_groups
from .._weights.options import FitOptions

KINDS = ("pairs", "cluster", "block", "residual", "wild", "parametric")


@dataclass(eq=False)
class Resampler:
    """Draws data like the sample. `model_set` has frequency weights expanded into rows.

    Responses are drawn around `params`. `residuals` are scaled to equal variance, and
    `groups` are the clusters that move together.
    """

    model_set: ModelSet
    options: FitOptions
    kind: str
    params: Array
    scale: float
    residuals: Any = None
    groups: Any = None
    block_size: int = 1

    @property
    def kernel(self) -> Kernel:
        return self.model_set.kernel

    def draw(self, rng: np.random.Generator) -> tuple[ModelSet, FitOptions]:
        kernel = self.kernel
        n = kernel.n_units
        if (weights := self.options.cov.replicate_weights(rng)) is not None:
            return self.model_set.on(kernel.reweighted(weights)), self.options
        if self.kind == "pairs":
            return self.of_units(rng.integers(n, size=n))
        if self.kind == "cluster":
            return self._clusters(rng)
        if self.kind == "block":  # moving blocks (Künsch 1989)
            starts = rng.integers(n - self.block_size + 1, size=-(-n // self.block_size))
            return self.of_units((starts[:, None] + np.arange(self.block_size)).ravel()[:n])
        if self.kind == "parametric":
            return self.model_set.respond(kernel.draw(self.params, self.scale, rng)), self.options
        if self.kind == "residual":
            errors = self.residuals[rng.integers(n, size=n)]
        else:
            signs = 2.0 * rng.integers(2, size=n) - 1
            errors = self.residuals * (signs if self.groups is None else signs[self.groups])
        y = kernel.x @ self.params + errors / np.sqrt(kernel.precision)
        return self.model_set.respond(y), self.options

    def of_units(self, units: Array) -> tuple[ModelSet, FitOptions]:
        return self.model_set.on(self.kernel.subsample(units)), self.options.on_units(units)

    def _clusters(self, rng: np.random.Generator) -> tuple[ModelSet, FitOptions]:
        order, sizes = np.argsort(self.groups, kind="stable"), np.bincount(self.groups)
        rows, copy = rows_of_groups(self.groups[order], rng.integers(len(sizes), size=len(sizes)))
        drawn, kernel = (order[rows], copy, self.groups), self.kernel
        sample = kernel.subsample(order[rows], kernel.effects.of_copies(*drawn))
        return self.model_set.on(sample), replace(
            self.options, cov=self.options.cov.of_copies(*drawn)
        )


def require_drawable(average: WeightedAverage, kind: str) -> None:
    """Refuse to draw responses where the model does not say how they arise."""
    kernel = average.kernel
    if kind in ("residual", "wild", "parametric"):
        kernel.require(Need.SIMULATION, "Simulating responses")
    if kind in ("residual", "wild") and not kernel.offers(Need.ADDITIVE_ERRORS):
        raise ModelAveragingError(
            f'kind="{kind}" adds residuals to fitted values, which only least squares allows. '
            'Use "parametric", or in bootstrap() its default kind.'
        )
    if kind == "parametric" and average.cov_type.dispersion > 1:
        raise ModelAveragingError(
            "Simulated responses would lack the overdispersion that this fit allows for. Use "
            'bootstrap(kind="pairs"), or a model with that variance such as sma.negativebinomial.'
        )


def make_resampler(
    average: WeightedAverage,
    kind: str,
    params: Array,
    scale: float,
    k: float,
    groups: Array | None = None,
) -> Resampler:
    """The resampler around a fit with `k` parameters, for the average's data and options."""
    require_drawable(average, kind)
    if kind != "parametric":
        average.kernel.require(Need.INDEPENDENT_UNITS, f'kind="{kind}"')
    model_set, origin = average.model_set.for_resampling()
    options, kernel = average.options, model_set.kernel
    if groups is None and options.cov.ways and kind in ("cluster", "wild"):
        if len(options.cov.ways) > 1:
            raise ModelAveragingError("With two-way clusters, say which to resample: pass groups=.")
        groups = options.cov.ways[0]
    if kind == "cluster" and groups is None and not kernel.units_are_groups:
        raise ModelAveragingError('kind="cluster" needs groups=, or a fit with cov_type="cluster".')
    if groups is not None and groups.min() == groups.max():
        raise ModelAveragingError("Resampling clusters needs at least two groups; there is one.")
    residuals = None
    if kind in ("residual", "wild"):
        residuals = (kernel.y - kernel.x @ params) * np.sqrt(kernel.precision)
        if kind == "residual":
            residuals -= residuals.mean()
        # Fixed effects nested within clusters cost no degrees of freedom here.
        within = (
            kernel.effects.rank_within([groups[origin]])
            if kind == "wild" and groups is not None
            else 0
        )
        residuals *= np.sqrt(kernel.nobs / kernel.df_resid(k - within))
    if kind == "cluster" and groups is None:
        kind = "pairs"  # a panel's units are people already
    options = options.on_units(origin)
    return Resampler(
        model_set,
        options,
        kind,
        params,
        scale,
        residuals,
        None if groups is None else groups[origin],
    )


def refit(original: ModelSet, model_set: ModelSet, options: FitOptions) -> WeightedAverage:
    """The whole fit on drawn data, or an EstimationError where the data would be refused."""
    require_all_categories(original, model_set)
    average = run(model_set, options)
    unidentified = (
        average.failed is not None and (average.failed.status == Status.UNIDENTIFIED).any()
    )
    if unidentified and original.fitter.widest.converged[0]:
        raise EstimationError("Columns are linearly dependent, as when a factor's level is absent.")
    return average


class Repeated(NamedTuple):
    """What the successful draws gave; the causes of the others; and how many had failed fits."""

    results: list[Any]
    causes: Counter[str]
    incomplete: int

    @property
    def n_failed(self) -> int:
        return self.causes.total()

    @staticmethod
    def pooled(runs: "list[Repeated]") -> "Repeated":
        results = [result for one in runs for result in one.results]
        causes = sum((one.causes for one in runs), Counter[str]())
        return Repeated(results, causes, sum(one.incomplete for one in runs))

    def alerts(self, noun: str = "draws") -> list[Alert]:
        total, texts = len(self.results) + self.n_failed, []
        if self.causes:
            texts.append(
                f"{self.n_failed:,} of {total:,} {noun} failed and are left out. "
                f"Most often: {self.causes.most_common(1)[0][0]}"
            )
        if self.incomplete:
            texts.append(
                f"In {self.incomplete:,} of {total:,} {noun}, some candidates had no finite "
                "maximum, and the others were averaged."
            )
        return [Alert(ResamplingWarning, " ".join(texts))] if texts else []


#: From a draw's number and generator to its result, and whether it lost candidates.
Trial = Callable[[int, np.random.Generator], tuple[Any, bool]]


def _some_trials(shared: tuple[Trial, int], draws: range) -> list[Any]:
    trial, seed = shared
    outcomes: list[Any] = []
    for draw in draws:
        try:
            outcomes.append(trial(draw, stream(seed, draw)))
        except EstimationError as error:
            outcomes.append(str(error))
    return outcomes


def repeat(trial: Trial, reps: int, seed: int, runner: Runner, title: str) -> Repeated:
    size = int(np.clip(reps // 50, 1, 50))
    tasks = [range(first, min(first + size, reps)) for first in range(0, reps, size)]
    outcomes = [
        one for some in runner.map(_some_trials, (trial, seed), tasks, title) for one in some
    ]
    causes = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    good = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    if len(good) < min(2, reps):
        raise EstimationError(
            f"{causes.total():,} of {reps:,} draws failed. Most often: "
            f"{causes.most_common(1)[0][0]}"
        )
    return Repeated([result for result, _ in good], causes, sum(lost for _, lost in good))


@dataclass(frozen=True, eq=False)
class Measured:
    """The trial that draws from a resampler, repeats the fit and measures something of it."""

    resampler: Any
    measure: Callable[[WeightedAverage], Any]

    def __call__(self, draw: int, rng: np.random.Generator) -> tuple[Any, bool]:
        average = refit(self.resampler.model_set, *self.resampler.draw(rng))
        return self.measure(average), average.failed is not None


def require_all_categories(original: ModelSet, part: ModelSet) -> None:
    """An EstimationError if part of a sample lacks a category of the response."""
    before, now = original.kernel.outcome, part.kernel.outcome
    if before is not None and now is not None and len(np.unique(now)) < len(np.unique(before)):
        raise EstimationError("A category of the response is absent.")
