"""Data and predictions in all their shapes, as one flat vector."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._inputs import checks, returns
from .metadata import Metadata, bare

#: Turns what was given for one data set into an array, in that data set's unit and order.
Converter = Callable[[Metadata, Any], NDArray[Any]]


def numbers(name: str, given: Any) -> NDArray[Any]:
    """Doubles, real or complex, with NaN for what is masked or missing."""
    given = bare(given)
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


def flags_of_mask(converted: Any) -> NDArray[np.bool_]:
    is_masked = isinstance(converted, np.ma.MaskedArray)
    return np.ma.getmaskarray(converted) if is_masked else np.zeros(1, bool)


def _holds_sets(given: Any) -> bool:
    is_sequence = isinstance(given, list | tuple) and bool(given)
    return is_sequence and all(np.ndim(bare(part)) for part in given)


class Layout(NamedTuple):
    """The shape of `ydata`, or of each of its data sets."""

    shapes: list[tuple[int, ...]]
    is_list: bool
    #: The metadata of each data set. Plain vectors, and the pickles of release 0.3.0, have none.
    metadata: tuple[Metadata, ...] = ()

    @classmethod
    def of(cls, ydata: Any, xdata: Any = None) -> "Layout":
        if _holds_sets(ydata):
            shapes = [np.shape(bare(part)) for part in ydata]
            return cls(shapes, True, tuple(Metadata.of(part, xdata) for part in ydata))
        return cls([numbers("ydata", ydata).shape], False, (Metadata.of(ydata, xdata),))

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    def metadata_of(self, index: int) -> Metadata:
        return self.metadata[index] if self.metadata else Metadata()

    def flat(self, name: str, given: Any, convert: Converter) -> NDArray[Any]:
        """Flattens `given`.

        It may have the layout's shapes, broadcast to them, or hold all values in one vector.
        """
        if not self.is_list:
            return _flattened_as(name, convert(self.metadata_of(0), given), self.shapes[0])
        return np.concatenate(list(self._flat_sets(name, given, convert)))

    def _flat_sets(self, name: str, given: Any, convert: Converter) -> Iterator[NDArray[Any]]:
        is_split = isinstance(given, list | tuple) or np.ndim(given) > 1
        if is_split and len(given) == len(self.shapes):
            for index, (part, shape) in enumerate(zip(given, self.shapes, strict=True)):
                yield _flattened_as(name, convert(self.metadata_of(index), part), shape)
            return
        if _holds_sets(given):
            raise ValueError(f"{name} has {len(given)} data sets, but ydata has {len(self.shapes)}")
        # Each data set takes its part of the one vector in its own unit.
        start = 0
        for index, size in enumerate(map(math.prod, self.shapes)):
            whole = convert(Metadata(self.metadata_of(index).unit), given)
            yield _flattened_as(name, whole, (self.size,))[start : start + size]
            start += size


def _flattened_as(name: str, values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    if values.shape == shape:
        return values.ravel()
    # A transposed image has the right size too, so one of the two must be a vector.
    if values.size == math.prod(shape) and values.size in (*values.shape, *shape):
        return values.ravel()
    try:
        return np.broadcast_to(values, shape).ravel()
    except ValueError:
        raise ValueError(
            f"{name} must have shape {shape}, but has {values.shape}; ydata has "
            f"{math.prod(shape)} values, and their lengths must agree"
        ) from None


def predictions(metadata: Metadata, returned: Any) -> NDArray[Any]:
    """What the model has returned for one data set, as doubles with NaN under any mask."""
    if type(returned) is not np.ndarray or metadata.is_order_ambiguous:
        returned = metadata.prediction(returned)
    if np.iscomplexobj(returned) or hasattr(returned, "isna"):
        return numbers("what f returned", returned)
    return returns.real_array("f", returned, "real values")
