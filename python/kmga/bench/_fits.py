"""Fits of the kinds that people bring, with noisy data and the wide bounds that they give.

A seed moves the true parameters and draws the noise. The least sum of squares is taken to be that
of SciPy's `least_squares` started at the truth.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from .._types import Array
from ._trial import Trial


@dataclass(frozen=True)
class Fit:
    model: Callable[..., Array]
    x: Array
    #: For each parameter: its rough true value, its low bound and its high bound.
    parameters: list[tuple[float, float, float]]
    #: The noise's standard deviation, as a share of the data's range.
    noise: float = 0.01


def _solved(rates: Callable[..., Any], start: list[float], t: Array, constants: Any) -> Array:
    path, report = scipy.integrate.odeint(
        rates, start, t, constants, rtol=1e-6, atol=1e-9, mxstep=300, full_output=True
    )
    return np.asarray(path if "successful" in report["message"] else np.nan * path)


def _reactions(t: Array, *k: float) -> Array:
    """A ⇌ B → C, with B and C measured."""

    def rates(y: Array, _: float, forward: float, back: float, onward: float) -> list[float]:
        net = forward * y[0] - back * y[1]
        return [-net, net - onward * y[1], onward * y[1]]

    return _solved(rates, [1.0, 0.0, 0.0], t, k)[:, 1:].ravel()


def _epidemic(t: Array, *k: float) -> Array:
    def rates(y: Array, _: float, infection: float, recovery: float) -> list[float]:
        return [-infection * y[0] * y[1], (infection * y[0] - recovery) * y[1]]

    return _solved(rates, [1e4, k[2]], t, k[:2])[:, 1]


def _gaussians(x: Array, *p: float) -> Array:
    return np.asarray(
        sum(a * np.exp(-0.5 * ((x - c) / w) ** 2) for a, c, w in _threes(p[:-1])) + p[-1]
    )


def _lorentzians(x: Array, *p: float) -> Array:
    return np.asarray(
        sum(a / (1 + ((x - c) / w) ** 2) for a, c, w in _threes(p[:-2])) + p[-2] + p[-1] * x
    )


def _threes(p: Any) -> Any:
    return zip(p[::3], p[1::3], p[2::3], strict=True)


def _exponentials(t: Array, *p: float) -> Array:
    return np.asarray(sum(a * np.exp(-k * t) for a, k in zip(p[::2], p[1::2], strict=True)))


def _sinusoids(t: Array, *p: float) -> Array:
    return np.asarray(sum(a * np.sin(w * t + phase) for a, w, phase in _threes(p)))


def _ringing(t: Array, a: float, k: float, w: float, phase: float, offset: float) -> Array:
    return np.asarray(a * np.exp(-k * t) * np.cos(w * t + phase) + offset)


def _two_arcs(w: Array, series: float, r1: float, c1: float, r2: float, c2: float) -> Array:
    z = series + r1 / (1 + 1j * w * r1 * c1) + r2 / (1 + 1j * w * r2 * c2)
    return np.concatenate([z.real, z.imag])


def _randles(w: Array, series: float, r: float, q: float, alpha: float, warburg: float) -> Array:
    z = series + 1 / (q * (1j * w) ** alpha + 1 / (r + warburg * (1 - 1j) / np.sqrt(w)))
    return np.concatenate([z.real, z.imag])


def _arrhenius(kelvin: Array, *p: float) -> Array:
    return _exponentials(1 / (8.314 * kelvin), *p)


def film(wavelength: Array, *p: float) -> Array:
    """The reflectance of layers, each an index and a thickness, on silicon."""
    above, reflection = 3.9, 0j * wavelength
    for index, thickness in [*zip(p[::2], p[1::2], strict=True), (1.0, 0.0)]:
        step = (index - above) / (index + above)
        turn = np.exp(-4j * np.pi * index * thickness / wavelength)
        above, reflection = index, turn * (step + reflection) / (1 + step * reflection)
    return np.asarray(np.abs(reflection) ** 2)


def _richards(t: Array, top: float, rate: float, middle: float, shape: float) -> Array:
    return np.asarray(top * (1 + shape * np.exp(-rate * (t - middle))) ** (-1 / shape))


def _two_doses(dose: Array, base: float, *p: float) -> Array:
    return np.asarray(base + sum(a / (1 + (half / dose) ** hill) for a, half, hill in _threes(p)))


_PHASE = (1.0, -np.pi, np.pi)
_FREQUENCIES, WAVELENGTHS = np.logspace(-1, 6, 50), np.linspace(400, 900, 120)

#: The method was tuned on these fits.
TUNED = {
    "reactions": Fit(
        _reactions, np.linspace(0, 60, 25), [(0.3, 0, 100), (0.1, 0, 100), (0.05, 0, 100)]
    ),
    "three-gaussians": Fit(
        _gaussians,
        np.linspace(0, 100, 200),
        [
            *(
                row
                for a, c, w in ((50, 35, 3), (90, 45, 4), (30, 70, 2))
                for row in ((a, 0, 1e4), (c, 0, 100), (w, 0.01, 100))
            ),
            (5, -1e3, 1e3),
        ],
    ),
    "three-exponentials": Fit(
        _exponentials,
        np.geomspace(0.01, 100, 100),
        [row for a, k in ((300, 8), (200, 0.6), (80, 0.04)) for row in ((a, 0, 1e5), (k, 0, 1e3))],
        0.003,
    ),
    "three-sinusoids": Fit(
        _sinusoids,
        np.linspace(0, 10, 300),
        [
            row
            for a, w in ((2, 3), (1.2, 11), (0.7, 19))
            for row in ((a, 0, 20), (w, 0, 30), _PHASE)
        ],
    ),
    "two-arcs": Fit(
        _two_arcs,
        _FREQUENCIES,
        [(20, 0, 1e6), (300, 0, 1e6), (2e-7, 1e-12, 1), (900, 0, 1e6), (5e-5, 1e-12, 1)],
    ),
    "arrhenius": Fit(_arrhenius, np.linspace(300, 400, 30), [(3e9, 1, 1e20), (7e4, 0, 3e5)]),
    "one-film": Fit(film, WAVELENGTHS, [(1.8, 1.1, 3), (900, 0, 3000)]),
}
#: These fits were held out from tuning, and serve only for reporting.
HELD_OUT = {
    "epidemic": Fit(_epidemic, np.linspace(0, 60, 40), [(5e-5, 0, 1), (0.12, 0, 10), (5, 0, 1e3)]),
    "two-lorentzians": Fit(
        _lorentzians,
        np.linspace(1000, 1800, 200),
        [
            *(
                row
                for a, c, w in ((800, 1380, 30), (500, 1480, 20))
                for row in ((a, 0, 1e5), (c, 1000, 1800), (w, 0.1, 500))
            ),
            (100, -1e4, 1e4),
            (0.05, -10, 10),
        ],
    ),
    "ringing": Fit(
        _ringing,
        np.linspace(0, 5, 300),
        [(3, 0, 100), (0.6, 0, 100), (25, 0, 150), _PHASE, (0.5, -100, 100)],
    ),
    "randles": Fit(
        _randles,
        _FREQUENCIES,
        [(15, 0, 1e5), (400, 0, 1e7), (2e-5, 1e-12, 0.1), (0.8, 0.3, 1), (120, 0, 1e6)],
    ),
    "two-films": Fit(
        film, WAVELENGTHS, [(1.5, 1.1, 3), (400, 0, 1500), (2.2, 1.1, 3), (250, 0, 1500)]
    ),
    "richards": Fit(
        _richards,
        np.linspace(0, 48, 40),
        [(2e8, 0, 1e12), (0.4, 0, 20), (20, 0, 200), (0.7, 0.01, 50)],
    ),
    "two-doses": Fit(
        _two_doses,
        np.logspace(-11, -3, 60),
        [
            (5, -1e3, 1e3),
            *(
                row
                for a, half in ((40, 3e-9), (55, 4e-6))
                for row in ((a, 0, 1e3), (half, 1e-14, 1), (1.2, 0.2, 10))
            ),
        ],
    ),
}
FITS = {
    **{f"tuned/{name}": fit for name, fit in TUNED.items()},
    **{f"held-out/{name}": fit for name, fit in HELD_OUT.items()},
}


def _drawn_parameters(fit: Fit, generator: np.random.Generator) -> Array:
    rough: Array = np.array(fit.parameters)[:, 0]
    return rough * generator.uniform(0.85, 1.15, len(rough))


def true_parameters(name: str, seed: int) -> Array:
    return _drawn_parameters(FITS[name], np.random.default_rng([seed, 4]))


def trial(name: str, seed: int, folder: Path) -> Trial:
    return trial_of(FITS[name], seed)


def trial_of(fit: Fit, seed: int) -> Trial:
    generator = np.random.default_rng([seed, 4])
    _, low, high = np.transpose(fit.parameters)
    truth = _drawn_parameters(fit, generator)
    clean = fit.model(fit.x, *truth)
    data = clean + fit.noise * np.ptp(clean) * generator.standard_normal(len(clean))

    def residuals(parameters: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(fit.model(fit.x, *parameters) - data)

    # The parameters are in units of the truth, so that SciPy's difference steps suit them all.
    def scaled(shares: Array) -> Array:
        return residuals(shares * truth)

    start, limits = np.ones(len(truth)), (low / truth, high / truth)
    least = scipy.optimize.least_squares(scaled, start, bounds=limits, diff_step=1e-5 * start)
    bounds = list(zip(low.tolist(), high.tolist(), strict=True))
    return Trial.of_residuals(
        residuals, bounds, 1.001 * 2 * least.cost, 3000 * len(bounds), restarts=True
    )
