"""The numbers that say how good a fit is, and their lines in the report."""

import math
from typing import NamedTuple

import numpy as np

from .curve import Curve
from .estimate import Estimate
from .maximum import Maximum
from .series import explained_share


class Statistics(NamedTuple):
    """The attributes of a `Fit`. A number that does not apply is NaN."""

    chi2: float
    dof: float
    r2: float
    aic: float
    bic: float

    @classmethod
    def of_curve(cls, curve: Curve) -> "Statistics":
        residuals = curve.result.fun
        log_likelihood = curve.likelihood.log_likelihood(residuals, curve.data.y)
        criteria = _criteria(curve, log_likelihood, len(residuals))
        r2 = explained_share(curve.data, residuals)
        return cls(float(residuals @ residuals), curve.dof, r2, *criteria)

    @classmethod
    def of_maximum(cls, maximum: Maximum, observations: float) -> "Statistics":
        dof = observations - maximum.uncertainty.free_parameters
        return cls(math.nan, dof, math.nan, *_criteria(maximum, -maximum.result.cost, observations))

    def lines(self, estimate: Estimate) -> list[str]:
        bic = "unknown without nobs" if math.isnan(self.bic) else f"{self.bic:.6g}"
        criteria = f"AIC {self.aic:.6g}, BIC {bic}"
        if not isinstance(estimate, Curve):
            return [f"negative log-likelihood {estimate.result.cost:.8g}, {criteria}"]
        name = "deviance" if estimate.likelihood.is_poisson else "chi-square"
        reduced = f", reduced {self.chi2 / self.dof:.4g}" if self.dof > 0 else ""
        return [
            f"{name} {self.chi2:.6g} with {self.dof} degrees of freedom{reduced}",
            f"R-squared {self.r2:.6g}, {criteria}",
        ]


def _criteria(
    estimate: Estimate, log_likelihood: float, observations: float
) -> tuple[float, float]:
    """The information criteria of Akaike and Schwarz."""
    discrete = (each.is_discrete and each.low < each.high for each in estimate.parameters.variables)
    free = estimate.uncertainty.free_parameters + sum(discrete)
    return 2 * (free - log_likelihood), float(np.log(observations) * free - 2 * log_likelihood)
