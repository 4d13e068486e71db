from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from helpers import BOX, Recorder, assert_same, bowl
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import kmga
from kmga.bench._designs import DESIGNS

BELOW_LINE = NonlinearConstraint(lambda x: x[0] + x[1], -np.inf, 1)
# By Lagrange's condition, the bowl's minimum on x + y = 1.
ON_LINE = [-0.5, 1.5]


@pytest.mark.parametrize(
    ("constraints", "x_min"),
    [
        (BELOW_LINE, ON_LINE),
        (LinearConstraint([1, 1], ub=1), ON_LINE),
        (LinearConstraint(scipy.sparse.csr_matrix([[1, 1]]), 1, 1), ON_LINE),
        ({"type": "ineq", "fun": lambda x, top: top - x.sum(), "args": (1,)}, ON_LINE),
        ([{"type": "eq", "fun": lambda x: x.sum() - 1}], ON_LINE),
        (Bounds([2, -np.inf], [np.inf, 1]), [2, 1]),
        ((BELOW_LINE, Bounds(0, np.inf)), [0, 1]),
        (NonlinearConstraint(lambda x: [x.sum(), x[0]], [1, 0], [1, 9]), [0, 1]),
    ],
)
def test_each_kind(method, constraints, x_min):
    f = Recorder(bowl)
    result = kmga.minimize(f, BOX, method=method, constraints=constraints, rng=0)
    assert result.success and result.maxcv == 0 and f.stayed_in(BOX)
    assert result.x == pytest.approx(x_min, abs=1e-5)
    assert (result.fun, result.nfev) == (bowl(result.x), len(f.values))


@pytest.mark.parametrize("search", [None, "native"])
def test_only_a_python_search_calls_at_infeasible_points(method, search):
    f = Recorder(bowl)
    result = kmga.minimize(
        f, BOX, method=method, constraints=BELOW_LINE, local_search=search, rng=0
    )
    assert max(map(sum, f.points)) <= 1
    assert result.fun == min(f.values)


def test_the_best_feasible_point_seen_is_returned(method):
    f, g = Recorder(bowl), Recorder(lambda x: 1 - x.sum())
    result = kmga.minimize(f, BOX, method=method, constraints={"type": "ineq", "fun": g}, rng=0)
    assert result.fun == min(
        value for x, value in zip(f.points, f.values, strict=True) if x.sum() <= 1
    )
    assert g.stayed_in(BOX)


@pytest.mark.parametrize("search", ["scipy", None])
def test_without_a_feasible_point(method, search):
    result = kmga.minimize(
        bowl,
        BOX,
        method=method,
        constraints=LinearConstraint([1, 1], 20),
        local_search=search,
        rng=0,
    )
    assert not result.success and "No feasible point" in result.message
    assert result.maxcv == 20 - result.x.sum() == pytest.approx(11, abs=0.01)


def test_a_constraint_without_a_value_is_broken(method):
    constraint = {"type": "ineq", "fun": lambda x: np.nan if x[0] > 0 else 1.0}
    assert kmga.minimize(
        bowl, BOX, method=method, constraints=constraint, rng=0
    ).x == pytest.approx([0, 2], abs=0.05)


def test_vectorized_and_workers_change_nothing(method):
    def f(x):
        return x[0] * x[0] - x[1]

    settings = {"method": method, "constraints": BELOW_LINE, "integrality": [True, False], "rng": 0}
    serial = kmga.minimize(f, BOX, **settings)
    assert_same(serial, kmga.minimize(f, BOX, vectorized=True, **settings))
    with ThreadPoolExecutor(2) as pool:
        assert_same(serial, kmga.minimize(f, BOX, workers=pool, **settings))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"local_search": "BFGS"}, "ignores constraints; use"),
        (
            {"local_search": "native", "constraints": LinearConstraint([1, 1], 1, 1)},
            "use local_search='scipy'",
        ),
        (
            {"constraints": LinearConstraint([1, 1], ub=1, keep_feasible=True)},
            "use local_search='native'",
        ),
        ({"constraints": LinearConstraint([1, 1, 1], ub=1)}, "3 columns for 2"),
        ({"constraints": NonlinearConstraint(sum, 2, 1)}, "can never hold"),
        ({"constraints": NonlinearConstraint(sum, [0, 0], 1)}, "returned 1 values for 2"),
        ({"constraints": {"type": "less", "fun": sum}}, "'ineq', 'eq'"),
        ({"constraints": {"type": "eq", "fun": lambda x: None}}, "returned None"),
        ({"constraints": [BELOW_LINE, sum]}, r"constraints\[1\] must be"),
    ],
)
def test_refusals(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kmga.minimize(bowl, BOX, **{"constraints": BELOW_LINE, **given})


@pytest.mark.parametrize("name", DESIGNS)
def test_known_optima(name):
    """Matching the literature's optimum from both sides also checks each problem's formulas."""
    design = DESIGNS[name]
    settings = {
        "constraints": design.constraints(),
        "integrality": design.integrality,
        "f_target": design.f_min + 1e-6 * abs(design.f_min),
    }
    results = (kmga.minimize(design, design.bounds, rng=seed, **settings) for seed in range(3))
    assert any(
        r.fun == pytest.approx(design.f_min, rel=1e-5) and design.violation(r.x) < 1e-7
        for r in results
    )


SHARES = np.array([0.5, 0.4, 0.3, 0.2, 0.1])
SIMPLEX = LinearConstraint(np.ones(5), 1, 1)


def off_shares(x):
    """On the simplex, this function's minimum is 0.05, at the shares less 0.1."""
    return np.sum((x - SHARES) ** 2)


@pytest.mark.parametrize("search", ["scipy", None])
@pytest.mark.parametrize(
    "constraints",
    [
        SIMPLEX,
        [NonlinearConstraint(np.sum, 1, np.inf), NonlinearConstraint(np.sum, -np.inf, 1)],
        {"type": "ineq", "fun": lambda x: [x.sum() - 1, 3 - 3 * x.sum()]},
        NonlinearConstraint(np.sum, 1 - 1e-7, 1 + 1e-7),
        LinearConstraint([np.ones(5), 2 * np.ones(5)], [1, 2], [1, 2]),
        [SIMPLEX, NonlinearConstraint(lambda x: x.sum() ** 2, 1, 1)],
        {"type": "eq", "fun": lambda x: 1e12 * x[:2].sum() + 1e12 * x[2:].sum() - 1e12},
        {"type": "eq", "fun": lambda x: 1e-12 * (x.sum() - 1)},
    ],
    ids=["linear", "pair", "scaled pair", "band", "twice", "implied", "huge", "tiny"],
)
def test_ways_to_write_one_equality(constraints, search):
    result = kmga.minimize(
        off_shares,
        [(0, 1)] * 5,
        constraints=constraints,
        local_search=search,
        f_target=0.05 + 5e-7,
        rng=0,
    )
    assert result.success and result.x.sum() == pytest.approx(1, abs=2e-7)
    assert result.fun == pytest.approx(0.05, abs=1e-6)


def test_a_multimodal_function_on_a_sphere():
    best = np.array([1.0, -2.0, 2.0])
    sphere = NonlinearConstraint(lambda x: x @ x, 9, 9)
    f = Recorder(lambda x: np.sum((x - best) ** 2 + 2 - 2 * np.cos(9 * (x - best))))
    result = kmga.minimize(f, [(-4, 4)] * 3, constraints=sphere, local_search=None, rng=0)
    assert result.x == pytest.approx(best, abs=1e-3)
    np.testing.assert_allclose(np.square(f.points).sum(axis=1), 9, rtol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_more_equalities_than_variables(seed):
    """Only (1, 2) and (-1, -2) are feasible."""
    three = NonlinearConstraint(lambda x: [x @ x - 5, x[0] * x[1] - 2, x[1] - 2 * x[0]], 0, 0)
    result = kmga.minimize(np.sum, [(-3, 3)] * 2, constraints=three, rng=seed)
    assert result.success and result.x == pytest.approx([-1, -2])


def test_a_wide_band_in_a_huge_box_is_no_equality():
    band = [LinearConstraint([1, 1], lb=0), LinearConstraint([1, 1], ub=5)]
    result = kmga.minimize(bowl, [(-1e20, 1e20)] * 2, constraints=band, rng=0)
    assert result.x == pytest.approx([1, 2], abs=1e-3)


def test_float32_with_an_equality():
    shares = SHARES.astype("f4")
    result = kmga.minimize(
        lambda x: np.sum((x.astype("f4") - shares) ** 2), [(0, 1)] * 5, constraints=SIMPLEX, rng=0
    )
    assert result.success and result.fun == pytest.approx(0.05, abs=1e-6)


def test_a_given_jacobian_replaces_differences():
    calls = []
    for jac in ("2-point", lambda x: 2 * x):
        g = Recorder(lambda x: x @ x)
        # In a whole run, the ratio would mostly show how many sampled points were repaired.
        settings = {"method": kmga.Adaptive(patience=0), "rng": 0}
        result = kmga.minimize(
            np.sum, [(-2, 2)] * 4, constraints=NonlinearConstraint(g, 1, 1, jac), **settings
        )
        assert result.fun == pytest.approx(-2)
        calls.append(len(g.values) / result.nfev)
    assert calls[1] < 0.5 * calls[0]


def test_a_singular_bound_outside_the_region_is_never_called():
    def f(x):
        return (float(x[0]) - 2) ** 2 + 1 / float(x[0]) + 1 / float(x[1])

    for seed in range(5):
        result = kmga.minimize(
            f, [(0, 10)] * 2, constraints=LinearConstraint([1, 1], 1, 2), rng=seed
        )
        assert result.success and result.x.sum() == pytest.approx(2)


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # Older SciPy's SLSQP.
def test_a_callable_gets_the_constraints():
    def polish(fun, x0, **keywords):
        assert keywords["constraints"] == [BELOW_LINE]
        return scipy.optimize.minimize(fun, x0, method="SLSQP", **keywords)

    result = kmga.minimize(bowl, BOX, constraints=BELOW_LINE, local_search=polish, rng=0)
    assert result.x == pytest.approx(ON_LINE, abs=1e-3)
