"""The constructor, design and record of quantile regression."""

from collections.abc import Mapping
from typing import Any, ClassVar

import statsmodels.api as sm

from ..._api.docstrings import documented
from ..._api.model import ModelAverage, construct
from ..._core.errors import proportion, silenced
from ..._data.columns import numbers
from ..._data.sample import Rows
from ..._designs.design import Design
from ..._designs.family import Family, serving
from ..._designs.labelled import LabelledKernel
from ..._designs.meaning import Meaning
from ..._fitting.covariance import Covariance
from ..._fitting.fit_table import Fits
from ..._models.bridge import CandidateData
from .fitter import QuantileFitter
from .kernel import QuantileKernel


class QuantileDesign(Design):
    defaults: ClassVar[Mapping[str, Any]] = {"q": 0.5}
    survey_options = ()
    ratio_name = "exp(coef)"
    _fitter_class = QuantileFitter

    def _prepare(self) -> None:
        self.q = proportion("q", self.options["q"])
        self.title = f"Quantile {self.q:g}"
        self._use_all_columns()

    def kernel_for(self, rows: Rows) -> LabelledKernel:
        y = numbers(self.response(rows), self.response_name) if rows.response else None
        return LabelledKernel(
            QuantileKernel(x=rows.x, y=y, counts=self.counts(rows), q=self.q), rows
        )

    @property
    def meaning(self) -> Meaning:
        return Meaning("QuantReg", f"the {self.q:g} quantile")

    def likelihood_kind(self) -> tuple[str | None, dict[str, Any]]:
        return f"the check loss of the {self.q:g} quantile", super().likelihood_kind()[1]

    def prediction_name(self, response: str, keywords: Mapping[str, Any]) -> str:
        return f"{self.q:g} quantile of {response}"

    def meaning_notes(self) -> list[str]:
        return [f"Quantile: {self.q:g}."]


@documented()
def quantreg(formula: str, data: Any, q: float = 0.5, **options: Any) -> ModelAverage:
    """Average linear quantile regressions, which minimise Σ e(q − [e < 0]) (Koenker and Bassett
    1978).

    The criteria take ℓ = n(log q(1 − q) − 1 − log of the mean loss), as R's quantreg does, and
    ``jma`` minimises the held-out loss. The covariance is Powell's (1991) kernel sandwich.

    Parameters
    ----------
    %(first)s
    q : float
        The quantile, between 0 and 1.
    %(last)s
    """
    return construct(QUANTREG, formula, data, {"q": q, **options}, "quantreg()")


def _submodel(design: Any, fit: Fits, cov: Covariance, asked: tuple[Any, Any]) -> Any:
    """statsmodels' iterations only approach the solution, so ours takes the place of its own."""
    data = CandidateData(design, fit, cov)
    with silenced():
        results = sm.QuantReg(data.y, data.x).fit(design.q, max_iter=50)
    results._results.params = fit.params[0, data.mask]
    results._results._cache = {}
    return data.with_formula(data.with_our_covariance(results))


QUANTREG = Family("quantreg", QuantileDesign, _submodel, serving(sm.QuantReg))
