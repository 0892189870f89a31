"""Tables as LaTeX that needs only booktabs, and fits the page.

Without other packages TeX can neither shrink a tabular nor break it, so sizes are estimated
here: widths in em, heights in lines, both for the article class, whose page is the smallest in
common use. A wide table gets smaller type, wrapped names and headings, intervals on two lines, and
at last several panels. A long one gets smaller type if that saves it, or is continued on further
pages.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from math import ceil
from typing import NamedTuple

from .._core.caching import cached_property
from .._core.errors import ModelAveragingError
from .cells import Block, Cell, Interval, Number, Style
from .escaping import latex_characters, latex_text

#: For each size of type, the least over the article class at 10, 11 and 12 pt: the line's width,
#: the lines on a page, and the em in a centimetre.
_LINE = {"small": 35.5, "footnotesize": 38.5, "scriptsize": 42.0}
_LINES_ON_A_PAGE = {"small": 38, "footnotesize": 43, "scriptsize": 52}
_EM_IN_A_CM = {"small": 2.59, "footnotesize": 2.84, "scriptsize": 3.16}
#: What a table's rules and the space after it take, in lines.
_RULES = 2
_FEWEST_ROWS = 3
#: The least gap between columns, the least room for wrapped names, and the most for other text.
_GAP, _NARROWEST_NAMES, _WIDEST_TEXT = 0.8, 8.0, 11.0
#: A star or closing bracket.
_OVERHANG = 0.45
#: Computer Modern's widths, rounded up.
_WIDTHS = {
    **dict.fromkeys('0123456789$*/\\_{}"^~`', 0.5),
    **dict.fromkeys(" .,:;!'|[]iljf-", 0.33),
    **dict.fromkeys("()rstI", 0.39),
    **dict.fromkeys("acegoz", 0.48),
    **dict.fromkeys("bdhknpquvxy", 0.56),
    **dict.fromkeys("MW…—‰", 1.03),
    **dict.fromkeys("m%", 0.84),
}
#: TeX holds only so many floats that wait for a page.
_FLOATS_IN_A_QUEUE = 16


class Page(NamedTuple):
    """The text's width in cm, if it is known, and its height over the least in common use."""

    width: float | None = None
    height: float = 1.0


ANY_PAGE, STANDALONE = Page(), Page(16.5, 1.45)


def _text_width(text: str) -> float:
    code_points = 5 * latex_text(text).count("{[}U+")
    return code_points + sum(_WIDTHS.get(character, 0.78) for character in text)


def _breakable(text: str, longest: float = 2 * _NARROWEST_NAMES) -> str:
    """Escaped text, in which a line may end inside a word that is wider than `longest`."""
    words = []
    for word in text.split(" "):
        pieces, run = latex_characters(word), 0.0
        for i, piece in enumerate(pieces[:-1] if _text_width(word) > longest else ()):
            run += 6 if "U+" in piece else _WIDTHS.get(piece, 0.78)
            if piece in (r"\_", ":", ",", ")", "/", "{]}") or run > _NARROWEST_NAMES - 2:
                pieces[i], run = piece + r"\allowbreak{}", 0.0
        words.append("".join(pieces))
    return " ".join(words)


def _lines(width: float, room: float) -> int:
    """Wrapped lines are seldom full."""
    return 1 if width <= room else ceil(width / (0.7 * room))


class _Squeeze(IntEnum):
    """What is done to narrow the columns of figures. Each step includes those before it."""

    NOTHING = 0
    WRAP_TEXT = 1
    STACK_INTERVALS = 2


@dataclass(frozen=True)
class _Tabular:
    block: Block
    style: Style
    squeeze: _Squeeze = _Squeeze.NOTHING

    def width(self, cell: Cell) -> float:
        if isinstance(cell, Interval):
            ends = self.width(cell.lower), self.width(cell.upper)
            return (max(ends) + 2 * _WIDTHS["["]) if self._stacks else sum(ends) + 4 * _WIDTHS["["]
        text = self.style.parts(cell)[0]
        if not isinstance(cell, Number):
            return _text_width(text)
        mantissa, _, exponent = text.rstrip(")").partition("e")
        width = _text_width(mantissa) + 0.45 * ("-" in mantissa) + 0.3 * ("<" in mantissa)
        return width + (1.9 + 0.45 * len(exponent) if exponent else 0)

    @property
    def _stacks(self) -> bool:
        return self.squeeze >= _Squeeze.STACK_INTERVALS

    def _wrapped_width(self, cell: Cell) -> float:
        if isinstance(cell, Number | Interval):
            return self.width(cell)
        if self.squeeze >= _Squeeze.WRAP_TEXT:
            return min(max(map(_text_width, self.style.plain(cell).split(" "))), _WIDEST_TEXT)
        return min(self.width(cell), _WIDEST_TEXT)

    @cached_property
    def rooms(self) -> list[float]:
        """Each column's width, within which its text wraps."""
        first, *others = zip(*self.block.grid)
        return [max(map(self.width, first)), *(max(map(self._wrapped_width, c)) for c in others)]

    @cached_property
    def overhangs(self) -> list[float]:
        return [_OVERHANG * count for count in self.style.overhangs(self.block)]

    @cached_property
    def widths(self) -> list[float]:
        """Each column's, with the gap that follows it."""
        return [room + overhang + _GAP for room, overhang in zip(self.rooms, self.overhangs)]

    @property
    def natural(self) -> float:
        return sum(self.widths) - _GAP

    @property
    def squeezed(self) -> list[float]:
        """The widths with the names wrapped."""
        return [min(self.widths[0], _NARROWEST_NAMES + _GAP), *self.widths[1:]]

    def name_room(self, line: float) -> float:
        return max(line - sum(self.widths[1:]), self.squeezed[0] - _GAP)

    def fits(self, line: float) -> bool:
        """Whether it needs no panels."""
        return not self.block.header or sum(self.squeezed) - _GAP <= line

    def height(self, row: Sequence[Cell], line: float) -> int:
        heights = [_lines(self.width(row[0]), self.name_room(line) + 1e-9)]
        for cell, room in zip(row[1:], self.rooms[1:]):
            stacked = self._stacks and isinstance(cell, Interval)
            heights.append(2 if stacked else _lines(self.width(cell), room))
        return max(heights)

    def opening(self, width: str, line: float) -> list[str]:
        columns = []
        for number, (side, overhang) in enumerate(zip(self.block.alignment, self.overhangs)):
            if number == 0 and self.natural > line:
                # The names take what the figures leave, so on a wider page they need not wrap.
                side = rf"p{{\dimexpr\linewidth-{sum(self.widths[1:]):.1f}em\relax}}"
            columns.append(side + (rf"@{{\hspace{{{overhang + _GAP:.1f}em}}}}" if overhang else ""))
        last = rf"@{{\hspace{{{self.overhangs[-1]:.1f}em}}}}" if self.overhangs[-1] else "@{}"
        columns[-1] = columns[-1].partition("@")[0] + last
        if self.block.alignment == "lrlr":  # two lists of facts: each value stays with its name
            columns[1] += rf"@{{\extracolsep{{0pt}}\hspace{{{2 * _GAP}em}}}}"
            columns[2] += r"@{\extracolsep{\fill}\ }"
        spec = r"@{\extracolsep{\fill}}" + "".join(columns)
        lines = [rf"\begin{{tabular*}}{{{width}}}{{{spec}}}", r"\toprule"]
        header = self.block.header
        return [*lines, self.row(header, line), r"\midrule"] if header else lines

    def row(self, row: Sequence[Cell], line: float) -> str:
        cells = []
        for column, (cell, side) in enumerate(zip(row, self.block.alignment)):
            text, stars = self.style.parts(cell)
            if isinstance(cell, Number):
                cells.append(_number(text, stars))
            elif isinstance(cell, Interval):
                cells.append(self._interval(cell))
            elif column == 0 and self.natural > line and text:
                cells.append(r"\raggedright " + _breakable(text, self.name_room(line)))
            elif column and self.width(cell) > (room := self.rooms[column]):
                shape = {"l": "raggedright", "c": "centering", "r": "raggedleft"}[side]
                box = rf"\parbox[{'b' if row is self.block.header else 't'}]{{{room:.2f}em}}"
                text = _breakable(text, room)
                cells.append(rf"{box}{{\{shape}\strut {text}\strut}}")
            else:
                cells.append({"+": "$+$", "-": "$-$"}.get(text) or latex_text(text))
        return " & ".join(cells) + r" \\"

    def _interval(self, cell: Interval) -> str:
        low, high = (_number(end.text(self.style.digits), "") for end in (cell.lower, cell.upper))
        if not self._stacks:
            return f"{{[}}{low}, {high}{{]}}"
        lines = rf"{{[}}{low}\rlap{{,}}\\{high}\rlap{{{{]}}}}"
        return rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{lines}\end{{tabular}}"


def _number(text: str, stars: str) -> str:
    """Stars and closing brackets take no width, so that last digits line up."""
    if not text:
        return ""
    after = r"\rlap{$)$}" if text.endswith(")") else rf"\rlap{{$^{{{stars}}}$}}" if stars else ""
    text = re.sub(r"e\+?(-?)0*(\d+)", r"{\\times}10^{\1\2}", text.rstrip(")"))
    return "$" + text.replace("inf", r"\infty") + "$" + after


def _narrowed(table: _Tabular, line: float) -> _Tabular:
    """The table narrowed just enough to avoid panels; failing that, with its text wrapped."""
    steps = [replace(table, squeeze=squeeze) for squeeze in _Squeeze]
    # Wrapped headings read better than wrapped names.
    unwrapped = (step for step in steps[: _Squeeze.STACK_INTERVALS] if step.natural <= line)
    return next(unwrapped, None) or next(
        (step for step in steps if step.fits(line)), steps[_Squeeze.WRAP_TEXT]
    )


class _Pages:
    """Pieces of LaTeX, split into pages that each fit in one float."""

    def __init__(self, height: int, heading: int) -> None:
        self.pages: list[list[str]] = [[]]
        self.height, self.room = height, height - heading

    def make_room(self, height: int) -> None:
        if height > self.room and self.pages[-1]:
            self.pages.append([])
            self.room = self.height - 2

    def add(self, lines: Sequence[str], height: int) -> None:
        self.pages[-1].append("\n".join(lines))
        self.room -= height

    def add_table(self, table: _Tabular, width: str, line: float) -> None:
        block = table.block
        frame = _RULES + (table.height(block.header, line) if block.header else 0)
        groups = list(_groups(table, line))
        total = frame + sum(height for _, height in groups)
        # A short table stays whole; a long one starts where there is room for some rows.
        self.make_room(total if total <= self.height / 2 else frame + 6)
        while groups:
            self.make_room(frame + groups[0][1])
            rows, height = list[str](), frame
            while groups and (not rows or height + groups[0][1] <= self.room):
                lines, more = groups.pop(0)
                rows, height = rows + lines, height + more
                if len(groups) == _FEWEST_ROWS and height + sum(h for _, h in groups) > self.room:
                    self.room = height  # so that the next page does not get a lone row
            rows = rows[1:] if rows[0] == r"\midrule" else rows
            closing = [r"\bottomrule", r"\end{tabular*}"]
            self.add([*table.opening(width, line), *rows, *closing], height)


def _groups(table: _Tabular, line: float) -> Iterator[tuple[list[str], int]]:
    """Rows and their height. One without a name, a standard error, stays with the row above."""
    lines, height = list[str](), 0
    for number, row in enumerate(table.block.rows):
        if lines and row[0] != "":
            yield lines, height
            lines, height = [], 0
        ruled = number in table.block.rules
        lines += [r"\midrule", table.row(row, line)] if ruled else [table.row(row, line)]
        height += table.height(row, line) + ruled
    yield lines, height


def _pages(
    heading: str,
    blocks: Sequence[Block],
    notes: Sequence[str],
    style: Style,
    page: Page,
) -> tuple[str, list[str]]:
    """The commands that set the type, and each page's tables and notes."""
    line = {size: page.width * em for size, em in _EM_IN_A_CM.items()} if page.width else _LINE
    plain = [_Tabular(block, style) for block in blocks]
    tables = {size: [_narrowed(table, line[size]) for table in plain] for size in line}
    sizes = ["footnotesize"]
    if all(table.natural <= line["small"] for table in tables["small"]):
        sizes.insert(0, "small")
    uncut = {size: sum(table.fits(line[size]) for table in tables[size]) for size in line}
    # The smallest type only where it saves a table from panels, or from a second page.
    if uncut["scriptsize"] > uncut["footnotesize"]:
        sizes = ["scriptsize"]
    else:
        sizes.append("scriptsize")
    layouts = {
        size: _paginate(heading, tables[size], notes, size, line[size], page) for size in sizes
    }
    size = next((size for size in sizes if len(layouts[size]) == 1), sizes[0])
    return rf"\{size}\setlength{{\tabcolsep}}{{{_GAP / 2:g}em}}", layouts[size]


def _paginate(
    heading: str,
    whole: Sequence[_Tabular],
    notes: Sequence[str],
    size: str,
    line: float,
    page: Page,
) -> list[str]:
    tables = [
        replace(table, block=panel)
        for table in whole
        for panel in table.block.panels(table.squeezed, line + _GAP)
    ]
    narrow = all(table.natural <= 0.6 * line for table in whole)
    width, note_room = (r"0.7\linewidth", 0.7 * line) if narrow else (r"\linewidth", line)
    pages = _Pages(int(page.height * _LINES_ON_A_PAGE[size]), 1 + _lines(_text_width(heading), 25))
    for table in tables:
        pages.add_table(table, width, line)
    if notes:
        type_size = "footnotesize" if size == "small" else "scriptsize"
        note_room *= _LINE[type_size] / _LINE[size]
        lines = sum(ceil(_text_width(note) / note_room) for note in notes)
        height = ceil(lines * _LINES_ON_A_PAGE[size] / _LINES_ON_A_PAGE[type_size])
        opening = rf"\begin{{minipage}}{{{width}}}\{type_size}\raggedright"
        pages.make_room(height)
        pages.add([opening, *(_breakable(n) + r"\par" for n in notes), r"\end{minipage}"], height)
    return ["\n\\par\\medskip\n".join(pieces) for pieces in pages.pages]


def in_place(
    title: str,
    blocks: Sequence[Block],
    notes: Sequence[str],
    style: Style,
    page: Page = ANY_PAGE,
) -> str:
    """The tables where they stand in the text, under the title."""
    setup, pages = _pages(title, blocks, notes, style, page)
    heading = [rf"\textbf{{{_breakable(title)}}}\par\nopagebreak\medskip"] if title else []
    body = "\n\\par\\medskip\n".join(pages)
    return "\n".join([r"\begin{center}" + setup, *heading, body, r"\end{center}"])


def floating(
    caption: str,
    label: str | None,
    blocks: Sequence[Block],
    notes: Sequence[str],
    style: Style,
    page: Page,
) -> str:
    """A float for each page, all under one number."""
    if label is not None and not re.fullmatch(r"[A-Za-z0-9:._/+ -]+", str(label)):
        raise ModelAveragingError(
            f"label is a LaTeX key, so it may hold only letters, digits and :._/+-; got {label!r}."
        )
    setup, pages = _pages(caption, blocks, notes, style, page)
    heading = rf"\caption{{{_breakable(caption)}}}" + (
        "" if label is None else rf"\label{{{label}}}"
    )
    lines = []
    for number, body in enumerate(pages):
        if number and number % _FLOATS_IN_A_QUEUE == 0:
            lines.append(r"\clearpage")
        lines += [r"\begin{table}[htbp]", r"\centering", heading, r"\medskip" + setup, body]
        lines.append(r"\end{table}")
        heading = r"\tablename~\thetable{} (continued)\par"
    return "\n".join(lines)


def document(body: str, page: Page) -> str:
    geometry = f"paperwidth={(page.width or 0) + 5:g}cm,margin=2.5cm"
    packages = [rf"\usepackage[{geometry}]{{geometry}}", r"\usepackage{booktabs}"]
    opening = [r"\documentclass{article}", *packages, r"\begin{document}"]
    return "\n".join([*opening, body, r"\end{document}"])
