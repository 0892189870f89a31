"""Marginal effects of variables, through every term in which they occur, and of scenarios."""

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._averaging.weighted import WeightedAverage
from .._core.distributions import NORMAL, ReferenceDistribution
from .._core.errors import DataError, ModelAveragingError, listing, one_of, suggestion
from .._core.typing import Array
from .._data.columns import as_frame, numbers, parts_of, plain
from .._designs.design import Design
from .._designs.labelled import LabelledKernel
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
from .._weights.quantities import Quantity
from .changes import AT, Baseline
from .effect_sums import EFFECT_KINDS, EffectSums
from .effects import Differences, Scenario, Stacked, as_linear
from .hypotheses import wald_table
from .intervals import Intervals, with_interval, without_details
from .limits import INTERVALS, IntervalSource
from .predicted import require_variance
from .record import without_estimates
from .verdict import notes_on_limits

_HEADINGS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}
_WHERE = {
    "overall": "averaged over the sample",
    "mean": "taken at the variables' means and the factors' shares",
    "median": "taken at the variables' medians",
    "zero": "taken where the variables are zero",
    "all": "taken in each row",
}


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


def common_facts(design: Design, average: WeightedAverage) -> list[tuple[str, Cell]]:
    return [
        ("Dep. Variable", Name(design.response_name)),
        ("Model", design.title),
        ("Method", average.method.title),
        (f"No. {design.units}", f"{design.kernel.nobs:,}"),
        ("Covariance Type", average.cov_type.description),
        ("Variance Formula", average.variance_name),
    ]


def _shaped(values: Array, labels: list[str], outcomes: Any) -> Any:
    table = pd.DataFrame(values.reshape(len(labels), -1), labels, outcomes)
    return table[0].rename(None) if outcomes is None else table


def _chosen(known: list[str], variables: Any) -> list[str]:
    if variables is None:
        return known
    chosen = list(dict.fromkeys([variables] if isinstance(variables, str) else variables))
    for name in chosen:
        if name not in known:
            raise ModelAveragingError(
                f"variables names {name!r}, which is not a variable of the model."
                f"{suggestion(name, known)} They are {listing(known, 20)}."
            )
    return chosen


def marginal_effects(
    design: Design,
    average: WeightedAverage,
    at: str,
    method: str,
    atexog: Any,
    dummy: bool,
    count: bool,
    variables: Any,
) -> MarginalEffects:
    at, method = one_of("at", at, AT), one_of("method", method, EFFECT_KINDS)
    if (dummy or count) and method.endswith("ex"):
        raise ModelAveragingError(
            f'A step from 0 to 1 has no logarithm, so method="{method}" takes neither dummy nor '
            'count. Use "dydx" or "eydx".'
        )
    baseline = Baseline(design, at, atexog)
    named = {k: v for k, v in design.sample.extra_sources.items() if isinstance(v, str)}
    known = dict.fromkeys([*design.encoder.dtypes, *baseline.extras])
    names = _chosen(
        [name for name in known if name != named.get(design.outcome_option or "")], variables
    )
    absorbed = [
        part for key in design.level_extras for part in parts_of(named.get(key)) if part in names
    ]
    absorbed = list(dict.fromkeys(absorbed))
    names = [name for name in names if name not in absorbed]
    left_out = (
        f"No effect is given for {listing(absorbed)}, whose own effects are absorbed or belong to "
        "the baseline."
    )
    if absorbed and not names:
        raise ModelAveragingError(f"{left_out} Read its interactions in params.")
    sums, skipped = EffectSums(baseline, method), []
    for name in names:
        before = len(sums.labels)
        for change in baseline.changes(name, dummy, count):
            sums.add(change)
        if len(sums.labels) == before:
            skipped.append(name)
    if not sums.labels:
        design.sample.require_row_wise_terms()
        raise ModelAveragingError(
            "The formula has no variable with a derivative or with levels. For a step such as "
            "I(x > 0), make the indicator a column of its own."
        )
    notes = [
        f"Each candidate's effects are {_WHERE[at]}, and then averaged over the candidates. "
        f"Factors change from their reference level. Standard errors: {average.variance_name}."
    ]
    notes += [left_out] if absorbed else []
    if design.spanned:
        notes.append(
            "The absorbed effects or baselines, and the columns that they span, are held fixed."
        )
    if isinstance(atexog, Mapping) and atexog:
        notes.append(
            f"Held fixed: {', '.join(f'{key} = {value}' for key, value in atexog.items())}."
        )
    if held := [name for name in skipped if name in baseline.immovable]:
        notes.append(
            f"No effect is given for {listing(held)}, which has NaN or enters a term that uses "
            "other rows. For its effect, make the term a column of the data."
        )
    if skipped := [name for name in skipped if name not in held]:
        notes.append(
            f"No effect is given for {listing(skipped)}: a step or a matrix has no derivative."
        )
    if fixed := [named[key] for key in ("offset", "exposure") if named.get(key) in names]:
        notes.append(f"As an offset or exposure, {listing(fixed)} is held fixed.")
    quantity, outcomes = sums.quantity(), sums.labelled.labels() if at == "all" else design.outcomes
    effects, errors = (_shaped(part, sums.labels, outcomes) for part in average.estimate(quantity))
    if at == "all":
        effects, errors = (part.T.rename_axis(columns="variable") for part in (effects, errors))
        quantity = Stacked(
            [quantity], np.arange(effects.size).reshape(effects.shape[::-1]).T.ravel()
        )
    unit_terms = None
    if at == "overall":
        unit_terms = partial(_unit_terms, design, method, atexog, dummy, count, names)
    title = "Averaged Marginal Effects" if method == "dydx" else "Averaged Elasticities"
    return MarginalEffects(
        effects,
        errors,
        notes,
        Intervals(average, quantity, unit_terms=unit_terms),
        _HEADINGS[method],
        title,
        common_facts(design, average),
        design.absorbed_effects,
    )


def _unit_terms(
    design: Design,
    method: str,
    atexog: Any,
    dummy: bool,
    count: bool,
    names: list[str],
    theta: Array,
) -> Array | None:
    """The part that each unit has in the mean effects, which would differ in another sample."""
    baseline = Baseline(design, "all", atexog)
    sums = EffectSums(baseline, method)
    for name in names:
        for change in baseline.changes(name, dummy, count):
            sums.add(change)
    return sums.unit_terms(theta)


def _mean_predictions(
    design: Design, labelled: LabelledKernel, data: Any, outcomes: list[Any]
) -> Scenario:
    """The mean over a scenario's rows or cases, by the model's weights where the rows have them."""
    kernel, rows = labelled.kernel, labelled.rows
    places, outcome = design.prediction_places(labelled, outcomes)
    frame, mass = as_frame(data), np.ones(len(kernel.row_unit))
    for option in ("freq_weights", "sample_weights"):
        name = design.sample.extra_sources.get(option)
        if isinstance(name, str) and name in frame.columns:
            mass[places] = numbers(plain(frame[name].iloc[rows.positions]), name)
    weights = np.array(
        [(outcome == j) * (mass / mass.sum())[:, None] for j in range(len(outcomes))]
    )
    return Scenario(kernel, weights.reshape(len(weights), -1))


def difference(
    design: Design, average: WeightedAverage, new: Any, old: Any, keywords: Mapping[str, Any]
) -> MarginalEffects:
    scenarios = [(design.read(data, keywords), data) for data in (old, new)]
    first, second = (labelled.rows for labelled, _ in scenarios)
    same_rows = len(first.index) == len(second.index)
    if not (len(first.x) and len(second.x)) or (
        same_rows and not np.array_equal(first.positions, second.positions)
    ):
        raise DataError(
            "The scenarios have no complete row, or differ in which rows are complete: values are "
            f"missing in {listing({**first.missing, **second.missing})}. Fill or drop those rows "
            "in both."
        )
    if any(not first.extras[key].equals(second.extras[key]) for key in design.effect_extras):
        raise DataError(
            "The scenarios differ in their absorbed effects, whose variance is not known. Give "
            "both the same rows, and change only regressors."
        )
    outcomes = design.outcomes or scenarios[0][0].categories
    if key := design.outcome_option:  # a scenario may add an alternative
        outcomes = list(dict.fromkeys([*(outcomes or ()), *first.extras[key], *second.extras[key]]))
    before, after = (_mean_predictions(design, *pair, outcomes or [0]) for pair in scenarios)
    quantity: Quantity = Differences([(before, after)])
    if before.kernel.linear:
        quantity = as_linear(quantity, design.kernel.n_params)
    require_variance(average, quantity)
    effects, errors = (
        _shaped(part, ["difference"], outcomes) for part in average.estimate(quantity)
    )
    note = (
        "The mean prediction in the new rows less that in the old, averaged over the candidates. "
        f"Standard errors: {average.variance_name}, with the rows taken as given."
    )
    return MarginalEffects(
        effects,
        errors,
        [note],
        Intervals(average, quantity),
        "change",
        "Averaged Difference",
        common_facts(design, average),
    )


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
