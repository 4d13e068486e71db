"""Calling a constraint function, which can be as slow and as fragile as the objective."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .._isolation import as_user
from .._types import Array
from . import parallel
from .adapter import Adapter
from .inbox import Inbox
from .ledger import Ledger
from .task import Task
from .workers import Workers


class ConstraintCalls:
    """Evaluates a constraint, from an array (points, n) to one (points, components).

    A quick function runs in this process, since a message to a worker would cost more than the
    call. The values are the same in either place.
    """

    def __init__(
        self, name: str, compute: Callable[[Array], Array], workers: Workers, ledger: Ledger
    ) -> None:
        self._name, self._compute, self._workers, self._ledger = name, compute, workers, ledger
        self._task = Task(
            lambda x: compute(x[np.newaxis])[0],
            args=(),
            vectorized=False,
            joint=False,
            residuals=True,
            catch=workers.catch,
            has_open_side=workers.has_open_side,
        )
        self._in_process = Adapter(
            self._task, parallel.in_process(self._task, Inbox()), ledger, name
        )
        self._on_workers: Adapter | None = None
        self._can_use_workers = not workers.are_local
        self._least_seconds_per_point = math.inf

    def __call__(self, points: Array) -> Array:
        is_slow = parallel.SLOW_SECONDS < self._least_seconds_per_point < math.inf
        # Single points run in this process, which keeps the timing up to date after a slow first
        # call.
        if (self._workers.timeout or (is_slow and len(points) > 1)) and (
            on_workers := self._worker_adapter()
        ):
            return self._values_from(on_workers, points)
        began = time.perf_counter()
        if self._workers.catch or self._workers.has_open_side:
            values = self._values_from(self._in_process, points)
        else:
            values = self._compute(points)
            self._ledger.note_returns(self._name, len(points))
        self._least_seconds_per_point = min(
            self._least_seconds_per_point, (time.perf_counter() - began) / len(points)
        )
        return values

    def _worker_adapter(self) -> Adapter | None:
        if self._can_use_workers and self._on_workers is None:
            try:
                if not isinstance(self._workers.given, ThreadPoolExecutor):
                    self._task.pickled  # noqa: B018
            except TypeError as error:
                if self._workers.timeout:
                    raise TypeError(f"{self._name} must be picklable for timeout") from error
                self._can_use_workers = False
            else:
                self._on_workers = Adapter(
                    self._task,
                    self._workers.evaluator(self._task, Inbox()),
                    self._ledger,
                    self._name,
                )
        return self._on_workers

    def _values_from(self, adapter: Adapter, points: Array) -> Array:
        rows: list[Array] = as_user(list, adapter.vectors(points))
        return np.array(np.broadcast_arrays(*rows))
