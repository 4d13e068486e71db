"""The notes on a finished fit that concern its data, or the noise that was assumed for them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from . import axes
from .data import Data
from .sandwich import Sandwich

#: The mean deviance of a Poisson count is at most this, which it reaches near a mean of 1.3.
_MOST_MEAN_DEVIANCE = 1.17
#: Counts scatter too much if their deviance is this many standard deviations above that mean.
_EXCESS_IN_DEVIATIONS = 4
#: A count within this of a whole number is whole but for rounding.
_WHOLE_TOLERANCE = 1e-6
#: Fitted values are the same if they agree to this share of the largest one or of the data.
_SAME_VALUES = 1e-10


def data_notes(data: Data, result: Any, dof: int, sandwich: Sandwich | None) -> Iterator[str]:
    if data.layout.frames:
        yield from _pooled_notes(data, result)
        yield from _order_notes(data)
    if data.is_counts:
        yield from _count_notes(data, 2 * result.cost, dof)
    if sandwich and sandwich.is_scale_unresolved:
        yield (
            f"f_scale is small beside the residuals' scatter of about {sandwich.scatter:.2g}, so "
            "the fit wastes data and its errors are rough. An f_scale near that scatter is better."
        )


def _pooled_notes(data: Data, result: Any) -> Iterator[str]:
    """A model of one curve broadcasts over a stack of curves, and so fits their mean."""
    shape = data.layout.shapes[0]
    if data.layout.is_list or len(shape) < 2:
        return
    fitted = data.on_layout(data.fitted(result.fun)).reshape(shape)
    tolerance = _SAME_VALUES * max(np.nanmax(np.abs(fitted)), np.abs(data.y).max())
    constant_axes = [
        axis
        for axis in range(len(shape))
        if not (np.abs(np.diff(fitted, axis=axis)) > tolerance).any()
    ]
    curves = math.prod(shape[axis] for axis in constant_axes)
    if 1 < curves < math.prod(shape):
        yield (
            f"ydata has the shape {shape}, and the model gives the same values for all its "
            f"{curves} curves, so they were fitted as replicates of one curve. If they differ, "
            "fit each by itself, or give the model an array parameter with a value for each."
        )


def _order_notes(data: Data) -> Iterator[str]:
    of_x, of_y = axes.axes_of(data.x)[:1], data.layout.frame(0).axes[:1]
    if of_x and of_x[0].name is None and axes.is_rearranged(of_x, of_y, (len(data.x),)):
        yield (
            "xdata and ydata have the same index in different orders, and were paired by position, "
            "as in SciPy. To pair them by label, pass xdata.loc[ydata.index]."
        )


def _count_notes(data: Data, deviance: float, dof: int) -> Iterator[str]:
    if (np.abs(data.y - data.y.round()) > _WHOLE_TOLERANCE).any():
        yield (
            "Some counts are not whole numbers. The errors hold only for raw counts, so put any "
            "exposure, gain or background into the model, and not into ydata."
        )
    if dof > 0 and deviance > _MOST_MEAN_DEVIANCE * dof + _EXCESS_IN_DEVIATIONS * math.sqrt(
        2 * dof
    ):
        yield (
            f"The counts scatter more than Poisson counts do: the deviance is {deviance / dof:.3g} "
            "for each degree of freedom. The model misses something, or the counts are "
            f"overdispersed and the errors about {math.sqrt(deviance / dof):.2g} times too small."
        )
