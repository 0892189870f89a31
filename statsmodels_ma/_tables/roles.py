"""Each parameter's term and kind, which decide how ``hide=`` and ``eform=`` treat it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import ModelAveragingError, listing
from .._core.typing import Array
from .cells import Style
from .hiding import Hidden, hidden_rows, term_of_label


@dataclass(frozen=True, eq=False)
class Roles:
    """A model's parameters, as a table needs to know them.

    Attributes
    ----------
    model_title : str
    labels, terms : sequence of str
        Each parameter's label and term. One that belongs to no term repeats its label.
    columns : ndarray
        The design column that each parameter multiplies, or −1 if it is not a slope.
    ratio_name : str or None
        What the exponential of a slope is called; None where it means nothing.
    absorbed_effects : tuple of str
        Factors whose effects are in the model but not among the parameters.
    readable : dict
        Words for the labels that a reader would not understand.
    spanned : tuple of str
        The columns that are left out because the absorbed effects or strata span them.
    """

    model_title: str
    labels: Sequence[str]
    terms: Sequence[str]
    columns: Array
    ratio_name: str | None = None
    absorbed_effects: tuple[str, ...] = ()
    readable: Mapping[str, str] = field(default_factory=dict)
    spanned: tuple[str, ...] = ()

    @classmethod
    def of_labels(
        cls, model_title: str, labels: Sequence[str], absorbed_effects: tuple[str, ...] = ()
    ) -> "Roles":
        """For estimates of which only the labels are known."""
        terms = [term_of_label(label) for label in labels]
        return cls(
            model_title, labels, terms, np.arange(len(labels)), absorbed_effects=absorbed_effects
        )

    def hidden(self, hide: Any, style: Style) -> Hidden:
        return hidden_rows(hide, [self], style)[0]

    def check_eform(self, eform: Any) -> None:
        if not isinstance(eform, bool | np.bool_):
            raise ModelAveragingError(f"eform must be True or False; got {eform!r}.")
        if eform and self.ratio_name is None:
            raise ModelAveragingError(
                f"eform has no meaning for this model ({self.model_title}): the exponential of a "
                "coefficient is not a ratio of odds, rates or hazards. Leave eform out, and report "
                "the coefficients or marginal effects."
            )

    def as_ratios(self, table: pd.DataFrame, shown: Array) -> pd.DataFrame:
        """A table that starts with the `shown` parameters, with the slopes exponentiated.

        The standard error is the delta method's, exp(b) se. The statistic and p-value stay those
        of b = 0, which is a ratio of 1, so that they agree with the limits.
        """
        slopes = np.zeros(len(table), dtype=bool)
        slopes[: shown.sum()] = self.columns[shown] >= 0
        table = table.copy()
        with np.errstate(over="ignore", invalid="ignore"):
            for name in table.columns.intersection(
                ["coef", "estimate", "widest", "lower", "upper"]
            ):
                table[name] = np.where(slopes, np.exp(table[name]), table[name])
            if "se" in table:
                table["se"] = np.where(slopes, table["coef"] * table["se"], table["se"])
        return table

    def ratio_notes(self, shown: Array, style: Style) -> list[str]:
        notes = [
            f"{self.ratio_name}: the exponential of the coefficient and of its limits, with a "
            "delta-method standard error. Tests are against a ratio of 1."
        ]
        if others := [self.labels[j] for j in np.flatnonzero(shown & (self.columns < 0)).tolist()]:
            notes.append(
                f"Not slopes, and so not exponentiated: {listing(map(style.name, others))}."
            )
        return notes
