"""Multipliers at a corner of two curved constraints, where f is zero and has a slope."""

import numpy as np
import pytest

import kmga


def solve_corner(normals, multipliers, corner):
    def simulate(x):
        away = x - corner
        return away @ away - multipliers @ normals @ away, normals @ away + 0.5 * (away @ away)

    return kmga.minimize(simulate, [(-5, 5)] * 2, constraints=kmga.Returned(ub=0), rng=0)


@pytest.mark.parametrize("problem", range(20))
def test_they_are_exact_and_the_function_is_not_called_noisy(problem):
    random = np.random.default_rng([problem, 1])
    multipliers = random.uniform(0.3, 4, 2)
    result = solve_corner(random.normal(size=(2, 2)), multipliers, random.normal(size=2))
    np.testing.assert_allclose(result.multipliers[0], multipliers, rtol=1e-3)
    assert not any("noisy" in note for note in result.notes)


@pytest.mark.parametrize("angle", [1e-2, 1e-3])
def test_they_are_right_at_the_tip_of_a_sliver(angle):
    normals, multipliers = np.array([[1, 0], [-np.cos(angle), np.sin(angle)]]), np.array([2, 3])
    result = solve_corner(normals, multipliers, np.array([0.7, -1.1]))
    np.testing.assert_allclose(result.multipliers[0], multipliers, rtol=0.01)
