"""The option ``absorb``: from its spellings to fixed effects, on the sample and on new rows."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from .._core.caching import cached_property
from .._core.errors import DataError, listing
from .._core.typing import Array
from .._data.columns import Combination, as_frame, column, column_sources, levels_of, parts_of
from .._data.labels import label_alerts
from .._data.responses import codes_in
from .._data.sample import Rows
from .._fitting.fixed_effects import FixedEffects
from .._fitting.kernel import Kernel
from .design import Design
from .labelled import LabelledKernel
from .specification import Specification

_SPELLING = re.compile(r"(?P<factor>[^][]+)(\[(?P<trends>[^][]+)\])?")


class Absorbed(NamedTuple):
    """A factor's key in `Rows.extras` and its source; and the same for each of its trends."""

    key: str
    source: Any
    trends: dict[str, str]


def _absorbed(name: str, source: Any, frame: pd.DataFrame) -> Absorbed:
    key = f"absorb[{name}]"
    if not isinstance(source, str) or source in frame.columns or source in frame.index.names:
        return Absorbed(key, source, {})
    found = _SPELLING.fullmatch(source.strip())
    parts = [part.strip() for part in found["factor"].split(":")] if found else [source]
    if any(part not in frame.columns and set(part) & set("^*+#[]") for part in parts):
        raise DataError(
            f"absorb takes column names, not the formula {source!r}. List several factors as "
            f'["firm", "year"]. Write "region:year" for an effect of each combination, and '
            f'"state[t]" for an effect and a slope on t in each state.'
        )
    trends = (
        [trend.strip() for trend in found["trends"].split(",")] if found and found["trends"] else []
    )
    return Absorbed(key, Combination.of(parts), {f"{key}[{trend}]": trend for trend in trends})


class AbsorbingDesign(Design):
    """A family that takes ``absorb``. The effects then stand in for the intercept."""

    fixed_effects_remedy = (
        "If these are fixed effects, take the term out and pass its column as absorb=, which gives "
        "the same slopes far sooner."
    )

    def __init__(self, spec: Specification) -> None:
        sources = column_sources(spec.options.get("absorb"), len(spec.frame))
        self._absorb = [_absorbed(name, source, spec.frame) for name, source in sources.items()]
        self.absorbed_effects, self.absorbs_intercept = tuple(sources), bool(sources)
        self.effect_extras = tuple(key for one in self._absorb for key in (one.key, *one.trends))
        self.data_options += self.effect_extras
        self.prediction_options += self.effect_extras
        super().__init__(spec)

    def _named_data(self) -> dict[str, Any]:
        named = super()._named_data()
        for one in self._absorb:
            named |= {one.key: one.source, **one.trends}
        return named

    def readable_labels(self) -> dict[str, str]:
        return {
            name: f"{one.source}, with trends in {' and '.join(one.trends.values())}"
            for name, one in zip(self.absorbed_effects, self._absorb)
            if one.trends
        }

    @property
    def prediction_keywords(self) -> set[str]:
        return super().prediction_keywords | ({"absorb"} if self._absorb else set())

    @property
    def _has_levels(self) -> bool:
        return bool(self._absorb)

    @cached_property
    def _levels(self) -> list[list[Any]]:
        levels = [levels_of(self.rows.extras[one.key])[1] for one in self._absorb]
        for name, labels in zip(self.absorbed_effects, levels):
            self.alerts += label_alerts(name, labels) if isinstance(labels[0], str) else []
        return levels

    def _factors_on(self, rows: Rows, weights: Array | None = None) -> FixedEffects | None:
        """None if the rows have no levels, as a typical row has none."""
        if self._absorb[0].key not in rows.extras:
            return None
        codes = [
            codes_in(rows.extras[one.key], levels)
            for one, levels in zip(self._absorb, self._levels)
        ]
        trends = [
            np.reshape([cast(Array, rows.numbers(key)) for key in one.trends], (-1, len(rows.x))).T
            for one in self._absorb
        ]
        sizes = np.array([len(levels) for levels in self._levels])
        return FixedEffects(
            np.column_stack(codes),
            np.ones(len(rows.x)) if weights is None else weights,
            sizes,
            trends,
        )

    def _note_effects(self, kernel: Kernel, effects: FixedEffects) -> None:
        if kernel.df_resid(effects.rank) <= 0:
            raise DataError(
                f"The effects of {listing(self.absorbed_effects)} have a level for every row, so "
                f"they leave nothing to explain. Absorb a coarser factor."
            )
        counted = (
            f"{name} ({np.count_nonzero(weights):,})"
            for name, weights in zip(self.absorbed_effects, effects.level_weights)
        )
        bound = "" if effects.rank_is_exact else "at most "
        self.notes.append(
            f"Absorbed effects: {', '.join(counted)}; {bound}{effects.rank:,} parameters, which k "
            f"counts."
        )

    @staticmethod
    def _reject_unlinked(rows: Rows, unknown: Array) -> None:
        if unknown.any():
            raise DataError(
                f"Row {listing(rows.labels[unknown], 3)} combines levels that the sample never "
                f"links, or needs a trend that it does not determine, so the sum of the effects is "
                f"unknown. Drop those rows."
            )

    def _with_levels(self, data: Any, given: Mapping[str, Any], named: bool) -> dict[str, Any]:
        """`predict`'s keywords, with ``absorb`` split into its columns. It may be left out if the
        new rows can hold them as `named` columns."""
        given = dict(given)
        if self._absorb and (levels := given.pop("absorb", None)) is not None:
            sources = self.sample.extra_sources
            needed = [sources[key] for key in self.effect_extras]
            if isinstance(levels, pd.DataFrame) and all(
                isinstance(s, str) and {*parts_of(s)} <= {*levels.columns} for s in needed
            ):
                columns = [column(levels, source) for source in needed]
            elif len(columns := list(column_sources(levels, len(data)).values())) != len(
                needed
            ) or any(isinstance(s, Combination) for s in needed):
                raise DataError(
                    f"absorb must give the levels of {listing(self.absorbed_effects)}, as a "
                    f"DataFrame with those columns."
                )
            given |= dict(zip(self.effect_extras, columns))
        elif not (named or given.keys() >= {*self.effect_extras}):
            raise DataError(
                "These new rows need absorb=, with their levels of the absorbed effects. Or give "
                "the model column names, and predict a table that has those columns."
            )
        return given

    def read_matrix(self, matrix: Any, given: Mapping[str, Any]) -> LabelledKernel:
        return super().read_matrix(matrix, self._with_levels(matrix, given, named=False))

    def read(self, data: Any, given: Mapping[str, Any], response: bool = False) -> LabelledKernel:
        if self._absorb:
            named = all(isinstance(one.source, str) for one in self._absorb)
            given = self._with_levels(as_frame(data), given, named)
        return super().read(data, given, response)

    def _dependence_text(self, names: list[str]) -> str:
        if not self._absorb:
            return super()._dependence_text(names)
        *first, last = self.absorbed_effects
        effects = f"{', '.join(first)} and {last}" if first else last
        if zero := [name for name in names if self._is_spanned(name)]:
            return (
                f"The effects of {effects} absorb {listing(zero)}: nothing of it is left to "
                "estimate a slope from. Take it out of the formula, or absorb fewer effects."
            )
        return f"Beside the effects of {effects}: {super()._dependence_text(names)}"
