"""The results of an average."""

import os
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .. import _storage
from .._averaging.weighted import WeightedAverage
from .._core.caching import cached_property
from .._core.errors import ModelAveragingError, refusable
from .._core.linalg import correlation_of
from .._core.parallel import array_work
from .._inference.intervals import without_details
from .average import Average
from .checks import Checks
from .curve_plots import CurvePlots
from .formula_average import of_formula, with_derived_focus
from .plots import Plots
from .reporting import DETAILS, Reporting
from .table_writers import ReadByMaketables


class ModelAverageResults(CurvePlots, Checks, Plots, Reporting, ReadByMaketables):
    """An average of candidate models, as ``ModelAverage.fit`` and ``sma.average`` return it.

    ``params`` is θ(w) = Σ w_m θ_m, in which a coefficient that a candidate lacks counts at its
    null value: 0, or 1 for a nest parameter.

    Attributes
    ----------
    model : ModelAverage
    method, variance, cov_type : str
        The weights, the variance formula, and the candidates' own covariance.
    nobs : int
        Rows, cases in choice data, or people in a panel.
    df_resid : float
        n − Σ w_m k_m.
    use_t : bool
        Whether tests and Wald intervals use Student's t.
    """

    def __init__(self, average: Average) -> None:
        self._average, self.model = average, average.model
        self.method = average.method
        self.variance = average.variance
        self.cov_type = average.cov_type
        self.nobs, self.df_resid, self.use_t = average.nobs, average.df_resid, average.use_t

    def conf_int(
        self, alpha: float = 0.05, method: str = "wald", *, cols: Any = None
    ) -> pd.DataFrame:
        """Limits for each parameter, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
        method : {"wald", "valid", "fab", "mata", "hjort-claeskens"}
            ``valid`` is the one to report; see `valid_inference`. ``fab`` is its FAB form on the
            fit's own covariance, whatever the design. ``wald`` is the estimate ± z × `bse`, which
            can cover far less often than it says. ``mata`` solves Σ w_m F_m((x − θ_m)/se_m) = α/2
            and 1 − α/2 (Turek and Fletcher 2012). ``hjort-claeskens`` is the estimate plus its
            estimated bias, ± z × the widest model's standard error (Hjort and Claeskens 2003).
        cols : list of int or str, optional
            Only these parameters.
        """
        table = self._shown_table(alpha, method, np.ones(len(self._labels), dtype=bool))
        limits = without_details(table)[["lower", "upper"]].set_axis([0, 1], axis=1)
        if cols is None:
            return limits
        return (limits.iloc if np.asarray(cols).dtype.kind in "iu" else limits.loc)[
            np.atleast_1d(cols)
        ]

    def valid_inference(self, alpha: float = 0.05, *, details: bool = False) -> pd.DataFrame:
        """Intervals and p-values that hold their level, whichever optional terms matter.

        They come from the widest model, so they do not depend on the fit's ``method``. The design
        chooses the procedure:

        - Least squares, counts, clusters and surveys: the jackknife of independent units, with each
          quantity's own degrees of freedom (Hansen 2025).
        - Instruments: Anderson and Rubin's (1949) test, or Moreira's (2003) conditional likelihood
          ratio. An unbounded set runs from −∞ to ∞.
        - ``mixedlm``: REML with Satterthwaite's degrees of freedom.
        - HAC: the equal-weighted cosine estimator (Lazarus, Lewis, Stock and Watson 2018).
        - Otherwise, or with ``cov_type="nonrobust"`` written out: the model's own covariance.

        Where that keeps their level, they lean toward the candidates that fit well, as FAB
        intervals (Pratt 1963; Hoff and Yu 2019). A quantity that one unit alone identifies gets
        NaN.

        Parameters
        ----------
        alpha : float
        details : bool
            Whether to add the standard error ``se``, its degrees of freedom ``df``, the ``basis``
            of each interval, and a ``caution``, which is empty text if there is none.

        Returns
        -------
        DataFrame
            A row for each coefficient, and each element of a focus that is a function or new rows:
            the averaged ``estimate``, that of the ``widest`` model, ``lower``, ``upper``, and the
            ``pvalue`` against 0 (1 for a nest parameter). After a sum over more than 2²²
            candidates, the ``estimate`` of a function is NaN.
        """
        table = self._valid_table(
            alpha, with_derived_focus(self._average), np.ones(len(self._labels), bool)
        )
        return table if details or table.empty else without_details(table).drop(columns=DETAILS[:2])

    @property
    @refusable
    def params_if_included(self) -> pd.Series:
        """The average over only the candidates that hold each coefficient; NaN without weight."""
        return pd.Series(
            self._average.candidates("params_if_included").params_if_included(), self._labels
        )

    @cached_property
    @refusable
    def models(self) -> pd.DataFrame:
        """A row for each candidate that screening kept.

        There is a boolean column for each optional term, then ``k``, ``llf``, the criteria,
        ``weight`` and ``converged``. A term with one of those names is written ``opt(name)``.
        Focused methods add ``fic`` and the focus's estimated ``bias``, ``se`` and ``root_risk``.
        After a search, or a sum over more than 2²² candidates, it holds only some, and
        ``attrs["note"]`` says which.

        For a list of fitted models it begins with each one's ``name`` and kind of ``model``, and
        the criteria are NaN if the likelihoods cannot be compared.
        """
        with array_work():
            return self._average.candidates("models").models()

    @property
    @refusable
    def weights(self) -> Any:
        """A weight for each row of `models`; under ``separate``, a column for each element."""
        with array_work():
            return self._average.candidates("weights").weights()

    @property
    @refusable
    def importance(self) -> pd.Series:
        """Each optional term's summed weight."""
        return self._average.importance()["importance"]

    @property
    @refusable
    def importance_se(self) -> pd.Series:
        """The simulation error of `importance` after a search; zero where the result is exact.

        It is NaN where a search only collects good candidates, as for ``mma`` or with ``screen``.
        """
        return self._average.importance()["importance_se"]

    @property
    @refusable
    def missing_information(self) -> pd.Series:
        """After ``sma.pool``, the share of each coefficient's variance that is due to the
        imputations: (1 + 1/m)B over the whole."""
        return pd.Series(
            self._average.missing_information(), self._labels, name="missing_information"
        )

    def submodel(self, i: int) -> Any:
        """Row `i` of `models` as an ordinary statsmodels result, with the fit's ``cov_type``.

        Its ``predict`` is statsmodels' own, which leaves out an offset or exposure unless it is
        passed again.
        """
        with array_work():
            candidates = self._average.candidates("submodel")
            if not isinstance(i, Integral) or not -len(candidates) <= i < len(candidates):
                raise ModelAveragingError(
                    f"i must be a row of models, 0 to {len(candidates) - 1}; got {i!r}."
                )
            return candidates.submodel(i)

    @property
    @refusable
    def focus_estimates(self) -> pd.DataFrame:
        """Each element of the focus, averaged over the candidates: ``estimate`` and ``se``."""
        return of_formula(
            self._average, "focus_estimates", "Use get_prediction or t_test."
        ).focus_estimates

    @property
    @refusable
    def random_effects(self) -> Any:
        """In a mixed model, the average of the candidates' predictions of each group's effects.

        They are the modes given the data, on the scale of the linear index. One grouping gives a
        DataFrame with a row for each group, and several a Series by grouping and level.
        """
        average = of_formula(
            self._average, "random_effects", "Ask each of its averages, or sma.mixedlm."
        )
        weighted = average.with_candidates("random_effects")
        with array_work():
            return average.design.random_effects(weighted.fits.params, weighted.weights)

    def implied_covariance(self, errors: bool = False) -> pd.DataFrame:
        """A probit's Σ w_m L_m L_m' of the random coefficients or, with `errors`, the averaged
        covariance of the errors differenced from the base."""
        average = of_formula(self._average, "implied_covariance", "Ask each of its models.")
        weighted = average.with_candidates("implied_covariance")
        return average.design.implied_covariance(weighted.fits.params, weighted.weights, errors)

    def implied_correlation(self, errors: bool = False) -> pd.DataFrame:
        """The correlations of `implied_covariance`."""
        return correlation_of(self.implied_covariance(errors))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results to a file that ``sma.load`` opens in this and later versions.

        The file holds the columns that the model uses. If saving fails, an older file at the
        path stays whole.
        """
        _storage.save(self._average.state(), path)

    def __reduce__(self) -> tuple[Any, ...]:
        return _storage.restore, (self._average.state(),)

    def __repr__(self) -> str:
        return f"<ModelAverageResults: {self._average.describe()}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def average_of(results: ModelAverageResults) -> WeightedAverage:
    """The arrays behind the average of a formula."""
    return of_formula(results._average, "This").weighted


def kind_of(results: ModelAverageResults) -> Average:
    return results._average
