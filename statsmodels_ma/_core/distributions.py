"""The reference distributions of tests, and the logistic and normal ones of latent variables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .errors import ModelAveragingError, proportion
from .typing import Array


class LatentDistribution(NamedTuple):
    """A symmetric distribution. `slope` is the derivative of the log density."""

    log_cdf: Callable[[Array], Array]
    log_pdf: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    quantile: Callable[[Array], Array]


def _logistic_log_cdf(z: Array) -> Array:
    return np.minimum(z, 0.0) - np.log1p(np.exp(-np.abs(z)))


def _logistic_log_pdf(z: Array) -> Array:
    size = np.abs(z)
    return -size - 2 * np.log1p(np.exp(-size))


def normal_log_pdf(z: Array) -> Array:
    return -0.5 * (z * z + np.log(2 * np.pi))


LATENT = {
    "logit": LatentDistribution(
        _logistic_log_cdf, _logistic_log_pdf, lambda z: -np.tanh(z / 2), special.logit
    ),
    "probit": LatentDistribution(special.log_ndtr, normal_log_pdf, np.negative, special.ndtri),
}


def softmax(utility: Array) -> tuple[Array, Array]:
    """Shares along axis 1 and the log of their normaliser; an all −inf column gives 0, −inf."""
    peak = utility.max(axis=1, keepdims=True)
    peak[np.isneginf(peak)] = 0.0
    shares = np.exp(utility - peak)
    total = shares.sum(axis=1, keepdims=True)
    shares /= np.maximum(total, 1.0)
    return shares, (np.log(total) + peak)[:, 0]


@dataclass(frozen=True, eq=False)
class ReferenceDistribution:
    """Student's t with `df` degrees of freedom or, with None, the normal distribution.

    `df` may be an array, with an entry for each candidate or quantity.
    """

    df: Any = None
    #: Whether joint tests take Korn and Graubard's (1990) adjustment.
    is_survey: bool = False

    @property
    def is_t(self) -> bool:
        return self.df is not None

    @property
    def letter(self) -> str:
        return "t" if self.is_t else "z"

    def take(self, rows: Array | slice) -> "ReferenceDistribution":
        return ReferenceDistribution(self.df[rows]) if np.ndim(self.df) else self

    def cdf(self, x: Any) -> Any:
        return special.stdtr(self.df, x) if self.is_t else special.ndtr(x)

    def quantile(self, level: Any) -> Any:
        return special.stdtrit(self.df, level) if self.is_t else special.ndtri(level)

    def critical(self, alpha: float) -> Any:
        """The half-width of a two-sided interval, in standard errors."""
        return -self.quantile(proportion("alpha", alpha) / 2)

    def pvalue(self, statistic: Any) -> Any:
        """Two-sided."""
        return 2 * self.cdf(-np.abs(statistic))

    def f_statistic(self, wald: Any, count: Any) -> tuple[Any, Any]:
        """F for `count` restrictions, and its denominator's degrees of freedom.

        A survey with d of them has F(d − q + 1)/d on d − q + 1, for q restrictions.
        """
        if not self.is_survey:
            return wald / count, self.df
        spare = self.df - count + 1
        if np.any(spare < 1):
            raise ModelAveragingError(
                f"The survey's {self.df} degrees of freedom cannot test {np.max(count)} "
                "restrictions jointly. Test fewer at a time, or merge a factor's levels."
            )
        return wald / count * spare / self.df, spare

    def joint_pvalue(self, wald: Any, count: Any) -> Any:
        """Of Wald's statistic for `count` restrictions: by F beside t, and χ² beside the normal."""
        if self.is_t:
            statistic, df = self.f_statistic(wald, count)
            return special.fdtrc(count, df, statistic)
        return special.chdtrc(count, wald)


NORMAL = ReferenceDistribution()
