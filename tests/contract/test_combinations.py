"""The guarantees, for random combinations of arguments. See the package `combinations`."""

import copy

import numpy as np
import pytest
from combinations import fronts, guarantees, stacks
from combinations.cases import Case, draw_case, draw_cases
from combinations.problems import Problem
from combinations.solving import Log, solve

CASES, GROUP = 400, 20


@pytest.mark.parametrize("first", range(0, CASES, GROUP))
def test_every_guarantee_holds(first):
    for case in draw_cases(range(first, first + GROUP)):
        for name, error in guarantees.broken_guarantees(case).items():
            raise AssertionError(f"{name} is broken in {case}") from error


@pytest.mark.parametrize("first", range(0, 60, GROUP))
def test_every_guarantee_holds_for_stacks(first):
    for case in map(stacks.draw_stack, range(first, first + GROUP)):
        for name, error in stacks.broken_guarantees(case).items():
            raise AssertionError(f"{name} is broken in {case}") from error


@pytest.mark.parametrize("guarantee", stacks.GUARANTEES)
def test_a_check_of_stacks_notices_a_false_result(guarantee):
    cases = map(stacks.draw_stack, range(CASES))
    case = next(each for each in cases if each.shape == (9,) and "method" not in each.keywords)
    fits = case.solve()
    guarantee(case, fits)
    fits.params["a"][:] *= 2
    fits.stderr["a"][:] += 1
    fits.pcov[:] *= 2
    fits.success[np.argmax(fits.success)] = False
    with pytest.raises(AssertionError):
        guarantee(case, fits)


@pytest.mark.parametrize("first", range(0, 40, GROUP))
def test_every_guarantee_holds_for_fronts(first):
    for case in map(fronts.draw_front, range(first, first + GROUP)):
        for name, error in fronts.broken_guarantees(case).items():
            raise AssertionError(f"{name} is broken in {case}") from error


@pytest.mark.parametrize("guarantee", fronts.GUARANTEES)
def test_a_check_of_fronts_notices_a_false_result(guarantee):
    centres, keywords = np.eye(2), {"maxiter": 3, "rng": 0}
    kinds, calls = ["real", "integer"], []
    case = fronts.FrontCase(1, "pareto", kinds, [], None, False, keywords, centres, 1, centres[:0])
    front = case.solve(calls)
    guarantee(case, calls, front)
    calls.append(calls[0])
    front.x, front.fun = front.x[1:], front.fun[1:] + 1
    if guarantee is fronts.success_has_a_front_that_can_be_shown:
        front.x, front.success = front.x[:0], True
    with pytest.raises(AssertionError):
        guarantee(case, calls, front)


# Cases beyond those above that have once broken a guarantee. Each shows another kind of fault.
RARE_CASES = [3165, 3233, 3967, 4286, 6936, 8723, 10370, 10674, 10736, 12430, 14244, 17132, 19901]
RARE_CASES += [105098, 107809, 206391, 210372]


@pytest.mark.parametrize("seed", RARE_CASES)
def test_every_guarantee_holds_in_a_rare_case(seed):
    for case in draw_cases([seed]):
        assert guarantees.broken_guarantees(case) == {}


@pytest.mark.parametrize("seed", [1482, 1693])
def test_every_guarantee_holds_for_a_front_with_a_negative_zero(seed):
    assert fronts.broken_guarantees(fronts.draw_front(seed)) == {}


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
    "the_history_falls_to_the_result": lambda log, r: r.update(history=r.history[:1]),
    "success_is_at_a_finite_feasible_point": lambda log, r: r.update(maxcv=1e-9),
    "an_exact_function_is_not_called_noisy": lambda log, r: r.notes.append("f looks noisy"),
    "the_residuals_and_derivatives_belong_to_x": lambda log, r: r.update(jac=np.full(2, 1e9)),
    "the_record_holds_every_call": lambda log, r: r.update(points=r.points[1:]),
    "success_on_a_convex_problem_is_its_optimum": take_first_call,
    "multipliers_are_right_and_nan_only_without_sqp": lambda log, r: r.update(
        multipliers=[r.multipliers[0] + 0.1]
    ),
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


def call_first_point_again(log, result):
    log.points.append(log.points[0])


def call_everywhere(log, result):
    log.points += [10 * sign * (result.x + 1) for sign in (-1, 1)]


def count_one_more_call(log, result):
    result.update(nfev=result.nfev + 1)


@pytest.mark.parametrize(
    ("name", "falsify"),
    [
        ("no_integer_point_is_tried_twice", call_first_point_again),
        ("only_a_local_search_calls_at_infeasible_points", call_everywhere),
        ("other_workers_give_the_same_result", count_one_more_call),
        ("a_pickled_optimizer_gives_the_same_result", count_one_more_call),
        ("a_resumed_run_gives_the_same_result", count_one_more_call),
    ],
)
def test_a_check_that_needs_certain_arguments_applies_to_some_case(name, falsify):
    def is_noticed(case):
        log = Log(case, case.workers)
        falsify(log, result := solve(log))
        try:
            getattr(guarantees, name)(case, log, result)
        except AssertionError:
            return True
        return False

    assert any(is_noticed(draw_case(seed)) for seed in range(CASES))
