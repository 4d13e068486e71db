"""How near the minimum a run with `noisy=True` ends, and how honest its error is."""

import numpy as np
import pytest
from helpers import BOX, assert_rate, bowl, with_noise
from scipy.optimize import LinearConstraint

import kmga


def test_the_answer_is_far_within_the_noise_and_its_error_is_honest():
    results = [
        kmga.minimize(with_noise(bowl, seed=seed), BOX, noisy=True, maxfev=2000, rng=seed)
        for seed in range(30)
    ]
    assert np.median([bowl(result.x) for result in results]) < 0.03
    scores = [(result.fun - bowl(result.x)) / result.fun_se for result in results]
    assert abs(np.mean(scores)) < 0.6 and 0.6 < np.std(scores) < 1.5


def test_the_deeper_of_two_wells_wins_although_the_other_is_noisier():
    def mean(x):
        return np.minimum((x[0] - 2) ** 2 + x[1] ** 2, (x[0] + 2) ** 2 + (x[1] - 3) ** 2 + 0.6)

    def succeeds(seed):
        generator = np.random.default_rng(seed)
        f = lambda x: mean(x) + generator.normal() * (0.3 if x[0] > 0 else 0.6)  # noqa: E731
        result = kmga.minimize(f, BOX, noisy=True, local_search="native", rng=seed)
        return result.success and mean(result.x) < 0.1

    assert_rate(succeeds, seeds=20, measured=(4, 200))


@pytest.mark.parametrize(
    ("settings", "x_min"),
    [
        ({"integrality": True}, [1, 2]),
        ({"integrality": [True, False], "vectorized": True}, [1, 2]),
        ({"constraints": LinearConstraint([1, 1], 1, 1)}, [-0.5, 1.5]),
        ({"constraints": LinearConstraint([1, 1], ub=1)}, [-0.5, 1.5]),
        ({"local_search": None}, [1, 2]),
    ],
)
def test_with_other_features(settings, x_min):
    result = kmga.minimize(with_noise(bowl, 0.3), BOX, noisy=True, rng=0, **settings)
    assert result.success and result.maxcv == 0 and result.x == pytest.approx(x_min, abs=0.2)
    assert abs(result.fun - bowl(result.x)) < 4 * result.fun_se


def test_a_lucky_value_does_not_meet_the_target():
    result = kmga.minimize(with_noise(bowl), BOX, noisy=True, f_target=-1.5, maxfev=3000, rng=0)
    assert result.status != 1 and result.fun > -1.5
