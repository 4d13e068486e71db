"""All that kmga takes from other libraries' private names, for want of a public way.

Each use has a test in `tests/interfaces/test_foreign.py`, which fails if a release renames it.
"""

import ctypes
import inspect
import traceback
from typing import Any


def executor_size(executor: object) -> int | None:
    """Returns an executor's number of workers, or None. Every point is then a task of its own."""
    return getattr(executor, "_max_workers", None)


def needs_the_gil(function: object) -> bool:
    """Tells whether a ctypes function is declared as one that uses Python's C API."""
    plain, with_gil = (kind(None)._flags_ for kind in (ctypes.CFUNCTYPE, ctypes.PYFUNCTYPE))
    return bool(getattr(function, "_flags_", 0) & with_gil & ~plain)


def capsule_of(low_level_callable: Any) -> Any:
    """Returns the capsule of a `scipy.LowLevelCallable`, which hides that it is a tuple."""
    return tuple.__getitem__(low_level_callable, 0)


def joint_function(fun: object) -> Any:
    """Returns the user's function if SciPy has wrapped it for `jac=True`, and otherwise None."""
    return vars(fun)["fun"] if type(fun).__name__ == "MemoizeJac" else None


def is_inside_scipy(method: str) -> bool:
    """Tells whether this thread is in a call of `scipy.optimize.minimize` with that method."""
    frames = traceback.walk_stack(inspect.currentframe())
    return any(frame.f_code.co_name == f"_minimize_{method.lower()}" for frame, _ in frames)


def iminuit_parameters(function: object) -> dict[str, Any]:
    """Returns the names that a cost function of iminuit states, each with its limits or None."""
    stated = getattr(function, "_parameters", None) if hasattr(function, "errordef") else None
    return stated if isinstance(stated, dict) else {}
