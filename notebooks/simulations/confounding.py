"""Estimates and intervals for a treatment's effect, where weak confounders are optional.

From ``notebooks/``: ``python -m simulations.confounding``.
"""

import numpy as np
import pandas as pd

import statsmodels_ma as sma

from . import common

CONTROLS = [f"z{j}" for j in range(6)]
STRENGTHS = (0.0, 0.1, 0.2, 0.5)


def one_draw(rng, strength):
    data = pd.DataFrame(rng.normal(size=(200, 6)), columns=CONTROLS)
    confounders = data.z0 + data.z1 + data.z2
    data["d"] = 0.7 * confounders + rng.normal(size=200)
    data["y"] = strength * confounders + rng.normal(size=200)  # the true effect of d is zero
    model = sma.ols(f"y ~ d + opt({' + '.join(CONTROLS)})", data)
    fits = {name: model.fit(name, cov_type="nonrobust") for name in ("select-bic", "bic", "aic")}
    fits["fic"] = model.fit("fic", focus="d")
    fits["widest"] = fits["aic"].submodel(fits["aic"].models.k.idxmax())
    rows = {name: [fit.params["d"], *fit.conf_int().loc["d"]] for name, fit in fits.items()}
    for name, fit in (("vouched for", fits["aic"]), ("valid", fits["fic"])):
        rows[name] = [np.nan, *fit.valid_inference().loc["d", ["lower", "upper"]]]
    estimate, lower, upper = pd.DataFrame(rows).to_numpy()
    columns = {"mse": estimate**2, "coverage": lower * upper <= 0, "width": upper - lower}
    return pd.DataFrame(columns, index=list(rows), dtype=float)


def confounding(reps, seed=0):
    tables = {}
    for strength in STRENGTHS:
        rng = np.random.default_rng(seed)
        means = sum(one_draw(rng, strength) for _ in range(reps)) / reps
        tables[strength] = means.assign(rmse=means.pop("mse") ** 0.5)
    return pd.concat(tables, names=["strength", "method"])


if __name__ == "__main__":
    common.main({"confounding": (confounding, 1000)})
