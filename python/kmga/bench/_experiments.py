"""The experiments: which problems, how each becomes a trial, and who runs by default."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .. import problems
from .._types import Array
from ..problems import Problem
from . import _fits, _rough
from ._designs import DESIGNS
from ._nist import read_nist
from ._trial import BBOB_TARGETS, MOVED_SUITE, Trial, success_level

_PEERS = (
    "scipy-de",
    "dual-annealing",
    "multistart-lbfgsb",
    "pygmo-sade",
    "minionpy-arrde",
    "pycma",
)
_SAMPLERS = ("classic-uniform", "classic-triangular", "classic-kmeans")
_SWEEP = ("classic-uniform-native", "classic-kmeans-native")


@dataclass(frozen=True)
class Experiment:
    summary: str
    #: From a problem's name, a seed and the folder of data files.
    build: Callable[[str, int, Path], Trial]
    #: Empty if they are the files of the folder.
    problems: tuple[str, ...]
    solvers: tuple[str, ...]
    seeds: int
    module: str | None = None


def _trial(problem: Problem, with_gradient: bool = False) -> Trial:
    if problem.f_min is None:
        raise ValueError(f"the minimum of {problem.name} is unknown, so success cannot be judged")
    gradient = problem._function.gradient if with_gradient else None
    return Trial(
        problem._function.value, problem.bounds, [success_level(problem.f_min)], gradient=gradient
    )


def _as_published(name: str, seed: int, folder: Path) -> Trial:
    problem = problems.get(name.removesuffix("-moved"))
    return _trial(problem.shifted(seed) if name.endswith("-moved") else problem, with_gradient=True)


def _moved(name: str, seed: int, folder: Path) -> Trial:
    return _trial(problems.get(name).shifted(seed))


def _at_the_edge(on_faces: bool, name: str, seed: int, folder: Path) -> Trial:
    """Each coordinate of the minimiser within 10% of a face; or else one to all on a face."""
    problem, generator = problems.get(name), np.random.default_rng([seed, 2])
    depth = generator.uniform(0, 0.5 if on_faces else 0.1, problem.dim)
    if on_faces:
        depth[generator.permutation(problem.dim)[: generator.integers(1, problem.dim + 1)]] = 0
    low, high = np.transpose(problem.bounds)
    upper, inset = generator.random(problem.dim) < 0.5, depth * (high - low)
    return _trial(problem.moved_to(np.where(upper, high - inset, low + inset)))


def _bbob(name: str, seed: int, folder: Path) -> Trial:
    import cocoex

    function, dim = (int(part[1:]) for part in name.split("-"))
    problem = cocoex.BareProblem("bbob", function, dim, seed + 1)
    targets = (problem.best_value() + BBOB_TARGETS).tolist()
    return Trial(problem, [(-5.0, 5.0)] * dim, targets, budget=2000 * dim, restarts=True)


def _nist(name: str, seed: int, folder: Path) -> Trial:
    dataset = read_nist(folder / name)

    def residuals(parameters: Array) -> Array:
        with np.errstate(all="ignore"):
            return dataset.residuals(parameters)

    budget = 10_000 * len(dataset.bounds)
    return Trial.of_residuals(residuals, dataset.bounds, dataset.target, budget)


def _constrained(name: str, seed: int, folder: Path) -> Trial:
    design = DESIGNS[name]
    return Trial(design, list(design.bounds), [success_level(design.f_min)], design=design)


EXPERIMENTS: dict[str, Experiment] = {
    "published": Experiment(
        "the publication's main table: 36 problems, three samplers",
        _as_published,
        tuple(problems.names()),
        _SAMPLERS,
        30,
    ),
    "elp": Experiment(
        "the publication's sweep of the ellipsoid, n = 5 to 100",
        _as_published,
        tuple(f"elp{n}" for n in range(5, 101, 5)),
        _SWEEP,
        30,
    ),
    "cm": Experiment(
        "the publication's sweep of the cosine mixture, n = 2 to 30",
        _as_published,
        tuple(f"cm{n}" for n in range(2, 31, 2)),
        _SWEEP,
        30,
    ),
    "origin": Experiment(
        "the published method with empty clusters relocated, and on moved problems",
        _as_published,
        (*problems.names(), *(f"{name}-moved" for name in problems.names())),
        (*_SWEEP, "classic-relocate-native"),
        30,
    ),
    "moved": Experiment(
        "34 published problems with the minimum moved, as black boxes",
        _moved,
        MOVED_SUITE,
        ("kmga", *_PEERS),
        10,
    ),
    "bbob": Experiment(
        "24 BBOB functions in 2, 5, 10 and 20 variables; seed s is instance s + 1",
        _bbob,
        tuple(f"f{function}-n{dim}" for dim in (2, 5, 10, 20) for function in range(1, 25)),
        ("kmga", *_PEERS),
        3,
        "cocoex",
    ),
    "nist": Experiment(
        "the NIST StRD nonlinear regression files in --folder", _nist, (), ("kmga", *_PEERS), 3
    ),
    "fits": Experiment(
        "14 fits with noisy data and wide bounds, half of them held out from tuning",
        _fits.trial,
        tuple(_fits.FITS),
        ("kmga-least-squares", "kmga", "scipy-least-squares-log", "scipy-de"),
        10,
    ),
    "rough": Experiment(
        "the moved suite and BBOB with penalties, wide bounds, rounding and noise",
        _rough.trial,
        _rough.PROBLEMS,
        ("kmga", "scipy-de", "pycma"),
        3,
        "cocoex",
    ),
    "outer": Experiment(
        "the moved suite with minima in the outer 10% of the box",
        functools.partial(_at_the_edge, False),
        MOVED_SUITE,
        ("kmga",),
        10,
    ),
    "faces": Experiment(
        "the moved suite with minima on faces and corners",
        functools.partial(_at_the_edge, True),
        MOVED_SUITE,
        ("kmga",),
        10,
    ),
    "large": Experiment(
        "moved problems in 30 to 100 variables",
        _moved,
        ("elp100", "cm30", "potential13"),
        ("kmga",),
        10,
    ),
    "seeding": Experiment(
        "other optimisers started from kmga.sample, on the moved suite",
        _moved,
        MOVED_SUITE,
        ("scipy-de", "scipy-de-kmeans", "pygmo-pso-uniform", "pygmo-pso-kmeans"),
        10,
    ),
    "constrained": Experiment(
        "g problems, pressure vessel and welded beam",
        _constrained,
        tuple(DESIGNS),
        ("kmga", "scipy-de"),
        10,
    ),
}
