"""The result is a point that was evaluated, the best of them, and with success a minimum."""

import numpy as np
import pytest
from helpers import Recorder
from scipy.optimize import LinearConstraint

import kmga

LOCAL = kmga.Adaptive(patience=0)
SEEDS = range(5)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_start_that_is_moved_onto_an_equality_keeps_no_value_of_its_own(seed):
    def cost(p):
        return (p["length"] - 5) ** 2 + (p["count"] - 1) ** 2

    space = {"length": (0, None), "count": kmga.Integer(0, None)}
    result = kmga.minimize(cost, space, constraints=LinearConstraint([1, 3], 8, 8), rng=seed)
    assert result.params == pytest.approx({"length": 5, "count": 1})
    assert result.fun == cost(result.params)


@pytest.mark.parametrize("batch_size", [2, 16, 100])
def test_a_local_solve_in_batches_waits_for_its_search(batch_size):
    weights, centre = np.array([1, 4, 9]), np.array([-1, -2, 0.5])
    result = kmga.minimize(
        lambda x: weights @ (x - centre) ** 2,
        x0=[4, 4, 4],
        constraints=LinearConstraint([1, 1, 1], lb=2),
        method=LOCAL,
        batch_size=batch_size,
        rng=0,
    )
    # By Lagrange's rule, each variable makes up the shortfall in inverse proportion to its weight.
    assert result.success
    assert result.fun == pytest.approx((2 - centre.sum()) ** 2 / np.sum(1 / weights))


@pytest.mark.parametrize("batch_size", [2, 4, 16])
def test_a_local_solve_in_batches_takes_integers(batch_size):
    result = kmga.minimize(
        lambda x: np.sum((x - 0.7) ** 2),
        [kmga.Integer(-4, 4), (-4, 4)],
        method=LOCAL,
        batch_size=batch_size,
        rng=0,
    )
    assert result.success and result.x[1] == pytest.approx(0.7, abs=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_searches_side_by_side_share_their_probes_of_an_integer_point(seed):
    recorder = Recorder(lambda x: (np.sum((x - [0.8, 1.7, -0.6]) ** 2), [x.sum()]))
    bounds = [(-4, 4), kmga.Integer(-4, 4), kmga.Integer(-4, 4)]
    kmga.minimize(recorder, bounds, constraints=kmga.Returned(3.5, 3.5), batch_size=8, rng=seed)
    assert len(np.unique(recorder.points, axis=0)) == len(recorder.points)


def test_an_infeasible_fit_reports_the_residuals_at_x():
    recorder = Recorder(lambda x: (x - [3, 1], [x @ x]))
    result = kmga.least_squares(
        recorder, [(1, 4)] * 2, constraints=kmga.Returned(ub=1), maxfev=150, rng=0
    )
    assert not result.success and result.nfev == len(recorder.points) <= 150
    np.testing.assert_array_equal(result.fun, result.x - [3, 1])
    assert result.jac.shape == (2, 2) and np.isnan(result.jac).all()


@pytest.mark.parametrize(
    "constraints", [(), LinearConstraint([1, 1], ub=100)], ids=["free", "held"]
)
def test_a_probe_for_the_jacobian_that_is_lower_becomes_the_result(constraints):
    recorder = Recorder(lambda x: np.array([x[0] - 1, 3 * (x[1] + 2), x[0] * x[1]]))
    result = kmga.least_squares(recorder, [(-9, 9)] * 2, constraints=constraints, maxiter=0, rng=0)
    costs = 0.5 * np.sum(np.square(recorder.values), axis=1)
    np.testing.assert_array_equal(result.x, recorder.points[costs.argmin()])
    np.testing.assert_array_equal(result.fun, recorder.values[costs.argmin()])
    assert result.cost == pytest.approx(costs.min(), rel=1e-14)
