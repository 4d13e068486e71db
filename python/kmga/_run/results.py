"""Results, from the core's reports."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from .. import _core
from .._constraints.feasibility import Constraints
from .._evaluation.ledger import RETURNED, Ledger
from .._isolation import as_own
from . import view
from .fit_notes import fit_notes
from .notes import notes
from .spec import Spec
from .status import Status
from .uncertainty import Uncertainty
from .uncertainty_notes import uncertainty_notes

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

NO_MAXIMUM = "The likelihood has no maximum; see the notes."
TOO_FEW_FEASIBLE = (
    "Only {} feasible points were found, so better may exist. Give "
    "feasible points as init, or write a function on integers as a LinearConstraint."
)
#: Feasible points count as rare if fewer than this many random draws were feasible.
_MIN_FEASIBLE_DRAWS = 10
#: Where feasible points are rare, a run with fewer calls for each variable is no success.
_MIN_CALLS_PER_VARIABLE = 10
#: A message names at most this many violated constraints.
_MOST_NAMED = 5


def final(
    run: _core.Run, report: dict[str, Any], status: Status, seed: int, spec: Spec, ledger: Ledger
) -> OptimizeResult:
    """The result with the record of all calls, which is too long to copy for every callback."""
    result = build(report, status, seed, spec, ledger)
    if (evaluations := run.evaluations()) is None:
        return result
    from .recorded import RecordedResult

    recorded = RecordedResult()
    points = spec.space.values(evaluations[0]) if spec.space else evaluations[0]
    recorded.update(result, points=points, values=evaluations[1], violations=evaluations[2])
    return recorded


def build(
    report: dict[str, Any], status: Status, seed: int, spec: Spec, ledger: Ledger
) -> OptimizeResult:
    result: Any = scipy.optimize.OptimizeResult
    if spec.space:
        from .named import NamedResult

        result = NamedResult
    message, feasible = status.message, report["maxcv"] == 0
    evidence, value_name = report.pop("evidence"), "cost" if spec.fit else "fun"
    is_finite = math.isfinite(report[value_name])
    if spec.constraints:
        report.update(_constraint_fields(report, evidence, spec.constraints, ledger, status))
    has_converged = status in (Status.Converged, Status.NoNewPoints)
    is_undersampled = has_converged and has_too_few_feasible_points(report, evidence, spec)
    if status.has_ended and (failure := total_failure(status, spec, ledger)):
        message = failure
    elif status.has_ended and not feasible:
        violations = _violations_text(report, spec)
        message = (
            f"No feasible point was found, so x is the least violating one{violations}; "
            "check that the constraints can be met within the bounds, or give a feasible x0. "
            f"{message}"
        )
    elif is_undersampled:
        message = TOO_FEW_FEASIBLE.format(report["nfev"])
    elif status.has_ended and status != Status.Unbounded and not is_finite:
        message = (
            "fun never returned a finite value; check it, narrow the bounds, or give an x0 where "
            f"it is finite. {message}"
        )
    report["minima"] = [result({"x": x, value_name: fun}) for x, fun in report["minima"]]
    report["nfev"] += ledger.uncounted_calls
    report["failures"] = ledger.failures.copy()
    if ledger.gradient is not None and not spec.fit:
        report["jac"] = np.array(ledger.gradient)
    report["notes"] = list(notes(report, evidence, status, spec))
    success = status.is_success and feasible and is_finite and not is_undersampled
    uncertainty = Uncertainty.of(evidence)
    if spec.is_likelihood and uncertainty and uncertainty.irregularities.has_no_maximum:
        success, message = False, NO_MAXIMUM
    built: OptimizeResult = result(
        report, success=success, status=status.number, message=message, seed=seed
    )
    if spec.space:
        view.translate_result(spec.space, built, list(spec.offsets))
    if uncertainty and spec.fit:
        built["notes"] += fit_notes(built, evidence, uncertainty, spec)
    elif uncertainty:
        built["notes"] += uncertainty_notes(built, uncertainty, spec)
    return built


def total_failure(status: Status, spec: Spec, ledger: Ledger) -> str | None:
    """Returns the message for a run in which one of the user's functions has failed every time."""
    name = next((name for name in ledger.failed if name not in ledger.working), None)
    if name is None:
        return None
    first = next(f for f in ledger.failures if name in ("fun", f.error.partition(":")[0]))
    return (
        f"Every call of {name} failed; mend it, or give an x0 where it works. {status.message} "
        f"The first, at {spec.space.argument(first.x) if spec.space else first.x}, ended with "
        f"{first.error}"
    )


def _constraint_fields(
    report: dict[str, Any],
    evidence: dict[str, Any],
    constraints: Constraints,
    ledger: Ledger,
    status: Status,
) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if constraints.has_region:
        (values, multipliers), count = evidence["constraints"], ledger.lengths.get(RETURNED, 1)
        # A point that was given in `evaluated` has come without the constraints' values.
        if not values and len(report["x"]) and status.has_ended:
            values = as_own(constraints.region.values, report["x"][np.newaxis])[0].tolist()
        fields["constr"] = constraints.split(values, count)
        fields["multipliers"] = constraints.split(multipliers, count)
    returned = constraints.returned.name if constraints.returned else None
    calls = [
        report["nfev"] if name == returned else ledger.calls_by_function[name]
        for name in constraints.names
    ]
    return {**fields, "constr_nfev": calls}


def _violations_text(report: dict[str, Any], spec: Spec) -> str:
    if not (spec.constraints and "constr" in report):
        return ""
    unmet = spec.constraints.unmet(
        report["constr"], min(_core.EQUALITY_TOLERANCE, report["maxcv"] / 2)
    )
    named = [
        f"{name} by {excess:.3g}" if not math.isnan(excess) else f"{name} with NaN"
        for name, excess in unmet[:_MOST_NAMED]
    ]
    text = f", and breaks {', '.join(named)}"
    if len(unmet) > _MOST_NAMED:
        text += f" and {len(unmet) - _MOST_NAMED} more"
    return text


def has_too_few_feasible_points(
    report: dict[str, Any], evidence: dict[str, Any], spec: Spec
) -> bool:
    """Whether a discrete search found so few feasible points that it may have missed the best."""
    draws = evidence["feasible_draws"]
    is_rare = bool(spec.constraints) and draws is not None and draws < _MIN_FEASIBLE_DRAWS
    if not is_rare:
        return False
    has_free_variable = bool((spec.box.low < spec.box.high).any())
    is_discrete = has_free_variable and not spec.box.continuous(spec.integer)
    return is_discrete and report["nfev"] < _MIN_CALLS_PER_VARIABLE * spec.box.size
