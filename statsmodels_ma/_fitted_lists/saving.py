"""A saved average of fitted models.

The outcome and the sample's predictions are plain values, and this package's own results have
states that always open. statsmodels' results can only be pickled, which ties them to its version.
"""

import pickle
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any

import cloudpickle
import numpy as np
import statsmodels

from .. import _storage
from .._core.caching import cached_property
from .._core.errors import ModelAveragingError, silenced
from .._inference.predicted import Predicted, Request
from .._plain import pack, unpack
from .._valid.procedure import GivenCovariance
from .._valid.stored import StoredProcedure
from .._version import __version__
from .coefficients import AveragedCoefficients
from .member import Member, Observations
from .members import member_of, mixture, predicted_without_link, with_noise
from .outcome import Outcome
from .statsmodels_fits.fit import StatsmodelsFit
from .widest import widest_procedure

KIND = "fitted-list"
_NOT_RESTORED = (
    "The saved models do not open here, so the interval takes the widest one's own covariance as "
    "right. Fit them again for one that suits the design."
)
_PYTHON = "{}.{}".format(*sys.version_info)


class LiveModels:
    """The members, as the user gave them."""

    def __init__(self, outcome: Outcome, members: Sequence[Member]) -> None:
        self._outcome, self._members = outcome, members

    def member(self, owner: int) -> Member:
        return self._members[owner]

    def predict(self, request: Request) -> Predicted:
        return mixture(self._outcome, self._members, request)

    @cached_property
    def procedure(self) -> StoredProcedure:
        return widest_procedure(self._outcome, self._members)

    def packed(self) -> tuple[list[Any], Any]:
        """The members, and the sample's predictions with whatever errors they have."""
        sample = None
        for with_errors in (True, False):
            with suppress(ModelAveragingError):
                sample = sample or _plain(self.predict(Request(with_errors=with_errors)))
        return [_packed(member) for member in self._members], pack(sample)


def _plain(predicted: Predicted) -> tuple[Any, ...]:
    variance = None if predicted.se is None else predicted.se**2
    return predicted.mean, variance, predicted.limits, predicted.link


def _packed(member: Member) -> list[Any]:
    if not isinstance(member, StatsmodelsFit):
        return ["state", member.results.__reduce__()[1][0]]
    try:
        with silenced():
            content = cloudpickle.dumps(member.results, protocol=4)
    except Exception as error:  # each class fails in its own way
        return ["absent", f"statsmodels could not pickle it ({type(error).__name__})"]
    # Byte code from another Python could crash the interpreter.
    return ["pickle", content, statsmodels.__version__, _PYTHON if b"CodeType" in content else None]


class SavedModels:
    """The members of a loaded average, which are opened only when they are needed."""

    def __init__(
        self,
        outcome: Outcome,
        members: list[Any],
        sample: Any,
        valid: Any,
        namespace: Mapping[str, Any] | None,
    ) -> None:
        self._outcome, self._packed, self._namespace = outcome, (members, sample), namespace
        self._opened: dict[int, Member] = {}
        self._valid = valid

    def packed(self) -> tuple[list[Any], Any]:
        return self._packed

    @cached_property
    def _sample(self) -> Predicted | None:
        parts = unpack(self._packed[1])
        if parts is None:
            return None
        mean, variance, *scale = parts  # format 2 has no scale
        se = None if variance is None else np.sqrt(variance)
        if not scale:
            return predicted_without_link(self._outcome, mean, se)
        return with_noise(self._outcome, Predicted(mean, se, *scale))

    @cached_property
    def procedure(self) -> StoredProcedure:
        if self._valid is not None:
            return StoredProcedure.restored(unpack(self._valid))
        try:  # format 2 does not hold it
            members = self._all_members()
        except ModelAveragingError:
            if (table := self._outcome.coefficients) is None:
                raise
            given = GivenCovariance(*table.widest_fit(), table.widest_degrees)
            every = np.arange(len(table.labels))
            given.cautions = [(every, _NOT_RESTORED)]
            return StoredProcedure.of(given, every)
        return widest_procedure(self._outcome, members)

    def _all_members(self) -> list[Member]:
        return [self.member(owner) for owner in range(len(self._outcome.names))]

    def member(self, owner: int) -> Member:
        if owner not in self._opened:
            with silenced():
                self._opened[owner] = member_of(self._results(owner))
        return self._opened[owner]

    def _results(self, owner: int) -> Any:
        kind, content, *versions = self._packed[0][owner]
        if kind == "state":
            return _storage.restore(content, self._namespace)
        if kind == "absent":
            cause = content
        elif versions[0] != statsmodels.__version__:
            cause = f"it needs statsmodels {versions[0]}"
        elif versions[1] not in (None, _PYTHON):
            cause = f"its code is for Python {versions[1]}"
        else:
            try:
                return pickle.loads(content)
            except Exception as error:  # unpickling evaluates the formula again
                cause = f"its pickle does not open ({error})"
        raise ModelAveragingError(
            f"The saved average cannot restore the model {self._outcome.names[owner]!r}: {cause}. "
            "Its tables, coefficients and fitted values need no model. For new predictions or "
            "submodel, fit the models again and call sma.average."
        )

    def predict(self, request: Request) -> Predicted:
        sample = self._sample
        is_plain = request.rows is None and not request.keywords and request.which == "mean"
        is_whole = all(kind == "state" for kind, *_ in self._packed[0])
        if is_plain and sample and not (request.with_errors and (is_whole or sample.se is None)):
            return sample._replace(mean=sample.mean.copy())
        return mixture(self._outcome, self._all_members(), request)


def _by_name(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def state_of(outcome: Outcome, models: LiveModels | SavedModels) -> dict[str, Any]:
    plain = _by_name(outcome) | {
        "observations": _by_name(outcome.observations),
        "coefficients": outcome.coefficients and _by_name(outcome.coefficients),
    }
    members, sample = models.packed()
    valid = None
    if outcome.coefficients and outcome.coefficients.widest is not None:
        with suppress(ModelAveragingError):
            valid = pack(models.procedure.state())
    return {
        "package": "statsmodels_ma",
        "version": __version__,
        "format": _storage.FORMAT,
        "kind": KIND,
        "own": pack(plain),
        "members": members,
        "sample": sample,
        "valid": valid,
    }


def opened(
    state: dict[str, Any], namespace: Mapping[str, Any] | None
) -> tuple[Outcome, SavedModels]:
    try:
        plain = unpack(state["own"])
        plain["observations"] = Observations(**plain["observations"])
        if plain["coefficients"]:
            plain["coefficients"] = AveragedCoefficients(**plain["coefficients"])
        outcome = Outcome(**plain)
        return outcome, SavedModels(
            outcome, state["members"], state["sample"], state.get("valid"), namespace
        )
    except (LookupError, TypeError, ValueError) as error:
        raise ModelAveragingError(f"The saved state is damaged ({error!r}).") from error
