"""From the outcome of a list to its record and its table of models."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._averaging.shown import ShownCandidates
from .._averaging.variance import FORMULAS
from .._core.distributions import ReferenceDistribution
from .._inference.record import AverageRecord
from .._inference.verdict import WALD_IS_OPTIMISTIC
from .._tables.blocks import models_block
from .._tables.cells import Cell, Name, Number
from .._tables.roles import Roles
from .._weights.methods import METHODS
from .coefficients import NO_VALID_INTERVAL
from .outcome import Outcome

_MOST_TITLES = 2


class _Names(Sequence[str]):
    """Written on demand, since an average can bring a million candidates."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    def __len__(self) -> int:
        return len(self._outcome.weights)

    def __getitem__(self, row: Any) -> Any:
        return self._outcome.name_of(row)


def refusal_of_coefficients(outcome: Outcome) -> str:
    return f"The coefficients are not averaged: {outcome.no_coefficients}"


def describe(outcome: Outcome, distribution: ReferenceDistribution) -> AverageRecord:
    table, weights, count = outcome.coefficients, outcome.weights, len(outcome.weights)
    held = np.array(list(outcome.held.values()), dtype=bool).reshape(-1, count).T
    shown = ShownCandidates(
        held, weights, np.arange(count), count, outcome.n_failed, _Names(outcome)
    )
    titles = list(dict.fromkeys(outcome.titles))
    if len(titles) > _MOST_TITLES:
        titles = list(dict.fromkeys(title.partition("(")[0] for title in titles))
    title = ", ".join(titles) if len(titles) <= _MOST_TITLES else f"{len(titles)} kinds"
    roles, importance = Roles.of_labels(title, []), None
    notes, brief = [refusal_of_coefficients(outcome)], [refusal_of_coefficients(outcome)]
    if table:
        columns = np.where(table.is_slope, np.arange(len(table.labels)), -1)
        roles = Roles(title, table.labels, table.terms, columns, table.ratio_name)
        if not table.masks.all():
            importance = np.where(table.masks.all(axis=0), np.nan, weights @ table.masks)
        notes = [f"Standard errors: unconditional; {FORMULAS['unconditional']}."]
        brief = []
        if count > 1:
            notes[0] += f" {WALD_IS_OPTIMISTIC}"
        if table.widest is None and not outcome.held:  # with optional terms, the summary says so
            notes.append(NO_VALID_INTERVAL)
        if outcome.cov_type != "nonrobust":
            brief.append(f"Covariance type: {outcome.cov_type}.")
    return AverageRecord(
        method_title=METHODS[outcome.method].title,
        labels=list(roles.labels),
        params=table.params if table else np.empty(0),
        null=table.null if table else np.empty(0),
        covariance=table.covariance if table else np.empty((0, 0)),
        distribution=distribution,
        term_groups=tuple((term,) for term in outcome.held),
        importance=np.minimum(weights @ held, 1.0),
        parameter_importance=importance,
        candidates=shown,
        facts=_facts(outcome, title),
        notes=notes + outcome.notes,
        brief_notes=brief + outcome.warnings,
        warnings=outcome.warnings,
        model_roles=roles,
        no_coefficients="" if table else refusal_of_coefficients(outcome),
        models_block=partial(
            models_block,
            outcome.name_of,
            outcome.figures,
            METHODS[outcome.method].criterion or "aic",
            weights,
        ),
    )


def _facts(outcome: Outcome, title: str) -> list[tuple[str, Cell]]:
    weights = outcome.weights
    return [
        ("Dep. Variable", Name(outcome.observations.response)),
        ("Model", title),
        ("Method", METHODS[outcome.method].title),
        ("No. Observations", f"{outcome.observations.nobs:,}"),
        ("Covariance Type", outcome.cov_type),
        ("No. Candidates", f"{len(weights):,}"),
        ("Largest Weight", Number(weights.max(), 3, fixed=True)),
        ("Mean No. Parameters", Number(float(weights @ outcome.figures["k"]), 2, fixed=True)),
    ]
