"""The spike-and-slab posterior over a space of candidates: listed, summed or sampled."""

from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, logsumexp

from .._candidates.bits import distinct, pack_sets
from .._candidates.constraints import Constraints
from .._core.linalg import WORKSPACE
from .._core.parallel import Runner, stream
from .._core.typing import Array
from .average import Moments, pooled
from .chains import SweptChains
from .exact import ExactSum, sum_exactly
from .moves import DISAGREEMENT_LIMIT, Moves, diagnose, starting_sets
from .rare_terms import conditional_moments, with_rare_terms
from .regression import Regression
from .slab import LOG_VARIANCES, SetPosteriors, Slab

#: The sum goes on to further levels until the last has less than this share of the largest weight.
_NEGLIGIBLE = 1e-3
_KEPT_AT_A_LEVEL = 256
_GROUPS, _MOST_CHAINS, _FEWEST_CHAINS = 2, 64, 8
#: A round draws the level so many times, and scans all terms so many times after each.
_DRAWS, _SCANS, _FEWEST_ROUNDS, _MOST_ROUNDS = 4, 2, 4, 14
_BURN_IN, _PRECISION = 0.25, 0.01


class SlabPosterior(NamedTuple):
    """`moments` has the `sizes` of `SetPosteriors.pooled`. `sets` are heavy ones or, with their
    `shares`, those that were drawn."""

    moments: Moments
    sets: Array
    shares: Array | None = None
    importance_se: Array | None = None
    disagreement: float = 0.0
    effective_size: float = np.inf
    n_draws: int = 0


def over_list(slab: Slab, sets: Array) -> SlabPosterior:
    posteriors = SetPosteriors(slab, sets)
    log_weights = logsumexp(posteriors.log_weights, axis=1)
    total = logsumexp(log_weights)
    return SlabPosterior(
        posteriors.pooled(np.exp(log_weights - total))._replace(log_weight=total), sets
    )


def _forward_path(regression: Regression) -> Array:
    """A set of each size, with the terms in the order of forward selection."""
    columns = regression.triangle.copy()
    sets = np.zeros((regression.n_terms + 1, regression.n_terms), dtype=bool)
    for size in range(1, len(sets)):
        gains = (columns[:, -1] @ columns[:, :-1]) ** 2 / (
            np.sum(columns[:, :-1] ** 2, axis=0) + 1e-9
        )
        term = np.where(
            sets[size], -1, np.bincount(regression.column_term, gains, regression.n_terms)
        ).argmax()
        sets[size:, term] = True
        for j in np.flatnonzero(regression.column_term == term):
            columns -= np.outer(columns[:, j], columns[:, j] @ columns) / (
                columns[:, j] @ columns[:, j] + 1e-9
            )
    return sets


def by_sums(slab: Slab, constraints: Constraints, runner: Runner) -> SlabPosterior:
    """One exact sum for each level that matters.

    The posterior can have a sparse and a dense mode, so the sums start from the best level of each
    set on a path between those, and spread out from there.
    """
    log_weights = SetPosteriors(slab, _forward_path(slab.regression)).log_weights
    sizes = np.arange(len(log_weights))
    # A set stands for at most all those of its size.
    at_most = log_weights.max(axis=1) - betaln(sizes + 1, sizes[::-1] + 1)
    pending = set(
        log_weights.argmax(axis=1)[at_most > log_weights.max() + np.log(_NEGLIGIBLE)].tolist()
    )
    sums: dict[int, ExactSum] = {}
    quiet = Runner(runner.n_jobs, progress=False)
    while pending:
        sums |= {
            level: sum_exactly(slab.ridged(level), constraints, quiet, _KEPT_AT_A_LEVEL)
            for level in sorted(pending)
        }
        bar = max(one.moments.log_weight for one in sums.values()) + np.log(_NEGLIGIBLE)
        beside = {
            level + step
            for level, one in sums.items()
            if one.moments.log_weight > bar
            for step in (-1, 1)
        }
        pending = (beside & set(range(len(LOG_VARIANCES)))) - sums.keys()
    levels = np.eye(len(LOG_VARIANCES))
    moments = pooled(
        [
            one.moments._replace(sizes=np.outer(levels[level], one.moments.sizes).ravel())
            for level, one in sums.items()
        ]
    )
    heavy = np.vstack([one.average.heaviest for one in sums.values()])
    return SlabPosterior(moments, heavy[distinct(pack_sets(heavy))[0]] if heavy.size else heavy[:1])


class _RidgeChains(SweptChains):
    """Each chain at a level of its own."""

    def __init__(self, slab: Slab, sets: Array, levels: Array) -> None:
        self._slab, self._levels = slab, levels
        super().__init__(slab.at(levels), sets, slab.ridges[levels])

    def weigh(self, rows: Array, proposed: Array, term: int | None = None) -> Array:
        self._target = self._slab.at(self._levels[rows])
        return super().weigh(rows, proposed, term)


class _SlabRound(NamedTuple):
    draws: Array
    holding: Array
    moments: Moments
    conditional: Array


def _run_round(shared: tuple[Slab, Moves, int], task: tuple[int, Array]) -> _SlabRound:
    (slab, moves, seed), (number, sets) = shared, task
    rng, holding, draws, parts = stream(seed, number), np.zeros(sets.shape), [], []
    posteriors = SetPosteriors(slab, sets)
    for _ in range(_DRAWS):
        levels = (posteriors.log_weights + rng.gumbel(size=posteriors.log_weights.shape)).argmax(
            axis=1
        )
        chains = _RidgeChains(slab, sets, levels)
        for _ in range(_SCANS):
            for term, probability in moves.scan(chains, rng):
                holding[:, term] += probability / _SCANS / _DRAWS
        sets = chains.sets
        posteriors = SetPosteriors(slab, sets)
        draws.append(sets)
        parts.append(posteriors.pooled(np.full(len(sets), 1 / len(sets))))
    moments = pooled(parts)._replace(importance=holding.mean(axis=0))
    return _SlabRound(
        np.array(draws),
        holding,
        moments,
        conditional_moments(slab.at(levels), moves.constraints, chains),
    )


def by_sampling(slab: Slab, constraints: Constraints, seed: int, runner: Runner) -> SlabPosterior:
    """Gibbs chains over the terms and the level, which start from sets of all sizes."""
    regression = slab.regression
    size = int(np.clip(WORKSPACE / 4 / regression.triangle.size, _FEWEST_CHAINS, _MOST_CHAINS))
    starts = starting_sets(
        constraints,
        lambda sets: np.zeros(len(sets)),
        _GROUPS * size,
        constraints.max_terms,
        stream(seed, 0),
    )
    shared = (slab, Moves.of(constraints, regression), seed)
    groups = np.split(starts, _GROUPS)
    rounds = []
    workers = Runner(runner.n_jobs, progress=False)
    for number in runner.track(count(1), None, "Sampling"):
        rounds.append(
            list(
                workers.map(
                    _run_round, shared, list(enumerate(groups, number * _GROUPS)), "Sampling"
                )
            )
        )
        groups = [part.draws[-1] for part in rounds[-1]]
        if number >= _FEWEST_ROUNDS:
            kept = rounds[int(np.ceil(_BURN_IN * number)) :]
            errors, disagreement, effective = diagnose(
                np.array([np.vstack([part.holding for part in parts]) for parts in kept])
            )
            if number == _MOST_ROUNDS or (
                errors.max() <= _PRECISION and disagreement <= DISAGREEMENT_LIMIT
            ):
                break
    parts = [part for both in kept for part in both]
    drawn = np.concatenate([part.draws.reshape(-1, regression.n_terms) for part in parts])
    moments = with_rare_terms(
        regression,
        pooled([part.moments for part in parts]),
        np.mean([part.conditional for part in parts], axis=0),
        drawn.sum(axis=0),
    )
    first, which = distinct(pack_sets(drawn))
    return SlabPosterior(
        moments,
        drawn[first],
        np.bincount(which) / len(which),
        errors,
        disagreement,
        min(effective, len(which)),
        len(which),
    )
