"""The argument `evaluated`: points whose values are known from earlier work."""

from typing import Any

import numpy as np

from .._inputs import checks
from .._inputs.box import Box
from .._inputs.objectives import Objectives
from .._types import Array


def usable_rows(
    evaluated: Any,
    box: Box,
    integer: list[bool],
    needs_violations: bool,
    objectives: Objectives | None = None,
) -> Array | None:
    """Checks `evaluated`, and returns rows of a point, its value and any violation.

    A row with several objectives has them all, and always ends with a violation.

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
    values = evaluated[1]
    if objectives is not None and isinstance(values, list | tuple):
        values = [objectives.in_order(row) for row in values]
    values = checks.floats("evaluated's values", values)
    if points.ndim == 1 and (box.size == 1 or not points.size):
        points = points.reshape(-1, box.size)
    if objectives is None:
        wanted, has_shape = "(points,)", values.shape in ((len(points),), (len(points), 1))
    elif not (points.size or values.size):
        return None
    else:
        wanted = f"(points, {objectives.size or 'objectives'})"
        count = objectives.size or max(values.shape[-1] if values.ndim else 0, 2)
        has_shape = values.shape == (len(points), count)
    if points.shape[1:] != (box.size,) or not has_shape:
        raise ValueError(
            f"evaluated must have shapes (points, {box.size}) and {wanted}, got {points.shape} "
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
    elif objectives is not None:
        columns.append(np.zeros(len(points)))
    return np.asarray(np.column_stack(columns)[inside])
