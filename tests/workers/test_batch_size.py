"""Searches side by side."""

import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import BOX, Recorder, assert_same, bumpy
from scipy.optimize import Bounds, NonlinearConstraint, rosen, rosen_der

import kmga

BUMPY_MINIMUM = kmga.minimize(bumpy, BOX, method="classic", rng=0).fun
KINDS = {
    "plain": {},
    "scipy": {"local_search": "scipy"},
    "no search": {"local_search": None},
    "mixed": {"integrality": [True, False]},
    "constrained": {"constraints": NonlinearConstraint(lambda x: x[0] + x[1], -1, np.inf)},
    "equality": {"constraints": NonlinearConstraint(lambda x: x[0] - x[1] * x[1], 0, 0)},
}


def told(optimizer, function):
    sizes = []
    while not optimizer.done:
        sizes.append(len(points := optimizer.ask()))
        optimizer.tell(function(points.T))
    return sizes


@pytest.mark.parametrize("size", [1, 3, 8, 64, 512])
def test_every_batch_but_the_last_is_full(size):
    optimizer = kmga.Optimizer(BOX, batch_size=size, rng=0)
    sizes = told(optimizer, bumpy)
    assert set(sizes[:-1]) == {size} and sizes[-1] <= size
    result = optimizer.result()
    assert result.success and result.fun == pytest.approx(BUMPY_MINIMUM, abs=1e-9)
    assert_same(result, kmga.minimize(bumpy, BOX, batch_size=size, local_search="native", rng=0))


def test_more_workers_take_fewer_rounds():
    problem = kmga.problems.get("test2n5").shifted(7)
    rounds = []
    for size in (1, 8, 64):
        settings = {"batch_size": size, "f_target": problem.f_min + 1e-6}
        runs = [kmga.Optimizer(problem.bounds, rng=seed, **settings) for seed in range(8)]
        rounds.append(np.mean([len(told(run, problem)) for run in runs]))
    assert rounds[0] > 3 * rounds[1] > 6 * rounds[2]


@pytest.mark.parametrize("kind", KINDS)
def test_it_finds_what_one_search_at_a_time_does(kind):
    f = Recorder(bumpy)
    result = kmga.minimize(f, BOX, batch_size=16, rng=0, **KINDS[kind])
    assert result.success and result.nfev == len(f.values) and f.stayed_in(BOX)
    assert result.fun == pytest.approx(kmga.minimize(bumpy, BOX, rng=0, **KINDS[kind]).fun, 1e-6)
    assert_same(
        result, kmga.minimize(bumpy, BOX, batch_size=16, vectorized=True, rng=0, **KINDS[kind])
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_resumed_in_mid_batch_is_the_unbroken_one(kind, tmp_path):
    settings = {"batch_size": 16, "rng": 0, **KINDS[kind]}
    for maxfev in range(37, 700, 101):
        resumed = kmga.minimize(bumpy, BOX, maxfev=maxfev, checkpoint=tmp_path / "run", **settings)
    assert_same(resumed, kmga.minimize(bumpy, BOX, maxfev=maxfev, **settings))
    with pytest.raises(ValueError, match="different batch_size"):
        kmga.minimize(bumpy, BOX, checkpoint=tmp_path / "run", rng=0, **KINDS[kind])


def test_a_pickled_optimizer_keeps_its_batches():
    optimizer = kmga.Optimizer(BOX, batch_size=8, rng=0)
    for _ in range(5):
        optimizer.tell(bumpy(optimizer.ask().T))
    copy = pickle.loads(pickle.dumps(optimizer))
    assert told(copy, bumpy) == told(optimizer, bumpy)
    assert_same(copy.result(), optimizer.result())


def test_no_integer_point_is_evaluated_twice():
    f = Recorder(bumpy)
    result = kmga.minimize(f, [(-6, 6)] * 2, integrality=True, batch_size=32, rng=0)
    assert len(np.unique(f.points, axis=0)) == result.nfev
    assert result.fun == bumpy(np.mgrid[-6:7, -6:7]).min()


@pytest.mark.parametrize("search", ["native", "scipy"])
def test_gradients_that_come_with_values_cost_no_hidden_calls(search):
    f = Recorder(lambda x: (rosen(x), rosen_der(x)))
    result = kmga.minimize(f, [(-2, 2)] * 4, jac=True, local_search=search, batch_size=8, rng=0)
    assert result.nfev == len(f.values) and result.fun < 1e-12


@pytest.mark.parametrize("given", [False, True])
def test_a_fit(given):
    t = np.linspace(0, 6, 40)
    f = Recorder(lambda p: p[0] * np.sin(p[1] * t) - 2 * np.sin(7 * t))

    def jac(p):
        return np.column_stack([np.sin(p[1] * t), p[0] * t * np.cos(p[1] * t)])

    result = kmga.least_squares(
        f, [(0, 9), (0, 15)], jac=jac if given else None, batch_size=12, rng=0
    )
    np.testing.assert_allclose(result.x, [2, 7])
    assert result.nfev == len(f.values)


def test_noise():
    generator = np.random.default_rng(0)
    result = kmga.minimize(
        lambda x: x @ x + generator.normal(), BOX, noisy=True, batch_size=32, rng=0
    )
    assert result.success and result.x @ result.x < 0.1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"batch_size": 0}, "batch_size"),
        ({"batch_size": 8, "method": "classic"}, "population_size"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(ValueError, match=message):
        kmga.minimize(bumpy, BOX, **settings)


def test_workers_start_on_the_next_batch_and_change_nothing():
    settings = {"batch_size": 16, "maxfev": 150, "rng": 0}
    place = {}
    serial = kmga.minimize(
        lambda x: (place.setdefault(x.tobytes(), len(place)), bumpy(x))[1], BOX, **settings
    )
    running, overlaps, calls = set(), [], []

    def uneven(x):
        calls.append(index := place[x.tobytes()])
        overlaps.extend(other for other in running.copy() if other // 16 < index // 16)
        running.add(index)
        time.sleep(0.1 if index % 16 == 15 else 0.02)
        running.discard(index)
        return bumpy(x)

    with ThreadPoolExecutor(16) as threads:
        assert_same(serial, kmga.minimize(uneven, BOX, workers=threads, **settings))
    assert overlaps and len(calls) == 150


def test_slow_constraints_run_on_the_workers_and_are_counted():
    threads = []

    def slow(x):
        threads.append(threading.current_thread())
        time.sleep(0.015)
        return x[0] + x[1]

    settings = {"batch_size": 8, "maxfev": 30, "rng": 0}
    constraints = [Bounds(-9, 9), NonlinearConstraint(slow, -1, np.inf)]
    with ThreadPoolExecutor(8) as pool:
        result = kmga.minimize(bumpy, BOX, constraints=constraints, workers=pool, **settings)
    assert result.constr_nfev == [0, len(threads)]
    assert threads.count(threading.current_thread()) < len(threads) / 2
    assert_same(result, kmga.minimize(bumpy, BOX, **KINDS["constrained"], **settings))


@pytest.mark.parametrize(
    ("workers", "size", "warnings"), [(64, None, 1), (64, 64, 0), (4, None, 0)]
)
def test_idle_workers_draw_one_warning(workers, size, warnings, caplog):
    with ThreadPoolExecutor(workers) as pool:
        kmga.minimize(bumpy, BOX, workers=pool, batch_size=size, maxfev=200, rng=0)
    assert caplog.text.count("batch_size=64") == len(caplog.records) == warnings
