"""The arguments that describe the search space: bounds, integrality and starting points."""

import itertools
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._types import Array
from . import checks

SAMPLERS = ("kmeans", "uniform", "triangular")
SCALES = ("auto", "linear", "log")
_START_HINT = "; the second argument is bounds, so pass a starting point as x0="


class Box(NamedTuple):
    low: Array
    high: Array

    @classmethod
    def parse(cls, bounds: Any, x0: object = None) -> "Box":
        """`x0` gives the length to None, or to a `Bounds` of scalars."""
        if bounds is None and x0 is not None:
            bounds = [(None, None)] * checks.floats("x0", x0).size
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
            lows, highs = np.broadcast_arrays(np.atleast_1d(bounds.lb), np.atleast_1d(bounds.ub))
            repeats = checks.floats("x0", x0).size if x0 is not None and lows.size == 1 else 1
            bounds = list(zip(lows.tolist(), highs.tolist(), strict=True)) * repeats
        if bounds is None:
            raise ValueError(
                "bounds must be one (low, high) pair per variable, unless a start is given as x0="
            )
        if isinstance(bounds, str) or not isinstance(bounds, Iterable):
            hint = _START_HINT if isinstance(bounds, numbers.Real) else ""
            raise ValueError(
                f"bounds must be one (low, high) pair per variable, got {checks.describe(bounds)}"
                f"{hint}"
            )
        given = itertools.islice(bounds, _core.MAX_VARIABLES + 1)
        pairs = [_pair(index, pair) for index, pair in enumerate(given)]
        return cls.of_limits([low for low, _ in pairs], [high for _, high in pairs])

    @classmethod
    def of_limits(cls, lows: list[float], highs: list[float]) -> "Box":
        if len(lows) > _core.MAX_VARIABLES:
            raise ValueError(f"bounds exceeds the limit of {_core.MAX_VARIABLES} variables")
        box = cls(np.array(lows, float), np.array(highs, float))
        _core.check_bounds(*box)
        return box

    @property
    def size(self) -> int:
        return len(self.low)

    @property
    def is_open(self) -> bool:
        return -math.inf in self.low.tolist() or math.inf in self.high.tolist()

    def closed(self, needed_by: str) -> "Box":
        if self.is_open:
            index = np.flatnonzero(np.isinf(self.low) | np.isinf(self.high))[0]
            ends = f"({self.low[index]}, {self.high[index]})"
            raise ValueError(f"{needed_by} needs finite bounds, but bounds[{index}] = {ends}")
        return self

    def usual_start(self) -> Array:
        """Returns the default start of SciPy's `curve_fit`.

        A variable starts at 1, or 1 inside its only bound, or near the middle of its two bounds.
        """
        low, high = np.where(np.isfinite(self), self, np.nan)
        # In the very middle a function is often singular: at zero, or where variables are equal.
        middle, offsets = low / 2 + high / 2, np.sin(np.arange(1, self.size + 1))
        middle += 0.02 * offsets * np.minimum(high - low, np.maximum(np.abs(middle), 1))
        start = np.where(np.isnan(high), low + 1, np.where(np.isnan(low), high - 1, middle))
        return np.asarray(np.clip(np.nan_to_num(start, nan=1.0), *self))

    def window(self, point: Array) -> "Box":
        """Returns a finite box, whose missing bounds lie a few times the point's size from zero."""
        reach = 3 * np.where(point == 0, 1, np.abs(point))
        is_open = np.isinf(self.low) | np.isinf(self.high)
        return Box(*np.where(is_open, np.clip([-reach, reach], *self), self))

    def integer_flags(self, integrality: object) -> list[bool]:
        if integrality is None:
            return [False] * self.size
        flags = checks.floats("integrality", integrality)
        if flags.shape not in ((), (1,), (self.size,)) or not {0, 1}.issuperset(flags.flat):
            raise ValueError(
                f"integrality must be one true or false flag per variable ({self.size}), "
                f"got {checks.describe(integrality)}"
            )
        return [bool(flag) for flag in flags.flat] * (self.size // flags.size)

    def continuous(self, integrality: object) -> list[int]:
        """The variables that are neither fixed nor whole."""
        flags = self.integer_flags(integrality)
        return [i for i in range(self.size) if self.low[i] < self.high[i] and not flags[i]]

    def scales(self, scale: Any) -> list[str]:
        if isinstance(scale, str):
            return [checks.choice("scale", scale, SCALES, ", or one per variable")] * self.size
        if not isinstance(scale, Sequence | np.ndarray) or np.shape(scale) != (self.size,):
            raise ValueError(
                f"scale must be one of {', '.join(map(repr, SCALES))}, or one of them for each of "
                f"the {self.size} variables, got {checks.describe(scale)}"
            )
        return [str(checks.choice(f"scale[{i}]", name, SCALES)) for i, name in enumerate(scale)]

    def point(self, name: str, value: object) -> Array:
        point = np.atleast_1d(checks.floats(name, value))
        if point.shape != (self.size,):
            raise ValueError(f"{name} must have shape ({self.size},), got {point.shape}")
        # For a few variables, plain floats are checked much quicker than arrays.
        rows = zip(self.low.tolist(), point.tolist(), self.high.tolist(), strict=True)
        if all(low <= x <= high and math.isfinite(x) for low, x, high in rows):
            return point
        return self._inside(name, point)

    def points(self, name: str, value: object) -> Array:
        points = checks.floats(name, value)
        if points.ndim != 2 or points.shape[1] != self.size or not len(points):
            raise ValueError(f"{name} must have shape (points, {self.size}), got {points.shape}")
        return self._inside(name, points)

    def _inside(self, name: str, points: Array) -> Array:
        outside = ~((self.low <= points) & (points <= self.high) & np.isfinite(points))
        if outside.any():
            index = tuple(np.argwhere(outside)[0].tolist())
            ends = f"({self.low[index[-1]]}, {self.high[index[-1]]})"
            raise ValueError(f"{name}{list(index)} = {points[index]} is outside its bounds {ends}")
        return points


def _pair(index: int, pair: Any) -> tuple[float, float]:
    try:
        low, high = pair
        if not isinstance(low, str) and not isinstance(high, str):
            return -np.inf if low is None else float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError, OverflowError):
        pass
    hint = _START_HINT if isinstance(pair, numbers.Real) else ""
    raise ValueError(
        f"bounds[{index}] = {pair!r} must be a (low, high) pair of numbers, with None for no limit"
        f"{hint}"
    )
