"""The data as pictures and R² see them: each data set or column is a series of its own."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import axes, units
from .data import Data


class DataSeries(NamedTuple):
    name: str
    #: The data set that it belongs to, and its index in that set's array.
    data_set: int
    selection: tuple[Any, ...]
    #: The place of each value among all of `ydata`. An image has two axes.
    places: NDArray[np.intp]
    #: The predictor, or None if there is no single one.
    x: NDArray[Any] | None
    #: What was given for that predictor, with its name and unit.
    given_x: Any


def series_of(data: Data, most_columns: float = math.inf) -> list[DataSeries]:
    """A table is one image if it has no single predictor, or more columns than this."""
    shapes, found, start = data.layout.shapes, [], 0
    for number, (shape, given_x) in enumerate(zip(shapes, _predictors(data), strict=True)):
        places = np.arange(start, start + math.prod(shape)).reshape(shape)
        start += places.size
        prefix = f"set {number + 1}" if len(shapes) > 1 else ""
        for name, index, x in _parts(data, number, places, given_x, most_columns):
            name = ", ".join(filter(None, (prefix, name)))
            found.append(DataSeries(name, number, index, places[index], x, given_x))
    return found


def has_predictor_for_each_set(data: Data) -> bool:
    x, shapes = data.x, data.layout.shapes
    is_several = isinstance(x, list | tuple) or (isinstance(x, np.ndarray) and x.ndim == 2)
    return data.layout.is_list and is_several and len(x) == len(shapes)


def _predictors(data: Data) -> list[Any]:
    return list(data.x) if has_predictor_for_each_set(data) else [data.x] * len(data.layout.shapes)


def _as_array(x: Any) -> NDArray[Any] | None:
    """Returns real numbers or dates, and None for anything else."""
    if not hasattr(x, "shape"):
        return None
    array = np.asarray(units.magnitudes("xdata", x))
    return array if array.dtype.kind in "iufM" else None


def _parts(
    data: Data, number: int, places: NDArray[np.intp], given_x: Any, most_columns: float
) -> Iterator[tuple[str, tuple[Any, ...], NDArray[Any] | None]]:
    """Splits one data set, and yields each part's name, index and predictor."""
    x = _as_array(given_x)
    if sum(length > 1 for length in places.shape) <= 1:
        index = tuple(slice(None) if length == places.size else 0 for length in places.shape)
        yield "", index, x.ravel() if x is not None and x.size == places.size else None
        return
    along = _axis_of_predictor(data, number, places, given_x, x)
    if x is None or along is None or places.size // places.shape[along] > most_columns:
        yield "", (...,), None
        return
    own_axes = data.layout.metadata_of(number).axes
    for other in range(places.shape[1 - along]):
        index = (slice(None), other) if along == 0 else (other, slice(None))
        name = f"{'column' if along == 0 else 'row'} {other + 1}"
        if own_axes and (labels := own_axes[1 - along].labels) is not None:
            dimension = own_axes[1 - along].name
            name = f"{labels[other]}" if dimension is None else f"{dimension} = {labels[other]}"
        yield name, index, x.ravel()


def _axis_of_predictor(
    data: Data, number: int, places: NDArray[np.intp], given_x: Any, x: NDArray[Any] | None
) -> int | None:
    """Returns the axis of a table along which its one predictor runs, if there is such an axis."""
    if x is None or places.ndim != 2:
        return None
    own_axes, of_x = data.layout.metadata_of(number).axes, axes.axes_of(given_x)
    fitting = [
        axis
        for axis, length in enumerate(places.shape)
        if x.size == length == (x.shape[axis] if x.ndim == 2 else x.size)
    ]
    if len(fitting) < 2:
        return fitting[0] if fitting else None
    names = [axis.name for axis in own_axes]
    if of_x and of_x[0].name is not None and of_x[0].name in names:
        return names.index(of_x[0].name)
    # In a square table, the values change more smoothly along the predictor.
    table = data.on_layout(data.y)[places]
    return min(fitting, key=lambda axis: float(np.nansum(np.abs(np.diff(table, 2, axis)))))


def explained_share(data: Data, residuals: NDArray[Any]) -> float:
    """R² about each series' own mean. For counts it is the share of the deviance."""
    values = data.on_layout(data.y)
    means = np.full_like(values, data.y.mean())
    for series in series_of(data):
        own = values[series.places]
        if np.count_nonzero(~np.isnan(own)) > 1:
            means[series.places] = np.nanmean(own)
    means = means if data.keep is None else means[data.keep]
    if data.is_counts:
        left, total = residuals, data.residuals_of(means)
    else:
        left, total = data.fitted(residuals) - data.y, data.y - means
    return float(1 - np.vdot(left, left).real / np.vdot(total, total).real)
