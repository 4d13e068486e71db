import ctypes

import numba
import numpy as np
import pytest
import scipy
from helpers import BOX, assert_same, bumpy
from numba import types

import kmga

DOUBLES = ctypes.POINTER(ctypes.c_double)
PLAIN = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, DOUBLES)
jitted = numba.njit(bumpy)


@numba.cfunc(types.double(types.intc, types.CPointer(types.double)))
def compiled(n, x):
    value = jitted(numba.carray(x, n))
    x[0] = np.nan
    return value


@numba.cfunc(types.double(types.intc, types.CPointer(types.double), types.voidptr))
def with_data(n, x, data):
    return (x[0] - numba.carray(data, 1, np.float64)[0]) ** 2


@pytest.mark.parametrize(
    "fun",
    [
        compiled,
        compiled.ctypes,
        scipy.LowLevelCallable(compiled.ctypes),
        PLAIN(lambda n, x: bumpy(x[:n])),
    ],
    ids=["cfunc", "ctypes", "LowLevelCallable", "ctypes callback"],
)
def test_the_result_is_that_of_the_python_function(solver, fun):
    assert_same(kmga.minimize(fun, BOX, threads=2, **solver), kmga.minimize(bumpy, BOX, **solver))


def test_user_data_arrives():
    centre = ctypes.c_double(0.7)
    fun = scipy.LowLevelCallable(
        with_data.ctypes, ctypes.cast(ctypes.pointer(centre), ctypes.c_void_p)
    )
    assert kmga.minimize(fun, [(0, 1)], rng=0).x == pytest.approx([0.7])


def test_a_wrong_signature_is_refused():
    scalar = numba.cfunc("float64(float64)")(lambda x: x)
    for fun in (scalar, scalar.ctypes, scipy.LowLevelCallable(scalar.ctypes)):
        with pytest.raises(TypeError, match=r"must have the signature.*got 'double \(double\)'"):
            kmga.minimize(fun, BOX)
    with pytest.raises(ValueError, match="null pointer"):
        kmga.minimize(PLAIN(), BOX)


@pytest.mark.parametrize(
    "given", [{"args": (1,)}, {"workers": 2}, {"vectorized": True}, {"jac": True}]
)
def test_what_cannot_work_is_refused(given):
    with pytest.raises(ValueError, match=next(iter(given))):
        kmga.minimize(compiled, BOX, **given)
