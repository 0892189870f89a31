"""The instability of model selection (Chen, Giannakouros and Yang, section 3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._api.model import ModelAverage
from .._api.results import average_of
from .._api.study import study_of
from .._averaging.weighted import WeightedAverage
from .._core.errors import ModelAveragingError, one_of, proportion, warn, whole_number
from .._core.parallel import Runner, array_work, fixed_seed
from .._core.typing import Array, Seed
from .._fitting.kernel import Need
from .._fitting.model_set import ModelSet
from .._fitting.splits import Splitter
from .._inference.resampling import Measured, Repeated, Resampler, make_resampler, repeat
from .._weights.methods import METHODS
from .._weights.options import FitOptions

KINDS = ("bootstrap", "sequential", "perturbation")
_NEEDS = {
    "bootstrap": Need.SIMULATION,
    "sequential": Need.INDEPENDENT_UNITS,
    "perturbation": Need.ADDITIVE_ERRORS,
}
_NOISE_LEVELS = np.array([0.1, 0.2, 0.3, 0.4, 0.5])


@dataclass(eq=False)
class _Thinned:
    """The sample less a few units: `kept[c]` stay in each of the `cells`."""

    resampler: Resampler
    cells: Array
    kept: Array

    @property
    def model_set(self) -> ModelSet:
        return self.resampler.model_set

    def draw(self, rng: np.random.Generator) -> tuple[ModelSet, FitOptions]:
        kept = Splitter(self.resampler.kernel).thinned(self.cells, self.kept, rng)
        return self.resampler.of_units(np.flatnonzero(kept))


@dataclass(eq=False)
class _Perturbed:
    """The sample with normal noise of variance `scale` added to the response."""

    model_set: ModelSet
    fit_options: FitOptions
    scale: float

    def draw(self, rng: np.random.Generator) -> tuple[ModelSet, FitOptions]:
        kernel = self.model_set.kernel
        return self.model_set.respond(
            kernel.y + kernel.draw(kernel.null, self.scale, rng)
        ), self.fit_options


def _choice(average: WeightedAverage) -> Array:
    return average.candidates[average.weights.argmax()]


def _differs(original: Array, average: WeightedAverage) -> bool:
    return not np.array_equal(original, _choice(average))


def _resamplers(
    average: WeightedAverage, kind: str, fraction: float | None
) -> tuple[list[Any], Array]:
    """What to draw from, and the weights that turn the frequencies of change into the measure."""
    draws = "pairs" if kind == "sequential" else "parametric"  # which only thins the sample
    resampler = make_resampler(average, draws, average.params, average.scale, average.k)
    kernel = resampler.kernel
    if kind == "bootstrap":
        return [resampler], np.ones(1)
    if kind == "sequential":
        cells = Splitter(kernel).cells if fraction is None else None
        if cells is not None and np.bincount(cells).min() >= 3:
            return [_Thinned(resampler, cells, np.bincount(cells) - 1)], np.ones(1)
        kept = kernel.n_units - max(1, round((fraction or 0.1) * kernel.n_units))
        if kept < 2:
            raise ModelAveragingError(f"fraction leaves {kept} units to fit. Make it smaller.")
        return [
            _Thinned(resampler, np.zeros(kernel.n_units, dtype=int), np.array([kept]))
        ], np.ones(1)
    if not kernel.offers(Need.ADDITIVE_ERRORS):
        raise ModelAveragingError(
            'kind="perturbation" adds normal noise to the response, which only least squares '
            'allows. Use "bootstrap" or "sequential".'
        )
    resamplers = [
        _Perturbed(resampler.model_set, resampler.options, tau * average.scale)
        for tau in _NOISE_LEVELS
    ]
    return resamplers, _NOISE_LEVELS / (_NOISE_LEVELS @ _NOISE_LEVELS)


def instability(
    model: ModelAverage,
    method: str | Sequence[str] = "select-aic",
    kind: str | Sequence[str] | None = None,
    reps: int = 1000,
    seed: Seed = 0,
    *,
    fraction: float | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """How often a selection method picks another model when the data change a little.

    High instability speaks for averaging (Chen, Giannakouros and Yang, sections 3.2 to 3.4).

    Parameters
    ----------
    model : ModelAverage
    method : str or list of str
        Selection methods; ``"aic"`` means ``"select-aic"``.
    kind : str or list of str, optional
        By default all that the family allows.

        - ``bootstrap``: the share of changes among responses simulated from the selected model.
        - ``sequential``: the share after removing one row from each cell, where all cells have
          three or more, and otherwise a tenth of the units.
        - ``perturbation``: noise of variance τσ̂² is added for τ = 0.1, …, 0.5, and the share is
          regressed on τ through the origin. The slope may exceed 1. Least squares only.
    reps : int
        Draws for each measure, and for each τ.
    seed : int, Generator or None
    fraction : float, optional
        For ``sequential``: remove this share of the units, whatever the cells.
    n_jobs, progress : optional
        By default the model's.
    **options
        Passed to ``fit``.

    Returns
    -------
    DataFrame
        A row for each method and kind: ``instability``, its simulation error ``se``, and the
        number of ``failed`` draws.
    """
    study = study_of(model, "instability()")
    reps, seed = whole_number("reps", reps, 2), fixed_seed(seed)
    fraction = None if fraction is None else proportion("fraction", fraction)
    runner = study.runner.override(n_jobs, progress)
    kernel = study.design.kernel
    possible = [name for name in KINDS if kernel.offers(_NEEDS[name])]
    kinds = possible if kind is None else kind
    kinds = [one_of("kind", one, KINDS) for one in ([kinds] if isinstance(kinds, str) else kinds)]
    names = [method] if isinstance(method, str) else list(method)
    if not (names and kinds):
        raise ModelAveragingError("Give at least one method and one kind.")
    if fraction is not None and "sequential" not in kinds:
        raise ModelAveragingError('fraction= is for kind="sequential" only. Leave it out.')
    rows, runs = {}, []
    for name in names:
        average = average_of(model.fit(_selection(name), **options))
        if not average.options.method.startswith("select-") or average.options.separate:
            known = ", ".join(key for key in METHODS if key.startswith("select-"))
            raise ModelAveragingError(f"Instability is for methods that select one model: {known}.")
        for one in kinds:
            with array_work():
                measure, se, measured = _measure(average, one, fraction, reps, seed, runner)
            rows[average.options.method, one] = measure, se, sum(run.n_failed for run in measured)
            runs += measured
    warn(Repeated.pooled(runs).alerts())
    index = pd.MultiIndex.from_tuples(rows, names=["method", "kind"])
    return pd.DataFrame(list(rows.values()), index, ["instability", "se", "failed"])


def _selection(name: str) -> str:
    return f"select-{name}" if f"select-{name}".lower() in METHODS else name


def _measure(
    average: WeightedAverage,
    kind: str,
    fraction: float | None,
    reps: int,
    seed: int,
    runner: Runner,
) -> tuple[float, float, list[Repeated]]:
    resamplers, weights = _resamplers(average, kind, fraction)
    differs = partial(_differs, _choice(average))
    runs = [
        repeat(
            Measured(resampler, differs),
            reps,
            seed * len(resamplers) + offset,
            runner,
            "Instability",
        )
        for offset, resampler in enumerate(resamplers)
    ]
    shares = np.array([np.mean(run.results) for run in runs])
    variances = shares * (1 - shares) / [len(run.results) for run in runs]
    return float(weights @ shares), float(np.sqrt(weights**2 @ variances)), runs
