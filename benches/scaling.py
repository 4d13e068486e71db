"""Time and peak memory at ten times the variables, population, samples and calls.

Each case runs in a process of its own, so that its peak memory is its own.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import kmga


def solve(n, calls, size=None):
    settings = {"population_size": size, "min_generations": 10**6, "max_generations": 10**6}
    method = kmga.Classic(**settings) if size else kmga.Adaptive(patience=None)
    problem = kmga.problems.get(f"cm{n}").shifted(0)
    search = None if size else "scipy"
    kmga.minimize(problem, maxfev=1)  # Loads SciPy's optimisers, which should not be timed.
    began = time.perf_counter()
    result = kmga.minimize(
        problem, method=method, jac=False, local_search=search, maxfev=calls, rng=0
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    return (time.perf_counter() - began) / result.nfev * 1e6, peak


CASES = [
    (100, 200_000, None),
    (1000, 200_000, None),
    (100, 2_000_000, None),
    (100, 200_000, 200),
    (1000, 200_000, 200),
    (100, 2_000_000, 200),
    (100, 200_000, 2000),
]

if __name__ == "__main__":
    print("| method | n | calls | µs per call | peak MB |\n| --- | ---: | ---: | ---: | ---: |")
    for n, calls, size in CASES:
        with ProcessPoolExecutor(1) as pool:
            microseconds, megabytes = pool.submit(solve, n, calls, size).result()
        method = f"classic, population {size}" if size else "adaptive"
        print(f"| {method} | {n} | {calls:,} | {microseconds:.2f} | {megabytes:.0f} |")
