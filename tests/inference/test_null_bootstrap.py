import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize

import statsmodels_ma as sma
from statsmodels_ma._core.parallel import array_work
from statsmodels_ma._inference.hypotheses import restrictions
from statsmodels_ma._inference.null_average import under_null

from ..support.loop_oracles import every_name, generator
from ..support.oracles import quantile_programme
from ..support.refusals import NO_DISTRIBUTION, refused
from ..support.samples import FAMILIES, rows_data

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_ma.ParameterWarning")
DATA = rows_data(n=80)
WIDE = "x + opt(a + b + c)"


def null_params(results, hypothesis):
    labels = list(results.params.index)
    with array_work():
        found = under_null(results._average.weighted, *restrictions(hypothesis, labels))
    return pd.Series(found.params, labels)


@pytest.mark.parametrize(
    ("hypothesis", "right", "fixed", "options"),
    [
        ("x = 0.4", "opt(a + b + c)", "0.4 * x", {"method": "mapc"}),
        ("a = 0", "x + opt(b + c)", "0 * a", {"method": "aic", "screen": 3}),
        ("a = 0.2", "x + opt(b + c)", "0.2 * a", {"method": "jma"}),
        ("a = 0, x = 0.5", "opt(b + c)", "0.5 * x", {"method": "mma"}),
        ("x + a = 1", "I(x - a) + opt(b + c)", "a", {"method": "bic"}),
        ("b = 0", "x + opt(a + c)", "0 * b", {"method": "select-gets", "variance": "mse"}),
        ("x = 0", "opt(a + b + c)", "0 * x", {"method": "select-anova"}),
    ],
)
def test_least_squares_matches_a_loop(hypothesis, right, fixed, options):
    def statistic(data):
        fit = sma.ols(f"y ~ {WIDE}", data).fit(**options)
        matrix, value = restrictions(hypothesis, list(fit.params.index))
        gap, cov = matrix @ fit.params - value, matrix @ fit.cov_params().to_numpy() @ matrix.T
        if len(gap) == 1:
            return gap[0] / np.sqrt(cov[0, 0]) if gap[0] else 0.0
        return gap @ np.linalg.pinv(cov) @ gap

    null = sma.ols(f"I(y - {fixed}) ~ {right}", DATA).fit(**options)
    errors = (null.resid - null.resid.mean()).to_numpy() * np.sqrt(80 / null.df_resid)
    draws = [errors[generator(5, i).integers(80, size=80)] for i in range(3)]
    found = sma.ols(f"y ~ {WIDE}", DATA).fit(**options).bootstrap_test(hypothesis, 3, 5)
    expected = [statistic(DATA.assign(y=DATA.y - null.resid + noise)) for noise in draws]
    assert_allclose([found.statistic, *found.draws], [statistic(DATA), *expected], 1e-6, 1e-9)


def test_p_values_and_limits_follow_from_the_draws():
    results = sma.ols(f"y ~ {WIDE}", DATA).fit("mapc")
    found = results.bootstrap_test("x = 0.4", 99)
    t, draws = found.statistic, np.sort(found.draws)
    upper, symmetric = np.mean(draws > t), np.mean(np.abs(draws) > abs(t))
    assert 0 < upper < 1
    assert_allclose(found.pvalues, [upper, symmetric, 2 * min(upper, 1 - upper)])
    assert found.pvalue == symmetric
    estimate, se = results.params["x"], results.bse["x"]
    assert_allclose(found.conf_int(0.1), estimate - se * draws[[94, 4]])
    half = se * np.sort(np.abs(draws))[89]
    assert_allclose(found.conf_int(0.1, "symmetric"), [estimate - half, estimate + half])


@pytest.mark.parametrize(
    "options",
    [
        {"method": "aic", "screen": 3},
        {"method": "jma"},
        {"method": "arm", "splits": 2},
        {"method": "aopt"},
        {"method": "select-gets"},
    ],
    ids=lambda options: options["method"],
)
def test_the_null_of_a_likelihood_is_the_average_with_an_offset(options):
    results = sma.poisson(f"count ~ {WIDE}", DATA, freq_weights="f").fit(**options)
    model = sma.poisson("count ~ opt(b + c)", DATA, freq_weights="f", offset=0.3 * DATA.x)
    expected = {**model.fit(**options).params, "x": 0.3, "a": 0}
    found = null_params(results, "x = 0.3, a = 0")
    assert_allclose(found, pd.Series(expected)[found.index], atol=1e-6)


def test_a_nested_list_does_not_count_a_restricted_model_twice():
    results = sma.ols(f"y ~ {WIDE}", DATA, candidates="nested").fit("equal")
    expected = sma.ols("y ~ x + opt(a + c)", DATA, candidates="nested").fit("equal").params
    assert_allclose(null_params(results, "b = 0").drop("b"), expected)


def test_a_focus_that_the_null_fixes_gives_way_to_the_predictions():
    results = sma.ols(f"y ~ {WIDE}", DATA).fit("aopt", focus="x")
    expected = sma.ols("y ~ opt(a + b + c)", DATA).fit("aopt").params
    assert_allclose(null_params(results, "x = 0").drop("x"), expected)


def test_a_nest_parameter_of_one_is_the_conditional_logit():
    results = FAMILIES["nested_logit"].model(optional_tau=True).fit(screen=3)
    expected = FAMILIES["conditional_logit"].model().fit(screen=3).params
    assert_allclose(null_params(results, "tau = 1"), [*expected, 1], atol=1e-6)


def test_a_dispersion_family_matches_statsmodels_constrained_fit():
    family = sm.families.Gamma(sm.families.links.Log())
    expected = smf.glm("positive ~ x + a", DATA, family=family).fit_constrained("x = 2 * a")
    results = FAMILIES["gamma"].model(DATA, "x + a").fit()
    assert_allclose(null_params(results, "x = 2 * a"), expected.params, atol=1e-4)


@every_name
def test_the_null_of_one_model_is_its_constrained_maximum(name):
    family = FAMILIES[name]
    results = family.model(family.data(n=80), f"{'0 + ' * family.is_choice}x + a").fit()
    x, a = ("2:x", "2:a") if name == "mnlogit" else "xa"
    found = null_params(results, f"{x} + {a} = 0.5")
    assert_allclose(found[x] + found[a], 0.5)
    if name == "quantreg":
        free = np.c_[np.ones(len(DATA)), DATA.x - DATA.a]
        expected = quantile_programme(free, DATA.y - 0.5 * DATA.a, family.options["q"])
        assert_allclose(found[["Intercept", "x"]], expected)
        with refused(NO_DISTRIBUTION):
            results.bootstrap_test("x + a = 0.5", 2)
        return
    basis = pd.DataFrame(np.eye(len(found)), found.index, found.index)
    basis.loc[a, x] = -1
    basis, model = basis.drop(columns=a).to_numpy(), results.submodel(0).model
    scale = {"scale": 1.0} if name == "gamma" else {}
    slope = optimize.approx_fprime(
        np.zeros(basis.shape[1]), lambda t: model.loglike(found.to_numpy() + basis @ t, **scale)
    )
    assert np.abs(slope).max() < 1e-4
    test = results.bootstrap_test(f"{x} + {a} = 0.5", 2)
    assert_allclose(test.statistic, results.t_test(f"{x} + {a} = 0.5").tvalue)


@pytest.mark.parametrize("name", ["ols", "logit"])
def test_draws_come_from_the_null_however_false(name):
    results = FAMILIES[name].model(right="x + opt(a)").fit()
    found = results.bootstrap_test("x = -0.7", 30)
    assert found.statistic > 5
    assert abs(found.draws.mean()) < 0.6
    assert found.pvalue == 0


@pytest.mark.parametrize("name", ["ols", "gamma", "ordered_logit"])
def test_every_parameter_may_be_restricted(name):
    results = FAMILIES[name].model(DATA, "x").fit()
    found = results.bootstrap_test(dict(results.params), 3)
    assert (found.statistic, found.pvalue) == (0, 1)
    assert np.all((found.draws > 0) & (found.draws < 30))


def test_a_coefficient_without_weight():
    results = sma.ols("y ~ x + opt(c)", DATA).fit("select-bic")
    assert results.params["c"] == 0
    assert results.bootstrap_test("c = 0", 9).pvalues.tolist()[1:] == [1, 1]
    for hypothesis in ("c = 2", f"c = 2, x = {results.params['x']}"):
        found = results.bootstrap_test(hypothesis, 9)
        assert (abs(found.statistic), found.pvalue) == (np.inf, 0)
        with pytest.raises(sma.ModelAveragingError, match="single restriction"):
            found.conf_int()


@pytest.mark.parametrize("groups", ["firm", ["pair", "firm"]])
def test_wild_draws_give_the_coarser_clusters_one_sign(groups):
    def fit(data):
        return sma.ols("y ~ x + opt(a)", data).fit(cov_type="cluster", cov_kwds={"groups": groups})

    data, firm = DATA.assign(pair=DATA.index // 2), pd.factorize(DATA.firm, sort=True)[0]
    null = sma.ols("y ~ opt(a)", data).fit()
    errors = null.resid * np.sqrt(80 / null.df_resid)
    signs = [2 * generator(5, i).integers(2, size=80)[firm] - 1 for i in range(2)]
    expected = [fit(data.assign(y=null.fittedvalues + s * errors)).tvalues["x"] for s in signs]
    assert_allclose(fit(data).bootstrap_test("x = 0", 2, 5).draws, expected)


def test_default_kinds():
    model = FAMILIES["ols"].model(DATA)
    fits = model.fit(), model.fit(cov_type="HC1"), FAMILIES["logit"].model(DATA).fit()
    kinds = [fit.bootstrap_test("x = 0", 2).kind for fit in fits]
    assert kinds == ["residual", "wild", "parametric"]


@pytest.mark.parametrize(
    ("name", "hypothesis", "kind", "message"),
    [
        ("ols", "x = 0, 2 * x = 1", None, "repeats or contradicts"),
        ("ols", "x = 0", "pairs", "kind must be one of"),
        ("logit", "x = 0", "wild", "only least squares"),
        ("ordered_logit", "0/1 = 1, 1/2 = -1", None, "outside the parameter space"),
        ("nested_logit", "tau = 0", None, "outside the parameter space"),
    ],
)
def test_refusals(name, hypothesis, kind, message):
    with pytest.raises(sma.ModelAveragingError, match=message):
        FAMILIES[name].model(right="x").fit().bootstrap_test(hypothesis, 2, kind=kind)
