"""A model is called with columns if that is right, and is never misread."""

import concurrent.futures
import math
import time

import lmfit
import numba
import numpy as np
import pytest
import scipy.special
from stack_helpers import (
    DECAY_BOX,
    DECAY_START,
    T,
    X,
    assert_alike,
    assert_identical,
    assert_near_truth,
    decay,
    decays,
    noisy,
    peak,
)

import kmga

TRUTH, Y = decays(30)


def fit(model, data=Y, **keywords):
    return kmga.fit_many(model, T, data, DECAY_START, bounds=DECAY_BOX, rng=0, **keywords)


def curves_of(model, x, truth, noise=0.01):
    return np.random.default_rng(0).normal([model(x, *point) for point in truth], noise)


@numba.njit
def compiled_loop(t, a, k, c):
    values = np.empty(len(t))
    for i in range(len(t)):
        values[i] = a * math.exp(-k * t[i]) + c
    return values


LOOPED = {
    "sum": lambda t, a, k, c: 9 * a * np.exp(-k * t) / np.exp(-k * t).sum() + c,
    "maximum": lambda t, a, k, c: a * np.exp(-k * (t + 1)) / np.exp(-k * (t + 1)).max() + c,
    "first row": lambda t, a, k, c: a * np.exp(-k * (t + 1)) / np.exp(-k * (t + 1))[0] + c,
    "cumulative sum": lambda t, a, k, c: a * np.cumsum(np.exp(-k * t)) / 8 + c,
    "if": lambda t, a, k, c: decay(t, a, k, c) if k > 0 else t,
    "math": lambda t, a, k, c: [a * math.exp(-k * each) + c for each in t],
    "numba": compiled_loop,
}


@pytest.mark.parametrize("name", LOOPED)
def test_a_model_that_takes_no_columns_is_looped_and_says_so_once(name, caplog):
    model = LOOPED[name]
    fits = fit(model, curves_of(model, T, TRUTH))
    assert_near_truth(fits, TRUTH)
    assert len(fits.notes) == len(caplog.records) == 1 and "(k, 1)" in caplog.text
    assert not fit(model, curves_of(model, T, TRUTH[:2]), vectorized=False).notes


@pytest.mark.parametrize("threads", [1, 2])
def test_a_model_that_is_misread_only_near_some_results(threads):
    def clipped(t, a, k, c):
        values = decay(t, a, k, c)
        return values / 2 if np.any(np.abs(a - 77) < 9) else values

    curves = np.concatenate([Y] * 10)
    curves[200] = decay(T, 77, 1, 0)
    fits = kmga.fit_many(clipped, T, curves, DECAY_START, threads=threads, rng=0)
    assert len(fits.notes) == 1 and "one curve at a time" in fits.notes[0]
    np.testing.assert_allclose(fits.params["a"][:200], np.tile(TRUTH[:, 0], 10)[:200], rtol=0.1)


def test_a_model_whose_columns_are_wrong_only_at_the_results():
    def careless(t, a, k, c):
        return decay(t, a, k, c) + (np.ndim(a) > 0) * np.where(a > 100, 1.0, 0.0)

    curves = 1000 * Y
    assert_alike(
        kmga.fit_many(careless, T, curves, DECAY_START, rng=0),
        kmga.fit_many(decay, T, curves, DECAY_START, rng=0),
    )


def test_threads_that_disturb_each_other_are_given_up():
    state = {}

    def stateful(t, a, k, c):
        state["k"] = k
        time.sleep(1e-4)
        return decay(t, a, state["k"], c)

    curves = decays(600)[1]
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        for place in ({"threads": 2}, {"workers": pool}, {"workers": pool.map}):
            fits = fit(stateful, curves, **place)
            assert_identical(fits, fit(decay, curves))
            assert "several threads" in fits.notes[0]


def test_special_functions_and_numbas_ufuncs_take_columns():
    def voigt(x, area, centre, width):
        return area * scipy.special.voigt_profile(x - centre, width, 1.0)

    truth, curves = noisy(voigt, X, [5, 20, 2], [9, 80, 4], 30, 0.01)
    fits = kmga.fit_many(voigt, X, curves, bounds=([0, 0, 0.5], [20, 100, 9]), rng=0)
    assert_near_truth(fits, truth)
    point = numba.vectorize(["f8(f8, f8, f8, f8)"])(lambda t, a, k, c: a * math.exp(-k * t) + c)
    compiled = fit(lambda t, a, k, c: point(t, a, k, c))
    assert_near_truth(compiled, TRUTH)
    assert not fits.notes and not compiled.notes


def test_lmfits_line_shapes():
    truth = np.random.default_rng(0).uniform([5, 20, 2], [9, 80, 4], (8, 3))
    for shape in (lmfit.lineshapes.gaussian, lmfit.lineshapes.lorentzian):
        fits = kmga.fit_many(shape, X, curves_of(shape, X, truth), bounds=(0, 100), rng=0)
        assert list(fits.params) == ["amplitude", "center", "sigma"]
        assert_near_truth(fits, truth)


@pytest.mark.parametrize("is_flat", [True, False])
def test_two_predictors(is_flat):
    def spot(xy, height, x0, y0):
        return (height * np.exp(-((xy[0] - x0) ** 2 + (xy[1] - y0) ** 2) / 2)).ravel()

    grid = np.indices((7, 7), float)
    xy = grid.reshape(2, -1) if is_flat else grid
    truth = np.random.default_rng(0).uniform([1, 1, 1], [2, 5, 5], (20, 3))
    fits = kmga.fit_many(spot, xy, curves_of(spot, xy, truth), bounds=(0, 6), rng=0)
    assert_near_truth(fits, truth)
    assert bool(fits.notes) != is_flat and fits.predict(xy[:, :3]).shape == (
        20,
        3 if is_flat else 21,
    )


def test_predictors_of_different_lengths_can_be_predicted_at():
    def two_experiments(times, height, rate):
        slow, quick = times
        return np.concatenate([height * np.exp(-rate * slow), height * np.exp(-2 * rate * quick)])

    times = [np.linspace(0, 2, 9), np.linspace(0, 1, 6)]
    rates = [1.0, 2.0, 3.0]
    Y = np.array([two_experiments(times, 2, rate) for rate in rates])
    fits = kmga.fit_many(two_experiments, times, Y, [1, 1], rng=0)
    later = [np.arange(3.0), np.arange(2.0)]
    expected = [two_experiments(later, 2, rate) for rate in rates]
    np.testing.assert_allclose(fits.predict(later), expected, rtol=1e-5)


def test_an_array_of_another_library_gets_few_shapes():
    shapes = set()

    class Foreign:
        def __init__(self, values):
            self.__array_interface__, self.values = values.__array_interface__, values

    def model(t, a, k, c):
        shapes.add(np.shape(a))
        return Foreign(decay(t, a, k, c))

    curves = decays(1000)[1]
    assert_identical(fit(model, curves), fit(decay, curves))
    assert len(shapes) <= 14


def test_jax():
    jnp = pytest.importorskip("jax.numpy")
    fits = fit(lambda t, a, k, c: a * jnp.exp(-k * t) + c)
    assert_near_truth(fits, TRUTH)
    np.testing.assert_allclose(fits.stderr["k"], fit(decay).stderr["k"], rtol=0.02)
    assert not fits.notes


def test_a_model_that_only_takes_columns():
    fits = fit(lambda t, a, k, c: a * np.exp(-np.outer(k[:, 0], t)) + c, vectorized=True)
    assert_alike(fits, fit(decay))
    assert fits[3].chi2 == pytest.approx(fits.chi2[3]) and fits.predict([1, 2]).shape == (30, 2)


@pytest.mark.parametrize("vectorized", [None, False, True])
def test_an_exception_fails_only_its_curve(vectorized):
    def fussy(t, a, k, c):
        if np.any(c > 50):
            raise KeyError("too high")
        return decay(t, a, k, c)

    level = TRUTH[:8, 2].copy()
    expected = fit(fussy, Y[:8], fixed={"c": level}, vectorized=vectorized)
    level[2] = 99
    fits = fit(fussy, Y[:8], fixed={"c": level}, vectorized=vectorized)
    assert fits.flags[2] == kmga.Flag.FAILED and "too high" in fits.notes[0]
    others = np.arange(8) != 2
    np.testing.assert_allclose(fits.params["k"][others], expected.params["k"][others], rtol=1e-4)


@pytest.mark.parametrize("vectorized", [None, False, True])
def test_a_model_that_never_works_raises_its_own_error(vectorized):
    with pytest.raises(NameError, match="undefined"):
        fit(lambda t, a, k, c: undefined, vectorized=vectorized)  # noqa: F821
    with pytest.raises(TypeError, match="complex values for real Y"):
        fit(lambda t, a, k, c: 1j * decay(t, a, k, c), vectorized=vectorized)


def test_a_model_may_reuse_its_array_and_change_its_arguments():
    buffers = {}

    def thrifty(x, height, centre, width, level):
        width *= 2
        values = peak(x, height, centre, width / 2, level)
        buffer = buffers.setdefault(values.shape, values)
        buffer[...] = values
        return buffer

    truth, curves = noisy(peak, X, [1, 20, 2, 0], [2, 80, 4, 1], 20)
    for vectorized in (None, False):
        keywords = {"bounds": (0, 100), "vectorized": vectorized, "threads": 1}
        assert_near_truth(
            kmga.fit_many(thrifty, X, curves, [1, 50, 3, 0.5], rng=0, **keywords), truth
        )
