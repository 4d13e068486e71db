"""`least_squares` and `curve_fit`, against SciPy started at the answer."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from helpers import ROOT, Recorder, failing_after, output_of

import kmga
from kmga import bench

matplotlib.use("Agg")

T = np.linspace(0, 4, 60)
TRUTH = [40.0, 1.3, -2.0]
PAIRS = [(0, 1e4), (0, 100), (-1e3, 1e3)]
BOUNDS = np.transpose(PAIRS)


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def decay_jacobian(t, a, k, c):
    return np.column_stack([np.exp(-k * t), -a * t * np.exp(-k * t), np.ones_like(t)])


Y = decay(T, *TRUTH) + np.random.default_rng(0).normal(0, 0.5, len(T))
OUTLIERS = Y + 30 * (np.arange(len(T)) % 11 == 5)
TIGHT = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}


def residuals(p):
    return decay(T, *p) - Y


@pytest.mark.parametrize("jac", [None, lambda p: decay_jacobian(T, *p)], ids=["differences", "jac"])
@pytest.mark.parametrize(
    "loss",
    [
        "linear",
        "soft_l1",
        "huber",
        "cauchy",
        "arctan",
        lambda z: np.array([np.log1p(z), 1 / (1 + z), -((1 + z) ** -2)]),
    ],
)
def test_it_agrees_with_scipy(loss, jac):
    f = Recorder(lambda p: decay(T, *p) - OUTLIERS)
    ours = kmga.least_squares(f, PAIRS, jac=jac, loss=loss, f_scale=2, rng=0)
    assert ours.success and ours.nfev == len(f.points) and f.stayed_in(PAIRS)
    theirs = scipy.optimize.least_squares(f, TRUTH, "3-point", loss=loss, f_scale=2, **TIGHT)
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-10) and (ours.njev > 0) == bool(jac)
    for field in ("x", "fun", "jac"):
        np.testing.assert_allclose(ours[field], theirs[field], rtol=1e-3, atol=1e-4)
    assert ours.active_mask.tolist() == [0, 0, 0]
    # arctan is flat away from the fit, so now and then only one search does reach it.
    assert ours.notes == [] or (loss == "arctan" and ours.notes[0].startswith("Only one search"))


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize(
    "sigma", [None, 0.5, 0.3 + T, 0.25 * 0.7 ** np.abs(np.subtract.outer(T, T) * 15)]
)
@pytest.mark.parametrize("jac", [None, decay_jacobian])
def test_pcov_agrees_with_scipy(sigma, absolute, jac):
    ours = kmga.curve_fit(decay, T, Y, None, sigma, absolute, bounds=BOUNDS, jac=jac, rng=0)
    theirs = scipy.optimize.curve_fit(decay, T, Y, TRUTH, sigma, absolute, **TIGHT)
    np.testing.assert_allclose(ours[0], theirs[0], rtol=1e-6)
    np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-4)


def test_pcov_gives_the_certified_deviations():
    dataset = bench.read_nist(ROOT / "examples" / "decay.dat")
    zeros, bounds = np.zeros_like(dataset.response), np.transpose(dataset.bounds)
    popt, pcov = kmga.curve_fit(
        lambda _, *p: dataset.residuals(p), zeros, zeros, bounds=bounds, rng=0
    )
    np.testing.assert_allclose(popt, dataset.certified, rtol=1e-6)
    np.testing.assert_allclose(np.sqrt(np.diag(pcov)), dataset.deviations, rtol=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_pcov_of_a_line_through_the_origin_and_of_a_tiny_slope(seed):
    x = np.arange(-3.0, 4) * 1e12
    y = 2e-12 * x + [1, -2, 1, 0, 1, -2, 1]
    popt, pcov = kmga.curve_fit(lambda x, a, b: a * x + b, x, y, bounds=(-1e20, 1e20), rng=seed)
    assert popt[0] == pytest.approx(2e-12, rel=1e-7, abs=0) and abs(popt[1]) < 1e-7
    np.testing.assert_allclose(np.diag(pcov), 12 / 5 / np.array([x @ x, 7]), rtol=1e-6)


def test_a_fixed_parameter_takes_no_degree_of_freedom():
    popt, pcov = kmga.curve_fit(decay, T, Y, bounds=([0, 0, -2], [1e4, 100, -2]), rng=0)
    theirs = scipy.optimize.curve_fit(lambda t, a, k: decay(t, a, k, -2), T, Y, TRUTH[:2])
    np.testing.assert_allclose(pcov, np.pad(theirs[1], (0, 1)), rtol=1e-4)
    assert popt[2] == -2


def test_a_parameter_on_a_bound():
    result = kmga.least_squares(residuals, [(0, 1e4), (0, 1), (-1, 9)], rng=0)
    assert result.x[1:].tolist() == [1, -1] and result.active_mask.tolist() == [0, 1, -1]
    assert "bound of x[1], x[2]" in result.notes[0]
    np.testing.assert_allclose(result.jac, decay_jacobian(T, *result.x), atol=1e-6)


def test_parameters_that_cannot_be_identified():
    with pytest.warns(scipy.optimize.OptimizeWarning, match="Covariance"):
        _, pcov, info, _, _ = kmga.curve_fit(
            lambda t, a, b, k, c: decay(t, a * b, k, c),
            T,
            Y,
            bounds=([1, 1, 0, -9], 99),
            full_output=True,
            rng=0,
        )
    assert np.isinf(np.diag(pcov)).tolist() == [True, True, False, False]
    assert any("cannot identify x[0], x[1]:" in note for note in info["notes"])


@pytest.mark.parametrize("form", ["tuple", "rows", "frame"])
def test_several_predictors_pandas_and_missing_values(form):
    table = pd.DataFrame(
        {"t": T, "z": np.cos(9 * T), "y": decay(T, *TRUTH) + 5 * np.cos(9 * T)}, index=T + 7
    )
    table.iloc[3, 1], table.iloc[8, 2] = np.nan, np.nan
    x = {
        "tuple": (table.t, table.z),
        "rows": table[["t", "z"]].T.to_numpy(),
        "frame": table[["t", "z"]],
    }[form]

    def model(x, a, k, c, d):
        t, z = (x.t, x.z) if form == "frame" else x
        return decay(t, a, k, c) + d * z

    settings = {"bounds": ([0, 0, -99, -99], 99), "rng": 0}
    popt, _ = kmga.curve_fit(model, x, table.y.astype("Float64"), nan_policy="omit", **settings)
    np.testing.assert_allclose(popt, [*TRUTH, 5], rtol=1e-8)
    with pytest.raises(ValueError, match=r"xdata\[.*\] is NaN; pass nan_policy"):
        kmga.curve_fit(model, x, table.y.fillna(0), **settings)


@pytest.mark.parametrize("jac", [None, lambda p: decay_jacobian(T, *p)], ids=["differences", "jac"])
def test_workers_vectorized_and_interruptions_change_nothing(jac, tmp_path):
    def same(result):
        for field in ("x", "cost", "fun", "jac", "nfev", "history"):
            np.testing.assert_array_equal(result[field], serial[field], err_msg=field)

    t, y = T, Y

    def f(p):
        return (p[0] * np.exp(-np.multiply.outer(t, p[1])) + p[2]).T - y

    settings = {"jac": jac, "maxfev": 300, "rng": 0}
    serial = kmga.least_squares(f, PAIRS, **settings)
    same(kmga.least_squares(lambda p: f(p).T, PAIRS, vectorized=True, **settings))
    for workers in (2, ThreadPoolExecutor(2), map):
        same(kmga.least_squares(f, PAIRS, workers=workers, **settings))
    while True:
        try:
            return same(
                kmga.least_squares(
                    failing_after(17, f, OSError()), PAIRS, checkpoint=tmp_path / "run", **settings
                )
            )
        except OSError as error:
            assert error.kmga_result.cost >= serial.cost


@pytest.mark.parametrize("maxfev", [2, 9, 40])
def test_maxfev_includes_the_final_jacobian(maxfev):
    f = Recorder(residuals)
    assert kmga.least_squares(f, PAIRS, maxfev=maxfev, rng=0).nfev == len(f.points) <= maxfev


@pytest.mark.parametrize(
    ("settings", "fixed"),
    [
        ({"method": "classic"}, None),
        ({"local_search": "native"}, None),
        ({"integrality": [False, False, True]}, -2),
        ({"constraints": scipy.optimize.LinearConstraint([0, 0, 1], -1, 0)}, -1),
    ],
)
def test_the_keywords_of_minimize(settings, fixed):
    result = kmga.least_squares(residuals, PAIRS, rng=0, **settings)
    rest = [] if fixed is None else [fixed]
    best = scipy.optimize.least_squares(lambda p: residuals([*p, *rest]), TRUTH[: 3 - len(rest)])
    assert result.cost == pytest.approx(best.cost, rel=1e-5)


def test_overflow_and_nan_in_part_of_the_box():
    def wild(t, a, k, c):
        with np.errstate(all="ignore"):
            return decay(t, a, k, c) + 0 * np.sqrt(c + 5)

    popt, _ = kmga.curve_fit(wild, T, Y, bounds=(-1e3, 1e3), rng=0)
    np.testing.assert_allclose(popt, scipy.optimize.curve_fit(decay, T, Y, TRUTH)[0], rtol=1e-5)


def test_a_model_in_single_precision():
    result = kmga.least_squares(lambda p: decay(T.astype("f4"), *p.astype("f4")) - Y, PAIRS, rng=0)
    assert result.cost == pytest.approx(
        scipy.optimize.least_squares(residuals, TRUTH).cost, rel=1e-5
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ydata": Y[1:]}, "lengths must agree"),
        ({"ydata": np.where(T > 3.9, np.nan, Y)}, r"ydata\[58\] is NaN"),
        ({"sigma": Y + 1j}, "sigma is complex"),
        ({"f": lambda t, a, k, c: 1j * t}, "complex values for real ydata"),
        ({"sigma": np.ones(3)}, "sigma must have shape"),
        ({"sigma": T}, r"sigma\[0\] = 0.0 must be positive"),
        ({"sigma": -np.eye(60)}, "positive definite"),
        ({"bounds": PAIRS}, r"np.transpose\(pairs\)"),
        ({"bounds": ([0, 0], [1, 1])}, "f takes 3 parameters"),
        ({"f": lambda t, *p: t, "bounds": (0, 1)}, "how many parameters"),
        ({"p0": [1, 200, 0]}, r"p0\[1\] = 200.0 is outside"),
        ({"loss": "l2"}, "unknown loss"),
        ({"jac": lambda t, *p: np.ones((3, 60))}, r"shape \(60, 3\)"),
    ],
)
def test_curve_fit_names_bad_input(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kmga.curve_fit(**{"f": decay, "xdata": T, "ydata": Y, "bounds": BOUNDS, **changes})


@pytest.mark.parametrize(
    ("f", "bounds", "message"),
    [
        (residuals, BOUNDS, r"list\(zip\(lower, upper\)\)"),
        (residuals, (0, np.inf), "looks like SciPy.*x0="),
        (lambda p: np.ones(3 + (p[0] > 1)), PAIRS, "keep their number fixed"),
        (lambda p: 1j * p, PAIRS, "complex.*r.real"),
        (lambda p: np.outer(p, p), PAIRS, "ravel"),
        (lambda p: None, PAIRS, "returned None"),
    ],
)
def test_least_squares_names_bad_input(f, bounds, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kmga.least_squares(f, bounds, rng=0)


def test_a_fit_that_is_cut_short_warns_and_one_without_values_raises():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        kmga.curve_fit(decay, T, Y, bounds=BOUNDS, maxfev=60, rng=0)
    assert "may not be the best" in str(caught[0].message)
    with pytest.raises(RuntimeError, match="never returned a finite value"):
        kmga.curve_fit(lambda t, a: np.nan * t, T, Y, bounds=(0, 1), maxfev=50)


def test_a_million_residuals_take_a_few_jacobians():
    script = """
        import resource, numpy as np, scipy.optimize, kmga
        t = np.linspace(0, 4, 10**6)
        y = 40 * np.exp(-1.3 * t) - 2
        peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        before = peak()
        f = lambda p: p[0] * np.exp(-p[1] * t) + p[2] - y
        result = kmga.least_squares(f, [(0, 1e4), (0, 9), (-99, 99)], f_target=1e-9, rng=0)
        print(result.status, (peak() - before) / result.jac.nbytes < 8)
    """
    assert output_of(script) == "1 True"


def test_the_picture_shows_the_data_the_curve_and_the_residuals():
    top, bottom = kmga.plot.fit(decay, pd.Series(T, name="time"), Y, TRUTH).axes
    np.testing.assert_array_equal(top.lines[0].get_ydata(), Y)
    np.testing.assert_allclose(top.lines[1].get_ydata(), decay(top.lines[1].get_xdata(), *TRUTH))
    np.testing.assert_allclose(bottom.lines[0].get_ydata(), -residuals(TRUTH))
    assert bottom.get_xlabel() == "time"
