"""The worker processes of one run.

Each is a loky executor of its own, so that one can be ended or replaced while the others go on.
"""

import contextlib
import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

import loky

from .. import _core
from .._types import Array
from .failure import Failure
from .task import Outcome, Task

_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "RAYON_NUM_THREADS",
)

_installed: Task


class Pool:
    def __init__(self, task: Task, processes: int) -> None:
        if multiprocessing.current_process().daemon:
            raise ValueError(
                "workers cannot start processes inside a daemonic one, such as a worker of "
                "multiprocessing.Pool or Dask; use workers=1 or a ThreadPoolExecutor here"
            )
        task.pickled  # noqa: B018 - an unpicklable function should fail here, with a clear message
        # A count that the user has set, for any of the libraries, is meant for all of them.
        chosen = any(name in os.environ for name in _THREAD_COUNTS[:3])
        share = str(max(1, loky.cpu_count() // processes))
        limits = {name: share for name in _THREAD_COUNTS if not (chosen or name in os.environ)}
        self._workers: list[_Worker] = []
        self._task, self._processes, self._limits = task, processes, limits

    def __enter__(self) -> "Pool":
        try:
            while len(self._workers) < self._processes:
                self._workers.append(_Worker(self._task, self._limits))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self._workers:
            worker.end()

    def run(self, chunks: list[Array]) -> "Iterator[list[Outcome | Failure]]":
        """The outcomes of the chunks, in order. A worker gets the next as soon as it is free."""
        waiting, sent = deque(chunks), deque[Future[Any]]()
        while waiting or sent:
            for worker in self._workers:
                if waiting and worker.call.done():
                    sent.append(worker.start(waiting.popleft()))
            if sent and sent[0].done():
                yield sent.popleft().result()
            else:
                busy = [worker.call for worker in self._workers if not worker.call.done()]
                # The first may have ended since it was looked at.
                if not (sent and sent[0].done()):
                    wait(busy, return_when=FIRST_COMPLETED)


class _Worker:
    def __init__(self, task: Task, limits: dict[str, str]) -> None:
        self._executor = loky.ProcessPoolExecutor(1, env=limits)
        self._started = self._executor.submit(_install, task, os.getpid())
        #: Its latest call.
        self.call: Future[Any] = self._started

    def start(self, points: Array) -> Future[Any]:
        self._started.result()
        self.call = self._executor.submit(_run, points)
        return self.call

    def end(self) -> None:
        """Ends it at once if it is busy, with any processes that the call has started."""
        busy, processes = not self.call.done(), list(self._executor._processes or ())
        if hasattr(os, "killpg") and (busy or self.call.exception()):
            for process in processes:
                with contextlib.suppress(OSError):
                    os.killpg(process, signal.SIGKILL)
                    busy = False
        self._executor.shutdown(kill_workers=busy)


def _install(task: Task, parent: int) -> None:
    global _installed
    _installed = task
    if hasattr(os, "setsid"):
        # In a session of its own it gets no Ctrl-C, and all that it starts can be ended with it.
        os.setsid()
        _core.end_with_parent(parent)
    else:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run(points: Array) -> "list[Outcome | Failure]":
    return _installed.run(points)
