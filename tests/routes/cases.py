"""The families and designs whose routes are compared. A new one is a line in a table here.

By default a design runs in its `usual` families. With SMA_EVERY_ROUTE=1 in the environment it runs
in all its families, which takes several minutes.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import statsmodels.api as sm
from statsmodels.miscmodels.ordinal_model import OrderedModel

import statsmodels_ma as sma

from ..support import samples
from ..support.samples import Family

FAMILIES = samples.FAMILIES | {
    "iv": Family(sma.iv, "y", {"instruments": "x ~ z1 + z2"}),
    "binomial": Family(sma.logit, "successes", {"trials": "trials"}),
}

#: The statsmodels class of each family that has one, and the keywords that only the class takes.
CLASSES = {
    "ols": (sm.OLS, {}),
    "wls": (sm.WLS, {}),
    "logit": (sm.Logit, {}),
    "probit": (sm.Probit, {}),
    "poisson": (sm.Poisson, {}),
    "gamma": (sm.GLM, {}),
    "binomial": (sm.GLM, {"family": sm.families.Binomial()}),
    "ordered_logit": (OrderedModel, {"distr": "logit"}),
    "ordered_probit": (OrderedModel, {"distr": "probit"}),
    "mnlogit": (sm.MNLogit, {}),
    "negativebinomial": (sm.NegativeBinomial, {}),
    "phreg": (sm.PHReg, {}),
    "mixedlm": (sm.MixedLM, {}),
    "quantreg": (sm.QuantReg, {}),
}

#: Further keywords of `predict` and `get_prediction`, which give a family another prediction.
OTHER_PREDICTIONS = {
    "mixed_glm": {"typical": True},
    "nested_counts": {"typical": True},
    "mixed_negative_binomial": {"typical": True},
    "phreg": {"pred_type": "surv", "endog": 1.0},
    "logit": {"which": "linear"},
    "poisson": {"which": "linear"},
}

EVERY = tuple(FAMILIES)
LINEAR = ("ols", "wls", "iv")
ABSORBING = (*LINEAR, "poisson")
MIXED = ("mixedlm", "mixed_glm")
GROUPED = (*MIXED, "crossed", "nested_counts", "mixed_negative_binomial")
NEGATIVE_BINOMIAL = ("negativebinomial", "negative_binomial")
WITHOUT_LIKELIHOOD = ("iv", "panel_probit")
#: The parameter that cannot be negative.
BOUNDED = dict.fromkeys(NEGATIVE_BINOMIAL, "alpha") | dict.fromkeys(
    MIXED, "chol[Intercept,Intercept]"
)


def but(*families):
    return tuple(name for name in EVERY if name not in families)


def sample(family, seed=0):
    """The family's data, with the further columns that the designs need."""
    rng = np.random.default_rng(seed + 100)
    if family.is_choice:
        data = family.data(n=96, seed=seed)
        data["sampling"] = rng.uniform(0.5, 2, len(data))[data.person]
    else:
        data = family.data(seed=seed)
        n = len(data)
        data["sampling"] = rng.uniform(0.5, 2, n)
        data["z1"], data["z2"] = data.x.to_numpy() + rng.normal(size=(2, n))
        data["trials"] = rng.integers(4, 12, n)
        index = 0.5 * data.x + 0.25 * data.a + rng.normal(size=n)
        data["successes"] = rng.binomial(data.trials, 1 / (1 + np.exp(-index)))
    data["stratum"], data["population"], data["half"] = data.firm % 3, 40, data.firm % 2
    data["trend"] = np.arange(len(data)) % 7
    return data.assign(**{f"r{j}": data.sampling * (data.firm % 10 != j) / 0.9 for j in range(10)})


def complete(data):
    return data


def with_gaps(data):
    """Gaps in a required and an optional variable, under labels that are not positions."""
    data = data.set_axis(1000 + 3 * np.arange(len(data)))
    data.loc[data.index[[5, 40]], "x"] = np.nan
    data.loc[data.index[[17, 90]], "a"] = np.nan
    return data


def at_zero(data):
    """Counts that vary less than Poisson's and groups that do not differ, in every candidate."""
    within = data.y - data.groupby("firm").y.transform("mean")
    return data.assign(grouped=within, count=np.round(4 + 0.6 * within).astype(int), w=1.0)


def at_zero_in_widest(data, in_counts=1.2, in_means=1.2):
    """The same, once `a` explains how the groups differ. Without it there is variance left."""
    data = at_zero(data)
    a = np.linspace(-1, 1, 20)[data.firm]
    counts = np.round(data["count"] * np.exp(in_counts * a)).astype(int)
    return data.assign(a=a, grouped=data.grouped + in_means * a, count=counts)


def near_zero(data, in_counts):
    """A variance that is above zero by less than two standard errors."""
    return at_zero_in_widest(data, in_counts, 0.75).assign(a=data.c)


def without_firm_effects(data):
    """Counts whose variance between firms is estimated at zero, unlike that between cells."""
    return data.assign(cell_count=data["count"])


@dataclass(frozen=True)
class Design:
    """A method (None for the default), options of `fit` and of the model, and a change of data."""

    method: object = None
    fit: dict = field(default_factory=dict)
    model: dict = field(default_factory=dict)
    families: tuple = EVERY
    usual: tuple | None = None
    change: Callable = complete
    right: str = "x + opt(a + b)"


CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
SAMPLING = {"sample_weights": "sampling"}
SURVEY = SAMPLING | {"strata": "stratum", "psu": "firm"}
SURVEYED = but("iv", "phreg", "quantreg", *GROUPED)
REPLICATES = SAMPLING | {"replicate_weights": [f"r{j}" for j in range(10)], "replicate_scale": 0.9}
ONE_FACTOR, TWO_FACTORS = {"absorb": "firm"}, {"absorb": ["firm", "g"]}

DESIGNS = {
    "plain": Design(),
    "aicc": Design("aicc", usual=("gamma", "conditional_logit", "iv")),
    "bic": Design("bic", usual=("mixedlm", "panel_probit")),
    "qaic": Design("qaic", usual=("poisson", "ols", "mnlogit")),
    "qaicc": Design("qaicc", usual=("binomial",)),
    "qaic_given": Design("qaic", {"dispersion": 2.5}, usual=("ordered_logit", "poisson")),
    "qaicc_given": Design("qaicc", {"dispersion": 2.5}, usual=("binomial",)),
    "hc1": Design(fit={"cov_type": "HC1"}, usual=("iv", "logit")),
    "cluster": Design(fit=CLUSTER, usual=("ols", "nested_logit")),
    "cluster_t": Design(fit=CLUSTER | {"use_t": True}, usual=("gamma", "phreg")),
    "hac": Design(fit={"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}, usual=("ols",)),
    "freq_weights": Design(model={"freq_weights": "f"}, usual=("gamma", "mixedlm")),
    "freq_weights_bic": Design("bic", model={"freq_weights": "f"}, usual=("ordered_probit",)),
    "missing": Design(change=with_gaps, usual=("ols", "conditional_logit")),
    "absorb_one": Design("aicc", model=ONE_FACTOR, families=ABSORBING, usual=("ols",)),
    "absorb_two": Design("aicc", model=TWO_FACTORS, families=ABSORBING, usual=("wls",)),
    "absorb_two_bic": Design("bic", model=TWO_FACTORS, families=ABSORBING, usual=("iv",)),
    "absorb_cluster": Design(fit=CLUSTER, model=ONE_FACTOR, families=ABSORBING, usual=("ols",)),
    "absorb_counts": Design("bic", model=TWO_FACTORS, families=("poisson",)),
    "absorb_quasi": Design("qaic", model=ONE_FACTOR, families=("poisson",)),
    "absorb_trends": Design(
        model={"absorb": ["g[trend]", "half:stratum"]}, families=ABSORBING, usual=("ols", "poisson")
    ),
    "survey_domain": Design(
        model=SURVEY | {"fpc": "population"},
        change=with_gaps,
        families=SURVEYED,
        usual=("poisson",),
    ),
    "survey_replicates": Design(
        model=REPLICATES, families=but("iv", "quantreg", *GROUPED), usual=("ols", "logit", "phreg")
    ),
    "survey_durations": Design(
        model=SAMPLING | {"psu": "firm", "strata": ["g", "half"]}, families=("phreg",)
    ),
    "survey": Design(model=SURVEY, families=SURVEYED, usual=("logit", "ordered_logit")),
    "survey_weights": Design(model=SAMPLING, families=SURVEYED, usual=("ols",)),
    "strata": Design("bic", model={"strata": "g"}, families=("phreg",)),
    "at_zero": Design(
        change=at_zero, families=tuple(BOUNDED), usual=("negativebinomial", "mixedlm")
    ),
    "at_zero_in_widest": Design(
        change=at_zero_in_widest, families=tuple(BOUNDED), usual=("negativebinomial", "mixed_glm")
    ),
    "hc1_at_zero": Design(
        fit={"cov_type": "HC1"}, change=without_firm_effects, families=("nested_counts",)
    ),
    "barely_at_zero": Design(
        change=partial(near_zero, in_counts=0.75), families=("negative_binomial",)
    ),
    "near_zero_alpha": Design(
        change=partial(near_zero, in_counts=0.85),
        families=NEGATIVE_BINOMIAL,
        usual=("negativebinomial",),
    ),
    "near_zero_variance": Design(
        change=partial(near_zero, in_counts=0.38), families=MIXED, usual=("mixedlm",)
    ),
}

#: Least squares with 2¹⁷ candidates, which are summed and not listed.
MANY = f"x + opt(a + b + {' + '.join(f'n{i}' for i in range(15))})"


def with_noise(data):
    noise = np.random.default_rng(7).normal(size=(15, len(data)))
    return data.assign(**{f"n{i}": column + 0.3 * data.c for i, column in enumerate(noise)})


def large(method, family="ols", change=complete, **parts):
    def changed(data):
        return change(with_noise(data))

    return Design(method, families=(family,), change=changed, right=MANY, **parts)


LARGE_DESIGNS = {
    "large": large("aic", usual=()),
    "large_missing_t": large("bic", "wls", with_gaps, fit={"use_t": True}, usual=()),
    "large_freq_weights": large("bic", model={"freq_weights": "f"}, usual=()),
    "large_absorb": large("aicc", model=TWO_FACTORS),
}


@dataclass(frozen=True)
class Case:
    """One family under one design, by their names."""

    design: str
    family: str

    def __str__(self):
        return f"{self.design}-{self.family}"

    @property
    def settings(self):
        return (DESIGNS | LARGE_DESIGNS)[self.design]

    @property
    def has_likelihood(self):
        """Whether a list may weight the candidates by a criterion."""
        surveyed = "sample_weights" in self.settings.model
        return not surveyed and self.family not in WITHOUT_LIKELIHOOD

    def model(self, through_class=False):
        design = self.settings
        options = tuple(
            (name, tuple(value) if isinstance(value, list) else value)
            for name, value in design.model.items()
        )
        return _model(self.family, design.change, design.right, options, through_class)

    def new_rows(self):
        """Twelve rows of another sample, of which one has a gap."""
        rows = _data(self.family, self.settings.change, 1).iloc[20:32].copy()
        rows.loc[rows.index[-1], "x"] = np.nan
        return rows

    def new_columns(self):
        """What a list must be given again for new rows."""
        options = FAMILIES[self.family].options
        return {name: options[name] for name in ("offset", "exposure") if name in options}


@cache
def _data(family, change, seed):
    return change(sample(FAMILIES[family], seed))


@cache
def _model(name, change, right, options, through_class):
    """Designs that differ only in the options of `fit` share a model, and so its fits."""
    family, data = FAMILIES[name], _data(name, change, 0)
    options = {key: list(value) if isinstance(value, tuple) else value for key, value in options}
    if not through_class:
        return family.model(data, right, **options)
    model, keywords = CLASSES[name]
    options = family.options | keywords | options
    return sma.ModelAverage.from_formula(f"{family.response} ~ {right}", data, model, **options)


def cases_of(designs, every=False):
    every = every or os.environ.get("SMA_EVERY_ROUTE") == "1"
    return [
        Case(name, family)
        for name, design in designs.items()
        for family in (design.families if every or design.usual is None else design.usual)
    ]


CASES, LARGE_CASES = cases_of(DESIGNS), cases_of(LARGE_DESIGNS)
