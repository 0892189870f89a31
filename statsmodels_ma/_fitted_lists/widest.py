"""Valid intervals from the model of a list that contains all the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._core.errors import ModelAveragingError, proportion
from .._core.parallel import array_work
from .._core.typing import Array
from .._inference.limits import Limits
from .._inference.predicted import Request
from .._inference.valid import valid_limits
from .._valid.procedure import Procedure
from .._valid.stored import StoredProcedure
from .alignment import Alignment
from .coefficients import NO_VALID_INTERVAL
from .member import Member, concerning, differenced
from .outcome import Outcome


def _own_procedure(
    outcome: Outcome, members: Sequence[Member]
) -> tuple[int, Procedure, Array, Array]:
    """That model's owner and procedure. Also where each of the owner's parameters is among the
    procedure's, and where each of the list's is among the owner's."""
    table = outcome.coefficients
    if table is None or table.widest is None:
        raise ModelAveragingError(NO_VALID_INTERVAL)
    owner, place = outcome.owners[table.widest], outcome.places[table.widest]
    places = Alignment(outcome.names, members).places[owner]
    source = np.empty(len(table.labels), int)
    source[places[places >= 0]] = np.flatnonzero(places >= 0)
    with concerning(outcome.names[owner]):
        procedure, own = members[owner].valid_procedure(
            place, int(np.sum(~table.masks.all(axis=0)))
        )
    return owner, procedure, own, source


def widest_procedure(outcome: Outcome, members: Sequence[Member]) -> StoredProcedure:
    """For the list's coefficients."""
    _, procedure, own, source = _own_procedure(outcome, members)
    with array_work():
        return StoredProcedure.of(procedure, own[source])


@dataclass(frozen=True, eq=False)
class PredictionIntervals:
    outcome: Outcome
    members: Sequence[Member]
    request: Request

    def limits(self, method: str, alpha: float) -> Limits:
        if method != "valid":
            raise ModelAveragingError(
                f'The "{method}" interval of a prediction is not available for a list of fitted '
                f'models. Use "wald" or "valid".'
            )
        outcome, table = self.outcome, self.outcome.coefficients
        owner, procedure, own, source = _own_procedure(outcome, self.members)
        assert table is not None
        member, positions = self.members[owner], own[source]
        with concerning(outcome.names[owner]):
            of_member = member.predictor(self.request.only(member.keywords()))
            start = member.values[outcome.places[table.widest]]

            def predictions(coefficients: Array) -> Array:
                values = start.copy()
                values[source] = coefficients
                return of_member(values)

            stored = StoredProcedure.of(procedure, positions)
            jacobian = differenced(
                predictions, stored.params, np.linalg.norm(stored.cov_root, axis=1)
            )
            assessment = procedure.assess(jacobian @ np.eye(len(procedure.params))[positions])
            prior = partial(table.prior, stored)
            return valid_limits(
                stored,
                assessment,
                prior,
                predictions(stored.params),
                jacobian,
                proportion("alpha", alpha),
                0.0,
                False,
            )
