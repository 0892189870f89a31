"""The methods of an average's results that predict, and that measure effects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import one_of, refusable
from .._core.parallel import array_work
from .._inference.effect_estimates import difference, marginal_effects
from .._inference.margins import MarginalEffects
from .._inference.predicted import Predicted, Request
from .._inference.prediction import PredictionResults
from .._inference.standardized import standardized
from .average import ResultsPart
from .formula_average import of_formula


class Predicting(ResultsPart):
    """Part of `ModelAverageResults`."""

    def _predicted(self, request: Request, exog: Any) -> Predicted:
        if request.rows is not None and exog is not None:
            raise TypeError("rows and exog are two names for the new rows. Give one of them.")
        rows = exog if request.rows is None else request.rows
        which = one_of("which", request.which, ("mean", "linear"))
        with array_work():
            return self._average.predict(request._replace(rows=rows, which=which))

    def predict(
        self,
        rows: Any = None,
        transform: bool = True,
        *,
        exog: Any = None,
        which: str = "mean",
        **columns: Any,
    ) -> Any:
        """The average of the candidates' predictions, on the scale of the response.

        Parameters
        ----------
        rows, exog : DataFrame, optional
            Two names for the same; by default the sample. A row with a missing value gives NaN.
        transform : bool
            With False, the rows are the widest model's design matrix, not variables.
        which : {"mean", "linear"}
            The mean or probability, or the linear index.
        **columns
            ``offset``, ``exposure``, ``case`` or ``alt``, if the model has them and they are not
            columns of `rows`. With ``steps``, a formula with lags is forecast so many periods
            beyond its sample, and `exog` holds the future of its other variables.

        Returns
        -------
        Series or DataFrame
            Indexed like `rows`. Ordered and multinomial models give a column for each category,
            and choice models a probability for each row.

        Notes
        -----
        In a list of fitted models, each takes its own columns and keywords: also ``exog_infl``;
        ``pred_type``, ``endog`` and ``strata`` for Cox models; and ``start``, ``end``, ``dynamic``
        or ``steps`` for time series, whose `rows` are the regressors of the periods after the
        sample.
        """
        return self._predicted(Request(rows, transform, which, columns), exog).mean

    @property
    @refusable
    def fittedvalues(self) -> Any:
        """`predict` for the sample."""
        return self.predict()

    @property
    @refusable
    def resid(self) -> Any:
        """The response, or its categories' indicators, less `fittedvalues`."""
        return self._average.residuals(self.fittedvalues)

    def get_prediction(
        self,
        rows: Any = None,
        transform: bool = True,
        *,
        exog: Any = None,
        which: str = "mean",
        **columns: Any,
    ) -> PredictionResults:
        """`predict` with standard errors by the fit's variance formula, and intervals.

        After ``wls``, an interval for a new observation needs ``weights=`` for the new rows.
        """
        predicted = self._predicted(
            Request(rows, transform, which, columns, with_errors=True), exog
        )
        return PredictionResults(predicted, self._distribution)

    def get_margeff(
        self,
        at: Any = "overall",
        method: str = "dydx",
        atexog: Any = None,
        dummy: bool = False,
        count: bool = False,
        *,
        variables: str | Sequence[str] | None = None,
    ) -> MarginalEffects:
        """Each candidate's marginal effects, averaged, with standard errors.

        An effect belongs to a variable, through all the terms and equations that hold it. A
        factor's is the change from its reference level. In choice data, ``"air:price"`` is the
        effect of that alternative's price on each alternative's probability.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"}
            The mean of the rows' effects; the effect at one typical row (in choice data, one
            typical case); or every row's. A bool in this place means `dummy`.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The derivative, or an elasticity: ``ey`` takes the logarithm of the prediction, and
            ``ex`` that of the variable.
        atexog : dict, optional
            Values at which to hold variables or design columns, by name or by the column's
            position: ``{"age": 40}``.
        dummy : bool
            Whether a 0/1 number changes from 0 to 1, instead of having a derivative.
        count : bool
            Whether a count changes from one less to one more, and the effect is half of that.
        variables : list of str, optional
            Only these variables.

        Returns
        -------
        MarginalEffects
        """
        if isinstance(at, bool | np.bool_ | int):
            at, dummy = "overall", bool(at)
        with array_work():
            return self._average.effects(
                lambda one: marginal_effects(
                    one.design, one.weighted, at, method, atexog, dummy, count, variables
                ),
                "get_margeff",
            )

    def get_difference(self, new_rows: Any, old_rows: Any, **keywords: Any) -> MarginalEffects:
        """The mean prediction in one scenario less that in another, with standard errors.

        In ordered, multinomial and choice models it is the change in each outcome's share.

        Parameters
        ----------
        new_rows, old_rows : DataFrame
            The scenarios, such as ``data.assign(price=1.1 * data.price)`` and ``data``. Rows count
            by the model's ``freq_weights`` or ``sample_weights`` if they have that column.
        **keywords
            Those of `predict`, for both scenarios. In a Cox model, ``pred_type="surv"`` with
            ``times=`` gives the difference in mean survival at each time.

        Returns
        -------
        MarginalEffects
            With one row, ``"difference"``.
        """
        with array_work():
            return self._average.effects(
                lambda one: difference(one.design, one.weighted, new_rows, old_rows, keywords),
                "get_difference",
            )

    def standardized(self, kind: str = "sd") -> pd.DataFrame:
        """Slopes for a change of one standard deviation in their column.

        The response keeps its own scale.

        Parameters
        ----------
        kind : {"sd", "partial"}
            ``sd`` multiplies a slope by s_x. ``partial`` multiplies it, in each candidate, by
            s_x √((n − 1)/(VIF (n − k))), so that it means the same beside any other columns (Cade
            2015).

        Returns
        -------
        DataFrame
            ``estimate`` and ``se``, for each parameter that multiplies a column that varies.
        """
        average = of_formula(self._average, "standardized")
        if kind == "partial":
            average.weighted.require_every_candidate("Partial standardisation")
        with array_work():
            return standardized(
                average.design, average.weighted, one_of("kind", kind, ("sd", "partial"))
            )
