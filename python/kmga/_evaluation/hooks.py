"""What the Rust loop calls."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .. import _core
from .._types import Array
from .direct import DirectResiduals


class Evaluations(NamedTuple):
    """The results at the leading points of a batch: at least one, unless there is an error.

    Each part has an entry for each point, or is empty if the objective does not return it.
    """

    #: A fit has no values, since its cost follows from its residuals.
    values: Array | None = None
    residuals: Sequence[Array] = ()
    #: The value and two derivatives of a callable loss at each residual, as three rows.
    loss_terms: Sequence[Array] = ()
    gradients: Sequence[Array] = ()
    constraints: Sequence[Array] = ()
    #: The exception that ended the batch. The results before it still count.
    error: BaseException | None = None
    #: Several objectives take the place of the value. A call that failed has none.
    objectives: Sequence[Array] = ()


class DirectCall(NamedTuple):
    """A function of one point that the core calls by itself, which is the quickest way."""

    function: Callable[..., object]
    args: tuple[object, ...]
    #: Checks and converts a value that is not a float.
    to_float: Callable[[object], float]
    #: In a fit, this hands unusual results over to the adapter.
    residuals: DirectResiduals | None = None
    #: With several objectives, this takes the place of `to_float`. It gets the result and the
    #: point, and returns the objectives and the constraints.
    to_design: Callable[[object, Array], tuple[list[float], list[float]]] | None = None


@dataclass
class Hooks:
    """The first of `direct_call`, `adapter`, `function` and `pointer` is the objective."""

    direct_call: DirectCall | None = None
    #: Takes the points as (points, n), the seconds until a pause, and the points that will follow.
    adapter: Callable[[Array, float, Array], Evaluations] | None = None
    #: Submits new points, and returns within the given seconds a point whose outcome is ready.
    stream: Callable[[Array, float], Array | None] | None = None
    #: Cancels the calls that are out on workers, and keeps those that have arrived.
    abandon_calls: Callable[[], None] | None = None
    #: The function behind `direct_call` or `adapter`, if its calls may be interrupted.
    supervised: _core.Supervised | None = None
    #: A built-in function, which also gives the gradient unless `derivative` is set.
    function: _core.Function | None = None
    #: The addresses of a C function and, if it takes one, of its data.
    pointer: tuple[int, int | None] | None = None
    #: Returns the gradient at a point, or in a fit the flattened Jacobian.
    derivative: Callable[[Array], Array] | None = None
    #: The feasible region, and the object whose methods call the user's constraint functions.
    constraints: tuple[_core.Region, object] | None = None
    #: The constraint functions that the core calls directly, and their call counts by name.
    direct_constraints: tuple[list[Any], dict[str, int]] | None = None
    #: Runs a local search, and says whether it converged.
    search: Callable[[_core.Probe], bool] | None = None
    #: Takes a report after each generation; true stops the run.
    callback: Callable[[dict[str, Any]], object] | None = None
    #: Takes the calls so far, and the best value or the size of the front.
    progress: Callable[[int, float], None] | None = None
    #: Takes the run's record and engine state.
    save: Callable[[dict[str, Any], bytes], None] | None = None
    #: Says whether a save is worthwhile yet, when a journal holds the calls between saves.
    wants_save: Callable[[], bool] | None = None
