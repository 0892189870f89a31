"""What the tests of hard inputs share."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from .samples import FAMILIES

#: Every family but those that read data exactly as a quicker one does.
DESIGNS = {
    name: family
    for name, family in FAMILIES.items()
    if name not in ("ols", "probit", "ordered_probit", "mnprobit")
}
CHOICE_FAMILIES = {name: family for name, family in FAMILIES.items() if family.is_choice}
ROW_FAMILIES = {name: family for name, family in DESIGNS.items() if not family.is_choice}


def among(families):
    if not isinstance(families, dict):
        families = {name: FAMILIES[name] for name in families}
    return pytest.mark.parametrize("family", families.values(), ids=families)


every_design = among(DESIGNS)


def small_data(family):
    """Few enough rows for a panel probit to be quick."""
    if "nests" in family.options:  # in fewer cases, τ leaves (0, 1]
        return family.data()
    return family.data(n=90, choices=2) if "panel" in family.options else family.data(n=100)


@cache
def _clean(name):
    return FAMILIES[name].model(small_data(FAMILIES[name])).fit()


def clean_fit(family):
    """The default fit on `small_data`."""
    return _clean(next(name for name, known in FAMILIES.items() if known is family))


def methods_of(family):
    """One method of each kind."""
    slow = ("panel_probit", "negative_binomial", "mixed_negative_binomial")
    if any(family is FAMILIES[name] for name in slow):
        return ["claic", "aopt"]
    least_squares = ["mma", "mapc", "select-gets"] if family.is_least_squares else []
    held_out = [] if family.is_crossed else ["jma"]
    return ["aic", "bic", *held_out, "fic", "aopt", *least_squares]


def assert_same_fit(found, expected, tolerance=1e-8):
    assert found.nobs == expected.nobs
    assert_allclose(found.weights, expected.weights, atol=tolerance)
    assert_allclose(found.params, expected.params, rtol=tolerance, atol=tolerance)
    assert_allclose(found.bse, expected.bse, rtol=tolerance, atol=tolerance)


def assert_proper(results):
    """Weights on the simplex, and finite figures."""
    weights = results.weights.to_numpy()
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    assert np.isfinite(results.params).all()
    assert np.isfinite(results.bse).all()


class _PlainUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        raise AssertionError(f"The file names {module}.{name}.")


def saved_state(path):
    """A saved file's content, which must consist of built-in values."""
    with path.open("rb") as file:
        return _PlainUnpickler(file).load()


def words_of(results):
    """The summary without its line breaks."""
    return " ".join(results.summary().as_text().split())
