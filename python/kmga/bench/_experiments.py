"""The experiments: which problems, how each becomes a trial, and who runs by default."""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .. import problems
from .._types import Array
from . import (
    _aliases,
    _choices,
    _constrained,
    _constrained_fits,
    _curve_starts,
    _decoys,
    _error_bars,
    _errors,
    _films,
    _fits,
    _fronts,
    _gradients,
    _missized,
    _ode_starts,
    _odes,
    _periods,
    _petab,
    _rough,
    _stacks,
    _starts,
    _suites,
    _switches,
    _tiny,
    _uneven,
)
from ._designs import DESIGNS
from ._nist import read_nist
from ._trial import MOVED_SUITE, Trial, success_level

_PEERS = (
    "scipy-de",
    "dual-annealing",
    "multistart-lbfgsb",
    "pygmo-sade",
    "minionpy-arrde",
    "pycma",
)
_COMPETITORS = ("minionpy-arrde", "minionpy-lsrtde", "biteopt")
_WITH_CONSTRAINTS = (
    "kmga",
    "kmga-returned",
    "slsqp-restarts",
    "cobyqa-restarts",
    "pycma-lagrangian",
)
_SAMPLERS = ("classic-uniform", "classic-triangular", "classic-kmeans")
_SWEEP = ("classic-uniform-native", "classic-kmeans-native")


@dataclass(frozen=True)
class Experiment:
    summary: str
    #: This function makes a trial from a problem's name, a seed and the folder of data files.
    build: Callable[[str, int, Path], Trial]
    #: The problems' names, or none if the problems are the files of the folder.
    problems: tuple[str, ...]
    solvers: tuple[str, ...]
    seeds: int
    module: str | None = None
    #: The pattern of the folder's files, if they are the problems.
    files: str = "*.dat"

    def problems_in(self, folder: Path) -> list[str]:
        """Returns the paths of the matching files within a folder, whatever their case."""
        pattern, suffix = os.path.splitext(self.files)
        paths = (path for path in folder.glob(pattern) if path.suffix.lower() == suffix)
        return sorted(path.relative_to(folder).as_posix() for path in paths)


def _as_published(name: str, seed: int, folder: Path) -> Trial:
    problem = problems.get(name.removesuffix("-moved"))
    return Trial.of_problem(
        problem.shifted(seed) if name.endswith("-moved") else problem, with_gradient=True
    )


def _moved(name: str, seed: int, folder: Path) -> Trial:
    return Trial.of_problem(problems.get(name).shifted(seed))


def _at_the_edge(on_faces: bool, name: str, seed: int, folder: Path) -> Trial:
    """Moves the minimiser to the edge of the box.

    If `on_faces` is true, one to all of its coordinates lie on a face. Otherwise each lies within
    10% of a face.
    """
    problem, generator = problems.get(name), np.random.default_rng([seed, 2])
    depth = generator.uniform(0, 0.5 if on_faces else 0.1, problem.dim)
    if on_faces:
        depth[generator.permutation(problem.dim)[: generator.integers(1, problem.dim + 1)]] = 0
    low, high = np.transpose(problem.bounds)
    upper = generator.random(problem.dim) < 0.5
    inset = depth * (high - low)
    return Trial.of_problem(problem.moved_to(np.where(upper, high - inset, low + inset)))


def _nist(name: str, seed: int, folder: Path) -> Trial:
    dataset = read_nist(folder / name)

    def residuals(parameters: Array) -> Array:
        with np.errstate(all="ignore"):
            return dataset.residuals(parameters)

    budget = 10_000 * len(dataset.bounds)
    return Trial.of_residuals(residuals, dataset.bounds, dataset.target, budget)


def _design(name: str, seed: int, folder: Path) -> Trial:
    design = DESIGNS[name]
    targets = [success_level(design.f_min)]
    return Trial(
        design, list(design.bounds), targets, design=design, integrality=design.integrality
    )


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
        _suites.bbob,
        _suites.coco_names(2, 5, 10, 20),
        ("kmga", *_PEERS),
        3,
        "cocoex",
    ),
    "unlimited": Experiment(
        "BBOB in 2, 5 and 10 variables, where solvers stop by their own rule",
        _suites.unlimited,
        _suites.coco_names(2, 5, 10),
        ("kmga", "scipy-de"),
        3,
        "cocoex",
    ),
    "short": Experiment(
        "BBOB in 2, 5 and 10 variables with only 30n calls",
        functools.partial(_suites.bbob, calls_per_variable=30),
        _suites.coco_names(2, 5, 10),
        ("kmga", "nlopt-bobyqa", "lq-cma-es", "pycma"),
        5,
        "cocoex",
    ),
    "rounds": Experiment(
        "BBOB in 5 and 10 variables, for 300 rounds on 1 to 512 simulated workers",
        _suites.in_rounds,
        _suites.ROUND_NAMES,
        ("kmga", "nlopt-bobyqa", "pycma"),
        3,
        "cocoex",
    ),
    "uneven": Experiment(
        "BBOB in 5 variables, on 16 and 64 simulated workers whose calls differ in length",
        _uneven.trial,
        _uneven.NAMES,
        ("kmga-any-order", "kmga-rounds", "optuna-tpe-parallel", "nevergrad-parallel"),
        3,
        "cocoex",
    ),
    "choices": Experiment(
        "COCO's mixed-integer suite with each integer's levels shuffled, within 100n calls",
        _choices.trial,
        _suites.coco_names(5, 10),
        ("kmga-choices", "kmga", "optuna-tpe"),
        3,
        "cocoex",
    ),
    "mixint": Experiment(
        "COCO's mixed-integer suite in 5 and 10 variables",
        _suites.mixed_integer,
        _suites.coco_names(5, 10),
        ("kmga", "scipy-de"),
        5,
        "cocoex",
    ),
    "gkls": Experiment(
        "narrow basins: four standard GKLS classes, by a solver's own rule and in 2000n calls",
        _suites.gkls,
        _suites.GKLS_NAMES,
        ("kmga", "scipy-direct", "dual-annealing"),
        50,
    ),
    "cec2017": Experiment(
        "the CEC 2017 functions in 10 variables, half of them held out from tuning",
        functools.partial(_suites.cec, 2017),
        _suites.CEC2017_NAMES,
        ("kmga", *_COMPETITORS),
        3,
        "minionpy",
    ),
    "cec2011": Experiment(
        "11 of the CEC 2011 real-world problems, half of them held out from tuning",
        functools.partial(_suites.cec, 2011),
        _suites.CEC2011_NAMES,
        ("kmga", *_COMPETITORS),
        3,
        "minionpy",
    ),
    "cec-others": Experiment(
        "the CEC 2014, 2020 and 2022 functions in 10 variables, none of them used for tuning",
        _suites.cec_of_its_year,
        _suites.CEC_OTHER_NAMES,
        ("kmga", *_COMPETITORS),
        3,
        "minionpy",
    ),
    "nist": Experiment(
        "the NIST StRD nonlinear regression files in --folder", _nist, (), ("kmga", *_PEERS), 3
    ),
    **{
        f"nist-{kind}": Experiment(
            f"the same without bounds, {summary}",
            functools.partial(_starts.nist, kind),
            (),
            ("kmga-curve-fit", "scipy-curve-fit"),
            10,
        )
        for kind, summary in {
            "start": "from each file's first start",
            "far": "from a start that is off by up to ten times",
            "blind": "with no start",
        }.items()
    },
    "starts": Experiment(
        "fits and functions from good and poor starts, to the value of SciPy's local solver",
        _starts.trial,
        _starts.NAMES,
        ("kmga-from-start", "scipy-local"),
        3,
    ),
    "rough-starts": Experiment(
        "ten curves from rough starts, to within 1% of SciPy's sum of squares from the same start",
        _curve_starts.rough,
        _curve_starts.ROUGH_NAMES,
        ("kmga-local-fit", "kmga-curve-fit", "scipy-curve-fit"),
        25,
    ),
    "rough-to-best": Experiment(
        "the same starts, to a fit that the data cannot tell from the best",
        _curve_starts.rough_to_the_best,
        _curve_starts.ROUGH_NAMES,
        ("kmga-curve-fit", "kmga-local-fit", "scipy-curve-fit"),
        25,
    ),
    "sensible-starts": Experiment(
        "noisy data from the true parameters, where an absurd fit may have a lower cost",
        _curve_starts.sensible,
        _curve_starts.SENSIBLE_NAMES,
        ("kmga-curve-fit", "kmga-from-start", "scipy-curve-fit"),
        50,
    ),
    "aliases": Experiment(
        "oscillations on evenly spaced points without a start, to the lowest of the aliases",
        _aliases.trial,
        _aliases.NAMES,
        ("kmga-curve-fit", "scipy-curve-fit"),
        25,
    ),
    "ode-starts": Experiment(
        "ODE models by solve_ivp and odeint without bounds, from good starts",
        _ode_starts.trial,
        _ode_starts.NAMES,
        ("kmga-curve-fit", "scipy-curve-fit"),
        3,
    ),
    "missized": Experiment(
        "functions without bounds from starts of the wrong size, or with a redundant variable",
        _missized.trial,
        _missized.NAMES,
        ("kmga-from-start", "scipy-local"),
        5,
    ),
    "tiny": Experiment(
        "minimisers that are 5 to 14 decades smaller than their linear bounds",
        _tiny.trial,
        _tiny.NAMES,
        ("kmga", "scipy-de"),
        10,
    ),
    "errors": Experiment(
        "standard errors within 5% of the exact ones, for rough and badly scaled models",
        _errors.trial,
        _errors.NAMES,
        ("kmga-errors", "scipy-errors"),
        5,
    ),
    "likelihood-errors": Experiment(
        "standard errors and intervals of counts and other likelihoods, against the exact ones",
        _error_bars.likelihood_trial,
        _error_bars.LIKELIHOOD_NAMES,
        ("kmga-likelihood", "kmga-local-likelihood", "iminuit"),
        10,
    ),
    "intervals": Experiment(
        "the calls for all profile intervals of eight parameters, which must be the exact ones",
        _error_bars.interval_trial,
        _error_bars.INTERVAL_NAMES,
        ("kmga-intervals", "lmfit-intervals"),
        10,
    ),
    "fits": Experiment(
        "14 fits with noisy data and wide bounds, half of them held out from tuning",
        _fits.trial,
        tuple(_fits.FITS),
        ("kmga-least-squares", "kmga", "scipy-least-squares-log", "scipy-de"),
        10,
    ),
    "periods": Experiment(
        "a weak second period among thousands of narrow minima",
        _periods.trial,
        _periods.NAMES,
        ("kmga-least-squares", "scipy-local"),
        10,
    ),
    "films": Experiment(
        "the reflectance of three thin films, with wide bounds",
        _films.trial,
        _films.NAMES,
        ("kmga-least-squares", "scipy-least-squares-log"),
        10,
    ),
    "constrained-fits": Experiment(
        "the fits under an idle constraint, a binding inequality or an equality",
        _constrained_fits.trial,
        _constrained_fits.NAMES,
        ("kmga-least-squares",),
        5,
    ),
    "odes": Experiment(
        "seven ODE models with log-scaled parameters and fitted noise, three of them held out",
        _odes.trial,
        tuple(_odes.MODELS),
        ("kmga-least-squares", "kmga", "scipy-least-squares-log"),
        5,
        "numba",
    ),
    "petab": Experiment(
        "the PEtab problems in --folder, each in a folder of its own, within 1000n calls",
        _petab.trial,
        (),
        ("kmga-least-squares", "scipy-trf-restarts"),
        5,
        "roadrunner",
        "*/*.yaml",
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
    "gradients": Experiment(
        "convex functions and others, of up to 200 variables, with their gradients",
        _gradients.trial,
        _gradients.NAMES,
        ("kmga", "scipy-lbfgsb"),
        5,
    ),
    "decoys": Experiment(
        "a wide bowl beside a deeper well: plain, with the gradient, and with an idle constraint",
        _decoys.trial,
        _decoys.NAMES,
        ("kmga",),
        50,
    ),
    "seeding": Experiment(
        "other optimisers started from kmga.sample, on the moved suite",
        _moved,
        MOVED_SUITE,
        ("scipy-de", "scipy-de-kmeans", "pygmo-pso-uniform", "pygmo-pso-kmeans"),
        10,
    ),
    "cutest": Experiment(
        "small constrained CUTEst problems, two thirds of them held out from tuning",
        _constrained.cutest,
        _constrained.CUTEST_NAMES,
        _WITH_CONSTRAINTS,
        1,
        "optiprofiler",
    ),
    "bbob-constrained": Experiment(
        "COCO's constrained suite in 2, 5 and 10 variables, two thirds of it held out",
        _constrained.coco,
        _constrained.COCO_NAMES,
        _WITH_CONSTRAINTS,
        1,
        "cocoex",
    ),
    "stacks": Experiment(
        "1,000 curves at once, with a box, a start or nothing; a third of the models held out",
        _stacks.build,
        _stacks.NAMES,
        ("kmga-many", "kmga-many-local", "scipy-loop"),
        3,
    ),
    "fronts": Experiment(
        "several objectives: bbob-biobj, ZDT, DTLZ, WFG and constrained designs, at three budgets",
        _fronts.build,
        _fronts.NAMES,
        ("kmga-pareto", "pymoo-nsga2", "pymoo-sms-emoa", "pygmo-nsga2", "optuna-motpe"),
        2,
        "pymoo",
    ),
    "switches": Experiment(
        "on/off plants that meet a demand, and Rosenbrock's valley with integers",
        _switches.trial,
        _switches.NAMES,
        ("kmga",),
        5,
    ),
    "constrained": Experiment(
        "g problems, pressure vessel and welded beam",
        _design,
        tuple(DESIGNS),
        ("kmga", "scipy-de"),
        10,
    ),
}
