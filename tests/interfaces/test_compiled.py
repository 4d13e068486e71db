import ctypes
import shutil
import subprocess
import sys
import threading
import time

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


def built(source, tmp_path, loader=ctypes.CDLL):
    if shutil.which("cc") is None:
        pytest.skip("needs a C compiler")
    (tmp_path / "f.c").write_text(source)
    subprocess.run(["cc", "-shared", "-fPIC", "f.c", "-o", "f.so"], cwd=tmp_path, check=True)
    f = loader(str(tmp_path / "f.so")).f
    f.restype, f.argtypes = ctypes.c_double, [ctypes.c_int, DOUBLES]
    return f


def picky(x):
    if x[0] > 3:
        raise LookupError("no table here")
    return x[0] + np.sin(np.arange(3000.0) * x[1]).sum()


@pytest.mark.parametrize("kind", ["cfunc", "ctypes callback"])
@pytest.mark.parametrize("threads", [1, 3])
def test_an_exception_arrives_as_from_python(kind, threads):
    jit, hook = numba.njit(picky), sys.unraisablehook
    signature = types.double(types.intc, types.CPointer(types.double))
    fun = PLAIN(lambda n, x: picky(x[:n]))
    if kind == "cfunc":
        fun = numba.cfunc(signature)(lambda n, x: jit(numba.carray(x, n)))
    errors = []
    for f in (fun, picky):
        with pytest.raises(LookupError, match="no table") as caught:
            kmga.minimize(f, BOX, init=np.linspace([-3, 0], [4, 1], 200), threads=threads)
        errors.append(caught.value)
    assert errors[0].kmga_x.tolist() == errors[1].kmga_x.tolist()
    assert errors[0].kmga_result.nfev == errors[1].kmga_result.nfev == 171
    assert sys.unraisablehook is hook


def test_ctrl_c_in_a_callback_arrives():
    def interrupted(n, x):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        kmga.minimize(PLAIN(interrupted), BOX)


def test_a_failing_finaliser_is_not_the_objectives_error(monkeypatch):
    class Litter:
        def __del__(self):
            raise OSError

    seen = []
    monkeypatch.setattr(sys, "unraisablehook", lambda report: seen.append(report.exc_type))
    assert kmga.minimize(PLAIN(lambda n, x: Litter() and x[0]), BOX, maxfev=3).nfev == 3
    assert seen == [OSError] * 3


def test_large_locals_fit_a_helpers_stack(tmp_path):
    source = """double f(int n, double *x) {
        volatile double w[700000];
        for (int i = 699999; i >= 0; i--) w[i] = x[0];
        return w[5] * w[6];
    }"""
    assert kmga.minimize(built(source, tmp_path), BOX, threads=2, maxfev=99, rng=0).fun < 1e-9


def test_a_function_on_pythons_api_holds_the_gil(tmp_path):
    source = """int PyGILState_Check(void);
    double f(int n, double *x) { return x[0] + PyGILState_Check(); }"""
    f = built(source, tmp_path, ctypes.PyDLL)
    for fun in (f, scipy.LowLevelCallable(f)):
        assert kmga.minimize(fun, [(0, 1)], rng=0).fun == 1


def test_other_threads_get_turns_beside_a_compiled_python_function():
    f = numba.njit(lambda x: np.sin(x[0] * np.arange(50_000)).sum())
    f(np.zeros(2))
    kmga.minimize(f, BOX, maxfev=1)
    endless = {"method": kmga.Adaptive(patience=None), "local_search": "native", "maxtime": 1}
    solver, turns = threading.Thread(target=lambda: kmga.minimize(f, BOX, **endless)), 0
    solver.start()
    while solver.is_alive():
        time.sleep(0.001)
        turns += 1
    assert turns > 10
