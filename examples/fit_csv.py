"""Fit two overlapping peaks to a CSV file, without a starting guess. Needs the extra `plot`.

Usage: python fit_csv.py [FILE]. The file has a heading and two columns: position and counts. The
one beside this script is made up: peaks at 512 and 524 nm, with Poisson noise.
"""

import sys
from pathlib import Path

import numpy as np

import kmga


def two_peaks(x, height1, centre1, width1, height2, centre2, width2, background):
    first = height1 * np.exp(-0.5 * ((x - centre1) / width1) ** 2)
    second = height2 * np.exp(-0.5 * ((x - centre2) / width2) ** 2)
    return first + second + background


path = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("spectrum.csv")
x, counts = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True, encoding="utf-8-sig")
sigma, span = np.sqrt(np.maximum(counts, 1)), np.ptp(x)

lower = [0, x.min(), span / 1000] * 2 + [0]
upper = [100 * counts.max(), x.max(), span] * 2 + [counts.max()]
popt, pcov = kmga.curve_fit(
    two_peaks, x, counts, sigma=sigma, absolute_sigma=True, bounds=(lower, upper), rng=0
)

errors = np.sqrt(np.diag(pcov))
for peak in sorted((0, 3), key=lambda peak: popt[peak + 1]):
    print(f"a peak at {popt[peak + 1]:.1f} ± {errors[peak + 1]:.1f}, {popt[peak]:.0f} high")
kmga.plot.fit(two_peaks, x, counts, popt, sigma=sigma).savefig("fit.png")
