"""Plots along a variable: predictions, and an event study."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from . import canvas
from .canvas import BLUE, GREY, ORANGE

_COLOURS = [BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", GREY]
MOST_CURVES = len(_COLOURS)
_MOST_MARKED = 12


def _places(ax: Any, values: pd.Index) -> Any:
    """Numbers and dates stand at their own places, and other levels one apart."""
    if values.dtype.kind in "iufM":
        if values.dtype.kind == "M":
            canvas.date_axis(ax)
        elif len(values) <= _MOST_MARKED and (values % 1 == 0).all():
            ax.set_xticks(values)
        return values
    ax.set_xticks(range(len(values)), canvas.labels([str(value) for value in values]))
    return np.arange(len(values))


def _points(ax: Any, places: Any, table: pd.DataFrame, **look: Any) -> None:
    ax.vlines(places, table["lower"], table["upper"], color=look["color"], linewidth=1.6)
    ax.plot(places, table["estimate"], "o", markersize=4.5, **look)


def _finished(ax: Any, across: str, up: str, title: str) -> Any:
    ax.set_xlabel(canvas.literal(across))
    ax.set_ylabel(canvas.literal(up))
    canvas.title(ax, title)
    return canvas.figure_of(ax)


def predictions(
    curves: Mapping[str, pd.DataFrame], across: str, up: str, title: str, ax: Any
) -> Any:
    """Each curve has ``estimate``, ``lower`` and ``upper``, indexed by the variable's values."""
    ax = canvas.axes(ax, 4.5)
    for number, (name, table) in enumerate(curves.items()):
        is_line, colour = table.index.dtype.kind in "iufM" and len(table) > 2, _COLOURS[number]
        places = _places(ax, table.index if is_line else table.index.astype(str))
        look = {"color": colour, "label": canvas.literal(name)}
        if is_line:
            ax.fill_between(places, table["lower"], table["upper"], color=colour, alpha=0.2, lw=0)
            ax.plot(places, table["estimate"], **look)
        else:
            _points(ax, places + 0.06 * (number - (len(curves) - 1) / 2), table, **look)
            ax.set_xlim(-0.5, len(table) - 0.5)
    if len(curves) > 1:
        canvas.legend_below(ax)
    return _finished(ax, across, up, title)


def event_study(table: pd.DataFrame, across: str, up: str, title: str, ax: Any) -> Any:
    """`table` is a curve of `predictions`, with the column ``is_reference``."""
    ax = canvas.axes(ax, 4.0)
    places, reference = _places(ax, table.index), table["is_reference"].to_numpy()
    ax.axhline(0, color=GREY, linewidth=0.8)
    _points(ax, places[~reference], table[~reference], color=BLUE, label="Estimate")
    zeros = np.zeros(reference.sum())
    ax.plot(places[reference], zeros, "o", color=BLUE, mfc="white", label="Reference period")
    canvas.legend_below(ax)
    return _finished(ax, across, up, title)
