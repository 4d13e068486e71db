"""Constraints that come from the same simulation as the objective."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._types import Array

#: How far a constraint may be off in a point that counts.
TOLERANCE = 1e-6


@dataclass
class Simulation:
    """Constraints ``low <= compute(x) <= 0``, and linear ones that solvers are given."""

    compute: Callable[[Array], Array]
    low: Array
    linear: list[Any]
    #: Each point that was charged maps to its values, or to None until they are computed.
    seen: dict[bytes, Array | None] = field(default_factory=dict)

    def values(self, x: Array) -> Array:
        if (found := self.seen.get(x.tobytes())) is None:
            with np.errstate(all="ignore"):
                found = self.seen[x.tobytes()] = np.array(self.compute(x), float)
        return found

    def is_feasible(self, x: Array) -> bool:
        sides = [side for rule in self.linear for side in rule.residual(x)]
        margins = np.concatenate([*sides, -self.values(x), self.values(x) - self.low])
        return bool((margins >= -TOLERANCE).all())
