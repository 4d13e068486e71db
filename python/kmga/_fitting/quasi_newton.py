"""A short BFGS search that starts from a known covariance (Nocedal and Wright 2006, chapter 6).

A refit along a profile begins near its minimum, where the Hessian is nearly that of the fit. In the
coordinates of a square root of the covariance, that Hessian is the identity, and a unit is one
standard error. So BFGS needs a step or two, however strongly the parameters are correlated.

With the gradient g, a step is s = −Hg, shortened until the cost falls. With the change y of the
gradient and P = I − syᵀ/(sᵀy), the inverse Hessian H becomes PHPᵀ + ssᵀ/(sᵀy). The search has
converged when the predicted reduction gᵀHg/2 is below `_TOLERANCE`.
"""

from collections.abc import Callable

import numpy as np

from .._types import Array

#: The step of the central differences, in standard errors. It is long enough to bridge noise.
_DIFFERENCE_STEP = 0.01
#: The search has converged when it predicts a reduction below this.
_TOLERANCE = 1e-5
#: A search that needs more steps than this is not near a parabola.
_MOST_STEPS = 25
#: These shares of a step are tried in turn.
_STEP_SHARES = (1, 0.3, 0.1, 0.01)


def descend(cost: Callable[[Array], float], start: Array, root: Array) -> tuple[Array, float, bool]:
    """Searches along the columns of `root`. Returns a point, its cost and whether it converged."""

    def gradient(x: Array) -> Array:
        steps = _DIFFERENCE_STEP * root.T
        changes = np.array([cost(x + step) - cost(x - step) for step in steps])
        return np.asarray(changes / (2 * _DIFFERENCE_STEP))

    x, value, inverse = start, cost(start), np.eye(root.shape[1])
    if not np.isfinite(value):
        return x, value, False
    slopes = gradient(x)
    for _ in range(_MOST_STEPS):
        if not np.isfinite(slopes).all():
            break
        direction = -inverse @ slopes
        if -(slopes @ direction) / 2 < _TOLERANCE:
            return x, value, True
        for share in _STEP_SHARES:
            step = share * direction
            if (trial := cost(x + root @ step)) < value:
                break
        else:
            break
        x, value, previous = x + root @ step, trial, slopes
        slopes = gradient(x)
        change = slopes - previous
        if (curvature := step @ change) > 0:
            projection = np.eye(len(step)) - np.outer(step, change) / curvature
            inverse = projection @ inverse @ projection.T + np.outer(step, step) / curvature
    return x, value, False
