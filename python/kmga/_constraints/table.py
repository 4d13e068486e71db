"""The constraints that need no call of the objective, laid out as one vector of values.

The linear constraints come first, and the core computes their values itself. For the rest it calls
`function_values` and `function_jacobian`.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._inputs import checks
from .._types import Array
from .parsing import Constraint, as_row

#: SciPy's searches ask again about points that the core has just scored, so the values of this many
#: recent batches are kept.
_CACHED_BATCHES = 4


class DirectFunction(NamedTuple):
    """A user's function as the core calls it without a wrapper. The core reads these names."""

    name: str
    function: Callable[..., object]
    extra_arguments: tuple[object, ...]
    value_count: int
    has_jacobian: bool
    #: Checks and converts a result that is not a float or a float array of the right length.
    convert: Callable[[object], list[float]]


class DirectCalls(NamedTuple):
    """The content of `Hooks.direct_constraints`. The core reads these names."""

    functions: list[DirectFunction]
    #: The core adds its calls of each function to this count, under the function's name.
    call_counts: dict[str, int]


def _count_values(part: Constraint, sample: Array) -> int:
    """Returns how many values a constraint has. A failed call gives one NaN, and is passed over."""
    for point in sample:
        values = part.compute(point[np.newaxis])
        if values.size != 1 or not np.isnan(values).all():
            return int(values.shape[1])
    return part.low.size


class ConstraintTable:
    """The limits and linear rows that the core needs, and the calls of the user's functions."""

    def __init__(self, parts: list[Constraint], sample: Array) -> None:
        """Evaluates the constraints at `sample` points, to learn how many values each returns."""
        variables = sample.shape[1]
        self.parts = sorted(parts, key=lambda part: part.is_function)
        self.value_counts = {part.name: _count_values(part, sample) for part in parts}
        checks.constraint_count(sum(self.value_counts.values()), variables)
        self._functions = [part for part in parts if part.is_function]
        self._cache: dict[bytes, Array] = {}

        limits = [np.empty((2, 0))]
        linear_rows = [np.empty((0, variables))]
        for part in self.parts:
            count = self.value_counts[part.name]
            if part.low.size not in (1, count):
                raise ValueError(f"{part.name} returned {count} values for {part.low.size} limits")
            limits.append(np.broadcast_to([part.low, part.high], (2, count)))
            if part.jacobian and not part.is_function:
                linear_rows.append(part.jacobian(sample[0]))
        self.linear = np.vstack(linear_rows)
        self.low, self.high = np.hstack(limits)
        #: The constraint to which each value belongs.
        self.owners = [part for part in self.parts for _ in range(self.value_counts[part.name])]

    def by_value(self, by_name: Mapping[str, Any]) -> Array:
        """Spreads numbers that are given by constraint name over the vector of values.

        A scalar fills all entries of its constraint, and a constraint that is not named gets zeros.
        """
        blocks = (
            np.broadcast_to(by_name.get(part.name, 0.0), self.value_counts[part.name])
            for part in self.parts
        )
        return np.concatenate([np.empty(0), *blocks])

    def function_values(self, points: Array, wants_all: bool) -> Array:
        """Returns the functions' values, with a row for each point.

        A function that has a Jacobian may be skipped, and its values left NaN, unless `wants_all`.
        """
        key = points.tobytes()
        if (values := self._cache.get(key)) is not None:
            return values
        blocks = [self._values_of(part, points, wants_all) for part in self._functions]
        values = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        if wants_all:
            if len(self._cache) >= _CACHED_BATCHES:
                oldest = next(iter(self._cache))
                del self._cache[oldest]
            self._cache[key] = values
        return values

    def function_jacobian(self, point: Array) -> Array:
        """Stacks the Jacobians that the user gave, with zeros for the functions that have none."""
        blocks = [self._jacobian_of(part, point) for part in self._functions]
        return blocks[0] if len(blocks) == 1 else np.vstack(blocks)

    def direct_calls(self, call_counts: dict[str, int]) -> DirectCalls:
        """Describes the functions, so that the core can call them without this table."""
        functions = [
            DirectFunction(
                name=part.name,
                function=part.call[0],
                extra_arguments=part.call[1],
                value_count=self.value_counts[part.name],
                has_jacobian=part.jacobian is not None,
                convert=functools.partial(self._checked_row, part.name),
            )
            for part in self._functions
            if part.call
        ]
        return DirectCalls(functions, call_counts)

    def _checked_row(self, name: str, returned: object) -> list[float]:
        row = as_row(name, returned)
        count = self.value_counts[name]
        if len(row) != count and not np.isnan(row).all():
            raise ValueError(f"{name} returned {count} values, and then {len(row)}")
        return row if len(row) == count else [np.nan] * count

    def _values_of(self, part: Constraint, points: Array, wants_all: bool) -> Array:
        shape = len(points), self.value_counts[part.name]
        if part.jacobian and not wants_all:
            return np.full(shape, np.nan)
        values = part.compute(points)
        if values.shape != shape and not np.isnan(values).all():
            raise ValueError(f"{part.name} returned {shape[1]} values, and then {values.shape[1]}")
        return values if values.shape == shape else np.full(shape, np.nan)

    def _jacobian_of(self, part: Constraint, point: Array) -> Array:
        count = self.value_counts[part.name]
        block = part.jacobian(point) if part.jacobian else np.zeros((count, len(point)))
        if len(block) != count:
            raise ValueError(f"{part.name}'s jac returned {len(block)} rows for {count} values")
        return block
