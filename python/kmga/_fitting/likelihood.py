"""The likelihood of a fit, as far as it is needed to present the result.

The core computes the cost and the information from the same description. This side turns them into
standard errors, the thresholds of intervals, and information criteria. The residuals are taken to
be normal with one variance, which is either known or estimated from the scatter about the fit. A
robust loss changes the cost, and the normal theory is then an approximation.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from .._evaluation.objective import DataFacts, FitProblem
from .._inputs import checks, returns
from .._isolation import as_own
from .._types import Array

_LOSSES = ("linear", "soft_l1", "huber", "cauchy", "arctan")


@dataclass(frozen=True)
class Likelihood:
    #: The name of one of SciPy's losses, or a function from z to rho(z) and its two derivatives.
    loss: str | Callable[[Array], Any]
    f_scale: float
    #: Whether the weighted residuals are known to have the variance 1.
    is_variance_known: bool = False

    @classmethod
    def parse(cls, loss: Any, f_scale: object, absolute_sigma: bool = False) -> "Likelihood":
        scale = checks.real("f_scale", f_scale, 1e-150, 1e150)
        if not callable(loss):
            loss = checks.choice("loss", loss, _LOSSES, ", or a callable")
        return cls(loss, scale, absolute_sigma)

    @property
    def is_robust(self) -> bool:
        return self.loss != "linear"

    def problem(self, data: DataFacts | None, has_final_phase: bool = True) -> FitProblem:
        """The description from which a run is made."""
        if isinstance(self.loss, str):
            return FitProblem(self.loss, self.f_scale, None, data, has_final_phase)
        return FitProblem("callable", self.f_scale, self._loss_terms, data, has_final_phase)

    def _loss_terms(self, residuals: Array) -> Array:
        assert callable(self.loss)
        z = as_own(lambda: (residuals / self.f_scale) ** 2)
        terms = returns.real_array("loss", self.loss(z), "real numbers")
        if terms.shape != (3, z.size):
            raise ValueError(f"loss must return shape (3, {z.size}), but returned {terms.shape}")
        return terms

    def variance(self, cost: float, dof: int) -> float:
        """The variance of a weighted residual, given the least cost and its degrees of freedom."""
        if self.is_variance_known:
            return 1.0
        return float(2 * cost / dof) if dof > 0 else math.inf

    def quantile(self, level: float, dof: int) -> float:
        """The half-width of a linear interval in standard errors: normal, or Student's t."""
        probability = (1 + level) / 2
        if self.is_variance_known:
            return float(scipy.special.ndtri(probability))
        return float(scipy.special.stdtrit(max(dof, 1), probability))

    def threshold(self, level: float, dof: int, variance: float) -> float:
        """How far the cost has risen above its minimum at the ends of a profile interval."""
        return variance * self.quantile(level, dof) ** 2 / 2

    def deviance(self, residuals: Array) -> float:
        """−2 times the log-likelihood at its maximum, up to a constant, for AIC and BIC."""
        chi2, count = float(as_own(np.dot, residuals, residuals)), len(residuals)
        return chi2 if self.is_variance_known else float(count * as_own(np.log, chi2 / count))
