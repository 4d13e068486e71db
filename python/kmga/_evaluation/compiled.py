"""Compiled objectives: their addresses, their signatures and their exceptions."""

import ctypes
import sys
from collections.abc import Callable, Iterator
from typing import Any

import scipy

from .. import _core, _foreign
from .._isolation import shared_context
from .._types import Array

_FUNCTION_POINTER: Any = ctypes.CFUNCTYPE(None).__base__
_SIGNATURE_WITHOUT_DATA = "double(int,double*)"
_SIGNATURE_WITH_DATA = "double(int,double*,void*)"
_C_NAMES: dict[object, str] = {
    ctypes.c_double: "double",
    ctypes.c_int: "int",
    ctypes.POINTER(ctypes.c_double): "double *",
    ctypes.c_void_p: "void *",
    None: "void",
}


def addresses(fun: Any) -> tuple[int, int | None] | None:
    """Returns the addresses of a compiled function and its data, or None for any other object.

    The data's address is None if the function takes no data, and 0 if it takes a null pointer.
    """
    if type(fun).__module__.startswith("numba.") and hasattr(fun, "address"):
        fun = fun.ctypes
    if isinstance(fun, scipy.LowLevelCallable):
        signature, address, data = _open_capsule(fun)
    elif isinstance(fun, _FUNCTION_POINTER):
        arguments = ", ".join(map(_c_name, fun.argtypes or ()))
        signature = f"{_c_name(fun.restype)} ({arguments})"
        address, data = ctypes.cast(fun, ctypes.c_void_p).value, None
    else:
        return None
    compact = signature.replace(" ", "")
    if compact not in (_SIGNATURE_WITHOUT_DATA, _SIGNATURE_WITH_DATA):
        raise TypeError(
            "a compiled fun must have the signature 'double (int, double *)' or "
            f"'double (int, double *, void *)', got '{signature}' "
            "(with ctypes, set restype and argtypes; with numba, the count is types.intc)"
        )
    if not address:
        raise ValueError("the compiled fun is a null pointer")
    if compact == _SIGNATURE_WITH_DATA:
        return address, data or 0
    return address, None


def holding_the_gil(fun: Any, address: int, data: int | None) -> Callable[[Array], float] | None:
    """Returns a Python function that calls `fun` if that needs the GIL, and otherwise None."""
    source = fun.function if isinstance(fun, scipy.LowLevelCallable) else fun
    if not _foreign.needs_the_gil(source):
        return None
    extra = () if data is None else (data,)
    kinds = [ctypes.c_void_p] * (1 + len(extra))
    function = ctypes.PYFUNCTYPE(ctypes.c_double, ctypes.c_int, *kinds)(address)
    return lambda x: function(len(x), x.ctypes.data, *extra)


@shared_context
def catching_errors() -> Iterator[None]:
    """Passes an exception in a compiled function to the run that made the call.

    C cannot carry an exception, so numba, Cython and ctypes report it to `sys.unraisablehook` and
    return a made-up value.
    """
    previous = sys.unraisablehook

    def hook(report: Any) -> None:
        # A finaliser that fails during the call is reported too, with a function as its object.
        from_c = isinstance(report.object, str) or "ctypes callback" in (report.err_msg or "")
        if not (from_c and _core.claim_error(report.exc_value)):
            previous(report)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        if sys.unraisablehook is hook:
            sys.unraisablehook = previous


def _c_name(kind: Any) -> str:
    return _C_NAMES.get(kind) or str(getattr(kind, "__name__", kind))


def _open_capsule(fun: Any) -> tuple[str, int | None, int | None]:
    """Returns the signature of a `LowLevelCallable`, and the addresses of its function and data."""
    # The prototypes are made here, since changing ctypes.pythonapi's would affect other libraries.
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    context = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)
    capsule = _foreign.capsule_of(fun)
    address = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, fun.signature.encode())
    return fun.signature, address, context(("PyCapsule_GetContext", ctypes.pythonapi))(capsule)
