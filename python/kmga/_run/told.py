"""The result of an `Optimizer` whose points came back rounded.

A value belongs to the point that was told with it. The search takes it as the answer at the point
that it asked for, and the result shows the point that was told.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Array
from .spec import Spec


class ToldPoints:
    """The points that were told in place of those asked for. All hold the variables' values."""

    def __init__(self, stored: list[Any] | None = None) -> None:
        #: Each point that was asked for maps to its answers: pairs of a value and the told point.
        self._answers: dict[bytes, list[tuple[float, Array]]] = {}
        for asked, value, told in stored or ():
            self.note(np.array(asked, float), value, np.array(told, float))

    def note(self, asked: Array, value: float, told: Array) -> None:
        if not np.array_equal(asked, told):
            self._answers.setdefault(asked.tobytes(), []).append((float(value), told.copy()))

    def as_json(self) -> list[Any]:
        return [
            (np.frombuffer(key).tolist(), value, told.tolist())
            for key, answers in self._answers.items()
            for value, told in answers
        ]

    def _told(self, asked: Array, value: float, is_exact: bool = True) -> Array:
        """Returns the told point that gave the value, or `asked` if there is none.

        A point can be asked for twice, and told differently. If `is_exact` is false, the value need
        not be one that was told, and the first answer serves.
        """
        answers = self._answers.get(asked.tobytes(), [])
        for own, told in answers:
            if np.array_equal(own, value, equal_nan=True):
                return told.copy()
        return answers[0][1].copy() if answers and not is_exact else asked

    def _rows(self, points: Array, values: Array, is_exact: NDArray[np.bool_]) -> Array:
        return np.reshape(list(map(self._told, points, values, is_exact)), points.shape)

    def show_in_front(self, front: Any, spec: Spec) -> None:
        """Puts the told points in place of the asked ones. A design's value is its first."""
        if not self._answers:
            return
        if front.points is not None:
            is_exact = np.ones(len(front.points), bool)
            front.points = self._rows(front.points, front.values[:, 0], is_exact)
        front.x = self._rows(front.x, front.fun[:, 0], np.ones(len(front), bool))
        if spec.constraints and len(front):
            points = spec.space.coordinates(front.x) if spec.space else front.x
            for index, values in _linear_constraints(points, spec).items():
                front.constr[index] = values
            if (violations := spec.constraints.violations(points)).any():
                front.notes.append(
                    f"As they were told, {np.count_nonzero(violations)} designs break a constraint "
                    f"by up to {violations.max():.3g}, since their points were rounded."
                )

    def show_in(self, result: Any, spec: Spec) -> None:
        """Puts the told points in place of the asked ones."""
        if not self._answers:
            return
        asked = result.x
        # With noise a value is a mean, which no single call gave.
        for each in (result, *result.minima):
            each["x"] = self._told(each.x, each.fun, is_exact=not spec.noisy)
            if spec.space and "params" in each:
                each["params"] = spec.space.params(each.x)
        # An infeasible member of the population shows inf in place of its value.
        energies = result.population_energies
        is_exact = np.isfinite(energies) & (not spec.noisy)
        result["population"] = self._rows(result.population, energies, is_exact)
        if "points" in result:
            is_exact = np.ones(len(result.points), bool)
            result["points"] = self._rows(result.points, result["values"], is_exact)
        if "constr" in result and not np.array_equal(asked, result.x):
            _recompute_linear_constraints(result, spec)


def _linear_constraints(points: Array, spec: Spec) -> dict[int, Array]:
    """Returns the values of the constraints that need no call, by their place in `constr`."""
    assert spec.constraints is not None
    found = {}
    for part in spec.constraints.parts:
        index = spec.constraints.names.index(part.name)
        found[index] = np.asarray(part.compute(points)) + (
            spec.offsets[index] if spec.space else 0.0
        )
    return found


def _recompute_linear_constraints(result: Any, spec: Spec) -> None:
    """Rounding may have moved `x` across a limit, which `constr` and `maxcv` must show."""
    assert spec.constraints is not None
    x = spec.space.coordinates(result.x) if spec.space else result.x
    for index, values in _linear_constraints(x[np.newaxis], spec).items():
        result.constr[index] = values[0]
    violation = float(spec.constraints.violations(x[np.newaxis])[0])
    result["maxcv"] = max(result.maxcv, violation)
