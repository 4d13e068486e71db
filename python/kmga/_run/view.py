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

#: Two minima are the same if they agree to this fraction of each range, or of each unbounded value.
_SAME_MINIMUM_TOLERANCE = 1e-4


@dataclasses.dataclass
class OnValues:
    """Marks a function of kmga's own, which takes the array of values and never a dict."""

    function: Callable[..., Any]

    def __call__(self, values: Array) -> Any:
        return self.function(values)


@dataclasses.dataclass
class _OnCoordinates:
    """Wraps a user's function so that it takes the coordinates of the box."""

    space: Space
    function: Callable[..., Any]
    #: Whether the function returns derivatives, alone or after its value. They may be a dict.
    returns_derivatives: bool = False
    is_joint: bool = False

    def __call__(self, coordinates: Array, *args: Any) -> Any:
        returned = self.function(self.space.argument(coordinates), *args)
        if self.is_joint and isinstance(returned, tuple | list) and len(returned) == 2:
            return returned[0], self._by_column(returned[1])
        return (
            np.transpose(self._by_column(returned))
            if self.returns_derivatives and isinstance(returned, Mapping)
            else returned
        )

    def _by_column(self, derivatives: Any) -> Any:
        if not isinstance(derivatives, Mapping):
            return derivatives
        derivatives = self.space.by_variable(derivatives)
        for name in derivatives:
            checks.choice("name in a gradient", name, self.space.names)
        wanted = (
            derivatives.get(each.name, 0.0 if each.is_discrete else None)
            for each in self.space.variables
        )
        return np.array(
            np.broadcast_arrays(
                *(np.nan if derivative is None else derivative for derivative in wanted)
            )
        )


def on_coordinates(
    space: Space | None, function: Any, returns_derivatives: bool = False, is_joint: bool = False
) -> Any:
    if space is not None and isinstance(function, OnValues):
        space, function = dataclasses.replace(space, takes_dict=False), function.function
    if space is None or not (space.takes_dict or space.is_mapped):
        return function
    if compiled.addresses(function) is not None:
        raise TypeError(
            "a compiled fun gets a plain array, so give bounds as a list, without step or periodic"
        )
    return (
        _OnCoordinates(space, function, returns_derivatives, is_joint)
        if callable(function)
        else function
    )


def translate_options(space: Space, options: Options) -> Options:
    """Returns the options in the coordinates of the space's box."""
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
            "fun": on_coordinates(space, given.get("fun")),
            "jac": on_coordinates(space, given.get("jac"), returns_derivatives=True),
        }
    if isinstance(given, scipy.optimize.NonlinearConstraint):
        return scipy.optimize.NonlinearConstraint(
            on_coordinates(space, given.fun),
            given.lb,
            given.ub,
            on_coordinates(space, given.jac, returns_derivatives=True),
            keep_feasible=given.keep_feasible,
        )
    return linear.translated(space, given).constraint


def offsets(space: Space | None, constraints: Any) -> list[Any]:
    """Returns what must be added to each translated constraint's values to give the user's."""
    return [
        linear.translated(space, given).offset if space else 0.0 for given in listed(constraints)
    ]


def translate_result(space: Space, result: Any, constraint_offsets: list[Any]) -> None:
    """Translates a result, in place, from the box's coordinates to the variables' values."""
    for name in ("x", "population"):
        result[name] = space.values(result[name])
    result["failures"] = [FailedCall(space.values(x), error) for x, error in result.failures]
    if "constr" in result:
        result["constr"] = [
            values + offset
            for values, offset in zip(result.constr, constraint_offsets, strict=True)
        ]
    distinct: list[Any] = []
    for minimum in result.minima:
        minimum["x"] = space.values(minimum.x)
        if not any(_is_periodic_image(space, minimum.x, other.x) for other in distinct):
            distinct.append(minimum)
    result["minima"] = distinct
    if space.is_named and len(result.x):
        for each in (result, *distinct):
            each["params"] = space.params(each.x)
    if space.is_named:
        result["options"] = {each.name: each.labels for each in space.variables if each.options}


def _is_periodic_image(space: Space, x: Array, other: Array) -> bool:
    """Whether `x` and `other` are one minimum, found a period apart."""
    if not any(each.periodic for each in space.variables):
        return False
    widths = np.array([each.high - each.low for each in space.variables])
    gaps = np.abs(x - other)
    gaps = np.where(
        [each.periodic and each.step is None for each in space.variables],
        np.minimum(gaps, widths - gaps),
        gaps,
    )
    return bool(
        (gaps <= _SAME_MINIMUM_TOLERANCE * np.where(np.isfinite(widths), widths, np.abs(x))).all()
    )
