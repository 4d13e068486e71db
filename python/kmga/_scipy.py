"""`kmga.scipy_method`."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ._minimize import minimize

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    hess: object = None,
    hessp: object = None,
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """kmga as a `method` of `scipy.optimize.minimize`.

    `bounds` is required, `hess` and `hessp` are ignored, and `options` takes any keyword of
    `kmga.minimize`. As in SciPy, `callback` gets the result so far if its one parameter is named
    ``intermediate_result``, and otherwise the best point.

    Examples
    --------
    >>> import kmga, scipy.optimize
    >>> f, box = scipy.optimize.rosen, [(-5, 5)] * 2
    >>> scipy.optimize.minimize(f, [0, 0], method=kmga.scipy_method, bounds=box).x.round(3)
    array([1., 1.])
    """
    if callback is not None:
        if set(inspect.signature(callback).parameters) == {"intermediate_result"}:
            options["callback"] = lambda result: callback(intermediate_result=result)
        else:
            options["callback"] = lambda result: callback(result.x)
    # For jac=True SciPy wraps fun in a cache whose extra calls would go uncounted.
    if type(fun).__name__ == "MemoizeJac":
        fun, options["jac"] = vars(fun)["fun"], True
    return minimize(fun, args=args, x0=x0, **options)
