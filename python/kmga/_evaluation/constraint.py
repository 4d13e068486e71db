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
    """From (points, n) to (points, components). A quick function runs here, since a message to a
    worker would cost more than the call; the values are the same in either place."""

    def __init__(
        self, name: str, compute: Callable[[Array], Array], workers: Workers, ledger: Ledger
    ) -> None:
        self._name, self._compute, self._workers, self._ledger = name, compute, workers, ledger
        self._task = Task(
            lambda x: compute(x[np.newaxis])[0],
            (),
            False,
            False,
            True,
            workers.catch,
            workers.has_open_side,
        )
        self._here = Adapter(self._task, parallel.in_process(self._task, Inbox()), ledger, name)
        self._there: Adapter | None = None
        self._can_travel, self._quickest = not workers.are_local, math.inf

    def __call__(self, points: Array) -> Array:
        is_slow = parallel.SLOW_SECONDS < self._quickest < math.inf
        # Single points stay here, and so keep the time up to date after a slow first call.
        if (self._workers.timeout or (is_slow and len(points) > 1)) and (there := self._away()):
            return self._through(there, points)
        began = time.perf_counter()
        if self._workers.catch or self._workers.has_open_side:
            values = self._through(self._here, points)
        else:
            values = self._compute(points)
            self._ledger.note_returns(self._name, len(points))
        self._quickest = min(self._quickest, (time.perf_counter() - began) / len(points))
        return values

    def _away(self) -> Adapter | None:
        if self._can_travel and self._there is None:
            try:
                if not isinstance(self._workers.given, ThreadPoolExecutor):
                    self._task.pickled  # noqa: B018
            except TypeError as error:
                if self._workers.timeout:
                    raise TypeError(f"{self._name} must be picklable for timeout") from error
                self._can_travel = False
            else:
                self._there = Adapter(
                    self._task,
                    self._workers.evaluator(self._task, Inbox()),
                    self._ledger,
                    self._name,
                )
        return self._there

    def _through(self, adapter: Adapter, points: Array) -> Array:
        rows: list[Array] = as_user(list, adapter.vectors(points))
        return np.array(np.broadcast_arrays(*rows))
