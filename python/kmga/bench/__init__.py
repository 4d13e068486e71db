"""The benchmark harness: kmga and its peers on published and moved problems, BBOB and NIST fits.

Examples
--------
>>> from kmga import bench
>>> results = bench.run("moved", solvers=["kmga"], problems=["branin"], seeds=2, workers=1)
>>> [run.success for run in results.runs]
[True, True]
"""

from ._experiments import EXPERIMENTS
from ._nist import Dataset, read_nist
from ._render import Table
from ._runner import run
from ._solvers import SOLVERS
from ._store import Results, Run, load
from ._tables import tables

__all__ = [
    "EXPERIMENTS",
    "SOLVERS",
    "Dataset",
    "Results",
    "Run",
    "Table",
    "load",
    "read_nist",
    "run",
    "tables",
]
