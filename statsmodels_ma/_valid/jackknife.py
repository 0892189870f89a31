"""The jackknife of units, adjusted for its bias, with each quantity's degrees of freedom."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._core.linalg import sums_by_group, symmetric_root
from .._core.typing import Array
from .leverage import GroupLeverages
from .linearised import Linearised
from .procedure import FEWEST_DEGREES, Assessment, Procedure, with_few_degrees

#: The FAB interval keeps its level with so many degrees of freedom for each optional column.
DEGREES_TO_LEAN = 20
#: One step stands for a refit less well in a likelihood whose outcomes are categories or events.
_FEWEST_IF_DISCRETE = 8


class Grouping(NamedTuple):
    """The jackknife's independent `groups`, or None for the kernel's units; and what they are."""

    groups: Array | None
    singular: str
    plural: str
    advice: str = ""
    #: What each unit's part in the variance is multiplied by.
    shares: Array | None = None


class Jackknife(Procedure):
    """V = Σ d_g d_g', with d_g the move in the estimate without group g (Hansen 2025).

    A quantity's variance is f'Vf / a²; see `leverage`. `n_optional` counts the optional columns.
    """

    def __init__(self, model: Linearised, grouping: Grouping, n_optional: int) -> None:
        self.params = model.params
        self._model = model
        self._grouping = grouping
        self._n_optional = n_optional
        kernel, q, rows = model.kernel, model.q, model.units
        self._groups = groups = (
            None if grouping.groups is None else np.unique(grouping.groups, return_inverse=True)[1]
        )
        self._shared, self._inflation = model.shared_effects(
            np.arange(kernel.n_units) if groups is None else groups
        )
        if self._shared.size:
            q = np.hstack([q, self._shared])
        self._counts = kernel.counts if groups is None else np.ones(groups.max() + 1)
        if groups is not None:
            rows = groups if rows is None else groups[rows]
            q = q if kernel.nobs == kernel.n_units else q * np.sqrt(model.row_counts)[:, None]
        self._leverages, self._width = GroupLeverages(q, rows, self._counts), q.shape[1]
        self._shrinkage = np.ones((len(self._counts), 1))
        if grouping.shares is not None:
            self._shrinkage[self._groups, 0] = np.sqrt(grouping.shares)
        self._moves = self.moves_of(model.residuals) * self._shrinkage
        self.cov_root = model.to_params @ symmetric_root(self.products(self._moves)).T

    def _by_group(self, values: Array) -> Array:
        if self._groups is None:
            return values
        return sums_by_group(values[None], self._groups, self._model.kernel.counts)[0]

    def moves_of(self, residuals: Any) -> Array:
        """Of the coefficients of the model's `q`, for a response with these residuals."""
        scores = self._model.unit_scores(residuals)
        if self._shared.size:
            scores = np.hstack([scores, self._shared * residuals[:, None]])
        moves = self._leverages.moves(self._by_group(scores))[:, : self._model.q.shape[1]]
        return moves if self._inflation == 1 else moves * np.sqrt(self._inflation)

    def products(self, moves: Array) -> Array:
        counted = moves if (self._counts == 1).all() else moves * self._counts[:, None]
        return counted.T @ moves

    def adjustment(self, w: Array) -> tuple[Array, Array]:
        """a² and the degrees of freedom, for combinations of the coefficients of the model's `q`.

        Both are NaN for one that a group alone identifies.
        """
        w = np.pad(w, [(0, self._width - len(w)), (0, 0)])
        bias, df = self._leverages.bias_and_degrees(w)
        if self._groups is None:  # the formula is for normal errors, whose squares vary less
            df = df * 2 / max(self._model.kurtosis - 1, 2)
        alone = self._leverages.rest_on_one_group(w)
        return np.where(alone, np.nan, bias), np.where(alone, np.nan, df)

    def _assess(self, jacobian: Array, added_variance: Any, unit_terms: Array | None) -> Assessment:
        kernel, (_, singular, plural, advice, _) = self._model.kernel, self._grouping
        w, working = self._model.loads(jacobian)
        bias, df = self.adjustment(working)
        if unit_terms is None:
            variance = np.sum((jacobian @ self.cov_root) ** 2, axis=1)
        else:
            terms = self._by_group(unit_terms / kernel.counts[:, None]) * self._shrinkage
            variance = self._counts @ (self._moves @ w + terms) ** 2
        se = np.sqrt(variance / bias + added_variance)
        leans = (df >= DEGREES_TO_LEAN * self._n_optional) & (unit_terms is None)
        basis = (
            "jackknife"
            if self._groups is None and not kernel.units_are_groups
            else f"{singular} jackknife"
        )
        text = f"One {singular} alone identifies it, so its variance cannot be estimated. {advice}"
        assessment = Assessment.of(se, np.where(np.isnan(se), np.nan, df), leans, basis)
        is_discrete = self._groups is not None and not (
            kernel.has_free_variance or kernel.estimates_scale
        )
        return with_few_degrees(
            assessment.cautioned(np.isnan(se), text.strip()),
            plural,
            _FEWEST_IF_DISCRETE if is_discrete else FEWEST_DEGREES,
            advice,
        )


class TwoWayJackknife(Procedure):
    """The largest of V₁ + V₂ − V₁₂, V₁ and V₂ (MacKinnon, Nielsen and Webb 2024), with the fewer
    degrees of freedom of the two ways."""

    def __init__(self, model: Linearised, ways: list[Array]) -> None:
        crossed = ways[0].astype(np.int64) * (ways[1].max() + 1) + ways[1]
        self._parts = [
            Jackknife(model, Grouping(way, "cluster", "clusters"), 0) for way in (*ways, crossed)
        ]
        self.params, self.cov_root = model.params, self._parts[0].cov_root

    def _assess(self, jacobian: Array, added_variance: Any, unit_terms: Array | None) -> Assessment:
        first, second, both = (
            part.assess(jacobian, added_variance, unit_terms) for part in self._parts
        )
        summed = first.se**2 + second.se**2 - both.se**2
        se = np.sqrt(np.max([summed, first.se**2, second.se**2], axis=0))
        assessment = Assessment.of(
            se, np.minimum(first.df, second.df), False, "two-way cluster jackknife"
        )
        by_first = np.isnan(first.se) | ~np.isnan(second.se) & (first.caution != "")
        return replace(assessment, caution=np.where(by_first, first.caution, second.caution))
