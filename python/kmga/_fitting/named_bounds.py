"""A dict of bounds, spread over the elements of array parameters.

An entry is a kind of variable or a (low, high), whose ends broadcast to the parameter's shape; or a
list with a tuple or a kind for each element. An entry for one element, such as "height[1]", counts
for more than that for its array.
"""

import math
from typing import Any

import numpy as np

from .._inputs import checks
from .._variables.kinds import Integer, Real
from .parameters import Parameters, Shape, broadcast


def shape_of(bound: Any) -> Shape:
    """The shape that its bounds give a parameter without a start."""
    if _has_entry_for_each(bound):
        return (len(bound),)
    ends = bound if isinstance(bound, tuple | list) else ()
    shape: Shape = max(map(np.shape, ends), key=len, default=())
    return shape if math.prod(shape) > 1 else ()


def by_variable(bounds: dict[str, Any], layout: Parameters, names: list[str]) -> list[Any]:
    """Returns the bounds of each variable in `names`."""
    shapes = dict(layout.shapes)
    for name in bounds:
        checks.choice("name in bounds", name, [*shapes, *names])
    spread = [
        each
        for name, shape in shapes.items()
        for each in _spread(name, bounds.get(name, (None, None)), shape)
    ]
    own = {name: bound for name, bound in bounds.items() if name not in shapes}
    return [own.get(name, each) for name, each in zip(names, spread, strict=True)]


def _has_entry_for_each(bound: Any) -> bool:
    is_list = isinstance(bound, list) and bool(bound)
    return is_list and all(isinstance(each, tuple | Real | Integer) for each in bound)


def _spread(name: str, bound: Any, shape: Shape) -> list[Any]:
    if _has_entry_for_each(bound):
        if shape != (len(bound),):
            raise ValueError(
                f"bounds[{name!r}] has {len(bound)} pairs, but its start the shape {shape}"
            )
        return list(bound)
    is_pair = isinstance(bound, tuple | list | np.ndarray) and len(bound) == 2
    if not is_pair or (not shape and all(np.size(end) == 1 for end in bound)):
        return [bound] * math.prod(shape)
    low, high = (np.array(end, object) for end in bound)
    is_square = shape == low.shape == high.shape == (2,)
    if is_square and type(bound) is type(bound[0]) and all(map(_is_ordered, (low, high))):
        raise ValueError(
            f"bounds[{name!r}] could be (lows, highs) or a pair for each element; write a tuple of "
            "two lists for the first, or a list of tuples for the second"
        )
    ends = (broadcast(f"a bound of {name}", end, shape).flat for end in (low, high))
    return list(zip(*ends, strict=True))


def _is_ordered(pair: Any) -> bool:
    return pair[0] is None or pair[1] is None or bool(pair[0] < pair[1])
