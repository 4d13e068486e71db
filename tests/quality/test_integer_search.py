"""How well integer variables are sampled and searched."""

import collections

import numpy as np
import pytest

import kmga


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
