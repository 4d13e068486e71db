"""Functions without bounds whose start has the wrong size, or whose terms cancel far out."""

import math
from pathlib import Path

import numpy as np
import scipy

from .._types import Array
from ._trial import Trial

#: For each kind of start, the decades by which a variable's start may miss its optimum.
_DECADES = {"tiny": (-20, -12, 0), "huge": (0, 6, 9), "mixed": (-20, -12, 0, 6, 9)}
NAMES = tuple(
    f"{kind}/n{size}"
    for kind in (
        *(f"{shape}-{start}" for shape in ("bowl", "valley") for start in _DECADES),
        "redundant",
    )
    for size in (2, 3, 5)
)
_TOLERANCE = 1e-5


def trial(name: str, seed: int, _: Path) -> Trial:
    kind = name.partition("/")[0]
    size = int(name.partition("/n")[2])
    random = np.random.default_rng([seed, size])
    bounds = [(-math.inf, math.inf)] * size
    if kind == "redundant":
        return _redundant(random, bounds)
    shape, start = kind.split("-")
    optimum, mixing = random.normal(0, 100, size), random.normal(size=(size + 2, size))

    def function(x: Array) -> float:
        if shape == "valley":
            return 1 + float(scipy.optimize.rosen(x - optimum + 1))
        return 1 + float(np.sum((mixing @ (x - optimum)) ** 2))

    factors = 10.0 ** random.choice(_DECADES[start], size) * random.uniform(0.5, 2, size)
    return Trial(function, bounds, [1 + _TOLERANCE], start=optimum * factors, local_method="BFGS")


def _redundant(random: np.random.Generator, bounds: list[tuple[float, float]]) -> Trial:
    """Builds a multiplied-out sum of squares of rank n − 1.

    The answer is judged by the exact form, since far out rounding can make the multiplied-out form
    arbitrarily low.
    """
    size = len(bounds)
    design = random.normal(size=(20, size - 1)) @ random.normal(size=(size - 1, size))
    observed = random.normal(size=20)
    normal, moment = design.T @ design, design.T @ observed
    least = np.sum((design @ np.linalg.lstsq(design, observed, rcond=1e-10)[0] - observed) ** 2)
    return Trial(
        lambda x: float(x @ normal @ x - 2 * moment @ x + observed @ observed),
        bounds,
        [float(least) * (1 + _TOLERANCE)],
        judge=lambda x: float(np.sum((design @ x - observed) ** 2)),
        start=np.zeros(size),
        local_method="BFGS",
    )
