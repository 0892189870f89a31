import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats

import statsmodels_ma as sma

from ..support.loop_oracles import divisible_data, every_name, generator, units_of
from ..support.refusals import NO_DISTRIBUTION, NO_UNITS, refused
from ..support.samples import FAMILIES, choice_data, rows_data

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_ma.ParameterWarning")
DATA = rows_data(n=60)
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}


def resampled(data, by, draw):
    """Whole groups drawn with replacement, each copy under labels of its own."""
    rows = list(data.groupby(by).indices.values())
    drawn = [rows[i] for i in generator(5, draw).integers(len(rows), size=len(rows))]
    copy = np.repeat(np.arange(len(drawn)), [len(part) for part in drawn])
    new = data.iloc[np.concatenate(drawn)].reset_index(drop=True)
    return new.assign(**{c: new[c] + 1000 * copy for c in ("case", "person", "firm") if c in new})


def check_draws(found, fits, results, rtol=1e-6):
    """The estimates, and through the widest bootstrap-t limits their standard errors."""
    assert_allclose(found.draws, [fit.params for fit in fits], rtol=rtol, atol=1e-9)
    t = pd.DataFrame([(fit.params - results.params) / fit.bse for fit in fits])
    limits = [results.params - results.bse * t.max(), results.params - results.bse * t.min()]
    assert_allclose(found.conf_int(method="bootstrap-t").T, limits, rtol=10 * rtol, atol=1e-9)


@every_name
@pytest.mark.parametrize("kind", ["pairs", "cluster"])
def test_a_draw_is_the_fit_on_resampled_units(name, kind):
    family = FAMILIES[name]
    data, right = divisible_data(name, 100), "x + opt(a)"
    options = CLUSTERED if kind == "cluster" else {}
    if family.is_crossed:
        with refused(NO_UNITS):
            family.model(data, right).fit(**options).bootstrap(2, kind)
        return
    by = units_of(name, data)
    results = family.model(data, right).fit(**options)
    found = results.bootstrap(2, seed=5)
    samples = [resampled(data, "firm" if options else by, draw) for draw in range(2)]
    assert found.kind == kind
    fits = [family.model(sample, right).fit(**options) for sample in samples]
    check_draws(found, fits, results, 1e-4 if family.constructor is sma.mnprobit else 1e-6)


@pytest.mark.filterwarnings("ignore:The bootstrap-t interval")
@pytest.mark.parametrize(
    "options",
    [
        {"method": "mapc"},
        {"method": "mma", "screen": 3},
        {"method": "jma"},
        {"method": "aic", "screen": 2, "screen_by": "aic"},
        {"method": "aopt", "focus": "params", "separate": True},
        {"method": "omse"},
        {"method": "arm", "splits": 2},
        {"method": "select-gets"},
        {"method": "select-anova"},
    ],
    ids=lambda options: options["method"],
)
@pytest.mark.parametrize("kind", ["pairs", "residual", "wild", "parametric"])
def test_every_draw_repeats_screening_and_weighting(options, kind):
    def fit(data):
        return sma.wls("y ~ x + opt(a + b + c)", data, weights="w").fit(**options)

    results, samples = fit(DATA), []
    root = np.sqrt(DATA.w.to_numpy())
    errors = results.resid.to_numpy() * root * np.sqrt(60 / results.df_resid)
    mean = results.fittedvalues
    if options.get("separate"):  # the draws surround the coefficients that are reported
        mean = DATA.assign(Intercept=1)[results.params.index] @ results.params
        errors = (DATA.y - mean).to_numpy() * root * np.sqrt(60 / results.df_resid)
    for draw in range(2):
        rng = generator(5, draw)
        if kind == "residual":
            noise = (errors - errors.mean())[rng.integers(60, size=60)]
        elif kind == "wild":
            noise = errors * (2 * rng.integers(2, size=60) - 1)
        elif kind == "parametric":
            weights = results.models.weight.abs()
            scales = [results.submodel(i).scale for i in weights.index[weights > 0]]
            noise = rng.normal(0, np.sqrt(np.average(scales, weights=weights[weights > 0])), 60)
        pairs = kind == "pairs"
        samples.append(
            resampled(DATA, np.arange(60), draw) if pairs else DATA.assign(y=mean + noise / root)
        )
    expected = [fit(sample).params for sample in samples]
    assert_allclose(results.bootstrap(2, kind, 5).draws, expected, atol=1e-7)


def test_the_wild_bootstrap_gives_each_cluster_one_sign():
    results = FAMILIES["ols"].model(DATA).fit(**CLUSTERED)
    firm, fits = pd.factorize(DATA.firm, sort=True)[0], []
    for draw in range(2):
        signs = 2 * generator(5, draw).integers(2, size=60)[firm] - 1
        y = results.fittedvalues + signs * results.resid * np.sqrt(60 / results.df_resid)
        fits.append(FAMILIES["ols"].model(DATA.assign(y=y)).fit(**CLUSTERED))
    check_draws(results.bootstrap(2, "wild", 5), fits, results)


def test_clusters_inside_a_group_drawn_twice_are_distinct():
    data = DATA.assign(region=DATA.firm // 2)
    results = FAMILIES["ols"].model(data).fit(**CLUSTERED)
    fits = [FAMILIES["ols"].model(resampled(data, "region", i)).fit(**CLUSTERED) for i in range(2)]
    check_draws(results.bootstrap(2, groups="region", seed=5), fits, results)


@every_name
def test_simulated_responses_follow_the_fitted_model(name):
    results = FAMILIES[name].model(FAMILIES[name].data(n=100), "x").fit()
    if name == "quantreg":
        with refused(NO_DISTRIBUTION):
            results.bootstrap(2, "parametric")
        return
    kernel, theta = results.model._design.kernel, results.params.to_numpy()
    many = kernel.take(np.tile(np.arange(kernel.n_units), 100))
    drawn = many.respond(many.draw(theta, results._average.weighted.scale, generator(0, 0)))
    if "groups" in FAMILIES[name].options:
        draws = drawn.observed().reshape(100, -1)
        errors = (draws.mean(axis=0) - kernel.predict(theta[None]).ravel()) / stats.sem(draws)
        assert 0.5 < np.sqrt(np.mean(errors**2)) < 1.5
        return
    if kernel.units_are_groups or name == "mnprobit":  # their own scores are too costly here
        errors = (
            drawn.observed().reshape(100, -1).mean(axis=0) - kernel.predict(theta[None]).ravel()
        )
        assert np.sqrt(np.mean(errors**2)) < 0.045  # simulation error alone is at most 0.043
        return
    # Scores have mean zero, and the information as their variance.
    scores = drawn.unit_scores(theta[None])[0] / results._average.weighted.scale
    assert (np.abs(scores.mean(axis=0)) < 4 * scores.std(axis=0) / 100).all()
    information = np.linalg.inv(results.cov_params())
    assert_allclose(np.sum(scores**2, axis=0) / 100, np.diag(information), rtol=0.25)


def simulated(name, params, data, rng):
    """A response from the family's textbook formula, by inverting the distribution function."""
    x = data[["x", "a", "b"]].assign(Intercept=1.0)
    if name == "logit":
        return rng.binomial(1, special.expit(x @ params[x.columns]))
    if name == "ordered_probit":
        index = data[["x", "a", "b"]] @ params[["x", "a", "b"]]
        below = np.column_stack([special.ndtr(params[cut] - index) for cut in ("0/1", "1/2")])
    else:
        odds = [np.exp(x @ params[f"{j}:" + x.columns].to_numpy()) for j in (1, 2)]
        below = np.column_stack([np.ones(len(x)), 1 + odds[0]]) / np.c_[1 + odds[0] + odds[1]]
    return (below <= rng.random((len(data), 1))).sum(axis=1)


@pytest.mark.parametrize("name", ["logit", "ordered_probit", "mnlogit"])
def test_a_parametric_draw_is_the_fit_on_simulated_responses(name):
    family, data = FAMILIES[name], rows_data()
    results = family.model(data).fit(screen=2)
    draws = [simulated(name, results.params, data, generator(5, i)) for i in (0, 1)]
    fits = [family.model(data.assign(**{family.response: y})).fit(screen=2) for y in draws]
    assert_allclose(results.bootstrap(2, "parametric", 5).draws, [f.params for f in fits], 1e-6)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *(("wls", kind) for kind in ("pairs", "cluster", "residual", "wild", "parametric")),
        ("poisson", "parametric"),
        ("conditional_logit", "pairs"),
    ],
)
def test_counted_rows_equal_expanded_rows(name, kind):
    family = FAMILIES[name]
    data = choice_data(n=60) if family.is_choice else DATA
    expanded = data.loc[data.index.repeat(data.f)]
    if family.is_choice:
        expanded = expanded.assign(case=2 * expanded.case + expanded.groupby(level=0).cumcount())
    options = CLUSTERED if kind in ("cluster", "wild") else {}
    models = family.model(data, freq_weights="f"), family.model(expanded.reset_index(drop=True))
    counted, plain = (model.fit(**options).bootstrap(3, kind) for model in models)
    assert_allclose(counted.draws, plain.draws, rtol=1e-6)
    assert_allclose(*(one.conf_int(method="symmetric") for one in (counted, plain)), rtol=1e-6)


def test_limits_are_the_order_statistics():
    results = sma.ols("y ~ 1", DATA).fit()
    found = results.bootstrap(199, seed=5)
    samples = np.array(
        [DATA.y.to_numpy()[generator(5, i).integers(60, size=60)] for i in range(199)]
    )
    means, mean, se = samples.mean(axis=1), DATA.y.mean(), DATA.y.sem()
    t = np.sort((means - mean) / samples.std(axis=1, ddof=1) * np.sqrt(60))
    half = se * np.sort(np.abs(t))[189]
    assert_allclose(found.bse, means.std(ddof=1))
    assert_allclose(found.cov_params(), means.var(ddof=1))
    assert_allclose(found.conf_int(), [np.sort(means)[[4, 194]]])
    assert_allclose(found.conf_int(method="bootstrap-t"), [mean - se * t[[194, 4]]])
    assert_allclose(found.conf_int(method="symmetric"), [[mean - half, mean + half]])


def test_a_coefficient_without_weight_has_no_studentised_interval():
    found = sma.ols("y ~ x + opt(c)", DATA).fit([1, 0]).bootstrap(5)
    with pytest.warns(sma.ResamplingWarning, match="interval of 'c' is not finite"):
        assert found.conf_int(method="bootstrap-t").loc["c"].isna().all()


@pytest.mark.parametrize(
    ("constructor", "formula", "cause"),
    [(sma.ols, "y ~ x + opt(rare)", "dependent"), (sma.ordered_logit, "top ~ opt(x)", "absent")],
)
@pytest.mark.filterwarnings("ignore:The category 2")
def test_failed_draws_are_counted_and_reported(constructor, formula, cause):
    data = DATA.assign(rare=DATA.index == 7, top=np.where(DATA.index == 7, 2, DATA.binary))
    expected = sum(7 not in generator(5, i).integers(60, size=60) for i in range(12))
    with pytest.warns(sma.ResamplingWarning, match=f"{expected} of 12 draws failed.*{cause}"):
        found = constructor(formula, data).fit().bootstrap(12, seed=5)
    assert (found.reps, found.n_failed, len(found.draws)) == (12, expected, 12 - expected)
    assert f"{expected} of 12 draws failed" in found.summary().as_text()


def test_the_number_of_workers_changes_nothing():
    results = FAMILIES["ols"].model(DATA).fit("mapc")
    one, two = (results.bootstrap(6, "residual", 3, n_jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.draws, two.draws, check_exact=True)
    assert not one.draws.equals(results.bootstrap(6, "residual", 4).draws)


@pytest.mark.parametrize(
    ("name", "fit", "options", "message"),
    [
        ("logit", {}, {"kind": "residual"}, "only least squares"),
        ("ols", {}, {"kind": "cluster"}, "needs groups"),
        ("ols", {}, {"kind": "pairs", "groups": "firm"}, "no effect"),
        ("ols", {}, {"groups": np.zeros(60)}, "at least two groups"),
        ("ols", {}, {"kind": "sieve"}, "kind must be one of"),
        ("ols", {}, {"reps": 1}, "at least 2"),
        (
            "ols",
            {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}},
            {"kind": "wild"},
            "serial correlation",
        ),
        ("ols", {"cov_type": "cluster", "cov_kwds": {"groups": ["firm", "g"]}}, {}, "two-way"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*negative variance")
def test_refusals(name, fit, options, message):
    with pytest.raises(sma.ModelAveragingError, match=message):
        FAMILIES[name].model(DATA).fit(**fit).bootstrap(**{"reps": 2, **options})


def test_coverage_matches_a_loop_of_fits():
    def fit(data, variance=None):
        return sma.ols("y ~ x + opt(a + b)", data).fit("bic", variance=variance)

    widest, limits = smf.ols("y ~ x + a + b", DATA).fit(), {}
    for draw in range(5):
        data = DATA.assign(y=generator(5, draw).normal(widest.fittedvalues, widest.scale**0.5))
        results = fit(data)
        for method in ("mata", "hjort-claeskens", "fab", "valid"):
            limits.setdefault(method, []).append(results.conf_int(0.4, method))
        for variance in ("unconditional", "buckland", "conditional", "mse"):
            own = results.model.fit("bic", variance=variance).conf_int(0.4)
            limits.setdefault(f"wald-{variance}", []).append(own)
    found = fit(DATA).coverage(5, 5, alpha=0.4)
    assert set(found.index.get_level_values("interval")) == set(limits)
    for name, frames in limits.items():
        low, high = np.array(frames).T
        truth = widest.params.to_numpy()[:, None]
        share = np.mean((low <= truth) & (truth <= high), axis=1)
        expected = np.c_[share, np.sqrt(share * (1 - share) / 5), np.mean(high - low, axis=1)]
        assert_allclose(found.xs(name), expected)


@every_name
def test_coverage_of_every_family(name):
    results = FAMILIES[name].model(FAMILIES[name].data(n=100), "x + opt(a)").fit()
    if name == "quantreg":
        with refused(NO_DISTRIBUTION):
            results.coverage(2)
        return
    found = results.coverage(2, alpha=1e-6)
    assert found.attrs["n_failed"] == 0
    assert (found.xs("hjort-claeskens").coverage == 1).all()
    assert (found.width > 0).all()


def test_coverage_leaves_out_what_negative_weights_forbid():
    found = FAMILIES["ols"].model(DATA).fit("omse").coverage(3)
    intervals = found.index.get_level_values("interval").unique().tolist()
    assert intervals == ["wald-conditional", "wald-mse", "hjort-claeskens", "fab", "valid"]
