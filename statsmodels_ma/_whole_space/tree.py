"""One walk over the candidates that start with given choices of the first terms."""

from typing import NamedTuple

import numpy as np

from .._candidates.bits import pack_sets, unpack_sets
from .._candidates.constraints import Constraints
from .._core.typing import Array
from .average import Moments
from .evidence import Evidence, FitStats
from .regression import log_pivots
from .tree_algebra import (
    Summary,
    empty_summary,
    interleaved,
    merged,
    one_slope_at_most,
    scattered,
    with_slope,
    without_first,
)

#: Two branches go on as one batch while a row of its roots, and all of them, hold at most this
#: many numbers. Beyond that they go one after the other, which bounds memory and stays in cache.
_BATCH_ROW, _BATCH = 2**15, 2**18


class Nodes(NamedTuple):
    """Each node's root, and the packed set, columns, terms and log determinant so far."""

    roots: Array
    words: Array
    columns: Array
    terms: Array
    log_det: Array

    @property
    def size(self) -> int:
        return len(self.terms)

    def take(self, chosen: Array | None) -> "Nodes":
        if chosen is None:
            return self
        return Nodes(*(array.compress(chosen, axis=-1) for array in self))


class Heaviest:
    """The packed sets with the largest log weights so far."""

    def __init__(self, count: int, n_terms: int) -> None:
        self._count, self._bar = count, -np.inf
        self._words = [pack_sets(np.zeros((0, n_terms), dtype=bool))]
        self._log_weights = [np.zeros(0)]
        self._held = 0

    def offer(self, words: Array, log_weights: Array) -> None:
        heavy = np.flatnonzero(log_weights > self._bar)
        if len(heavy):
            self._words.append(words[:, heavy])
            self._log_weights.append(log_weights[heavy])
            self._held += len(heavy)
        if self._held > 4 * self._count:
            words, log_weights = self.best()
            self._words, self._log_weights = [words], [log_weights]
            self._held, self._bar = self._count, log_weights[-1]

    def best(self) -> tuple[Array, Array]:
        log_weights = np.concatenate(self._log_weights)
        order = np.arange(len(log_weights))
        if len(order) > self._count:
            order = np.argpartition(-log_weights, self._count)[: self._count]
        order = order[np.argsort(-log_weights[order], kind="stable")]
        return np.hstack(self._words)[:, order], log_weights[order]


class Walk:
    """Decides one term at each level. `counts` holds the numbers of candidates, and of those
    that are dependent, saturated, exact, or without weight for any reason."""

    def __init__(
        self, evidence: Evidence, constraints: Constraints, prefix: Array, keep: int, factored: bool
    ) -> None:
        self._evidence, self._regression = evidence, evidence.regression
        self._constraints, self._prefix, self._factored = constraints, prefix, factored
        self._bits = pack_sets(np.eye(constraints.n_terms, dtype=bool))
        self._needs, self._rivals = pack_sets(constraints.requires), pack_sets(constraints.rivals)
        needed_groups = constraints.exclusive[constraints.one_required]
        self._groups = pack_sets(needed_groups)
        self._group_ends = np.array([np.flatnonzero(group)[-1] for group in needed_groups])
        self._log_importance = np.full(constraints.n_terms, -np.inf)
        self._log_dispersion, self._log_sizes = -np.inf, np.full(constraints.n_terms + 1, -np.inf)
        after_wide_terms = np.flatnonzero(self._regression.widths != 1).max(initial=-1) + 1
        self._one_step_from = np.inf if factored else max(after_wide_terms, len(prefix))
        self.counts = np.zeros(5, dtype=np.int64)
        self.heaviest = Heaviest(keep, constraints.n_terms)

    def run(self) -> tuple[Moments, float]:
        """The moments, and the factor by which cancellation may have magnified their rounding."""
        regression, none = self._regression, np.zeros(1, dtype=np.intp)
        empty_set = pack_sets(np.zeros((1, regression.n_terms), dtype=bool))
        top = self._below(
            0, Nodes(regression.triangle[:, :, None], empty_set, none, none, 0.0 * none)
        )
        log_weight, lift = top.shift + np.log(top.weight[0]), regression.lift
        dispersion = np.exp(self._log_dispersion - log_weight)
        spread, loss = top.spread[:-1, :, 0], 1.0
        if self._factored:
            factor = lift @ spread
            spread = factor @ factor.T
        else:
            variances = np.abs(np.diag(spread))
            spread = lift @ spread[:, :-1] @ lift.T
            reported = np.diag(spread) + regression.total * dispersion * np.diag(
                regression.required_inverse
            )
            lifted = (np.abs(lift) @ np.sqrt(variances)) ** 2 / np.abs(reported)
            loss = np.nanmax(np.r_[1.0, lifted, variances / dispersion])
        importance = np.exp(self._log_importance - log_weight)
        return Moments(
            log_weight,
            lift @ top.mean[:-1, 0],
            spread,
            dispersion,
            importance,
            np.exp(self._log_sizes - log_weight),
        ), loss

    def _below(self, term: int, nodes: Nodes) -> Summary:
        """The summary of all candidates below nodes that have yet to decide this term."""
        size, constraints = len(nodes.roots), self._constraints
        if not nodes.size:
            return empty_summary(size, 0)
        if term == constraints.n_terms:
            return self._leaves(nodes)
        near_limit = (
            constraints.max_terms < constraints.n_terms and term + 1 >= constraints.max_terms
        )
        if near_limit and (summary := self._cut_short(term, nodes)) is not None:
            return summary
        may_take, may_leave = self._choices(term, nodes)
        taken, pivots = self._take(term, nodes.take(may_take))
        left = nodes.take(may_leave)
        for _ in pivots:
            left = left._replace(roots=without_first(left.roots))
        wide, narrow = self._both(term + 1, taken, left)
        self._credit(term, wide.shift + np.log(wide.weight.sum()))
        for row, reciprocal in reversed(pivots):
            wide = with_slope(wide, row, reciprocal, self._factored)
        narrow = scattered(narrow, may_leave, len(narrow.mean))
        return merged(scattered(wide, may_take, size), narrow, self._factored)

    def _cut_short(self, term: int, nodes: Nodes) -> Summary | None:
        """Nodes at `max_terms` are leaves already, and those one term short of it
        reach their leaves in one step. None if there are no such nodes."""
        room = self._constraints.max_terms - nodes.terms
        if (chosen := room == 0).any():
            lengths = np.linalg.norm(nodes.roots[:, -1], axis=0)
            first = self._leaves(nodes._replace(roots=lengths[None, None]).take(chosen))
        elif term >= self._one_step_from and (chosen := room == 1).any():
            first = self._with_last_term(term, nodes.take(None if chosen.all() else chosen))
        else:
            return None
        return interleaved(chosen, first, self._below(term, nodes.take(~chosen)))

    def _with_last_term(self, term: int, nodes: Nodes) -> Summary:
        """Each remaining term, all of one column, as the last to enter; or none of them."""
        columns, response = nodes.roots[:, :-1], nodes.roots[:, -1]
        squares = np.einsum("rjn,rjn->jn", columns, columns)
        log_pivot = log_pivots(np.sqrt(squares), self._regression.least[-len(squares) :, None])
        inverses = 1 / np.where(log_pivot > -np.inf, squares, np.inf)
        slopes = np.einsum("rjn,rn->jn", columns, response) * inverses
        residuals = response[:, None] - columns * slopes
        rss = np.vstack([np.einsum("rjn,rjn->jn", residuals, residuals), (response**2).sum(axis=0)])
        enters = np.r_[np.ones(len(squares), dtype=int), 0][:, None]
        words = nodes.words[:, None, :] | np.pad(self._bits[:, term:], [(0, 0), (0, 1)])[:, :, None]
        leaves = Nodes(
            np.sqrt(rss).reshape(1, 1, -1),
            words.reshape(len(words), -1),
            (nodes.columns + enters).ravel(),
            (nodes.terms + enters).ravel(),
            np.vstack([nodes.log_det + log_pivot, nodes.log_det]).ravel(),
        )
        admitted = leaves.terms >= self._constraints.min_terms
        admitted[: squares.size] &= self._may_take(slice(term, None), nodes).ravel()
        summary = scattered(self._leaves(leaves.take(admitted)), admitted, 1)
        weights = summary.weight.reshape(rss.shape)[:-1].sum(axis=1)
        self._credit(slice(term, None), summary.shift + np.log(weights))
        return one_slope_at_most(summary, slopes, inverses)

    def _credit(self, terms: int | slice, log_weights: Array) -> None:
        self._log_importance[terms] = np.logaddexp(self._log_importance[terms], log_weights)

    def _may_take(self, terms: slice, nodes: Nodes) -> Array:
        """Whether each node has each term's prerequisites and no other term of its one_of()."""
        needs, rivals = self._needs[:, terms, None], self._rivals[:, terms, None]
        words = nodes.words[:, None]
        return (((words & needs) == needs) & ((words & rivals) == 0)).all(axis=0)

    def _both(self, term: int, taken: Nodes, left: Nodes) -> tuple[Summary, Summary]:
        size, count = len(taken.roots), taken.size + left.size
        is_small = count * size <= _BATCH_ROW and count * size**2 <= _BATCH
        if not (is_small and taken.size and left.size):
            return self._below(term, taken), self._below(term, left)
        both = self._below(term, Nodes(*(np.concatenate(pair, -1) for pair in zip(taken, left))))
        return both.part(slice(taken.size)), both.part(slice(taken.size, None))

    def _choices(self, term: int, nodes: Nodes) -> tuple[Array | None, Array | None]:
        """Which nodes may take the term, and which may leave it out. None stands for all."""
        constraints = self._constraints
        if constraints.is_free and term >= len(self._prefix):
            return None, None
        may_take = self._may_take(slice(term, term + 1), nodes)[0]
        may_leave = nodes.terms + (constraints.n_terms - term - 1) >= constraints.min_terms
        for group in self._groups.T[self._group_ends == term]:
            may_leave &= (nodes.words & group[:, None]).any(axis=0)
        if term < len(self._prefix):
            (may_leave if self._prefix[term] else may_take)[:] = False
        return None if may_take.all() else may_take, None if may_leave.all() else may_leave

    def _take(self, term: int, nodes: Nodes) -> tuple[Nodes, list[tuple[Array, Array]]]:
        """The nodes with the term, and for each of its columns the row and reciprocal pivot."""
        roots, log_det, pivots = nodes.roots, nodes.log_det, []
        for least in self._regression.least[slice(*self._regression.starts[term : term + 2])]:
            pivot = roots[0, 0]
            length = np.abs(pivot)
            if length.min(initial=np.inf) > least:
                log_det = log_det + 2 * np.log(length)
            else:
                log_det = log_det + log_pivots(length, least)
                pivot = np.where(length > least, pivot, np.inf)
            pivots.append((roots[0, 1:], 1 / pivot))
            roots = roots[1:, 1:]
        words = nodes.words | self._bits[:, term, None]
        return Nodes(roots, words, nodes.columns + len(pivots), nodes.terms + 1, log_det), pivots

    def _leaves(self, nodes: Nodes) -> Summary:
        admitted = self._admitted(nodes)
        nodes = nodes.take(admitted)
        sketch = FitStats(nodes.roots[0, 0] ** 2, nodes.columns, nodes.terms, nodes.log_det)
        posterior = self._evidence.posterior(sketch)
        self._count(sketch, posterior.log_weight)
        shift = posterior.log_weight.max(initial=-np.inf)
        if shift == -np.inf:
            return scattered(empty_summary(1, nodes.size), admitted, 1)
        self.heaviest.offer(nodes.words, posterior.log_weight)
        weight = np.exp(posterior.log_weight - shift)
        self._log_dispersion = np.logaddexp(
            self._log_dispersion, shift + np.log(weight @ posterior.dispersion)
        )
        by_size = np.bincount(nodes.terms, weight, len(self._log_sizes))
        self._log_sizes = np.logaddexp(self._log_sizes, shift + np.log(by_size))
        mean, spread = np.empty((1, nodes.size)), np.empty((1, 1, nodes.size))
        mean[:] = -posterior.shrinkage
        spread[:] = np.sqrt(posterior.outer) if self._factored else posterior.outer
        return scattered(Summary(shift, weight, posterior.inverse, mean, spread), admitted, 1)

    def _admitted(self, nodes: Nodes) -> Array | None:
        """The rules that pruning does not settle."""
        constraints = self._constraints
        if constraints.allow is None and not len(self._group_ends):
            return None
        admitted = np.ones(nodes.size, dtype=bool)
        for group in self._groups.T:
            admitted &= (nodes.words & group[:, None]).any(axis=0)
        if constraints.allow is not None and admitted.any():
            sets = unpack_sets(nodes.words[:, admitted], constraints.n_terms)
            admitted[admitted] = constraints.allow(sets)
        return None if admitted.all() else admitted

    def _count(self, sketch: FitStats, log_weight: Array) -> None:
        self.counts[0] += len(log_weight)
        if weightless := np.count_nonzero(log_weight == -np.inf):
            dependent, saturated, exact = self._evidence.faults(sketch)
            causes = dependent, saturated & ~dependent, exact & ~saturated & ~dependent
            self.counts[1:] += [*map(np.count_nonzero, causes), weightless]
