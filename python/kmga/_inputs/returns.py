"""Checks of what a user's function returned."""

import numbers
from typing import Any

import numpy as np

from .._types import Array
from .checks import describe


def real_array(source: str, returned: object, wanted: str) -> Array:
    try:
        array = np.asarray(returned)
    except (TypeError, ValueError):
        array = np.asarray(None)
    # Huge ints, fractions and decimals arrive as objects.
    boxed = array.dtype.kind == "O" and all(map(_is_real, array.flat))
    if array.dtype.kind not in "biuf" and not boxed:
        raise TypeError(f"{source} must return {wanted}, but returned {describe(returned)}")
    if isinstance(returned, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(returned), np.nan, array)
    return array.astype(np.float64)


def _is_real(item: object) -> bool:
    return isinstance(item, numbers.Number) and not isinstance(item, complex | np.complexfloating)


def vector(source: str, returned: object, length: int, wanted: str) -> Array:
    array = real_array(source, returned, wanted)
    if array.size != length or max(array.shape, default=1) != length:
        raise ValueError(
            f"{source} must return {wanted}, but returned shape {array.shape}: {describe(returned)}"
        )
    return array.reshape(length)


def value(returned: object) -> float:
    if isinstance(returned, float | int | np.floating | np.integer):
        return float(returned)
    return float(vector("fun", returned, 1, "one real number")[0])


def values(returned: object, points: int) -> Array:
    return vector("fun", returned, points, f"real values of shape ({points},) when vectorized")


def gradient(returned: object, variables: int) -> Array:
    return vector("jac", returned, variables, f"a real gradient of shape ({variables},)")


def pair(returned: object) -> tuple[Any, Any]:
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise TypeError(
            f"with jac=True, fun must return (value, gradient), but returned {describe(returned)}"
        )
    return returned[0], returned[1]
