"""The picture of a front: pairs of objectives, or parallel coordinates."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from .._canvas import axes, plain, pyplot, suits_logarithm
from .._inputs import checks
from .._types import Array
from .decision import Candidates, scaled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: By default, more objectives than this are drawn as parallel coordinates.
_MOST_PAIRED = 4
#: More lines than this would hide one another, so an even selection of the designs is drawn.
_MOST_LINES = 300
#: More points than this are stored as an image, which keeps a PDF or SVG file small.
_MOST_VECTOR_POINTS = 5000


def draw(
    values: Array, candidates: Candidates, names: list[str], ax: Axes | None, kind: str | None
) -> Figure:
    if kind is None:
        has_pairs = len(names) == 2 or (len(names) <= _MOST_PAIRED and ax is None)
        kind = "pairs" if has_pairs else "parallel"
    labels = [plain(name) for name in names]
    if checks.choice("kind", kind, ("pairs", "parallel")) == "parallel":
        return _parallel_coordinates(values, candidates, labels, ax)
    return _pairs(values, candidates, labels, ax)


def _pairs(values: Array, candidates: Candidates, labels: list[str], ax: Axes | None) -> Figure:
    """Draws the lower triangle of a scatter matrix, which for two objectives is a single curve."""
    side = len(labels) - 1
    if side == 1:
        figure, ax = axes(ax)
    elif ax is None:
        figure = pyplot.figure(figsize=(1 + 2.7 * side, 0.8 + 2.4 * side), layout="constrained")
    else:
        raise ValueError("kind='pairs' has several panels here, so it cannot take ax")
    marked, knee = candidates.shown, candidates.knee
    for across, up in itertools.combinations(range(len(labels)), 2):
        panel = axes(ax or figure.add_subplot(side, side, (up - 1) * side + across + 1))[1]
        x, y = values[:, across], values[:, up]
        shown_x, shown_y = x[candidates.indices], y[candidates.indices]
        # The designs are not joined, since a line would bridge the gaps of a disconnected front.
        is_dense = len(values) > _MOST_VECTOR_POINTS
        size = 4 if side == 1 else 2
        panel.plot(shown_x, shown_y, ".", markersize=size, rasterized=is_dense, label="front")
        panel.plot(x[marked], y[marked], "o", color="k", fillstyle="none", label="representatives")
        panel.plot(x[knee], y[knee], "*", color="C3", markersize=13, label="knee")
        for index in marked:
            place = (x[index], y[index])
            panel.annotate(str(index), place, (5, 5), textcoords="offset points", fontsize="small")
        panel.set(xlabel=labels[across], ylabel=labels[up])
        panel.set_xscale("log" if suits_logarithm(shown_x) else "linear")
        panel.set_yscale("log" if suits_logarithm(shown_y) else "linear")
    if side == 1:
        panel.legend(frameon=False)
    else:
        figure.legend(*panel.get_legend_handles_labels(), loc="upper right", frameon=False)
    return figure


def _parallel_coordinates(
    values: Array, candidates: Candidates, labels: list[str], ax: Axes | None
) -> Figure:
    figure, ax = axes(ax)
    usual, places = values[candidates.indices], np.arange(len(labels))
    shares = np.full_like(values, np.nan)
    shares[candidates.indices] = scaled(usual)
    shown = candidates.evenly_spread(_MOST_LINES)
    ax.plot(places, shares[shown].T, color="0.6", linewidth=0.5, alpha=0.3)
    for index in candidates.shown:
        ax.plot(places, shares[index], linewidth=1.5, label=str(index))
    knee = candidates.knee
    ax.plot(places, shares[knee], "k*-", linewidth=2, markersize=10, label=f"{knee} (knee)")
    for place, (low, high) in enumerate(zip(usual.min(axis=0), usual.max(axis=0), strict=True)):
        ax.text(place, -0.03, f"{low:.4g}", ha="center", va="top", fontsize="small")
        ax.text(place, 1.03, f"{high:.4g}", ha="center", va="bottom", fontsize="small")
    ax.set_xticks(places, labels)
    ax.set_yticks([0, 1], ["best", "worst"])
    ax.set(xlim=(-0.4, len(labels) - 0.6), ylim=(-0.1, 1.1))
    ax.legend(title="design", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
