"""Trials from the public suites: COCO's, the CEC competitions', and the GKLS classes."""

import dataclasses
import math
from pathlib import Path
from typing import Any

from .. import problems
from .._types import Array
from ._trial import BBOB_TARGETS, Trial, success_level

ROUNDS = 300
WORKERS = (1, 8, 64, 512)
#: Each count of variables has a distance of the global minimum from the vertex, and a basin radius.
_GKLS_CLASSES = {2: (0.9, 0.1), 3: (0.9, 0.2), 4: (0.9, 0.2), 5: (0.66, 0.3)}
_CEC_CALLS = 50_000


def coco_names(*dimensions: int) -> tuple[str, ...]:
    return tuple(f"f{function}-n{dim}" for dim in dimensions for function in range(1, 25))


def _halves(functions: list[int]) -> tuple[str, ...]:
    """Marks the functions in turn as used for tuning and as held out."""
    return tuple(f"{'tuned' if i % 2 == 0 else 'held-out'}/f{f}" for i, f in enumerate(functions))


ROUND_NAMES = tuple(f"w{workers}/{name}" for workers in WORKERS for name in coco_names(5, 10))
GKLS_NAMES = tuple(f"{end}/n{dim}" for end in ("own-rule", "2000n") for dim in _GKLS_CLASSES)
# The competition withdrew f2.
CEC2017_NAMES = _halves([1, *range(3, 31)])
CEC_OTHER_NAMES = tuple(
    f"{year}/f{f}"
    for year, count in ((2014, 30), (2020, 10), (2022, 12))
    for f in range(1, count + 1)
)
CEC2011_NAMES = _halves([1, 2, 7, 11, 13, 14, 15, 16, 18, 21, 22])


def _numbers(name: str) -> list[int]:
    """Returns the numbers in a name such as "f3-n10", after any group."""
    return [int(part[1:]) for part in name.rpartition("/")[2].split("-")]


def bbob(name: str, seed: int, folder: Path, calls_per_variable: int = 2000) -> Trial:
    import cocoex

    function, dim = _numbers(name)
    problem = cocoex.BareProblem("bbob", function, dim, seed + 1)
    targets = (problem.best_value() + BBOB_TARGETS).tolist()
    return Trial(problem, [(-5.0, 5.0)] * dim, targets, calls_per_variable * dim, restarts=True)


def unlimited(name: str, seed: int, folder: Path) -> Trial:
    trial = bbob(name, seed, folder)
    return Trial(
        trial.function, trial.bounds, [success_level(trial.targets[-1] - BBOB_TARGETS[-1])]
    )


def workers_of(name: str) -> int:
    return int(name.partition("/")[0][1:])


def in_rounds(name: str, seed: int, folder: Path) -> Trial:
    workers = workers_of(name)
    return dataclasses.replace(bbob(name, seed, folder), budget=ROUNDS * workers, workers=workers)


def mixed_problem(name: str, seed: int) -> tuple[Any, object]:
    """Returns a problem of bbob-mixint with its suite, which must outlive the problem."""
    import cocoex

    function, dim = _numbers(name)
    options = f"dimensions:{dim} function_indices:{function}"
    suite = cocoex.Suite("bbob-mixint", f"instances:{seed + 1}", options)
    return suite[0], suite


def mixed_integer(name: str, seed: int, folder: Path) -> Trial:
    problem, suite = mixed_problem(name, seed)
    targets = [-math.inf]
    dim = problem.dimension

    def value(x: Array, _kept_alive: object = suite) -> float:
        found = float(problem(x))
        # The suite does not tell its minimum, only when a value has come within 1e-8 of it.
        if problem.final_target_hit:
            targets[0] = max(targets[0], found)
        return found

    bounds = list(zip(problem.lower_bounds.tolist(), problem.upper_bounds.tolist(), strict=True))
    whole = [index < problem.number_of_integer_variables for index in range(dim)]
    return Trial(value, bounds, targets, 2000 * dim, restarts=True, integrality=whole)


def gkls(name: str, seed: int, folder: Path) -> Trial:
    (dim,) = _numbers(name)
    has_budget = name.startswith("2000n")
    distance, radius = _GKLS_CLASSES[dim]
    problem = problems.gkls(dim, 10, seed, distance=distance, radius=radius)
    budget = 2000 * dim if has_budget else None
    return Trial(
        problem._function.value, problem.bounds, [success_level(-1.0)], budget, restarts=has_budget
    )


def cec(year: int, name: str, seed: int, folder: Path) -> Trial:
    import minionpy

    problem = getattr(minionpy, f"CEC{year}Functions")(*_numbers(name), 10)
    # The real-world problems have no known minima.
    targets = [-math.inf] if problem.f_opt is None else (problem.f_opt + BBOB_TARGETS).tolist()
    bounds = [(float(low), float(high)) for low, high in problem.bounds]
    return Trial(lambda x: problem([x.tolist()])[0], bounds, targets, _CEC_CALLS, restarts=True)


def cec_of_its_year(name: str, seed: int, folder: Path) -> Trial:
    return cec(int(name.partition("/")[0]), name, seed, folder)
