from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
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
    assert result.fun == min(f.values) == pytest.approx(3, abs=0.05)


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
