import numpy as np
import patsy
import pytest
from numpy.testing import assert_allclose

import statsmodels_ma as sma

from ..support.loop_oracles import every_name, factorial_data, generator, lowest_in_cells
from ..support.refusals import NO_UNITS, refused
from ..support.samples import FAMILIES, rows_data

DATA = factorial_data()
MODEL = sma.ols("y ~ opt(A*B*C)", DATA)
X = patsy.dmatrix("A*B*C", DATA, return_type="dataframe")
DESIGNS = [
    X[[name for name in X if row.get(name, True)]].to_numpy()
    for _, row in MODEL.fit().models.iterrows()
]
Y, REPS = DATA.y.to_numpy(), 15


def best(y, rows=slice(None)):
    """The candidate with the lowest AIC."""
    squares = [np.linalg.lstsq(x[rows], y[rows], rcond=None)[1][0] for x in DESIGNS]
    return np.argmin(len(y[rows]) * np.log(squares) + [2 * x.shape[1] for x in DESIGNS])


def check(kind, changes, **options):
    share = np.mean(changes)
    assert 0 < share < 1
    found = sma.instability(MODEL, "aic", kind, REPS, 5, **options).loc["select-aic", kind]
    assert_allclose(found, [share, np.sqrt(share * (1 - share) / REPS), 0])


def test_bootstrap_simulates_from_the_selected_model():
    fit = MODEL.fit().submodel(int(best(Y)))
    draws = [generator(5, i).normal(fit.fittedvalues, fit.scale**0.5) for i in range(REPS)]
    check("bootstrap", [best(y) != best(Y) for y in draws])


def test_sequential_removes_a_row_of_each_cell_or_a_fraction():
    kept = [lowest_in_cells(DATA.cell, [2] * 8, generator(5, i)) for i in range(REPS)]
    check("sequential", [best(Y, rows) != best(Y) for rows in kept])
    kept = [lowest_in_cells([0] * 24, [22], generator(5, i)) for i in range(REPS)]
    check("sequential", [best(Y, rows) != best(Y) for rows in kept], fraction=0.1)


def test_perturbation_is_a_slope_through_the_origin():
    scale, original = MODEL.fit().submodel(int(best(Y))).scale, best(Y)
    levels, shares = np.arange(1, 6) / 10, np.zeros(5)
    for j, i in np.ndindex(5, REPS):
        shares[j] += best(generator(25 + j, i).normal(Y, (levels[j] * scale) ** 0.5)) != original
    shares /= REPS
    se = np.sqrt(levels**2 @ (shares * (1 - shares)) / REPS) / (levels @ levels)
    found = sma.instability(MODEL, "select-aic", "perturbation", REPS, 5).iloc[0]
    assert_allclose(found, [np.polynomial.polynomial.polyfit(levels, shares, [1])[1], se, 0])


@every_name
@pytest.mark.filterwarnings("ignore::statsmodels_ma.ParameterWarning")
def test_a_strong_effect_is_stable_in_every_family(name):
    family = FAMILIES[name]
    right = "0 + a + opt(x)" if family.is_choice else "opt(x)"
    model = family.model(family.data(n=100 if family.is_choice else 600), right)
    if family.is_crossed:
        with refused(NO_UNITS):
            sma.instability(model, "claic", reps=2, kind="sequential")
    found = sma.instability(model, "claic", "bootstrap" if family.is_crossed else None, reps=2)
    assert len(found) == {"ols": 3, "wls": 3, "quantreg": 1, "crossed": 1}.get(name, 2)
    assert not found.any(axis=None)


def test_every_selection_method_gives_a_row_for_each_kind():
    methods = ["aic", "aicc", "BIC", "fic", "gets", "select-anova"]
    found = sma.instability(MODEL, methods, ["bootstrap", "sequential"], 3)
    names = [f"select-{name}" for name in ("aic", "aicc", "bic", "fic", "gets", "anova")]
    assert found.index.tolist() == [(n, k) for n in names for k in ("bootstrap", "sequential")]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "jma"}, "select one model"),
        ({"method": "fic", "separate": True}, "select one model"),
        ({"method": []}, "at least one method"),
        ({"kind": "perturbation"}, "only least squares"),
        ({"kind": "jackknife"}, "kind must be one of"),
        ({"kind": "bootstrap", "fraction": 0.2}, "sequential"),
        ({"kind": "sequential", "fraction": 0.999}, "Make it smaller"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sma.ModelAveragingError, match=message):
        sma.instability(sma.logit("binary ~ opt(x)", rows_data()), reps=2, **options)


def test_a_fit_is_not_a_model():
    with pytest.raises(TypeError, match="attribute model"):
        sma.instability(MODEL.fit())
