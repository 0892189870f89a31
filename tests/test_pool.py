"""Pooled imputations against Rubin's rules, written out."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.imputation.mice import MICEData

import statsmodels_ma as sma

from .families.crossed_samples import skewed

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_ma.ModelAveragingWarning")

FORMULA = "y ~ x + opt(z + w)"
GAPS = skewed().assign(z=lambda data: data.z.mask(data.index % 3 == 0))
TABLES = [
    GAPS.fillna({"z": pd.Series(np.random.default_rng(seed).normal(size=60))}) for seed in range(4)
]


def fits(tables=TABLES, formula=FORMULA, **options):
    return [sma.ols(formula, table).fit(**options) for table in tables]


def rubin(estimates, errors, complete):
    """The estimate, its error and its 95% limits, by Barnard and Rubin (1999)."""
    m, mean = len(estimates), np.mean(estimates, axis=0)
    between = (1 + 1 / m) * sum((np.asarray(one) - mean) ** 2 for one in estimates) / (m - 1)
    total = np.mean(np.square(errors), axis=0) + between
    share = between / total
    observed = (complete + 1) / (complete + 3) * complete * (1 - share)
    half = stats.t.isf(0.025, 1 / (share**2 / (m - 1) + 1 / observed)) * np.sqrt(total)
    return mean, np.sqrt(total), np.column_stack([mean - half, mean + half])


def test_coefficients():
    each = fits(use_t=True)
    pooled, complete = sma.pool(each), min(f.df_resid for f in each)
    mean, se, limits = rubin([f.params for f in each], [f.bse for f in each], complete)
    assert_allclose([pooled.params, pooled.bse], [mean, se])
    assert_allclose(pooled.conf_int(method="wald"), limits)
    assert_allclose(pooled.weights, np.mean([f.weights for f in each], axis=0))


def test_every_test_of_a_coefficient_gives_one_answer():
    pooled = sma.pool(fits())
    pvalues, effects = pooled.pvalues, pooled.get_margeff()
    assert_allclose(pooled.t_test(np.eye(4)).pvalue, pvalues)
    assert_allclose(pooled.t_test(np.eye(4)).conf_int(), pooled.conf_int())
    assert "c3" in str(pooled.t_test(np.eye(4)))
    assert_allclose([pooled.t_test("x = 0").pvalue, pooled.f_test("x = 0").pvalue], pvalues["x"])
    assert_allclose(effects.pvalues, pvalues.iloc[1:], rtol=1e-4)
    assert_allclose(effects.conf_int(), pooled.conf_int().iloc[1:], rtol=1e-4)
    intercept = pooled.get_prediction({"x": [0], "z": [0], "w": [0]}).conf_int()
    assert_allclose(intercept, pooled.conf_int().iloc[:1])


def test_a_contrast_has_its_own_degrees_of_freedom():
    each = fits(use_t=True)
    tests = [f.t_test("x - z") for f in each]
    complete = min(f.df_resid for f in each)
    *_, limits = rubin([t.effect for t in tests], [np.ravel(t.sd) for t in tests], complete)
    assert_allclose(sma.pool(each).t_test("x - z").conf_int(), limits)


def test_a_caution_whose_figures_differ_between_tables_is_given_once():
    tables = [table.assign(n=np.round(np.exp(table.y.clip(upper=4)))) for table in TABLES]
    pooled = sma.pool([sma.poisson("n ~ x + opt(z)", table).fit() for table in tables])
    for report in pooled.summary(), sma.summary_col([pooled]):
        assert report.as_latex().count("Imputation 1: The response is overdispersed") == 1
        assert "Imputation 2" not in report.as_text()


def test_the_valid_interval_pools_the_widest_model():
    each = fits()
    tables = [f.valid_inference(details=True) for f in each]
    widest = [sm.OLS.from_formula("y ~ x + z + w", table).fit().params for table in TABLES]
    *_, limits = rubin(widest, [t.se for t in tables], np.min([t.df for t in tables], axis=0))
    assert_allclose(sma.pool(each).conf_int(method="valid"), limits)


def test_predictions_and_effects():
    each, rows = fits(use_t=True), TABLES[0].iloc[:5]
    frames = [f.get_prediction(rows).summary_frame() for f in each]
    mean, se, _ = rubin([f["mean"] for f in frames], [f["mean_se"] for f in frames], 56)
    pooled = sma.pool(each)
    assert_allclose(pooled.get_prediction(rows).summary_frame().iloc[:, :2].T, [mean, se])
    effects = pooled.get_margeff()
    assert_allclose(effects.margeff_se, pooled.bse.iloc[1:], rtol=1e-5)


def test_tables_of_mice():
    imputer, tables = MICEData(GAPS), []
    for _ in range(3):
        imputer.update_all()
        tables.append(imputer.data.copy())
    each = [sm.OLS.from_formula("y ~ x + z + w", table).fit() for table in tables]
    mean, se, limits = rubin([f.params for f in each], [f.bse for f in each], 56)
    pooled = sma.pool(fits(tables, "y ~ x + z + w", use_t=True))
    assert_allclose([pooled.params, pooled.bse], [mean, se])
    assert_allclose(pooled.conf_int(method="wald"), limits)


def test_a_table_that_is_updated_in_place():
    table, each = TABLES[0].copy(), []
    for source in TABLES:
        table.loc[:, "z"] = source.z
        each.append(sma.ols(FORMULA, table).fit())
    found, expected = sma.pool(each), sma.pool(fits())
    assert_allclose(found.predict(), expected.predict())
    assert_allclose(found.conf_int(method="valid"), expected.conf_int(method="valid"))


@pytest.mark.parametrize("random", [True, False])
def test_tables_of_scikit_learn(random):
    pytest.importorskip("sklearn.experimental.enable_iterative_imputer")
    from sklearn.impute import IterativeImputer

    imputers = [IterativeImputer(sample_posterior=random, random_state=s) for s in range(2)]
    each = fits([one.set_output(transform="pandas").fit_transform(GAPS) for one in imputers])
    if random:
        assert sma.pool(each).missing_information["z"] > 0
    else:
        with pytest.warns(sma.DataWarning, match="same estimates"):
            sma.pool(each)


UNLIKE = {
    "formula": lambda table: sma.ols("y ~ x + opt(z)", table).fit(),
    "method": lambda table: sma.ols(FORMULA, table).fit("bic"),
    "covariance": lambda table: sma.ols(FORMULA, table).fit(cov_type="HC1"),
    "rows": lambda table: sma.ols(FORMULA, table.iloc[1:]).fit(),
    "family": lambda table: sma.quantreg(FORMULA, table).fit(),
    "weights": lambda table: sma.wls(FORMULA, table, weights=np.exp(table.x)).fit(),
    "statsmodels": lambda table: sm.OLS.from_formula("y ~ x + z + w", table).fit(),
}


@pytest.mark.parametrize("name", UNLIKE)
def test_unlike_fits_are_refused(name):
    with pytest.raises(sma.ModelAveragingError):
        sma.pool([fits()[0], UNLIKE[name](TABLES[1])])


@pytest.mark.parametrize(
    "constructor, first, second",
    [
        (sma.poisson, {}, {"exposure": "t"}),
        (sma.mixedlm, {"groups": "g"}, {"groups": "h"}),
        (
            sma.glm,
            *({"family": sm.families.Poisson(link)} for link in (None, sm.families.links.Sqrt())),
        ),
    ],
    ids=["exposure", "groups", "link"],
)
def test_unlike_options_are_refused(constructor, first, second):
    columns = {"t": 10.0, "g": np.arange(60) % 6, "h": np.arange(60) // 6}
    tables = [table.assign(y=table.y.abs().round() + 1, **columns) for table in TABLES]
    each = [constructor(FORMULA, t, **options).fit() for t, options in zip(tables, (first, second))]
    with pytest.raises(sma.ModelAveragingError):
        sma.pool(each)


def test_averages_with_different_foci_are_refused():
    each = [sma.ols(FORMULA, table).fit("fic", focus=name) for table, name in zip(TABLES, "xz")]
    with pytest.raises(sma.DataError, match="different foci"):
        sma.pool(each)
