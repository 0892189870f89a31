import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_ma as sma
from statsmodels_ma._fitting import likelihood_fitter
from statsmodels_ma._weights import jackknife

from ..support.loop_oracles import units_of
from ..support.oracles import dense_simplex, quantile_programme
from ..support.refusals import NO_UNITS, refused
from ..support.samples import FAMILIES, rows_data

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_ma.ParameterWarning")


def held_out_errors(family, data, held_sets):
    """Each candidate's errors, from a new fit without each set of rows."""
    errors = []
    for held in held_sets:
        model, test = family.model(data[~held], "x + opt(a)"), data[held]
        predictions = np.array([model.fit(w).predict(test) for w in np.eye(2)])
        observed = test[family.response].to_numpy()
        observed = np.eye(3)[observed] if predictions.ndim == 3 else observed
        scale = np.sqrt(test.w.to_numpy()) if "weights" in family.options else 1
        errors.append(((predictions - observed) * scale).reshape(2, -1))
    return np.hstack(errors)


IN_GROUPS = ["panel_probit", *(name for name in FAMILIES if "groups" in FAMILIES[name].options)]
WITHOUT_SINGLE_ROWS = ("phreg", *IN_GROUPS)


@pytest.mark.parametrize("name", [name for name in FAMILIES if name not in WITHOUT_SINGLE_ROWS])
def test_exact_equals_brute_force_refits(name, monkeypatch):
    family = FAMILIES[name]
    data = family.data(n=40, seed=1)
    if name == "mnprobit":  # with three alternatives, no random order of components matters
        data = data[
            (data.alt != "train")
            & data.case.isin(data.query("alt != 'train' and choice == 1").case)
        ]
    units = data.case if family.is_choice else data.index
    errors = held_out_errors(family, data, [units == unit for unit in units.unique()])
    seen = []
    solver = jackknife.Simplex
    monkeypatch.setattr(
        jackknife, "Simplex", lambda columns: seen.append(columns.held) or solver(columns)
    )
    results = family.model(data, "x + opt(a)").fit("jma", loo="exact")
    if name == "quantreg":
        expected = quantile_programme(errors.T, np.zeros(len(data)), family.options["q"], True)
    else:
        assert_allclose(seen[0] @ seen[0].T, errors @ errors.T, rtol=1e-6)
        expected = dense_simplex(errors @ errors.T)
    assert_allclose(results.weights, expected, atol=1e-5)
    assert "exact leave-one-out" in results.summary().as_text()


@pytest.mark.parametrize(
    "name", ["ols", "mnlogit", "panel_probit", "nested_counts", "mixed_negative_binomial"]
)
def test_folds_equal_refits(name):
    family = FAMILIES[name]
    data = (
        family.data(n=120)
        if name != "panel_probit"
        else family.data(n=160).query("alt < 'c' or choice == 1")
    )
    if name == "panel_probit":  # two alternatives, so that no random order of components matters
        data = data[data.groupby("case").x.transform("size") == 2]
    units = np.unique(units_of(name, data), return_inverse=True)[1]
    fold = (np.random.default_rng(5).permutation(units.max() + 1) % 3)[units]
    errors = held_out_errors(family, data, [fold == k for k in range(3)])
    results = family.model(data, "x + opt(a)").fit("jma", folds=3, seed=5)
    assert_allclose(results.weights, dense_simplex(errors @ errors.T), atol=1e-4)
    assert "3-fold" in results.summary().as_text()


def test_one_step_follows_its_formula_and_auto_improves_on_it(monkeypatch):
    data = rows_data(n=80, seed=2)
    model = sma.logit("binary ~ x + opt(a + b + c)", data)
    errors = []
    for fit in map(model.fit().submodel, range(8)):
        steps = fit.model.score_obs(fit.params) @ fit.cov_params().to_numpy()
        index = np.sum(fit.model.exog * (fit.params.to_numpy() - steps), axis=1)
        errors.append(fit.model.cdf(index) - data.binary)
    errors = np.array(errors)
    one_step, exact = (model.fit("jma", loo=loo).weights for loo in ("one-step", "exact"))
    assert_allclose(one_step, dense_simplex(errors @ errors.T), atol=1e-5)
    assert model.fit("jma").weights.equals(exact)
    monkeypatch.setattr(likelihood_fitter, "_EXACT_BUDGET", 8 * 80 * 30)
    auto = model.fit("jma")
    assert "30 most influential" in " ".join(auto.summary().as_text().split())
    assert 0 < np.abs(auto.weights - exact).max() < np.abs(one_step - exact).max()


def test_a_refit_under_separation_is_reported():
    data = rows_data(n=60)
    ones, zero = data.index[data.binary == 1][:5], data.index[data.binary == 0][:1]
    data["flag"] = 1.0 * data.index.isin([*ones, *zero])
    assert smf.logit("binary ~ x + flag", data).fit(disp=0).mle_retvals["converged"]
    model = sma.logit("binary ~ x + opt(flag)", data)
    with pytest.warns(sma.ResamplingWarning, match="1 jackknife refits"):
        assert model.fit("jma").weights.sum() == pytest.approx(1)
    with pytest.raises(ValueError, match="no finite maximum"):
        model.fit("jma", on_failure="raise")


@pytest.mark.parametrize("name", IN_GROUPS)
def test_panels_and_groups_have_no_leave_one_out(name):
    with refused(NO_UNITS if FAMILIES[name].is_crossed else "folds=K"):
        FAMILIES[name].model().fit("jma", loo="exact")
