"""The pool of one average for each imputed table, behind its results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn, cast

import numpy as np
import pandas as pd

from .. import _storage
from .._api.average import Average, Candidates, Estimate
from .._api.formula_average import FormulaAverage, of_formula
from .._api.results import ModelAverageResults, kind_of
from .._averaging.shown import ShownCandidates
from .._core.caching import cached_property
from .._core.distributions import ReferenceDistribution
from .._core.linalg import root_of_variance
from .._core.typing import Array
from .._designs.design import Design
from .._inference.hypotheses import ratio
from .._inference.limits import IntervalSource
from .._inference.margins import MarginalEffects, intervals_of, pooled_effects
from .._inference.predicted import Predicted, Request
from .._inference.record import AverageRecord
from .rubin import PooledIntervals, rubin

_KIND = "pooled"
_EACH = "Ask the average of each table."


class PooledAverage(Average, Candidates):
    """Schomaker and Heumann (2014): average in each table, then pool."""

    kind = "a pool of imputations"

    def __init__(self, tables: Sequence[FormulaAverage]) -> None:
        self._tables, first = tables, tables[0]
        self.model, self.method, self.variance = first.model, first.method, first.variance
        self.cov_type, self.nobs, self.use_t = first.cov_type, first.nobs, True
        self.df_resid = float(np.mean([table.df_resid for table in tables]))
        self._complete_df = max(min(table.t_distribution.df for table in tables), 1)
        params, covariances = (
            np.array([getattr(table.estimate, name) for table in tables])
            for name in ("params", "covariance")
        )
        self.pooled = rubin(
            params, root_of_variance(np.einsum("mii->mi", covariances)), self._complete_df
        )
        between = (1 + 1 / len(tables)) * np.atleast_2d(np.cov(params.T))
        self._estimate = first.estimate._replace(
            params=self.pooled.estimate, covariance=covariances.mean(axis=0) + between
        )
        self.t_distribution = ReferenceDistribution(
            float(self.pooled.df.min()), first.t_distribution.is_survey
        )
        self.coefficient_distribution = ReferenceDistribution(self.pooled.df)

    @property
    def estimate(self) -> Estimate:
        return self._estimate

    @cached_property
    def record(self) -> AverageRecord:
        records = [table.record for table in self._tables]
        first = records[0]

        def mean(name: str) -> Any:
            return (
                None
                if getattr(first, name) is None
                else np.mean([getattr(one, name) for one in records], axis=0)
            )

        def shared(name: str) -> list[Any]:
            """Figures that differ between the tables are left out."""
            return [
                entry
                for entry in getattr(first, name)
                if all(entry in getattr(one, name) for one in records)
            ]

        shown = first.candidates if self._share_candidates else None
        note = (
            f"{len(records)} imputations are pooled by Rubin's rules; up to "
            f"{self.pooled.missing.max():.0%} of a coefficient's variance is due to them."
        )
        warnings = list(dict.fromkeys(text for one in records for text in one.warnings))
        return replace(
            first,
            params=self._estimate.params,
            covariance=self._estimate.covariance,
            distribution=self.t_distribution,
            importance=mean("importance"),
            parameter_importance=mean("parameter_importance"),
            candidates=shown
            and replace(shown, weights=np.mean([one.shown("").weights for one in records], axis=0)),
            facts=[*shared("facts"), ("No. Imputations", f"{len(records):,}")],
            notes=[*shared("notes"), note],
            brief_notes=[*dict.fromkeys(shared("brief_notes") + warnings), note],
            sample_notes=shared("sample_notes"),
            warnings=warnings,
        )

    @cached_property
    def _share_candidates(self) -> bool:
        first, *others = (table.record.candidates for table in self._tables)
        return first is not None and all(
            other is not None and np.array_equal(other.held, first.held) for other in others
        )

    def importance(self) -> pd.DataFrame:
        tables = [table.importance() for table in self._tables]
        errors = np.sqrt(sum(table["importance_se"] ** 2 for table in tables)) / len(tables)
        return (sum(tables[1:], tables[0]) / len(tables)).assign(importance_se=errors)

    def design_for(self, purpose: str) -> Design:
        return self._tables[0].design

    def missing_information(self) -> Array:
        return self.pooled.missing

    def intervals(self, positions: Array) -> IntervalSource:
        estimate = self._estimate
        return PooledIntervals(
            [table.intervals(positions) for table in self._tables],
            estimate.null[positions],
            estimate.bounds.take(positions),
        )

    def predict(self, request: Request) -> Predicted:
        parts = [table.predict(request) for table in self._tables]
        first, mean = parts[0], sum(part.mean for part in parts) / len(parts)
        if first.se is None:
            return Predicted(mean)
        se = rubin(
            np.array([part.mean for part in parts]), np.array([part.se for part in parts]), np.inf
        ).se
        noise = (
            None
            if first.noise is None
            else np.mean([cast(Array, part.noise) for part in parts], axis=0)
        )
        paths = (
            None if first.paths is None else np.vstack([cast(Array, part.paths) for part in parts])
        )
        return first._replace(
            mean=mean,
            se=se,
            noise=noise,
            paths=paths,
            intervals=PooledIntervals([part.intervals for part in parts]),
        )

    def effects(self, of_table: Callable[[Any], MarginalEffects], what: str) -> MarginalEffects:
        parts = [of_table(table) for table in self._tables]
        first = parts[0]
        if not all(part.margeff.index.equals(first.margeff.index) for part in parts):
            raise self.refusal(what, "The tables' variables have different levels.")
        pooled = rubin(
            np.array([part.margeff for part in parts]),
            np.array([part.margeff_se for part in parts]),
            self._complete_df,
        )
        return pooled_effects(
            first,
            pooled.estimate,
            pooled.se,
            ReferenceDistribution(float(np.nanmin(pooled.df))),
            PooledIntervals(list(map(intervals_of, parts))),
            len(parts),
        )

    def residuals(self, fitted: Any) -> Any:
        return sum(table.residuals(table.predict(Request()).mean) for table in self._tables) / len(
            self._tables
        )

    def state(self) -> dict[str, Any]:
        states = [table.state() for table in self._tables]
        return {key: states[0][key] for key in ("package", "version", "format")} | {
            "kind": _KIND,
            "tables": states,
        }

    def describe(self) -> str:
        return f"{self._tables[0].describe()}, {len(self._tables)} imputations"

    def candidates(self, purpose: str) -> Candidates:
        self._tables[0].candidates(purpose)
        if not self._share_candidates:
            raise self.refusal(purpose, f"Its tables kept different candidates. {_EACH}")
        return self

    @property
    def _each(self) -> list[Candidates]:
        return [table.candidates("models") for table in self._tables]

    def __len__(self) -> int:
        return len(self._each[0])

    def models(self) -> pd.DataFrame:
        """With the means of the tables' figures."""
        tables = [one.models() for one in self._each]
        figures = tables[0].select_dtypes(float).columns
        return tables[0].assign(
            **{name: np.mean([table[name] for table in tables], axis=0) for name in figures}
        )

    def weights(self) -> Any:
        return sum(one.weights() for one in self._each) / len(self._tables)

    def params_if_included(self) -> Array:
        inclusion = np.mean([table.weighted.inclusion for table in self._tables], axis=0)
        return ratio(self._estimate.params - (1 - inclusion) * self._estimate.null, inclusion)

    def shown(self) -> ShownCandidates:
        return self.record.shown("table of models")

    def submodel(self, row: int) -> NoReturn:
        raise self.refusal("submodel", _EACH)

    def specification_curve(self, position: int, alpha: float) -> NoReturn:
        raise self.refusal("plot_specifications", _EACH)


def _restore(state: dict[str, Any], namespace: Mapping[str, Any] | None) -> ModelAverageResults:
    tables = [
        of_formula(kind_of(_storage.restore(table, namespace)), "pool") for table in state["tables"]
    ]
    return ModelAverageResults(PooledAverage(tables))


_storage.WITHOUT_DESIGN[_KIND] = _restore
