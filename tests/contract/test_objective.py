"""What `fun` may return, do and raise."""

import fractions
import traceback
import weakref

import numpy as np
import pytest
import scipy.optimize
from helpers import BOX, Recorder, assert_same, bowl, bumpy, failing_after

import kmga


@pytest.mark.parametrize("missing", [np.nan, np.inf])
def test_missing_values_rank_last(solver, missing):
    result = kmga.minimize(lambda x: missing if x[0] > 0.5 else bowl(x), BOX, **solver)
    assert result.success and result.x[0] <= 0.5
    assert result.fun == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize("missing", [np.nan, np.inf])
def test_never_a_finite_value(solver, missing):
    result = kmga.minimize(lambda x: missing, BOX, **solver)
    assert not result.success and "never returned a finite value" in result.message
    assert result.status == 7 and result.nfev < (11_000 if solver["method"] == "adaptive" else 1500)
    np.testing.assert_equal(result.fun, missing)


@pytest.mark.parametrize("calls", [0, 5, 70])
def test_minus_infinity_ends_at_once(solver, calls):
    f = Recorder(lambda x: -np.inf if len(f.values) == calls else bumpy(x))
    result = kmga.minimize(f, BOX, **solver)
    assert (result.fun, result.nfev, result.success) == (-np.inf, calls + 1, False)
    np.testing.assert_array_equal(result.x, f.points[-1])
    assert "unbounded" in result.message


@pytest.mark.parametrize(
    "kind",
    [
        round,
        np.int32,
        np.float32,
        np.longdouble,
        fractions.Fraction,
        np.array,
        lambda v: np.array([v]),
        lambda v: [[v]],
    ],
)
def test_accepted_returns(method, kind):
    result = kmga.minimize(lambda x: kind(1000 * bowl(x)), BOX, method=method, rng=0)
    assert type(result.fun) is float and result.fun < 1


def test_a_strided_batch_is_accepted(method):
    strided = kmga.minimize(
        lambda x: np.repeat(bumpy(x), 3)[::3], BOX, method=method, vectorized=True, rng=0
    )
    assert_same(strided, kmga.minimize(bumpy, BOX, method=method, rng=0))


@pytest.mark.parametrize(
    ("returned", "named"),
    [
        (None, "None"),
        (1j, "1j"),
        (np.complex128(1), "complex"),
        ("1.5", "'1.5'"),
        ([1, 2], r"shape \(2,\)"),
        ([1, [2]], "list"),
    ],
)
@pytest.mark.parametrize("vectorized", [False, True])
def test_refused_returns(method, returned, named, vectorized):
    f = Recorder(lambda x: returned)
    with pytest.raises((TypeError, ValueError), match=named):
        kmga.minimize(f, BOX, method=method, vectorized=vectorized)
    assert len(f.values) == 1


def scribble(x):
    x[:] = np.nan


def reshape(x):
    x.resize((1, x.size), refcheck=False)


def freeze(x):
    x.flags.writeable = False


@pytest.mark.parametrize("edit", [scribble, reshape, freeze])
def test_editing_the_argument_has_no_effect(solver, edit):
    def f(x):
        assert x.shape == (2,) and x.flags.writeable
        value = bumpy(x)
        edit(x)
        return value

    def callback(result):
        for array in (result.x, result.population, result.history):
            scribble(array)

    assert_same(
        kmga.minimize(f, BOX, callback=callback, **solver), kmga.minimize(bumpy, BOX, **solver)
    )


@pytest.mark.parametrize("keep", [lambda x: x, lambda x: x[:], memoryview, weakref.ref])
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_kept_array_never_changes(method, keep, vectorized):
    kept = []

    def f(x):
        kept.append((keep(x), x.copy()))
        return bumpy(x)

    def callback(result):
        kept.append((result.population, result.population.copy()))

    kmga.minimize(
        f, BOX, method=method, vectorized=vectorized, callback=callback, maxfev=400, rng=0
    )
    for array, copy in kept:
        if isinstance(array, weakref.ref):
            assert array() is None
        else:
            np.testing.assert_array_equal(array, copy)


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt, StopIteration])
@pytest.mark.parametrize("calls", [3, 20, 130])
def test_an_exception_arrives_as_it_is_with_the_best_so_far(solver, kind, calls):
    f, error = Recorder(bumpy), kind("mine")
    with pytest.raises(kind) as caught:
        kmga.minimize(failing_after(calls, f, error), BOX, **solver)
    assert caught.value is error
    assert traceback.extract_tb(error.__traceback__)[-1].name == "wrapped"
    assert (error.kmga_result.fun, error.kmga_result.nfev) == (min(f.values), calls)
    assert not error.kmga_result.success


def shifted(x, centre, weight):
    return weight * ((x - centre) ** 2).sum()


def shifted_gradient(x, centre, weight):
    return 2 * weight * (x - centre)


def test_args_reach_fun_and_jac(solver):
    jac = Recorder(shifted_gradient)
    result = kmga.minimize(shifted, BOX, (np.array([2, 3]), 5), jac=jac, **solver)
    np.testing.assert_allclose(result.x, [2, 3], atol=1e-3)
    assert result.njev == len(jac.values)
    assert (result.njev > 0) == (solver["local_search"] not in (None, "Nelder-Mead"))
    assert not jac.points or jac.stayed_in(BOX)


@pytest.mark.parametrize("vectorized", [False, True])
def test_jac_true_counts_every_call(solver, vectorized):
    both = Recorder(lambda x: (scipy.optimize.rosen(x), scipy.optimize.rosen_der(x)))
    result = kmga.minimize(both, BOX, jac=True, vectorized=vectorized, **solver)
    assert result.nfev == sum(point.size // 2 for point in both.points)
    if solver["local_search"]:
        assert result.fun < 1e-8
    else:
        # Without a local search the gradient has no use, so it must change nothing.
        plain = kmga.minimize(scipy.optimize.rosen, BOX, vectorized=vectorized, **solver)
        assert (result.fun, result.nfev) == (plain.fun, plain.nfev)


@pytest.mark.parametrize(
    ("jac", "named"),
    [(lambda x: [1.0], r"shape \(2,\)"), (lambda x: None, "None"), (True, "value, gradient")],
)
def test_a_bad_gradient_is_named(jac, named):
    with pytest.raises((TypeError, ValueError), match=named):
        kmga.minimize(bumpy, BOX, jac=jac, rng=0)


@pytest.mark.parametrize("settings", [{}, {"workers": map}, {"workers": 2}, {"jac": True}])
def test_an_exception_carries_its_point(settings):
    joint = "jac" in settings

    def f(x):
        point = x.tolist()
        x[:] = 0
        if point[0] > 3:
            raise LookupError(point)
        return (0.0, x) if joint else 0.0

    with pytest.raises(LookupError) as caught:
        kmga.minimize(f, BOX, rng=0, **settings)
    assert caught.value.kmga_x.tolist() == caught.value.args[0]


def test_a_vectorized_exception_carries_its_batch():
    with pytest.raises(ZeroDivisionError) as caught:
        kmga.minimize(lambda x: 1 / 0, BOX, x0=[1, 2], vectorized=True)
    assert caught.value.kmga_x[:, 0].tolist() == [1, 2]
