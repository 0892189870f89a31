import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_ma as sma
from statsmodels_ma._fitting.newton_fitter import NewtonFitter

from ..support.loop_oracles import (
    divisible_data,
    factorial_data,
    generator,
    lowest_in_cells,
    units_of,
)
from ..support.oracles import check_loss
from ..support.refusals import NO_UNITS, refused
from ..support.samples import FAMILIES, choice_data, rows_data

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_ma.ParameterWarning")
DATA, METHODS = rows_data(n=60), ["select-aic", "mma"]
OLS = FAMILIES["ols"]


def losses(name, results, test):
    """Each row's or case's measures."""
    family, found = FAMILIES[name], results.predict(test).to_numpy()
    y = test[family.response].to_numpy()
    if name == "quantreg":
        return check_loss(y - found, family.options["q"])[:, None]
    if family.is_choice:
        found = found.reshape(test.case.nunique(), -1)
        y = y.reshape(found.shape).argmax(axis=1)
    errors = (y - found)[:, None] if found.ndim == 1 else np.eye(found.shape[1])[y] - found
    table = [np.mean(errors**2, axis=1), np.mean(np.abs(errors), axis=1)]
    if family.response in ("binary", "level", "choice"):
        found = np.c_[1 - found, found] if found.ndim == 1 else found
        observed = found[np.arange(len(y)), y]
        table += [found.argmax(axis=1) == y, np.sum(errors**2, axis=1), -np.log(observed)]
    return np.column_stack(table)


def held_out_errors(data, held):
    """For each method, the errors on the rows `held` of a fit to the others."""
    model = OLS.model(data[~held])
    return pd.DataFrame({m: data.y[held] - model.fit(m).predict(data[held]) for m in METHODS})


@pytest.mark.parametrize("name", [name for name in FAMILIES if name != "phreg"])
def test_a_split_matches_fits_on_its_training_part(name):
    family, right, methods = FAMILIES[name], "x + opt(a)", ["claic", "select-clbic"]
    data = divisible_data(name, 80)
    unit = units_of(name, data)
    count = unit.max() + 1
    held = lowest_in_cells([0] * count, [count // 4], generator(5, 0))[unit]
    model, test = family.model(data[~held], right), data[held]
    weights = test.w if name == "wls" else None
    expected = [np.average(losses(name, model.fit(m), test), 0, weights) for m in methods]
    assert_allclose(sma.compare(model, methods, test=test).by_split, expected, rtol=1e-6)
    if family.is_crossed:
        with refused(NO_UNITS):
            sma.compare(family.model(data, right), methods, splits=1)
        return
    found = sma.compare(family.model(data, right), methods, splits=1, seed=5)
    assert_allclose(found.by_split, expected, rtol=1e-6)
    assert found.table["check_loss_se" if name == "quantreg" else "squared_error_se"].isna().all()
    assert "nan" not in found.summary(tests=True).as_text().lower()


def test_repeated_splits():
    parts = [lowest_in_cells([0] * 60, [18], generator(5, i)) for i in range(4)]
    errors = [held_out_errors(DATA, held) for held in parts]
    means = pd.DataFrame([(part**2).mean() for part in errors])
    found = sma.compare(OLS.model(DATA), METHODS, splits=4, test_size=0.3, seed=5, reference="mma")
    ratio = means.mean() / means.mma.mean()
    ratio_se = (means - np.outer(means.mma, ratio)).sem() / means.mma.mean()
    expected = np.c_[means.mean(), means.sem(), ratio, ratio_se]
    assert_allclose(found.table.filter(like="squared_error"), expected, atol=1e-12)
    by_row = (pd.concat(errors) ** 2).groupby(level=0).mean()
    assert_allclose(found.test().iloc[0], stats.wilcoxon(by_row["select-aic"], by_row.mma))
    assert "overlap" in str(found)


def test_folds_and_both_tests():
    fold = np.random.default_rng(5).permutation(60) % 3
    errors = pd.concat(held_out_errors(DATA, fold == i) for i in range(3))
    found = sma.compare(OLS.model(DATA), METHODS, folds=3, seed=5)
    assert_allclose(found.table.iloc[:, :2], np.c_[(errors**2).mean(), (errors**2).sem()])
    base, own = errors.to_numpy().T
    gain = (abs(own) - abs(base)).round(12)
    assert_allclose(found.test(measure="absolute_error").iloc[0], stats.wilcoxon(gain[gain != 0]))
    fit = sm.OLS(own + base, own - base).fit()
    assert_allclose(found.test("mgn").loc["mma"], [fit.tvalues[0], fit.pvalues[0]])
    assert np.sign(fit.tvalues[0]) == np.sign(own @ own - base @ base)


@pytest.mark.parametrize(
    "options", [{"groups": "firm"}, {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}]
)
def test_groups_stay_whole_and_count_as_units(options):
    firm = pd.factorize(DATA.firm, sort=True)[0]
    fold = (np.random.default_rng(5).permutation(firm.max() + 1) % 3)[firm]
    errors = pd.concat(held_out_errors(DATA, fold == i) for i in range(3)).sort_index()
    found = sma.compare(OLS.model(DATA), METHODS, folds=3, seed=5, **options)
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": firm}, "use_t": True}
    mean = sm.OLS(errors.mma.to_numpy() ** 2, np.ones(60)).fit(**clustered)
    assert_allclose(found.table.loc["mma"].iloc[:2], [mean.params[0], mean.bse[0]])
    by_firm = (errors**2).groupby(firm).mean()
    assert_allclose(found.test().iloc[0], stats.wilcoxon(by_firm.mma, by_firm["select-aic"]))
    base, own = errors.to_numpy().T
    fit = sm.OLS(own + base, own - base).fit(**clustered)
    assert_allclose(found.test("mgn").iloc[0], [fit.tvalues[0], fit.pvalues[0]])


def test_a_factorial_holds_out_rows_of_every_cell():
    data, rng = factorial_data(), generator(5, 0)
    rng.random(8)  # these round each cell's share, which is whole here
    held = lowest_in_cells(data.cell, [1] * 8, rng)
    fit = sma.ols("y ~ opt(A*B*C)", data[~held]).fit("bic")
    found = sma.compare(sma.ols("y ~ opt(A*B*C)", data), "bic", splits=1, test_size=1 / 3, seed=5)
    assert_allclose(found.table.squared_error, np.mean((data.y - fit.predict(data))[held] ** 2))


def test_candidates_are_fitted_once_for_each_split(monkeypatch):
    calls, fit = [], NewtonFitter.fit
    monkeypatch.setattr(NewtonFitter, "fit", lambda *args: calls.append(1) or fit(*args))
    sma.compare(FAMILIES["logit"].model(), ["aic", "bic", "aopt", "select-aic"], splits=3, screen=3)
    assert len(calls) == 3


@pytest.mark.parametrize("plan", [{"splits": 2}, {"folds": 3}])
def test_counted_rows_equal_expanded_rows(plan):
    models = OLS.model(DATA, freq_weights="f"), OLS.model(DATA.loc[DATA.index.repeat(DATA.f)])
    assert_allclose(*(sma.compare(model, METHODS, **plan).table for model in models), atol=1e-12)


def test_unequal_choice_sets_with_separate_weights():
    test = choice_data(n=12, seed=1)
    test = test[(test.choice == 1) | (test.index % 5 > 0)]
    model = FAMILIES["conditional_logit"].model()
    errors = test.choice - model.fit("aopt", separate=True).predict(test)
    found = sma.compare(model, "aopt", test=test, separate=True).table.iloc[0]
    by_case = (errors**2).groupby(test.case)
    assert_allclose(found.squared_error, by_case.mean().mean())
    assert_allclose(found.brier_score, by_case.sum().mean())


def test_a_row_that_no_fold_can_spare_is_reported():
    model = sma.ols("y ~ x + opt(rare)", DATA.assign(rare=DATA.index == 7))
    assert "failed: 1 observations" in " ".join(str(sma.compare(model, "aic", folds=3)).split())


def test_a_test_set_with_missing_values():
    test = rows_data(n=10, seed=1)
    found = sma.compare(OLS.model(DATA), METHODS, test=test.assign(y=test.y.mask(test.index < 2)))
    assert_allclose(found.table, sma.compare(OLS.model(DATA), METHODS, test=test[2:]).table)
    assert "2 of its rows are left out" in " ".join(str(found).split())


def test_labelled_methods_equal_methods_and_latex():
    methods = {"AIC_1": "aic", "same": {"method": "aic", "screen": 4}}
    found = sma.compare(OLS.model(DATA), methods, splits=2)
    assert [found.test(kind).loc["same", "pvalue"] for kind in ("wilcoxon", "mgn")] == [1, 1]
    assert r"AIC\_1" in found.as_latex()
    with pytest.raises(sma.ModelAveragingError, match="of squared error"):
        found.test("mgn", "absolute_error")
    alone = sma.compare(OLS.model(DATA), "aic", splits=2)
    assert alone.test().empty
    assert "Squared error" in alone.summary(tests=True).as_text()


def test_small_errors_print_with_four_significant_digits():
    found = sma.compare(OLS.model(DATA.assign(y=DATA.y / 50)), METHODS, splits=2)
    assert f"{found.table.squared_error['mma']:.4g}" in str(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"splits": 2, "folds": 2}, "only one of"),
        ({"test": DATA, "groups": "firm"}, "not a test set"),
        ({"folds": 61}, "only 60 units"),
        ({"groups": np.zeros(60)}, "at least two groups"),
        ({"test_size": 1}, "between 0 and 1"),
        ({"reference": "bic"}, "reference must be one of"),
        ({"kappa": 2}, "None of the methods takes 'kappa'"),
        ({"methods": []}, "methods is empty"),
        ({"test": DATA.assign(y=np.nan)}, "no complete row"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sma.ModelAveragingError, match=message):
        sma.compare(OLS.model(DATA), **{"methods": METHODS, **options})


def test_a_test_set_needs_the_models_options_as_columns():
    train, test = DATA[:30], DATA[30:]
    with pytest.raises(sma.DataError, match="as a column's name"):
        sma.compare(sma.wls("y ~ opt(x)", train, weights=train.w.to_numpy()), ["aic"], test=test)
    model = sma.wls("y ~ opt(x)", train, weights="w")
    loss = np.average((test.y - model.fit().predict(test)) ** 2, weights=test.w)
    assert sma.compare(model, ["aic"], test=test).table.squared_error.item() == pytest.approx(loss)
