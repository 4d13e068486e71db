"""The arguments and the result of a run on a `Space`, translated to and from its plain box."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy

from .._constraints.parsing import listed
from .._evaluation import compiled
from .._evaluation.ledger import FailedCall
from .._inputs import checks
from .._types import Array
from .._variables.space import Space
from . import linear
from .options import Options


@dataclasses.dataclass
class _Seen:
    """A function of the user's, as one of coordinates."""

    space: Space
    function: Callable[..., Any]
    #: Whether it returns derivatives, which may then be a dict too: alone, or after the value.
    derives: bool = False
    is_joint: bool = False

    def __call__(self, coordinates: Array, *args: Any) -> Any:
        returned = self.function(self.space.argument(coordinates), *args)
        if self.is_joint and isinstance(returned, tuple | list) and len(returned) == 2:
            return returned[0], self._by_column(returned[1])
        return (
            np.transpose(self._by_column(returned))
            if self.derives and isinstance(returned, Mapping)
            else returned
        )

    def _by_column(self, slopes: Any) -> Any:
        if not isinstance(slopes, Mapping):
            return slopes
        for name in slopes:
            checks.choice("name in a gradient", name, self.space.names)
        wanted = (
            slopes.get(each.name, 0.0 if each.is_discrete else None)
            for each in self.space.variables
        )
        return np.array(
            np.broadcast_arrays(*(np.nan if slope is None else slope for slope in wanted))
        )


def seen(space: Space | None, function: Any, derives: bool = False, is_joint: bool = False) -> Any:
    if space is None or not (space.takes_dict or space.is_mapped):
        return function
    if compiled.addresses(function) is not None:
        raise TypeError(
            "a compiled fun gets a plain array, so give bounds as a list, without step or periodic"
        )
    return _Seen(space, function, derives, is_joint) if callable(function) else function


def inward(space: Space, options: Options) -> Options:
    box, variables = space.box, space.variables
    whole = zip(variables, box.integer_flags(options.integrality), strict=True)
    scales = zip(variables, box.scales(options.scale), strict=True)
    changes: dict[str, Any] = {
        "integrality": [each.is_discrete or flag for each, flag in whole],
        "scale": ["auto" if each.is_discrete else each.scale or scale for each, scale in scales],
        "constraints": [_constraint(space, given) for given in listed(options.constraints)],
    }
    if options.x0 is not None:
        changes["x0"] = space.inside("x0", space.start("x0", options.x0)[np.newaxis])[0]
    if not isinstance(options.init, str):
        changes["init"] = space.inside("init", space.rows("init", options.init))
    if isinstance(options.evaluated, tuple | list) and options.evaluated:
        points, *rest = options.evaluated
        changes["evaluated"] = space.coordinates(space.rows("evaluated", points)), *rest
    return dataclasses.replace(options, **changes)


def _constraint(space: Space, given: Any) -> Any:
    if isinstance(given, Mapping):
        return {
            **given,
            "fun": seen(space, given.get("fun")),
            "jac": seen(space, given.get("jac"), True),
        }
    if isinstance(given, scipy.optimize.NonlinearConstraint):
        return scipy.optimize.NonlinearConstraint(
            seen(space, given.fun),
            given.lb,
            given.ub,
            seen(space, given.jac, True),
            keep_feasible=given.keep_feasible,
        )
    return linear.translated(space, given).constraint


def offsets(space: Space | None, constraints: Any) -> list[Any]:
    """What each constraint's values lose in translation."""
    return [
        linear.translated(space, given).offset if space else 0.0 for given in listed(constraints)
    ]


def outward(space: Space, result: Any, lost: list[Any]) -> None:
    for name in ("x", "population"):
        result[name] = space.values(result[name])
    result["failures"] = [FailedCall(space.values(x), error) for x, error in result.failures]
    if "constr" in result:
        result["constr"] = [
            values + offset for values, offset in zip(result.constr, lost, strict=True)
        ]
    distinct: list[Any] = []
    for minimum in result.minima:
        minimum["x"] = space.values(minimum.x)
        if not any(_is_image(space, minimum.x, other.x) for other in distinct):
            distinct.append(minimum)
    result["minima"] = distinct
    for each in (result, *distinct) if space.is_named and len(result.x) else ():
        each["params"] = space.params(each.x)
    if space.is_named:
        result["options"] = {each.name: each.labels for each in space.variables if each.options}


def _is_image(space: Space, x: Array, other: Array) -> bool:
    """Whether they are one minimum, found a period apart."""
    if not any(each.periodic for each in space.variables):
        return False
    widths = np.array([each.high - each.low for each in space.variables])
    gaps = np.abs(x - other)
    gaps = np.where(
        [each.periodic and each.step is None for each in space.variables],
        np.minimum(gaps, widths - gaps),
        gaps,
    )
    return bool((gaps <= 1e-4 * np.where(np.isfinite(widths), widths, np.abs(x))).all())
