"""Several groupings and negative binomial mixed models, against dense matrices and glmmTMB."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime

import statsmodels_ma as sma

from ..support.samples import rows_data
from .crossed_samples import crossed

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_ma.ModelAveragingWarning")

DATA = crossed()
X = np.column_stack([np.ones(len(DATA)), DATA.x, DATA.z])


def dummies(grouping):
    return pd.get_dummies(DATA.groupby(grouping.split(":")).ngroup()).to_numpy(float)


@pytest.mark.parametrize("groups", [["a", "b"], ["c", "b", "a"], ["a", "a:c"]], ids=str)
def test_the_normal_model_is_the_dense_one(groups):
    zs, y = [dummies(name) for name in groups], DATA.y.to_numpy()

    def at(sds):
        v = sds[-1] ** 2 * np.eye(len(y)) + sum(s**2 * z @ z.T for s, z in zip(sds, zs))
        inverse = np.linalg.inv(v)
        cov = np.linalg.inv(X.T @ inverse @ X)
        beta = cov @ X.T @ inverse @ y
        errors = y - X @ beta
        llf = -(np.linalg.slogdet(2 * np.pi * v)[1] + errors @ inverse @ errors) / 2
        return llf, beta, cov, inverse @ errors

    best = optimize.minimize(lambda sds: -at(sds)[0], np.full(len(zs) + 1, 0.7)).x
    llf, beta, cov, solved = at(best)
    results = sma.mixedlm("y ~ x + z", DATA, groups=groups).fit()
    assert_allclose(results.models["llf"], llf, atol=1e-5)
    assert_allclose(results.params, [*beta, *np.abs(best[:-1])], atol=1e-4)
    assert_allclose(results.bse.iloc[:3], np.sqrt(np.diag(cov)), rtol=1e-4)
    for name, sd, z in zip(groups, best, zs):
        assert_allclose(results.random_effects[name], sd**2 * z.T @ solved, atol=1e-4)


# f <- glmmTMB(response ~ x + z + (1 | a) + ..., family = poisson, binomial or nbinom2)
# logLik(f); fixef(f); sqrt(diag(vcov(f)$cond)); VarCorr(f); sigma(f); ranef(f)$cond$a
NB = {"family": "negativebinomial"}
R = {
    "poisson": (
        "count",
        {"groups": ["a", "b"], "family": "poisson", "exposure": "time"},
        -353.27142,
        [0.63885733, 0.4357305, 0.1237922, 0.27331207**0.5, 0.69485244**0.5],
        [0.34545879, 0.056004146, 0.048279475],
        [0.28640936, -0.4932648, 0.15977779, -0.72611808, 0.68854972, 0.13260765],
    ),
    "binomial_at_zero": (
        "event",
        {"groups": ["a", "b"], "family": "binomial"},
        -81.39417,
        [-0.13267277, 0.27618648, 0.22455037, 0, 0.072834521**0.5],
        [0.20896867, 0.2070702, 0.18745046],
        [0] * 6,
    ),
    "three_groupings": (
        "count",
        {"groups": ["a", "b", "c"], **NB},
        -270.13241,
        [
            0.93928137,
            0.5737814,
            0.1587257,
            *np.sqrt([0.33040222, 0.7357, 0.25095135]),
            1 / 2.086613,
        ],
        [0.47263448, 0.10502448, 0.092173354],
        [0.36096147, -0.30925313, -0.16491513, -0.81327306, 0.69722185, 0.22008294],
    ),
    "nested": (
        "count",
        {"groups": ["a", "a:c"], **NB},
        -287.03779,
        [1.0863291, 0.335457, 0.13252198, 0.13306916**0.5, 0.38702053**0.5, 1 / 1.0509647],
        [0.24513014, 0.1165614, 0.11206979],
        [0.25530597, -0.22637546, -0.18022681, -0.27873501, 0.26119994, 0.096256612],
    ),
}


@pytest.mark.parametrize("name", R)
def test_against_glmmtmb(name):
    response, options, llf, params, errors, effects = R[name]
    results = sma.mixed_glm(f"{response} ~ x + z", DATA, **options).fit()
    assert_allclose(results.models["llf"], llf, atol=1e-4)
    assert_allclose(results.params, params, atol=1e-3)
    assert_allclose(results.bse.iloc[:3], errors, rtol=1e-3)
    assert_allclose(results.random_effects["a"], effects, atol=1e-3)


def test_one_negative_binomial_grouping_is_the_integral():
    results = sma.mixed_glm("count ~ x + z", DATA, groups="a", **NB).fit()
    *beta, sd, alpha = results.params
    u = np.linspace(-8, 8, 401)
    means = np.exp((X @ beta)[:, None] + sd * u)
    logs = stats.nbinom.logpmf(DATA[["count"]], 1 / alpha, 1 / (1 + alpha * means))
    likelihoods = np.exp(dummies("a").T @ logs) @ stats.norm.pdf(u) * (u[1] - u[0])
    assert_allclose(results.models["llf"], np.log(likelihoods).sum(), atol=1e-5)


@pytest.mark.parametrize("groups", ["a", ["a", "b"], ["a", "a:c"]], ids=str)
def test_derivatives_are_finite_differences(groups):
    fit = sma.mixed_glm("count ~ x + z", DATA, groups=groups, **NB).fit().submodel(0)
    model, theta = fit.model, fit.params.to_numpy() + 0.05
    score = approx_fprime(theta, model.loglike, 1e-4, centered=True)
    assert_allclose(model.score(theta), score, rtol=1e-4, atol=1e-4)
    hessian = approx_fprime(theta, model.score, 1e-4, centered=True)
    assert_allclose(model.hessian(theta), hessian, rtol=1e-3, atol=1e-3)


def test_mean_predictions_integrate_over_every_grouping():
    results = sma.mixed_glm("count ~ x + z", DATA, groups=["a", "b"], family="poisson").fit()
    beta, sds = np.split(results.params.to_numpy(), [3])
    assert_allclose(results.predict(DATA[["x", "z"]]), np.exp(X @ beta + sds @ sds / 2))
    assert_allclose(results.predict(typical=True), np.exp(X @ beta))


@pytest.mark.parametrize("scale, shift", [(1e-6, 0), (1e6, 0), (1, 1e6)])
def test_the_units_of_the_response_do_not_matter(scale, shift):
    before, after = (
        sma.mixedlm("y ~ x + opt(z)", data, groups=["a", "b"]).fit()
        for data in (DATA, DATA.assign(y=scale * DATA.y + shift))
    )
    assert_allclose(after.weights, before.weights, rtol=1e-4)
    assert_allclose(after.bse / scale, before.bse, rtol=1e-3)


def test_large_group_effects_are_fitted():
    data = DATA.assign(y=DATA.y + 1000 * np.sin(DATA.a) + 300 * np.cos(DATA.b))
    fixed = sma.ols("y ~ x + z + C(a) + C(b)", data).fit().params[["x", "z"]]
    mixed = sma.mixedlm("y ~ x + z", data, groups=["a", "b"]).fit().params[["x", "z"]]
    assert_allclose(mixed, fixed, atol=1e-4)


def test_effects_keep_their_labels_in_shuffled_rows_with_gaps():
    data = DATA.assign(a=DATA.a.map(dict(enumerate("qzbmca"))), b=DATA.b.mask(DATA.b == 4))
    found = sma.mixedlm("y ~ x", data.iloc[::-1], groups=["a", "b"]).fit().random_effects
    expected = sma.mixedlm("y ~ x", DATA.query("b != 4"), groups=["a", "b"]).fit().random_effects
    assert_allclose(found["a"][list("qzbmca")], expected["a"], atol=1e-5)
    assert_allclose(found["b"].sort_index(), expected["b"], atol=1e-5)


@pytest.mark.parametrize("groups", [[], ["a", "a"], ["a", "copy"], ["a", "row"], ["a", "a:no"]])
def test_groupings_that_identify_nothing_are_refused(groups):
    data = DATA.assign(copy=5 - DATA.a, row=DATA.index)
    with pytest.raises(sma.ModelAveragingError):
        sma.mixedlm("y ~ x", data, groups=groups).fit()


def test_a_deviation_near_zero_keeps_a_wide_interval_or_a_caution():
    rng, upper = np.random.default_rng(0), []
    for _ in range(12):
        effects = rng.standard_normal(10)[DATA.b] + 0.15 * rng.standard_normal(6)[DATA.a]
        data = DATA.assign(y=effects + rng.standard_normal(len(DATA)))
        row = sma.mixedlm("y ~ x", data, groups=["b", "a"]).fit().valid_inference(details=True)
        if not row.caution["sd[a]"]:
            upper.append(row.upper["sd[a]"])
    # A group's mean has an error of 0.2, so the data cannot rule out a deviation of 0.01.
    assert min(upper) > 0.01


@pytest.mark.parametrize(
    "constructor, response, options, flat",
    [
        (sma.mixedlm, "grouped", {"groups": ["firm", "wave"]}, "wave"),
        (sma.mixedlm, "grouped", {"groups": ["firm", "firm:g"]}, "firm:g"),
        (sma.mixed_glm, "binary", {"groups": ["firm", "wave"], "family": "binomial"}, "wave"),
        (sma.mixed_glm, "count", {"groups": ["firm", "firm:g"], "family": "poisson"}, "firm"),
        (sma.mixed_glm, "count", {"groups": ["firm", "firm:g"], **NB}, "firm"),
    ],
    ids=["normal_crossed", "normal_nested", "binomial_crossed", "poisson_nested", "alpha_nested"],
)
def test_a_variance_at_zero_is_exact_warns_and_has_a_caution(constructor, response, options, flat):
    label = f"sd[{flat}]"
    with pytest.warns(sma.ParameterWarning, match=f"{re.escape(label)}.* is zero in 2 of 2"):
        results = constructor(f"{response} ~ x + opt(a)", rows_data(), **options).fit()
    assert results.params[label] == 0.0
    assert (results.random_effects[flat] == 0).all()
    row = results.valid_inference(details=True).loc[label]
    assert row.lower == 0
    assert row.caution
    if options.get("family") not in ("binomial", "poisson"):  # which have an earlier caution
        assert "on the boundary" in row.caution


@pytest.mark.parametrize("seed", [3, 20])
def test_at_a_variance_of_zero_the_widest_model_has_no_focused_bias(seed):
    options = {"groups": ["firm", "firm:g"], "family": "poisson"}
    model = sma.mixed_glm("count ~ x + opt(a + b)", rows_data(seed=seed), **options)
    results = model.fit("fic", focus="x")
    widest, row = results.submodel(3), results.models.loc[3]
    assert widest.params["sd[firm]"] == 0
    assert_allclose([row.bias, row.se], [0, widest.bse["x"]], atol=1e-6)


def test_the_error_variance_is_found_again_at_the_same_point():
    model = sma.mixedlm("y ~ x + z", DATA, groups=["a", "b"]).fit().submodel(0).model
    for theta in np.random.default_rng(0).uniform(0.3, 1, (40, 5)):
        assert_allclose([model.loglike(theta) for _ in range(4)], model.loglike(theta))
        assert np.isfinite(model.loglike(theta))
