"""The constraints as one table of margins."""

import numpy as np
from numpy.typing import NDArray

from .._types import Array
from .parsing import Constraint


def _width(part: Constraint, survey: Array) -> int:
    """A call that failed is one NaN, which tells nothing."""
    for point in survey:
        values = part.compute(point[np.newaxis])
        if values.size != 1 or not np.isnan(values).all():
            return int(values.shape[1])
    return part.low.size


class Margins:
    """Each finite limit becomes a *margin*: not negative if met, or zero for an equality."""

    def __init__(self, parts: list[Constraint], survey: Array) -> None:
        """Evaluates the constraints in `survey`, to learn how many values each returns."""
        self._parts = parts
        self.has_jacobian = any(part.jacobian for part in parts)
        self._widths = [_width(part, survey) for part in parts]
        ends = []
        for part, width in zip(parts, self._widths, strict=True):
            if part.low.size not in (1, width):
                raise ValueError(f"{part.name} returned {width} values for {part.low.size} limits")
            ends.append(np.broadcast_to([part.low, part.high], (2, width)))
        low, high = np.hstack(ends)
        below = np.flatnonzero(np.isfinite(low))
        above = np.flatnonzero(np.isfinite(high) & (low != high))
        self._columns = np.concatenate([below, above])
        self._signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        self.limits = np.concatenate([low[below], high[above]])
        self.is_equality: NDArray[np.bool_] = (low == high)[self._columns]
        self.names = np.repeat([part.name for part in parts], self._widths)[self._columns]

    def __call__(self, points: Array) -> Array:
        """(points, margins)"""
        values = np.hstack([self._values(index, points) for index in range(len(self._parts))])
        return np.asarray(self._signs * (values[:, self._columns] - self.limits))

    def _values(self, index: int, points: Array) -> Array:
        part, width = self._parts[index], self._widths[index]
        values = part.compute(points)
        if values.shape[1] != width:
            if np.isnan(values).all():
                return np.full((len(points), width), np.nan)
            raise ValueError(f"{part.name} returned {width} values, and then {values.shape[1]}")
        return values

    def jacobian(self, point: Array, free: NDArray[np.intp], moved: Array) -> Array:
        """(margins, n), and zero where it is not finite.

        A constraint without a Jacobian is differenced. Its probes give each of the `free`
        variables in turn its value in `moved`.
        """
        blocks = []
        for index, (part, width) in enumerate(zip(self._parts, self._widths, strict=True)):
            if part.jacobian is None:
                block = self._differences(index, point, free, moved)
            elif len(block := part.jacobian(point)) != width:
                raise ValueError(f"{part.name}'s jac returned {len(block)} rows for {width} values")
            blocks.append(block)
        table = np.vstack(blocks)[self._columns] * self._signs[:, np.newaxis]
        return np.where(np.isfinite(table), table, 0.0)

    def _differences(self, index: int, point: Array, free: NDArray[np.intp], moved: Array) -> Array:
        probes = np.tile(point, (len(free) + 1, 1))
        probes[np.arange(1, len(probes)), free] = moved
        values, block = self._values(index, probes), np.zeros((self._widths[index], len(point)))
        block[:, free] = (values[1:] - values[0]).T / (moved - point[free])
        return block
