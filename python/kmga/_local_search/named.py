"""Any method of `scipy.optimize.minimize`, run in the unit box on values of order one."""

import math
import types
import warnings
from typing import Any

import numpy as np
import scipy

from .._constraints.margins import Constraints
from .._core import Probe
from .._types import Array

UNBOUNDED = ("CG", "Newton-CG")
WITHOUT_GRADIENT = ("Nelder-Mead", "Powell", "COBYLA", "COBYQA")
CONSTRAINED = ("SLSQP", "trust-constr", "COBYLA", "COBYQA")

# How far inside an inequality a search aims, in the unit box, so that rounding leaves it feasible.
_CLEARANCE = 1e-10


def named_search(method: str, constraints: Constraints, probe: Probe) -> bool:
    with warnings.catch_warnings():
        # SciPy's remarks on its own numerics are nothing that the user could act on.
        warnings.filterwarnings("ignore", module=r"(scipy|kmga)\.")
        if not constraints:
            return bool(_descend(method, probe, probe.start, 1e-12, []).success)
        region = _Region(constraints, probe)
        start = region.enter(probe.start)
        if not region.contains(start):
            probe.value(start)  # It may still be the least violating point.
            return False
        conditions = region.conditions(start, method not in WITHOUT_GRADIENT)
        end = _descend(method, probe, start, 1e-10, conditions)
        probe.value(region.enter(end.x))
        return bool(end.success)


def _descend(
    method: str, probe: Probe, start: Array, tolerance: float, conditions: list[dict[str, Any]]
) -> Any:
    level = probe.value(start)
    if not math.isfinite(level):
        return types.SimpleNamespace(x=start, success=False)
    scale = probe.spread or abs(level) or 1.0

    def value(position: Array) -> float:
        # SciPy's methods cannot step back from a missing value, but they can from a large one.
        return min((probe.value(position) - level) / scale, 1e10)

    def gradient(position: Array) -> Array:
        return probe.gradient(position) / scale

    settings: dict[str, Any] = {"method": method, "tol": tolerance, "constraints": conditions}
    if method in UNBOUNDED:
        settings.update(
            fun=lambda t: value(np.sin(t) ** 2),
            jac=lambda t: gradient(np.sin(t) ** 2) * np.sin(2 * t),
            x0=np.arcsin(np.sqrt(start)),
        )
    else:
        settings.update(fun=value, x0=start, bounds=[(0.0, 1.0)] * len(start))
        if method not in WITHOUT_GRADIENT:
            settings.update(jac=gradient)
    return scipy.optimize.minimize(**settings)


class _Region:
    """The feasible region, in a probe's coordinates."""

    def __init__(self, constraints: Constraints, probe: Probe) -> None:
        self._constraints, self._probe = constraints, probe

    def contains(self, position: Array) -> bool:
        return bool(self._constraints.violations(self._probe.point(position)[np.newaxis])[0] == 0)

    def enter(self, position: Array) -> Array:
        """A feasible position nearby, or the closest approach to one. It never calls `fun`."""
        # Each pass scales the margins anew, which a start far outside needs.
        for _ in range(3):
            if self.contains(position):
                break
            settings: dict[str, Any] = {
                "fun": lambda _: 0.0,
                "jac": np.zeros_like,
                "bounds": [(0.0, 1.0)] * len(position),
                "constraints": self.conditions(position, with_slopes=True),
                "options": {"ftol": 1e-14, "maxiter": 30},
            }
            position = scipy.optimize.minimize(x0=position, method="SLSQP", **settings).x
        return position

    def conditions(self, near: Array, with_slopes: bool) -> list[dict[str, Any]]:
        """SciPy's constraint dicts, each margin scaled to read as a distance."""
        steepness = np.linalg.norm(self._slopes(near), axis=1)
        # An equality that the free variables do not move would make SLSQP's subproblem singular.
        moves = steepness > 0

        def group(kind: str, rows: Any, clearance: Any) -> dict[str, Any]:
            scale = np.where(moves, steepness, 1.0)[rows]
            condition = {
                "type": kind,
                "fun": lambda at: self._margins(at)[rows] / scale - clearance,
            }
            if with_slopes:
                condition["jac"] = lambda at: self._slopes(at)[rows] / scale[:, np.newaxis]
            return condition

        equal, unequal = self._constraints.is_equality & moves, ~self._constraints.is_equality
        groups = [("eq", equal, 0.0), ("ineq", unequal, _CLEARANCE * moves[unequal])]
        return [group(*parts) for parts in groups if parts[1].any()]

    def _margins(self, position: Array) -> Array:
        found = self._constraints.margins(self._probe.point(position)[np.newaxis])[0]
        return np.asarray(np.nan_to_num(found, nan=-1e30, posinf=1e30, neginf=-1e30))

    def _slopes(self, position: Array) -> Array:
        points, steps = self._probe.stencil(position)
        changes = (self._constraints.margins(points) - self._margins(position)).T
        return np.where(np.isfinite(changes), changes / steps, 0.0)
