"""Release 0.3.0 applied a linear constraint to the index of a Choice, and stored such runs."""

import shutil

import pytest
from helpers import DATA
from scipy.optimize import LinearConstraint

import kmga

SPACE = {"size": kmga.Choice([1, 2, 5, 10, 20, 50], ordered=True), "extra": (0, 1)}


def resume(path, limit=12, **more):
    rule = LinearConstraint([1, 0], ub=limit)
    return kmga.minimize(
        lambda p: p["extra"] - p["size"],
        SPACE,
        constraints=rule,
        record=True,
        checkpoint=path,
        **more,
    )


def test_another_constraint_is_refused_and_the_file_left_as_it_is(tmp_path):
    original = DATA / "checkpoint-v3-choice-index.kmga"
    path = shutil.copyfile(original, tmp_path / "run.kmga")
    with pytest.raises(ValueError, match="different constraints"):
        resume(path, limit=30)
    assert path.read_bytes() == original.read_bytes()


def test_such_a_run_keeps_its_calls_and_meets_the_constraint_by_value(tmp_path, caplog):
    path = shutil.copy(DATA / "checkpoint-v3-choice-index.kmga", tmp_path)
    stored = resume(path, maxfev=60)
    assert "by its index" in caplog.text
    assert stored.nfev == len(stored.points) == 60 and stored["values"].min() < -49
    assert stored.params["size"] <= 12 and stored.fun in stored["values"]
    finished = resume(path)
    assert finished.success and finished.params == {"size": 10, "extra": 0}
    assert all(minimum.params["size"] <= 12 for minimum in finished.minima)
    with pytest.raises(ValueError, match="different constraints"):
        resume(path, limit=30)
