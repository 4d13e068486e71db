"""The guarantees. Each takes a case, the log of its calls and its result."""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from .cases import ASK_AND_TELL
from .solving import Interruption, Log, solve

GUARANTEES = []
CONVERGED, TARGET_REACHED, CALLS_SPENT, UNBOUNDED = 0, 1, 3, 8
#: A fit's cost is summed in the core, in another order than here.
COST_ROUNDING = 1e-14


def guarantee(check):
    GUARANTEES.append(check)
    return check


def value_in(case, result):
    return result.cost if case.is_fit else result.fun


def lowest_value(case, result):
    """A curve's fit may be preferred to a lower one, which is then among the minima."""
    others = result.minima if case.keywords.get("prefer") == "start" else []
    return min(value_in(case, each) for each in [result, *others])


def known_points(case, log):
    """The points whose values the run has seen."""
    return [*log.points, *(() if case.earlier is None else case.earlier)]


def assert_value_at(case, log, x, value):
    points = np.reshape(known_points(case, log), (-1, len(x)))
    assert (points == x).all(axis=1).any(), f"{x} was not evaluated"
    assert_allclose(value, log.value(x), rtol=COST_ROUNDING if case.is_fit else 0)


def may_leave_calls_uncounted(case, log, result):
    """Calls under way do not count when a limit other than `maxfev` ends the run."""
    return log.workers == "threads" and result.status not in (CONVERGED, CALLS_SPENT)


@guarantee
def no_function_sees_a_point_outside_the_box(case, log, result):
    points = np.reshape(log.points + log.other_points, (-1, len(log.names)))
    for variable, values in zip(case.problem.variables, points.T, strict=True):
        assert variable.allows(values).all(), (variable, values[~variable.allows(values)][:3])


@guarantee
def the_calls_are_counted_exactly(case, log, result):
    calls, most = len(log.points), case.keywords.get("maxfev", np.inf)
    assert calls <= most
    if may_leave_calls_uncounted(case, log, result):
        assert result.nfev <= calls
        return
    assert result.nfev == calls
    if result.status == CALLS_SPENT and most < np.inf and not case.has_final_phase:
        assert calls == most
    if case.problem.shape == "raising":
        assert len(result.failures) == sum(not case.problem.has_value(x) for x in log.points)
    for index, points in log.constraint_points.items():
        assert result.constr_nfev[index] == len(points)


@guarantee
def the_value_belongs_to_x(case, log, result):
    x = log.row_values(result.x)
    if case.style == "named":
        assert_array_equal(log.argument_values(result.params), x)
    is_unevaluated = result.maxcv > 0 and value_in(case, result) == np.inf
    if not (case.is_noisy or is_unevaluated):
        assert_value_at(case, log, x, value_in(case, result))


@guarantee
def the_residuals_and_derivatives_belong_to_x(case, log, result):
    problem, x = case.problem, log.row_values(result.x)
    if not np.isfinite(value_in(case, result)):
        return
    if case.is_fit:
        residuals = problem.residuals(x)
        assert_array_equal(result.fun, np.abs(residuals) if case.is_poisson else residuals)
    elif "jac" in result and problem.shape == "smooth":
        slopes = [problem.is_real * problem.sizes * g for g in (result.jac, problem.gradient(x))]
        assert_allclose(*slopes, rtol=1e-2, atol=1e-2)


@guarantee
def the_constraints_belong_to_x(case, log, result):
    problem, x = case.problem, log.row_values(result.x)
    if result.maxcv == 0:
        assert not problem.is_surely_infeasible(x, problem.conditions)
    elif problem.has_value(x):
        assert not problem.is_surely_feasible(x)
    if not problem.conditions or not np.isfinite(value_in(case, result)):
        return
    reported = np.concatenate(result.constr)
    for condition, value in zip(case.separate + case.returned, reported, strict=True):
        true = problem.constraint(condition, x)
        true = condition.high - true if condition.form == "dict" else true
        assert_allclose(value, true, rtol=1e-13, atol=problem.rounding(condition, x))


@guarantee
def each_minimum_belongs_to_its_x(case, log, result):
    for minimum in [] if case.is_noisy else result.minima:
        x = log.row_values(minimum.x)
        assert_value_at(case, log, x, value_in(case, minimum))
        assert not case.problem.is_surely_infeasible(x, case.problem.conditions)
    if result.minima:
        assert_array_equal(result.minima[0].x, result.x)
        assert_array_equal(result.population[0], result.x)


@guarantee
def the_result_is_the_best_feasible_point(case, log, result):
    if case.is_noisy or may_leave_calls_uncounted(case, log, result):
        return
    reported = lowest_value(case, result)
    if result.maxcv > 0 or np.isnan(reported):
        reported = np.inf
    elif case.is_open or case.has_final_phase:
        # With an open side, and among a fit's last probes, a gain within rounding does not count.
        reported -= 2e-10 * abs(reported) + 1e-12 if np.isfinite(reported) else 0
    lower = [tuple(x) for x in known_points(case, log) if log.value(x) < reported]
    for index, condition in enumerate(case.separate):
        if condition.form == "function with jac":
            # A constraint that has a Jacobian is not called at the objective's difference probes.
            lower = set(lower).intersection(log.constraint_points[index])
    assert not [x for x in lower if case.problem.is_surely_feasible(x)]


@guarantee
def no_integer_point_is_tried_twice(case, log, result):
    may_repeat = case.has_final_phase or case.is_noisy or case.derivatives == "joint"
    is_fixed = all(each.low == each.high for each in case.problem.variables)
    if (case.has_integers or is_fixed) and not may_repeat:
        earlier = set() if case.earlier is None else set(map(tuple, case.earlier))
        counts = Counter([*map(tuple, log.points), *earlier])
        assert [point for point, count in counts.items() if count > 1] == []


@guarantee
def only_a_local_search_calls_at_infeasible_points(case, log, result):
    if case.keywords.get("local_search", "auto") in (None, "native") and not case.returned:
        # A fit without a feasible point gets its residuals by calling an earlier point again.
        earlier = (
            set()
            if case.earlier is None or not case.has_final_phase
            else set(map(tuple, case.earlier))
        )
        new = [x for x in log.points if tuple(x) not in earlier]
        assert not any(case.problem.is_surely_infeasible(x, case.separate) for x in new)


@guarantee
def the_record_holds_every_call(case, log, result):
    if not case.keywords.get("record") or may_leave_calls_uncounted(case, log, result):
        return
    points = [log.row_values(row) for row in result.points]
    assert sorted(map(tuple, points)) == sorted(map(tuple, log.points))
    assert_allclose(result["values"], list(map(log.value, points)), COST_ROUNDING * case.is_fit)


@guarantee
def the_history_falls_to_the_result(case, log, result):
    if case.is_noisy or not len(result.history):
        return
    calls, values = result.history.T
    assert (np.diff(calls) >= 0).all() and calls[-1] <= result.nfev and (np.diff(values) < 0).all()
    assert_allclose(values[-1], lowest_value(case, result), 2e-10, 1e-12)


@guarantee
def success_is_at_a_finite_feasible_point(case, log, result):
    if result.success:
        assert result.maxcv == 0 and np.isfinite(value_in(case, result))
    if result.status == TARGET_REACHED:
        assert value_in(case, result) <= case.keywords["f_target"]
    # No problem here falls without end.
    assert result.status != UNBOUNDED


def is_convex(case):
    return case.problem.shape == "smooth" and case.problem.is_feasible and not case.has_integers


@guarantee
def success_on_a_convex_problem_is_its_optimum(case, log, result):
    search = case.keywords.get("local_search", "auto")
    is_slow_on_boundary = search == "native" and case.problem.conditions
    if not is_convex(case) or search is None or is_slow_on_boundary or case.is_noisy:
        return
    if result.status == CONVERGED:
        assert result.success, result.message
        assert value_in(case, result) - log.value(case.problem.optimum) < 1e-6


@guarantee
def a_likelihoods_covariance_is_the_inverse_of_its_hessian(case, log, result):
    problem, is_real = case.problem, case.problem.is_real
    is_smooth = problem.shape == "smooth" and not problem.conditions
    if not ("pcov" in result and is_smooth and result.success) or result.active_mask[is_real].any():
        return
    jacobian = problem.jacobian(problem.optimum)[:, is_real]
    true, reported = np.linalg.inv(jacobian.T @ jacobian), result.pcov[np.ix_(is_real, is_real)]
    if not any("cannot" in note for note in result.notes):
        scales = np.sqrt(np.outer(np.diag(true), np.diag(true)))
        assert_allclose(reported / scales, true / scales, atol=0.01)
    else:
        # Only a limit on the calls may keep a quadratic from having its errors.
        assert case.keywords.get("maxfev", 1000) < 1000 or result.nfev > 900


@guarantee
def multipliers_are_right_and_nan_only_without_sqp(case, log, result):
    if not (is_convex(case) and case.problem.conditions and result.success):
        return
    reported = np.concatenate(result.multipliers)
    true = [c.multiplier * (-1 if c.form == "dict" else 1) for c in case.separate + case.returned]
    is_due = "local_search" not in case.keywords and result.status == CONVERGED
    has_room = case.problem.is_real.any() and not case.problem.is_pinned
    has_search = has_room and not (case.is_classic or case.is_noisy)
    if (is_due and has_search) or not np.isnan(reported).all():
        assert_allclose(reported, true, rtol=1e-2, atol=1e-2)


@guarantee
def an_exact_function_is_not_called_noisy(case, log, result):
    # Where a single point is feasible, the rounding of f is all the variation that a run can see.
    if case.problem.shape == "smooth" and not case.problem.is_pinned:
        assert not [note for note in result.notes if "noisy" in note]


def assert_same_result(case, first, second):
    fields = ["x", "fun", "nfev", "njev", "nit", "status", "maxcv", "history", "population"]
    for name in fields + ["cost", "jac"] * case.is_fit:
        assert_array_equal(first[name], second[name], err_msg=name)
    assert_array_equal([each.x for each in first.minima], [each.x for each in second.minima])
    for name in ("constr", "multipliers") if case.problem.conditions else ():
        assert_array_equal(np.concatenate(first[name]), np.concatenate(second[name]), err_msg=name)


@guarantee
def other_workers_give_the_same_result(case, log, result):
    if case.other_workers:
        assert_same_result(case, result, solve(Log(case, case.other_workers)))


@guarantee
def a_pickled_optimizer_gives_the_same_result(case, log, result):
    if case.entry in ASK_AND_TELL and case.interruption is not None:
        assert_same_result(case, result, solve(Log(case), pickled=True))


@guarantee
def a_resumed_run_gives_the_same_result(case, log, result):
    if case.entry in ASK_AND_TELL or case.interruption is None or not result.nfev:
        return
    is_asynchronous = case.keywords.get("asynchronous")
    # An asynchronous run may end sooner than before, but not before its first calls.
    calls = min(result.nfev, 3) if is_asynchronous else result.nfev
    again = Log(case, case.workers, interrupt_at=int(case.interruption * calls))
    with tempfile.TemporaryDirectory() as folder:
        with pytest.raises(Interruption) as interruption:
            solve(again, checkpoint=Path(folder, "run"))
        assert interruption.value.kmga_result.nfev <= len(again.points)
        resumed = solve(again, checkpoint=Path(folder, "run"))
    the_value_belongs_to_x(case, again, resumed)
    if not is_asynchronous:
        assert_same_result(case, result, resumed)


def broken_guarantees(case):
    """The name of each guarantee that a case breaks, with the error that shows it."""
    log = Log(case, case.workers)
    try:
        result = solve(log)
    except Exception as error:
        return {"the_run_ends_with_a_result": error}
    broken = {}
    for check in GUARANTEES:
        try:
            check(case, log, result)
        except (Exception, pytest.fail.Exception) as error:
            broken[check.__name__] = error
    return broken
