"""The last calls of a fit, for its Jacobian and covariance, are saved like any other."""

import numpy as np
import pytest
from helpers import Recorder
from scipy.optimize import LinearConstraint

import kmga

T = np.linspace(0, 4, 40)
Y = 3 * np.exp(-1.2 * T) + 0.5 + np.random.default_rng(0).normal(0, 0.03, 40)
SETTINGS = {"x0": [2, 1, 0.3], "rng": 0, "record": True}


def residuals(p):
    return p[0] * np.exp(-p[1] * T) + p[2] - Y


def interrupt_fit(after_calls, **settings):
    made = Recorder(residuals)

    def interrupted(p):
        if len(made.points) == after_calls:
            raise KeyboardInterrupt
        return made(p)

    with pytest.raises(KeyboardInterrupt):
        kmga.least_squares(interrupted, **settings)


def assert_same_fit(result, expected):
    for name in ("x", "fun", "jac", "nfev", "history", "points", "values", "notes"):
        np.testing.assert_array_equal(result[name], expected[name], name)


@pytest.mark.parametrize("limit", [{}, {"maxfev": 60}, {"maxiter": 0}, {"f_target": 0.1}])
def test_a_finished_fit_makes_only_the_call_that_checks_it(limit, tmp_path):
    settings = {**SETTINGS, **limit, "checkpoint": tmp_path / "fit"}
    first = kmga.least_squares(residuals, **settings)
    f = Recorder(residuals)
    assert_same_fit(kmga.least_squares(f, **settings), first)
    assert len(f.points) == 1


@pytest.mark.parametrize("calls_left", range(1, 14))
def test_a_fit_can_be_interrupted_at_any_of_its_last_calls(calls_left, tmp_path):
    whole = kmga.least_squares(residuals, **SETTINGS)
    interrupt_fit(whole.nfev - calls_left, **SETTINGS, checkpoint=tmp_path / "fit")
    f = Recorder(residuals)
    assert_same_fit(kmga.least_squares(f, **SETTINGS, checkpoint=tmp_path / "fit"), whole)
    assert len(f.points) <= calls_left + 1


def test_a_higher_limit_gives_the_fit_of_one_run(tmp_path):
    kmga.least_squares(residuals, **SETTINGS, maxfev=40, checkpoint=tmp_path / "fit")
    resumed = kmga.least_squares(residuals, **SETTINGS, maxfev=900, checkpoint=tmp_path / "fit")
    assert_same_fit(resumed, kmga.least_squares(residuals, **SETTINGS, maxfev=900))


def test_another_revision_finds_the_calls_for_its_own_jacobian(tmp_path, monkeypatch):
    settings = {**SETTINGS, "maxfev": 60, "checkpoint": tmp_path / "fit"}
    first = kmga.least_squares(residuals, **settings)
    monkeypatch.setattr(kmga._core, "REVISION", "another")
    again = kmga.least_squares(residuals, **settings)
    assert again.nfev <= 60
    np.testing.assert_allclose(again.jac, first.jac, atol=1e-6)


def test_a_refused_function_leaves_the_checkpoint_good(tmp_path):
    settings = {**SETTINGS, "checkpoint": tmp_path / "fit"}
    first = kmga.least_squares(residuals, **settings)
    with pytest.raises(ValueError, match="other data or another function"):
        kmga.least_squares(lambda p: residuals(p) + 0.1 * T, **settings)
    assert_same_fit(kmga.least_squares(residuals, **settings), first)


# The equality leaves two free directions, so that final phase has 4 * 2 + 1 calls.
@pytest.mark.parametrize("calls_left", range(1, 10))
@pytest.mark.parametrize("constraints", [(), LinearConstraint([1, 0, 1], 3.4, 3.4)])
def test_other_data_are_refused_in_the_middle_of_the_last_calls(calls_left, constraints, tmp_path):
    settings = {**SETTINGS, "method": kmga.Adaptive(patience=0), "constraints": constraints}
    whole = kmga.least_squares(residuals, **settings)
    settings["checkpoint"] = tmp_path / "fit"
    interrupt_fit(whole.nfev - calls_left, **settings)
    with pytest.raises(ValueError, match="other data or another function"):
        kmga.least_squares(lambda p: residuals(p) + np.sin(T), **settings)
    assert_same_fit(kmga.least_squares(residuals, **settings), whole)


def test_a_local_fit_that_holds_an_integer_has_a_note():
    result = kmga.least_squares(
        residuals,
        bounds=[(0, 9)] * 3,
        x0=[6, 1, 0.3],
        integrality=[True, False, False],
        method=kmga.Adaptive(patience=0),
        rng=0,
    )
    assert result.x[0] == 3 or any("Only one search" in note for note in result.notes)


def test_a_finished_local_fit_stays_finished_in_another_revision(tmp_path, monkeypatch):
    settings = {**SETTINGS, "method": kmga.Adaptive(patience=0), "checkpoint": tmp_path / "fit"}
    first = kmga.least_squares(residuals, **settings)
    monkeypatch.setattr(kmga._core, "REVISION", "another")
    f = Recorder(residuals)
    assert_same_fit(kmga.least_squares(f, **settings), first)
    assert len(f.points) == 4 * 3 + 1


def test_a_lower_limit_does_not_take_the_jacobian_away(tmp_path):
    settings = {**SETTINGS, "checkpoint": tmp_path / "fit"}
    first = kmga.least_squares(residuals, **settings, maxfev=40)
    assert_same_fit(kmga.least_squares(residuals, **settings, maxfev=10), first)
