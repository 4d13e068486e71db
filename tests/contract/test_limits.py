import time

import numpy as np
import pytest
from helpers import BOX, Recorder, bowl, bumpy

import kmga


@pytest.mark.parametrize("maxfev", [1, 2, 15, 61, 150.0])
def test_maxfev_is_a_hard_cap(solver, maxfev):
    f = Recorder(bumpy)
    result = kmga.minimize(f, BOX, maxfev=maxfev, **solver)
    assert result.nfev == len(f.values) == maxfev
    assert not result.success and "maxfev" in result.message


def test_maxiter_zero_gives_the_best_starting_point(solver):
    start = np.array([[0.1, 0.3], [1.1, 2.3], [3.7, -1.9]])
    result = kmga.minimize(bowl, BOX, init=start, maxiter=0, **solver)
    assert (result.nfev, result.nit) == (3, 0)
    np.testing.assert_array_equal(result.x, start[1])
    np.testing.assert_array_equal(result.population, start[[1, 0, 2]])


def test_the_callback_runs_once_per_generation(solver):
    seen = []
    result = kmga.minimize(bumpy, BOX, maxiter=7, callback=lambda r: seen.append(r), **solver)
    assert [r.nit for r in seen] == list(range(1, 8)) and result.nit == 7
    assert all(r.fun == bumpy(r.x) for r in seen)
    assert "maxiter" in result.message


def raise_stop(result):
    raise StopIteration


@pytest.mark.parametrize("callback", [lambda result: True, raise_stop])
def test_the_callback_stops_the_run(method, callback):
    result = kmga.minimize(bumpy, BOX, method=method, callback=callback, rng=0)
    assert (result.nit, result.success) == (1, False) and "callback" in result.message


def test_f_target_ends_early_with_success(solver):
    result = kmga.minimize(bowl, BOX, f_target=0.05, **solver)
    assert result.success and result.fun <= 0.05 and "f_target" in result.message
    assert result.nfev < kmga.minimize(bowl, BOX, **solver).nfev


def test_a_target_met_by_the_last_call_allowed_is_a_success(method):
    assert kmga.minimize(bowl, BOX, method=method, x0=[1, 2], f_target=0, maxfev=1).success


def test_maxtime_is_checked_between_calls(solver):
    result = kmga.minimize(lambda x: time.sleep(0.02) or bowl(x), BOX, maxtime=0.05, **solver)
    assert 1 <= result.nfev <= 4 and "maxtime" in result.message


def test_without_patience_the_default_cap_ends_the_run():
    result = kmga.minimize(
        kmga.problems.get("camel"),
        method=kmga.Adaptive(patience=None),
        local_search="native",
        rng=0,
    )
    assert result.nfev == 100_000 + 20_000 * 2
