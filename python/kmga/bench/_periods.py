"""A strong and a weak sinusoid in unevenly sampled data, as two planets give."""

import dataclasses
from pathlib import Path

import numpy as np
import scipy

from .._types import Array
from ._trial import Trial

#: What the fit is given: bounds on periods or on frequencies, or the strong period as a start.
NAMES = ("periods", "frequencies", "start")


def trial(name: str, seed: int, folder: Path) -> Trial:
    generator = np.random.default_rng([seed, 9])
    times = generator.uniform(0, 7000, 300)
    periods = np.exp(generator.uniform(np.log([300, 4]), np.log([2000, 150])))
    if name == "frequencies":
        ends, rates = (1e-4, 0.5), 1 / periods
    else:
        ends, rates = (2.0, 5000.0), periods

    def model(p: Array) -> Array:
        with np.errstate(all="ignore"):
            turns = np.outer(times, p[2:4] if name == "frequencies" else 1 / p[2:4])
            return np.asarray(np.sin(2 * np.pi * turns + p[4:6]) @ p[:2] + p[6])

    truth = np.concatenate([[7, 1.5], rates, generator.uniform(1, 5, 2), [0]])
    data = model(truth) + generator.normal(0, 2.5, len(times))

    def residuals(p: Array) -> Array:
        return model(p) - data

    least = 2 * scipy.optimize.least_squares(residuals, truth, method="lm").cost
    bounds = [(0.0, 50.0)] * 2 + [ends] * 2 + [(0.0, 6.3)] * 2 + [(-20.0, 20.0)]
    found = Trial.of_residuals(residuals, bounds, 1.001 * least, 200_000)
    if name != "start":
        return found
    start = np.array([7, 1, 1.02 * periods[0], 100, truth[4], 0, 0])
    return dataclasses.replace(found, bounds=[(-np.inf, np.inf)] * len(start), start=start)
