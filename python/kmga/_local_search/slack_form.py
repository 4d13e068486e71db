"""The feasible region as SciPy's constrained methods see it, in a probe's coordinates.

SciPy takes equalities ``s(u) = 0`` and inequalities ``s(u) >= 0``. Each finite limit on a value c
therefore becomes a *slack*, ``c - low`` or ``high - c``, and an equality has only the first. Every
slack is divided by the norm of its gradient at the start, so that it reads as a distance in the
unit box. The values and their Jacobian come from the core.
"""

from typing import Any

import numpy as np
import scipy

from .._core import Probe, Region
from .._types import Array

# A search aims this far inside an inequality, so that rounding leaves its end feasible.
_CLEARANCE = 1e-10
# An equality is redundant if its unit normal is this near the span of the others.
_DEPENDENCE_TOLERANCE = 1e-6
# SciPy gets this size in place of an infinite slack, and its negative in place of NaN.
_LARGEST_SLACK = 1e30
# Each pass of restoring feasibility scales the slacks anew, which a start far outside needs.
_RESTORATION_PASSES = 3
# SLSQP's tolerance in a pass is well below the clearance, so that its end is feasible.
_RESTORATION_TOLERANCE = 1e-14
# This limit on a pass trades slow successes against the calls spent on hopeless starts.
_RESTORATION_ITERATIONS = 30


class SlackForm:
    def __init__(self, region: Region, probe: Probe) -> None:
        self._region = region
        self._probe = probe
        low, high = region.limits
        has_lower = np.flatnonzero(np.isfinite(low))
        has_upper = np.flatnonzero(np.isfinite(high) & (low != high))
        # Slack k is signs[k] * (values[indices[k]] - limits[k]).
        self._indices = np.concatenate([has_lower, has_upper])
        self._signs = np.repeat([1.0, -1.0], [len(has_lower), len(has_upper)])
        self._limits = np.concatenate([low[has_lower], high[has_upper]])
        self._is_equality = (low == high)[self._indices]
        # SciPy asks for the Jacobians of the equalities and the inequalities one after the other.
        self._last_jacobian: tuple[bytes, Array] | None = None

    def is_feasible(self, position: Array) -> bool:
        return bool(self._region.violations(self._probe.point(position)[np.newaxis])[0] == 0)

    def restore_feasibility(self, position: Array, bounds: Array) -> Array:
        """Returns a feasible position nearby, or the closest approach to one.

        SLSQP solves the constraints with a constant objective, so `fun` is never called.
        """
        for _ in range(_RESTORATION_PASSES):
            if self.is_feasible(position):
                break
            settings: dict[str, Any] = {
                "fun": lambda _: 0.0,
                "jac": np.zeros_like,
                "bounds": bounds,
                "constraints": self.scipy_constraints(position, with_jacobian=True),
                "options": {"ftol": _RESTORATION_TOLERANCE, "maxiter": _RESTORATION_ITERATIONS},
            }
            end = scipy.optimize.minimize(x0=position, method="SLSQP", **settings)
            position = self._project(end.x)
        return position

    def scipy_constraints(self, start: Array, with_jacobian: bool) -> list[dict[str, Any]]:
        """Returns SciPy's constraint dicts, with the slacks scaled at `start`."""
        jacobian = self._jacobian(start)
        gradient_norms = np.linalg.norm(jacobian, axis=1)
        has_gradient = gradient_norms > 0

        def as_dict(kind: str, rows: Any, clearance: Any) -> dict[str, Any]:
            scale = np.where(has_gradient, gradient_norms, 1.0)[rows]
            constraint = {
                "type": kind,
                "fun": lambda at: self._slacks(at)[rows] / scale - clearance,
            }
            if with_jacobian:
                constraint["jac"] = lambda at: self._jacobian(at)[rows] / scale[:, np.newaxis]
            return constraint

        # An equality that others imply, or that nothing moves, makes SLSQP's steps singular.
        equalities = np.flatnonzero(self._is_equality & has_gradient & np.isfinite(gradient_norms))
        if equalities.size > 1:
            unit_normals = jacobian[equalities].T / gradient_norms[equalities]
            triangle, pivots = scipy.linalg.qr(unit_normals, mode="r", pivoting=True)
            rank = np.sum(np.abs(np.diag(triangle)) > _DEPENDENCE_TOLERANCE)
            equalities = np.sort(equalities[pivots[:rank]])
        inequalities = np.flatnonzero(~self._is_equality)

        constraints = []
        if equalities.size:
            constraints.append(as_dict("eq", equalities, 0.0))
        if inequalities.size:
            clearances = np.where(has_gradient[inequalities], _CLEARANCE, 0.0)
            constraints.append(as_dict("ineq", inequalities, clearances))
        return constraints

    def _project(self, position: Array) -> Array:
        """Moves a position onto the equalities and thin bands."""
        points = self._probe.point(position)[np.newaxis]
        projected = self._region.project(points)
        if np.array_equal(projected, points):
            return position
        return self._probe.locate(projected[0])[0]

    def _slacks(self, position: Array) -> Array:
        values = self._region.values(self._probe.point(position)[np.newaxis])[0]
        slacks = self._signs * (values[self._indices] - self._limits)
        return np.asarray(
            np.nan_to_num(
                slacks, nan=-_LARGEST_SLACK, posinf=_LARGEST_SLACK, neginf=-_LARGEST_SLACK
            )
        )

    def _jacobian(self, position: Array) -> Array:
        """Returns the derivatives of the slacks by the position, through the chain rule."""
        point = self._probe.point(position)
        key = point.tobytes()
        if self._last_jacobian is None or self._last_jacobian[0] != key:
            by_variable = self._region.jacobian(point)[self._indices][:, self._probe.variables]
            _, axis_slopes = self._probe.locate(point)
            self._last_jacobian = key, self._signs[:, np.newaxis] * by_variable * axis_slopes
        return self._last_jacobian[1]
