"""The plots of an average. Each draws on `ax`, or on a new figure, and returns the figure."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._averaging.shown import ShownCandidates
from .._core.typing import Array
from .._inference.record import AverageRecord, FocusElement, SpecificationCurve
from .._tables.cells import Style
from . import canvas
from .canvas import BLUE, GREY, ORANGE, PALE

#: Beyond this ratio of the largest to the smallest, one linear axis hides the smallest.
_WIDEST_RATIO = 30
_MOST_NAMED = 4


def _method(record: AverageRecord, pooled: bool = True) -> str:
    title = record.method_title
    if not record.separate:
        return title
    return f"{title}, {'pooled' if pooled else 'separate'} weights"


def _candidates(count: int) -> str:
    return "1 candidate" if count == 1 else f"{count:,} candidates"


def _short(value: float) -> str:
    """Three significant digits, without an exponent in the thousands."""
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:z.3g}"


def _pool(shown: ShownCandidates) -> str:
    """The candidates that a plot could draw on."""
    if shown.are_heaviest_only:
        return f"the heaviest {len(shown.weights):,} of {_candidates(shown.count)}"
    return _candidates(len(shown.weights))


def _failures(shown: ShownCandidates) -> str:
    return f"; {shown.n_failed:,} failed and are left out" if shown.n_failed else ""


def _terms(record: AverageRecord, style: Style) -> list[str]:
    """A name for each column of the candidates."""
    return [" + ".join(map(style.name, group)) for group in record.term_groups]


def weights(record: AverageRecord, top: int, style: Style, ax: Any) -> Any:
    shown, terms = record.shown("plot of weights"), _terms(record, style)
    rows = shown.heaviest(top)
    bars, places = shown.weights[rows], np.arange(len(rows))
    ax = canvas.axes(ax, 1 + canvas.VALUES_HEIGHT + canvas.rows_height(terms))
    ax.bar(places, bars, color=np.where(bars < 0, ORANGE, BLUE).tolist(), width=0.8)
    ax.axhline(0, color="black", linewidth=0.6)
    span = min(bars.min(), 0), max(bars.max(), 0)
    canvas.term_grid(ax, terms, shown.held[rows], span, "Weight")
    ticks = places[:: -(-len(rows) // 30)]
    if shown.names is None:
        names = [str(row) for row in shown.numbers[rows[ticks]]]
    else:
        names = canvas.labels([style.name(str(shown.names[row])) for row in rows[ticks]])
    upright = sum(map(len, names)) > 40
    ax.set_xticks(ticks, names, rotation=90 * upright, fontsize="small")
    ax.set_xlabel("Candidate (row of models)" if shown.names is None else "Candidate")
    count = shown.count if shown.are_heaviest_only else len(shown.numbers)
    canvas.title(
        ax,
        f"{_method(record)}\n{len(rows):,} of {_candidates(count)}, with total "
        f"weight {bars.sum():.3g}{_failures(shown)}",
    )
    return canvas.figure_of(ax)


def inclusion(record: AverageRecord, style: Style, ax: Any) -> Any:
    shown, importance = record.shown("plot of inclusion"), record.term_importance
    if importance.empty:
        return canvas.message(ax, "No term is optional.")
    order = np.argsort(-importance.to_numpy(), kind="stable")
    names, shares = [style.name(name) for name in importance.index[order]], importance.iloc[order]
    ax, rows = canvas.axes(ax, 1.6 + canvas.rows_height(names)), np.arange(len(names))
    ax.barh(rows, shares, color=np.where(shares < 0, ORANGE, BLUE).tolist(), height=0.7)
    if not (
        shown.are_heaviest_only or shown.is_sample
    ):  # which would say nothing of the whole space
        even = np.repeat(shown.held.mean(axis=0), [len(group) for group in record.term_groups])
        ax.plot(even[order], rows, "|", color="black", markersize=9, label="Under equal weights")
        canvas.legend_below(ax)
    canvas.name_rows(ax, names)
    _figures_at_right(ax, names, [f"{share:z.3f}" for share in shares])
    ax.set_xlim(1.05 * min(shares.min(), 0), 1.02 * max(shares.max(), 1))
    ax.set_xlabel("Importance (summed weight)")
    canvas.title(ax, _method(record))
    return canvas.figure_of(ax)


def _figures_at_right(ax: Any, names: Sequence[str], texts: Sequence[str]) -> None:
    side = ax.secondary_yaxis("right")
    texts = [canvas.literal(text.replace("-", "−")) for text in texts]
    side.set_yticks(range(len(texts)), texts, fontsize=canvas.font_size(ax, names))
    side.tick_params(length=0)
    side.spines["right"].set_visible(False)


def coefficients(
    record: AverageRecord,
    table: pd.DataFrame,
    label: str,
    left_out: Sequence[str],
    style: Style,
    ax: Any,
    as_ratios: bool = False,
) -> Any:
    """`table` has each estimate and its limits. `left_out` are the terms that it lacks."""
    names, figures = [style.name(name) for name in table.index], table.to_numpy()
    ax, rows = canvas.axes(ax, 1.2 + canvas.rows_height(names)), np.arange(len(names))
    reach = np.nan_to_num(np.abs(figures), posinf=0).max(axis=1)
    own_scales = reach.max() > _WIDEST_RATIO * reach[reach > 0].min(initial=np.inf)
    estimate, low, high = figures.T / (np.where(reach > 0, reach, 1) if own_scales else 1)
    if as_ratios:
        with np.errstate(over="ignore"):
            estimate, low, high, figures = map(np.exp, (estimate, low, high, figures))
        canvas.ratio_axis(ax, figures)
    ax.axvline(int(as_ratios), color=GREY, linewidth=0.8)
    ax.hlines(rows, low, high, color=BLUE, linewidth=1.6)
    ax.plot(estimate, rows, "o", color=BLUE, markersize=4.5, label="Estimate")
    for row in rows[np.isinf(table["upper"] - table["lower"])]:
        ax.axhline(row, color=BLUE, linewidth=1.6, linestyle="--")
    canvas.name_rows(ax, names)
    ax.grid(axis="y", color=PALE, linewidth=0.5)
    ax.set_axisbelow(True)
    _figures_at_right(ax, names, [_estimate_and_limits(*row) for row in figures])
    if own_scales:
        ax.set_xticks([int(as_ratios)], [str(int(as_ratios))])
        label += "\n(each row on its own scale)"
    ax.set_xlabel(canvas.literal(label))
    title = _method(record, pooled=not record.separate_parameters)
    if left_out:
        title += f"\nNot shown: {', '.join(map(style.name, left_out[:_MOST_NAMED]))}"
        title += f" and {len(left_out) - _MOST_NAMED:,} more" if left_out[_MOST_NAMED:] else ""
    canvas.title(ax, title)
    return canvas.figure_of(ax)


def _estimate_and_limits(estimate: float, low: float, high: float) -> str:
    """With digits enough to show the interval's width, as for a ratio near 1."""
    write: Callable[[float], str] = _short
    if 0 < high - low < 0.1 * abs(estimate) < 1e4:
        write = f"{{:z.{max(1 - int(np.floor(np.log10(high - low))), 0)}f}}".format
    text = "no weight" if np.isnan(estimate) else write(estimate)
    return text if np.isnan(low) else f"{text}  [{write(low)}, {write(high)}]"


def specifications(
    record: AverageRecord, curve: SpecificationCurve, alpha: float, style: Style, ax: Any
) -> Any:
    position, rows, estimates, half, shares = curve
    shown = record.shown("specifications")
    name = canvas.wrapped(style.name(record.labels[position]))
    if not len(rows):
        return canvas.message(ax, f"No candidate holds {name}.")
    terms, places = _terms(record, style), np.arange(len(rows))
    ax = canvas.axes(ax, 1.7 + canvas.VALUES_HEIGHT + canvas.rows_height(terms))
    _intervals(ax, estimates - half, estimates + half, f"Its own {100 * (1 - alpha):g}% interval")
    canvas.weighted_marks(ax, places, estimates, shares)
    mean, null = record.params[position], record.null[position]
    ax.axhline(mean, color="black", linewidth=1.2, label="Average of all candidates")
    ends = np.concatenate([estimates - half, estimates + half, estimates, [mean]])
    span = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    if span[0] <= null <= span[1]:
        ax.axhline(null, color=GREY, linewidth=0.8, linestyle=":")
    canvas.term_grid(ax, terms, shown.held[rows], span, "Estimate")
    ax.set_xticks([])
    ax.set_xlabel("Candidates, in order of their estimate")
    canvas.title(
        ax,
        f"{name} ({_method(record, pooled=position not in record.separate_parameters)})\n"
        f"In {len(rows):,} of {_pool(shown)}, with total weight "
        f"{shares.sum():.3g}" + _failures(shown),
    )
    canvas.legend_below(ax)
    return canvas.figure_of(ax)


def _intervals(ax: Any, low: Array, high: Array, label: str) -> None:
    """Too many to tell apart become a band that covers each run of them."""
    if len(low) <= canvas.MOST_VECTOR_MARKS:
        width = float(np.clip(300 / len(low), 0.6, 2))
        ax.vlines(
            range(len(low)), low, high, color="#C8C8C8", linewidth=width, label=label, zorder=1
        )
        return
    starts = np.linspace(0, len(low), 500, endpoint=False).astype(int)
    band = np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)
    ax.fill_between(starts, *band, step="post", color=PALE, linewidth=0, label=label, zorder=1)


def focus(record: AverageRecord, element: FocusElement, name: str, remark: str, ax: Any) -> Any:
    shown, ax = record.shown("plot of the focus"), canvas.axes(ax, 5.0)
    canvas.weighted_marks(ax, element.root_risks, element.estimates, element.weights)
    ax.axhline(element.average, color="black", linewidth=0.8, linestyle="--")
    ax.plot(
        element.average_root_risk,
        element.average,
        "*",
        color="black",
        markeredgecolor="white",
        markersize=14,
        label="Average",
        zorder=4,
    )
    smallest = min(element.root_risks.min(), element.average_root_risk)
    if smallest > 0 and element.root_risks.max() > 10 * smallest:
        ax.set_xscale("log")
    ax.set_xlabel("Estimated root risk")
    ax.set_ylabel("Estimate of the focus")
    canvas.title(
        ax,
        f"{canvas.wrapped(name)} ({_method(record, pooled=False)})\n"
        f"{_candidates(len(element.weights))}{_failures(shown)}{remark}",
    )
    canvas.legend_below(ax)
    return canvas.figure_of(ax)


def correlation(matrix: pd.DataFrame, title: str, style: Style, ax: Any) -> Any:
    names, values = [style.name(str(name)) for name in matrix.index], matrix.to_numpy()
    ax = canvas.axes(ax, 4.5 + 0.1 * len(names))
    ax.set_facecolor(PALE)  # shows where a variance of zero leaves no correlation
    image = ax.imshow(np.ma.masked_invalid(values), cmap="RdBu_r", vmin=-1, vmax=1)
    size = canvas.font_size(ax, names, share=0.75)  # the labels and the scale take the rest
    ax.set_yticks(range(len(names)), canvas.labels(names), fontsize=size)
    slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    slanted = slanted if len(names) <= 8 else {"rotation": 90}
    ax.set_xticks(range(len(names)), canvas.labels(names), fontsize=size, **slanted)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    for (i, j), value in np.ndenumerate(values if len(names) <= 12 else np.empty((0, 0))):
        text = "n/a" if np.isnan(value) else f"{value:z.2f}".replace("-", "−")
        colour = "white" if abs(value) > 0.6 else "black"
        fitting = min(size, 75 / len(names))
        ax.text(j, i, canvas.literal(text), ha="center", va="center", color=colour, size=fitting)
    ax.figure.colorbar(image, cax=ax.inset_axes([1.04, 0, 0.04, 1]), label="Correlation")
    canvas.title(ax, title)
    return canvas.figure_of(ax)
