"""Spreading a batch of points over processes, an executor or a cluster."""

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sized
from typing import Any, TypeAlias, cast

import numpy as np

from .._types import Array
from .task import Outcome, Task

#: From points, and those that will come next, to the first's outcomes: in order, and a few at a
#: time as they arrive.
Evaluate: TypeAlias = Callable[[Array, Array], Generator[list[Outcome], None, None]]

NO_POINTS: Array = np.empty((0, 0))
# Sending a message can cost a millisecond, so quick calls travel in chunks this long.
_CHUNK_SECONDS = 0.1
#: Calls that take longer are worth a message of their own.
SLOW_SECONDS = 0.01


def in_process(task: Task) -> Evaluate:
    def evaluate(points: Array, _: Array) -> Generator[list[Outcome], None, None]:
        """One point at a time, so that the loop can stop or save after each."""
        yield from map(task.run, [points] if task.vectorized else points[:, np.newaxis])

    return evaluate


class Submitted:
    """Evaluation through futures. `lost` is what one raises if its call's worker died."""

    def __init__(
        self,
        task: Task,
        submit: Callable[[Array], Any],
        count_workers: Callable[[], int],
        singly: bool = False,
        lost: Callable[[Exception], Exception | None] = lambda _: None,
    ) -> None:
        self._task, self._submit, self._count_workers = task, submit, count_workers
        self._singly, self._lost, self._seconds_per_point = singly, lost, math.inf
        #: Single points that were started ahead of their batch, with their futures.
        self._ahead = deque[tuple[Array, Any]]()

    def __call__(self, points: Array, ahead: Array) -> Generator[list[Outcome], None, None]:
        began, workers = time.perf_counter(), min(self._count_workers(), len(points))
        started = deque[tuple[Array, Any]]()
        for point in points:
            if not (self._ahead and np.array_equal(self._ahead[0][0][0], point)):
                break
            started.append(self._ahead.popleft())
        try:
            chunks = self._chunks(points[len(started) :], workers)
            started.extend((chunk, self._submit(chunk)) for chunk in chunks)
            if SLOW_SECONDS < self._seconds_per_point < math.inf and not self._task.vectorized:
                waiting = ahead[len(self._ahead) :, np.newaxis]
                self._ahead.extend((point, self._submit(point)) for point in waiting)
            while started:
                outcomes = self._result(*started[0])
                started.popleft()
                self._seconds_per_point = (time.perf_counter() - began) * workers / len(points)
                yield outcomes
        finally:
            for _, future in started:
                future.cancel()

    def _chunks(self, points: Array, workers: int) -> list[Array]:
        waves = self._seconds_per_point * len(points) / workers / _CHUNK_SECONDS
        if self._singly or (self._seconds_per_point > SLOW_SECONDS and not self._task.vectorized):
            waves = math.inf
        count = min(workers * int(min(max(1.0, waves), len(points))), len(points))
        return np.array_split(points, count) if count else []

    def _result(self, chunk: Array, future: Any) -> list[Outcome]:
        try:
            return cast("list[Outcome]", future.result())
        except Exception as error:
            if (death := self._lost(error)) is None:
                raise
            return [self._task.failed(death, chunk)]

    def close(self) -> None:
        for _, future in self._ahead:
            future.cancel()


def mapped(task: Task, map_like: Callable[..., Any]) -> Evaluate:
    def evaluate(points: Array, _: Array) -> Generator[list[Outcome], None, None]:
        outcomes, count = map_like(task, list(points)), 0
        if isinstance(outcomes, Sized) and len(outcomes) != len(points):
            count = len(outcomes)
        elif isinstance(outcomes, Sized):
            # They are all paid for, so they should all count, also if time is up.
            count = len(points)
            yield list(cast("Iterable[Outcome]", outcomes))
        else:
            for outcome in outcomes:
                count += 1
                yield [outcome]
        if count != len(points):
            raise ValueError(f"workers returned {count} results for {len(points)} points")

    return evaluate
