"""Poisson regression on a sample, with or without absorbed effects."""

from collections.abc import Mapping
from typing import Any, ClassVar

from ..._core.errors import DataError
from ..._core.linalg import root_of_rows
from ..._core.parallel import array_work
from ..._core.typing import Array
from ..._data.columns import numbers
from ..._data.sample import Rows
from ..._designs.absorbing import AbsorbingDesign
from ..._designs.labelled import LabelledKernel
from ..._designs.meaning import Meaning
from ..._designs.specification import Specification
from .absorbed import AbsorbedPoissonKernel, data_of
from .design import NamedGLMDesign
from .profile import Profile


class PoissonDesign(AbsorbingDesign, NamedGLMDesign):
    defaults: ClassVar[Mapping[str, Any]] = {**NamedGLMDesign.defaults, "absorb": None}
    #: How many rows were dropped because the effects fit them exactly.
    _n_separated = 0

    def _read_sample(self, spec: Specification, unusable: Array | None = None) -> None:
        super()._read_sample(spec)
        if not self._absorb:
            return
        rows, y = self.rows, numbers(self.response(self.rows), self.response_name)
        factors = self._factors_on(rows)
        assert factors is not None
        if y.min() < 0 or not y.any():
            raise DataError(
                f"The response {self.response_name!r} holds "
                f"{y.min():g}{'' if y.any() else ' only'}, but the Poisson family needs "
                "non-negative values, not all zero. Drop those rows, or use another family."
            )
        with array_work():
            separated = Profile(y, factors).separated
        if separated.any():
            self._n_separated = int(separated.sum())
            super()._read_sample(spec, rows.positions[separated])

    def _prepare(self) -> None:
        super()._prepare()
        if not self._absorb:
            return
        factors = self._factors_on(self.rows)
        assert factors is not None
        self._fitted = AbsorbedPoissonKernel(
            **data_of(super().kernel_for(self.rows).kernel), factors=factors
        )
        self._note_effects(self._fitted, factors)
        if self._n_separated:
            self.notes.append(
                f"{self._n_separated:,} {'row' if self._n_separated == 1 else 'rows'} dropped, "
                f"whose responses are zero and which the effects fit exactly, as in a level with "
                f"only zeros."
            )

    def kernel_for(self, rows: Rows) -> LabelledKernel:
        if not self._absorb:
            return super().kernel_for(rows)
        if rows is self.rows:
            return LabelledKernel(self._fitted, rows)
        sample: Any = self.kernel
        kernel = sample.predicting(super().kernel_for(rows).kernel, self._factors_on(rows))
        if kernel.factors is not None:
            self._reject_unlinked(
                rows, ~(sample.effects.estimable(kernel.factors) | kernel.in_empty_levels)
            )
        return LabelledKernel(kernel, rows)

    @property
    def meaning(self) -> Meaning:
        return super().meaning.within(self.absorbed_effects)

    def _identifying_root(self) -> tuple[Array, list[str], Array]:
        if not self._absorb:
            return super()._identifying_root()
        with array_work():
            return root_of_rows(self.kernel.identifying_rows()[0]), self.labels, self.columns
