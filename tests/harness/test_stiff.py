"""The integrator behind the harness's ODE models."""

import numpy as np
import scipy.integrate

from kmga.bench import _odes, _stiff


def test_the_stiff_integrator_agrees_with_scipy():
    model, times = _odes.MODELS["held-out/drug"], np.linspace(0.1, 40, 12)
    start, k = np.array([10.0, 0, 2, 0]), np.array(model.constants, float)

    def rates(y, _):
        _odes._drug(y, k, found := np.empty(4))
        return found

    exact = scipy.integrate.odeint(rates, start, [0, *times], rtol=1e-10)[1:]
    np.testing.assert_allclose(_stiff.integrator(_odes._drug)(start, times, k), exact, 1e-3)
