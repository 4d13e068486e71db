"""Calls that raise, return nothing, hang or kill their worker."""

import os
import subprocess
import time
import zlib
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from helpers import BOX, Recorder, assert_same, bowl, bumpy
from scipy.optimize import NonlinearConstraint, rosen, rosen_der

import kmga


def is_unlucky(x, one_in=10):
    return zlib.crc32(np.ascontiguousarray(x).tobytes()) % one_in == 0


def fragile(x):
    if (x[0] > 2).any():
        raise ArithmeticError("diverged")
    return bumpy(x)


def as_nan(x):
    return np.nan if x[0] > 2 else bumpy(x)


@pytest.mark.parametrize(
    "how", [{}, {"vectorized": True}, {"workers": 2}, {"workers": map}, {"timeout": 60}], ids=str
)
def test_a_caught_error_is_a_nan(method, how):
    settings = {"method": method, "maxfev": 300, "rng": 0}
    f = Recorder(as_nan)
    result = kmga.minimize(fragile, BOX, catch=ArithmeticError, **how, **settings)
    assert_same(result, kmga.minimize(f, BOX, **settings))
    np.testing.assert_array_equal(
        [failure.x for failure in result.failures], np.array(f.points)[np.isnan(f.values)]
    )
    assert {failure.error for failure in result.failures} == {"ArithmeticError: diverged"}


def test_other_errors_still_end_the_run():
    with pytest.raises(ArithmeticError) as raised:
        kmga.minimize(fragile, BOX, catch=OSError, rng=0)
    assert raised.value.kmga_x[0] > 2 and raised.value.kmga_result.failures == []


def test_none_fails_a_point_only_while_catch_is_set():
    def silent(x):
        return None if x[0] > 2 else bowl(x)

    result = kmga.minimize(silent, BOX, catch=OSError, rng=0)
    assert result.fun < 1e-12 and "returned None" in result.failures[0].error
    with pytest.raises(TypeError, match="returned None"):
        kmga.minimize(silent, BOX, rng=0)


@pytest.mark.parametrize("name", ["rosenbrock4", "hartman3", "shekel5"])
def test_scattered_failures_cost_no_precision(name):
    problem = kmga.problems.get(name).shifted(3)
    result = kmga.minimize(
        lambda x: 1 / 0 if is_unlucky(x) else problem(x),
        problem.bounds,
        catch=ZeroDivisionError,
        rng=0,
    )
    assert result.success and result.fun < problem.f_min + 1e-8


def test_gradients_and_residuals_may_fail():
    joint = kmga.minimize(
        lambda x: None if x[0] > 2 else (rosen(x), rosen_der(x)),
        BOX,
        jac=True,
        catch=OSError,
        rng=0,
    )
    assert joint.fun < 1e-12 and joint.failures
    t = np.linspace(0, 3, 20)
    popt, _, info, *_ = kmga.curve_fit(
        lambda t, a, k: None if is_unlucky([a, k]) or k > 4 else a * np.exp(-k * t),
        t,
        2 * np.exp(-t),
        bounds=(0, 9),
        catch=OSError,
        full_output=True,
        rng=0,
    )
    np.testing.assert_allclose(popt, [2, 1])
    assert info["result"].failures


def test_a_constraint_may_fail():
    def g(x):
        return [x[0], x[1]] if x[0] < 0.5 else 1 / 0

    constraint = NonlinearConstraint(g, -np.inf, 0)
    result = kmga.minimize(bowl, BOX, constraints=constraint, catch=ZeroDivisionError, rng=0)
    assert result.fun == pytest.approx(13)
    assert result.failures[0].error.startswith("constraints[0]: ZeroDivisionError")


@pytest.mark.parametrize("how", [{}, {"workers": 2, "batch_size": 16}], ids=str)
def test_a_run_in_which_every_call_fails_ends_early_with_the_first_error(how):
    result = kmga.minimize(lambda x: x[2], BOX, catch=Exception, rng=0, **how)
    assert (result.success, result.status, result.nfev, len(result.failures)) == (
        False,
        7,
        120,
        120,
    )
    assert "IndexError: index 2 is out of bounds" in result.message


def test_a_constraint_that_always_fails_ends_the_run_too():
    constraint = NonlinearConstraint(lambda x: x[2], 0, 1)
    result = kmga.minimize(bowl, BOX, constraints=constraint, catch=IndexError, rng=0)
    assert not result.success and result.constr_nfev == [120]
    assert "Every call of constraints[0] failed" in result.message


def test_a_checkpoint_keeps_the_failures(tmp_path):
    settings = {"catch": ArithmeticError, "rng": 0}
    for maxfev in (100, 300):
        resumed = kmga.minimize(fragile, BOX, maxfev=maxfev, checkpoint=tmp_path / "a", **settings)
    whole = kmga.minimize(fragile, BOX, maxfev=300, **settings)
    np.testing.assert_equal(resumed.failures, whole.failures)


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("own_session", [False, True])
def test_a_hang_is_ended_with_its_programs(tmp_path, own_session):
    def hanging(x):
        if (x == 0).all():
            program = subprocess.Popen(["sleep", "600"], start_new_session=own_session)
            (tmp_path / "pid").write_text(str(program.pid))
            program.wait()
        return bowl(x)

    result = kmga.minimize(hanging, BOX, x0=[0, 0], timeout=1, catch=TimeoutError, maxfev=40, rng=0)
    assert result.fun < 1e-8 and not is_running(int((tmp_path / "pid").read_text()))
    assert [(x.tolist(), error[:12]) for x, error in result.failures] == [([0, 0], "TimeoutError")]


def test_an_uncaught_timeout_names_its_point():
    with pytest.raises(TimeoutError, match=r"timeout=0\.2") as raised:
        kmga.minimize(lambda x: time.sleep(600), BOX, x0=[1, 2], timeout=0.2)
    assert raised.value.kmga_x.tolist() == [1, 2]


def test_dead_workers_are_replaced():
    starts = [[0, 0], [0, 1], [0, 2], [1, 0], [3, 3]]
    settings = {"init": starts, "maxfev": 60, "rng": 0}
    result = kmga.minimize(
        lambda x: os._exit(1) if x[0] == 0 else bowl(x),
        BOX,
        workers=2,
        catch=BrokenExecutor,
        **settings,
    )
    assert_same(result, kmga.minimize(lambda x: np.nan if x[0] == 0 else bowl(x), BOX, **settings))
    assert [failure.x.tolist() for failure in result.failures] == starts[:3]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"timeout": 1, "workers": map}, "subprocess.run"),
        ({"timeout": 1, "workers": ThreadPoolExecutor(1)}, "needs workers to be a count"),
        ({"timeout": 0}, "timeout"),
        ({"catch": ValueError("x")}, "exception type"),
        ({"catch": True}, "exception type"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_refusals(settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        kmga.minimize(bowl, BOX, **settings)
