"""Starts and open bounds: from the same start, never worse than SciPy's local solver."""

import math
import pickle
import warnings

import lmfit
import numpy as np
import pytest
import scipy.optimize as so

import kmga
from kmga import bench
from kmga._cli import main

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


def test_the_start_is_evaluated_once_and_refined_before_any_sample():
    x0 = np.array([0.3, 2.1])
    result = kmga.minimize(so.rosen, [(-90, 90)] * 2, x0=x0, record=True, rng=0)
    assert (result.points == x0).all(axis=1).nonzero()[0].tolist() == [0]
    reached = np.argmax(result.values < 1e-8)
    assert 0 < reached < 1.5 * so.minimize(so.rosen, x0, method="BFGS").nfev
    assert np.abs(result.points[:reached]).max() < 5


def test_never_worse_than_the_local_solver_on_a_sample_of_the_experiment():
    names = [name for name in bench.EXPERIMENTS["starts"].problems if "poor-open" in name]
    runs = bench.run("starts", problems=names[4::6], seeds=1, first_seed=50, workers=1).runs
    assert len(runs) == 16 and all(run.success and run.error is None for run in runs)


@pytest.mark.parametrize(
    "given",
    [
        {"x0": [0, 0, 0]},
        {"x0": [1e-12, 1e-12, 1e9]},
        {"bounds": [(0, None), (None, None), (-np.inf, 1e3)]},
        {"bounds": so.Bounds(0, np.inf), "x0": [1, 1, 1]},
        {"x0": [0, 0, 0], "jac": lambda x: so.rosen_der(x - 300)},
        {"x0": [0, 0, 0], "vectorized": True, "batch_size": 8},
        {"x0": [0, 0, 0], "local_search": "L-BFGS-B"},
    ],
    ids=lambda given: ", ".join(given),
)
def test_a_minimum_far_beyond_the_start(given):
    result = kmga.minimize(lambda x: so.rosen(x - 300), rng=0, **given)
    assert result.success and result.fun < 1e-8


@pytest.mark.parametrize("centre", [-3e4, 40.0, 2e6])
def test_the_search_widens_past_local_minima(centre):
    assert kmga.minimize(ripples, x0=[1, 1], args=(centre,), rng=0).fun < 1e-6


def test_a_minimum_on_the_one_bound_is_exact_and_nothing_lies_beyond_it():
    bounds = [(-70, None), (None, 0), (5, None)]
    result = kmga.minimize(lambda x: np.sum((x - [-99, 2, 8]) ** 2), bounds, record=True, rng=0)
    assert result.x[:2].tolist() == [-70, 0] and result.x[2] == pytest.approx(8)
    assert (result.points * [1, -1, 1] >= [-70, 0, 5]).all()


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

    result = kmga.minimize(f, x0=[1], rng=0)
    assert result.success and result.x[0] == pytest.approx(-3, abs=0.05)


def test_of_equal_minima_the_one_nearest_the_start_is_returned():
    for seed in range(10):
        result = kmga.minimize(lambda x: np.cos(x[0]) + (x[1] ** 2 - 2) ** 2, x0=[2, 1], rng=seed)
        np.testing.assert_allclose(result.x, [np.pi, 2**0.5], atol=1e-6)


def test_the_minimum_below_the_start_beats_an_equal_one_that_is_nearer():
    assert kmga.minimize(lambda x: np.sin(x[0]), x0=[1.4], rng=0).x == pytest.approx(-np.pi / 2)


def test_any_other_error_ends_the_run_and_names_the_remedy():
    with pytest.raises(KeyError) as caught:
        kmga.minimize(lambda x: {1: 0.5, 2: 0.7}[round(x[0])], x0=[1], rng=0)
    assert "catch=" in caught.value.__notes__[0] and caught.value.kmga_result.fun == 0.5


def test_errors_and_warnings_outside_the_domain_only_fail_their_points():
    def f(x):
        return (math.log(x[0]) - 2) ** 2 + (np.sqrt(x[1]) - 3) ** 2

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = kmga.minimize(f, x0=[1, 1], rng=0)
    np.testing.assert_allclose(result.x, [math.e**2, 9], rtol=1e-6)
    assert result.failures and "math domain error" in result.notes[0]
    with pytest.raises(ValueError, match="math domain error"):
        kmga.minimize(f, x0=[-1, 1])
    with pytest.raises(ValueError, match="math domain error"):
        kmga.minimize(f, [(-9, 9), (0, 9)], x0=[1, 1], rng=0)


@pytest.mark.parametrize("kind", [AssertionError, RuntimeError])
def test_a_check_or_an_inner_solver_may_fail_far_from_the_start(kind):
    def f(x):
        if abs(x[0]) > 3:
            raise kind("not meant for this")
        return (x[0] - 2) ** 2

    result = kmga.minimize(f, x0=[1], rng=0)
    assert result.success and result.x == pytest.approx(2) and "not meant" in result.notes[0]


def test_a_function_may_be_singular_on_its_one_bound():
    result = kmga.minimize(lambda x: np.sum(1 / (x - 5) + x), [(5, None)] * 2, record=True, rng=0)
    assert result.x == pytest.approx([6, 6]) and result.points.min() > 5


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


def test_ask_and_tell_and_checkpoints_follow_the_same_path(tmp_path):
    settings = {"x0": [1, 1], "rng": 0}
    whole, optimizer = (
        kmga.minimize(ripples, local_search="native", **settings),
        kmga.Optimizer(**settings),
    )
    assert optimizer.ask().tolist() == [[1, 1]]
    while not optimizer.done:
        optimizer.tell([ripples(x) for x in optimizer.ask()])
        if optimizer.result().nfev < 99:
            optimizer = pickle.loads(pickle.dumps(optimizer))
    for maxfev in (1, 9, 300, None):
        saved = kmga.minimize(
            ripples, local_search="native", checkpoint=tmp_path / "run", maxfev=maxfev, **settings
        )
    for result in (optimizer.result(), saved):
        assert (result.nfev, result.x.tolist()) == (whole.nfev, whole.x.tolist())


def test_the_gradient_in_the_result_is_precise():
    result = kmga.minimize(so.rosen, [(-5, 5), (-5, 0.5)], rng=0)
    np.testing.assert_allclose(result.jac, so.rosen_der(result.x), atol=1e-6)


@pytest.mark.parametrize("max_nfev", [None, 300])
def test_as_a_method_of_lmfit(max_nfev):
    t = np.linspace(0, 10, 60)
    start = lmfit.create_params(a={"value": 1, "min": 0, "max": 100}, k={"value": 3, "min": 0})
    minimizer = lmfit.Minimizer(
        lambda p: p["a"] * np.exp(-p["k"] * t) - 5 * np.exp(-0.4 * t), start
    )
    found = minimizer.scalar_minimize(
        method=kmga.scipy_method, max_nfev=max_nfev, options={"rng": 0}
    )
    assert [found.params["a"], found.params["k"]] == pytest.approx([5, 0.4], rel=1e-4)


@pytest.mark.parametrize("solver", [kmga.minimize, kmga.least_squares])
def test_a_start_in_the_place_of_bounds_is_pointed_to_x0(solver):
    for start, keywords in (([1, 2], {}), (np.ones(3), {}), (1.5, {}), ([1], {"bounds": [(0, 2)]})):
        with pytest.raises((TypeError, ValueError), match="x0="):
            solver(so.rosen, start, **keywords)


@pytest.mark.parametrize("given", ["--x0 -1.2 1", "--bounds 0: :5", "--bounds -inf:inf --dim 2"])
def test_the_command_needs_no_closed_bounds(given, capsys):
    assert (
        main(["solve", "scipy.optimize:rosen", "--seed", "0", "--f-target", "1e-9", *given.split()])
        == 0
    )
    assert "f_target was reached" in capsys.readouterr().out
