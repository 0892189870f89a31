"""Fixed effects: weighted least squares on the dummies of some factors, without building them.

The factor with the most levels is removed by its weighted means. What is left of the others'
normal equations, the Schur complement, is solved by a pivoted Cholesky factor, which also gives the
dummies' exact rank; or, if it is very large, by conjugate gradients.
"""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from .._core.caching import cached_property
from .._core.errors import EstimationError, ModelAveragingError
from .._core.linalg import WORKSPACE, chunks, unit_columns
from .._core.typing import Array
from .levels import Levels

#: The most levels, beside those of the largest factor, for which the equations are held densely.
MOST_DENSE = 4_000
#: A pivot below this share of a level's own weight belongs to a redundant dummy.
_REDUNDANT = 1e-9
#: A sum of effects is estimable if random test effects are recovered within this tolerance.
_RECOVERED = 1e-5

#: The most effects that reach across groups for which leaving a group out has a closed form.
_MOST_SHARED = 300

#: A singular value below this share of the largest belongs to a redundant dummy.
_SPANNED = 1e-9
#: A trend that varies within a level by less than this share of its size has no slope there.
_NO_TREND = 1e-9
#: Conjugate gradients stop at this relative residual, or in a direction of so little curvature.
_CONVERGED, _FLAT = 1e-12, 1e-14


def _indicators(codes: Array, values: Array, size: int) -> Any:
    """For each column of `values`, one column for each level, which holds the values of its
    rows."""
    columns = (codes[:, None] + size * np.arange(values.shape[1])).ravel()
    starts = np.arange(len(codes) + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), columns, starts), (len(codes), size * values.shape[1]))


def _products(left: Any, right: Any) -> Any:
    """left' right, for matrices with as many entries in each row. A small result is dense."""
    rows, (height, width) = left.shape[0], (left.shape[1], right.shape[1])
    if not 0 < height * width <= 2 * rows:
        return left.T @ right
    places = left.indices.reshape(rows, -1, 1).astype(int) * width + right.indices.reshape(
        rows, 1, -1
    )
    values = left.data.reshape(rows, -1, 1) * right.data.reshape(rows, 1, -1)
    return np.bincount(places.ravel(), values.ravel(), height * width).reshape(height, width)


class FixedEffects(Levels):
    """`codes` (rows × factors) number the levels from 0; a level may be absent or weightless.

    `trends` holds, for each factor, the columns (rows × any) on which each level has a slope. Other
    rows with the same factors are given as another of these, whose weights do not matter.
    """

    def __init__(
        self,
        codes: Array,
        weights: Array,
        sizes: Array | None = None,
        trends: Sequence[Array] | None = None,
    ) -> None:
        super().__init__(codes)
        self.weights = weights
        self.sizes = codes.max(axis=0) + 1 if sizes is None else sizes
        self.trends = list(trends or [np.empty((len(codes), 0))] * codes.shape[1])
        self._widths = np.array([1 + trend.shape[1] for trend in self.trends])
        self._main = int((self.sizes * self._widths).argmax())
        self._others = np.delete(np.arange(len(self.sizes)), self._main)

    @property
    def has_trends(self) -> bool:
        return bool(self._widths.max() > 1)

    def with_weights(self, weights: Array) -> "FixedEffects":
        other = FixedEffects(self.codes, weights, self.sizes, self.trends)
        if not self.has_trends:  # the columns do not depend on the weights
            other._own = self._own
        return other

    def with_codes(self, codes: Array) -> "FixedEffects":
        return FixedEffects(codes, self.weights, None, self.trends)

    @cached_property
    def level_weights(self) -> list[Array]:
        return [np.bincount(c, self.weights, size) for c, size in zip(self.codes.T, self.sizes)]

    def _values(self, factor: int, rows: "FixedEffects") -> Array:
        """Ones and the trends on some rows, made orthogonal within each level of these."""
        codes, theirs, size = self.codes[:, factor], rows.codes[:, factor], self.sizes[factor]
        own, values = (
            np.column_stack([np.ones(len(one.codes)), one.trends[factor]]) for one in (self, rows)
        )
        for j in range(1, own.shape[1]):
            before = np.bincount(codes, self.weights * own[:, j] ** 2, size)
            for i in range(j):
                total = np.bincount(codes, self.weights * own[:, i] ** 2, size)
                slope = np.bincount(codes, self.weights * own[:, i] * own[:, j], size) / np.where(
                    total > 0, total, np.inf
                )
                own[:, j] -= slope[codes] * own[:, i]
                values[:, j] -= slope[theirs] * values[:, i]
            flat = np.bincount(codes, self.weights * own[:, j] ** 2, size) <= _NO_TREND**2 * before
            own[flat[codes], j] = 0.0
            size_of_trend = np.abs(rows.trends[factor][:, j - 1])
            values[flat[theirs] & (np.abs(values[:, j]) <= _NO_TREND * size_of_trend), j] = 0.0
        return values

    def _columns(self, rows: "FixedEffects") -> tuple[Any, Any]:
        """The dummies of the largest factor on some rows, and those of the others."""
        first, *rest = (
            _indicators(rows.codes[:, f], self._values(f, rows), self.sizes[f])
            for f in (self._main, *self._others)
        )
        empty = sparse.csr_array((len(rows.codes), 0))
        return first, sparse.csr_array(sparse.hstack(rest, format="csr")) if rest else empty

    @cached_property
    def _own(self) -> tuple[Any, Any]:
        return self._columns(self)

    def _on(self, rows: "FixedEffects | None") -> tuple[Any, Any]:
        return self._own if rows is None else self._columns(rows)

    @cached_property
    def _weighted(self) -> list[Any]:
        """`_own` times the weights."""

        def times(part: Any) -> Any:
            data = part.data.reshape(len(self.weights), -1) * self.weights[:, None]
            return sparse.csr_array((data.ravel(), part.indices, part.indptr), part.shape)

        return [times(part) if part.nnz else part for part in self._own]

    @cached_property
    def _totals(self) -> list[Array]:
        """Each column's weighted sum of squares."""
        return [
            np.bincount(a.indices, a.data * b.data, a.shape[1])
            for a, b in zip(self._own, self._weighted)
        ]

    @cached_property
    def _inverse_totals(self) -> Array:
        return 1 / np.where(self._totals[0] > 0, self._totals[0], np.inf)

    @cached_property
    def _means(self) -> Any:
        """The other factors' dummies, regressed on those of the largest."""
        return sparse.diags(self._inverse_totals) @ _products(self._own[0], self._weighted[1])

    @cached_property
    def _schur(self) -> tuple[Any, Array]:
        """The complement scaled by each level's own weight, and the factors that did it."""
        factor = 1 / np.sqrt(np.where(self._totals[1] > 0, self._totals[1], np.inf))
        explained = self._means.T @ (sparse.diags(self._totals[0]) @ self._means)
        scale = sparse.diags(factor)
        complement = sparse.csr_array(_products(self._own[1], self._weighted[1]) - explained)
        return sparse.csr_array(scale @ complement @ scale), factor

    @property
    def is_dense(self) -> bool:
        return bool((self.sizes * self._widths)[self._others].sum() <= MOST_DENSE)

    @cached_property
    def _cholesky(self) -> tuple[Array, Array]:
        """The upper factor of the independent levels, and which those are."""
        matrix = self._schur[0].toarray()
        if matrix.diagonal().max() <= _REDUNDANT:
            return np.empty((0, 0)), np.empty(0, dtype=int)
        upper, pivots, rank, _ = linalg.lapack.dpstrf(matrix, _REDUNDANT)
        return np.triu(upper[:rank, :rank]), pivots[:rank] - 1

    def _solve_rest(self, right: Array) -> Array:
        matrix, factor = self._schur
        right, solution = right * factor[:, None], np.zeros(right.shape)
        if not self.is_dense:
            for j, column in enumerate(right.T):
                solution[:, j] = _conjugate_gradients(matrix, column)
        elif len(kept := self._cholesky[1]):
            solution[kept] = linalg.cho_solve((self._cholesky[0], False), right[kept])
        return solution * factor[:, None]

    def solve(self, columns: Array) -> tuple[Array, Array]:
        """One solution for the effects of the largest factor and of the others, on each column."""
        main = self._weighted[0].T @ columns * self._inverse_totals[:, None]
        if not len(self._others):
            return main, np.empty((0, columns.shape[1]))
        within = self._own[0] @ main
        rest = self._solve_rest(self._weighted[1].T @ np.subtract(columns, within, out=within))
        return main - self._means @ rest, rest

    def influence(self, rows: "FixedEffects | None", loads: Array) -> Array:
        """D(D'WD)⁻d on these rows, for each column d of `loads` times the dummies of some
        `rows`."""
        first, others = (part.T @ loads for part in self._on(rows))
        rest = self._solve_rest(others - self._means.T @ first) if len(self._others) else others
        main = first * self._inverse_totals[:, None]
        return self.fitted((main - self._means @ rest if len(rest) else main, rest))

    def fitted(self, effects: tuple[Array, Array], rows: "FixedEffects | None" = None) -> Array:
        """The summed effects, on these rows or on others."""
        first, rest = self._on(rows)
        total = first @ effects[0]
        if rest.nnz:
            total += rest @ effects[1]
        return total

    def residuals(self, columns: Array) -> Array:
        fitted = self.fitted(self.solve(columns))
        return np.subtract(columns, fitted, out=fitted)

    def estimable(self, rows: "FixedEffects") -> Array:
        """Whether each row's sum of effects is the same in every solution.

        It is if the fit to some arbitrary effects gives their sum back.
        """
        rng = np.random.default_rng(0)
        first, rest = (
            rng.normal(size=(part.shape[1], 1)) / np.abs(part.data).max(initial=1)
            for part in self._own
        )
        again = self.solve(self.fitted((first, rest)))
        gaps = self.fitted((again[0] - first, again[1] - rest), rows)[:, 0]
        return (
            np.abs(gaps)
            < _RECOVERED / max(np.abs(part.data).max(initial=1) for part in self._own) ** 0.5
        )

    @property
    def rank_is_exact(self) -> bool:
        return self.is_dense or (len(self.sizes) == 2 and not self.has_trends)

    @cached_property
    def rank(self) -> int:
        """Of the dummies. For three or more very large factors it is an upper bound, which counts
        only the redundancies between two at a time (as reghdfe does)."""
        present = [int(np.count_nonzero(totals)) for totals in self._totals]
        if not len(self._others):
            return present[0]
        if self.is_dense:
            return present[0] + len(self._cholesky[1])
        order, rank = [self._main, *self._others], sum(present)
        for place, factor in enumerate(order[1:], start=1):
            rank -= max(self._components(earlier, factor) for earlier in order[:place])
        return rank

    def _components(self, first: int, second: int) -> int:
        """The connected sets of two factors' levels, each of which has one dummy too many."""
        codes, count = self.codes[self.weights > 0], self.sizes[first] + self.sizes[second]
        links = (np.ones(len(codes)), (codes[:, first], codes[:, second] + self.sizes[first]))
        labels = csgraph.connected_components(
            sparse.csr_matrix(links, (count, count)), directed=False
        )[1]
        return len(np.unique(labels[codes[:, first]]))

    def variances(self, rows: "FixedEffects | None" = None) -> Array:
        """d'(D'WD)⁻d for the dummies d of some rows: their summed effects' variance over σ²."""
        if not self.is_dense:
            raise ModelAveragingError(
                "This needs the effects' leverages, which are not computed when the smaller "
                f'factors have over {MOST_DENSE:,} levels. Use cov_type="HC1" or "cluster", folds= '
                'for "jma", and predict() for predictions.'
            )
        first, rest = self._on(rows)
        variances = first.power(2) @ self._inverse_totals
        if len(self._others) and len(self._cholesky[1]):
            (upper, kept), factor = self._cholesky, self._schur[1]
            whiten = np.zeros((len(factor), len(kept)))
            whiten[kept] = linalg.solve_triangular(upper, np.eye(len(kept))) * factor[kept, None]
            centred = sparse.csr_array(rest - first @ sparse.csr_array(self._means))
            for part in chunks(len(variances), WORKSPACE / len(kept)):
                variances[part] += np.sum((centred[part] @ whiten) ** 2, axis=1)
        return variances

    def of_factors(self, factors: Array) -> "FixedEffects":
        return FixedEffects(
            self.codes[:, factors],
            self.weights,
            self.sizes[factors],
            list(compress(self.trends, factors)),
        )

    def of_units(self, units: Array | slice) -> "FixedEffects":
        return FixedEffects(
            self.codes[units], self.weights[units], self.sizes, [t[units] for t in self.trends]
        )

    def rank_within(self, ways: list[Array]) -> int:
        """As in fixest and reghdfe, the constant still counts."""
        if not (nested := self.nested(ways)).any():
            return 0
        return self.rank - (1 if nested.all() else self.of_factors(~nested).rank)

    def singletons(self, counts: Array) -> Array | None:
        alone = np.zeros(len(counts), dtype=bool)
        while True:  # taking one out can leave another alone in its level
            sizes = [np.bincount(codes, counts * ~alone)[codes] for codes in self.codes.T]
            if not (new := ~alone & (np.transpose(sizes) <= self._widths).any(axis=1)).any():
                return alone if alone.any() else None
            alone |= new

    def predictable_from(self, train: Array) -> Array:
        return self.of_units(train).estimable(self)

    def unknown_on(self, rows: "FixedEffects") -> "FixedEffects | None":
        """The effects that other rows need and these do not determine, with no weight elsewhere."""
        unknown = ~self.estimable(rows)
        if not unknown.any():
            return None
        new = np.column_stack([total[c] == 0 for total, c in zip(self.level_weights, rows.codes.T)])
        # Old levels that these rows never link leave every factor in doubt.
        factors: Any = new.any(axis=0) | (unknown & ~new.any(axis=1)).any()
        return rows.of_factors(factors).with_weights(rows.weights * unknown)

    def with_every_level(self, train: Array) -> Array:
        train = train.copy()
        for codes, width in zip(self.codes.T, self._widths):
            for _ in range(width):
                lacking = np.flatnonzero(~train & (np.bincount(codes, train)[codes] < width))
                train[lacking[np.unique(codes[lacking], return_index=True)[1]]] = True
        return train

    def partial_out(self, columns: Array, weights: Array) -> Array:
        left = self.with_weights(weights).residuals(columns)
        return left * (np.ptp(columns, axis=0) > 0)  # a constant leaves only rounding

    def shared_between(self, groups: Array) -> Array | None:
        """Orthonormal weighted columns of the effects that reach across groups, after those nested
        in the groups are removed. None if there are too many to hold."""
        if (nested := self.nested([groups])).all():
            return np.empty((len(groups), 0))
        across = self.of_factors(~nested)
        if across.sizes @ across._widths > min(_MOST_SHARED, 32 * WORKSPACE / len(groups)):
            return None
        dummies = unit_columns(sparse.hstack(across._own).toarray())[0]
        if nested.any():
            dummies = self.of_factors(nested).residuals(dummies)
        return linalg.orth(dummies * np.sqrt(across.weights[:, None]), _SPANNED)


def _conjugate_gradients(matrix: Any, right: Array) -> Array:
    """A solution of a consistent system that may be singular (Hestenes and Stiefel 1952)."""
    solution, residual, direction = np.zeros(len(right)), right.copy(), right.copy()
    size = start = residual @ residual
    for _ in range(20 * len(right)):
        pushed = matrix @ direction
        curvature = direction @ pushed
        if size <= _CONVERGED**2 * start or curvature <= _FLAT * (direction @ direction):
            return solution
        solution += size / curvature * direction
        residual -= size / curvature * pushed
        size, before = residual @ residual, size
        direction = residual + size / before * direction
    raise EstimationError(
        "The absorbed effects were not found: their factors are too loosely connected. Absorb "
        "fewer, or keep only the largest connected set of rows."
    )
