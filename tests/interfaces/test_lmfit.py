"""kmga as the minimiser of an lmfit model."""

import lmfit
import numpy as np
import pytest

import kmga


@pytest.mark.parametrize("max_nfev", [None, 300])
def test_as_a_method_of_lmfit(max_nfev):
    t = np.linspace(0, 10, 60)
    start = lmfit.create_params(a={"value": 1, "min": 0, "max": 100}, k={"value": 3, "min": 0})
    minimizer = lmfit.Minimizer(
        lambda p: p["a"] * np.exp(-p["k"] * t) - 5 * np.exp(-0.4 * t), start
    )
    found = minimizer.scalar_minimize(
        method=kmga.scipy_method, max_nfev=max_nfev, options={"rng": 0}
    )
    assert [found.params["a"], found.params["k"]] == pytest.approx([5, 0.4], rel=1e-4)
