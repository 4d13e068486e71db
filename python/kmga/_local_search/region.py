"""The feasible region as SciPy's constrained methods see it, in a probe's coordinates."""

from typing import Any

import numpy as np
import scipy

from .._core import Probe, Region
from .._types import Array

# How far inside an inequality a search aims, in the unit box, so that rounding leaves it feasible.
_CLEARANCE = 1e-10
# An equality whose normal is this near the span of the others' is redundant.
_DEPENDENT = 1e-6


class UnitRegion:
    def __init__(self, region: Region, probe: Probe) -> None:
        self._region, self._probe = region, probe
        low, high = region.limits
        has_lower = np.flatnonzero(np.isfinite(low))
        has_upper = np.flatnonzero(np.isfinite(high) & (low != high))
        # Slack k is signs[k] * (values[indices[k]] - limits[k]).
        self._indices = np.concatenate([has_lower, has_upper])
        self._signs = np.repeat([1.0, -1.0], [len(has_lower), len(has_upper)])
        self._limits = np.concatenate([low[has_lower], high[has_upper]])
        self._is_equality = (low == high)[self._indices]
        # SciPy asks for the Jacobians of the equalities and of the inequalities one after the other.
        self._last_jacobian: tuple[bytes, Array] | None = None

    def contains(self, position: Array) -> bool:
        return bool(self._region.violations(self._probe.point(position)[np.newaxis])[0] == 0)

    def enter(self, position: Array, bounds: Array) -> Array:
        """A feasible position nearby, or the closest approach to one. It never calls `fun`."""
        # Each pass scales the margins anew, which a start far outside needs.
        for _ in range(3):
            if self.contains(position):
                break
            settings: dict[str, Any] = {
                "fun": lambda _: 0.0,
                "jac": np.zeros_like,
                "bounds": bounds,
                "constraints": self.conditions(position, with_slopes=True),
                "options": {"ftol": 1e-14, "maxiter": 30},
            }
            position = self._repaired(
                scipy.optimize.minimize(x0=position, method="SLSQP", **settings).x
            )
        return position

    def _repaired(self, position: Array) -> Array:
        points = self._probe.point(position)[np.newaxis]
        repaired = self._region.project(points)
        if np.array_equal(repaired, points):
            return position
        return self._probe.locate(repaired[0])[0]

    def conditions(self, near: Array, with_slopes: bool) -> list[dict[str, Any]]:
        """SciPy's constraint dicts, each margin scaled to read as a distance."""
        slopes = self._slopes(near)
        steepness = np.linalg.norm(slopes, axis=1)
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

        # An equality that others imply, or that nothing moves, makes SLSQP's steps singular.
        equal = np.flatnonzero(self._is_equality & moves & np.isfinite(steepness))
        if equal.size > 1:
            normals = slopes[equal].T / steepness[equal]
            triangle, order = scipy.linalg.qr(normals, mode="r", pivoting=True)
            equal = np.sort(equal[order[: np.sum(np.abs(np.diag(triangle)) > _DEPENDENT)]])
        unequal = np.flatnonzero(~self._is_equality)
        groups = [("eq", equal, 0.0), ("ineq", unequal, _CLEARANCE * moves[unequal])]
        return [group(*parts) for parts in groups if parts[1].size]

    def _margins(self, position: Array) -> Array:
        values = self._region.values(self._probe.point(position)[np.newaxis])[0]
        found = self._signs * (values[self._indices] - self._limits)
        return np.asarray(np.nan_to_num(found, nan=-1e30, posinf=1e30, neginf=-1e30))

    def _slopes(self, position: Array) -> Array:
        point = self._probe.point(position)
        key = point.tobytes()
        if self._last_jacobian is None or self._last_jacobian[0] != key:
            by_variable = self._region.jacobian(point)[np.ix_(self._indices, self._probe.variables)]
            _, axis_slopes = self._probe.locate(point)
            self._last_jacobian = key, self._signs[:, np.newaxis] * by_variable * axis_slopes
        return self._last_jacobian[1]
