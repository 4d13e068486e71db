"""The results file. `docs/cli.md` specifies the format."""

import datetime
import importlib.metadata
import json
import math
import os
import platform
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .. import __version__
from .._storage.files import write_atomically

FORMAT = "kmga benchmark results"
VERSION = 1
_PACKAGES = (
    "numpy",
    "scipy",
    "cma",
    "pygmo",
    "pymoo",
    "minionpy",
    "nlopt",
    "fcmaes",
    "coco-experiment",
    "optiprofiler",
)


@dataclass(frozen=True)
class Run:
    """One solver on one problem with one seed."""

    problem: str
    solver: str
    seed: int
    dim: int
    calls: int
    gradient_calls: int
    #: The best value, or None if no finite value was seen.
    best: float | None
    success: bool
    #: The calls at which each target was first met.
    hits: list[int]
    seconds: float
    #: What the solver raised, if anything.
    error: str | None = None

    def __post_init__(self) -> None:
        counts = (self.seed, self.dim, self.calls, self.gradient_calls, *self.hits)
        named = isinstance(self.problem, str) and isinstance(self.solver, str)
        if not (named and all(isinstance(n, int) for n in counts) and math.isfinite(self.seconds)):
            raise TypeError(
                f"a field of the run of {self.solver} on {self.problem} has a wrong type"
            )


def describe_machine() -> dict[str, Any]:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    versions = {"kmga": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        for distribution in importlib.metadata.distributions(name=package):
            versions.setdefault(package, distribution.version)
    return {
        "date": datetime.date.today().isoformat(),
        "processor": model[1] if model else platform.processor(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": versions,
    }


@dataclass
class Results:
    """The runs of one experiment, and each machine that contributed."""

    experiment: str
    machines: list[dict[str, Any]] = field(default_factory=list)
    runs: list[Run] = field(default_factory=list)

    def save(self, path: str | os.PathLike[str]) -> None:
        header = {"format": FORMAT, "version": VERSION, **vars(self)}
        write_atomically(Path(path), json.dumps(header, default=vars, allow_nan=False).encode())

    def by(self, attribute: str) -> dict[Any, "Results"]:
        """Split by a field of the runs, in order of first appearance."""
        groups: dict[Any, Results] = {}
        for run in self.runs:
            groups.setdefault(getattr(run, attribute), Results(self.experiment)).runs.append(run)
        return groups


def load(*paths: str | os.PathLike[str]) -> Results:
    """Read results files of one experiment. A later file's run replaces an earlier one's."""
    parts = [_load_one(Path(path)) for path in paths]
    experiments = sorted({part.experiment for part in parts})
    if len(experiments) != 1:
        raise ValueError(f"expected results of one experiment, got {experiments}")
    runs = {(run.problem, run.solver, run.seed): run for part in parts for run in part.runs}
    return Results(
        experiments[0], [m for part in parts for m in part.machines], list(runs.values())
    )


def _load_one(path: Path) -> Results:
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] != FORMAT:
            raise ValueError(f"its format is {stored['format']!r}")
        if stored["version"] <= VERSION:
            return Results(
                stored["experiment"], stored["machines"], [Run(**run) for run in stored["runs"]]
            )
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged or not a kmga results file: {error}") from error
    raise ValueError(
        f"{path} has format version {stored['version']}, newer than {VERSION}; upgrade kmga"
    )
