"""`p0`, `bounds` and `fixed` by name, read into the parameters of a model and their start."""

import dataclasses
import math
from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._inputs import checks
from .._variables.kinds import Choice, Integer, Real
from .._variables.variable import Variable
from . import units
from .bounds import as_lower_and_upper
from .names import Names, Signature, is_number
from .parameters import Parameters, Shape, broadcast, element_names

_OPEN = (None, None)


class Declared(NamedTuple):
    parameters: Parameters
    #: The start of each variable that has one, or None if `p0` gave none.
    start: dict[str, Any] | None
    notes: list[str]


def declared(
    f: Callable[..., Any], signature: Signature, p0: Any, bounds: Any, fixed: Any
) -> Declared:
    if not (fixed is None or hasattr(fixed, "keys")):
        raise TypeError(f"fixed must be a dict such as {{'c': 0.5}}, got {checks.describe(fixed)}")
    p0, bounds = (dict(each) if hasattr(each, "keys") else each for each in (p0, bounds))
    fixed = {} if fixed is None else dict(fixed)
    own_limits: dict[str, Any] = {}
    if isinstance(p0, dict):
        p0, own_limits, own_fixed = _without_lmfit(p0)
        fixed = own_fixed | fixed
    elif p0 is not None:
        p0 = flat_start(p0)
    dicts = {"p0": p0, "bounds": bounds}
    dicts = {role: each for role, each in dicts.items() if isinstance(each, dict)}
    # If a list counts the *args, they have names such as p[0] already.
    is_counted = signature.varargs_name is not None and not dicts
    names = Names.of(signature, dicts if is_counted else dicts | {"fixed": fixed})
    positional = _counted(f, signature, names, p0, bounds, [*dicts.get("bounds", ()), *fixed])
    order = [*positional, *names.by_keyword]
    if not order:
        raise ValueError(
            "the function has no parameters to fit; write them as its arguments, as in f(x, a, b) "
            "or nll(a, b), or for **keywords name them in p0"
        )
    starts = dict(p0) if isinstance(p0, dict) else {}
    named_bounds = bounds if isinstance(bounds, dict) else {}
    starts, named_bounds = _in_one_unit(starts, named_bounds)
    shapes = tuple(
        (name, () if p0 is not None and "p0" not in dicts and name not in fixed else
         _shape(name, starts, named_bounds.get(name, _OPEN), fixed))
        for name in order
    )  # fmt: skip
    layout = Parameters((), "bounds" in dicts, True, shapes, frozenset(names.by_keyword))
    variables = _variables(f, layout, named_bounds if "bounds" in dicts else bounds, fixed)
    variables = [_narrowed(each, own_limits.get(each.name)) for each in variables]
    held = _fixed_variables(layout, fixed, [each.name for each in variables])
    parameters = dataclasses.replace(
        layout, variables=tuple(held.get(each.name, each) for each in variables)
    )
    if p0 is None:
        return Declared(parameters, None, names.notes)
    if "p0" in dicts:
        starts = _default_starts(signature, variables) | parameters.by_variable(starts)
    else:
        starts = _listed_starts(p0, parameters, variables, fixed)
    start = {name: value for name, value in starts.items() if name not in held}
    return Declared(parameters, start or None, names.notes)


def flat_start(p0: Any) -> Any:
    try:
        return np.ravel(p0)
    except ValueError:
        raise ValueError(
            "p0 holds arrays of different sizes; give array parameters in a dict, such as "
            "p0={'height': [2, 2], 'width': 1}"
        ) from None


def _without_lmfit(p0: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """Splits any of lmfit's `Parameter`s into starts, limits and fixed values."""
    starts, limits, fixed = {}, {}, {}
    for name, given in p0.items():
        if not all(hasattr(given, field) for field in ("value", "vary", "min", "max", "expr")):
            starts[name] = given
            continue
        if given.expr:
            raise ValueError(
                f"the parameter {name!r} has the expr {given.expr!r}, which kmga does not "
                "evaluate; write that tie in the model, or get such a value from Fit.derive"
            )
        starts[name], limits[name] = float(given.value), (given.min, given.max)
        if not given.vary:
            fixed[name] = starts[name]
    return starts, limits, fixed


def _counted(
    f: Callable[..., Any],
    signature: Signature,
    names: Names,
    p0: Any,
    bounds: Any,
    given: list[str],
) -> list[str]:
    """The positional parameters to fit. A list as `p0` or `bounds` says how many they are."""
    positional, all_named = names.positional, list(signature.positional)
    is_listed = p0 is not None and not isinstance(p0, dict)
    if isinstance(bounds, dict):
        count = len(p0) if is_listed and signature.varargs_name is None else len(positional)
        count = min(count, len(all_named)) if signature.varargs_name is None else count
    elif is_listed:
        count = len(p0)
    elif p0 is None and signature.varargs_name is not None:
        count = as_lower_and_upper(bounds, f, None).size
    else:
        count = len(positional)
    if count > len(positional):
        spare = count - len(all_named)
        if spare > 0 and signature.varargs_name is None:
            raise ValueError(f"p0 must give {', '.join(all_named) or 'names'}, got {count} values")
        return [*all_named, *(f"{signature.varargs_name}[{i}]" for i in range(spare))][:count]
    return positional[
        : max([count, *(i + 1 for i, name in enumerate(positional) if name in given)])
    ]


def _in_one_unit(
    starts: dict[str, Any], bounds: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The model gets plain numbers, so a parameter's quantities all take the first one's unit."""
    starts, bounds = dict(starts), dict(bounds)
    for name in {*starts, *bounds}:
        ends = bounds[name] if isinstance(bounds.get(name), tuple | list) else ()
        found = (units.unit_of(each) for each in (starts.get(name), *ends))
        if (unit := next((each for each in found if each is not None), None)) is None:
            continue
        if name in starts:
            starts[name] = units.magnitudes(f"p0[{name!r}]", starts[name], unit)
        if ends:
            bounds[name] = tuple(units.magnitudes(f"a bound of {name}", end, unit) for end in ends)
    return starts, bounds


def _shape(name: str, starts: dict[str, Any], bound: Any, fixed: dict[str, Any]) -> Shape:
    if name in fixed and not _are_numbers(fixed[name]):
        return ()
    if name in fixed and np.ndim(fixed[name]):
        shape = np.shape(fixed[name])
    elif isinstance(bound, Choice):
        # An option may be an array itself.
        shape = ()
    elif name in starts:
        shape = checks.floats(f"p0[{name!r}]", starts[name]).shape
    elif _is_list_of_bounds(bound):
        shape = (len(bound),)
    else:
        ends = bound if isinstance(bound, tuple | list) else ()
        shape = max(map(np.shape, ends), key=len, default=())
    if 0 in shape:
        raise ValueError(f"the parameter {name!r} is an empty array")
    return tuple(shape)


def _is_list_of_bounds(bound: Any) -> bool:
    """Whether this has a (low, high) tuple or a kind of variable for each element."""
    is_list = isinstance(bound, list) and bool(bound)
    return is_list and all(isinstance(each, tuple | Real | Integer) for each in bound)


def _element_bounds(name: str, bound: Any, shape: Shape) -> list[Any]:
    size = math.prod(shape)
    if _is_list_of_bounds(bound):
        if shape != (len(bound),):
            raise ValueError(
                f"bounds[{name!r}] has {len(bound)} pairs, but its start the shape {shape}"
            )
        return list(bound)
    if not (isinstance(bound, tuple | list | np.ndarray) and len(bound) == 2):
        return [bound] * size
    if not shape and not any(map(np.ndim, bound)):
        return [bound]
    ends = (np.array(end, object) for end in bound)
    low, high = (broadcast(f"a bound of {name}", end, shape).flat for end in ends)
    return list(zip(low, high, strict=True))


def _variables(
    f: Callable[..., Any], layout: Parameters, bounds: Any, fixed: dict[str, Any]
) -> list[Variable]:
    names = [each for name, shape in layout.shapes for each in element_names(name, shape)]
    if not isinstance(bounds, dict):
        limits: list[Any] = list(zip(*as_lower_and_upper(bounds, f, names), strict=True))
        return list(map(Variable.parse, names, limits))
    for name in bounds:
        checks.choice("name in bounds", name, [*dict(layout.shapes), *names])
    limits = [
        each
        for name, shape in layout.shapes
        for each in _element_bounds(name, bounds.get(name, _OPEN), shape)
    ]
    own = {name: bound for name, bound in bounds.items() if name not in dict(layout.shapes)}
    return [
        Variable.parse(name, own.get(name, each)) for name, each in zip(names, limits, strict=True)
    ]


def _narrowed(variable: Variable, limits: tuple[float, float] | None) -> Variable:
    if limits is None or limits == (-math.inf, math.inf):
        return variable
    low, high = max(variable.low, limits[0]), min(variable.high, limits[1])
    if variable.is_discrete or variable.periodic or low > high:
        if (low, high) != (variable.low, variable.high):
            raise ValueError(f"the bounds of {variable.name!r} conflict with its min and max in p0")
        return variable
    return dataclasses.replace(variable, low=low, high=high)


def _are_numbers(value: Any) -> bool:
    """Whether a fixed value is a finite number or an array of them, and no other setting."""
    if units.unit_of(value) is not None:
        return False
    try:
        array = np.asarray(value)
    except ValueError:
        return False
    return array.dtype.kind in "iuf" and not np.isinf(array).any()


def _fixed_variables(
    layout: Parameters, fixed: dict[str, Any], names: list[str]
) -> dict[str, Variable]:
    """A variable of one value for each that is fixed. The model gets that value as it was given."""
    for name in fixed:
        checks.choice("name in fixed", name, [*dict(layout.shapes), *names])
    held = {}
    for name, value in layout.by_variable(fixed).items():
        if not _are_numbers(value) and name in dict(layout.shapes):
            held[name] = Variable.parse(name, Choice([value]))
        elif not _are_numbers(value) or np.ndim(value) or np.isnan(value):
            raise ValueError(f"fixed[{name!r}] must be a number, got {checks.describe(value)}")
        else:
            kind = Integer if isinstance(value, Integral) else Real
            held[name] = Variable.parse(name, kind(value, value))
    return held


def _default_starts(signature: Signature, variables: list[Variable]) -> dict[str, Any]:
    defaults = signature.defaults
    return {
        each.name: defaults[each.name]
        for each in variables
        if is_number(defaults.get(each.name))
        and not each.is_discrete
        and each.low <= defaults[each.name] <= each.high
    }


def _listed_starts(
    p0: Any, parameters: Parameters, variables: list[Variable], fixed: dict[str, Any]
) -> dict[str, Any]:
    """A list gives the leading parameters in their order. Any after those must be fixed."""
    names, values = [name for name, _ in parameters.shapes], checks.floats("p0", p0).tolist()
    if len(values) > len(names) or not set(names[len(values) :]) <= set(fixed):
        raise ValueError(f"p0 must give {', '.join(names)}, got {len(values)} values")
    options = {each.name: each.options for each in variables}
    starts = {}
    for name, value in zip(names, values, strict=False):
        # In a list, a choice is the index of its option.
        if (choices := options.get(name)) and value not in range(len(choices)):
            raise ValueError(f"{name} = {value} in p0 is not the index of one of its options")
        starts[name] = choices[int(value)] if choices else value
    return parameters.by_variable(starts)
