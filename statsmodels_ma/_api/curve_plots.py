"""The plotting methods that follow a variable."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import ModelAveragingError, one_of
from .._core.typing import Array
from .._data.columns import levels_of
from .._data.variables import value_names
from .._designs.design import Design
from .._inference.limits import INTERVALS
from .._output import curves
from .._tables.hiding import term_key
from .plots import Rename, caution_lines, interval_label, plot_style, position_of
from .predicting import Predicting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 60


def _sample_rows(design: Design) -> pd.DataFrame:
    design.sample.require_row_wise_terms()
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


def _periods(design: Design, name: str) -> tuple[Any, pd.Index, list[str]]:
    """A term's factor of time, and for each of its levels the coefficient's label or ''."""
    encoder = design.encoder
    known = {term_key(term.name()): term for term in encoder.term_slices if term.factors}
    if term_key(name) not in known:
        position_of(name, [term.name() for term in known.values()], "a term")
    term = known[term_key(name)]
    labels = [design.labels[j] for j in design.term_params[term]]
    if factors := [factor for factor in term.factors if factor in encoder.levels]:
        time = max(factors, key=lambda factor: len(encoder.levels[factor]))
        levels = list(encoder.levels[time])
        found = [_labels_at(time, level, labels) for level in levels]
        if max(map(len, found)) == 1 and sum(map(len, found)) == len(labels) < len(levels):
            return time, _along_time(levels), ["".join(one) for one in found]
    raise ModelAveragingError(
        f"{name!r} is not a term with one coefficient for each period but a reference. Write it "
        "as C(time, Treatment(-1)), or as treated:C(year, Treatment(2000)) with absorbed effects."
    )


def _labels_at(factor: Any, level: Any, labels: list[str]) -> list[str]:
    """patsy spells a level that is not text by its repr."""
    names = [
        f"{factor.name()}[{mark}{text}]" for mark in ("T.", "") for text in (level, repr(level))
    ]
    return [label for label in labels if any(name in label for name in names)]


def _along_time(levels: list[Any]) -> pd.Index:
    """Dates, or numbers even if they came as text, in which -1 sorts before -2."""
    periods = pd.Index(levels)
    if isinstance(periods, pd.PeriodIndex):
        return periods.to_timestamp()
    if periods.inferred_type in ("date", "datetime64"):
        return pd.to_datetime(periods)
    times = pd.to_numeric(periods.astype(str), errors="coerce")
    return times if times.notna().all() else periods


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
        rows[variable] = grid
        for group in [None] if by is None else _groups(data[by], _mass(design), by in factors):
            predicted = self.get_prediction(
                rows if by is None else rows.assign(**{by: group}), **columns
            )
            means = pd.DataFrame(predicted.predicted_mean)
            limits = predicted.conf_int(alpha, method=interval).to_numpy().reshape(*means.shape, 2)
            for j, outcome in enumerate(means):
                names = [] if by is None else [f"{style.name(by)} = {_shown(group)}"]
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
        title = f"{self._record.method_title}, {band}\nOther variables at their median or mode"
        if held := [
            name for name in design.absorbed_effects if name in rows and name not in (variable, by)
        ]:
            title += "; " + ", ".join(f"{style.name(name)} = {rows[name][0]}" for name in held)
        up = f"Prediction for {style.name(design.response_name)}"
        if self._record.roles.ratio_name == "Hazard ratio" and "Intercept" not in design.labels:
            up = f"Prediction ({columns.get('pred_type', 'log hazard ratio')})"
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
        factor, periods, labels = _periods(design, term)
        shown = np.isin(record.labels, labels)
        table = record.without_unweighted(self._shown_table(alpha, interval, shown), shown)
        cautions = caution_lines(table.get("caution", ()))
        table = table.reindex(labels).set_axis(periods).rename(columns={"coef": "estimate"})
        table["is_reference"] = [not label for label in labels]
        if periods.dtype.kind in "iufM":
            table = table.sort_index()
        title = f"{record.method_title}, {interval_label(alpha, interval)}{cautions}"
        up = f"Coefficient for {style.name(design.response_name)}"
        return curves.event_study(table, style.name(factor.name()), up, title, ax)
