import json
import pickle

import numpy as np
import pytest
from helpers import DATA

import kmga

REFERENCE = {entry["name"]: entry for entry in json.loads((DATA / "problems.json").read_text())}


def test_the_published_names():
    assert len(set(kmga.problems.names()) & set(REFERENCE)) == 36


@pytest.mark.parametrize("name", REFERENCE)
def test_values_match_an_independent_implementation(name):
    problem, reference = kmga.problems.get(name), REFERENCE[name]
    np.testing.assert_allclose(
        problem.bounds, np.transpose([reference["lower"], reference["upper"]])
    )
    assert problem.f_min == pytest.approx(reference["f_min"], abs=1e-11)
    points = np.array([probe["x"] for probe in reference["probes"]])
    expected = [probe["f"] for probe in reference["probes"]]
    np.testing.assert_allclose([problem(x) for x in points], expected, rtol=1e-11)
    np.testing.assert_array_equal(problem(points.T), [problem(x) for x in points])


@pytest.mark.parametrize("name", [*REFERENCE, "griewank1", "test30n7", "potential7", "generated"])
def test_gradients_match_differences(name):
    problem = (
        kmga.problems.gkls(4, 30, 0) if name == "generated" else kmga.problems.get(name)
    ).shifted(0)
    generator, step = np.random.default_rng(0), 1e-6 * np.eye(problem.dim)
    near = problem.x_min + 0.1 * generator.normal(size=(3, problem.dim))
    for x in [*near, *kmga.sample(problem.bounds, 8, method="uniform", rng=0)]:
        expected = (problem((x + step).T) - problem((x - step).T)) / 2e-6
        slack = 1e-5 * np.abs(expected).max() + 1e-9 * abs(problem(x))
        np.testing.assert_allclose(problem.gradient(x), expected, rtol=0, atol=slack + 1e-300)


@pytest.mark.parametrize("name", kmga.problems.names())
def test_shifting_keeps_the_minimum(name):
    original = kmga.problems.get(name)
    moved = pickle.loads(pickle.dumps(original.shifted(7)))
    low, high = np.transpose(moved.bounds)
    assert moved.bounds == original.bounds
    assert (np.abs((moved.x_min - low) / (high - low) - 0.5) <= 0.35).all()
    np.testing.assert_array_equal(moved.x_min, original.shifted(7).x_min)
    assert moved(moved.x_min) == moved.f_min == original.f_min
    assert kmga.minimize(moved, local_search="native", rng=0).fun >= moved.f_min - 1e-9


@pytest.mark.parametrize(
    ("atoms", "energy"),
    [(3, -3), (5, -9.103852), (7, -16.505384), (13, -44.326801), (38, -173.928427)],
)
def test_known_clusters(atoms, energy):
    problem = kmga.problems.get(f"potential{atoms}")
    assert problem.f_min == pytest.approx(energy, abs=1e-6)
    assert np.abs(problem.x_min).max() < 2
    assert problem(np.zeros(3 * atoms)) == np.inf


def test_an_unknown_cluster():
    problem = kmga.problems.get("potential9")
    assert problem.f_min is None and problem.x_min is None
    with pytest.raises(ValueError, match="unknown"):
        problem.shifted(0)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("rosenbrok8", "rosenbrock8.*potential<size>"),
        ("cm0", "sizes 1 to"),
        ("elp99999", "sizes 1 to 10000"),
    ],
)
def test_bad_names(name, message):
    with pytest.raises(ValueError, match=message):
        kmga.problems.get(name)


def test_a_point_of_the_wrong_size():
    with pytest.raises(ValueError, match=r"shape \(2,\)"):
        kmga.problems.get("branin")([1, 2, 3])
    with pytest.raises(ValueError, match="2 variables"):
        kmga.minimize(kmga.problems.get("branin"), [(0, 1)])


@pytest.mark.parametrize(("distance", "radius"), [(0.9, 0.1), (0.66, 0.3)])
def test_gkls_is_its_paraboloid_just_outside_the_global_basin(distance, radius):
    problem = kmga.problems.gkls(3, 2, 5, distance=distance, radius=radius)
    vertex = problem.x_min + np.array([1.001 * radius, 0, 0])
    vertex -= problem.gradient(vertex) / 2
    assert np.linalg.norm(vertex - problem.x_min) == pytest.approx(distance)
    inside = problem.x_min + np.array([0.99 * radius, 0, 0])
    assert problem(inside) < ((inside - vertex) ** 2).sum() - 1e-6
    with pytest.raises(ValueError, match="radius"):
        kmga.problems.gkls(3, distance=distance, radius=0.6)
