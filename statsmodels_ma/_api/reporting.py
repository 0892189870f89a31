"""The summary of an average's results, and what other table writers read."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from .._core.errors import ModelAveragingError, TooManyModelsError, one_of, refusable, whole_number
from .._core.parallel import array_work
from .._core.typing import Array
from .._inference.hypotheses import wald_table
from .._inference.intervals import Intervals, with_interval
from .._inference.limits import INTERVALS, IntervalSource
from .._output.models import table_of_models
from .._output.summary import SummaryOptions, summary, summary_of_models
from .._tables.blocks import focus_row_labels
from .._tables.cells import Style
from .._tables.document import Report
from .._tables.hiding import Hide
from .average import ResultsPart
from .formula_average import FormulaAverage, of_formula, with_derived_focus

_FOCUS_ROWS_IN_A_SUMMARY = 12
DETAILS = ["se", "df", "basis", "caution"]


class Reporting(ResultsPart):
    """Part of `ModelAverageResults`."""

    @property
    @refusable
    def rsquared(self) -> float:
        """1 − SSR/TSS of the averaged least-squares fit. Absorbed effects count as explained."""
        return self._r_squared("r2", "rsquared is for least squares.")

    @property
    @refusable
    def rsquared_within(self) -> float:
        """`rsquared` of the variation that the absorbed effects leave."""
        return self._r_squared("r2_within", "rsquared_within is for least squares with absorb=.")

    def _r_squared(self, key: str, refusal: str) -> float:
        design = of_formula(self._average, "R-squared", "Compute it from resid.").design
        figures = design.r_squared(self._estimate)
        if key not in figures:
            raise AttributeError(refusal)  # table writers then leave the cell empty
        return float(figures[key])

    def _valid_table(
        self, alpha: float, focused: FormulaAverage | None, shown: Array
    ) -> pd.DataFrame:
        """Of the `shown` coefficients, and of the focus if the average is given as `focused`."""
        positions, tables = np.flatnonzero(shown), []
        if len(positions):
            labels = [self._labels[j] for j in positions]
            intervals = self._average.intervals(positions)
            tables.append(_valid_rows(labels, self._estimate[shown], intervals, alpha))
        if focused:
            labels = focus_row_labels(focused.focus_labels, self._labels)
            estimate = np.full(len(labels), np.nan)
            if not _why_no_focus(focused):
                estimate = focused.focus_estimates["estimate"].to_numpy()
            tables.append(_valid_rows(labels, estimate, _focus_intervals(focused), alpha))
        return pd.concat(tables) if tables else pd.DataFrame()

    @property
    def _focused(self) -> FormulaAverage | None:
        focused = with_derived_focus(self._average)
        is_short = focused and len(focused.focus_labels) <= _FOCUS_ROWS_IN_A_SUMMARY
        return focused if is_short else None

    def _focus_table(self, alpha: float, interval: str) -> pd.DataFrame | None:
        if not (focused := self._focused) or _why_no_focus(focused):
            return None
        estimate, se = focused.focus_estimates.to_numpy().T
        table = wald_table(estimate, se, focused.focus_labels, alpha, self._distribution, "focus")
        return with_interval(table, _focus_intervals(focused), interval, alpha)

    def summary_models(
        self,
        top: int = 10,
        *,
        title: str = "Candidate Models",
        digits: int | None = None,
        rename: Mapping[str, str] | None = None,
    ) -> Report:
        """The heaviest candidates: terms, k, log-likelihood, criterion, Δ and weight.

        Δ is the criterion less its least value (Burnham and Anderson 2002). A method without a
        criterion of its own shows the first in `models`.

        Parameters
        ----------
        top : int
            How many to show.
        title, digits, rename : optional
            As in `summary`.

        Returns
        -------
        Report
        """
        top, style = whole_number("top", top), Style(digits, False, rename or {})
        with array_work():
            models = self._average.candidates("summary_models").models()
        return table_of_models(self._record, models, self._average.method, top, title, style)

    def summary(
        self,
        alpha: float = 0.05,
        *,
        interval: str = "wald",
        top: int = 8,
        title: str | None = None,
        digits: int | None = None,
        stars: bool = False,
        rename: Mapping[str, str] | None = None,
        hide: Hide = None,
        eform: bool = False,
    ) -> Report:
        """The fit's facts, the coefficients, their `valid_inference`, and the top models.

        Parameters
        ----------
        alpha : float
        interval : {"wald", "valid", "fab", "mata", "hjort-claeskens"}
            The limits, p-values and stars of the coefficients and the focus; see `conf_int`.
        top : int
            How many of the heaviest candidates to show.
        title : str, optional
        digits : int, optional
            Decimals for every figure. By default a small effect is written as a power of ten.
        stars : bool
            Whether to mark p < 0.1, 0.05 and 0.01.
        rename : dict, optional
            Names to print in place of terms, coefficients and the response.
        hide : list of str or dict, optional
            Terms or coefficients that get one row saying "yes" in place of their estimates.
            ``"firm"`` also finds ``C(firm)``, and ``{"Controls": [...]}`` gives a group one row.
        eform : bool
            Whether to show exp(b) for each slope b: an odds, rate or hazard ratio, with
            exponentiated limits and the standard error exp(b) se. Tests are against a ratio of 1.

        Returns
        -------
        Summary
            With ``as_text``, ``as_latex``, ``as_html`` and ``as_csv``.
        """
        interval, top = one_of("interval", interval, INTERVALS), whole_number("top", top, 0)
        record = self._record
        style = Style(digits, stars, rename or {}, self._record.roles.readable)
        title = "Model Averaging Results" if title is None else title
        if record.no_coefficients:
            asked = {"alpha": alpha != 0.05, "interval": interval != "wald", "stars": stars}
            if refused := [
                name for name, on in (asked | {"hide": hide, "eform": eform}).items() if on
            ]:
                raise ModelAveragingError(
                    f"{refused[0]}= is for coefficients, so leave it out. {record.no_coefficients}"
                )
            return summary_of_models(record, title, top, style)
        hidden = record.roles.hidden(hide, style)
        record.roles.check_eform(eform)
        coefficients = self._shown_table(alpha, interval, hidden.shown)
        focused, focus = self._focused, self._focus_table(alpha, interval)
        if focused and (reason := _why_no_focus(focused)):
            record = replace(record, notes=[*record.notes, reason])
        valid: pd.DataFrame | str | None = None
        if record.term_groups:
            try:
                valid = self._valid_table(alpha, focused, hidden.shown)
            except ModelAveragingError as error:
                valid = str(error)
        options = SummaryOptions(alpha, interval, top, title, style, hidden, eform)
        return summary(record, coefficients, focus, valid, options)


def _why_no_focus(average: FormulaAverage) -> str:
    """A sum without a list cannot average a function, but its valid interval needs no list."""
    try:
        _ = average.focus_estimates
    except TooManyModelsError as error:
        return f"The focus is not averaged. {error}"
    return ""


def _focus_intervals(average: FormulaAverage) -> Intervals:
    return Intervals(average.weighted, average.focus.quantity)


def _valid_rows(
    labels: list[str], estimate: Array, intervals: IntervalSource, alpha: float
) -> pd.DataFrame:
    lower, upper, pvalue, widest, details = intervals.limits("valid", alpha)
    assert details is not None
    columns = {"estimate": estimate, "widest": widest, "lower": lower, "upper": upper}
    index = pd.Index(labels, dtype=object, tupleize_cols=False)
    return pd.DataFrame(
        columns | {"pvalue": pvalue} | {name: getattr(details, name) for name in DETAILS}, index
    )
