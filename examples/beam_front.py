"""Design a cantilever of rectangular tube: its mass against the sag of its tip.

The beam is 2 m long and carries 5 kN at its tip. Its stress must stay below two thirds of the yield
strength, and its walls must be thick enough not to buckle.
"""

import kmga

LENGTH, LOAD = 2.0, 5000.0
#: The density in kg/m³, Young's modulus in Pa, and the yield strength in Pa.
MATERIALS = {
    "steel": (7850, 210e9, 355e6),
    "aluminium": (2700, 70e9, 240e6),
}
SPACE = {
    "material": kmga.Choice(list(MATERIALS)),
    "height": kmga.Real(60, 250),
    "width": kmga.Real(30, 150),
    "wall": kmga.Real(2, 12, step=0.5),
}


def simulate(design):
    """Returns the objectives, and the constraints as shares of their limits."""
    density, modulus, strength = MATERIALS[design["material"]]
    height, width, wall = (design[name] / 1000 for name in ("height", "width", "wall"))
    inner_height, inner_width = height - 2 * wall, width - 2 * wall
    area = height * width - inner_height * inner_width
    inertia = (width * height**3 - inner_width * inner_height**3) / 12
    stress = LOAD * LENGTH * height / 2 / inertia
    objectives = {
        "mass (kg)": density * area * LENGTH,
        "sag (mm)": 1000 * LOAD * LENGTH**3 / (3 * modulus * inertia),
    }
    return objectives, [stress / (strength * 2 / 3), max(height, width) / wall / 50]


front = kmga.pareto(
    simulate, SPACE, objectives=["mass (kg)", "sag (mm)"], constraints=kmga.Returned(ub=1), rng=0
)
print(front)

mass, sag = front.fun.T
# The designs are sorted by mass, so the first that is stiff enough is the lightest.
chosen = (sag <= 5).argmax()
print(f"\nThe lightest beam that sags 5 mm at most weighs {mass[chosen]:.1f} kg:")
print(front.params[chosen])
front.plot().savefig("beam.png")
