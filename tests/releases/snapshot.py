"""Record all that every family and method gives, to show that a rewrite changed nothing.

    python -m tests.releases.snapshot before.json               # record
    python -m tests.releases.snapshot after.json before.json    # record, and list the differences

It calls public names only, so any release can be recorded by putting it first on the path.
"""

import json
import pickle
import re
import sys
import warnings
from pathlib import Path

import joblib
import numpy as np
import statsmodels.api as sm

import statsmodels_ma as sma

from ..support.samples import FAMILIES, rows_data

CRITERIA = ["aic", "aicc", "bic", "claic", "clbic"]
METHODS = [*CRITERIA, "equal", "mma", "mapc", "jma", "fic", "lzwz", "aopt", "omse", "arm"]
METHODS += [f"select-{name}" for name in (*CRITERIA, "fic", "gets", "anova")]
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
VARIANTS = {
    "cluster": CLUSTERED,
    "cluster, t": {**CLUSTERED, "use_t": True},
    "HC1": {"cov_type": "HC1", "variance": "buckland"},
    "HC3": {"cov_type": "HC3", "variance": "conditional"},
    "HAC": {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}},
    "screen": {"screen": 2},
    "folds": {"method": "jma", "folds": 3},
    "separate": {"method": "aopt", "focus": "params", "separate": True},
    "function": {"method": "fic", "focus": lambda params: params.iloc[0] * params.iloc[1]},
    "gets, HC1": {"method": "select-gets", "cov_type": "HC1"},
    "anova, cluster": {"method": "select-anova", **CLUSTERED},
    "qaic": {"method": "qaic"},
    "bma": {"method": "bma"},
    "wals": {"method": "wals"},
}
SINCE_1_2 = ("quantreg", "crossed", "nested_counts", "mixed_negative_binomial")
SURVEY = {"sample_weights": "w", "strata": "g", "psu": "firm"}
MANY_TERMS = "x + opt(a + b + " + " + ".join(f"np.sin({j} * c)" for j in range(1, 16)) + ")"


def _awkward():
    """Columns that are nearly collinear, and counts that vary less than Poisson's."""
    data = rows_data()
    even = np.random.default_rng(0).binomial(6, 1 / (1 + np.exp(-0.5 * data.x)))
    return data.assign(year=2000 + data.c, even=even, pair=data.index // 3)


def _of(family, **options):
    return lambda: FAMILIES[family].model(_awkward(), **options)


DESIGNS = {
    "absorbed": _of("ols", absorb="firm"),
    "absorbed twice": _of("wls", absorb=["pair", "g"], freq_weights="f"),
    "survey": _of("ols", **SURVEY),
    "absorbed survey": _of("ols", absorb="level", **SURVEY),
    "logit survey": _of("logit", **SURVEY),
    "ordered survey": _of("ordered_logit", **SURVEY),
    "iv": lambda: sma.iv("y ~ x + opt(a + b)", _awkward(), "x ~ c + w"),
    "absorbed iv": lambda: sma.iv("y ~ x + opt(a + b)", _awkward(), "x ~ c + w", absorb="g"),
    "strata": _of("phreg", strata="pair"),
    "slopes": _of("mixedlm", re_formula="~ x"),
    "no variance": lambda: sma.mixedlm("a ~ x + opt(y + b)", _awkward(), groups="g"),
    "no dispersion": lambda: sma.negativebinomial("even ~ x + opt(a + b)", _awkward()),
    "no dispersion, adapter": lambda: sma.ModelAverage.from_formula(
        "even ~ x + opt(a + b)", _awkward(), sm.NegativeBinomial
    ),
    **{
        f"collinear {name}": _of(name, right="year + opt(a + I(year**2))")
        for name in ("logit", "phreg", "negativebinomial")
    },
    "searched": _of("ols", right="x + opt(a + b + c + w + g)", candidates="search", search_size=20),
    "searched logit": _of(
        "logit", right="x + opt(a + b + c + w + g)", candidates="search", search_size=20
    ),
    "summed": _of("ols", right=MANY_TERMS),
}
FIGURES = {
    "params": lambda results: results.params,
    "covariance": lambda results: results.cov_params(),
    "pvalues": lambda results: results.pvalues,
    "weights": lambda results: results.weights,
    "importance": lambda results: results.importance,
    "models": lambda results: results.models.select_dtypes("number"),
    "summary": lambda results: results.summary().as_text(),
}
INFERENCE = {
    "latex": lambda results: results.summary(stars=True).as_latex(),
    "columns": lambda results: sma.summary_col([results], importance=True, weights=True).as_text(),
    "mata": lambda results: results.conf_int(method="mata"),
    "hjort-claeskens": lambda results: results.conf_int(method="hjort-claeskens"),
    "if included": lambda results: results.params_if_included,
    "prediction": lambda results: results.get_prediction().summary_frame()[:12],
    "effects": lambda results: results.get_margeff().summary_frame(),
    "confidence set": lambda results: results.confidence_set().astype(float),
    "submodel": lambda results: results.submodel(1).conf_int(),
    "valid": lambda results: results.conf_int(method="fab"),
    "reloaded": lambda results: pickle.loads(pickle.dumps(results)).summary().as_text(),
}
LISTS = {
    "pooled": lambda results: [results],
    "submodels": lambda results: [results.submodel(i) for i in results.models.index],
}
RESAMPLING = {
    **{
        kind: lambda results, kind=kind: results.bootstrap(3, kind).draws
        for kind in (None, "residual", "wild", "parametric")
    },
    "test": lambda results: results.bootstrap_test("a = 0", 3).draws,
    "coverage": lambda results: results.coverage(3),
    "compare": lambda results: sma.compare(results.model, ["claic", "equal"], splits=2).table,
    "compare folds": lambda results: sma.compare(results.model, ["claic"], folds=2).table,
    "instability": lambda results: sma.instability(results.model, "select-claic", reps=3),
}


def _outcome(call, *arguments):
    try:
        value = call(*arguments)
    except sma.ModelAveragingError as error:
        return f"{type(error).__name__}: {error}"
    return value if isinstance(value, str) else np.ravel(value).astype(float).tolist()


def _of_lists():
    figures = FIGURES | {key: INFERENCE[key] for key in ("mata", "valid", "prediction", "reloaded")}
    return {
        f"{route}, {key}": lambda results, f=f, members=members: f(sma.average(members(results)))
        for route, members in LISTS.items()
        for key, f in figures.items()
    }


def _record_family(name):
    warnings.simplefilter("ignore")
    if name in SINCE_1_2 and not hasattr(sma, "quantreg"):
        return {}
    model, record = DESIGNS[name]() if name in DESIGNS else FAMILIES[name].model(), {}
    fits = {method: {"method": method} for method in METHODS} | VARIANTS
    fits["arm"]["splits"] = 3
    if name in ("mnprobit", "panel_probit", "negative_binomial", "no dispersion, adapter"):
        fits["jma"]["folds"] = 2
    if name == "summed":
        fits = {method: {"method": method} for method in ("bic", "bma")}
    for label, options in fits.items():
        try:
            results = model.fit(**options)
        except sma.ModelAveragingError as error:
            record[f"{name} | {label}"] = f"{type(error).__name__}: {error}"
            continue
        calls = FIGURES | (INFERENCE if label in ("claic", "mapc", "omse", *VARIANTS) else {})
        calls |= RESAMPLING if label in ("claic", "cluster") else {}
        calls |= _of_lists() if label in ("aic", "cluster") else {}
        record |= {f"{name} | {label} | {key}": _outcome(f, results) for key, f in calls.items()}
    return record


def _differs(old, new):
    if isinstance(old, str) or isinstance(new, str):
        return old != new
    return len(old) != len(new) or not np.allclose(old, new, 1e-9, 1e-12, equal_nan=True)


def main(path, earlier=None, pattern=""):
    parts = joblib.Parallel(2)(joblib.delayed(_record_family)(name) for name in FAMILIES | DESIGNS)
    record = {key: value for part in parts for key, value in part.items()}
    Path(path).write_text(json.dumps(record))
    before = json.loads(Path(earlier).read_text()) if earlier else {}
    keys = [key for key in before if re.search(pattern, key)]
    changed = [key for key in keys if _differs(before[key], record.get(key, ""))]
    print(*changed, f"{len(record):,} entries recorded, {len(changed):,} differ", sep="\n")
    return bool(changed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
