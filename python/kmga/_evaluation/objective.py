"""Wiring `fun`, `args`, `jac`, `vectorized` and `workers` into the hooks."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._inputs import checks, returns
from .._inputs.box import Box
from .._inputs.objectives import Objectives
from .._types import Array
from ..problems import Problem
from . import cluster, compiled, interruption, masks
from .adapter import Adapter
from .data_facts import DataFacts
from .direct import DirectResiduals
from .failure import describe_error
from .hooks import DirectCall, Evaluations, Hooks
from .inbox import Inbox
from .ledger import Ledger
from .parallel import Submitted
from .task import DOMAIN_ERRORS, Task
from .workers import Workers

# A `Fit` that release 0.3.0 has pickled looks for `DataFacts` in this module.
__all__ = ["DataFacts", "FitProblem", "Objective"]


class FitProblem(NamedTuple):
    """Marks a run as a fit: `fun` returns residuals, and `jac` their Jacobian."""

    #: One of SciPy's names, or "callable".
    loss: str
    f_scale: float
    #: For a callable loss, its value and two derivatives at each residual, as three rows.
    loss_terms: Callable[[Array], Array] | None
    data: DataFacts | None
    #: Whether the run ends with the Jacobian and the covariance.
    has_final_phase: bool
    #: Whether the fit from the start, or the slowest alias, is returned if it ties with the lowest.
    prefers_start: bool = False
    #: The counts, if the residuals are their deviance residuals, and `jac` is that of their means.
    counts: Array | None = None
    #: Whether the covariance is to leave out a robust loss's weights, for a sandwich estimate.
    is_unweighted: bool = False

    @property
    def is_poisson(self) -> bool:
        return self.counts is not None

    @property
    def described_loss(self) -> str:
        """The text by which a checkpoint knows the loss."""
        if self.is_poisson:
            return "poisson"
        return "linear" if self.loss == "linear" else f"{self.loss} {self.f_scale}"


class Objective:
    def __init__(
        self,
        fun: Any,
        args: object,
        jac: Any,
        vectorized: bool,
        workers: Workers,
        fit: FitProblem | None,
        has_constraints: bool,
        objectives: Objectives | None = None,
    ) -> None:
        self.fit = fit
        self._pointer = compiled.addresses(fun)
        if self._pointer is None and not callable(fun):
            raise TypeError(f"fun must be callable, got {checks.describe(fun)}")
        if not (jac is None or isinstance(jac, bool | np.bool_) or callable(jac)):
            raise TypeError(f"jac must be a callable, True or False, got {checks.describe(jac)}")
        extra = checks.extra_arguments(fun, args)
        built_in, joint = isinstance(fun, Problem), not callable(jac) and bool(jac)
        if objectives is not None and (built_in or self._pointer):
            raise TypeError("a Problem or a compiled fun returns one value; use kmga.minimize")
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
        is_joint = joint and not built_in
        is_fit = bool(self.fit)
        has_open_side = workers.has_open_side and not (built_in or self._pointer)
        self._task = Task(
            fun,
            extra,
            vectorized=bool(vectorized),
            joint=is_joint,
            residuals=is_fit,
            catch=workers.catch,
            has_open_side=has_open_side,
            has_constraints=has_constraints,
            objectives=objectives,
            is_layout_unchecked=bool(vectorized) and workers.are_local,
        )
        self._jac = jac if callable(jac) else None
        self._workers = workers
        #: Compiled calls are too quick for a journal, and are repeated from the last save.
        self.is_compiled = workers.are_local and bool(built_in or self._pointer)
        if callable(jac) or (built_in and (jac is None or joint)):
            self.derivatives = "separate"
        else:
            self.derivatives = "joint" if joint else "differences"

    def supervise(self, hooks: Hooks, box: Box, start: Array) -> None:
        """Has a fit's calls interrupted if they hang far from the start, along an open side."""
        task = self._task
        if self.fit and task.has_open_side and self._workers.are_local and not task.vectorized:
            task.fun = hooks.supervised = interruption.supervised(task.fun, box, start)

    def attach(
        self, hooks: Hooks, ledger: Ledger, inbox: Inbox, stack: contextlib.ExitStack
    ) -> None:
        """Fills in the hooks for the objective and its derivative. The stack's exit undoes that."""
        task = self._task
        if self._jac is not None:
            args = cluster.local_arguments(task.args, self._workers.given)
            hooks.derivative = _Derivative(self._jac, args, task, ledger)
        if isinstance(task.fun, Problem):
            hooks.function = task.fun._function
        # A plain call runs here, is not journalled, and either returns one thing or raises.
        is_plain = self._workers.are_local and not (
            inbox.journal or task.joint or task.catch or task.has_constraints
        )
        if task.objectives is not None:
            adapter = self._attach_adapter(hooks, ledger, inbox, stack)
            is_guarded = inbox.journal or task.catch or task.has_open_side
            if self._workers.are_local and not (is_guarded or task.vectorized):
                hooks.direct_call = DirectCall(
                    task.fun, task.args, returns.value, to_design=adapter.to_design
                )
        elif self.fit or task.has_open_side or not is_plain:
            self._attach_adapter(hooks, ledger, inbox, stack)
            if self.fit and is_plain and not (task.vectorized or self.fit.loss_terms):
                residuals = DirectResiduals(task, inbox, ledger)
                hooks.direct_call = DirectCall(task.fun, task.args, returns.value, residuals)
        elif self._pointer is not None:
            if guarded := compiled.holding_the_gil(task.fun, *self._pointer):
                hooks.direct_call = DirectCall(guarded, (), returns.value)
            hooks.pointer = self._pointer
            stack.enter_context(compiled.catching_errors())
        elif hooks.function is None and task.vectorized:
            # The values of a whole batch need not be taken apart into outcomes.
            hooks.adapter = lambda points, *_: Evaluations(task.values(points))
        elif hooks.function is None:
            hooks.direct_call = DirectCall(task.fun, task.args, returns.value)

    def _attach_adapter(
        self, hooks: Hooks, ledger: Ledger, inbox: Inbox, stack: contextlib.ExitStack
    ) -> Adapter:
        evaluate = self._workers.evaluator(self._task, inbox)
        if isinstance(evaluate, Submitted):
            hooks.stream, hooks.abandon_calls = evaluate.next_ready, evaluate.settle
        hooks.adapter = adapter = Adapter(self._task, evaluate, ledger)
        stack.callback(adapter.close)
        if self.fit:
            hooks.adapter = functools.partial(_for_a_fit, adapter, self.fit, ledger)
        return adapter


def _for_a_fit(adapter: Adapter, fit: FitProblem, ledger: Ledger, *request: Any) -> Evaluations:
    """The adapter's evaluations without their masks, and with the terms of a callable loss."""
    found = adapter(*request)
    residuals = masks.without(found.residuals, ledger)
    loss_terms = list(map(fit.loss_terms, residuals)) if fit.loss_terms else []
    return Evaluations(None, residuals, loss_terms, (), found.constraints, found.error)


@dataclasses.dataclass
class _Derivative:
    """Calls the user's `jac`, and gives the core its checked result as one vector."""

    jac: Callable[..., object]
    args: tuple[object, ...]
    task: Task
    ledger: Ledger

    def __call__(self, x: Array) -> Array:
        if not self.task.has_open_side:
            return self._checked(x)
        # With an infinite bound, an error of a `jac` that has worked before is listed, and gives
        # NaN derivatives.
        try:
            with np.errstate(all="ignore"):
                found = self._checked(x)
        except DOMAIN_ERRORS as error:
            if "jac" not in self.ledger.working:
                raise
            self.ledger.note_failure("jac", x, describe_error(error))
            rows = self.ledger.lengths["fun"] if self.task.residuals else 1
            return np.full(rows * len(x), np.nan)
        self.ledger.note_returns("jac", 1)
        return found

    def _checked(self, x: Array) -> Array:
        returned = self.jac(x.copy(), *self.args)
        if self.task.residuals:
            return returns.jacobian(returned, self.ledger.lengths["fun"], len(x)).ravel()
        return returns.gradient(returned, len(x))
