"""Constrained problems with known optima.

The g problems are those of Runarsson and Yao (2000), with the optima for exact equalities. Each
`below` returns values that must not be positive, and each `zero` values that must vanish.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf, pi, prod, sin, sqrt

import numpy as np
import scipy

from .._types import Array

Conditions = Callable[..., Sequence[float]]


def _at(conditions: Conditions, x: Array) -> Array:
    return np.array(conditions(*x.tolist()))


@dataclass(frozen=True)
class Design:
    """A constrained problem, whose functions take the coordinates as separate arguments."""

    cost: Callable[..., float]
    bounds: Sequence[tuple[float, float]]
    f_min: float
    below: Conditions | None = None
    zero: Conditions | None = None
    integrality: list[bool] | None = None

    def __call__(self, x: Array) -> float:
        return self.cost(*x.tolist())

    def constraints(self, equality_slack: float = 0.0) -> list[scipy.optimize.NonlinearConstraint]:
        kinds = [(self.below, -inf, 0.0), (self.zero, -equality_slack, equality_slack)]
        return [
            scipy.optimize.NonlinearConstraint(functools.partial(_at, conditions), low, high)
            for conditions, low, high in kinds
            if conditions
        ]

    def violation(self, x: Array) -> float:
        broken = self.below(*x.tolist()) if self.below else []
        return max([0.0, *broken, *map(abs, self.zero(*x.tolist()) if self.zero else [])])


def _g01(*x: float) -> list[float]:
    pairs = [2 * x[i] + 2 * x[j] + x[9 + i] + x[9 + j] - 10 for i, j in ((0, 1), (0, 2), (1, 2))]
    singles = [x[9 + i] - 8 * x[i] for i in range(3)]
    return [*pairs, *singles, *(x[9 + i] - 2 * x[3 + 2 * i] - x[4 + 2 * i] for i in range(3))]


def _g04(a: float, b: float, c: float, d: float, e: float) -> list[float]:
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c * c
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    return [u - 92, -u, v - 110, 90 - v, w - 25, 20 - w]


def _g07_cost(*x: float) -> float:
    weights, centres = (1, 4, 1, 2, 5, 7, 2, 1), (10, 5, 3, 1, 0, 11, 10, 7)
    rest = sum(w * (t - c) ** 2 for w, t, c in zip(weights, x[2:], centres, strict=True))
    return x[0] ** 2 + x[1] ** 2 + x[0] * x[1] - 14 * x[0] - 16 * x[1] + rest + 45


def _g07(*x: float) -> list[float]:
    a, b, c, d, e, f, g, h, i, j = x
    return [
        4 * a + 5 * b - 3 * g + 9 * h - 105,
        10 * a - 8 * b - 17 * g + 2 * h,
        -8 * a + 2 * b + 5 * i - 2 * j - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c * c - 7 * d - 120,
        5 * a * a + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        a * a + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
        0.5 * (a - 8) ** 2 + 2 * (b - 4) ** 2 + 3 * e * e - f - 30,
        -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
    ]


def _g09_cost(*x: float) -> float:
    a, b, c, d, e, f, g = x
    first = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    return first + 7 * f * f + g**4 - 4 * f * g - 10 * f - 8 * g


def _g09(*x: float) -> list[float]:
    a, b, c, d, e, f, g = x
    return [
        2 * a * a + 3 * b**4 + c + 4 * d * d + 5 * e - 127,
        7 * a + 3 * b + 10 * c * c + d - e - 282,
        23 * a + b * b + 6 * f * f - 8 * g - 196,
        4 * a * a + b * b - 3 * a * b + 2 * c * c + 5 * f - 11 * g,
    ]


def _g10(*x: float) -> list[float]:
    a, b, c, d, e, f, g, h = x
    return [
        0.0025 * (d + f) - 1,
        0.0025 * (e + g - d) - 1,
        0.01 * (h - e) - 1,
        -a * f + 833.33252 * d + 100 * a - 83333.333,
        -b * g + 1250 * e + b * d - 1250 * d,
        -c * h + 1250000 + c * e - 2500 * e,
    ]


def _vessel_cost(shell: float, head: float, radius: float, length: float) -> float:
    """Plates come in sixteenths of an inch."""
    s, h = shell / 16, head / 16
    material = 0.6224 * s * radius * length + 1.7781 * h * radius**2
    return material + 3.1661 * s * s * length + 19.84 * s * s * radius


def _vessel(shell: float, head: float, radius: float, length: float) -> list[float]:
    volume = pi * radius**2 * (length + 4 / 3 * radius)
    return [0.0193 * radius - shell / 16, 0.00954 * radius - head / 16, 1_296_000 - volume]


def _beam(weld: float, seam: float, height: float, width: float) -> list[float]:
    load, span, young, rigidity = 6000, 14, 30e6, 12e6
    arm = sqrt(seam**2 / 4 + (weld + height) ** 2 / 4)
    inertia = 2 * sqrt(2) * weld * seam * (seam**2 / 12 + (weld + height) ** 2 / 4)
    direct, twist = load / (sqrt(2) * weld * seam), load * (span + seam / 2) * arm / inertia
    buckling = 4.013 * young * height * width**3 / 6 / span**2
    return [
        sqrt(direct**2 + direct * twist * seam / arm + twist**2) - 13600,
        6 * load * span / (width * height**2) - 30000,
        weld - width,
        0.10471 * weld**2 + 0.04811 * height * width * (span + seam) - 5,
        0.125 - weld,
        4 * load * span**3 / (young * height**3 * width) - 0.25,
        load - buckling * (1 - height / (2 * span) * sqrt(young / (4 * rigidity))),
    ]


DESIGNS = {
    "g01": Design(
        lambda *x: 5 * sum(t - t * t for t in x[:4]) - sum(x[4:]),
        [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)],
        -15.0,
        _g01,
    ),
    "g03": Design(
        lambda *x: -1e5 * prod(x), [(0, 1)] * 10, -1.0, zero=lambda *x: [sum(t * t for t in x) - 1]
    ),
    "g04": Design(
        lambda a, b, c, d, e: 5.3578547 * c * c + 0.8356891 * a * e + 37.293239 * a - 40792.141,
        [(78, 102), (33, 45)] + [(27, 45)] * 3,
        -30665.538672,
        _g04,
    ),
    "g05": Design(
        lambda a, b, c, d: 3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3,
        [(0, 1200)] * 2 + [(-0.55, 0.55)] * 2,
        5126.4981,
        lambda a, b, c, d: [c - d - 0.55, d - c - 0.55],
        lambda a, b, c, d: [
            1000 * (sin(-c - 0.25) + sin(-d - 0.25)) + 894.8 - a,
            1000 * (sin(c - 0.25) + sin(c - d - 0.25)) + 894.8 - b,
            1000 * (sin(d - 0.25) + sin(d - c - 0.25)) + 1294.8,
        ],
    ),
    "g06": Design(
        lambda a, b: (a - 10) ** 3 + (b - 20) ** 3,
        [(13, 100), (0, 100)],
        -6961.813876,
        lambda a, b: [100 - (a - 5) ** 2 - (b - 5) ** 2, (a - 6) ** 2 + (b - 5) ** 2 - 82.81],
    ),
    "g07": Design(_g07_cost, [(-10, 10)] * 10, 24.306209, _g07),
    "g08": Design(
        lambda a, b: -(sin(2 * pi * a) ** 3) * sin(2 * pi * b) / (a**3 * (a + b)) if a**4 else inf,
        [(0, 10)] * 2,
        -0.095825041,
        lambda a, b: [a * a - b + 1, 1 - a + (b - 4) ** 2],
    ),
    "g09": Design(_g09_cost, [(-10, 10)] * 7, 680.630057, _g09),
    "g10": Design(
        lambda *x: sum(x[:3]),
        [(100, 10000)] + [(1000, 10000)] * 2 + [(10, 1000)] * 5,
        7049.248021,
        _g10,
    ),
    "g11": Design(
        lambda a, b: a * a + (b - 1) ** 2, [(-1, 1)] * 2, 0.75, zero=lambda a, b: [b - a * a]
    ),
    "g13": Design(
        lambda *x: float(np.exp(prod(x))),
        [(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3,
        0.0539498,
        zero=lambda a, b, c, d, e: [
            a * a + b * b + c * c + d * d + e * e - 10,
            b * c - 5 * d * e,
            a**3 + b**3 + 1,
        ],
    ),
    "pressure-vessel": Design(
        _vessel_cost,
        [(1, 99)] * 2 + [(10, 200)] * 2,
        6059.714335,
        _vessel,
        integrality=[True, True, False, False],
    ),
    "welded-beam": Design(
        lambda weld, seam, height, width: (
            1.10471 * weld**2 * seam + 0.04811 * height * width * (14 + seam)
        ),
        [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)],
        1.724852,
        _beam,
    ),
}
