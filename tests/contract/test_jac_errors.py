"""On an open side, an error in `jac` only fails its point, but is never lost."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import kmga


class Fragile:
    """A derivative that works at first, and then raises at every third call."""

    def __init__(self, derivative):
        self.derivative, self.calls, self.failed_at = derivative, 0, []

    def __call__(self, x):
        self.calls += 1
        if self.calls % 3 == 0:
            self.failed_at.append(x.tolist())
            raise IndexError("a slip")
        return self.derivative(x)


def test_each_error_is_listed_and_noted():
    jac = Fragile(rosen_der)
    result = kmga.minimize(rosen, x0=[-1.2, 1], jac=jac, maxfev=200, rng=0)
    assert [failure.x.tolist() for failure in result.failures] == jac.failed_at != []
    assert {failure.error for failure in result.failures} == {"jac: IndexError: a slip"}
    assert any("a slip" in note for note in result.notes)


def test_those_of_a_fit_are_listed():
    def derivative(x):
        if not seen:
            seen.append(True)
        elif len(seen) == 1:
            seen.append(True)
            raise IndexError("a slip")
        return np.diag(np.exp(x))

    seen = []
    result = kmga.least_squares(
        lambda x: np.exp(x) - 2, x0=[3.0, 4.0], jac=derivative, maxfev=200, rng=0
    )
    assert [failure.error for failure in result.failures] == ["jac: IndexError: a slip"]


def test_a_resumed_run_knows_that_jac_has_worked(tmp_path):
    def broken(x):
        raise IndexError("a slip")

    settings = {"x0": [-1.2, 1], "checkpoint": tmp_path / "run", "rng": 0}
    kmga.minimize(rosen, jac=rosen_der, maxfev=10, **settings)
    result = kmga.minimize(rosen, jac=broken, maxfev=60, **settings)
    assert result.failures and "Every call" not in result.message


def test_a_jac_that_never_worked_raises():
    with pytest.raises(ZeroDivisionError):
        kmga.minimize(rosen, x0=[-1.2, 1], jac=lambda x: 1 / 0)
