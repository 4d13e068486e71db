"""Clean test functions disguised as real ones. A solver sees the disguise, and the plain function
judges the point that it returns."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import problems
from .._types import Array
from ._trial import BBOB_TARGETS, MOVED_SUITE, Trial, success_level

Function = Callable[[Array], float]

#: These are the targets down to 1e-3, which five digits can resolve.
ROUNDED_TARGETS = BBOB_TARGETS[:26]
_DIMENSIONS = (2, 5, 10)
_BBOB = {"bbob-noise": (1, 2, 6, 8, 10, 14), "bbob-digits": (1, 2, 6, 8, 9, 10, 12, 14, 21)}
_DISGUISES = ("penalty", "nan", "log", "power", "digits", "ripple")

PROBLEMS = (
    *(f"{disguise}/{name}" for disguise in _DISGUISES for name in MOVED_SUITE),
    *(f"{kind}/f{f}-n{n}" for kind, chosen in _BBOB.items() for n in _DIMENSIONS for f in chosen),
)


def trial(name: str, seed: int, folder: Path) -> Trial:
    kind, _, problem = name.partition("/")
    generator = np.random.default_rng([seed, 3])
    if kind in _BBOB:
        return _bbob(kind, problem, seed, generator)
    return _disguised(kind, problems.get(problem).shifted(seed), generator)


def _disguised(kind: str, problem: Any, generator: np.random.Generator) -> Trial:
    low, high = np.transpose(problem.bounds)
    width = high - low
    value, f_min = problem._function.value, problem.f_min

    def plain(u: Array) -> float:
        return float(value(low + width * u))

    def fenced(volume: float, outside: float) -> Function:
        side, u_min = volume ** (1 / problem.dim), (problem.x_min - low) / width
        corner = generator.uniform(np.maximum(0, u_min - side), np.minimum(u_min, 1 - side))
        middle = corner + side / 2
        return lambda u: plain(u) if np.abs(u - middle).max() <= side / 2 else outside

    def logged(p: Array) -> float:
        return plain((np.log10(p) + 14) / 18)

    def power(u: Array) -> float:
        base = 1 + plain(u) - f_min
        return float(base**12) if base < 1e25 else math.inf

    def ripple(u: Array) -> float:
        level = plain(u)
        return level + 1e-6 * max(1, abs(level)) * math.sin(waves @ u)

    waves = 2 * np.pi / 1e-11 * generator.uniform(0.5, 1.5, problem.dim)
    seen: dict[str, Function] = {
        "penalty": fenced(volume=0.02, outside=1e20),
        "nan": fenced(volume=0.002, outside=math.nan),
        "log": logged,
        "power": power,
        "digits": lambda u: float(f"{plain(u.astype('f4')):.6g}"),
        "ripple": ripple,
    }
    ends, judge = ((1e-14, 1e4), logged) if kind == "log" else ((0.0, 1.0), plain)
    return Trial(seen[kind], [ends] * problem.dim, [success_level(f_min)], judge=judge)


def _bbob(kind: str, name: str, seed: int, generator: np.random.Generator) -> Trial:
    import cocoex

    function, dim = (int(part[1:]) for part in name.split("-"))
    problem = cocoex.BareProblem("bbob", function, dim, seed + 1)
    box = [(-5.0, 5.0)] * dim
    f_min = problem.best_value()

    def gap(x: Array) -> float:
        return float(problem(x) - f_min)

    def rounded(x: Array) -> float:
        return float(f"{gap(x.astype('f4').astype('f8')) + 1:.5g}")

    if kind == "bbob-digits":
        return Trial(rounded, box, ROUNDED_TARGETS.tolist(), 500 * dim, restarts=True, judge=gap)
    noise = generator.standard_normal
    return Trial(lambda x: gap(x) + noise(), box, [0.1], 1000 * dim, judge=gap, noisy=True)
