"""The argument `objectives`, and the checks of what a function with several objectives returns."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from . import checks
from .returns import real_array

#: With more objectives than this, nearly every point is on the front, and a search gains nothing
#: on a sample. So long a vector is more probably one of residuals.
MOST_OBJECTIVES = 30
#: The method is not known to work well with more objectives than this.
MOST_TESTED_OBJECTIVES = 10
_ONE_VALUE = (
    "fun must return two or more objectives, but returned {}; for one, use kmga.minimize. "
    "With Returned, return a pair (objectives, constraints)"
)


def is_lone_nan(returned: object) -> bool:
    """A single NaN in place of all the objectives says that a call has failed."""
    return isinstance(returned, numbers.Real) and math.isnan(returned)


class Objectives(NamedTuple):
    """What the user has said of the objectives: nothing, their number, or their names."""

    size: int | None = None
    names: tuple[str, ...] | None = None

    @classmethod
    def parse(cls, given: Any) -> "Objectives":
        if given is None:
            return cls()
        if isinstance(given, str) or not np.iterable(given):
            size, names = checks.count("objectives", given, 1, MOST_OBJECTIVES), None
        else:
            names = tuple(given)
            if isinstance(given, Mapping | set) or not all(isinstance(n, str) for n in names):
                raise TypeError(
                    f"objectives must be a count or a list of names, got {checks.describe(given)}; "
                    "to maximise one, return its negative"
                )
            if len(set(names)) < len(names):
                raise ValueError(f"objectives must have different names, got {list(names)}")
            size = checks.count("the number of objectives", len(names), 1, MOST_OBJECTIVES)
        if size == 1:
            raise ValueError(
                "objectives must be two or more; for one, use kmga.minimize, or an Optimizer "
                "without this argument"
            )
        return cls(size, names)

    def as_json(self) -> int | list[str] | None:
        return self.size if self.names is None else list(self.names)

    def may_number(self, count: int) -> bool:
        """Whether there are, or may well be, so many objectives."""
        return count == self.size if self.size else 2 <= count <= MOST_TESTED_OBJECTIVES

    def in_order(self, returned: Any) -> Any:
        """Returns a dict of objectives as a list, and anything else as it is."""
        if not isinstance(returned, Mapping):
            return returned
        if self.names is None:
            raise TypeError(
                f"the objectives came as a dict, so name them by objectives={list(returned)!r}"
            )
        if missing := [name for name in self.names if name not in returned]:
            raise ValueError(f"the objectives lack {missing}; their dict has {list(returned)}")
        return [returned[name] for name in self.names]

    def vector(self, returned: object) -> Array:
        """Checks the objectives of one call."""
        wanted = "a flat sequence of objectives (with constraints=Returned(...), a pair)"
        array = real_array("fun", self.in_order(returned), wanted)
        if array.size != max(array.shape, default=1):
            raise ValueError(f"fun must return {wanted}, but returned shape {array.shape}")
        if array.size == 1 and np.isnan(array).all():
            return np.empty(0)
        self._check_count(array.size, returned)
        return array.ravel()

    def table(self, returned: object, points: int) -> Array:
        """Checks the objectives of a vectorized call, and returns them as a row for each point."""
        wanted = f"shape (objectives, {points}) when vectorized"
        array = real_array("fun", self.in_order(returned), wanted)
        if array.shape == (points,):
            raise ValueError(_ONE_VALUE.format("one value for each point"))
        if array.ndim != 2 or array.shape[1] != points:
            raise ValueError(f"fun must return {wanted}, but returned shape {array.shape}")
        self._check_count(len(array), array)
        return array.T.copy()

    def _check_count(self, count: int, returned: object) -> None:
        if count < 2:
            raise ValueError(_ONE_VALUE.format(checks.describe(returned)))
        if count > MOST_OBJECTIVES:
            raise ValueError(
                f"fun returned {count} objectives, and the limit is {MOST_OBJECTIVES}; "
                "if they are residuals, use kmga.least_squares"
            )
        if self.size not in (None, count):
            raise ValueError(f"fun returned {count} objectives, but objectives= has {self.size}")
