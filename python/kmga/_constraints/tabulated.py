"""A constraint that is linear in the values of variables, of which some come from a table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array


@dataclass(frozen=True)
class Tabulated:
    """The constraint ``lb <= rows @ values <= ub``.

    A value is the coordinate itself, unless the variable has a table, in which the coordinate is an
    index.
    """

    rows: Array
    #: Pairs of a variable's position and its table.
    tables: list[tuple[int, list[float]]]
    lb: Any
    ub: Any
    keep_feasible: Any = False

    def __call__(self, points: Array) -> Array:
        """Returns ``rows @ values``, as (rows,) for one point and as (points, rows) for several."""
        values = np.array(points, float)
        for position, table in self.tables:
            values[..., position] = np.take(table, values[..., position].round().astype(int))
        return np.asarray(np.einsum("...n,mn->...m", values, self.rows))
