"""Finding a point with whole numbers that meets linear constraints, where sampling may never.

The point nearest to p, in a weighted 1-norm, solves the mixed-integer linear program

    minimise    sum(d[i] / width[i])    over x and d
    subject to  lb <= A @ x <= ub,  -d <= x - p <= d,
                x within the box, and whole in the integer variables.

`scipy.optimize.milp` solves it by HiGHS's branch and bound. That stops at a relative gap of
`_RELATIVE_GAP`, or after `_MOST_NODES` nodes.
"""

import numpy as np
import scipy

from .._inputs.box import Box
from .._types import Array

#: The limit is a count of nodes and not a time, so that the same seed gives the same run.
_MOST_NODES = 20_000
#: This gap accepts a point that is up to twice as far away as the nearest.
_RELATIVE_GAP = 0.5
#: A fixed variable has no width, so this one keeps the weight of its distance finite.
_LEAST_WIDTH = 1e-9


def nearest(
    linear: list[tuple[Array, Array, Array]], box: Box, integer: list[bool], point: Array
) -> Array | None:
    """Returns a feasible point near `point`, or None if none is found.

    Each item of `linear` is a constraint's matrix with its lower and upper limits.
    """
    n = box.size
    sparse, optimize = scipy.sparse, scipy.optimize
    # After the variables come their distances from the point.
    rows = [
        optimize.LinearConstraint(np.pad(matrix, ((0, 0), (0, n))), low, high)
        for matrix, low, high in linear
    ]
    # The rows x + d >= p and -x + d >= -p make d at least |x - p|.
    for sign in (1, -1):
        rows.append(
            optimize.LinearConstraint(
                sparse.hstack([sign * sparse.eye(n), sparse.eye(n)]).tocsr(), lb=sign * point
            )
        )
    low, high = box.window(point)
    found = optimize.milp(
        np.concatenate([np.zeros(n), 1 / np.maximum(high - low, _LEAST_WIDTH)]),
        integrality=np.pad(integer, (0, n)),
        bounds=optimize.Bounds(
            np.pad(box.low, (0, n)), np.pad(box.high, (0, n), constant_values=np.inf)
        ),
        constraints=rows,
        # The presolve of HiGHS can crash the interpreter if an integer has an open side.
        options={"node_limit": _MOST_NODES, "mip_rel_gap": _RELATIVE_GAP, "presolve": False},
    )
    return None if found.x is None else np.clip(found.x[:n], *box)
