"""A global fit of an ODE model: one drug in six subjects, each with a volume of their own."""

import numpy as np
from scipy.integrate import odeint

import kmga

DOSES = np.array([50, 100, 100, 200, 400, 400])


def concentrations(hours, absorption, top_rate, half_saturation, volume):
    """The drug passes from the gut into the blood, where its elimination saturates."""

    def rates(amounts, _, own_volume):
        gut, blood = amounts
        level = blood / own_volume
        return -absorption * gut, absorption * gut - top_rate * level / (half_saturation + level)

    return [
        odeint(rates, [dose, 0], [0, *hours], args=(own_volume,))[1:, 1] / own_volume
        for dose, own_volume in zip(DOSES, volume, strict=True)
    ]


random = np.random.default_rng(0)
hours = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24])
clean = concentrations(hours, 1.4, 30, 3, random.uniform(25, 45, 6))
sigma = [0.03 + 0.05 * each for each in clean]
measured = [random.normal(each, spread) for each, spread in zip(clean, sigma, strict=True)]

start = {"absorption": 1, "top_rate": 20, "half_saturation": 2, "volume": np.full(6, 30)}
fit = kmga.fit(concentrations, hours, measured, start, sigma, bounds=(0, np.inf), rng=0)
print(fit)
print("95% interval of top_rate:", np.round(fit.intervals(names=["top_rate"])["top_rate"], 1))
clearance, error = fit.derive(lambda p: p["top_rate"] / p["half_saturation"])
print(f"Clearance at low doses: {clearance:.2f} +/- {error:.2f}")
fit.plot().savefig("global_ode_fit.png")
