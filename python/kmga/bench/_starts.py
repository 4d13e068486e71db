"""Calls that already work with SciPy's local solvers: a start, and bounds or none."""

import contextlib
import dataclasses
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from .. import problems
from .._types import Array
from . import _fits
from ._nist import read_nist
from ._trial import MOVED_SUITE, Trial

_OPEN = (-math.inf, math.inf)
#: A value within this share of the local solver's is as good.
_AS_GOOD = 1e-6
_KINDS = [f"{start}-{box}" for start in ("good", "poor") for box in ("bounded", "open")]
NAMES = (
    *(f"fit-{kind}/{name}" for kind in _KINDS for name in _fits.FITS),
    *(f"function-{kind}/{name}" for kind in _KINDS for name in MOVED_SUITE),
)


def solve_locally(trial: Trial, seed: int = 0) -> Any:
    """`curve_fit` for a fit, with its defaults."""
    optimize: Any = scipy.optimize
    if trial.residuals is None:
        bounds = None if trial.local_method == "BFGS" else trial.bounds
        return optimize.minimize(trial.value, trial.start, method=trial.local_method, bounds=bounds)
    low, high = np.transpose(trial.bounds)
    usual = (low + high) / 2 if np.isfinite(trial.bounds).all() else np.ones(len(low))
    start = usual if trial.start is None else trial.start
    # It raises at its limit on calls, and what it had found by then still counts.
    with contextlib.suppress(RuntimeError):
        return optimize.curve_fit(
            lambda _, *p: trial.counted_residuals(np.array(p)), [0], 0, start, bounds=(low, high)
        )


def trial(name: str, seed: int, folder: Path) -> Trial:
    """The target is the value at which the local solver ends."""
    kind, _, problem = name.partition("/")
    generator, is_good = np.random.default_rng([seed, 5]), "good" in kind
    if kind.startswith("fit"):
        given, methods = _fits.trial(problem, seed, folder), ["curve_fit"]
        truth = _fits.true_parameters(problem, seed)
        start = truth * (1.1 if is_good else 10) ** generator.uniform(-1, 1, len(truth))
        start = np.clip(start, *np.transpose(given.bounds))
    else:
        moved, methods = problems.get(problem).shifted(seed), ["L-BFGS-B", "SLSQP"]
        given, (low, high) = Trial(moved, moved.bounds, []), np.transpose(moved.bounds)
        start = low + (high - low) * generator.random(len(low))
        if is_good and moved.x_min is not None:
            start = moved.x_min + 0.03 * (start - moved.x_min)
    bounds = [_OPEN] * len(start) if "open" in kind else given.bounds
    attempts = [
        Trial(
            given.function, bounds, [], residuals=given.residuals, start=start, local_method=method
        )
        for method in methods
    ]
    for attempt in attempts:
        with warnings.catch_warnings(), contextlib.suppress(ValueError):
            warnings.simplefilter("ignore")
            solve_locally(attempt)
    least = min(attempt.best for attempt in attempts)
    level = least + _AS_GOOD * max(abs(least), given.residuals is None)
    best = min(attempts, key=lambda attempt: (attempt.best > level, attempt.calls))
    return dataclasses.replace(best, targets=[level], calls=0, best=math.inf, hits=[])


def nist(kind: str, name: str, seed: int, folder: Path) -> Trial:
    """Without bounds: from the file's first start, from that off by up to ten times, or blind."""
    dataset = read_nist(folder / name)
    assert dataset.starts is not None
    start = dataset.starts[0]
    if kind == "far":
        start = start * 10 ** np.random.default_rng([seed, 6]).uniform(-1, 1, len(start))

    def residuals(parameters: Array) -> Array:
        with np.errstate(all="ignore"):
            return dataset.residuals(parameters)

    found = Trial.of_residuals(residuals, [_OPEN] * len(start), dataset.target, 10_000 * len(start))
    return dataclasses.replace(found, start=None if kind == "blind" else start)
