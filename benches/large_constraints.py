"""How time and memory grow with the constraints, and how soon a long SQP step heeds `maxtime`.

python benches/large_constraints.py
"""

import resource
import time

import loky
import numpy as np
import scipy.optimize

import kmga

BOUNDS = [(-5, 5)] * 3 + [(0, 5)]


def minimax(count, solver):
    """Fits a parabola to the exponential by its largest error, with two constraints for each point.
    Returns that error, the seconds and the peak megabytes."""
    t = np.linspace(0, 1, count // 2)

    def room(p):
        error = p[0] + p[1] * t + p[2] * t**2 - np.exp(t)
        return np.concatenate([p[3] - error, p[3] + error])

    given = {"bounds": BOUNDS, "constraints": {"type": "ineq", "fun": room}}
    began = time.perf_counter()
    if solver == "SLSQP":
        result = scipy.optimize.minimize(lambda p: p[3], [0, 0, 0, 0], method="SLSQP", **given)
    else:
        local = kmga.Adaptive(patience=0)
        result = kmga.minimize(lambda p: p[3], x0=[0, 0, 0, 0], method=local, rng=0, **given)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return result.fun, time.perf_counter() - began, megabytes


def seconds_past_maxtime(variables, maxtime=1.0):
    began = time.perf_counter()
    kmga.minimize(
        lambda x: (np.sum((x - 1) ** 2), [x @ x]),
        [(-5, 5)] * variables,
        constraints=kmga.Returned(ub=1),
        maxtime=maxtime,
        rng=0,
    )
    return time.perf_counter() - began - maxtime


if __name__ == "__main__":
    print(f"{'constraints':>11}  {'solver':<7}{'error':>10}{'seconds':>9}{'MB':>6}")
    for count in (1000, 10_000, 100_000):
        for solver in ("kmga", "SLSQP"):
            # A process of its own shows each run's peak memory.
            with loky.ProcessPoolExecutor(1) as process:
                error, seconds, megabytes = process.submit(minimax, count, solver).result()
            print(f"{count:>11}  {solver:<7}{error:>10.6f}{seconds:>9.3f}{megabytes:>6.0f}")
    print(f"With 2000 variables a run ends {seconds_past_maxtime(2000):.2f} s after its maxtime.")
