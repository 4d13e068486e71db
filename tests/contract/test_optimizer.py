import pickle

import numpy as np
import pytest
from helpers import BOX, assert_same, bowl, bumpy

import kmga


def finish(optimizer, f=bumpy):
    while not optimizer.done:
        optimizer.tell(f(optimizer.ask().T))
    return optimizer.result()


@pytest.mark.parametrize(
    "settings", [{}, {"maxfev": 77}, {"maxiter": 3}, {"integrality": [True, False], "x0": [1, 0.3]}]
)
def test_it_equals_minimize(method, settings):
    expected = kmga.minimize(bumpy, BOX, method=method, local_search="native", rng=4, **settings)
    assert_same(finish(kmga.Optimizer(BOX, method=method, rng=4, **settings)), expected)


def test_it_can_be_pickled_at_every_step(method):
    optimizer = kmga.Optimizer(BOX, method=method, rng=4)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer = pickle.loads(pickle.dumps(optimizer))
        optimizer.tell(bumpy(points.T))
        optimizer = pickle.loads(pickle.dumps(optimizer))
    assert_same(optimizer.result(), finish(kmga.Optimizer(BOX, method=method, rng=4)))


def test_misuse_leaves_the_state_whole(method):
    optimizer = kmga.Optimizer(BOX, method=method, rng=4)
    with pytest.raises(RuntimeError, match="call ask"):
        optimizer.tell([1.0])
    with pytest.raises(RuntimeError, match="before any value"):
        optimizer.result()
    points = optimizer.ask()
    for values in ([1.0], ["a"] * len(points), [None] * len(points), np.ones((len(points), 2))):
        with pytest.raises((ValueError, TypeError), match="values"):
            optimizer.tell(values)
    with pytest.raises(ValueError, match="violations"):
        optimizer.tell(bumpy(points.T), [0.0])
    optimizer.ask()[:] = 0
    np.testing.assert_array_equal(optimizer.ask(), points)
    assert_same(finish(optimizer), finish(kmga.Optimizer(BOX, method=method, rng=4)))
    with pytest.raises(RuntimeError, match="ended"):
        optimizer.ask()


def test_violations_and_integers(method):
    optimizer = kmga.Optimizer(BOX, method=method, integrality=[True, False], rng=0)
    while not optimizer.done:
        x = optimizer.ask().T
        optimizer.tell(bowl(x), np.column_stack([x[0] + x[1] - 1.5, -x[0]]))
    result = optimizer.result()
    assert result.success and result.maxcv == 0
    assert result.x == pytest.approx([0, 1.5], abs=1e-3)


@pytest.mark.parametrize("n", [1, 2])
def test_tell_refuses_the_order_of_pycma(n):
    optimizer = kmga.Optimizer([(-3, 3)] * n, rng=0)
    points = optimizer.ask()
    with pytest.raises(TypeError, match="values first"):
        optimizer.tell(points, (points**2).sum(axis=1))
