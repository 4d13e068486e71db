"""Starts and bounds that come as other libraries' objects: lmfit's parameters, and quantities."""

import math
from collections.abc import Iterator
from typing import Any

from . import units

ByName = dict[str, Any]


def without_lmfit(p0: ByName) -> tuple[ByName, ByName, ByName]:
    """Splits any of lmfit's `Parameter`s into starts, limits and fixed values.

    A `Parameter` without a value gets None as its start.
    """
    starts, limits, fixed = {}, {}, {}
    for name, given in p0.items():
        if not all(hasattr(given, field) for field in ("value", "vary", "min", "max", "expr")):
            starts[name] = given
            continue
        if given.expr:
            raise ValueError(
                f"the parameter {name!r} has the expr {given.expr!r}, which kmga does not "
                "evaluate; write that tie in the model, or remove it and use Fit.derive"
            )
        starts[name] = float(given.value) if math.isfinite(given.value) else None
        limits[name] = given.min, given.max
        if not given.vary:
            fixed[name] = float(given.value)
    return starts, limits, fixed


def without_units(starts: ByName, bounds: ByName) -> tuple[ByName, ByName, list[str]]:
    """Converts each parameter's quantities to the first one's unit, and returns notes on that."""
    starts, bounds, taken = dict(starts), dict(bounds), []
    for name in dict.fromkeys([*starts, *bounds]):
        unit = next(_units([starts.get(name), bounds.get(name)]), None)
        if unit is None:
            continue
        for given in (starts, bounds):
            if name in given:
                given[name] = _converted(f"a start or a bound of {name}", given[name], unit)
        taken.append(f"{name} in {unit}")
    note = (
        f"The model gets plain numbers, so p0 and bounds were taken with {', '.join(taken)}. "
        "Check that the model expects those units."
    )
    return starts, bounds, [note] if taken else []


def _units(given: Any) -> Iterator[Any]:
    if isinstance(given, list | tuple):
        for part in given:
            yield from _units(part)
    elif (unit := units.unit_of(given)) is not None:
        yield unit


def _converted(what: str, given: Any, unit: Any) -> Any:
    if isinstance(given, list | tuple):
        parts = [_converted(what, part, unit) for part in given]
        return parts if isinstance(given, list) else tuple(parts)
    return units.magnitudes(what, given, unit)
