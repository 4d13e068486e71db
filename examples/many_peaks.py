"""A spectrum of ten overlapping peaks: 32 numbers in five parameters."""

import numpy as np

import kmga


def spectrum(x, height, centre, width, level, slope):
    shapes = 1 / (1 + ((x - centre[:, np.newaxis]) / width[:, np.newaxis]) ** 2)
    return height @ shapes + level + slope * x


random = np.random.default_rng(0)
x = np.linspace(0, 110, 1100)
centres = np.arange(10, 101, 10) + random.uniform(-3, 3, 10)
truth = random.uniform(200, 1500, 10), centres, random.uniform(0.8, 2, 10), 9340, -2
y = spectrum(x, *truth) + random.normal(0, 25, len(x))

# Each centre is known only to its tenth of the axis.
marks = np.arange(10, 101, 10)
fit = kmga.fit(
    spectrum,
    x,
    y,
    p0={
        "height": np.full(10, 500),
        "centre": marks,
        "width": np.ones(10),
        "level": 9000,
        "slope": 0,
    },
    sigma=25,
    absolute_sigma=True,
    bounds={"height": (0, None), "centre": (marks - 5, marks + 5), "width": (0.1, 5)},
    rng=0,
)
print(fit)

# The errors of the areas include the correlation of each height with its width.
areas, errors = fit.derive(lambda p: np.pi * p["height"] * p["width"])
for centre, area, error in zip(fit.params["centre"], areas, errors, strict=True):
    print(f"The peak at {centre:5.1f} has the area {area:5.0f} +/- {error:.0f}")
fit.plot().savefig("many_peaks.png")
