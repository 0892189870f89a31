"""The equations of several groupings' random intercepts: H = I + A'WA, with A = ZΣ.

The largest grouping's block of H is diagonal, so it is eliminated first, and what is left is dense.
"""

import numpy as np
from scipy import linalg, sparse

from ..._core.typing import Array


class Layout:
    """`codes` (rows × groupings) number each grouping's levels. `places` number all of them in one
    sequence, the largest grouping's first."""

    def __init__(self, codes: Array) -> None:
        self.sizes = codes.max(axis=0) + 1
        self.order = np.argsort(-self.sizes, kind="stable")
        starts = np.empty(len(self.sizes), dtype=int)
        starts[self.order] = self.sizes[self.order].cumsum() - self.sizes[self.order]
        self.starts, self.places = starts, np.ascontiguousarray((codes + starts).T)
        self.n_levels, self.n_first = int(self.sizes.sum()), int(self.sizes.max())
        self.n_rest = self.n_levels - self.n_first
        self.grouping = np.repeat(self.order, self.sizes[self.order])
        self.first = self.places[self.order[0]]
        self.rest = self.places[self.order[1:]] - self.n_first
        self.crossings = self.first * self.n_rest + self.rest
        self.pairs = self.rest[:, None] * self.n_rest + self.rest
        count = len(codes)
        self.dummies = sparse.csr_array(
            (
                np.ones(self.places.size),
                self.places.T.ravel(),
                np.arange(count + 1) * len(self.sizes),
            ),
            (count, self.n_levels),
        )


class Equations:
    """H, factored, for the deviations `sds` and the rows' `weights`."""

    def __init__(self, layout: Layout, sds: Array, weights: Array) -> None:
        self._layout, self.weights, self.scales = layout, weights, sds[layout.grouping]
        first, rest, count = layout.n_first, layout.n_rest, len(layout.rest)
        sd, others = self.scales[0], self.scales[first:]
        self._diagonal = 1 + sd**2 * np.bincount(layout.first, weights, first)
        across = np.bincount(
            layout.crossings.ravel(), np.tile(weights, count), first * rest
        ).reshape(first, rest) * (sd * others)
        self._slopes = across / self._diagonal[:, None]
        block = np.bincount(layout.pairs.ravel(), np.tile(weights, count**2), rest**2).reshape(
            rest, rest
        )
        self._root = np.linalg.cholesky(
            np.eye(rest) + block * np.outer(others, others) - across.T @ self._slopes
        )

    def summed(self, values: Array) -> Array:
        """A' times one or more columns."""
        return ((self._layout.dummies.T @ values).T * self.scales).T

    def spread(self, effects: Array) -> Array:
        """A times them."""
        return self._layout.dummies @ (effects.T * self.scales).T

    def solve(self, right: Array) -> Array:
        first, rest = np.split(right, [self._layout.n_first])
        rest = linalg.cho_solve(
            (self._root, True), rest - self._slopes.T @ first, check_finite=False
        )
        return np.concatenate([(first.T / self._diagonal).T - self._slopes @ rest, rest])

    @property
    def log_pivots(self) -> Array:
        """Each level's term in log|H|."""
        return np.r_[np.log(self._diagonal), 2 * np.log(np.diag(self._root))]

    def reaches(self) -> Array:
        """H⁻¹a for each row's a, at the row's own levels: (groupings, rows)."""
        layout = self._layout
        inverse = linalg.cho_solve((self._root, True), np.eye(layout.n_rest), check_finite=False)
        across = self._slopes @ inverse
        own = 1 / self._diagonal + np.sum(across * self._slopes, axis=1)
        sd = self.scales[0]
        others = self.scales[layout.starts[layout.order[1:]]]
        crossed = -across.ravel()[layout.crossings]
        reaches = np.empty(layout.places.shape)
        reaches[layout.order[0]] = sd * own[layout.first] + others @ crossed
        reaches[layout.order[1:]] = sd * crossed + others @ inverse.ravel()[layout.pairs]
        return reaches
