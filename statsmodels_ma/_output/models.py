"""The table of an average's heaviest candidates."""

import pandas as pd

from .._inference.record import AverageRecord
from .._tables.blocks import models_block
from .._tables.cells import Block, Style
from .._tables.document import Report
from .._weights.methods import METHODS


def _by_terms(record: AverageRecord, models: pd.DataFrame, method: str, top: int) -> Block:
    columns, terms = list(models), [name for group in record.term_groups for name in group]
    criteria = columns[columns.index("llf") + 1 : columns.index("weight")]
    own = METHODS[method].criterion if method in METHODS else None
    criterion = next((name for name in (own, "fic", *criteria) if name in criteria), None)
    held = models.iloc[:, : len(terms)].to_numpy()

    def name_of(row: int) -> str:
        return " + ".join(term for term, on in zip(terms, held[row]) if on) or "no optional term"

    figures = {name: models[name].to_numpy() for name in ("k", "llf", *criteria)}
    return models_block(name_of, figures, criterion, models["weight"].to_numpy(), top)


def table_of_models(
    record: AverageRecord, models: pd.DataFrame, method: str, top: int, title: str, style: Style
) -> Report:
    block = (
        record.models_block(top) if record.models_block else _by_terms(record, models, method, top)
    )
    count = record.candidates.count if record.candidates else len(models)
    which = "all" if len(block.rows) == count else f"the heaviest {len(block.rows):,} of"
    notes = [f"Method: {record.method_title}; {which} {count:,} candidates."]
    notes += [] if record.models_block else ["Each also holds the required terms."]
    notes += ["Delta is the criterion less its least value."] if "Delta" in block.header else []
    notes += [*filter(None, [models.attrs.get("note")]), *record.brief_notes]
    return Report(title, [block], notes, style)
