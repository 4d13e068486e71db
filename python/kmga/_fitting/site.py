"""What is measured at a fit's result once the search is over, and the calls left for it."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._evaluation.adapter import MOST_NUMBERS
from .._isolation import as_own, as_user
from .._solve import Solve
from .._types import Array
from .directions import Directions
from .jacobian import Differences, rounding
from .losses import Loss
from .newton import Newton
from .uncertainty import Slopes


class Evaluated(NamedTuple):
    x: Array
    cost: float
    residuals: Array


class Probes:
    """The calls for the report: `allowed` of them for now, and no more than `spare` in all."""

    def __init__(self, solve: Solve, best: Evaluated, spare: float, allowed: int) -> None:
        #: The run's answer. A probe takes its place if it is lower by more than rounding.
        self.best = best
        self._margin = math.inf if solve.spec.noisy else solve.rounding()
        self._solve, self._at_once = solve, max(1, MOST_NUMBERS // len(best.residuals))
        self._left = int(max(min(spare, allowed), 0))
        self._reserve = spare - self._left

    def renew(self, allowed: int) -> bool:
        """Unless so many are not left."""
        if self._left + self._reserve < allowed:
            return False
        self._left, self._reserve = allowed, self._left + self._reserve - allowed
        return True

    def _measure(self, points: Array, margin: float) -> list[tuple[float, Array]]:
        outcomes, index = as_user(self._solve.measure, points, margin)
        if index is not None:
            self.best = Evaluated(points[index], *outcomes[index])
        return outcomes

    def trial(self, point: Array) -> tuple[float, Array]:
        """The end of a step, which becomes the answer by any gain."""
        self._left -= 1
        return self._measure(point[np.newaxis], 0.0)[0]

    def repeated_costs(self, count: int) -> list[float]:
        points = np.tile(self.best.x, (min(count, self._left), 1))
        self._left -= len(points)
        return [cost for point in points for cost, _ in self._measure(point[np.newaxis], math.inf)]

    def outcomes(self, points: Array) -> Iterator[tuple[float, Array]]:
        points = points[: self._left]
        self._left -= len(points)
        for first in range(0, len(points), self._at_once):
            yield from self._measure(points[first : first + self._at_once], self._margin)

    def residuals(self, points: Array) -> Iterator[Array]:
        return (vector for _, vector in self.outcomes(points))


class Site(NamedTuple):
    """A point with its residuals and their slopes."""

    directions: Directions
    residuals: Array
    jacobian: Array
    slopes: Slopes

    def try_step(
        self, loss: Loss, cost: float, evaluate: Callable[[Array], tuple[float, Array]]
    ) -> bool:
        """Tries a Gauss–Newton step from here, and says whether it led below `cost`."""
        if not (self.slopes.columns.size and np.isfinite(self.slopes.columns).all()):
            return False
        factors: Any = np.sqrt(loss.slopes(self.residuals))
        slopes = self.slopes if loss.is_linear else self.slopes.weighted(factors)
        newton = Newton(self.directions, slopes, factors * self.residuals, factors)
        return newton.try_step(cost, rounding(self.jacobian, self.directions.x), evaluate)


def measured_site(
    solve: Solve,
    probes: Probes,
    free: list[int],
    given: Callable[[Array, Array], Array] | None,
    is_affordable: bool,
    x: Array,
    at_x: Array,
) -> Site:
    returned = _returned_normals(solve, probes, x, free)
    directions = as_own(Directions.at, x, solve.spec.box, free, solve.spec.constraints, returned)
    errors = np.zeros(directions.basis.shape[1])
    if not (is_affordable and np.isfinite(at_x).all()):
        jacobian = np.full((len(at_x), len(x)), np.nan)
        slopes = Slopes(jacobian[:, : len(errors)], errors, directions.basis)
    elif given:
        jacobian = given(x, at_x)
        slopes = Slopes(as_own(np.matmul, jacobian, directions.basis), errors, directions.basis)
    else:
        differences = Differences(probes.residuals, at_x, directions)
        may_leave = solve.spec.search.kind in ("boxed", None)
        jacobian, slopes = as_own(differences.measure, may_leave)
    return Site(directions, at_x, jacobian, slopes)


def _returned_normals(solve: Solve, probes: Probes, x: Array, free: list[int]) -> Array:
    limits, box = solve.spec.constraints and solve.spec.constraints.returned, solve.spec.box
    if not limits or not (limits.low == limits.high).any():
        return np.empty((0, len(x)))
    at_x, steps = (
        solve.returned[0],
        1e-7 * np.maximum(np.abs(x), 0.1 * np.minimum(box.high - box.low, 1)),
    )
    steps = np.where(x + steps < box.high, steps, -steps)
    normals = np.zeros((len(at_x), len(x)))
    for i in free:
        for _ in probes.outcomes((x + steps * (np.arange(len(x)) == i))[np.newaxis]):
            normals[:, i] = np.nan_to_num((solve.returned[0] - at_x) / steps[i])
    return np.asarray(normals[np.broadcast_to(limits.low == limits.high, len(at_x))])
