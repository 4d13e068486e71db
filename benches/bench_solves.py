"""One pass of the moved suite, each solver stopping by its own rule."""

import functools

import compiled_suite
import pytest
import scipy.optimize

import kmga
from kmga.bench._peers import sade

SHIFTS = 4

# Each takes the built-in problem, its numba twin and a seed.
WITH_SCIPY = {
    "SciPy DE": (
        lambda p, f, seed: scipy.optimize.differential_evolution(f, p.bounds, seed=seed),
        None,
    ),
    "SciPy dual_annealing": (
        lambda p, f, seed: scipy.optimize.dual_annealing(f, p.bounds, seed=seed),
        None,
    ),
    "kmga": (lambda p, f, seed: kmga.minimize(f, p.bounds, rng=seed), (["SciPy DE"], 15)),
}
NATIVE = {
    "pygmo sade": (lambda p, f, seed: sade(f, p.bounds, seed), None),
    "kmga native": (
        lambda p, f, seed: kmga.minimize(f, p.bounds, local_search="native", rng=seed),
        (["pygmo sade"], 2),
    ),
    "kmga native, built-in": (
        lambda p, f, seed: kmga.minimize(p, jac=False, local_search="native", rng=seed),
        (["pygmo sade"], 10),
    ),
}

suite = functools.cache(compiled_suite.suite)


def time_passes(timed, row, name, entry, shifts, rounds):
    solve, target = entry
    cases = [(*pair, seed) for seed in range(shifts) for pair in suite(seed)]
    results = timed(
        row,
        name,
        lambda: [solve(*case) for case in cases],
        rounds,
        per=lambda _: shifts,
        target=target,
    )
    assert len(results) == 34 * shifts


@pytest.mark.parametrize("name", WITH_SCIPY)
def test_defaults(timed, name):
    time_passes(timed, "one pass of the moved suite", name, WITH_SCIPY[name], shifts=1, rounds=1)


@pytest.mark.parametrize("name", NATIVE)
def test_native(timed, name):
    time_passes(timed, f"the same, mean of {SHIFTS} shifts", name, NATIVE[name], SHIFTS, rounds=3)
