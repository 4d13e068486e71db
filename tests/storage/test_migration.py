"""Runs that another release or revision stored open whole."""

import functools
import io
import json
import pickle
import shutil

import numpy as np
import pytest
import version_2
from helpers import BOX, DATA, Recorder, bumpy, run_python, with_header
from version_1 import CHECKPOINTS, OPTIMIZERS

import kmga

REPORTS = json.loads((DATA / "reports-v1.json").read_text())
REPORTS_2 = json.loads((DATA / "reports-v2.json").read_text())
FIELDS = ("x", "fun", "maxcv", "nfev", "njev", "nit", "seed", "status", "history", "population")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.kmga"


def opener(name, path):
    """Copies a fixture, and returns the call that wrote it."""
    shutil.copy(DATA / f"checkpoint-v1-{name}.kmga", path)
    settings = {"fun": bumpy, "bounds": BOX, "rng": 0, "checkpoint": path, **CHECKPOINTS[name][0]}
    return lambda **changes: kmga.minimize(**{**settings, **changes})


def assert_reports(result, expected):
    for field in (*FIELDS, "population_energies"):
        np.testing.assert_array_equal(result[field], expected[field], err_msg=field)
    # Release 0.1.0 could list one minimum twice if it had integer variables.
    distinct = {tuple(np.round(row, 5)): row for row in reversed(expected["minima"])}
    assert sorted([*m.x, m.fun] for m in result.minima) == sorted(distinct.values())


@pytest.mark.parametrize("name", [name for name in CHECKPOINTS if name in REPORTS])
def test_a_version_1_file_reports_what_its_release_did(name, path):
    solve = opener(name, path)
    # The second time, the file is in today's format.
    for _ in range(2):
        assert_reports(solve(fun=pytest.fail, maxfev=CHECKPOINTS[name][1]), REPORTS[name])
    assert path.read_bytes().startswith(b"kmga checkpoint 3\n")


@pytest.mark.parametrize("name", [name for name in REPORTS if REPORTS[name].get("next")])
def test_an_unfinished_version_1_run_goes_on(name, path, caplog):
    solve, before = opener(name, path), REPORTS[name]
    f = Recorder(CHECKPOINTS[name][0].get("fun", bumpy))
    result = solve(fun=f)
    assert "another revision" in caplog.text
    if name != "constraints":  # There SLSQP was waiting for an infeasible point.
        assert f.points[0].tolist() == before["next"][0]
    assert result.success and result.nfev == before["nfev"] + len(f.values)
    assert result.history[: len(before["history"])].tolist() == before["history"]
    assert result.fun == pytest.approx(solve(checkpoint=None).fun, abs=1e-6)
    assert not {tuple(x) for x in f.points} & {tuple(x) for x in before.get("known", ())}


def test_a_version_1_run_without_calls_starts_at_its_guess(path):
    f = Recorder(bumpy)
    assert opener("unstarted", path)(fun=f).success and f.points[0].tolist() == [0.1, 0.7]


@pytest.mark.parametrize(
    "change", [{"local_search": None}, {"method": kmga.Adaptive(patience=9)}, {"rng": 1}]
)
def test_a_version_1_file_of_another_call_is_refused(path, change):
    with pytest.raises(ValueError, match=f"different {next(iter(change))}"):
        opener("finished", path)(**change)


@pytest.mark.parametrize("name", [f"optimizer-v1{name}" for name in OPTIMIZERS])
def test_a_version_1_pickle_keeps_its_question(name):
    expected = REPORTS[name]
    optimizer = pickle.loads(pickle.dumps(pickle.loads((DATA / f"{name}.pickle").read_bytes())))
    if "x" in expected:
        assert_reports(optimizer.result(), expected)
    assert optimizer.done == (not expected["asked"])
    if expected["asked"]:
        assert optimizer.ask().tolist() == expected["asked"]
    while not optimizer.done:
        optimizer.tell(bumpy(optimizer.ask().T))
    whole = "integrality" in OPTIMIZERS[name.removeprefix("optimizer-v1")][0]
    best = kmga.minimize(bumpy, BOX, integrality=[whole, False], rng=0)
    assert optimizer.result().fun == pytest.approx(best.fun)


def test_a_version_1_pickle_takes_the_answer_that_it_waited_for():
    optimizer = pickle.loads((DATA / "optimizer-v1-asked-batch.pickle").read_bytes())
    expected = REPORTS["optimizer-v1-asked-batch"]
    optimizer.tell(-100.0 - np.arange(len(expected["asked"])))
    assert optimizer.result().x.tolist() == expected["asked"][-1]


def test_released_pickles_find_what_they_name():
    pytest.importorskip("numpy", minversion="1.26.1")  # The problem holds arrays of NumPy 2.
    objects = pickle.loads((DATA / "objects-v1.pickle").read_bytes())
    assert objects["adaptive"] == kmga.Adaptive(patience=7)
    assert objects["classic"] == kmga.Classic(population_size=30)
    assert objects["problem"].x_min.tolist() == [1, 2]
    assert objects["functions"][0] is kmga.minimize
    assert objects["results"] == kmga.bench.load(DATA / "results-v1.json")


@pytest.mark.parametrize("calls", [3, 14, 90, 333])
def test_another_revision_goes_on_from_the_record(solver, calls, path, caplog):
    settings = {"integrality": [True, False], "checkpoint": path, **solver}
    f = Recorder(bumpy)
    before = kmga.minimize(f, BOX, maxfev=calls, **settings)
    path.write_bytes(with_header(path.read_bytes(), revision="other"))
    reopened = kmga.minimize(pytest.fail, BOX, maxfev=calls, **settings)
    assert_reports(reopened, {**before, "minima": [[*m.x, m.fun] for m in before.minima]})
    assert ("another revision" in caplog.text) == (not before.success)
    result = kmga.minimize(f, BOX, **settings)
    assert result.success and result.fun == min(f.values)
    assert result.nfev == len(f.points) == len({tuple(x) for x in f.points})


def test_a_setting_left_at_a_default_that_has_changed_is_accepted(path):
    kmga.minimize(bumpy, BOX, method=kmga.Adaptive(patience=7), checkpoint=path, maxfev=30)
    content = with_header(path.read_bytes(), revision="other", defaults={"method.patience": 7})
    path.write_bytes(content)
    with pytest.raises(ValueError, match="different method"):
        kmga.minimize(bumpy, BOX, method=kmga.Adaptive(patience=8), checkpoint=path)
    assert kmga.minimize(bumpy, BOX, checkpoint=path).success


def test_the_record_reads_with_numpy_alone(path):
    result = kmga.minimize(bumpy, BOX, checkpoint=path, rng=0)
    record = np.load(io.BytesIO(path.read_bytes().split(b"\n", 3)[3]))
    assert record["ended"] and record["nfev"] == result.nfev
    assert record["bounds"].tolist() == [list(pair) for pair in BOX]
    np.testing.assert_array_equal(record["x"], result.x)
    np.testing.assert_array_equal(record["population"][:, 2], bumpy(record["population"].T))


def assert_reports_all(result, expected):
    # A fit's Jacobian is not stored, but measured anew at each opening, by the present method.
    measured = {"nfev", "jac", "fun"} if "cost" in expected else set()
    if measured:
        assert 0 <= result.nfev - expected["nfev"] <= 4 * len(result.x)
        np.testing.assert_allclose(result.jac, expected["jac"], rtol=1e-6, atol=1e-7)
        # So are its residuals, whose last bits depend on the processor.
        np.testing.assert_allclose(result.fun, expected["fun"], rtol=0, atol=1e-14)
    for field in expected.keys() - {"minima", "failures", "asked", "constr_nfev", *measured}:
        np.testing.assert_array_equal(result[field], expected[field], err_msg=field)
    if "constr_nfev" in expected:  # Each opening may survey the constraints again.
        assert 0.7 < result.constr_nfev[0] / expected["constr_nfev"][0] < 1.3
    assert [[*m.x, m.get("fun", m.get("cost"))] for m in result.minima] == expected["minima"]
    assert [[x.tolist(), error] for x, error in result.failures] == expected["failures"]


def opener_2(name, path):
    shutil.copy(DATA / f"checkpoint-v2-{name}.kmga", path)
    settings = {"fun": bumpy, "bounds": BOX, "rng": 0, "checkpoint": path}
    settings.update(version_2.CHECKPOINTS[name][0])
    return functools.partial(settings.pop("solve", kmga.minimize), **settings)


def test_an_unfinished_version_2_fit_reports_a_probe_that_is_lower(path):
    solve, expected = opener_2("fit-robust", path), REPORTS_2["fit-robust"]
    # This limit leaves one call beyond the stored ones, which is none for a probe.
    stored = solve(maxfev=52)
    for field in ("x", "cost", "nit", "population", "population_energies", "history"):
        np.testing.assert_array_equal(stored[field], expected[field], err_msg=field)
    np.testing.assert_allclose(stored.fun, expected["fun"], rtol=0, atol=1e-14)
    probed = opener_2("fit-robust", path)(maxfev=60)
    assert probed.cost < stored.cost
    np.testing.assert_allclose(probed.x, stored.x, rtol=1e-3)
    np.testing.assert_allclose(probed.jac, expected["jac"], rtol=0.03)


@pytest.mark.parametrize("name", [name for name in version_2.CHECKPOINTS if name != "fit-robust"])
def test_a_version_2_file_reports_what_its_release_did(name, path):
    solve = opener_2(name, path)
    for _ in range(2):
        assert_reports_all(solve(maxfev=version_2.CHECKPOINTS[name][1]), REPORTS_2[name])


@pytest.mark.parametrize("name", [name for name, call in version_2.CHECKPOINTS.items() if call[1]])
def test_an_unfinished_version_2_run_goes_on(name, path):
    solve, before = opener_2(name, path), REPORTS_2[name]
    result, fresh = solve(), solve(checkpoint=None)
    value, within = "cost" if "cost" in fresh else "fun", 0.3 if name == "noisy" else 1e-6
    assert result.success and result[value] == pytest.approx(fresh[value], abs=within)
    assert result.history[: len(before["history"])].tolist() == before["history"]
    assert len(result.failures) >= len(before["failures"])
    if name == "record":
        assert result.points[:60].tolist() == before["points"] and len(result.points) == result.nfev


@pytest.mark.parametrize("name", version_2.OPTIMIZERS)
def test_a_version_2_pickle_keeps_its_question(name):
    expected = REPORTS_2[f"optimizer-{name}"]
    optimizer = pickle.loads((DATA / f"optimizer-v2-{name}.pickle").read_bytes())
    if "x" in expected:
        assert_reports_all(optimizer.result(), expected)
    assert ([] if optimizer.done else optimizer.ask().tolist()) == expected["asked"]
    while not optimizer.done:
        optimizer.tell(bumpy(optimizer.ask().T))
    assert bumpy(optimizer.result().x) == pytest.approx(kmga.minimize(bumpy, BOX).fun, abs=1e-3)


def test_a_released_csv_record_is_read_whole():
    rows = np.loadtxt(DATA / "record-v1.csv", delimiter=",", skiprows=1)
    solve = ("-m", "kmga", "solve", "branin", "--maxfev", 1, "--json", "--evaluated")
    result = json.loads(run_python(*solve, DATA / "record-v1.csv").stdout)
    assert [*result["x"], result["fun"]] == rows[rows[:, 2].argmin()].tolist()
