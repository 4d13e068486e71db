"""Pictures of benchmark results, which `kmga.plot` offers."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from .. import _canvas
from . import _measures, _suites
from ._store import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _by_solver(results: Results) -> dict[str, Results]:
    if not results.runs:
        raise ValueError("the results hold no runs to draw")
    return results.by("solver")


def calls_by_dimension(results: Results, *, ax: Axes | None = None) -> Figure:
    """Each solver's mean calls against the variables, with the published figures dashed."""
    figure, ax = _canvas.axes(ax)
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
    figure, ax = _canvas.axes(ax)
    solvers = _by_solver(results)
    ax.boxplot([list(map(_measures.total, own.by("problem").values())) for own in solvers.values()])
    ax.set_xticks(range(1, len(solvers) + 1), list(solvers), rotation=20 if len(solvers) > 4 else 0)
    ax.set(ylabel="mean calls per problem", yscale="log", title=results.experiment)
    return figure


def progress_by_rounds(results: Results, *, ax: Axes | None = None) -> Figure:
    """The share of the targets met against rounds, for the harness's experiment "rounds"."""
    if results.experiment != "rounds":
        raise ValueError(f"expected results of rounds, got {results.experiment}")
    figure, ax = _canvas.axes(ax)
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
    figure, ax = _canvas.axes(ax)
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
