"""Boxes, starting points, local searches, and the errors for bad ones."""

import numpy as np
import pytest
import scipy.optimize
from helpers import BOX, Recorder, assert_same, bowl, bumpy

import kmga


@pytest.mark.parametrize(
    "bounds",
    [
        lambda: np.array(BOX),
        lambda: [[-3, 4], [-2, 5]],
        lambda: zip([-3, -2], [4, 5], strict=True),
        lambda: scipy.optimize.Bounds([-3, -2], [4, 5]),
    ],
)
def test_forms_of_bounds(method, bounds):
    assert_same(*(kmga.minimize(bowl, box, method=method, rng=0) for box in (BOX, bounds())))


def test_a_fixed_variable_is_exact(solver):
    f = Recorder(bowl)
    result = kmga.minimize(f, [(0.1, 0.1), (-2, 5)], **solver)
    assert {point[0] for point in f.points} == {0.1}
    assert result.x[1] == pytest.approx(2, abs=1e-3)


def test_all_fixed_takes_one_call(solver):
    result = kmga.minimize(bowl, [(0.1, 0.1), (3, 3)], x0=[0.1, 3], **solver)
    assert (result.nfev, result.success, result.x.tolist()) == (1, True, [0.1, 3])


def test_one_variable(solver):
    result = kmga.minimize(lambda x: np.sin(x) + np.sin(10 / 3 * x), [(2.7, 7.5)], **solver)
    assert result.x == pytest.approx([5.145735], abs=1e-3)


def test_boxes_of_very_different_sizes(solver):
    bounds = [(1e-20, 1e-18), (1e28, 1e30)]
    result = kmga.minimize(lambda x: bowl(x / [3e-19, 2e29]), bounds, **solver)
    np.testing.assert_allclose(result.x, [3e-19, 4e29], rtol=2e-3)


@pytest.mark.parametrize(
    ("f", "x_min"), [(lambda x: x[0] - x[1], [-3, 5]), (lambda x: bowl(x - [5, 0]), [4, 2])]
)
def test_a_minimum_on_a_corner_or_face(solver, f, x_min):
    result = kmga.minimize(f, BOX, **solver)
    np.testing.assert_allclose(result.x, x_min, atol=1e-5 if solver["local_search"] else 1e-2)
    if solver["local_search"] in ("scipy", "native"):
        assert result.fun == pytest.approx(f(np.array(x_min)), abs=1e-11)


def test_x0_is_the_first_point_exactly(solver):
    f = Recorder(bowl)
    kmga.minimize(f, BOX, x0=[0.1, 1 / 3], maxfev=5, **solver)
    assert f.points[0].tolist() == [0.1, 1 / 3]


@pytest.mark.parametrize("size", [1, 2, 5])
def test_a_tiny_init_array(method, size):
    result = kmga.minimize(bowl, BOX, init=kmga.sample(BOX, size, rng=0), method=method, rng=0)
    assert result.fun < 1e-10


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"bounds": [(0, 1), (np.inf, np.inf)]}, r"bounds\[1\].*holds no number"),
        ({"bounds": [(0, 1), (None, 1)], "method": "classic"}, r"classic.*finite.*bounds\[1\]"),
        ({"bounds": [0.5, 2.0]}, "starting point as x0="),
        ({"bounds": None, "x0": [0, np.inf]}, r"x0\[1\] = inf"),
        ({"bounds": [(np.nan, 1)]}, r"bounds\[0\].*NaN"),
        ({"bounds": [(0, 1), (3, 2)]}, r"bounds\[1\] = \(3.0, 2.0\).*reversed"),
        ({"bounds": [(-1e308, 1e308)]}, r"bounds\[0\].*wider"),
        ({"bounds": [0, 1]}, r"bounds\[0\] = 0"),
        ({"bounds": []}, "empty"),
        ({"bounds": None}, "bounds must be"),
        ({"bounds": [(0, 1)] * 10_001}, "limit of 10000"),
        ({"x0": [0, 9]}, r"x0\[1\] = 9.0"),
        ({"x0": [0, np.nan]}, r"x0\[1\] = nan"),
        ({"x0": [0]}, r"shape \(2,\)"),
        ({"init": [[0, 0], [7, 0]]}, r"init\[1, 0\] = 7.0"),
        ({"init": "kmean"}, "did you mean 'kmeans'.*'uniform', 'triangular'"),
        ({"method": "clasic"}, "'adaptive', 'classic'"),
        ({"local_search": "bfsg"}, "'scipy', 'native', 'BFGS'"),
        ({"maxfev": 0}, "maxfev must be at least 1"),
        ({"maxfev": 2.5}, "whole number"),
        ({"maxfev": 10**30}, "at most"),
        ({"maxtime": np.nan}, "maxtime"),
        ({"threads": 0}, "threads"),
        ({"workers": 0}, "workers"),
        ({"rng": -1}, "rng"),
        ({"integrality": [1, 0, 1]}, "integrality"),
        (
            {"bounds": [(0, 1)] * 10_000, "method": kmga.Classic(n_samples=10**6)},
            "exceeds the limit",
        ),
    ],
)
def test_bad_values_are_named(given, message):
    with pytest.raises(ValueError, match=message):
        kmga.minimize(**{"fun": pytest.fail, "bounds": BOX, **given})


@pytest.mark.parametrize(
    "given",
    [
        {"fun": 3},
        {"jac": "2-point"},
        {"callback": 1},
        {"rng": 1.5},
        {"workers": "2"},
        {"checkpoint": True},
    ],
)
def test_bad_types_are_named(given):
    with pytest.raises(TypeError, match=next(iter(given))):
        kmga.minimize(**{"fun": pytest.fail, "bounds": BOX, **given})


@pytest.mark.parametrize(
    ("settings", "given"),
    [
        (kmga.Classic, {"population_size": 1}),
        (kmga.Classic, {"n_samples": 10**6 + 1}),
        (kmga.Classic, {"n_samples": 100}),
        (kmga.Classic, {"mutation_rate": 1.5}),
        (kmga.Classic, {"empty_clusters": "drop"}),
        (kmga.Adaptive, {"patience": -1}),
    ],
)
def test_bad_settings_are_named(settings, given):
    with pytest.raises(ValueError, match=next(iter(given))):
        settings(**given)


@pytest.mark.parametrize(
    "name", ["bfgs", "CG", "Newton-CG", "Powell", "TNC", "SLSQP", "trust-constr", "COBYLA"]
)
def test_a_named_search_polishes_inside_the_box(name):
    f = Recorder(lambda x: bowl(x - [5, 0]))
    method = kmga.Classic(population_size=10, n_samples=50, max_generations=1, local_search_rate=0)
    result = kmga.minimize(f, BOX, method=method, local_search=name, maxfev=600, rng=0)
    assert f.stayed_in(BOX)
    assert result.fun == min(f.values)


@pytest.mark.parametrize("name", ["Powell", "COBYQA"])
def test_a_named_search_survives_noise_far_above_the_spread(name):
    if name == "COBYQA":
        pytest.importorskip("scipy", minversion="1.14")
    generator = np.random.default_rng(0)
    f = Recorder(lambda x: [5e-324, bowl(x), 5e-324 * abs(np.sin(x[0]))][generator.integers(3)])
    assert kmga.minimize(f, BOX, local_search=name, maxfev=400, rng=0).fun == min(f.values)


def test_a_callable_search_works_in_the_users_coordinates(method):
    handles = []

    def search(fun, x0, jac, bounds):
        assert bounds == BOX
        handles.append(fun)
        return scipy.optimize.minimize(fun, x0, jac=jac, bounds=bounds)

    result = kmga.minimize(bumpy, BOX, method=method, local_search=search, rng=0)
    assert result.fun == pytest.approx(kmga.minimize(bumpy, BOX, rng=0).fun, abs=1e-8)
    with pytest.raises(RuntimeError, match="search is over"):
        handles[0]([0.0, 0.0])


def test_the_point_that_a_callable_search_returns_is_tried():
    assert (
        kmga.minimize(
            lambda x: float(x.tolist() != [4, 5]) + 1e-3 * x[0],
            BOX,
            local_search=lambda fun, x0: [4, 5],
            rng=0,
        ).fun
        == 0.004
    )
