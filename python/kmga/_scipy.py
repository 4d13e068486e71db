"""`kmga.scipy_method`."""

from __future__ import annotations

import dataclasses
import inspect
import math
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from . import _foreign
from ._inputs.box import Box
from ._minimize import minimize
from ._run.options import Options
from ._variables.space import Space

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_KEYWORDS = {"bounds", *(field.name for field in dataclasses.fields(Options))}
#: SciPy's methods stop by these, while kmga refines its best point to full precision.
_TOLERANCES = {"ftol", "gtol", "xtol", "fatol", "xatol", "xrtol"}
#: A run stays this many calls below lmfit's `max_nfev`, so that lmfit does not abort it.
_LMFIT_SPARE_CALLS = 2


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    hess: object = None,
    hessp: object = None,
    tol: float | None = None,
    disp: bool | int | None = False,
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """kmga as a `method` of `scipy.optimize.minimize`.

    One pair of `bounds` serves all variables, and `x0` is clipped into them. `hess`, `hessp`, `tol`
    and SciPy's other tolerances are ignored. `options` takes any keyword of `kmga.minimize`, `disp`
    to print how the run ended, and `maxfun` for `maxfev`; any other gives an `OptimizeWarning`.

    As in SciPy, `callback` gets the result so far if its one parameter is named
    ``intermediate_result``, and otherwise the best point. It stops the run by raising
    `StopIteration` or returning True; any other result is ignored.

    Examples
    --------
    >>> import kmga, scipy.optimize
    >>> f, box = scipy.optimize.rosen, [(-5, 5)] * 2
    >>> scipy.optimize.minimize(f, [0, 0], method=kmga.scipy_method, bounds=box).x.round(3)
    array([1., 1.])
    """
    options = _minimize_keywords(options)
    if callback is not None:
        options["callback"] = _adapted_callback(callback)
    bounds = options.get("bounds")
    if isinstance(bounds, Sequence | np.ndarray) and len(bounds) == 1:
        options["bounds"] = list(bounds) * np.size(x0)
    # For jac=True SciPy wraps fun in a cache whose extra calls would go uncounted.
    if (joint := _foreign.joint_function(fun)) is not None:
        fun, options["jac"] = joint, True
    # lmfit ends a run at its own limit, and then reports the last point instead of the best.
    lmfit_limit = getattr(getattr(fun, "__self__", None), "max_nfev", None)
    if isinstance(lmfit_limit, int):
        options.setdefault("maxfev", max(lmfit_limit - _LMFIT_SPARE_CALLS, 1))
    result = minimize(fun, args=args, x0=_clipped(x0, options.get("bounds")), **options)
    if disp:
        print(result.message)
        print(f"         Current function value: {result.fun:g}")
        print(f"         Iterations: {result.nit}")
        print(f"         Function evaluations: {result.nfev}")
    return result


def _minimize_keywords(options: dict[str, Any]) -> dict[str, Any]:
    """Returns the keywords of `minimize` among SciPy's `options`, and warns of unknown ones."""
    known = {name: value for name, value in options.items() if name in _KEYWORDS}
    if "maxfun" in options and known.get("maxfev") is None:
        known["maxfev"] = options["maxfun"]
    # None is SciPy's default for the workers.
    if known.get("workers", 1) is None:
        del known["workers"]
    for limit in ("maxiter", "maxfev"):
        if known.get(limit) == math.inf:
            del known[limit]
    if unknown := sorted(set(options) - _KEYWORDS - _TOLERANCES - {"maxfun"}):
        # The warning points past `scipy_method` and SciPy's `minimize`, at the user's call.
        message = f"Unknown solver options: {', '.join(unknown)}"
        warnings.warn(message, scipy.optimize.OptimizeWarning, stacklevel=4)
    return known


def _clipped(x0: Any, bounds: Any) -> Any:
    """Returns the nearest start within the bounds. A malformed one is left to `minimize`."""
    if bounds is None:
        return x0
    if space := Space.of(bounds):
        # A periodic variable has no outside.
        low, high = np.transpose(
            [
                (-math.inf, math.inf) if v.periodic and v.step is None else (v.low, v.high)
                for v in space.variables
            ]
        )
    else:
        low, high = Box.parse(bounds, x0)
    return np.clip(x0, low, high) if np.shape(x0) == low.shape else x0


def _adapted_callback(callback: Callable[..., Any]) -> Callable[[OptimizeResult], bool]:
    """Wraps a callback of either of SciPy's two signatures as one for `minimize`."""
    try:
        takes_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # A built-in function may have no signature.
        takes_result = False

    def asks_to_stop(result: OptimizeResult) -> bool:
        answer = callback(intermediate_result=result) if takes_result else callback(result.x)
        return answer is True or answer is np.True_

    return asks_to_stop
