"""Whether a design's columns are linearly independent, and what to say if they are not."""

from typing import Any

import numpy as np

from .._candidates.space import CandidateSpace
from .._core.caching import cached_property
from .._core.errors import Alert, DataError, DataWarning, listing
from .._core.linalg import RANK_TOLERANCE, null_space, root_of_rows, unit_columns
from .._core.typing import Array
from .._data.encoder import Encoder
from .._data.rounding import rounding_errors, single_precision_variables
from .._data.sample import Rows, Sample
from .._fitting.subsets import Subsets
from .specification import Specification

#: A column is reported as collinear, or nearly so, if its null-vector entry exceeds these.
_INVOLVED, _PROMINENT = 1e-6, 0.05
#: A combination of columns is mere rounding if it is within so many steps of float32, which it can
#: be only if it is below this share of their size.
_ROUNDING_STEPS, _SUSPECT = 2.0, 1e-5


class RankChecks:
    """Part of `Design`."""

    spec: Specification
    sample: Sample
    rows: Rows
    encoder: Encoder
    columns: Array
    alerts: list[Alert]

    _precision_limit = 100 * RANK_TOLERANCE
    _dependence: DataError | None = None

    def _identifying_root(self) -> tuple[Array, list[str], Array]:
        """A root of the columns that must be independent, their names and design columns."""
        x = self.rows.x
        return root_of_rows(x), self.encoder.names, np.arange(x.shape[1])

    def _root_weights(self) -> Any:
        """What `_identifying_root` multiplies the rows by."""
        return 1.0

    @cached_property
    def _rounded_root(self) -> tuple[Array, list[str], Array]:
        """`_identifying_root`, with zeros for whatever is no more than the data's rounding."""
        root, names, columns = self._identifying_root()
        if (
            self.spec.legacy
            or not 0 < len(names) <= len(root)
            or not (single := single_precision_variables(self.sample))
        ):
            return root, names, columns
        weights = np.reshape(self._root_weights(), (-1, 1))
        sizes = unit_columns(self.rows.x * weights)[1][columns]
        if np.linalg.svd(root / sizes, compute_uv=False)[-1] > _SUSPECT:
            return root, names, columns
        return (
            without_rounding(root, rounding_errors(self.sample, single)[:, columns] * weights),
            names,
            columns,
        )

    def _is_spanned(self, name: str) -> bool:
        """Whether nothing is left of this column in the root."""
        root, names, _ = self._rounded_root
        return not root[:, names.index(name)].any()

    def _check_rank(self) -> None:
        root, names, columns = self._rounded_root
        checked = np.ones(len(names), dtype=bool)
        if len(root) < len(names):  # more columns than rows: each candidate is judged alone
            for term in (term for group in self.sample.formula.optional for term in group):
                part = self.encoder.term_slices[term]
                checked[(columns >= part.start) & (columns < part.stop)] = False
            if checked.sum() > len(root):
                raise DataError(
                    f"The required terms have {checked.sum():,} columns, but there are only "
                    f"{len(root):,} rows. Is a column of names or identifiers used as a factor?"
                )
        if not checked.any():
            return
        root, named = root[:, checked], np.array(names)[checked]
        dependent = named[np.abs(null_space(root)).max(axis=1, initial=0) > _INVOLVED]
        if len(dependent):
            self._dependence = DataError(self._dependence_text(dependent.tolist()))
            if not self.sample.formula.optional:
                raise self._dependence
            return
        smallest = np.linalg.svd(unit_columns(root)[0], compute_uv=False)[-1]
        if smallest < self._precision_limit:
            close = named[np.abs(null_space(root, 2 * smallest)).max(axis=1) > _PROMINENT]
            text = (
                f"The columns {listing(close)} are so nearly collinear that standard errors lose "
                "digits. Centre them, as in center(year), or drop one."
            )
            self.alerts.append(Alert(DataWarning, text))

    def require_independent(self, space: CandidateSpace) -> None:
        """Collinear columns are an error unless they never occur together in any of the
        candidates."""
        if self._dependence is None:
            return
        if space.looks_at_data or space.exceeds(2**16):
            masks = space.optional.required[None] | space.constraints.admits(
                np.ones((1, space.optional.n_terms), dtype=bool)
            )
        else:
            masks = space.masks
        root, _, columns = self._rounded_root
        multiplies = self.columns[:, None] == columns
        if not Subsets(root, masks @ multiplies | ~multiplies.any(axis=0)).independent.all():
            raise DataError(
                " ".join([str(self._dependence), *(alert.text for alert in self.alerts)])
            )

    def _dependence_text(self, names: list[str]) -> str:
        if len(names) == 1:
            return (
                f"The column {listing(names)} is zero in the sample, as for an empty cell of a "
                "factor. Drop its term, or merge levels."
            )
        text = (
            f"The columns {listing(names, 12)} are linearly dependent: one is constant to the "
            "data's precision, repeats others, or belongs to an empty cell of a factor. Drop one "
            "of their terms, or merge levels."
        )
        if any(name.startswith(("cr(", "cc(", "te(")) for name in names):
            text += ' Beside an intercept, cr(), cc() and te() need constraints="center".'
        return text


def without_rounding(root: Array, errors: Array) -> Array:
    """A root of some columns, without the directions that are no larger than the `errors` of their
    rows."""
    noise = root_of_rows(errors) * _ROUNDING_STEPS
    root = root * (np.linalg.norm(root, axis=0) > np.linalg.norm(noise, axis=0))
    scaled, lengths = unit_columns(root)
    _, ratios, right = np.linalg.svd(
        noise / lengths @ np.linalg.pinv(scaled, RANK_TOLERANCE), full_matrices=False
    )
    return root - right[ratios > 1].T @ (right[ratios > 1] @ root)
