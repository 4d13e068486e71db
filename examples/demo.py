"""Find the lowest-energy cluster of five Lennard-Jones atoms, from each sampler."""

import sys
import time

import kmga

problem = kmga.problems.get("potential5")
kmga.minimize(problem, maxfev=100)  # Loads SciPy's optimisers, which should not be timed.

print(f"{problem.name}: {problem.dim} variables, best known energy {problem.f_min:.6f}\n")
print(f"{'method':<10}{'sampler':<12}{'energy':>10}{'calls':>8}{'gradients':>11}{'ms':>7}")
energies = []
for method in ("adaptive", "classic"):
    for sampler in ("kmeans", "uniform", "triangular"):
        began = time.perf_counter()
        result = kmga.minimize(problem, method=method, init=sampler, rng=0)
        milliseconds = 1e3 * (time.perf_counter() - began)
        print(
            f"{method:<10}{sampler:<12}{result.fun:>10.6f}{result.nfev:>8}{result.njev:>11}{milliseconds:>7.0f}"
        )
        energies.append(result.fun)

if min(energies) > problem.f_min + 1e-6:
    sys.exit("the minimum was not found")
