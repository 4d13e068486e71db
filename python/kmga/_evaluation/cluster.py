"""Evaluating on a Dask cluster."""

import dataclasses
import sys
import uuid
from concurrent.futures import BrokenExecutor
from typing import Any

from .._types import Array
from .inbox import Inbox
from .parallel import Deaths, Submitted
from .task import Outcome, Task


def is_client(workers: object) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(workers, distributed.Client)


def executor_of_map(workers: object) -> Any:
    """Returns the Dask executor whose `map` this is, or None.

    Such a map needs special care, since it evaluates equal points only once.
    """
    module = sys.modules.get("distributed.cfexecutor")
    owner = getattr(workers, "__self__", None)
    return owner if module is not None and isinstance(owner, module.ClientExecutor) else None


def size(client: Any) -> int:
    return max(1, sum(client.nthreads().values()))


def evaluator(task: Task, inbox: Inbox, client: Any) -> Submitted:
    shared = _share(task, client)
    return Submitted(
        task,
        inbox,
        lambda chunk: client.submit(Task.run, shared, chunk, pure=False),
        lambda: size(client),
        singly=task.catches(BrokenExecutor()),
        deaths=Deaths(
            recognise=_as_broken,
            retry=lambda point, verdict: client.submit(
                _run_once, shared, point, [verdict], uuid.uuid4().hex
            ),
        ),
    )


def _run_once(task: Task, point: Array, otherwise: list[Outcome], name: str) -> list[Outcome]:
    """Evaluates a point that may kill its worker. If Dask tries it again, returns `otherwise`.

    Dask would let the point kill four more times, and may give up a worker that keeps dying.
    """
    has_begun = sys.modules["distributed"].Event(name)
    if has_begun.is_set():
        return otherwise
    has_begun.set()
    return task.run(point)


def _as_broken(error: Exception) -> Exception | None:
    """Returns Dask's `KilledWorker` as a `BrokenExecutor`, or None for any other error.

    Dask raises it after it has tried a point on a few workers.
    """
    distributed = sys.modules["distributed"]
    if not isinstance(error, distributed.KilledWorker):
        return None
    # The user's program may catch either type.
    both = type("KilledWorker", (distributed.KilledWorker, BrokenExecutor), {})
    broken: Exception = both(*error.args)
    return broken


def _share(task: Task, client: Any) -> Any:
    """Sends the task to the cluster once, and returns its future.

    The task is submitted and not scattered, since only a computed result is made again if its
    worker dies.
    """
    # Dask fills in only the futures that it can see, so they travel outside the pickle.
    remote = {index: item for index, item in enumerate(task.args) if _holds_futures(item)}
    local = tuple(None if index in remote else item for index, item in enumerate(task.args))
    bare = dataclasses.replace(task, args=local)
    return client.submit(_with_remote_arguments, bare, list(remote), *remote.values(), pure=False)


def _holds_futures(item: object) -> bool:
    return bool(sys.modules["distributed"].futures_of(item))


def _with_remote_arguments(task: Task, indices: list[int], *items: object) -> Task:
    remote = dict(zip(indices, items, strict=True))
    args = tuple(remote.get(index, item) for index, item in enumerate(task.args))
    return dataclasses.replace(task, args=args)


def local_arguments(args: tuple[object, ...], workers: Any) -> tuple[object, ...]:
    """Returns `args` for a call in this process, with any data on the cluster fetched."""
    if not is_client(workers):
        return args
    return tuple(workers.gather(item) if _holds_futures(item) else item for item in args)
