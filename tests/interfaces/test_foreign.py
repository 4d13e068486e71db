"""The private names of other libraries that kmga relies on are still there."""

import ctypes
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from typing import Annotated

import loky
import pytest
import scipy.optimize
from numpy.lib import NumpyVersion

from kmga import _foreign


@pytest.mark.parametrize(
    "kind", [ThreadPoolExecutor, ProcessPoolExecutor, loky.ProcessPoolExecutor]
)
def test_the_size_of_an_executor(kind):
    with kind(3) as executor:
        assert _foreign.executor_size(executor) == 3


def test_which_functions_need_the_gil():
    assert _foreign.needs_the_gil(ctypes.pythonapi.Py_IsInitialized)
    assert not _foreign.needs_the_gil(ctypes.CFUNCTYPE(None, use_errno=True)(print))


def test_the_capsule_of_a_low_level_callable():
    function = scipy.LowLevelCallable(ctypes.CFUNCTYPE(ctypes.c_double)(float))
    assert type(_foreign.capsule_of(function)).__name__ == "PyCapsule"


def test_the_function_behind_jac_true():
    def both(x):
        return x @ x, 2 * x

    def method(fun, *_, **__):
        return scipy.optimize.OptimizeResult(own=_foreign.joint_function(fun))

    assert scipy.optimize.minimize(both, [1.0], jac=True, method=method).own is both
    assert scipy.optimize.minimize(both, [1.0], method=method).own is None


@pytest.mark.parametrize("method", ["COBYLA", "COBYQA"])
def test_a_running_method_of_scipy_is_seen(method):
    if method == "COBYQA" and NumpyVersion(scipy.__version__) < "1.14.0":
        pytest.skip("needs COBYQA")
    seen = set()
    scipy.optimize.minimize(
        lambda x: seen.add(_foreign.is_inside_scipy(method)) or x @ x, [1.0], method=method
    )
    assert seen == {True} and not _foreign.is_inside_scipy(method)


def test_the_names_of_an_iminuit_cost_function():
    cost = pytest.importorskip("iminuit.cost")

    def line(x, slope: Annotated[float, 0:2], level):
        return slope * x + level

    stated = _foreign.iminuit_parameters(cost.LeastSquares([0, 1], [0, 1], 1, line))
    assert stated == {"slope": (0, 2), "level": None} and _foreign.iminuit_parameters(line) == {}
