"""One rule, by every route, for a parameter that cannot be negative."""

import pytest

from .cases import BOUNDED, DESIGNS, cases_of
from .routes import results_of, routes_of

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels_ma.ModelAveragingWarning")


def boundary_cases(*names):
    return cases_of({name: DESIGNS[name] for name in names}, every=True)


def by_every_route(cases):
    pairs = [(case, route) for case in cases for route in routes_of(case)]
    # The adapter refuses MixedLM.
    pairs = [
        (case, route) for case, route in pairs if (case.family, route) != ("mixedlm", "adapter")
    ]
    return pytest.mark.parametrize("case, route", pairs, ids=str)


AT_ZERO = boundary_cases("at_zero", "at_zero_in_widest")
NEAR_ZERO = boundary_cases("near_zero_alpha", "near_zero_variance")


@pytest.mark.parametrize("case", AT_ZERO + NEAR_ZERO, ids=str)
def test_the_samples_put_the_parameter_where_their_names_say(case):
    results, name = results_of(case, "formula"), BOUNDED[case.family]
    narrowest, widest = results.submodel(0), results.submodel(3)
    if case in NEAR_ZERO:
        assert 1e-3 < widest.params[name] < 1.96 * widest.bse[name]
    else:
        assert widest.params[name] < 1e-6
        assert (narrowest.params[name] < 1e-6) == (case.design == "at_zero")


@pytest.mark.parametrize("case", boundary_cases("hc1_at_zero"), ids=str)
def test_the_robust_sample_has_one_nested_variance_at_zero(case):
    params = results_of(case, "formula").params
    assert params["sd[firm]"] == 0 < params["sd[firm:g]"]


@by_every_route(AT_ZERO + NEAR_ZERO)
def test_no_limit_is_below_zero(case, route):
    results, name = results_of(case, route), BOUNDED[case.family]
    limits = {
        method: results.conf_int(method=method).loc[name].tolist()
        for method in ("wald", "mata", "fab")
    }
    limits["valid_inference"] = results.valid_inference().loc[name, ["lower", "upper"]].tolist()
    assert not {key: pair for key, pair in limits.items() if not 0 <= pair[0] <= pair[1]}


@by_every_route(AT_ZERO)
def test_only_a_bound_that_holds_the_estimate_leaves_it_no_variance(case, route):
    results, name = results_of(case, route), BOUNDED[case.family]
    lower, upper = results.conf_int(method="fab").loc[name]
    assert lower == pytest.approx(0, abs=1e-7)
    assert upper == pytest.approx(0, abs=1e-7) if name == "alpha" else upper > 0.05
