"""What the plots share: the axes, names as labels, and marks sized by weight."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.errors import ModelAveragingError
from .._core.typing import Array
from .._tables.escaping import latex_text, one_line

#: From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREY, PALE = "#0072B2", "#D55E00", "#8C8C8C", "#E4E4E4"
_WIDTH, _ROW, _TALLEST = 7.0, 0.24, 60.0  # inches
_LABEL_LINE = 32  # characters
#: The inches for the values above a grid of terms.
VALUES_HEIGHT = 2.6
#: More marks than this are drawn as an image, which keeps a PDF small.
MOST_VECTOR_MARKS = 1000


def axes(ax: Any, height: float) -> Any:
    """The user's axes, or those of a new figure."""
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise ImportError(
            'Plots need matplotlib, which is in the plot extra: pip install "statsmodels_ma[plot]".'
        ) from error
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(_WIDTH, min(height, _TALLEST)), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    elif not isinstance(ax, Axes):
        raise ModelAveragingError(f"ax must be one matplotlib Axes; got a {type(ax).__name__}.")
    return ax


def figure_of(ax: Any) -> Any:
    """The whole figure, even if the axes are in a subfigure."""
    return ax.figure.figure


def wrapped(name: str) -> str:
    """At most two lines. A longer name loses its middle, since names differ most at their ends."""
    name = one_line(name)
    if len(name) > 2 * _LABEL_LINE:
        return f"{name[: _LABEL_LINE - 1]}…\n{name[-_LABEL_LINE:]}"
    if len(name) <= _LABEL_LINE:
        return name
    cuts = range(len(name) - _LABEL_LINE, _LABEL_LINE + 1)
    cut = min(cuts, key=lambda i: (name[i - 1] not in " _:,", abs(2 * i - len(name))))
    return f"{name[:cut].rstrip()}\n{name[cut:]}"


def literal(text: str) -> str:
    """Text that matplotlib prints as it is, and does not read as mathematics."""
    from matplotlib import rcParams

    if rcParams["text.usetex"]:
        return "\n".join(map(latex_text, text.split("\n")))
    return text.replace("$", r"\$") if rcParams["text.parse_math"] else text


def labels(names: Sequence[str]) -> list[str]:
    return [literal(wrapped(name)) for name in names]


def rows_height(names: Sequence[str]) -> float:
    """The inches that a row for each name takes."""
    return len(names) * _ROW * (1.4 if _two_lines(names) else 1)


def _two_lines(names: Sequence[str]) -> bool:
    return any(len(name) > _LABEL_LINE for name in names)


def font_size(ax: Any, names: Sequence[str], share: float = 1.0) -> float:
    """Points, small enough that the names fit a share of the axes' height."""
    points = 72 * ax.bbox.height / ax.figure.dpi * share / max(len(names), 1)
    return float(np.clip(points / (2.3 if _two_lines(names) else 1.15), 3, 9))


def name_rows(ax: Any, names: Sequence[str]) -> None:
    """A row for each name, the first on top."""
    ax.set_yticks(range(len(names)), labels(names), fontsize=font_size(ax, names))
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def title(ax: Any, text: str) -> None:
    ax.set_title(literal(text), fontsize="medium", wrap=True)


def date_axis(ax: Any) -> None:
    """Labels that are short enough not to touch."""
    from matplotlib import dates

    locator = dates.AutoDateLocator()
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def message(ax: Any, text: str) -> Any:
    """A figure that says why there is nothing to draw."""
    ax = axes(ax, 2.0)
    ax.text(0.5, 0.5, literal(text), ha="center", va="center", transform=ax.transAxes)
    ax.set_axis_off()
    return figure_of(ax)


def legend_below(ax: Any) -> None:
    """Under the axis label, where it hides no data."""
    from matplotlib.transforms import ScaledTranslation

    below = ax.transAxes + ScaledTranslation(0, -0.45, ax.figure.dpi_scale_trans)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=2,
        frameon=False,
        fontsize="small",
    )


def weighted_marks(ax: Any, x: Array, y: Array, weights: Array) -> None:
    """A mark for each candidate, its area in proportion to the size of its weight."""
    many = len(x) > MOST_VECTOR_MARKS
    dot = 2 if many else 9 if len(x) > 64 else 16
    ax.scatter(x, y, s=dot, color=GREY, linewidths=0, rasterized=many, label="Candidate", zorder=2)
    sizes = np.abs(weights)
    if not sizes.any():
        return
    # Evenly spread weights get small marks, or they would cover each other.
    areas = sizes / sizes.max() * np.clip(4000 * sizes.max() / sizes.sum(), dot, 200)
    for sign, colour, label in (1, BLUE, "Weight (area)"), (-1, ORANGE, "Negative weight (area)"):
        shown = np.flatnonzero((sign * weights > 0) & (areas > 0.5))
        if len(shown):
            ax.scatter(
                x[shown],
                y[shown],
                s=areas[shown],
                color=colour,
                alpha=0.6,
                linewidths=0,
                rasterized=len(shown) > MOST_VECTOR_MARKS,
                label=label,
                zorder=3,
            )


def term_grid(
    ax: Any, names: Sequence[str], held: Array, span: tuple[float, float], label: str
) -> None:
    """Under the values in `span`, a row for each term: dark where the candidate at x holds it.

    Values and grid share one pair of axes, so that the plot fits wherever ``ax=`` puts it. Many
    candidates are pooled in runs, shaded by the share that holds the term.
    """
    from matplotlib.colors import LinearSegmentedColormap
    from matplotlib.ticker import MaxNLocator

    count = len(held)
    margin = 0.05 * ((span[1] - span[0]) or abs(span[0]) or 1.0)
    low, high = span[0] - margin, span[1] + margin
    ax.set_xlim(-0.5, count - 0.5)
    ax.set_ylim(low, high)
    ax.set_ylabel(label)
    if not names:
        return
    share = rows_height(names) / (rows_height(names) + VALUES_HEIGHT)
    edges = low - (high - low) * share / (1 - share) * np.linspace(0, 1, len(names) + 1)
    starts = np.unique(np.linspace(0, count, min(count, 250) + 1).round().astype(int))
    shares = np.add.reduceat(held, starts[:-1], dtype=float) / np.diff(starts)[:, None]
    shades = LinearSegmentedColormap.from_list("held", ["#F2F2F2", "#333333"])
    few = count <= 64
    cells = {"edgecolors": "white", "linewidth": 1.0} if few else {"rasterized": True}
    ax.pcolormesh(starts - 0.5, edges, shares.T, cmap=shades, vmin=0, vmax=1, **cells)
    if not few:
        ax.hlines(edges, -0.5, count - 0.5, color="white", linewidth=1.5)
    ticks = np.array(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
    ticks = ticks[(ticks > low + margin / 2) & (ticks <= high)]
    step = ticks[1] - ticks[0] if len(ticks) > 1 else margin
    ax.set_yticks(ticks, [f"{step * round(tick / step):z.8g}".replace("-", "−") for tick in ticks])
    middles = (edges[1:] + edges[:-1]) / 2
    ax.set_yticks(middles, labels(names), minor=True, fontsize=font_size(ax, names, share))
    ax.tick_params(axis="y", which="minor", length=0)
    ax.set_ylim(edges[-1], high)
    # Beside the values, and not beyond the longest name.
    ax.set_ylabel("")
    ax.annotate(
        label,
        (0, (1 + share) / 2),
        xycoords="axes fraction",
        xytext=(-16 - 6.5 * max(len(tick.get_text()) for tick in ax.get_yticklabels()), 0),
        textcoords="offset points",
        rotation=90,
        ha="center",
        va="center",
    )


def ratio_axis(ax: Any, ratios: Array) -> None:
    """Logarithmic, with plain numbers at its ticks."""
    from matplotlib import ticker

    ax.set_xscale("log")
    is_narrow = np.nanmin(ratios, initial=1) > 0.2 and np.nanmax(ratios, initial=1) < 2.5
    linear = ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
    ax.xaxis.set_major_locator(linear if is_narrow else ticker.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())
