"""Where calls run: here, through a map, or as futures on processes, an executor or a cluster."""

import functools
import math
import queue
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sized
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._types import Array
from .failure import Caught
from .inbox import Inbox
from .task import Evaluation, Outcome, Task

NO_POINTS: Array = np.empty((0, 0))
# Sending a message can cost a millisecond, so quick calls travel in chunks this long.
_CHUNK_SECONDS = 0.1
#: Calls that take longer are worth a message of their own.
SLOW_SECONDS = 0.01
#: On Windows Ctrl-C does not interrupt a wait on a queue, so no single wait is longer.
_LONGEST_WAIT = 0.1


class Evaluate(Protocol):
    def __call__(self, points: Array, ahead: Array, /) -> Generator[list[Outcome], None, None]:
        """Yields the points' outcomes in order, a few at a time.

        The points in `ahead` will be asked for next.
        """


def _unanswered(points: Array, answered: Callable[[bytes], int]) -> Array:
    """Returns the points that still need a call.

    `answered` counts the outcomes that a point has or awaits, and that many of its copies are
    dropped.
    """
    seen, wanted = Counter[bytes](), []
    for key in map(np.ndarray.tobytes, points):
        seen[key] += 1
        wanted.append(seen[key] > answered(key))
    return np.compress(wanted, points, axis=0)


def _using_inbox(inbox: Inbox, evaluate: Callable[[Array], Iterator[list[Outcome]]]) -> Evaluate:
    """Wraps an in-order evaluator so that it skips the calls whose outcomes the inbox holds."""

    def in_order(points: Array, _: Array) -> Generator[list[Outcome], None, None]:
        new = _unanswered(points, inbox.count) if inbox else points
        arriving = evaluate(new) if len(new) else iter(())
        done = given = 0
        if len(new) == len(points):
            for outcomes in arriving:
                if inbox.journal:
                    for point, outcome in zip(new[done:], outcomes, strict=False):
                        inbox.note(point, outcome)
                done += len(outcomes)
                yield outcomes
            return
        while given < len(points):
            while not inbox.count(points[given].tobytes()):
                for outcome in next(arriving):
                    inbox.put(new[done], outcome)
                    done += 1
            found = inbox.take(points[given].tobytes())
            yield [] if found is None else [found]
            given += 1

    return in_order


def in_process(task: Task, inbox: Inbox) -> Evaluate:
    """Evaluates one point at a time, so that the loop can stop or save after each."""
    return _using_inbox(
        inbox, lambda points: map(task.run, [points] if task.vectorized else points[:, np.newaxis])
    )


def mapped(task: Task, map_like: Callable[..., Any], inbox: Inbox) -> Evaluate:
    def evaluate(points: Array) -> Iterator[list[Outcome]]:
        outcomes, count = map_like(task, list(points)), 0
        if isinstance(outcomes, Sized):
            # All these calls have been made, so all should count, even if the time is up.
            if (count := len(outcomes)) == len(points):
                yield list(outcomes)  # type: ignore[call-overload]
        else:
            for count, outcome in enumerate(outcomes, 1):  # noqa: B007
                yield [outcome]
        if count != len(points):
            raise ValueError(f"workers returned {count} results for {len(points)} points")

    return _using_inbox(inbox, evaluate)


class Deaths(NamedTuple):
    """How to handle the death of a worker that runs several calls at once.

    Any of the calls may have killed it, so each is retried without the others.
    """

    #: Returns the exception to report if a future's error means a worker's death, and otherwise
    #: None.
    recognise: Callable[[Exception], Exception | None]
    retry: Callable[[Array, Caught], Any]


def _count_down(counts: Counter[bytes], key: bytes) -> None:
    if (left := counts.pop(key, 0) - 1) > 0:
        counts[key] = left


def _mark_finished(finished: queue.SimpleQueue[int], key: int, _: object) -> None:
    finished.put(key)


class Submitted:
    """Runs calls as futures. Each outcome goes to the inbox as it arrives, keyed by its point."""

    def __init__(
        self,
        task: Task,
        inbox: Inbox,
        submit: Callable[[Array], Any],
        count_workers: Callable[[], int],
        singly: bool = False,
        deaths: Deaths | None = None,
    ) -> None:
        self._task, self._inbox, self._submit = task, inbox, submit
        self._count_workers, self._singly, self._deaths = count_workers, singly, deaths
        self._seconds_per_point = math.inf
        #: By each future's id: the future, its points, and whether it is a retry after a death.
        self._pending: dict[int, tuple[Any, Array, bool]] = {}
        #: How many calls are pending at each point.
        self._pending_counts = Counter[bytes]()
        #: In a stream, how many outcomes the core waits for at each point.
        self._wanted = Counter[bytes]()
        self._finished = queue.SimpleQueue[int]()
        #: The points to retry after a death, each with its outcome if it kills a worker again. The
        #: first one is running.
        self._retry_queue = deque[tuple[Array, Caught]]()

    def __call__(self, points: Array, ahead: Array) -> Generator[list[Outcome], None, None]:
        began, keys = time.perf_counter(), deque(map(np.ndarray.tobytes, points))
        new, workers = self._new(points), 1
        if len(new):
            workers = min(self._count_workers(), len(new))
            self._start(self._chunks(new, workers))
        if (
            len(ahead)
            and SLOW_SECONDS < self._seconds_per_point < math.inf
            and not self._task.vectorized
        ):
            self._start(list(self._new(np.vstack([points, ahead]))[:, np.newaxis]))
        while keys:
            outcomes = []
            while keys and (outcome := self._inbox.take(keys[0])) is not None:
                outcomes.append(outcome)
                keys.popleft()
                # The caller may stop at a failed call, and the rest must then stay in the inbox.
                if type(outcome) is not Evaluation:
                    break
            if outcomes:
                if len(new):
                    self._seconds_per_point = (time.perf_counter() - began) * workers / len(new)
                yield outcomes
            else:
                self._collect(math.inf)

    def next_ready(self, new: Array, seconds: float) -> Array | None:
        """Submits the new points of an asynchronous run, and returns a point that is ready.

        A point whose outcome was restored from the journal is not submitted again.
        """
        for point in new:
            self._wanted[key := point.tobytes()] += 1
            if self._wanted[key] > self._pending_counts[key] + self._inbox.count(key):
                self._start([point[np.newaxis]])
        if not self._inbox:
            self._collect(seconds)
        if (ready := self._inbox.oldest()) is not None:
            _count_down(self._wanted, ready.tobytes())
        return ready

    def _new(self, points: Array) -> Array:
        if not (self._pending_counts or self._inbox):
            return points
        return _unanswered(points, lambda key: self._pending_counts[key] + self._inbox.count(key))

    def _chunks(self, points: Array, workers: int) -> list[Array]:
        chunks_per_worker = self._seconds_per_point * len(points) / workers / _CHUNK_SECONDS
        if self._task.vectorized:
            chunks_per_worker = 1
        elif self._singly or self._seconds_per_point > SLOW_SECONDS:
            chunks_per_worker = math.inf
        return np.array_split(
            points, min(workers * int(min(max(1.0, chunks_per_worker), len(points))), len(points))
        )

    def _start(self, chunks: list[Array]) -> None:
        for chunk in chunks:
            self._pending_counts.update(map(np.ndarray.tobytes, chunk))
            self._track(self._submit(chunk), chunk)

    def _track(self, future: Any, chunk: Array, is_retry: bool = False) -> None:
        self._pending[id(future)] = future, chunk, is_retry
        future.add_done_callback(functools.partial(_mark_finished, self._finished, id(future)))

    def _collect(self, seconds: float) -> None:
        """Handles the finished futures, after waiting up to `seconds` for the first."""
        self._inbox.before_waiting()
        deadline = time.monotonic() + seconds
        while True:
            left = max(deadline - time.monotonic(), 0)
            try:
                key = self._finished.get(timeout=min(left, _LONGEST_WAIT))
            except queue.Empty:
                if left <= _LONGEST_WAIT:
                    return
            else:
                self._handle_finished(*self._pending.pop(key))
                # After the first result, the loop takes only those that have already arrived.
                deadline = -math.inf

    def _start_next_retry(self) -> None:
        if self._retry_queue and self._deaths:
            point, outcome_if_fatal = self._retry_queue[0]
            self._track(self._deaths.retry(point, outcome_if_fatal), point, is_retry=True)

    def _handle_finished(self, future: Any, chunk: Array, is_retry: bool) -> None:
        if is_retry:
            self._retry_queue.popleft()
            self._start_next_retry()
        try:
            outcomes: list[Outcome] = future.result()
        except Exception as error:
            if (death := self._deaths and self._deaths.recognise(error)) is None:
                raise
            outcome_if_fatal = self._task.failed(death, chunk)
            outcomes = [outcome_if_fatal]
            if isinstance(outcome_if_fatal, Caught) and not is_retry:
                self._retry_queue.extend(
                    (point, outcome_if_fatal) for point in chunk[:, np.newaxis]
                )
                # If the queue held other points, a retry is already running.
                if len(self._retry_queue) == len(chunk):
                    self._start_next_retry()
                return
        # Only calls of their own can tell which points of a chunk hung or died.
        if len(outcomes) < len(chunk) and isinstance(outcomes[-1], Caught):
            for point in chunk[:, np.newaxis]:
                self._track(self._submit(point), point)
        else:
            self._deliver(chunk, outcomes)

    def _deliver(self, chunk: Array, outcomes: list[Outcome]) -> None:
        for key in map(np.ndarray.tobytes, chunk):
            _count_down(self._pending_counts, key)
        for point, outcome in zip(chunk, outcomes, strict=False):
            self._inbox.put(point, outcome)

    def settle(self) -> None:
        """Keeps the outcomes of the finished calls, and cancels the rest."""
        self._retry_queue.clear()
        self._wanted.clear()
        for future, chunk, _ in self._pending.values():
            if not future.done():
                future.cancel()
            elif not (future.cancelled() or future.exception()):
                outcomes = future.result()
                if len(outcomes) == len(chunk):
                    self._deliver(chunk, outcomes)
        self._pending = {}
        self._pending_counts = Counter()
        self._finished = queue.SimpleQueue()
