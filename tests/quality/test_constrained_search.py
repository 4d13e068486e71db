"""How often a constrained run ends at the minimum, and at what cost."""

import numpy as np
import pytest
from helpers import BOX, assert_rate, bowl
from scipy.optimize import LinearConstraint, NonlinearConstraint

import kmga
from kmga.bench import EXPERIMENTS


@pytest.mark.parametrize("search", [None, "native"])
def test_searches_that_keep_to_the_region_come_near_a_minimum_on_its_edge(method, search):
    below_line = NonlinearConstraint(lambda x: x[0] + x[1], -np.inf, 1)
    settings = {"method": method, "constraints": below_line, "local_search": search}

    def succeeds(seed):
        # By Lagrange's condition, the bowl's least value on x + y = 1 is 3.
        return kmga.minimize(bowl, BOX, rng=seed, **settings).fun <= 3.05

    if method == "adaptive":
        assert_rate(succeeds, seeds=5, measured=(0, 200))
    else:
        assert_rate(succeeds, seeds=50, measured=(31, 200))


def test_a_minimum_on_a_bound_and_a_constraint_is_mostly_exact():
    def is_exact(seed):
        rule = LinearConstraint([1, 1], 1)
        result = kmga.minimize(lambda x: 2 * x[0] + x[1], [(0, 3)] * 2, constraints=rule, rng=seed)
        assert result.x == pytest.approx([0, 1], abs=1e-9)
        return result.x[0] == 0

    assert_rate(is_exact, seeds=30, measured=(11, 200))


def test_an_equality_costs_few_calls_of_its_function():
    sphere = NonlinearConstraint(lambda x: x @ x, 4, 4)

    def f(x):
        return np.sum((x - np.arange(8) / 4) ** 2 + np.cos(5 * x))

    def is_cheap(seed):
        result = kmga.minimize(f, [(-3, 3)] * 8, constraints=sphere, rng=seed)
        return result.constr_nfev[0] <= 3 * result.nfev

    assert_rate(is_cheap, seeds=30, measured=(30, 200))


def test_a_few_cheap_searches_that_agree_do_not_end_the_run():
    trial = EXPERIMENTS["constrained"].build("g08", 0, None)

    def succeeds(seed):
        rules = trial.constraints()
        result = kmga.minimize(trial.function, trial.bounds, constraints=rules, rng=seed)
        return result.fun <= trial.targets[0]

    assert_rate(succeeds, seeds=60, measured=(0, 200))


@pytest.mark.parametrize(("name", "most_calls"), [("g04", 700), ("g06", 300)])
def test_many_searches_that_end_in_one_place_end_the_run(name, most_calls):
    trial = EXPERIMENTS["constrained"].build(name, 0, None)

    def succeeds(seed):
        rules = trial.constraints()
        result = kmga.minimize(trial.function, trial.bounds, constraints=rules, rng=seed)
        return result.success and result.fun <= trial.targets[0] and result.nfev < most_calls

    assert_rate(succeeds, seeds=10, measured=(0, 200))


@pytest.mark.parametrize(("search", "share"), [("scipy", 0.7), ("auto", 0.4)])
def test_weights_with_a_stepped_objective(search, share):
    votes = np.random.default_rng(0).normal(size=(300, 5))
    truth = votes @ [0.4, 0.3, 0.15, 0.1, 0.05] > 0

    def mostly_keeps_to_the_simplex(seed):
        result = kmga.minimize(
            lambda x: np.mean((votes @ x > 0) != truth),
            [(0, 1)] * 5,
            constraints=LinearConstraint(np.ones(5), 1, 1),
            local_search=search,
            record=True,
            rng=seed,
        )
        assert result.fun < 0.01
        return np.mean(np.abs(result.points.sum(axis=1) - 1) < 1e-8) > share

    assert_rate(mostly_keeps_to_the_simplex, seeds=18, measured=(7, 100))
