from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats

import statsmodels_ma as sma

from ..support.loop_oracles import every_closed_form, every_name, information_of, padded
from ..support.samples import FAMILIES, rows_data

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_ma.ParameterWarning")
DATA = rows_data()


def check_tail_areas(results, weights_of, student):
    limits, fits = results.conf_int(0.1, "mata").to_numpy(), list(padded(results))

    def area(j, x):
        total = 0.0
        for weight, (theta, cov, mask) in zip(weights_of(j), fits):
            law = partial(special.stdtr, results.nobs - mask.sum()) if student else special.ndtr
            total += weight * (law((x - theta.iloc[j]) / cov[j, j] ** 0.5) if mask[j] else x > 0)
        return total

    for j in (0, *range(len(limits))[-3:]):
        for limit, level in zip(limits[j], (0.05, 0.95)):
            assert area(j, limit - 1e-6) < level < area(j, limit + 1e-6)


@every_name
def test_wald_and_tail_area_limits(name):
    results = FAMILIES[name].model(FAMILIES[name].data(n=100), "x + opt(a + c)").fit()
    half = stats.norm.isf(0.05) * results.bse
    assert_allclose(results.conf_int(0.1), np.c_[results.params - half, results.params + half])
    check_tail_areas(results, lambda j: results.weights, name in ("ols", "wls"))


def test_tail_areas_under_separate_weights_and_robust_covariances():
    results = FAMILIES["ols"].model().fit("fic", focus="params", separate=True, cov_type="HC1")
    check_tail_areas(results, lambda j: results.weights.iloc[:, j], False)


def test_a_coefficient_without_weight_is_a_point():
    results = sma.ols("y ~ x + opt(c)", DATA).fit([1, 0])
    assert results.conf_int(method="mata").loc["c"].tolist() == [0, 0]
    assert_allclose(results.conf_int(method="mata")[:2], smf.ols("y ~ x", DATA).fit().conf_int())


def test_a_negative_variance_gives_no_interval():
    options = {"cov_type": "cluster", "cov_kwds": {"groups": ["firm", "f"]}}
    with pytest.warns(sma.DataWarning, match="'a' a negative variance"):
        results = sma.ols("y ~ x + a + b + c + g", rows_data(n=80)).fit(**options)
    assert np.isnan(results.get_margeff().margeff_se["a"])
    assert results.cov_params().loc["a", "a"] < 0
    assert np.isnan([results.bse["a"], *results.conf_int().loc["a"]]).all()
    assert np.isnan(results.t_test("a = 0").sd).all()
    with pytest.raises(sma.EstimationError, match="not positive"):
        results.conf_int(method="mata")
    with pytest.raises(sma.EstimationError, match="is negative"):
        results.bootstrap_test("a = 0", 2)


def test_tail_areas_refuse_negative_weights():
    results = sma.ols("y ~ x + opt(c)", DATA).fit([1.5, -0.5], variance="mse")
    with pytest.raises(sma.ModelAveragingError, match="non-negative weights"):
        results.conf_int(method="mata")


@every_closed_form
def test_hjort_claeskens_limits_add_the_estimated_bias(name):
    results = FAMILIES[name].model().fit("bic")
    fits = list(padded(results))
    theta, cov, _ = fits[-1]
    information = information_of(results.submodel(len(fits) - 1))
    centre = (results.params + theta).to_numpy().copy()
    for weight, (_, _, mask) in zip(results.weights, fits):
        block = information[np.ix_(mask, mask)]
        centre[mask] -= weight * np.linalg.solve(block, information[mask] @ theta)
    half = stats.norm.isf(0.025) * np.sqrt(np.diag(cov))
    found = results.conf_int(method="hjort-claeskens")
    lower = np.where(found.index == "alpha", np.maximum(centre - half, 0), centre - half)
    lower = np.where(found.index.str.match("tau|chol|sd"), np.maximum(lower, 0), lower)
    assert_allclose(found, np.c_[lower, centre + half], atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [{"method": "mma"}, {"method": "omse"}, {"method": "aopt", "focus": "x", "separate": True}],
)
def test_hjort_claeskens_is_the_widest_interval_in_least_squares(options):
    found = FAMILIES["ols"].model().fit(cov_type="HC1", **options)
    widest = smf.ols("y ~ x + a + b", DATA).fit(cov_type="HC1")
    assert_allclose(found.conf_int(method="hjort-claeskens"), widest.conf_int())


@pytest.mark.parametrize(("name", "response"), [("ols", "y"), ("logit", "binary")])
@pytest.mark.parametrize(
    "hypothesis", ["x = 0.3", "a = b, g[T.v] + 2 * x = 1", (np.eye(6)[3:5], [0.5, 0])]
)
def test_tests_of_one_model_match_statsmodels(name, response, hypothesis):
    formula = f"{response} ~ g + x + a + b"
    theirs = getattr(smf, name)(formula, DATA).fit(**({"disp": 0} if name == "logit" else {}))
    ours = getattr(sma, name)(formula, DATA).fit()
    frames = [fit.t_test(hypothesis).summary_frame() for fit in (ours, theirs)]
    pd.testing.assert_frame_equal(*frames, rtol=1e-6)
    for test in (lambda f: f.wald_test(hypothesis, scalar=True), lambda f: f.f_test(hypothesis)):
        found, expected = test(ours), test(theirs)
        assert_allclose(
            [found.statistic, found.pvalue], [expected.statistic, expected.pvalue], 1e-6
        )


@every_closed_form
def test_every_label_can_be_tested(name):
    results = FAMILIES[name].model().fit()
    found = results.t_test([f"{label} = 0.25" for label in results.params.index])
    assert_allclose(found.tvalue, (results.params - 0.25) / results.bse)
    gap = results.params - 0.25
    joint = results.wald_test(dict.fromkeys(gap.index, 0.25))
    assert_allclose(joint.statistic, gap @ np.linalg.solve(results.cov_params(), gap))
    assert_allclose(joint.pvalue, stats.chi2.sf(joint.statistic, len(gap)))


def test_labels_of_negative_categories_are_not_read_as_arithmetic():
    data = DATA.assign(level=DATA.level - 1)
    results = sma.mnlogit("level ~ x", data, base=0).fit()
    low, high = results.params[["-1:x", "1:x"]]
    found = results.t_test("-1:x = 0, 1:x - -1:x = 0, 1:Intercept -1:x = 0").effect
    assert_allclose(found, [low, high - low, results.params["1:Intercept"] - high])
    ordered = sma.ordered_logit("level ~ x", data).fit()
    assert_allclose(ordered.t_test("-1/0 = 0").effect, ordered.params["-1/0"])


def test_a_labelled_restriction_is_aligned():
    results = FAMILIES["ols"].model().fit()
    found = results.t_test(pd.Series({"b": 1, "x": -1})).effect
    assert_allclose(found, results.params["b"] - results.params["x"])


@pytest.mark.parametrize(
    "hypothesis",
    ["z = 0", "x * a = 0", "", [1, 0], [0, np.nan, 1, 0], pd.Series(1, list("xabz")), "x = 1/0"],
)
def test_unreadable_hypotheses(hypothesis):
    with pytest.raises(sma.ModelAveragingError, match="Cannot read the hypothesis"):
        FAMILIES["ols"].model().fit().t_test(hypothesis)


@pytest.mark.parametrize("hypothesis", ["x = 0, 2 * x = 1", "x = 0, c = 0"])
def test_singular_restrictions(hypothesis):
    with pytest.raises(sma.ModelAveragingError, match="singular"):
        sma.ols("y ~ x + opt(c)", DATA).fit([1, 0]).wald_test(hypothesis)


@pytest.mark.parametrize("name", ["ols", "wls"])
def test_confidence_set_is_statsmodels_f_test(name):
    results = FAMILIES[name].model(right="opt(x + a + g)").fit()
    widest = results.submodel(7)
    expected = np.array([widest.compare_f_test(results.submodel(i))[:2] for i in range(7)])
    expected = pd.DataFrame([*expected, (0, 1)])
    found = results.confidence_set(0.1)
    assert 1 < len(found) < 8
    assert found.index.tolist() == expected.index[expected[1] >= 0.1].tolist()
    assert_allclose(found[["statistic", "pvalue"]], expected.loc[found.index])
    screened = results.model.fit(screen=1).confidence_set(0.1)
    pd.testing.assert_frame_equal(screened, found)


@pytest.mark.parametrize("name", sorted(set(FAMILIES) - {"ols", "wls", "gamma", "panel_probit"}))
def test_confidence_set_is_the_likelihood_ratio_test(name):
    results = FAMILIES[name].model(right="x + opt(b)").fit()
    narrow, wide = results.submodel(0), results.submodel(1)
    statistic, df = 2 * (wide.llf - narrow.llf), len(wide.params) - len(narrow.params)
    if name == "quantreg":  # whose covariance is always a sandwich, so the test is Wald's
        statistic = wide.tvalues["b"] ** 2
    found = results.confidence_set(1e-12).loc[0, ["statistic", "pvalue"]]
    assert_allclose(found.astype(float), [statistic, stats.chi2.sf(statistic, df)], atol=1e-6)


def test_confidence_set_scales_deviances_by_the_widest_dispersion():
    results = FAMILIES["gamma"].model().fit()
    fits = [results.submodel(i) for i in range(4)]
    expected = [(fit.deviance - fits[3].deviance) / fits[3].scale for fit in fits]
    assert_allclose(results.confidence_set(1e-30).statistic, expected, atol=1e-6)


def test_a_robust_confidence_set_is_walds_test():
    options = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.firm}}
    widest = sm.Logit.from_formula("binary ~ x + a + b", DATA).fit(disp=0, **options)
    found = FAMILIES["logit"].model().fit(**options).confidence_set(1e-12)
    for _, row in found[:-1].iterrows():
        expected = widest.wald_test([term for term in "ab" if not row[term]], scalar=True)
        assert_allclose([row.statistic, row.pvalue], [expected.statistic, expected.pvalue], 1e-6)
    assert len(found) == 4


def test_confidence_sets_that_do_not_exist():
    few = sma.ols("y ~ opt(x + a + b)", DATA).fit(cov_type="cluster", cov_kwds={"groups": "g"})
    with pytest.raises(sma.EstimationError, match="fewer clusters"):
        few.confidence_set()
    with pytest.raises(sma.ModelAveragingError, match="composite_test"):
        FAMILIES["panel_probit"].model(right="0 + x").fit().confidence_set()
