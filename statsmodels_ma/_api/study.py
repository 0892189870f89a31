"""A design with its candidates: what a `ModelAverage` stands for."""

from collections.abc import Mapping
from typing import Any

from .._candidates.optional_terms import build_optional_terms
from .._candidates.space import build_space
from .._core.caching import cached_property
from .._core.parallel import Runner
from .._designs.clusters import with_cluster_labels
from .._designs.design import Design
from .._designs.stuck_levels import reject_stuck_levels
from .._fitting.model_set import ModelSet

#: The options of every constructor that concern the candidates and not the data.
SETTINGS: dict[str, Any] = {
    "candidates": "all",
    "min_terms": None,
    "max_terms": None,
    "allow": None,
    "hierarchy": True,
    "search_size": None,
    "seed": 0,
    "n_jobs": None,
    "progress": None,
}


class Study:
    def __init__(self, design: Design, settings: Mapping[str, Any]) -> None:
        self.design, self.settings = design, {**SETTINGS, **settings}
        rules = dict(self.settings)
        self.runner = Runner(rules.pop("n_jobs"), rules.pop("progress"))
        rules["hierarchy"] = bool(rules["hierarchy"])
        optional = build_optional_terms(
            design.formula,
            design.term_params,
            len(design.labels),
            design.structures,
            rules["hierarchy"],
            design.encoder.coding_needs(),
        )
        self.space = build_space(optional, **rules)
        design.require_independent(self.space)

    @cached_property
    def model_set(self) -> ModelSet:
        reject_stuck_levels(self.design, self.space.optional.required)
        return ModelSet(self.design.fitter(self.runner), self.space, self.design.names)

    def with_cluster_labels(self, cov_type: Any, cov_kwds: Any) -> "Study":
        """This study or, where cluster labels are missing, the one without those rows."""
        design = with_cluster_labels(self.design, cov_type, cov_kwds)
        return self if design is self.design else Study(design, self.settings)


def study_of(model: Any, caller: str = "This") -> Study:
    """The study behind a `ModelAverage`."""
    study = getattr(model, "_study", None)
    if study is None or not hasattr(model, "fit"):
        raise TypeError(
            f"{caller} takes a model such as sma.ols(formula, data), not a "
            f"{type(model).__name__}. The model of a fit is its attribute model."
        )
    return study
