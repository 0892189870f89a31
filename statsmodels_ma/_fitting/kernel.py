"""What the fitters, weights and variances need to know of a family.

Shapes use B for parameter vectors in a batch, p for parameters, U for independent units (rows,
cases or people), R for predicted rows and W for predictions in a row.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._core.errors import ModelAveragingError
from .._core.typing import Array
from .fit_table import Fits
from .objective import SearchHints, index
from .units import Units
from .working import WorkingRegression


class Need(Enum):
    """What a method may ask of a family."""

    #: A true likelihood, as against a composite one.
    LIKELIHOOD = auto()
    #: An objective that is a sum of squared residuals; see `sum_of_squares_of`.
    LEAST_SQUARES = auto()
    #: A response that is its mean plus an error, which can be resampled or perturbed.
    ADDITIVE_ERRORS = auto()
    #: A likelihood without a dispersion of its own, which a given one can scale.
    FIXED_DISPERSION = auto()
    #: Candidates can be compared by their fit to the response (unlike with instruments).
    GOODNESS_OF_FIT = auto()
    #: Responses that can be drawn from the model.
    SIMULATION = auto()
    #: A weighted regression whose solution is the estimate; see `Kernel.working_root`.
    WORKING_REGRESSION = auto()
    PREDICTIONS = auto()
    #: A density or probability of each unit's response.
    DENSITY = auto()
    #: Independent units, which a sandwich sums over and which can be held out or drawn.
    INDEPENDENT_UNITS = auto()


class SumOfSquares(NamedTuple):
    """All that least-squares fits need of the data: RSS(θ) = ‖target − root θ‖² + floor."""

    root: Array
    target: Array
    floor: float

    def at(self, theta: Array) -> Array:
        return np.sum((self.target - theta @ self.root.T) ** 2, axis=-1) + self.floor


class SingleIndex(NamedTuple):
    """Predictions that are f(xθ + offset). `curve` gives f, f' and f'' of an index.

    The columns of `x` belong to the first parameters.
    """

    x: Array
    offset: Any
    curve: Callable[[Array], tuple[Array, Array, Array]]

    def at(self, theta: Array) -> Array:
        return theta[:, : self.x.shape[1]] @ self.x.T + self.offset


def identity_curve(eta: Array) -> tuple[Array, Array, Array]:
    return eta, np.ones_like(eta), np.zeros_like(eta)


def exponential_curve(eta: Array) -> tuple[Array, Array, Array]:
    value = np.exp(eta)
    return value, value, value


class Predictor(Units, ABC):
    """The part of a kernel that predicts."""

    #: Whether predictions are linear in the parameters.
    linear: ClassVar[bool] = False

    @abstractmethod
    def predict(self, theta: Array) -> Array:
        """Means or probabilities, (B, R, W). A `theta` of (B, R, p) gives each row its own."""

    @abstractmethod
    def jacobian(self, theta: Array) -> Array:
        """The derivatives of the predictions at one parameter vector, (R, W, p)."""

    def added_variance(self, fits: Fits, robust: bool) -> Array | None:
        """Added prediction variance (B, R, W) from absorbed effects or a baseline hazard, if any.

        It is NaN where it is not available under a robust covariance.
        """
        return None

    def added_errors(self, theta: Array, weights: Any, robust: bool) -> Array:
        """The independent errors (sums, any) that a baseline or absorbed effects add to `weights`
        (sums, R × W) times the predictions."""
        return np.empty((weights.shape[0], 0))

    def observed(self) -> Array:
        """The observed response in the shape of a prediction, (R, W)."""
        return self.y[:, None]

    def on_index_scale(self) -> "Predictor | None":
        """What predicts the linear index, where that is no `single_index` of the parameters."""
        return None

    @property
    def single_index(self) -> SingleIndex | None:
        """The predictions' form if it is that simple, which makes their sums quick."""
        return None

    @property
    def precision(self) -> Array:
        """Each row's inverse-variance weight, excluding frequency and sampling weights."""
        return np.ones(len(self.row_unit))

    @property
    def n_available(self) -> Any:
        """The number of available alternatives in each row."""
        return self.width

    @property
    def prediction_range(self) -> tuple[float, float]:
        return -np.inf, np.inf

    @property
    def interval_link(self) -> Any:
        """The statsmodels link on whose scale a prediction's interval is symmetric, if any."""
        return None


class Simulator(Units, ABC):
    """The part of a kernel that draws responses."""

    @abstractmethod
    def draw(self, theta: Array, scale: float, rng: np.random.Generator) -> Array:
        """A simulated response, in the form of `y`."""


class Kernel(SearchHints, Predictor, Simulator):
    """A family's likelihood, derivatives, predictions and simulation on one sample."""

    #: The names of the family's own `losses`, if `compare` cannot use errors of prediction.
    measures: ClassVar[tuple[str, ...]] = ()
    #: The family's own procedure for valid intervals, from a fitter and a covariance.
    valid_procedure: ClassVar[Callable[..., Any] | None] = None
    #: The family's own sandwich, if it has no non-robust covariance.
    usual_covariance: ClassVar[Any] = None
    #: The family's own scheme for "jma", if its held-out loss is not a squared error.
    cross_validation: ClassVar[Callable[..., tuple[Array, str, list[str]]] | None] = None

    def losses(self, predictions: Array) -> tuple[Array, Array]:
        """Each row's `measures` (measures, R) and signed error, from predictions (R, W)."""
        raise NotImplementedError("A family that names measures supplies this.")

    def objection(self, need: Need) -> str | None:
        """Why a method with this need does not apply, to follow its name; None if it does."""
        if need is Need.DENSITY:
            plain = replace(self, sampling=None)
            has_one = plain.offers(Need.LIKELIHOOD) and plain.offers(Need.GOODNESS_OF_FIT)
            return None if has_one else "needs each unit's density, which this model does not have."
        if self.sampling is not None and need not in (
            Need.PREDICTIONS,
            Need.GOODNESS_OF_FIT,
            Need.INDEPENDENT_UNITS,
        ):
            return (
                'takes the rows for a simple random sample. In a survey, use "claic" and the '
                "default bootstrap."
            )
        if need is Need.WORKING_REGRESSION and type(self).working_root is Kernel.working_root:
            return "is for least squares and GLMs only."
        if need is Need.FIXED_DISPERSION and self.estimates_scale:
            return (
                "is for counts and proportions; this model has a dispersion of its own, so use "
                '"aic".'
            )
        return (
            "is for least squares only."
            if need in (Need.LEAST_SQUARES, Need.ADDITIVE_ERRORS)
            else None
        )

    def offers(self, need: Need) -> bool:
        return self.objection(need) is None

    def require(self, need: Need, what: str) -> None:
        if objection := self.objection(need):
            raise ModelAveragingError(f"{what} {objection}")

    def held_out_loglike(self, theta: Array, scale: Array, train: Array) -> Array:
        """The log-likelihood of the units outside `train`, at estimates from those inside."""
        return self.test_part(train, ~train).loglike(theta, scale)

    def held_out_densities(self, theta: Array, scale: Array, train: Array) -> Array:
        """The same for each of those units, (B, units)."""
        return self.test_part(train, ~train).unit_loglike(theta, scale)

    @property
    def has_free_variance(self) -> bool:
        """Whether the response's variance could differ from the model's while its mean is right."""
        return False

    @property
    def is_continuous(self) -> bool:
        """Whether the response is."""
        return self.estimates_scale

    @property
    def overdispersion_remedy(self) -> str:
        """What to use, where the family fixes the dispersion and the data deny it."""
        if not self.offers(Need.FIXED_DISPERSION):
            return 'fit("claic", cov_type="HC0")'
        takes_alpha = np.isinf(self.prediction_range[1]) and not self.effects.rank
        return 'method="qaic"' + (", or sma.negativebinomial" if takes_alpha else "")

    def working_regression(self, theta: Array) -> WorkingRegression:
        """At an estimate. By default the rows are the units' scores."""
        return WorkingRegression(self.unit_scores(theta[None])[0] * self._root_sampling[:, None])

    @property
    def _root_sampling(self) -> Array:
        return np.ones(self.n_units) if self.sampling is None else np.sqrt(self.sampling)

    @property
    def criteria(self) -> tuple[str, ...]:
        """The criteria that are listed for each candidate: AIC's kind first, and BIC's last."""
        if not self.offers(Need.LIKELIHOOD):
            return "claic", "clbic"
        return ("aic", "aicc", "bic") if self.offers(Need.GOODNESS_OF_FIT) else ("aic", "bic")

    def working_root(self, theta: Array) -> tuple[Array, bool]:
        """R with R'R = X'WX at an estimate, and whether the weights W depend on it."""
        raise NotImplementedError("A family that offers a working regression supplies this.")


class LinearKernel(Kernel):
    """A family that predicts xθ."""

    linear = True

    def predict(self, theta: Array) -> Array:
        return index(theta, self.x)[:, :, None]

    def jacobian(self, theta: Array) -> Array:
        return self.x[:, None, :]

    @property
    def single_index(self) -> SingleIndex:
        offset = self.predict(self.null[None])[0, :, 0]  # what a subclass adds to xθ
        return SingleIndex(self.x, offset, identity_curve)


class CategoricalKernel(Kernel):
    """A family whose `y` says which of `width` categories occurred."""

    @property
    def outcome(self) -> Array | None:
        return self.y

    @property
    def prediction_range(self) -> tuple[float, float]:
        return 0.0, 1.0

    def observed(self) -> Array:
        return np.eye(self.width)[self.y]

    def jacobian(self, theta: Array) -> Array:
        # A probability's gradient is the probability times the score of observing it.
        probability = self.predict(theta[None])[0][:, :, None]
        kernels = (self.respond(np.full(len(self.x), j)) for j in range(self.width))
        scores = np.stack([kernel.unit_scores(theta[None])[0] for kernel in kernels], axis=1)
        return np.where(probability > 0, probability * scores, 0.0)

    def working_regression(self, theta: Array) -> WorkingRegression:
        """The expected information is Σ_j ∇p_j ∇p_j' / p_j."""
        if self.units_are_groups:
            return super().working_regression(theta)
        probability = self.predict(theta[None])[0]
        scale = self._root_sampling[:, None] / np.sqrt(
            np.where(probability > 0, probability, np.inf)
        )
        rows = (self.jacobian(theta) * scale[:, :, None]).reshape(-1, len(theta))
        return WorkingRegression(rows, units=np.repeat(np.arange(self.n_units), self.width))

    def draw(self, theta: Array, scale: float, rng: np.random.Generator) -> Array:
        cumulative = self.predict(theta[None])[0].cumsum(axis=1)
        return (cumulative <= rng.random((len(cumulative), 1)) * cumulative[:, -1:]).sum(axis=1)


def sum_of_squares_of(kernel: Any) -> SumOfSquares:
    """Of a kernel that offers `Need.LEAST_SQUARES`."""
    return kernel.sum_of_squares
