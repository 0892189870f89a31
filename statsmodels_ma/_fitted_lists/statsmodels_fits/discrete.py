"""Models of counts and categories."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import links

from ..._core.errors import DataError
from ..._core.typing import Array
from ..._designs.family import FAMILIES
from ..._designs.meaning import (
    MULTINOMIAL_LOGIT,
    NEGATIVE_BINOMIAL_FAMILY,
    POISSON_FAMILY,
    POSITIVE,
    SHARES,
    Meaning,
    binomial_meaning,
    count_meaning,
    discrete_measure,
    group_codes,
    is_whole,
    ordered_meaning,
)
from ..._tables.roles import Roles
from ..member import LikelihoodFacts, Parameter, binomial_loglike
from .fit import FromParams, StatsmodelsFit, WithoutIndex, offset_of
from .native_model import NativeModel
from .new_rows import columns_by_name


class DiscreteFit(StatsmodelsFit):
    """Its likelihood is a probability, unless the response has fractions."""

    @classmethod
    def _name(cls, model: Any) -> str:
        form = getattr(getattr(model, "model_main", model), "parameterization", "")
        return f"{type(model).__name__}{form}"

    @classmethod
    def meaning_of(cls, model: Any) -> Meaning:
        return super().meaning_of(model)._replace(family=cls._name(model))

    @classmethod
    def measure_of(cls, model: Any) -> str:
        return discrete_measure(cls.meaning_of(model).family, model.endog)

    def _pearson(self, variance: Callable[[Array], Array]) -> float:
        mean = np.asarray(self.results.predict())
        return float(
            np.sum((self.model.endog - mean) ** 2 / variance(mean)) / self.results.df_resid
        )


class LogitFit(DiscreteFit):
    """``llf`` is right for zeros and ones only, so it is computed again for shares."""

    @classmethod
    def meaning_of(cls, model: Any) -> Meaning:
        return binomial_meaning("logit", links.Logit())

    @classmethod
    def native_model(cls, model: Any) -> NativeModel | None:
        return NativeModel("logit", {"offset": offset_of(model)})

    def _likelihood(self) -> LikelihoodFacts:
        plain, y = super()._likelihood(), self.model.endog
        if plain.measure != SHARES:
            return plain
        llf = binomial_loglike(y, np.asarray(self.results.predict()), np.ones(len(y)))
        return replace(plain, llf=np.array([llf]))

    def pearson_dispersion(self) -> float:
        return self._pearson(lambda mean: mean * (1 - mean))


class ProbitFit(LogitFit):
    @classmethod
    def meaning_of(cls, model: Any) -> Meaning:
        return binomial_meaning("probit", links.Probit())

    @classmethod
    def native_model(cls, model: Any) -> NativeModel | None:
        return NativeModel("probit", {"offset": offset_of(model)})

    def _objection(self) -> str:
        if is_whole(self.model.endog):
            return super()._objection()
        return "Probit's likelihood is for 0 and 1; for shares, use GLM with the probit link"


class MultinomialFit(WithoutIndex, DiscreteFit):
    """``params`` has a column for each category but the first."""

    @classmethod
    def meaning_of(cls, model: Any) -> Meaning:
        return MULTINOMIAL_LOGIT

    @classmethod
    def native_model(cls, model: Any) -> NativeModel | None:
        return NativeModel("mnlogit", {})

    def _categories(self) -> list[Any]:
        return list(range(self.model.J))  # as its own predictions are labelled

    def _parameters(self, roles: Roles) -> list[Parameter]:
        names = self.model.exog_names
        return [
            parameter._replace(equation=parameter.label.removesuffix(str(names[column])))
            for parameter, column in zip(super()._parameters(roles), roles.columns)
        ]


class OrderedFit(WithoutIndex, DiscreteFit):
    """The thresholds, which ``params`` holds as a first one and log increments, become cut
    points."""

    @classmethod
    def meaning_of(cls, model: Any) -> Meaning:
        link = getattr(model.distr, "name", type(model.distr).__name__)
        return ordered_meaning({"logistic": "logit", "norm": "probit"}.get(link, link))

    @classmethod
    def native_model(cls, model: Any) -> NativeModel | None:
        family = cls.meaning_of(model).family.lower().replace(" ", "_")
        return NativeModel(family, {}) if family in FAMILIES else None

    def _categories(self) -> list[Any]:
        return list(self.model.labels)

    def _estimates(self) -> tuple[Array, Array]:
        (values, covariance), count = super()._estimates(), self.model.k_levels - 1
        steps = np.exp(np.r_[0.0, values[len(values) - count + 1 :]])
        jacobian = np.eye(len(values))
        jacobian[-count:, -count:] = np.tril(np.ones((count, count))) * steps
        cuts = values[-count] + np.cumsum(steps) - 1
        return np.r_[values[:-count], cuts], jacobian @ covariance @ jacobian.T

    def _as_params(self, values: Array) -> Array:
        first = len(values) - self.model.k_levels + 1
        return np.r_[values[: first + 1], np.log(np.diff(values[first:]))]


class LogLinearFit(DiscreteFit):
    """The mean is exp(x'β + offset). NegativeBinomialP's own ``predict`` takes no new exposure."""

    @classmethod
    def meaning_of(cls, model: Any) -> Meaning:
        return count_meaning(cls._name(model))

    def _mean(self, x: Array | None, columns: dict[str, Array]) -> FromParams:
        module = self.model.predict.__module__
        if not module.startswith("statsmodels."):  # the user's own
            return super()._mean(x, columns)
        index = self._index(x, columns)
        return lambda params: np.exp(index(params))


class PoissonFit(LogLinearFit):
    @classmethod
    def _name(cls, model: Any) -> str:
        return POISSON_FAMILY

    @classmethod
    def native_model(cls, model: Any) -> NativeModel | None:
        return NativeModel("poisson", {"offset": offset_of(model)})

    def pearson_dispersion(self) -> float:
        return self._pearson(lambda mean: mean)


class NegativeBinomialFit(LogLinearFit):
    non_negative = ("alpha",)

    @classmethod
    def _name(cls, model: Any) -> str:
        form = getattr(model, "loglike_method", None) or f"nb{model.parameterization:g}"
        return "Geometric" if form == "geometric" else f"{NEGATIVE_BINOMIAL_FAMILY} {form.upper()}"

    @classmethod
    def native_model(cls, model: Any) -> NativeModel | None:
        is_nb2 = cls._name(model).endswith("NB2")
        return NativeModel("negativebinomial", {"offset": offset_of(model)}) if is_nb2 else None


class ZeroInflatedFit(WithoutIndex, DiscreteFit):
    """The parameters of the inflation come first, and multiply ``exog_infl``."""

    @property
    def non_negative(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("alpha",) if "NegativeBinomial" in type(self.model).__name__ else ()

    @classmethod
    def meaning_of(cls, model: Any) -> Meaning:
        return Meaning(
            cls._name(model), f"a count with {model.inflation} inflation", POSITIVE, links.Log()
        )

    @property
    def _inflating(self) -> Array:
        return np.reshape(self.model.exog_infl, (-1, self.model.k_inflate))

    def _parameters(self, roles: Roles) -> list[Parameter]:
        first = [
            Parameter(label, term, True, column, "inflate_")
            for label, term, column in zip(roles.labels, roles.terms, self._inflating.T)
        ]
        return first + super()._parameters(roles)[len(first) :]

    def keywords(self) -> set[str]:
        return super().keywords() | {"exog_infl"}

    def _columns(self, frame: pd.DataFrame, given: Mapping[str, Any]) -> dict[str, Array]:
        columns = super()._columns(frame, given)
        count = self.model.k_inflate
        source = given.get("exog_infl", frame)
        if isinstance(source, pd.DataFrame):
            labels = [label.removeprefix("inflate_") for label in self.model.exog_names[:count]]
            source = columns_by_name(source, labels, self._inflating, "exog_infl= or the new rows")
        if np.size(source) != len(frame) * count:
            raise DataError(
                f"exog_infl needs {len(frame)} rows and {count} columns. Give it as a DataFrame, "
                "from which each model takes its own columns."
            )
        return columns | {"exog_infl": np.asarray(source, float).reshape(-1, count)}


class TruncatedFit(DiscreteFit):
    """It holds only the rows above the truncation, though it keeps the labels of all."""

    @classmethod
    def meaning_of(cls, model: Any) -> Meaning:
        return super().meaning_of(model)._replace(limits=POSITIVE, link=links.Log())

    def _rows_among(self, labels: pd.Index) -> pd.Index:
        return labels[np.ravel(self.model.data.endog) > self.model.truncation]

    def _likelihood(self) -> LikelihoodFacts:
        return replace(
            super()._likelihood(), conditions={"truncation": self.model.truncation + 1 or None}
        )


class HurdleFit(WithoutIndex, DiscreteFit):
    """The zeros' equation comes first, and then that of the positive counts. Both use ``exog``."""

    @classmethod
    def meaning_of(cls, model: Any) -> Meaning:
        zeros, counts = (
            DiscreteFit._name(part.model_main) for part in (model.model1, model.model2)
        )
        return Meaning(
            f"{counts} beyond a hurdle", f"a count beyond a {zeros} hurdle", POSITIVE, links.Log()
        )

    def _parameters(self, roles: Roles) -> list[Parameter]:
        return [
            p._replace(equation="zm_") if p.label.startswith("zm_") else p
            for p in super()._parameters(roles)
        ]


class ConditionalFit(StatsmodelsFit):
    """The likelihood conditions on each group's total."""

    @classmethod
    def measure_of(cls, model: Any) -> str:
        return f"the conditional likelihood of {type(model).__name__}"

    def _likelihood(self) -> LikelihoodFacts:
        return replace(super()._likelihood(), conditions={"strata": group_codes(self.model.groups)})


class ConditionalCategoriesFit(ConditionalFit):
    """``params`` has a column for each category but the first."""

    def _parameters(self, roles: Roles) -> list[Parameter]:
        return [
            p._replace(equation=p.label.partition(":")[0] + ":") for p in super()._parameters(roles)
        ]
