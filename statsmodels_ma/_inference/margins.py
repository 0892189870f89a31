"""Estimated effects, with their tests and tables."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.distributions import NORMAL, ReferenceDistribution
from .._core.errors import ModelAveragingError, one_of
from .._core.typing import Array
from .._tables.blocks import (
    FIGURES,
    coefficient_block,
    facts_block,
    row_name,
    stacked_rows,
    with_yes_rows,
)
from .._tables.cells import Block, Cell, Name, Style
from .._tables.document import Report
from .._tables.hiding import Hide
from .._tables.reader import Note
from .._tables.roles import Roles
from .hypotheses import wald_table
from .intervals import Intervals, with_interval, without_details
from .limits import INTERVALS, IntervalSource
from .record import without_estimates
from .verdict import notes_on_limits


class MarginalEffects:
    """The outcome of ``ModelAverageResults.get_margeff`` and ``get_difference``.

    Attributes
    ----------
    margeff, margeff_se : Series or DataFrame
        A row for each variable or level and, where the response has categories or
        alternatives, a column for each of them. With ``at="all"``, a row for each prediction
        and a column for each variable.
    """

    # Defaults for objects that version 1.0.0 pickled.
    _heading, _title, _distribution = "dy/dx", "Averaged Marginal Effects", NORMAL
    _intervals: IntervalSource | None = None
    _facts: Sequence[tuple[str, Cell]] = ()
    _absorbed_effects: tuple[str, ...] = ()
    #: Whether some term has no weight, so that an exact zero is no estimate.
    _has_unweighted = False

    def __init__(
        self,
        effects: Any,
        errors: Any,
        notes: list[str],
        intervals: Intervals,
        heading: str,
        title: str,
        facts: Sequence[tuple[str, Cell]],
        absorbed_effects: tuple[str, ...] = (),
    ) -> None:
        self.margeff, self.margeff_se, self._notes = effects, errors, notes
        self._intervals, self._distribution = intervals, intervals.distribution
        self._heading, self._title, self._facts = heading, title, facts
        self._absorbed_effects = absorbed_effects

    def __setstate__(self, state: dict[str, Any]) -> None:
        renamed = {"_law": "_distribution"}  # as version 1.1.0 pickled it
        vars(self).update({renamed.get(name, name): value for name, value in state.items()})

    def _table(self, alpha: float, interval: str = "wald") -> pd.DataFrame:
        index = self.margeff.index
        if self.margeff.ndim == 2:
            inner = self.margeff.columns
            index = pd.MultiIndex.from_product(
                [index.to_flat_index(), inner], names=[None, inner.name or "outcome"]
            )
        effects, errors = self.margeff.to_numpy().ravel(), self.margeff_se.to_numpy().ravel()
        table = wald_table(effects, errors, index, alpha, self._distribution, self._heading)
        return with_interval(table, self._intervals, interval, alpha)

    def _printed_table(self, alpha: float, interval: str) -> pd.DataFrame:
        table = self._table(alpha, interval)
        is_void = (table.iloc[:, :2] == 0).all(axis=1).to_numpy()
        return without_estimates(table, is_void & self._has_unweighted)

    @property
    def tvalues(self) -> Any:
        """The effects over their standard errors."""
        return self.margeff / self.margeff_se.where(self.margeff_se > 0)

    @property
    def pvalues(self) -> Any:
        """Wald's two-sided p-values."""
        pvalues = self._distribution.pvalue(self.tvalues.to_numpy().ravel())
        return 0 * self.margeff + pvalues.reshape(self.margeff.shape)

    def summary_frame(self, alpha: float = 0.05, interval: str = "wald") -> pd.DataFrame:
        """Effects, standard errors, tests and limits, under statsmodels' column names.

        `interval` is a ``method`` of `conf_int`, and decides the p-values too.
        """
        letter = self._distribution.letter
        names = [
            self._heading,
            "Std. Err.",
            letter,
            f"Pr(>|{letter}|)",
            "Conf. Int. Low",
            "Conf. Int. Hi.",
        ]
        return without_details(self._table(alpha, interval)).set_axis(names, axis=1)

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Limits in columns 0 and 1, by a method of ``ModelAverageResults.conf_int``."""
        return without_details(self._table(alpha, method))[["lower", "upper"]].set_axis(
            [0, 1], axis=1
        )

    def summary(
        self,
        alpha: float = 0.05,
        *,
        interval: str = "wald",
        title: str | None = None,
        digits: int | None = None,
        stars: bool = False,
        rename: Mapping[str, str] | None = None,
        hide: Hide = None,
    ) -> Report:
        """The effects, and beneath them the fit's facts. The options are an average's summary's.

        Effects on categories or alternatives have a row for each variable and a column for each
        category. ``sma.summary_col`` prints the same without the intervals.
        """
        interval = one_of("interval", interval, INTERVALS)
        style = Style(digits, stars, rename or {})
        table = self._printed_table(alpha, interval)
        notes: list[str | Note] = [*self._notes, *notes_on_limits(table, interval, style)]
        effects = self.margeff.T if self._is_by_row else self.margeff
        labels = [row_name(label) for label in effects.index]
        roles = Roles.of_labels(self._title, labels, self._absorbed_effects)
        shown, hidden_terms, _ = roles.hidden(hide, style)
        if effects.ndim == 2 and not self._is_by_row:
            figures = table.rename(columns={self._heading: "coef"})[FIGURES].to_numpy()
            figures = figures.reshape(*effects.shape, -1)
            rows = [
                row
                for j in np.flatnonzero(shown)
                for row in stacked_rows(labels[j], figures[j], errors=True, limits=True)
            ]
            block = Block(rows, [self._heading, *(Name(str(name)) for name in effects.columns)])
            notes.insert(
                0,
                "A column holds the effects on one outcome's probability, above their standard "
                f"errors and {100 * (1 - alpha):g}% intervals.",
            )
        else:
            letter = self._distribution.letter if interval == "wald" else None
            block = coefficient_block(table[np.resize(shown, len(table))], alpha, letter)
        blocks = [
            with_yes_rows(block, dict.fromkeys(hidden_terms, np.nan)),
            facts_block(self._facts),
        ]
        return Report(self._title if title is None else title, blocks, notes, style)

    @property
    def _is_by_row(self) -> bool:
        """Whether the effects were taken with ``at="all"``."""
        return self.margeff.ndim == 2 and self.margeff.columns.name == "variable"


class EffectsRecord(NamedTuple):
    """Effects as plain values: a table for each outcome, or under None for the only one."""

    tables: dict[str | None, pd.DataFrame]
    heading: str
    facts: dict[str, Cell]
    notes: list[str]
    absorbed_effects: tuple[str, ...]


def effects_record(effects: MarginalEffects, alpha: float, interval: str) -> EffectsRecord:
    if effects._is_by_row:
        raise ModelAveragingError(
            'Effects with at="all" have no place beside other results. Use at="overall", or their '
            "own summary_frame."
        )
    table = effects._printed_table(alpha, interval).rename(columns={effects._heading: "coef"})
    labels = [row_name(label) for label in effects.margeff.index]
    outcomes = [None] if effects.margeff.ndim == 1 else list(map(str, effects.margeff.columns))
    tables = {
        outcome: table.iloc[j :: len(outcomes)].set_axis(labels)
        for j, outcome in enumerate(outcomes)
    }
    facts, notes = dict(effects._facts), list(effects._notes)
    return EffectsRecord(tables, effects._heading, facts, notes, effects._absorbed_effects)


def intervals_of(effects: MarginalEffects) -> IntervalSource | None:
    return effects._intervals


def pooled_effects(
    first: MarginalEffects,
    effects: Array,
    errors: Array,
    distribution: ReferenceDistribution,
    intervals: IntervalSource,
    count: int,
) -> MarginalEffects:
    """One table's effects, with the figures of `count` imputations in place of its own."""
    pooled = copy.copy(first)
    pooled.margeff, pooled.margeff_se = 0 * first.margeff + effects, 0 * first.margeff + errors
    pooled._distribution = distribution
    pooled._intervals = intervals
    pooled._facts = [*first._facts, ("No. Imputations", f"{count:,}")]
    return pooled


def with_cautions(
    effects: MarginalEffects, notes: Sequence[str], has_unweighted: bool
) -> MarginalEffects:
    """The effects with what must be said of the fit that they come from."""
    is_void = np.any((effects.margeff == 0) & (effects.margeff_se == 0))
    effects._notes = [*effects._notes, *notes]
    if has_unweighted and is_void:
        effects._has_unweighted = True
        effects._notes.append("An effect is left blank if no candidate with weight has one.")
    return effects
