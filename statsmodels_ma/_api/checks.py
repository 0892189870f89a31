"""The methods of an average's results that resample it or look behind it."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import (
    Alert,
    ModelAveragingError,
    ModelAveragingWarning,
    proportion,
    warn,
    whole_number,
)
from .._core.parallel import array_work, fixed_seed
from .._core.typing import Seed
from .._designs.clusters import given_groups
from .._inference import factorial
from .._inference.bootstrap import BootstrapResults, bootstrap
from .._inference.confidence_set import against_widest
from .._inference.coverage import coverage
from .._inference.null_bootstrap import BootstrapTest, bootstrap_test
from .._tables.blocks import focus_row_labels
from .average import ResultsPart
from .formula_average import of_formula
from .models_table import term_columns


class Checks(ResultsPart):
    """Part of `ModelAverageResults`. Every draw repeats screening and weighting, and the numbers
    depend on `seed` alone, not on `n_jobs`."""

    def bootstrap(
        self,
        reps: int = 999,
        kind: str | None = None,
        seed: Seed = 0,
        *,
        groups: Any = None,
        block_size: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> BootstrapResults:
        """Repeat the whole fit, screening and weighting included, on resampled data.

        Parameters
        ----------
        reps : int
        kind : {"pairs", "cluster", "block", "residual", "wild", "parametric"}, optional
            ``pairs`` draws rows, whole cases or whole people, and ``cluster`` whole groups. The
            others draw responses around the averaged fit; ``residual`` and ``wild`` (random
            signs) are for least squares. ``block`` draws moving blocks of rows. By default
            ``cluster`` if there are groups, ``block`` after HAC, and otherwise ``pairs``. A
            survey's primary units are drawn within strata. Absorbed levels and Cox strata count as
            groups if there are 20 or more, and the typical one has under 10 rows.
        seed : int, Generator or None
        groups : str or array, optional
            The clusters; by default those of the fit's ``cov_kwds``.
        block_size : int, optional
            By default the cube root of the number of rows, and at least ``maxlags`` + 1.
        n_jobs, progress : optional
            By default the model's.

        Returns
        -------
        BootstrapResults
            Failed draws are left out, counted and reported in a warning.
        """
        average = of_formula(self._average, "bootstrap")
        design, focus = average.design, []
        if average.focus.is_derived:
            focus = focus_row_labels(average.focus_labels, design.labels)
        codes, reps = given_groups(design, groups), whole_number("reps", reps, 2)
        runner = average.study.runner.override(n_jobs, progress)
        with array_work():
            return bootstrap(
                average.weighted, reps, kind, codes, block_size, focus, fixed_seed(seed), runner
            )

    def bootstrap_test(
        self,
        hypothesis: Any,
        reps: int = 999,
        seed: Seed = 0,
        *,
        kind: str | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> BootstrapTest:
        """Xie's (2012, section 3.3) t or Wald test, bootstrapped with the null imposed.

        The candidates are averaged under the null, responses are drawn around that fit, and the
        statistic is computed on each draw as it was on the sample. Under the null, the
        coefficients that the hypothesis names are in every candidate, and a focused method aims
        at the sample's predictions.

        Parameters
        ----------
        hypothesis : str, array or tuple
            Linear restrictions, as in `t_test`.
        reps, seed, n_jobs, progress
            As in `bootstrap`.
        kind : {"residual", "wild", "parametric"}, optional
            By default ``residual`` in least squares, ``wild`` if its covariance is robust, and
            ``parametric`` in other families. ``wild`` gives a cluster one sign; of two ways, it
            takes the one with fewer clusters. Otherwise the draws are independent, and
            dependence is allowed for by the statistic alone.

        Returns
        -------
        BootstrapTest
        """
        average, reps = of_formula(self._average, "bootstrap_test"), whole_number("reps", reps, 2)
        runner = average.study.runner.override(n_jobs, progress)
        with array_work():
            return bootstrap_test(
                average.weighted, hypothesis, reps, kind, fixed_seed(seed), runner
            )

    def coverage(
        self,
        reps: int = 500,
        seed: Seed = 0,
        *,
        alpha: float = 0.05,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """How often each interval covers the truth, on this design.

        Responses are simulated from the fitted widest model, with independent errors, and the
        whole fit is repeated on each.

        Parameters
        ----------
        reps, seed, n_jobs, progress
            As in `bootstrap`.
        alpha : float

        Returns
        -------
        DataFrame
            A row for each interval and parameter: ``coverage``, its simulation error ``se``, and
            the mean ``width``. ``attrs["n_failed"]`` counts the failed draws.
        """
        average, reps = of_formula(self._average, "coverage"), whole_number("reps", reps, 2)
        runner, alpha = average.study.runner.override(n_jobs, progress), proportion("alpha", alpha)
        with array_work():
            return coverage(
                average.weighted, reps, alpha, self._distribution, fixed_seed(seed), runner
            )

    def confidence_set(self, alpha: float = 0.05) -> pd.DataFrame:
        """The candidates that a test does not reject against the widest (Ferrari and Yang 2015).

        The test is F in least squares, the likelihood ratio in other families, and Wald's under
        a robust ``cov_type``. Candidates that screening removed are tested too. After a search,
        only those that it kept are tested, and a warning says so.

        Returns
        -------
        DataFrame
            Their terms, ``k``, ``statistic`` and ``pvalue``, indexed like the `models` of a fit
            without screening.
        """
        average = of_formula(self._average, "confidence_set").weighted
        alpha = proportion("alpha", alpha)
        average.require_every_candidate("A confidence set")
        with array_work():
            table = average.shown
            if average.options.screen:
                table = average.model_set.fitted(average.options.screen_by, average.cov_type)
            rows = np.flatnonzero(table.fits.converged)
            table = table.take(rows)
            statistic, pvalue = against_widest(average, table)
        if average.model_set.is_searched:
            text = (
                f"Only the {len(table):,} candidates that the search kept are tested, so the "
                "confidence set lacks any others that would not be rejected. For all of it, use "
                'candidates="all", with fewer terms if need be.'
            )
            warn([Alert(ModelAveragingWarning, text)])
        columns = {"k": table.fits.k, "statistic": statistic, "pvalue": pvalue}
        frame = pd.DataFrame(term_columns(average, table.candidates, columns), index=rows)
        return frame[pvalue >= alpha]

    def cell_means(self) -> pd.Series:
        """In a factorial, the averaged mean of every combination of the variables' levels."""
        average = of_formula(self._average, "cell_means")
        with array_work():
            return factorial.cell_means(average.design, average.weighted)

    def factor_importance(self) -> pd.DataFrame:
        """How far the cell means move when each factor is averaged out, in error deviations.

        ``D1`` is the root mean square over the cells, ``D2`` the largest move, and ``D3`` and
        ``D4`` the move in the cell with the highest and the lowest mean. The unit is s, with
        s² = Σ w_m σ̂²_m (Chen, Giannakouros and Yang, section 5.3).
        """
        scale = of_formula(self._average, "factor_importance").weighted.scale
        return factorial.factor_importance(self.cell_means(), scale)

    def discrepancy(self, other: Any) -> pd.Series:
        """``D1`` to ``D4`` between this average's cell means and those of another fit.

        Parameters
        ----------
        other : ModelAverageResults or str
            A fit with the same factors, or a method such as ``"select-anova"``.
        """
        average = of_formula(self._average, "discrepancy")
        other = average.model.fit(other) if isinstance(other, str) else other
        if not isinstance(other, Checks):
            raise TypeError(f"other must be a fit or a method's name; got {type(other).__name__}.")
        means, others = self.cell_means(), other.cell_means()
        if set(others.index.names) == set(means.index.names) and len(others) == len(means):
            others = others.reorder_levels(means.index.names).reindex(means.index)
        if not others.index.equals(means.index) or others.isna().any():
            raise ModelAveragingError("The two fits must have the same factors and levels.")
        measures = factorial.discrepancies(
            means.to_numpy(), others.to_numpy(), average.weighted.scale
        )
        return pd.Series(measures, index=factorial.MEASURES)
