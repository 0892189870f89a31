"""Intervals other than Wald's, with the p-values that go with them, for any quantity."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._averaging.variance import averaged_values, estimated_bias
from .._averaging.weighted import WeightedAverage
from .._candidates.space import CandidateSpace
from .._core.caching import cached_property
from .._core.distributions import NORMAL
from .._core.errors import EstimationError, ModelAveragingError, one_of, proportion
from .._core.parallel import array_work
from .._core.typing import Array
from .._fitting.information import Information, widest_information
from .._valid.choice import procedure_for
from .._valid.procedure import Procedure, valid_distribution
from .._weights.quantities import Coefficients, Quantity
from .conformal import conformal_limits
from .fab import FabPrior
from .hypotheses import ratio
from .limits import INTERVALS, IntervalSource, Limits
from .mata import mata
from .valid import among_alternatives, valid_limits
from .verdict import warn_of_missing


def _require_widest(average: WeightedAverage) -> None:
    if not (widest := average.fitter.widest).converged[0]:
        raise EstimationError(
            "No valid interval exists, because the widest model cannot be fitted: "
            f"{average.model_set.explain(widest)}. Take out terms until it can."
        )


def fab_prior_of(average: WeightedAverage) -> FabPrior:
    _require_widest(average)
    fitter, cov = average.fitter, average.cov_type
    distribution = valid_distribution(fitter, cov, fitter.widest.k[0])
    return FabPrior(
        widest_information(fitter, cov), average.model_set.space, distribution, average.listed_masks
    )


def procedure_of(average: WeightedAverage, of_means: bool = False) -> Procedure:
    _require_widest(average)
    n_optional = int(np.count_nonzero(~average.optional.required))
    return procedure_for(average.model_set.fitter, average.cov_type, n_optional, of_means)


def prior_for(
    procedure: Procedure, null: Array, space: CandidateSpace, listed: Array | None
) -> FabPrior:
    information = Information(
        procedure.params, procedure.params - null, np.eye(len(null)), procedure.cov_root
    )
    return FabPrior(information, space, NORMAL, listed)


class Intervals:
    """The intervals of one quantity under an average, computed when they are asked for.

    If it is a mean over the sample, `unit_terms` gives those of `Procedure.assess` at an estimate.
    If it is new rows' predictions, those may have `precisions`.
    """

    def __init__(
        self,
        average: WeightedAverage,
        quantity: Quantity,
        null: Any = 0.0,
        unit_terms: Callable[[Array], Array | None] | None = None,
        precisions: Array | None = None,
    ) -> None:
        self._precisions = precisions
        self._unit_terms = unit_terms
        self.average = average
        self.quantity = quantity
        self.null = null
        self.distribution = average.distribution

    def limits(self, method: str, alpha: float) -> Limits:
        formula: dict[str, Callable[[float], Limits]] = {
            "valid": self._valid,
            "fab": self._fab,
            "conformal": partial(conformal_limits, self.average, self.quantity, self._precisions),
            "mata": self._mata,
            "hjort-claeskens": self._hjort_claeskens,
        }
        with array_work():
            limits = formula[method](proportion("alpha", alpha))
        if isinstance(self.quantity, Coefficients):
            bounds = self.average.kernel.bounds
            return limits.within(bounds.take(self.quantity.positions))
        return limits

    def _in_widest(self, information: Information) -> tuple[Array, Array]:
        values = self.quantity.values(information.params[None])[0]
        return values, self.quantity.jacobian(information.params, information.bse)

    @property
    def _added_variance(self) -> Array:
        return self.quantity.added_variance(
            self.average.fitter.widest, self.average.cov_type.robust
        )[0]

    @cached_property
    def _fab_prior(self) -> FabPrior:
        return fab_prior_of(self.average)

    def _fab(self, alpha: float) -> Limits:
        prior = self._fab_prior
        values, jacobian = self._in_widest(prior.information)
        return Limits(
            *prior.limits(values, jacobian, alpha, self.null, self._added_variance), values
        )

    def _valid(self, alpha: float) -> Limits:
        average, quantity, cov = self.average, self.quantity, self.average.cov_type
        _require_widest(average)
        terms = self._unit_terms and self._unit_terms(average.fitter.widest.params[0])
        procedure = procedure_of(average, terms is not None)
        values = quantity.values(procedure.params[None])[0]
        jacobian = quantity.jacobian(procedure.params, np.linalg.norm(procedure.cov_root, axis=1))
        # An absorbed effect rests on its own level, which is the jackknife's unit.
        added = quantity.added_variance(average.fitter.widest, not cov.is_vouched_for)[0]
        assessment = procedure.assess(jacobian, added, terms)
        if cov.is_dependent:
            text = "The variance of the baseline takes the rows as independent."
            assessment = assessment.cautioned(added > 0, text)
        prior = partial(
            prior_for, procedure, average.kernel.null, average.model_set.space, average.listed_masks
        )
        limits = valid_limits(
            procedure, assessment, prior, values, jacobian, alpha, self.null, quantity.linear
        )
        optional = average.optional
        if not len(optional.exclusive):
            return limits
        alternatives = optional.exclusive.any(axis=0) @ optional.params[: optional.n_terms]
        without = quantity.values(
            np.where(alternatives, average.kernel.null, procedure.params)[None]
        )[0]
        vanishes = np.abs(without - self.null) <= 1e-9 * np.abs(values - self.null)
        return among_alternatives(limits, vanishes & jacobian[:, alternatives].any(axis=1))

    def _mata(self, alpha: float) -> Limits:
        self.average.require_every_candidate('The "mata" interval')
        count = self.quantity.values(self.average.params[None]).shape[1]
        return Limits(*mata(self.average, self.quantity, alpha, np.broadcast_to(self.null, count)))

    def _hjort_claeskens(self, alpha: float) -> Limits:
        """The average plus its estimated bias, ± z × the widest model's standard error (Hjort and
        Claeskens 2003, section 4.3)."""
        average, purpose = self.average, 'The "hjort-claeskens" interval'
        if average.method.is_bayesian:
            raise ModelAveragingError(f'{purpose} is not defined for posterior means. Use "fab".')
        average.require_every_candidate(purpose)
        pool, fitter = average.pool, average.fitter
        information = pool.information(purpose)
        jacobian = self._in_widest(information)[1]
        weights = average.weights_for(self.quantity)
        biases = [
            estimated_bias(pool, pool.subsets.total(column)[0], purpose)
            for column in np.atleast_2d(weights.T)
        ]
        centre = averaged_values(pool, self.quantity, weights) + np.sum(jacobian * biases, axis=1)
        se = np.hypot(
            np.linalg.norm(jacobian @ information.cov_root, axis=1), np.sqrt(self._added_variance)
        )
        distribution = fitter.distribution(
            average.cov_type, fitter.widest.k[0], self.distribution.is_t
        )
        half = distribution.critical(alpha) * se
        return Limits(
            centre - half, centre + half, distribution.pvalue(ratio(centre - self.null, se)), centre
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # a pickle of effects or predictions does not carry the whole fit


def limits_of(intervals: IntervalSource | None, method: str, alpha: float) -> Limits:
    if intervals is None:
        raise ModelAveragingError(
            f'The "{method}" interval needs the fit, which a pickle of this object does not hold. '
            "Load the results, and ask them for it again."
        )
    return intervals.limits(method, alpha)


def with_interval(
    table: pd.DataFrame, intervals: IntervalSource | None, method: str, alpha: float
) -> pd.DataFrame:
    """A Wald table with another interval and its p-values. Wald's statistic would not match
    them."""
    method = one_of("method", method, INTERVALS)
    if method == "wald":
        return table
    limits = limits_of(intervals, method, alpha)
    table = table.assign(
        statistic=np.nan, pvalue=limits.pvalue, lower=limits.lower, upper=limits.upper
    )
    if limits.details is None:
        return table
    return table.assign(basis=limits.details.basis, caution=limits.details.caution)


def without_details(table: pd.DataFrame) -> pd.DataFrame:
    """`with_interval`'s table as users get it, with a warning in place of the cautions."""
    if "caution" not in table:
        return table
    warn_of_missing(table.index, table["lower"].to_numpy(), table["caution"].to_numpy())
    return table.drop(columns=["basis", "caution"])
