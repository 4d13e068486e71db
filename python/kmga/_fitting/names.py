"""A model's parameters by name: from its signature, and from dicts as `p0` and `bounds`."""

import inspect
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

from .._inputs import checks
from .._variables.space import Space
from .._variables.variable import Variable
from .bounds import as_lower_and_upper


def named(f: Callable[..., Any], p0: Any, bounds: Any) -> tuple[Space, Any]:
    """Returns the space of the parameters, and the start in a form that the space takes."""
    defaults, varargs_name = _signature(f)
    p0, bounds = (dict(each) if hasattr(each, "keys") else each for each in (p0, bounds))
    dicts = {
        role: each for role, each in (("p0", p0), ("bounds", bounds)) if isinstance(each, Mapping)
    }
    given = list(dict.fromkeys(name for each in dicts.values() for name in each))
    names = list(defaults)
    if varargs_name is not None:
        names += [name for name in given if name not in defaults]
    for role, each in dicts.items():
        for name in each:
            checks.choice(f"name in {role}", name, names)
    # A last argument such as mode="fast" is a setting of the model.
    while names and names[-1] not in given and not _can_be_fitted(defaults[names[-1]]):
        names.pop()
    if "bounds" in dicts:
        if p0 is not None and "p0" not in dicts and varargs_name is None:
            names = names[: max([len(p0), *(names.index(name) + 1 for name in given)])]
        limits = [bounds.get(name, (None, None)) for name in names]
    else:
        is_counted = "p0" in dicts or (p0 is None and varargs_name is None and names)
        box = as_lower_and_upper(bounds, f, [0] * len(names) if is_counted else p0)
        names = list(defaults) if len(names) < box.size else names
        names = [*names, *(f"{varargs_name}[{i}]" for i in range(box.size - len(names)))][
            : box.size
        ]
        limits = list(zip(*box, strict=True))
    space = Space(tuple(map(Variable.parse, names, limits)), "bounds" in dicts, True)
    if "p0" not in dicts:
        return space, p0
    default_starts = {
        each.name: defaults[each.name]
        for each in space.variables
        if _is_number(defaults.get(each.name))
        and not each.is_discrete
        and each.low <= defaults[each.name] <= each.high
    }
    return space, {**default_starts, **p0} or None


def _is_number(default: Any) -> bool:
    return isinstance(default, Real) and not isinstance(default, bool)


def _can_be_fitted(default: Any) -> bool:
    return default is inspect.Parameter.empty or _is_number(default)


def _signature(f: Callable[..., Any]) -> tuple[dict[str, Any], str | None]:
    """The defaults of the parameters after the data, and the name of any `*args`."""
    try:
        parameters = list(inspect.signature(f).parameters.values())
    except (TypeError, ValueError):
        return {}, "p"
    plain = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    varargs_name = next((p.name for p in parameters if p.kind is p.VAR_POSITIONAL), None)
    return {p.name: p.default for p in plain[1:]}, varargs_name
