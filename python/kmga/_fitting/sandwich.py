"""Standard errors for a robust loss, by a sandwich estimate (Huber 1981, section 7.6; White 1980).

With the influence function ψ(r) = r ρ′((r/s)²) of the loss ρ at the scale s, the covariance of the
parameters is A⁻¹BA⁻¹. The work is done in coordinates in which the Jacobian Q is orthonormal. For m
residuals with the leverages h, and n parameters, there are two estimates:

    unequal scatter:  A = Qᵀ diag(ψ′) Q,  B = Qᵀ diag(ψ²/(1 − h)) Q;
    equal scatter:    K² (Σψ² / (m − n)) / mean(ψ′)²,  where K = 1 + (n/m) var(ψ′) / mean(ψ′)².

The first is too noisy where few points carry a parameter, and the second is too small where those
points scatter more than the rest. So the second is used, except along the eigenvectors of the first
that have significantly larger variances.

If s is small beside the scatter, only the few residuals that the fit has pulled to zero have any
ψ′, and their mean is far too large. So ψ′ is smoothed by a normal kernel, as in Powell's (1991)
estimate for quantile regression, and s is taken to be no smaller than the sample can resolve.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._run.uncertainty import Uncertainty
from .._types import Array

#: The median size of a normal variable, in standard deviations.
_MEDIAN_SIZE = 0.6745
#: The scatter near a point is taken from this many residuals about it.
_NEIGHBOURS = 9
#: The kernel's width is this many times the scatter, over the fifth root of m, as for a density.
_KERNEL_WIDTH = 0.7
#: Where most residuals are zero, as on an empty baseline, the width is still this share of s.
_LEAST_WIDTH = 1e-3
#: The least scale is this many times the scatter, over the fifth root of m/n. This value gave the
#: best coverage for the Cauchy and arctan losses in simulations of a decay.
_LEAST_SCALE = 0.4
#: The kernel is sampled at these multiples of its width, which are closer than the least scale.
_NODES = np.linspace(-3.5, 3.5, 40)
#: A variance for unequal scatter counts if it is this many standard deviations above that for equal
#: scatter.
_SIGNIFICANT_DEVIATIONS = 2.5
#: An eigenvalue of A is at least this share of mean(ψ′), since noise can make it negative.
_LEAST_CURVATURE = 0.02
#: A point with a leverage of 1 has a residual of 0, so the leverage is kept below this.
_MOST_LEVERAGE = 0.99


class Sandwich(NamedTuple):
    #: The unweighted uncertainty with the sandwich as its covariance, but for the factor
    #: `variance`.
    uncertainty: Uncertainty
    #: The variance for equal scatter.
    variance: float
    #: For each parameter, twice the rise of the cost at one standard error.
    cost_variances: Array
    #: The residuals' robust standard deviation, and whether `f_scale` is too small beside it.
    scatter: float
    is_scale_unresolved: bool

    @classmethod
    def of(
        cls,
        residuals: Array,
        unweighted: Uncertainty,
        f_scale: float,
        slopes: Callable[[Array], Array],
    ) -> "Sandwich":
        """`slopes` gives ρ′ at each z."""
        m, n, count = len(residuals), unweighted.free_parameters, len(unweighted.covariance)
        if m <= n or not residuals.any():
            variance = math.inf if m <= n else 0.0
            return cls(unweighted, variance, np.full(count, variance), 0.0, False)
        # A fit can pull one residual to zero for each parameter.
        scatter = float(np.median(np.sort(np.abs(residuals))[n:])) / _MEDIAN_SIZE
        influences, derivatives, scale = _smoothed(residuals, scatter, n, f_scale, slopes)
        mean = derivatives.mean()
        if not mean > 0:
            return cls(unweighted, math.inf, np.full(count, math.inf), scatter, True)
        correction = 1 + n / m * derivatives.var() / mean**2
        variance = float(correction**2 * (influences @ influences) / (m - n) / mean**2)
        # The cost has the user's scale. Its curvature is smaller than at the least scale by about
        # Σ r ψ(r) at the one over that at the other, since both are proportional to the loss.
        share = (
            residuals @ (residuals * slopes((residuals / f_scale) ** 2)) / (residuals @ influences)
        )

        nearby = scipy.ndimage.median_filter(np.abs(residuals), _NEIGHBOURS, mode="mirror")
        local_scatter = np.maximum(nearby / _MEDIAN_SIZE, scatter)
        influences, derivatives, _ = _smoothed(residuals, local_scatter, n, f_scale, slopes)
        root, basis = unweighted.root, unweighted.orthonormal_jacobian
        assert basis is not None
        curvatures, axes = np.linalg.eigh(basis.T @ (basis * derivatives[:, np.newaxis]))
        inverse = axes / np.maximum(curvatures, _LEAST_CURVATURE * mean) @ axes.T
        leverages = np.minimum(np.sum(basis**2, axis=1), _MOST_LEVERAGE)
        scores = basis @ inverse * (influences / np.sqrt(1 - leverages))[:, np.newaxis]
        factors, vectors = np.linalg.eigh(scores.T @ scores / variance)
        # With equal scatter, the factor of the eigenvector v is about Σ uᵢ² χᵢ², where u = Qv and
        # each χᵢ² has one degree of freedom. So its mean is 1, and its variance is 2 Σ uᵢ⁴.
        deviations = np.sqrt(2 * np.sum((basis @ vectors) ** 4, axis=0))
        is_larger = factors > 1 + _SIGNIFICANT_DEVIATIONS * deviations
        widened = root @ vectors * np.sqrt(np.where(is_larger, factors, 1))

        is_known = np.isfinite(unweighted.covariance)
        covariance = np.where(is_known, widened @ widened.T, unweighted.covariance)
        # A profile has the curvature of the cost, which is 1 over this diagonal of A⁻¹.
        widths = np.sum(root @ inverse * root, axis=1)
        ratios = np.where(widths > 0, np.sum(widened**2, axis=1) / widths, mean)
        uncertainty = unweighted._replace(covariance=covariance, root=widened)
        return cls(uncertainty, variance, variance * share * ratios, scatter, bool(scale > f_scale))


def _smoothed(
    residuals: Array,
    scatter: Any,
    parameters: int,
    f_scale: float,
    slopes: Callable[[Array], Array],
) -> tuple[Array, Array, Any]:
    """Returns ψ and the smoothed ψ′ at each residual, and the scale that they have."""
    m = len(residuals)
    scale = np.maximum(f_scale, _LEAST_SCALE * scatter * (m / max(parameters, 1)) ** -0.2)
    width = np.maximum(_KERNEL_WIDTH * scatter * m**-0.2, _LEAST_WIDTH * f_scale)

    def influence(values: Array) -> Array:
        return values * slopes((values / scale) ** 2)

    # By parts, the kernel's mean of ψ′ is the mean of ψ times the node, over the width.
    weights = _NODES * np.exp(-(_NODES**2) / 2)
    weights /= weights @ _NODES
    pairs = zip(_NODES, weights, strict=True)
    derivatives = (
        sum(weight * influence(residuals + width * node) for node, weight in pairs) / width
    )
    return influence(residuals), derivatives, scale
