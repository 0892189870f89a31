"""The plotting methods of an average's results."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import (
    ModelAveragingError,
    listing,
    one_of,
    proportion,
    suggestion,
    whole_number,
)
from .._core.parallel import array_work
from .._core.typing import Array
from .._inference.focus_element import focus_element
from .._inference.limits import INTERVALS
from .._inference.record import AverageRecord
from .._output import plots
from .._tables.cells import Style
from .._tables.hiding import Hide
from .._tables.reader import without_advice
from .._tables.roles import Roles
from .._weights.quantities import Predictions
from .average import ResultsPart
from .formula_average import of_formula

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Rename = Mapping[str, str] | None
#: A term with so many columns would crowd the others out of a plot of coefficients.
_BIG_FACTOR = 10


def plot_style(rename: Rename, readable: Rename = None) -> Style:
    return Style(rename={} if rename is None else rename, readable=readable or {}, for_reader=True)


def interval_label(alpha: float, interval: str) -> str:
    kind = {"mata": "MATA", "fab": "FAB", "valid": "valid"}.get(interval, interval.title())
    return f"{100 * (1 - alpha):g}% {kind} interval"


def caution_lines(cautions: Iterable[str]) -> str:
    """What a figure says, beneath its title or label, of the cautions on its valid intervals."""
    texts = list(cautions)
    lines = [
        f"Caution{'' if len(set(texts)) == 1 else ' for some'}: {without_advice(text)}"
        for text in filter(None, dict.fromkeys(texts))
    ]
    return "".join(f"\n{textwrap.fill(line, 70)}" for line in lines)


def position_of(name: Any, known: Sequence[Any], kind: str) -> int:
    try:
        return list(known).index(name)
    except ValueError:
        raise ModelAveragingError(
            f"{name!r} is not {kind}.{suggestion(name, known[:1000])} Choose from {listing(known)}."
        ) from None


def _big_terms(roles: Roles) -> Array:
    """The parameters of big factors. A column counts once, however many equations hold it."""
    terms = pd.Series(roles.columns).groupby(list(roles.terms))
    return terms.transform("nunique").to_numpy() >= _BIG_FACTOR


def _plotted_rows(roles: Roles, names: Any, hide: Any, style: Style) -> tuple[list[int], list[str]]:
    """The coefficients to plot, and the terms to report as left out."""
    shown, hidden_terms, _ = roles.hidden(hide, replace(style, for_reader=False))
    left_out = [name for name, rows in hidden_terms.items() if len(rows)]
    if names is None:
        big = _big_terms(roles) & shown
        if (shown & ~big).any():
            shown = shown & ~big
            left_out += dict.fromkeys(roles.terms[j] for j in np.flatnonzero(big).tolist())
        rows = list(range(len(shown)))
    else:
        names = [names] if isinstance(names, str) else names
        rows = [position_of(name, roles.labels, "a coefficient") for name in names]
        if not rows:
            raise ModelAveragingError("names is empty. Name a coefficient, or leave it out.")
    if not shown[rows].any():
        raise ModelAveragingError("hide leaves no coefficient to plot. Hide fewer terms.")
    return [row for row in rows if shown[row]], left_out


def _slopes(roles: Roles, rows: list[int], named: bool) -> tuple[list[int], list[str]]:
    """The rows that are ratios, and the labels of the others."""
    others = [
        j for j in rows if roles.columns[j] < 0 or (roles.terms[j] == "Intercept" and not named)
    ]
    labels = [roles.labels[j] for j in others]
    if others and (named or len(others) == len(rows)):
        raise ModelAveragingError(
            f"{listing(labels)} is no slope, so it has no ratio. Leave eform out."
        )
    return [j for j in rows if j not in others], labels


class Plots(ResultsPart):
    """Part of `ModelAverageResults`. The plots need matplotlib, which is the ``plot`` extra."""

    if TYPE_CHECKING:

        def implied_correlation(self, errors: bool = False) -> pd.DataFrame: ...

    def _record_of_fits(self, purpose: str) -> AverageRecord:
        self._record.shown(purpose)
        with array_work():
            return replace(self._record, candidates=self._average.candidates(purpose).shown())

    def plot_weights(
        self, *, top: int = 20, rename: Rename = None, ax: "Axes | None" = None
    ) -> "Figure":
        """The heaviest candidates' weights, above a grid of the terms that each holds.

        Parameters
        ----------
        top : int
            The most candidates to show, ranked by the size of their weight. Under ``separate``
            these are the pooled weights.
        rename : dict, optional
            Names to print in place of terms and coefficients.
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Figure
        """
        return plots.weights(
            self._record,
            whole_number("top", top),
            plot_style(rename, self._record.roles.readable),
            ax,
        )

    def plot_inclusion(self, *, rename: Rename = None, ax: "Axes | None" = None) -> "Figure":
        """Each optional term's `importance`, and what equal weights would give it.

        Parameters
        ----------
        rename, ax : optional
            As in `plot_weights`.

        Returns
        -------
        Figure
        """
        if self._record.candidates is not None:
            self._average.importance()  # which says why, if terms have none
        return plots.inclusion(self._record, plot_style(rename, self._record.roles.readable), ax)

    def plot_coefficients(
        self,
        names: str | Sequence[str] | None = None,
        *,
        alpha: float = 0.05,
        interval: str = "wald",
        hide: Hide = None,
        eform: bool = False,
        rename: Rename = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """The averaged coefficients with their intervals.

        Rows share one axis, unless the largest is over 30 times the smallest, which it would hide.

        Parameters
        ----------
        names : list of str, optional
            The coefficients to show, in order. By default all but those of terms with ten or
            more columns, such as fixed effects; ``params.index`` shows those too.
        alpha : float
        interval : {"wald", "valid", "fab", "mata", "hjort-claeskens"}
            See `conf_int`.
        hide : list of str, optional
            Terms or coefficients to leave out, as in `summary`. The title names what is left out.
        eform : bool
            Whether to show odds, rate or hazard ratios, on a logarithmic axis. The intercept and
            other parameters that are no slopes are then left out.
        rename, ax : optional
            As in `plot_weights`.

        Returns
        -------
        Figure
        """
        shown = np.zeros(len(self._labels), bool)
        record, style = self._record, plot_style(rename, self._record.roles.readable)
        rows, left_out = _plotted_rows(record.roles, names, hide, style)
        interval = one_of("interval", interval, INTERVALS)
        record.roles.check_eform(eform)
        if eform:
            rows, others = _slopes(record.roles, rows, named=names is not None)
            left_out += others
        shown[rows] = True
        table = record.without_unweighted(self._shown_table(alpha, interval, shown), shown)
        cautions = caution_lines(table.get("caution", ()))
        table = table.loc[[record.labels[row] for row in rows], ["coef", "lower", "upper"]]
        what = record.roles.ratio_name if eform else "Estimate"
        label = f"{what} and {interval_label(alpha, interval)}{cautions}"
        return plots.coefficients(record, table, label, left_out, style, ax, eform)

    def plot_specifications(
        self, name: str, *, alpha: float = 0.05, rename: Rename = None, ax: "Axes | None" = None
    ) -> "Figure":
        """A coefficient in each candidate that holds it, in order, above a grid of their terms.

        Each has the candidate's own interval, by the fit's ``cov_type``: Student's t for least
        squares without robust errors, and otherwise normal. A line marks the entry of `params`,
        in which the other candidates count at the null value.

        Parameters
        ----------
        name : str
            A label of `params`.
        alpha : float
        rename, ax : optional
            As in `plot_weights`.

        Returns
        -------
        Figure
        """
        position = position_of(name, self._labels, "a coefficient")
        alpha = proportion("alpha", alpha)
        record = self._record_of_fits("plot of specifications")
        with array_work():
            curve = self._average.candidates("This plot").specification_curve(position, alpha)
        return plots.specifications(
            record, curve, alpha, plot_style(rename, self._record.roles.readable), ax
        )

    def plot_focus(
        self, element: Any = None, *, rename: Rename = None, ax: "Axes | None" = None
    ) -> "Figure":
        """The FIC plot: each candidate's estimate of the focus against its estimated root risk.

        The root risk is √(b² + v), with b the estimated bias and v the variance, both from the
        widest model (Claeskens and Hjort 2003). A star marks the average, at the same formula's
        value for fixed weights. Any method can be plotted, with the fit's ``focus``.

        Parameters
        ----------
        element : optional
            A label of `focus_estimates`. By default the element on which the candidates differ
            most, measured in the widest model's standard errors.
        rename, ax : optional
            As in `plot_weights`.

        Returns
        -------
        Figure
        """
        average = of_formula(self._average, "plot_focus")
        labels = average.focus_labels
        quantity = average.focus.quantity
        style = plot_style(rename, self._record.roles.readable)
        position = None if element is None else position_of(element, labels, "in the focus")
        record = self._record_of_fits("plot of the focus")
        with array_work():
            chosen = focus_element(average.weighted, quantity, position)
        label = labels[chosen.position]
        parts = label if isinstance(label, tuple) else [label]
        name = ", ".join(style.name(str(part)) for part in parts)
        if isinstance(quantity, Predictions):
            name = f"Prediction for row {name}"
            if labels.names[-1] == "category":
                name = f"Probability of {style.name(str(label[-1]))} in row {label[0]}"
        remark = ""
        if element is None and len(labels) > 1 and len(chosen.weights) > 1:
            remark = f"\nOf {len(labels):,} elements, the one on which they differ most"
        return plots.focus(record, chosen, name, remark, ax)

    def plot_correlation(
        self, errors: bool = False, *, rename: Rename = None, ax: "Axes | None" = None
    ) -> "Figure":
        """A heat map of a multinomial probit's `implied_correlation`.

        Parameters
        ----------
        errors : bool
            Whether to show the errors, differenced from the base, and not the random coefficients.
        rename, ax : optional
            As in `plot_weights`.

        Returns
        -------
        Figure
        """
        matrix = self.implied_correlation(errors)
        if matrix.empty:
            raise ModelAveragingError(
                "The model has no random coefficient. Pass errors=True for the errors' correlation."
            )
        title = "Errors, differenced from the base" if errors else "Random coefficients"
        return plots.correlation(matrix, title, plot_style(rename, self._record.roles.readable), ax)
