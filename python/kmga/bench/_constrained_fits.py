"""The fits of `_fits` and `_periods`, each under one constraint on its first two parameters."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from .._types import Array
from . import _fits, _periods
from ._trial import Trial

#: An idle constraint cannot be reached within the bounds. The others cut off the best free fit.
NAMES = (
    *(f"{kind}/{fit}" for kind in ("idle", "inequality", "equality") for fit in _fits.FITS),
    "idle/frequencies",
)
#: A constraint that binds lies this many standard errors from the best free fit.
_DISTANCE = 2.0


def trial(name: str, seed: int, folder: Path) -> Trial:
    kind, _, fit = name.partition("/")
    free = (_fits.trial if fit in _fits.FITS else _periods.trial)(fit, seed, folder)
    if kind == "idle":
        row = np.zeros(len(free.bounds))
        row[:2] = 1 / np.abs(free.bounds[:2]).max(axis=1)
        return dataclasses.replace(free, constraint=scipy.optimize.LinearConstraint(row, ub=3))
    truth = _fits.true_parameters(fit, seed)
    return _under_a_binding_constraint(free, truth, is_equality=kind == "equality")


def _under_a_binding_constraint(free: Trial, truth: Array, is_equality: bool) -> Trial:
    """The constraint is on the product of the first two parameters, in its standard errors."""
    residuals = free.residuals
    assert residuals is not None
    low, high = np.transpose(free.bounds)
    optimize: Any = scipy.optimize
    best = optimize.least_squares(
        lambda shares: residuals(shares * truth),
        np.ones(len(truth)),
        bounds=np.sort([low / truth, high / truth], axis=0),
    )
    # With p = centre + root @ z, the covariance of z is the identity, which suits SLSQP.
    variance, centre = 2 * best.cost / (len(best.fun) - len(truth)), best.x * truth
    root = truth[:, np.newaxis] * np.linalg.inv(np.linalg.qr(best.jac, mode="r")) * variance**0.5
    error = np.linalg.norm(centre[1] * root[0] + centre[0] * root[1])

    def excess(p: Array) -> float:
        return float((p[0] * p[1] - centre[0] * centre[1]) / error - _DISTANCE)

    def point(z: Array) -> Array:
        return np.asarray(np.clip(centre + root @ z, low, high))

    least = optimize.minimize(
        lambda z: free.function(point(z)) / variance,
        np.zeros(len(truth)),
        method="SLSQP",
        constraints={"type": "eq", "fun": lambda z: excess(point(z))},
    )
    constraint = optimize.NonlinearConstraint(excess, 0, 0 if is_equality else np.inf)
    return dataclasses.replace(free, constraint=constraint, targets=[1.001 * least.fun * variance])
