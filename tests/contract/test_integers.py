import numpy as np
import pytest
from helpers import Recorder, bowl

import kmga


def test_mixed_variables(solver):
    f = Recorder(lambda x: bowl(x - 0.3))
    result = kmga.minimize(
        f, [(-7.5, 9.2), (-2, 5)], integrality=[True, False], x0=[2.4, 0], **solver
    )
    assert {point[0] for point in f.points} <= set(range(-7, 10))
    assert len({point.tobytes() for point in f.points}) == len(f.points) == result.nfev
    assert result.x == pytest.approx([1, 2.3], abs=1e-3)


def test_all_integers(solver):
    centre = np.array([17, -40, 3, 88])
    f = Recorder(lambda x: np.abs(x - centre).sum())
    result = kmga.minimize(f, [(-100, 100)] * 4, integrality=True, **solver)
    assert len({tuple(point) for point in f.points}) == len(f.points)
    assert result.success and result.fun <= (0 if solver["method"] == "adaptive" else 3)


def test_a_tiny_space_is_enumerated(solver):
    f = Recorder(bowl)
    result = kmga.minimize(f, [(0, 2), (1, 2)], integrality=True, **solver)
    assert sorted(map(tuple, f.points)) == [(a, b) for a in (0, 1, 2) for b in (1, 2)]
    assert result.success and result.x.tolist() == [1, 2] and "Every point" in result.message


def test_a_small_space_ends_even_without_patience():
    result = kmga.minimize(
        bowl, [(0, 30)] * 2, integrality=True, method=kmga.Adaptive(patience=None), rng=0
    )
    assert result.success and result.fun == 0 and result.nfev <= 31**2


def test_bounds_without_an_integer():
    with pytest.raises(ValueError, match=r"bounds\[1\] = \(0.2, 0.8\) holds no integer"):
        kmga.minimize(bowl, [(0, 1), (0.2, 0.8)], integrality=True)
