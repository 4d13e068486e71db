"""`kmga.pareto` against fronts that are known in closed form."""

import itertools

import numpy as np
import pytest
from helpers import assert_rate
from scipy.optimize import LinearConstraint, NonlinearConstraint

import kmga

BOX = [(-2, 3)] * 3


def spheres(x):
    """The front is √f₀ + √f₁ = √3, and covers 5/6 of the square below (3, 3)."""
    return x @ x, (x - 1) @ (x - 1)


def gap(front, reference=(3, 3), best=7.5):
    return (best - front.hypervolume(reference)) / np.prod(reference)


def disconnected(x):
    """The front is the line f₀ + f₁ = 1, without the part from 0.3 to 0.7."""
    distance = ((x[1:] - 0.4) ** 2).sum()
    return x[0] + distance, 1 - x[0] + distance + (0.3 < x[0] < 0.7)


def concave(x):
    radius = 1 + np.abs(x[1:] - 0.37).sum()
    return radius * np.sin(x[0] * np.pi / 2), radius * np.cos(x[0] * np.pi / 2)


def test_it_stops_by_itself_at_the_true_front():
    front = kmga.pareto(spheres, BOX, rng=0)
    assert front.success and front.status == 0 and front.nfev < 40_000
    # The gap falls as 1 / calls, so it is about twice the 5e-4 that a quiet period may gain.
    assert 0 < gap(front) < 1.5e-3
    assert front.fun[[0, -1]] == pytest.approx(np.array([[0, 3], [3, 0]]), abs=5e-3)
    assert np.abs(np.sqrt(front.fun).sum(axis=1) - np.sqrt(3)).max() < 0.02
    assert front.x[front.knee] == pytest.approx([0.5] * 3, abs=0.02)


def test_a_limit_is_spent_and_success_says_whether_the_front_had_settled():
    short, long = (kmga.pareto(spheres, BOX, maxfev=calls, rng=0) for calls in (3000, 60_000))
    assert (short.nfev, short.status, short.success) == (3000, 3, False)
    assert (long.nfev, long.status, long.success) == (60_000, 3, True)
    assert gap(long) < gap(short) / 5


def test_tens_of_calls_give_a_good_front():
    def succeeds(seed):
        return gap(kmga.pareto(spheres, BOX, maxfev=50, rng=seed)) < 0.05

    assert_rate(succeeds, 10, measured=(0, 100))


@pytest.mark.parametrize(
    ("fun", "best"), [(disconnected, 0.42), (concave, 1 - np.pi / 4)], ids=["parts", "concave"]
)
def test_a_hard_shape(fun, best):
    def succeeds(seed):
        return 0 < gap(kmga.pareto(fun, [(0, 1)] * 5, maxfev=5000, rng=seed), (1, 1), best) < 3e-3

    assert_rate(succeeds, 10, measured=(0, 100))


@pytest.mark.parametrize("calls", [100, 3000], ids=["with-models", "without"])
def test_units_do_not_change_a_single_point(calls):
    plain = kmga.pareto(spheres, BOX, maxfev=calls, rng=1)
    # Powers of two change no digit.
    units = np.array([2.0**-40, 2.0**70])
    scaled = kmga.pareto(lambda x: units * spheres(x), BOX, maxfev=calls, rng=1)
    assert np.array_equal(scaled.x, plain.x)


def test_offsets_do_not_matter():
    offsets = np.array([1e7, -1e5])
    front = kmga.pareto(lambda x: offsets + spheres(x), BOX, maxfev=5000, rng=1)
    assert 7.5 - front.hypervolume(offsets + 3) < 9 * 1e-3


@pytest.mark.parametrize(
    "fun",
    [lambda x: (x @ x + 1, 2 * (x @ x) - 5), lambda x: (x @ x + 1, -5.0)],
    ids=["agreeing", "constant"],
)
def test_objectives_that_do_not_conflict_give_their_minimum(fun):
    front = kmga.pareto(fun, BOX, rng=0)
    assert front.success and front.nfev < 50_000
    assert front.fun == pytest.approx(np.array([[1, -5]] * len(front)), abs=1e-9)


def test_three_objectives_on_a_curve():
    front = kmga.pareto(lambda x: (*spheres(x), 2 * (x @ x)), BOX, maxfev=5000, rng=0)
    assert 7.5 - kmga._core.hypervolume(front.fun[:, :2], np.array([3.0, 3])) < 9 * 2e-3


@pytest.mark.parametrize("count", [3, 10])
def test_more_objectives_fill_the_hull_of_their_minima(count):
    """The squared distances from some corners are best traded off between those corners."""
    corners = np.eye(count)
    front = kmga.pareto(
        lambda x: ((x - corners) ** 2).sum(axis=1), [(-1, 2)] * count, maxfev=2000 * count, rng=0
    )
    assert front.fun.min(axis=0) == pytest.approx(np.zeros(count), abs=1e-3)
    assert np.median(np.abs(front.x.sum(axis=1) - 1)) < 0.01 * count
    assert np.linalg.norm(front.x[front.knee] - 1 / count) < 0.25


@pytest.mark.parametrize("kind", ["returned", "function", "equality"])
def test_a_front_that_lies_on_a_constraint(kind):
    """Two coordinates are minimised outside the unit circle, or on it."""
    limits = (1, 1 if kind == "equality" else np.inf)
    if kind == "returned":
        fun, constraint = (lambda x: (x, x @ x)), kmga.Returned(*limits)
    else:
        fun, constraint = (lambda x: x), NonlinearConstraint(lambda x: x @ x, *limits)
    front = kmga.pareto(fun, [(0, 2)] * 2, constraints=constraint, maxfev=4000, rng=0)
    assert front.constr[0].min() >= 1 - 1e-8
    assert gap(front, (1, 1), 1 - np.pi / 4) < 8e-3


def test_an_equality_that_comes_with_the_objectives():
    equality = kmga.Returned(1, 1)
    front = kmga.pareto(lambda x: (x, x @ x), [(0, 2)] * 2, constraints=equality, rng=0)
    assert front.constr[0] == pytest.approx(1, abs=1e-8)
    assert gap(front, (1, 1), 1 - np.pi / 4) < 8e-3


def test_a_feasible_region_that_the_sample_misses():
    tiny = NonlinearConstraint(lambda x: (x - 0.5) @ (x - 0.5), 0, 1e-4)
    front = kmga.pareto(spheres, BOX, constraints=tiny, maxfev=3000, rng=0)
    ends = 0.5 + np.array([[-0.01], [0.01]]) / np.sqrt(3)
    assert front.x[[0, -1]] == pytest.approx(ends * np.ones(3), abs=5e-4)


def test_a_small_discrete_space_gives_its_exact_front():
    density = {"steel": 7.8, "aluminium": 2.7, "wood": 0.6}
    stiffness = {"steel": 210, "aluminium": 70, "wood": 11}
    space = {"material": kmga.Choice(list(density)), "layers": kmga.Integer(1, 30)}

    def fun(p):
        material, layers = p["material"], p["layers"]
        return density[material] * layers + 3, 1 / (stiffness[material] * layers)

    front = kmga.pareto(fun, space, rng=0)
    every = [dict(zip(space, p, strict=True)) for p in itertools.product(density, range(1, 31))]
    values = np.array([*map(fun, every)])
    best = [p for p, row in zip(every, values, strict=True) if (values <= row).all(1).sum() == 1]
    assert front.success and front.params == sorted(best, key=fun)


def test_a_penalty_in_one_objective_dwarfs_nothing():
    def fun(x):
        return spheres(x) if x[2] < 1.5 else (-1, 1e20)

    front = kmga.pareto(fun, BOX, rng=0)
    assert front.success and front.fun[0].tolist() == [-1, 1e20] and gap(front) < 1e-3
    assert front.x[front.knee] == pytest.approx([0.5] * 3, abs=0.05)


def test_an_objective_that_spans_decades_is_precise_everywhere():
    """A stepped cantilever has the front sag = (Σ loads^¼)⁴ / mass³."""
    loads = np.array([61, 37, 19, 7, 1])
    front = kmga.pareto(lambda h: (h.sum(), (loads / h**3).sum()), [(0.01, 10)] * 5, rng=2)
    mass, sag = front.fun.T
    masses = np.geomspace(1, 30, 50)
    reached = sag[np.searchsorted(mass, masses) - 1] * masses**3 / (loads**0.25).sum() ** 4
    assert front.success and reached.max() < 1.15 and "logarithm" in front.notes[0]
    assert "0.125" in str(front).split("least f[1]")[0].splitlines()[-1]


def test_the_searches_do_not_pay_again_for_their_starts():
    front = kmga.pareto(
        lambda x: (spheres(x), x[0] + x[1]),
        BOX,
        constraints=kmga.Returned(ub=1.1),
        maxfev=200,
        record=True,
        rng=0,
    )
    assert len(np.unique(front.points, axis=0)) >= 198 and front.notes == []


@pytest.mark.parametrize("failed", [np.nan, (np.nan, np.nan)])
def test_a_call_with_constraints_can_fail_by_nan(failed):
    def fun(x):
        return failed if x[0] > 2 else (spheres(x), x[:2])

    front = kmga.pareto(fun, BOX, constraints=kmga.Returned(ub=1), x0=[3, 0, 0], maxiter=9, rng=0)
    assert front.constr[0].shape == (len(front), 2) and "calls failed" in front.notes[0]


def test_no_point_with_an_integer_is_called_twice():
    front = kmga.pareto(
        lambda x: (x.sum(), x[2] - x[0]),
        [(0, 1)] * 3,
        integrality=[0, 0, 1],
        maxfev=3000,
        record=True,
        rng=0,
    )
    assert len(np.unique(front.points, axis=0)) == 3000


def test_a_start_without_bounds():
    front = kmga.pareto(lambda x: spheres((x - 100) / 20), x0=[1.0, 2, 3], rng=0)
    assert front.success and gap(front) < 2e-3


def test_a_front_without_an_end_is_no_success():
    front = kmga.pareto(lambda x: (x[0], -x[0]), [(0, None)], maxfev=5000, rng=0)
    assert not front.success and front.status == 8 and "open side of x[0]" in front.message


@pytest.mark.parametrize("failed", [np.nan, (np.nan, -9), (-np.inf, 0), None])
def test_failed_calls_are_left_out(failed):
    def fun(x):
        return failed if x[0] + x[1] > 2.5 or x[2] < -0.5 else spheres(x)

    catch = OSError if failed is None else ()
    front = kmga.pareto(fun, BOX, catch=catch, maxfev=4000, rng=0)
    assert 0 < gap(front) < 2e-3 and "Their points are left out" in front.notes[0]


@pytest.mark.parametrize(
    ("fun", "keywords", "words"),
    [
        (spheres, {"constraints": LinearConstraint([1, 1, 1], 20)}, "No feasible point"),
        (lambda x: (spheres(x), 1 + x @ x), {"constraints": kmga.Returned(ub=0)}, "No feasible"),
        (lambda x: (np.nan, 1), {}, "never returned finite"),
        (lambda x: 1 / 0, {"catch": ZeroDivisionError}, "Every call of fun failed"),
    ],
)
def test_an_empty_front_says_why(fun, keywords, words):
    front = kmga.pareto(fun, BOX, rng=0, record=True, **keywords)
    assert not front.success and words in front.message and front.x.shape == (0, 3)
    assert front.params == [] and len(front.values) == front.nfev < 50_000
    with pytest.raises(ValueError, match=words):
        front.representatives()


@pytest.mark.parametrize(
    ("fun", "keywords", "words"),
    [
        (lambda x: x @ x, {}, "use kmga.minimize"),
        (lambda x: x[0], {"vectorized": True}, "use kmga.minimize"),
        (kmga.problems.get("branin"), {}, "use kmga.minimize"),
        (spheres, {"objectives": 1}, "use kmga.minimize"),
        (spheres, {"constraints": kmga.Returned(ub=0)}, r"pair \(objectives, constraints\)"),
        (lambda x: (spheres(x), x[0]), {}, "Returned"),
        (lambda x: np.ones(2 + (x[0] > 0)), {}, "keep their number fixed"),
        (lambda x: np.ones(99), {}, "least_squares"),
        (lambda x: x.T, {"vectorized": True}, r"shape \(objectives, "),
        (lambda x: x[:2].T, {"vectorized": True, "batch_size": 2}, r"shape \(objectives, "),
        (lambda x: {"cost": 1, "mass": 2}, {}, r"objectives=\['cost', 'mass'\]"),
        (lambda x: {"cost": 1, "mas": 2}, {"objectives": ["cost", "mass"]}, "lack .'mass'"),
        (spheres, {"objectives": 3}, "objectives= has 3"),
        (spheres, {"objectives": ["min", "min"]}, "different names"),
        (spheres, {"evaluated": ([[0, 0, 0]], [1.0])}, r"\(points, objectives\)"),
        (spheres, {"evaluated": ([[0, 0, 0]], [[1, 2, 3]])}, "keep their number fixed"),
        (spheres, {"pop_size": 100}, "representatives"),
        (spheres, {"f_target": 0}, "callback"),
        (spheres, {"local_search": "BFGS"}, "local_search"),
    ],
)
def test_bad_input(fun, keywords, words):
    with pytest.raises((TypeError, ValueError), match=words):
        kmga.pareto(fun, BOX, maxiter=1, rng=0, **keywords)


def test_one_objective_points_to_several():
    with pytest.raises(ValueError, match=r"kmga\.pareto"):
        kmga.minimize(spheres, BOX)
    with pytest.raises(ValueError, match="objectives="):
        (optimizer := kmga.Optimizer(BOX)).tell([*map(spheres, optimizer.ask())])
