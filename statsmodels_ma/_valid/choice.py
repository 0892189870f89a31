"""Which procedure suits the family and the design."""

import numpy as np

from .._core.typing import Array
from .._fitting.covariance import Covariance
from .._fitting.fit_table import Fits
from .._fitting.fitter import Fitter, excess_dispersion
from .._fitting.information import widest_information
from .._fitting.replicates import ReplicateCovariance
from .cosine import Cosine
from .jackknife import Grouping, Jackknife, TwoWayJackknife
from .linearised import Linearised
from .procedure import GivenCovariance, Procedure, own_covariance

#: Neighbouring rows count as dependent if their influence has a correlation above the first
#: figure, and that is so many standard errors from zero.
_CORRELATED, _SIGNIFICANT = 0.2, 3.5
#: That check reads at most so many rows.
_MOST_CHECKED = 20_000
_BY_LEVEL = (
    "The jackknife leaves out the levels of the first absorbed factor. If finer units are "
    'independent, name them with cov_type="cluster".'
)


def procedure_for(
    fitter: Fitter, cov: Covariance, n_optional: int, of_means: bool = False
) -> Procedure:
    """For a widest model with `n_optional` optional columns that has a fit.

    `of_means` says that the quantities are means over the sample, whose rows vary too.
    """
    kernel, params = fitter.kernel, fitter.widest.params[0]
    if kernel.valid_procedure:
        procedure = kernel.valid_procedure(fitter, cov, n_optional)
    elif isinstance(cov, ReplicateCovariance):
        procedure = replicate_covariance(fitter, cov)
    elif cov.is_vouched_for or not (cov.robust or kernel.has_free_variance or of_means):
        procedure = own_covariance(fitter, cov)
        if (
            kernel.has_free_variance
            and cov.dispersion == 1
            and (ratio := excess_dispersion(fitter.overdispersion(fitter.widest)))
        ):
            text = (
                f"The response varies {ratio:.2f} times as much as the model says, so the interval "
                "is too short. Leave cov_type out."
            )
            procedure.caution(slice(None), text)
    else:
        procedure = robust_procedure(Linearised(fitter), cov, n_optional)
    if (on_bound := kernel.bounds.side(params) != 0).any():
        procedure.caution(
            on_bound,
            "It is estimated on the boundary of its range, where its interval does not hold.",
        )
    return procedure


def replicate_covariance(fitter: Fitter, cov: Covariance) -> Procedure:
    information = widest_information(fitter, cov)
    return GivenCovariance(
        information.params, information.cov_root, cov.df, "replicate weights", leans=False
    )


def robust_procedure(model: Linearised, cov: Covariance, n_optional: int) -> Procedure:
    if len(cov.ways) == 2:
        return TwoWayJackknife(model, cov.ways)
    procedure = one_way_procedure(model, cov, n_optional)
    if (
        not (cov.is_dependent or model.kernel.effects.rank)
        and (doubtful := _upset_by_neighbours(model)).any()
    ):
        text = (
            "Neighbouring rows are correlated, and the interval takes them as independent. Fit "
            'with cov_type="cluster" or "HAC".'
        )
        procedure.caution(doubtful, text)
    return procedure


def one_way_procedure(model: Linearised, cov: Covariance, n_optional: int) -> Jackknife | Cosine:
    """The units are the clusters, else the levels of the first absorbed factor, else the
    kernel's."""
    kernel = model.kernel
    if cov.ways:
        grouping = Grouping(
            cov.ways[0],
            cov.cluster_name.removesuffix("s"),
            cov.cluster_name,
            shares=cov.variance_shares,
        )
    elif cov.is_dependent:
        return Cosine(model)
    elif kernel.effects.rank:
        grouping = Grouping(kernel.effects.codes[:, 0], "panel unit", "panel units", _BY_LEVEL)
    elif kernel.units_are_groups:
        grouping = Grouping(None, "group", kernel.group_name)
    else:
        grouping = Grouping(None, "observation", "observations")
    return Jackknife(model, grouping, n_optional)


def _upset_by_neighbours(model: Linearised) -> Array:
    """The parameters on which neighbouring rows have a like influence: all, if a slope is one.

    Sorting independent rows by the response has that effect too, so sorted data are let pass.
    """
    x, rows, count = model.kernel.x, slice(_MOST_CHECKED), len(model.to_params)
    if model.residuals is None or count != x.shape[-1] or _is_sorted(model.kernel.y[rows]):
        return np.zeros(count, dtype=bool)
    loads, residuals = model.q[rows] @ model.to_params.T, model.residuals[rows, None]
    of_slopes = _are_serial(loads * residuals) & (np.ptp(x[rows], axis=0) > 0)
    # Correlated errors harm only the estimates whose columns are correlated too.
    return of_slopes.any() | (_are_serial(residuals) & _are_serial(loads, 2.0))


def _is_sorted(values: Array) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _are_serial(columns: Array, errors: float = _SIGNIFICANT) -> Array:
    products = columns[1:] * columns[:-1]
    total = products.sum(axis=0)
    return (total > _CORRELATED * np.sum(columns**2, axis=0)) & (
        total > errors * np.linalg.norm(products, axis=0)
    )


def of_candidate(fitter: Fitter, fit: Fits) -> Fitter:
    """The fitter whose widest model is this candidate."""
    mask, kernel = fit.masks[0], fitter.kernel
    if mask.all():
        return fitter
    if (narrow := kernel.narrowed(mask)) is not None:
        return fitter.on(narrow)
    origin, basis = np.where(mask, 0.0, kernel.null), np.eye(len(mask))[:, mask]
    restricted = fitter.restricted(origin, basis, np.flatnonzero(mask), fit.params[0])
    assert restricted is not None  # the candidate's own estimate is feasible
    return restricted
