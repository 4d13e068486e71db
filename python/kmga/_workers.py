"""Spreading a batch of points over processes, an executor or a cluster."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from . import _checks
from ._task import Outcome, Task
from ._types import Array

#: Appends the outcomes of the points to the list, in order, as they arrive.
Evaluate: TypeAlias = Callable[[Array, "list[Outcome]"], None]

# Sending a message costs about half a millisecond, so quick calls travel in chunks this long.
_CHUNK_SECONDS = 0.1

_installed: Task


def is_serial(workers: object) -> bool:
    return isinstance(workers, int | np.integer) and workers == 1


def is_dask_client(workers: object) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(workers, distributed.Client)


def process_count(workers: object) -> int:
    import loky

    if isinstance(workers, int | np.integer) and workers == -1:
        return int(loky.cpu_count())
    return _checks.count("workers (-1 for all cores)", workers, 1, 4096)


@contextlib.contextmanager
def evaluator(task: Task, workers: Any) -> Iterator[Evaluate]:
    if is_dask_client(workers):
        # Unlike scattered data, a computed result is made again if its worker dies.
        shared = workers.submit(_identity, task, pure=False)
        yield _chunked(
            lambda chunk: workers.submit(Task.run, shared, chunk, pure=False),
            lambda: max(1, sum(workers.nthreads().values())),
        )
    elif hasattr(workers, "submit"):
        # Executors have no public size. Without one, every point is a task of its own.
        size = getattr(workers, "_max_workers", None) or sys.maxsize
        yield _chunked(lambda chunk: workers.submit(Task.run, task, chunk), lambda: size)
    elif callable(workers):
        yield _mapped(task, workers)
    elif isinstance(workers, int | np.integer):
        with _own_pool(task, process_count(workers)) as evaluate:
            yield evaluate
    else:
        raise TypeError(
            "workers must be a count, a map-like callable, an Executor or a Dask Client, "
            f"got {_checks.describe(workers)}"
        )


@contextlib.contextmanager
def _own_pool(task: Task, processes: int) -> Iterator[Evaluate]:
    import loky

    task.pickled  # noqa: B018 - an unpicklable function should fail here, with a clear message
    pool = loky.ProcessPoolExecutor(processes, initializer=_install, initargs=(task,))
    try:
        yield _chunked(lambda chunk: pool.submit(_run_installed, chunk), lambda: processes)
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


def _identity(task: Task) -> Task:
    return task


def _install(task: Task) -> None:
    global _installed
    _installed = task


def _run_installed(points: Array) -> list[Outcome]:
    return _installed.run(points)


def _chunked(submit: Callable[[Array], Any], count_workers: Callable[[], int]) -> Evaluate:
    seconds_per_point = math.inf

    def evaluate(points: Array, outcomes: list[Outcome]) -> None:
        nonlocal seconds_per_point
        workers, began = min(count_workers(), len(points)), time.perf_counter()
        waves = max(1.0, seconds_per_point * len(points) / workers // _CHUNK_SECONDS)
        chunks = len(points) if math.isinf(seconds_per_point) else workers * int(waves)
        futures = [submit(chunk) for chunk in np.array_split(points, min(chunks, len(points)))]
        try:
            for future in futures:
                outcomes.extend(future.result())
        except BaseException:
            for future in futures:
                future.cancel()
            raise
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
