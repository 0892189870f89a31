"""Valid intervals in mixed GLMs."""

from typing import Any

import numpy as np

from ..._core.typing import Array
from ..._fitting.covariance import Covariance
from ..._fitting.fitter import Fitter, excess_dispersion
from ..._fitting.information import widest_information
from ..._fitting.kernel import Need
from ..._valid.choice import robust_procedure
from ..._valid.linearised import Linearised
from ..._valid.procedure import Assessment, Procedure, with_few_degrees
from ..linear_mixed.valid import least_over, of_groups, spread_tests

#: The correction is a rule of thumb, which falls short with fewer degrees of freedom than this.
_FEWEST_DEGREES = 10


def mixed_glm_procedure(fitter: Fitter, cov: Covariance, n_optional: int) -> Procedure:
    ratio = None if cov.robust else excess_dispersion(fitter.overdispersion(fitter.widest))
    has_units = fitter.kernel.offers(Need.INDEPENDENT_UNITS)
    if cov.robust or (ratio and has_units and not cov.is_vouched_for):
        procedure: Procedure = robust_procedure(Linearised(fitter), cov, n_optional)
    else:
        procedure = GroupCorrection(fitter, cov)
    if ratio:
        text = (
            f"Within the groups the response is overdispersed ({ratio:.2f} times the model's "
            f"variance). Use {fitter.kernel.overdispersion_remedy}."
        )
        procedure.caution(slice(None), text)
    return procedure


class GroupCorrection(Procedure):
    """With G groups and q columns that are constant within them, what depends on those has its
    variance multiplied by G/(G − q), and G − q degrees of freedom."""

    def __init__(self, fitter: Fitter, cov: Covariance) -> None:
        information, kernel = widest_information(fitter, cov), fitter.kernel
        self.params, self.cov_root = information.params, information.cov_root
        counts, self._df = of_groups(kernel)
        self._factor = np.sqrt(
            np.divide(counts, self._df, out=np.ones(len(counts)), where=np.isfinite(counts))
        )
        # The same factor undoes most of the downward bias in σ̂.
        self.inversions = spread_tests(
            kernel, self.params * self._factor, self.cov_root * self._factor[:, None], self._df
        )

    def _assess(self, jacobian: Array, added_variance: Any, unit_terms: Array | None) -> Assessment:
        factor = np.where(jacobian != 0, self._factor, 1).max(axis=1)
        se = self._errors(jacobian, added_variance, unit_terms) * factor
        df = least_over(jacobian, self._df)
        assessment = Assessment.of(
            se, df, True, "model's covariance, corrected for the number of groups"
        )
        return with_few_degrees(assessment, "groups", _FEWEST_DEGREES)
