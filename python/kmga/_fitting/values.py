"""Data and predictions in all their shapes, as one flat vector."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._inputs import checks, returns


def numbers(name: str, given: Any) -> NDArray[Any]:
    """Doubles, real or complex, with NaN for what is masked or missing."""
    if np.iscomplexobj(given):
        return np.atleast_1d(np.ma.filled(np.ma.asarray(given, complex), np.nan))
    if hasattr(given, "to_numpy") and hasattr(given, "isna"):  # pandas has its own missing value.
        try:
            given = given.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must hold only numbers: {error}") from error
    elif isinstance(given, np.ma.MaskedArray):
        given = np.where(np.ma.getmaskarray(given), np.nan, given)
    return np.atleast_1d(checks.floats(name, given))


def _holds_sets(given: Any) -> bool:
    return isinstance(given, list | tuple) and bool(given) and all(np.ndim(part) for part in given)


class Layout(NamedTuple):
    """The shape of `ydata`, or of each of its data sets."""

    shapes: list[tuple[int, ...]]
    is_list: bool

    @classmethod
    def of(cls, ydata: Any) -> "Layout":
        if _holds_sets(ydata):
            return cls([np.shape(part) for part in ydata], True)
        return cls([numbers("ydata", ydata).shape], False)

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    def masks(self, given: Any) -> NDArray[np.bool_]:
        def mask(_: str, part: Any) -> NDArray[np.bool_]:
            is_masked = isinstance(part, np.ma.MaskedArray)
            return np.ma.getmaskarray(part) if is_masked else np.zeros(1, bool)

        return self.flat("", given, mask)

    def flat(self, name: str, given: Any, convert: Any = numbers) -> NDArray[Any]:
        """Flattens `given`.

        It may have the layout's shapes, broadcast to them, or hold all values in one vector.
        """
        is_split = isinstance(given, list | tuple) or np.ndim(given) > 1
        if self.is_list and is_split and len(given) == len(self.shapes):
            pairs = zip(given, self.shapes, strict=True)
            return np.concatenate(
                [_flattened_as(name, convert(name, part), shape) for part, shape in pairs]
            )
        if self.is_list and _holds_sets(given):
            raise ValueError(f"{name} has {len(given)} data sets, but ydata has {len(self.shapes)}")
        return _flattened_as(
            name, convert(name, given), (self.size,) if self.is_list else self.shapes[0]
        )


def _flattened_as(name: str, values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    # A transposed image has the right size too, so one of the two must be a vector.
    if values.size == np.prod(shape) and values.size in (*values.shape, *shape):
        return values.ravel()
    try:
        return np.broadcast_to(values, shape).ravel()
    except ValueError:
        raise ValueError(
            f"{name} must have shape {shape}, but has {values.shape}; ydata has "
            f"{int(np.prod(shape))} values, and their lengths must agree"
        ) from None


def predictions(name: str, returned: Any) -> NDArray[Any]:
    if np.iscomplexobj(returned) or hasattr(returned, "isna"):
        return numbers(name, returned)
    return returns.real_array("f", returned, "real values")
