"""SciPy's kinds of constraint, as one table of margins."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from .._inputs import checks, returns
from .._types import Array

#: An equality holds within this much, times its target if that is above 1.
EQUALITY_TOLERANCE = 1e-8


@dataclass
class _Constraint:
    """`low <= compute(points) <= high`, from (points, n) to (points, components)."""

    name: str
    compute: Callable[[Array], Array]
    low: Array
    high: Array
    keep_feasible: bool = False
    matrix: Array | None = None


class Constraints:
    """Each finite limit becomes a *margin*: not negative if met, or zero for an equality."""

    def __init__(self, constraints: Any, variables: int, vectorized: bool) -> None:
        listed = constraints if isinstance(constraints, list | tuple) else [constraints]
        self._parts = [
            _parse(f"constraints[{index}]", constraint, variables, vectorized)
            for index, constraint in enumerate([] if constraints is None else listed)
        ]
        self._widths: list[int] = []
        self._recent: dict[bytes, Array] = {}
        #: Which margins are equalities; known after the first evaluation.
        self.is_equality: NDArray[np.bool_] = np.empty(0, bool)

    def __bool__(self) -> bool:
        return bool(self._parts)

    @property
    def has_equality(self) -> bool:
        return any((part.low == part.high).any() for part in self._parts)

    @property
    def keep_feasible(self) -> bool:
        return any(part.keep_feasible for part in self._parts)

    def fingerprint(self) -> tuple[Array, ...]:
        arrays = (array for part in self._parts for array in (part.low, part.high, part.matrix))
        return tuple(array for array in arrays if array is not None)

    def margins(self, points: Array) -> Array:
        """(points, margins). A local search asks about the points that it has just scored."""
        key = points.tobytes()
        if key not in self._recent:
            if len(self._recent) >= 4:
                del self._recent[next(iter(self._recent))]
            self._recent[key] = self._compute(points)
        return self._recent[key]

    def violations(self, points: Array) -> Array:
        """The largest violation at each point; NaN where a constraint is."""
        margins = self.margins(points)
        excess = np.where(self.is_equality, np.abs(margins), -margins)
        return np.asarray(np.where(excess <= self._slack, 0.0, excess).max(axis=1, initial=0.0))

    def _compute(self, points: Array) -> Array:
        blocks = [part.compute(points) for part in self._parts]
        widths = [block.shape[1] for block in blocks]
        if not self._widths:
            self._lay_out(widths)
        elif widths != self._widths:
            raise ValueError(f"the constraints returned {self._widths} values, and then {widths}")
        return np.asarray(self._signs * (np.hstack(blocks)[:, self._columns] - self._limits))

    def _lay_out(self, widths: list[int]) -> None:
        ends = []
        for part, width in zip(self._parts, widths, strict=True):
            if part.low.size not in (1, width):
                raise ValueError(f"{part.name} returned {width} values for {part.low.size} limits")
            ends.append(np.broadcast_to([part.low, part.high], (2, width)))
        low, high = np.hstack(ends)
        below = np.flatnonzero(np.isfinite(low))
        above = np.flatnonzero(np.isfinite(high) & (low != high))
        self._columns = np.concatenate([below, above])
        self._limits = np.concatenate([low[below], high[above]])
        self._signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        self.is_equality = (low == high)[self._columns]
        self._slack = self.is_equality * EQUALITY_TOLERANCE * np.maximum(1, np.abs(self._limits))
        self._widths = widths


def _parse(name: str, given: Any, variables: int, vectorized: bool) -> _Constraint:
    if isinstance(given, Mapping):
        kind = checks.choice(f"{name}['type']", str(given.get("type")).lower(), ("ineq", "eq"))
        compute = _nonlinear(name, given.get("fun"), given.get("args", ()), vectorized)
        return _Constraint(name, compute, *_limits(name, 0.0, 0.0 if kind == "eq" else np.inf))
    matrix = None
    if isinstance(given, scipy.optimize.NonlinearConstraint):
        compute = _nonlinear(name, given.fun, (), vectorized)
    elif isinstance(given, scipy.optimize.LinearConstraint):
        rows: Any = given.A
        matrix = table = checks.floats(name, rows.toarray() if hasattr(rows, "toarray") else rows)
        if table.shape[1] != variables:
            raise ValueError(f"{name} has {table.shape[1]} columns for {variables} variables")
        compute = lambda points: np.einsum("pn,mn->pm", points, table)  # noqa: E731
    elif isinstance(given, scipy.optimize.Bounds):
        compute = np.asarray
    else:
        raise TypeError(
            f"{name} must be a LinearConstraint, NonlinearConstraint, Bounds or dict, "
            f"got {checks.describe(given)}"
        )
    low, high = _limits(name, given.lb, given.ub)
    return _Constraint(name, compute, low, high, bool(np.any(given.keep_feasible)), matrix)


def _limits(name: str, low: object, high: object) -> tuple[Array, Array]:
    lows, highs = (
        checks.floats(f"{name}.lb", low).ravel(),
        checks.floats(f"{name}.ub", high).ravel(),
    )
    if lows.size != highs.size and 1 not in (lows.size, highs.size):
        raise ValueError(f"{name} has {lows.size} lower and {highs.size} upper limits")
    lows, highs = np.broadcast_arrays(lows, highs)
    for index in np.flatnonzero(~(lows <= highs) | (lows == np.inf) | (highs == -np.inf)):
        raise ValueError(f"{name} can never hold: lb[{index}] = {lows[index]}, ub = {highs[index]}")
    return lows, highs


def _nonlinear(name: str, fun: Any, args: Any, vectorized: bool) -> Callable[[Array], Array]:
    if not callable(fun):
        raise TypeError(f"{name} needs a callable 'fun', got {checks.describe(fun)}")
    extra = checks.extra_arguments(args)

    def point_by_point(points: Array) -> Array:
        rows = [
            returns.real_array(name, fun(point.copy(), *extra), "real numbers").ravel()
            for point in points
        ]
        if len({len(row) for row in rows}) > 1:
            raise ValueError(f"{name} must return the same number of values at every point")
        return np.array(rows)

    def at_once(points: Array) -> Array:
        wanted = f"shape (components, {len(points)}) when vectorized"
        table = returns.real_array(name, fun(points.copy().T, *extra), wanted)
        if len(points) > 1 and (table.ndim not in (1, 2) or table.shape[-1] != len(points)):
            raise ValueError(f"{name} must return {wanted}, but returned shape {table.shape}")
        return table.reshape(-1, len(points)).T

    return at_once if vectorized else point_by_point
