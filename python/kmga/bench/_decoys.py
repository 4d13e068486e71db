"""A wide bowl that draws most local searches, and a deeper well that draws a few in a hundred.

Searches soon agree on the bowl, so these problems show whether a run ends too early. Each comes
plain, with its gradient, and with a constraint that never binds. Neither the gradient nor the
constraint should make the well harder to find.
"""

import math
from pathlib import Path

import numpy as np
import scipy

from .._types import Array
from ._trial import Trial, success_level

NAMES = tuple(
    f"{form}/n{size}" for form in ("plain", "gradient", "constrained") for size in (2, 4, 6, 10)
)
_BOUND = 5.0
#: A ball of two standard deviations of the well has this share of the box's volume.
_WELL_SHARE = 0.015


def trial(name: str, seed: int, folder: Path) -> Trial:
    form, count = name.split("/n")
    size, generator = int(count), np.random.default_rng([seed, 12])
    # The bowl and the well lie in opposite corners of the box.
    bowl, well = generator.uniform(1, 3, (2, size)) * generator.choice([-1, 1], size) * [[1], [-1]]
    unit_ball = math.pi ** (size / 2) / math.gamma(size / 2 + 1)
    deviation = _BOUND * (_WELL_SHARE / unit_ball) ** (1 / size)
    depth = 2 * np.sum((well - bowl) ** 2)

    def dip(x: Array) -> float:
        return float(depth * np.exp(-0.5 * np.sum((x - well) ** 2) / deviation**2))

    def value(x: Array) -> float:
        return float(np.sum((x - bowl) ** 2)) - dip(x)

    def gradient(x: Array) -> Array:
        return np.asarray(2 * (x - bowl) + dip(x) * (x - well) / deviation**2)

    least = scipy.optimize.minimize(value, well, jac=gradient).fun
    found = Trial(value, [(-_BOUND, _BOUND)] * size, [success_level(least)])
    if form == "gradient":
        found.gradient = gradient
    if form == "constrained":
        found.constraint = scipy.optimize.LinearConstraint(np.ones(size), ub=2 * _BOUND * size)
    return found
