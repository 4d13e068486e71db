"""`--seed-shift` gives other runs, and the same ones in a test and in a process that it starts."""

import os
import shutil

from helpers import ROOT, run_python

PROBE = """
import pytest
from helpers import output_of

import kmga

FIRST = "kmga.Optimizer([(0, 1)] * 2, rng=0).ask()[0].tolist()"


@pytest.mark.parametrize("name", ["plain", pytest.param("marked", marks=pytest.mark.unshifted)])
def test_probe(name):
    assert output_of(f"import kmga; print({FIRST})") == str(eval(FIRST))
    with open(name, "w") as file:
        file.write(str(eval(FIRST)))
"""


def test_a_shift_reaches_the_children_and_spares_a_marked_test(tmp_path):
    for name in ("conftest.py", "helpers.py"):
        shutil.copy(ROOT / "tests" / name, tmp_path)
    shutil.copytree(ROOT / "tests/seed_shift", tmp_path / "seed_shift")
    (tmp_path / "test_probe.py").write_text(PROBE)
    # The inner pytest must not inherit a shift from the one that runs this test.
    folders = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    path = os.pathsep.join(folder for folder in folders if not folder.endswith("seed_shift"))
    environment = {**os.environ, "PYTHONPATH": path, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    finished = run_python("-m", "pytest", "--seed-shift", 3, cwd=tmp_path, env=environment)
    assert finished.returncode == 0, finished.stdout
    assert (tmp_path / "plain").read_text() != (tmp_path / "marked").read_text()
