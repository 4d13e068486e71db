"""Draw the docs' pictures: those of the method and the guides, or that of an experiment.

python benches/figures.py
python benches/figures.py RESULTS...    # of bbob, elp or rounds
"""

import os
import re
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import kmga

DOCS = Path(__file__).resolve().parent.parent / "docs"
PLOTS = {
    "bbob": (kmga.plot.target_share, "BBOB: 24 functions in 2 to 20 variables"),
    "elp": (kmga.plot.calls_by_dimension, "The ellipsoid"),
    "rounds": (kmga.plot.progress_by_rounds, "BBOB: 24 functions in 5 and 10 variables"),
}


def draw_experiment(results):
    plot, title = PLOTS[results.experiment]
    figure = plot(results)
    figure.axes[0].set_title(title)
    figure.savefig(DOCS / f"{results.experiment}.png", dpi=110)


def draw_a_run(problem):
    result = kmga.minimize(problem, jac=False, record=True, rng=0)
    seeded = kmga.minimize(problem, jac=False, maxiter=0, rng=0).nfev
    found = int(result.history[result.history[:, 1] <= problem.f_min + 1e-4][0, 0])
    stages = {"Seed": seeded, "Search": found, "Make sure": result.nfev}
    grid = np.meshgrid(*(np.linspace(*ends, 200) for ends in problem.bounds))
    heights = problem(np.reshape(grid, (2, -1))).reshape(grid[0].shape)
    figure, panels = pyplot.subplot_mosaic(
        [list(stages), ["best"] * 3], figsize=(8, 5), height_ratios=(3, 2), layout="constrained"
    )
    kmga.plot.convergence(result, f_min=problem.f_min, ax=panels["best"])
    for (name, calls), size in zip(stages.items(), (30, 10, 3), strict=True):
        panels[name].contourf(*grid, heights, 15, cmap="Greys_r", alpha=0.6)
        panels[name].scatter(*result.points[:calls].T, size)
        panels[name].plot(*problem.x_min, "+", color="C1", markersize=14)
        panels[name].set(title=f"{name}: {calls:,} calls", xticks=[], yticks=[])
        panels["best"].axvline(calls, color="grey", linestyle=":")
    figure.savefig(DOCS / "adaptive.png", dpi=100)


def draw_a_guide(page):
    """Its pictures are what its own code saves."""
    text = (DOCS / page).read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
        for name in re.findall(r"]\((\w+\.png)\)", text):
            shutil.copy(name, DOCS)
        os.chdir(DOCS)


def draw_an_example(script, picture):
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        runpy.run_path(str(DOCS.parent / "examples" / script))
        shutil.copy(picture, DOCS)
        os.chdir(DOCS)


if __name__ == "__main__":
    if sys.argv[1:]:
        draw_experiment(kmga.bench.load(*sys.argv[1:]))
    else:
        draw_a_run(kmga.problems.get("cm2").shifted(1))
        samplers = kmga.plot.populations(kmga.problems.get("branin"), rng=0)
        samplers.savefig(DOCS / "samplers.png", dpi=85)
        draw_a_guide("fitting.md")
        draw_a_guide("likelihoods.md")
        draw_a_guide("variables.md")
        draw_an_example("lifetime_maps.py", "maps.png")
        draw_an_example("beam_front.py", "beam.png")
