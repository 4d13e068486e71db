"""Fits that are right where the arithmetic is hard, and error bars that can be published."""

import logging

import numpy as np
import pytest
import scipy.optimize as so
from scipy.integrate import solve_ivp

import kmga
from kmga import bench

T = np.linspace(0, 10, 60)


def noise(size, spread, seed=0):
    return np.random.default_rng(seed).normal(0, spread, size)


def decay(t, a, k):
    return a * np.exp(-k * t)


def wave(t, a, w, phase, c=0):
    return a * np.sin(w * t + phase) + c


def polynomial(x, *p):
    return np.polyval(p, x)


Y = decay(T, 5, 0.4) + noise(60, 0.05)
EXACT, EXACT_COV = so.curve_fit(decay, T, Y, [5, 0.4])


def assert_as_good(f, x, y, reference, p0=None, sigma=None, seeds=3, **keywords):
    def cost(p):
        return np.sum(((f(x, *p) - y) / (1 if sigma is None else sigma)) ** 2)

    for seed in range(seeds):
        found = kmga.curve_fit(f, x, y, p0, sigma, rng=seed, **keywords)[0]
        assert cost(found) < 1.0001 * cost(reference)


def assert_errors_agree(pcov, truth, within=0.05):
    np.testing.assert_allclose(np.sqrt(np.diag(pcov)), np.sqrt(np.diag(truth)), rtol=within)


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, np.inf), (None, 1e3)])
def test_no_start_and_no_closed_bounds(bounds):
    popt, pcov = kmga.curve_fit(decay, T, Y, bounds=bounds, rng=0)
    np.testing.assert_allclose(popt, EXACT, rtol=1e-6)
    np.testing.assert_allclose(pcov, EXACT_COV, rtol=1e-4)


@pytest.mark.parametrize("bounds", [([0, 0, -7, -10], [10, 30, 7, 10]), (-np.inf, np.inf)])
def test_a_good_frequency_in_p0_is_kept(bounds):
    t, p0 = np.linspace(0, 200, 500), [1, 3.305, 2.2, 0]
    y = wave(t, 1, 3.3, 0.4, 2) + noise(500, 0.5)
    assert_as_good(wave, t, y, so.curve_fit(wave, t, y, [1, 3.3, 0.4, 2])[0], p0, bounds=bounds)


def test_mirror_images_and_aliases_do_not_replace_the_fit_beside_p0(caplog):
    def model(t, a, w, phase, height, width):
        return wave(t, a, w, phase) + height * np.exp(-(((t - 5) / width) ** 2))

    p0 = [1, 3, 0.4, 2, 1.5]
    for spread, seed in [(0, 0), (0.1, 1), (0.1, 2), (0.1, 3)]:
        y = model(T, *p0) + noise(60, spread)
        found = kmga.curve_fit(model, T, y, np.multiply(p0, 1.02), rng=seed)[0]
        np.testing.assert_allclose(found, so.curve_fit(model, T, y, p0)[0], rtol=1e-5)


def peak(x, height, centre, width, base):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + base


@pytest.mark.parametrize(
    ("f", "x", "truth"),
    [
        (peak, np.linspace(1950, 2020, 70), [300, 1990, 6, 20]),
        (peak, np.linspace(0, 120, 100), [4e-15, 63, 8, 1e-15]),
        (lambda t, a, period: wave(t, a, 2 * np.pi / period, 1), np.arange(900.0), [10, 365]),
    ],
    ids=["far", "faint", "aliased"],
)
def test_without_a_start_the_plainest_of_the_best_fits_is_returned(f, x, truth):
    y = f(x, *truth) + noise(len(x), 0.02 * truth[0])
    for seed in range(3):
        np.testing.assert_allclose(kmga.curve_fit(f, x, y, rng=seed)[0], truth, rtol=0.1)


@pytest.mark.filterwarnings("ignore:The fit may not be the best")
def test_max_nfev_counts_as_in_scipy():
    assert_as_good(decay, T, Y, EXACT, [3, 1], bounds=(0, 100), max_nfev=20)


@pytest.mark.parametrize("bound", [1e12, np.inf])
@pytest.mark.parametrize(
    ("x", "degree"),
    [(1.7e9 + np.arange(50.0), 1), (np.arange(1950.0, 2021), 4)],
    ids=["unix", "years"],
)
def test_a_polynomial_far_from_zero(x, degree, bound):
    y = np.polyval([2, -1, 3, 5, 30][-degree - 1 :], np.linspace(-1, 1, len(x))) + noise(
        len(x), 0.1
    )
    p0, bounds = np.ones(degree + 1), (-bound, bound)
    assert_as_good(polynomial, x, y, np.polyfit(x, y, degree), p0, bounds=bounds)
    # The leading coefficient and its error do not depend on the origin.
    error = np.polyfit(x - x.mean(), y, degree, cov=True)[1][0, 0]
    pcov = kmga.curve_fit(polynomial, x, y, p0, bounds=bounds, rng=0)[1]
    assert pcov[0, 0] == pytest.approx(error, rel=0.01)


def test_a_curve_pinned_to_a_point():
    sigma, y = (
        np.where(np.arange(60) == 20, 1e-10, 0.05),
        polynomial(T, 0.2, -1, 3) + noise(60, 0.05),
    )
    reference = np.polyfit(T, y, 2, w=1 / sigma)
    assert_as_good(polynomial, T, y, reference, sigma=sigma, bounds=(-100, [100] * 3))

    def through(t, k):
        return decay(t - T[20], Y[20], k)

    k, variance = so.curve_fit(through, T, Y, sigma=0.05, absolute_sigma=True)
    popt, pcov = kmga.curve_fit(decay, T, Y, [4, 1], sigma, True, rng=0)
    assert (popt[1], pcov[1, 1]) == pytest.approx((k[0], variance[0, 0]), rel=1e-3)


def test_standard_errors_of_rough_and_badly_scaled_models():
    names = [
        name for name in bench.EXPERIMENTS["errors"].problems if "decay" in name or "badly" in name
    ]
    runs = bench.run("errors", problems=names, solvers=["kmga-errors"], seeds=1, workers=1).runs
    assert len(runs) == 16 and [run.problem for run in runs if not run.success] == []


@pytest.mark.filterwarnings("ignore:The fit may not be the best")
def test_standard_errors_of_an_ode_model():
    def model(t, a, k):
        return solve_ivp(lambda _, y: -k * y, (0, 10), [a], t_eval=t).y[0]

    assert_errors_agree(kmga.curve_fit(model, T, Y, [4, 1], maxfev=300, rng=0)[1], EXACT_COV)


def test_errors_that_cannot_be_trusted_are_called_so():
    def model(t, a, k):
        return decay(t, a, 0.4) + np.random.default_rng(abs(hash(k))).normal(0, 0.05, len(t))

    with pytest.warns(so.OptimizeWarning) as caught:
        info = kmga.curve_fit(model, T, Y, [5, 1], maxfev=900, full_output=True, rng=0)[2]
    assert any("too rough" in str(warning.message) for warning in caught)
    assert any("x[1] cannot be trusted" in note for note in info["notes"])


@pytest.mark.parametrize("digits", [15, 3])
@pytest.mark.parametrize("joined", [np.add, np.multiply])
def test_only_what_is_unidentified_is_called_so(joined, digits, caplog):
    def model(t, a, b, k):
        return decay(t, joined(a, b), k).round(digits)

    with pytest.warns(so.OptimizeWarning, match="Covariance"), caplog.at_level(logging.WARNING):
        popt, pcov = kmga.curve_fit(model, T, Y, [2, 3, 1], rng=0)
    assert np.isinf(np.diag(pcov)).tolist() == [True, True, False] and np.abs(popt).max() < 1e3
    assert pcov[2, 2] == pytest.approx(EXACT_COV[1, 1], rel=0.1)
    assert "cannot identify x[0], x[1]:" in caplog.text


@pytest.mark.parametrize("power", [1, 2])
def test_an_equality_takes_a_degree_of_freedom(power):
    def mix(t, u, v):
        return u * np.exp(-t) + v * np.exp(-0.7 * t)

    y = mix(T, 0.3, (1 - 0.3**power) ** (1 / power)) + noise(60, 0.01)
    (u,), one = so.curve_fit(lambda t, u: mix(t, u, (1 - u**power) ** (1 / power)), T, y, [0.3])
    tangent = [1, -(u ** (power - 1)) * (1 - u**power) ** (1 / power - 1)]
    unit = so.NonlinearConstraint(lambda p: np.sum(p**power), 1, 1)
    _, pcov, info, *_ = kmga.curve_fit(
        mix, T, y, bounds=(0, 1), constraints=unit, full_output=True, rng=0
    )
    np.testing.assert_allclose(pcov, one * np.outer(tangent, tangent), rtol=1e-3)
    np.testing.assert_allclose(info["result"].jac, np.exp(np.outer(T, [-1, -0.7])), atol=1e-3)


@pytest.mark.parametrize("rows", [[[1, 1]], [[1, 1], [1, -1], [-1, 3]]], ids=["edge", "corner"])
def test_the_jacobian_is_taken_at_feasible_points(rows):
    limits = np.dot(rows, [0.65, 0.35]) + ([0] if len(rows) == 1 else [0, 1, 0])

    def residuals(p):
        assert (np.dot(rows, p) <= limits + 1e-12).all()
        return p - ([0.9, 0.6] if len(rows) == 1 else [0.75, 0.65])

    region = so.LinearConstraint(rows, ub=limits)
    result = kmga.least_squares(
        residuals, [(0, 1)] * 2, constraints=region, local_search=None, rng=0
    )
    np.testing.assert_allclose(result.x, [0.65, 0.35], atol=1e-3)
    np.testing.assert_allclose(result.jac, np.eye(2), atol=1e-6)


def logistic(t, a, rate, offset):
    return a / (1 + np.exp(offset - rate * t))


def swing(t, a, rate, offset):
    return a * np.sin(rate * t - offset)


def far_from_zero(model, origin, span):
    """Data, a start, and the least cost and covariance from the fit in time since the origin."""
    t, rate = origin + np.linspace(0, span, 60), 10 / span
    y = model(t - origin, 3, rate, 4) + noise(60, 0.1)
    best, pcov = so.curve_fit(model, t - origin, y, [3, rate, 4], xtol=1e-14, ftol=1e-14)
    shift = np.array([[1, 0, 0], [0, 1, 0], [0, origin, 1]])
    least = np.sum((model(t - origin, *best) - y) ** 2)
    return t, y, shift @ [3, rate, 4], least, shift @ pcov @ shift.T


@pytest.mark.parametrize("model", [logistic, swing])
@pytest.mark.parametrize(
    ("origin", "span"), [(58e3, 10), (2.45e6, 1), (1.7e9, 1e5), (1.7e9, 1e3), (1.7e12, 1e6)]
)
def test_a_rate_and_an_offset_in_julian_days_or_unix_time(model, origin, span):
    t, y, p0, least, truth = far_from_zero(model, origin, span)
    popt, pcov = kmga.curve_fit(model, t, y, p0, rng=0)
    assert np.sum((model(t, *popt) - y) ** 2) < 1.0001 * least
    assert_errors_agree(pcov, truth)


@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
@pytest.mark.parametrize("maxfev", [None, 150, 400])
def test_the_finishing_steps_leave_a_consistent_result(loss, maxfev):
    (t, y, p0, *_), calls = far_from_zero(logistic, 2.45e6, 1), []

    def residuals(p):
        calls.append(p)
        return logistic(t, *p) - y

    local = kmga.Adaptive(patience=0)
    result = kmga.least_squares(residuals, x0=p0, loss=loss, method=local, maxfev=maxfev, rng=0)
    assert result.nfev == len(calls) <= (maxfev or np.inf)
    np.testing.assert_array_equal(result.fun, residuals(result.x))
    np.testing.assert_array_equal(result.minima[0].x, result.x)
    if maxfev is None:
        centred = so.least_squares(
            lambda p: logistic(t - t[0], *p) - y, [3, 10, 4], loss=loss, ftol=1e-14
        )
        assert result.cost == pytest.approx(centred.cost, rel=1e-4)


@pytest.mark.filterwarnings("ignore:Covariance")
@pytest.mark.parametrize(
    ("model", "truth", "lost"),
    [
        (lambda x, a, s, t: a * np.exp(-x * x / (s * s + t * t)), [2, 1, 2], [1, 2]),
        (lambda x, a, b, p: a * np.cos(x) + b * np.sin(x + p), [2, 1, 0.4], [0, 1, 2]),
        (lambda x, a, r, c: a * np.exp(-x / (r * c)), [2, 1e6, 2e-6], [1, 2]),
        (lambda x, a, b, c: a / (b + c * x), [2, 3, 1], [0, 1, 2]),
    ],
)
def test_parameters_along_a_curved_flat_valley_are_unidentified(model, truth, lost):
    for seed in range(3):
        y = model(T, *truth) + noise(60, 0.05 * seed, seed)
        pcov = kmga.curve_fit(model, T, y, np.multiply(truth, 1.1), rng=seed)[1]
        assert np.flatnonzero(np.isinf(np.diag(pcov))).tolist() == lost


@pytest.mark.parametrize("frequency", [1e6, 1e7, 1e8, 1e9])
def test_a_smooth_ripple_is_not_taken_for_the_slope(frequency):
    def wobbling(t, a, k):
        return decay(t, a, k) * (1 + 1e-4 * np.sin(frequency * (a + 7 * k) + 9 * t))

    for seed in range(4):
        pcov = kmga.curve_fit(wobbling, T, Y, bounds=(0, 20), maxfev=3000, rng=seed)[1]
        assert_errors_agree(pcov, EXACT_COV)
