"""The plotting methods that follow a variable."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import FormulaError, ModelAveragingError, one_of
from .._core.typing import Array
from .._data.columns import levels_of
from .._data.variables import value_names
from .._designs.design import Design
from .._inference.limits import INTERVALS
from .._inference.prediction import cautions_on
from .._output import curves
from .._tables.cells import Style
from .event_study import periods_of
from .plots import Rename, caution_lines, interval_label, plot_style, position_of
from .predicting import Predicting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 60


def _sample_rows(design: Design) -> pd.DataFrame:
    if terms := list(design.sample.terms_reading_other_rows):
        raise FormulaError(
            f"plot_predictions varies one row, and {terms[0]} reads others. Make that term a "
            f"column of the data."
        )
    if "case" in design.sample.extra_sources:
        raise ModelAveragingError(
            "plot_predictions varies one row, and a choice depends on all of its case's. Use "
            "predict() on cases of your own, or get_margeff()."
        )
    return design.spec.frame.iloc[design.rows.positions]


def _is_numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "iufM"


def _quantile_rows(values: pd.Series, mass: Array, shares: list[float]) -> Array:
    """The first rows, in the order of their values, at which those shares of the mass are
    reached."""
    order = values.reset_index(drop=True).dropna().sort_values().index.to_numpy()
    reached = mass[order].cumsum()
    return order[np.searchsorted(reached, np.multiply(shares, reached[-1]) * (1 - 1e-12))]


def _typical_row(values: pd.Series, mass: Array, is_factor: bool) -> int:
    """Where the median or the commonest level is: a value that every term accepts."""
    known = np.flatnonzero(values.notna())
    if not len(known):
        return 0
    if _is_numeric(values) and not is_factor:
        return int(_quantile_rows(values, mass, [0.5])[0])
    codes = pd.factorize(values.iloc[known].astype(str), sort=True)[0]
    return int(known[np.argmax(codes == np.bincount(codes, mass[known]).argmax())])


def _spread(values: pd.Series, is_factor: bool) -> list[Any]:
    """Every level of a factor, or an even grid over the range of a number."""
    levels = list(levels_of(values.dropna())[1])
    if is_factor or values.dtype.kind not in "iuf" or len(levels) <= 2:
        return levels
    return list(np.linspace(min(levels), max(levels), _POINTS))


def _groups(values: pd.Series, mass: Array, is_factor: bool) -> list[Any]:
    if is_factor or not _is_numeric(values) or values.nunique() <= 4:
        return _spread(values, is_factor=True)
    return list(values.iloc[_quantile_rows(values, mass, [0.1, 0.5, 0.9])].unique())


def _shown(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _typical_rows(
    design: Design, data: pd.DataFrame, factors: set[str], count: int
) -> pd.DataFrame:
    mass = _mass(design)
    columns = [
        values.iloc[[_typical_row(values, mass, name in factors)] * count].reset_index(drop=True)
        for name, values in data.items()
    ]
    return pd.concat(columns, axis=1)


def _mass(design: Design) -> Array:
    """How many members of the population each row of the sample stands for."""
    return design.counts(design.rows) * design.sampling_of(design.rows)


def _held(fixed: Mapping[str, Any], style: Style) -> str:
    """The values at which the other variables stand. The axis names the kind of prediction."""
    named = [
        f"{style.name(name)} = {_shown(value)}"
        for name, value in fixed.items()
        if name != "pred_type" and np.size(value) <= curves.MOST_CURVES
    ]
    return "; ".join(["Other variables at their median or mode", *filter(None, [", ".join(named)])])


class CurvePlots(Predicting):
    """Part of `ModelAverageResults`."""

    def plot_predictions(
        self,
        variable: str,
        by: str | None = None,
        *,
        alpha: float = 0.05,
        interval: str = "wald",
        rename: Rename = None,
        ax: "Axes | None" = None,
        **columns: Any,
    ) -> "Figure":
        """The averaged prediction along a variable, with a pointwise band.

        Other numbers are held at their medians, and other factors at their commonest level, by any
        frequency or sampling weights. A response with categories gets a curve for each.

        Parameters
        ----------
        variable : str
        by : str, optional
            A curve for each of its levels, or for a number's 10th, 50th and 90th percentile.
        alpha, interval, rename, ax : optional
            As in `plot_coefficients`.
        **columns
            Those of `predict`, such as ``exposure=1``.

        Returns
        -------
        Figure
        """
        design, style = self._average.design_for("plot_predictions"), plot_style(rename)
        interval, data = one_of("interval", interval, INTERVALS), _sample_rows(design)
        encoder = design.encoder
        known = [n for f in encoder.factors for n in value_names(f) if n in data]
        factors = {name for factor in encoder.levels for name in value_names(factor)}
        for name in [variable] if by is None else [variable, by]:
            position_of(name, list(dict.fromkeys(known)), "a variable of the model")
        if by == variable:
            raise ModelAveragingError("by is the variable itself. Name another, or leave it out.")
        grid = _spread(data[variable], variable in factors)
        rows, tables = _typical_rows(design, data, factors, len(grid)), {}
        rows[variable], cautions = grid, list[str]()
        for group in [None] if by is None else _groups(data[by], _mass(design), by in factors):
            predicted = self.get_prediction(
                rows if by is None else rows.assign(**{by: group}), **columns
            )
            means = pd.DataFrame(predicted.predicted_mean)
            cautions += cautions_on(predicted, alpha) if interval == "valid" else []
            limits = predicted.conf_int(alpha, method=interval).to_numpy().reshape(*means.shape, 2)
            for j, outcome in enumerate(means):
                level = style.rename.get(_shown(group), _shown(group))
                names = [] if by is None else [f"{style.name(by)} = {level}"]
                names += [style.name(str(outcome))] if means.shape[1] > 1 else []
                figures = np.column_stack([means[outcome], limits[:, j]])
                tables[", ".join(names)] = pd.DataFrame(
                    figures, pd.Index(grid), ["estimate", "lower", "upper"]
                )
        if len(tables) > curves.MOST_CURVES:
            raise ModelAveragingError(
                f"That makes {len(tables)} curves, and {curves.MOST_CURVES} can be told apart. "
                f"Leave by out, or draw rows of your own from get_prediction()."
            )
        has_band = any(table["lower"].notna().any() for table in tables.values())
        band = interval_label(alpha, interval) if has_band else "no interval"
        fixed = {name: rows[name][0] for name in design.absorbed_effects if name in rows}
        fixed = {name: fixed[name] for name in fixed if name not in (variable, by)} | columns
        title = (
            f"{self._record.method_title}, {band}\n{_held(fixed, style)}{caution_lines(cautions)}"
        )
        up = design.prediction_name(style.name(design.response_name), columns)
        return curves.predictions(tables, style.name(variable), up, title, ax)

    def plot_event_study(
        self,
        term: str,
        *,
        alpha: float = 0.05,
        interval: str = "wald",
        rename: Rename = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """A term's coefficients along time, with pointwise intervals and the reference at zero.

        Parameters
        ----------
        term : str
            A factor of time, alone or times a treatment. ``"treated:year"`` also finds
            ``treated:C(year, Treatment(2000))``.
        alpha, interval, rename, ax : optional
            As in `plot_coefficients`.

        Returns
        -------
        Figure
        """
        design, style = self._average.design_for("plot_event_study"), plot_style(rename)
        interval, record = one_of("interval", interval, INTERVALS), self._record
        periods = periods_of(design, term)
        shown = np.isin(record.labels, periods.labels)
        table = record.without_unweighted(self._shown_table(alpha, interval, shown), shown)
        cautions = caution_lines(table.get("caution", ()))
        table = table.reindex(periods.labels).set_axis(periods.times)
        table = table.rename(columns={"coef": "estimate"}).assign(is_reference=periods.is_reference)
        if periods.times.dtype.kind in "iufM":
            table = table.sort_index()
        title = f"{record.method_title}, {interval_label(alpha, interval)}{cautions}"
        of = f" of {style.name(periods.treatment)}" if periods.treatment else ""
        up = f"Coefficient{of} for {style.name(design.response_name)}"
        return curves.event_study(table, style.name(periods.factor), up, title, ax)
