"""Penalties, steep transforms, rounding, ripples and singular bounds."""

import math

import numpy as np
import pytest
from helpers import Recorder, assert_rate

import kmga
from kmga import bench

BOX = [(-5, 5)] * 4


def rippled(x):
    return float(np.sum((x - 0.7) ** 2 + 1 - np.cos(12 * (x - 0.7))))


@pytest.mark.parametrize(
    "outside",
    [lambda x: 1e20, lambda x: 1.7e308, lambda x: np.nan, lambda x: 99],
    ids=["huge", "largest", "nan", "modest"],
)
@pytest.mark.parametrize("reach", [2.5, 1.2])
def test_a_penalty_changes_little(outside, reach):
    def f(x):
        return outside(x) if np.abs(x - 0.5).max() > reach else rippled(x)

    def succeeds(seed):
        result = kmga.minimize(f, BOX, rng=seed)
        return result.success and result.fun < 1e-8

    assert_rate(succeeds, seeds=3, measured=(0, 200))


@pytest.mark.parametrize("reach", [2.5, 1.2])
def test_a_penalty_with_a_slope_changes_little(reach):
    def f(x):
        return 1e20 * (1 + x @ x) if np.abs(x - 0.5).max() > reach else rippled(x)

    def succeeds(seed):
        result = kmga.minimize(f, BOX, rng=seed)
        return result.success and result.fun < 1e-8

    assert_rate(succeeds, seeds=15, measured=(16, 200))


def test_a_small_domain_is_sampled_within_once_it_is_found():
    f = Recorder(lambda x: np.nan if np.abs(x - 0.5).max() > 1 else rippled(x))
    assert kmga.minimize(f, BOX, rng=0).fun < 1e-8
    found = np.isfinite(f.values)
    assert found[found.argmax() :].mean() > 0.6


@pytest.mark.parametrize("kind", ["penalty", "nan", "log", "power", "digits", "ripple"])
def test_disguises_are_solved_at_a_moderate_cost(kind):
    names = ["bf1", "hansen", "hartman6", "rosenbrock4", "shekel7", "test2n5"]
    settings = {"solvers": ["kmga-native"], "seeds": 3, "first_seed": 500, "workers": 1}
    runs = bench.run("rough", problems=[f"{kind}/{name}" for name in names], **settings).runs
    plain = bench.run("moved", problems=names, **settings).runs
    assert sum(run.success for run in runs) >= len(runs) - 1
    assert sum(run.calls for run in runs) < 5 * sum(run.calls for run in plain)


def test_five_digits_suffice_for_a_rotated_narrow_valley():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]

    def gap(x):
        return np.sum((np.logspace(0, 3, 4) * (turn @ (x - 1))) ** 2)

    results = [
        kmga.minimize(lambda x: float(f"{1 + gap(x):.5g}"), BOX, maxfev=2000, rng=seed)
        for seed in range(5)
    ]
    assert np.median([gap(result.x) for result in results]) < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_without_a_local_search_a_parabola_ends_soon(seed):
    result = kmga.minimize(
        lambda x: (x[0] - 0.3) ** 2 + 1, [(-100, 100)], local_search=None, rng=seed
    )
    assert result.success and result.fun < 1 + 1e-9 and result.nfev < 1000


@pytest.mark.parametrize(
    "search", ["scipy", "native", "L-BFGS-B", "TNC", "Nelder-Mead", "SLSQP", None]
)
@pytest.mark.parametrize("size", [2, 1e-9])
def test_a_singular_bound_is_never_called(search, size):
    data = np.random.default_rng(0).normal(0, size, 50)

    def likelihood(p):
        """Raises at either end of p[1], and at the lower end of p[0]."""
        squares = float(data @ data) / 2 / float(p[0]) ** 2
        return 50 * math.log(p[0]) + squares - math.log(p[1]) - 3 * math.log(1 - p[1])

    for seed in range(3):
        result = kmga.minimize(likelihood, [(0, 10), (0, 1)], local_search=search, rng=seed)
        np.testing.assert_allclose(result.x, [np.sqrt(np.mean(data**2)), 0.25], rtol=1e-3)


@pytest.mark.parametrize("search", ["scipy", "native", "L-BFGS-B", "Nelder-Mead", "SLSQP", None])
def test_a_minimum_on_bounds_is_exact(search):
    box = [(0, 1), (-2, 0.7), (0.1, 3), (-1, 1)]
    result = kmga.minimize(
        lambda x: x[0] - x[1] + x[2] ** 2 + (x[3] - 0.2) ** 2, box, local_search=search, rng=0
    )
    assert result.x[:3].tolist() == [0, 0.7, 0.1]


def test_a_ripple_does_not_pass_for_the_shape_of_a_plateau():
    def needle(x):
        well = max(0.0, 1 - ((x[0] + 83) ** 2 + (x[1] - 71) ** 2) / 9)  # 0.07% of the box.
        return 1e-6 * math.sin(1e9 * x[0] + 1.7e9 * x[1]) - well

    def succeeds(seed):
        return kmga.minimize(needle, [(-100, 100)] * 2, rng=seed).fun < -0.999

    assert_rate(succeeds, seeds=16, measured=(1, 200))
