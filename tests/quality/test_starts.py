"""Starts and open bounds: from the same start, never worse than SciPy's local solver."""

import numpy as np
import pytest
import scipy.optimize as so
from helpers import assert_rate

import kmga
from kmga import bench

SEEDS = range(3)
CENTRE = np.array([3.1, -1.2, 2.4, 0.7])


def narrow_well(x):
    return 0.05 * np.sum((x + 2) ** 2) - 6 * np.exp(-np.sum((x - CENTRE) ** 2) / 0.02)


def ripples(x, centre=40.0):
    return np.sum(0.1 * (x - centre) ** 2 + 1 - np.cos(2 * (x - centre)))


@pytest.mark.parametrize("bounds", [[(-5, 5)] * 4, None])
@pytest.mark.parametrize("settings", [{}, {"batch_size": 16}, {"local_search": "scipy"}], ids=str)
def test_a_start_on_the_slope_of_a_narrow_well_finds_it(bounds, settings):
    local = so.minimize(narrow_well, CENTRE + 0.12, method="TNC", bounds=[(-5, 5)] * 4).fun
    assert local < -3
    for seed in SEEDS:
        found = kmga.minimize(narrow_well, bounds, x0=CENTRE + 0.12, rng=seed, **settings)
        assert found.fun < local + 1e-6


def test_never_worse_than_the_local_solver_on_a_sample_of_the_experiment():
    names = [name for name in bench.EXPERIMENTS["starts"].problems if "poor-open" in name]
    runs = bench.run("starts", problems=names[4::6], seeds=1, first_seed=50, workers=1).runs
    assert len(runs) == 16 and all(run.success and run.error is None for run in runs)


def reaches_the_far_minimum(seed, f_target=1e-8, **given):
    """The target only spares the calls after the minimum. A run that stops short still misses."""
    return (
        kmga.minimize(lambda x: so.rosen(x - 300), f_target=f_target, rng=seed, **given).status == 1
    )


def test_a_run_far_from_its_start_ends_by_its_own_rule():
    def succeeds(seed):
        result = kmga.minimize(lambda x: so.rosen(x - 300), x0=[0, 0], rng=seed)
        return result.success and result.fun < 1e-8

    assert_rate(succeeds, seeds=3, measured=(0, 200))


@pytest.mark.parametrize(
    "given",
    [
        {"x0": [0, 0, 0]},
        {"bounds": [(0, None), (None, None), (-np.inf, 1e3)]},
        {"bounds": so.Bounds(0, np.inf), "x0": [1, 1, 1]},
        {"x0": [0, 0, 0], "jac": lambda x: so.rosen_der(x - 300)},
        {"x0": [0, 0, 0], "vectorized": True, "batch_size": 8},
    ],
    ids=lambda given: ", ".join(given),
)
def test_a_minimum_far_beyond_the_start(given):
    assert_rate(lambda seed: reaches_the_far_minimum(seed, **given), seeds=3, measured=(0, 200))


def test_a_minimum_far_from_a_start_whose_sizes_mislead():
    start = [1e-12, 1e-12, 1e9]
    assert_rate(lambda seed: reaches_the_far_minimum(seed, x0=start), seeds=12, measured=(0, 200))


def test_a_named_search_reaches_a_minimum_far_beyond_the_start():
    """SciPy's search stops at its own precision, so the run is asked only for that."""
    settings = {"x0": [0, 0, 0], "local_search": "L-BFGS-B", "f_target": 1e-6}
    assert_rate(lambda seed: reaches_the_far_minimum(seed, **settings), seeds=5, measured=(2, 200))


@pytest.mark.parametrize("centre", [-3e4, 40.0, 2e6])
def test_the_search_widens_past_local_minima(centre):
    assert kmga.minimize(ripples, x0=[1, 1], args=(centre,), rng=0).fun < 1e-6


@pytest.mark.parametrize(
    "f",
    [lambda x: x[1] ** 2 - x[0], lambda x: x[1] ** 2 + x[0] ** 3 - 3 * x[0]],
    ids=["line", "cubic"],
)
def test_a_function_that_falls_without_end_stops_soon_and_says_so(f):
    result = kmga.minimize(f, x0=[2, 1], rng=0)
    assert (result.success, result.status) == (False, 8) and result.nfev < 3000
    assert "without end" in result.message and "x[0]" in result.notes[0]


def test_a_slope_towards_a_limit_does_not_hide_a_lower_minimum():
    def f(x):
        return 1 / (1 + x[0] ** 2) - 2 * np.exp(-((x[0] + 3) ** 2))

    def succeeds(seed):
        result = kmga.minimize(f, x0=[1], rng=seed)
        return result.success and abs(result.x[0] + 3) <= 0.05

    assert_rate(succeeds, seeds=12, measured=(6, 200))


def test_of_equal_minima_the_one_nearest_the_start_is_returned():
    for seed in range(10):
        result = kmga.minimize(lambda x: np.cos(x[0]) + (x[1] ** 2 - 2) ** 2, x0=[2, 1], rng=seed)
        np.testing.assert_allclose(result.x, [np.pi, 2**0.5], atol=1e-6)


def test_the_minimum_below_the_start_beats_an_equal_one_that_is_nearer():
    assert kmga.minimize(lambda x: np.sin(x[0]), x0=[1.4], rng=0).x == pytest.approx(-np.pi / 2)


def test_open_integers():
    result = kmga.minimize(
        lambda x: (x[0] - 1234.4) ** 2 + (x[1] + 0.5) ** 2, x0=[0, 0], integrality=[1, 0], rng=0
    )
    assert result.x.round(6).tolist() == [1234, -0.5]
    assert kmga.minimize(lambda x: abs(x[0] + 777), [(None, 5)], integrality=True, rng=0).fun == 0


@pytest.mark.parametrize("lower", [2e4, -np.inf], ids=["equality", "inequality"])
def test_constraints_without_bounds(lower):
    circle = so.NonlinearConstraint(lambda x: x @ x, lower, 2e4)
    result = kmga.minimize(np.sum, x0=[1, 2], constraints=circle, rng=0)
    assert result.success and result.x == pytest.approx([-100, -100], rel=1e-4)


def test_the_gradient_in_the_result_is_precise():
    result = kmga.minimize(so.rosen, [(-5, 5), (-5, 0.5)], rng=0)
    np.testing.assert_allclose(result.jac, so.rosen_der(result.x), atol=1e-6)
