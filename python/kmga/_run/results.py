"""Results, and the words for why a run ended."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from .. import _core
from .._evaluation.ledger import Ledger
from .notes import notes
from .spec import Spec

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

# 0 to 9 are the core's `Stop`.
RUNNING, RAISED = -1, -2
_OWN_ENDS = (0, 1, 2, 9)
GIVEN_UP, _UNBOUNDED = 7, 8
_MESSAGES = {
    RUNNING: "The run is in progress.",
    RAISED: "An exception ended the run.",
    0: "The method's stopping rule was met.",
    1: "f_target was reached.",
    2: "Every point of the search space was tried.",
    3: "The limit on calls was reached; raise maxfev to search longer.",
    4: "The limit on generations was reached; raise maxiter to search longer.",
    5: "The time limit was reached; raise maxtime to search longer.",
    6: "The callback stopped the run.",
    GIVEN_UP: "The search was given up.",
    _UNBOUNDED: "fun returned -inf, so it is unbounded below; exclude x by bounds or constraints.",
    9: "The search stopped producing new feasible points.",
}


def final(run: _core.Run, status: int, seed: int, spec: Spec, ledger: Ledger) -> OptimizeResult:
    """With the record of all calls, which is too long to copy for every callback."""
    result = build(run.report(), status, seed, spec, ledger)
    if (evaluations := run.evaluations()) is None:
        return result
    from .recorded import RecordedResult

    recorded = RecordedResult()
    recorded.update(result, points=evaluations[0], values=evaluations[1])
    return recorded


def build(
    report: dict[str, Any], status: int, seed: int, spec: Spec, ledger: Ledger
) -> OptimizeResult:
    result: Any = scipy.optimize.OptimizeResult
    message, feasible = _MESSAGES[status], report["maxcv"] == 0
    hopeless = [name for name in ledger.failed if not ledger.returned.get(name)]
    if status >= 0 and hopeless:
        first = next(
            f for f in ledger.failures if hopeless[0] in ("fun", f.error.partition(":")[0])
        )
        message = (
            f"Every call of {hopeless[0]} failed; mend it, or give an x0 where it works. {message} "
            f"The first, at {first.x}, ended with {first.error}"
        )
    elif status >= 0 and not feasible:
        message = (
            "No feasible point was found, so x is the least violating one; check that the "
            f"constraints can be met within the bounds, or give a feasible x0. {message}"
        )
    elif status >= 0 and status != _UNBOUNDED and not math.isfinite(report["fun"]):
        message = (
            "fun never returned a finite value; check it, narrow the bounds, or give an x0 where "
            f"it is finite. {message}"
        )
    report["minima"] = [result(x=x, fun=fun) for x, fun in report["minima"]]
    report["failures"] = ledger.failures.copy()
    if ledger.gradient is not None:
        report["jac"] = np.array(ledger.gradient)
    if spec.constraints:
        report["constr_nfev"] = list(map(ledger.calls, spec.constraints.names))
    report["notes"] = list(notes(report, report.pop("evidence"), status, spec))
    success = status in _OWN_ENDS and feasible and math.isfinite(report["fun"])
    built: OptimizeResult = result(
        report, success=success, status=status, message=message, seed=seed
    )
    return built
