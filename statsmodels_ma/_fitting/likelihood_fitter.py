"""What the fitters of likelihoods share: tests, the jackknife and restricted fits."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.distributions import NORMAL
from .._core.errors import ModelAveragingError
from .._core.linalg import WORKSPACE
from .._core.typing import Array
from .covariance import Covariance
from .fit_table import Fits
from .fitter import Fitter, HeldOut, LeaveOut
from .leave_out import by_index, left_out_densities, likelihood_loo
from .restricted import restrict
from .splits import Splitter

#: "auto" refits exactly while candidates × units × cost stays below this: some seconds' work.
_EXACT_BUDGET = 1e8


class Part(NamedTuple):
    """Some `rows` of a table of fits, as `fits` of the parameters ψ of a `fitter`; θ = M ψ."""

    rows: Array
    fitter: "LikelihoodFitter"
    to_params: Array
    fits: Fits


class LikelihoodFitter(Fitter):
    """A fitter that searches for each maximum."""

    @abstractmethod
    def fit_one(self, mask: Array, start: Array | None = None, steps: int | None = None) -> Fits:
        """One candidate from a given start or, with `steps`, by one search of at most so many."""

    def well_conditioned(self, fits: Fits) -> Iterator[Part]:
        """The fits, in parameters whose information matrix can be inverted accurately."""
        yield Part(np.arange(len(fits)), self, np.eye(self.kernel.n_params), fits)

    def nested_test(self, narrow: Fits, wide: Fits, cov: Covariance) -> tuple[Array, Array]:
        """Likelihood ratios."""
        narrow_llf, wide_llf = narrow.llf, wide.llf
        if self.kernel.estimates_scale:  # each fit's own likelihood has its own dispersion
            narrow_llf, wide_llf = (
                self.kernel.loglike(fits.params, np.repeat(self.widest.scale, len(fits)))
                for fits in (narrow, wide)
            )
        statistic = np.maximum(2 * (wide_llf - narrow_llf), 0) / cov.dispersion
        return statistic, NORMAL.joint_pvalue(statistic, np.maximum(wide.k - narrow.k, 1))

    def leave_one_out(
        self, n_candidates: int, splitter: Splitter, how: str, densities: bool = False
    ) -> LeaveOut | None:
        if densities and how == "exact" and self.kernel.estimates_scale:
            return None
        if self.kernel.effects.rank:
            if how == "one-step":
                raise ModelAveragingError(
                    'Absorbed effects have no one-step jackknife. Use folds=, or loo="exact".'
                )
            return None
        n, cost = splitter.n_groups, self.kernel.cost
        affordable = int(_EXACT_BUDGET / (n_candidates * cost))
        refined = {"exact": n, "one-step": 0, "auto": max(affordable, 5)}[how]
        description = f"{'exact' if refined >= n else 'one-step'} leave-one-out{splitter.over}"
        if 0 < refined < n:
            how = "refined" if by_index(self.kernel, splitter, refined) else "exact"
            description += f", {how} for each candidate's {refined:,} most influential units"
        chunk = min(2e7 / (cost * (10 + min(refined, n))), WORKSPACE / cost)
        errors = partial(
            self._left_out,
            left_out_densities if densities else likelihood_loo,
            splitter,
            refined,
        )
        usable = splitter.replaceable[splitter.groups]
        return LeaveOut(errors, description, 2 ** int(np.log2(max(chunk, 1))), usable)

    def _left_out(
        self, measure: Callable[..., HeldOut], splitter: Splitter, refined: int, fits: Fits
    ) -> HeldOut:
        parts = [
            (part.rows, measure(part.fitter, splitter, refined, part.fits))
            for part in self.well_conditioned(fits)
        ]
        if len(parts) == 1:
            return parts[0][1]
        order = np.argsort(np.concatenate([rows for rows, _ in parts]))
        return HeldOut(
            *(np.concatenate(arrays)[order] for arrays in zip(*(held for _, held in parts)))
        )

    def restricted(self, origin: Array, basis: Array, kept: Array, guess: Array) -> Fitter | None:
        kernel = restrict(self.kernel, origin, basis, kept, guess)
        return None if kernel is None else self.on(kernel)
