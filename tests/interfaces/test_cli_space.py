"""`kmga solve --space` and `--command`."""

import csv
import json
import shlex
import sys

import pytest

from kmga._cli import main
from kmga._cli.command import Command, CommandFailed

TOML = """
width = [0, 5]
layers = {type = "integer", low = 1, high = 4}
"=alloy" = {options = ["a b; touch x", "=1+1", "-5", "größer"]}
"""
PROGRAM = """import sys
width, layers, alloy = float(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
print("step 1 of 2")
if layers == 1:
    sys.exit("too thin")
print("loss =", (width - 2) ** 2 + abs(layers - 3) + (alloy != "a b; touch x"))
"""
PYTHON = f"{shlex.quote(sys.executable)} -SE"
SOLVE = ["solve", "--space", "s.toml", "--seed", "0", "--json"]
SOLVE += ["--command", PYTHON + " p.py {width} {layers} {=alloy}"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(TOML, encoding="utf-8")
    (tmp_path / "p.py").write_text(PROGRAM)


def test_a_program_is_tuned_recorded_and_read_again(tmp_path, capsys):
    main([*SOLVE, "--maxfev", "70", "--record", "r.csv", "--x0", "layers=1"])
    first = json.loads(capsys.readouterr().out)
    best = {"width": 2, "layers": 3, "=alloy": "a b; touch x"}
    assert first["params"] == pytest.approx(best, abs=1e-2) and first["failures"]
    assert not (tmp_path / "x").exists()
    header, *rows = csv.reader((tmp_path / "r.csv").read_text(encoding="utf-8").splitlines())
    assert header == ["width", "layers", "'=alloy", "f"] and len(rows) == 70
    assert {row[2] for row in rows} == {"a b; touch x", "'=1+1", "-5", "größer"}
    main([*SOLVE, "--maxfev", "1", "--evaluated", "r.csv"])
    assert json.loads(capsys.readouterr().out)["fun"] <= first["fun"]


def test_a_spreadsheets_columns_are_found_by_name(tmp_path, capsys):
    table = "Runs\n;Score;=alloy;Width;layers\n0;-7,5;GRÖßER;1,25;2\n1;;-5,0;3;4\n"
    (tmp_path / "e.csv").write_text(table, encoding="utf-16")
    main([*SOLVE, "--maxfev", "1", "--evaluated", "e.csv"])
    found = json.loads(capsys.readouterr().out)["params"]
    assert found == {"width": 1.25, "layers": 2, "=alloy": "größer"}


def test_json_and_a_python_function_on_workers(tmp_path, capsys):
    (tmp_path / "named_model.py").write_text("def f(p): return p['r'] + bool(p['on'])")
    space = {"r": {"low": 1, "high": 9, "step": 0.5}, "on": {"options": [True, None]}}
    (tmp_path / "s.json").write_text(json.dumps(space), encoding="utf-8-sig")
    assert main(["solve", "named_model:f", "--space", "s.json", "--json", "--workers", "2"]) == 0
    assert json.loads(capsys.readouterr().out)["params"] == {"r": 1, "on": None}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a = {options = []}", "'a'"),
        ("a = {low = 0, hihg = 1}", "'hihg'"),
        ("a = {low = '0', high = 1}", "low of 'a'"),
        ("a = [1, 2, 3]", "'a'"),
        ("a = {low = 0, high = 1, step = 2}", "'a'"),
        ('{"a": [0, 1], "a": [0, 2]}', "twice"),
        ("a = [0, 1\n", "s.toml"),
        ("", "each variable"),
    ],
)
def test_a_bad_file_is_named(tmp_path, capsys, text, cause):
    (tmp_path / "s.toml").write_text(text)
    assert main(SOLVE) == 2 and cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("template", "cause"),
    [
        ("echo {x1}", "{x0}"),
        ("echo {x0} | tail", "no shell"),
        ("no-such-program {x0}", "no program"),
        ("echo '{x0}", "split"),
        ("echo ';' {x0} ; echo", "no shell"),
        ("echo {x0:d}", "{x0:d} cannot format"),
    ],
)
def test_a_bad_template_is_named(capsys, template, cause):
    assert main(["solve", "--bounds", "0:1", "--command", template]) == 2
    assert cause in capsys.readouterr().err


def test_a_program_that_always_fails_says_why(capsys):
    template = PYTHON + " p.py {x0} 1 a"
    assert main(["solve", "--bounds", "0:1", "--command", template, "--maxfev", "5"]) == 1
    assert "too thin" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("printed", "value"),
    [
        ("-1.5D+02", -150),
        ("chi2: 3e-1.\n\n", 0.3),
        ("\x1b[32m7\x1b[0m", 7),
        ("10%\r4", 4),
        ("1,5", None),
        ("loss 3 in 2 s", None),
        ("", None),
        ("  -0.25000000+131", -0.25e131),
        ("energy .5-101", 0.5e-101),
        ("1.5q2", 150),
        ("\N{MINUS SIGN}2.5", -2.5),
        ('{"resnet-50": 0.25}', 0.25),
        ("*** cost: $12.5 ***", 12.5),
        ("f(x)=+Infinity", float("inf")),
        ("1.5+13", None),
        ("2024-100", None),
        ("1.5E 03", None),
        ("1.#INF00", None),
        ("1'500", None),
        ("10\N{SUPERSCRIPT TWO}", None),
        ("- 4", None),
        ("loss: - 4", None),
        ("loss - 4", 4),
        ("1.5 E+03", None),
        ("1.5 d-3", None),
        ("1.5 eV", 1.5),
        ("********", None),
        ("step 3: ********", None),
        ("step 3: 1,5", None),
        ("step 3 energy-1.5", None),
        ("0.5dB in step 3", None),
    ],
)
def test_the_number_is_read_or_refused(printed, value):
    command = Command([sys.executable, "-SE", "-c", "import sys; print(sys.argv[1])", "{s}"], [])
    if value is None:
        with pytest.raises(CommandFailed, match="one number"):
            command({"s": printed})
    else:
        assert command({"s": printed}) == value


@pytest.mark.parametrize("separator", ["';'", '"|"', "'a > b'", "'2>'&1"])
def test_a_separator_in_quotes_is_an_argument(capsys, separator):
    template = f"{PYTHON} -c 'print(7)' {separator} {{x0}}"
    main(["solve", "--bounds", "0:1", "--command", template, "--maxfev", "1", "--json"])
    assert json.loads(capsys.readouterr().out)["fun"] == 7


def test_a_format_must_suit_every_option_before_any_call(tmp_path, capsys):
    (tmp_path / "s.toml").write_text("n = {options = [1, 2, 'many']}")
    template = PYTHON + """ -c 'open("called", "w")' {n:03d}"""
    assert main(["solve", "--space", "s.toml", "--command", template, "--x0", "1"]) == 2
    assert "'many'" in capsys.readouterr().err and not (tmp_path / "called").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs executable scripts")
@pytest.mark.parametrize(
    ("script", "template", "more", "cause"),
    [
        ("echo 1", "./model {x0}", [], "#!"),
        ("echo 1", "./model {x0}", ["--workers", "2"], "#!"),
        ("#!/no/such/shell", "./model {x0}", [], "#!"),
        ("", "./model-{x0}", [], "cannot start './model-"),
        ("#!/bin/sh\nsleep 60", "./model {x0}", ["--timeout", "0.2"], "timeout"),
    ],
)
def test_a_program_that_cannot_run_gives_one_line(tmp_path, capsys, script, template, more, cause):
    (tmp_path / "model").write_text(script + "\n")
    (tmp_path / "model").chmod(0o700)
    assert main(["solve", "--bounds", "0:", "--command", template, *more]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
