"""A fit as a use of the inner solve: its search, and then its residuals and Jacobian."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._constraints.parsing import are_returned
from .._evaluation import cluster
from .._evaluation.objective import DataFacts, Fit
from .._inputs import checks, returns
from .._inputs.box import Box
from .._isolation import as_own
from .._run import view
from .._run.notes import LOOKS_NOISY, on_a_fit
from .._run.options import Options
from .._solve import Solve
from .._types import Array
from .._variables.space import Space
from . import keywords as scipy_keywords
from .jacobian import CALLS
from .ladder import ENOUGH
from .losses import Loss
from .newton import MOST_TRIALS, NOTABLE
from .site import Evaluated, Probes, measured_site
from .uncertainty import Uncertainty

_DIFFERENCES = ("2-point", "3-point", "cs")
#: A resumed fit's cost may differ from the stored one by this share, as on another machine; or by
#: this many times the range of this many repeated calls.
_SAME_COST, _SAME_IN_NOISE, _REPEATS = 1e-7, 10, 5
#: Of the steps from the result, each of which takes another Jacobian.
_MOST_STEPS = 20


def solve_fit(
    fun: Callable[..., Any],
    args: Any,
    jac: Any,
    loss: Loss,
    domain: Box | Space,
    keywords: dict[str, Any],
    data: DataFacts | None = None,
) -> tuple[Any, Uncertainty | None]:
    """The result, and unless it is infeasible what its Jacobian says."""
    if not (jac is None or callable(jac) or (isinstance(jac, str) and jac in _DIFFERENCES)):
        raise TypeError(f"jac must be a callable or None, got {checks.describe(jac)}")
    box, space = (domain.box, domain) if isinstance(domain, Space) else (domain, None)
    free = box.continuous(keywords.get("integrality"))
    free = [i for i in free if not (space and space.variables[i].is_discrete)]
    # The result's residuals and Jacobian are paid for out of the same budget.
    normals = len(free) * are_returned(keywords.get("constraints"))
    least, most = (1 + normals + (0 if callable(jac) else calls * len(free)) for calls in CALLS)
    keywords = scipy_keywords.translated(keywords, 1 if callable(jac) else len(free) + 1, least)
    search = "auto" if keywords.get("constraints") else "lm"
    options = Options.of({"local_search": search, **keywords})
    args = checks.extra_arguments(fun, args)
    jac = view.seen(space, jac, derives=True)
    local_args = functools.cache(lambda: cluster.local_arguments(args, options.workers))

    def given(x: Array, residuals: Array) -> Array:
        return returns.jacobian(jac(x.copy(), *local_args()), len(residuals), len(x))

    # A callable loss cannot be inverted, which its Jacobian would need.
    is_searched = callable(jac) and options.local_search == "lm" and isinstance(loss.rho, str)
    searched = (lambda x, r: loss.softened_jacobian(given(x, r), r)) if is_searched else None
    fit = Fit(None if loss.is_linear else loss.softened, searched, str(loss), data)
    maxfev = checks.optional_count("maxfev", options.maxfev, 2)
    reserved = most if maxfev is None else min(max(least, maxfev // 10), most)
    has_jacobian = maxfev is None or maxfev >= 2 * least
    with Solve(fun, args, domain, options, fit) as solve:
        found: Any = solve.search(reserved if has_jacobian else 1)
        x = space.coordinates(found.x) if space else found.x
        if found.maxcv != 0:
            return _infeasible(solve, x, found.cost), None
        ((cost, at_x),), _ = solve.measure(x[np.newaxis])
        spare = math.inf if maxfev is None else maxfev - found.nfev - 1
        probes = Probes(solve, Evaluated(x, found.cost, at_x), spare, most + _REPEATS)
        drift = _drift(found.cost, cost, probes) if solve.is_resumed else 0.0
        differentiate = functools.partial(
            measured_site, solve, probes, free, given if callable(jac) else None, has_jacobian
        )
        site = differentiate(x, at_x)
        njev, site_cost = found.njev + (callable(jac) and has_jacobian), found.cost
        is_final = found.status == 0 and not solve.spec.noisy
        for _ in range(_MOST_STEPS if is_final and not drift > 0 else 0):
            if not probes.renew(MOST_TRIALS + most):
                break
            has_stepped = not solve.spec.constraints and as_own(
                site.try_step, loss, site_cost, probes.trial
            )
            # A smaller gain moves x by under √NOTABLE standard errors, so the Jacobian still holds.
            has_probe_gained = probes.best.cost < site_cost * (1 - NOTABLE / len(at_x))
            if not (has_stepped or has_probe_gained):
                break
            x, site_cost, at_x = probes.best
            site, njev = differentiate(x, at_x), njev + callable(jac)
        x, _, at_x = probes.best
        jacobian, slopes, active = site.jacobian, site.slopes, _active(x, box)
        # To the search a narrow peak can look like noise, but its differences are steady.
        if not callable(jac) and (slopes.errors < ENOUGH).all() and np.isfinite(jacobian).all():
            found["notes"] = [note for note in found.notes if not note.startswith(LOOKS_NOISY)]
        result: Any = solve.result()
    # An exact fit's cost is all rounding.
    if drift > as_own(lambda: np.sum((_SAME_COST * np.nan_to_num(jacobian @ np.abs(x))) ** 2)):
        raise ValueError(
            f"checkpoint {options.checkpoint} is from a fit of other data or another function: its "
            f"best cost was {found.cost:.9g}, and is now {cost:.9g}; use another path"
        )
    uncertainty = plain = as_own(Uncertainty.of, slopes, jacobian)
    gradient = as_own(lambda: (loss.slopes(at_x) * at_x) @ jacobian)
    if not loss.is_linear:
        weights = loss.weights(at_x)
        jacobian = as_own(np.multiply, jacobian, weights[:, np.newaxis])
        uncertainty = as_own(Uncertainty.of, as_own(slopes.weighted, weights), jacobian)
    result.update(fun=at_x, jac=jacobian, njev=njev, active_mask=active, notes=found.notes)
    is_held = np.ones(len(x), bool)
    is_held[free] = (active * gradient < 0)[free]
    result.update(grad=gradient, optimality=float(np.abs(gradient[~is_held]).max(initial=0)))
    result["notes"] += as_own(on_a_fit, result, plain.unidentified, plain.doubtful, solve.spec)
    return result, uncertainty


def _infeasible(solve: Solve, x: Array, cost: float) -> Any:
    """The result at the least violating point. The model is called there only if it was before."""
    residuals = np.empty(0)
    if np.isfinite(cost):
        ((_, residuals),), _ = solve.measure(x[np.newaxis])
    result: Any = solve.result()
    jacobian = np.full((len(residuals), len(x)), np.nan)
    result.update(fun=residuals, jac=jacobian, active_mask=_active(x, solve.spec.box))
    return result


def _active(x: Array, box: Box) -> Any:
    return (x == box.high).astype(int) - (x == box.low)


def _drift(stored: float, cost: float, probes: Probes) -> float:
    """By how much more the cost has changed than noise explains. Only a change costs calls."""
    change = abs(cost - stored)
    if not change > _SAME_COST * stored:
        return np.inf if np.isfinite(stored) and np.isnan(cost) else 0.0
    again = probes.repeated_costs(_REPEATS)
    return change - _SAME_IN_NOISE * float(np.ptp([cost, *again]))
