"""Pictures of runs, samplers and benchmark results. Needs the extra ``plot`` (matplotlib).

Each function returns its figure. Those with one panel can draw on axes that you give.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ._fitting.data import Data
from ._inputs.box import Box
from ._sampling import SAMPLERS, sample
from ._types import Array, Rng
from .bench import Results, _measures, _suites
from .problems import Problem

try:
    from matplotlib import pyplot
except ImportError as error:
    raise ImportError("kmga.plot needs matplotlib; install it, or kmga's extra 'plot'") from error

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = [
    "calls_by_dimension",
    "calls_by_solver",
    "convergence",
    "fit",
    "populations",
    "progress_by_rounds",
    "target_share",
]


def _axes(ax: Axes | None) -> tuple[Figure, Axes]:
    if ax is None:
        ax = pyplot.subplots(figsize=(7, 4.2), layout="constrained")[1]
    ax.grid(alpha=0.25)
    figure: Any = ax.figure
    return figure, ax


def _by_solver(results: Results) -> dict[str, Results]:
    if not results.runs:
        raise ValueError("the results hold no runs to draw")
    return results.by("solver")


def convergence(results: Any, *, f_min: float | None = None, ax: Axes | None = None) -> Figure:
    """The best value against calls.

    Parameters
    ----------
    results : a result of `minimize`, or a mapping from labels to such results
    f_min : float, optional
        If given, the distance from it is drawn on a logarithmic axis.
    """
    figure, ax = _axes(ax)
    labelled: Mapping[str, Any] = {"": results} if "history" in results else results
    for label, result in labelled.items():
        calls, best = np.vstack([result.history, [result.nfev, result.fun]]).T
        if f_min is not None:
            best = np.maximum(best - f_min, 1e-16 * max(1.0, abs(f_min)))
        ax.step(calls, best, where="post", label=label)
    ax.set(xscale="log", xlabel="calls", ylabel="best value")
    if f_min is not None:
        ax.set(yscale="log", ylabel="best value − minimum")
    if any(labelled):
        ax.legend()
    return figure


def fit(f: Callable[..., Any], xdata: Any, ydata: Any, popt: Any, *, sigma: Any = None) -> Figure:
    """The data and the fitted curve, above the residuals.

    With several predictors, the horizontal axis counts the points.

    Parameters
    ----------
    f, xdata, ydata
        As in `curve_fit`. Points with NaN are left out.
    popt : array (n,)
    sigma : array (m,), optional
        Drawn as error bars.
    """
    data = Data.parse(xdata, ydata, sigma, "omit" if np.ndim(xdata) else None)
    fitted = np.broadcast_to(f(data.x, *popt), data.y.shape)
    is_curve = np.shape(data.x) == data.y.shape
    across: Array = data.x if is_curve else np.arange(len(data.y), dtype=float)
    figure, (top, bottom) = pyplot.subplots(
        2, sharex=True, figsize=(7, 5), height_ratios=(3, 1), layout="constrained"
    )
    order = np.argsort(across)
    line: tuple[Array, Array] = across[order], fitted[order]
    if is_curve:
        # A logarithmic axis if that spaces the data far more evenly.
        ends = float(across.min()), float(across.max())
        is_log = ends[0] > 0 and ends[1] > 100 * ends[0] and np.median(across) < ends[1] / 10
        dense = np.geomspace(*ends, 600) if is_log else np.linspace(*ends, 600)
        # A model may be defined only on its own data.
        with contextlib.suppress(ValueError, IndexError):
            line = dense, np.broadcast_to(f(dense, *popt), dense.shape)
        top.set_xscale("log" if is_log else "linear")
    errors = (
        None if data.root is None else np.linalg.norm(data.root.reshape(len(data.y), -1), axis=1)
    )
    style: dict[str, Any] = {"fmt": "o", "markersize": 3, "elinewidth": 0.6}
    top.errorbar(across, data.y, errors, label="data", **style)
    top.plot(*line, label="fit", zorder=3)
    bottom.errorbar(across, data.y - fitted, errors, **style)
    bottom.axhline(0, color="C1")
    top.set_ylabel(str(getattr(ydata, "name", None) or "y"))
    name = str(getattr(xdata, "name", None) or "x")
    bottom.set(xlabel=name if is_curve else "point", ylabel="data − fit")
    top.legend()
    for ax in (top, bottom):
        ax.grid(alpha=0.25)
    return figure


def populations(
    fun: Callable[[Array], float], bounds: Any = None, *, size: int = 200, rng: Rng = None
) -> Figure:
    """The three samplers' populations side by side, over a function's contours in two variables."""
    box = Box.parse(fun.bounds if bounds is None and isinstance(fun, Problem) else bounds)
    if box.size != 2:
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


def calls_by_dimension(results: Results, *, ax: Axes | None = None) -> Figure:
    """Each solver's mean calls against the variables, with the published figures dashed."""
    figure, ax = _axes(ax)
    for solver, own in _by_solver(results).items():
        groups = dict(sorted(own.by("dim").items()))
        means = [np.mean([run.calls for run in group.runs]) for group in groups.values()]
        (line,) = ax.plot(list(groups), means, marker="o", markersize=4, label=solver)
        rows = [
            _measures.published(results.experiment, g.runs[0].problem, solver)
            for g in groups.values()
        ]
        if all(rows) and len(own.by("problem")) == len(groups):
            theirs = [row[0] for row in rows if row]
            ax.plot(list(groups), theirs, "--", color=line.get_color(), label="published")
    ax.set(xlabel="variables", ylabel="mean calls", yscale="log", title=results.experiment)
    ax.legend()
    return figure


def calls_by_solver(results: Results, *, ax: Axes | None = None) -> Figure:
    """A box plot of the problems' mean calls, for each solver or sampler."""
    figure, ax = _axes(ax)
    solvers = _by_solver(results)
    ax.boxplot([list(map(_measures.total, own.by("problem").values())) for own in solvers.values()])
    ax.set_xticks(range(1, len(solvers) + 1), list(solvers), rotation=20 * (len(solvers) > 4))
    ax.set(ylabel="mean calls per problem", yscale="log", title=results.experiment)
    return figure


def progress_by_rounds(results: Results, *, ax: Axes | None = None) -> Figure:
    """The share of the targets met against rounds, for the harness's experiment "rounds"."""
    if results.experiment != "rounds":
        raise ValueError(f"expected results of rounds, got {results.experiment}")
    figure, ax = _axes(ax)
    rounds = np.arange(1, _suites.ROUNDS + 1)
    styles = itertools.cycle(["-", "--", ":", "-."])
    for (solver, own), style in zip(_by_solver(results).items(), styles, strict=False):
        for index, workers in enumerate(_suites.WORKERS):
            runs = [run for run in own.runs if _suites.workers_of(run.problem) == workers]
            if runs:
                hits = np.sort([hit / workers for run in runs for hit in run.hits])
                total = _measures.target_count(Results("rounds", runs=runs))
                shares = np.searchsorted(hits, rounds, "right") / total
                ax.plot(rounds, shares, style, color=f"C{index}", label=f"{solver}, {workers}")
    ax.set(xscale="log", xlabel="rounds", ylabel="share of targets met", ylim=(0, 1))
    ax.set(xlim=(1, _suites.ROUNDS))
    ax.legend(title="solver, workers")
    return figure


def target_share(results: Results, *, ax: Axes | None = None) -> Figure:
    """The share of all targets met, against calls per variable."""
    figure, ax = _axes(ax)
    solvers = _by_solver(results)
    longest = max(run.calls / run.dim for run in results.runs)
    budgets = np.geomspace(1, max(longest, 2), 200)
    styles = itertools.chain(["-"], itertools.cycle(["--", "-.", ":"]))
    for (solver, own), style in zip(solvers.items(), styles, strict=False):
        hits = np.sort([hit / run.dim for run in own.runs for hit in run.hits])
        shares = np.searchsorted(hits, budgets, "right") / _measures.target_count(own)
        ax.plot(budgets, shares, style, linewidth=2.5 if style == "-" else 1.5, label=solver)
    ax.set(xscale="log", xlabel="calls per variable", ylabel="share of targets met", ylim=(0, 1))
    ax.set(xlim=(budgets[0], budgets[-1]), title=results.experiment)
    ax.legend()
    return figure
