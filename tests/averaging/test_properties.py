"""What must not change a result, on generated data and formulas."""

import warnings
import zlib

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.miscmodels.ordinal_model import OrderedModel

import statsmodels_ma as sma

from ..support.hard import DESIGNS, among, assert_proper, assert_same_fit
from ..support.oracles import best_loglike
from ..support.samples import FAMILIES, rows_data

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_ma.ParameterWarning")
QUICK = {
    name: f for name, f in DESIGNS.items() if name not in ("panel_probit", "negative_binomial")
}
few = settings(max_examples=2)
seeds = st.integers(1, 2**16)
CODINGS = ["C(g, Treatment('v'))", "C(g, Sum)", "C(g, Helmert)", "C(g, Poly)", "C(g, Diff)"]


def draw_data(family, seed):
    data = family.data(seed=seed)
    return data.assign(g=np.random.default_rng(seed).choice(list("uvw"), len(data)))


def fits_of(family):
    """The arguments of fits that involve no random split."""
    methods = ["aic", "aicc", "bic", "claic", "fic", "aopt", "lzwz"]
    if family.is_least_squares:
        return [{"method": method} for method in [*methods, "jma", "mma", "mapc"]]
    if family.is_crossed:
        return [{"method": method} for method in methods]
    if "q" in family.options:
        return [{"method": method} for method in [*methods, "jma"]]
    # Mixed models need folds. With one for each of the 20 groups, their order does not matter.
    jackknife = {"folds": 20} if "groups" in family.options else {"loo": "one-step"}
    return [{"method": method} for method in methods] + [{"method": "jma", **jackknife}]


def weights_by_model(results, names):
    held = results.models[names].to_numpy()
    return pd.Series(results.weights.to_numpy(), held @ 2 ** np.arange(len(names))).sort_index()


@pytest.mark.parametrize(
    ("name", "fit"),
    [
        pytest.param(name, fit, id=f"{name}-{fit['method']}")
        for name, family in QUICK.items()
        for fit in fits_of(family)
    ],
)
def test_row_order_term_order_units_and_coding_change_nothing(name, fit):
    """Each pair has a seed of its own. Hypothesis would start each with the case that is simplest,
    in which the units do not change."""
    family, seed = QUICK[name], zlib.crc32(f"{name}-{fit['method']}".encode())
    data, rng = draw_data(family, seed), np.random.default_rng([seed, 1])
    if "folds" in fit and name in ("nested_counts", "mixed_negative_binomial"):  # slow to refit
        data, fit = data.assign(firm=data.firm % 5), fit | {"folds": 5}
    g = str(rng.choice(CODINGS))
    a, x = 10.0 ** (rng.choice([-1, 1], 2) * rng.integers(1, 8, 2))
    written = " + ".join(rng.permutation(["a", g, "x:a"]))
    changed = data.assign(a=data.a * a, x=-data.x * x).sample(frac=1, random_state=seed)
    expected = family.model(data, "x + opt(a + g + a:x)").fit(**fit)
    found = family.model(changed, f"opt({written}) + x").fit(**fit)
    gaps = found.fittedvalues.loc[data.index] - expected.fittedvalues
    # A log hazard ratio is relative to the reference level.
    assert_allclose(gaps, gaps.mean() if "status" in family.options else 0, atol=1e-5)
    if fit["method"] not in ("aopt", "lzwz"):  # whose optimal weights need not be unique
        assert_allclose(
            weights_by_model(found, ["a", g, "x:a"]),
            weights_by_model(expected, ["a", "g", "a:x"]),
            atol=1e-5,
        )


def expanded(family, data):
    rows = data.loc[data.index.repeat(data.f)]
    if not family.is_choice:
        return rows
    copy = rows.groupby(level=0).cumcount()
    return rows.assign(case=rows.case * 10 + copy, person=rows.person * 10 + copy)


@among({name: family for name, family in QUICK.items() if "groups" not in family.options})
@few
@given(seed=seeds, choices=st.data())
def test_freq_weights_equal_the_expanded_data(family, seed, choices):
    data, fit = draw_data(family, seed), choices.draw(st.sampled_from(fits_of(family)))
    data["f"] *= data.firm % 7 > 0
    fit = fit | choices.draw(
        st.sampled_from(
            [{}, {"cov_type": "HC1"}, {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}]
        )
    )
    right = "x + opt(standardize(a) + g)"
    found = family.model(data, right, freq_weights="f").fit(**fit)
    assert_same_fit(found, family.model(expanded(family, data), right).fit(**fit), 1e-6)


@among(["negative_binomial", "mnprobit", "panel_probit"])
def test_freq_weights_in_the_slower_families(family):
    data = family.data(n=240, choices=8) if "panel" in family.options else family.data(n=100)
    if family.is_choice:  # where the probit's probabilities are exact, and have no random order
        offered = data.alt.isin(["bike", "car"] + ["bus"] * ("panel" not in family.options))
        data = data[offered & data.case.isin(data.case[offered & (data.choice == 1)])]
    found = family.model(data, "x + opt(a)", freq_weights="f").fit()
    assert_same_fit(found, family.model(expanded(family, data), "x + opt(a)").fit(), 1e-4)


OWN_FITS = {
    "ols": lambda y, x, data: sm.OLS(y, x).fit(),
    "wls": lambda y, x, data: sm.WLS(y, x, data.w).fit(),
    "logit": lambda y, x, data: sm.Logit(y, x).fit(disp=0),
    "probit": lambda y, x, data: sm.Probit(y, x).fit(disp=0),
    "poisson": lambda y, x, data: sm.Poisson(y, x, exposure=data.w).fit(disp=0),
    "gamma": lambda y, x, data: sm.GLM(y, x, FAMILIES["gamma"].options["family"]).fit(
        tol=1e-12, tol_criterion="params"
    ),
    "mnlogit": lambda y, x, data: sm.MNLogit(y, x).fit(disp=0),
}


@pytest.mark.parametrize("name", OWN_FITS)
@few
@given(
    seed=seeds,
    terms=st.lists(st.sampled_from(["x", "g", "a:b", "np.log(w)", "bs(c, df=3)"]), max_size=3),
    method=st.sampled_from(["aic", "bic", "equal", "aopt", "select-aic"]),
)
def test_without_optional_terms_the_result_is_statsmodels_own(name, seed, terms, method):
    family, data, right = FAMILIES[name], rows_data(300, seed), " + ".join(["1", *terms])
    x = patsy.dmatrix(right, data, return_type="dataframe")
    ours = family.model(data, right).fit(method)
    theirs = OWN_FITS[name](data[family.response], x, data)
    for figure in ("params", "bse", "pvalues"):
        expected = np.ravel(getattr(theirs, figure), order="F")
        assert_allclose(getattr(ours, figure), expected, rtol=1e-6, atol=1e-8, err_msg=figure)
    assert ours.models.llf[0] == pytest.approx(best_loglike(theirs))
    assert_allclose(ours.fittedvalues, theirs.predict(), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("link", ["logit", "probit"])
@settings(max_examples=2)
@given(seed=seeds)
def test_without_optional_terms_an_ordered_model_is_statsmodels_own(link, seed):
    data = rows_data(seed=seed)
    ours = FAMILIES[f"ordered_{link}"].model(data, "x + a").fit()
    model = OrderedModel(data.level, data[["x", "a"]], distr=link)
    theirs = model.fit(method="newton", disp=0)
    cuts = model.transform_threshold_params(theirs.params)[1:-1]
    assert_allclose(ours.params, [*theirs.params[:2], *cuts], atol=1e-5)
    assert_allclose(ours.bse[:2], theirs.bse[:2], rtol=1e-4)


DATA = rows_data(120).assign(h=lambda data: np.where(data.c > 0, "p", "q"))
ATOMS = st.sampled_from(["x", "a", "b", "g", "h", "np.log(w)", "C(f)", "Q('c')", "center(firm)"])
SUMS = st.recursive(
    ATOMS,
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+++:*/-"), inner),
        st.builds("{}({})".format, st.sampled_from(["", "opt", "together"]), inner),
    ),
    max_leaves=3,
)
FORMULAS = st.builds("y ~ {} + opt({})".format, st.sampled_from(["0", "1", "x", "h"]) | SUMS, SUMS)
PIECES = [
    *"()[]{}+-*/:~,.'\"`\\#$%^&|=<>!@;? \n\t\0é01",
    "opt",
    "opt(",
    "**",
    "**2",
    "**-1",
    "lambda",
]


def fitted_or_refused(formula):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            results = sma.ols(formula, DATA).fit()
        except sma.ModelAveragingError:
            return None
    assert_proper(results)
    return results


def test_each_candidate_of_a_generated_formula_is_its_own_formula():
    fitted = []

    @settings(max_examples=80)
    @given(FORMULAS)
    def check(formula):
        results = fitted_or_refused(formula)
        fitted.append(results is not None)
        if results is not None:
            assert_candidates_are_their_formulas(results)

    check()
    assert np.mean(fitted) > 0.3  # the rest nest opt() or repeat a term, and are rightly refused


def assert_candidates_are_their_formulas(results):
    for row in {0, len(results.models) // 2}:
        if not results.models.k[row]:  # statsmodels has no model without columns
            continue
        y, x = patsy.dmatrices(results.submodel(row).model.formula, DATA)
        assert results.models.k[row] == x.shape[1]
        rss = np.sum((y - x @ np.linalg.lstsq(x, y, rcond=None)[0]) ** 2)
        assert results.models.llf[row] == pytest.approx(-60 * (np.log(np.pi * rss / 60) + 1))


EDITS = st.tuples(st.integers(0, 60), st.integers(0, 2), st.sampled_from(["", *PIECES]))


def test_a_mangled_formula_gives_a_model_or_our_own_error():
    fitted = []

    @settings(max_examples=150)
    @given(FORMULAS, st.lists(EDITS, min_size=1, max_size=2))
    def check(formula, edits):
        for place, cut, piece in edits:
            place %= len(formula) + 1
            formula = formula[:place] + piece + formula[place + cut :]
        fitted.append(fitted_or_refused(formula) is not None)

    check()
    assert 0 < np.mean(fitted) < 0.5
