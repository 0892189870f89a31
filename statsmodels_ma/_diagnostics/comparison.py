"""Losses on held-out data, and the table that compares methods by them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._core.distributions import ReferenceDistribution
from .._core.errors import ModelAveragingError, one_of
from .._core.typing import Array
from .._fitting.covariance import newey_west
from .._fitting.kernel import Kernel
from .._tables.cells import Block, Cell, Name, Number, Style, pvalue_cell
from .._tables.document import Report
from .discrimination import OF_BINARY, discrimination

MEASURES = {
    "squared_error": "Squared error",
    "absolute_error": "Absolute error",
    "hit_rate": "Hit rate",
    "brier_score": "Brier score",
    "log_loss": "Log loss",
    "partial_log_loss": "Partial log loss",
    "check_loss": "Check loss",
}
_SMALLEST_PROBABILITY = 1e-15


class Losses(NamedTuple):
    """Of one split. For each held-out row: its place, its weight and its independent unit.

    `values` is (methods, measures, rows). `errors` (methods, rows) are signed: for several
    categories, one minus the probability of the observed one. `predictions` are (methods,
    predictions in a row, rows), and `events` the rows' responses if those are binary.
    """

    rows: Array
    weights: Array
    units: Array
    values: Array
    errors: Array
    predictions: Any = None
    events: Any = None


def losses(test: Kernel, predictions: Array, discrete: bool) -> tuple[Array, Array]:
    """Each row's losses (measures, R) and signed error, from predictions (R, W)."""
    if test.measures:
        return test.losses(predictions)
    observed = test.observed()
    errors = observed - predictions
    offered = test.n_available
    squares = np.sum(errors**2, axis=1)
    measures = [squares / offered, np.abs(errors).sum(axis=1) / offered]
    if discrete:
        if test.width == 1:
            predictions, observed = (
                np.hstack([1 - part, part]) for part in (predictions, observed)
            )
        best = predictions >= predictions.max(axis=1, keepdims=True) - 1e-12  # ties share the hit
        probability = np.clip(np.sum(predictions * observed, axis=1), _SMALLEST_PROBABILITY, 1)
        measures += [
            np.sum(best * observed, axis=1) / best.sum(axis=1),
            squares,
            -np.log(probability),
        ]
    signed = errors[:, 0] if test.width == 1 else np.sum(errors * observed, axis=1)
    return np.array(measures), signed


class Comparison:
    """The outcome of ``sma.compare``. Printing it gives `summary`.

    Attributes
    ----------
    table : DataFrame
        A row for each method. For each measure m there are the columns ``m``, ``m_se``,
        ``m_relative`` (the ratio to the reference method) and ``m_relative_se``. A binary
        response also has ``auc``, the area under the ROC curve, and ``calibration_slope``, the
        slope of a logit on the predicted log odds, which is below 1 if those are too extreme.
    by_split : DataFrame
        The measures in each split, with a row for each split and method.
    predictions : DataFrame
        A column for each method, and a row for each observation that was held out: its mean over
        the splits that did so. With categories, a column for each method and category.
    reference : str
    n_failed : int
        Splits that some method could not fit; they are left out for all.
    """

    _horizon: int | None = None  # for objects that version 1.0.0 pickled

    def __init__(
        self,
        names: Sequence[str],
        reference: str,
        splits: Sequence[Losses],
        overlapping: bool,
        notes: list[str],
        n_failed: int,
        horizon: int | None,
        measures: Sequence[str],
        label: Callable[[Array, Array], Any],
    ) -> None:
        self._horizon = horizon
        self.reference, self.n_failed = reference, n_failed
        self._names, self._notes = list(names), notes
        self._measures = list(measures or MEASURES)[: splits[0].values.shape[1]]
        means = np.array([np.average(one.values, axis=2, weights=one.weights) for one in splits])
        index = pd.MultiIndex.from_product([range(len(splits)), names], names=["split", "method"])
        self.by_split = pd.DataFrame(means.reshape(len(index), -1), index, self._measures)
        self._by_row = rows = _mean_by_row(splits)
        if overlapping:
            self.table = self._tabulate(np.moveaxis(means, 0, -1), np.ones(len(splits)))
        else:
            self.table = self._tabulate(*_totals_by_unit(rows))
        by_method = {name: label(rows.rows, part.T) for name, part in zip(names, rows.predictions)}
        self.predictions = pd.concat(by_method, axis=1).dropna(how="all")
        if rows.events is not None:
            parts = splits if overlapping else [rows]
            figures = [
                pd.DataFrame(
                    [discrimination(p[0], one.events, one.weights) for p in one.predictions],
                    self.table.index,
                    list(OF_BINARY),
                )
                for one in parts
            ]
            self.table[list(OF_BINARY)] = pd.concat(figures).groupby(level=0).mean()

    def _tabulate(self, totals: Array, weights: Array) -> pd.DataFrame:
        """Means and ratios from independent totals, with errors by the delta method."""
        base, count = totals[self._names.index(self.reference)], len(weights)

        def ratio_with_error(top: Array, bottom: Array) -> tuple[Array, Array]:
            size = np.where(bottom.sum(axis=-1) != 0, bottom.sum(axis=-1), np.nan)
            ratio = top.sum(axis=-1) / size
            spread = np.sum((top - ratio[..., None] * bottom) ** 2, axis=-1)
            return ratio, np.sqrt(spread * (count / (count - 1) if count > 1 else np.nan)) / size

        parts = (*ratio_with_error(totals, weights), *ratio_with_error(totals, base))
        columns = {
            measure + suffix: part[:, j]
            for j, measure in enumerate(self._measures)
            for suffix, part in zip(("", "_se", "_relative", "_relative_se"), parts)
        }
        return pd.DataFrame(columns, index=pd.Index(self._names, name="method"))

    def test(self, kind: str = "wilcoxon", measure: str = "squared_error") -> pd.DataFrame:
        """Test each method against the reference for equal accuracy, two-sided.

        Each held-out observation counts once, with its mean over the splits that held it out.
        Where groups or people hold several, Wilcoxon's test ranks their means, and the other
        test has a clustered variance. Splits still share training data, so the p-values are a
        guide and no more.

        Parameters
        ----------
        kind : {"wilcoxon", "mgn", "dm"}
            Wilcoxon's signed-rank test of the differences in `measure`, or the
            Morgan-Granger-Newbold test that the sum and the difference of two methods' errors
            are uncorrelated. A positive ``mgn`` statistic means larger errors than the reference's.
            ``dm`` is Diebold and Mariano's (1995) test of the mean difference in `measure`, with
            horizon − 1 autocovariances and Harvey, Leybourne and Newbold's (1997) correction.
        measure : str
            A column of `by_split`. The ``mgn`` test is of squared error only.

        Returns
        -------
        DataFrame
            ``statistic`` and ``pvalue`` for each method but the reference. After Wilcoxon's test,
            ``attrs["direction"]`` says whether its ranks find each "better" or "worse".
        """
        kind = one_of("kind", kind, ("wilcoxon", "mgn", "morgan-granger-newbold", "dm"))
        column = self._measures.index(one_of("measure", measure, self._measures))
        if kind not in ("wilcoxon", "dm") and self._measures[column] != "squared_error":
            raise ModelAveragingError(
                f'The "mgn" test is of squared error. Use "wilcoxon" for {measure}.'
            )
        base, rows = self._names.index(self.reference), self._by_row
        totals, weights = _totals_by_unit(rows)
        outcomes: dict[str, Any] = {}
        directions = {}
        for method, name in enumerate(self._names):
            if method == base:
                continue
            if kind == "wilcoxon":
                *outcomes[name], directions[name] = _wilcoxon(
                    totals[method, column] / weights, totals[base, column] / weights
                )
            elif kind == "dm":
                gaps = (totals[method, column] - totals[base, column]) / weights.mean()
                outcomes[name] = _diebold_mariano(
                    gaps, totals[base, column] / weights.mean(), self._horizon or 1
                )
            else:
                errors = rows.errors * np.sqrt(rows.weights)
                outcomes[name] = _morgan_granger_newbold(errors[method], errors[base], rows.units)
        table = pd.DataFrame.from_dict(outcomes, orient="index", columns=["statistic", "pvalue"])
        table.attrs["note"] = self._test_note
        if kind == "wilcoxon":
            table.attrs["direction"] = directions
        return table

    _test_note = (
        "Tests count each held-out observation once. Splits and folds overlap in their training "
        "data, so the p-values are only a guide."
    )

    def summary(self, *, digits: int | None = None, tests: bool = False) -> Report:
        """The measures, absolute and relative, with standard errors beneath.

        Parameters
        ----------
        digits : int, optional
            Decimals; by default enough for four significant digits.
        tests : bool
            Whether to add the tests' p-values for squared error; Diebold-Mariano's after forecasts.
        """
        blocks = [
            self._block("", "Mean"),
            self._block("_relative", f"Relative to {self.reference}"),
        ]
        notes = list(self._notes)
        if "auc" in self.table:
            figures = self.table[list(OF_BINARY)].iterrows()
            blocks.append(
                Block(
                    [[Name(n), *(Number(v, 3, fixed=True) for v in row)] for n, row in figures],
                    ["", *OF_BINARY.values()],
                )
            )
        if tests:
            kinds = {"wilcoxon": "Wilcoxon"}
            kinds |= {"mgn": "Morgan-Granger-Newbold"} if "squared_error" in self._measures else {}
            if self._horizon and len(_totals_by_unit(self._by_row)[1]) > self._horizon:
                kinds["dm"] = "Diebold-Mariano"
            elif self._horizon:
                notes.append(
                    "There are too few forecasts for Diebold and Mariano's test at this horizon."
                )
            tables = [self.test(kind, self._measures[0]) for kind in kinds]
            rows: list[list[Cell]] = [
                [
                    Name(n),
                    *(pvalue_cell(table.at[n, "pvalue"]) for table in tables),
                    direction,
                ]
                for n, direction in tables[0].attrs["direction"].items()
            ]
            blocks.append(Block(rows, ["p-values", *kinds.values(), "By Wilcoxon's ranks"]))
            notes += [
                self._test_note,
                "Wilcoxon's ranks can find a method worse in most rows, though its mean is better.",
            ]
        return Report("Out-of-Sample Comparison", blocks, notes, Style(digits))

    def _block(self, suffix: str, corner: str) -> Block:
        decimals = {m + suffix: _decimals(self.table[m + suffix]) for m in self._measures}
        rows: list[list[Cell]] = []
        for name, row in self.table.iterrows():
            rows.append([Name(name), *(Number(row[m], n) for m, n in decimals.items())])
            errors = [Number(row[f"{m}_se"], n, bracketed=True) for m, n in decimals.items()]
            known = row[[f"{m}_se" for m in decimals]].notna().any()
            if known and not (suffix and name == self.reference):
                rows.append(["", *errors])
        return Block(rows, [corner, *(MEASURES[m] for m in self._measures)])

    def as_latex(self, **options: Any) -> str:
        """`summary` as LaTeX, with the options of its ``as_latex``."""
        return self.summary().as_latex(**options)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _decimals(values: pd.Series) -> int:
    """Enough for four significant digits. Tiny values keep 4, and turn to scientific notation."""
    smallest = values[values > 0].min()
    return max(4, 3 - int(np.floor(np.log10(smallest)))) if 1e-5 <= smallest < np.inf else 4


def _mean_by_row(splits: Sequence[Any]) -> Losses:
    *parts, events = zip(*splits)
    rows, weights, units, values, errors, predictions = (
        np.concatenate(part, axis=-1) for part in parts
    )
    distinct, first, which, counts = np.unique(rows, True, True, True)

    def mean(part: Array) -> Array:
        return np.apply_along_axis(lambda line: np.bincount(which, line) / counts, -1, part)

    return Losses(
        distinct,
        weights[first],
        units[first],
        mean(values),
        mean(errors),
        mean(predictions),
        None if any(one is None for one in events) else np.concatenate(events)[first],
    )


def _totals_by_unit(rows: Losses) -> tuple[Array, Array]:
    which = np.unique(rows.units, return_inverse=True)[1]
    totals = np.apply_along_axis(
        lambda line: np.bincount(which, line * rows.weights), -1, rows.values
    )
    return totals, np.bincount(which, rows.weights)


def _wilcoxon(rival: Array, base: Array) -> tuple[float, float, str]:
    difference = (rival - base)[~np.isclose(rival, base, rtol=1e-9, atol=0)]
    if not len(difference):
        return 0.0, 1.0, "equal"
    test = stats.wilcoxon(difference)
    lean = np.sign(difference) @ stats.rankdata(np.abs(difference))
    return (
        float(test.statistic),
        float(test.pvalue),
        ("better", "equal", "worse")[int(np.sign(lean)) + 1],
    )


def _morgan_granger_newbold(rival: Array, base: Array, units: Array) -> tuple[float, float]:
    """The t statistic of the errors' sum regressed on their difference, without a constant."""
    total, difference = rival + base, rival - base
    which = np.unique(units, return_inverse=True)[1]
    df, spread = which.max(), difference @ difference
    if np.sqrt(spread) <= 1e-9 * np.linalg.norm(total):
        return 0.0, 1.0
    if not df:
        return np.nan, np.nan
    slope = total @ difference / spread
    rest = total - slope * difference
    if df + 1 == len(rival):
        variance = rest @ rest / df / spread
    else:
        variance = np.sum(np.bincount(which, rest * difference) ** 2) * (df + 1) / df / spread**2
    statistic = slope / np.sqrt(max(variance, 1e-300))
    return float(statistic), float(2 * stats.t.sf(abs(statistic), df))


def _diebold_mariano(gaps: Array, base: Array, horizon: int) -> tuple[float, float]:
    """d̄ / √((γ₀ + 2 Σ γ_l)/n) over l < h, times √((n + 1 − 2h + h(h − 1)/n)/n), against t(n − 1).

    Where that variance is not positive, Bartlett's weights make it so.
    """
    n = len(gaps)
    if np.allclose(base + gaps, base, rtol=1e-9, atol=0):
        return 0.0, 1.0
    if n <= horizon:
        raise ModelAveragingError(
            f"Diebold and Mariano's test needs more forecasts ({n}) than the horizon ({horizon}). "
            f"Lower window or horizon."
        )
    centred = (gaps - gaps.mean())[None, :, None]
    sums = (newey_west(centred, horizon - 1, window).item() for window in ("uniform", "bartlett"))
    variance = next((total for total in sums if total > 0), 1e-300) / n**2
    statistic = gaps.mean() * np.sqrt(
        (n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n / variance
    )
    return float(statistic), float(ReferenceDistribution(n - 1).pvalue(statistic))
