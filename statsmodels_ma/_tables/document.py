"""A summary that can be written as text, LaTeX, HTML or CSV."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .._core.errors import ModelAveragingError
from . import formats, latex
from .cells import STAR_LEGEND, Block, Cell, Name, Number, Style
from .escaping import one_line
from .reader import Note

__all__ = ["Block", "Cell", "Name", "Number", "Report", "Style"]


class _Table(SimpleTable):
    """One of a report's tables. SimpleTable's own writers, used only if they are given format
    options, do not escape every character."""

    def __init__(self, block: Block, style: Style) -> None:
        self._block, self._style = block, style
        rows = [[style.plain(cell) for cell in row] for row in block.rows]
        header = [style.plain(cell) for cell in block.header]
        super().__init__([row[1:] for row in rows], header[1:] or None, [row[0] for row in rows])
        if header:
            self[0][0].data = header[0]

    def _parts(self) -> tuple[str, list[Block], list[str], Style]:
        return self.title, [_block_of(self)], [], self._style

    def as_text(self, **options: Any) -> str:
        return super().as_text(**options) if options else formats.as_text(*self._parts())

    def as_csv(self, **options: Any) -> str:
        return super().as_csv(**options) if options else formats.as_csv(*self._parts())

    def as_html(self, **options: Any) -> str:
        if options:
            return super().as_html(**options)
        return formats.html_table(self.title, _block_of(self), self._style)

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        if options:
            return super().as_latex_tabular(center, **options)
        return latex.in_place(*self._parts()[:3], replace(self._style, for_reader=True))

    def _repr_latex_(self, *args: Any, **options: Any) -> None:
        return None


def _block_of(table: SimpleTable) -> Block:
    """The table as it is now: users edit a summary's tables, and add their own."""
    grid: list[list[Cell]] = [[str(cell.data) for cell in row] for row in table]
    headed = len(grid) > 1 and table[0].datatype == "header"
    if not isinstance(table, _Table) or len(grid[0]) != len(table._block.grid[0]):
        return Block(grid[headed:], grid[0] if headed else ())
    block, plain = table._block, table._style.plain
    if len(grid) != len(block.grid):
        originals = {tuple(map(plain, row)): row for row in block.grid}
        rows = [originals.get(tuple(row), row) for row in grid]  # type: ignore[arg-type]
        return Block(rows[headed:], rows[0] if headed else (), block.align)
    rows = [
        [cell if plain(cell) == text else text for cell, text in zip(old, new)]
        for old, new in zip(block.grid, grid)
    ]
    return Block(rows[headed:], rows[0] if headed else (), block.align, block.rules)


class Report(Summary):
    """A statsmodels ``Summary`` in which users' text stays text in every format.

    ``summary()`` and ``summary_col`` return one. ``as_text``, ``as_latex``, ``as_html`` and
    ``as_csv`` write it out.

    Attributes
    ----------
    tables : list of SimpleTable
        The parts. Tables that you remove, add or edit are written as you leave them.
    extra_txt : str or None
        The notes, one on a line.
    """

    #: Our notes, each as a reader sees it. Earlier versions did not pickle them.
    _own_notes: Mapping[str, str] = MappingProxyType({})
    #: The labels that notes name though no row does.
    _mentioned: tuple[str, ...] = ()

    def __init__(
        self,
        title: str,
        blocks: Sequence[Block],
        notes: Sequence[str | Note],
        style: Style | None = None,
        mentioned: Sequence[str] = (),
    ) -> None:
        super().__init__()
        self._title, self._style = one_line(str(title)), style or Style()
        self._mentioned = tuple(mentioned)
        self.tables = [_Table(block, self._style) for block in blocks if block.rows]
        own = dict.fromkeys(map(Note.of, notes))
        self._own_notes = {one_line(text): one_line(for_reader) for text, for_reader in own}
        self.extra_txt = "\n".join(one_line(note.text) for note in own) or None

    def add_extra_txt(self, etext: str | Sequence[str]) -> None:
        """Add notes after those that are there."""
        added = [etext] if isinstance(etext, str) else etext
        self.extra_txt = "\n".join(filter(None, [self.extra_txt, *added]))

    def _content(self, style: Style) -> tuple[list[Block], list[str], Style]:
        blocks = [_block_of(table) for table in self.tables if len(table)]
        notes = [note for note in (self.extra_txt or "").splitlines() if note.strip()]
        cells = [cell for block in blocks for row in block.rows for cell in row]
        if style.for_reader:
            style = style.telling_apart({c.text for c in cells if isinstance(c, Name)})
            notes = self._for_reader(notes, cells, style)

        if style.stars and any(isinstance(c, Number) and not np.isnan(c.pvalue) for c in cells):
            notes.append(STAR_LEGEND)
        return blocks, notes, style

    def _for_reader(self, notes: list[str], cells: list[Cell], style: Style) -> list[str]:
        """Our notes without advice, and with the names of the rows. The user's stay as they are."""
        labels = {*self._mentioned, *(cell.text for cell in cells if isinstance(cell, Name))}
        longest_first = sorted((x for x in labels if {"[", "("} & set(x)), key=len, reverse=True)
        names = {}
        for label in longest_first:
            names[self._style.name(label)] = style.name(label)
            if label in self._mentioned:
                names[label] = style.name(label)

        def rewritten(note: str) -> str:
            for old, new in names.items():
                note = note.replace(old, new)
            return note

        shown = (
            rewritten(self._own_notes[note]) if note in self._own_notes else note for note in notes
        )
        return list(dict.fromkeys(filter(None, shown)))

    def as_text(self) -> str:
        """The summary as plain text."""
        return formats.as_text(self._title, *self._content(self._style))

    def as_latex(
        self,
        *,
        caption: str | None = None,
        label: str | None = None,
        digits: int | None = None,
        stars: bool | None = None,
        rename: Mapping[str, str] | None = None,
        width: float | None = None,
        standalone: bool = False,
    ) -> str:
        r"""The summary as LaTeX, which needs only ``\usepackage{booktabs}``.

        It is for a paper's reader: the notes give no advice, and levels read ``region (West)``.
        A table too wide for the page gets smaller type, wrapped names or several panels. One too
        long is continued on further pages.

        Parameters
        ----------
        caption, label : str, optional
            With either, the tables go into a ``table`` float. The caption is text, and is escaped.
        digits, stars, rename : optional
            As in ``summary``, whose choices they replace.
        width : float, optional
            The width of your document's text in cm. By default the article class's, which is
            narrow.
        standalone : bool
            Whether to return a whole document.
        """
        chosen: dict[str, Any] = {"digits": digits, "stars": stars, "rename": rename}
        chosen = {name: value for name, value in chosen.items() if value is not None}
        style = replace(self._style, for_reader=True, **chosen)
        if width is not None and not (isinstance(width, Real) and 5 <= width <= 100):
            raise ModelAveragingError(f"width is in cm, between 5 and 100; got {width!r}.")
        page = latex.STANDALONE if standalone else latex.ANY_PAGE
        page = page._replace(width=float(width)) if width else page
        if caption is None and label is None:
            body = latex.in_place(self._title, *self._content(style), page)
        else:
            heading = self._title if caption is None else str(caption)
            body = latex.floating(heading, label, *self._content(style), page)
        return (latex.document(body, page) if standalone else body) + "\n"

    def as_html(self) -> str:
        """The summary as HTML."""
        return formats.as_html(self._title, *self._content(self._style))

    def as_csv(self) -> str:
        """The summary as CSV. Text that a spreadsheet would run gets a leading apostrophe."""
        return formats.as_csv(self._title, *self._content(self._style))

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_latex_(self) -> None:
        return None  # Jupyter's MathJax cannot draw a tabular
