"""A linear constraint on the values of a `Space`, as a constraint on the core's coordinates.

The coordinate of a variable with a step counts its steps, and that of a `Choice` is its option's
index. Where ``value = origin + slope * coordinate`` the constraint stays linear. Options that are
unevenly spaced need a table, which makes it a `Tabulated` constraint.
"""

import math
import numbers
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._constraints.tabulated import Tabulated
from .._inputs import checks
from .._types import Array
from .._variables.space import Space
from .._variables.variable import Variable


class _Reading(NamedTuple):
    """How a variable's value follows from its coordinate."""

    origin: float = 0.0
    slope: float = 1.0
    table: list[float] | None = None


class Translation(NamedTuple):
    """A constraint on coordinates, and the offset by which its values are too low."""

    constraint: Any
    offset: Any = 0.0


def translated(space: Space, given: Any) -> Translation:
    """Any constraint but a `LinearConstraint` or `Bounds` comes back as it is."""
    if (rows := _rows(space, given)) is None:
        return Translation(given)
    is_limited = np.isfinite(given.lb) | np.isfinite(given.ub)
    if is_limited.size not in (1, len(rows)):
        raise ValueError(f"a linear constraint has {is_limited.size} limits for {len(rows)} values")
    is_constrained = rows[np.broadcast_to(is_limited.ravel(), len(rows))].any(axis=0)
    readings = [
        _reading(each, bool(rows[:, i].any()), bool(is_constrained[i]))
        for i, each in enumerate(space.variables)
    ]
    if not space.is_mapped and all(reading == _Reading() for reading in readings):
        return Translation(given)
    offset = rows @ [reading.origin for reading in readings]
    scaled = rows * [reading.slope for reading in readings]
    low, high = given.lb - offset, given.ub - offset
    if tables := [(i, reading.table) for i, reading in enumerate(readings) if reading.table]:
        tabulated = Tabulated(scaled, tables, low, high, given.keep_feasible)
        return Translation(tabulated, offset.tolist())
    linear = scipy.optimize.LinearConstraint(scaled, low, high, given.keep_feasible)
    return Translation(linear, offset.tolist())


def _rows(space: Space, given: Any) -> Array | None:
    """None also for a matrix of the wrong width, which is refused later under its name."""
    if isinstance(given, scipy.optimize.Bounds):
        return np.eye(len(space.variables))
    if not isinstance(given, scipy.optimize.LinearConstraint):
        return None
    rows: Any = given.A
    table = checks.floats(
        "a LinearConstraint", rows.toarray() if hasattr(rows, "toarray") else rows
    )
    return table if table.shape[1] == len(space.variables) else None


def _reading(variable: Variable, is_used: bool, is_constrained: bool) -> _Reading:
    """A variable is *used* if it has a coefficient, and *constrained* if its row has a limit."""
    if variable.step is not None:
        return _Reading(variable.low, variable.step)
    if variable.periodic and is_constrained:
        raise ValueError(
            f"a linear constraint cannot hold the periodic {variable.name}; use a "
            "NonlinearConstraint"
        )
    if not (variable.options and is_used):
        return _Reading()
    others = [option for option in variable.options if not _is_finite_number(option)]
    if others and is_constrained:
        raise ValueError(
            f"a linear constraint reads the Choice {variable.name} by its value, but its option "
            f"{others[0]!r} is no finite number; leave it out of the constraint, or use a "
            "NonlinearConstraint"
        )
    if others:
        return _Reading()
    values = [float(option) for option in variable.options]
    gaps = set(np.diff(values).tolist())
    # Only whole numbers come out of origin and slope without rounding.
    if len(gaps) <= 1 and all(value.is_integer() for value in values):
        return _Reading(values[0], gaps.pop() if gaps else 1.0)
    return _Reading(table=values)


def _is_finite_number(option: Any) -> bool:
    return isinstance(option, numbers.Real | Decimal | np.bool_) and math.isfinite(option)
