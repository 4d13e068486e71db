"""The constraints of an `Optimizer` as JSON. None of them is a function of the user's."""

from typing import Any

import numpy as np
import scipy

from .feasibility import Constraints
from .parsing import Returned
from .tabulated import Tabulated


def as_json(constraints: Constraints | None) -> list[dict[str, Any]]:
    if not constraints:
        return []
    parts = {part.name: part for part in (*constraints.parts, constraints.returned) if part}
    found = []
    for name, given in zip(constraints.names, constraints.given, strict=True):
        part = parts[name]
        item: dict[str, Any] = {"lb": part.low.tolist(), "ub": part.high.tolist()}
        if isinstance(given, Tabulated):
            item.update(kind="tabulated", rows=given.rows.tolist(), tables=given.tables)
        elif (matrix := getattr(part, "matrix", None)) is not None:
            item.update(kind="linear", rows=matrix.tolist())
        else:
            item.update(kind="returned" if isinstance(given, Returned) else "bounds", rows=None)
        found.append(item)
    return found


def from_json(stored: list[dict[str, Any]]) -> list[Any]:
    def built(kind: str, rows: Any, lb: list[float], ub: list[float], tables: Any = None) -> Any:
        if kind == "tabulated":
            return Tabulated(np.array(rows), tables, lb, ub)
        if kind == "linear":
            return scipy.optimize.LinearConstraint(np.array(rows), lb, ub)
        return Returned(lb, ub) if kind == "returned" else scipy.optimize.Bounds(lb, ub)

    return [built(**item) for item in stored]
