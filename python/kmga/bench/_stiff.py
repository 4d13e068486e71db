"""A stiff integrator compiled by numba, since SciPy's take ten times as long on a small system.

The method is the Rosenbrock method of order 4(3) with the coefficients of Shampine (1982). For y' =
f(y), with the Jacobian J by forward differences, each of the four stages of a step h solves

    (2/h I - J) g[i] = f(y + sum(a[i, j] g[j])) + sum(c[i, j] g[j]) / h,    j < i.

The step goes to ``y + sum(b[i] g[i])``, and ``sum(e[i] g[i])`` estimates its error. The step is
accepted if the root mean square of that error, in units of the tolerance, is at most 1.
"""

import functools
import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import Array

#: Such a function takes the state and the constants, and fills in the state's rates of change.
Rates = Callable[[Array, Array, Array], None]

#: A component y may have an error of `_ABSOLUTE_TOLERANCE + _RELATIVE_TOLERANCE * |y|` in a step.
_RELATIVE_TOLERANCE = 1e-4
_ABSOLUTE_TOLERANCE = 1e-7
#: A solve fails after this many tried steps, which bounds the cost of hopeless parameters.
_MOST_STEPS = 400
#: These four tables are a, c, b and e in the formulas above.
_POINT_WEIGHTS = np.array([[0, 0, 0], [2, 0, 0], [48 / 25, 6 / 25, 0], [48 / 25, 6 / 25, 0]])
_SIDE_WEIGHTS = np.array(
    [[0, 0, 0], [-8, 0, 0], [372 / 25, 12 / 5, 0], [-112 / 125, -54 / 125, -2 / 5]]
)
_STEP_WEIGHTS = np.array([19 / 9, 1 / 2, 25 / 108, 125 / 108])
_ERROR_WEIGHTS = np.array([17 / 54, 7 / 36, 0, 125 / 108])


def _integrate(rates: Rates, start: Array, times: Array, constants: Array) -> Array:
    n = len(start)
    path = np.full((len(times), len(start)), np.nan)
    y = start.copy()
    trial, slope, side = np.empty(n), np.empty(n), np.empty(n)
    matrix, stages = np.empty((n, n)), np.empty((4, n))
    t = 0.0
    proposed_step = 1e-6 * times[-1]
    row = 0
    for _ in range(_MOST_STEPS):
        while t >= times[row]:
            for i in range(n):
                path[row, i] = y[i]
            row += 1
            if row == len(times):
                return path
        h = min(proposed_step, times[row] - t)
        rates(y, constants, slope)
        for j in range(n):
            kept = y[j]
            increment = 1e-8 * (abs(y[j]) + 1e-6)
            y[j] += increment
            rates(y, constants, side)
            y[j] = kept
            for i in range(n):
                diagonal = 2 / h if i == j else 0.0
                matrix[i, j] = diagonal - (side[i] - slope[i]) / increment
        # The LU factors have no pivoting. Where that matters, the error estimate rejects the step.
        for j in range(n):
            for i in range(j + 1, n):
                matrix[i, j] /= matrix[j, j]
                for k in range(j + 1, n):
                    matrix[i, k] -= matrix[i, j] * matrix[j, k]
        for stage in range(4):
            for i in range(n):
                trial[i] = y[i]
                for earlier in range(stage):
                    trial[i] += _POINT_WEIGHTS[stage, earlier] * stages[earlier, i]
            rates(trial, constants, side)
            for i in range(n):
                for earlier in range(stage):
                    side[i] += _SIDE_WEIGHTS[stage, earlier] * stages[earlier, i] / h
                for j in range(i):
                    side[i] -= matrix[i, j] * side[j]
            for i in range(n - 1, -1, -1):
                for j in range(i + 1, n):
                    side[i] -= matrix[i, j] * stages[stage, j]
                stages[stage, i] = side[i] / matrix[i, i]
        error = 1e-20
        for i in range(n):
            trial[i] = y[i]
            local_error = 0.0
            for stage in range(4):
                trial[i] += _STEP_WEIGHTS[stage] * stages[stage, i]
                local_error += _ERROR_WEIGHTS[stage] * stages[stage, i]
            error += (
                local_error / (_ABSOLUTE_TOLERANCE + _RELATIVE_TOLERANCE * abs(trial[i]))
            ) ** 2 / n
        if error <= 1:
            t = times[row] if h < proposed_step else t + h
            y, trial = trial, y
        # An accepted step that was cut short at an output time leaves the proposed step as it is.
        # `error` is a mean square, so the power -1/8 is the usual -1/4 of its root.
        if not (error <= 1 and h < proposed_step):
            proposed_step = h * (min(5.0, max(0.2, 0.9 * error**-0.125)) if error < np.inf else 0.2)
    return path


@functools.cache
def _solver(numba: Any) -> Any:
    """Compiles the integrator once for all models, which it takes as function pointers."""
    vector = numba.float64[::1]
    rates = numba.types.FunctionType(numba.void(vector, vector, vector))
    signature = numba.float64[:, ::1](rates, vector, vector, vector)
    return numba.njit(signature, error_model="numpy")(_integrate)


@functools.cache
def integrator(rates: Rates) -> Callable[[Array, Array, Array], Array]:
    """Returns a function of the state at time 0, the times and the constants.

    That function gives a row for each time. The rows that a failed solve did not reach are NaN.
    """
    numba = importlib.import_module("numba")
    compiled = numba.cfunc("void(f8[::1], f8[::1], f8[::1])", error_model="numpy")(rates)
    solver = _solver(numba)
    # Passing the pointer from Python would take longer than the solve.
    bound: Callable[[Array, Array, Array], Array] = numba.njit(
        lambda start, times, constants: solver(compiled, start, times, constants)
    )
    return bound
