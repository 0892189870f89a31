"""The plots draw the results' own figures, and stay legible."""

import re
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_ma as sma

from ..support.samples import FAMILIES, every_family, rows_data

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")
pyplot = pytest.importorskip("matplotlib.pyplot")

PLOTS = {
    "weights": lambda results, **options: results.plot_weights(**options),
    "inclusion": lambda results, **options: results.plot_inclusion(**options),
    "coefficients": lambda results, **options: results.plot_coefficients(**options),
    "specifications": lambda results, **options: results.plot_specifications("x", **options),
    "focus": lambda results, **options: results.plot_focus(**options),
}
every_plot = pytest.mark.parametrize("plot", PLOTS.values(), ids=PLOTS)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def model():
    return FAMILIES["ols"].model(right="x + opt(a + b + c)")


@pytest.fixture(scope="module")
def crowded():
    """4,096 candidates, with long and awkward names and scales from 1e-4 to 1e4."""
    rng = np.random.default_rng(0)
    names = [f"z{i}" for i in range(9)] + ["_first", r"cost $\frac{ in $_", "long_name_" * 9]
    data = pd.DataFrame(rng.normal(size=(80, 12)) * np.logspace(-4, 4, 12), columns=names)
    data["x"], data["y"] = rng.normal(size=(2, 80))
    terms = " + ".join(f"Q({name!r})" for name in names)
    return sma.ols(f"y ~ x + opt({terms})", data).fit()


def drawn(ax, label):
    return next(artist for artist in ax.get_children() if artist.get_label() == label)


def texts(labels):
    return [label.get_text() for label in labels]


def grid(ax):
    """Candidates by terms."""
    mesh = next(c for c in ax.collections if isinstance(c, matplotlib.collections.QuadMesh))
    return np.asarray(mesh.get_array()).T


@every_plot
def test_a_plot_draws_only_on_the_axes_given(model, plot):
    figure = pyplot.figure()
    other, ax = figure.subfigures(1, 2)[1].subplots(2)
    assert plot(model.fit(), ax=ax) is figure
    assert pyplot.get_fignums() == [figure.number]
    assert ax.has_data()
    assert not other.has_data()
    with pytest.raises(sma.ModelAveragingError, match="one matplotlib Axes"):
        plot(model.fit(), ax=figure)


@every_plot
def test_thousands_of_models_and_long_names_stay_legible(crowded, plot):
    figure = plot(crowded)
    figure.draw_without_rendering()
    ax = figure.axes[0]
    box = ax.get_tightbbox()
    assert min(box.x0, box.y0) >= -1
    assert box.x1 <= figure.bbox.x1 + 1
    assert box.y1 <= figure.bbox.y1 + 1
    assert ax.get_position().width > 0.25
    assert len(ax.get_children()) < 60
    labels = [label for label in ax.get_yticklabels(which="both") if label.get_text()]
    assert min(label.get_fontsize() for label in labels) >= 7
    boxes = sorted((label.get_window_extent() for label in labels), key=lambda box: box.y0)
    assert all(lower.y1 <= upper.y0 + 1 for lower, upper in pairwise(boxes))


@every_plot
def test_no_optional_term(plot):
    ax = plot(sma.ols("y ~ x", rows_data()).fit()).axes[0]
    assert ax.has_data() or texts(ax.texts) == ["No term is optional."]


def test_weights_are_ranked_by_size_above_their_terms(model):
    results = model.fit("omse", focus="params")
    top = results.models.sort_values("weight", key=abs, ascending=False, kind="stable").head(7)
    assert top.weight.min() < 0
    ax = results.plot_weights(top=7, rename={"a": "Age"}).axes[0]
    assert_allclose([bar.get_height() for bar in ax.patches], top.weight)
    assert texts(ax.get_xticklabels()) == [str(row) for row in top.index]
    assert texts(ax.get_yticklabels(minor=True)) == ["Age", "b", "c"]
    assert np.array_equal(grid(ax), top[["a", "b", "c"]])
    printed = [float(text.replace("−", "-")) for text in texts(ax.get_yticklabels())]
    assert_allclose(printed, ax.get_yticks(), atol=1e-12)


def test_inclusion_shows_importance_and_equal_weights():
    model = FAMILIES["ols"].model(right="x + opt(together(b + c) + a + a:x)")
    results = model.fit()
    ax = results.plot_inclusion().axes[0]
    names = texts(ax.get_yticklabels())
    assert names == list(results.importance.sort_values(ascending=False, kind="stable").index)
    assert_allclose([bar.get_width() for bar in ax.patches], results.importance[names])
    even = model.fit("equal").importance[names]
    assert_allclose(drawn(ax, "Under equal weights").get_xdata(), even)


@pytest.mark.parametrize("interval", ["wald", "mata", "hjort-claeskens"])
def test_coefficients_show_the_intervals(model, interval):
    results, names = model.fit(), ["b", "x"]
    ax = results.plot_coefficients(names, alpha=0.1, interval=interval).axes[0]
    assert texts(ax.get_yticklabels()) == names
    assert_allclose(drawn(ax, "Estimate").get_xdata(), results.params[names])
    limits = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert_allclose(limits, results.conf_int(0.1, interval).loc[names])
    assert "90%" in ax.get_xlabel()


def test_coefficients_of_very_different_sizes_get_their_own_scales(crowded):
    ax = crowded.plot_coefficients().axes[0]
    limits, real = np.array(ax.collections[0].get_segments())[:, :, 0], crowded.conf_int()
    assert_allclose(limits, real.div(real.abs().max(axis=1), axis=0))
    assert "own scale" in ax.get_xlabel()
    assert list(ax.get_xticks()) == [0]
    printed = [
        text.replace("−", "-").split()[0] for text in texts(ax.child_axes[0].get_yticklabels())
    ]
    assert_allclose(np.array(printed, dtype=float), crowded.params, rtol=5e-3)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_specifications_equal_statsmodels_fits(model, cov_type):
    ax = model.fit(cov_type=cov_type).plot_specifications("a", alpha=0.1).axes[0]
    estimates = drawn(ax, "Candidate").get_offsets()[:, 1]
    limits = np.array(drawn(ax, "Its own 90% interval").get_segments())[:, :, 1]
    assert len(estimates) == 4
    assert np.all(np.diff(estimates) > 0)
    for held, estimate, own in zip(grid(ax), estimates, limits):
        formula = "y ~ x + " + " + ".join(term for term, on in zip("abc", held) if on)
        fit = smf.ols(formula, rows_data()).fit(cov_type=cov_type)
        assert_allclose([estimate, *own], [fit.params["a"], *fit.conf_int(0.1).loc["a"]])
    assert_allclose(drawn(ax, "Average of all candidates").get_ydata(), model.fit().params["a"])


def test_specifications_of_a_coefficient_that_screening_removed(model):
    ax = model.fit(screen=1).plot_specifications("c").axes[0]
    assert texts(ax.texts) == ["No candidate holds c."]


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_focus_shows_the_models_table(cov_type):
    results = FAMILIES["logit"].model().fit("aopt", focus="x", cov_type=cov_type)
    ax = results.plot_focus().axes[0]
    risks, estimates = np.transpose(drawn(ax, "Candidate").get_offsets())
    assert_allclose(risks, results.models.root_risk)
    assert_allclose(estimates, [results.submodel(i).params["x"] for i in range(4)], rtol=1e-6)
    star = drawn(ax, "Average").get_xydata()[0]
    assert_allclose(star, [results.bse["x"], results.params["x"]])
    assert star[0] <= risks.min() * (1 + 1e-9)


def test_the_average_of_least_squares_has_the_candidates_error_variance(model):
    """Its standard error has its own residual variance; the plot uses the widest model's."""
    results, data = model.fit("aic", focus="x"), rows_data()
    widest, operator = smf.ols("y ~ x + a + b + c", data).fit(), 0
    for i, weight in results.weights.items():
        operator = operator + weight * np.linalg.pinv(results.submodel(i).model.exog)[1]
    bias = results.params["x"] - widest.params["x"]
    risk = np.sqrt(bias**2 + widest.scale * operator @ operator)
    assert_allclose(drawn(results.plot_focus().axes[0], "Average").get_xdata(), risk)


@every_family
def test_focus_on_one_of_the_samples_predictions(family):
    cov_type = "nonrobust" if family.is_crossed else "HC0"
    results = family.model(family.data(n=80)).fit("equal", variance="mse", cov_type=cov_type)
    label = results.focus_estimates.index[25]
    star = drawn(results.plot_focus(label).axes[0], "Average").get_xydata()[0]
    assert_allclose(star, results.focus_estimates.iloc[25][["se", "estimate"]], rtol=1e-6)


@pytest.mark.parametrize(
    "focus",
    [["x", "b"], rows_data().head(3), lambda p: {"sum": p["x"] + p["a"], "square": p["x"] ** 2}],
)
def test_focus_with_separate_weights(model, focus):
    results = model.fit("aopt", focus=focus, separate=True, cov_type="HC0")
    label, expected = next(results.focus_estimates.iloc[[1]].iterrows())
    star = drawn(results.plot_focus(label).axes[0], "Average").get_xydata()[0]
    assert_allclose(star, expected[["se", "estimate"]], rtol=1e-6)


def test_focus_defaults_to_the_element_on_which_candidates_differ_most(model):
    results = model.fit("aic", focus="params")
    fits = [results.submodel(i) for i in range(8)]
    spread = pd.DataFrame([fit.params for fit in fits]).fillna(0).std() / fits[-1].bse
    assert results.plot_focus().axes[0].get_title().startswith(f"{spread.idxmax()} (")


def test_failed_candidates_are_left_out_and_counted():
    data = rows_data().assign(s=lambda frame: 1.0 * ((frame.binary == 1) & (frame.a > 1)))
    with pytest.warns(sma.FailedCandidateWarning):
        results = sma.logit("binary ~ x + opt(s + a)", data).fit()
    ax, good = results.plot_weights().axes[0], results.models.query("converged")
    assert texts(ax.get_xticklabels()) == [str(row) for row in good.weight.nlargest().index]
    assert "2 failed" in ax.get_title()
    assert len(drawn(results.plot_specifications("x").axes[0], "Candidate").get_offsets()) == 2
    with pytest.raises(sma.EstimationError, match="widest model"):
        results.plot_focus()


@pytest.mark.filterwarnings("ignore::statsmodels_ma.ParameterWarning")
def test_correlation_is_a_heat_map_of_the_implied_matrix(model):
    family = FAMILIES["panel_probit"]
    results = family.model(right="x + a", random=["x", "a"], covariance="full").fit()
    for errors in False, True:
        ax, matrix = results.plot_correlation(errors).axes[0], results.implied_correlation(errors)
        assert_allclose(ax.images[0].get_array(), matrix)
        assert ax.images[0].get_clim() == (-1, 1)
        assert texts(ax.get_xticklabels()) == list(matrix.index)
    with pytest.raises(sma.ModelAveragingError, match="errors=True"):
        FAMILIES["mnprobit"].model(right="x").fit().plot_correlation()
    with pytest.raises(sma.ModelAveragingError, match="no random terms"):
        model.fit().plot_correlation()


def test_unknown_names_get_a_suggestion(model):
    results = model.fit(focus="params")
    for plot in results.plot_specifications, results.plot_coefficients, results.plot_focus:
        with pytest.raises(sma.ModelAveragingError, match="Did you mean 'Intercept'"):
            plot("intercept")


@every_plot
def test_the_extra_is_named_if_matplotlib_is_missing(model, plot, monkeypatch):
    for name in [name for name in sys.modules if name.partition(".")[0] == "matplotlib"]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=r"statsmodels_ma\[plot\]"):
        plot(model.fit())


def test_importing_the_package_does_not_need_matplotlib():
    for path in Path(sma.__file__).parent.rglob("*.py"):
        assert not re.search(r"^(from|import) matplotlib", path.read_text("utf-8"), re.MULTILINE)
