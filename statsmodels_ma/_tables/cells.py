"""A table as plain cells, and the choices of how to print them."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._core.errors import ModelAveragingError, whole_number
from .escaping import one_line
from .names import split_name
from .reader import readable_label

STARS = (0.1, 0.05, 0.01)
STAR_LEGEND = ", ".join(f"{'*' * (i + 1)} p<{level}" for i, level in enumerate(STARS)) + "."
#: An estimate below this share of its standard error is rounding noise.
_NOISE = 1e-6
#: The sizes from which a figure is a power of ten: by default, and even under ``digits``, where
#: a float has no decimals left.
_LARGE, _BEYOND_DECIMALS = 1e9, 1e15


@dataclass(frozen=True)
class Number:
    """A figure to be formatted when written. `digits` is its default number of decimals.

    A `fixed` number never turns to scientific notation. `pvalue` decides its stars, and `se`
    distinguishes a small estimate from rounding error.
    """

    value: float
    digits: int = 4
    fixed: bool = False
    pvalue: float = np.nan
    bracketed: bool = False
    se: float = np.nan
    is_pvalue: bool = False

    def text(self, digits: int | None) -> str:
        """With `digits`, exactly so many decimals; without, no real effect prints as zero."""
        if np.isnan(self.value):
            return ""
        size, decimals = abs(self.value), self.digits if digits is None else digits
        is_noise = size < _NOISE * self.se < np.inf
        vanishes = digits is None and 0 < size < 10.0**-decimals and not is_noise
        is_large = (_LARGE if digits is None else _BEYOND_DECIMALS) <= size < np.inf
        if not self.fixed and (vanishes or is_large):
            return f"{self.value:.{min(max(decimals - 1, 1), 3)}e}"
        return f"{self.value:z.{decimals}f}"


def pvalue_cell(pvalue: float) -> Number:
    return Number(pvalue, 3, fixed=True, is_pvalue=True)


@dataclass(frozen=True)
class Name:
    """The name of a term or coefficient, which `rename` may replace."""

    text: str


@dataclass(frozen=True)
class Interval:
    """Two limits in square brackets."""

    lower: Number
    upper: Number


Cell = str | Number | Name | Interval


@dataclass(frozen=True)
class Block:
    """One table. `align` has a letter for each column; `rules` are the rows with a line above."""

    rows: Sequence[Sequence[Cell]]
    header: Sequence[Cell] = ()
    align: str = ""
    rules: Sequence[int] = ()

    @property
    def alignment(self) -> str:
        return self.align or "l" + "r" * (len(self.header or self.rows[0]) - 1)

    @property
    def grid(self) -> list[Sequence[Cell]]:
        """The header, if there is one, and the rows."""
        return [self.header, *self.rows] if self.header else list(self.rows)

    def panels(self, widths: Sequence[float], room: float) -> list["Block"]:
        """The columns in as few tables as fit the room, each led by the first column."""
        if not self.header or sum(widths) <= room:
            return [self]
        others = np.arange(1, len(widths))
        for count in others:
            groups = [[0, *group] for group in np.array_split(others, count)]
            if all(sum(widths[j] for j in group) <= room for group in groups):
                break
        return [self._columns(group) for group in groups]

    def _columns(self, kept: Sequence[int]) -> "Block":
        header, *rows = ([row[j] for j in kept] for row in self.grid)
        return Block(rows, header, "".join(self.alignment[j] for j in kept), self.rules)


@dataclass(frozen=True)
class Style:
    """`for_reader` is for LaTeX and plots, where `readable` has words for some labels."""

    digits: int | None = None
    stars: bool = False
    rename: Mapping[str, str] = field(default_factory=dict)
    readable: Mapping[str, str] = field(default_factory=dict)
    for_reader: bool = False

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"readable": {}} | state)  # which earlier versions did not pickle

    def __post_init__(self) -> None:
        if self.digits is not None:
            whole_number("digits", self.digits, 0)
        if not isinstance(self.rename, Mapping):
            raise ModelAveragingError(
                f"rename must be a dict from names to what is printed; got {self.rename!r}."
            )

    def name(self, text: str) -> str:
        """The name renamed whole or, failing that, in each of its factors."""
        if text in self.rename:
            return str(self.rename[text])
        if self.for_reader and text in self.readable:
            return self.readable[text]
        if not (self.rename or self.for_reader):
            return text
        return "".join(map(self._factor, split_name(text, ":| [+|] ")))

    def telling_apart(self, names: Collection[str]) -> "Style":
        """Names that only their readable forms would confuse stay as the analyst sees them."""
        plain, alike = replace(self, for_reader=False), dict[str, set[str]]()
        for name in names:
            alike.setdefault(self.name(name), set()).add(plain.name(name))
        kept = {name: plain.name(name) for name in names if len(alike[self.name(name)]) > 1}
        return replace(self, readable={**self.readable, **kept})

    def _factor(self, text: str) -> str:
        if text in self.rename:
            return str(self.rename[text])
        for bracket in re.finditer(r"\[", text):
            if (term := text[: bracket.start()]) in self.rename:
                text = f"{self.rename[term]}{text[bracket.start() :]}"
                return readable_label(text) if self.for_reader else text
        return readable_label(text, self.rename) if self.for_reader else text

    def parts(self, cell: Cell) -> tuple[str, str]:
        """A cell's text and its stars."""
        if isinstance(cell, Interval):
            return f"[{cell.lower.text(self.digits)}, {cell.upper.text(self.digits)}]", ""
        if not isinstance(cell, Number):
            return one_line(self.name(cell.text) if isinstance(cell, Name) else str(cell)), ""
        text, decimals = cell.text(self.digits), self.digits or cell.digits
        if self.for_reader and cell.is_pvalue and cell.value < 10.0**-decimals:
            text = f"<{10.0**-decimals:.{decimals}f}"

        stars = "*" * sum(bool(cell.pvalue < level) for level in STARS) if self.stars else ""
        return f"({text})" if cell.bracketed and text else text, stars

    def plain(self, cell: Cell) -> str:
        return "".join(self.parts(cell))

    def overhangs(self, block: Block) -> list[int]:
        """For each column, the most stars or closing brackets that follow a last digit."""
        return [max(map(self.overhang, column)) for column in zip(*block.rows)]

    def overhang(self, cell: Cell) -> int:
        text, stars = self.parts(cell)
        return len(stars) + (isinstance(cell, Number) and text.endswith(")"))
