"""Responses and choice data as users have them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.discrete.conditional_models import ConditionalLogit

import statsmodels_ma as sma

from ..support.hard import (
    CHOICE_FAMILIES,
    among,
    assert_proper,
    assert_same_fit,
    clean_fit,
    small_data,
    words_of,
)
from ..support.samples import CHOICE, FAMILIES, choice_data, rows_data

DATA = rows_data(100)
every_choice_family = among(CHOICE_FAMILIES)
with_categories = among(["ordered_logit", "ordered_probit", "mnlogit"])


@among(["logit", "probit"])
@pytest.mark.parametrize(
    ("labels", "dtype"),
    [
        ((False, True), bool),
        ((False, True), "boolean"),
        ((0.0, 1.0), float),
        ((1, 2), int),
        ((-1, 1), "Int8"),
        (("no", "yes"), "string"),
        (("well", "ill"), pd.CategoricalDtype(["well", "ill"])),
    ],
)
def test_binary_responses_and_their_event(family, labels, dtype):
    data = DATA.assign(binary=DATA.binary.map(dict(enumerate(labels))).astype(dtype))
    found = family.model(data).fit()
    assert_same_fit(found, clean_fit(family))
    assert f"The event is binary = {1 if dtype is float else labels[1]}." in words_of(found)


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("logit", DATA.level, "must have two values"),
        ("logit", DATA.g.replace("v", "U"), "'U'"),
        ("logit", 1, "always 1"),
        ("logit", DATA.binary.astype(str).mask(DATA.f == 1, "."), "as text, such as '.'"),
        ("poisson", DATA.level - 1, "holds -1.*non-negative"),
        ("gamma", DATA.level, "holds 0.*positive"),
        ("negative_binomial", DATA.level - 5, "'count', which run from -5"),
        ("ols", DATA.g, "must hold numbers"),
        ("ols", DATA.y.mask(DATA.f == 1, np.inf), "'y' is infinite"),
        ("mnlogit", DATA.y, "looks continuous"),
        ("mnlogit", DATA.y.round(1).astype(str), "numbers as text"),
        ("ordered_logit", DATA.level.mask(DATA.f == 1, np.inf), "infinite"),
        ("ordered_logit", DATA.level.astype(str), "numbers as text"),
        ("ordered_logit", DATA.g, r"pd.Categorical\(.*ordered=True"),
        ("ordered_probit", DATA.g.astype("category"), r"pd.Categorical\(.*ordered=True"),
    ],
)
def test_responses_that_the_family_cannot_take(name, values, message):
    family = FAMILIES[name]
    with pytest.raises(sma.ModelAveragingError, match=message):
        family.model(DATA.assign(**{family.response: values}))


@among(["ordered_logit", "ordered_probit"])
@pytest.mark.parametrize("labels", [["low", "mid", "high"], [3, 2, 1], [-0.5, 2.0, 10.0]])
def test_ordered_responses_keep_their_own_order(family, labels):
    level = pd.Categorical.from_codes(DATA.level, labels, ordered=True)
    found = family.model(
        DATA.assign(level=level.astype(float) if labels[0] == -0.5 else level)
    ).fit()
    assert_same_fit(found, clean_fit(family))
    assert found.fittedvalues.columns.tolist() == labels
    assert found.params.index[-1] == f"{labels[1]}/{labels[2]}"


@with_categories
@pytest.mark.parametrize("place", [0, 1, 3])
def test_a_category_that_never_occurs(family, place):
    labels = ["low", "mid", "high"]
    level = pd.Categorical.from_codes(DATA.level, labels, ordered=True)
    level = level.set_categories([*labels[:place], "never", *labels[place:]])
    with pytest.warns(sma.DataWarning, match="'never' of 'level' never occurs") as caught:
        found = family.model(DATA.assign(level=level)).fit()
    assert len(caught) == 1
    assert_same_fit(found, clean_fit(family))
    assert found.fittedvalues.columns.tolist() == labels


@among(["ordered_logit", "mnlogit"])
@pytest.mark.parametrize("rare", [-1, 0.5, 3])
@pytest.mark.filterwarnings("ignore::statsmodels_ma.ResamplingWarning")
def test_a_category_that_occurs_once(family, rare):
    middle = (DATA.x**2 + DATA.a**2).idxmin()  # an inner row, which no line separates
    data = DATA.assign(level=DATA.level.mask(DATA.index == middle, rare))
    with pytest.warns(sma.DataWarning, match="occurs only once"):
        model = family.model(data, "x + opt(a)")
    for method, options in [("jma", {}), ("jma", {"folds": 3}), ("arm", {"splits": 3})]:
        results = model.fit(method, **options)
        assert_proper(results)
        shares = results.fittedvalues.mean()
        assert shares.index.tolist() == sorted([0, 1, 2, rare])
        assert shares.idxmin() == rare
    assert np.isfinite(model.fit().bootstrap(12, kind="pairs", seed=0).bse).all()


def separated(family, complete):
    """Data in which b tells an extreme response from the others, wholly or on a few rows."""
    data = small_data(family)
    y = data[family.response]
    top = y == (0 if family.response.endswith("count") else y.max())
    return data.assign(b=1.0 * (top & (complete | (top.cumsum() <= 4))))


CONTINUOUS = ("ols", "wls", "gamma", "mixedlm", "crossed", "quantreg")


@pytest.mark.parametrize(
    ("name", "complete"),
    [(name, False) for name in FAMILIES if name not in CONTINUOUS]
    + [
        (name, True)
        for name in ("logit", "probit", "ordered_logit", "mnlogit", "conditional_logit")
    ],
)
def test_separation_is_found_in_the_candidates_that_have_it(name, complete):
    family = FAMILIES[name]
    data = separated(family, complete)
    model = family.model(data, "x + opt(b)")
    with pytest.warns(sma.FailedCandidateWarning, match="'b'") as caught:
        results = model.fit()
    assert len(caught) == 1
    assert results.models.converged.tolist() == [True, False]
    assert results.weights.tolist() == [1, 0]
    assert "no finite maximum" in words_of(results)
    with pytest.raises(sma.EstimationError, match="'b'"):
        model.fit(on_failure="raise")


def test_separation_under_each_method():
    family = FAMILIES["logit"]
    data = separated(family, complete=False)
    model, sound = family.model(data), family.model(data, "x + opt(a)")
    for method in ("bic", "equal", "jma", "arm", "select-aic"):
        options = {"splits": 3} if method == "arm" else {}
        with pytest.warns(sma.FailedCandidateWarning, match="'b'"):
            weights = model.fit(method, **options).weights
        assert_allclose(weights, [*sound.fit(method, **options).weights, 0, 0], atol=1e-7)
    with pytest.raises(sma.EstimationError, match=r"needs the widest model.*'b'"):
        model.fit("aopt")
    with pytest.raises(sma.EstimationError, match=r"No candidate.*'b'"):
        family.model(data, "b + opt(a)").fit()


def test_separation_by_two_terms_together():
    data = DATA.assign(binary=DATA.a + DATA.b > 0)
    with pytest.warns(sma.FailedCandidateWarning, match="'a', 'b'|'b', 'a'"):
        results = sma.logit("binary ~ opt(a + b + c)", data).fit()
    assert (results.models.converged != (results.models.a & results.models.b)).all()


@pytest.mark.filterwarnings("ignore::statsmodels_ma.FailedCandidateWarning")
def test_nest_parameters_that_run_far_on_the_travel_data():
    data = sm.datasets.modechoice.load_pandas().data
    nests = {"public": [2, 3], "other": [1, 4]}
    model = sma.nested_logit(
        "choice ~ gc + opt(ttme + invt + hinc)", data, case="individual", alt="mode", nests=nests
    )
    with pytest.warns(sma.ParameterWarning, match=r"tau\[other\]"):
        results = model.fit()
    assert_proper(results)
    hard = results.models.query("invt and not ttme and not hinc").iloc[0]
    assert hard.converged
    assert hard.llf == pytest.approx(-215.09, abs=0.01)  # R's mlogit 1.1-1 stops at -244.78


def unequal_sets(data):
    """Cases of one to four alternatives, and people with a single choice."""
    kept = (np.random.default_rng(0).random(len(data)) < 0.7) | (data.choice == 1)
    return data[kept & ~((data.person < 5) & (data.case % 2 == 1))]


@every_choice_family
@pytest.mark.filterwarnings("ignore::statsmodels_ma.ParameterWarning")
def test_unequal_choice_sets_in_any_row_order(family):
    data = unequal_sets(small_data(family))
    found, expected = (
        family.model(rows, "x + opt(a)").fit()
        for rows in (data.sample(frac=1, random_state=0), data)
    )
    assert_same_fit(found, expected)
    assert_allclose(found.fittedvalues[data.index], expected.fittedvalues, atol=1e-8)
    assert_allclose(found.fittedvalues.groupby(data.case).sum(), 1, atol=0.02)


def test_unequal_choice_sets_against_a_loop():
    data = unequal_sets(choice_data(40))
    results = sma.conditional_logit("choice ~ 0 + x + a", data, **CHOICE).fit()
    utility = data[["x", "a"]] @ results.params
    total = sum(
        utility[rows.index] @ rows.choice - special.logsumexp(utility[rows.index])
        for _, rows in data.groupby("case")
    )
    assert results.models.llf[0] == pytest.approx(total)
    several = data[data.groupby("case").x.transform("size") > 1]
    theirs = ConditionalLogit(several.choice, several[["x", "a"]], groups=several.case).fit(
        method="newton", disp=0
    )
    assert_allclose(results.params, theirs.params, atol=1e-6)


@every_choice_family
def test_faulty_cases_are_named(family):
    data = family.data()
    own = data.case == 17
    for faulty, message in [
        (data.assign(choice=data.choice.mask(own, 0)), "Case 17 has no chosen row"),
        (data.assign(choice=data.choice.mask(own, 1)), "Case 17 has several chosen rows"),
        (data.assign(alt=data.alt.mask(own & (data.alt == "car"), "bus")), "Case 17.*'bus' more"),
        (data.assign(case=data.case.mask(data.index == 69)), "'case' is missing in row 69"),
        (data.assign(choice=data.choice + 1), "must be 1 or True"),
        (data[data.choice == 1], "Every case has a single row"),
    ]:
        with pytest.raises(sma.DataError, match=message):
            family.model(faulty)
    for name in ("a", "alt", "choice"):
        with pytest.raises(sma.DataError, match=rf"{name} \(1\), in case 17"):
            family.model(data.assign(**{name: data[name].mask(data.index == 69)}), missing="raise")


@pytest.mark.parametrize("name", ["a", "alt", "choice"])
def test_a_missing_value_drops_the_whole_case(name):
    family = FAMILIES["conditional_logit"]
    data = family.data().assign(case=lambda data: data.case + 2**60)
    found = family.model(data.assign(**{name: data[name].mask(data.index == 69)})).fit()
    assert_same_fit(found, family.model(data.drop(range(68, 72))).fit())
    assert "Cases are dropped whole" in words_of(found)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.assign(choice=data.choice == 1),
        lambda data: data.assign(choice=data.choice.map({0: "no", 1: "Yes"})),
        lambda data: data.assign(case="trip " + data.case.astype(str)),
        lambda data: data.assign(case=pd.to_datetime(data.case, unit="D")),
        lambda data: data.assign(alt=data.alt.astype("category").cat.add_categories("tram")),
        lambda data: data.set_index(["case", "alt"]),
    ],
)
def test_other_ways_to_label_choices(change):
    family = FAMILIES["conditional_logit"]
    assert_same_fit(family.model(change(small_data(family))).fit(), clean_fit(family))


def test_a_spline_of_a_choosers_variable_gets_a_coefficient_for_each_alternative():
    model = sma.conditional_logit(
        "choice ~ x + opt(cr(b, df=5, constraints='center'))", choice_data(), **CHOICE
    )
    assert len(model.exog_names) == 1 + 3 * 6


def test_an_alternative_that_is_never_chosen():
    data = choice_data()
    data = data[~data.case.isin(data.query("alt == 'bus' and choice == 1").case)]
    with pytest.raises(sma.DataError, match="'bus' is never chosen"):
        sma.conditional_logit("choice ~ x + opt(a)", data, **CHOICE)
    assert_proper(sma.conditional_logit("choice ~ 0 + x + opt(a)", data, **CHOICE).fit())


@pytest.mark.parametrize(
    ("nests", "message"),
    [
        ({"p": ["bus", "train"], "q": ["car"]}, "'bike' is in no nest"),
        (
            {"p": ["bus", "train"], "q": ["car", "bike", "bus"]},
            "'bus' is in two nests, 'p' and 'q'",
        ),
        ({"p": ["Bus", "train"], "q": ["car", "bike"]}, "Did you mean 'bus'"),
        ({"p": [], "q": ["car", "bike", "bus", "train"]}, "'p' is empty"),
        ({"p": None, "q": ["car", "bike", "bus", "train"]}, "names None"),
        ([["bus", "train"], ["car", "bike"]], "must be a dict"),
    ],
)
def test_faulty_nests(nests, message):
    for build in (sma.nested_logit, sma.NestedLogit.from_formula):
        with pytest.raises(sma.ModelAveragingError, match=message):
            build("choice ~ x", choice_data(), **CHOICE, nests=nests)


def test_a_panel_of_too_few_people():
    family = FAMILIES["panel_probit"]
    with pytest.raises(sma.DataError, match="one person"):
        family.model(family.data().assign(person=1))
    with pytest.warns(sma.DataWarning, match="5 people for 9 parameters"):
        family.model(family.data(n=40, choices=8))


def test_successes_and_failures_equal_statsmodels():
    data = DATA.assign(no=DATA.f)
    ours = sma.logit("count + no ~ x", data).fit()
    theirs = smf.glm("count + no ~ x", data, family=sm.families.Binomial()).fit()
    assert_allclose(ours.params, theirs.params, rtol=1e-7)
    with pytest.raises(sma.DataError, match="several responses"):
        sma.ols("count + no ~ x", data)
