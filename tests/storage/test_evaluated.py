"""Keeping a run's calls, and building on them."""

import pickle

import numpy as np
import pytest
from helpers import BOX, Recorder, assert_same, bowl, bumpy, failing_after, run_python
from scipy.optimize import LinearConstraint, OptimizeResult

import kmga


def recorded(function=bumpy, bounds=BOX, **settings):
    result = kmga.minimize(function, bounds, record=True, **{"rng": 0, **settings})
    return result.points, result.values


def shared(first, second):
    return {x.tobytes() for x in first} & {x.tobytes() for x in second}


def test_the_record_is_every_call_in_order(solver):
    f = Recorder(lambda x: np.nan if x[0] > 3 else bumpy(x))
    result = pickle.loads(pickle.dumps(kmga.minimize(f, BOX, record=True, **solver)))
    np.testing.assert_array_equal(result.points, f.points)
    np.testing.assert_array_equal(result.values, f.values)
    assert isinstance(result, OptimizeResult) and "points" in repr(result)
    assert_same(result, kmga.minimize(f, BOX, **solver))


def test_an_exception_carries_the_record():
    with pytest.raises(OSError) as raised:
        recorded(failing_after(30, bumpy, OSError()))
    assert raised.value.kmga_result.points.shape == (30, 2)


@pytest.mark.parametrize("seed", [0, 1])
def test_nothing_is_repeated_or_lost(method, seed):
    points, values = recorded(method=method, maxfev=300)
    f = Recorder(bumpy)
    result = kmga.minimize(f, BOX, method=method, evaluated=(points, values), maxfev=200, rng=seed)
    assert not shared(points, f.points)
    assert result.nfev == len(f.values) and result.fun == min(*values, *f.values)


def test_earlier_points_save_calls():
    problem = kmga.problems.get("hartman3").shifted(2)
    settings = {"jac": False, "f_target": problem.f_min + 1e-3}
    cold, warm = [], []
    for seed in range(20):
        design = kmga.sample(problem.bounds, 100, rng=seed)
        earlier = (design, problem(design.T))
        cold.append(kmga.minimize(problem, rng=seed, **settings).nfev)
        warm.append(kmga.minimize(problem, evaluated=earlier, rng=seed, **settings).nfev)
    assert np.median(warm) < 0.8 * np.median(cold)


def test_a_needle_that_was_found_is_kept_and_refined():
    def needle(x):
        return bowl(x) - 99 * np.exp(-1e6 * ((x - [3, -1]) ** 2).sum())

    start = np.array([[3.0005, -1.0005]])
    assert kmga.minimize(needle, BOX, evaluated=(start, [needle(start[0])]), rng=0).fun < -67.99


@pytest.mark.parametrize(
    ("settings", "lowest"),
    [
        ({"bounds": [(2, 4), (-2, 5)]}, 1),
        ({"bounds": [(-90, 90)] * 2}, 0),
        ({"integrality": True, "bounds": [(-3, 0), (-2, 5)]}, 1),
        ({"constraints": LinearConstraint([[1, 0]], 3, 9)}, 4),
        ({"batch_size": 8}, 0),
    ],
    ids=lambda item: str(list(item)) if isinstance(item, dict) else "",
)
def test_only_points_of_the_new_problem_count(settings, lowest):
    result = kmga.minimize(bowl, **{"bounds": BOX, **settings}, evaluated=recorded(bowl), rng=1)
    assert result.success and result.fun == pytest.approx(lowest, abs=1e-7)


def test_a_lucky_draw_does_not_pass_for_a_mean():
    generator = np.random.default_rng(0)
    result = kmga.minimize(
        lambda x: bowl(x) + generator.normal(), BOX, evaluated=([[3, 3]], [-9]), noisy=True, rng=0
    )
    assert bowl(result.x) < 0.2


def test_a_checkpoint_keeps_both(tmp_path, monkeypatch):
    earlier = recorded(maxfev=40)
    settings = {"record": True, "checkpoint": tmp_path / "run", "rng": 0}
    kmga.minimize(bumpy, BOX, evaluated=earlier, maxfev=50, **settings)
    kmga.minimize(bumpy, BOX, maxfev=100, **settings)
    resumed = kmga.minimize(bumpy, BOX, evaluated=earlier, maxfev=150, **settings)
    np.testing.assert_array_equal(resumed.points, recorded(evaluated=earlier, maxfev=150)[0])
    with pytest.raises(ValueError, match="different evaluated"):
        kmga.minimize(bumpy, BOX, evaluated=recorded(maxfev=9), **settings)

    monkeypatch.setattr(kmga._core, "REVISION", "another")
    later = kmga.minimize(bumpy, BOX, maxfev=400, **settings)
    np.testing.assert_array_equal(later.points[:150], resumed.points)
    assert len(later.points) == 400 and not shared(earlier[0], later.points)


def test_ask_and_tell():
    earlier = recorded(maxfev=40)
    optimizer = kmga.Optimizer(BOX, evaluated=earlier, record=True, maxfev=90, rng=0)
    while not optimizer.done:
        optimizer = pickle.loads(pickle.dumps(optimizer))
        optimizer.tell(bumpy(optimizer.ask().T))
    expected = recorded(evaluated=earlier, maxfev=90, local_search="native")
    np.testing.assert_array_equal(optimizer.result().points, expected[0])
    with pytest.raises(TypeError, match=r"tell\(\) NaN"):
        kmga.Optimizer(BOX, catch=OSError)


def test_a_fit_records_costs():
    first = kmga.least_squares(lambda x: x - [1, 2], BOX, record=True, maxfev=60, rng=0)
    np.testing.assert_allclose(first.values, 0.5 * ((first.points - [1, 2]) ** 2).sum(axis=1))
    earlier = (first.points, first.values)
    assert kmga.least_squares(lambda x: x - [1, 2], BOX, evaluated=earlier, rng=0).cost < 1e-20


def test_the_command_line(tmp_path):
    solve = ("-m", "kmga", "solve", "branin", "--seed", 0, "--maxfev", 50, "--batch-size", 5)
    run_python(*solve, "--record", "a.csv", cwd=tmp_path)
    run_python(
        *solve, "--record", "b.csv", "--evaluated", "a.csv", "--catch", "OSError", cwd=tmp_path
    )
    first, second = (
        np.loadtxt(tmp_path / n, delimiter=",", skiprows=1) for n in ("a.csv", "b.csv")
    )
    assert first.shape == second.shape == (50, 3) and not shared(first, second)
    assert "a.csv exists" in run_python(*solve, "--record", "a.csv", cwd=tmp_path).stderr


@pytest.mark.parametrize(
    "bad", [np.zeros((5, 3)), ([[0, 0]], [1, 2]), ([[0]], [1]), ([[0, 0]], ["a"])]
)
def test_refusals(bad):
    with pytest.raises((TypeError, ValueError), match="evaluated"):
        kmga.minimize(bowl, BOX, evaluated=bad)
