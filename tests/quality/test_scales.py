"""Values that are tiny beside their range, and those that are not."""

import numpy as np
import pytest
from helpers import Recorder, assert_rate
from scipy.optimize import minimize, rosen

import kmga


def ripples(z):
    return float(np.sum(z * z + 10 - 10 * np.cos(2 * np.pi * z)))


def relative(target):
    return lambda x: float(np.sum((x / target - 1) ** 2))


CASES = {
    "huge bounds": (lambda x: (x[0] - 3) ** 2 + (x[1] + 2) ** 2, (-1e20, 1e20), [3, -2]),
    "overflowing bounds": (lambda x: float(x[0] - 3) * float(x[0] - 3), (-1e300, 1e300), [3]),
    "a valley": (rosen, (-1e6, 1e6), [1, 1, 1]),
    "a lone well": (lambda x: -np.exp(-np.sum((x - [3, -2]) ** 2) / 4), (-1e20, 1e20), [3, -2]),
    "all sizes": (relative([3e15, 2, -4e-6]), (-1e20, 1e20), [3e15, 2, -4e-6]),
    "from zero": (relative([3e-9, 0.4, 2e-30]), (0, 1), [3e-9, 0.4, 2e-30]),
    "up to zero": (relative([-3e-19, -0.4]), (-1, 0), [-3e-19, -0.4]),
    "slight effect": (lambda x: np.sum((x - [3e-12, 0.4]) ** 2), (0, 1), [3e-12, 0.4]),
    "decades": (relative([2e-12, 7e3, 1.5]), (1e-14, 1e4), [2e-12, 7e3, 1.5]),
    "linear ripples": (lambda x: ripples((x - [7e3, 3e3]) / 1e3), (1e-14, 1e4), [7e3, 3e3]),
    "log ripples": (lambda x: ripples(np.log10(x / [1e-9, 0.3])), (1e-14, 1e4), [1e-9, 0.3]),
}


@pytest.mark.parametrize("search", ["scipy", "native"])
@pytest.mark.parametrize("name", CASES)
def test_auto_finds_each_value_to_relative_precision(name, search):
    f, ends, x_min = CASES[name]
    result = kmga.minimize(f, [ends] * len(x_min), local_search=search, rng=0)
    assert result.success
    np.testing.assert_allclose(result.x, x_min, rtol=1e-6)


@pytest.mark.parametrize("ends", [(-3, 4), (0, 1), (-1e20, 1e20)])
def test_a_minimum_at_zero_is_exact_and_cheap(ends):
    result = kmga.minimize(lambda x: np.sum(np.cumsum(x) ** 2), [ends] * 3, rng=0)
    assert result.x.tolist() == [0, 0, 0] and result.nfev < 5000


def test_an_exponential_fit_leaves_the_flat_line():
    t = np.arange(36, 73.0)
    y = np.round(2600 / (1 + np.exp(-0.3 * (t - 64.5))))

    def misfit(p):
        with np.errstate(all="ignore"):
            return np.sum((p[0] * np.exp(-p[1] * t) + p[2] - y) ** 2)

    box = [(-1e4, 1e4), (-5, 5), (-1e4, 1e4)]

    def succeeds(seed):
        return kmga.minimize(misfit, box, local_search="native", rng=seed).fun < 654_900

    assert_rate(succeeds, seeds=10, measured=(9, 200))


def test_log_samples_evenly_in_the_logarithm(method):
    box, scale = [(1e-8, 1), (-1e3, -1e-5), (1e-8, 1)], ["log", "log", "linear"]
    settings = {"method": method, "scale": scale, "maxiter": 0}
    # The median of one population is too uncertain, so thirty are pooled.
    first = [kmga.minimize(np.sum, box, rng=seed, **settings).population for seed in range(30)]
    middle = np.median(np.log10(np.abs(np.vstack(first))), axis=0)
    np.testing.assert_allclose(middle, [-4, -1, -0.3], atol=0.5)


@pytest.mark.parametrize("search", ["scipy", "native", "L-BFGS-B", minimize])
def test_a_gradient_follows_the_log_scale(method, search):
    target = np.array([2e-2, 30])
    settings = {"method": method, "local_search": search, "scale": "log", "rng": 0}
    f = Recorder(lambda x: np.sum(np.log(x / target) ** 2))
    result = kmga.minimize(
        f, [(1e-9, 1e3)] * 2, jac=lambda x: 2 * np.log(x / target) / x, **settings
    )
    assert result.njev and f.stayed_in([(1e-9, 1e3)] * 2)
    np.testing.assert_allclose(result.x, target, rtol=1e-4)
