"""Exact minima of the check loss for many candidates at once.

An interior-point method on the dual (Portnoy and Koenker 1997) comes close, and the rows that are
then nearest to the fit give the vertex.
"""

import numpy as np

from ..._core.linalg import WeightedGram, unit_columns
from ..._core.typing import Array
from ..._fitting.subsets import Subsets

#: The duality gap, relative to the loss, at which the search ends.
_GAP = 1e-11
_MOST_STEPS = 100
#: The share of the way to the boundary that a step may go.
_NEARLY = 0.99995


def check_loss(errors: Array, q: float) -> Array:
    return errors * (q - (errors < 0))


def _room(values: Array, steps: Array) -> Array:
    """The multiple of each row's steps that keeps all its values positive, at most one."""
    return _NEARLY / np.maximum(-np.min(steps / values, axis=1, keepdims=True), _NEARLY)


def _interior(basis: Array, y: Array, q: float, projections: Array) -> Array:
    """The coefficients of the orthonormal `basis`, each within the range of its projection.

    The dual has a in [0, 1] with basis'a fixed, and s = 1 − a. The residuals are w − z.
    """
    gram, outside = WeightedGram(basis), np.eye(basis.shape[1]) - projections
    found = (y @ basis) @ projections
    errors, rows = y - found @ basis.T, np.arange(len(found))
    margin, floor = np.abs(errors).mean(axis=1, keepdims=True) + 1e-300, 1e-15 * np.abs(y).sum()
    w, z = np.maximum(errors, 0) + margin, np.maximum(-errors, 0) + margin
    a, s = np.full(errors.shape, 1 - q), np.full(errors.shape, q)
    for _ in range(_MOST_STEPS):
        gap = np.sum(a * z + s * w, axis=1, keepdims=True)
        if not (going := gap[:, 0] > _GAP * np.sum(w + z, axis=1) + floor).all():
            rows, a, s, w, z, gap = (part[going] for part in (rows, a, s, w, z, gap))
            if not len(rows):
                break
        inside, scale = projections[rows], 1 / (w / s + z / a)
        matrix = inside @ gram(scale) @ inside
        size = np.einsum("bii->b", matrix)[:, None, None] + 1e-300
        inverse = inside @ np.linalg.inv(
            matrix + size * (outside[rows] + 1e-15 * np.eye(basis.shape[1]))
        )
        at_lower, at_upper = -z, -w
        for is_predictor in (True, False):  # Mehrotra's two steps
            pull = at_lower - at_upper
            step = (inverse @ ((scale * pull) @ basis)[:, :, None])[:, :, 0]
            da = scale * (pull - step @ basis.T)
            dz, dw = at_lower - z / a * da, at_upper + w / s * da
            primal = np.minimum(_room(a, da), _room(s, -da))
            dual = np.minimum(_room(z, dz), _room(w, dw))
            if is_predictor:
                left = np.sum(
                    (a + primal * da) * (z + dual * dz) + (s - primal * da) * (w + dual * dw),
                    axis=1,
                    keepdims=True,
                )
                target = (left / gap) ** 3 * gap / (2 * len(y))
                at_lower, at_upper = (target - da * dz) / a - z, (target + da * dw) / s - w
        a, s, z, w = a + primal * da, s - primal * da, z + dual * dz, w + dual * dw
        found[rows] += dual * step
    return found


def _vertex(x: Array, y: Array, errors: Array) -> Array | None:
    """The fit through the independent rows that have the smallest errors."""
    order, count = np.argsort(np.abs(errors)), x.shape[1]
    left, chosen = x[order[:count]], order[:count]
    if np.linalg.cond(left) > 1e9:
        left, chosen = x[order], np.empty(count, dtype=int)
        least = 1e-9 * np.linalg.norm(left, axis=1)
        for place in range(count):
            if not (is_new := np.linalg.norm(left, axis=1) > least).any():
                return None
            chosen[place], row = order[is_new.argmax()], left[is_new.argmax()]
            left = left - np.outer(left @ row, row) / (row @ row)
    return np.linalg.solve(x[chosen], y[chosen])


def minimise(x: Array, y: Array, q: float, masks: Array) -> tuple[Array, Array]:
    """Each mask's coefficients, and whether its columns are independent."""
    x, lengths = unit_columns(x)
    basis, root = np.linalg.qr(x)
    subsets = Subsets(root, masks)
    operators = subsets.operators()
    found = (operators @ _interior(basis, y, q, root @ operators)[:, :, None])[:, :, 0]
    errors = y - found @ x.T
    losses = check_loss(errors, q).sum(axis=1)
    for row in np.flatnonzero(subsets.independent & masks.any(axis=1)):
        columns = x[:, masks[row]]
        vertex = _vertex(columns, y, errors[row])
        if (
            vertex is not None
            and check_loss(y - columns @ vertex, q).sum()
            <= losses[row] * (1 + 1e-12) + 1e-14 * np.abs(y).sum()
        ):
            found[row, masks[row]] = vertex
    return found / lengths, subsets.independent
