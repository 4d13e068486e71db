"""`kmga.least_squares`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ._fitting.bounds import as_pairs
from ._fitting.likelihood import Likelihood
from ._fitting.solve import solve_fit
from ._inputs import checks
from ._inputs.keywords import start_by_keyword
from ._types import Array
from ._variables.space import Space

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


@start_by_keyword
def least_squares(
    fun: Callable[..., ArrayLike],
    bounds: Any = None,
    args: Any = (),
    *,
    jac: Callable[..., ArrayLike] | str | None = None,
    loss: str | Callable[[Array], ArrayLike] = "linear",
    f_scale: float = 1.0,
    kwargs: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> OptimizeResult:
    """Find the least sum of squares of a vector of residuals, from a start or within bounds.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args) -> (m,)``. With ``vectorized=True``, from (n, points) to (m, points).
    bounds : sequence of (low, high), array (n, 2) or scipy.optimize.Bounds, optional
        As in `minimize`: a pair for each parameter, and not SciPy's ``(lower, upper)``.
    args : tuple
    kwargs : dict, optional
        Extra arguments of `fun` and `jac`.
    jac : callable, optional
        ``jac(x, *args) -> (m, n)``. Without it, differences are used.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"} or callable
    f_scale : float
        As in `scipy.optimize.least_squares`: how outliers count, and where they begin.
    **keywords
        Any of `minimize`. `local_search` is "lm", a Levenberg–Marquardt search in Rust, or with
        constraints "sqp". Also those of SciPy's `least_squares`: `max_nfev` leaves out the calls
        for differences, as it does there, `verbose` shows the progress, and its `method`,
        tolerances and other tuning are not needed and have no effect.

    Returns
    -------
    scipy.optimize.OptimizeResult
        The result of `minimize`, in which ``cost`` is the value and ``fun`` the residuals, with
        SciPy's ``jac``, ``grad``, ``optimality`` and ``active_mask``.
        Each of ``minima`` has ``x`` and ``cost``.

    Examples
    --------
    >>> import numpy as np, kmga
    >>> t = np.linspace(0, 6, 80)
    >>> y = 2 * np.sin(7 * t)
    >>> result = kmga.least_squares(lambda p: p[0] * np.sin(p[1] * t) - y, [(0, 9), (0, 30)], rng=0)
    >>> result.x.round(6)
    array([2., 7.])
    """
    if not callable(fun):
        raise TypeError(f"fun must be callable, got {checks.describe(fun)}")
    if kwargs:
        fun = functools.partial(fun, **kwargs)
        if callable(jac):
            jac = functools.partial(jac, **kwargs)
    box = Space.of(bounds, keywords.get("x0")) or as_pairs(bounds, keywords.get("x0"))
    problem = Likelihood.parse(loss, f_scale).problem(None)
    result: OptimizeResult = solve_fit(fun, args, jac, problem, box, keywords)[0]
    return result
