"""`kmga.plot.profiles`."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

from . import Fit, _canvas
from ._canvas import plain
from ._fitting.parameters import element_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The parabola is drawn through this many points.
_LINE_POINTS = 200
#: A rise of chi² from this size on does not set the height of the panels.
_LARGEST_SHOWN_RISE = 50


def profiles(fit: Fit, level: float = 0.95) -> Figure:
    """The rise of chi² along each free parameter, with its interval shaded, beside the parabola
    that its standard error assumes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tables = {name: rows for name, rows in fit.profiles(level).items() if len(rows) > 1}
    intervals = fit.intervals(level, tables)
    names = [
        each for name, error in fit.stderr.items() for each in element_names(name, np.shape(error))
    ]
    figure, axes = _canvas.panels(len(tables), sharey=True)
    heights = [1.0]
    for ax, (name, rows) in zip(axes, tables.items(), strict=True):
        low, high = intervals[name]
        values, rises = rows.T
        index = names.index(name)
        best, error = fit.result.x[index], np.sqrt(fit.pcov[index, index])
        # The rise at the interval's upper end sets the height of the panels.
        inside = [
            rise for value, rise in rows if low <= value <= high and rise < _LARGEST_SHOWN_RISE
        ]
        if inside:
            heights.append(inside[-1])
        ax.plot(values, rises, ".-", label="profile")
        ax.axvspan(max(low, values[0]), min(high, values[-1]), alpha=0.15, linewidth=0)
        if np.isinf([low, high]).any():
            # The search went on for many decades, of which the first shows the plateau.
            ends = (abs(end) for end in (low, high, best) if np.isfinite(end))
            reach = 4 * (max(ends) or 1)
            ax.set_xlim(max(values[0], -reach), min(values[-1], reach))
        elif 0 < error < np.inf:
            dense = np.linspace(values[0], values[-1], _LINE_POINTS)
            ax.plot(dense, ((dense - best) / error) ** 2, "--", label="standard error")
        ax.set_xlabel(plain(name))
        ax.locator_params(axis="x", nbins=4)
    axes[0].set_ylim(-0.05 * max(heights), 2.5 * max(heights))
    _canvas.legend_above(figure)
    is_likelihood = np.isnan(fit.chi2)
    figure.supylabel("rise of −2 log L" if is_likelihood else "rise of chi²", fontsize="medium")
    return figure
