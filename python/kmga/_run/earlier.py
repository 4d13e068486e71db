"""The argument `evaluated`: points whose values are known from earlier work."""

from typing import Any

import numpy as np

from .._inputs import checks
from .._inputs.box import Box
from .._types import Array


def usable_rows(
    evaluated: Any, box: Box, integer: list[bool], needs_violations: bool
) -> Array | None:
    """Checks `evaluated`, and returns rows of a point, its value and any violation.

    Points that this run could not return are left out: those outside the bounds, and those with a
    fraction in an integer variable.
    """
    if evaluated is None:
        return None
    if not isinstance(evaluated, tuple | list) or len(evaluated) not in (2, 3):
        raise TypeError(
            "evaluated must be a pair (points, values), or with violations a triple, "
            f"in the result of a run with record=True, got {checks.describe(evaluated)}"
        )
    if needs_violations and len(evaluated) == 2:
        raise ValueError(
            "with Returned, only the violations say which earlier points are feasible; pass "
            "evaluated=(result.points, result.values, result.violations)"
        )
    points = checks.floats("evaluated's points", evaluated[0])
    values = checks.floats("evaluated's values", evaluated[1])
    if points.ndim == 1 and (box.size == 1 or not points.size):
        points = points.reshape(-1, box.size)
    if points.shape[1:] != (box.size,) or values.shape not in ((len(points),), (len(points), 1)):
        raise ValueError(
            f"evaluated must have shapes (points, {box.size}) and (points,), got {points.shape} "
            f"and {values.shape}"
        )
    is_whole = (points == points.round()) | np.logical_not(integer)
    is_allowed = (box.low <= points) & (points <= box.high) & is_whole & np.isfinite(points)
    inside = is_allowed.all(axis=1)
    # Adding zero turns -0.0 into 0.0.
    columns = [points + 0.0, values]
    if len(evaluated) == 3:
        violations = np.atleast_1d(checks.floats("evaluated's violations", evaluated[2]))
        if len(violations) != len(points) or violations.ndim > 2:
            raise ValueError(
                f"evaluated has {len(points)} points, but violations of shape {violations.shape}"
            )
        columns.append(violations.max(axis=tuple(range(1, violations.ndim)), initial=0.0))
    return np.asarray(np.column_stack(columns)[inside])
