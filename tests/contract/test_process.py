"""Threads, forks, signals, imports and memory."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import BOX, assert_same, bumpy, output_of

import kmga

needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="sends itself SIGINT")
needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="fork is missing or unsafe")


def test_import_loads_no_optional_package():
    script = """
        import sys, kmga
        print(sorted({"loky", "tqdm", "matplotlib", "dask", "numba"} & set(sys.modules)))
    """
    assert output_of(script) == "[]"


def test_the_command_starts_without_the_slow_parts_of_scipy():
    script = """
        import sys, kmga._cli
        print(sorted({"scipy.integrate", "scipy.optimize", "scipy.stats"} & set(sys.modules)))
    """
    assert output_of(script) == "[]"


# SciPy's BFGS hides this warning by `catch_warnings`, which another thread can undo.
@pytest.mark.filterwarnings("ignore::scipy.optimize._linesearch.LineSearchWarning")
def test_solves_in_several_threads(solver):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: kmga.minimize(bumpy, BOX, **solver), range(4)))
    alone = kmga.minimize(bumpy, BOX, **solver)
    for result in results:
        assert_same(result, alone)


def test_a_solve_inside_an_objective(solver):
    def outer(x):
        return kmga.minimize(lambda y: (y[0] - x[0]) ** 2 + x[0], [(0, 1)], maxfev=70, **solver).fun

    assert kmga.minimize(outer, [(-2, 1)], maxfev=150, **solver).fun == pytest.approx(
        -0.25, abs=0.01
    )


@needs_fork
def test_a_solve_in_a_forked_child():
    script = """
        import multiprocessing, kmga
        def solve(_):
            problem = kmga.problems.get("potential20")
            return kmga.minimize(problem, method="classic", maxfev=900, threads=2, rng=0).fun
        parent = solve(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map(solve, range(2)) == [parent] * 2)
    """
    assert output_of(script) == "True"


@needs_signals
@pytest.mark.parametrize(
    "work",
    [
        "kmga.sample([(0, 1)] * 20, 50_000, n_samples=10**6)",
        "kmga.minimize(sum, [(0, 1)] * 30, method=kmga.Classic(population_size=50_000))",
        "kmga.minimize(kmga.problems.get('potential38'), local_search='native', **endless)",
        "kmga.minimize(kmga.problems.get('camel'), local_search=None, **endless)",
    ],
)
def test_ctrl_c_interrupts_rust_work(work):
    """Each piece of work would run far beyond the time that `output_of` allows."""
    script = f"""
        import os, signal, threading, kmga, scipy.optimize
        signal.signal(signal.SIGINT, signal.default_int_handler)
        endless = dict(method=kmga.Adaptive(patience=None), maxfev=10**15)
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            {work}
        except KeyboardInterrupt as error:
            print(hasattr(error, "kmga_result"))
    """
    assert output_of(script) == str("minimize" in work)


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's units")
def test_memory_stays_flat():
    script = """
        import resource, kmga
        small = kmga.Classic(population_size=10, n_samples=20)
        def solve(index):
            calls = iter(range(index % 90))
            def f(x, ballast):
                return x @ x + 1 / (next(calls, None) is not None)
            settings = dict(method=["adaptive", small][index % 2], maxfev=60)
            try:
                kmga.minimize(f, [(-1, 2)] * 6, (b"x" * 50_000,), **settings)
            except ZeroDivisionError:
                pass
        peaks = []
        for count in (500, 3000):
            for index in range(count):
                solve(index)
            peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        print(peaks[1] - peaks[0])
    """
    assert int(output_of(script)) < 3000
