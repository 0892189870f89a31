"""The pool of one average for each imputed table, behind its results."""

import re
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
from .rubin import Pooled, PooledIntervals, rubin

_KIND = "pooled"
_FIGURE = re.compile(r"-?\b\d[\d,.]*")
_EACH = "Ask the average of each table."


def _mean(arrays: Sequence[Any]) -> Any:
    return None if arrays[0] is None else np.mean(arrays, axis=0)


def _merged(notes: Sequence[Sequence[str]]) -> list[str]:
    """The tables' notes. Of those that differ in their figures alone, the first stands for all."""
    merged: dict[str, str] = {}
    for number, own in enumerate(notes, start=1):
        for text in own:
            is_shared = all(text in others for others in notes)
            key = text if is_shared else _FIGURE.sub("", text)
            merged.setdefault(key, text if is_shared else f"Imputation {number}: {text}")
    return list(merged.values())


class PooledAverage(Average, Candidates):
    """Schomaker and Heumann (2014): average in each table, then pool."""

    kind = "a pool of imputations"

    def __init__(self, tables: Sequence[FormulaAverage]) -> None:
        self._tables, first = tables, tables[0]
        self.model, self.method, self.variance = first.model, first.method, first.variance
        self.cov_type, self.nobs, self.use_t = first.cov_type, first.nobs, True
        self.df_resid = float(np.mean([table.df_resid for table in tables]))
        self._complete_df = max(min(table.t_distribution.df for table in tables), 1)
        self._params = np.array([table.estimate.params for table in tables])
        self._covariances = np.array([table.estimate.covariance for table in tables])
        self.pooled = self._pooled(np.eye(self._params.shape[1]))
        between = (1 + 1 / len(tables)) * np.atleast_2d(np.cov(self._params.T))
        self._estimate = first.estimate._replace(
            params=self.pooled.estimate, covariance=self._covariances.mean(axis=0) + between
        )
        self.t_distribution = ReferenceDistribution(
            float(self.pooled.df.min()), first.t_distribution.is_survey
        )

    def _pooled(self, matrix: Array) -> Pooled:
        variances = np.sum(matrix @ self._covariances * matrix, axis=2)
        return rubin(self._params @ matrix.T, root_of_variance(variances), self._complete_df)

    def t_distribution_of(self, matrix: Array | None) -> ReferenceDistribution:
        df = (self.pooled if matrix is None else self._pooled(matrix)).df
        return ReferenceDistribution(df.item() if len(df) == 1 else df)

    @property
    def estimate(self) -> Estimate:
        return self._estimate

    @cached_property
    def record(self) -> AverageRecord:
        records = [table.record for table in self._tables]
        first, shown = records[0], None
        if self._share_candidates:
            weights = _mean([one.shown("weights").weights for one in records])
            shown = replace(first.shown("weights"), weights=weights)
        note = (
            f"{len(records)} imputations are pooled by Rubin's rules; up to "
            f"{self.pooled.missing.max():.0%} of a coefficient's variance is due to them."
        )
        facts = [fact for fact in first.facts if all(fact in one.facts for one in records)]
        return replace(
            first,
            params=self._estimate.params,
            covariance=self._estimate.covariance,
            distribution=self.t_distribution,
            importance=_mean([one.importance for one in records]),
            parameter_importance=_mean([one.parameter_importance for one in records]),
            candidates=shown,
            facts=[*facts, ("No. Imputations", f"{len(records):,}")],
            notes=[*_merged([one.notes for one in records]), note],
            brief_notes=[*_merged([one.brief_notes for one in records]), note],
            sample_notes=_merged([one.sample_notes for one in records]),
            warnings=_merged([one.warnings for one in records]),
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
        means, errors = (
            np.array([getattr(part, name) for part in parts]) for name in ("mean", "se")
        )
        pooled, paths = rubin(means, errors, self._complete_df), [part.paths for part in parts]
        return first._replace(
            mean=mean,
            se=pooled.se,
            df=pooled.df.ravel(),
            noise=_mean([part.noise for part in parts]),
            paths=None if first.paths is None else np.vstack(cast(list[Array], paths)),
            intervals=PooledIntervals([part.intervals for part in parts]),
        )

    def effects(self, of_table: Callable[[Any], MarginalEffects], what: str) -> MarginalEffects:
        parts = [table.effects(of_table, what) for table in self._tables]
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
            ReferenceDistribution(pooled.df.ravel()),
            PooledIntervals(list(map(intervals_of, parts))),
            len(parts),
        )

    def residuals(self, fitted: Any) -> Any:
        residuals = [table.residuals(table.predict(Request()).mean) for table in self._tables]
        return sum(residuals) / len(residuals)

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
