"""Spreading a batch of points over processes, an executor or a cluster."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from .._inputs import checks
from .._types import Array
from .task import Outcome, Task

#: Appends the outcomes of the points to the list, in order, as they arrive.
Evaluate: TypeAlias = Callable[[Array, "list[Outcome]"], None]

#: From chunks of points to their outcomes, in order.
RunChunks: TypeAlias = Callable[["list[Array]"], Iterator["list[Outcome]"]]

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
    if is_dask_client(workers):
        # Unlike scattered data, a computed result is made again if its worker dies.
        shared = workers.submit(_identity, task, pure=False)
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
        from . import pool

        processes = process_count(workers)
        with pool.started(task, processes) as run:
            yield _chunked(run, lambda: processes)
    else:
        raise TypeError(
            "workers must be a count, a map-like callable, an Executor or a Dask Client, "
            f"got {checks.describe(workers)}"
        )


def _identity(task: Task) -> Task:
    return task


def _submitted(submit: Callable[[Array], Any]) -> RunChunks:
    def run(chunks: list[Array]) -> Iterator[list[Outcome]]:
        futures = [submit(chunk) for chunk in chunks]
        try:
            for future in futures:
                yield future.result()
        except BaseException:
            for future in futures:
                future.cancel()
            raise

    return run


def _chunked(run: RunChunks, count_workers: Callable[[], int]) -> Evaluate:
    seconds_per_point = math.inf

    def evaluate(points: Array, outcomes: list[Outcome]) -> None:
        nonlocal seconds_per_point
        workers, began = min(count_workers(), len(points)), time.perf_counter()
        waves = seconds_per_point * len(points) / workers / _CHUNK_SECONDS
        chunks = min(workers * int(min(max(1.0, waves), len(points))), len(points))
        for finished in run(np.array_split(points, chunks)):
            outcomes.extend(finished)
        seconds_per_point = (time.perf_counter() - began) * workers / len(points)

    return evaluate


def _mapped(task: Task, map_like: Callable[..., Any]) -> Evaluate:
    def evaluate(points: Array, outcomes: list[Outcome]) -> None:
        outcomes.extend(map_like(task, list(points)))
        if len(outcomes) != len(points):
            got = len(outcomes)
            outcomes.clear()
            raise ValueError(f"workers returned {got} results for {len(points)} points")

    return evaluate
