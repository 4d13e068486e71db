"""One local fit of each PEtab problem in a folder, beside SciPy's `trf` from the same start.

Usage: python benches/local_fits.py FOLDER
"""

import contextlib
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import scipy.optimize

import kmga
from kmga.bench import EXPERIMENTS
from kmga.bench._trial import Finished, Trial

STARTS = 10
#: One unit of log-likelihood changes the sum of squares by this much.
NOTABLE_DIFFERENCE = 2.0

Solver = Callable[[Trial, np.ndarray], None]


def with_kmga(trial: Trial, start: np.ndarray) -> None:
    method = kmga.Adaptive(patience=0)
    kmga.least_squares(
        trial.counted_residuals, trial.bounds, x0=start, method=method, threads=1, rng=0
    )


def with_scipy(trial: Trial, start: np.ndarray) -> None:
    """SciPy sees failed simulations as NaN, since the harness's huge values change its path."""
    try:
        scipy.optimize.least_squares(
            trial.counted_residuals, start, bounds=np.transpose(trial.bounds)
        )
    except ValueError as error:
        # SciPy refuses a Jacobian in which a simulation has failed, and its search ends there.
        if "infs or NaNs" not in str(error):
            raise


def start_with_finite_cost(trial: Trial, seed: int) -> np.ndarray:
    generator = np.random.default_rng(seed)
    while True:
        start = generator.uniform(*np.transpose(trial.bounds))
        if np.isfinite(trial.function(start)):
            return start


def local_fit(solve: Solver, problem: str, seed: int, folder: Path) -> tuple[int, float]:
    """Returns the calls of one search, and the lowest sum of squares that it has seen."""
    trial = EXPERIMENTS["petab"].build(problem, seed, folder)
    # Each solver is to stop by its own rule, and not at the harness's target.
    trial.restarts = False
    with warnings.catch_warnings(), contextlib.suppress(Finished):
        warnings.simplefilter("ignore")
        solve(trial, start_with_finite_cost(trial, seed))
    return trial.calls, trial.best


def main(folder: Path) -> None:
    print("| Model | kmga's calls | SciPy's calls | kmga ends lower | SciPy ends lower |")
    print("| --- | ---: | ---: | ---: | ---: |")
    with ProcessPoolExecutor() as pool:
        for problem in EXPERIMENTS["petab"].problems_in(folder):
            futures = [
                [pool.submit(local_fit, solve, problem, seed, folder) for seed in range(STARTS)]
                for solve in (with_kmga, with_scipy)
            ]
            (our_calls, our_ends), (their_calls, their_ends) = (
                np.transpose([future.result() for future in side]) for side in futures
            )
            lead = their_ends - our_ends
            print(
                f"| {Path(problem).stem} | {our_calls.mean():,.0f} | {their_calls.mean():,.0f} "
                f"| {np.sum(lead > NOTABLE_DIFFERENCE)} | {np.sum(lead < -NOTABLE_DIFFERENCE)} |",
                flush=True,
            )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]))
