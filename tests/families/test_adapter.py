import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.discrete import conditional_models
from statsmodels.discrete.truncated_model import TruncatedLFPoisson
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.miscmodels.tmodel import TLinearModel
from statsmodels.tools.numdiff import approx_fprime

import statsmodels_ma as sma
from statsmodels_ma._api.study import study_of

from ..support.oracles import padded, refits
from ..support.samples import rows_data

DATA = rows_data(n=200).assign(spend=lambda d: d.y.clip(lower=0))
average = sma.ModelAverage.from_formula


class Tobit(GenericLikelihoodModel):
    """As a user might write it: no derivatives, start values, names or predictions."""

    def nloglikeobs(self, params):
        mean, sigma = self.exog @ params[:-1], params[-1]
        censored = stats.norm.logcdf(-mean / sigma)
        return -np.where(self.endog > 0, stats.norm.logpdf(self.endog, mean, sigma), censored)


class FullTobit(Tobit):
    def __init__(self, endog, exog, **keywords):
        super().__init__(endog, exog, extra_params_names=["sigma"], **keywords)

    def predict(self, params, exog=None):
        z = (self.exog if exog is None else exog) @ params[:-1] / params[-1]
        return params[-1] * (z * stats.norm.cdf(z) + stats.norm.pdf(z))


def test_negative_binomial_equals_statsmodels():
    model = average("count ~ x + opt(a + g)", DATA, model=sm.NegativeBinomial, exposure="w")
    results = model.fit()

    def fit(rhs):
        own = smf.negativebinomial(f"count ~ {rhs}", DATA, exposure=DATA.w)
        return own.fit(own.fit(disp=0).params, method="newton", disp=0)

    fits = refits(results, fit, "x")
    params, covs = padded(fits, results.params.index)
    w = results.weights.to_numpy()
    assert_allclose(results.models.aic, [one.aic for one in fits], rtol=1e-9)
    assert_allclose(results.params, w @ params, rtol=1e-6)
    assert_allclose(
        results.bse**2, w @ (np.einsum("mjj->mj", covs) + (params - w @ params) ** 2), rtol=1e-6
    )
    new = DATA[:4]
    expected = w @ [one.predict(new, exposure=new.w) for one in fits]
    assert_allclose(results.predict(new), expected, rtol=1e-6)
    assert_allclose(results.submodel(1).params[fits[1].params.index], fits[1].params, rtol=1e-6)


def test_a_users_tobit_equals_its_own_fits():
    results = average("spend ~ x + opt(a + b)", DATA, model=FullTobit).fit("select-bic")
    chosen = ["x", *results.importance.index[results.importance == 1]]
    own = FullTobit(DATA.spend, sm.add_constant(DATA[chosen]))
    fit = own.fit(np.r_[np.zeros(len(chosen) + 1), 1], method="bfgs", gtol=1e-7, disp=0)
    held = ["Intercept", *chosen, "sigma"]
    assert_allclose(results.params[held], fit.params, atol=1e-6)
    assert_allclose(results.bse[held], fit.bse, rtol=1e-5)
    assert_allclose(results.predict(DATA[:3]), own.predict(fit.params)[:3], rtol=1e-5)


@pytest.mark.parametrize("cls", [Tobit, FullTobit])
def test_numerical_derivatives_do_not_depend_on_units(cls):
    scaled = DATA.assign(a=DATA.a * 1e8, b=DATA.b * 1e-6, spend=DATA.spend * 1e4)
    one, other = (
        average("spend ~ x + opt(a + b)", data, model=cls).fit() for data in (DATA, scaled)
    )
    units = 1e4 / np.array([1, 1, 1e8, 1e-6, 1])
    assert_allclose(other.weights, one.weights, rtol=1e-6)
    assert_allclose(other.params / units, one.params, rtol=1e-5)
    assert_allclose(other.bse / units, one.bse, rtol=1e-5)


def test_a_class_without_predictions():
    model = average("spend ~ x + opt(a + b)", DATA, model=Tobit)
    assert "linear indices" in model.fit("aopt").summary().as_text().replace("\n    ", " ")
    with pytest.raises(ValueError, match="no predict method"):
        model.fit("jma")
    with pytest.raises(ValueError, match="no predict method"):
        model.fit().predict()


@pytest.mark.parametrize(
    "arguments",
    [{"method": "aopt"}, {"method": "fic", "cov_type": "HC0"}, {"method": "jma", "loo": "exact"}],
)
def test_the_adapter_agrees_with_the_built_in_family(arguments):
    formula = "binary ~ x + opt(a + b)"
    adapted, own = average(formula, DATA[:90], model=sm.Logit), sma.logit(formula, DATA[:90])
    assert_allclose(adapted.fit(**arguments).weights, own.fit(**arguments).weights, atol=1e-6)


def test_slopes_are_found_wherever_the_class_puts_them():
    data = DATA.assign(count=DATA["count"] * (DATA.c > -0.7))
    results = average("count ~ x + opt(a)", data, model=sm.ZeroInflatedPoisson).fit([1, 0])
    expected = sm.ZeroInflatedPoisson.from_formula("count ~ x", data).fit(
        disp=0, gtol=1e-9, maxiter=200
    )
    assert results.models.llf[0] >= expected.llf - 1e-10
    found = results.params[expected.params.index]
    assert np.abs(expected.model.score(found.to_numpy())).max() < 1e-6
    assert results.params["a"] == 0


def test_separation_is_found():
    data = DATA.assign(giveaway=DATA.binary * (DATA.c > 1))
    with pytest.warns(sma.FailedCandidateWarning, match="giveaway"):
        results = average("binary ~ x + opt(giveaway)", data, model=sm.Logit).fit()
    assert list(results.models.converged) == [True, False]


def test_classes_with_a_family_of_their_own_use_it():
    adapted = average("level ~ opt(x)", DATA, model=OrderedModel, distr="logit").fit()
    assert adapted.params.equals(sma.ordered_logit("level ~ opt(x)", DATA).fit().params)
    assert average("y ~ opt(x)", DATA, model=sm.OLS).fit("mma").method == "mma"
    with pytest.raises(TypeError, match="exposure"):
        average("count ~ opt(x)", DATA, model=sm.NegativeBinomial, exposur="w")
    with pytest.raises(ValueError, match="likelihood class"):
        average("count ~ opt(x)", DATA, model="negbin")


@pytest.mark.parametrize(
    "cls, response", [(FullTobit, "spend"), (sm.ZeroInflatedPoisson, "I(count * (c > -0.7))")]
)
def test_numerical_derivatives_do_not_depend_on_centring(cls, response):
    years = np.random.default_rng(0).integers(1990, 2021, len(DATA))
    raw, centred = (
        average(f"{response} ~ t + I(t**2) + opt(x)", DATA.assign(t=t), model=cls).fit()
        for t in (years, years - 2005)
    )
    same = ["I(t ** 2)", "x"]
    assert_allclose(raw.params[same], centred.params[same], rtol=1e-5)
    assert_allclose(raw.bse[same], centred.bse[same], rtol=2e-4)


@pytest.mark.parametrize("cls", [sm.GeneralizedPoisson, TruncatedLFPoisson])
def test_exposure_multiplies_the_mean_in_classes_that_mishandle_it(cls):
    data = DATA[DATA["count"] > 0].assign(w=lambda d: d.w + 2)
    results = average("count ~ x", data, model=cls, exposure="w").fit()
    x, offset = sm.add_constant(data.x.to_numpy()), np.log(data.w.to_numpy())
    own, params = cls(data["count"].to_numpy(), x, offset=offset), results.params.to_numpy()
    assert_allclose(results.models.llf[0], own.loglike(params), rtol=1e-10)
    assert np.abs(own.score(params)).max() < 1e-4
    assert_allclose(results.predict(data[:5]), own.predict(params)[:5], rtol=1e-10)


def test_a_class_that_drops_rows_is_refused():
    with pytest.raises(ValueError, match=f"only {(DATA['count'] > 0).sum()} of the 200 rows"):
        average("count ~ opt(x)", DATA, model=TruncatedLFPoisson)


@pytest.mark.parametrize("by_name", [True, False])
def test_a_further_design_matrix(by_name):
    data = DATA.assign(count=DATA["count"] * (DATA.c + DATA.b > -0.7), one=1.0)
    data.loc[data.index[7], "c"] = np.nan
    names, complete = ["one", "c"], data.dropna(subset="c")
    given = names if by_name else data[names]
    model = average("count ~ x + opt(a)", data, model=sm.ZeroInflatedPoisson, exog_infl=given)
    results = pickle.loads(pickle.dumps(model.fit([1, 0])))
    held = ["inflate_one", "inflate_c", "Intercept", "x"]
    own = sm.ZeroInflatedPoisson(complete["count"], sm.add_constant(complete.x), complete[names])
    params = results.params[held].to_numpy()
    assert np.abs(own.score(params)).max() < 1e-6
    covariance = np.linalg.inv(-approx_fprime(params, own.score, centered=True))
    assert_allclose(results.bse[held] ** 2, np.diag(covariance), rtol=1e-5)
    assert list(results.submodel(0).params.index) == held
    new = data[:5]
    again = {} if by_name else {"exog_infl": new[names].to_numpy()}
    assert_allclose(results.predict(new, **again), own.predict(params)[:5], rtol=1e-10)
    if not by_name:
        with pytest.raises(ValueError, match="new rows need exog_infl="):
            results.predict(new)


@pytest.mark.parametrize(
    "cls, options, reason",
    [
        (sm.GLS, {}, "rows are correlated"),
        (sm.RLM, {}, "M-estimator"),
        (sm.GEE, {"groups": "f"}, "estimating equations"),
        (sm.tsa.SARIMAX, {"order": (1, 0, 0)}, "rows before it"),
        (sm.tsa.ARIMA, {}, "sma.average"),
        (conditional_models.ConditionalLogit, {"groups": "f"}, "sma.conditional_logit"),
        (conditional_models.ConditionalPoisson, {"groups": "f"}, "sma.poisson"),
        (conditional_models.ConditionalMNLogit, {"groups": "f"}, "group's total"),
    ],
)
def test_classes_without_a_plain_likelihood_are_refused(cls, options, reason):
    with pytest.raises(ValueError, match=f"{cls.__name__} cannot be averaged.*{reason}"):
        average("y ~ opt(x)", DATA, model=cls, **options)


def test_the_remedies_for_conditional_models_give_their_numbers():
    data = DATA.assign(unit=np.arange(len(DATA)) // 10)
    data["best"] = 1 * (data.y == data.groupby("unit").y.transform("max"))
    alt = data.groupby("unit").cumcount()
    remedies = {
        "ConditionalPoisson": sma.poisson("count ~ b + opt(a)", data, absorb="unit"),
        "ConditionalLogit": sma.conditional_logit(
            "best ~ 0 + b + opt(a)", data, case="unit", alt=alt
        ),
    }
    for name, model in remedies.items():
        cls, y = getattr(conditional_models, name), data[model.endog_names]
        narrow, wide = (
            cls(y, data[columns], groups=data.unit).fit(method="newton")
            for columns in (["b"], ["b", "a"])
        )
        results = model.fit([0, 1])
        assert_allclose(results.params[["b", "a"]], wide.params, rtol=1e-6)
        assert_allclose(np.diff(results.models.llf), wide.llf - narrow.llf, atol=1e-7)


def test_the_remedy_for_heavy_tails():
    data = DATA.assign(y=DATA.x + np.random.default_rng(0).standard_t(3, len(DATA)))
    results = average("y ~ x + opt(a)", data, model=TLinearModel).fit([0, 1])
    own = TLinearModel(data.y, sm.add_constant(data[["x", "a"]])).fit(method="bfgs", disp=0)
    assert_allclose(results.params, own.params, atol=1e-3)


@pytest.mark.filterwarnings("ignore:.*nearly collinear")
@pytest.mark.parametrize("cls, response", [(sm.NegativeBinomialP, "count"), (FullTobit, "spend")])
@pytest.mark.parametrize(
    "terms, origin, unit", [("t + I(t**2)", 5.2e6, 1250), ("t + I(t**2) + I(t**3)", 2005, 5)]
)
def test_powers_of_coordinates_and_years(cls, response, terms, origin, unit):
    raw, centred = (
        average(f"{response} ~ x + opt({terms})", DATA.assign(t=t), model=cls, candidates="nested")
        for t in (origin + unit * DATA.a, unit * DATA.a)
    )
    raw, centred = raw.fit(), centred.fit()
    top = [name for name in raw.params.index if name.startswith("I(")][-1]
    assert_allclose(raw.models.llf, centred.models.llf, atol=1e-5)
    assert_allclose(raw.bse[["x", top]], centred.bse[["x", top]], rtol=1e-4)


def test_recombined_columns_give_the_same_likelihood():
    data = DATA.assign(count=DATA["count"] * (DATA.c > -0.7))
    kernel = study_of(average("count ~ x + a", data, model=sm.ZeroInflatedPoisson)).design.kernel
    mixed, to_params = kernel.recombined(np.triu(np.arange(1.0, 10).reshape(3, 3)))
    at = np.full((1, 4), 0.01)
    new, old = mixed.evaluate(at), kernel.evaluate(at @ to_params.T)
    assert_allclose(new.value, old.value)
    assert_allclose(new.information, to_params.T @ old.information @ to_params, rtol=1e-6)
    assert kernel.columns_in(np.array([[1, 1, 0, 1]])).tolist() == [[1, 0, 1]]

    class Uneven(FullTobit):
        def nloglikeobs(self, params):
            spread = params[-1] * np.exp(0.1 * self.exog[:, 0])
            return -stats.norm.logpdf(self.endog, self.exog @ params[:-1], spread)

    kernel = study_of(average("y ~ 0 + x + a", DATA, model=Uneven)).design.kernel
    assert kernel.recombined(np.eye(2)) is None


INFLATED = DATA.assign(count=DATA["count"] * (DATA.c + DATA.x > -0.7), one=1.0)


@pytest.mark.parametrize(
    "matrix, moving",
    [
        (["one", "x"], ("exog_infl[one]", "exog_infl[x]")),
        (sm.add_constant(INFLATED.x), ("exog_infl[x]",)),
        (INFLATED[["one", "x"]].to_numpy(), ("exog_infl[x2]",)),
        (sm.add_constant(INFLATED.x**3), ()),
    ],
)
def test_marginal_effects_go_through_a_further_matrix(matrix, moving):
    model = average("count ~ x", INFLATED, model=sm.ZeroInflatedPoisson, exog_infl=matrix)
    assert study_of(model).design.regressor_extras == moving
    results = model.fit()
    assert ("Marginal effects hold" in results.summary().as_text()) == (not moving)

    def mean(step):
        data = INFLATED.assign(x=INFLATED.x + step)
        return results.predict(data, exog_infl=data[["one", "x"]] if moving else matrix).mean()

    assert_allclose(
        results.get_margeff().margeff["x"], (mean(1e-4) - mean(-1e-4)) / 2e-4, rtol=1e-4
    )
