"""How often a fit finds what it should, and in how many calls."""

import numpy as np
from helpers import assert_rate

import kmga

T = np.linspace(0, 4, 60)


def decay(a, k, c):
    return a * np.exp(-k * T) + c


def test_linear_parameters_are_solved_for():
    """However wide their bounds, and although a product is straight in each of its factors."""
    box = [(-1e9, 1e9), (0, 5), (-1e9, 1e9), (1, 2)]

    def residuals(p):
        return decay(p[0] * p[3], p[1], p[2]) - decay(40, 1.3, -2)

    def is_quick(seed):
        result = kmga.least_squares(residuals, box, f_target=1e-12, rng=seed)
        assert result.status == 1
        return result.nfev < 150

    assert_rate(is_quick, seeds=40, measured=(12, 200))


def test_equally_good_fits_are_listed():
    y = decay(40, 1.3, -2) + np.random.default_rng(0).normal(0, 0.5, len(T))

    def residuals(p):
        return decay(p[0], p[1] ** 2, -2) - y

    def lists_both(seed):
        result = kmga.least_squares(residuals, [(0, 99), (-5, 5)], rng=seed)
        signs = sorted(np.sign(minimum.x[1]) for minimum in result.minima[:2])
        return signs == [-1, 1] and any(note.startswith("2 distinct fits") for note in result.notes)

    assert_rate(lists_both, seeds=20, measured=(2, 200))
