"""A fit with `patience=0` has only its local search to rely on."""

import numpy as np
import pytest
import scipy.optimize

import kmga

T = np.linspace(0, 4, 40)


@pytest.mark.parametrize("has_jac", [False, True])
@pytest.mark.parametrize("bounds", [None, [(-10, 10)] * 3])
def test_a_squared_parameter_that_ends_at_zero_does_not_hold_the_others_back(has_jac, bounds):
    def jac(p):
        decay = np.exp(-p[1] * T)
        return np.column_stack([decay, -p[0] * T * decay, np.full(len(T), 2 * p[2])])

    for seed in range(10):
        random = np.random.default_rng(seed)
        y = 3 * np.exp(-1.3 * T) - 0.1 + random.normal(0, 0.02, len(T))
        result = kmga.least_squares(
            lambda p, y: p[0] * np.exp(-p[1] * T) + p[2] ** 2 - y,
            bounds,
            args=(y,),
            x0=random.uniform(0.5, 2, 3) * [3, 1.3, 0.5],
            method=kmga.Adaptive(patience=0),
            rng=seed,
            **({"jac": lambda p, y: jac(p)} if has_jac else {}),
        )
        # The data lie below zero in the end, so the best offset that a square can give is none.
        exact = scipy.optimize.least_squares(
            lambda p, y: p[0] * np.exp(-p[1] * T) - y, [3, 1.3], args=(y,), ftol=1e-14
        )
        assert result.cost == pytest.approx(exact.cost, rel=1e-6)


@pytest.mark.parametrize("amplitude", [1e-30, 1e-12, 1e-10, 1e-7])
def test_a_tiny_start_within_bounds_does_not_end_on_a_slope(amplitude):
    result = kmga.least_squares(
        lambda p: p[0] * np.exp(-p[1] * T) + p[2] - (3 * np.exp(-0.8 * T) + 1),
        [(0, 10)] * 3,
        x0=[amplitude, 0.5, 2],
        method=kmga.Adaptive(patience=0),
        rng=0,
    )
    np.testing.assert_allclose(result.x, [3, 0.8, 1], rtol=1e-6)
