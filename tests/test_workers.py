import os
import threading
import traceback
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import active_children, get_context

import distributed
import pytest
from helpers import BOX, assert_same, bumpy, failing_after

import kmga
from kmga import bench

SETTINGS = {"maxfev": 400, "rng": 3}


def travelling():
    """A closure, which needs no import of the tests where it is unpickled."""
    tilt = 0.3
    return lambda x: (x[0] * x[0] - 2) * (x[0] * x[0] - 2) + x[1] * x[1] + tilt * x[0]


@pytest.fixture(scope="module")
def client():
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        yield client


def test_a_count_gives_the_serial_result_and_leaves_no_process(method):
    before = set(active_children())
    f = travelling()
    assert_same(
        *(kmga.minimize(f, BOX, method=method, workers=count, **SETTINGS) for count in (1, 2))
    )
    assert set(active_children()) <= before


@pytest.mark.parametrize("vectorized", [False, True])
def test_maps_and_threads_give_the_serial_result(solver, vectorized):
    serial = kmga.minimize(bumpy, BOX, maxfev=400, **solver)
    with ThreadPoolExecutor(3) as pool:
        for workers in (map, pool, pool.map):
            assert_same(
                serial,
                kmga.minimize(
                    bumpy, BOX, maxfev=400, workers=workers, vectorized=vectorized, **solver
                ),
            )


def test_a_standard_process_pool_takes_a_lambda():
    f = travelling()
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert_same(
            kmga.minimize(f, BOX, workers=pool, **SETTINGS), kmga.minimize(f, BOX, **SETTINGS)
        )


def test_args_are_pickled_once():
    pickles = []

    class Large:
        def __reduce__(self):
            pickles.append(1)
            return float, (2.0,)

    result = kmga.minimize(
        lambda x, c: (x[0] - c) ** 2, [(0, 5)], (Large(),), workers=2, **SETTINGS
    )
    assert result.x == pytest.approx([2]) and len(pickles) == 1


def test_an_unpicklable_function_is_named():
    with pytest.raises(TypeError, match="picklable"):
        kmga.minimize(lambda x, lock: 0.0, BOX, (threading.Lock(),), workers=2)


def test_a_workers_exception_arrives_with_its_traceback():
    def remote_model(x):
        if x[0] > 3:
            raise LookupError("no table here")
        return x[0]

    with pytest.raises(LookupError, match="no table here") as caught:
        kmga.minimize(remote_model, BOX, x0=[0, 0], workers=2, rng=0)
    assert "in remote_model" in "".join(traceback.format_exception(caught.value))
    assert caught.value.kmga_result.fun <= 0


def test_values_before_a_failure_are_kept():
    with pytest.raises(OSError) as caught:
        kmga.minimize(failing_after(5, bumpy, OSError()), BOX, workers=map)
    assert caught.value.kmga_result.nfev == 5


def test_a_dead_worker_is_an_error():
    with pytest.raises(BrokenExecutor) as caught:
        kmga.minimize(lambda x: os._exit(1), BOX, workers=2)
    assert caught.value.kmga_result.nfev == 0


def test_a_map_that_drops_results_is_an_error():
    with pytest.raises(ValueError, match="returned 1 results"):
        kmga.minimize(bumpy, BOX, workers=lambda f, points: [f(points[0])])


def test_dask_survives_the_death_of_a_worker(client, tmp_path):
    f, marker = travelling(), tmp_path / "died"

    def fatal_once(x):
        if abs(x[1]) < 1e-3 and not marker.exists():
            marker.touch()
            os._exit(1)
        return f(x)

    settings = {"maxfev": 120, "rng": 3}
    assert_same(
        kmga.minimize(fatal_once, BOX, workers=client, **settings),
        kmga.minimize(f, BOX, **settings),
    )
    assert marker.exists()


def test_the_harness_runs_on_dask(client):
    settings = {"solvers": ["kmga"], "problems": ["camel"], "seeds": 3}
    remote, local = (
        bench.run("moved", workers=workers, **settings).runs for workers in (client, 1)
    )
    assert [run.hits for run in remote] == [run.hits for run in local] != []
