"""`kmga.least_squares`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._evaluation import cluster
from ._evaluation.batches import Batches
from ._evaluation.ledger import Ledger
from ._evaluation.residuals import Residuals
from ._evaluation.task import Task
from ._evaluation.workers import Workers
from ._fitting import jacobian as differences
from ._fitting.bounds import as_pairs
from ._fitting.losses import Loss
from ._fitting.uncertainty import Uncertainty
from ._inputs import checks, returns
from ._inputs.box import Box
from ._isolation import as_own, as_user
from ._minimize import minimize
from ._run.notes import on_a_fit
from ._types import Array

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_DIFFERENCES = ("2-point", "3-point", "cs")


def least_squares(
    fun: Callable[..., ArrayLike],
    bounds: Any,
    args: Any = (),
    *,
    jac: Callable[..., ArrayLike] | str | None = None,
    loss: str | Callable[[Array], ArrayLike] = "linear",
    f_scale: float = 1.0,
    **keywords: Any,
) -> OptimizeResult:
    """Find the least sum of squares of a vector of residuals over a box, without a guess.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args) -> (m,)``. With ``vectorized=True``, from (n, points) to (m, points).
    bounds : sequence of (low, high), array (n, 2) or scipy.optimize.Bounds
        As in `minimize`: a pair for each parameter, and not SciPy's ``(lower, upper)``.
    args : tuple
        Extra arguments of `fun` and `jac`.
    jac : callable, optional
        ``jac(x, *args) -> (m, n)``. Without it, differences are used.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"} or callable
    f_scale : float
        As in `scipy.optimize.least_squares`: how outliers count, and where they begin.
    **keywords
        Any of `minimize`. `local_search` is "lm", a Levenberg–Marquardt search in Rust, or with
        constraints "scipy".

    Returns
    -------
    scipy.optimize.OptimizeResult
        That of `minimize`, in which ``cost`` is the value and ``fun`` the residuals, with SciPy's
        ``jac`` and ``active_mask``. Each of ``minima`` has ``x`` and ``cost``.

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
    if not (jac is None or callable(jac) or (isinstance(jac, str) and jac in _DIFFERENCES)):
        raise TypeError(f"jac must be a callable or None, got {checks.describe(jac)}")
    box = as_pairs(bounds, keywords.get("x0"))
    fit = _Fit(
        fun, checks.extra_arguments(fun, args), jac, Loss.parse(loss, f_scale), box, keywords
    )
    keywords.setdefault("local_search", "scipy" if keywords.get("constraints") else "lm")
    # The result's residuals and Jacobian are paid for out of the same budget.
    final_calls = 1 + (0 if callable(jac) else differences.most_calls(len(fit.free)))
    maxfev = checks.optional_count("maxfev", keywords.get("maxfev"), 2)
    has_jacobian = maxfev is None or maxfev >= 2 * final_calls
    if maxfev is not None:
        keywords["maxfev"] = maxfev - (final_calls if has_jacobian else 1)
    if callable(callback := keywords.get("callback")):
        keywords["callback"] = lambda so_far: callback(_with_cost(so_far))
    try:
        objective = fit.objective(uses_jacobian=keywords["local_search"] == "lm")
        result = minimize(objective, np.column_stack(box), fit.args, **keywords)
    except BaseException as error:
        if "kmga_result" in vars(error):
            _with_cost(vars(error)["kmga_result"])
        raise
    try:
        fit.complete(_with_cost(result), has_jacobian)
    except BaseException as error:
        vars(error)["kmga_result"] = result
        raise
    return result


def _with_cost(result: Any) -> Any:
    for point in (result, *result.minima):
        if "fun" in point:
            point["cost"] = point.pop("fun")
    return result


def _softened(fun: Callable[..., Any], loss: Loss, vectorized: bool, x: Array, *args: Any) -> Array:
    found = fun(x, *args)
    plain = returns.residual_table(found, x.shape[1]).T if vectorized else returns.residuals(found)
    return loss.softened(plain)


def _each(batches: Batches, points: Array) -> Iterator[Array]:
    vectors = batches.all_residuals(points)
    return (as_user(next, vectors) for _ in points)


class _Fit:
    def __init__(
        self,
        fun: Callable[..., Any],
        args: tuple[object, ...],
        jac: Any,
        loss: Loss,
        box: Box,
        keywords: dict[str, Any],
    ) -> None:
        self.args, self._loss, self._box = args, loss, box
        self._jac = jac if callable(jac) else None
        self._workers = Workers(
            keywords.get("workers", 1), keywords.get("catch", ()), keywords.get("timeout")
        )
        vectorized = bool(keywords.get("vectorized"))
        self._task = Task(fun, args, vectorized, False, True, self._workers.catch)
        self.free = box.continuous(keywords.get("integrality"))

    @functools.cached_property
    def _local_args(self) -> tuple[object, ...]:
        return cluster.local_arguments(self.args, self._workers.given)

    def _given_jacobian(self, x: Array, residuals: Array) -> Array:
        assert self._jac is not None
        return returns.jacobian(self._jac(x.copy(), *self._local_args), len(residuals), len(x))

    def _searched_jacobian(self, x: Array, softened: Array) -> Array:
        jacobian = self._given_jacobian(x, softened)
        if self._loss.is_linear:
            return jacobian
        return np.asarray(as_own(np.multiply, jacobian, self._loss.slopes(softened)[:, np.newaxis]))

    def objective(self, uses_jacobian: bool) -> Residuals:
        task, loss = self._task, self._loss
        softened = functools.partial(_softened, task.fun, loss, task.vectorized)
        # A callable loss cannot be inverted, which its Jacobian would need.
        has_jacobian = self._jac and uses_jacobian and isinstance(loss.rho, str)
        jacobian = self._searched_jacobian if has_jacobian else None
        return Residuals(task.fun if loss.is_linear else softened, jacobian, str(loss))

    def complete(self, result: Any, has_jacobian: bool) -> None:
        """Adds SciPy's fields, and the notes that need them."""
        x, box = result.x, self._box
        result["active_mask"] = (x == box.high).astype(int) - (x == box.low)
        if result.maxcv != 0:
            result.update(fun=np.empty(0), jac=np.empty((0, len(x))))
            return
        ledger = Ledger(result.failures)
        with self._workers:
            each = functools.partial(_each, Batches(self._workers.evaluator(self._task), ledger))
            at_x = next(each(x[np.newaxis]))
            if not (has_jacobian and np.isfinite(at_x).all()):
                jacobian = np.full((len(at_x), len(x)), np.nan)
            elif self._jac:
                jacobian = self._given_jacobian(x, at_x)
                result["njev"] += 1
            else:
                jacobian = as_own(differences.central_jacobian, each, x, at_x, box, self.free)
        unidentified = as_own(Uncertainty.of, jacobian, self.free).unidentified
        if not self._loss.is_linear:
            jacobian = as_own(np.multiply, jacobian, self._loss.weights(at_x)[:, np.newaxis])
        result.update(fun=at_x, jac=jacobian, nfev=result.nfev + ledger.calls("fun"))
        result["notes"] += as_own(on_a_fit, result, unidentified)
