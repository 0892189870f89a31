"""opt(), together(), factors, transforms and the caller's names."""

from itertools import combinations

import numpy as np
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import statsmodels_ma as sma

from ..support.hard import DESIGNS, among, assert_proper, small_data
from ..support.samples import rows_data

DATA = rows_data().assign(h=lambda data: np.where(data.c > 0, "p", "q"))


def candidates(results):
    table = results.models[results.importance.index]
    return [list(table.columns[row]) for row in table.to_numpy(bool)]


def assert_candidates_are_their_own_formulas(results, required):
    """Each candidate has the size and fit that patsy and statsmodels give its terms."""
    for terms, k, llf in zip(candidates(results), results.models.k, results.models.llf):
        x = patsy.dmatrix(" + ".join([required, *terms]), DATA)
        assert (k, llf) == (x.shape[1], pytest.approx(sm.OLS(DATA.y, x).fit().llf)), terms


@pytest.mark.parametrize(
    ("right", "required", "optional", "count"),
    [
        ("x + a", "x + a", [], 1),
        ("1", "1", [], 1),
        ("x + opt(a)", "x", ["a"], 2),
        ("opt(a + b)", "1", ["a", "b"], 4),
        ("opt(a) + x + opt(b) + opt(a)", "x", ["a", "b"], 4),
        ("opt (a+\n b )", "1", ["a", "b"], 4),
        ("opt(a * b)", "1", ["a", "b", "a:b"], 5),
        ("opt(b:a + a + b + a:b)", "1", ["a", "b", "b:a"], 5),
        ("x + opt(a + b):x", "x", ["a:x", "b:x"], 4),
        ("x * opt(g)", "x", ["g", "x:g"], 3),
        ("opt((a + b + c)**2 - a:b)", "1", ["a", "b", "c", "a:c", "b:c"], 13),
        ("opt(g * h)", "1", ["g", "h", "g:h"], 5),
        ("opt(g / x)", "1", ["g", "g:x"], 3),
        ("opt(g:h)", "1", ["g:h"], 2),
        ("opt(together(a + b) + c)", "1", ["a", "b", "c"], 4),
        ("opt(together(g * a))", "1", ["g", "a", "g:a"], 2),
        ("x + opt(together(a + b):x)", "x", ["a:x", "b:x"], 2),
        ("opt(together(a + b) + a:c)", "1", ["a", "b", "a:c"], 3),
        ("opt(C(f) + bs(x, df=4))", "1", ["C(f)", "bs(x, df=4)"], 4),
        ("opt(I(a + b) + I(a**2) + np.log(w))", "1", ["I(a + b)", "I(a ** 2)", "np.log(w)"], 8),
        ("opt(C(g, Treatment('v')))", "1", ["C(g, Treatment('v'))"], 2),
        ("opt(I(g == 'u'))", "1", ["I(g == 'u')"], 2),
        ("0 + x + opt(a)", "0 + x", ["a"], 2),
        ("x + opt(g + a) - 1", "0 + x", ["g", "a"], 4),
        ("0 + h + opt(g)", "0 + h", ["g"], 2),
    ],
)
def test_candidates_of_a_formula(right, required, optional, count):
    model = sma.ols(f"y ~ {right}", DATA)
    results = model.fit()
    assert results.importance.index.tolist() == optional
    assert model.n_models == len({frozenset(terms) for terms in candidates(results)}) == count
    assert_candidates_are_their_own_formulas(results, required)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ opt()", r"opt\(a \+ b\)"),
        ("y ~ opt(a, b)", r"join the terms with \+"),
        ("y ~ opt(together(a, b))", r"together\(a \+ b\)"),
        ("y ~ opt(1)", "intercept cannot be optional"),
        ("y ~ opt(0 + a)", "intercept cannot be optional"),
        ("y ~ opt(a - a)", "holds no term"),
        ("y ~ opt(opt(a))", "does not nest"),
        ("y ~ opt(together(together(a + b)))", "does not nest"),
        ("y ~ together(a + b)", r"inside opt\(\)"),
        ("y ~ together(opt(a))", r"inside opt\(\)"),
        ("y ~ np.log(opt(w))", r"opt\(np.log\(x\)\)"),
        ("y ~ opt(a)[0]", "part of an expression"),
        ("y ~ a + opt(a)", "both required and optional"),
        ("y ~ a:b + opt(b:a)", "both required and optional"),
        ("y ~ opt(a + together(a + b))", "also stands elsewhere"),
        ("y ~ opt(a) + a:b", r"opt\(a \+ a:b\)"),
        ("y ~ opt(a):opt(b)", r"opt\(a \* b\)"),
        ("y ~ opt(a * b) - a:b", "Subtract it inside"),
        ("y ~ opt(together(a + b:c) + together(b + a:c))", "Put them in one together"),
        ("y ~ opt(a + b)**2", r"opt\(\(a \+ b\)\*\*2\)"),
        ("y ~ opt(a + a**2)", r"I\(x\*\*2\)"),
        ("y ~ opt(I(f^2))", r"I\(x\*\*2\)"),
        ("y ~ x + (1 | firm)", "random effect"),
        ("y ~ opt(Q(a))", "name in quotes"),
        ("y ~ opt(`a`)", r'Q\("my name"\)'),
        ("y ~ a # + opt(b)", "# outside quotes"),
        ("y ~ opt(a + b", "Cannot read"),
        ("y ~ opt(a +)", "Cannot read"),
        ("y ~ opt(y ~ a)", "holds a ~"),
        ("y ~ .", "Cannot read"),
        ("opt(a + b)", "needs a response"),
        ("", "needs a response|Cannot read"),
        ("opt(y) ~ a", "response cannot be optional"),
        ("y ~ opt(log(w))", r"np.log\(\)"),
        ("y ~ 0 + opt(g + h)", "Keep the intercept"),
        ("y ~ 0 + opt(g) + h", "Keep the intercept"),
        ("y ~ opt(g:x + h:x)", "Add the margin"),
        (None, "must be a string"),
    ],
)
def test_errors_show_the_right_spelling(formula, message):
    with pytest.raises(sma.FormulaError, match=message):
        sma.ols(formula, DATA)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("firms", "Did you mean 'firm'"),
        ("id", "'id', named in the formula, is not a column"),
        ("message", "Your own variable message"),
        ("np.log(income)", "'income', named in the formula, is not a column"),
        ("C(g, Treatment('z'))", "'z' not found"),
        ("pd.cut(a, [-1, 0, 1])", "gives no level to some rows"),
        ("np.log(a.shift())", r"undefined in \d+ of the rows"),
        ("cr(a, df=3)", 'constraints="center"'),
    ],
)
def test_terms_that_cannot_be_evaluated(term, message):
    with pytest.raises(sma.DataError, match=message):
        sma.ols(f"y ~ opt({term})", DATA)


def test_without_hierarchy_every_subset_is_a_candidate():
    results = sma.ols("y ~ x:a + opt(a * b)", DATA, hierarchy=False).fit()
    subsets = {frozenset(c) for size in range(4) for c in combinations(["a", "b", "a:b"], size)}
    assert {frozenset(terms) for terms in candidates(results)} == subsets
    assert_candidates_are_their_own_formulas(results, "x:a")
    with pytest.raises(sma.FormulaError, match="would depend on the reference level"):
        sma.ols("y ~ opt(g * a)", DATA, hierarchy=False)


@among({name: family for name, family in DESIGNS.items() if "groups" not in family.options})
@pytest.mark.filterwarnings("ignore::statsmodels_ma.ParameterWarning")
def test_a_candidate_of_constants_alone(family):
    data = small_data(family)
    options = {"exposure": None} if "exposure" in family.options else {}
    options |= {"optional_tau": True} if "nests" in family.options else {}
    options |= {"random": ()} if "random" in family.options else {}
    model = family.model(data, "opt(x)", **options)
    if "nests" in family.options:  # constants alone match the shares whatever τ is
        with pytest.warns(sma.FailedCandidateWarning, match="1 candidates"):
            results = model.fit()
    else:
        results = model.fit()
    assert_proper(results)
    fitted, y = results.submodel(0).predict(), data[family.response]
    if family.is_choice:
        shares = y.groupby(data.alt).transform("mean")
    elif "status" in family.options:
        shares = 0  # the log hazard ratio
    elif "q" in family.options:  # 31 of the 100 rows lie below any point between these two
        shares = np.clip(fitted[0], *np.sort(y)[[30, 31]])
    elif family.response == "level":
        shares = np.tile(y.value_counts(normalize=True).sort_index(), (len(y), 1))
    else:
        shares = np.average(y, weights=data.w if "weights" in family.options else None)
    assert_allclose(fitted, shares, atol=0.01 if "panel" in family.options else 1e-5)


def test_a_candidate_without_any_column():
    results = sma.logit("binary ~ 0 + opt(x)", DATA).fit()
    assert results.models.llf[0] == pytest.approx(len(DATA) * np.log(0.5))
    assert_proper(results)


def test_cut_points_stand_in_for_an_intercept_that_is_left_out():
    found, expected = (
        sma.ordered_logit(f"level ~ {one}opt(g + h)", DATA).fit() for one in ("0 + ", "")
    )
    assert_allclose(found.params, expected.params)


def tripled(values):
    return 3 * values


def test_the_callers_functions_and_variables():
    power, z, knots = 2, DATA.c.to_numpy(), [-0.5, 0.5]  # noqa: F841

    def raised(values):
        return values**power

    right = "opt(raised(a) + tripled(b) + z + bs(x, knots=knots))"
    holed = DATA.assign(y=DATA.y.mask(DATA.index < 5))
    plain = "opt(I(a**2) + I(3 * b) + c + bs(x, knots=(-0.5, 0.5)))"
    assert_allclose(*(sma.ols(f"y ~ {r}", holed).fit().params for r in (right, plain)))


def test_a_column_comes_before_a_variable_of_its_name():
    a = np.zeros(len(DATA))  # noqa: F841
    assert sma.ols("y ~ opt(a)", DATA).fit().params["a"] > 0.1


def test_eval_env_says_where_to_look():
    def build(**options):
        return sma.ols("y ~ halved(a)", DATA, **options).fit().params.iloc[1]

    def halved(values):
        return values / 2

    slope = sma.ols("y ~ a", DATA).fit().params["a"]
    assert build(eval_env=1) == pytest.approx(2 * slope)
    assert build(eval_env={"halved": tripled}) == pytest.approx(slope / 3)
    assert build(eval_env=patsy.EvalEnvironment.capture()) == pytest.approx(2 * slope)
    with pytest.raises(sma.FormulaError, match=r"halved\(\) in the formula is not defined"):
        build()


def test_a_term_that_fills_its_own_gaps_keeps_the_rows():
    holed = DATA.assign(a=DATA.a.mask(DATA.f == 1))
    found = sma.ols("y ~ opt(a.fillna(0))", holed).fit()
    assert_allclose(found.params, sma.ols("y ~ opt(a)", holed.fillna(0)).fit().params)


def test_an_unknown_keyword_is_a_type_error():
    with pytest.raises(TypeError, match="Did you mean 'weights'"):
        sma.ols("y ~ opt(a)", DATA, weigths="w")
    with pytest.raises(TypeError, match="family"):
        sma.logit("binary ~ opt(a)", DATA, family="gamma")
