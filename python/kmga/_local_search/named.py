"""A local search by any method of `scipy.optimize.minimize`, which the user names.

The search runs in the unit box, and minimises ``(f(u) - f(start)) / scale``, so that both the
variables and the values are of order one. SciPy's own rule stops it, with `tol` raised to the noise
in the scaled values. A method that takes no bounds searches over t, with ``u = sin(t)^2``.
"""

import math
import types
from typing import Any

import numpy as np
import scipy

from .._constraints.feasibility import Constraints
from .._core import Probe
from .._isolation import as_user
from .._types import Array
from .slack_form import SlackForm

#: These methods take no bounds.
UNBOUNDED = ("CG", "Newton-CG")
WITHOUT_GRADIENT = ("Nelder-Mead", "Powell", "COBYLA", "COBYQA")
CONSTRAINED = ("SLSQP", "trust-constr", "COBYLA", "COBYQA")

# A function may be singular on a bound, so SciPy's steps stop this far short of it.
_BOUND_INSET = 1e-9
# A bound is tried only if the function does not rise at this share of the distance from it.
_APPROACH_SHARE = 1e-6
# On the way to a bound, a relative rise of the value up to this size counts as none.
_RISE_TOLERANCE = 1e-6
# The scale is at most this multiple of max(1, |f(start)|). A penalty or a far too wide box inflates
# the spread of the values, beside which any start would look converged.
_LARGEST_RELATIVE_SCALE = 1e3
# SciPy gets these as `tol`, without constraints and with them. Smaller ones would trade calls for
# digits.
_UNCONSTRAINED_TOLERANCE = 1e-12
_CONSTRAINED_TOLERANCE = 1e-10
# SciPy's methods cannot step back from an infinite value, but they can from this large one.
_LARGEST_SCALED_VALUE = 1e10


def named_search(method: str, constraints: Constraints, probe: Probe) -> bool:
    """Runs the method from the probe's start, and returns whether SciPy reports success."""
    inset = 0.0 if probe.as_published else _BOUND_INSET
    # A start that is nearer to a bound has shown that the function has a value there.
    low, high = np.transpose(probe.bounds)
    bounds = np.column_stack(
        [np.minimum(low + inset, probe.start), np.maximum(high - inset, probe.start)]
    )
    if not constraints:
        end = _run_scipy(
            method, probe, probe.start, bounds, _UNCONSTRAINED_TOLERANCE, constraints=[]
        )
        return bool(end.success)
    return _constrained_search(SlackForm(constraints.region, probe), method, probe, bounds)


def _constrained_search(region: SlackForm, method: str, probe: Probe, bounds: Array) -> bool:
    """Moves the start into the feasible region, searches from there, and repairs the end."""
    start = region.restore_feasibility(probe.start, bounds)
    if not region.is_feasible(start):
        as_user(probe.value, start)  # The start may still be the least violating point.
        return False
    constraints = region.scipy_constraints(start, with_jacobian=method not in WITHOUT_GRADIENT)
    end = _run_scipy(method, probe, start, bounds, _CONSTRAINED_TOLERANCE, constraints)
    position = region.restore_feasibility(end.x, bounds)
    nearest_bounds = np.where(position < 0.5, *np.transpose(probe.bounds))
    end_value = as_user(probe.value, position)
    is_active = np.abs(position - nearest_bounds) <= 2 * _BOUND_INSET
    if end.success and is_active.any() and not probe.as_published:
        # The variables that ended at the inset are moved almost onto their bounds, and then onto
        # them. After each move, the other variables restore feasibility.
        for share in (_APPROACH_SHARE, 0.0):
            trial = np.where(
                is_active, nearest_bounds + share * (position - nearest_bounds), position
            )
            trial = region.restore_feasibility(
                trial, np.where(is_active[:, None], trial[:, None], bounds)
            )
            if not (
                region.is_feasible(trial)
                and as_user(probe.value, trial) <= end_value + _RISE_TOLERANCE * abs(end_value)
            ):
                break
    return bool(end.success)


def _run_scipy(
    method: str,
    probe: Probe,
    start: Array,
    bounds: Array,
    tolerance: float,
    constraints: list[dict[str, Any]],
) -> Any:
    """Minimises the scaled function from `start`, and returns SciPy's result."""
    start_value = as_user(probe.value, start)
    if not math.isfinite(start_value):
        return types.SimpleNamespace(x=start, success=False)
    scale = probe.spread or abs(start_value) or 1.0

    if not probe.as_published:
        scale = min(scale, _LARGEST_RELATIVE_SCALE * max(1.0, abs(start_value)))
        # Noise can exceed the scale, but Powell and COBYQA raise on a tolerance that does.
        tolerance = min(max(tolerance, probe.noise(start_value) / scale), 1.0)

    def value(position: Array) -> float:
        return min((as_user(probe.value, position) - start_value) / scale, _LARGEST_SCALED_VALUE)

    def gradient(position: Array) -> Array:
        return as_user(probe.gradient, position) / scale

    settings: dict[str, Any] = {"method": method, "tol": tolerance, "constraints": constraints}
    if method in UNBOUNDED:
        # A variable whose limits are wider than the unit interval is not transformed. Those limits
        # are far away, and the probe keeps to them.
        is_bounded = np.ptp(probe.bounds, axis=1) == 1
        settings.update(
            fun=lambda t: value(np.where(is_bounded, np.sin(t) ** 2, t)),
            jac=lambda t: (
                gradient(np.where(is_bounded, np.sin(t) ** 2, t))
                * np.where(is_bounded, np.sin(2 * t), 1)
            ),
            x0=np.where(is_bounded, np.arcsin(np.sqrt(start)), start),
        )
    else:
        settings.update(fun=value, x0=start, bounds=bounds)
        if method not in WITHOUT_GRADIENT:
            settings.update(jac=gradient)
    return scipy.optimize.minimize(**settings)
