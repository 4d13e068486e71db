"""Wiring `fun`, `args`, `jac`, `vectorized` and `workers` into the hooks."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._inputs import checks, returns
from .._types import Array
from ..problems import Problem
from . import compiled, parallel
from .hooks import Hooks
from .task import Outcome, Task


class Objective:
    def __init__(self, fun: Any, args: object, jac: Any, vectorized: bool, workers: object) -> None:
        self._pointer = compiled.addresses(fun)
        if self._pointer is None and not callable(fun):
            raise TypeError(f"fun must be callable, got {checks.describe(fun)}")
        if not (jac is None or isinstance(jac, bool | np.bool_) or callable(jac)):
            raise TypeError(f"jac must be a callable, True or False, got {checks.describe(jac)}")
        extra = checks.extra_arguments(args)
        built_in, joint = isinstance(fun, Problem), not callable(jac) and bool(jac)
        if extra and (built_in or self._pointer):
            raise ValueError(
                "args cannot reach a Problem or a compiled fun; "
                "give a compiled one its data by scipy.LowLevelCallable(fun, user_data)"
            )
        if self._pointer and (joint or vectorized or not parallel.is_serial(workers)):
            raise ValueError(
                "a compiled fun returns one value for one point, in this process: drop jac=True, "
                "vectorized and workers, and use threads to run it in parallel"
            )
        self._task = Task(fun, extra, bool(vectorized), joint and not built_in)
        self._jac = jac if callable(jac) else None
        self._workers = workers
        if callable(jac) or (built_in and (jac is None or joint)):
            self.gradients = "separate"
        else:
            self.gradients = "joint" if joint else "differences"

    @contextlib.contextmanager
    def attached(self, hooks: Hooks) -> Iterator[None]:
        """Fills in the hooks, and keeps any workers alive."""
        task, jac = self._task, self._jac
        if jac is not None:
            hooks.gradient = lambda x: returns.gradient(jac(x.copy(), *task.args), len(x))
        if isinstance(task.fun, Problem):
            hooks.function = task.fun._function
        hooks.pointer = self._pointer
        with contextlib.ExitStack() as stack:
            if not parallel.is_serial(self._workers):
                _Batches(stack.enter_context(parallel.evaluator(task, self._workers))).attach(
                    hooks, task.joint
                )
            elif task.joint:
                _Batches(_in_process(task)).attach(hooks, True)
            elif hooks.function is None and hooks.pointer is None:
                if task.vectorized:
                    hooks.batch = task.values
                else:
                    hooks.point = (task.fun, task.args, returns.value)
            yield


def _in_process(task: Task) -> parallel.Evaluate:
    # One point at a time, so that the loop can stop or save after each.
    return lambda points, outcomes: outcomes.extend(
        task.run(points if task.vectorized else points[:1])
    )


class _Batches:
    """Turns outcomes into values, and keeps the last gradient that came with one."""

    def __init__(self, evaluate: parallel.Evaluate) -> None:
        self._evaluate = evaluate
        self._failures: list[BaseException] = []
        self._last: tuple[Array, Array | None] = (np.empty(0), None)

    def attach(self, hooks: Hooks, joint: bool) -> None:
        hooks.batch = self.values
        if joint:
            hooks.gradient = self.gradient

    def values(self, points: Array) -> Array:
        if self._failures:
            raise self._failures.pop()
        outcomes: list[Outcome] = []
        try:
            self._evaluate(points, outcomes)
        except BaseException as error:
            if not 0 < len(outcomes) < len(points):
                raise
            # The values that did arrive are counted first.
            self._failures.append(error)
        self._last = (points[len(outcomes) - 1], outcomes[-1][1])
        return np.array([value for value, _ in outcomes])

    def gradient(self, point: Array) -> Array:
        # The core has just had this point evaluated, unless the run was resumed in between.
        while self._last[1] is None or not np.array_equal(point, self._last[0]):
            self.values(point[np.newaxis])
        return self._last[1]
