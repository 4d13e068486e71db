"""The worker processes of one run.

Each is a loky executor of its own, so that one can be ended or replaced while the others go on. A
thread waits on each call, and so keeps its time.
"""

import concurrent.futures
import contextlib
import glob
import multiprocessing
import os
import queue
import signal
import threading
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import loky

from .. import _core
from .._types import Array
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

_installed: dict[int, Task] = {}


class Pool:
    def __init__(self, task: Task, processes: int, timeout: float | None) -> None:
        if multiprocessing.current_process().daemon:
            raise ValueError(
                "workers cannot start processes inside a daemonic one, such as a worker of "
                "multiprocessing.Pool or Dask; use workers=1 or a ThreadPoolExecutor here, "
                "and no timeout"
            )
        task.pickled  # noqa: B018 - an unpicklable function should fail here, with a clear message
        # A count that the user has set, for any of the libraries, is meant for all of them.
        chosen = any(name in os.environ for name in _THREAD_COUNTS[:3])
        share = str(max(1, loky.cpu_count() // processes))
        limits = {name: share for name in _THREAD_COUNTS if not (chosen or name in os.environ)}
        self._workers = [_Worker(limits, timeout) for _ in range(processes)]
        self._task, self._threads = task, ThreadPoolExecutor(processes, "kmga")
        self._idle = queue.SimpleQueue[_Worker]()

    def __enter__(self) -> "Pool":
        try:
            for worker in self._workers:
                worker.install(self._task)
                self._idle.put(worker)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()
        self._threads.shutdown()

    def submit(self, task: Task, points: Array) -> Future[list[Outcome]]:
        return self._threads.submit(self._run, task, points)

    def _run(self, task: Task, points: Array) -> list[Outcome]:
        worker = self._idle.get()
        try:
            return worker.run(task, points)
        finally:
            self._idle.put(worker)


class _Worker:
    """A process, which is started again when it is next needed."""

    def __init__(self, limits: dict[str, str], timeout: float | None) -> None:
        self._limits, self._timeout = limits, timeout
        self._executor: Any = None
        self._processes: list[int] = []
        self._installs: dict[int, Future[None]] = {}
        self._call: Future[Any] | None = None
        self._lock, self._is_closed = threading.RLock(), False

    def _submit(self, *call: Any) -> Future[Any]:
        with self._lock:
            if self._is_closed:
                raise concurrent.futures.CancelledError
            self._executor = self._executor or loky.ProcessPoolExecutor(1, env=self._limits)
            future: Future[Any] = self._executor.submit(*call)
            self._call, self._processes = future, list(self._executor._processes) or self._processes
            return future

    def install(self, task: Task) -> Future[None]:
        if id(task) not in self._installs:
            self._installs[id(task)] = self._submit(_install, id(task), task, os.getpid())
        return self._installs[id(task)]

    def _start(self, task: Task, points: Array) -> Future[list[Outcome]]:
        self.install(task).result()
        return self._submit(_run, id(task), points)

    def run(self, task: Task, points: Array) -> list[Outcome]:
        try:
            call = self._start(task, points)
        except BrokenExecutor as death:
            if not task.catches(death):
                raise
            # It died while idle. If it cannot start at all, that is no fault of a point.
            self._end()
            call = self._start(task, points)
        seconds = self._timeout and min(self._timeout, threading.TIMEOUT_MAX)
        error: BaseException | None
        try:
            error = call.exception(seconds)
        except concurrent.futures.TimeoutError:
            error = TimeoutError(f"the call was ended after timeout={self._timeout:g} seconds")
        else:
            if not isinstance(error, BrokenExecutor):
                return call.result()
        self._end()
        return [task.failed(error, points)]

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._end()

    def _end(self) -> None:
        """Ends it at once if it is busy or broken, with the processes that its calls started."""
        with self._lock:
            if self._executor is None:
                return
            call = self._call
            is_well = call is not None and call.done() and not call.exception()
            if not is_well:
                # A program that leads a session of its own is found only while its parent lives.
                for process in self._processes:
                    _end_descendants(process)
            self._executor.shutdown(kill_workers=not (is_well or self._end_group()))
            self._executor, self._installs, self._processes = None, {}, []

    def _end_group(self) -> bool:
        for process in self._processes if hasattr(os, "killpg") else ():
            with contextlib.suppress(OSError):
                os.killpg(process, signal.SIGKILL)
                return True
        return False


def _end_descendants(process: int) -> None:
    """On Linux, which lists them."""
    for listing in glob.glob(f"/proc/{process}/task/*/children"):
        with contextlib.suppress(OSError):
            for child in map(int, Path(listing).read_text().split()):
                _end_descendants(child)
                with contextlib.suppress(OSError):
                    os.kill(child, signal.SIGKILL)


def _install(key: int, task: Task, parent: int) -> None:
    _installed[key] = task
    if len(_installed) > 1:
        return
    if hasattr(os, "setsid"):
        # In a session of its own it gets no Ctrl-C, and all that it starts can be ended with it.
        os.setsid()
        _core.end_with_parent(parent)
    else:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run(key: int, points: Array) -> list[Outcome]:
    return _installed[key].run(points)
