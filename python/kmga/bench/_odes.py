"""Fits of ODE models as systems biology poses them: every parameter a decimal logarithm within
wide bounds, stiff and failing solves, plateaus, and noise levels that are fitted too.

The cost is twice the negative log-likelihood, plus a constant. A seed moves the true parameters and
draws the noise. The optimum is taken to be that of SciPy's `least_squares` started at the truth.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy

from .._types import Array
from ._stiff import integrator
from ._trial import Trial

#: How far the cost may lie above the optimum's. The last is one unit of log-likelihood.
GAPS = (2000, 1000, 500, 200, 100, 50, 20, 10, 5, 2)
_LOG_BOUNDS = (-5.0, 3.0)


def _dimers(y: Array, k: Array, rate: Array) -> None:
    """A fading signal joins two proteins into three dimers, which shuttle through the nucleus."""
    aa, ab, bb = k[1] * y[8] * y[0] ** 2, k[1] * y[8] * y[0] * y[1], k[1] * y[8] * y[1] ** 2
    rate[0] = 2 * k[4] * y[5] + k[5] * y[6] - 2 * aa - ab
    rate[1] = 2 * k[4] * y[7] + k[5] * y[6] - 2 * bb - ab
    rate[2], rate[3], rate[4] = aa - k[2] * y[2], ab - k[3] * y[3], bb - k[2] * y[4]
    rate[5], rate[7] = k[2] * y[2] - k[4] * y[5], k[2] * y[4] - k[4] * y[7]
    rate[6], rate[8] = k[3] * y[3] - k[5] * y[6], -k[0] * y[8]


def _shares_of_dimers(k: Array) -> Array:
    start, times = np.array([140, 65, 0, 0, 0, 0, 0, 0, 1e-4]), _times(240, 16, 2)
    a, b, aa, ab, bb = integrator(_dimers)(start, times, k).T[:5]
    bound_a, bound_b = 2 * aa + ab, 2 * bb + ab
    whole_a, whole_b = a + bound_a, b + bound_b
    shares = [bound_a / whole_a, bound_b / whole_b, whole_a / (whole_a + whole_b)]
    return np.asarray(np.multiply(100, shares))


def _immunity(y: Array, k: Array, rate: Array) -> None:
    """Naive, early, late and memory cells against a pathogen."""
    naive, early, late, _, germs = y[0], y[1], y[2], y[3], y[4]
    rate[0] = -(k[0] + k[1] * germs) * naive
    rate[1] = k[1] * germs * naive + (k[2] * germs - k[3] * early - k[4]) * early
    rate[2] = k[4] * early - (k[5] * late + k[6] * early + k[7]) * late
    rate[3] = k[7] * late
    rate[4] = (k[8] * germs - k[9] * early - k[10] * late - k[11]) * germs


def _cell_counts(k: Array) -> Array:
    start = np.array([8.0, 0, 0, 0, 1])
    return np.asarray(integrator(_immunity)(start, _times(28, 12, 1.5), k).T[:4])


def _ring(y: Array, k: Array, rate: Array) -> None:
    """Three genes that repress each other in turn, and a reporter."""
    for gene in range(3):
        repression = 1 + (abs(y[3 + (gene + 2) % 3]) / k[2]) ** k[3]
        rate[gene] = k[0] + k[1] / repression - k[4] * y[gene]
        rate[3 + gene] = k[5] * y[gene] - k[6] * y[3 + gene]
    rate[6] = y[0] - k[7] * y[6]


def _reporter(k: Array) -> Array:
    path = integrator(_ring)(k[8:15].copy(), _times(60, 50), k)
    return np.asarray(np.log10(k[15] * path.T[6:] + k[16]))


def _cascade(y: Array, k: Array, rate: Array) -> None:
    """A receptor and two kinases, each switched on through a complex with the one before."""
    binding, onward = k[0] * y[7] * y[0], k[4] * y[2]
    first, second = k[2] * y[1] * (1 - y[2] - y[3] - y[4]) - k[3] * y[2], k[8] * y[4]
    joining = k[6] * y[3] * (1 - y[4] - y[5]) - k[7] * y[4]
    rate[0], rate[1] = k[10] * (1 - y[0]) - binding, binding - k[1] * y[1] - first + onward
    rate[2], rate[3] = first - onward, onward - k[5] * y[3] - joining + second
    rate[4], rate[5] = joining - second, second - k[9] * y[5]
    rate[6], rate[7] = k[11] * (y[5] - y[6]), 0


def _blots(k: Array) -> Array:
    solve, times = integrator(_cascade), _times(60, 9, 2)
    y = np.vstack([solve(np.array([1, *[0] * 6, dose]), times, k) for dose in (0.3, 10.0)]).T
    return np.array([k[12] * (y[1] + y[2]), k[13] * (y[3] + y[4]), k[14] * y[6]])


def _outbreak(y: Array, k: Array, rate: Array) -> None:
    """Susceptible, exposed, ill, in hospital and dead, with contacts that fall over time."""
    infection = y[5] * y[0] * y[2]
    rate[0], rate[1] = -infection, infection - k[0] * y[1]
    rate[2], rate[3] = k[0] * y[1] - (k[1] + k[2]) * y[2], k[2] * y[2] - (k[3] + k[4]) * y[3]
    rate[4], rate[5] = k[4] * y[3], k[5] * (k[6] - y[5])


def _reports(k: Array) -> Array:
    y = integrator(_outbreak)(np.array([1, k[7], 0, 0, 0, k[8]]), _times(120, 25), k).T
    return np.asarray(np.multiply(1000, [k[9] * y[1], y[3], y[4]]))


def _calcium(y: Array, k: Array, rate: Array) -> None:
    """Calcium that releases more of itself from a store."""
    free, stored = y[0], y[1]
    pumped = k[1] * free**2 / (k[2] ** 2 + free**2)
    released = k[3] * stored**2 / (k[4] ** 2 + stored**2) * free**4 / (k[5] ** 4 + free**4)
    rate[1] = pumped - released - k[6] * stored
    rate[0] = k[0] - rate[1] - k[7] * free


def _spikes(k: Array) -> Array:
    return np.asarray(
        k[10] * integrator(_calcium)(k[8:10].copy(), _times(2.5, 80), k).T[:1] + k[11]
    )


def _drug(y: Array, k: Array, rate: Array) -> None:
    """A drug in blood and tissue that binds its target."""
    binding, spreading = k[0] * y[0] * y[2] - k[1] * y[3], k[2] * y[0] - k[3] * y[1]
    rate[0], rate[1] = -k[4] * y[0] - binding - spreading, spreading
    rate[2], rate[3] = k[5] * (k[6] - y[2]) - binding, binding - k[7] * y[3]


def _concentrations(k: Array) -> Array:
    solve, times = integrator(_drug), _times(40, 12, 2.5)
    y = np.vstack([solve(np.array([dose / k[8], 0, k[6], 0]), times, k) for dose in (30, 300)]).T
    return np.asarray(np.log10(np.array([y[0], y[2] + y[3]]) + 1e-3))


@functools.cache
def _times(end: float, count: int, crowding: float = 1) -> Array:
    return np.asarray(end * np.linspace(0, 1, count + 1)[1:] ** crowding)


@dataclass(frozen=True)
class Model:
    #: This function maps the constants to a row for each measured quantity.
    observed: Callable[[Array], Array]
    constants: tuple[float, ...]


MODELS = {
    "tuned/dimers": Model(_shares_of_dimers, (0.03, 20, 0.3, 0.02, 0.01, 0.002)),
    "tuned/immunity": Model(
        _cell_counts, (0.3, 0.4, 2.5, 0.02, 0.5, 0.004, 0.003, 0.03, 0.15, 0.004, 0.02, 0.05)
    ),
    "tuned/ring": Model(
        _reporter,
        (0.005, 5, 1.5, 2.2, 1, 1, 0.3, 0.2, 0.5, 2, 0.1, 4, 1, 0.3, 2, 0.5, 0.8),
    ),
    "tuned/cascade": Model(
        _blots, (0.2, 0.15, 8, 0.5, 1.5, 0.4, 5, 0.3, 0.4, 0.08, 0.01, 0.15, 3, 20, 0.5)
    ),
    "held-out/outbreak": Model(
        _reports, (0.25, 0.15, 0.01, 0.08, 0.015, 0.04, 0.1, 1e-3, 0.9, 0.3)
    ),
    "held-out/calcium": Model(_spikes, (4, 65, 1, 500, 2, 0.9, 1, 10, 0.3, 1.2, 2, 0.5)),
    "held-out/drug": Model(_concentrations, (0.5, 0.02, 0.6, 0.4, 0.08, 0.2, 2, 0.05, 3)),
}


def trial(name: str, seed: int, folder: Path) -> Trial:
    model, generator = MODELS[name], np.random.default_rng([seed, 9])
    constants = model.constants * generator.uniform(0.9, 1.1, len(model.constants))
    clean = model.observed(constants)
    noise = 0.05 * np.ptp(clean, axis=1)
    data = clean + noise[:, np.newaxis] * generator.standard_normal(clean.shape)

    def residuals(logs: Array) -> Array:
        values, of_noise = 10 ** logs[: len(constants)], logs[len(constants) :]
        with np.errstate(all="ignore"):
            misfit = (model.observed(values) - data) / 10 ** of_noise[:, np.newaxis]
        # The likelihood's term in each noise level, made positive so that it has a root.
        normalising = 2 * np.log(10) * data.shape[1] * (of_noise - _LOG_BOUNDS[0] + 1)
        return np.concatenate([misfit.ravel(), np.sqrt(normalising)])

    def finite(logs: Array) -> Array:
        return np.nan_to_num(residuals(logs), nan=1e10)

    truth = np.log10([*constants, *noise])
    least = scipy.optimize.least_squares(
        finite,
        truth,
        bounds=_LOG_BOUNDS,
        diff_step=np.full(len(truth), 1e-5),
        max_nfev=40,
    ).cost
    found = Trial.of_residuals(
        residuals, [_LOG_BOUNDS] * len(truth), target=0, budget=1000 * len(truth), restarts=True
    )
    found.targets = [2 * least + gap for gap in GAPS]
    return found
