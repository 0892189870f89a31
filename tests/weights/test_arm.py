import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import statsmodels_ma as sma

from ..support.loop_oracles import (
    divisible_data,
    factorial_data,
    generator,
    lowest_in_cells,
    units_of,
)
from ..support.oracles import check_loss
from ..support.refusals import NO_UNITS, refused
from ..support.samples import FAMILIES, rows_data


def training_rows(cells, split):
    return lowest_in_cells(cells, np.ceil(np.bincount(cells) / 2), generator(5, split))


def least_squares_arm(results, data, right, cells, splits, precision):
    x, y, weights = patsy.dmatrix(right, data, return_type="dataframe"), data.y.to_numpy(), []
    designs = [
        x[[name for name in x if row.get(name, True)]].to_numpy()
        for _, row in results.models.iterrows()
    ]
    for split in range(splits):
        train = training_rows(cells, split)
        fits = [sm.WLS(y[train], own[train], precision[train]).fit() for own in designs]
        spare = np.array([fit.df_resid for fit in fits])
        scales = np.array([fit.ssr / max(fit.df_resid, 1) for fit in fits])
        if not spare.all():  # the widest model has the pooled variance within cells
            scales[:] = sm.WLS(y, designs[-1], precision).fit().scale
        squares = [
            precision[~train] @ (y - d @ f.params)[~train] ** 2 for f, d in zip(fits, designs)
        ]
        weights.append(special.softmax(-np.sum(~train) / 2 * np.log(scales) - squares / scales / 2))
    return np.mean(weights, axis=0)


@pytest.mark.parametrize(
    "replicates", [2, 3, 4, [3, 3, 3, 3, 4, 4, 4, 4], [2, 5, 2, 2, 3, 2, 2, 2]]
)
def test_factorials_are_split_within_cells(replicates):
    data = factorial_data(replicates).sample(frac=1, random_state=0)
    results = sma.ols("y ~ opt(A*B*C)", data).fit("arm", splits=3, seed=5)
    cells = pd.factorize(data.cell)[0]
    expected = least_squares_arm(results, data, "A*B*C", cells, 3, np.ones(len(data)))
    assert len(expected) == 19
    assert_allclose(results.weights, expected, atol=1e-12)
    assert "within each of 8 cells" in " ".join(results.summary().as_text().split())


@pytest.mark.parametrize("n", [11, 40])
def test_other_regressions_are_split_into_random_halves(n):
    data = rows_data(n=n)
    results = sma.wls("y ~ x + opt(a + b + c)", data, weights="w").fit("arm", splits=3, seed=5)
    halves = np.zeros(n, dtype=int)
    expected = least_squares_arm(results, data, "x + a + b + c", halves, 3, data.w.to_numpy())
    assert_allclose(results.weights, expected, atol=1e-12)


@pytest.mark.parametrize("name", [name for name in FAMILIES if name != "phreg"])
@pytest.mark.filterwarnings("ignore::statsmodels_ma.ParameterWarning")
def test_likelihoods_weight_by_the_held_out_half(name):
    family, right = FAMILIES[name], "x + opt(a)"
    data = divisible_data(name, 160)
    if family.is_crossed:
        with refused(NO_UNITS):
            family.model(data, right).fit("arm")
        return
    unit = units_of(name, data)
    train = training_rows(np.zeros(unit.max() + 1, dtype=int), 0)[unit]
    fitted, held_out = (family.model(data[rows], right).fit("equal") for rows in (train, ~train))
    loglikes = []
    for i in range(2):
        fit, model = fitted.submodel(i), held_out.submodel(i).model
        if name in ("ols", "wls"):
            spread = np.sqrt(fit.scale / model.weights)
            loglikes.append(stats.norm.logpdf(model.endog, model.exog @ fit.params, spread).sum())
        elif name == "quantreg":  # asymmetric Laplace, whose scale is the mean loss in training
            scale = check_loss(fit.resid, fit.q).mean()
            losses = check_loss(model.endog - model.exog @ fit.params, fit.q)
            loglikes.append(np.sum(np.log(fit.q * (1 - fit.q) / scale) - losses / scale))
        elif name == "mixedlm":
            rows, (*slopes, spread) = data[~train], fit.params
            x = rows.assign(Intercept=1.0)[fit.params.index[:-1]]
            groups = (rows.grouped - x @ slopes).groupby(rows.firm)
            covariances = (fit.scale * np.eye(size) + spread**2 for size in groups.size())
            parts = zip(groups, covariances)
            loglikes.append(sum(stats.multivariate_normal.logpdf(e, cov=v) for (_, e), v in parts))
        else:
            scale = {"scale": fit.scale} if name == "gamma" else {}
            model._transparams = False  # statsmodels' negative binomial keeps α as its logarithm
            loglikes.append(model.loglike(fit.params.to_numpy(), **scale))
    found = family.model(data, right).fit("arm", splits=1, seed=5).weights
    assert_allclose(np.log(found[1] / found[0]), loglikes[1] - loglikes[0], atol=1e-5)


def test_counted_rows_equal_expanded_rows():
    data = rows_data(n=40)
    counted = FAMILIES["logit"].model(data, "opt(x)", freq_weights="f")
    expanded = FAMILIES["logit"].model(data.loc[data.index.repeat(data.f)], "opt(x)")
    assert_allclose(*(model.fit("arm", splits=3).weights for model in (counted, expanded)))


def test_an_exact_fit_of_one_half_borrows_a_variance():
    data = factorial_data(2).assign(y=lambda data: data.y.round())
    weights = sma.ols("y ~ opt(A*B*C)", data).fit("arm").weights
    assert_allclose(weights.sum(), 1)
    assert (weights > 0).all()


def test_a_saturated_candidate_alone():
    model = sma.ols("y ~ A*B*C", factorial_data(2))
    assert_allclose(model.fit("arm").params, model.fit("aic").params)


def test_candidates_too_wide_for_half_the_data_are_reported():
    model = sma.ols("y ~ x + opt(a + b + c)", rows_data(n=8))
    with pytest.warns(sma.ResamplingWarning, match="In 4 of 4 ARM splits"):
        assert model.fit("arm", splits=4).weights.iloc[-1] == 0
    with pytest.raises(sma.EstimationError, match="no fit on half the data"):
        model.fit("arm", splits=4, on_failure="raise")
