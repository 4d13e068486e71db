"""Two threads or workers against one, and the cost of a checkpoint."""

import time

import pytest

import kmga

ENDLESS = kmga.Classic(min_generations=10**6, max_generations=10**6)
ADAPTIVE = {"method": kmga.Adaptive(patience=None), "jac": False}
THREADED = {
    "potential38, classic": ("potential38", {"method": ENDLESS, "local_search": None}, 1.7),
    "potential38, adaptive": ("potential38", ADAPTIVE, 1.8),
    "rosenbrock8, classic": ("rosenbrock8", {"method": ENDLESS, "local_search": None}, 0.95),
    "rosenbrock8, adaptive": ("rosenbrock8", ADAPTIVE, 0.95),
}


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("row", THREADED)
def test_threads(timed, row, threads):
    name, settings, least = THREADED[row]
    problem = kmga.problems.get(name)
    result = timed(
        f"{row}, 200,000 calls",
        f"threads={threads}",
        lambda: kmga.minimize(problem, maxfev=200_000, threads=threads, rng=0, **settings),
        rounds=40,
        target=(["threads=1"], least) if threads == 2 else None,
    )
    assert result.nfev == 200_000


WORKERS = {
    "workers=1": {},
    "workers=2": {"workers": 2},
    "batch_size=2": {"workers": 2, "batch_size": 2},
    "asynchronous": {"workers": 2, "asynchronous": True},
    "asynchronous, one call queued ahead": {"workers": 2, "asynchronous": True, "batch_size": 4},
}


@pytest.mark.parametrize("row", WORKERS)
def test_workers(timed, row):
    problem = kmga.problems.get("rosenbrock10").shifted(0)

    def simulation(x):
        until = time.process_time() + 0.01
        while time.process_time() < until:
            pass
        return problem(x)

    result = timed(
        "a function of 10 ms, n = 10",
        row,
        lambda: kmga.minimize(simulation, problem.bounds, maxfev=1500, rng=0, **WORKERS[row]),
        rounds=1,
        target=(["workers=1"], 1.8) if WORKERS[row] else None,
    )
    assert result.nfev == 1500


@pytest.mark.parametrize("name", ["without", "with"])
def test_checkpoint(timed, tmp_path, name):
    path = tmp_path / "run.kmga"

    def solve():
        path.unlink(missing_ok=True)
        settings = {"method": ENDLESS, "local_search": None, "maxfev": 2_000_000, "rng": 0}
        return kmga.minimize(
            lambda x: x[0] * x[1],
            [(-5, 5)] * 10,
            checkpoint=path if name == "with" else None,
            **settings,
        )

    timed(
        "checkpoint, trivial function",
        name,
        solve,
        5,
        target=(["without"], 0.95) if name == "with" else None,
    )
    assert path.exists() == (name == "with")
