"""Wiring `fun`, `args`, `jac`, `vectorized` and `workers` into the hooks."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._inputs import checks, returns
from ..problems import Problem
from . import cluster, compiled
from .batches import Batches
from .hooks import Hooks
from .ledger import Ledger
from .residuals import Residuals
from .task import Task
from .workers import Workers


class Objective:
    def __init__(
        self, fun: Any, args: object, jac: Any, vectorized: bool, workers: Workers
    ) -> None:
        self.fit = fun if isinstance(fun, Residuals) else None
        fun = self.fit.fun if self.fit else fun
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
        is_joint, is_fit = joint and not built_in, bool(self.fit)
        self._task = Task(fun, extra, bool(vectorized), is_joint, is_fit, workers.catch)
        self._jac = jac if callable(jac) else None
        self._workers = workers
        if (
            callable(jac)
            or (self.fit and self.fit.jacobian)
            or (built_in and (jac is None or joint))
        ):
            self.gradients = "separate"
        else:
            self.gradients = "joint" if joint else "differences"

    @contextlib.contextmanager
    def attached(self, hooks: Hooks, ledger: Ledger, batch_size: int | None) -> Iterator[None]:
        """Fills in the hooks."""
        task, jac = self._task, self._jac
        if jac is not None:
            extra = cluster.local_arguments(task.args, self._workers.given)
            hooks.gradient = lambda x: returns.gradient(jac(x.copy(), *extra), len(x))
        if isinstance(task.fun, Problem):
            hooks.function = task.fun._function
        with contextlib.ExitStack() as stack:
            if not self._workers.are_local or task.joint or task.catch or self.fit:
                batches = Batches(self._workers.evaluator(task), ledger, "fun", batch_size or 1)
                stack.callback(batches.close)
                if self.fit:
                    hooks.residuals = batches.residuals
                    if jacobian := self.fit.jacobian:
                        hooks.gradient = lambda x: jacobian(x, batches.vector(x)).ravel()
                else:
                    hooks.batch = batches.values
                if task.joint:
                    hooks.gradient = batches.vector
            elif self._pointer is not None:
                if guarded := compiled.holding_the_gil(task.fun, *self._pointer):
                    hooks.point = (guarded, (), returns.value)
                hooks.pointer = self._pointer
                stack.enter_context(compiled.catching_errors())
            elif hooks.function is None and task.vectorized:
                hooks.batch = lambda points, *_: (task.values(points), None)
            elif hooks.function is None:
                hooks.point = (task.fun, task.args, returns.value)
            yield
