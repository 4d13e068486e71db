"""One pass of the moved suite, each solver stopping by its own rule."""

import compiled_suite
import kmga
import pytest
import scipy.optimize
from kmga.bench._solvers import sade

SEEDS = 5

# Each takes the built-in problem, its numba twin and a seed.
ENTRIES = {
    "SciPy DE": (
        lambda p, f, seed: scipy.optimize.differential_evolution(f, p.bounds, seed=seed),
        None,
    ),
    "SciPy dual_annealing": (
        lambda p, f, seed: scipy.optimize.dual_annealing(f, p.bounds, seed=seed),
        None,
    ),
    "pygmo sade": (lambda p, f, seed: sade(f, p.bounds, seed), None),
    "kmga": (lambda p, f, seed: kmga.minimize(f, p.bounds, rng=seed), (["SciPy DE"], 15)),
    "kmga native": (
        lambda p, f, seed: kmga.minimize(f, p.bounds, local_search="native", rng=seed),
        (["pygmo sade"], 2),
    ),
    "kmga native, built-in": (
        lambda p, f, seed: kmga.minimize(p, jac=False, local_search="native", rng=seed),
        (["pygmo sade"], 10),
    ),
}


@pytest.fixture(scope="module")
def suite():
    return compiled_suite.suite(seed=0)


@pytest.mark.parametrize("name", ENTRIES)
def test_suite_pass(timed, suite, name):
    solve, target = ENTRIES[name]
    # SciPy's passes take long enough that one is a fair average.
    seeds, rounds = (1, 1) if name.startswith("SciPy") else (SEEDS, 1 if name == "kmga" else 2)

    def passes():
        return [solve(*pair, seed) for seed in range(seeds) for pair in suite]

    results = timed(
        "one pass of the moved suite", name, passes, rounds, per=lambda _: seeds, target=target
    )
    assert len(results) == 34 * seeds
