"""Quantities of astropy and pint, which are known by their attributes and never imported."""

from typing import Any

import numpy as np


def is_xarrays(given: Any) -> bool:
    return isinstance(getattr(given, "dims", None), tuple)


def _carrier(given: Any) -> Any:
    """Returns the quantity inside an array of xarray or pint-pandas, or else `given` itself."""
    if is_xarrays(given):
        return given.data
    if hasattr(given, "isna") and not hasattr(given, "columns"):
        return getattr(getattr(given, "array", given), "quantity", given)
    return given


def _is_astropys(unit: Any) -> bool:
    return hasattr(type(unit), "is_equivalent")


def unit_of(given: Any) -> Any:
    """Returns the unit of a quantity or of a list of single quantities, and None for others."""
    if type(given) is np.ndarray:
        return None
    if isinstance(given, list | tuple):
        is_single = bool(given) and getattr(given[0], "shape", ()) == ()
        return unit_of(given[0]) if is_single and not isinstance(given[0], list | tuple) else None
    carrier = _carrier(given)
    if _is_astropys(unit := getattr(carrier, "unit", None)):
        return unit
    return getattr(carrier, "units", None) if callable(getattr(carrier, "to", None)) else None


def magnitudes(name: str, given: Any, unit: Any = None, is_difference: bool = False) -> Any:
    """Returns the numbers of a quantity in `unit`, or in its own unit if that is None.

    A difference, such as a standard deviation, ignores the offset between two temperature scales.
    Anything but a quantity is returned as it is.
    """
    own = unit_of(given)
    if own is None:
        return given
    if isinstance(given, list | tuple):
        return [
            magnitudes(name, each, own if unit is None else unit, is_difference) for each in given
        ]
    carrier = _carrier(given)
    try:
        if _is_astropys(own):
            numbers = np.asarray(getattr(carrier, "unmasked", carrier))
            if is_difference and not own.is_equivalent(own if unit is None else unit):
                # The errors of magnitudes such as ABmag are in plain mag.
                unit = getattr(unit, "function_unit", unit)
            return numbers if unit is None else own.to(unit, numbers)
        if is_difference and unit is not None and hasattr(carrier, "m_as"):
            zero = type(carrier)(0, unit)
            carrier, unit = carrier - type(carrier)(0, own), (zero - zero).units
        converted = carrier if unit is None else carrier.to(unit)
    except Exception as error:
        # Each library has its own classes of errors.
        raise TypeError(
            f"{name} has the unit '{own}', which cannot be converted to '{unit}'"
        ) from error
    return converted.magnitude if hasattr(converted, "magnitude") else np.asarray(converted)


def as_pure_number(given: Any) -> Any:
    """Returns a ratio such as mV/V as its pure number, and any other quantity's own numbers."""
    try:
        return magnitudes("", given, "")
    except TypeError:
        return magnitudes("", given)


def with_unit(numbers: Any, unit: Any) -> Any:
    if unit is None:
        return numbers
    # pint refuses to multiply by a unit with an offset, such as degrees Celsius.
    kind = type(1 * unit**0)
    return kind(numbers, unit) if hasattr(kind, "m_as") else numbers * unit
