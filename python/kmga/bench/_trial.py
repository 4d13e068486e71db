"""One problem as a solver meets it: a black box whose calls the harness counts."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from .. import problems
from .._types import Array
from ._designs import Design
from ._simulation import Simulation

MOVED_SUITE = tuple(name for name in problems.names() if not name.startswith("gkls"))
BBOB_TARGETS = np.logspace(2, -8, 51)
#: How far a constraint may be off in a point that counts, as in the CEC 2006 rules.
FEASIBLE_WITHIN = 1e-4


class Finished(Exception):
    """The budget is spent or the last target is met."""


def success_level(f_min: float) -> float:
    return f_min + 1e-4 * max(1.0, abs(f_min))


def _sum_of_squares(residuals: Array) -> float:
    with np.errstate(all="ignore"):
        return float(residuals @ residuals)


@dataclass
class Trial:
    function: Callable[[Array], float]
    bounds: list[tuple[float, float]]
    #: The targets descend, and a run succeeds by reaching the last.
    targets: list[float]
    budget: int | None = None
    #: Whether the solver is started again until the budget ends.
    restarts: bool = False
    gradient: Callable[[Array], Array] | None = None
    design: Design | None = None
    simulation: Simulation | None = None
    #: For a fit, the vector whose sum of squares is the function.
    residuals: Callable[[Array], Array] | None = None
    #: For a fit of a curve, `xdata` and `ydata`. The residuals are `ydata` less the model.
    data: tuple[Array, Array] | None = None
    #: One constraint, linear or not, whose calls are not counted.
    constraint: Any = None
    #: If there is a judge, only its value at the solver's answer counts.
    judge: Callable[[Array], float] | None = None
    #: Whether the values are random, which solvers are told.
    noisy: bool = False
    integrality: list[bool] | None = None
    #: The user's start, if any.
    start: Array | None = None
    #: The better of SciPy's local methods from that start, for a function that is no fit.
    local_method: str | None = None
    #: If set, calls are charged in whole rounds of this many, idle workers included.
    workers: int | None = None
    #: The point with the lowest value, unless the solver names another.
    answer: Array | None = None
    calls: int = 0
    gradient_calls: int = 0
    best: float = math.inf
    #: The calls at which each target was first met.
    hits: list[int] = field(default_factory=list)

    @classmethod
    def of_problem(cls, problem: problems.Problem, with_gradient: bool = False) -> "Trial":
        if problem.f_min is None:
            raise ValueError(
                f"the minimum of {problem.name} is unknown, so success cannot be judged"
            )
        gradient = problem._function.gradient if with_gradient else None
        targets = [success_level(problem.f_min)]
        return cls(problem._function.value, problem.bounds, targets, gradient=gradient)

    @classmethod
    def of_residuals(
        cls,
        residuals: Callable[[Array], Array],
        bounds: list[tuple[float, float]],
        target: float,
        budget: int,
        restarts: bool = False,
    ) -> "Trial":
        def function(x: Array) -> float:
            return _sum_of_squares(residuals(x))

        return cls(function, bounds, [target], budget, restarts, residuals=residuals)

    @property
    def is_over(self) -> bool:
        return self.calls == self.budget or (self.restarts and len(self.hits) == len(self.targets))

    def value(self, x: Array) -> float:
        if self.workers:
            return self.values([x])[0]
        self._count(x)
        return self._note(x, self.function(x))

    def constraint_values(self, x: Array) -> Array:
        assert self.simulation is not None
        self._count(x)
        return self.simulation.values(x)

    def constraints(self) -> list[Any]:
        """Returns the constraints as SciPy takes them, with the equalities apart from the rest."""
        if self.constraint is not None:
            return [self.constraint]
        if self.simulation is None:
            return self.design.constraints() if self.design else []

        def part(rows: Any) -> Any:
            low = self.simulation.low[rows]  # type: ignore[union-attr]
            return scipy.optimize.NonlinearConstraint(
                lambda x: self.constraint_values(x)[rows], low, 0
            )

        kinds = (np.flatnonzero(test(self.simulation.low)) for test in (np.isinf, np.isfinite))
        return [*self.simulation.linear, *(part(rows) for rows in kinds if rows.size)]

    def values(self, points: Iterable[Array]) -> list[float]:
        """Evaluates one batch, and charges it as whole rounds of the workers."""
        found = []
        for x in points:
            self._count()
            found.append(self._note(x, self.function(x)))
        self.calls += -self.calls % (self.workers or 1)
        return found

    def counted_residuals(self, x: Array) -> Array:
        assert self.residuals is not None
        self._count()
        found = self.residuals(x)
        self._note(x, _sum_of_squares(found))
        return found

    def _count(self, x: Array | None = None) -> None:
        if self.simulation and x is not None and x.tobytes() in self.simulation.seen:
            return
        if self.is_over:
            raise Finished
        if self.simulation and x is not None:
            self.simulation.seen[x.tobytes()] = None
        self.calls += 1

    def _note(self, x: Array, value: float) -> float:
        if value < self.best and self._is_feasible(x):
            self.best = float(value)
            if self.judge:
                self.answer = np.array(x)
            else:
                self._note_hits()
        return value

    def _is_feasible(self, x: Array) -> bool:
        if (rule := self.constraint) is not None:
            value = rule.fun(x) if hasattr(rule, "fun") else rule.A @ x
            return bool(np.all(np.maximum(rule.lb - value, value - rule.ub) <= FEASIBLE_WITHIN))
        if self.simulation:
            return self.simulation.is_feasible(x)
        return not (self.design and self.design.violation(x) > FEASIBLE_WITHIN)

    def _note_hits(self) -> None:
        while len(self.hits) < len(self.targets) and self.best <= self.targets[len(self.hits)]:
            self.hits.append(self.calls)

    def conclude(self) -> None:
        if self.judge and self.answer is not None:
            self.best = self.judge(self.answer)
            self._note_hits()

    def counted_gradient(self, x: Array) -> Array:
        assert self.gradient is not None
        self.gradient_calls += 1
        return self.gradient(x)
