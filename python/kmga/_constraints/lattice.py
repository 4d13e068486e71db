"""A point with whole numbers that meets linear constraints, where sampling may never find one."""

import numpy as np
import scipy

from .._inputs.box import Box
from .._types import Array

#: A count and not a time, so that the same seed gives the same run.
_MOST_NODES = 20_000


def nearest(
    linear: list[tuple[Array, Array, Array]], box: Box, integer: list[bool], point: Array
) -> Array | None:
    """By the sum of the distances, to within a factor of two."""
    n, sparse, optimize = box.size, scipy.sparse, scipy.optimize
    # After the variables come their distances from the point.
    rows = [
        optimize.LinearConstraint(np.pad(matrix, ((0, 0), (0, n))), low, high)
        for matrix, low, high in linear
    ]
    for sign in (1, -1):
        rows.append(
            optimize.LinearConstraint(
                sparse.hstack([sign * sparse.eye(n), sparse.eye(n)]).tocsr(), sign * point
            )
        )
    low, high = box.window(point)
    found = optimize.milp(
        np.concatenate([np.zeros(n), 1 / np.maximum(high - low, 1e-9)]),
        integrality=np.pad(integer, (0, n)),
        bounds=optimize.Bounds(
            np.pad(box.low, (0, n)), np.pad(box.high, (0, n), constant_values=np.inf)
        ),
        constraints=rows,
        # With integers that have an open side, the presolve of HiGHS can crash the interpreter.
        options={"node_limit": _MOST_NODES, "mip_rel_gap": 0.5, "presolve": False},
    )
    return None if found.x is None else np.clip(found.x[:n], *box)
