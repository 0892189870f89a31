"""``sma.pool``."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._api.formula_average import FormulaAverage, of_formula
from .._api.results import ModelAverageResults, kind_of
from .._core.errors import Alert, DataError, DataWarning, ModelAveragingError, listing, warn
from .average import PooledAverage


def _traits(table: FormulaAverage) -> dict[str, Any]:
    """What the tables must share."""
    design, options = table.design, table.weighted.options
    settings = {
        name: value
        for name, value in table.study.settings.items()
        if name in ("candidates", "min_terms", "max_terms", "hierarchy")
    }
    return {
        "formulas": "".join(design.formula.text.split()),
        "families": design.title,
        "absorbed effects": design.absorbed_effects,
        "methods": table.method,
        "foci": table.focus.description,
        "covariances": options.cov.description,
        "variance formulas": table.variance,
        "options of the method": (
            options.screen,
            options.kappa,
            options.g,
            options.model_prior,
            options.prior,
            options.separate,
        ),
        "rules for candidates": repr(settings),
        "numbers of rows": table.nobs,
        "parameters": design.labels,
        "columns for groups, weights or offsets": {
            option: source if isinstance(source, str) else "an array"
            for option, source in design.sample.extra_sources.items()
        },
    }


def _require_alike(tables: Sequence[FormulaAverage]) -> None:
    first = _traits(tables[0])
    dropped = {name for table in tables for name in table.design.rows.missing}
    gaps = ""
    if dropped:
        gaps = f" Values are still missing in {listing(sorted(dropped))}; impute those too."
    for place, table in enumerate(tables):
        for name, value in _traits(table).items():
            if value != first[name]:
                hint = gaps if name == "numbers of rows" else ""
                raise DataError(
                    f"The averages 0 and {place} have different {name}: {first[name]} and {value}. "
                    f"Fit one model in one way to every imputed table.{hint}"
                )
        labels = table.design.rows.labels
        if not labels.equals(tables[0].design.rows.labels):
            raise DataError(
                f"The averages 0 and {place} have different rows, or their rows in different "
                f"orders. Give every imputed table the same index.{gaps}"
            )


def _are_coded_alike(tables: Sequence[FormulaAverage]) -> bool:
    """Whether what each table's terms have learnt gives the same columns on the first's rows."""
    first = tables[0].design
    if not first.sample.learns:
        return True
    rows = first.rows
    try:
        return all(
            np.allclose(table.design.sample.matrix_at(rows.variables, len(rows.x)), rows.x, 1e-9, 0)
            for table in tables[1:]
        )
    except ModelAveragingError:  # a value lies beyond another table's outer knots
        return False


def pool(results: Iterable[ModelAverageResults]) -> ModelAverageResults:
    """Pool the averages of m imputed tables by Rubin's rules (Schomaker and Heumann 2014).

    The estimate is the mean, and its covariance W + (1 + 1/m)B, from the mean covariance W and the
    covariance B between the tables. Each quantity has Barnard and Rubin's (1999) degrees of
    freedom, and joint tests the fewest of any coefficient. Importance and predictions are means.
    The valid interval pools the widest model's estimates and valid errors in the same way.

    Parameters
    ----------
    results : list of ModelAverageResults
        Of one formula and method, fitted to each table.

    Returns
    -------
    ModelAverageResults
        With ``missing_information``.
    """
    entries = (
        list(results.values() if isinstance(results, Mapping) else results)
        if isinstance(results, Iterable)
        else []
    )
    if len(entries) < 2 or not all(isinstance(entry, ModelAverageResults) for entry in entries):
        raise ModelAveragingError(
            "pool takes a list of two or more averages, as in [sma.ols(formula, table).fit() for "
            "table in tables]."
        )
    tables = [of_formula(kind_of(entry), "pool") for entry in entries]
    _require_alike(tables)
    average, texts = PooledAverage(tables), []
    if all(np.array_equal(table.estimate.params, tables[0].estimate.params) for table in tables):
        texts.append(
            "All the tables give the same estimates, so nothing seems to have been imputed at "
            "random. Copy each table as it is drawn, or give each imputation its own seed."
        )
    elif not _are_coded_alike(tables):
        texts.append(
            "Terms such as center() and bs() learn from each table anew, so their coefficients "
            "differ in meaning. Give them fixed centres and knots."
        )
    warn([Alert(DataWarning, text) for text in texts])
    return ModelAverageResults(average)
