"""Draw the docs' pictures.

python benches/figures.py bbob.json elp.json
"""

import sys
from pathlib import Path

import kmga

DOCS = Path(__file__).parent.parent / "docs"

if __name__ == "__main__":
    bbob, elp = map(kmga.bench.load, sys.argv[1:])
    figure = kmga.plot.target_share(bbob)
    figure.axes[0].set_title("BBOB: 24 functions in 2 to 20 variables")
    figure.savefig(DOCS / "bbob.png", dpi=110)
    kmga.plot.calls_by_dimension(elp).savefig(DOCS / "elp.png", dpi=100)
    kmga.plot.populations(kmga.problems.get("branin"), rng=0).savefig(DOCS / "samplers.png", dpi=85)
