"""The local searches that run in Python, called back from the Rust loop."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.lib import NumpyVersion

from .. import _foreign
from .._constraints.feasibility import Constraints
from .._constraints.parsing import listed
from .._core import DENSE_UP_TO, Probe
from .._evaluation.ledger import Ledger
from .._inputs import checks
from .._inputs.box import Box
from .._isolation import as_own, as_user
from .._types import Array
from .named import CONSTRAINED, UNBOUNDED, named_search

# BFGS is given this constant for the curvature condition of its line search.
_BFGS_WOLFE_C2 = 0.5
# L-BFGS-B has this constant built in.
_LBFGSB_WOLFE_C2 = 0.9

# SciPy's limits are set out of reach, since the probe decides when a search ends.
_NO_LIMIT = 10**9

#: One SQP step in this many variables takes some ten seconds.
_MAX_SQP_VARIABLES = 2000

DEFAULT = "auto"
_NAMES = (
    "auto",
    "scipy",
    "native",
    "BFGS",
    "sqp",
    "L-BFGS-B",
    "TNC",
    *UNBOUNDED,
    "Nelder-Mead",
    "Powell",
    *CONSTRAINED,
)


class LocalSearch(NamedTuple):
    name: str
    #: The core's `SearchKind`, or None for the one that the core chooses from the problem.
    kind: str | None
    #: The function that runs the search in Python, or None if the core runs it.
    hook: Callable[[Probe], bool] | None = None


NONE = LocalSearch("none", "none")
NATIVE = LocalSearch("native", "native")
SQP = LocalSearch("sqp", None)
#: These searches run in the core, so ask and tell can step through them.
STEPPED = {search.name: search for search in (NONE, NATIVE, SQP)}


class Polish:
    """Runs SciPy's BFGS from the best point, and records the gradient where it ends."""

    def __init__(self, size: int, ledger: Ledger) -> None:
        self._size = size
        self._ledger = ledger

    def __call__(self, probe: Probe) -> bool:
        _quasi_newton(probe, force_dense=False)
        position, slopes = probe.locate(probe.best)
        gradient = np.zeros(self._size)
        gradient[probe.variables] = as_own(
            np.divide, probe.gradient(position, precise=True), slopes
        )
        self._ledger.gradient = gradient.tolist()
        return True


def resolve(
    local_search: Any, box: Box, constraints: Constraints, is_fit: bool, auto: LocalSearch | None
) -> LocalSearch:
    """Checks the `local_search` argument, and returns the search that it names.

    `auto` is the search that "auto" means without constraints. If `auto` is None, "auto" means
    "scipy", except that a `Returned` constraint always needs SQP.
    """
    if is_fit and local_search == "lm" and constraints:
        raise ValueError("local_search='lm' ignores constraints; leave it out, for SQP")
    if is_fit and local_search in ("lm", "auto") and not constraints:
        return LocalSearch(local_search, None)
    if local_search is None:
        return NONE
    if callable(local_search):
        _check_not_returned("a callable", constraints)
        return LocalSearch(
            "callable",
            "boxed",
            functools.partial(_run_users_search, local_search, box, constraints),
        )
    spelt = {name.lower(): name for name in _NAMES}.get(str(local_search).lower(), local_search)
    name = checks.choice("local_search", spelt, _NAMES, ", a callable, or None")
    if name == "auto":
        if auto and not constraints:
            return auto._replace(name=name)
        usual = (
            "sqp" if (auto and box.size <= _MAX_SQP_VARIABLES) or constraints.returned else "scipy"
        )
        return resolve(usual, box, constraints, is_fit, None)._replace(name=name)
    if name == "sqp" and not constraints:
        raise ValueError("local_search='sqp' is for constraints; without them, leave it out")
    if name == "sqp" and box.size > _MAX_SQP_VARIABLES:
        raise ValueError(
            f"SQP is limited to {_MAX_SQP_VARIABLES} variables, "
            "since its work grows with their cube; "
            "use local_search=None, or 'native' if there is no equality"
        )
    _check_not_nested(name)
    if constraints:
        _check_suits_constraints(name, constraints)
    if name in STEPPED:
        return STEPPED[name]
    if name in ("scipy", "BFGS") and not constraints:
        return LocalSearch(
            name, "adapted", functools.partial(_quasi_newton, force_dense=name == "BFGS")
        )
    method = "SLSQP" if name == "scipy" else name
    return LocalSearch(name, "boxed", functools.partial(as_own, named_search, method, constraints))


def stepped_name(local_search: Any, constraints: Any) -> str | None:
    """Checks a `local_search` that must run in the core, and returns its name."""
    if local_search is None:
        return None
    if local_search == "auto":
        return "sqp" if listed(constraints) else "native"
    otherwise = " or None, since only the searches in Rust serve ask/tell and several objectives"
    return checks.choice("local_search", local_search, ["auto", "native", "sqp"], otherwise)


def _check_not_nested(name: str) -> None:
    """SciPy holds a lock, or global state, for the whole of a run of these methods."""
    is_old = name == "COBYLA" and NumpyVersion(scipy.__version__) < "1.16.0"
    if (name == "COBYQA" or is_old) and _foreign.is_inside_scipy(name):
        raise ValueError(
            f"SciPy's {name} cannot run inside a function that {name} is minimising; "
            "give one of the two solves another local_search"
        )


def _check_suits_constraints(name: str, constraints: Constraints) -> None:
    if name == "native":
        if constraints.has_equality:
            raise ValueError(
                "local_search='native' stays inside the feasible region, so it cannot follow an "
                "equality constraint; use local_search='scipy' or 'sqp'"
            )
    elif name not in ("sqp", "scipy", *CONSTRAINED):
        raise ValueError(
            f"local_search={name!r} ignores constraints; "
            f"use 'sqp', 'scipy', 'native', None or one of {', '.join(CONSTRAINED)}"
        )
    elif constraints.keep_feasible:
        raise ValueError(
            f"local_search={name!r} calls fun at infeasible points, which keep_feasible forbids; "
            "use local_search='native' or None"
        )
    elif name != "sqp":
        _check_not_returned(repr(name), constraints)


def _check_not_returned(name: str, constraints: Constraints) -> None:
    if constraints.returned:
        raise ValueError(
            f"{name} as local_search calls constraints by themselves, which Returned ones cannot "
            "be; leave local_search out, for kmga's own SQP"
        )


def _quasi_newton(probe: Probe, *, force_dense: bool) -> bool:
    """SciPy chooses the steps; the probe scales, differences and decides when to restart."""
    origin = np.zeros_like(probe.start)
    # SciPy's BFGS multiplies matrices at every iteration, which is cubic in the variables.
    dense = force_dense or len(origin) <= DENSE_UP_TO
    wolfe_c2 = _BFGS_WOLFE_C2 if dense else _LBFGSB_WOLFE_C2
    method_options = {"c2": wolfe_c2} if dense else {"ftol": 0.0, "maxfun": _NO_LIMIT}
    settings: dict[str, Any] = {
        "fun": probe.scaled_value,
        "jac": probe.scaled_gradient,
        "method": "BFGS" if dense else "L-BFGS-B",
        "options": {"gtol": 0.0, "maxiter": _NO_LIMIT, **method_options},
    }
    # The probe keeps SciPy from overflowing, so only a user who traps underflow needs the slow way.
    shielded = np.geterr()["under"] != "ignore"
    if shielded:
        settings.update({key: functools.partial(as_user, settings[key]) for key in ("fun", "jac")})
    run = functools.partial(scipy.optimize.minimize, x0=origin, **settings)
    if shielded:
        run = functools.partial(as_own, run)
    while probe.next_restart(wolfe_c2):
        run()
    return True


def _run_users_search(
    search: Callable[..., Any], box: Box, constraints: Constraints, probe: Probe
) -> bool:
    """Runs a user's search in the user's coordinates, with integer and fixed variables pinned."""
    free = probe.variables
    x0 = probe.point(probe.start)

    def locate(x: object) -> tuple[Array, Array]:
        point = checks.floats("the local search's point", x).ravel()
        if point.shape != x0.shape:
            raise ValueError(f"the local search gave {point.size} coordinates, not {x0.size}")
        return probe.locate(point)

    def value(x: object) -> float:
        return probe.value(locate(x)[0])

    def jac(x: object) -> Array:
        position, slopes = locate(x)
        gradient = np.zeros_like(x0)
        gradient[free] = as_own(np.divide, probe.gradient(position), slopes)
        return gradient

    ends = np.column_stack([x0, x0])
    ends[free] = np.column_stack(box)[free]
    offered: dict[str, Any] = {
        "args": (),
        "jac": jac,
        "bounds": [tuple(pair) for pair in ends.tolist()],
    }
    parameters = inspect.signature(search).parameters
    if constraints or "constraints" in parameters:
        offered["constraints"] = constraints.given
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    keywords = {key: item for key, item in offered.items() if takes_any or key in parameters}
    end = search(value, x0.copy(), **keywords)
    if end is not None:
        value(getattr(end, "x", end))
    return bool(getattr(end, "success", True))
