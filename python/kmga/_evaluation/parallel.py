"""Spreading a batch of points over processes, an executor or a cluster."""

import contextlib
import dataclasses
import functools
import math
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sized
from typing import Any, TypeAlias, cast

import numpy as np

from .._inputs import checks
from .._types import Array
from .failure import Failure
from .task import Outcome, Task

#: From points to their outcomes, in order, and a few at a time as they arrive.
Evaluate: TypeAlias = Callable[[Array], Generator["list[Outcome | Failure]", None, None]]

#: From chunks of points to their outcomes, in order.
RunChunks: TypeAlias = Callable[["list[Array]"], Iterator["list[Outcome | Failure]"]]

# Sending a message can cost a millisecond, so quick calls travel in chunks this long.
_CHUNK_SECONDS = 0.1


def is_serial(workers: object) -> bool:
    return isinstance(workers, int | np.integer) and workers == 1


def is_dask_client(workers: object) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(workers, distributed.Client)


def process_count(workers: object) -> int:
    import loky

    if isinstance(workers, int | np.integer) and workers == -1:
        return int(loky.cpu_count())
    return checks.count("workers (-1 for all cores)", workers, 1, 4096)


@contextlib.contextmanager
def evaluator(task: Task, workers: Any) -> Iterator[Evaluate]:
    if is_serial(workers):
        yield functools.partial(_in_process, task)
    elif is_dask_client(workers):
        shared = _share_on_dask(task, workers)
        yield _chunked(
            _submitted(lambda chunk: workers.submit(Task.run, shared, chunk, pure=False)),
            lambda: max(1, sum(workers.nthreads().values())),
        )
    elif hasattr(workers, "submit"):
        # Executors have no public size. Without one, every point is a task of its own.
        size = getattr(workers, "_max_workers", None) or sys.maxsize
        yield _chunked(
            _submitted(lambda chunk: workers.submit(Task.run, task, chunk)), lambda: size
        )
    elif callable(workers):
        yield _mapped(task, workers)
    elif isinstance(workers, int | np.integer):
        from .pool import Pool

        processes = process_count(workers)
        with Pool(task, processes) as pool:
            yield _chunked(pool.run, lambda: processes)
    else:
        raise TypeError(
            "workers must be a count, a map-like callable, an Executor or a Dask Client, "
            f"got {checks.describe(workers)}"
        )


def _in_process(task: Task, points: Array) -> "Generator[list[Outcome | Failure], None, None]":
    """One point at a time, so that the loop can stop or save after each."""
    yield from map(task.run, [points] if task.vectorized else points[:, np.newaxis])


def _share_on_dask(task: Task, client: Any) -> Any:
    """Unlike scattered data, a computed result is made again if its worker dies."""
    # Dask fills in only the futures that it can see, so they travel outside the pickle.
    remote = {index: item for index, item in enumerate(task.args) if _holds_futures(item)}
    local = tuple(None if index in remote else item for index, item in enumerate(task.args))
    bare = dataclasses.replace(task, args=local)
    return client.submit(_completed, bare, list(remote), *remote.values(), pure=False)


def _holds_futures(item: object) -> bool:
    return bool(sys.modules["distributed"].futures_of(item))


def _completed(task: Task, indices: list[int], *items: object) -> Task:
    remote = dict(zip(indices, items, strict=True))
    args = tuple(remote.get(index, item) for index, item in enumerate(task.args))
    return dataclasses.replace(task, args=args)


def local_arguments(args: tuple[object, ...], workers: Any) -> tuple[object, ...]:
    """With any data that was scattered on Dask fetched, for a function that runs here."""
    if not is_dask_client(workers):
        return args
    return tuple(workers.gather(item) if _holds_futures(item) else item for item in args)


def _submitted(submit: Callable[[Array], Any]) -> RunChunks:
    def run(chunks: list[Array]) -> "Iterator[list[Outcome | Failure]]":
        futures = deque(map(submit, chunks))
        try:
            while futures:
                yield futures[0].result()
                futures.popleft()
        except BaseException:
            for future in futures:
                future.cancel()
            raise

    return run


def _chunked(run: RunChunks, count_workers: Callable[[], int]) -> Evaluate:
    seconds_per_point = math.inf

    def evaluate(points: Array) -> "Generator[list[Outcome | Failure], None, None]":
        nonlocal seconds_per_point
        workers, began = min(count_workers(), len(points)), time.perf_counter()
        waves = seconds_per_point * len(points) / workers / _CHUNK_SECONDS
        chunks = min(workers * int(min(max(1.0, waves), len(points))), len(points))
        for outcomes in run(np.array_split(points, chunks)):
            seconds_per_point = (time.perf_counter() - began) * workers / len(points)
            yield outcomes

    return evaluate


def _mapped(task: Task, map_like: Callable[..., Any]) -> Evaluate:
    def evaluate(points: Array) -> "Generator[list[Outcome | Failure], None, None]":
        outcomes, count = map_like(task, list(points)), 0
        if isinstance(outcomes, Sized) and len(outcomes) != len(points):
            count = len(outcomes)
        elif isinstance(outcomes, Sized):
            # They are all paid for, so they should all count, also if time is up.
            count = len(points)
            yield list(cast("Iterable[Outcome | Failure]", outcomes))
        else:
            for outcome in outcomes:
                count += 1
                yield [outcome]
        if count != len(points):
            raise ValueError(f"workers returned {count} results for {len(points)} points")

    return evaluate
