"""The keywords of SciPy's `least_squares` and `leastsq`, in kmga's terms."""

import inspect
from typing import Any

_LOCAL_METHODS = ("lm", "trf", "dogbox")
#: kmga chooses its own tolerances, scales, steps and linear algebra, and none of these changes what
#: the right answer is.
_TUNING = (
    "ftol",
    "xtol",
    "gtol",
    "x_scale",
    "diff_step",
    "tr_solver",
    "tr_options",
    "jac_sparsity",
    "epsfcn",
    "factor",
    "diag",
)


def translated(given: dict[str, Any]) -> dict[str, Any]:
    """Translates all but `max_nfev`, whose meaning depends on the problem."""
    keywords = {name: value for name, value in given.items() if name not in _TUNING}
    if keywords.get("method", "") in (None, *_LOCAL_METHODS):
        del keywords["method"]
    if keywords.get("workers", 1) is None:
        del keywords["workers"]
    if keywords.pop("verbose", 0):
        keywords.setdefault("progress", True)
    # To `leastsq`, 0 is no limit of the user's.
    if isinstance(keywords.get("maxfev"), int) and keywords["maxfev"] == 0:
        del keywords["maxfev"]
    if (callback := keywords.get("callback")) is not None and _takes_a_point(callback):
        keywords["callback"] = lambda result: callback(result.x)
    return keywords


def _takes_a_point(callback: Any) -> bool:
    """Whether the callback takes a point.

    Only SciPy's argument name `xk` shows that, and any other callback gets the result.
    """
    try:
        return list(inspect.signature(callback).parameters) == ["xk"]
    except (TypeError, ValueError):
        return False
