"""The package's own fit of a model that statsmodels has fitted, from which valid intervals
follow."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.errors import ModelAveragingError
from ..._core.linalg import symmetric_root
from ..._core.typing import Array
from ..._designs.clusters import cov_type_of
from ..._designs.family import design_of, family_of
from ..._designs.specify import specify_arrays
from ..._fitting.covariance import Covariance
from ..._fitting.fitter import Fitter
from ..._valid.procedure import GivenCovariance, Procedure

#: The two fits are the same if no estimate differs by more than this many standard errors.
_SAME_FIT = 0.05
#: With so many clusters, a model's own cluster covariance is taken to be accurate.
_MANY_CLUSTERS = 50


class NativeModel(NamedTuple):
    """A key of `FAMILIES`, and that family's options as arrays."""

    family: str
    options: dict[str, Any]


def covariance_options(results: Any) -> tuple[str | None, dict[str, Any]] | None:
    """``cov_type`` and ``cov_kwds`` for our own fit; None if we have no such covariance."""
    kind = str(getattr(results, "cov_type", "nonrobust"))
    keywords = getattr(results, "cov_kwds", {})
    if kind == "nonrobust":
        return None, {}
    if kind.upper() in ("HC0", "HC1", "HC2", "HC3"):
        return "HC0", {}
    if kind == "cluster" and keywords.get("groups") is not None:
        groups = keywords["groups"]
        return kind, {
            "groups": np.column_stack(groups) if isinstance(groups, tuple) else np.asarray(groups)
        }
    return ("HAC", {"maxlags": keywords.get("maxlags") or 0}) if kind.upper() == "HAC" else None


def refitted(
    native: NativeModel, model: Any, asked: tuple[Any, Any], estimate: Array, errors: Array
) -> tuple[Fitter, Covariance] | None:
    """None unless the fit exists, and its first parameters are the `estimate`."""
    options = {name: value for name, value in native.options.items() if value is not None}
    try:
        design = design_of(
            specify_arrays(family_of(native.family), model.endog, model.exog, options)
        )
        fitter, cov = design.fitter(), cov_type_of(design, *asked)[0]
        params = fitter.widest.params[0, : len(estimate)]
    except ModelAveragingError:
        return None
    same = (
        params.shape == estimate.shape and (np.abs(params - estimate) <= _SAME_FIT * errors).all()
    )
    return (fitter, cov) if same and fitter.widest.converged[0] else None


def as_fitted(params: Array, covariance: Array, df: float, doubt: str) -> Procedure:
    """The model's own covariance, with a caution if there is a `doubt` about it."""
    procedure = GivenCovariance(params, symmetric_root(covariance).T, df)
    if doubt:
        text = (
            f"The interval takes the model's own covariance as exact, though {doubt}. Write the "
            "candidates as one formula, if this package has their family."
        )
        procedure.caution(slice(None), text)
    return procedure


def doubt_about(cov_type: str, cluster_df: int | None) -> str:
    if cluster_df is not None and cluster_df < _MANY_CLUSTERS:
        return f"it rests on {cluster_df + 1} clusters"
    return "it allows for serial correlation" if cov_type.lower().startswith(("hac", "nw")) else ""
