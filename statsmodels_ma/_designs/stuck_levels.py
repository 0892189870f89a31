"""Levels of a large factor in which the response never leaves the end of its range."""

import numpy as np

from .._core.errors import EstimationError, listing
from .._core.typing import Array
from .design import Design

#: With so many levels, a failed fit takes long.
_SOME_LEVELS = 30


def reject_stuck_levels(design: Design, required: Array) -> None:
    """A required factor whose level has only zeros, say, would defeat every fit slowly."""
    bounds, encoder = _unreachable_ends(design), design.encoder
    for term, params in design.term_params.items():
        is_factor = len(term.factors) == 1 and term.factors[0] in encoder.levels
        if not (bounds and is_factor and len(params) >= _SOME_LEVELS and required[params].all()):
            continue
        x, y = design.rows.x[:, encoder.term_slices[term]], design.kernel.observed()
        keys = x @ np.random.default_rng(0).normal(size=x.shape[1])  # one for each level
        level = np.unique(keys, return_inverse=True)[1]
        for bound in bounds:
            if (stuck := np.bincount(level, design.fitted.flat(y) != bound) == 0).any():
                raise EstimationError(
                    f"The response is always {bound:g} in {stuck.sum():,} of the levels of "
                    f"{term.name()}, as in row {listing(design.rows.labels[stuck[level]], 1)}, "
                    "so no candidate has a finite maximum (separation). Drop those levels' "
                    f"rows. {design.fixed_effects_remedy}"
                )


def _unreachable_ends(design: Design) -> list[float]:
    """The ends of the predictions' range that need an infinite index."""
    kernel, link = design.kernel, design.kernel.interval_link
    if link is None or kernel.width > 1:
        return []
    ends = [end for end in kernel.prediction_range if np.isfinite(end)]
    with np.errstate(all="ignore"):
        return [end for end in ends if abs(link(np.array([end]))[0]) > 5]
