"""Functions whose minimiser has coordinates that are tiny beside their linear bounds."""

from pathlib import Path

import numpy as np

from .._types import Array
from ._trial import Trial

_BOUNDS = {"from-zero": (0.0, 10.0), "both-signs": (-10.0, 10.0)}
NAMES = tuple(
    f"{shape}/{box}/n{size}" for shape in ("bowl", "well") for box in _BOUNDS for size in (2, 4)
)
_TARGET = 1e-6


def trial(name: str, seed: int, folder: Path) -> Trial:
    shape, box, count = name.split("/")
    size, generator = int(count.removeprefix("n")), np.random.default_rng([seed, 12])
    optimum = generator.uniform(1, 5, size)
    optimum[::2] *= 10 ** generator.uniform(-14, -5, size // 2)
    mixing = np.eye(size) + 0.3 * generator.standard_normal((size, size))

    def function(x: Array) -> float:
        errors = x / optimum - 1
        # Far above its optimum, a variable of a well has no effect, as a fast rate has none.
        return float(np.sum((mixing @ (np.tanh(errors) if shape == "well" else errors)) ** 2))

    return Trial(function, [_BOUNDS[box]] * size, [_TARGET])
