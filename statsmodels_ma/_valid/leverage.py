"""How far each group's removal moves a regression, and the degrees of freedom that this leaves.

Source: Hansen (2025). Q has orthonormal columns. Group g has S_g = Q_g'Q_g, and
A_g = (I − S_g)⁻¹ − I. Leaving it out moves the coefficients of Q by (I + A_g) s_g, with s_g its
score. For a combination w of them, let u_g = A_g w. Under errors of one variance, the sum of
squared moves is a quadratic form whose matrix L has the diagonal w'u_g and otherwise −u_g'u_h.
Its mean is tr L, and Satterthwaite's degrees of freedom are (tr L)² / tr L².
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core.linalg import WORKSPACE, chunks, unit_columns
from .._core.typing import Array

#: Below this leverage of a group, a geometric series replaces the inverse.
_SMALL_LEVERAGE = 0.01
#: An eigenvalue of S_g this close to one belongs to a direction that the group alone identifies.
_ALONE = 1e-8
#: A combination with less than this share of its length in such a direction does not need it.
_UNAFFECTED = 1e-6
#: With more groups than this, L's off-diagonal part is only estimated wherever its upper bound
#: leaves so many degrees of freedom.
_MANY_GROUPS, _MANY_DEGREES = 5_000, 1_000


class _Block(NamedTuple):
    """Groups of one size, with A_g = left' right. Without `right`, `left` is A_g itself."""

    groups: Array
    left: Array
    right: Array | None

    def times_each(self, vectors: Array) -> Array:
        """A_g v_g, (groups, P)."""
        if self.right is not None:
            vectors = np.einsum("gsp,gp->gs", self.right, vectors)
        return np.einsum("gsp,gs->gp", self.left, vectors)

    def times(self, w: Array) -> Array:
        """A_g w, (groups, P, combinations)."""
        if self.right is None:
            return _product(self.left, w)
        return self.left.transpose(0, 2, 1) @ _product(self.right, w)

    def forms(self, w: Array) -> Array:
        """w'A_g w, (groups, combinations)."""
        if self.right is None:
            return np.einsum("gpr,pr->gr", _product(self.left, w), w)
        return np.einsum("gsr,gsr->gr", _product(self.left, w), _product(self.right, w))

    def traces(self) -> Array:
        if self.right is None:
            return np.einsum("gpp->g", self.left)
        return np.einsum("gsp,gsp->g", self.left, self.right)


def _product(stack: Array, w: Array) -> Array:
    return (stack.reshape(-1, stack.shape[2]) @ w).reshape(*stack.shape[:2], -1)


def _undo_leverage(hat: Array, right: Array) -> tuple[Array, Array, Array]:
    """(I − H)⁺ times `right` for each symmetric H; and the matrix and eigenvector of each
    eigenvalue of one."""
    leverage = np.einsum("gss->g", hat)
    large = np.flatnonzero(leverage > _SMALL_LEVERAGE)
    largest = np.max(leverage, where=leverage <= _SMALL_LEVERAGE, initial=1e-12)
    solved = right
    for _ in range(int(np.log(1e-9) / np.log(largest))):
        solved = hat @ solved
        solved += right
    values, vectors = np.linalg.eigh(hat[large])
    alone = values > 1 - _ALONE
    inverse = (vectors / np.where(alone, np.inf, 1 - values)[:, None]) @ vectors.transpose(0, 2, 1)
    solved = solved.copy() if solved is right else solved
    solved[large] = inverse @ right[large]
    which, column = np.nonzero(alone)
    return solved, large[which], vectors[which, :, column]


def _block(groups: Array, q: Array) -> tuple[_Block, Array]:
    """From the rows (groups, size, P). Also gives the directions that one group identifies."""
    size, width = q.shape[1:]
    if size == 1:
        spare = 1 - np.einsum("gsp,gsp->g", q, q)
        alone = spare < _ALONE
        return _Block(groups, q / np.where(alone, np.inf, spare)[:, None, None], q), q[alone, 0]
    across = np.ascontiguousarray(q.transpose(0, 2, 1))
    if size < width:
        left, which, vectors = _undo_leverage(q @ across, q)
        return _Block(groups, left, q), np.einsum("gsp,gs->gp", q[which], vectors)
    products = across @ q
    matrices, _, vectors = _undo_leverage(products, products)
    return _Block(groups, matrices, None), vectors


def _by_size(q: Array, groups: Array | None) -> Iterator[tuple[Any, Array]]:
    """Runs of groups of one size, each with their rows."""
    width = q.shape[1]
    if groups is None:
        yield from ((rows, q[rows, None]) for rows in chunks(len(q), 2**16 / width))
        return
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    starts = sizes.cumsum() - sizes
    for size in np.unique(sizes[sizes > 0]):
        alike = np.flatnonzero(sizes == size)
        for part in chunks(len(alike), 2**16 / (size * width)):
            yield alike[part], q[order[starts[alike[part], None] + np.arange(size)]]


class GroupLeverages:
    """`groups` numbers each row's group, or is None for single rows. Group g occurs `counts[g]`
    times. Combinations w are columns, with an entry for each column of Q."""

    def __init__(self, q: Array, groups: Array | None, counts: Array) -> None:
        self._counts, self._width = counts, q.shape[1]
        self._blocks, alone = zip(*(_block(*part) for part in _by_size(q, groups)))
        self._alone = np.concatenate(alone)

    def moves(self, scores: Array) -> Array:
        """(I + A_g) s_g, in place of the scores (groups, P)."""
        for block in self._blocks:
            scores[block.groups] += block.times_each(scores[block.groups])
        return scores

    def rest_on_one_group(self, w: Array) -> Array:
        along = np.abs(self._alone @ w).max(axis=0, initial=0)
        return along > _UNAFFECTED * np.linalg.norm(w, axis=0)

    def bias_and_degrees(self, w: Array) -> tuple[Array, Array]:
        """a² = tr L / w'w, by which the squared moves overstate a variance, and (tr L)² / tr L²."""
        w = unit_columns(w)[0]
        trace, squares, reach = self._diagonal_sums(w)
        # Σ|u_g|² is at most `reach`, so its square bounds the sum of squares off the diagonal.
        exact = (len(self._counts) <= _MANY_GROUPS) | (
            trace**2 < _MANY_DEGREES * (squares + reach**2)
        )
        squares[~exact] += reach[~exact] ** 2 / self._width
        columns = np.flatnonzero(exact)
        for part in chunks(len(columns), min(64, WORKSPACE / self._width**2)):
            squares[columns[part]] += self._off_diagonal(w[:, columns[part]])
        moving = squares > 0
        df = np.where(moving, trace**2 / np.where(moving, squares, 1), np.inf)
        return np.where(moving, trace, 1.0), df

    def _diagonal_sums(self, w: Array) -> Array:
        """Σ w'A_g w, the sum of its squares, and Σ tr(A_g) w'A_g w."""
        used = np.flatnonzero(w.any(axis=1))
        if w.shape[1] > 4 * len(used) ** 2 > 0:
            return self._diagonal_sums_by_moments(w[used], np.eye(self._width)[:, used])
        sums = np.zeros((3, w.shape[1]))
        for block in self._blocks:
            counts = self._counts[block.groups]
            loads = np.array([counts, counts * block.traces()])
            for part in chunks(w.shape[1], self._width):
                forms = block.forms(w[:, part])
                sums[::2, part] += loads @ forms
                sums[1, part] += counts @ np.square(forms, out=forms)
        return sums

    def _diagonal_sums_by_moments(self, w: Array, basis: Array) -> Array:
        """For many combinations of few columns: the sums are polynomials in w."""
        size = len(w) ** 2
        linear, quadratic = np.zeros((2, size)), np.zeros((size, size))
        for block in self._blocks:
            counts = self._counts[block.groups]
            flat = (basis.T @ block.times(basis)).reshape(-1, size)
            linear += np.array([counts, counts * block.traces()]) @ flat
            quadratic += (flat.T * counts) @ flat
        sums = np.empty((3, w.shape[1]))
        for part in chunks(w.shape[1], WORKSPACE / size):
            pairs = (w[:, None, part] * w[:, part]).reshape(size, -1)
            sums[::2, part] = linear @ pairs
            sums[1, part] = np.sum(quadratic @ pairs * pairs, axis=0)
        return sums

    def _off_diagonal(self, w: Array) -> Array:
        """Σ_(g≠h) (u_g'u_h)² = ‖U'U‖² − Σ|u_g|⁴."""
        products, own = np.zeros((w.shape[1], self._width, self._width)), np.zeros(w.shape[1])
        for block in self._blocks:
            counts = self._counts[block.groups]
            u = np.ascontiguousarray(block.times(w).transpose(2, 0, 1))
            products += (u.transpose(0, 2, 1) * counts) @ u
            own += np.einsum("rgp,rgp->rg", u, u) ** 2 @ counts
        return np.maximum(np.sum(products**2, axis=(1, 2)) - own, 0)
