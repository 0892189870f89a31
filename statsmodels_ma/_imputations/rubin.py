"""Rubin's (1987) rules, with Barnard and Rubin's (1999) degrees of freedom."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core.bounds import Bounds
from .._core.distributions import ReferenceDistribution
from .._core.errors import ModelAveragingError
from .._core.typing import Array
from .._inference.hypotheses import ratio
from .._inference.intervals import limits_of
from .._inference.limits import Limits
from .._valid.procedure import Assessment

#: Stands for infinitely many degrees of freedom.
_MANY = 1e10


class Pooled(NamedTuple):
    """`missing` is the share of the variance that is due to the imputations."""

    estimate: Array
    se: Array
    df: Array
    missing: Array


def rubin(estimates: Array, errors: Array, complete_df: Any) -> Pooled:
    """From each table's estimates and standard errors along the first axis: the variance is W + (1
    + 1/m)B."""
    count, complete_df = len(estimates), np.minimum(complete_df, _MANY)
    between = (1 + 1 / count) * estimates.var(axis=0, ddof=1)
    total = np.mean(errors**2, axis=0) + between
    missing = between / np.where(total > 0, total, np.inf)
    observed = np.maximum(
        (complete_df + 1) / (complete_df + 3) * complete_df * (1 - missing), 1 / _MANY
    )
    return Pooled(
        estimates.mean(axis=0),
        np.sqrt(total),
        np.maximum(1 / (missing**2 / (count - 1) + 1 / observed), 1),
        missing,
    )


@dataclass(frozen=True, eq=False)
class PooledIntervals:
    """The valid interval of quantities that each table has a source of intervals for."""

    sources: Sequence[Any]
    null: Any = 0.0
    bounds: Bounds | None = None

    def limits(self, method: str, alpha: float) -> Limits:
        if method != "valid":
            raise ModelAveragingError(
                f'The "{method}" interval has no rule for pooling. Use "wald" or "valid".'
            )
        parts = [limits_of(source, method, alpha) for source in self.sources]
        details: list[Any] = [part.details for part in parts]
        pooled = rubin(
            np.array([part.centre for part in parts]),
            np.array([one.se for one in details]),
            np.min([one.df for one in details], axis=0),
        )
        distribution = ReferenceDistribution(pooled.df)
        half = distribution.critical(alpha) * pooled.se
        pvalue = distribution.pvalue(ratio(pooled.estimate - self.null, pooled.se))
        assessment = Assessment.of(
            pooled.se, pooled.df, False, "tables' own valid errors, pooled by Rubin's rules"
        )
        for one in details:
            for text in filter(None, dict.fromkeys(one.caution)):
                assessment = assessment.cautioned(one.caution == text, text)
        text = "Pooling takes the estimate as normal, which needs strong instruments."
        is_inverted = np.array(
            [basis.startswith(("Anderson", "conditional")) for basis in details[0].basis],
            dtype=bool,
        )
        assessment = assessment.cautioned(is_inverted, text)
        limits = Limits(
            pooled.estimate - half,
            pooled.estimate + half,
            np.where(np.isnan(parts[0].pvalue), np.nan, pvalue),
            pooled.estimate,
            assessment,
        )
        return limits if self.bounds is None else limits.within(self.bounds)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # as for one table's
