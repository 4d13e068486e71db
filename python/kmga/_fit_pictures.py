"""`kmga.plot.fit` and `kmga.plot.profiles`."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from . import Fit, _canvas
from ._canvas import plain, pyplot
from ._fitting.data import Data
from ._types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKER_STYLE: dict[str, Any] = {"fmt": "o", "markersize": 3, "elinewidth": 0.6}
#: A smooth curve is drawn through this many points.
_LINE_POINTS = 600
#: A rise of chi² from this size on does not set the height of the profiles' panels.
_LARGEST_SHOWN_RISE = 50


def fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    popt: Any,
    *,
    sigma: Any = None,
    band: Callable[[Any], tuple[Any, Any, Any]] | None = None,
) -> Figure:
    """The data and the fitted curve, above the residuals. `Fit.plot` also draws the band.

    Each data set, and each part of complex data, has its own colour. With several predictors, the
    horizontal axis counts the points.

    Parameters
    ----------
    f, xdata, ydata
        As in `curve_fit`. Points with NaN are left out.
    popt : array (n,)
    sigma : array, optional
        Drawn as error bars.
    band : callable, optional
        ``band(x) -> (curve, low, high)``, as `Fit.predict` gives them.
    """
    data = Data.parse(xdata, ydata, sigma, "omit")
    x, y = data.forms[-1], data.y
    fitted = data.predicted(f, popt)
    layout = data.layout
    kept = np.ones(layout.size, bool) if data.keep is None else data.keep
    sizes = [int(np.prod(shape)) for shape in layout.shapes] if layout.size > 1 else [len(y)]
    columns = _abscissas(x, sizes)
    point_x = np.concatenate(columns or [np.arange(size, dtype=float) for size in sizes])[kept]
    point_set = np.repeat(np.arange(len(sizes)), sizes)[kept]
    is_log = bool(columns) and _canvas.suits_logarithm(point_x)

    def curves(x: Any) -> list[Any]:
        return list(band(x)) if band else [f(x, *popt)]

    lines = [layout.flat("f", each)[kept] for each in curves(data.x)] if band else [fitted]
    line_x, line_set = point_x, point_set
    if columns:
        spaced = np.geomspace if is_log else np.linspace
        dense = [spaced(np.nanmin(each), np.nanmax(each), _LINE_POINTS) for each in columns]
        is_shared = columns[0] is columns[-1]
        # A model may be defined only on its own data.
        with contextlib.suppress(ValueError, IndexError, AttributeError, TypeError):
            shape = (len(sizes), _LINE_POINTS)
            lines = [
                np.broadcast_to(c, shape).ravel() for c in curves(dense[0] if is_shared else dense)
            ]
            line_x, line_set = np.ravel(dense), np.repeat(np.arange(len(sizes)), _LINE_POINTS)

    figure, (top, bottom) = pyplot.subplots(
        2, sharex=True, figsize=(7, 5), height_ratios=(3, 1), layout="constrained"
    )
    parts = {"real": np.real, "imaginary": np.imag} if np.iscomplexobj(y) else {"": np.real}
    series = [(index, name) for index in range(len(sizes)) for name in parts]
    is_alone = len(series) == 1
    for number, (index, name) in enumerate(series):
        part = parts[name]
        is_in_set = point_set == index
        errors = None if data.root is None else _errors(data.root, part)[is_in_set]
        set_name = f"set {index + 1}" if len(sizes) > 1 else ""
        label = f"{set_name} {name}".strip() or "data"
        marker_colour = f"C{number}"
        # A single curve has a colour of its own. Several curves have the colours of their data.
        line_colour = "C1" if is_alone else marker_colour
        top.errorbar(
            point_x[is_in_set],
            part(y[is_in_set]),
            errors,
            label=label,
            color=marker_colour,
            **_MARKER_STYLE,
        )
        bottom.errorbar(
            point_x[is_in_set],
            part(y - fitted)[is_in_set],
            errors,
            color=marker_colour,
            **_MARKER_STYLE,
        )
        order = np.flatnonzero(line_set == index)
        order = order[np.argsort(line_x[order])]
        curve, *ends = (part(each[order]) for each in lines)
        top.plot(line_x[order], curve, label="fit" if is_alone else "", color=line_colour, zorder=3)
        if ends:
            label = "confidence band" if is_alone else ""
            top.fill_between(
                line_x[order], *ends, color=line_colour, alpha=0.3, linewidth=0, label=label
            )
    bottom.axhline(0, color="C1" if is_alone else "grey")
    top.set(xscale="log" if is_log else "linear", ylabel=plain(getattr(ydata, "name", None) or "y"))
    name = plain(getattr(xdata, "name", None) or "x")
    bottom.set(xlabel=name if columns else "point", ylabel="data − fit")
    top.legend()
    for ax in (top, bottom):
        ax.grid(alpha=0.25)
    return figure


def _abscissas(x: Any, sizes: list[int]) -> list[Array]:
    """Returns each data set's predictor, or an empty list unless each has a single real one."""
    is_each = len(sizes) > 1 and (isinstance(x, list) or np.ndim(x) == 2) and len(x) == len(sizes)
    columns = list(x) if is_each else [x] * len(sizes)
    is_curve = all(
        isinstance(each, np.ndarray) and each.shape == (size,) and each.dtype.kind == "f"
        for each, size in zip(columns, sizes, strict=True)
    )
    return columns if is_curve else []


def _errors(root: Any, part: Callable[[Any], Any]) -> Any:
    """Returns the error bars, from standard deviations or from a covariance matrix's factor."""
    own = part(root) if np.iscomplexobj(root) else root
    return np.linalg.norm(own.reshape(len(own), -1), axis=1)


def profiles(fit: Fit, level: float = 0.95) -> Figure:
    """The rise of chi² along each free parameter, with its interval shaded, beside the parabola
    that its standard error assumes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tables = {name: rows for name, rows in fit.profiles(level).items() if len(rows) > 1}
    intervals = fit.intervals(level)
    figure, axes = _canvas.panels(len(tables), sharey=True)
    heights = [1.0]
    for ax, (name, rows) in zip(axes, tables.items(), strict=True):
        low, high = intervals[name]
        values, rises = rows.T
        error = fit.stderr[name]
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
            ends = (abs(end) for end in (low, high, fit.params[name]) if np.isfinite(end))
            reach = 4 * (max(ends) or 1)
            ax.set_xlim(max(values[0], -reach), min(values[-1], reach))
        elif 0 < error < np.inf:
            dense = np.linspace(values[0], values[-1], _LINE_POINTS)
            ax.plot(dense, ((dense - fit.params[name]) / error) ** 2, "--", label="standard error")
        ax.set_xlabel(plain(name))
        ax.locator_params(axis="x", nbins=4)
    axes[0].set_ylim(-0.05 * max(heights), 2.5 * max(heights))
    axes[0].legend(loc="upper center", fontsize="small")
    figure.supylabel("rise of chi²", fontsize="medium")
    return figure
