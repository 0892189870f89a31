"""Linear hypotheses, and the members that follow from estimates and their covariance."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError
from statsmodels.stats.contrast import ContrastResults

from .._core.bounds import Bounds
from .._core.distributions import NORMAL, ReferenceDistribution
from .._core.errors import ModelAveragingError, listing
from .._core.linalg import root_of_variance, unit_diagonal, wald_statistic
from .._core.typing import Array


@dataclass(frozen=True)
class TestResult:
    """The outcome of a test.

    Attributes
    ----------
    name : str
        Which test it is.
    statistic, pvalue : float
    df : float
        The degrees of freedom of its chi-squared distribution, or the number of restrictions.
    """

    __test__ = False

    name: str
    statistic: float
    pvalue: float
    df: float


def _guarded(hypothesis: Any, labels: Sequence[str]) -> tuple[Any, list[str]]:
    """Brace the labels that begin with a minus sign, as those of a category −1 do. Where a term
    may begin, patsy would read ``-1:x`` as minus the coefficient ``1:x``."""
    signed = sorted((label for label in labels if label.startswith("-")), key=len, reverse=True)
    texts = [hypothesis] if isinstance(hypothesis, str) else hypothesis
    if not (signed and isinstance(texts, list) and all(isinstance(t, str) for t in texts)):
        return hypothesis, list(labels)
    pattern = rf"((?:^|[-+*/=,(])\s*)({'|'.join(map(re.escape, signed))})"
    texts = [re.sub(pattern, r"\1{\2}", text) for text in texts]
    return texts, [f"{{{label}}}" if label in signed else label for label in labels]


def restrictions(hypothesis: Any, labels: Sequence[str]) -> tuple[Array, Array]:
    """R and r of Rθ = r, from any of the forms that statsmodels takes."""
    given = hypothesis
    try:
        if isinstance(given, pd.Series | pd.DataFrame):
            table = pd.DataFrame([given]) if given.ndim == 1 else given
            if any(isinstance(name, str) for name in table.columns):
                if unknown := [name for name in table.columns if name not in labels]:
                    raise ValueError(f"{listing(unknown)} is not a parameter")
                table = table.reindex(columns=labels, fill_value=0)
            given = table.to_numpy()
        given, names = _guarded(given, labels)
        with np.errstate(all="ignore"):
            parsed = DesignInfo(names).linear_constraint(given)
        if not (np.isfinite(parsed.coefs).all() and np.isfinite(parsed.constants).all()):
            raise ValueError("it holds a number that is not finite")
    except (PatsyError, ValueError, TypeError, KeyError, IndexError) as error:
        raise ModelAveragingError(
            f"Cannot read the hypothesis {hypothesis!r}: {getattr(error, 'message', error)}. Write "
            f'it like "a = 0, b = 2 * c", in terms of {listing(labels, 20)}.'
        ) from None
    return parsed.coefs, parsed.constants[:, 0]


def ratio(numerator: Any, denominator: Any) -> Any:
    """A t ratio, which is NaN for a parameter that no weighted candidate estimates."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def wald_table(
    estimate: Array,
    se: Array,
    index: Any,
    alpha: float,
    distribution: ReferenceDistribution = NORMAL,
    name: str = "coef",
    null: Any = 0.0,
) -> pd.DataFrame:
    z, half = ratio(estimate - null, se), distribution.critical(alpha) * se
    columns = [estimate, se, z, distribution.pvalue(z), estimate - half, estimate + half]
    names = [name, "se", "statistic", "pvalue", "lower", "upper"]
    return pd.DataFrame(dict(zip(names, columns)), index=index)


class Estimates:
    """Needs `_labels`, `_estimate`, `_covariance`, `df_resid` and `use_t`."""

    _labels: list[str]
    _estimate: Array
    _covariance: Array
    df_resid: float
    use_t: bool

    @property
    def _t_distribution(self) -> ReferenceDistribution:
        """Student's t with the degrees of freedom that tests use."""
        return ReferenceDistribution(self.df_resid)

    @property
    def _null(self) -> Any:
        """What each parameter is tested against."""
        return 0.0

    @property
    def _bounds(self) -> Bounds:
        return Bounds.none(len(self._labels))

    @property
    def _distribution(self) -> ReferenceDistribution:
        return self._t_distribution if self.use_t else NORMAL

    @property
    def _coefficient_distribution(self) -> ReferenceDistribution:
        return self._t_distribution_of(None) if self.use_t else NORMAL

    def _t_distribution_of(self, matrix: Array | None) -> ReferenceDistribution:
        """For each of some combinations of the parameters or, with None, for each parameter."""
        return self._t_distribution

    def _wald(self, alpha: float = 0.05) -> pd.DataFrame:
        se = root_of_variance(np.diag(self._covariance))
        table = wald_table(
            self._estimate, se, self._labels, alpha, self._coefficient_distribution, null=self._null
        )
        return table.assign(
            **{end: self._bounds.clip(table[end].to_numpy()) for end in ("lower", "upper")}
        )

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return pd.Series(self._estimate, index=self._labels, copy=True)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return pd.Series(root_of_variance(np.diag(self._covariance)), index=self._labels)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over standard errors; NaN for a parameter that has no weight at all.

        A nest parameter is measured from 1, where the nest has no effect.
        """
        return self._wald()["statistic"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`."""
        return self._wald()["pvalue"].rename(None)

    def cov_params(self, r_matrix: Any = None, column: Any = None) -> Any:
        """The covariance matrix of the estimates.

        Parameters
        ----------
        r_matrix : array, optional
            Give the covariance of Rθ instead.
        column : int, str or list of them, optional
            Keep only these parameters, by position or label.
        """
        if r_matrix is not None:
            if column is not None:
                raise ModelAveragingError("Give r_matrix or column, not both.")
            matrix = restrictions(r_matrix, self._labels)[0]
            return matrix @ self._covariance @ matrix.T
        table = pd.DataFrame(self._covariance, index=self._labels, columns=self._labels, copy=True)
        if column is None:
            return table
        by_position = np.asarray(column).dtype.kind in "iu"
        return (table.iloc if by_position else table.loc)[column, column]

    def _wald_limits(self, alpha: float) -> pd.DataFrame:
        return self._wald(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def t_test(self, r_matrix: Any, use_t: bool | None = None) -> ContrastResults:
        """Test each of some linear restrictions on its own.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in statsmodels: ``"a = 0, b = 2 * c"``, a matrix R, or (R, r) for Rθ = r.
        use_t : bool, optional
            Whether to use Student's t instead of the normal distribution.
        """
        matrix, value = restrictions(r_matrix, self._labels)
        effect = matrix @ self._estimate
        rounding = 1e-13 * matrix**2 @ np.abs(np.diag(self._covariance))
        sd = root_of_variance(np.sum(matrix @ self._covariance * matrix, axis=1), rounding)
        t, df = ratio(effect - value, sd), self._t_distribution_of(matrix).df
        if self.use_t if use_t is None else use_t:
            return ContrastResults(effect=effect, t=t, sd=sd, df_denom=df)
        return ContrastResults(effect=effect, statistic=t, sd=sd, df_denom=df, distribution="norm")

    def wald_test(
        self, r_matrix: Any, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """Test linear restrictions jointly, by (Rθ − r)'(R V R')⁻¹(Rθ − r).

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in `t_test`.
        use_f : bool, optional
            Whether to divide by the number of restrictions and use the F distribution, not
            chi-squared.
        scalar : bool
            Accepted as in statsmodels; the statistic is always a scalar.
        """
        matrix, value = restrictions(r_matrix, self._labels)
        covariance, count = matrix @ self._covariance @ matrix.T, len(matrix)
        if not np.linalg.eigvalsh(unit_diagonal(covariance)[0])[0] > 1e-13:
            raise ModelAveragingError(
                "The restrictions have a singular covariance: one repeats the others, or concerns "
                "a parameter that no weighted candidate estimates. Leave it out."
            )
        statistic = wald_statistic(matrix @ self._estimate - value, covariance)
        if self.use_t if use_f is None else use_f:
            distribution = self._t_distribution_of(matrix) if count == 1 else self._t_distribution
            f, df = distribution.f_statistic(statistic, count)
            return ContrastResults(F=f, df_denom=df, df_num=count)
        return ContrastResults(
            chi2=statistic,
            df_denom=count,
            statistic=statistic,
            distribution="chi2",
            distargs=(count,),
        )

    def f_test(self, r_matrix: Any) -> ContrastResults:
        """`wald_test` with the F distribution."""
        return self.wald_test(r_matrix, use_f=True)
