"""Columns as users have them give the clean result, or an error that names the cause."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import statsmodels_ma as sma

from ..support.hard import (
    ROW_FAMILIES,
    among,
    assert_proper,
    assert_same_fit,
    clean_fit,
    every_design,
    methods_of,
    small_data,
    words_of,
)
from ..support.refusals import NO_UNITS, refused
from ..support.samples import FAMILIES, every_family, rows_data

DATA = rows_data()
FOCUSED = sma.ols("y ~ x + opt(a + b)", DATA).fit("fic")


def without(family, data, rows):
    """The data less those rows or, in choice data, their cases."""
    return data[~data.case.isin(data.case[rows])] if family.is_choice else data.drop(rows)


@every_design
def test_missing_values_give_one_sample_from_which_transforms_learn(family):
    data, right = small_data(family), "x + b + opt(center(a))"
    holed = data.copy()
    holed.loc[[1, 9], "a"] = holed.loc[17, "b"] = holed.loc[30, "c"] = np.nan
    found, kept = family.model(holed, right).fit(), without(family, data, [1, 9, 17])
    assert_same_fit(found, family.model(kept, right).fit())
    assert found.fittedvalues.index.equals(kept.index)
    note = f"{len(data) - len(kept)} rows dropped because of missing values in: b (1), a (2)."
    assert note in words_of(found)
    with pytest.raises(sma.DataError, match=r"missing in b \(1\), a \(2\)"):
        family.model(holed, right, missing="raise")


@pytest.mark.parametrize("by_name", [True, False])
@pytest.mark.parametrize(
    ("name", "option", "column"),
    [
        ("wls", "weights", "w"),
        ("poisson", "exposure", "w"),
        ("logit", "offset", "c"),
        ("gamma", "var_weights", "w"),
        ("negative_binomial", "offset", "c"),
        ("mnlogit", "freq_weights", "f"),
    ],
)
def test_missing_weight_or_offset(name, option, column, by_name):
    family, holed = FAMILIES[name], DATA.assign(**{column: DATA[column].mask(DATA.index < 4)})
    found = family.model(holed, **{option: column if by_name else holed[column].to_numpy()}).fit()
    assert_same_fit(found, family.model(DATA[4:], **{option: column}).fit())
    assert f"missing values in: {column if by_name else option} (4)" in words_of(found)


@every_design
def test_missing_cluster_label(family):
    data, right = small_data(family), "x + opt(center(a))"
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    holed = data.assign(firm=data.firm.astype("Int64").mask(data.index == 5))
    if family.is_crossed:
        with refused(NO_UNITS):
            family.model(holed, right).fit(**options)
        options = {}  # the label is still missing as a group's
    found = family.model(holed, right).fit(**options)
    assert_same_fit(found, family.model(without(family, data, [5]), right).fit(**options))
    assert "(1)" in words_of(found).split("missing values in:")[1]


def with_blank_row(data):
    return data.reindex(range(len(data) + 1))


CONTAINERS = {
    "nullable": lambda data: with_blank_row(data.convert_dtypes()),
    "arrow": lambda data: with_blank_row(data.convert_dtypes(dtype_backend="pyarrow")),
    "objects": lambda data: with_blank_row(data.astype(object)),
    "polars": lambda data: pl.from_pandas(with_blank_row(data.convert_dtypes())),
    "arrow table": pa.table,
    "dict of arrays": lambda data: {name: data[name].to_numpy() for name in data},
    "dict of lists": lambda data: data.to_dict("list"),
    "records": lambda data: data.to_records(),
    "duplicated index": lambda data: data.set_axis(np.arange(len(data)) % 7),
    "unsorted index": lambda data: data.set_axis([f"r{-i}" for i in range(len(data))]),
    "columns in the index": lambda data: data.set_index(["a", "x"]),
}


@pytest.mark.parametrize("convert", CONTAINERS.values(), ids=CONTAINERS)
def test_containers_give_the_result_of_plain_columns(convert):
    data = DATA.assign(flag=DATA.c > 0, k=DATA.f)
    formula = "binary ~ x + opt(g + flag + C(k) + I(firm**2) + a)"
    found, expected = (
        sma.logit(formula, table, offset="w", freq_weights="f").fit()
        for table in (convert(data), data)
    )
    assert_same_fit(found, expected)
    assert found.params.index.equals(expected.params.index)
    assert_allclose(found.predict(convert(data))[: len(data)], expected.fittedvalues)


@every_design
def test_nullable_columns_under_a_duplicated_index_in_each_family(family):
    data = CONTAINERS["duplicated index"](CONTAINERS["arrow"](small_data(family)))
    before = data.copy()
    found = family.model(data).fit()
    assert_same_fit(found, clean_fit(family))
    assert found.predict(data[-9:]).index.equals(data.index[-9:])
    assert_frame_equal(data, before)


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype("int8"),
        lambda x: x.astype("uint8"),
        lambda x: x.astype("float16"),
        lambda x: x.to_numpy().astype(">f8"),
        lambda x: pd.arrays.SparseArray(x),
        lambda x: x.map(Decimal),
    ],
)
def test_narrow_number_types_do_not_wrap_around(convert):
    formula = "y ~ opt(I(firm**3) + I(firm - 10))"
    found = sma.ols(formula, DATA.assign(firm=convert(DATA.firm))).fit()
    assert_same_fit(found, sma.ols(formula, DATA.astype({"firm": float})).fit())


def test_powers_of_large_whole_numbers_do_not_wrap_around():
    data, formula = DATA.assign(income=DATA.firm * 10**6), "y ~ opt(I(income**3))"
    assert_same_fit(
        sma.ols(formula, data).fit(), sma.ols(formula, data.astype({"income": float})).fit()
    )


def test_polars_categories_are_in_sorted_order_like_text():
    data = DATA.assign(event=np.where(DATA.binary == DATA.binary[0], "yes", "no"))
    table = pl.from_pandas(data).with_columns(pl.col("g", "event").cast(pl.Categorical))
    assert_same_fit(*(sma.logit("event ~ opt(g + x)", d).fit() for d in (table, data)))


def test_later_changes_to_the_callers_data_change_nothing():
    data, weights, z = DATA.copy(), DATA.w.to_numpy().copy(), DATA.c.to_numpy().copy()
    expected = sma.wls("y ~ x + opt(a + z)", data, weights).fit()
    model = sma.wls("y ~ x + opt(a + z)", data, weights)
    data.loc[:, ["y", "a"]], weights[:], z[:] = 0.0, 1.0, 0.0
    assert_same_fit(model.fit(), expected)


def test_a_series_option_is_paired_by_label():
    shuffled = DATA.sample(frac=1, random_state=0)
    assert_same_fit(*(sma.wls("y ~ opt(a)", shuffled, w).fit() for w in (DATA.w, "w")))
    with pytest.raises(sma.DataError, match="index of weights"):
        sma.wls("y ~ opt(a)", shuffled, DATA.w.set_axis(DATA.index + 1))


def with_cell(values, cell):
    return values.astype(object).mask(values.index == 3, cell)


TEXTS = {
    "point": (lambda x: x.round(1).astype(str), r"-?\d\.\d"),
    "comma": (lambda x: x.map(lambda v: f"{v:.1f}".replace(".", ",")), r"-?\d,\d"),
    "thousands": (lambda x: x.map(lambda v: f"{v * 1000:,.0f}"), r"-?\d,\d{3}"),
    "stray dot": (lambda x: with_cell(x, "."), r"\."),
    "n/a": (lambda x: with_cell(x.astype(str), "n/a"), "n/a"),
    "dummy and a dot": (lambda x: with_cell((x > 0).astype(int).astype(str), "."), r"\."),
    "below a limit": (lambda x: with_cell(x, "<0.1"), r"<0\.1"),
    "money": (lambda x: x.map(lambda v: f"${abs(v):.1f}"), r"\$"),
    "percent": (lambda x: x.map(lambda v: f"{v:.0%}"), r"-?\d+%"),
    "unit": (lambda x: x.map(lambda v: f"{v:.1f} kg"), r"-?\d\.\d kg"),
    "bytes": (lambda x: x.map(lambda v: f"{v:.1f}".encode()), r"-?\d\.\d"),
    "categorical": (lambda x: x.round(1).astype(str).astype("category"), r"-?\d\.\d"),
    "string dtype": (lambda x: x.astype("string"), r"-?\d\.\d"),
}


@pytest.mark.parametrize(("convert", "example"), TEXTS.values(), ids=TEXTS)
def test_numbers_as_text_are_refused_wherever_numbers_are_needed(convert, example):
    data, message = DATA.assign(t=convert(DATA.c)), f"'t' holds numbers as text, such as '{example}"
    for formula, options in [("y ~ opt(t)", {}), ("t ~ opt(a)", {}), ("y ~ a", {"weights": "t"})]:
        with pytest.raises(sma.DataError, match=message):
            sma.ols(formula, data, **options)
    with pytest.raises(sma.DataError, match=message):
        sma.ols("y ~ opt(t)", DATA.assign(t=DATA.c)).fit().predict(data)


@pytest.mark.parametrize("term", ["np.exp(t)", "center(t)", "I(t * 2)", "t:x", "t.str.strip()"])
def test_numbers_as_text_inside_a_transform(term):
    with pytest.raises(sma.DataError, match="holds numbers as text"):
        sma.ols(f"y ~ opt({term})", DATA.assign(t=DATA.c.round(1).astype(str)))


@every_family
def test_bad_columns_are_named_in_each_family(family):
    data = family.data()
    for values, message in [
        (with_cell(data.a, "n/a"), "'a' holds numbers as text, such as 'n/a'"),
        (data.a.mask(data.index == 3, -np.inf), "The term a is infinite"),
        (data.x * 2, "'x', 'a' are linearly dependent"),
        (0.0, "a'.* zero in the sample|a'.* linearly dependent"),
        (3.0, "a'.* linearly dependent"),
    ]:
        with pytest.raises(sma.DataError, match=message):
            family.model(data.assign(a=values))
    with pytest.raises(sma.DataError, match=r"np.log\(c\) is infinite or undefined in 1 of"):
        family.model(data.assign(c=np.arange(len(data))), "opt(np.log(c))")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (pd.date_range("2020", periods=150), "datetime64 values"),
        (pd.date_range("2020", periods=150).strftime("%d/%m/%Y"), "dates as text"),
        (pd.date_range("2020", periods=150).strftime("%b %d, %Y"), "150 different labels"),
        (with_cell(DATA.c, datetime.datetime(2020, 5, 1)), "mixes numbers with other values"),
        (DATA.c.astype(complex), "complex values"),
        ([[1, 2]] * 150, "lists"),
        (with_cell(DATA.c, 8.98e307), "reaches 8.98e"),
        ("same", "constant"),
        (np.nan, r"No usable row.* t \(150\)"),
    ],
)
def test_columns_that_are_neither_numbers_nor_factors(values, message):
    with pytest.raises(sma.DataError, match=message):
        sma.ols("y ~ opt(t)", DATA.assign(t=values))


def test_a_long_column_of_text_is_refused_before_it_fills_memory():
    data = pd.DataFrame({"y": np.arange(60_000.0)})
    with pytest.raises(sma.DataError, match="numbers as text"):
        sma.ols("y ~ opt(t)", data.assign(t=data.y.astype(str)))
    with pytest.raises(sma.DataError, match="60,000 levels"):
        sma.ols("y ~ opt(C(t))", data.assign(t=data.y))


@pytest.mark.parametrize(
    ("labels", "term"),
    [
        (["1", "2", "3"], "C(t)"),
        (pd.Categorical(["1", "2", "3"]), "t"),
        (["18-24", "25-34", "35+"], "t"),
        (["10 mg", "20 mg", "5 mg"], "t"),
        (["-", "+", "0"], "t"),
        (["A+", "A-", "NA"], "t"),
    ],
)
def test_factors_that_only_look_like_numbers(labels, term):
    data = DATA.assign(t=pd.Series(labels).take(DATA.f - 1).array)
    assert_allclose(*(sma.ols(f"y ~ opt({t})", data).fit().weights for t in (term, "C(f)")))


@pytest.mark.parametrize(
    "twin", ["YES É", "yes é ", "yes\u00a0é", "yes e\u0301", "\u200byes é", "yes é."]
)
def test_labels_spelt_in_two_ways_are_listed_once(twin):
    data = DATA.assign(g=DATA.g.map({"u": "yes é", "v": twin, "w": "no"}))
    with pytest.warns(sma.DataWarning, match="differ only in case") as caught:
        results = sma.ols("y ~ opt(g + a)", data).fit()
    assert len(caught) == 1
    assert repr(twin) in str(caught[0].message)
    assert "'yes é'" in str(caught[0].message)
    assert "differ only in case" in words_of(results)


def test_labels_spelt_in_two_ways_in_responses_alternatives_and_clusters():
    twins, family = DATA.assign(g=DATA.g.replace("v", "U ")), FAMILIES["conditional_logit"]
    with pytest.warns(sma.DataWarning, match="'U ', 'u'"):
        sma.mnlogit("g ~ opt(a)", twins)
    with pytest.warns(sma.DataWarning, match="'U ', 'u'"):
        sma.ols("y ~ opt(a)", twins).fit(cov_type="cluster", cov_kwds={"groups": "g"})
    choices = family.data()
    with pytest.warns(sma.DataWarning, match="'Bus', 'bus'"):
        family.model(choices.replace("car", "Bus"))
    with pytest.raises(sma.DataError, match=r"differ only in case.*'Bus', 'bus'"):
        family.model(choices.assign(alt=choices.alt.mask(choices.index == 2, "Bus")))


@pytest.mark.parametrize(
    ("name", "term"),
    [
        ("my a", 'Q("my a")'),
        ("a.1", "Q('a.1')"),
        ("a) + (b", "Q('a) + (b')"),
        ("opt(a)", "Q('opt(a)')"),
        ("# of 'kids'", "Q(\"# of 'kids'\")"),
        ("class", "Q('class')"),
        ("Intercept", "Q('Intercept')"),
        (2020, "Q('2020')"),
        ("a\u0302ge", "âge"),
        *[(name, name) for name in ("âge", "年齢", "\u00b5g", "opt", "together", "C", "center")],
        *[(name, name) for name in ("weight", "k", "llf", "aic", "converged", "fic", "se")],
    ],
)
def test_awkward_column_names(name, term):
    data = DATA.rename(columns={"a": name})
    found = sma.ols(f"y ~ x + opt({term} + b)", data).fit("fic")
    expected = FOCUSED
    assert_same_fit(found, expected)
    assert_allclose(found.predict(data[:3]), expected.predict(DATA[:3]))
    assert found.models.columns.is_unique
    assert_frame_equal(found.models.iloc[:, 1:], expected.models.iloc[:, 1:])
    assert found.importance.iloc[0] == pytest.approx(expected.importance["a"])


@pytest.mark.parametrize("name", ["my a", "a.1", "my.a", "x.b", "x-b", "class", "x²", "Intercept"])
def test_a_name_that_needs_quoting(name):
    with pytest.raises(sma.FormulaError, match=r'Q\("'):
        sma.ols(f"y ~ opt({name})", DATA.rename(columns={"a": name}))


@every_design
def test_units_of_regressors_change_only_their_coefficients(family):
    data = small_data(family)
    model = family.model(data.assign(a=data.a * 1e8, b=data.b * 1e-6, x=data.x * 1e3))
    units = [
        {"a": 1e8, "b": 1e-6, "x": 1e3, "chol[x,x]": 1e3}.get(label.split(":")[-1], 1)
        for label in model.exog_names
    ]
    for method in methods_of(family):
        found, expected = model.fit(method), clean_fit(family).model.fit(method)
        assert_allclose(found.weights, expected.weights, atol=1e-5, err_msg=method)
        assert_allclose(found.params * units, expected.params, atol=1e-5, err_msg=method)
        assert_allclose(found.bse * units, expected.bse, atol=1e-5, err_msg=method)


@among(["wls", "gamma"])
@pytest.mark.parametrize("unit", [1e6, 1e-9])
def test_units_of_the_response_do_not_change_the_weights(family, unit):
    data = small_data(family)
    model = family.model(data.assign(**{family.response: data[family.response] * unit}))
    for method in [*methods_of(family), "lzwz", "omse", "claic", "aicc"]:
        found, expected = model.fit(method), clean_fit(family).model.fit(method)
        assert_allclose(found.weights, expected.weights, atol=1e-6, err_msg=method)
        assert_allclose(found.fittedvalues / unit, expected.fittedvalues, atol=1e-6)


@among(ROW_FAMILIES)
def test_empty_cells_and_unused_levels(family):
    data = DATA.assign(h=np.where((DATA.g == "v") | (DATA.c > 0), "p", "q"))
    with pytest.raises(sma.DataError, match=r"'g\[T.v\]:h\[T.q\]' is zero.*empty cell"):
        family.model(data, "opt(g * h)")
    # One level is declared but never occurs, and the other goes with its incomplete rows.
    data = DATA.assign(g=pd.Categorical(DATA.g, list("zuvw")), a=DATA.a.mask(DATA.g == "u"))
    found = family.model(data, "opt(g + a)")
    assert found.exog_names == family.model(DATA[DATA.g != "u"], "opt(g + a)").exog_names


def test_a_column_named_twice():
    with pytest.raises(sma.DataError, match="several columns called 'a'"):
        sma.ols("y ~ opt(a)", DATA.rename(columns={"b": "a"}))
    assert sma.ols("y ~ opt(x)", DATA.rename(columns={"b": "a"})).n_models == 2


def wide_model(constructor, response, **options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(20, 24))).add_prefix("z")
    right = " + ".join(data)
    data["y"], data["count"] = data.z0 + rng.normal(size=20), rng.poisson(np.exp(1 + data.z0 / 2))
    return constructor(f"{response} ~ opt({right})", data, **options), data


@pytest.mark.parametrize(
    ("constructor", "response", "single"),
    [(sma.ols, "y", smf.ols), (sma.poisson, "count", smf.poisson)],
)
def test_more_optional_columns_than_rows(constructor, response, single):
    model, data = wide_model(constructor, response, max_terms=1)
    for method in ("aic", "bic", "aicc", "jma", "equal", "arm", "select-bic"):
        assert_proper(model.fit(method, **({"splits": 2} if method == "arm" else {})))
    fitted = model.fit().models.query("z3").llf.item()
    assert fitted == pytest.approx(single(f"{response} ~ z3", data).fit(disp=0).llf)
    for method in ("fic", "lzwz", "aopt", "omse"):
        with pytest.raises(sma.EstimationError, match="needs the widest model"):
            model.fit(method)


def test_least_squares_methods_with_more_columns_than_rows():
    model, _ = wide_model(sma.ols, "y", max_terms=2)
    assert_proper(model.fit("mapc"))
    with pytest.raises(sma.EstimationError, match="needs the widest model"):
        model.fit("mma")
    with pytest.warns(sma.FailedCandidateWarning, match="too many for 20 observations"):
        results = wide_model(sma.ols, "y", candidates="nested")[0].fit("bic")
    assert results.models.converged.tolist() == [True] * 19 + [False] * 6
    assert_proper(results)


@pytest.mark.parametrize("options", [{}, {"folds": 5}])
@among(["ols", "wls", "gamma"])
def test_the_jackknife_keeps_a_row_of_leverage_one_in(family, options):
    model = family.model(DATA.assign(b=1.0 * (DATA.index == 7)))
    with pytest.warns(sma.ResamplingWarning, match="leverage 1") as caught:
        assert_proper(model.fit("jma", **options))
    assert len(caught) == 1


@pytest.mark.parametrize("cov_type", ["HC2", "HC3"])
def test_leverage_one_under_a_covariance_that_divides_by_it(cov_type):
    model = sma.ols("y ~ x + opt(a + b)", DATA.assign(b=1.0 * (DATA.index == 7)))
    with pytest.raises(sma.ModelAveragingError, match="leverage"):
        model.fit(cov_type=cov_type)


@pytest.mark.parametrize("method", ["aic", "mma", "mapc", "jma", "fic", "equal", "select-gets"])
@pytest.mark.parametrize("y", [2 * DATA.a + 1, 0.0, 0.1])
def test_an_exact_fit_is_an_error(method, y):
    with pytest.raises(sma.EstimationError, match="fits the response exactly"):
        sma.ols("y ~ x + opt(a + b)", DATA.assign(y=y)).fit(method)


def test_aicc_without_a_degree_of_freedom_to_spare():
    results = sma.ols("y ~ opt(x + a + b)", DATA[:5]).fit("aicc")
    assert_proper(results)
    assert ((results.weights == 0) == (results.models.k >= 3)).all()
    assert "4 candidates have n <= k + 1" in words_of(results)
    with pytest.raises(sma.EstimationError, match="undefined for every candidate"):
        sma.ols("y ~ x + a + opt(b)", DATA[:5]).fit("aicc")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": DATA.w - 1}, "must be positive"),
        ({"weights": DATA.w.to_numpy()[:9]}, "one value for each of the data's 150 rows"),
        ({"weights": "W"}, "Did you mean 'w'"),
        ({"freq_weights": "w"}, "whole numbers"),
        ({"freq_weights": -DATA.f}, "zero or more"),
        ({"freq_weights": 0 * DATA.f}, "No usable row"),
        ({"freq_weights": DATA.f * 10**9}, "too many for center"),
    ],
)
def test_bad_weights(options, message):
    with pytest.raises(sma.DataError, match=message):
        sma.ols("y ~ opt(center(a))", DATA, **options)


def test_a_term_that_cannot_see_freq_weights():
    with pytest.warns(sma.DataWarning, match="whatever its freq_weights"):
        sma.ols("y ~ opt(I(a - a.mean()))", DATA, freq_weights="f")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.to_numpy(), "DataFrame or a dict"),
        ("data.csv", "DataFrame or a dict"),
        ({"y": [1, 2], "a": [1]}, "of one length"),
        (DATA[:0], "no rows"),
        (pd.concat({"top": DATA}, axis=1), "2 rows of column names"),
    ],
)
def test_data_that_are_no_table(data, message):
    with pytest.raises(sma.DataError, match=message):
        sma.ols("y ~ opt(a)", data)
