"""Standard errors for a robust loss, by Huber's sandwich estimate (Huber 1981, section 7.6).

With the influence function ψ(r) = r ρ′((r/s)²) of the loss ρ at the scale s, the covariance of the
parameters is A⁻¹BA⁻¹, where A = E[ψ′] JᵀJ and B = E[ψ²] JᵀJ. For m residuals and n parameters, that
is

    K² · (Σψ² / (m − n)) / mean(ψ′)² · (JᵀJ)⁻¹,   with K = 1 + (n/m) var(ψ′) / mean(ψ′)².

If s is small beside the scatter, only the few residuals that the fit has pulled to zero have any
ψ′, and their mean is far too large. So ψ′ is smoothed by a normal kernel, as in Powell's (1991)
estimate for quantile regression, and s is taken to be no smaller than the sample can resolve.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Array

#: The median size of a normal variable, in standard deviations.
_MEDIAN_SIZE = 0.6745
#: The kernel's width is this many times the scatter, over the fifth root of m, as for a density.
_KERNEL_WIDTH = 0.7
#: The least scale is this many times the scatter, over the fifth root of m/n. This value gave the
#: best coverage for the Cauchy and arctan losses in simulations of a decay.
_LEAST_SCALE = 0.4
#: The kernel is sampled at these multiples of its width, which are closer than the least scale.
_NODES = np.linspace(-3.5, 3.5, 40)


class Sandwich(NamedTuple):
    #: The covariance is this times the inverse of JᵀJ.
    variance: float
    #: The cost rises by this, over 2, at one standard error.
    cost_variance: float
    #: The residuals' robust standard deviation, and whether `f_scale` is too small beside it.
    scatter: float
    is_scale_unresolved: bool

    @classmethod
    def of(
        cls, residuals: Array, parameters: int, f_scale: float, slopes: Callable[[Array], Array]
    ) -> "Sandwich":
        """`slopes` gives ρ′ at each z."""
        m, n = len(residuals), max(parameters, 1)
        if m <= parameters:
            return cls(math.inf, math.inf, math.nan, False)
        # A fit can pull one residual to zero for each parameter.
        scatter = float(np.median(np.sort(np.abs(residuals))[parameters:])) / _MEDIAN_SIZE
        if scatter == 0:
            return cls(0.0, 0.0, 0.0, False)
        scale = max(f_scale, _LEAST_SCALE * scatter * (m / n) ** -0.2)
        width = _KERNEL_WIDTH * scatter * m**-0.2

        def influence(values: Array, scale: float = scale) -> Array:
            return values * slopes((values / scale) ** 2)

        # By parts, the kernel's mean of ψ′ is the mean of ψ times the node, over the width.
        weights = _NODES * np.exp(-(_NODES**2) / 2)
        weights /= weights @ _NODES * width
        pairs = zip(_NODES, weights, strict=True)
        derivatives = np.asarray(sum(w * influence(residuals + width * node) for node, w in pairs))
        mean, influences = derivatives.mean(), influence(residuals)
        if not mean > 0:
            return cls(math.inf, math.inf, scatter, True)
        correction = 1 + parameters / m * derivatives.var() / mean**2
        variance = float(correction**2 * (influences @ influences) / (m - parameters) / mean**2)
        # The cost has the user's scale, and is smaller by about as much as its influence is.
        share = (residuals @ influence(residuals, f_scale)) / (residuals @ influences)
        return cls(variance, float(variance * mean * share), scatter, scale > f_scale)
