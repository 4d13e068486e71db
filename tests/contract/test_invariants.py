"""What holds for any run."""

import math

import numpy as np
import pytest
from helpers import BOX, SMALL_CLASSIC, Recorder, assert_same, bowl, bumpy
from hypothesis import given
from hypothesis import strategies as st

import kmga

intervals = st.tuples(st.floats(-1e6, 1e6), st.sampled_from([0, 1e-9, 1e-3, 1, 1e5])).map(
    lambda pair: (pair[0], pair[0] + pair[1])
)
solvers = st.fixed_dictionaries(
    {
        "method": st.sampled_from(["adaptive", SMALL_CLASSIC]),
        "local_search": st.sampled_from(["scipy", "native", "L-BFGS-B", "Powell", None]),
        "init": st.sampled_from(["kmeans", "uniform", "triangular"]),
        "maxfev": st.integers(1, 1500),
        "rng": st.integers(0, 2**70),
    }
)


@given(st.lists(intervals, min_size=1, max_size=5), solvers)
def test_box_count_and_best_value(bounds, settings):
    f = Recorder(lambda x: float(np.sin(3 * x).sum() + 1e-6 * x @ x))
    result = kmga.minimize(f, bounds, **settings)
    assert f.stayed_in(bounds)
    assert result.nfev == len(f.values) <= settings["maxfev"]
    assert type(result.fun) is float
    assert result.fun == min(f.values) == f.function(result.x)
    running_best = np.minimum.accumulate(f.values)
    np.testing.assert_array_equal(
        running_best[result.history[:, 0].astype(int) - 1], result.history[:, 1]
    )


@given(st.sampled_from([0.0, 1.0, np.nan, np.inf, 1e308, -1e308, 5e-324, 1e-200]), solvers)
def test_wild_values_break_nothing(wild, settings):
    generator = np.random.default_rng(0)
    f = Recorder(lambda x: [wild, bowl(x), wild * abs(math.sin(x[0]))][generator.integers(3)])
    result = kmga.minimize(f, BOX, **settings)
    assert f.stayed_in(BOX)
    assert result.nfev == len(f.values)
    finite = [value for value in f.values if np.isfinite(value)]
    assert not finite or result.fun == min(finite)


@given(solvers, st.integers(2, 5))
def test_threads_change_nothing(settings, threads):
    problem = kmga.problems.get("potential30")
    settings.update(jac=False, local_search="native")
    assert_same(*(kmga.minimize(problem, threads=count, **settings) for count in (1, threads)))


def test_vectorized_changes_nothing(solver):
    def columns(x):
        assert x.ndim == 2 and len(x) == 2
        return bumpy(x)

    assert_same(
        kmga.minimize(bumpy, BOX, **solver), kmga.minimize(columns, BOX, vectorized=True, **solver)
    )


@pytest.mark.parametrize(
    "rng", [None, 5, np.random.SeedSequence(5), np.random.default_rng(5)], ids=type
)
def test_the_seed_repeats_the_run(method, rng):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first = kmga.minimize(bumpy, BOX, method=method, rng=rng)
    assert_same(first, kmga.minimize(bumpy, BOX, method=method, rng=first.seed))
    assert not np.array_equal(
        first.history, kmga.minimize(bumpy, BOX, method=method, rng=first.seed + 1).history
    )
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_the_population_is_reported_with_its_values(solver):
    result = kmga.minimize(bumpy, BOX, **solver)
    np.testing.assert_allclose(bumpy(result.population.T), result.population_energies, atol=1e-12)
    assert result.population_energies[0] == result.fun == result.minima[0].fun
    assert (result.success, result.status, result.maxcv) == (True, 0, 0)
