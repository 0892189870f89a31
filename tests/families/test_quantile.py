"""Quantile regression against linear programmes, statsmodels, R and plain loops."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import statsmodels_ma as sma

from ..support.oracles import check_loss, quantile_programme
from .crossed_samples import skewed

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_ma.ModelAveragingWarning")

DATA = skewed()
WIDEST, FORMULA = "y ~ x + z + w", "y ~ x + opt(z + w)"
X = sm.add_constant(DATA[["x", "z", "w"]]).to_numpy()


@pytest.mark.parametrize("q", [0.01, 0.26, 0.5, 0.97])
@pytest.mark.parametrize("kind", ["continuous", "tied"])
def test_the_loss_is_the_linear_programmes(q, kind):
    data = DATA.round() if kind == "tied" else DATA
    x = sm.add_constant(data[["x", "z", "w"]]).to_numpy()
    least = check_loss(data.y - x @ quantile_programme(x, data.y, q), q).sum()
    found = sma.quantreg(WIDEST, data, q).fit().params
    assert_allclose(check_loss(data.y - x @ found, q).sum(), least)


# f <- rq(y ~ x + z + w, q); summary(f, se = "ker")$coef[, 2]; AIC(f)
R = {
    0.1: [0.14932775, 0.1927617, 0.18432986, 0.15583399, 118.54964],
    0.5: [0.22174906, 0.26537157, 0.26179857, 0.23629477, 153.33265],
    0.75: [0.21059516, 0.22817436, 0.23639923, 0.20736498, 177.36446],
}


@pytest.mark.parametrize("q", R)
def test_errors_and_aic_are_those_of_r(q):
    results = sma.quantreg(WIDEST, DATA, q).fit()
    assert_allclose([*results.bse, *results.models["aic"]], R[q], rtol=1e-6)
    assert_allclose(results.params, sm.QuantReg(DATA.y, X).fit(q).params, atol=1e-3)


@pytest.mark.parametrize("scale, shift", [(1e-8, 0), (1e8, 0), (1, 1e7), (-1, 0)])
def test_equivariance(scale, shift):
    before = sma.quantreg(FORMULA, DATA, 0.26).fit()
    moved = DATA.assign(y=scale * DATA.y + shift)
    after = sma.quantreg(FORMULA, moved, 0.26 if scale > 0 else 0.74).fit()
    assert_allclose(after.weights, before.weights, rtol=1e-5)
    assert_allclose(after.params.iloc[1:] / scale, before.params.iloc[1:], rtol=1e-5)
    assert_allclose(after.bse / abs(scale), before.bse, rtol=1e-5)


def test_a_wild_response_above_the_fit_moves_neither_estimates_nor_errors():
    found = [
        sma.quantreg(WIDEST, DATA.assign(y=DATA.y.mask(DATA.index == 0, value))).fit()
        for value in (1e3, 1e10)
    ]
    assert_allclose(found[1].params, found[0].params, rtol=1e-5)
    assert_allclose(found[1].bse, found[0].bse, rtol=1e-5)


@pytest.mark.parametrize("method", ["aic", "bic", "jma"])
def test_frequencies_are_repeated_rows(method):
    data = DATA.iloc[:25].assign(f=np.arange(25) % 3 + 1)
    counted = sma.quantreg(FORMULA, data, 0.26, freq_weights="f").fit(method)
    repeated = sma.quantreg(FORMULA, data.loc[data.index.repeat(data.f)], 0.26).fit(method)
    assert_allclose(counted.weights, repeated.weights, atol=1e-6)
    assert_allclose(counted.bse, repeated.bse, rtol=1e-6)
    assert_allclose(counted.conf_int(method="valid"), repeated.conf_int(method="valid"), rtol=1e-6)


def test_the_jackknife_is_a_plain_loop():
    n, q = 25, 0.26
    results = sma.quantreg(FORMULA, DATA.iloc[:n], q).fit("jma")
    y, held_out = DATA.y.to_numpy()[:n], np.empty((n, 4))
    for m in range(4):
        names = results.submodel(m).params.index
        x = DATA.assign(Intercept=1.0)[names].to_numpy()[:n]
        for i in range(n):
            held_out[i, m] = x[i] @ quantile_programme(np.delete(x, i, 0), np.delete(y, i), q)
    assert_allclose(results.weights, quantile_programme(held_out, y, q, simplex=True), atol=1e-6)


def test_a_submodel_reports_its_own_fit():
    results = sma.quantreg(WIDEST, DATA, 0.26).fit()
    one = results.submodel(0)
    assert_allclose(one.bse, results.bse)
    assert_allclose(one.resid, DATA.y - X @ results.params, atol=1e-10)
    assert_allclose(one.fittedvalues, results.predict())
    assert_allclose(one.tvalues, results.tvalues)
    assert "QuantReg" in str(one.summary())


def test_clustered_errors_are_near_the_plain_ones_in_independent_rows():
    model = sma.quantreg(WIDEST, skewed(600).assign(g=np.arange(600) // 3))
    clustered = model.fit(cov_type="cluster", cov_kwds={"groups": "g"})
    assert_allclose(clustered.bse, model.fit().bse, rtol=0.15)


def test_the_intercept_alone_is_the_sample_quantile():
    results = sma.quantreg("y ~ 1", DATA, 0.26).fit()
    assert_allclose(results.params, np.sort(DATA.y)[15])


@pytest.mark.parametrize("q", [0, 1, 50, np.nan, "0.5", [0.25, 0.5], None])
def test_a_bad_quantile_is_refused(q):
    with pytest.raises(sma.ModelAveragingError, match="q"):
        sma.quantreg(FORMULA, DATA, q).fit()


@pytest.mark.parametrize("join", [sma.pool, sma.average])
def test_different_quantiles_are_not_joined(join):
    with pytest.raises(sma.ModelAveragingError):
        join([sma.quantreg(FORMULA, DATA, q).fit() for q in (0.25, 0.5)])
