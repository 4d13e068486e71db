"""The constraints that need no call of the objective, as one table: first the linear ones."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._inputs import checks
from .._types import Array
from .parsing import Constraint, as_row


def _width(part: Constraint, survey: Array) -> int:
    """A call that failed is one NaN, which tells nothing."""
    for point in survey:
        values = part.compute(point[np.newaxis])
        if values.size != 1 or not np.isnan(values).all():
            return int(values.shape[1])
    return part.low.size


class Margins:
    """The limits and linear rows that the core needs, and the calls of the user's functions."""

    def __init__(self, parts: list[Constraint], survey: Array) -> None:
        """Evaluates the constraints in `survey`, to learn how many values each returns."""
        self.parts = sorted(parts, key=lambda part: part.is_function)
        self.widths = {part.name: _width(part, survey) for part in parts}
        checks.constraint_count(sum(self.widths.values()), survey.shape[1])
        self._functions = [part for part in parts if part.is_function]
        self._recent: dict[bytes, Array] = {}
        ends, rows = [np.empty((2, 0))], [np.empty((0, survey.shape[1]))]
        for part in self.parts:
            if part.low.size not in (1, width := self.widths[part.name]):
                raise ValueError(f"{part.name} returned {width} values for {part.low.size} limits")
            ends.append(np.broadcast_to([part.low, part.high], (2, width)))
            rows += [part.jacobian(survey[0])] if part.jacobian and not part.is_function else []
        self.linear, (self.low, self.high) = np.vstack(rows), np.hstack(ends)
        self.owners = [part for part in self.parts for _ in range(self.widths[part.name])]

    def by_value(self, by_name: Mapping[str, Any]) -> Array:
        """Spreads numbers that are given by constraint name over the table's columns. A scalar
        fills all columns of its constraint, and a constraint that is not named gets zeros."""
        rows = (np.broadcast_to(by_name.get(p.name, 0.0), self.widths[p.name]) for p in self.parts)
        return np.concatenate([np.empty(0), *rows])

    def function_values(self, points: Array, wants_all: bool) -> Array:
        """For the core. SciPy's searches ask again about the points that it has just scored."""
        key = points.tobytes()
        if (found := self._recent.get(key)) is not None:
            return found
        blocks = [self._values(part, points, wants_all) for part in self._functions]
        found = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        if wants_all:
            if len(self._recent) >= 4:
                del self._recent[next(iter(self._recent))]
            self._recent[key] = found
        return found

    def plain_functions(self) -> list[tuple[Any, ...]]:
        """As `Hooks.direct_constraints` holds them."""

        def checked(name: str, returned: object) -> list[float]:
            row, width = as_row(name, returned), self.widths[name]
            if len(row) != width and not np.isnan(row).all():
                raise ValueError(f"{name} returned {width} values, and then {len(row)}")
            return row if len(row) == width else [np.nan] * width

        return [
            (
                part.name,
                *part.call,
                self.widths[part.name],
                bool(part.jacobian),
                functools.partial(checked, part.name),
            )
            for part in self._functions
            if part.call
        ]

    def function_jacobian(self, point: Array) -> Array:
        blocks = [self._given(part, point) for part in self._functions]
        return blocks[0] if len(blocks) == 1 else np.vstack(blocks)

    def _values(self, part: Constraint, points: Array, is_wanted: bool = True) -> Array:
        shape = len(points), self.widths[part.name]
        if part.jacobian and not is_wanted:
            return np.full(shape, np.nan)
        values = part.compute(points)
        if values.shape != shape and not np.isnan(values).all():
            raise ValueError(f"{part.name} returned {shape[1]} values, and then {values.shape[1]}")
        return values if values.shape == shape else np.full(shape, np.nan)

    def _given(self, part: Constraint, point: Array) -> Array:
        width = self.widths[part.name]
        block = part.jacobian(point) if part.jacobian else np.zeros((width, len(point)))
        if len(block) != width:
            raise ValueError(f"{part.name}'s jac returned {len(block)} rows for {width} values")
        return block
