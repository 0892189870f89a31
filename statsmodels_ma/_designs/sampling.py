"""How a design's rows were drawn: their independent units, clusters, and any survey."""

from typing import Any, cast

import numpy as np
import pandas as pd

from .._core.caching import cached_property
from .._core.errors import Alert, DataError, listing
from .._core.typing import Array
from .._data.columns import aligned, column_sources, levels_of, plain
from .._data.labels import label_alerts
from .._data.sample import Rows
from .._fitting.kernel import Kernel
from .specification import Specification
from .survey import (
    SURVEY_OPTIONS,
    Survey,
    check_survey_options,
    design_table,
    replicated,
    stratified,
)


class Sampling:
    """Part of `Design`."""

    spec: Specification
    options: dict[str, Any]
    rows: Rows
    kernel: Kernel
    alerts: list[Alert]

    #: The options of a survey that the family takes.
    survey_options: tuple[str, ...] = SURVEY_OPTIONS

    @cached_property
    def _replicates(self) -> dict[str, Any]:
        """The sources of any replicate weights, by their keys in `Rows.extras`."""
        given = (
            self.options.get("replicate_weights")
            if "replicate_weights" in self.survey_options
            else None
        )
        given = list(given) if isinstance(given, pd.Index) else given
        sources = column_sources(given, -1, "replicate_weights").values()
        return {f"replicate_weights[{j}]": source for j, source in enumerate(sources)}

    @property
    def _is_survey(self) -> bool:
        return any(self.options.get(name) is not None for name in self.survey_options)

    def _survey(self) -> Survey | None:
        if not self._is_survey:
            return None
        rows = self.rows
        given = {name for name in self.survey_options if self.options.get(name) is not None}
        if "freq_weights" in rows.extras:
            raise DataError("A survey takes no freq_weights. Use sample_weights= instead.")
        check_survey_options(given)

        def per_unit(values: Any, option: str) -> Array:
            return self.per_unit(values, option, self.unit_of_row, rows)

        if "replicate_weights" in given:
            if not self._replicates:
                raise DataError("replicate_weights names no column. List them, or leave it out.")
            columns = [per_unit(rows.numbers(key), "replicate_weights") for key in self._replicates]
            return replicated(
                per_unit(self.sampling_of(rows), "sample_weights"),
                np.column_stack(columns),
                self.options.get("replicate_scale"),
            )
        for option in given & {"strata", "psu"}:
            codes, labels = levels_of(rows.extras[option])
            self.alerts += label_alerts(rows.extras[option].name, labels)
            per_unit(codes, option)
        if "fpc" in given:
            rows.numbers("fpc")  # refuses text
        table = design_table(self.spec.frame, self.options, self.survey_options)
        used = np.empty(self.kernel.n_units, int)
        used[self.unit_of_row] = rows.positions
        if self.spec.legacy:
            table, used = table.iloc[used], np.arange(len(used))
        elif self.spec.outside is not None:
            table = pd.concat(
                [table.astype(object), self.spec.outside[table.columns].astype(object)],
                ignore_index=True,
            )
        survey = stratified(
            table, used, cast(Array, self.kernel.sampling), self.options.get("lonely_psu")
        )
        return survey._replace(is_complex=bool(given & {"strata", "psu", "fpc"}))

    def sampling_of(self, rows: Rows) -> Array:
        """Each row's sampling weight, on any scale."""
        weights = (
            rows.numbers("sample_weights") if "sample_weights" in self.survey_options else None
        )
        return np.ones(len(rows.x)) if weights is None else weights

    @staticmethod
    def per_unit(values: Array, name: str, units: Array, rows: Rows) -> Array:
        """One value for each unit, from values for rows that must agree within it."""
        result = np.empty(units.max() + 1, dtype=values.dtype)
        result[units] = values
        if (differs := result[units] != values).any():
            raise DataError(
                f"{name} must be the same on all rows of a case, person or group, but changes at "
                f"row {listing(rows.labels[differs], 3)}."
            )
        return result

    @property
    def unit_of_row(self) -> Array:
        """For each row of the sample, its independent unit."""
        return np.arange(len(self.rows.x))

    def group_labels(
        self, groups: Any, option: str = "groups", alerts: list[Alert] | None = None
    ) -> pd.Series:
        """The labels on the sample's rows, from a column name or an array."""
        rows = self.rows
        if np.ndim(groups) == 1 and len(groups) == len(rows.x) != len(rows.index):
            return plain(aligned(pd.DataFrame(index=rows.labels), groups, option, alerts))
        return plain(aligned(self.spec.frame, groups, option, alerts).iloc[rows.positions])

    def unit_groups(self, groups: Any) -> tuple[Array, list[Alert]]:
        """Each unit's group as a number."""
        alerts: list[Alert] = []
        labels = self.group_labels(groups, alerts=alerts)
        if labels.isna().any():
            raise DataError(
                "groups is missing in some rows of the sample. Fill or drop them first."
            )
        codes, levels = levels_of(labels)
        codes = self.per_unit(codes, "groups", self.unit_of_row, self.rows)
        texts = [level for level in levels if isinstance(level, str)]  # numbers have no spelling
        return codes, alerts + label_alerts(labels.name or "groups", levels if texts else [])
