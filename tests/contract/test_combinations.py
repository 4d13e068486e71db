"""The guarantees, for random combinations of arguments. See the package `combinations`."""

import copy

import numpy as np
import pytest
from combinations import guarantees
from combinations.cases import Case, draw_case
from combinations.problems import Problem
from combinations.solving import Log, solve

CASES, GROUP = 400, 20


@pytest.mark.parametrize("first", range(0, CASES, GROUP))
def test_every_guarantee_holds(first):
    for case in map(draw_case, range(first, first + GROUP)):
        for name, error in guarantees.broken_guarantees(case).items():
            raise AssertionError(f"{name} is broken in {case}") from error


@pytest.fixture(scope="module")
def solved():
    problem = Problem(np.random.default_rng(1), ["real"] * 2, False, ["returned"], "smooth")
    case = Case(1, "minimize", "pairs", problem, {"rng": 1, "record": True})
    log = Log(case)
    return case, log, solve(log)


def take_first_call(log, result):
    result.update(x=log.points[0], fun=log.value(log.points[0]))


FALSIFICATIONS = {
    "no_function_sees_a_point_outside_the_box": lambda log, r: log.points.append(r.x + 100),
    "the_calls_are_counted_exactly": lambda log, r: r.update(nfev=r.nfev - 1),
    "the_value_belongs_to_x": lambda log, r: r.update(fun=np.nextafter(r.fun, np.inf)),
    "the_constraints_belong_to_x": lambda log, r: r.update(constr=[r.constr[0] + 1e-9]),
    "each_minimum_belongs_to_its_x": lambda log, r: r.minima[0].update(x=r.x + 1e-3),
    "the_result_is_the_best_feasible_point": take_first_call,
    "the_record_holds_every_call": lambda log, r: r.update(points=r.points[1:]),
    "success_on_a_convex_problem_is_its_optimum": take_first_call,
    "multipliers_are_right_or_nan": lambda log, r: r.update(multipliers=[r.multipliers[0] + 0.1]),
}


@pytest.mark.parametrize("name", FALSIFICATIONS)
def test_a_check_notices_a_false_result(solved, name):
    case, log, result = solved
    check, log, result = getattr(guarantees, name), copy.copy(log), copy.deepcopy(result)
    log.points = list(log.points)
    check(case, log, result)
    FALSIFICATIONS[name](log, result)
    with pytest.raises(AssertionError):
        check(case, log, result)
