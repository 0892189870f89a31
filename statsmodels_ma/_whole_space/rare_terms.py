"""Rao-Blackwellised moments of the slopes of rarely included terms.

A term with an importance of 1e-5 may never be drawn, and its slope would then have no variance
at all. Every draw says what the slope would be if the term entered, and how likely that is.
"""

import numpy as np
from scipy.special import expit

from .._candidates.constraints import Constraints
from .._core.typing import Array
from .average import Moments
from .chains import SweptChains
from .evidence import Evidence, FitStats, Posterior
from .regression import Regression

#: A term is rare if fewer draws hold it, which leaves its variance uncertain by 3% or more.
_RARE_BELOW = 1000


def conditional_moments(evidence: Evidence, constraints: Constraints, chains: SweptChains) -> Array:
    """The first and second moments (2 × terms) of the slope of each term with one column, given
    the other terms, averaged over the chains. They are zero for wider terms."""
    regression, now = evidence.regression, chains.sketch()
    present, moments = evidence.posterior(now), np.zeros((2, regression.n_terms))
    terms = np.flatnonzero(regression.widths == 1)
    columns, held = regression.starts[terms], chains.sets.T[terms]
    pivots, cross = chains.matrices[:, columns, columns].T, chains.matrices[:, -1, columns].T
    steps = 1 - 2 * held
    possible = pivots * steps > chains.least[columns, None] * ~held
    if not constraints.is_free:
        for row, flip in zip(possible, np.eye(regression.n_terms, dtype=bool)[terms]):
            row &= constraints.admits(chains.sets ^ flip)
    pivots = np.where(possible | held, pivots, np.inf)
    log_det = np.where(possible, now.log_det + np.log(pivots * steps), -np.inf)
    sketch = now.unexplained - cross**2 / pivots, now.columns + steps, now.terms + steps, log_det
    flat = np.broadcast_arrays(*evidence.posterior(FitStats(*map(np.ravel, sketch))))
    flipped = Posterior(*(field.reshape(held.shape) for field in flat))
    chance = expit(steps * (flipped.log_weight - present.log_weight))
    holding = Posterior(*(np.where(held, *pair) for pair in zip(present, flipped)))
    slopes, inverses = np.where(held, cross, cross / pivots), np.where(held, -pivots, 1 / pivots)
    squares = (holding.shrinkage**2 + holding.outer) * slopes**2 + holding.inverse * inverses
    moments[:, terms] = np.mean(chance * [holding.shrinkage * slopes, squares], axis=2)
    return moments


def with_rare_terms(
    regression: Regression, moments: Moments, conditional: Array, draws_holding: Array
) -> Moments:
    """The moments with the conditional mean and variance for rare terms. Correlations stay."""
    terms = np.flatnonzero((regression.widths == 1) & (draws_holding < _RARE_BELOW))
    params = regression.term_params[terms].nonzero()[1]
    units = regression.lift[params, regression.starts[terms]]
    first, second = conditional[:, terms]
    variances, drawn = units**2 * np.maximum(second - first**2, 0), np.diag(moments.spread)[params]
    change, factors = moments.change.copy(), np.ones(len(moments.change))
    change[params] = units * first
    factors[params] = np.sqrt(variances / np.where(drawn > 0, drawn, np.inf))
    spread = moments.spread * np.outer(factors, factors)
    spread[params, params] = variances
    return moments._replace(change=change, spread=spread)
