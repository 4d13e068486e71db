"""SciPy's kinds of constraint, in one form."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._inputs import checks, returns
from .._isolation import as_user
from .._types import Array
from .tabulated import Tabulated


@dataclass(frozen=True)
class Returned:
    """The constraint ``lb <= values <= ub``, on values that the objective returns beside its own.

    `fun` then returns a pair: what it would return otherwise, and those values. One call gives
    both, so `fun` is also called at infeasible points.

    Parameters
    ----------
    lb, ub : float or array
        One limit for all values, or one for each. Equal limits make an equality.

    Examples
    --------
    >>> import kmga
    >>> def simulate(x):
    ...     return x[0] + x[1], [1 - x[0] * x[1]]
    >>> kmga.minimize(simulate, [(0, 5)] * 2, constraints=kmga.Returned(ub=0), rng=0).x.round(4)
    array([1., 1.])
    """

    lb: ArrayLike = -np.inf
    ub: ArrayLike = np.inf


class Limits(NamedTuple):
    """A `Returned`, checked."""

    name: str
    low: Array
    high: Array

    @classmethod
    def parse(cls, name: str, given: Returned) -> "Limits":
        return cls(name, *_limits(name, given.lb, given.ub))


def listed(constraints: Any) -> list[Any]:
    if isinstance(constraints, list | tuple):
        return list(constraints)
    return [] if constraints is None else [constraints]


def are_returned(constraints: Any) -> bool:
    return any(isinstance(given, Returned) for given in listed(constraints))


@dataclass
class Constraint:
    """`low <= compute(points) <= high`, from (points, n) to (points, components)."""

    name: str
    compute: Callable[[Array], Array]
    low: Array
    high: Array
    #: From one point to (components, n), if it is known.
    jacobian: Callable[[Array], Array] | None
    keep_feasible: bool = False
    #: The coefficients, if it has any. Those of a `Tabulated` constraint are flattened and followed
    #: by its tables, since a checkpoint must match both.
    matrix: Array | None = None
    #: Whether `compute` calls a function, so that the core cannot take it as a matrix.
    is_function: bool = True
    #: That function and its extra arguments.
    call: tuple[Callable[..., object], tuple[object, ...]] | None = None

    @property
    def calls_user_function(self) -> bool:
        return self.call is not None and not isinstance(self.call[0], Tabulated)


def parse(name: str, given: Any, variables: int, vectorized: bool) -> Constraint:
    if isinstance(given, Mapping):
        kind = checks.choice(f"{name}['type']", str(given.get("type")).lower(), ("ineq", "eq"))
        compute = _nonlinear(name, given.get("fun"), given.get("args", ()), vectorized)
        low, high = _limits(name, 0.0, 0.0 if kind == "eq" else np.inf)
        jacobian = _given_jacobian(name, given.get("jac"), given.get("args", ()))
        call = given["fun"], checks.extra_arguments(given["fun"], given.get("args", ()))
        return Constraint(name, compute, low, high, jacobian, call=call)
    if isinstance(given, Tabulated):
        low, high = _limits(name, given.lb, given.ub)
        kept = bool(np.any(given.keep_feasible))
        numbers = np.concatenate([given.rows.ravel(), *(table for _, table in given.tables)])
        # This constraint is given no Jacobian. One that has a Jacobian is not called at difference
        # probes, so a probe with the lowest value could not become the result.
        return Constraint(name, given, low, high, None, kept, numbers, call=(given, ()))
    matrix = None
    if isinstance(given, scipy.optimize.NonlinearConstraint):
        compute = _nonlinear(name, given.fun, (), vectorized)
        jacobian = _given_jacobian(name, given.jac, ())
    elif isinstance(given, scipy.optimize.LinearConstraint):
        rows: Any = given.A
        matrix = table = checks.floats(name, rows.toarray() if hasattr(rows, "toarray") else rows)
        if table.shape[1] != variables:
            raise ValueError(f"{name} has {table.shape[1]} columns for {variables} variables")
        compute = lambda points: np.einsum("pn,mn->pm", points, table)  # noqa: E731
        jacobian = lambda _: table  # noqa: E731
    elif isinstance(given, scipy.optimize.Bounds):
        compute, jacobian = np.asarray, lambda _: np.eye(variables)
    else:
        raise TypeError(
            f"{name} must be a LinearConstraint, NonlinearConstraint, Bounds, Returned or dict, "
            f"got {checks.describe(given)}"
        )
    low, high = _limits(name, given.lb, given.ub)
    kept = bool(np.any(given.keep_feasible))
    is_function = isinstance(given, scipy.optimize.NonlinearConstraint)
    return Constraint(
        name,
        compute,
        low,
        high,
        jacobian,
        kept,
        matrix,
        is_function,
        (given.fun, ()) if is_function else None,
    )


def _limits(name: str, low: object, high: object) -> tuple[Array, Array]:
    lows, highs = (
        checks.floats(f"{name}.lb", low).ravel(),
        checks.floats(f"{name}.ub", high).ravel(),
    )
    if lows.size != highs.size and 1 not in (lows.size, highs.size):
        raise ValueError(f"{name} has {lows.size} lower and {highs.size} upper limits")
    lows, highs = np.broadcast_arrays(lows, highs)
    for index in np.flatnonzero(~(lows <= highs) | (lows == np.inf) | (highs == -np.inf)):
        raise ValueError(f"{name} can never hold: lb[{index}] = {lows[index]}, ub = {highs[index]}")
    return lows, highs


def _nonlinear(name: str, fun: Any, args: Any, vectorized: bool) -> Callable[[Array], Array]:
    if not callable(fun):
        raise TypeError(f"{name} needs a callable 'fun', got {checks.describe(fun)}")
    extra = checks.extra_arguments(fun, args)

    def point_by_point(points: Array) -> Array:
        rows = [as_row(name, fun(point, *extra)) for point in points.copy()]
        if len(rows) > 1 and len(set(map(len, rows))) > 1:
            raise ValueError(f"{name} must return the same number of values at every point")
        return np.array(rows)

    def at_once(points: Array) -> Array:
        wanted = f"shape (components, {len(points)}) when vectorized"
        table = returns.real_array(name, fun(points.copy().T, *extra), wanted)
        if len(points) > 1 and (table.ndim not in (1, 2) or table.shape[-1] != len(points)):
            raise ValueError(f"{name} must return {wanted}, but returned shape {table.shape}")
        return table.reshape(-1, len(points)).T

    return functools.partial(as_user, at_once if vectorized else point_by_point)


def as_row(name: str, returned: object) -> list[float]:
    if isinstance(returned, float):
        return [returned]
    is_plain = type(returned) is np.ndarray and returned.dtype.char == "d"
    array: Any = returned if is_plain else returns.real_array(name, returned, "real numbers")
    return array.ravel().tolist()  # type: ignore[no-any-return]


def _given_jacobian(name: str, jac: Any, args: Any) -> Callable[[Array], Array] | None:
    if not callable(jac):
        return None
    extra = checks.extra_arguments(jac, args)

    def jacobian(point: Array) -> Array:
        rows = as_user(jac, point.copy(), *extra)
        rows = rows.toarray() if hasattr(rows, "toarray") else rows
        table = np.atleast_2d(returns.real_array(f"{name}'s jac", rows, "real numbers"))
        if table.ndim != 2 or (table.shape[1] != len(point) and len(point) > 1):
            raise ValueError(f"{name}'s jac must return {len(point)} columns, got {table.shape}")
        return table.reshape(-1, len(point))

    return jacobian
