import collections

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


@pytest.mark.parametrize("init", ["kmeans", "uniform", "triangular"])
def test_each_value_is_equally_likely_at_the_start(method, init):
    counts = collections.Counter()
    for seed in range(20):
        result = kmga.minimize(
            np.sum, [(0, 4)] * 12, integrality=True, method=method, init=init, maxiter=0, rng=seed
        )
        counts.update(result.population.ravel())
    np.testing.assert_allclose(
        [counts[value] / counts.total() for value in range(5)], 0.2, atol=0.01
    )


def test_bounds_without_an_integer():
    with pytest.raises(ValueError, match=r"bounds\[1\] = \(0.2, 0.8\) holds no integer"):
        kmga.minimize(bowl, [(0, 1), (0.2, 0.8)], integrality=True)


@pytest.mark.parametrize("seed", range(8))
def test_the_run_does_not_end_one_integer_step_from_a_better_point(seed):
    """Any step alone leaves the valley, so it pays only once the other variables have followed."""
    centre = np.array([3, 11, 6, 14])

    def valley(x):
        whole, rest = x[:4], x[4:]
        return np.abs(whole - centre).sum() + 1e4 * np.sum((rest - np.sin(whole)) ** 2)

    result = kmga.minimize(
        valley,
        [(0, 15)] * 4 + [(-2, 2)] * 4,
        integrality=[True] * 4 + [False] * 4,
        method=kmga.Adaptive(patience=3),
        rng=seed,
    )
    assert result.success and result.x[:4].tolist() == centre.tolist()
