"""The constrained search: SQP, `Returned`, and integers with constraints."""

import functools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize as so
from helpers import BOX, Recorder, assert_same, bowl

import kmga
from kmga import Returned, bench


def simulate(x):
    """By Lagrange's condition the minimum is at (1, 1), where only the first limit is active."""
    return x[0] + x[1], [1 - x[0] * x[1], x[0] - 4]


QUADRANT = [(0, 5)] * 2
solve = functools.partial(kmga.minimize, simulate, QUADRANT, constraints=Returned(ub=0), rng=0)


def test_one_call_gives_the_value_and_the_constraints():
    f = Recorder(lambda x: simulate(x)[0])
    result = kmga.minimize(
        lambda x: (f(x), simulate(x)[1]), QUADRANT, constraints=Returned(ub=0), record=True, rng=0
    )
    assert result.success and result.maxcv == 0 and result.x == pytest.approx([1, 1], abs=1e-5)
    assert [result.nfev] == result.constr_nfev == [len(f.points)] and f.stayed_in(QUADRANT)
    assert result.constr[0].tolist() == simulate(result.x)[1]
    assert result.multipliers[0] == pytest.approx([1, 0], abs=1e-4)
    assert result.violations.tolist() == [max(0, *simulate(x)[1]) for x in result.points]
    assert result.fun == result.values[result.violations == 0].min()


def test_constr_and_multipliers_keep_the_order_and_the_signs_of_scipy():
    def f(x):
        return np.sum((x - [3, 3, 3, -3]) ** 2)

    disc = so.NonlinearConstraint(lambda x: x[1] ** 2, -np.inf, 4)
    rules = [disc, so.LinearConstraint(np.eye(4)[[2, 3]], [1, -1], [1, 9])]
    given = [rules[0], Returned(lb=-1), rules[1]]
    ours = kmga.minimize(lambda x: (f(x), -x[0]), [(-5, 5)] * 4, constraints=given, rng=0)
    assert np.concatenate(ours.constr) == pytest.approx([4, -1, 1, -1])
    assert np.concatenate(ours.multipliers) == pytest.approx([0.5, -4, 4, -4], rel=1e-4)


@pytest.mark.parametrize("batch_size", [None, 16])
def test_workers_vectorized_and_interruptions_change_nothing(batch_size, tmp_path):
    serial = solve(batch_size=batch_size)
    assert_same(serial, solve(batch_size=batch_size, vectorized=True))
    with ThreadPoolExecutor(2) as pool:
        assert_same(serial, solve(batch_size=batch_size, workers=pool))
    for maxfev in (1, 7, 30, 111, None):
        resumed = solve(batch_size=batch_size, checkpoint=tmp_path / "run", maxfev=maxfev)
    assert_same(serial, resumed)
    np.testing.assert_array_equal(resumed.multipliers, serial.multipliers)


@pytest.mark.parametrize("batch_size", [None, 16])
def test_ask_and_tell_take_the_same_path_and_survive_pickling(batch_size):
    rules = [so.LinearConstraint([1, -1], lb=0.5), Returned(ub=[0, 0])]
    optimizer = kmga.Optimizer(QUADRANT, constraints=rules, batch_size=batch_size, rng=0)
    while not optimizer.done:
        points = optimizer.ask()
        assert batch_size is None or len(points) == batch_size or optimizer.result().nfev > 99
        optimizer.tell(*zip(*map(simulate, points), strict=True))
        if optimizer.result().nfev < 99:
            optimizer = pickle.loads(pickle.dumps(optimizer))
    assert_same(optimizer.result(), solve(constraints=rules, batch_size=batch_size))
    assert optimizer.result().fun == pytest.approx(4.25**0.5)


@pytest.mark.parametrize(
    "settings", [{"workers": 2, "maxfev": 150}, {"method": "classic"}], ids=str
)
def test_a_failed_simulation_meets_no_constraint(settings):
    def fragile(x):
        if x[0] + x[1] < 1.5:
            raise RuntimeError("no mesh")
        return simulate(x)

    result = kmga.minimize(
        fragile, QUADRANT, constraints=Returned(ub=0), catch=RuntimeError, rng=0, **settings
    )
    assert result.fun == pytest.approx(2, abs=1e-4) and result.maxcv == 0 and result.failures


def test_a_returned_equality_in_a_fit_takes_a_degree_of_freedom():
    def mix(t, u, v):
        return u * np.exp(-t) + v * np.exp(-0.7 * t)

    t = np.linspace(0, 10, 60)
    y = mix(t, 0.3, 0.7) + np.random.default_rng(0).normal(0, 0.01, 60)
    (u,), one = so.curve_fit(lambda t, u: mix(t, u, 1 - u), t, y)
    popt, pcov = kmga.curve_fit(
        lambda t, u, v: (mix(t, u, v), u + v),
        t,
        y,
        bounds=(0, 1),
        constraints=Returned(1, 1),
        rng=0,
    )
    assert popt == pytest.approx([u, 1 - u], abs=1e-5)
    np.testing.assert_allclose(pcov, one * [[1, -1], [-1, 1]], rtol=1e-3)


def test_earlier_points_keep_their_violations():
    first = solve(maxfev=60, record=True)
    earlier = first.points, first.values, first.violations
    assert first.values.min() < 2 <= solve(evaluated=earlier, maxfev=1).fun <= first.fun
    with pytest.raises(ValueError, match=r"result\.violations"):
        solve(evaluated=earlier[:2])

    def run(optimizer):
        while not optimizer.done:
            points = optimizer.ask()
            optimizer.tell((points**2).sum(1), violations=1 - points[:, 0])
        return optimizer.result()

    first = run(kmga.Optimizer(BOX, maxfev=200, record=True, rng=0))
    assert (
        run(kmga.Optimizer(BOX, evaluated=(first.points, first.values, first.violations), rng=1)).x[
            0
        ]
        >= 1
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"fun": bowl}, r"must return \(value, constraints\)"),
        ({"fun": lambda x: (0, np.ones(1 + int(x[0] > 3)))}, "keep their number fixed"),
        ({"constraints": Returned(ub=[0, 0, 0])}, "returned 2 constraints.*had 3"),
        ({"constraints": Returned(1, 0)}, "can never hold"),
        ({"constraints": [Returned(ub=0)] * 2}, "one Returned"),
        ({"local_search": "scipy"}, "leave local_search out"),
        ({"jac": True}, "NonlinearConstraint"),
        ({"constraints": (), "local_search": "sqp"}, "is for constraints"),
    ],
)
def test_refusals(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        kmga.minimize(
            **{
                "fun": simulate,
                "bounds": QUADRANT,
                "constraints": Returned(ub=0),
                "rng": 0,
                **given,
            }
        )


def test_an_optimizer_refuses_what_it_cannot_know():
    with pytest.raises(TypeError, match="Returned"):
        kmga.Optimizer(BOX, constraints=so.NonlinearConstraint(np.sum, 0, 1))
    optimizer = kmga.Optimizer(BOX, constraints=Returned(ub=0))
    with pytest.raises(ValueError, match="constraints' values"):
        optimizer.tell(np.zeros(len(optimizer.ask())))


def test_the_constraints_that_cannot_be_met_are_named():
    rules = [so.LinearConstraint([1, 0], ub=9), Returned(ub=[0, -4.5])]
    result = kmga.minimize(lambda x: (0, [x[1] - 9, x[0] - 4]), QUADRANT, constraints=rules, rng=0)
    assert not result.success and "breaks constraints[1][1] by 0.5;" in result.message


@pytest.mark.parametrize("units", [(1, 1), (1e12, 1e-9), (1e-12, 1e9)])
def test_badly_scaled_and_redundant_constraints_from_an_infeasible_start(units):
    def outside(x):
        return units[1] * np.array([x @ x - 2, 1e6 * (x @ x - 2), (x @ x) ** 2 - 4])

    ball = so.NonlinearConstraint(outside, -np.inf, 0)
    result = kmga.minimize(
        lambda x: units[0] * x.sum(), x0=[30, 9], constraints=ball, maxfev=150, rng=0
    )
    assert result.maxcv == 0 and result.x == pytest.approx([-1, -1], abs=1e-5)


def test_a_start_on_the_slope_of_a_narrow_well_finds_it():
    centre = np.array([3.1, -1.2, 2.4, 0.7])

    def f(x):
        return 0.05 * np.sum((x + 2) ** 2) - 6 * np.exp(-np.sum((x - centre) ** 2) / 0.02)

    rule = so.LinearConstraint(np.ones(4), lb=0)
    assert (
        kmga.minimize(f, [(-5, 5)] * 4, x0=centre + 0.12, constraints=rule, maxfev=200).fun < -3.3
    )


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("is_returned", [False, True])
def test_a_minimum_on_the_edge_of_where_a_constraint_has_values(is_returned):
    def f(x):
        return np.sum((x - [-1, 1, -1]) ** 2)

    def root(x):
        return np.sqrt(x[0] - x[1]) - x[2]

    rule = Returned(lb=0) if is_returned else so.NonlinearConstraint(root, 0, np.inf)
    result = kmga.minimize(
        (lambda x: (f(x), root(x))) if is_returned else f, [(-3, 3)] * 3, constraints=rule, rng=0
    )
    assert result.fun == pytest.approx(2, abs=1e-5) and result.nfev < 3000 * (1 + 2 * is_returned)


def test_with_every_derivative_given_a_step_takes_one_call():
    circle = so.NonlinearConstraint(lambda x: x @ x, 9, 9, jac=lambda x: 2 * x)
    given = {"x0": np.arange(20.0), "jac": np.ones_like, "constraints": circle}
    result = kmga.minimize(np.sum, f_target=-3 * 20**0.5 + 1e-6, rng=0, **given)
    assert result.success and result.nfev < 100


def test_a_function_may_be_singular_in_the_middle_of_the_box():
    def charges(x):
        # A step that two bounds cut short ends near a corner, where x[0] and x[1] are equal too.
        if abs(x[0] + x[1]) > 1.99:
            return np.inf
        return 1 / abs(float(x[0]) - float(x[1])) + 1 / abs(float(x[0]))

    result = kmga.minimize(
        charges, [(-1, 1)] * 2, constraints=so.LinearConstraint([1, 1], ub=9), rng=0
    )
    assert result.fun == 1.5


def test_a_rough_simulation():
    def rough(x):
        value, constraints = simulate(x)
        ripple = 1e-6 * np.sin(1e9 * x[0] + 3e9 * x[1])
        return value + ripple, np.round(constraints, 6)

    assert kmga.minimize(rough, QUADRANT, constraints=Returned(ub=0), rng=0).fun == pytest.approx(
        2, abs=1e-4
    )


@pytest.mark.parametrize("kind", ["linear", "function", "returned"])
def test_lots_with_set_up_costs_against_an_exact_solver(kind):
    draw = np.random.default_rng(2)
    cost, most = np.r_[draw.uniform(30, 100, 6), draw.uniform(1, 5, 6)], draw.uniform(20, 70, 6)
    rows = np.vstack([np.c_[-np.diag(most), np.eye(6)], np.arange(12) >= 6])
    limits, top, whole = (
        ([-np.inf] * 6 + [110], [0] * 6 + [110]),
        np.r_[np.ones(6), most],
        np.arange(12) < 6,
    )
    rule = so.LinearConstraint(rows, *limits)
    least = so.milp(cost, constraints=rule, integrality=whole, bounds=so.Bounds(0, top)).fun
    rules = {
        "linear": rule,
        "function": so.NonlinearConstraint(rows.dot, *limits),
        "returned": Returned(*limits),
    }
    f = (lambda x: (cost @ x, rows @ x)) if kind == "returned" else cost.dot
    result = kmga.minimize(
        f, so.Bounds(0, top), constraints=rules[kind], integrality=whole, record=True, rng=0
    )
    assert result.success and result.fun == pytest.approx(least, rel=1e-6)
    assert len(np.unique(result.points, axis=0)) == result.nfev


COSTS = np.random.default_rng(3).integers(1, 50, (6, 6))
ONE_EACH = np.r_[np.kron(np.eye(6), np.ones(6)), np.kron(np.ones(6), np.eye(6))]


def test_one_worker_for_each_job():
    assign = functools.partial(
        kmga.minimize, COSTS.ravel().dot, [(0, 1)] * 36, integrality=True, rng=0
    )
    result = assign(constraints=so.LinearConstraint(ONE_EACH, 1, 1))
    assert result.success and result.fun == COSTS[so.linear_sum_assignment(COSTS)].sum()
    hidden = assign(constraints=so.NonlinearConstraint(ONE_EACH.dot, 1, 1), x0=np.eye(6).ravel())
    assert hidden.fun == result.fun or (
        not hidden.success and "feasible points were found" in hidden.message
    )


def test_milp_finds_the_integers_that_no_repair_does():
    weights = np.random.default_rng(0).integers(1000, 9000, (2, 14))
    totals = weights @ (np.arange(14) % 3 == 0)
    rule = so.LinearConstraint(weights, totals, totals)
    result = kmga.minimize(
        np.sum, [(0, 1)] * 14, constraints=rule, integrality=True, maxiter=0, rng=0
    )
    assert result.maxcv == 0


@pytest.mark.parametrize(
    ("experiment", "problems"),
    [
        ("switches", ["on-off/least-load4", "rosenbrock/mirrored"]),
        ("bbob-constrained", ["held-out/f4-n5", "held-out/f16-n2"]),
        (
            "cutest",
            [
                name
                for name in bench.EXPERIMENTS["cutest"].problems
                if name[-4:] in ("HS71", "HS43")
            ],
        ),
    ],
)
def test_problems_of_the_harness(experiment, problems):
    pytest.importorskip(bench.EXPERIMENTS[experiment].module or "kmga")
    runs = bench.run(
        experiment, problems=problems, solvers=["kmga-returned"], seeds=1, workers=1
    ).runs
    assert [run.success for run in runs] == [True, True]


def test_too_many_variables_are_refused_before_any_call():
    with pytest.raises(ValueError, match="limited to 2000 variables"):
        kmga.minimize(pytest.fail, [(0, 1)] * 2001, constraints=kmga.Returned(0, 1))
