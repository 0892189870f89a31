"""A finished average as plain values. Summaries, tables and plots read nothing else."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._averaging.shown import ShownCandidates
from .._core.distributions import ReferenceDistribution
from .._core.errors import ModelAveragingError
from .._core.typing import Array
from .._designs.design import Design
from .._tables.cells import Block, Cell
from .._tables.hiding import Hidden
from .._tables.roles import Roles


@dataclass(frozen=True, eq=False)
class AverageRecord:
    """Any estimator that can fill this in gets every summary, table and plot.

    Attributes
    ----------
    term_groups : tuple of tuple of str
        The optional terms; those of one group enter together.
    importance, parameter_importance : ndarray or None
        The weight on each group, and on each parameter (NaN for a required one). None where
        there is nothing to include or leave out.
    candidates : ShownCandidates or None
        None for an estimator without candidates.
    separate : bool
        Whether the focus's elements have their own weights. `separate_parameters` are the
        coefficients among them.
    facts : list
        Names and values for the head of a summary.
    notes, brief_notes : list of str
        What a summary says of the method, and what a table of several results says.
    variance_name : str
        The formula of the standard errors.
    has_dependent_rows : bool
        Whether they allow for clusters, a survey or serial correlation.
    sample_notes, warnings : list of str
    model_roles : Roles, optional
        The parameters' terms and kinds. Without it terms are read off the labels, and ``eform``
        is refused.
    no_coefficients : str
        Why coefficients are not averaged, if they are not.
    models_block : callable, optional
        Gives the table of so many top models, in place of the usual grid of their terms.
    """

    method_title: str
    labels: list[str]
    params: Array
    null: Array
    covariance: Array
    distribution: ReferenceDistribution
    term_groups: tuple[tuple[str, ...], ...] = ()
    importance: Array | None = None
    parameter_importance: Array | None = None
    candidates: ShownCandidates | None = None
    separate: bool = False
    separate_parameters: frozenset[int] = frozenset()
    facts: list[tuple[str, Cell]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    brief_notes: list[str] = field(default_factory=list)
    variance_name: str = "unconditional"
    has_dependent_rows: bool = False
    sample_notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    model_roles: Roles | None = None
    no_coefficients: str = ""
    models_block: Callable[[int], Block] | None = None

    @property
    def roles(self) -> Roles:
        return self.model_roles or Roles.of_labels(self.method_title, self.labels)

    def importance_of(self, hidden: Hidden) -> dict[str, float]:
        """The weight on each hidden row; NaN if it is required, or if its terms differ in that."""
        return {
            name: float(shares.max()) if len(shares) and np.ptp(shares) < 1e-12 else np.nan
            for name, shares in self._hidden_shares(hidden).items()
        }

    def importance_range(self, hidden: Hidden) -> dict[str, tuple[float, float]]:
        """The least and greatest weight on the optional terms of each hidden row that has some."""
        return {
            name: (float(np.nanmin(shares)), float(np.nanmax(shares)))
            for name, shares in self._hidden_shares(hidden).items()
            if not np.isnan(shares).all()
        }

    def _hidden_shares(self, hidden: Hidden) -> dict[str, Array]:
        shares = self.parameter_importance
        return {
            name: np.empty(0) if shares is None else shares[rows]
            for name, rows in hidden.groups.items()
        }

    def shown(self, purpose: str) -> ShownCandidates:
        if self.candidates is None:
            raise ModelAveragingError(f"{self.method_title} has no candidates, so no {purpose}.")
        return self.candidates

    def terms_of(self, held: Array) -> list[str]:
        return [name for group, on in zip(self.term_groups, held) if on for name in group]

    @property
    def unweighted(self) -> Array:
        """The parameters that appear only in candidates with zero weight."""
        if self.parameter_importance is None:
            return np.zeros(len(self.labels), dtype=bool)
        return (self.parameter_importance == 0) & (np.diag(self.covariance) == 0)

    def without_unweighted(self, table: pd.DataFrame, shown: Array) -> pd.DataFrame:
        """Of the table of the `shown` coefficients."""
        return without_estimates(table, self.unweighted[shown])

    @property
    def term_importance(self) -> pd.Series:
        shares = zip(self.term_groups, () if self.importance is None else self.importance)
        named = {name: share for group, share in shares for name in group}
        return pd.Series(named, name="importance", dtype=float)


class SpecificationCurve(NamedTuple):
    """One coefficient in the shown candidates `rows`, with the half-widths of their intervals."""

    position: int
    rows: Array
    estimates: Array
    half_widths: Array
    weights: Array


@dataclass(frozen=True)
class FocusElement:
    """The arrays have an entry for each candidate that converged."""

    position: int
    estimates: Array
    root_risks: Array
    weights: Array
    average: float
    average_root_risk: float


def without_estimates(table: pd.DataFrame, rows: Array) -> pd.DataFrame:
    """Without the zeros in those rows, which would read as a sure finding of no effect."""
    table = table.copy()
    table.iloc[rows, :2] = np.nan
    table.loc[rows & (table["lower"] == table["upper"]), ["pvalue", "lower", "upper"]] = np.nan
    return table


def record_of(results: Any) -> AverageRecord | None:
    """The record behind an average's results; None for any other results."""
    return getattr(results, "_record", None)


def table_of(results: Any, alpha: float, interval: str, shown: Array) -> pd.DataFrame:
    """An average's `shown` coefficients, with the limits and p-values of an interval."""
    return results._shown_table(alpha, interval, shown)


def focus_table_of(results: Any, alpha: float, interval: str) -> pd.DataFrame | None:
    """The same for a focus that has rows of its own in tables."""
    return results._focus_table(alpha, interval)


def roles_in(design: Design, free: Array | None = None) -> Roles:
    """The roles of the widest model's parameters, or of those that are `free` in a candidate."""
    kept = np.arange(len(design.labels)) if free is None else np.flatnonzero(free)
    return Roles(
        design.title,
        [design.labels[j] for j in kept],
        [design.names.terms[j] for j in kept],
        design.columns[kept],
        design.ratio_name,
        design.absorbed_effects,
        design.readable_labels(),
        tuple(design.encoder.names[j] for j in design.spanned),
    )


def roles_of(results: Any) -> Roles | None:
    """The roles in the results of one of the package's likelihood classes; otherwise None."""
    return getattr(results, "_roles", None)
