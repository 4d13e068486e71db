"""Each call is on the disk as it arrives, and a resumed run does not pay for it again."""

import contextlib
import errno
import json
import os
import pickle
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import BOX, DATA, Recorder, assert_same, bumpy, run_python, wait_for, with_header

import kmga
from kmga._storage import checkpoint

T = np.linspace(0, 4, 30)
#: The calls in the version 3 files of `data`, which `CASES` wrote. None is ever regenerated.
STORED = json.loads((DATA / "reports-v3.json").read_text())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.kmga"


def killed_at(count, f, path, solve=kmga.minimize, **settings):
    """The file as a kill in that call would leave it, and the points that were paid for."""

    def slow(x):
        if len(paid) == count:
            shutil.copy(path, path.with_suffix(".left"))
            raise KeyboardInterrupt
        time.sleep(0.002)
        paid.append(tuple(x))
        return f(x)

    paid = []
    with contextlib.suppress(KeyboardInterrupt):
        solve(slow, BOX, checkpoint=path, rng=0, **settings)
    os.replace(path.with_suffix(".left"), path)
    return paid


def failing(x):
    if x[0] > 2:
        raise OSError("diverged")
    return bumpy(x)


CASES = {
    "plain": (bumpy, {}),
    "classic": (bumpy, {"method": "classic", "maxfev": 400}),
    "failures": (failing, {"catch": OSError, "batch_size": 8}),
    "returned": (lambda x: (bumpy(x), x @ x), {"constraints": kmga.Returned(ub=1)}),
    "joint": (lambda x: (x @ x, 2 * x), {"jac": True}),
    "fit": (lambda p: p[0] * np.exp(-p[1] * T) - np.exp(-T), {"solve": kmga.least_squares}),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("count", [1, 43])
def test_a_kill_loses_no_call_and_changes_nothing(name, count, path):
    f, settings = CASES[name][0], dict(CASES[name][1])
    solve, whole, rest = settings.pop("solve", kmga.minimize), [], []
    paid = killed_at(count, f, path, solve, **settings)
    expected = solve(lambda x: whole.append(tuple(x)) or f(x), BOX, rng=0, **settings)
    result = solve(lambda x: rest.append(tuple(x)) or f(x), BOX, checkpoint=path, **settings)
    assert (paid + rest)[: len(whole)] == whole and result.x.tolist() == expected.x.tolist()
    assert len(result.failures) == len(expected.failures)


@pytest.mark.parametrize("lost", [1, 20])
def test_a_torn_last_entry_is_dropped(lost, path):
    killed_at(30, bumpy, path)
    path.write_bytes(path.read_bytes()[:-lost])
    f = Recorder(bumpy)
    result = kmga.minimize(f, BOX, checkpoint=path)
    assert_same(result, kmga.minimize(bumpy, BOX, rng=0))
    assert len(f.values) == result.nfev - 29


@pytest.mark.parametrize("name", ["plain", "returned", "fit"])
def test_another_revision_counts_the_calls_of_the_journal(name, path):
    f, settings = CASES[name][0], dict(CASES[name][1], record=True)
    solve = settings.pop("solve", kmga.minimize)
    paid = killed_at(30, f, path, solve, **settings)
    path.write_bytes(with_header(path.read_bytes(), revision="other"))
    result = solve(f, BOX, checkpoint=path, **settings)
    assert result.success and sorted(map(tuple, result.points[:30])) == sorted(paid)


def test_calls_behind_a_slow_one_survive_a_kill(tmp_path):
    script = """if True:
        import sys, time, kmga
        def f(x):
            time.sleep(60 if sys.argv[1:] and x[0] == 4.5 else 0.05)
            with open("calls", "a") as file:
                file.write("x")
            return x @ x
        settings = {"workers": 2, "batch_size": 12, "maxfev": 12, "checkpoint": "run", "rng": 0}
        print(kmga.minimize(f, [(-5, 5)] * 2, x0=[4.5, 0], **settings).nfev)"""
    (calls := tmp_path / "calls").touch()
    with subprocess.Popen([sys.executable, "-c", script, "slow"], cwd=tmp_path) as child:
        wait_for(lambda: calls.stat().st_size == 11)
        time.sleep(0.5)
        child.kill()
    assert run_python("-c", script, cwd=tmp_path).stdout == "12\n" and calls.stat().st_size == 12


@pytest.mark.parametrize("later", [3, 1])
def test_an_asynchronous_run_resumes_on_other_workers(later, path):
    def f(x):
        time.sleep(0.002)
        if len(paid) >= 60 and not copies:
            copies.append((len(paid), path.read_bytes()))
        paid.append(tuple(x))
        return bumpy(x)

    paid, copies, rest = [], [], Recorder(bumpy)
    settings = {"asynchronous": True, "checkpoint": path, "record": True, "maxfev": 200, "rng": 0}
    with ThreadPoolExecutor(6) as pool:
        kmga.minimize(f, BOX, workers=pool, **settings)
    path.write_bytes(copies[0][1])
    with ThreadPoolExecutor(later) as pool:
        result = kmga.minimize(rest, BOX, workers=pool if later > 1 else 1, **settings)
    assert result.nfev == 200 and len(rest.values) <= 200 - copies[0][0] + 6
    assert len(set(map(tuple, result.points))) > 190


def test_the_bytes_written_grow_no_faster_than_the_calls(path, monkeypatch):
    def write(path, content, real=checkpoint.write_atomically):
        sizes.append(len(content))
        real(path, content)

    sizes = []
    monkeypatch.setattr(checkpoint, "write_atomically", write)
    settings = {"method": kmga.Adaptive(patience=None), "maxfev": 200_000, "record": True}
    kmga.minimize(bumpy, BOX, checkpoint=path, rng=0, **settings)
    assert sum(sizes) < 5 * path.stat().st_size


def test_a_disk_that_was_full_for_a_while_loses_nothing_after(path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def f(x):
        calls.append(x)
        if len(calls) == 10:
            monkeypatch.setattr(checkpoint, "open", full, raising=False)
        elif len(calls) == 15:
            monkeypatch.undo()
        time.sleep(0.02)
        return bumpy(x)

    calls, rest = [], Recorder(bumpy)
    killed_at(60, f, path)
    assert kmga.minimize(rest, BOX, checkpoint=path).nfev == 60 + len(rest.values)


@pytest.mark.parametrize("name", ["plain", "failures", "returned", "fit"])
def test_a_version_3_file_opens_with_its_journal(name, path):
    shutil.copy(DATA / f"checkpoint-v3-{name}.kmga", path)
    f, settings, calls = CASES[name][0], dict(CASES[name][1], record=True), []
    solve = settings.pop("solve", kmga.minimize)
    result = solve(lambda x: calls.append(x) or f(x), BOX, checkpoint=path, **settings)
    assert result.success and sorted(result.points[: len(STORED[name])].tolist()) == sorted(
        STORED[name]
    )
    assert result.nfev == len(STORED[name]) + len(calls)


def test_a_version_3_pickle_keeps_the_points_that_are_out():
    optimizer = pickle.loads((DATA / "optimizer-v3-pending.pickle").read_bytes())
    assert optimizer.pending.tolist() == STORED["pending"]
    while not optimizer.done:
        optimizer.tell(bumpy(optimizer.ask().T))
    known = STORED["told"] + STORED["pending"]
    assert optimizer.result().success and optimizer.result().points[: len(known)].tolist() == known
