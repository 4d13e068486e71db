"""Problems with integer variables and an exact solution: on/off plants, and Rosenbrock's valley."""

import itertools
from pathlib import Path

import numpy as np
import scipy

from .._types import Array
from ._simulation import Simulation
from ._trial import Trial, success_level

NAMES = (
    *(
        f"on-off/{kind}{plants}"
        for kind in ("linear", "quadratic", "least-load")
        for plants in (3, 4, 6)
    ),
    *(f"rosenbrock/{kind}" for kind in ("first-half", "alternate", "mirrored")),
)


def trial(name: str, seed: int, folder: Path) -> Trial:
    generator = np.random.default_rng([seed, 8])
    kind = name.partition("/")[2]
    build = _plants if name.startswith("on-off") else _valley
    return build(kind, generator)


def _plants(kind: str, generator: np.random.Generator) -> Trial:
    """Plants that cost something to switch on must meet a demand exactly."""
    count = int(kind[-1])
    fixed, rate, most_load = (
        generator.uniform(*ends, count) for ends in ((30, 100), (1, 5), (20, 70))
    )
    quadratic_rate = generator.uniform(0.01, 0.1, count)
    if kind.startswith("linear"):
        quadratic_rate = np.zeros(count)
    least_load = 0.3 * most_load if kind.startswith("least") else np.zeros(count)
    demand = 0.45 * most_load.sum()

    def cost(x: Array) -> float:
        return float(fixed @ x[:count] + rate @ x[count:] + quadratic_rate @ x[count:] ** 2)

    def best_with(on: Array) -> float:
        """Every plant between its limits runs at one marginal cost, which bisection finds."""

        def loads(price: float) -> Array:
            return np.asarray(
                on * np.clip((price - rate) / (2 * quadratic_rate + 1e-7), least_load, most_load)
            )

        if not on @ least_load <= demand <= on @ most_load:
            return np.inf
        price = scipy.optimize.brentq(lambda price: loads(price).sum() - demand, 0, 99, xtol=1e-15)
        return cost(np.concatenate([on, loads(price)]))

    optimum = min(best_with(np.array(on)) for on in itertools.product((0.0, 1.0), repeat=count))
    rule = scipy.optimize.LinearConstraint
    identity = np.eye(count)
    rules = [
        rule(np.hstack([-most_load * identity, identity]), ub=0),
        rule(np.hstack([-least_load * identity, identity]), lb=0),
        rule(np.repeat([[0.0, 1.0]], count, axis=1), demand, demand),
    ]
    return Trial(
        cost,
        [(0.0, 1.0)] * count + [(0.0, top) for top in most_load.tolist()],
        [success_level(optimum)],
        simulation=Simulation(lambda x: np.empty(0), np.empty(0), rules),
        integrality=[True] * count + [False] * count,
    )


def _valley(kind: str, generator: np.random.Generator) -> Trial:
    whole = np.arange(10) % 2 == 0 if kind == "alternate" else np.arange(10) < 5
    shift = generator.integers(-2, 3, 10)
    signs = generator.choice([-1, 1], 10) if kind == "mirrored" else 1

    def value(x: Array) -> float:
        return float(scipy.optimize.rosen(signs * (x - shift)))

    return Trial(value, [(-5.0, 5.0)] * 10, [success_level(0)], integrality=whole.tolist())
