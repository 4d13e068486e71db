"""A `Front`, from the core's report of a run with several objectives."""

from typing import Any

import numpy as np

from .. import _core
from .._evaluation.ledger import RETURNED, FailedCall, Ledger
from .._inputs.objectives import MOST_TESTED_OBJECTIVES
from .._run import results
from .._run.spec import Spec
from .._run.status import Status
from .._types import Array
from . import decision
from .result import Front

#: After these endings a front that has stopped improving is a success.
_MAY_HAVE_SETTLED = (
    Status.Converged,
    Status.NoNewPoints,
    Status.MaxCalls,
    Status.MaxGenerations,
    Status.MaxTime,
)
_SETTLED = "The front had stopped improving."
_ENDLESS = (
    "The front reaches as far as an open side of {name} goes, so it may have no end; "
    "give a bound there."
)


def final(
    run: _core.Run, report: dict[str, Any], status: Status, seed: int, spec: Spec, ledger: Ledger
) -> Front:
    """The front with all its notes and calls, which would take too long for every callback."""
    front = build(report, status, seed, spec, ledger)
    for objective in decision.stretched(front.fun) if len(front) else ():
        name, highest = front.objectives[objective], front.fun[:, objective].max()
        front.notes.append(
            f"{name} rises to {highest:.3g} at one end, which dwarfs the rest of the front. Return "
            "its logarithm, limit it by a constraint, or return NaN in place of a penalty."
        )
    if (log := run.logged_designs()) is not None:
        points, front.violations, values, _ = _columns(log, spec, report["objective_count"])
        front.points = spec.space.values(points) if spec.space else points
        # If every call has failed, the core has not learnt how many objectives there are.
        has_all = values.shape[1] == len(front.objectives)
        front.values = values if has_all else np.full((len(log), len(front.objectives)), np.nan)
    return front


def build(report: dict[str, Any], status: Status, seed: int, spec: Spec, ledger: Ledger) -> Front:
    assert spec.objectives is not None
    space, count = spec.space, report["objective_count"] or spec.objectives.size or 0
    x, _, values, constraints = _columns(report["front"], spec, report["objective_count"])
    order = np.lexsort(values.T[::-1]) if len(x) else np.empty(0, int)
    success, message = _verdict(report, status, spec, ledger)
    is_endless = status.has_ended and report["evidence"]["at_horizon"]
    return Front(
        x=space.values(x[order]) if space else x[order],
        fun=values[order].reshape(len(x), count),
        objectives=list(spec.objectives.names or (f"f[{index}]" for index in range(count))),
        constr=_by_constraint(constraints[order], spec, ledger),
        success=success,
        status=(Status.Endless if is_endless else status).number,
        message=message,
        notes=_notes(report, ledger),
        failures=[
            FailedCall(space.values(point) if space else point, error)
            for point, error in ledger.failures
        ],
        seed=seed,
        nfev=report["nfev"],
        nit=report["nit"],
        _space=space,
    )


def _columns(table: Array, spec: Spec, objectives: int) -> tuple[Array, Array, Array, Array]:
    """Splits a table of designs into points, violations, objectives and constraints' values."""
    n = spec.box.size
    values, constraints = np.hsplit(table[:, n + 1 :], [objectives])
    return table[:, :n], table[:, n], values, constraints


def _by_constraint(table: Array, spec: Spec, ledger: Ledger) -> list[Array]:
    constraints = spec.constraints
    if not (constraints and constraints.has_region):
        return []
    # Splitting the numbers of the columns shows which of them belong to each constraint.
    numbers = constraints.split(list(range(table.shape[1])), ledger.lengths.get(RETURNED, 1))
    padded = np.column_stack([table, np.full(len(table), np.nan)])
    offsets = spec.offsets or [0.0] * len(numbers)
    return [
        padded[:, np.nan_to_num(own, nan=-1).astype(int)] + offset
        for own, offset in zip(numbers, offsets, strict=True)
    ]


def _verdict(
    report: dict[str, Any], status: Status, spec: Spec, ledger: Ledger
) -> tuple[bool, str]:
    """Returns whether the run is a success, and its message."""
    evidence = report["evidence"]
    if not status.has_ended:
        return False, status.message
    if not len(report["front"]):
        return False, _why_empty(report, status, spec, ledger)
    if evidence["at_horizon"]:
        return False, _ENDLESS.format(name=spec.names[evidence["at_horizon"][0]])
    if status == Status.Exhausted:
        return True, status.message
    if not (evidence["has_settled"] and status in _MAY_HAVE_SETTLED):
        return False, status.message
    # The method draws too few random points to tell whether feasible ones are rare.
    if results.has_too_few_feasible_points(report, {"feasible_draws": 0}, spec):
        return False, results.TOO_FEW_FEASIBLE.format(report["nfev"])
    if status == Status.Converged:
        return True, _SETTLED
    return True, f"{status.message.partition(';')[0].rstrip('.')}. {_SETTLED}"


def _why_empty(report: dict[str, Any], status: Status, spec: Spec, ledger: Ledger) -> str:
    if failure := results.total_failure(status, spec, ledger):
        return failure
    if report["maxcv"] == 0 or report["evidence"]["failed"] == report["nfev"] > 0:
        return (
            "fun never returned finite values of all objectives at a feasible point; check it, "
            "narrow the bounds, or give an x0 where it works."
        )
    point = spec.space.argument(report["x"]) if spec.space else report["x"]
    return (
        f"No feasible point was found. The least violation is {report['maxcv']:.3g}, at {point}; "
        "check that the constraints can be met within the bounds, or give a feasible x0."
    )


def _notes(report: dict[str, Any], ledger: Ledger) -> list[str]:
    notes = []
    if (failed := report["evidence"]["failed"]) and len(report["front"]):
        notes.append(
            f"{failed} of {report['nfev']} calls failed, or had an objective that was not finite. "
            "Their points are left out." + (" See failures." if ledger.failures else "")
        )
    if (count := report["objective_count"]) > MOST_TESTED_OBJECTIVES:
        notes.append(
            f"With {count} objectives nearly every point is on the front, which then says little. "
            "Combine some objectives, or make them constraints."
        )
    return notes
