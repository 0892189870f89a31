"""The results of one likelihood model."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel, LikelihoodModelResults

from .. import _storage
from .._core.bounds import Bounds
from .._core.caching import cached_property
from .._core.distributions import ReferenceDistribution
from .._core.errors import Alert, FailedCandidateWarning, ModelAveragingError
from .._core.linalg import correlation_of
from .._core.parallel import array_work
from .._core.typing import Array, Seed
from .._data.variables import snapshot
from .._designs.clusters import cluster_ways, cov_type_of
from .._designs.design import Design
from .._fitting.covariance import Covariance
from .._fitting.failures import explain
from .._fitting.fit_table import Fits, Status
from .._fitting.kernel import Need
from .._inference.record import roles_in
from .._tables.blocks import coefficient_block, facts_block, with_yes_rows
from .._tables.cells import Cell, Name, Number, Style
from .._tables.document import Report
from .._tables.hiding import Hide
from .._tables.roles import Roles
from .conventions import LikelihoodConventions, absent, statsmodels_order
from .submodel import submodel_of

_AS_AVERAGE = "Fit the same formula with the family's constructor, such as sma.mnlogit: it has one."
#: Advice for the attributes of statsmodels' results that these lack.
_REMEDIES = {
    **dict.fromkeys(("get_margeff", "margeff", "get_prediction"), _AS_AVERAGE),
    "summary2": "Use summary, which writes text, LaTeX, HTML and CSV.",
    "info_criteria": "Use aic and bic, or claic after a robust fit for Takeuchi's criterion.",
    "get_distribution": "Use predict for the probabilities, or simulate for draws.",
    "score_test": "Fit the wider model, and use wald_test or sma.composite_test.",
    "set_null_options": "The null model's fit takes no options.",
    **dict.fromkeys(("resid_pearson", "resid_response"), "Use resid and fittedvalues."),
    **dict.fromkeys(("get_influence", "im_ratio"), "Use score_obsv and hessv."),
    **dict.fromkeys(
        ("llr", "llr_pvalue"),
        "A composite likelihood's ratio is not chi-squared. Use sma.composite_test or wald_test.",
    ),
    "fe_params": "Use params, whose entries chol[...] and sd[...] belong to the random part.",
    "cov_re": "Use implied_covariance().",
    "random_effects": "Fit the same formula with sma.mixedlm or sma.mixed_glm: they have them.",
    "resid_prob": "Only an ordered response has one. Use resid.",
    "resid_misclassified": "Only a response of categories has one. Use resid.",
}


class LikelihoodResults(LikelihoodConventions, LikelihoodModelResults):
    """The fit of one of the package's likelihood classes.

    Attributes
    ----------
    model
        The model that was fitted.
    llf : float
        The log-likelihood; in a panel probit, the composite one.
    nobs : int
        Rows, cases in choice data, or people in a panel.
    converged : bool
        Whether the gradient vanished at a finite maximum.
    cov_type : str
    mle_settings : dict
        The arguments of ``fit``. A saved result forgets its callback.
    """

    def __init__(
        self,
        model: GenericLikelihoodModel,
        params: Array,
        covariance: Array,
        llf: float,
        effective_k: float,
        converged: bool,
        cov_options: tuple[Any, Any],
        notes: list[str],
        use_t: bool = False,
        settings: Mapping[str, Any] | None = None,
        dispersion: float = 1.0,
    ) -> None:
        self.model, self.llf, self.converged = model, llf, converged
        self._labels, self._estimate, self._covariance = list(model.exog_names), params, covariance
        self._effective_k, self._cov_options, self._notes = effective_k, cov_options, notes
        self._submodel = submodel_of(model)
        self._design = design = self._submodel.design
        self._cov = replace(cov_type_of(design, *cov_options)[0], dispersion=dispersion)
        self.cov_type = self._cov.description
        self.nobs, self.use_t = design.kernel.nobs, use_t
        with array_work():
            self.scale = float(design.kernel.dispersion(self._submodel.padded(params))[0])
        self.df_model, self.df_resid = model.df_model, model.df_resid
        self.mle_retvals: dict[str, Any] = {"converged": converged, "fopt": -llf / self.nobs}
        self.mle_settings = dict(settings or {"optimizer": "newton"})
        self.normalized_cov_params = covariance

    llf: float = np.nan

    def __getattr__(self, name: str) -> Any:
        if name not in _REMEDIES and hasattr(type(self), name):
            return object.__getattribute__(self, name)  # a property failed: give its own error
        raise absent(self, name, _REMEDIES)

    @property
    def _t_distribution(self) -> ReferenceDistribution:
        return self._cov.distribution(self.df_resid, use_t=True)

    @property
    def _null(self) -> Array:
        return self._design.kernel.null[self._submodel.mask]

    @property
    def _bounds(self) -> Bounds:
        return self._submodel.bounds

    @property
    def _roles(self) -> Roles:
        return roles_in(self._design, self._submodel.mask)

    def _criterion(self, name: str, composite: bool) -> float:
        kernel = self._design.kernel
        if not (composite or kernel.offers(Need.LIKELIHOOD)):
            raise AttributeError(f"A composite likelihood has no {name}. Use cl{name}.")
        k = self._effective_k if composite else len(self._labels)
        return float(kernel.criterion(name, self.llf, k))

    @property
    def aic(self) -> float:
        """−2ℓ + 2k."""
        return self._criterion("aic", False)

    @property
    def bic(self) -> float:
        """−2ℓ + k log n."""
        return self._criterion("bic", False)

    @property
    def claic(self) -> float:
        """−2ℓ + 2 tr(H⁻¹J) (Varin and Vidoni 2005)."""
        return self._criterion("aic", True)

    @property
    def clbic(self) -> float:
        """−2ℓ + log(n) tr(H⁻¹J) (Gao and Song 2010)."""
        return self._criterion("bic", True)

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood with constants only; equal shares in a choice model without any."""
        with array_work():
            return self._design.null_loglike()

    @property
    def prsquared(self) -> float:
        """McFadden's 1 − llf / llnull."""
        return 1 - self.llf / self.llnull

    @property
    def llr(self) -> float:
        """The likelihood ratio 2(llf − llnull)."""
        if not self._design.kernel.offers(Need.LIKELIHOOD):
            raise absent(self, "llr", _REMEDIES)
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """Of `llr`, by the chi-squared distribution with ``df_model`` degrees of freedom."""
        return float(stats.chi2.sf(self.llr, self.df_model))

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **columns: Any) -> Any:
        """Predictions for the sample or for new rows; see the model's ``predict``.

        With ``transform=False``, `exog` holds the design's columns and not the formula's variables.
        """
        return self.model.predict(self._estimate, exog, *args, transform=transform, **columns)

    def pred_table(self) -> Any:
        """How often each observed category (rows) had each most probable one (columns)."""
        if not hasattr(self.model, "_pred_table"):
            raise ModelAveragingError("pred_table is for a response of categories. Use predict.")
        kernel = self._design.kernel
        counts = np.zeros((kernel.width, kernel.width))
        np.add.at(counts, (kernel.y, self.predict().to_numpy().argmax(axis=1)), kernel.mass)
        return self.model._pred_table(counts)

    @property
    def resid_misclassified(self) -> pd.Series:
        """One where the most probable category is not the observed one, and otherwise zero."""
        if not hasattr(self.model, "_pred_table"):
            raise absent(self, "resid_misclassified", _REMEDIES)
        shares = self.predict()
        missed = shares.to_numpy().argmax(axis=1) != self._design.kernel.y
        return pd.Series(missed, shares.index, dtype=float)

    @property
    def resid_prob(self) -> pd.Series:
        """P(Y < y) − P(Y > y) of an ordered response (Li and Shepherd 2012)."""
        shares = self.predict()
        return pd.Series(self.model._resid_prob(shares.to_numpy()), shares.index)

    @property
    def fittedvalues(self) -> Any:
        """The sample's predicted probabilities."""
        return self.predict()

    @property
    def resid(self) -> Any:
        """The indicators of what was observed, less `fittedvalues`."""
        return self._design.fitted.residuals(self.fittedvalues)

    def simulate(self, seed: Seed = None) -> pd.Series:
        """Responses drawn from the fit, one for each row of the sample."""
        return self.model.simulate(self._estimate, seed=seed)

    def implied_covariance(self, errors: bool = False) -> pd.DataFrame:
        """A probit's LL' of the random coefficients or, with `errors`, the covariance of the
        errors differenced from the base."""
        padded = self._submodel.padded(self._estimate)
        return self._design.implied_covariance(padded, np.ones(1), errors)

    def implied_correlation(self, errors: bool = False) -> pd.DataFrame:
        """The correlations of `implied_covariance`."""
        return correlation_of(self.implied_covariance(errors))

    @statsmodels_order(
        "yname", "xname", "title", "alpha", unless=lambda first=None, *_: isinstance(first, Real)
    )
    def summary(
        self,
        alpha: float = 0.05,
        *,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        digits: int | None = None,
        stars: bool = False,
        rename: dict[str, str] | None = None,
        hide: Hide = None,
        eform: bool = False,
    ) -> Report:
        """The fit's facts and coefficients. The options are those of an average's summary.

        `yname` and `xname` replace the names of the response and the parameters. Unless the first
        argument is a number, positions are statsmodels': ``yname, xname, title, alpha``.
        """
        roles, table = self._roles, self._wald(alpha)
        style = Style(digits, stars, rename or {}, roles.readable)
        roles.check_eform(eform)
        if xname is not None:
            if isinstance(xname, str) or len(xname) != len(table):
                raise ModelAveragingError(
                    f"xname must hold a name for each of the {len(table)} parameters; got "
                    f"{xname!r}. To change only some, use rename."
                )
            table = table.set_axis(list(xname))
        shown, hidden_terms, _ = roles.hidden(hide, style)
        table, notes = table[shown], list[str]()
        if eform:
            table = roles.as_ratios(table, shown).rename(columns={"coef": roles.ratio_name})
            notes += roles.ratio_notes(shown, style)
        coefficients = with_yes_rows(
            coefficient_block(table, alpha, self._distribution.letter),
            dict.fromkeys(hidden_terms, np.nan),
        )
        notes += self._design.sample_notes() + self._notes
        title = f"{type(self.model).__name__} Results" if title is None else title
        return Report(title, [facts_block(self._facts(yname)), coefficients], notes, style)

    def _facts(self, yname: str | None) -> list[tuple[str, Cell]]:
        design = self._design
        composite = not design.kernel.offers(Need.LIKELIHOOD)
        facts: list[tuple[str, Cell]] = [
            ("Dep. Variable", Name(design.response_name if yname is None else str(yname))),
            ("Model", design.title),
            (f"No. {design.units}", f"{self.nobs:,}"),
            ("Covariance Type", self.cov_type),
            ("Converged", str(self.converged)),
            ("Composite LL" if composite else "Log-Likelihood", Number(self.llf, 2)),
            ("LL-Null", Number(self.llnull, 2)),
        ]
        if not design.kernel.estimates_scale:  # a ratio of log densities depends on the units
            facts.append(("Pseudo R-squ.", Number(self.prsquared, 4, fixed=True)))
        facts += design.facts(self._submodel.padded(self._estimate)[0])
        for name in ("claic", "clbic") if composite else ("aic", "bic"):
            facts.append((name.upper(), Number(getattr(self, name), 2)))
        return facts

    def _state(self) -> dict[str, Any]:
        estimated = {
            "mask": self._submodel.mask,
            "params": self._estimate,
            "covariance": self._covariance,
            "llf": self.llf,
            "effective_k": self._effective_k,
            "converged": self.converged,
            "cov_options": self._cov_options,
            "notes": self._notes,
            "use_t": bool(self.use_t),
            "dispersion": self._cov.dispersion,
            "settings": self.mle_settings | {"callback": None},
        }
        keep = cluster_ways(self._design, self._cov_options[1])
        return _storage.state_of("likelihood-results", self._design, estimated, keep)

    def save(self, path: str | os.PathLike[str], remove_data: bool = False) -> None:
        """Write the results to a file that ``sma.load`` opens in this and later versions."""
        if remove_data:
            self.remove_data()
        _storage.save(self._state(), path)

    load = staticmethod(_storage.load)

    def remove_data(self) -> None:
        """Refused: these results are rebuilt from their data when loaded."""
        raise ModelAveragingError(
            "remove_data is not available: these results cannot drop their data. save() stores "
            "only the columns that they use."
        )

    def t_test_pairwise(self, *args: Any, **options: Any) -> Any:
        """Refused, like ``wald_test_terms``: use `t_test` or `wald_test`."""
        raise ModelAveragingError(
            "Tests by term are not available here. Name the coefficients in t_test or wald_test."
        )

    wald_test_terms = t_test_pairwise

    def __reduce__(self) -> tuple[Any, ...]:
        return _storage.restore, (self._state(),)

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def results_of(
    model: GenericLikelihoodModel,
    fit: Fits,
    asked: tuple[Any, Any],
    settings: Mapping[str, Any] | None = None,
    dispersion: float = 1.0,
) -> tuple[LikelihoodResults, list[Alert]]:
    """The results of a fit, under the `cov_type` and `cov_kwds` that were `asked` for."""
    submodel = submodel_of(model)
    design, count = submodel.design, len(submodel.labels)
    fitter = design.fitter()
    cov, alerts = cov_type_of(design, *asked)
    cov = replace(cov, dispersion=dispersion)
    alerts += design.kernel.parameter_alerts(fit.params, fit.masks, design.labels)
    skipped = settings and settings["skip_hessian"] and settings["optimizer"] != "newton"
    covariance, effective_k = np.full((count, count), np.nan), np.nan if cov.robust else count
    if fit.converged[0] and not skipped:
        covariance = submodel.block(fitter.covariances(fit, cov)[0])
        effective_k = float(fitter.effective_k(fit, cov)[0])
    elif not fit.converged[0]:
        text = (
            f"The fit found no finite maximum: {explain(fitter, design.names, fit)}. The "
            "estimates are where the search stopped, and have no standard errors."
        )
        alerts.insert(0, Alert(FailedCandidateWarning, text))
    results = LikelihoodResults(
        model,
        fit.params[0, submodel.mask],
        covariance,
        float(fit.llf[0]),
        effective_k,
        bool(fit.converged[0]),
        snapshot(asked),
        [alert.text for alert in alerts],
        settings=settings,
        dispersion=dispersion,
    )
    return results, alerts


def fit_behind(results: LikelihoodResults) -> tuple[Design, Fits, Covariance]:
    """The results as one candidate of their design."""
    submodel = submodel_of(results.model)
    design, params = submodel.design, submodel.padded(results._estimate)
    llf, status = np.array([results.llf]), np.array([Status.CONVERGED])
    fits = Fits(submodel.mask[None], params, llf, np.ones(1), status, design.kernel.effects.rank)
    return design, fits, replace(results._cov, use_t=results.use_t or None)
