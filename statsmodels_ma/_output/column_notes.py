"""The notes beneath a side-by-side table."""

from collections.abc import Sequence

from .._inference.verdict import VALID_HEADING
from .._tables.reader import Note
from .columns import Column

#: Notes of the form "heading: value.", which a reader gets on one line for all columns.
_HEADINGS = (VALID_HEADING, "Variance formula", "Covariance type", "Fixed effects", "Quantile")


def column_notes(columns: Sequence[Column]) -> list[Note]:
    """Each note once, with the columns that it concerns unless it concerns them all.

    A column's name is the user's text, so it is added after the advice has been cut.
    """
    concerned: dict[Note, list[str]] = {}
    for column in columns:
        for note in dict.fromkeys(map(Note.of, column.notes)):
            concerned.setdefault(note, []).append(column.name)
    notes = _legend(columns)
    for note, names in concerned.items():
        lead = "" if len(names) == len(columns) else f"{_listed(names)}: "
        for_reader = _on_one_line(note, concerned) or (note.for_reader and lead + note.for_reader)
        notes.append(Note(lead + note.text, for_reader))
    return notes


def _listed(names: Sequence[str]) -> str:
    return ", ".join(dict.fromkeys(names))


def _on_one_line(note: Note, concerned: dict[Note, list[str]]) -> str:
    """The values of all notes with this one's heading; empty unless there are several."""
    heading, values = note.for_reader.partition(": ")[0], []
    for other, names in concerned.items():
        other_heading, _, value = other.for_reader.partition(": ")
        if other_heading == heading in _HEADINGS:
            values.append(f"{value.removesuffix('.')} for {_listed(names)}")
    return f"{heading}: {'; '.join(values)}." if len(values) > 1 else ""


def _legend(columns: Sequence[Column]) -> list[Note]:
    """The methods that the columns' names do not give away."""
    methods = {
        column.name: column.method_title
        for column in columns
        if column.method_title and not column.outcome and column.method_title not in column.name
    }
    text = "Methods: " + "; ".join(f"{name} = {title}" for name, title in methods.items()) + "."
    if len(set(methods.values())) == 1 and all(column.name in methods for column in columns):
        text = f"Method: {columns[0].method_title}."
    return [Note(text, text)] if methods else []
