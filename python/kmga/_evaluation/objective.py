"""Wiring `fun`, `args`, `jac`, `vectorized` and `workers` into the hooks."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._inputs import checks, returns
from .._types import Array
from ..problems import Problem
from . import cluster, compiled, masks
from .adapter import Adapter
from .direct import DirectResiduals
from .failure import describe_error
from .hooks import DirectCall, Evaluations, Hooks
from .inbox import Inbox
from .ledger import Ledger
from .parallel import Submitted
from .task import DOMAIN_ERRORS, Task
from .workers import Workers


class DataFacts(NamedTuple):
    """Of a fit that has its data in hand."""

    digest: str
    #: The least and the greatest value of each predictor.
    extents: list[tuple[float, float]]


class Fit(NamedTuple):
    """With this, `fun` returns residuals and stands for half the sum of their squares."""

    #: What the loss makes of them, unless it is the linear one.
    soften: Callable[[Array], Array] | None
    #: From a point and its softened residuals to (residuals, variables).
    jacobian: Callable[[Array, Array], Array] | None
    #: What a checkpoint must match beyond the arguments of `minimize`.
    loss: str
    data: DataFacts | None


class Objective:
    def __init__(
        self,
        fun: Any,
        args: object,
        jac: Any,
        vectorized: bool,
        workers: Workers,
        fit: Fit | None,
        has_constraints: bool,
    ) -> None:
        self.fit = fit
        #: Whether a fit's residuals reach the core as they are, for its result.
        self.is_reporting = False
        #: The constraints that came with a fit's last residuals.
        self.returned: list[Array] = []
        self._pointer = compiled.addresses(fun)
        if self._pointer is None and not callable(fun):
            raise TypeError(f"fun must be callable, got {checks.describe(fun)}")
        if not (jac is None or isinstance(jac, bool | np.bool_) or callable(jac)):
            raise TypeError(f"jac must be a callable, True or False, got {checks.describe(jac)}")
        extra = checks.extra_arguments(fun, args)
        built_in, joint = isinstance(fun, Problem), not callable(jac) and bool(jac)
        if extra and (built_in or self._pointer):
            raise ValueError(
                "args cannot reach a Problem or a compiled fun; "
                "give a compiled one its data by scipy.LowLevelCallable(fun, user_data)"
            )
        if self._pointer and (joint or vectorized or not workers.are_local or workers.catch):
            raise ValueError(
                "a compiled fun returns one value for one point, in this process: drop jac=True, "
                "vectorized, workers, catch and timeout, and use threads to run it in parallel"
            )
        if has_constraints and (built_in or self._pointer or joint):
            raise ValueError(
                "Returned needs a Python fun that returns (value, constraints); for a Problem, a "
                "compiled fun or jac=True, give the constraints as a NonlinearConstraint"
            )
        is_joint, is_fit = joint and not built_in, bool(self.fit)
        has_open_side = workers.has_open_side and not (built_in or self._pointer)
        self._task = Task(
            fun,
            extra,
            bool(vectorized),
            is_joint,
            is_fit,
            workers.catch,
            has_open_side,
            has_constraints,
        )
        self._jac = jac if callable(jac) else None
        self._workers = workers
        #: Such calls are too quick for a journal, and come again from the last save.
        self.is_compiled = workers.are_local and bool(built_in or self._pointer)
        #: Ends the calls that are out.
        self.settle: Callable[[], None] = lambda: None
        if (
            callable(jac)
            or (self.fit and self.fit.jacobian)
            or (built_in and (jac is None or joint))
        ):
            self.gradients = "separate"
        else:
            self.gradients = "joint" if joint else "differences"

    @contextlib.contextmanager
    def attached(self, hooks: Hooks, ledger: Ledger, inbox: Inbox) -> Iterator[None]:
        """Fills in the hooks."""
        task, jac = self._task, self._jac
        if jac is not None:
            extra = cluster.local_arguments(task.args, self._workers.given)
            hooks.derivative = lambda x, _: returns.gradient(jac(x.copy(), *extra), len(x))
        if self.fit and (jacobian := self.fit.jacobian):
            hooks.derivative = lambda x, softened: jacobian(x, softened).ravel()
        if hooks.derivative and task.has_open_side:
            hooks.derivative = functools.partial(
                _forgiving, hooks.derivative, ledger, bool(self.fit)
            )
        if isinstance(task.fun, Problem):
            hooks.function = task.fun._function
        with contextlib.ExitStack() as stack:
            # A call is plain if it runs here, is not journalled, and returns one thing or raises.
            is_plain = self._workers.are_local and not (
                inbox.journal or task.joint or task.catch or task.has_constraints
            )
            if self.fit or task.has_open_side or not is_plain:
                evaluate = self._workers.evaluator(task, inbox)
                if isinstance(evaluate, Submitted):
                    hooks.stream, self.settle = evaluate.next_ready, evaluate.settle
                hooks.adapter = adapter = Adapter(task, evaluate, ledger)
                stack.callback(adapter.close)
                if self.fit:
                    hooks.adapter = functools.partial(self._residuals, adapter, self.fit, ledger)
                    if is_plain and not (task.vectorized or self.fit.soften):
                        direct = DirectResiduals(task, inbox, ledger)
                        hooks.direct_call = DirectCall(task.fun, task.args, returns.value, direct)
            elif self._pointer is not None:
                if guarded := compiled.holding_the_gil(task.fun, *self._pointer):
                    hooks.direct_call = DirectCall(guarded, (), returns.value)
                hooks.pointer = self._pointer
                stack.enter_context(compiled.catching_errors())
            elif hooks.function is None and task.vectorized:
                hooks.adapter = lambda points, *_: Evaluations(task.values(points))
            elif hooks.function is None:
                hooks.direct_call = DirectCall(task.fun, task.args, returns.value)
            yield

    def _residuals(self, adapter: Adapter, fit: Fit, ledger: Ledger, *order: Any) -> Evaluations:
        found = adapter(*order)
        plain, self.returned = masks.without(list(found.residuals), ledger), list(found.constraints)
        softened = plain if fit.soften is None else list(map(fit.soften, plain))
        if not self.is_reporting or fit.soften is None:
            return found._replace(residuals=softened)
        costs = np.array([0.5 * vector @ vector for vector in softened])
        return found._replace(values=costs, residuals=plain)


def _forgiving(
    gradient: Callable[[Array, Array], Array], ledger: Ledger, is_fit: bool, x: Array, vector: Array
) -> Array:
    """On an open side, an error of a `jac` that has worked is listed, and gives NaN slopes."""
    try:
        with np.errstate(all="ignore"):
            found = gradient(x, vector)
    except DOMAIN_ERRORS as error:
        if "jac" not in ledger.working:
            raise
        ledger.note_failure("jac", x, describe_error(error))
        return np.full(len(x) * (len(vector) if is_fit else 1), np.nan)
    ledger.note_returns("jac", 1)
    return found
