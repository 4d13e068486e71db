"""How often 95% intervals hold the truth on simulated data: by profiles, and by standard errors.

The last column is the usual way without kmga: SciPy's `curve_fit` with the same loss, or with
``sigma=sqrt(y)`` for counts, and iminuit's Hesse errors for a likelihood.
"""

import sys
import warnings

import numpy as np
from iminuit import Minuit
from scipy import optimize, stats

import kmga

DATA_SETS = int(sys.argv[1]) if len(sys.argv) > 1 else 400
T = np.linspace(0, 4, 30)
BINS = np.linspace(0, 10, 80)
NORMAL_QUANTILE = stats.norm.ppf(0.975)


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def saturation(t, top, half):
    return top * t / (half + t)


def curve(f, truth, index, noise, outliers=0.0, **loss):
    def simulated(random):
        sizes = np.where(random.random(len(T)) < outliers, 10 * noise, noise)
        y, given = f(T, *truth) + random.normal(0, sizes), {"bounds": (0, 1e4), **loss}
        popt, pcov = optimize.curve_fit(f, T, y, truth, maxfev=10**5, **given)
        fit = kmga.fit(f, T, y, truth, rng=random, **given)
        return fit, stats.t.ppf(0.975, fit.dof), popt, np.sqrt(np.diag(pcov))

    return simulated, truth, index


def counts(truth, index):
    def simulated(random):
        y, bounds = random.poisson(decay(BINS, *truth)), (0, np.inf)
        popt, pcov = optimize.curve_fit(
            decay, BINS, y, truth, np.sqrt(y.clip(1)), True, bounds=bounds
        )
        fit = kmga.fit(decay, BINS, y, truth, bounds=bounds, likelihood="poisson", rng=random)
        return fit, NORMAL_QUANTILE, popt, np.sqrt(np.diag(pcov))

    return simulated, truth, index


def weibull(truth, index, size=25):
    def simulated(random):
        lives = truth[1] * random.weibull(truth[0], size)

        def nll(shape, scale):
            scaled = lives / scale
            return np.sum(scaled**shape - np.log(shape / scale) - (shape - 1) * np.log(scaled))

        peer = Minuit(nll, *truth)
        peer.errordef, peer.limits = 0.5, [(1e-9, None)] * 2
        peer.migrad().hesse()
        fit = kmga.mle(nll, truth, (0, np.inf), rng=random)
        return fit, NORMAL_QUANTILE, peer.values, peer.errors

    return simulated, truth, index


DECAY = (decay, [3, 0.8, 1], 1, 0.1)
#: Each case has a simulation, the true parameters, and the index of the one to check.
CASES = {
    "rate of a decay": curve(*DECAY),
    "half-point of a saturation": curve(saturation, [5, 12], 1, 0.2),
    "rate, huber, f_scale 1.3 sigma": curve(*DECAY, 0.1, loss="huber", f_scale=0.13),
    "rate, huber, f_scale 0.03 sigma": curve(*DECAY, 0.1, loss="huber", f_scale=0.003),
    "rate, cauchy, f_scale 0.3 sigma": curve(*DECAY, 0.1, loss="cauchy", f_scale=0.03),
    "height, huber, noise 5% of y": curve(
        decay, [3, 0.8, 0.2], 0, 0.05 * decay(T, 3, 0.8, 0.2), loss="huber", f_scale=0.05
    ),
    "background of 3 counts a bin": counts([50, 0.7, 3], 2),
    "rate from 55 counts in all": counts([4, 0.7, 0.1], 1),
    "shape of 25 Weibull lives": weibull([1.5, 100], 0),
}


def covered(simulated, truth, index, seed):
    fit, quantile, peer_values, peer_errors = simulated(np.random.default_rng([seed, 1]))
    name = list(fit.params)[index]
    low, high = fit.intervals(0.95, name)[name]
    return (
        low <= truth[index] <= high,
        abs(fit.params[name] - truth[index]) <= quantile * fit.stderr[name],
        abs(peer_values[index] - truth[index]) <= quantile * peer_errors[index],
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(f"{'':32} profiles  std. errors  usual")
    for name, case in CASES.items():
        shares = np.mean([covered(*case, seed) for seed in range(DATA_SETS)], axis=0)
        print(f"{name:32} {shares[0]:8.3f} {shares[1]:12.3f} {shares[2]:6.3f}", flush=True)
