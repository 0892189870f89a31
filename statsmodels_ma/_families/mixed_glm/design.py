"""A binomial or Poisson model with a random intercept, on a sample."""

import copy
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from statsmodels.genmod import families

from ..._core.errors import DataError, ModelAveragingError, listing, whole_number
from ..._core.typing import Array
from ..._data.columns import numbers
from ..._data.labels import reject_numbers_as_text
from ..._data.responses import categories, codes_in
from ..._data.sample import Rows, positive
from ..._designs.labelled import LabelledKernel
from ..._designs.meaning import Meaning, glm_meaning, glm_measure
from ..._fitting.fitter import Fitter
from ..._tables.cells import Cell
from ..linear_mixed.grouped_design import GroupedDesign
from .fitter import MixedGLMFitter, SecantFitter
from .kernel import MOST_NODES, MixedGLMKernel, family_and_link
from .laplace import LaplaceKernel
from .links import LINKS
from .overdispersed import OverdispersedKernel

_NAMED = {"binomial": families.Binomial, "poisson": families.Poisson}


def _family(given: Any) -> Any:
    family: Any = _NAMED.get(given.lower()) if isinstance(given, str) else given
    family = family() if family in _NAMED.values() else family
    is_family = isinstance(family, families.Family)
    if not (is_family and family_and_link(family) in LINKS):
        got = "{} with the {} link".format(*family_and_link(family)) if is_family else repr(given)
        raise ModelAveragingError(
            'family must be "binomial", "poisson" or "negativebinomial", or the Binomial of '
            "statsmodels with a logit, probit or cloglog link, or its Poisson with the log link; "
            f"got {got}. For a normal response, use sma.mixedlm."
        )
    family = copy.deepcopy(family)
    if isinstance(family, families.Binomial):
        family.n = 1  # a GLM that used this object may have left its trials in it
    return family


def typical_if_asked(
    read: Callable[[Mapping[str, Any]], LabelledKernel], given: Mapping[str, Any]
) -> LabelledKernel:
    """Among a prediction's keywords, ``typical=True`` asks for a random intercept of zero."""
    typical = given.get("typical", False)
    if not isinstance(typical, bool | np.bool_):
        raise ModelAveragingError(f"typical must be True or False; got {typical!r}.")
    labelled = read({name: value for name, value in given.items() if name != "typical"})
    if labelled.kernel is None or not typical:
        return labelled
    return replace(labelled, kernel=labelled.kernel.as_typical())


class MixedGLMDesign(GroupedDesign):
    defaults: ClassVar[Mapping[str, Any]] = {
        **dict.fromkeys(("groups", "family", "offset", "exposure", "trials")),
        "nodes": None,
    }
    _fitter_class: type[Fitter] = MixedGLMFitter
    data_options = ("offset", "exposure", "trials")
    prediction_options = ("offset", "exposure")
    kernel: Any

    def _prepare(self) -> None:
        options, rows = self.options, self.rows
        given = options["family"]
        self._has_alpha = (
            isinstance(given, str) and re.sub("[-_ ]", "", given.lower()) == "negativebinomial"
        )
        self.glm_family = family = _family("poisson" if self._has_alpha else given)
        name = "NegativeBinomial" if self._has_alpha else type(family).__name__
        self.title = f"Mixed {name}, {type(family.link).__name__}"
        if self.has_several or self._has_alpha:
            self._fitter_class = SecantFitter
        self.is_binomial = isinstance(family, families.Binomial)
        self.ratio_name = {"logit": "Odds ratio", "log": "Rate ratio"}.get(
            type(family.link).__name__.lower()
        )
        if self.is_binomial and options["exposure"] is not None:
            raise ModelAveragingError("exposure is for the Poisson family. Use offset= or trials=.")
        if not self.is_binomial and options["trials"] is not None:
            raise ModelAveragingError("trials is for the binomial family. Use exposure=.")
        usual = 1 if self.has_several else 15
        self.nodes = usual if options["nodes"] is None else whole_number("nodes", options["nodes"])
        if self.has_several and self.nodes > 1:
            raise ModelAveragingError(
                "Several groupings have only Laplace's approximation. Leave nodes out."
            )
        if self.nodes > MOST_NODES:
            raise ModelAveragingError(f"nodes must be at most {MOST_NODES}; got {self.nodes}.")
        self._add_random_part(["Intercept"], ["alpha"] if self._has_alpha else [])
        self.levels: list[Any] = []
        if self.is_binomial and len(rows.response) == 1 and options["trials"] is None:
            self._find_event(rows)
        self.notes.append(
            "Coefficients compare rows within one group. Predictions and marginal effects are "
            "averaged over groups; predict(typical=True) sets the random intercept to zero."
        )

    @property
    def meaning(self) -> Meaning:
        plain = glm_meaning(self.glm_family)
        return plain._replace(family=self.title, scale=f"{plain.scale}, within a group")

    def likelihood_kind(self) -> tuple[str | None, dict[str, Any]]:
        return glm_measure(self.glm_family, self.kernel.y), super().likelihood_kind()[1]

    @property
    def prediction_keywords(self) -> set[str]:
        return super().prediction_keywords | {"typical"}

    def _find_event(self, rows: Rows) -> None:
        values = rows.response[0]
        shares = values.dtype.kind == "f" and ((values > 0) & (values < 1)).any()
        if shares or values.nunique() > 2:
            if values.dtype.kind not in "fi":
                reject_numbers_as_text(values.name, values.unique())
            raise DataError(
                f"The response {values.name!r} must have two values, but has "
                f"{listing(values.unique())}. For successes out of several trials, give their "
                "count and trials=."
            )
        self.levels, alerts = categories(
            values, np.ones(len(values)), self.sample.declared_levels()
        )
        self.alerts += alerts
        self.event = f"{values.name} = {self.levels[1]}"

    def _response_and_trials(self, rows: Rows) -> tuple[Array | None, Array]:
        trials, name = positive(rows, "trials"), self.response_name
        if not rows.response:
            return None, trials
        if self.levels:
            return codes_in(self.response(rows), self.levels).astype(float), trials
        if self.is_binomial and len(rows.response) == 2 and self.options["trials"] is None:
            events, failures = (numbers(values, values.name) for values in rows.response)
            trials = events + failures
        else:
            events = numbers(self.response(rows), name)
        if events.min() < 0:
            raise DataError(f"{name} counts events, but holds {events.min():g}. Drop those rows.")
        bad = (events > trials) | (trials == 0) | (events % 1 > 0) | (trials % 1 > 0)
        if self.is_binomial and bad.any():
            raise DataError(
                f"{name} must count successes among one or more trials, in whole numbers, but row "
                f"{listing(rows.labels[bad], 1)} has {events[bad][0]:g} of {trials[bad][0]:g}. "
                "Turn shares into counts, or drop such rows."
            )
        return events / trials, trials

    def kernel_for(self, rows: Rows) -> LabelledKernel:
        y, trials = self._response_and_trials(rows)
        given, grouping = rows.numbers("offset"), self.grouping_of(rows)
        offset = np.log(positive(rows, "exposure")) + (0 if given is None else given)
        fields = grouping.fields(x=rows.x, y=y, offset=offset, trials=trials)
        fields |= {"family": self.glm_family, "nodes": self.nodes}
        kernel = (
            LaplaceKernel(**fields, levels=grouping.levels[grouping.order])
            if self.has_several
            else MixedGLMKernel(**fields)
        )
        return LabelledKernel(
            OverdispersedKernel.around(kernel) if self._has_alpha else kernel, rows, grouping.places
        )

    def _check_rank(self) -> None:
        super()._check_rank()
        kernel = self.kernel
        for name, codes in zip(self._names, kernel.groupings() if self.is_binomial else ()):
            if np.isin(np.bincount(codes, kernel.y) / np.bincount(codes), (0, 1)).all():
                raise DataError(
                    f"No group of {name!r} has both a success and a failure, so the variance "
                    "between groups has no finite estimate. Check the groups, or keep one row of "
                    "each and use sma.logit."
                )

    def read(self, data: Any, given: Mapping[str, Any], response: bool = False) -> LabelledKernel:
        return typical_if_asked(partial(super().read, data, response=response), given)

    def read_matrix(self, matrix: Any, given: Mapping[str, Any]) -> LabelledKernel:
        return typical_if_asked(partial(super().read_matrix, matrix), given)

    def in_sample_kernel(self, given: Mapping[str, Any]) -> LabelledKernel:
        return typical_if_asked(super().in_sample_kernel, given)

    @property
    def is_discrete(self) -> bool:
        return bool(self.levels)

    def facts(self, params: Array) -> list[tuple[str, Cell]]:
        return [*super().facts(params), ("Quadrature Nodes", f"{self.nodes}")]

    def simulated(self, y: Array) -> Any:
        """Labels, or counts of events."""
        counts = super().simulated(np.round(y * self.kernel.trials).astype(int))
        return np.array(self.levels)[counts] if self.levels else counts
