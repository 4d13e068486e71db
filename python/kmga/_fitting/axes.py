"""The labelled axes of xarray's and pandas' arrays, and the alignment of one array with another."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Axis(NamedTuple):
    #: The name of xarray's dimension. The axes of pandas have none.
    name: Any
    #: A pandas index, or None if only the position counts.
    labels: Any


def axes_of(given: Any) -> tuple[Axis, ...]:
    """Returns the axes of a labelled array, and none for any other."""
    if isinstance(getattr(given, "dims", None), tuple):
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
    return order if (order >= 0).all() else None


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
    first = len(wanted) - len(own)
    places = [_place(axis, first + i, wanted) for i, axis in enumerate(own)]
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
