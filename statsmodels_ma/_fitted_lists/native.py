"""This package's averages and likelihood fits, as members of the list. All stays in arrays."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._api.results import average_of
from .._api.study import study_of
from .._averaging.weighted import WeightedAverage
from .._candidates.optional_terms import OptionalTerms
from .._candidates.space import CandidateSpace
from .._core.errors import ModelAveragingError
from .._core.typing import Array
from .._designs.design import Design
from .._designs.meaning import NORMAL_FAMILY, SHARES
from .._fitting.covariance import Covariance
from .._fitting.fit_table import Fits
from .._fitting.model_set import FittedCandidates, ModelSet
from .._inference.predicted import Predicted, Request, predict
from .._models.facts import likelihood_objection
from .._models.results import fit_behind
from .._valid.choice import of_candidate, procedure_for
from .._valid.procedure import Procedure, valid_distribution
from .._weights.options import FitOptions
from .._weights.pool import Weighting
from .member import LikelihoodFacts, Member, Observations, Parameter, binomial_loglike


class _NativeMember(Member):
    """Some fitted candidates of a design, which states what they mean."""

    def __init__(
        self,
        results: Any,
        design: Design,
        model_set: ModelSet,
        options: FitOptions,
        shown: FittedCandidates,
    ) -> None:
        self.results, self._design, self._model_set, self._shown = results, design, model_set, shown
        self._options = replace(options, variance="unconditional", separate=False)
        self._fitter = model_set.fitter
        self._cov = options.cov
        self._rows = np.flatnonzero(shown.fits.converged)
        fits = self._fits = (
            shown.fits if shown.fits.converged.all() else shown.fits.take(self._rows)
        )
        self.title, self.ratio_name, self.meaning = design.title, design.ratio_name, design.meaning
        self.values, self.masks, self.further_terms = fits.params, fits.masks, {}
        self.observations, self.parameters = _observations(design), _parameters(design)
        self.likelihood = _likelihood(design, fits, self.observations.values)
        self.design_labels = design.labels if self.meaning.is_hazard else design.encoder.names
        self.offset = design.total_offset()
        self.cov_type = self._cov.kind
        self.use_t = bool(self._cov.use_t)
        self.cluster_df = self._cov.df

    def _under(self, dispersion: float | None) -> Covariance:
        return self._cov if dispersion is None else replace(self._cov, dispersion=dispersion)

    def mean_covariance(self, weights: Array, dispersion: float | None) -> Array:
        return self._fitter.mean_covariance(self._fits, weights, self._under(dispersion))

    def variances(self, dispersion: float | None) -> Array:
        return self._fitter.variances(self._fits, self._under(dispersion))

    def degrees(self, valid: bool = False) -> Array:
        fitter, cov, k = self._fitter, self._cov, self._fits.k
        distribution = valid_distribution(fitter, cov, k) if valid else fitter.distribution(cov, k)
        return np.broadcast_to(distribution.df if distribution.is_t else np.inf, len(self)).astype(
            float
        )

    def valid_procedure(self, place: int, n_optional: int) -> tuple[Procedure, Array]:
        fitter = of_candidate(self._fitter, self._fits.take([place]))
        return procedure_for(fitter, self._cov, n_optional), np.cumsum(self.masks[place]) - 1

    def _pearson_dispersion_of(self, fit: Fits) -> float | None:
        ratio = self._fitter.overdispersion(fit)
        return None if ratio is None else ratio[0] / ratio[1]

    def keywords(self) -> set[str]:
        return self._design.prediction_keywords

    def predict(self, request: Request, weights: Array, dispersion: float | None) -> Predicted:
        options = replace(self._options, cov=self._under(dispersion))
        average = WeightedAverage.of(
            self._model_set, options, self._shown, weighting=Weighting(weights)
        )
        if (
            not request.transform
            and request.rows is not None
            and set(self.design_labels) <= set(request.rows)
        ):
            request = request._replace(rows=request.rows[self.design_labels])
        return predict(self._design, average, request)

    def predictor(self, request: Request) -> Callable[[Array], Array]:
        kernel = self._fitter.kernel
        if kernel.effects.rank or self.meaning.is_hazard:
            raise ModelAveragingError(
                "its predictions hold absorbed effects or a baseline hazard, whose valid interval "
                'needs the candidates of one formula. Use "wald".'
            )
        equal = np.full(len(self), 1 / len(self))
        intervals: Any = _NativeMember.predict(self, request, equal, None).intervals
        return lambda values: intervals.quantity.values(values[None])[0]


class PooledMember(_NativeMember):
    """The candidates of an average that have a fit."""

    def __init__(self, results: Any) -> None:
        average = average_of(results)
        average.require_every_candidate("sma.average")
        if average.method.is_bayesian:
            raise ModelAveragingError(
                'its candidates are shrunk, and not maximum likelihood fits. Pass its fit("aic").'
            )
        design = study_of(results.model).design
        super().__init__(results, design, average.model_set, average.options, average.shown)
        self.n_failed = 0 if average.failed is None else len(average.failed)
        self.own_weights = average.weights
        self.is_screened = average.listed_masks is None
        is_unbiased = average.method.is_smooth and not average.options.screen
        self.is_sample = average.model_set.is_searched and is_unbiased
        terms = {parameter.term for parameter in self.parameters if parameter.is_coefficient}
        self.further_terms = {
            name: average.candidates[:, switch]
            for switch, group in enumerate(average.optional.names)
            for name in group
            if name not in terms
        }
        self.has_equal_variances = (
            self.meaning.family == NORMAL_FAMILY
            and self.likelihood.conditions["precisions"] is None
        )

    def pearson_dispersion(self) -> float | None:
        return self._pearson_dispersion_of(self._fitter.widest)

    def submodel(self, place: int) -> Any:
        return self.results.submodel(int(self._rows[place]))


class SingleMember(_NativeMember):
    """The fit of one of the package's likelihood classes."""

    def __init__(self, results: Any) -> None:
        design, fit, cov = fit_behind(results)
        space = CandidateSpace(OptionalTerms.of_groups([], design.labels), "all", False, 0, 0)
        model_set = ModelSet(design.fitter(), space, design.names)
        shown = FittedCandidates(space.candidates, fit)
        super().__init__(
            results, design, model_set, FitOptions("equal", cov, "unconditional"), shown
        )
        self.cov_type, self.converged = results.cov_type, results.converged
        self._covariance = np.zeros((len(design.labels), len(design.labels)))
        self._covariance[np.ix_(fit.masks[0], fit.masks[0])] = results.cov_params()

    def mean_covariance(self, weights: Array, dispersion: float | None) -> Array:
        """The results' own, which is NaN if the fit skipped it or did not converge."""
        inflation = (
            1.0 if self._cov.robust else self._under(dispersion).dispersion / self._cov.dispersion
        )
        return weights[0] * inflation * self._covariance

    def variances(self, dispersion: float | None) -> Array:
        return np.diag(self.mean_covariance(np.ones(1), dispersion))[None]

    def predict(self, request: Request, weights: Array, dispersion: float | None) -> Predicted:
        if request.with_errors and np.isnan(self._covariance).any():
            predicted = super().predict(request._replace(with_errors=False), weights, dispersion)
            return predicted._replace(se=np.full(predicted.mean.shape, np.nan))
        # The other intervals would take this model for the design's widest.
        return super().predict(request, weights, dispersion)._replace(intervals=None)

    def pearson_dispersion(self) -> float | None:
        return self._pearson_dispersion_of(self._fits)

    def submodel(self, place: int) -> Any:
        return self.results


def _observations(design: Design) -> Observations:
    fitted = design.fitted
    values = fitted.wrap_complete(fitted.flat(design.kernel.observed())).to_numpy()
    index, nobs = design.rows.labels, design.kernel.nobs
    return Observations(design.response_name, values, index, nobs, fitted.categories)


def _parameters(design: Design) -> list[Parameter]:
    parameters, names, kernel = [], design.encoder.names, design.kernel
    for j, (label, term, column) in enumerate(
        zip(design.labels, design.names.terms, design.columns)
    ):
        if column < 0:
            parameter = Parameter(label, label, False, null=kernel.null[j])
        else:
            equation = "".join(label.rsplit(names[column], 1))
            parameter = Parameter(label, term, True, design.rows.x[:, column], equation)
        parameters.append(
            parameter._replace(lower=kernel.bounds.lower[j], upper=kernel.bounds.upper[j])
        )
    return parameters


def _likelihood(design: Design, fits: Fits, y: Array) -> LikelihoodFacts:
    kernel, objection = design.kernel, likelihood_objection(design)
    (measure, conditions), uncounted = design.likelihood_kind(), int(kernel.estimates_scale)
    constant = _binomial_constant(design, fits, y) if measure == SHARES else 0.0
    llf = np.full(len(fits), np.nan) if objection else fits.llf
    return LikelihoodFacts(
        llf,
        fits.k + uncounted,
        kernel.criterion_size,
        measure,
        uncounted,
        conditions,
        constant,
        objection,
    )


def _binomial_constant(design: Design, fits: Fits, y: Array) -> float:
    """What the family adds to the sum of y log μ + (1 − y) log(1 − μ)."""
    kernel, flat = design.kernel, design.fitted.flat
    # Without its random part, a mixed model is a plain binomial one.
    theta = np.where(design.columns >= 0, fits.params[:1], kernel.null)
    weights = design.counts(design.rows) * flat(kernel.precision)
    plain = binomial_loglike(y, flat(kernel.predict(theta)[0]), weights)
    return float(kernel.loglike(theta, np.ones(1))[0]) - plain
