"""Keeping kmga's and SciPy's arithmetic apart from the user's warning filters and `np.seterr`."""

import contextlib
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


class _Thread(threading.local):
    #: The user's floating-point error handling while kmga's own code runs, and otherwise None.
    users_errors: Any = None


_thread = _Thread()


def shared_context(
    generator: Callable[[], Iterator[None]],
) -> Callable[[], contextlib.AbstractContextManager[None]]:
    """A context over the whole process: the first thread to enter sets it, the last undoes it."""
    stack = contextlib.ExitStack()
    lock = threading.Lock()
    users = 0

    def unlock() -> None:
        nonlocal lock
        lock = threading.Lock()

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=unlock)

    @contextlib.contextmanager
    def context() -> Iterator[None]:
        nonlocal users
        with lock:
            if not users:
                stack.enter_context(contextlib.contextmanager(generator)())
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if not users:
                    stack.close()

    return context


class _MatchesOwnCode(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _thread.users_errors is not None


class _OwnWarning(Warning, metaclass=_MatchesOwnCode):
    """As a filter's category, it matches any warning from inside `as_own`, and no other."""


def ignoring_own_warnings() -> contextlib.AbstractContextManager[None]:
    """SciPy's remarks on its own numerics are nothing that the user could act on."""
    if getattr(sys.flags, "context_aware_warnings", False):
        return _filter_of_this_context()
    return _filter_of_the_process()


@contextlib.contextmanager
def _filter_of_this_context() -> Iterator[None]:
    """From Python 3.14 each thread or task may have filters of its own, which `warnings.filters`
    does not show. `catch_warnings` is then safe in threads."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", _OwnWarning)
        yield


@shared_context
def _filter_of_the_process() -> Iterator[None]:
    """Adds the filter by hand.

    All threads share one list of filters, so `catch_warnings` would undo another thread's changes.
    """
    warnings.simplefilter("ignore", _OwnWarning)
    filters: Any = warnings.filters
    ours = filters[0]
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            filters.remove(ours)


def _switch(users_errors: Any, errors: Any, work: Callable[..., T], *arguments: Any) -> T:
    previous, _thread.users_errors = _thread.users_errors, users_errors
    try:
        with np.errstate(**errors):
            return work(*arguments)
    finally:
        _thread.users_errors = previous


def as_own(work: Callable[..., T], *arguments: Any) -> T:
    """Runs kmga's own arithmetic, with floating-point errors ignored."""
    return _switch(_thread.users_errors or np.geterr(), {"all": "ignore"}, work, *arguments)


def as_user(work: Callable[..., T], *arguments: Any) -> T:
    """Runs a call from inside `as_own` with the user's own floating-point error handling."""
    if _thread.users_errors is None:
        return work(*arguments)
    return _switch(None, _thread.users_errors, work, *arguments)
