"""One problem as a solver meets it: a black box whose calls the harness counts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from .._types import Array
from ._designs import Design

#: How far a constraint may be off in a point that counts, as in the CEC 2006 rules.
FEASIBLE_WITHIN = 1e-4


class Finished(Exception):
    """The budget is spent or the last target is met."""


def success_level(f_min: float) -> float:
    return f_min + 1e-4 * max(1.0, abs(f_min))


@dataclass
class Trial:
    function: Callable[[Array], float]
    bounds: list[tuple[float, float]]
    #: Descending. A run succeeds by reaching the last.
    targets: list[float]
    budget: int | None = None
    #: Whether the solver is started again until the budget ends.
    restarts: bool = False
    gradient: Callable[[Array], Array] | None = None
    design: Design | None = None
    calls: int = 0
    gradient_calls: int = 0
    best: float = math.inf
    #: The calls at which each target was first met.
    hits: list[int] = field(default_factory=list)

    @property
    def is_over(self) -> bool:
        return self.calls == self.budget or (self.restarts and len(self.hits) == len(self.targets))

    def value(self, x: Array) -> float:
        if self.is_over:
            raise Finished
        self.calls += 1
        value = self.function(x)
        if value < self.best and not (self.design and self.design.violation(x) > FEASIBLE_WITHIN):
            self.best = float(value)
            while len(self.hits) < len(self.targets) and value <= self.targets[len(self.hits)]:
                self.hits.append(self.calls)
        return value

    def counted_gradient(self, x: Array) -> Array:
        assert self.gradient is not None
        self.gradient_calls += 1
        return self.gradient(x)
