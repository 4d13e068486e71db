"""Poisson counts y with the means μ, and their deviance residuals w.

The core has the formula w = ±√(2(μ − y + y ln(y/μ))). Half the sum of the squares of w is the
negative log-likelihood, up to a constant, so a least-squares search finds its minimum.
"""

import numpy as np

from .. import _core
from .._types import Array

#: Where a mean and its count are both zero, the slope of w is infinite. It is taken at this mean.
_LEAST_MEAN = 1e-12
#: Relaxed residuals let the cost fall by at most this below what means from zero up could reach.
_RELAXATION = 1e-3
#: Each bisection gains one of the binary digits of a double.
_BISECTIONS = 52


def residuals(means: Array, counts: Array) -> Array:
    """The deviance residuals, which are NaN where a mean is negative."""
    return _core.deviance_residuals(np.require(means, float, "A"), counts)


def slopes(means: Array, counts: Array, least_mean: float = _LEAST_MEAN) -> Array:
    """The derivatives dw/dμ = (1 − y/μ)/w."""
    means = np.maximum(means, least_mean)
    found = residuals(means, counts)
    with np.errstate(all="ignore"):
        return np.where(found == 0, means**-0.5, (means - counts) / means / found)


def relaxed_residuals(means: Array, counts: Array) -> Array:
    """Continues the residuals along their tangents, from a tiny mean μ₀ to negative ones.

    A refit along a profile often starts where the model is negative, or ends where it touches zero.
    Failed points would stop it, while this penalty leads it back. At a count of zero the penalty is
    (μ + μ₀)²/4μ₀, against which m points can gain at most m²μ₀.
    """
    least_mean = _RELAXATION / len(counts) ** 2
    if not (means < least_mean).any():
        return residuals(means, counts)
    raised = np.maximum(means, least_mean)
    with np.errstate(all="ignore"):
        return residuals(raised, counts) + slopes(raised, counts, least_mean) * (means - raised)


def means_of(found: Array, counts: Array) -> Array:
    """Inverts the residuals by bisection, since they rise with the mean."""
    low, high = np.zeros_like(counts), (np.sqrt(counts) + np.abs(found)) ** 2
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_below = residuals(middle, counts) < found
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return np.asarray(high)
