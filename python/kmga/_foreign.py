"""All that kmga takes from other libraries' private names, for want of a public way.

Each has a test in `tests/interfaces/test_foreign.py`, which fails if a release renames it.
"""

import ctypes
import inspect
import traceback
from typing import Any


def executor_size(executor: object) -> int | None:
    """Without it, every point is a task of its own."""
    return getattr(executor, "_max_workers", None)


def needs_the_gil(function: object) -> bool:
    """Whether a ctypes function is one of Python's C API."""
    plain, with_gil = (kind(None)._flags_ for kind in (ctypes.CFUNCTYPE, ctypes.PYFUNCTYPE))
    return bool(getattr(function, "_flags_", 0) & with_gil & ~plain)


def capsule_of(low_level_callable: Any) -> Any:
    return tuple.__getitem__(low_level_callable, 0)


def joint_function(fun: object) -> Any:
    """The user's function, if SciPy has wrapped it for `jac=True`."""
    return vars(fun)["fun"] if type(fun).__name__ == "MemoizeJac" else None


def is_inside_scipy(method: str) -> bool:
    """Whether this thread is in a call of `scipy.optimize.minimize` with that method."""
    frames = traceback.walk_stack(inspect.currentframe())
    return any(frame.f_code.co_name == f"_minimize_{method.lower()}" for frame, _ in frames)
