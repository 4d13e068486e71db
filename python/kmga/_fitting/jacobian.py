"""The Jacobian at a fit's result, by central differences."""

from collections.abc import Callable, Iterator

import numpy as np

from .._inputs.box import Box
from .._types import Array

#: About the cube root of the rounding error.
_STEP = 6e-6
#: A column is taken again if its step changed the residuals by less than this share of what the
#: most effective parameter's did, as happens for one that is nearly zero.
_TOO_SLIGHT = 1e-3


def most_calls(free: int) -> int:
    return 4 * free


def central_jacobian(
    evaluate: Callable[[Array], Iterator[Array]], x: Array, at_x: Array, box: Box, free: list[int]
) -> Array:
    """Zero in the columns that are not `free`. No probe lies on a bound or beyond it."""
    width, jacobian = box.high - box.low, np.zeros((len(at_x), len(x)), order="F")
    steps = np.maximum(_STEP * np.minimum(np.abs(x), width), 1e3 * np.spacing(np.abs(x)))
    steps = np.where(x == 0, _STEP * np.minimum(width, 1), np.minimum(steps, width / 8))
    _fill(jacobian, evaluate, x, at_x, box, {i: steps[i] for i in free})
    changes = np.array([np.linalg.norm(column) for column in jacobian.T]) * steps
    enough = max(np.nan_to_num(changes).max(), _STEP * float(np.linalg.norm(at_x)))
    # A change of a few roundings says nothing of the slope.
    changes[changes < 100 * np.finfo(float).eps * enough / _STEP] = 0
    longest = np.where(
        changes > 0, width / 1e3, _STEP * np.minimum(width, np.maximum(np.abs(x), 1))
    )
    longer = np.fmin(steps * _TOO_SLIGHT * enough / changes, longest)
    _fill(
        jacobian, evaluate, x, at_x, box, {i: longer[i] for i in free if longer[i] > 10 * steps[i]}
    )
    return jacobian


def _fill(
    jacobian: Array,
    evaluate: Callable[[Array], Iterator[Array]],
    x: Array,
    at_x: Array,
    box: Box,
    steps: dict[int, float],
) -> None:
    probes = np.tile(x, (len(steps), 2, 1))
    for pair, (i, step) in zip(probes, steps.items(), strict=True):
        inward = step if box.high[i] - x[i] > x[i] - box.low[i] else -step
        has_room = box.low[i] < x[i] - inward < box.high[i]
        pair[:, i] += [inward, -inward if has_room else 2 * inward]
    found = evaluate(probes.reshape(-1, len(x)))
    for pair, i in zip(probes, steps, strict=True):
        near, far = pair[:, i] - x[i]
        first, second = (next(found) - at_x) / near, (next(found) - at_x) / far
        # The slope of the parabola through the three, or of the side that has values.
        both = (far * first - near * second) / (far - near)
        jacobian[:, i] = np.where(
            np.isfinite(both), both, np.where(np.isfinite(first), first, second)
        )
