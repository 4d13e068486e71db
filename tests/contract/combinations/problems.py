"""Random problems whose optimum and Lagrange multipliers are known by construction.

The optimum is drawn first, then the constraints that are active there, and their multipliers.
The Karush-Kuhn-Tucker conditions then give the gradient at the optimum, and the objective is the
convex sum of squares with that gradient.
"""

from dataclasses import dataclass

import numpy as np

import kmga

OPTIONS = (-3.0, -1.0, 0.0, 2.0, 5.0)
STEP = 0.25
DISCRETE = ("integer", "step", "choice")


class Refused(ValueError):
    """What a function of the shape "raising" raises where it has no value."""


def pick(random, **weights):
    shares = np.array(list(weights.values()), float)
    return str(random.choice(list(weights), p=shares / shares.sum()))


@dataclass
class Variable:
    kind: str
    low: float
    high: float
    optimum: float
    #: The length over which the functions vary.
    size: float = 1.0
    #: 1 if the optimum presses on the high bound, and -1 for the low one.
    active_side: int = 0

    @classmethod
    def draw(cls, random, kind, may_be_open):
        if kind == "choice":
            return cls(kind, OPTIONS[0], OPTIONS[-1], random.choice(OPTIONS))
        if kind == "step":
            return cls(kind, -2.0, 3.0, STEP * random.integers(-6, 10))
        if kind == "fixed":
            value = random.normal()
            return cls(kind, value, value, value)
        if kind == "integer":
            size, side, optimum = 1.0, 0, float(random.integers(-3, 4))
            low, high = optimum - random.integers(0, 6), optimum + random.integers(1, 6)
        else:
            size = 10.0 ** random.integers(-6, 7) if random.random() < 0.3 else 1.0
            side, optimum = random.choice([-1, 0, 1], p=[0.08, 0.84, 0.08]), size * random.normal()
            low = optimum - size * random.uniform(0.5, 6) * (side != -1)
            high = optimum + size * random.uniform(0.5, 6) * (side != 1)
        if may_be_open and side != -1 and random.random() < 0.5:
            low = -np.inf
        if may_be_open and side != 1 and random.random() < 0.6:
            high = np.inf
        return cls(kind, float(low), float(high), optimum, size, side)

    def declared(self):
        if self.kind == "choice":
            return kmga.Choice(list(OPTIONS), ordered=self.optimum > 0)
        if self.kind == "integer":
            return kmga.Integer(self.low, self.high)
        return kmga.Real(self.low, self.high, step=STEP if self.kind == "step" else None)

    def any_value(self, random):
        if self.kind == "choice":
            return random.choice(OPTIONS)
        reach = 5 * self.size
        low, high = max(self.low, self.optimum - reach), min(self.high, self.optimum + reach)
        value = random.uniform(low, high)
        spacing = {"integer": 1.0, "step": STEP}.get(self.kind)
        return value if spacing is None else spacing * round(value / spacing) + 0.0

    def allows(self, values):
        values = np.asarray(values)
        if self.kind == "choice":
            return np.isin(values, OPTIONS)
        spacing = {"integer": 1.0, "step": STEP}.get(self.kind)
        is_on_grid = True if spacing is None else values % spacing == 0
        return (self.low <= values) & (values <= self.high) & is_on_grid


@dataclass
class Condition:
    """`low <= normal·x + curvature·|(x - optimum) / sizes|² <= high`"""

    #: How it is passed: "linear", "function", "function with jac", "dict" or "returned".
    form: str
    normal: np.ndarray
    curvature: float
    low: float
    high: float
    multiplier: float


class Problem:
    def __init__(self, random, kinds, may_be_open, forms, shape):
        self.variables = [Variable.draw(random, kind, may_be_open) for kind in kinds]
        self.optimum = np.array([each.optimum for each in self.variables])
        self.sizes = np.array([each.size for each in self.variables])
        self.is_real = np.array([kind == "real" for kind in kinds])
        self.shape, count = shape, len(kinds)
        sides = np.array([each.active_side for each in self.variables])
        gradient = -sides * random.uniform(0.5, 3, count)
        self._active_normals = np.eye(count)[sides != 0]
        self.conditions = [self._draw_condition(random, form) for form in forms]
        for condition in self.conditions:
            gradient -= condition.multiplier * condition.normal * self.sizes
        self.is_feasible = not (forms and random.random() < 0.04)
        if not self.is_feasible:
            # The first constraint is then never negative, but must be below −1.
            first = self.conditions[0]
            first.normal[:], first.curvature = 0, 0.0 if forms[0] == "linear" else 1.0
            first.low, first.high = -np.inf, -1.0
        rotation = np.linalg.qr(random.normal(size=(count + 2, count + 2)))[0]
        mixing = np.linalg.qr(random.normal(size=(count, count)))[0]
        self._design = rotation[:, :count] * 10 ** random.uniform(-0.5, 0.7, count) @ mixing
        misfit = random.choice([0.0, 1.0]) * rotation[:, -1]
        self._at_optimum = np.linalg.lstsq(self._design.T, gradient, rcond=None)[0] + misfit
        self.least_cost = 0.5 * self._at_optimum @ self._at_optimum
        self.offset = random.choice([0.0, -self.least_cost, 100.0, -100.0])
        self._edge_normal = random.normal(size=count)

    def _draw_condition(self, random, form):
        normal = random.normal(size=len(self.variables))
        is_equality = random.random() < 0.3
        is_curved = form != "linear" and not is_equality and random.random() < 0.7
        # Multipliers are unique, and well determined, if the active normals are far from dependent.
        normals = np.vstack([self._active_normals, normal])
        is_independent = (
            len(normals) <= self.is_real.sum()
            and np.linalg.svd(normals[:, self.is_real], compute_uv=False)[-1] > 0.2
        )
        is_active = is_independent and (is_equality or random.random() < 0.7)
        multiplier = random.uniform(0.5, 3) if is_active else 0.0
        if is_active:
            self._active_normals = normals
        normal = normal / self.sizes
        high = normal @ self.optimum + (0 if is_active else random.uniform(0.5, 3))
        if is_equality and is_active:
            return Condition(form, normal, 0.0, high, high, multiplier * random.choice([-1, 1]))
        return Condition(form, normal, 0.3 * is_curved, -np.inf, high, multiplier)

    def any_point(self, random):
        return np.array([each.any_value(random) for each in self.variables])

    def has_value(self, x):
        if self.shape in ("smooth", "stepped"):
            return True
        return self._edge_normal @ ((x - self.optimum) / self.sizes) <= 2

    def residuals(self, x):
        exact = self._design @ ((x - self.optimum) / self.sizes) + self._at_optimum
        if not self.has_value(x):
            return exact * np.nan
        return np.round(4 * exact) / 4 if self.shape == "stepped" else exact

    def value(self, x):
        residuals = self.residuals(x)
        return 0.5 * residuals @ residuals + self.offset

    def jacobian(self, x):
        return self._design / self.sizes

    def gradient(self, x):
        return self.residuals(x) @ self.jacobian(x)

    def constraint(self, condition, x):
        away = (x - self.optimum) / self.sizes
        return condition.normal @ x + condition.curvature * (away @ away)

    def constraint_gradient(self, condition, x):
        return condition.normal + 2 * condition.curvature * (x - self.optimum) / self.sizes**2

    @property
    def is_pinned(self):
        """Whether the equalities leave the real variables only single points."""
        return sum(each.low == each.high for each in self.conditions) >= self.is_real.sum() > 0

    def excess(self, condition, x):
        """How far a point breaks a condition; negative if it meets it with room to spare."""
        value = self.constraint(condition, x)
        return max(condition.low - value, value - condition.high)

    def rounding(self, condition, x):
        """A bound on the rounding error of a condition's value."""
        return 1e-13 * (1 + np.abs(condition.normal) @ np.abs(x) + abs(condition.high))

    def is_surely_feasible(self, x):
        """Whether a point is feasible whatever the rounding, and the tolerance of an equality."""
        return all(
            self.excess(each, x)
            <= (1e-10 if each.low == each.high else -self._summation_error(each, x))
            for each in self.conditions
        )

    def is_surely_infeasible(self, x, conditions):
        return any(
            self.excess(each, x)
            > self.rounding(each, x) + 1e-8 * max(1, abs(each.high)) * (each.low == each.high)
            for each in conditions
        )

    def _summation_error(self, condition, x):
        # kmga sums the terms of a linear constraint itself, perhaps in another order.
        return self.rounding(condition, x) if condition.form in ("linear", "dict") else 0.0
