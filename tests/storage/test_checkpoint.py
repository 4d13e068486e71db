import errno
import os
import shutil
import stat
import subprocess
import sys
import time

import numpy as np
import pytest
import scipy.optimize
from helpers import BOX, ROOT, Recorder, assert_same, bumpy, failing_after, run_python

import kmga


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.kmga"


def resume_until_done(f, path, calls_per_life, **settings):
    while True:
        try:
            return kmga.minimize(
                failing_after(calls_per_life, f, KeyboardInterrupt()),
                BOX,
                checkpoint=path,
                **settings,
            )
        except KeyboardInterrupt:
            pass


def test_interruptions_lose_no_call(solver, path):
    f = Recorder(bumpy)
    result = resume_until_done(f, path, 37, maxfev=900, **solver)
    assert_same(result, kmga.minimize(bumpy, BOX, maxfev=900, **solver))
    assert len(f.values) == result.nfev


@pytest.mark.parametrize(
    "settings",
    [
        {"jac": scipy.optimize.rosen_der},
        {
            "integrality": [True, False],
            "constraints": scipy.optimize.LinearConstraint([1, 1], ub=1.5),
        },
    ],
    ids=["gradient", "constraints"],
)
def test_resuming_with_other_features(method, path, settings):
    settings = {"method": method, "maxfev": 300, "rng": 0, **settings}
    f = scipy.optimize.rosen
    assert_same(resume_until_done(f, path, 7, **settings), kmga.minimize(f, BOX, **settings))


def test_a_raised_limit_goes_on_and_a_finished_run_makes_no_call(solver, path):
    for maxfev in (1, 20, 21, 140):
        assert kmga.minimize(bumpy, BOX, checkpoint=path, maxfev=maxfev, **solver).nfev == maxfev
    unbroken = kmga.minimize(bumpy, BOX, **solver)
    assert_same(kmga.minimize(bumpy, BOX, checkpoint=path, **solver), unbroken)
    assert_same(kmga.minimize(pytest.fail, BOX, checkpoint=path, **solver), unbroken)


def test_without_rng_the_stored_seed_is_used(path):
    first = kmga.minimize(bumpy, BOX, checkpoint=path, maxfev=30)
    assert_same(
        kmga.minimize(bumpy, BOX, checkpoint=path), kmga.minimize(bumpy, BOX, rng=first.seed)
    )


@pytest.mark.parametrize("name", ["adaptive", "classic"])
def test_sigkill_at_arbitrary_moments(name, path):
    script = (
        "import time, kmga, scipy.optimize; from helpers import BOX, bumpy; print(flush=True);"
        "slow = lambda x: time.sleep(0.003) or bumpy(x);"
        f"kmga.minimize(slow, BOX, method={name!r}, checkpoint={str(path)!r}, rng=2)"
    )
    for delay in np.random.default_rng(0).uniform(0.15, 0.45, 3):
        with subprocess.Popen(
            [sys.executable, "-c", script], cwd=ROOT / "tests", stdout=subprocess.PIPE
        ) as child:
            child.stdout.readline()
            time.sleep(delay)
            child.kill()
    f = Recorder(bumpy)
    result = kmga.minimize(f, BOX, method=name, checkpoint=path, rng=2)
    assert_same(result, kmga.minimize(bumpy, BOX, method=name, rng=2))
    assert len(f.values) < result.nfev


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: content[:-9], "damaged"),
        (lambda content: content[:400] + bytes([content[400] ^ 1]) + content[401:], "damaged"),
        (lambda content: b"", "not a kmga checkpoint"),
        (lambda content: content.replace(b"checkpoint 3", b"checkpoint 4", 1), "version 4, newer"),
    ],
)
def test_a_bad_file_is_refused_and_left(path, damage, message):
    kmga.minimize(bumpy, BOX, checkpoint=path, maxfev=30)
    path.write_bytes(content := damage(path.read_bytes()))
    with pytest.raises(ValueError, match=message):
        kmga.minimize(pytest.fail, BOX, checkpoint=path)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    "change",
    [
        {"bounds": [(0, 1)] * 2},
        {"method": "classic"},
        {"rng": 1},
        {"x0": [0, 0]},
        {"local_search": None},
        {"integrality": True},
    ],
)
def test_another_runs_file_is_refused_and_left(path, change):
    kmga.minimize(bumpy, BOX, checkpoint=path, maxfev=30, rng=0)
    content = path.read_bytes()
    with pytest.raises(ValueError, match=f"different .*{next(iter(change))}"):
        kmga.minimize(**{"fun": pytest.fail, "bounds": BOX, "checkpoint": path, "rng": 0, **change})
    assert path.read_bytes() == content


def test_an_unwritable_path_fails_before_the_first_call(tmp_path):
    with pytest.raises(OSError, match="missing"):
        kmga.minimize(pytest.fail, BOX, checkpoint=tmp_path / "missing" / "run.kmga")


def test_a_full_disk_keeps_the_last_good_file(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    def filling(x):
        monkeypatch.setattr(os, "fsync", full)
        return bumpy(x)

    kmga.minimize(bumpy, BOX, checkpoint=path, maxfev=30, rng=0)
    with pytest.warns(UserWarning, match="No space left"):
        result = kmga.minimize(filling, BOX, checkpoint=path, rng=0)
    monkeypatch.undo()
    assert os.listdir(path.parent) == [path.name]
    assert kmga.minimize(pytest.fail, BOX, checkpoint=path, maxfev=30, rng=0).nfev == 30
    assert result.success


def test_a_save_keeps_the_files_permissions(path):
    kmga.minimize(bumpy, BOX, checkpoint=path, maxfev=9, rng=0)
    for maxfev, mode in ((19, 0o600), (29, 0o666)):
        path.chmod(mode)
        kmga.minimize(bumpy, BOX, checkpoint=path, maxfev=maxfev, rng=0)
        assert stat.S_IMODE(path.stat().st_mode) == mode


def test_a_save_syncs_the_file_and_then_its_folder(path, monkeypatch):
    kinds = []
    monkeypatch.setattr(os, "fsync", lambda fd: kinds.append(stat.S_ISDIR(os.fstat(fd).st_mode)))
    kmga.minimize(bumpy, BOX, checkpoint=path, maxfev=1)
    assert kinds[:2] == [False, True]


def test_a_second_run_on_the_file_is_refused(path):
    second = f"import kmga; kmga.minimize(sum, {BOX}, checkpoint={str(path)!r})"

    def f(x):
        with pytest.raises(OSError, match="in use by another run"):
            kmga.minimize(pytest.fail, BOX, checkpoint=path)
        assert "in use by another run" in run_python("-c", second).stderr
        return 0.0

    assert kmga.minimize(f, BOX, checkpoint=path, maxfev=1).nfev == 1
    assert os.listdir(path.parent) == [path.name]


def test_the_lock_survives_a_copy_of_the_folder(path, tmp_path_factory):
    def back_up(_):
        shutil.copytree(path.parent, tmp_path_factory.mktemp("copy") / "work")
        again = f"import kmga; kmga.minimize(sum, {BOX}, checkpoint={str(path)!r})"
        refusals.append(run_python("-c", again).stderr)
        return True

    refusals = []
    kmga.minimize(bumpy, BOX, checkpoint=path, callback=back_up, rng=0)
    assert "in use" in refusals[0]


def test_a_record_is_stored_once(tmp_path):
    settings = {"method": kmga.Adaptive(patience=None), "maxfev": 20_000, "rng": 0}
    for record in (False, True):
        kmga.minimize(bumpy, BOX, record=record, checkpoint=tmp_path / str(record), **settings)
    added = (tmp_path / "True").stat().st_size - (tmp_path / "False").stat().st_size
    assert 0.9 < added / (20_000 * 4 * 8) < 1.1
