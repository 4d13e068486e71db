"""Recognising compiled objectives and checking their signatures."""

import ctypes
from _ctypes import CFuncPtr as _CFuncPtr
from typing import Any

import scipy

_PLAIN = "double(int,double*)"
_WITH_DATA = "double(int,double*,void*)"
_C_NAMES: dict[object, str] = {
    ctypes.c_double: "double",
    ctypes.c_int: "int",
    ctypes.POINTER(ctypes.c_double): "double *",
    ctypes.c_void_p: "void *",
    None: "void",
}


def addresses(fun: Any) -> tuple[int, int | None] | None:
    """The addresses of a compiled function and its data, or None for any other object."""
    if type(fun).__module__.startswith("numba.") and hasattr(fun, "address"):
        fun = fun.ctypes
    if isinstance(fun, scipy.LowLevelCallable):
        signature, address, data = _open_capsule(fun)
    elif isinstance(fun, _CFuncPtr):
        arguments = ", ".join(map(_c_name, fun.argtypes or ()))
        signature = f"{_c_name(fun.restype)} ({arguments})"
        address, data = ctypes.cast(fun, ctypes.c_void_p).value, None
    else:
        return None
    compact = signature.replace(" ", "")
    if compact not in (_PLAIN, _WITH_DATA):
        raise TypeError(
            "a compiled fun must have the signature 'double (int, double *)' or "
            f"'double (int, double *, void *)', got '{signature}' "
            "(with ctypes, set restype and argtypes; with numba, the count is types.intc)"
        )
    if not address:
        raise ValueError("the compiled fun is a null pointer")
    return address, (data or 0) if compact == _WITH_DATA else None


def _c_name(kind: Any) -> str:
    return _C_NAMES.get(kind) or str(getattr(kind, "__name__", kind))


def _open_capsule(fun: Any) -> tuple[str, int | None, int | None]:
    # Own prototypes, since setting those of ctypes.pythonapi would affect other libraries.
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    context = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)
    capsule = tuple.__getitem__(fun, 0)
    address = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, fun.signature.encode())
    return fun.signature, address, context(("PyCapsule_GetContext", ctypes.pythonapi))(capsule)
