"""Valid intervals for quantile regressions."""

from typing import Any

import numpy as np

from ..._fitting.covariance import Covariance
from ..._fitting.fitter import Fitter
from ..._valid.choice import robust_procedure
from ..._valid.linearised import Linearised
from ..._valid.procedure import Procedure

#: The normal approximation needs so many rows on each side of the quantile, for each parameter.
_FEWEST_BEYOND = 5
#: With this share of the rows on the fit beyond those that define it, the response is too coarse.
_MOST_TIED = 0.05


def quantile_procedure(fitter: Fitter, cov: Covariance, n_optional: int) -> Procedure:
    kernel: Any = fitter.kernel
    kurtosis = 1 / (kernel.q * (1 - kernel.q)) - 3  # of the score, which takes two values
    procedure = robust_procedure(Linearised(fitter, kurtosis), cov, n_optional)
    if kernel.nobs * min(kernel.q, 1 - kernel.q) < _FEWEST_BEYOND * kernel.n_params:
        procedure.caution(
            slice(None), "Few rows lie beyond the quantile, so the interval may miss its level."
        )
    if (
        np.count_nonzero(kernel.errors(fitter.widest.params) == 0)
        > kernel.n_params + _MOST_TIED * kernel.n_units
    ):
        procedure.caution(
            slice(None),
            "The response has many ties at the quantile, and the interval assumes a continuous "
            "one.",
        )
    return procedure
