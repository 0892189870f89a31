"""The one way to split a sample: for jackknife folds, ARM, `compare` and `instability`."""

import numpy as np

from .._core.caching import cached_property
from .._core.errors import Alert, ModelAveragingError
from .._core.linalg import FULL_LEVERAGE, null_space, root_of_rows, unit_columns
from .._core.typing import Array
from .kernel import Kernel, Need


class Splitter:
    """Marks training units. Each of `groups` stays on one side; without them each unit is its own.

    Groups are drawn within their `strata` (one for each unit), and a replicated factorial within
    its cells. `ordered` groups are in time, and what is held out is contiguous. Whatever is asked,
    the training side keeps the units without which a category or a column would vanish.
    """

    def __init__(
        self,
        kernel: Kernel,
        groups: Array | None = None,
        strata: Array | None = None,
        ordered: bool = False,
    ) -> None:
        kernel.require(Need.INDEPENDENT_UNITS, "Holding data out")
        self.kernel, self.grouped, self.ordered = kernel, groups is not None, ordered
        self.groups = np.arange(kernel.n_units) if groups is None else _renumbered(groups)
        self.n_groups, self._unit_strata = int(self.groups.max()) + 1, strata
        self.alerts: tuple[Alert, ...] = ()

    @property
    def over(self) -> str:
        """A suffix such as " over clusters" for the description of a splitting scheme."""
        if self.ordered:
            return " over contiguous blocks"
        if self.n_groups < self.kernel.n_units:
            return " over clusters"
        return f" over {self.kernel.group_name}" if self.kernel.units_are_groups else ""

    @cached_property
    def replaceable(self) -> Array:
        """The groups that can be left out without losing a category or identification."""
        return ~_irreplaceable(self.kernel, self.groups, self.left_out)

    @property
    def left_out(self) -> Array:
        """The fraction of each unit's weight that is left out with its group: if ungrouped, one
        copy."""
        return np.ones(self.kernel.n_units) if self.grouped else 1 / self.kernel.counts

    @cached_property
    def cells(self) -> Array | None:
        """Each unit's cell, if every distinct design row is replicated."""
        cells = None if self.grouped else self.kernel.cells()
        return cells if cells is not None and np.bincount(cells).min() >= 2 else None

    @cached_property
    def _strata(self) -> Array:
        strata = np.zeros(self.n_groups, dtype=int)
        if self._unit_strata is not None:
            strata[self.groups] = _renumbered(self._unit_strata)
        return strata if self.cells is None else self.cells

    def fold_numbers(self, count: int, seed: int) -> Array:
        """Each group's fold."""
        if count > self.n_groups:
            raise ModelAveragingError(
                f"folds is {count}, but there are only {self.n_groups:,} units."
            )
        if self.ordered:
            return np.arange(self.n_groups) * count // self.n_groups
        return np.random.default_rng(seed).permutation(self.n_groups) % count

    def training_sets(self, count: int, seed: int) -> list[Array]:
        """The units that train for each of `count` folds, but for folds that can spare none."""
        fold_of = self.fold_numbers(count, seed)
        trains = (self.keeping(fold_of != fold) for fold in range(count))
        return [train for train in trains if not train.all()]

    def half(self, rng: np.random.Generator) -> Array:
        """A random half, rounded up."""
        halves = (np.bincount(self._strata) + 1) // 2
        return self.keeping(self._draw(halves, rng))

    def holding_out(self, share: float, rng: np.random.Generator) -> Array:
        """All but a random share. Cells round at random, so that the share holds on average."""
        sizes = np.bincount(self._strata)
        single = len(sizes) == 1
        counts = np.floor(sizes * share + (0.5 if single else rng.random(len(sizes))))
        return self.keeping(~self._draw(np.clip(counts, single, sizes - 1), rng))

    def thinned(self, cells: Array, kept: Array, rng: np.random.Generator) -> Array:
        """`kept[c]` random groups of each cell c."""
        return self.keeping(_draw_within(cells, kept, rng))

    def _draw(self, counts: Array, rng: np.random.Generator) -> Array:
        if not self.ordered:
            return _draw_within(self._strata, counts, rng)
        # A stretch of time, which may run over the end so that every period has the same chance.
        return (np.arange(self.n_groups) - rng.integers(self.n_groups)) % self.n_groups < counts[0]

    def keeping(self, marked_groups: Array) -> Array:
        """The units of the marked groups, and of those that a fit cannot do without."""
        train = marked_groups[self.groups]
        if self.n_groups == self.kernel.n_units:
            train = self.kernel.effects.with_every_level(train)
        return _completed(self.kernel, train, self.groups)


def _renumbered(labels: Array) -> Array:
    return np.unique(labels, return_inverse=True)[1]


def _draw_within(cells: Array, counts: Array, rng: np.random.Generator) -> Array:
    """Mark `counts[c]` random units of each cell c."""
    order = np.lexsort((rng.random(len(cells)), cells))
    sizes = np.bincount(cells)
    rank = np.empty(len(cells), dtype=int)
    rank[order] = np.arange(len(cells)) - np.repeat(sizes.cumsum() - sizes, sizes)
    return rank < counts[cells]


def _completed(kernel: Kernel, train: Array, groups: Array) -> Array:
    """The training units, plus the few groups without which a category or a column would vanish."""
    train = train.copy()
    if (outcome := kernel.outcome) is not None:
        for category in np.setdiff1d(outcome, outcome[train]):
            train |= groups == groups[np.argmax(outcome == category)]
    rows, unit = kernel.identifying_rows()
    rows = unit_columns(rows)[0]
    for _ in range(rows.shape[1] if np.count_nonzero(train[unit]) > rows.shape[1] else 0):
        _, values, right = np.linalg.svd(root_of_rows(rows[train[unit]]))
        reach = np.abs(rows @ right[np.count_nonzero(values > 1e-10) :].T).sum(axis=1)
        if not (reach > 1e-8).any():
            break
        train |= groups == groups[unit[np.argmax(reach > 1e-8)]]
    return train


def _irreplaceable(kernel: Kernel, groups: Array, left_out: Array) -> Array:
    """Groups that cannot be left out: they hold a whole category, or have a leverage of 1."""
    (rows, unit), count = kernel.identifying_rows(), groups.max() + 1
    removed = kernel.counts * left_out
    alone = np.zeros(count, dtype=bool)
    if (outcome := kernel.outcome) is not None:
        for category in np.unique(outcome):
            members = outcome == category
            alone |= (
                np.bincount(groups[members], removed[members], count)
                > kernel.counts[members].sum() - 0.5
            )
    root, lengths = unit_columns(root_of_rows(rows * np.sqrt(kernel.counts[unit, None])))
    if len(rows) > rows.shape[1] > 0 and not null_space(root).size:
        whitened = rows @ (np.linalg.inv(root) / lengths[:, None]) * np.sqrt(removed[unit, None])
        leverage = np.bincount(groups[unit], np.sum(whitened**2, axis=1), count)
        for suspect in np.flatnonzero(leverage > FULL_LEVERAGE):
            alone[suspect] |= np.linalg.norm(whitened[groups[unit] == suspect], 2) > FULL_LEVERAGE
    return alone
