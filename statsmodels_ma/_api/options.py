"""Check the arguments of `fit`, and turn them into its options."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._averaging.variance import FORMULAS
from .._core.errors import (
    Alert,
    ModelAveragingError,
    ModelAveragingWarning,
    one_of,
    whole_number,
)
from .._core.parallel import fixed_seed
from .._designs.clusters import cov_type_of
from .._designs.design import Design
from .._fitting.kernel import Need
from .._weights.methods import METHODS, method_name
from .._weights.options import FitOptions
from .._whole_space.evidence import GPrior, ModelPrior
from .._whole_space.wals import PRIORS
from .focus import Focus, build_focus

#: The options that only some methods take; None or False means that one was not given.
SPECIFIC = (
    "screen",
    "separate",
    "kappa",
    "loo",
    "folds",
    "splits",
    "dispersion",
    "g",
    "model_prior",
    "prior_size",
    "prior",
)
GENERAL = ("screen_by", "focus", "variance", "cov_type", "cov_kwds", "on_failure", "seed", "use_t")


def user_weights(given: Any) -> np.ndarray:
    if isinstance(given, pd.Series) and set(given.index) == set(range(len(given))):
        given = given.sort_index()  # the weights of an earlier fit, perhaps sorted by size
    try:
        weights = np.array(given, dtype=float)
    except (TypeError, ValueError):
        weights = np.empty((0, 0))
    if weights.ndim != 1 or not np.isfinite(weights).all():
        raise ModelAveragingError(
            'method must be a name such as "aic", or one finite weight for each candidate; got '
            f"{given!r}."
        )
    if abs(weights.sum() - 1) > 1e-6:
        raise ModelAveragingError(
            f"The weights sum to {weights.sum():g}, not 1. Divide them by their sum."
        )
    return weights / weights.sum()


def _dispersion(given: Any) -> float | None:
    if given is not None and not (isinstance(given, Real) and 1 <= float(given) < np.inf):
        raise ModelAveragingError(f"dispersion must be a number of at least 1; got {given!r}.")
    return None if given is None else float(given)


def _check_applies(name: str, arguments: Mapping[str, Any]) -> None:
    for option in SPECIFIC:
        given = arguments.get(option) is not None and arguments[option] is not False
        if given and option not in METHODS[name].options:
            takers = [key for key, method in METHODS.items() if option in method.options]
            remedy = "Leave it out." if option == "screen" else f"It is for {', '.join(takers)}."
            raise ModelAveragingError(f"{option}= has no meaning for the method {name!r}. {remedy}")
    if arguments.get("folds") is not None and arguments.get("loo") not in (None, "auto"):
        raise ModelAveragingError("Give loo= or folds=, not both.")


def build_options(
    design: Design, method: Any, arguments: Mapping[str, Any]
) -> tuple[FitOptions, Focus, list[Alert]]:
    def given(option: str, default: Any) -> Any:
        return default if arguments.get(option) is None else arguments[option]

    def count(option: str, minimum: int) -> int | None:
        return (
            None
            if given(option, None) is None
            else whole_number(option, arguments[option], minimum)
        )

    named = method is None or isinstance(method, str)
    name = method_name(method, design.kernel) if named else "user"
    _check_applies(name, arguments)
    composite = ["claic", "clbic"] if design.kernel.offers(Need.GOODNESS_OF_FIT) else []
    quasi = [METHODS[name].criterion or ""] if "dispersion" in METHODS[name].options else []
    criteria = dict.fromkeys([*design.kernel.criteria, *composite, *quasi])
    kappa = given("kappa", 1.0)
    if not isinstance(kappa, Real) or not 0 <= float(kappa) < np.inf:
        raise ModelAveragingError(f"kappa must be a number, zero or more; got {kappa!r}.")
    cov, alerts = cov_type_of(design, given("cov_type", None), given("cov_kwds", None))
    if given("screen_by", None) is not None and given("screen", None) is None:
        text = "screen_by has no effect without screen. Say how many candidates to keep."
        alerts = [*alerts, Alert(ModelAveragingWarning, text)]
    if (use_t := arguments.get("use_t")) is not None:
        cov = replace(cov, use_t=bool(use_t))
    if METHODS[name].is_bayesian and (cov.robust or given("variance", "posterior") != "posterior"):
        raise ModelAveragingError(
            f"The errors of {name!r} are posterior spreads under independent errors of one "
            "variance, so it takes neither variance= nor a robust cov_type. Leave them out, or "
            'use "claic".'
        )
    variance = (
        "unconditional" if METHODS[name].is_bayesian else given("variance", METHODS[name].variance)
    )
    focus = build_focus(design, given("focus", None))
    options = FitOptions(
        method=name,
        cov=cov,
        variance=one_of("variance", variance, FORMULAS),
        screen=count("screen", 1),
        screen_by=one_of(
            "screen_by", given("screen_by", (quasi or design.kernel.criteria)[-1]), criteria
        ),
        on_failure=one_of("on_failure", given("on_failure", "warn"), ("warn", "raise")),
        focus=None if focus.labels is design.fitted else focus.quantity,
        separate=bool(given("separate", False)),
        kappa=float(kappa),
        loo=one_of("loo", given("loo", "auto"), ("auto", "exact", "one-step")),
        folds=count("folds", 2),
        splits=count("splits", 1) or 50,
        seed=fixed_seed(arguments.get("seed", 0)),
        dispersion=_dispersion(given("dispersion", None)),
        g=GPrior(given("g", "uip")),
        model_prior=ModelPrior(given("model_prior", "uniform"), given("prior_size", None)),
        prior=one_of("prior", given("prior", "weibull"), PRIORS),
        user_weights=None if named else user_weights(method),
    )
    return options, focus, alerts
