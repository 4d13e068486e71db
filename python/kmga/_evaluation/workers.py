"""The arguments `workers`, `catch` and `timeout`: where calls run, and what a failed one means."""

import contextlib
import functools
import sys
import uuid
from concurrent.futures import BrokenExecutor
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _foreign
from .._inputs import checks
from .._types import Array
from . import cluster, parallel
from .inbox import Inbox
from .task import Outcome, Task

if TYPE_CHECKING:
    from .pool import Pool


def is_serial(workers: object) -> bool:
    return isinstance(workers, int | np.integer) and workers == 1


def process_count(workers: object) -> int:
    import loky

    if isinstance(workers, int | np.integer) and workers == -1:
        return int(loky.cpu_count())
    return checks.count("workers (-1 for all cores)", workers, 1, 4096)


class Workers(contextlib.ExitStack):
    """The place where calls run. Leaving this context ends what its evaluators started."""

    def __init__(
        self, given: Any, catch: Any = (), timeout: object = None, has_open_side: bool = False
    ) -> None:
        super().__init__()
        is_count = isinstance(given, int | np.integer)
        if not (is_count or hasattr(given, "submit") or callable(given)):
            raise TypeError(
                "workers must be a count, a map-like callable, an Executor or a Dask Client, "
                f"got {checks.describe(given)}"
            )
        self.given, self.catch, self.has_open_side = given, _exception_types(catch), has_open_side
        self.timeout = None if timeout is None else checks.real("timeout", timeout, 1e-3)
        if self.timeout is not None and not is_count:
            raise ValueError(
                "timeout needs workers to be a count, since kmga can only end calls in its own "
                "processes; on other workers, limit the call inside fun, as by "
                "subprocess.run(..., timeout=...), and pass catch=subprocess.TimeoutExpired"
            )
        self.are_local = is_serial(given) and self.timeout is None
        self._pool: Pool | None = None

    def size(self) -> int | None:
        """Returns the number of workers, if that can be told."""
        if isinstance(self.given, int | np.integer):
            return 1 if is_serial(self.given) else process_count(self.given)
        if cluster.is_client(self.given):
            return cluster.size(self.given)
        return _foreign.executor_size(self.given)

    def capacity(self) -> int | None:
        """Returns how many calls an asynchronous run keeps pending, if that can be told."""
        if callable(self.given) and not hasattr(self.given, "submit"):
            raise TypeError(
                "asynchronous=True needs workers to be a count, an Executor or a Dask Client, "
                "since a map gives its results in order"
            )
        return self.size()

    def evaluator(self, task: Task, inbox: Inbox) -> parallel.Evaluate:
        given = cluster.executor_of_map(self.given) or self.given
        if self.are_local:
            return parallel.in_process(task, inbox)
        if cluster.is_client(given):
            evaluate = cluster.evaluator(task, inbox, given)
        elif hasattr(given, "submit"):
            # Without a size, every point is a task of its own.
            size = self.size() or sys.maxsize
            submit = functools.partial(_submit, given, task)
            evaluate = parallel.Submitted(task, inbox, submit, lambda: size)
        elif callable(given):
            return parallel.mapped(task, given, inbox)
        else:
            evaluate = self._on_processes(task, inbox)
        self.callback(evaluate.settle)
        return evaluate

    def _on_processes(self, task: Task, inbox: Inbox) -> parallel.Submitted:
        from .pool import Pool

        size = process_count(self.given)
        pool = self._pool = self._pool or self.enter_context(Pool(task, size, self.timeout))
        # Only in a call of its own can a point be blamed for a hang or a death.
        singly = self.timeout is not None or task.catches(BrokenExecutor())
        return parallel.Submitted(
            task, inbox, lambda chunk: pool.submit(task, chunk), lambda: size, singly
        )


def _submit(executor: Any, task: Task, points: Array) -> Any:
    """An executor such as Dask's answers a call from memory if it has seen the same arguments,
    which would repeat a noisy value. So each call gets an argument that no other has."""
    return executor.submit(_run, task, points, uuid.uuid4().hex)


def _run(task: Task, points: Array, _unique: str) -> list[Outcome]:
    return task.run(points)


def _exception_types(catch: Any) -> tuple[type[BaseException], ...]:
    kinds = tuple(catch) if isinstance(catch, tuple | list | set | frozenset) else (catch,)
    if catch is None:
        return ()
    for kind in kinds:
        if not (isinstance(kind, type) and issubclass(kind, BaseException)):
            raise TypeError(
                "catch must be an exception type or a tuple of them, such as (RuntimeError, "
                f"TimeoutError), got {checks.describe(kind)}"
            )
    return kinds
