"""The constructors and the record of least squares."""

from typing import Any

import numpy as np
import statsmodels.api as sm

from ..._api.docstrings import documented
from ..._api.model import ModelAverage, construct
from ..._core.errors import silenced
from ..._designs.family import Family, serving
from ..._fitting.covariance import Covariance
from ..._fitting.fit_table import Fits
from ..._models.bridge import CandidateData
from .design import LeastSquaresDesign


@documented()
def ols(formula: str, data: Any, **options: Any) -> ModelAverage:
    """Average least-squares regressions, y = x'β + ε.

    Parameters
    ----------
    %(first)s
    **options
        The options of all constructors, listed below, and ``weights`` as in `wls`. One that
        names data takes a column name or an array.

    Returns
    -------
    ModelAverage

    Other Parameters
    ----------------
    absorb : str or list of str
        In `ols`, `wls`, `iv` and `poisson`: factors whose fixed effects are in every candidate.
        They, and the intercept, count in k but are not among the parameters. ``"region:year"`` has
        an effect for each combination, and ``"state[t]"`` an effect and a slope on t in each state.
    sample_weights, strata, psu : str or array
        A survey's weights, strata and primary sampling units. The covariance then follows the
        design, and the default method is ``claic``. Rows outside ``subset``, or with a weight of
        zero or a missing value, still count in the design.
    fpc : str or array
        Each stratum's population of primary units, for the finite-population correction.
    lonely_psu : {"error", "certainty", "adjust"}
        A stratum with one primary unit is an error, adds no variance, or is measured from the
        overall mean.
    replicate_weights : list of str, or DataFrame
        In place of strata and primary units. The variance is ``replicate_scale`` times the sum of
        the replicates' squared deviations from the whole sample's estimate.
    candidates : str or list of lists
        ``"all"`` (the default); ``"nested"``, in which terms enter in the order written;
        ``"singletons"``, the narrowest model and each term alone; ``"backward"``, one model of
        each size by elimination; ``"search"``, an approximate stochastic search; or the term
        names of each candidate.
    min_terms, max_terms : int
        Bounds on the number of optional terms. A ``together()`` group counts as one.
    allow : callable
        Given a frozenset of term names, says whether that candidate may stay.
    hierarchy : bool
        Whether an interaction enters only with its margins, as it does by default.
    freq_weights : str or array
        Counts of identical rows.
    missing : {"drop", "raise"}
    subset, drop_cols
        Some rows only, and without some columns, as in statsmodels' ``from_formula``.
    search_size : int
        How many models a search fits: by default 50,000 in least squares, otherwise 4,096.
    seed : int
        For the search.
    n_jobs : int
        joblib workers. By default one, or what ``joblib.parallel_config`` says.
    progress : bool
        By default a bar appears only on long work in a terminal or notebook.
    eval_env : int or dict
        Where the formula's other names are found: so many frames above the caller, or a dict.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import statsmodels_ma as sma
    >>> data = sm.datasets.statecrime.load_pandas().data
    >>> model = sma.ols("murder ~ poverty + opt(single + urban + hs_grad)", data)
    >>> model.n_models
    8
    """
    return construct(OLS, formula, data, options, "ols()")


@documented()
def wls(formula: str, data: Any, weights: Any = None, **options: Any) -> ModelAverage:
    """Average weighted least-squares regressions, in which Var(ε_i) = σ² / weight_i.

    Parameters
    ----------
    %(first)s
    weights : str or array
        Positive precisions. For counts of identical rows, use ``freq_weights``.
    %(last)s
    """
    return construct(OLS, formula, data, {"weights": weights, **options}, "wls()")


def _submodel(design: Any, fit: Fits, cov: Covariance, asked: tuple[Any, Any]) -> Any:
    """With absorbed effects, the within regression, which does not predict new rows."""
    data, kernel = CandidateData(design, fit, cov), design.kernel
    options = data.cov_options()
    if design.absorbed_effects:
        data.x[:] = kernel.x[np.ix_(data.rows, data.mask)]
    with silenced():
        if design.options["weights"] is None and kernel.sampling is None:
            model = sm.OLS(data.y, data.x)
        else:
            model = sm.WLS(
                data.y, data.x, (kernel.var_weights * kernel.mass / kernel.counts)[data.rows]
            )
        sizes = np.linalg.norm(model.wexog, axis=0)
        if sizes.max() > 1e7 * sizes.min():  # pinv would lose the small columns
            options["method"] = "qr"
        model.df_model = float(fit.k[0] - model.k_constant)
        model.df_resid = float(kernel.df_resid(fit.k[0]))
        results = model.fit(**options)
    if design.absorbed_effects or kernel.sampling is not None:
        data.with_our_covariance(results)
    return _with_test_of_slopes(results) if design.absorbed_effects else data.with_formula(results)


def _with_test_of_slopes(results: Any) -> Any:
    """F test of the slopes only; statsmodels' would count the effects' degrees of freedom."""
    with silenced():
        test = results.f_test(np.eye(len(results.params)))
    results._cache.update(fvalue=float(test.fvalue), f_pvalue=float(test.pvalue))
    return results


OLS = Family("ols", LeastSquaresDesign, _submodel, serving(sm.OLS, sm.WLS))
