"""The moved suite as numba functions, so that a call from Python costs almost nothing."""

import numba
import numpy as np
from numpy import cos, exp, pi, sin

import kmga
from kmga.bench._trial import MOVED_SUITE

HARTMAN_C = np.array([1, 1.2, 3, 3.2])
HARTMAN3_A = np.array([[3, 10, 30], [0.1, 10, 35]] * 2)
HARTMAN3_P = (
    np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381.5, 5743, 8828]])
    / 1e4
)
HARTMAN6_A = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
HARTMAN6_P = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)
SHEKEL_A = np.array(
    [
        [4] * 4,
        [1] * 4,
        [8] * 4,
        [6] * 4,
        [3, 7] * 2,
        [2, 9] * 2,
        [5, 5, 3, 3],
        [8, 1] * 2,
        [6, 2] * 2,
        [7, 3.6] * 2,
    ]
)
SHEKEL_C = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5])
FAMILIES = (
    "bf1", "bf2", "branin", "camel", "cm", "easom", "exp", "goldstein", "griewank", "hansen",
    "hartman", "potential", "rastrigin", "rosenbrock", "shekel", "sinu", "test2n", "test30n",
)  # fmt: skip

jit = numba.njit(error_model="numpy")


@jit
def two_variables(family, a, b):
    if family == 0:
        return a * a + 2 * b * b - 0.3 * cos(3 * pi * a) - 0.4 * cos(4 * pi * b) + 0.7
    if family == 1:
        return a * a + 2 * b * b - 0.3 * cos(3 * pi * a) * cos(4 * pi * b) + 0.3
    if family == 2:
        valley = b - 5.1 * a * a / (4 * pi * pi) + 5 * a / pi - 6
        return valley**2 + 10 * (1 - 1 / (8 * pi)) * cos(a) + 10
    if family == 3:
        return 4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4
    if family == 5:
        return -cos(a) * cos(b) * exp(-((a - pi) ** 2) - (b - pi) ** 2)
    if family == 7:
        s, d = a + b, 2 * a - 3 * b
        return (1 + (s + 1) ** 2 * (19 - 14 * s + 3 * s * s)) * (
            30 + d * d * (18 - 16 * d + 3 * d * d)
        )
    if family == 12:
        return a * a + b * b - cos(18 * a) - cos(18 * b)
    first = second = 0.0
    for i in range(1, 6):
        first += i * cos((i - 1) * a + i)
        second += i * cos((i + 1) * b + i)
    return first * second


@jit
def wells(x, shekel_wells):
    total = 0.0
    for i in range(shekel_wells or 4):
        distance = 0.0
        for j in range(len(x)):
            if shekel_wells:
                distance += (x[j] - SHEKEL_A[i, j]) ** 2
            elif len(x) == 3:
                distance += HARTMAN3_A[i, j] * (x[j] - HARTMAN3_P[i, j]) ** 2
            else:
                distance += HARTMAN6_A[i, j] * (x[j] - HARTMAN6_P[i, j]) ** 2
        total -= 1 / (distance + SHEKEL_C[i]) if shekel_wells else HARTMAN_C[i] * exp(-distance)
    return total


@jit
def any_size(family, x):
    n, total, first, second = len(x), 0.0, 1.0, 1.0
    for i, t in enumerate(x):
        if family == 4:
            total += t * t - 0.1 * cos(5 * pi * t)
        elif family in (6, 8):
            total += t * t
            first *= cos(t / np.sqrt(i + 1)) if family == 8 else 1.0
        elif family == 11 and i % 3 == 0:
            for j in range(0, i, 3):
                r2 = (t - x[j]) ** 2 + (x[i + 1] - x[j + 1]) ** 2 + (x[i + 2] - x[j + 2]) ** 2
                total += 4 / r2**3 * (1 / r2**3 - 1)
        elif family == 13 and i < n - 1:
            total += 100 * (x[i + 1] - t * t) ** 2 + (t - 1) ** 2
        elif family == 15:
            first, second = first * sin(t - pi / 6), second * sin(5 * (t - pi / 6))
        elif family == 16:
            total += 0.5 * (t**4 - 16 * t * t + 5 * t)
        elif family == 17 and 0 < i < n - 1:
            total += (t - 1) ** 2 * (1 + sin(3 * pi * x[i + 1]) ** 2)
    if family == 6:
        return -exp(-0.5 * total)
    if family == 8:
        return 1 + total / (200 if n == 2 else 4000) - first
    if family == 15:
        return -2.5 * first - second
    if family == 17:
        last = (x[-1] - 1) ** 2 * (1 + sin(2 * pi * x[-1]) ** 2)
        return 0.1 * sin(3 * pi * x[0]) ** 2 * total + last
    return total


def compile_moved(problem):
    family = next(i for i, name in enumerate(FAMILIES) if problem.name.startswith(name))
    shift = kmga.problems.get(problem.name).x_min - problem.x_min
    shekel_wells = int(problem.name[6:]) if family == 14 else 0
    if family in (0, 1, 2, 3, 5, 7, 9, 12):
        return jit(lambda x: two_variables(family, x[0] + shift[0], x[1] + shift[1]))
    if family in (10, 14):
        return jit(lambda x: wells(x + shift, shekel_wells))
    return jit(lambda x: any_size(family, x + shift))


def suite(seed):
    """Each moved problem with its numba twin, checked against it."""
    problems = [kmga.problems.get(name).shifted(seed) for name in MOVED_SUITE]
    pairs = [(problem, compile_moved(problem)) for problem in problems]
    for problem, function in pairs:
        for x in kmga.sample(problem.bounds, 5, method="uniform", rng=0):
            np.testing.assert_allclose(function(x), problem(x), rtol=1e-9, atol=1e-12)
    return pairs
