"""Processes that run one version of kmga: the working tree's, or a commit's, built once."""

import fcntl
import importlib.util
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

import loky

LAST_RELEASE = "76c97ab"
ROOT = Path(__file__).resolve().parent.parent
CACHE = ROOT / ".baselines"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")


def _git(*arguments: str) -> bytes:
    finished = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True)
    if finished.returncode:
        raise SystemExit(f"git {' '.join(arguments)}: {finished.stderr.decode().strip()}")
    return finished.stdout


def built(revision: str) -> Path:
    """The folder that holds a commit's package."""
    commit = _git("rev-parse", "--verify", "--end-of-options", f"{revision}^{{commit}}")
    site = CACHE / commit.decode()[:12]
    CACHE.mkdir(exist_ok=True)
    with open(CACHE / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not site.exists():
            print(f"Building {site.name}, once.", file=sys.stderr)
            _build(site)
    return site


def _build(site: Path) -> None:
    with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
        source, unpacked = Path(scratch, "source"), Path(scratch, "site")
        with tarfile.open(fileobj=io.BytesIO(_git("archive", site.name))) as archive:
            archive.extractall(source, filter="data")
        maturin = [sys.executable, "-m", "maturin", "build", "--quiet", "--release"]
        places = ["--out", scratch, "--target-dir", f"{scratch}/target"]
        subprocess.run([*maturin, *places, "-i", sys.executable], cwd=source, check=True)
        with zipfile.ZipFile(next(Path(scratch).glob("*.whl"))) as wheel:
            wheel.extractall(unpacked)
        # Last, so that an interrupted build is not taken for a whole one.
        unpacked.rename(site)


def process(site: Path | None) -> loky.ProcessPoolExecutor:
    """One process, with the package in `site` or else the working tree's."""
    return loky.ProcessPoolExecutor(1, initializer=_load, initargs=(site,), env=_ONE_THREAD)


def _load(site: Path | None) -> None:
    """The harness is always the working tree's, so that both sides meet the same problems."""
    sys.path.insert(0, os.fspath(site or ROOT / "python"))
    import kmga

    if not Path(kmga.__file__).is_relative_to(sys.path[0]):
        raise ImportError(f"kmga came from {kmga.__file__}, and not from {sys.path[0]}")
    spec = importlib.util.spec_from_file_location(
        "kmga.bench", ROOT / "python/kmga/bench/__init__.py"
    )
    sys.modules["kmga.bench"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["kmga.bench"])
