"""Draw the docs' pictures, each from the results files of its experiment: bbob, elp or rounds.

python benches/figures.py FILE...
"""

import sys
from pathlib import Path

import kmga

DOCS = Path(__file__).parent.parent / "docs"
PLOTS = {
    "bbob": (kmga.plot.target_share, "BBOB: 24 functions in 2 to 20 variables"),
    "elp": (kmga.plot.calls_by_dimension, "The ellipsoid"),
    "rounds": (kmga.plot.progress_by_rounds, "BBOB: 24 functions in 5 and 10 variables"),
}

if __name__ == "__main__":
    results = kmga.bench.load(*sys.argv[1:])
    plot, title = PLOTS[results.experiment]
    figure = plot(results)
    figure.axes[0].set_title(title)
    figure.savefig(DOCS / f"{results.experiment}.png", dpi=110)
    kmga.plot.populations(kmga.problems.get("branin"), rng=0).savefig(DOCS / "samplers.png", dpi=85)
