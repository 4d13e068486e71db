"""Pictures of runs, samplers and benchmark results. Needs the extra ``plot`` (matplotlib).

Each function returns its figure. A function with one panel can draw on axes that you give.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _canvas, sample
from ._canvas import pyplot
from ._fit_pictures import fit
from ._inputs.box import SAMPLERS, Box
from ._profile_pictures import profiles
from ._types import Array, Rng
from .problems import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .bench._pictures import (
        calls_by_dimension,
        calls_by_solver,
        progress_by_rounds,
        target_share,
    )

__all__ = [
    "calls_by_dimension",
    "calls_by_solver",
    "convergence",
    "fit",
    "populations",
    "profiles",
    "progress_by_rounds",
    "slices",
    "target_share",
]


def __getattr__(name: str) -> Any:
    # The harness loads only for a picture of its own results.
    if name not in __all__:
        raise AttributeError(f"module 'kmga.plot' has no attribute {name!r}")
    return getattr(importlib.import_module("kmga.bench._pictures"), name)


def convergence(results: Any, *, f_min: float | None = None, ax: Axes | None = None) -> Figure:
    """The best value against calls.

    Parameters
    ----------
    results : a result of `minimize`, or a mapping from labels to such results
    f_min : float, optional
        If given, the distance from it is drawn on a logarithmic axis.
    """
    figure, ax = _canvas.axes(ax)
    labelled: Mapping[str, Any] = {"": results} if "history" in results else results
    for label, result in labelled.items():
        # The last step runs on to the final call. A least-squares result has its value in `cost`.
        final = [result.nfev, result.get("cost", result.get("fun"))]
        calls, best = np.vstack([result.history, final]).T
        if f_min is not None:
            best = np.maximum(best - f_min, 1e-16 * max(1.0, abs(f_min)))
        ax.step(calls, best, where="post", label=label)
    ax.set(xscale="log", xlabel="calls", ylabel="best value")
    if f_min is not None:
        ax.set(yscale="log", ylabel="best value − minimum")
    if any(labelled):
        ax.legend()
    return figure


def slices(result: Any) -> Figure:
    """The value of every call against each variable, for a run with ``record=True``.

    Later calls are darker, and the best is marked. The worst quarter of the values is off the top.
    """
    if "points" not in result:
        raise ValueError("slices needs every call; run with record=True")
    is_usable = np.isfinite(result["values"]) & (result.violations == 0)
    points, values = result.points[is_usable], result["values"][is_usable]
    if not len(values):
        raise ValueError("the run has no feasible call with a finite value")
    names = list(result.get("params", [f"x[{i}]" for i in range(points.shape[1])]))
    figure, axes = _canvas.panels(len(names), sharey=True)
    # Most calls refine the best point, and must not set the scale.
    normalised = (values - values.min()) / (np.ptp(values) or 1)
    _, distinct = np.unique(normalised.round(4), return_index=True)
    low, high = values.min(), np.quantile(values[distinct], 0.75)
    shades = np.linspace(0.3, 1, len(values))
    for ax, name, column in zip(axes, names, points.T, strict=True):
        labels = result.get("options", {}).get(name)
        # The calls of one option are moved sideways, so that they do not hide each other.
        jitter = 0.25 * np.sin(np.arange(len(column))) if labels else 0
        ax.scatter(column + jitter, values, s=8, c=shades, cmap="Blues", vmin=0, rasterized=True)
        ax.plot(column[values.argmin()], low, "*", color="C3", markersize=12)
        ax.set_xlabel(_canvas.plain(name))
        if labels:
            ax.set_xticks(range(len(labels)), map(_canvas.plain, labels), rotation=30)
        elif _canvas.suits_logarithm(column):
            ax.set_xscale("log")
    if high > low:
        axes[0].set_ylim(low - (high - low) / 20, high + (high - low) / 20)
    figure.supylabel("cost" if "cost" in result else "f", fontsize="medium")
    return figure


def populations(
    fun: Callable[[Array], float], bounds: Any = None, *, size: int = 200, rng: Rng = None
) -> Figure:
    """The three samplers' populations side by side, over a function's contours in two variables."""
    box = Box.parse(fun.bounds if bounds is None and isinstance(fun, Problem) else bounds)
    if box.closed("a contour plot").size != 2:
        raise ValueError(f"contours need 2 variables, got {box.size}")
    xs, ys = np.linspace(box.low, box.high, 120).T
    values = np.ma.masked_invalid([[fun(np.array([x, y])) for x in xs] for y in ys])
    # Levels at quantiles show the basins even where the walls are steep.
    levels = np.unique(np.quantile(values.compressed(), np.linspace(0, 1, 13)))
    figure, axes = pyplot.subplots(1, 3, figsize=(10.5, 3.7), sharey=True, layout="constrained")
    for ax, sampler in zip(axes, reversed(SAMPLERS), strict=True):
        if len(levels) > 1:
            shades = pyplot.get_cmap("Blues_r")(np.linspace(0.25, 1, len(levels) - 1))
            ax.contourf(xs, ys, values, levels, colors=shades)
        points = sample(np.column_stack(box), size, method=sampler, rng=rng)
        ax.scatter(*points.T, s=9, color="black")
        ax.set(title=sampler, xlabel="x[0]")
    axes[0].set_ylabel("x[1]")
    return figure
