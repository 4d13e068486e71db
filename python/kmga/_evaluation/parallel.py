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
        """The points' outcomes in order, a few at a time. Those `ahead` will be asked for next."""


def _unanswered(points: Array, answered: Callable[[bytes], int]) -> Array:
    """Less as many of each as have an answer, or will have."""
    seen, wanted = Counter[bytes](), []
    for key in map(np.ndarray.tobytes, points):
        seen[key] += 1
        wanted.append(seen[key] > answered(key))
    return np.compress(wanted, points, axis=0)


def _through(inbox: Inbox, evaluate: Callable[[Array], Iterator[list[Outcome]]]) -> Evaluate:
    """Calls that come in order, around those that the inbox has from an earlier life of the run."""

    def in_order(points: Array, _: Array) -> Generator[list[Outcome], None, None]:
        new = _unanswered(points, inbox.count) if inbox else points
        arriving, done, given = evaluate(new) if len(new) else iter(()), 0, 0
        if len(new) == len(points):
            for outcomes in arriving:
                for point, outcome in zip(
                    new[done:], outcomes if inbox.journal else (), strict=False
                ):
                    inbox.note(point, outcome)
                done += len(outcomes)
                yield outcomes
            return
        while given < len(points):
            while not inbox.count(points[given].tobytes()):
                for outcome in next(arriving):
                    inbox.put(new[done], outcome)
                    done += 1
            yield [found for found in [inbox.take(points[given].tobytes())] if found is not None]
            given += 1

    return in_order


def in_process(task: Task, inbox: Inbox) -> Evaluate:
    """One point at a time, so that the loop can stop or save after each."""
    return _through(
        inbox, lambda points: map(task.run, [points] if task.vectorized else points[:, np.newaxis])
    )


def mapped(task: Task, map_like: Callable[..., Any], inbox: Inbox) -> Evaluate:
    def evaluate(points: Array) -> Iterator[list[Outcome]]:
        outcomes, count = map_like(task, list(points)), 0
        if isinstance(outcomes, Sized):
            # They are all paid for, so they should all count, also if time is up.
            if (count := len(outcomes)) == len(points):
                yield list(outcomes)  # type: ignore[call-overload]
        else:
            for count, outcome in enumerate(outcomes, 1):  # noqa: B007
                yield [outcome]
        if count != len(points):
            raise ValueError(f"workers returned {count} results for {len(points)} points")

    return _through(inbox, evaluate)


class Deaths(NamedTuple):
    """For workers that run several calls at once, of which any may have killed them. So each is a
    suspect, and is tried again without the others."""

    #: What a future's error means, if it stands for a death.
    recognise: Callable[[Exception], Exception | None]
    retry: Callable[[Array, Caught], Any]


def _count_down(counts: Counter[bytes], key: bytes) -> None:
    if (left := counts.pop(key, 0) - 1) > 0:
        counts[key] = left


def _announce(landed: queue.SimpleQueue[int], key: int, _: object) -> None:
    landed.put(key)


class Submitted:
    """Calls as futures. A point is its own ticket: its outcome goes to the inbox as it arrives."""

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
        #: By future, its points and whether it is a suspect's; and how often each point is out.
        self._flights: dict[int, tuple[Any, Array, bool]] = {}
        self._out = Counter[bytes]()
        #: In a stream, how many outcomes the core waits for at each point.
        self._wanted = Counter[bytes]()
        self._landed = queue.SimpleQueue[int]()
        #: The first of them is being tried again, with what it comes to if it kills again.
        self._suspects = deque[tuple[Array, Caught]]()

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
                # Its taker may stop at this one, and the rest must then stay in the inbox.
                if type(outcome) is not Evaluation:
                    break
            if outcomes:
                if len(new):
                    self._seconds_per_point = (time.perf_counter() - began) * workers / len(new)
                yield outcomes
            else:
                self._collect(math.inf)

    def next_ready(self, new: Array, seconds: float) -> Array | None:
        """For a stream. A point is not sent again that arrived in an earlier life of the run."""
        for point in new:
            self._wanted[key := point.tobytes()] += 1
            if self._wanted[key] > self._out[key] + self._inbox.count(key):
                self._start([point[np.newaxis]])
        if not self._inbox:
            self._collect(seconds)
        if (ready := self._inbox.oldest()) is not None:
            _count_down(self._wanted, ready.tobytes())
        return ready

    def _new(self, points: Array) -> Array:
        if not (self._out or self._inbox):
            return points
        return _unanswered(points, lambda key: self._out[key] + self._inbox.count(key))

    def _chunks(self, points: Array, workers: int) -> list[Array]:
        waves = self._seconds_per_point * len(points) / workers / _CHUNK_SECONDS
        if self._task.vectorized:
            waves = 1
        elif self._singly or self._seconds_per_point > SLOW_SECONDS:
            waves = math.inf
        return np.array_split(
            points, min(workers * int(min(max(1.0, waves), len(points))), len(points))
        )

    def _start(self, chunks: list[Array]) -> None:
        for chunk in chunks:
            self._out.update(map(np.ndarray.tobytes, chunk))
            self._follow(self._submit(chunk), chunk)

    def _follow(self, future: Any, chunk: Array, is_suspect: bool = False) -> None:
        self._flights[id(future)] = future, chunk, is_suspect
        future.add_done_callback(functools.partial(_announce, self._landed, id(future)))

    def _collect(self, seconds: float) -> None:
        """Takes in what has landed, after waiting up to `seconds` for the first."""
        self._inbox.before_waiting()
        deadline = time.monotonic() + seconds
        while True:
            left = max(deadline - time.monotonic(), 0)
            try:
                key = self._landed.get(timeout=min(left, _LONGEST_WAIT))
            except queue.Empty:
                if left <= _LONGEST_WAIT:
                    return
            else:
                self._land(*self._flights.pop(key))
                # After the first result, the loop takes only those that have already arrived.
                deadline = -math.inf

    def _try_a_suspect(self) -> None:
        if self._suspects and self._deaths:
            point, verdict = self._suspects[0]
            self._follow(self._deaths.retry(point, verdict), point, True)

    def _land(self, future: Any, chunk: Array, is_suspect: bool) -> None:
        if is_suspect:
            self._suspects.popleft()
            self._try_a_suspect()
        try:
            outcomes: list[Outcome] = future.result()
        except Exception as error:
            if (death := self._deaths and self._deaths.recognise(error)) is None:
                raise
            outcomes = [verdict := self._task.failed(death, chunk)]
            if isinstance(verdict, Caught) and not is_suspect:
                self._suspects.extend((point, verdict) for point in chunk[:, np.newaxis])
                return self._try_a_suspect() if len(self._suspects) == len(chunk) else None
        # Only calls of their own can tell which points of a chunk hung or died.
        if len(outcomes) < len(chunk) and isinstance(outcomes[-1], Caught):
            for point in chunk[:, np.newaxis]:
                self._follow(self._submit(point), point)
        else:
            self._deliver(chunk, outcomes)

    def _deliver(self, chunk: Array, outcomes: list[Outcome]) -> None:
        for key in map(np.ndarray.tobytes, chunk):
            _count_down(self._out, key)
        for point, outcome in zip(chunk, outcomes, strict=False):
            self._inbox.put(point, outcome)

    def settle(self) -> None:
        """Takes in all that has been paid for, and gives up the rest."""
        self._suspects.clear()
        self._wanted.clear()
        for future, chunk, _ in self._flights.values():
            if not future.done():
                future.cancel()
            elif not (future.cancelled() or future.exception()) and len(future.result()) == len(
                chunk
            ):
                self._deliver(chunk, future.result())
        self._flights, self._out, self._landed = {}, Counter(), queue.SimpleQueue()
