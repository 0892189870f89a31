"""What the designs of mixed models share: the groups, the order of the rows, and the labels."""

import json
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from ..._averaging.weighted import NEGLIGIBLE_WEIGHT
from ..._core.caching import cached_property
from ..._core.errors import DataError, ModelAveragingError
from ..._core.typing import Array
from ..._data.columns import Combination, column_sources, levels_of
from ..._data.foreign import nested_groupings
from ..._data.labels import label_alerts
from ..._data.sample import Rows
from ..._designs.design import Design
from ..._designs.specification import Specification
from ..._fitting.levels import is_nested
from ..._tables.cells import Cell
from .grouped import GroupedKernel


class RowGroups(NamedTuple):
    """Each row's unit; the rows in the kernel's order; each row's place in that order; and its
    level in each grouping. A unit is a set of rows that shares no level with any other."""

    codes: Array
    order: Array
    places: Array
    levels: Array

    @classmethod
    def of(cls, rows: Rows, keys: Sequence[str]) -> "RowGroups":
        """Rows that are only predicted have no group, and each stands alone."""
        alone = np.arange(len(rows.x))
        levels = np.column_stack(
            [levels_of(rows.extras[key])[0] if key in rows.extras else alone for key in keys]
        )
        codes = levels[:, 0]
        if len(keys) > 1 and keys[0] in rows.extras:
            places = levels + np.r_[0, (levels.max(axis=0) + 1).cumsum()[:-1]]
            links = sparse.csr_matrix(
                (np.ones(places.size), (places[:, 0].repeat(len(keys)), places.ravel())),
                (places.max() + 1,) * 2,
            )
            codes = csgraph.connected_components(links, directed=False)[1][codes]
        order = np.argsort(codes, kind="stable")
        return cls(codes, order, np.argsort(order), levels)

    def fields(self, **per_row: Array | None) -> dict[str, Any]:
        """A kernel's fields, from arrays in the order of the data."""
        ordered = {name: None if v is None else v[self.order] for name, v in per_row.items()}
        return ordered | {"group": self.codes[self.order], "counts": np.ones(self.codes.max() + 1)}


#: The most levels beside those of the largest grouping, and the most that those times these may be.
_MOST_OTHERS, _MOST_CROSSINGS = 4_000, 100_000_000


def _groupings(groups: Any, frame: pd.DataFrame) -> dict[str, Any]:
    """The source of each grouping, by its key in `Rows.extras`."""
    is_list = isinstance(groups, list | tuple) and len(groups) != len(frame)
    is_table = (
        isinstance(groups, pd.DataFrame | np.ndarray) and groups.ndim == 2 and groups.shape[1] > 1
    )
    sources = column_sources(groups, len(frame), "groups") if is_list or is_table else {"": groups}
    if not sources:
        raise ModelAveragingError("groups is empty. Name a column.")
    for name, source in sources.items():
        if isinstance(source, str) and source not in frame.columns:
            if "/" in source:
                meant = nested_groupings(x for x in sources.values() if isinstance(x, str))
                raise ModelAveragingError(
                    f"For nested groups, write groups={json.dumps(meant, ensure_ascii=False)}."
                )
            sources[name] = Combination.of([part.strip() for part in source.split(":")])
    return {
        f"groups: {name}" if len(sources) > 1 else "groups": source
        for name, source in sources.items()
    }


class GroupedDesign(Design):
    survey_options = ()
    kernel: GroupedKernel
    random_names: list[str]

    def __init__(self, spec: Specification) -> None:
        if spec.options.get("groups") is None:
            raise ModelAveragingError(
                'A mixed model needs groups=, a column name or an array, as in groups="site".'
            )
        self._groupings = _groupings(spec.options["groups"], spec.frame)
        self.data_options = (*self.data_options, *self._groupings)
        if spec.options.get("freq_weights") is not None:
            raise ModelAveragingError(
                "A mixed model takes no freq_weights, since a copy of a row could belong to the "
                "same group or to a new one. Repeat the rows instead, as with "
                "data.loc[data.index.repeat(counts)]."
            )
        # Cluster labels arrive under the name "groups" too, and must not replace the model's own.
        complete = {
            "clusters" if name == "groups" else name: labels
            for name, labels in spec.complete.items()
        }
        super().__init__(replace(spec, complete=complete))

    def _named_data(self) -> dict[str, Any]:
        return super()._named_data() | self._groupings

    @property
    def has_several(self) -> bool:
        return len(self._groupings) > 1

    def grouping_of(self, rows: Rows) -> RowGroups:
        return RowGroups.of(rows, list(self._groupings))

    @property
    def _names(self) -> list[str]:
        return [str(self.rows.extras[key].name).removeprefix("groups: ") for key in self._groupings]

    @cached_property
    def grouping(self) -> RowGroups:
        return self.grouping_of(self.rows)

    def _add_random_part(self, names: list[str], others: Sequence[str] = ()) -> None:
        """Check the groups, and label the slopes, the entries of L and any `others`."""
        for key, name in zip(self._groupings, self._names):
            levels = levels_of(self.rows.extras[key])[1]
            if len(levels) < 2:
                raise DataError(
                    f"{name!r} has one group in the sample, and a variance between groups needs "
                    f"several. Check the column, or use a model without random effects."
                )
            self.alerts += label_alerts(name, levels)
        self.random_names = names
        added = [f"chol[{names[i]},{names[j]}]" for i, j in zip(*np.tril_indices(len(names)))]
        if self.has_several:
            self._check_several()
            self.random_names, added = self._names, [f"sd[{name}]" for name in self._names]
        self.labels = [*self.encoder.names, *added, *others]
        self.columns = np.r_[
            np.arange(len(self.encoder.names)), np.full(len(added) + len(others), -1)
        ]

    def readable_labels(self) -> dict[str, str]:
        if self.has_several:
            return {f"sd[{name}]": f"SD of intercepts ({name})" for name in self._names}
        names, group = self.random_names, self._names[0]
        words = {
            f"chol[{names[i]},{names[j]}]": f"Cholesky factor: {names[i]}, {names[j]} ({group})"
            for i, j in zip(*np.tril_indices(len(names)))
        }
        first = "intercepts" if names[0] == "Intercept" else f"{names[0]} slopes"
        return words | {f"chol[{names[0]},{names[0]}]": f"SD of {first} ({group})"}

    def _check_several(self) -> None:
        levels = self.grouping.levels.T
        sizes = levels.max(axis=1) + 1
        for first, second in combinations(range(len(levels)), 2):
            if sizes[first] == sizes[second] and is_nested(levels[first], levels[second]):
                raise DataError(
                    f"{self._names[first]!r} and {self._names[second]!r} make the same groups, so "
                    f"their variances cannot be told apart. Leave one out."
                )
        if (others := sizes.sum() - sizes.max()) > (
            limit := min(_MOST_OTHERS, _MOST_CROSSINGS // sizes.max())
        ):
            raise DataError(
                f"The groupings other than the largest have {others:,} levels, and here the limit "
                f"is {limit:,}. Leave a grouping out, or use part of the data."
            )

    def random_effects(self, params: Array, weights: Array) -> Any:
        held = np.flatnonzero(np.abs(weights) > NEGLIGIBLE_WEIGHT / len(weights))
        effects = sum(weights[row] * self.kernel.random_effects(params[row]) for row in held)
        levels = [
            pd.Index(levels_of(self.rows.extras[key])[1], name=name, tupleize_cols=False)
            for key, name in zip(self._groupings, self._names)
        ]
        if not self.has_several:
            return pd.DataFrame(effects, levels[0], self.random_names)
        pairs = [(index.name, level) for index in levels for level in index]
        return pd.Series(
            np.ravel(effects),
            pd.MultiIndex.from_tuples(pairs, names=["grouping", "level"]),
            name="Intercept",
        )

    @property
    def unit_of_row(self) -> Array:
        return self.grouping.codes

    @property
    def constants(self) -> Array:
        return super().constants | (self.columns < 0)

    def null_loglike(self) -> float:
        """With only the intercept and the random part."""
        return float(self.fitter().fit(self.constants[None]).llf[0])

    def facts(self, params: Array) -> list[tuple[str, Cell]]:
        if self.has_several:
            return [
                (f"No. Groups ({name})", f"{count:,}")
                for name, count in zip(self._names, self.grouping.levels.max(axis=0) + 1)
            ]
        sizes = self.kernel.sizes
        extent = " to ".join(f"{size:,}" for size in sorted({sizes.min(), sizes.max()}))
        return [("No. Groups", f"{len(sizes):,}"), ("Group Size", extent)]

    def simulated(self, y: Array) -> Any:
        return y[self.grouping.places]

    def implied_covariance(self, params: Array, weights: Array, errors: bool) -> pd.DataFrame:
        """Σ w_m L_m L_m'."""
        if errors:
            raise ModelAveragingError(
                "This model has no error term with a covariance of its own. Leave errors=True out."
            )
        factors = self.kernel.factor(params)
        matrix = np.einsum("m,mij,mkj->ik", weights, factors, factors)
        return pd.DataFrame(matrix, index=self.random_names, columns=self.random_names)
