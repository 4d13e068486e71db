"""One run at a time for a file. The system drops the lock however its process ends."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path

#: The locks that are held, by process and lock file. On some file systems a lock belongs to the
#: process, and so does not keep its threads apart.
_held: dict[tuple[int, Path], object] = {}
#: The keys are the descriptors of the lock files that this process has open.
_descriptors: dict[int, bool] = {}


def _close_inherited_locks() -> None:
    """Closes the lock files in a forked child, which could outlive the run and keep its locks."""
    while _descriptors:
        os.close(_descriptors.popitem()[0])


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_inherited_locks)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Holds the lock for `path`. Raises `BlockingIOError` if another run has it."""
    target = path.resolve()
    # Each save replaces the file itself, so the lock is on another beside it.
    lock = target.with_name(target.name + ".lock")
    key = (os.getpid(), lock)
    token = object()
    if _held.setdefault(key, token) is not token:
        raise _in_use(path)
    try:
        descriptor = _acquire(lock, path)
        _descriptors[descriptor] = True
        try:
            yield
        finally:
            if _descriptors.pop(descriptor, False):
                _release(lock, descriptor)
    finally:
        del _held[key]


def _release(lock: Path, descriptor: int) -> None:
    """Removes the lock file, but never from under a run that has just taken it."""
    if sys.platform == "win32":
        # Windows removes no open file. So it is closed first, and stays if the next run has it.
        os.close(descriptor)
        with contextlib.suppress(OSError):
            lock.unlink()
    else:
        # Unix would remove the next run's file too, so it goes while the lock is still held.
        with contextlib.suppress(OSError):
            lock.unlink()
        os.close(descriptor)


def _in_use(path: Path) -> OSError:
    return BlockingIOError(
        f"checkpoint {path} is in use by another run; wait for that to end, or use another path"
    )


def _acquire(lock: Path, path: Path) -> int:
    while True:
        try:
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from error
        try:
            _lock(descriptor)
        except OSError as error:
            # Any other error is a file system without locks, on which a run must still work.
            if error.errno in (errno.EACCES, errno.EAGAIN):
                os.close(descriptor)
                raise _in_use(path) from None
        # The last holder may have removed the file since it was opened.
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        # Unlike lockf, flock survives when the process closes another descriptor of the file.
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
