"""A whole global fit of a cheap model, against SciPy's local search from 20 random starts."""

from pathlib import Path

import numpy as np
import pytest
import scipy.optimize

import kmga
from kmga.bench import EXPERIMENTS

SCIPY = "SciPy, 20 starts"
SEEDS = range(5)


def with_scipy(trial, seed):
    low, high = np.transpose(trial.bounds)
    starts = np.random.default_rng(seed).uniform(low, high, (20, len(low)))
    with np.errstate(all="ignore"):
        return min(
            scipy.optimize.least_squares(trial.residuals, x, bounds=(low, high)).cost
            for x in starts
        )


def with_kmga(trial, seed):
    return kmga.least_squares(trial.residuals, trial.bounds, rng=seed).cost


@pytest.mark.parametrize("name", [SCIPY, "kmga"])
@pytest.mark.parametrize(
    "fit", ["tuned/three-exponentials", "held-out/ringing", "held-out/richards"]
)
def test_a_cheap_fit(timed, fit, name):
    trials = [EXPERIMENTS["fits"].build(fit, seed, Path()) for seed in SEEDS]
    solve, target = (with_kmga, ([SCIPY], 1)) if name == "kmga" else (with_scipy, None)
    costs = timed(
        f"one fit, {fit}", name, lambda: list(map(solve, trials, SEEDS)), 2, per=len, target=target
    )
    solved = [2 * cost <= trial.targets[0] for cost, trial in zip(costs, trials, strict=True)]
    assert name == SCIPY or all(solved)
