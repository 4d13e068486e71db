"""Thousands of constraints on a few variables, and SQP steps that compute for long."""

import _thread
import signal
import threading
import tracemalloc

import numpy as np
import pytest
import scipy.optimize
from helpers import Recorder, assert_same, output_of
from scipy.optimize import LinearConstraint, NonlinearConstraint

import kmga

LOCAL = kmga.Adaptive(patience=0)


def minimax_rows(count):
    """`rows @ p <= limits` keeps a parabola within p[3] of a sine."""
    t = np.linspace(0, 2, count // 2)
    powers = np.column_stack([t**0, t, t**2])
    rows = np.column_stack([np.vstack([powers, -powers]), -np.ones(2 * len(t))])
    return rows, np.concatenate([np.sin(t), -np.sin(t)])


@pytest.mark.parametrize("form", ["linear", "function", "returned"])
def test_a_minimax_fit_to_thousands_of_points_agrees_with_linear_programming(form):
    rows, limits = minimax_rows(20_000)
    bounds, fun = [(-4, 4)] * 3 + [(0, 4)], lambda p: p[3]
    if form == "returned":
        fun, constraint = lambda p: (p[3], rows @ p - limits), kmga.Returned(ub=0)
    elif form == "function":
        constraint = NonlinearConstraint(lambda p: rows @ p - limits, -np.inf, 0)
    else:
        constraint = LinearConstraint(rows, ub=limits)
    result = kmga.minimize(fun, bounds, constraints=constraint, method=LOCAL, rng=0)
    exact = scipy.optimize.linprog([0, 0, 0, 1], rows, limits, bounds=bounds)
    assert result.success and result.fun == pytest.approx(exact.fun, rel=1e-4)


def test_a_hundred_thousand_broken_constraints_fit_in_memory():
    pytest.importorskip("resource")
    script = """
        import resource, sys, numpy as np, kmga
        t = np.linspace(0, 1, 100_000)
        result = kmga.minimize(
            lambda p: (p[1], p[0] + p[1] * t - t**2), [(-9, 9)] * 2, x0=[-8, -8],
            constraints=kmga.Returned(lb=0), method=kmga.Adaptive(patience=0), rng=0,
        )
        unit = 1 if sys.platform == "darwin" else 1024
        print(result.success, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit < 2e9)
    """
    assert output_of(script) == "True True"


def test_thousands_of_thin_bands_and_repeated_equalities_are_met():
    t = np.linspace(0, 1, 5000)
    rows, line = np.column_stack([t**0, t, 0 * t]), 1 + 2 * t
    for width in (1e-4, 0):
        band = LinearConstraint(rows, line - width, line + width)
        tracemalloc.start()
        result = kmga.minimize(lambda p: p @ p, [(-5, 5)] * 3, constraints=band, maxfev=200, rng=0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        np.testing.assert_allclose(result.x, [1, 2, 0], atol=1e-3)
        assert result.maxcv == 0 and peak < 50e6


def test_too_many_constraints_are_refused_by_the_first_call():
    values = np.zeros(1_000_001)
    returning, separate = Recorder(lambda x: (x[0], values)), Recorder(lambda x: values)
    with pytest.raises(ValueError, match="1000001 constraints on 1 variables exceed the limit"):
        kmga.minimize(returning, [(0, 1)], constraints=kmga.Returned(ub=0))
    with pytest.raises(ValueError, match="exceed the limit"):
        kmga.minimize(sum, [(0, 1)], constraints=NonlinearConstraint(separate, -1, 1))
    optimizer = kmga.Optimizer([(0, 1)], constraints=kmga.Returned(ub=0))
    count = len(optimizer.ask())
    with pytest.raises(ValueError, match="exceed the limit"):
        optimizer.tell(np.zeros(count), np.tile(values, (count, 1)))
    assert len(returning.points) == len(separate.points) == 1


@pytest.fixture
def ctrl_c_works():
    """A process that was started in the background inherits a Ctrl-C that is ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_another_thread_interrupts_a_long_step_and_the_run_resumes(tmp_path, ctrl_c_works):
    size, calls, gradient_is_done = 900, [], threading.Event()

    def simulate(x):
        calls.append(None)
        if len(calls) == size + 1:
            gradient_is_done.set()
        return np.sum((x - 1) ** 2), [x.sum()]

    def solve(**more):
        rule, bounds = kmga.Returned(ub=5), [(-3, 3)] * size
        return kmga.minimize(simulate, bounds, constraints=rule, maxfev=size + 3, rng=0, **more)

    def interrupt_in_the_step():
        gradient_is_done.wait()
        _thread.interrupt_main()

    whole = solve()
    calls.clear()
    gradient_is_done.clear()
    threading.Thread(target=interrupt_in_the_step, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        solve(checkpoint=tmp_path / "run")
    assert len(calls) == size + 1
    assert_same(whole, solve(checkpoint=tmp_path / "run"))
