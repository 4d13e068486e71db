"""The cheapest pressure vessel: two whole plate thicknesses, a radius and a length."""

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import kmga


def cost(x):
    shell, head, radius, length = x * [1 / 16, 1 / 16, 1, 1]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + shell**2 * (3.1661 * length + 19.84 * radius)


thick_enough = LinearConstraint([[1 / 16, 0, -0.0193, 0], [0, 1 / 16, -0.00954, 0]], lb=0)
large_enough = NonlinearConstraint(
    lambda x: np.pi * x[2] ** 2 * (x[3] + 4 / 3 * x[2]), 1_296_000, np.inf
)

result = kmga.minimize(
    cost,
    [(1, 99), (1, 99), (10, 200), (10, 200)],
    constraints=[thick_enough, large_enough],
    integrality=[True, True, False, False],
    rng=0,
)
print(f"cost {result.fun:.2f} at {result.x.round(3)}, largest violation {result.maxcv}")
