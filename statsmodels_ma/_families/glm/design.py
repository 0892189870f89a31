"""A generalised linear model on a sample."""

import copy
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from statsmodels.genmod import families

from ..._core.errors import Alert, DataError, DataWarning, ModelAveragingError, listing
from ..._core.typing import Array
from ..._data.columns import numbers
from ..._data.labels import reject_numbers_as_text
from ..._data.responses import categories, codes_in
from ..._data.sample import Rows, positive
from ..._designs.design import Design
from ..._designs.labelled import LabelledKernel
from ..._designs.meaning import Meaning, glm_meaning, glm_measure
from .kernel import GLMKernel, lacks_density

#: Mean var_weights above these (if fractional, if integer) suggest survey weights.
_LARGE_WEIGHT, _LARGE_COUNT = 2, 100
FIXED_FAMILIES = {
    "logit": lambda: families.Binomial(),
    "probit": lambda: families.Binomial(families.links.Probit()),
    "poisson": lambda: families.Poisson(),
}


def _family(given: Any) -> Any:
    known = {name.lower(): getattr(families, name) for name in families.__all__}
    if isinstance(given, str):
        given = known.get(given.lower().replace("_", "").replace(" ", ""), given)
    if isinstance(given, type) and issubclass(given, families.Family):
        given = given()
    if not isinstance(given, families.Family):
        raise ModelAveragingError(
            f"family must be a statsmodels family, such as sm.families.Gamma(); got {given!r}."
        )
    family = copy.deepcopy(given)
    if isinstance(family, families.Binomial):
        family.n = 1  # a GLM that used this object may have left its trials in it
    return family


def _shares(successes: Array, trials: Array, name: str) -> tuple[Array, Array]:
    wrong = (successes < 0) | (successes > trials) | (successes % 1 != 0) | (trials % 1 != 0)
    if wrong.any():
        raise DataError(
            f"With trials=, {name!r} counts successes: whole numbers from 0 to the row's trials. "
            f"One row has {successes[wrong][0]:g} of {trials[wrong][0]:g}. If it is a share, "
            "multiply it by the trials."
        )
    return successes / trials, trials


class GLMDesign(Design):
    defaults: ClassVar[Mapping[str, Any]] = dict.fromkeys(
        ("family", "offset", "exposure", "var_weights", "trials")
    )
    data_options: tuple[str, ...] = ("offset", "exposure", "var_weights", "trials")
    prediction_options: tuple[str, ...] = ("offset", "exposure")
    kernel: GLMKernel

    def _prepare(self) -> None:
        name, given = self.spec.family, self.options["family"]
        self.glm_family = FIXED_FAMILIES[name]() if name != "glm" else _family(given or "gaussian")
        link = type(self.glm_family.link).__name__
        self.title = (
            name.title() if name != "glm" else f"GLM {type(self.glm_family).__name__}, {link}"
        )
        if self.options["exposure"] is not None and link.lower() != "log":
            raise ModelAveragingError(f"exposure needs the log link, not {link}. Use offset=.")
        self._use_all_columns()
        is_binomial = isinstance(self.glm_family, families.Binomial)
        counts = isinstance(self.glm_family, families.Poisson | families.NegativeBinomial)
        of_means = "Risk ratio" if is_binomial else "Rate ratio" if counts else "Mean ratio"
        self.ratio_name = {"logit": "Odds ratio", "log": of_means, "cloglog": "Hazard ratio"}.get(
            link.lower()
        )
        if self.options["trials"] is not None and not (
            is_binomial and len(self.rows.response) == 1
        ):
            raise ModelAveragingError(
                "trials= is for a binomial response that counts the successes. Leave it out, or "
                "use logit, probit or the Binomial family with one response."
            )
        self.levels: list[Any] = []
        rows = self.rows
        if is_binomial and len(rows.response) == 1 and self.options["trials"] is None:
            self._find_event(rows)
        if lacks_density(self.glm_family):
            self._check_quasi_likelihood()
        if self.levels and "var_weights" in rows.extras:
            self._check_binary_weights(positive(rows, "var_weights"))

    @property
    def meaning(self) -> Meaning:
        return glm_meaning(self.glm_family)

    def likelihood_kind(self) -> tuple[str | None, dict[str, Any]]:
        return glm_measure(self.glm_family, self.kernel.y), super().likelihood_kind()[1]

    def _check_quasi_likelihood(self) -> None:
        family = self.glm_family
        if self.formula.optional and not family.eql and family.var_power != 1:
            raise ModelAveragingError(
                f"Tweedie has no likelihood at var_power={family.var_power:g}, so candidates "
                "cannot be compared. Use a power from 1 to 2, or the InverseGaussian family, which "
                "is power 3."
            )
        self.notes.append("The likelihood is Nelder and Pregibon's extended quasi-likelihood.")

    def _check_binary_weights(self, weights: Array) -> None:
        """Warn if a 0/1 response has large var_weights: probably frequency or survey
        weights."""
        whole = (weights == np.round(weights)).all()
        if weights.mean() > (_LARGE_COUNT if whole else _LARGE_WEIGHT):
            text = (
                f"var_weights average {weights.mean():,.4g}, so each binary response counts as "
                "that many observations, and standard errors shrink to match. For a survey's "
                "weights use sample_weights=, and for counts of identical rows freq_weights=."
            )
            self.alerts.append(Alert(DataWarning, text))

    def _find_event(self, rows: Rows) -> None:
        values = rows.response[0]
        shares = values.dtype.kind == "f" and values.between(0, 1).all()
        if shares and not values.isin([0, 1]).all():
            return
        if values.nunique() > 2:
            reject_numbers_as_text(values.name, values.unique())
            raise DataError(
                f"The response {values.name!r} must have two values, or be shares in [0, 1], but "
                f"has {listing(values.unique())}. Recode it, pass trials= if it counts successes, "
                "or use mnlogit or ordered_logit."
            )
        self.levels, alerts = categories(values, self.counts(rows), self.sample.declared_levels())
        self.alerts += alerts
        self.event = f"{values.name} = {self.levels[1]}"

    def _response_and_trials(self, rows: Rows) -> tuple[Any, Array]:
        ones = np.ones(len(rows.x))
        if not rows.response:
            return None, ones
        if self.levels:
            return codes_in(self.response(rows), self.levels).astype(float), ones
        name = self.sample.response_name
        if "trials" in rows.extras:
            return _shares(numbers(self.response(rows), name), positive(rows, "trials"), name)
        if isinstance(self.glm_family, families.Binomial) and len(rows.response) == 2:
            successes, failures = (numbers(values, values.name) for values in rows.response)
            if min(successes.min(), failures.min()) < 0 or not (successes + failures).all():
                raise DataError(
                    f"{name} must count successes and failures: none negative, not both 0."
                )
            return successes / (successes + failures), successes + failures
        y = numbers(self.response(rows), name)
        title = type(self.glm_family).__name__
        strict = isinstance(self.glm_family, families.Gamma | families.InverseGaussian)
        strict |= getattr(self.glm_family, "var_power", 0) >= 2
        if not isinstance(self.glm_family, families.Gaussian) and (
            y.min() < 0 or (strict and not y.all())
        ):
            raise DataError(
                f"The response {name!r} holds {y.min():g}, but the {title} "
                f"family needs {'positive' if strict else 'non-negative'} values. Drop those rows, "
                "or use another family."
            )
        return y, ones

    def kernel_for(self, rows: Rows) -> LabelledKernel:
        y, trials = self._response_and_trials(rows)
        offset = rows.numbers("offset")
        kernel = GLMKernel(
            x=self._regressors(rows),
            y=y,
            counts=self.counts(rows),
            family=self.glm_family,
            offset=np.log(positive(rows, "exposure")) + (0 if offset is None else offset),
            var_weights=positive(rows, "var_weights"),
            trials=trials,
            expected=self.spec.family == "glm",
        )
        return LabelledKernel(kernel, rows)


class NamedGLMDesign(GLMDesign):
    """Logit, probit and Poisson, whose names fix the family."""

    @classmethod
    def option_names(cls, given: Mapping[str, Any]) -> set[str]:
        return super().option_names(given) - {"family"}
