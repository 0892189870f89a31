"""The user's list as named members, and the mixture of their predictions."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import links

from .._api.results import ModelAverageResults
from .._core.errors import DataError, ModelAveragingError, reject_unknown
from .._core.mixtures import mixture_errors
from .._core.typing import Array
from .._data.columns import as_frame
from .._designs.meaning import POSITIVE
from .._inference.predicted import Predicted, Request
from .._models.results import LikelihoodResults
from .member import Member, concerning
from .native import PooledMember, SingleMember
from .outcome import Outcome
from .statsmodels_fits.fit import Unread
from .statsmodels_fits.table import reader_of
from .widest import PredictionIntervals

#: What other packages call their estimates.
_SIGNS_OF_A_FIT = ("params", "params_", "coef", "coef_")


def member_of(results: Any) -> Member:
    if isinstance(results, ModelAverageResults):
        return PooledMember(results)
    if isinstance(results, LikelihoodResults):
        return SingleMember(results)
    if hasattr(results, "params") and hasattr(getattr(results, "model", None), "data"):
        return reader_of(type(results.model))(results)
    package, name = type(results).__module__.partition(".")[0], type(results).__name__
    if package == "statsmodels" and "Result" in name:
        return Unread(results)
    if package not in ("statsmodels", "statsmodels_ma", "pandas") and any(
        hasattr(results, sign) for sign in _SIGNS_OF_A_FIT
    ):
        raise ModelAveragingError(
            f"it is a {name} from {package}, and only the fits of statsmodels and of this package "
            f"can be read. Fit the same model with one of those: sma.ols and sma.poisson take "
            f"absorb=, and there are sma.iv and sma.phreg."
        )
    remedy = (
        "Pass what its fit() returns."
        if hasattr(results, "fit")
        else "Pass what a model's fit() returns."
    )
    raise ModelAveragingError(f"it is a {type(results).__name__}, not a fitted model. {remedy}")


def named_members(results: Any) -> tuple[list[Any], list[Member]]:
    """Without keys, a model is named by its kind, and by its position if others share that."""
    is_named = isinstance(results, Mapping | pd.Series)
    if isinstance(results, str) or not isinstance(results, Iterable):
        raise ModelAveragingError(
            f"results must be a list or dict of fitted models; got a {type(results).__name__}."
        )
    entries = list(results.items() if is_named else enumerate(results))  # type: ignore[attr-defined]
    if not entries:
        raise ModelAveragingError("results is empty. Give at least one fitted model.")
    names, members = [name for name, _ in entries], []
    if len(set(names)) < len(names):
        raise ModelAveragingError("Two models have the same name. Give each its own.")
    for name, fit in entries:
        with concerning(name):
            members.append(member_of(fit))
    if not is_named:
        counts = Counter(member.title for member in members)
        names = [
            m.title if counts[m.title] == 1 else f"{m.title} [{i}]" for i, m in enumerate(members)
        ]
    return names, members


def mixture(outcome: Outcome, members: Sequence[Member], request: Request) -> Predicted:
    """The members' own averages, averaged."""
    taken = [member.keywords() for member in members]
    reject_unknown("These models' predict()", request.keywords, set().union(*taken))
    if request.rows is not None and not members[0].is_time_series:
        request = _with_table(outcome, members, request)
    shares, parts = [], []
    for owner, member in enumerate(members):
        rows = outcome.owners == owner
        weights = np.bincount(outcome.places[rows], outcome.weights[rows], len(member))
        if weights.any():
            own = request.only(taken[owner])
            with concerning(outcome.names[owner]):
                parts.append(member.predict(own, weights / weights.sum(), outcome.dispersion))
            shares.append(weights.sum())
    if len(members) == 1 and outcome.is_pool[0]:
        return parts[0]
    if len({part.mean.shape for part in parts}) > 1:
        raise ModelAveragingError(
            "The models' predictions have different shapes. Use only keywords that all take."
        )
    first, means = parts[0], np.array([part.mean.to_numpy() for part in parts])
    mean = np.tensordot(shares, means, axes=1)
    index = first.mean.index
    observations = outcome.observations
    if request.rows is None and not request.keywords and observations.index is not None:
        index = observations.index
    if mean.ndim == 1:
        labelled = pd.Series(mean, index)
    else:
        labelled = pd.DataFrame(mean, index, observations.categories or first.mean.columns)
    if not request.with_errors:
        return Predicted(labelled)
    column = np.reshape(shares, (-1,) + (1,) * mean.ndim)
    se = mixture_errors([(column, means, np.array([part.se for part in parts]) ** 2)], mean)
    if members[0].is_time_series:  # the errors are those of forecasts already
        return Predicted(labelled, se, noise=np.zeros(len(labelled)) if request.keywords else None)
    if not outcome.shares_scale:
        return predicted_without_link(outcome, labelled, se)
    return with_noise(
        outcome,
        Predicted(
            labelled,
            se,
            first.limits,
            first.link,
            intervals=PredictionIntervals(outcome, members, request),
        ),
    )


def predicted_without_link(outcome: Outcome, mean: Any, se: Array | None) -> Predicted:
    link = links.Log() if outcome.limits == POSITIVE else None
    return with_noise(outcome, Predicted(mean, se, outcome.limits, link))


def with_noise(outcome: Outcome, predicted: Predicted) -> Predicted:
    if outcome.error_variance is None:
        return predicted
    return predicted._replace(noise=np.full(len(predicted.mean), outcome.error_variance))


def error_variance(outcome: Outcome, members: Sequence[Member]) -> float | None:
    """‖e‖²/(n − k) of the averaged fit, as for one formula, if all are least squares."""
    if not (all(member.has_equal_variances for member in members) and outcome.df_resid > 0):
        return None
    errors = outcome.observations.values - mixture(outcome, members, Request()).mean.to_numpy()
    counts = members[0].likelihood.conditions.get("counts")
    return float(np.sum(errors**2 * (1 if counts is None else counts)) / outcome.df_resid)


def _with_table(outcome: Outcome, members: Sequence[Member], request: Request) -> Request:
    """A matrix has the columns of the widest model, from which each takes its own by label."""
    rows = request.rows
    is_matrix = (
        isinstance(rows, np.ndarray | list | tuple) and np.asarray(rows).dtype.kind in "biuf"
    )
    uses_labels = not request.transform or any(m.lacks_formula for m in members)
    if outcome.no_terms and (is_matrix or uses_labels):
        raise DataError(f"New rows cannot be matched to the models: {outcome.no_terms}")
    if not is_matrix:
        return request._replace(rows=as_frame(rows))
    labels = max((member.design_labels for member in members), key=len)
    matrix = np.asarray(rows, float)
    matrix = (
        matrix.reshape(-1, 1) if matrix.ndim == 1 and len(labels) == 1 else np.atleast_2d(matrix)
    )
    if matrix.shape[1:] != (len(labels),) or any(
        set(m.design_labels) - set(labels) for m in members
    ):
        raise DataError(
            "A matrix of new rows must have the columns of a model that holds all the others' "
            "columns. Give a DataFrame, from which each model takes its own."
        )
    return request._replace(rows=pd.DataFrame(matrix, columns=labels), transform=False)
