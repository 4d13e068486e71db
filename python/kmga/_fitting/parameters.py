"""A model's parameters, of which some may be arrays, on the flat variables that are searched."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from .._variables.space import Space

Shape = tuple[int, ...]


def element_names(name: str, shape: Shape) -> list[str]:
    """The names of a parameter's variables, such as ``height[0]`` or ``rate[1, 2]``."""
    if not shape:
        return [name]
    return [f"{name}[{', '.join(map(str, index))}]" for index in np.ndindex(shape)]


@dataclass(frozen=True)
class Parameters(Space):
    """A space whose dicts hold an array for each array parameter."""

    #: Each parameter's name and shape, in the order of the variables.
    shapes: tuple[tuple[str, Shape], ...] = ()
    #: The parameters that the model takes as keywords. It takes the others by position.
    by_keyword: frozenset[str] = frozenset()

    @classmethod
    def of_scalars(cls, space: Space) -> "Parameters":
        shapes = tuple((name, ()) for name in space.names)
        return cls(space.variables, space.takes_dict, space.is_named, shapes)

    @functools.cached_property
    def slices(self) -> list[tuple[str, Shape, slice]]:
        """Each parameter's name, its shape, and the place of its variables."""
        found, start = [], 0
        for name, shape in self.shapes:
            found.append((name, shape, slice(start, start + math.prod(shape))))
            start += math.prod(shape)
        return found

    @functools.cached_property
    def are_plain(self) -> bool:
        """Whether the model takes the values as they are, by position."""
        has_arrays = any(shape for _, shape in self.shapes)
        return not (has_arrays or self.by_keyword or any(each.is_whole for each in self.variables))

    def grouped(self, numbers: Array) -> dict[str, Any]:
        """Arranges one number for each variable by parameter, as floats and arrays."""
        return {
            name: numbers[place].reshape(shape).copy() if shape else float(numbers[place.start])
            for name, shape, place in self.slices
        }

    def arguments(self, values: Array) -> dict[str, Any]:
        """What the model gets for one point, or for the columns of several.

        A single number stays NumPy's float, which overflows where Python's would raise.
        """
        found = {}
        for name, shape, place in self.slices:
            variables, own = self.variables[place], values[place]
            if not shape:
                convert = variables[0].argument if values.ndim == 1 else variables[0].arguments
                found[name] = convert(own[0])
                continue
            if variables[0].is_whole and all(each.is_whole for each in variables):
                own = np.array(
                    [each.arguments(own[i : i + 1])[0] for i, each in enumerate(variables)]
                )
            found[name] = own.reshape(shape + values.shape[1:]).copy()
        return found

    def split(self, values: Array) -> tuple[list[Any], dict[str, Any]]:
        """The model's positional arguments and its keywords."""
        arguments = self.arguments(values)
        keywords = {
            name: arguments.pop(name) for name in list(arguments) if name in self.by_keyword
        }
        return list(arguments.values()), keywords

    def params(self, values: Array) -> dict[str, Any]:
        arguments = self.arguments(values).items()
        return {name: float(each) if type(each) is np.float64 else each for name, each in arguments}

    def argument(self, coordinates: Array) -> Any:
        if self.takes_dict and coordinates.ndim > 1:
            return self.arguments(self.values(coordinates.T).T)
        return super().argument(coordinates)

    def by_variable(self, given: Mapping[str, Any]) -> dict[str, Any]:
        shapes, found = dict(self.shapes), {}
        for name, value in given.items():
            if not (shape := shapes.get(name, ())):
                found[name] = value
                continue
            array = np.asarray(value)
            if array.shape[: len(shape)] != shape:
                array = broadcast(name, array, shape)
            elements = array.reshape(-1, *array.shape[len(shape) :])
            # An entry for one element counts for more than the entry for its whole array.
            found = dict(zip(element_names(name, shape), elements, strict=True)) | found
        return found

    def indices(self, names: Sequence[str]) -> list[int]:
        """The variables of these parameters or elements."""
        places = {name: range(place.start, place.stop) for name, _, place in self.slices}
        return [i for name in names for i in places.get(name) or [self.names.index(name)]]

    def as_json(self) -> dict[str, Any]:
        return Space(self.variables, self.takes_dict, self.is_named).as_json()


def broadcast(what: str, given: Any, shape: Shape) -> Any:
    try:
        return np.broadcast_to(given, shape)
    except ValueError:
        raise ValueError(
            f"{what} has the shape {np.shape(given)}, which does not broadcast to {shape}; "
            "a parameter has the shape of its start in p0"
        ) from None
