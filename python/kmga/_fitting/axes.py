"""The labelled axes of xarray's and pandas' arrays, and the alignment of one array with another."""

import reprlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .units import is_xarrays

#: Two coordinates are the same if they agree to this share of the smallest gap between neighbours.
_COORDINATE_TOLERANCE = 1e-3


class Axis(NamedTuple):
    #: The name of xarray's dimension. The axes of pandas have none.
    name: Any
    #: A pandas index, or None if only the position counts.
    labels: Any


def axes_of(given: Any) -> tuple[Axis, ...]:
    """Returns the axes of a labelled array, and none for any other."""
    if is_xarrays(given):
        indexes = getattr(given, "indexes", {})
        return tuple(Axis(name, indexes.get(name)) for name in given.dims)
    if hasattr(given, "isna") and hasattr(given, "axes"):
        # A range is what pandas supplies where the user gave no labels.
        return tuple(Axis(None, None if hasattr(each, "step") else each) for each in given.axes)
    return ()


def _order(labels: Any, wanted: Any) -> NDArray[np.intp] | None:
    """Returns where each wanted label lies in `labels`, unless they are not the same labels."""
    if labels is None or wanted is None or len(labels) != len(wanted):
        return None
    if labels.equals(wanted):
        return np.arange(len(labels))
    if not (labels.is_unique and wanted.is_unique and labels.nlevels == wanted.nlevels):
        return None
    order: NDArray[np.intp] = labels.get_indexer(wanted)
    if (order >= 0).all():
        return order
    if not (labels.dtype.kind == wanted.dtype.kind == "f" and len(labels) > 1):
        return None
    # Coordinates that were computed in two ways may differ by rounding.
    own, other = np.asarray(labels), np.asarray(wanted)
    order[np.argsort(other)] = np.argsort(own)
    tolerance = _COORDINATE_TOLERANCE * np.diff(np.sort(other)).min()
    return order if (np.abs(own[order] - other) <= tolerance).all() else None


def _refuse_other_labels(name: str, axis: Axis, wanted: Axis) -> None:
    """Labels that differ may still pair by position, but not if their order or a name says no."""
    own, other = axis.labels, wanted.labels
    if own is None or other is None or len(own) != len(other) or _order(own, other) is not None:
        return
    if own.dtype.kind in "iufM" and other.dtype.kind in "iufM":
        is_misplaced = axis.name is not None and (own[0] < own[-1]) != (other[0] < other[-1])
    else:
        is_misplaced = any(
            label != there and label in other for label, there in zip(own, other, strict=True)
        )
    if is_misplaced:
        raise TypeError(
            f"{name} and ydata have labels that neither match nor pair by position: "
            f"{reprlib.repr(list(own))} and {reprlib.repr(list(other))}"
        )


def _place(axis: Axis, usual: int, wanted: tuple[Axis, ...]) -> int | None:
    """Returns the place among `wanted` of the axis with the same name, or the same labels."""
    for place in sorted(range(len(wanted)), key=lambda place: place != usual):
        if axis.name is not None and wanted[place].name is not None:
            if axis.name == wanted[place].name:
                return place
        elif _order(axis.labels, wanted[place].labels) is not None:
            return place
    return None


def aligned(name: str, values: Any, own: tuple[Axis, ...], wanted: tuple[Axis, ...]) -> Any:
    """Arranges `values`, whose axes are `own`, so that they broadcast along `wanted`.

    Axes that have nothing in common with the wanted ones keep their positions.
    """
    if not (own and wanted):
        return values
    first = len(wanted) - len(own)
    places = [_place(axis, first + i, wanted) for i, axis in enumerate(own)]
    for i, (axis, place) in enumerate(zip(own, places, strict=True)):
        if place is not None or first + i >= 0:
            _refuse_other_labels(name, axis, wanted[first + i if place is None else place])
    if all(place is None for place in places):
        return values
    values = values if isinstance(values, np.ndarray) else np.asarray(values)
    for i, (axis, place) in enumerate(zip(own, places, strict=True)):
        if place is not None and (order := _order(axis.labels, wanted[place].labels)) is not None:
            values = values.take(order, axis=i)
    if first == 0 and places.count(None) == 1:
        places[places.index(None)] = min(set(range(len(wanted))).difference(places))
    known = [place for place in places if place is not None]
    if len(set(known)) == len(own):
        missing = tuple(place for place in range(len(wanted)) if place not in known)
        return np.expand_dims(values.transpose(np.argsort(known)), missing)
    if own[0].name is not None and wanted[0].name is not None:
        raise TypeError(
            f"{name} has the dimensions {tuple(axis.name for axis in own)}, but ydata has "
            f"{tuple(axis.name for axis in wanted)}"
        )
    return values


def has_rows_in_other_order(given: Any, ydata: Any) -> bool:
    """Whether two objects of pandas have the same index, even a default one, in two orders."""
    if not all(hasattr(each, "isna") and hasattr(each, "axes") for each in (given, ydata)):
        return False
    return not given.index.equals(ydata.index) and _order(given.index, ydata.index) is not None


def is_rearranged(own: tuple[Axis, ...], wanted: tuple[Axis, ...], shape: tuple[int, ...]) -> bool:
    """Whether an array of this shape has the wanted axes and labels, but in another order."""
    if not own or len(own) != len(wanted):
        return False
    positions = np.arange(np.prod(shape)).reshape(shape)
    try:
        moved = aligned("", positions, own, wanted)
    except TypeError:
        return False
    return moved.shape == shape and not np.array_equal(moved, positions)
