"""The figures, axes and helpers that all pictures share."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ._types import Array

try:
    from matplotlib import pyplot
except ImportError as error:
    raise ImportError("kmga.plot needs matplotlib; install it, or kmga's extra 'plot'") from error

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["axes", "grid_shape", "legend_above", "panels", "plain", "pyplot", "suits_logarithm"]
_MOST_PANELS = 60
_MOST_COLUMNS = 4


def axes(ax: Axes | None) -> tuple[Figure, Axes]:
    """Returns the given axes, or new ones, with a grid and with their figure."""
    if ax is None:
        ax = pyplot.subplots(figsize=(7, 4.2), layout="constrained")[1]
    ax.grid(alpha=0.25)
    figure: Any = ax.figure
    return figure, ax


def panels(count: int, sharey: bool = False) -> tuple[Figure, list[Axes]]:
    """Returns a new figure with `count` panels, in rows of about equal length."""
    if not 0 < count <= _MOST_PANELS:
        raise ValueError(f"a picture can show 1 to {_MOST_PANELS} variables, got {count}")
    rows, columns = grid_shape(count)
    size = (0.8 + 2.6 * columns, 2.9 * rows)
    figure, grid = pyplot.subplots(
        rows, columns, sharey=sharey, squeeze=False, figsize=size, layout="constrained"
    )
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, [axes(ax)[1] for ax in grid.flat[:count]]


def grid_shape(count: int) -> tuple[int, int]:
    """Returns the rows and the columns for so many panels."""
    rows = math.ceil(count / _MOST_COLUMNS)
    return rows, math.ceil(count / rows)


def legend_above(figure: Figure) -> None:
    """Puts one legend for all panels above them, where it covers nothing."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    figure.legend(
        entries.values(),
        entries.keys(),
        loc="outside upper center",
        ncols=len(entries),
        frameon=False,
    )


def plain(text: object) -> str:
    """Escapes dollar signs, so that matplotlib reads no formula in the text."""
    return str(text).replace("$", r"\$")


def suits_logarithm(values: Array) -> bool:
    """Tells whether a logarithmic axis spaces the values far more evenly than a linear one."""
    low, high = values.min(), values.max()
    return bool(low > 0 and high > 100 * low and np.median(values) < high / 10)
