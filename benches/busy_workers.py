"""The share of the time that 16 worker processes spend in calls, once all have started.

python benches/busy_workers.py
"""

import tempfile
import time
import zlib
from pathlib import Path

import numpy as np

import kmga

WORKERS, CALLS, MEDIAN_SECONDS = 16, 640, 0.05
PROBLEM = kmga.problems.get("hartman6")


def simulation(x, sigma, log):
    began = time.time()
    time.sleep(MEDIAN_SECONDS * np.random.default_rng(zlib.crc32(x.tobytes())).lognormal(0, sigma))
    with open(log, "a") as file:
        file.write(f"{began} {time.time()}\n")
    return PROBLEM(x)


def busy_share(sigma, batch_size):
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "calls")
        kmga.minimize(
            simulation,
            PROBLEM.bounds,
            (sigma, log),
            method=kmga.Adaptive(patience=None),
            workers=WORKERS,
            batch_size=batch_size,
            maxfev=CALLS,
            rng=0,
        )
        calls = np.loadtxt(log)
    start, end = np.quantile(calls[:, 0], 0.1), calls[:, 0].max()
    return np.diff(calls.clip(start, end)).sum() / (WORKERS * (end - start))


if __name__ == "__main__":
    sizes = (WORKERS, 2 * WORKERS, 4 * WORKERS)
    print(f"{'batch_size':<22}", *(f"{size:6}" for size in sizes), f"{'barrier':>8}")
    for sigma in (0.0, 0.5):
        # What waiting for the slowest of each 16 calls would give.
        draws = np.random.default_rng(0).lognormal(0, sigma, (10_000, WORKERS))
        shares = (f"{busy_share(sigma, size):6.2f}" for size in sizes)
        print(
            f"log-normal, sigma {sigma:<4}", *shares, f"{draws.mean() / draws.max(1).mean():8.2f}"
        )
