"""A lifetime from photon counts: from their histogram, and from the single arrival times."""

import numpy as np

import kmga

WINDOW = 50
random = np.random.default_rng(0)
times = np.concatenate([random.exponential(4.1, 3000), random.uniform(0, WINDOW, 150)])
times = times[times < WINDOW]
counts, edges = np.histogram(times, 100, (0, WINDOW))
centres, bin_width = (edges[1:] + edges[:-1]) / 2, edges[1]


def decay(t, height, lifetime, background):
    return height * np.exp(-t / lifetime) + background


binned = kmga.fit(decay, centres, counts, bounds=(0, np.inf), likelihood="poisson", rng=0)
print(binned)
print("95% interval of the lifetime:", np.round(binned.intervals()["lifetime"], 2))
binned.plot().savefig("lifetime.png")

# The usual shortcut weights the low counts too much, and so finds too little background.
usual = kmga.fit(decay, centres, counts, binned.params, np.sqrt(counts.clip(1)), rng=0)
print(f"\nThe true background is {150 * bin_width / WINDOW:.2f}.")
print(f"With sigma=sqrt(counts) it comes out as {usual.params['background']:.2f}.\n")


def negative_log_densities(lifetime, background_share):
    signal = np.exp(-times / lifetime) / (lifetime * -np.expm1(-WINDOW / lifetime))
    return -np.log((1 - background_share) * signal + background_share / WINDOW)


bounds = {"lifetime": (0, None), "background_share": (0, 1)}
print(kmga.mle(negative_log_densities, bounds=bounds, rng=0))
