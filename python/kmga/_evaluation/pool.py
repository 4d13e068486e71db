"""A pool of processes for one run.

loky starts and stops the processes, reports their deaths and carries their exceptions. Points
travel over a pipe to each: its queues add 2 ms to a batch, and a line search sends single points.
"""

import contextlib
import multiprocessing
import multiprocessing.connection
import os
import signal
from collections.abc import Callable, Iterator
from typing import Any

import loky

from .._types import Array
from .task import Outcome, Task

_DEATH_CHECK_SECONDS = 0.05

_installed: tuple[Task, list[Any]]


@contextlib.contextmanager
def started(
    task: Task, processes: int
) -> Iterator[Callable[[list[Array]], Iterator[list[Outcome]]]]:
    """Yields a function from chunks of points to their outcomes, in order."""
    task.pickled  # noqa: B018 - an unpicklable function should fail here, with a clear message
    ours, theirs = zip(*(multiprocessing.Pipe() for _ in range(processes)), strict=True)
    pool = loky.ProcessPoolExecutor(processes, initializer=_install, initargs=(task, theirs))
    busy = True
    try:
        servers = [pool.submit(_serve, index) for index in range(processes)]
        yield _Dispatcher(list(ours), servers).run
        for pipe in ours:
            pipe.send(None)
        busy = False
    finally:
        pool.shutdown(kill_workers=busy)
        for pipe in (*ours, *theirs):
            pipe.close()


def _install(task: Task, pipes: list[Any]) -> None:
    global _installed
    _installed = task, pipes
    # A terminal sends Ctrl-C to every process, and only the parent should answer it.
    signal.signal(signal.SIGINT, lambda *_: None)


def _serve(index: int) -> None:
    task, pipes = _installed
    outcomes: list[Outcome] = []
    while True:
        try:
            pipes[index].send(outcomes)
            points = pipes[index].recv()
        except (EOFError, OSError):
            os._exit(1)  # The parent was killed, and nothing else would end this process.
        if points is None:
            return
        outcomes = task.run(points)


class _Dispatcher:
    """Sends a chunk only to a worker that has reported, so that no send can block for ever."""

    def __init__(self, pipes: list[Any], servers: list[Any]) -> None:
        self._servers = dict(zip(pipes, servers, strict=True))
        self._idle: list[Any] = []
        # The chunk that each busy worker has; None while it starts up.
        self._busy: dict[Any, int | None] = dict.fromkeys(pipes)

    def run(self, chunks: list[Array]) -> Iterator[list[Outcome]]:
        waiting = list(enumerate(chunks))[::-1]
        arrived: dict[int | None, list[Outcome]] = {}
        for wanted in range(len(chunks)):
            while wanted not in arrived:
                while waiting and self._idle:
                    pipe = self._idle.pop()
                    self._busy[pipe], points = waiting.pop()
                    pipe.send(points)
                ready: list[Any] = multiprocessing.connection.wait(
                    list(self._busy), _DEATH_CHECK_SECONDS
                )
                for pipe in ready:
                    arrived[self._busy.pop(pipe)] = pipe.recv()
                    self._idle.append(pipe)
                for pipe, chunk in self._busy.items():
                    # Like a serial run, it raises the first failure and keeps what came before.
                    if chunk in (None, wanted) and self._servers[pipe].done():
                        self._servers[pipe].result()
            yield arrived.pop(wanted)
