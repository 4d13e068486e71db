"""The checkpoints, pickles, records and space files of release 0.3.0 open whole, and go on."""

import csv
import json
import pickle
import shutil

import numpy as np
import pytest
import version_3
from helpers import DATA, Recorder, with_header

import kmga
from kmga._cli import main

FOLDER = DATA / "release-0.3.0"
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
KILLED = [name for name, (_, calls, _) in version_3.CHECKPOINTS.items() if calls]


@pytest.fixture
def copy_of(tmp_path):
    """Copies a checkpoint. The revision is changed so that the file is read as any later release
    reads it, by its record and journal, even while the core is still that of 0.3.0."""

    def copy(name):
        path = tmp_path / f"{name}.kmga"
        path.write_bytes(with_header((FOLDER / path.name).read_bytes(), revision="other"))
        return path

    return copy


def assert_reports(result, report):
    for field in report.keys() - {"minima"}:
        np.testing.assert_array_equal(result[field], report[field], err_msg=field)
    assert [minimum.fun for minimum in result.minima] == report["minima"]


def as_row(point):
    """A point that the objective was given, in a form that can be compared and hashed."""
    return tuple(point.values()) if isinstance(point, dict) else tuple(point)


@pytest.mark.parametrize("name", KILLED)
def test_a_killed_run_keeps_every_call_and_goes_on_to_the_minimum(name, copy_of):
    keywords, paid = version_3.checkpoint_keywords(name), EXPECTED[name]
    f, count = Recorder(keywords.pop("fun")), len(paid["values"])
    result = kmga.minimize(f, checkpoint=copy_of(name), **keywords)
    np.testing.assert_array_equal(np.sort(result["values"][:count]), np.sort(paid["values"]))
    if name != "named":  # There `points` holds the codes of the options.
        assert sorted(result.points[:count].tolist()) == sorted(paid["points"])
    assert result.nfev == count + len(f.values)
    assert result.success and result.maxcv == 0
    # The noise is up to 0.05 in size.
    tolerance = 0.05 if name == "noisy" else 1e-6
    assert result.fun == pytest.approx(version_3.CHECKPOINTS[name][2], abs=tolerance)


@pytest.mark.parametrize("name", KILLED)
def test_a_killed_run_counts_its_journal_against_maxfev(name, copy_of):
    keywords, count = version_3.checkpoint_keywords(name), len(EXPECTED[name]["values"])
    keywords.update(fun=pytest.fail, checkpoint=copy_of(name), maxfev=count)
    assert kmga.minimize(**keywords).nfev == count


@pytest.mark.parametrize("name", ["named", "integers"])
def test_a_killed_run_with_integers_tries_no_point_again(name, copy_of):
    keywords = version_3.checkpoint_keywords(name)
    f = Recorder(keywords.pop("fun"))
    kmga.minimize(f, checkpoint=copy_of(name), **keywords)
    assert not set(map(as_row, f.points)) & set(map(as_row, EXPECTED[name]["points"]))


def test_a_finished_run_reports_what_its_release_did(copy_of):
    keywords = version_3.checkpoint_keywords("finished")
    keywords.update(fun=pytest.fail, checkpoint=copy_of("finished"))
    # The second time, the file has been saved anew.
    for _ in range(2):
        result = kmga.minimize(**keywords)
        assert_reports(result, EXPECTED["finished"]["report"])
        assert result["values"].tolist() == EXPECTED["finished"]["values"]


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("named", {"bounds": {**version_3.SPACE, "alloy": kmga.Choice(["a", "b", "c"])}}),
        ("integers", {"integrality": None}),
        ("sqp", {"constraints": ()}),
        ("open", {"bounds": [(-99, 99)] * 2}),
        ("noisy", {"noisy": False}),
        ("classic", {"method": "adaptive"}),
    ],
)
def test_a_file_of_another_call_is_refused(name, change, copy_of):
    keywords = {**version_3.checkpoint_keywords(name), "fun": pytest.fail, **change}
    with pytest.raises(ValueError, match="is from a run with different"):
        kmga.minimize(checkpoint=copy_of(name), **keywords)


@pytest.mark.parametrize("name", version_3.OPTIMIZERS)
def test_a_pickle_keeps_its_question_and_goes_on_to_the_minimum(name):
    (f, *_, least), stored = version_3.OPTIMIZERS[name], EXPECTED[f"optimizer-{name}"]
    optimizer = pickle.loads((FOLDER / f"optimizer-{name}.pickle").read_bytes())
    assert_reports(optimizer.result(), stored["report"])
    asked = [] if optimizer.done else optimizer.ask()
    assert list(map(as_row, asked)) == list(map(as_row, stored["asked"]))
    values = list(stored["values"])
    while not optimizer.done:
        values += version_3.tell(optimizer, f)
    result = optimizer.result()
    np.testing.assert_array_equal(result["values"], values)
    assert result.success and result.fun == pytest.approx(least, abs=1e-6)


@pytest.fixture(params=version_3.COMMANDS)
def kind(request):
    """The format of a space file."""
    return request.param


@pytest.fixture
def solve(kind, capsys):
    """Runs the command on that space file, and returns its result."""

    def run(*options):
        function = f"version_3:{version_3.COMMANDS[kind][0]}"
        space = ["--space", FOLDER / f"space.{kind}", "--seed", 0, "--json"]
        main(["solve", function, *map(str, [*space, *options])])
        return json.loads(capsys.readouterr().out)

    return run


def rows_of(path):
    return list(csv.reader(path.read_text(encoding="utf-8").splitlines()))


def test_a_record_with_names_gives_its_best_point(kind, solve):
    result = solve("--evaluated", FOLDER / f"command-{kind}.csv", "--maxfev", 1)
    stored = EXPECTED[f"command-{kind}"]
    # The one new call may find a better point.
    assert result["fun"] < stored["fun"] or result["params"] == stored["params"]
    assert result["fun"] <= stored["fun"]


def test_the_command_goes_on_with_its_space_its_checkpoint_and_its_record(
    kind, solve, copy_of, tmp_path
):
    record, checkpoint = tmp_path / "record.csv", copy_of(f"command-{kind}")
    shutil.copy(FOLDER / f"command-{kind}.csv", record)
    before, files = rows_of(record), ["--checkpoint", checkpoint, "--record", record]
    reopened = solve(*files, "--maxfev", 30)
    assert reopened["params"] == EXPECTED[f"command-{kind}"]["params"]
    assert rows_of(record) == before
    result = solve(*files)
    assert result["params"] == pytest.approx(version_3.COMMANDS[kind][1], abs=1e-3)
    assert result["fun"] < 1e-8
    after = rows_of(record)
    assert after[: len(before)] == before and len(after) == 1 + result["nfev"]


def test_pickled_fits_still_report_predict_and_profile():
    pytest.importorskip("numpy", minversion="1.26.1")  # The file holds arrays of NumPy 2.
    for fit, report, band, intervals in pickle.loads((FOLDER / "fits.pickle").read_bytes()):
        # The report has since gained a ± and lost its superscripts, which some consoles lack.
        stored = report.replace("chi²", "chi-square").replace("R²", "R-squared")
        assert [word for word in str(fit).split() if word not in ("±", "+/-")] == stored.split()
        np.testing.assert_allclose(fit.predict(np.arange(1.0, 4), 0.95), band, rtol=1e-9)
        for name, ends in intervals.items():
            np.testing.assert_allclose(fit.intervals()[name], ends, rtol=1e-4)
