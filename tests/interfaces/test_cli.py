import csv
import json

import pytest
from helpers import DATA, run_python

import kmga
from kmga._cli import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        try:
            status = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_problems(command):
    status, out, _ = command("problems")
    assert status == 0 and all(name in out for name in kmga.problems.names())


def test_solve_a_problem(command):
    status, out, _ = command("solve branin --shift 1 --seed 2 --json")
    assert status == 0
    assert (
        json.loads(out)["x"]
        == kmga.minimize(kmga.problems.get("branin").shifted(1), rng=2).x.tolist()
    )


def test_solve_a_users_function_with_workers_checkpoint_and_progress(tmp_path):
    (tmp_path / "model.py").write_text("def loss(x):\n    return (x[0] + 2) ** 2 + x[1] ** 2\n")
    line = "-m kmga solve model:loss --bounds -5:5 -1e1:-1 --checkpoint run.kmga --progress --json"
    stopped = run_python(*line.split(), "--maxfev", 9, cwd=tmp_path)
    assert stopped.returncode == 1 and "best=" in stopped.stderr
    finished = run_python(*line.split(), "--workers", 2, cwd=tmp_path)
    first, second = json.loads(stopped.stdout), json.loads(finished.stdout)
    assert second["x"] == pytest.approx([-2, -1]) and second["seed"] == first["seed"]


def test_bench_saves_what_report_prints(command):
    status, out, err = command("bench moved --solvers kmga scipy-de --problems camel --seeds 2")
    assert status == 0 and "4/4" in err
    assert command("report results/moved-1.json")[1] == out


def test_report_formats(command):
    assert (
        "| cm2 | classic-uniform-native |"
        in command("report --by-problem --format markdown", DATA / "results-v1.json")[1]
    )
    rows = list(
        csv.DictReader(
            command("report --by-problem --format csv", DATA / "results-v1.json")[1].splitlines()
        )
    )
    assert [float(row["published calls"]) for row in rows] == [5665, 4718, 6212, 4431]


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("", "COMMAND"),
        ("solve branon", "branin"),
        ("solve math:hypot", "--bounds"),
        ("solve nowhere:f --bounds 0:1", "cannot load"),
        ("solve math:fsum --bounds 1", "LOW:HIGH"),
        ("solve math:fsum --bounds 2:1", "reversed"),
        ("solve branin --maxfev 0", "maxfev"),
        ("solve branin --checkpoint no/such/folder", "folder"),
        ("bench mooved", "moved"),
        ("bench moved --solvers nobody", "scipy-de"),
        ("bench moved --seeds 0", "seeds"),
        ("bench nist", "folder"),
        ("bench nist --folder .", "no .dat files"),
        ("report absent.json", "absent.json"),
    ],
)
def test_a_bad_argument_gives_one_line(command, line, named):
    status, out, err = command(line)
    assert (status, out, err.count("\n")) == (2, "", 1) and named in err


def test_solve_prints_notes_and_takes_scale_and_noisy(capsys):
    main(["solve", "numpy:sum", "--bounds", "1e-9:1", "--scale", "log", "--noisy", "--seed", "0"])
    shown = capsys.readouterr().out
    assert "fun_se: 0.0" in shown and "note: The minimum lies on the bound of x[0]" in shown
