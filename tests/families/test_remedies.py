"""The remedies that messages on quantiles, mixed models and pools name lead to right results."""

import json
import re
import warnings
from functools import cache

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

import statsmodels_ma as sma

from ..support.oracles import check_loss, quantile_programme
from ..support.refusals import NO_DISTRIBUTION, NO_UNITS, refused
from .crossed_samples import crossed
from .test_crossed import R

pytestmark = [
    pytest.mark.filterwarnings("ignore::statsmodels_ma.ParameterWarning"),
    pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning"),
]

DATA = crossed().assign(row=np.arange(120), f=np.arange(120) % 2 + 1, twin=lambda d: 5 - d.a, one=1)
FEW, Q = DATA[:25], 0.31
TABLES = [DATA.assign(z=DATA.z.mask(DATA.index < 9, value)) for value in (-1.0, 0.0, 1.0)]
AB, NESTED, NB = ["a", "b"], ["a", "a:c"], "negativebinomial"
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "a"}}


def quantile(data=FEW, right="x + opt(z)", **options):
    return sma.quantreg(f"y ~ {right}", data, **{"q": Q} | options)


def normal(groups=AB, data=DATA, right="x + z", **options):
    return sma.mixedlm(f"y ~ {right}", data, groups=groups, **options)


def counts(groups=AB, family="poisson", data=DATA, response="count", **options):
    return sma.mixed_glm(f"{response} ~ x + z", data, groups=groups, family=family, **options)


def averages(tables=TABLES, right="x + opt(z)"):
    return [sma.ols(f"y ~ {right}", table).fit() for table in tables]


def matrix(data, names="xz"):
    return np.c_[np.ones(len(data)), data[list(names)]]


def lines(data):
    """Both candidates' quantile coefficients, padded with a zero."""
    narrow, wide = (quantile_programme(matrix(data, names), data.y, Q) for names in ("x", "xz"))
    return np.array([[*narrow, 0], wide])


def jackknife_weights(folds):
    held_out = np.empty((len(FEW), 2))
    for fold in np.unique(folds):
        held_out[folds == fold] = matrix(FEW[folds == fold]) @ lines(FEW[folds != fold]).T
    return quantile_programme(held_out, FEW.y, Q, simplex=True)


def aic_weights():
    losses = check_loss(FEW.y.to_numpy() - lines(FEW) @ matrix(FEW).T, Q).mean(axis=1)
    return special.softmax(-len(FEW) * np.log(losses) - [2, 3])


def components(*groupings, data=DATA):
    """statsmodels' fit of several groupings' intercepts."""
    data = data.assign(
        **{f"g{j}": data.groupby(g.split(":")).ngroup() for j, g in enumerate(groupings)}
    )
    parts = {f"g{j}": f"0 + C(g{j})" for j in range(len(groupings))}
    model = smf.mixedlm("y ~ x + z", data, "0", parts, groups="one")
    return model.fit(reml=False, method="powell", xtol=1e-8, ftol=1e-12)


@cache
def slopes(*groupings):
    return components(*groupings).fe_params


def fixed(model):
    return model.fit().params.iloc[:3]


def rubins_errors():
    fits = averages()
    within = np.mean([fit.bse**2 for fit in fits], axis=0)
    return np.sqrt(within + 4 / 3 * np.var([fit.params for fit in fits], axis=0, ddof=1))


def mean_estimates(**options):
    return np.mean([fit.params for fit in averages(**options)], axis=0)


def quantile_list():
    return [smf.quantreg(f"y ~ {right}", FEW).fit(Q, p_tol=1e-9) for right in ("x", "x + z")]


REPEATED = DATA.loc[DATA.index.repeat(DATA.f)].reset_index(drop=True)
SHUFFLED = [TABLES[0], TABLES[1][::-1], TABLES[2]]

#: The mistake, the message's words, what its remedy gives, and what that should be.
REMEDIES = {
    "quantile_exact": (
        lambda: quantile().fit("jma", loo="one-step"),
        'or loo="exact"',
        lambda: quantile().fit("jma", loo="exact").weights,
        lambda: jackknife_weights(np.arange(25)),
    ),
    "quantile_folds": (
        lambda: quantile().fit("jma", loo="one-step"),
        "Use folds=",
        lambda: quantile().fit("jma", folds=5, seed=1).weights,
        lambda: jackknife_weights(np.random.default_rng(1).permutation(25) % 5),
    ),
    "quantile_stacking": (
        lambda: quantile().fit("stacking"),
        f'{NO_DISTRIBUTION} point. Use "aic"',
        lambda: quantile().fit("aic").weights,
        aic_weights,
    ),
    **{
        f"quantile_{method}": (
            lambda method=method: quantile().fit(method),
            "least squares only. The methods for this model are: aic",
            lambda: quantile().fit("aic").params,
            lambda: aic_weights() @ lines(FEW),
        )
        for method in ("mma", "mapc")
    },
    "quantile_absorb": (
        lambda: quantile(right="x", absorb="c"),
        "write them as C(name)",
        lambda: quantile(right="x + C(c)").fit().params["x"],
        lambda: quantile_programme(np.c_[FEW.x, np.eye(3)[FEW.c]], FEW.y, Q)[0],
    ),
    "quantile_list": (
        lambda: sma.average(quantile_list()),
        'use method="equal"',
        lambda: sma.average(quantile_list(), "equal").params,
        lambda: lines(FEW).mean(axis=0),
    ),
    "crossed_sandwich": (
        lambda: normal().fit(**CLUSTERED),
        f'{NO_UNITS}. Use weights such as "aic"',
        lambda: normal().fit("aic").models.llf,
        lambda: components(*AB).llf,
    ),
    "crossed_compare": (
        lambda: sma.compare(normal(), ["aic"]),
        "compare(test=) on other data",
        lambda: sma.compare(normal(data=DATA[25:]), ["aic"], test=FEW).table.squared_error,
        lambda: np.mean((FEW.y - matrix(FEW) @ components(*AB, data=DATA[25:]).fe_params) ** 2),
    ),
    **{
        name: (
            mistake,
            words,
            lambda kept=kept: fixed(normal(kept)),
            lambda kept=kept: slopes(*kept),
        )
        for name, (mistake, words, kept) in {
            "slash": (lambda: normal("a/c"), 'groups=["a", "a:c"]', NESTED),
            "nested_bar": (lambda: normal(None, right="x + (1 | a/c)"), '["a", "a:c"]', NESTED),
            "two_bars": (lambda: normal(None, right="(1 | a) + (1 | b)"), '["a", "b"]', AB),
            "vc_formula": (lambda: normal("a", vc_formula={"b": "C(b)"}), "list their col", AB),
            "random_slopes": (lambda: normal(re_formula="~x"), "Leave re_formula out", AB),
            "reml": (lambda: normal(reml=True), "Leave it out", AB),
            "same_groups": (lambda: normal([*AB, "twin"]), "Leave one out", AB),
            "single_rows": (lambda: normal([*AB, "row"]), "a level for each row", AB),
            "no_groups": (lambda: normal([]), "Name a column", ["a"]),
            "gaussian": (lambda: counts(family="gaussian"), "use sma.mixedlm", AB),
        }.items()
    },
    "slopes_of_one_grouping": (
        lambda: normal(re_formula="~x"),
        "keep one grouping",
        lambda: fixed(normal("b", re_formula="~x")),
        lambda: (
            smf.mixedlm("y ~ x + z", DATA, "~x", groups="b")
            .fit(reml=False, method="powell", ftol=1e-12)
            .fe_params
        ),
    ),
    "freq_weights": (
        lambda: normal(freq_weights="f"),
        "data.loc[data.index.repeat(counts)]",
        lambda: fixed(normal(data=DATA.loc[DATA.index.repeat(DATA.f)])),
        lambda: components(*AB, data=REPEATED).fe_params,
    ),
    "nodes": (
        lambda: counts(exposure="time", nodes=7),
        "Leave nodes out",
        lambda: counts(exposure="time").fit().params,
        lambda: R["poisson"][3],
    ),
    "trials": (
        lambda: counts(trials="time"),
        "Use exposure=",
        lambda: counts(exposure="time").fit().params,
        lambda: R["poisson"][3],
    ),
    **{
        name: (mistake, words, lambda: counts(NESTED, NB).fit("aic").params, lambda: R["nested"][3])
        for name, (mistake, words) in {
            "quasi_poisson": (lambda: counts(NESTED).fit("qaic"), f'use family="{NB}"'),
            "quasi_alpha": (lambda: counts(NESTED, NB).fit("qaic"), 'already. Use "aic"'),
            "given_alpha": (
                lambda: counts(NESTED, sm.families.NegativeBinomial(alpha=1)),
                f'"{NB}"',
            ),
        }.items()
    },
    "no_error_term": (
        lambda: counts(NESTED, NB).fit().implied_covariance(errors=True),
        "Leave errors=True out",
        lambda: counts(NESTED, NB).fit().implied_covariance(),
        lambda: np.diag(R["nested"][3][3:5]) ** 2,
    ),
    "constant_events": (
        lambda: counts(["a", "row"], "binomial", response="event"),
        "use sma.logit",
        lambda: sma.logit("event ~ x + z", DATA).fit().params,
        lambda: smf.logit("event ~ x + z", DATA).fit(disp=0).params,
    ),
    "no_random_effects": (
        lambda: averages()[0].random_effects,
        "They are in sma.mixedlm",
        lambda: normal("a").fit().random_effects,
        lambda: list(
            smf.mixedlm("y ~ x + z", DATA, groups="a").fit(reml=False).random_effects.values()
        ),
    ),
    "pooled_random_effects": (
        lambda: sma.pool([normal(data=table).fit() for table in TABLES]).random_effects,
        "Ask each of its averages",
        lambda: normal(data=TABLES[0]).fit().random_effects,
        lambda: components(*AB, data=TABLES[0]).random_effects[1],
    ),
    **{
        name: (mistake, words, lambda: sma.pool(averages()).bse, rubins_errors)
        for name, (mistake, words) in {
            "pool_of_one": (lambda: sma.pool(averages()[0]), "for table in tables]"),
            "pool_of_lists": (lambda: sma.pool([sma.average([f]) for f in averages()]), "sma.ols"),
            "pool_of_unlike": (lambda: sma.pool([*averages(), *averages(right="x")]), "one way"),
        }.items()
    },
    "pool_of_shuffled_rows": (
        lambda: sma.pool(averages(SHUFFLED)),
        "the same index",
        lambda: sma.pool(averages([table.sort_index() for table in SHUFFLED])).params,
        mean_estimates,
    ),
    "pooled_mata": (
        lambda: sma.pool(averages()).conf_int(method="mata"),
        'Use "wald" or "valid"',
        lambda: sma.pool(averages()).conf_int(method="valid").mean(axis=1),
        lambda: mean_estimates(right="x + z"),
    ),
    "pooled_submodel": (
        lambda: sma.pool(averages()).submodel(1),
        "Ask the average of each table",
        lambda: averages()[0].submodel(1).params,
        lambda: smf.ols("y ~ x + z", TABLES[0]).fit().params,
    ),
}


FROM_GLMMTMB = ("nodes", "trials", "quasi_poisson", "quasi_alpha", "given_alpha", "no_error_term")


@pytest.mark.parametrize("name", REMEDIES)
def test_the_remedy_gives_the_right_figures(name):
    mistake, words, found, expected = REMEDIES[name]
    with refused(re.escape(words)):
        mistake()
    assert_allclose(found(), expected(), atol=1e-3 if name in FROM_GLMMTMB else 1e-4)


@pytest.mark.parametrize(
    "model, kind, remedy, words",
    [
        (lambda: quantile(DATA), "parametric", None, "the default bootstrap"),
        (normal, "pairs", "parametric", 'kind="parametric"'),
    ],
)
def test_the_named_bootstrap_is_near_the_models_errors(model, kind, remedy, words):
    results = model().fit()
    with refused(words):
        results.bootstrap(30, kind)
    # Thirty draws give a standard error to 13%.
    assert_allclose(results.bootstrap(30, remedy, seed=0).bse["x"], results.bse["x"], rtol=0.4)


def test_a_grouping_of_single_rows_takes_up_binomial_overdispersion():
    def cautions(groups):
        results = counts(groups, "binomial", DATA.assign(n=200), trials="n").fit()
        return results.valid_inference(details=True).caution["x"]

    assert "Use a further grouping with a level for each row" in cautions(AB)
    assert not cautions([*AB, "row"])


def test_a_fixed_centre_ends_the_pools_warning():
    with pytest.warns(sma.DataWarning, match="fixed centres"):
        sma.pool(averages(right="x + center(z)"))
    pooled = sma.pool(averages(right="x + I(z - 0.1)"))
    assert_allclose(pooled.params.iloc[1:], mean_estimates(right="x + z")[1:])


def test_copied_tables_end_the_pools_warning():
    with pytest.warns(sma.DataWarning, match="Copy each table"):
        sma.pool(averages(TABLES[:1] * 3))
    assert sma.pool(averages()).missing_information["z"] > 0


def test_fixed_knots_end_the_pools_warning():
    with pytest.warns(sma.DataWarning, match="fixed centres and knots"):
        sma.pool(averages(right="x + bs(z, df=4)"))
    with warnings.catch_warnings(action="error"):
        sma.pool(averages(right="x + bs(z, knots=[0], lower_bound=-4, upper_bound=4)"))


@pytest.mark.parametrize(
    "groups, meant", [("a/c/f", ["a", "a:c", "a:c:f"]), (["b", "a/c"], ["b", "a", "a:c"])], ids=str
)
def test_the_groups_written_out_are_those_meant(groups, meant):
    with refused(re.escape(json.dumps(meant))):
        normal(groups)


def test_crossed_groups_have_no_blocks_of_any_size():
    with refused(NO_UNITS):
        normal().fit().bootstrap(3, "block", block_size=1)


def test_instability_defaults_to_the_kinds_that_crossed_groups_allow():
    found = sma.instability(normal(right="x + opt(z)"), reps=2)
    assert found.index.tolist() == [("select-aic", "bootstrap")]


def test_an_exact_fit_within_crossed_groups_is_named_as_the_cause():
    with refused("exact"):
        normal(data=DATA.assign(y=DATA.a + DATA.x)).fit()
