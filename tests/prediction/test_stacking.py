"""Stacking's weights are optimal for the densities of a loop of refits."""

import numpy as np
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_ma as sma

from ..support.refusals import NO_DISTRIBUTION, NO_UNITS, refused
from ..support.samples import FAMILIES, rows_data

DATA = rows_data(40, seed=3).assign(firm=np.arange(40) % 8)
REFUSALS = {
    "phreg": "density",
    "panel_probit": "density",
    "quantreg": NO_DISTRIBUTION,
    "crossed": NO_UNITS,
}


def density(name, x, data, train):
    y, test = data[FAMILIES[name].response].to_numpy(), ~train
    if name in ("ols", "wls"):
        w = data.w.to_numpy() if name == "wls" else np.ones(len(y))
        fit = sm.WLS(y[train], x[train], w[train]).fit()
        return stats.norm.pdf(y[test], x[test] @ fit.params, np.sqrt(fit.scale / w[test]))
    if name == "poisson":
        w = data.w.to_numpy()
        fit = sm.Poisson(y[train], x[train], exposure=w[train]).fit(disp=0)
        return stats.poisson.pmf(y[test], w[test] * np.exp(x[test] @ fit.params))
    model = {"logit": sm.Logit, "probit": sm.Probit, "mnlogit": sm.MNLogit}[name]
    p = model(y[train], x[train]).fit(disp=0).predict(x[test])
    p = p if p.ndim == 2 else np.column_stack([1 - p, p])
    return p[np.arange(len(p)), y[test]]


def check(results, name, data, folds, required="x"):
    """No candidate's mean ratio to the mixture exceeds one."""
    densities = np.empty((len(results.models), len(data)))
    for m, (_, row) in enumerate(results.models.iterrows()):
        x = np.asarray(patsy.dmatrix(" + ".join([required, *(t for t in "ab" if row[t])]), data))
        for fold in np.unique(folds):
            densities[m, folds == fold] = density(name, x, data, folds != fold)
    ratios = densities / (results.models.weight.to_numpy() @ densities)
    assert ratios.mean(axis=1).max() < 1 + 1e-5


@pytest.mark.parametrize("name", ["ols", "wls", "logit", "probit", "poisson", "mnlogit"])
def test_leave_one_out(name):
    check(FAMILIES[name].model(DATA).fit("stacking", loo="exact"), name, DATA, np.arange(40))


@pytest.mark.filterwarnings("ignore::statsmodels_ma.ModelAveragingWarning")
@pytest.mark.parametrize("name", ["ols", "wls", "logit", "poisson"])
def test_folds_and_clusters(name):
    model, folds = FAMILIES[name].model(DATA), np.random.default_rng(2).permutation(40) % 5
    check(model.fit("stacking", folds=5, seed=2), name, DATA, folds)
    clustered = model.fit("stacking", loo="exact", cov_type="cluster", cov_kwds={"groups": "firm"})
    check(clustered, name, DATA, DATA.firm.to_numpy())


@pytest.mark.parametrize("name", ["ols", "gamma", "ordered_logit"])
def test_leaving_one_out_is_a_fold_for_each(name):
    model = FAMILIES[name].model(DATA)
    assert_allclose(
        model.fit("stacking", loo="exact").weights,
        model.fit("stacking", folds=40).weights,
        atol=1e-3,
    )


@pytest.mark.parametrize("name", ["ols", "wls", "logit", "poisson"])
def test_frequency_weights_are_repeated_rows(name):
    family, long = FAMILIES[name], DATA.loc[DATA.index.repeat(DATA.f)].reset_index(drop=True)
    counted = family.model(DATA, freq_weights="f").fit("stacking", loo="exact")
    assert_allclose(
        counted.weights, family.model(long).fit("stacking", loo="exact").weights, atol=1e-4
    )


@pytest.mark.parametrize("name", ["ols", "poisson"])
def test_absorbed_effects_are_dummies(name):
    results = FAMILIES[name].model(DATA, absorb="g").fit("stacking", loo="exact")
    check(results, name, DATA, np.arange(40), "x + g")


@pytest.mark.parametrize("name", [name for name in FAMILIES if name not in REFUSALS])
def test_every_family(name):
    family = FAMILIES[name]
    options = {"folds": 2} if "probit" in name and family.is_choice else {}
    results = family.model(right="x + opt(a)").fit("stacking", **options)
    assert_allclose(results.weights.sum(), 1)
    assert (results.weights >= 0).all() and np.isfinite(results.bse).all()


@pytest.mark.parametrize("name", REFUSALS)
def test_no_density_of_a_held_out_unit(name):
    with refused(REFUSALS[name]):
        FAMILIES[name].model().fit("stacking")


def test_survey_weights_count_in_the_fits_and_the_sum():
    results = sma.logit("binary ~ x + opt(a + b)", DATA, sample_weights="w", psu="firm").fit(
        "stacking", loo="exact"
    )
    densities, y, w = np.empty((4, 40)), DATA.binary.to_numpy(), DATA.w.to_numpy()
    for m, (_, row) in enumerate(results.models.iterrows()):
        x = sm.add_constant(DATA[["x", *(t for t in "ab" if row[t])]].to_numpy())
        for out in (DATA.firm.to_numpy() == firm for firm in range(8)):
            fit = sm.GLM(y[~out], x[~out], sm.families.Binomial(), var_weights=w[~out]).fit()
            densities[m, out] = 1 - np.abs(y[out] - fit.predict(x[out]))
    ratios = densities / (results.models.weight.to_numpy() @ densities)
    assert np.average(ratios, axis=1, weights=w).max() < 1 + 1e-5


@pytest.mark.parametrize("name", ["ols", "logit", "poisson"])
def test_survey_weights_have_no_unit(name):
    one, other = (
        FAMILIES[name].model(DATA, sample_weights=DATA.w * c).fit("stacking") for c in (1, 500)
    )
    assert_allclose(one.weights, other.weights, atol=1e-5)
