"""The files of `--record` and `--evaluated`."""

import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from helpers import run_python, wait_for

from kmga._cli import evaluations, main

BOUNDS = [(-5, 5)] * 2
SOLVE = ["solve", "model:f", "--bounds", "-5:5", "--dim", "2", "--seed", "1"]
MODEL = """
import time
def f(x):
    time.sleep(0.01)
    with open("calls", "a") as file:
        file.write("x")
    return x @ x
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "calls").touch()
    monkeypatch.chdir(tmp_path)
    return tmp_path


def calls():
    return os.path.getsize("calls")


def read(content, folder):
    (folder / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return np.column_stack(evaluations.read(["a.csv"], BOUNDS))


@pytest.mark.parametrize(
    "content",
    [
        "x0;x1;f\n1,0;-2,0;-7,5\n3;3;29\n",
        "x0\tx1\tf\n1\t-2\t-7.5\n3\t3\t29\n",
        "1 -2  -7.5\n3  3 29\n",
        "Runs of March\n\nx0,x1,f\n1,-2,-7.5\n3,3,29\n",
        ",x0,x1,f\n0,1,-2,-7.5\n1,3,3,29\n",
        "x0,x1,f,\r\n1,-2,-7.5,\r\n3,3,29,\r\n,,,\r\n",
        "F,X1,X0\n-7.5,-2,1\n29,3,3\n",
        "x0,note,x1,loss\n1,good,-2,-7.5\n3,,3,29\n",
        "loss,a,b\n-7.5,1,-2\n29,3,3\n",
        "cost,size,y\n1,-2,-7.5\n3,3,29\n",
        'x0,x1,f\n"1,0","-2,0","-7,5"\n3,3,29\n',
        "a,b,f\nmm,mm,kg\n1,\u22122,-7.5\n3,3,29\n",
        "x0,x1,f\n1,-2,-7.5\nx0,x1,f\n3,3,29\n".encode("utf-16"),
    ],
)
def test_files_as_people_save_them(content, folder):
    assert read(content, folder).tolist() == [[1, -2, -7.5], [3, 3, 29]]


@pytest.mark.parametrize("cell", ["", "NA", "#N/A", "nan"])
def test_a_failed_run_has_no_value(cell, folder):
    table = read(f"x0,x1,f\n1,-2,-7.5\n3,3,{cell}\n", folder)
    np.testing.assert_array_equal(table, [[1, -2, -7.5], [3, 3, np.nan]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("loss,a,b\n0.25,1,-2.5", "unclear which"),
        ("a,b,c\n0.25,1,-2.5", "unclear which"),
        ("1,2,3\n#N/A,2,3", "line 2"),
        ("x0;x1;f\n1;2;1,250", "thousands"),
        ("x0,x2,f\n1,2,3", "numbered"),
        ("x0,x1,f\n1,2,3\n1,2", "line 3"),
        ("x0,x1,f\n1.25,(2.5),7.5-\n1,2,3", "line 2"),
        ("x0,x1,f", "no rows"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(content, cause, folder, capsys):
    (folder / "a.csv").write_text(content)
    assert main(["solve", "camel", "--evaluated", "a.csv"]) == 2
    assert cause in capsys.readouterr().err


def test_the_record_survives_sigterm(folder):
    with subprocess.Popen([sys.executable, "-m", "kmga", *SOLVE, "--record", "r.csv"]) as child:
        wait_for(lambda: calls() >= 30)
        child.terminate()
    assert child.returncode == 128 + signal.SIGTERM
    assert len(np.loadtxt("r.csv", delimiter=",", skiprows=1)) >= calls() - 1


def test_the_same_command_resumes_with_a_record(folder):
    for most in (20, 40):
        run_python("-m", "kmga", *SOLVE, "--record", "r.csv", "--checkpoint", "c", "--maxfev", most)
    assert len(np.loadtxt("r.csv", delimiter=",", skiprows=1)) == calls() == 40


def test_the_record_may_be_a_pipe(folder):
    os.mkfifo("pipe")
    with subprocess.Popen(["cat", "pipe"], stdout=subprocess.PIPE) as reader:
        main(["solve", "camel", "--record", "pipe", "--maxfev", "20"])
        assert len(reader.stdout.readlines()) == 21 and (folder / "pipe").is_fifo()


def test_the_answer_is_printed_if_the_record_cannot_be_written(folder):
    os.mkdir("kept")
    command = [sys.executable, "-m", "kmga", *SOLVE, "--record", "kept/r.csv", "--maxfev", "150"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        wait_for(calls)
        shutil.rmtree("kept")
        assert "nfev: 150" in child.stdout.read()
