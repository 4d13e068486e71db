"""What Windows does otherwise with files and waits, imitated so that it is tested everywhere."""

import os
import queue
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import BOX, bowl

import kmga
from kmga._cli import main
from kmga._evaluation import parallel
from kmga._storage import lock


def test_the_lock_file_is_closed_before_it_is_removed(tmp_path, monkeypatch):
    descriptors, unlink = [], Path.unlink

    def unlink_unless_open(path, **keywords):
        try:
            os.fstat(descriptors[0])
        except OSError:
            return unlink(path, **keywords)
        raise PermissionError("the file is in use")

    monkeypatch.setattr(lock, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(lock, "_lock", descriptors.append)
    monkeypatch.setattr(Path, "unlink", unlink_unless_open)
    with lock.locked(tmp_path / "run"):
        assert os.listdir(tmp_path) == ["run.lock"]
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("asynchronous", [False, True])
def test_every_wait_for_workers_is_short_enough_for_ctrl_c(monkeypatch, asynchronous):
    timeouts = []

    class Watched(queue.SimpleQueue):
        def get(self, timeout=None):
            timeouts.append(timeout)
            return super().get(timeout=timeout)

    def slow(x):
        time.sleep(0.25)
        return bowl(x)

    monkeypatch.setattr(parallel, "queue", SimpleNamespace(SimpleQueue=Watched, Empty=queue.Empty))
    with ThreadPoolExecutor(2) as pool:
        result = kmga.minimize(slow, BOX, workers=pool, asynchronous=asynchronous, maxfev=2)
    assert result.nfev == 2
    assert timeouts and None not in timeouts and max(timeouts) < 0.5


def test_a_record_that_is_open_elsewhere_is_written_beside_it(tmp_path, monkeypatch, capsys):
    replace = Path.replace

    def replace_unless_open(path, target):
        if target.name == "calls.csv":
            raise PermissionError(13, "Access is denied")
        return replace(path, target)

    def rows(name):
        return np.loadtxt(name, delimiter=",", skiprows=1).tolist()

    monkeypatch.chdir(tmp_path)
    solve = ["solve", "camel", "--record", "calls.csv", "--checkpoint", "run", "--maxfev"]
    main([*solve, "10"])
    Path("calls-1.csv").write_text("another file")
    monkeypatch.setattr(Path, "replace", replace_unless_open)
    assert main([*solve, "25"]) == 1
    assert "calls-2.csv" in capsys.readouterr().err
    assert len(rows("calls-2.csv")) == 25 and rows("calls-2.csv")[:10] == rows("calls.csv")
    assert Path("calls-1.csv").read_text() == "another file"
