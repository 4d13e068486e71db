"""What holds for any run from `x0` or with open bounds."""

import math
import pickle
import warnings

import numpy as np
import pytest
import scipy.optimize as so

import kmga


def ripples(x, centre=40.0):
    return np.sum(0.1 * (x - centre) ** 2 + 1 - np.cos(2 * (x - centre)))


def test_the_start_is_evaluated_once_and_refined_before_any_sample():
    x0 = np.array([0.3, 2.1])
    result = kmga.minimize(so.rosen, [(-90, 90)] * 2, x0=x0, record=True, rng=0)
    assert (result.points == x0).all(axis=1).nonzero()[0].tolist() == [0]
    reached = np.argmax(result.values < 1e-8)
    assert 0 < reached < 1.5 * so.minimize(so.rosen, x0, method="BFGS").nfev
    assert np.abs(result.points[:reached]).max() < 5


def test_a_minimum_on_the_one_bound_is_exact_and_nothing_lies_beyond_it():
    bounds = [(-70, None), (None, 0), (5, None)]
    result = kmga.minimize(lambda x: np.sum((x - [-99, 2, 8]) ** 2), bounds, record=True, rng=0)
    assert result.x[:2].tolist() == [-70, 0] and result.x[2] == pytest.approx(8)
    assert (result.points * [1, -1, 1] >= [-70, 0, 5]).all()


def test_any_other_error_ends_the_run_and_names_the_remedy():
    with pytest.raises(KeyError) as caught:
        kmga.minimize(lambda x: {1: 0.5, 2: 0.7}[round(x[0])], x0=[1], rng=0)
    assert "catch=" in caught.value.__notes__[0] and caught.value.kmga_result.fun == 0.5


def test_errors_and_warnings_outside_the_domain_only_fail_their_points():
    def f(x):
        return (math.log(x[0]) - 2) ** 2 + (np.sqrt(x[1]) - 3) ** 2

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = kmga.minimize(f, x0=[1, 1], rng=0)
    np.testing.assert_allclose(result.x, [math.e**2, 9], rtol=1e-6)
    assert result.failures and "math domain error" in result.notes[0]
    with pytest.raises(ValueError, match="math domain error"):
        kmga.minimize(f, x0=[-1, 1])
    with pytest.raises(ValueError, match="math domain error"):
        kmga.minimize(f, [(-9, 9), (0, 9)], x0=[1, 1], rng=0)


@pytest.mark.parametrize("kind", [AssertionError, RuntimeError])
def test_a_check_or_an_inner_solver_may_fail_far_from_the_start(kind):
    def f(x):
        if abs(x[0]) > 3:
            raise kind("not meant for this")
        return (x[0] - 2) ** 2

    result = kmga.minimize(f, x0=[1], rng=0)
    assert result.success and result.x == pytest.approx(2) and "not meant" in result.notes[0]


def test_a_function_may_be_singular_on_its_one_bound():
    result = kmga.minimize(lambda x: np.sum(1 / (x - 5) + x), [(5, None)] * 2, record=True, rng=0)
    assert result.x == pytest.approx([6, 6]) and result.points.min() > 5


def test_ask_and_tell_and_checkpoints_follow_the_same_path(tmp_path):
    settings = {"x0": [1, 1], "rng": 0}
    whole, optimizer = (
        kmga.minimize(ripples, local_search="native", **settings),
        kmga.Optimizer(**settings),
    )
    assert optimizer.ask().tolist() == [[1, 1]]
    while not optimizer.done:
        optimizer.tell([ripples(x) for x in optimizer.ask()])
        if optimizer.result().nfev < 99:
            optimizer = pickle.loads(pickle.dumps(optimizer))
    for maxfev in (1, 9, 300, None):
        saved = kmga.minimize(
            ripples, local_search="native", checkpoint=tmp_path / "run", maxfev=maxfev, **settings
        )
    for result in (optimizer.result(), saved):
        assert (result.nfev, result.x.tolist()) == (whole.nfev, whole.x.tolist())


@pytest.mark.parametrize("solver", [kmga.minimize, kmga.least_squares])
def test_a_start_in_the_place_of_bounds_is_pointed_to_x0(solver):
    for start, keywords in (([1, 2], {}), (np.ones(3), {}), (1.5, {}), ([1], {"bounds": [(0, 2)]})):
        with pytest.raises((TypeError, ValueError), match="x0="):
            solver(so.rosen, start, **keywords)
