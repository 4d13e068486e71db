"""The lightest ten-bar truss that neither yields nor sags, with one simulation for each design.

It is a standard problem of structural design, in inches, pounds and kips. Needs the extra "plot".
"""

import sys

import numpy as np
from matplotlib import pyplot

import kmga

# The last two joints are fixed to a wall, and the second and the fourth carry 100 kips each.
JOINTS = 360.0 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])
BARS = np.array([[4, 2], [2, 0], [5, 3], [3, 1], [2, 3], [0, 1], [4, 3], [5, 2], [2, 1], [3, 0]])
LOADS = np.array([0, 0, 0, -100, 0, 0, 0, -100])
STIFFNESS, DENSITY, ALLOWED_STRESS, ALLOWED_SAG = 1e4, 0.1, 25, 2

SPANS = JOINTS[BARS[:, 1]] - JOINTS[BARS[:, 0]]
LENGTHS = np.hypot(*SPANS.T)
# How much each bar stretches for each movement of a free joint.
STRETCH = np.zeros((len(BARS), len(JOINTS), 2))
for bar, (first, second) in enumerate(BARS):
    STRETCH[bar, second], STRETCH[bar, first] = SPANS[bar], -SPANS[bar]
STRETCH = (STRETCH[:, :4] / LENGTHS[:, None, None]).reshape(len(BARS), -1)


def simulate(areas):
    """The weight, and each stress and movement as a share of what is allowed."""
    moves = np.linalg.solve(STRETCH.T * (STIFFNESS * areas / LENGTHS) @ STRETCH, LOADS)
    stresses = STIFFNESS * (STRETCH @ moves) / LENGTHS
    return DENSITY * areas @ LENGTHS, np.r_[stresses / ALLOWED_STRESS, moves / ALLOWED_SAG]


result = kmga.minimize(simulate, [(0.1, 40)] * 10, constraints=kmga.Returned(-1, 1), rng=0)
(shares,), (prices,) = result.constr, result.multipliers
print(f"weight {result.fun:.2f} lb, after {result.nfev} simulations")
if len(result.minima) > 1:
    print(f"another local minimum weighs {result.minima[1].fun:.2f} lb")
print(f"allowing 1% more sag would save {np.abs(prices[10:]).sum() / 100:.0f} lb")

figure, ax = pyplot.subplots(figsize=(7, 3.6), layout="constrained")
colours = pyplot.cm.ScalarMappable(pyplot.Normalize(-1, 1), "coolwarm")
for ends, area, share in zip(JOINTS[BARS], result.x, shares[:10], strict=True):
    ax.plot(*ends.T, color="black", linewidth=2 * np.sqrt(area) + 1, solid_capstyle="round")
    ax.plot(*ends.T, color=colours.to_rgba(share), linewidth=2 * np.sqrt(area))
    ax.annotate(
        f"{area:.1f}", [0.7, 0.3] @ ends, ha="center", bbox={"fc": "white", "lw": 0}, size=8
    )
ax.axvline(0, color="black", linewidth=3)
ax.quiver(*JOINTS[[1, 3]].T, 0, -1, scale=12, width=0.005)
ax.set(
    aspect="equal", ylim=(-90, 390), title=f"{result.fun:.0f} lb; each bar's area in square inches"
)
ax.set_axis_off()
figure.colorbar(colours, ax=ax, shrink=0.8, label="stress as a share of the limit")
figure.savefig(sys.argv[1] if sys.argv[1:] else "truss.png", dpi=110)
