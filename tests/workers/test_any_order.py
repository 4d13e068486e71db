"""Results that come in any order, from workers or through ask and tell."""

import pickle
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import BOX, Recorder, bowl, bumpy
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint

import kmga

LEAST = kmga.minimize(bumpy, BOX, rng=0).fun
SETTINGS = [
    {},
    {"x0": [1.0, 1.0]},
    {"integrality": [True, False]},
    {"noisy": True},
    {"batch_size": 5},
    {"constraints": LinearConstraint([1, 1], lb=0.5)},
]


def keys(points):
    return Counter(map(tuple, np.reshape(points, (-1, 2)).tolist()))


@given(st.integers(0, 10**6), st.integers(1, 150), st.sampled_from(SETTINGS))
def test_no_call_is_lost_or_repeated(seed, maxfev, settings):
    random, out, told = np.random.default_rng(seed), [], []
    optimizer = kmga.Optimizer(BOX, maxfev=maxfev, record=True, rng=seed, **settings)
    while not optimizer.done:
        out += list(optimizer.ask(random.integers(1, 6)))
        assert out and len(out) + len(told) <= maxfev
        assert keys(optimizer.pending) == keys(out)
        if random.random() < 0.1:
            optimizer = pickle.loads(pickle.dumps(optimizer))
        random.shuffle(out)
        points = [out.pop() for _ in range(random.integers(len(out) + 1))]
        values = [np.nan if random.random() < 0.1 else bumpy(x) for x in points]
        optimizer.tell(values, points=points)
        told += zip(map(tuple, points), values, strict=True)
    result = optimizer.result()
    assert result.nfev == len(told) and (result.success or not out)
    assert list(map(tuple, result.points)) == [point for point, _ in told]
    np.testing.assert_array_equal(result.values, [value for _, value in told])
    # Two searches may step onto one corner, but no more than that.
    assert "noisy" in settings or len(keys(result.points)) >= 0.9 * len(told) - 1


@pytest.mark.parametrize("workers", [1, 7, 24])
def test_any_order_finds_the_minimum_and_ends(workers):
    random, optimizer = np.random.default_rng(0), kmga.Optimizer(BOX, rng=0)
    while not optimizer.done:
        if missing := workers - len(optimizer.pending):
            optimizer.ask(missing)
        if len(pending := optimizer.pending):
            point = random.choice(pending)
            optimizer.tell(bumpy(point), points=point)
    assert optimizer.result().success and optimizer.result().fun == pytest.approx(LEAST)


def test_a_point_that_was_never_asked_for_counts_and_is_refined():
    def needle(x):
        return bowl(x) - 100 * np.exp(-1e4 * np.sum((x - [-2, 4]) ** 2))

    optimizer, hint = kmga.Optimizer(BOX, rng=0), np.array([-2.003, 4.004])
    asked = optimizer.ask(3)
    optimizer.tell([needle(hint)], points=[hint])
    assert optimizer.result().nfev == 1 and optimizer.pending.tolist() == asked.tolist()
    while not optimizer.done:
        optimizer.tell([needle(x) for x in optimizer.ask()])
    assert optimizer.result().fun < -78.99


def test_a_point_that_lost_its_last_digit_is_recognised():
    optimizer = kmga.Optimizer(BOX, rng=0)
    points = np.char.mod("%.15g", optimizer.ask(4)).astype(float)
    optimizer.tell(bumpy(points.T), points=points)
    assert not len(optimizer.pending)


def test_returned_constraints_in_any_order():
    optimizer = kmga.Optimizer(BOX, constraints=kmga.Returned(ub=1), rng=0)
    while not optimizer.done:
        optimizer.ask(3)
        points = optimizer.pending[::-1][:4]
        optimizer.tell(bowl(points.T), points.sum(axis=1), points=points)
    assert optimizer.result().x == pytest.approx([-0.5, 1.5], abs=1e-4)


def test_misuse_leaves_the_points_out():
    optimizer = kmga.Optimizer(BOX, rng=0)
    points = optimizer.ask(3)
    for values, where in (([1], points), ([1], [[9, 9]]), ([1], [[0, 0, 0]])):
        with pytest.raises(ValueError, match=r"values|points"):
            optimizer.tell(values, points=where)
    assert optimizer.pending.tolist() == points.tolist()
    with pytest.raises(ValueError, match="adaptive"):
        kmga.Optimizer(BOX, method="classic").ask(2)


def test_no_search_waits_for_a_slow_call():
    others, release = [], threading.Event()

    def f(x):
        if x[0] == 3.5:
            assert release.wait(60)
        others.append(x)
        if len(others) == 100:
            release.set()
        return bumpy(x)

    with ThreadPoolExecutor(4) as pool:
        result = kmga.minimize(f, BOX, x0=[3.5, 0], workers=pool, asynchronous=True, rng=0)
    assert result.success and result.fun == pytest.approx(LEAST)


@pytest.mark.parametrize(
    "settings",
    [
        *SETTINGS,
        {"local_search": "scipy"},
        {"jac": lambda x: np.array([2 * (x[0] - 1), 6 * (x[1] - 2)])},
        {"vectorized": True},
        {"constraints": NonlinearConstraint(lambda x: x @ x, 0, 9)},
        {"bounds": None, "x0": [0.0, 0.0]},
        {"workers": 1},
        {"workers": 2, "timeout": 60},
    ],
    ids=" ".join,
)
def test_asynchronous_runs_with_other_arguments(settings):
    with ThreadPoolExecutor(6) as pool:
        given = {"bounds": BOX, "workers": pool, "asynchronous": True, "maxfev": 3000, **settings}
        result = kmga.minimize(lambda x: (x[0] - 1) ** 2 + 3 * (x[1] - 2) ** 2, rng=0, **given)
    assert result.x == pytest.approx([1, 2], abs=0.1 if "noisy" in settings else 1e-4)


def test_an_asynchronous_fit():
    t = np.linspace(0, 4, 30)
    with ThreadPoolExecutor(6) as pool:
        found, _ = kmga.curve_fit(
            lambda t, a, k: a * np.exp(-k * t), t, 3 * np.exp(-t), workers=pool, asynchronous=True
        )
    assert found == pytest.approx([3, 1])


def test_maxfev_and_maxtime_hold_without_rounds():
    f = Recorder(bumpy)
    with ThreadPoolExecutor(6) as pool:
        assert kmga.minimize(f, BOX, workers=pool, asynchronous=True, maxfev=37).nfev == 37
        assert len(f.values) == 37
        slow = {"workers": pool, "asynchronous": True, "maxtime": 0.05}
        result = kmga.minimize(lambda x: time.sleep(0.1) or 0.0, BOX, **slow)
    assert result.status == 5 and result.nfev <= 6


@pytest.mark.parametrize("settings", [{"workers": map}, {"method": "classic"}])
def test_refusals(settings):
    with pytest.raises((TypeError, ValueError), match="asynchronous=True needs"):
        kmga.minimize(bumpy, BOX, asynchronous=True, **settings)
