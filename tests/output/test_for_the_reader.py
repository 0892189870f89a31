"""LaTeX and plots are for a paper's reader, and text for the analyst."""

import re

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsmodels_ma as sma
from statsmodels_ma._tables.reader import readable_label, without_advice

from ..support.samples import FAMILIES, rows_data

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_ma.ModelAveragingWarning")
DATA = rows_data()
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def row(report, name):
    lines = (line.split(",") for line in report.as_csv().splitlines())
    return next(cells[1:] for cells in lines if cells[0] == name)


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        ("law[T.yes]", "law (yes)"),
        ("C(year, Treatment(1989))[T.1990]", "year (1990)"),
        ("C(g)[a]", "g (a)"),
        ("age[T.(0, 10]]", "age ((0, 10])"),
        ("C(g, Sum)[S.a]", "C(g, Sum)[S.a]"),
        ("bs(x, df=3)[0]", "bs(x, df=3)[0]"),
        ("C(t)[T.Timestamp('2000-02-01 00:00:00')]", "t (2000-02-01)"),
        ("C(t)[T.Period('2000-02', 'M')]", "t (2000-02)"),
        ("np.log(Q('np.exp(a)'))", "log(np.exp(a))"),
        ("snp.count()", "snp.count()"),
        ("y.groupby(firm).shift()", "y (lag 1)"),
        ("y.shift(-2)", "y (lead 2)"),
    ],
)
def test_levels_are_readable(label, expected):
    assert readable_label(label) == expected


@pytest.mark.parametrize(
    ("note", "expected"),
    [
        ('The weights overstate it. Use method="claic".', "The weights overstate it."),
        ("To keep those rows, impute the values.", ""),
        ("Covariance type: cluster (9 groups).", "Covariance type: cluster (9 groups)."),
        ("It misses the best models. Do not report it as it is.", "It misses the best models."),
        ("It is near a unit root. Model the differences.", "It is near a unit root."),
        ("cluster has 300 levels.", "cluster has 300 levels."),
        ("Few groups. It may miss its level.", "Few groups. It may miss its level."),
    ],
)
def test_only_advice_is_cut(note, expected):
    assert without_advice(note) == expected


@pytest.mark.parametrize("name", FAMILIES)
def test_latex_has_no_code_or_advice(name):
    results = FAMILIES[name].model().fit()
    for report in results.summary(), sma.summary_col([results]), results.summary_models():
        assert not re.search(r"\(\)|\w=|Report these|\. Use |\[}T\.", report.as_latex())


def test_latex_keeps_cautions_and_the_users_notes():
    report = sma.ols("y ~ x + opt(a + b)", DATA).fit("aic", **CLUSTERED).summary()
    report.add_extra_txt("Use with care.")
    latex = report.as_latex()
    assert "overstate the evidence" in latex and "Use with care." in latex and "cluster" in latex
    assert "claic" in report.as_text() and "claic" not in latex
    assert "<0.001" in latex and "<0.001" not in report.as_csv()


def test_a_group_of_hidden_terms_has_one_row():
    fits = [sma.ols(f"y ~ x{more}", DATA).fit() for more in (" + opt(a + b)", " + a", "")]
    report = sma.summary_col(fits, hide={"Controls": ["a", "b"]})
    assert row(report, "Controls") == ["yes", "some", "no"]
    low, high = sorted(fits[0].importance)
    assert f"Controls, {low:.3f} to {high:.3f}" in report.extra_txt
    absorbed = sma.ols("y ~ x + opt(a)", DATA, absorb=["firm", "g"]).fit()
    report = absorbed.summary(hide={"Effects": ["firm", "g"]})
    assert row(report, "Effects")[0] == "yes" and "\nfirm," not in report.as_csv()


def test_a_focus_has_its_row_beside_other_results():
    results = sma.ols("y ~ x + opt(a)", DATA).fit("fic", focus=lambda b: {"twice": 2 * b["x"]})
    assert row(sma.summary_col([results]), "twice") == [f"{2 * results.params['x']:.4f}"]


def test_a_deviation_is_named_in_latex_only():
    report = sma.mixedlm("y ~ x + opt(a)", DATA, groups="firm").fit().summary()
    assert "SD of intercepts (firm)" in report.as_latex()
    assert "chol[Intercept,Intercept]" in report.as_text()


def test_summary_models_has_the_submodels_criteria():
    results = sma.ols("y ~ x + opt(a + b)", DATA).fit("bic")
    fits = [results.submodel(i) for i in range(4)]
    widest = max(fits, key=lambda fit: len(fit.params))
    delta = widest.bic - min(fit.bic for fit in fits)
    expected = [4, widest.llf, widest.bic, delta, results.weights.max() * np.exp(-delta / 2)]
    assert_allclose(np.float64(row(results.summary_models(digits=8), "a + b")), expected, atol=1e-7)


def test_predictions_are_drawn_at_the_medians():
    results = sma.logit("binary ~ x + g + opt(a)", DATA).fit()
    ax = results.plot_predictions("x", by="g").axes[0]
    assert len(ax.lines) == DATA.g.nunique()
    median = DATA.a.quantile(0.5, interpolation="lower")
    rows = pd.DataFrame({"x": ax.lines[0].get_xdata(), "g": min(DATA.g), "a": median})
    assert_allclose(ax.lines[0].get_ydata(), results.predict(rows))
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(results.get_prediction(rows).conf_int()[1].max())
    with pytest.raises(sma.ModelAveragingError, match="not a variable"):
        results.plot_predictions("b")


def test_an_event_study_has_its_reference_at_zero():
    data = DATA.assign(t=np.arange(len(DATA)) % 4 - 2)
    results = sma.ols("y ~ C(t, Treatment(-1)) + opt(a)", data).fit()
    _, estimates, reference = results.plot_event_study("t").axes[0].lines
    assert_allclose(estimates.get_xydata(), np.c_[[-2, 0, 1], results.params.iloc[1:4]])
    assert reference.get_xydata().tolist() == [[-1, 0]]
    with pytest.raises(sma.ModelAveragingError, match="each period"):
        results.plot_event_study("a")


def test_ratios_are_on_a_logarithmic_axis():
    results = sma.logit("binary ~ x + opt(a)", DATA).fit()
    ax = results.plot_coefficients(eform=True).axes[0]
    assert ax.get_xscale() == "log"
    assert_allclose(ax.lines[1].get_xdata(), np.exp(results.params[["x", "a"]]))


def test_maketables_shows_absorbed_effects():
    results = sma.ols("y ~ x + opt(a)", DATA, absorb="firm").fit()
    table = pytest.importorskip("maketables").ETable([results]).df
    assert table.loc[("fe", "firm")].tolist() == ["x"]


@pytest.mark.parametrize("name", ["Average", "Drop outliers", "a; k=2"])
def test_a_columns_name_is_not_advice(name):
    model = sma.ols("y ~ x + opt(a)", DATA)
    latex = sma.summary_col({name: model.fit("aic", **CLUSTERED), "B": model.fit()}).as_latex()
    assert f"{name}: The weights assume" in latex and f"{name}: Covariance type" in latex


def test_a_trend_is_not_its_dummies_and_alike_labels_stay_apart():
    data = DATA.assign(t=np.arange(len(DATA)) % 3)
    fits = [sma.ols(f"y ~ x + {term}", data).fit() for term in ("C(t)", "t", "C(t, Treatment(1))")]
    assert row(sma.summary_col(fits[:2], hide={"Years": "C(t)"}), "Years") == ["yes", "no"]
    assert "t (2)" not in sma.summary_col(fits).as_latex()


def test_summary_models_says_that_candidates_were_screened():
    results = sma.ols("y ~ x + opt(a + b)", DATA).fit("bic", screen=2)
    assert "Screened" in results.summary_models().as_latex()


def test_a_factor_with_numbers_is_held_at_its_commonest_level():
    data = DATA.assign(k=np.resize([1, 1, 1, 2, 2, 3, 3], len(DATA)))
    results = sma.ols("y ~ x + C(k)", data).fit()
    x, y = results.plot_predictions("x").axes[0].lines[0].get_data()
    assert_allclose(y, results.predict({"x": np.asarray(x), "k": [1] * len(x)}))


def test_periods_as_text_are_in_the_order_of_their_numbers():
    data = DATA.assign(t=(np.arange(len(DATA)) % 4 - 3).astype(str))
    ax = sma.ols("y ~ C(t, Treatment('-1'))", data).fit().plot_event_study("t").axes[0]
    assert list(ax.lines[1].get_xdata()) == [-3, -2, 0]


@pytest.mark.parametrize(
    "kind",
    [lambda t: t, lambda t: t.to_period("M"), lambda t: t.date],
    ids=["time", "period", "date"],
)
def test_an_event_study_along_dates(kind):
    months = pd.date_range("2000", periods=4, freq="MS")
    results = sma.ols("y ~ C(t)", DATA.assign(t=kind(months[DATA.index % 4]))).fit()
    _, estimates, reference = results.plot_event_study("t").axes[0].lines
    assert list(estimates.get_xdata()) == list(months[1:])
    assert list(reference.get_xdata()) == [months[0]]
    assert_allclose(estimates.get_ydata(), results.params.iloc[1:])


@pytest.mark.parametrize("option", ["freq_weights", "sample_weights"])
def test_weighted_rows_are_held_where_repeated_ones_are(option):
    data = DATA.assign(f=1 + 5 * (DATA.a > 1) + 3 * (DATA.g == DATA.g.value_counts().idxmin()))
    models = [
        sma.ols("y ~ x + a + b + g", data, **{option: "f"}),
        sma.ols("y ~ x + a + b + g", data.loc[data.index.repeat(data.f)]),
    ]
    weighted, repeated = (
        [line.get_xydata() for line in model.fit().plot_predictions("x", by="b").axes[0].lines]
        for model in models
    )
    assert_allclose(weighted, repeated)


def test_a_focus_on_rows_is_called_a_focus():
    results = sma.ols("y ~ x + opt(a)", DATA).fit("fic", focus=DATA[:1])
    assert row(sma.summary_col([results]), "focus: 0") == [f"{results.predict()[0]:.4f}"]


def test_effects_show_absorbed_factors_as_coefficients_do():
    results = sma.ols("y ~ x + opt(a)", DATA, absorb="firm").fit()
    both = [results, results.get_margeff()]
    assert row(sma.summary_col(both, hide={"Controls": ["a", "firm"]}), "Controls") == ["yes"] * 2
    assert row(sma.summary_col(both), "firm") == ["yes"] * 2


def test_the_reader_gets_one_note_on_each_matter():
    model = sma.logit("binary ~ x + opt(a)", DATA)
    fits = {"A": model.fit("claic", cov_type="HC0"), "B": model.fit("claic", **CLUSTERED)}
    report = sma.summary_col(fits, interval="valid", eform=True)
    latex = report.as_latex()
    assert "Covariance type: HC0 for A; cluster (20 groups) for B." in latex
    assert "the jackknife for A; the cluster jackknife for B." in latex
    assert latex.count("Covariance type") == latex.count("valid inference") == 1
    assert not re.search("Variance formula|standard error|stars", latex)
    assert "B: Covariance type" in report.as_text()


def test_a_table_says_that_instruments_are_weak():
    data = DATA.assign(z=np.random.default_rng(1).normal(size=len(DATA)))
    results = sma.iv("y ~ x + opt(a)", data, instruments="x ~ z").fit()
    assert "instruments are weak" in sma.summary_col([results]).as_latex()
    assert results.summary().extra_txt.count("The instruments are weak (") == 1


def test_a_figure_carries_the_caution_of_its_intervals():
    data = DATA.assign(t=np.arange(len(DATA)) % 3, few=DATA.firm % 3)
    model = sma.ols("y ~ C(t) + opt(a)", data)
    few = model.fit("claic", cov_type="cluster", cov_kwds={"groups": "few"})
    assert (
        "Caution: Few clusters" in few.plot_event_study("t", interval="valid").axes[0].get_title()
    )
    assert "Few clusters" in few.plot_coefficients(interval="valid").axes[0].get_xlabel()
    assert "Caution" not in model.fit().plot_coefficients(interval="valid").axes[0].get_xlabel()


PANEL = pd.DataFrame(
    {"unit": np.arange(120) // 5, "t": np.arange(120) % 5, "y": DATA.y[:120], "a": DATA.a[:120]}
).assign(treated=lambda rows: 1 * (rows.unit < 12))
EVENT = "y ~ C(t, Treatment(2)):treated + opt(a)"


def event_study(data=PANEL, formula=EVENT, absorb=("unit", "t")):
    return sma.ols(formula, data, absorb=list(absorb)).fit()


def test_a_period_without_treated_rows_is_a_gap():
    results = event_study(PANEL.query("not (treated == 1 and t == 3)"))
    _, estimates, reference = results.plot_event_study("t:treated").axes[0].lines
    assert reference.get_xydata().tolist() == [[2, 0]]
    assert_allclose(estimates.get_ydata(), np.insert(results.params.to_numpy()[:3], 2, np.nan))


@pytest.mark.parametrize("formula", [EVENT, "y ~ C(t, Treatment(2)) * treated"])
def test_a_reference_without_treated_rows_is_refused(formula):
    data = PANEL.query("not (treated == 1 and t == 2)")
    with pytest.raises(sma.DataError, match="reference period 2"):
        event_study(data, formula).plot_event_study("t:treated")
    other = event_study(data, formula.replace("(2)", "(1)")).plot_event_study("t:treated")
    assert other.axes[0].lines[2].get_xydata().tolist() == [[1, 0]]


def test_trends_take_a_second_reference_which_the_table_names():
    results = event_study(absorb=("unit[t]", "t"))
    assert len(results.plot_event_study("t:treated").axes[0].lines[2].get_xdata()) == 2
    latex = sma.summary_col([results], rename={"t": "Year"}).as_latex()
    assert "span them: 'Year (2):treated', 'Year (4):treated'" in latex
    assert "unit, with trends in t" in latex and "Treatment" not in results.summary().as_latex()


def test_periods_that_the_alphabet_misplaces_are_refused():
    months = ["Jan", "Feb", "Mar", "Apr", "May"]
    data, formula = PANEL.assign(t=np.take(months, PANEL.t)), EVENT.replace("2", "'Mar'")
    with pytest.raises(sma.DataError, match="ordered Categorical"):
        event_study(data, formula).plot_event_study("t:treated")
    ordered = event_study(data.assign(t=pd.Categorical(data.t, months, ordered=True)), formula)
    ax = ordered.plot_event_study("t:treated").axes[0]
    assert [label.get_text() for label in ax.get_xticklabels()] == months
    assert_allclose(ax.lines[1].get_ydata(), event_study().params.iloc[:4])


def test_axes_say_what_is_drawn():
    def label(model, **keywords):
        return model.fit().plot_predictions("x", **keywords).axes[0].get_ylabel()

    texts = DATA.assign(won=np.take(["no", "yes"], DATA.binary))
    assert label(sma.logit("won ~ x", texts)) == "Probability that won = yes"
    assert "The event is won = yes" in sma.summary_col(sma.logit("won ~ x", texts).fit()).as_latex()
    assert label(sma.quantreg("y ~ x", DATA, q=0.9)) == "0.9 quantile of y"
    assert (
        label(sma.phreg("positive ~ x", DATA), pred_type="surv", times=1) == "Survival probability"
    )
    counts = sma.poisson("count ~ x", DATA, exposure="w").fit()
    assert "exposure = 1" in counts.plot_predictions("x", exposure=1).axes[0].get_title()
    study = event_study(PANEL.assign(treated=np.take(["no law", "law"], PANEL.treated)))
    assert "treated[no law]" in study.plot_event_study("t:treated").axes[0].get_ylabel()


def test_effects_keep_the_fits_cautions_and_show_no_false_zero():
    data = DATA.assign(apart=1 * ((DATA.binary == 1) & (DATA.c > 1)))
    effects = sma.logit("binary ~ x + opt(a + apart)", data).fit().get_margeff()
    for report in effects.summary(), sma.summary_col([effects]):
        assert not any(row(report, "apart")) and "no finite maximum" in report.as_latex()
    effects = (
        sma.poisson("count ~ x + opt(a)", DATA.assign(count=DATA["count"] * 9)).fit().get_margeff()
    )
    assert "overdispersed" in effects.summary().as_latex()


def test_stars_from_one_treated_cluster_come_with_a_caution():
    data = PANEL.assign(law=1 * ((PANEL.unit == 0) & (PANEL.t > 2)))
    model = sma.ols("y ~ law + opt(a)", data, absorb=["unit", "t"])
    results = model.fit("claic", cov_type="cluster", cov_kwds={"groups": "unit"})
    latex = sma.summary_col([results], stars=True).as_latex()
    assert "One cluster alone identifies it" in latex and "too optimistic" in latex


def test_a_ratio_near_one_shows_its_interval():
    results = sma.logit("binary ~ I(1000 * x)", DATA).fit()
    figure = results.plot_coefficients(eform=True)
    texts = [text.get_text() for text in figure.findobj(matplotlib.text.Text)]
    (figures,) = {text for text in texts if "[" in text}
    expected = np.exp([results.params.iloc[1], *results.conf_int().iloc[1]])
    assert_allclose(np.float64(re.findall(r"[\d.]+", figures)), expected, atol=1e-5)


def test_variables_are_renamed_within_their_terms_for_the_reader():
    results = sma.ols("y ~ C(g) + np.log(w) + I(x**2)", DATA).fit()
    latex = results.summary(rename={"g": "Job", "w": "Wage", "x": "Age"}).as_latex()
    assert "Job (v)" in latex and "log(Wage)" in latex and "I(" not in latex
