"""Minimise a numba function on all cores, with no Python in the loop."""

import math

import numba
from numba import types

import kmga


# Several threads call this at once, so it must not write to shared memory.
@numba.cfunc(types.double(types.intc, types.CPointer(types.double)))
def rastrigin(n, x):
    total = 10.0 * n
    for i in range(n):
        total += (x[i] - 1.5) ** 2 - 10 * math.cos(2 * math.pi * (x[i] - 1.5))
    return total


result = kmga.minimize(rastrigin, [(-5, 5)] * 20, local_search="native", rng=0)
print(f"minimum {abs(result.fun):.6f} at x[0] = {result.x[0]:.4f}, after {result.nfev} calls")
