import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
import types
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import active_children, get_context

import dask
import distributed
import loky
import numpy as np
import psutil
import pytest
from helpers import BOX, assert_same, bumpy, failing_after, run_python, wait_for

import kmga
from kmga import bench
from kmga._evaluation.pool import _Clock, _Worker
from kmga._evaluation.task import Task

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


def test_the_death_of_an_idle_worker_is_an_error():
    before = set(active_children())

    def kill_one(result):
        worker = next(iter(set(active_children()) - before))
        os.kill(worker.pid, signal.SIGKILL)
        time.sleep(0.2)

    with pytest.raises(BrokenExecutor):
        kmga.minimize(travelling(), BOX, workers=2, callback=kill_one, rng=0)


def is_gone(pid):
    for _ in range(200):
        if not psutil.pid_exists(pid) or psutil.Process(pid).status() == "zombie":
            return True
        time.sleep(0.05)
    return False


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_busy_workers_and_their_programs_end_with_the_run(ending):
    script = """if True:
        import os, signal, subprocess, kmga
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def f(x):
            program = subprocess.Popen(["sleep", "999"])
            os.write(1, b"%d %d\\n" % (os.getpid(), program.pid))
            program.wait()
        kmga.minimize(f, [(0, 1)], workers=2)
    """
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script], **streams) as parent:
        pids = (parent.stdout.readline() + parent.stdout.readline()).split()
        parent.send_signal(ending)
    assert len(pids) == 4 and all(is_gone(int(pid)) for pid in pids)


@pytest.mark.parametrize(
    "workers", [2, map, ThreadPoolExecutor(2)], ids=["count", "map", "threads"]
)
def test_maxtime_is_checked_within_a_batch(workers):
    result = kmga.minimize(
        lambda x: time.sleep(0.1) or 0.0, [(0, 1)] * 50, workers=workers, maxtime=0.3
    )
    assert 1 <= result.nfev <= 10 and result.status == 5


def test_ctrl_c_arrives_although_time_is_up():
    def f(x):
        time.sleep(0.05)
        raise KeyboardInterrupt

    def late_map(function, points):
        yield function(points[0])
        f(points[1])

    with pytest.raises(KeyboardInterrupt) as caught:
        kmga.minimize(bumpy, BOX, workers=late_map, maxtime=0.04)
    assert caught.value.kmga_result.nfev == 1


def test_workers_share_the_cores_unless_told_otherwise(monkeypatch):
    def threads(x):
        return int(os.environ.get("OPENBLAS_NUM_THREADS", 0))

    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    assert kmga.minimize(threads, BOX, workers=2, maxfev=2).fun == max(1, loky.cpu_count() // 2)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "7")
    assert kmga.minimize(threads, BOX, workers=2, maxfev=2).fun == 7


def test_an_exception_that_pickle_cannot_rebuild_keeps_its_type(client):
    class MeshError(Exception):
        def __init__(self, code, log):
            super().__init__(f"{code}: {log}")
            self.code, self.handle = code, threading.Lock()

    def f(x):
        raise MeshError(3, "bad mesh") from OSError("disk")

    for workers in (2, client):
        with pytest.raises(MeshError, match=r"^3: bad mesh$") as caught:
            kmga.minimize(f, BOX, workers=workers)
        assert caught.value.code == 3 and caught.value.kmga_x.shape == (2,)
        assert "OSError: disk" in str(caught.value.__cause__)


@pytest.mark.parametrize(
    "workers", [2, map, ThreadPoolExecutor(2)], ids=["count", "map", "threads"]
)
def test_stop_iteration_is_an_exception_like_any_other(workers):
    with pytest.raises(StopIteration):
        kmga.minimize(lambda x: next(iter(())), BOX, workers=workers)


def test_a_module_that_a_worker_lacks_is_named(monkeypatch):
    module = types.ModuleType("only_here")
    exec("def f(x): return 0.0", vars(module))
    monkeypatch.setitem(sys.modules, "only_here", module)
    with pytest.raises(ModuleNotFoundError, match="only_here"):
        kmga.minimize(module.f, BOX, workers=2)


def test_scattered_data_reaches_fun_and_jac(client):
    centre = client.scatter(np.array([1.0, 2.0]))
    result = kmga.minimize(
        lambda x, w, c: w * np.sum((x - c["at"]) ** 2),
        BOX,
        (3.0, {"at": centre}),
        jac=lambda x, w, c: 2 * w * (x - c["at"]),
        workers=client,
        maxfev=25,
        rng=0,
    )
    assert result.x == pytest.approx([1, 2])


def test_a_daemonic_process_is_told_the_remedy(client):
    with pytest.raises(ValueError, match=r"daemonic.*ThreadPoolExecutor"):
        client.submit(lambda: kmga.minimize(sum, [(0, 1)], workers=2)).result()


def test_full_batches_and_failures_are_the_same_on_dask(client):
    smooth = travelling()

    def fragile(x):
        return smooth(x) if x[0] < 2 else 1 / 0

    settings = {"batch_size": 16, "catch": ZeroDivisionError, "maxfev": 200, "rng": 0}
    here, there = (kmga.minimize(fragile, BOX, workers=w, **settings) for w in (1, client))
    assert_same(here, there)
    np.testing.assert_equal(here.failures, there.failures)


def test_a_worker_that_finishes_its_call_while_the_pool_closes_is_ended(tmp_path):
    """No run can be made to end at just that moment, so this drives the worker itself."""
    began, go_on = tmp_path / "began", tmp_path / "go on"

    def held(x):
        began.touch()
        while not go_on.exists():
            time.sleep(0.01)
        return 0.0

    worker = _Worker({}, _Clock(None))
    with ThreadPoolExecutor(1) as thread:
        call = thread.submit(worker.run, Task(held, (), False, False), np.zeros((1, 1)))
        while not (began.exists() or call.done()):
            time.sleep(0.01)
        worker.close()
        go_on.touch()
        assert len(call.result()) == 1
        try:
            thread.submit(worker.end).result(timeout=30)
        finally:
            list(map(kmga._core.end_worker, worker._processes if worker._executor else ()))


def test_a_death_on_dask_blames_only_its_point():
    def f(x):
        time.sleep(0.1)
        if x[0] == 4.5:
            os._exit(1)
        time.sleep(0.2)
        return x @ x

    shape = {"n_workers": 1, "threads_per_worker": 4, "host": "127.0.0.1"}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.Client(dashboard_address=None, **shape) as client,
    ):
        settings = {"batch_size": 4, "catch": BrokenExecutor, "maxfev": 8, "rng": 0}
        result = kmga.minimize(f, [(-5, 5)] * 2, x0=[4.5, 0], workers=client, **settings)
    assert [failure.x.tolist() for failure in result.failures] == [[4.5, 0]] and result.nfev == 8


def test_dask_takes_results_in_any_order(client):
    result = kmga.minimize(travelling(), BOX, workers=client, asynchronous=True, maxfev=150, rng=0)
    assert result.nfev == 150 and result.fun < -0.4


def test_the_point_of_a_death_is_the_right_one_or_none():
    for seed in range(3):
        with pytest.raises(BrokenExecutor) as caught:
            settings = {"workers": 2, "batch_size": 64, "rng": seed}
            kmga.minimize(lambda x: os._exit(1) if x[0] > 3.7 else x @ x, BOX, **settings)
        assert getattr(caught.value, "kmga_x", [4])[0] > 3.7


def test_a_timeout_keeps_batches_whole(tmp_path):
    def f(x):
        with open(tmp_path / "calls", "a") as file:
            file.write("x")
        return (x**2).sum(axis=0)

    kmga.minimize(f, BOX, vectorized=True, timeout=30, batch_size=50, maxfev=500, rng=0)
    assert len((tmp_path / "calls").read_text()) == 10


def test_a_slow_start_up_does_not_fail_every_call():
    def f(x):
        if not hasattr(sys, "compiled"):
            time.sleep(0.5)
            sys.compiled = True
        return x @ x

    result = kmga.minimize(f, BOX, timeout=0.3, catch=TimeoutError, maxfev=200, rng=0)
    assert result.fun < 1e-6 and len(result.failures) <= 6


def test_prints_survive_a_timeout():
    script = """if True:
        import time, kmga
        f = lambda x: print("meshing") or time.sleep(60)
        kmga.minimize(f, [(0, 1)], timeout=0.5, catch=TimeoutError, maxfev=1)"""
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    assert "meshing" in run_python("-c", script, env=buffered).stdout


def test_a_program_with_its_own_group_ends_with_a_killed_script():
    script = """if True:
        import subprocess, kmga
        def f(x):
            program = subprocess.Popen(["sleep", "60"], start_new_session=True)
            print(program.pid, flush=True)
            return program.wait()
        kmga.minimize(f, [(0, 1)], timeout=100)"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as child:
        program = psutil.Process(int(child.stdout.readline()))
        child.kill()
    with contextlib.suppress(psutil.NoSuchProcess):
        wait_for(lambda: program.status() == psutil.STATUS_ZOMBIE, 20)
