"""Profile likelihood (Venzon and Moolgavkar 1988; Bates and Watts 1988): the least cost with one
parameter held, and how far that parameter can go before it passes a threshold."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._isolation import as_user
from .._run.options import Options
from .._settings import Adaptive
from .._solve import Solve
from .._types import Array
from .._variables.space import Space
from .curve import Curve

#: The keywords of the fit that still hold for its refits.
CARRIED = ("constraints", "integrality", "scale", "catch", "timeout", "local_search", "threads")
#: The patience of the global search that checks each end of an interval.
_CHECK = 20
#: Costs differ if they do by this share of the threshold's height.
_MATERIAL = 0.01
#: At an end the rise is 1 within this. No tolerance on the value would do, since a profile may be
#: flat for decades and then steep.
_PRECISION = 1e-4
#: The least and the most by which a step outward multiplies the distance.
_GROWTH = (1.2, 4.0)
#: After this many steps, which cover twelve decades where the profile is flat, a side is open.
_MOST_STEPS = 20
#: A minimum that the search left this many heights up may be below the threshold once refined.
_PROMISING = 10


class Point(NamedTuple):
    x: Array
    cost: float


class BetterFit(Exception):
    def __init__(self, point: Point) -> None:
        self.point = point


class Profiles:
    def __init__(self, curve: Curve, keywords: dict[str, Any], level: float, best: Point) -> None:
        assert curve.model.space is not None
        self._curve, self._space, self._keywords = curve, curve.model.space, keywords
        self.best, self._quantile = best, curve.likelihood.quantile(level, curve.dof)
        self._whole = self._space.box.integer_flags(keywords.get("integrality"))
        # An exact fit's cost is all rounding.
        size = np.linalg.norm(np.nan_to_num(np.abs(curve.result.jac) @ np.abs(best.x)))
        variance = curve.likelihood.variance(best.cost, curve.dof)
        self.variance = max(variance, float(1e-13 * size) ** 2, 1e-300)
        self._height = curve.likelihood.threshold(level, curve.dof, self.variance)
        #: By parameter, each held value's refit; and whether separate ranges make up its interval.
        self.points: list[dict[float, Point]] = [{value: best} for value in best.x]
        self.has_gaps = [False] * len(best.x)

    def _refit(self, start: Array, held: int | None, patience: int = 0) -> Point:
        curve, variables = self._curve, list(self._space.variables)
        low, high = np.transpose([(each.low, each.high) for each in variables])
        start = np.where([each.periodic for each in variables], start, np.clip(start, low, high))
        if held is not None:
            variables[held] = dataclasses.replace(
                variables[held], low=start[held], high=start[held], step=None, periodic=False
            )
        search = "auto" if self._keywords.get("constraints") else "lm"
        options = {"local_search": search, **self._keywords, "method": Adaptive(patience=patience)}
        fit = curve.likelihood.problem(curve.facts, has_final_phase=False)
        space: Space = dataclasses.replace(self._space, variables=tuple(variables))
        residuals = functools.partial(curve.model.residuals, curve.data)

        def solve() -> Any:
            given = Options.of({**options, "x0": start, "rng": curve.result.seed})
            with Solve(residuals, (), space, given, fit) as refit:
                return refit.run()

        found = as_user(solve)
        is_usable = found.maxcv == 0 and np.isfinite(found.cost)
        point = Point(found.x, found.cost) if is_usable else Point(start, np.inf)
        if point.cost < self.best.cost - _MATERIAL * self._height:
            raise BetterFit(point if held is None else self._refit(point.x, None))
        return point

    def _rise(self, point: Point) -> float:
        """1 at the threshold, and linear in the parameter if the model is."""
        return float(np.sqrt(max(point.cost - self.best.cost, 0) / self._height))

    def at(self, i: int, value: float) -> float:
        """The rise, by a local search from the nearest refit that is not above the threshold."""
        points = self.points[i]
        if value not in points:
            inside = (held for held in points if self._rise(points[held]) <= 1)
            start = points[min(inside, key=lambda held: abs(held - value))].x.copy()
            start[i] = value
            points[value] = self._refit(start, i)
        return self._rise(points[value])

    @functools.cached_property
    def _other_minima(self) -> list[Point]:
        curve, best = self._curve, self.best
        level = best.cost + _PROMISING * self._height
        found = [self._refit(each.x, None) for each in curve.result.minima if each.cost < level]
        found = [point for point in found if self._rise(point) < 1]
        if not self._space.box.is_open:
            return found

        # Without bounds most models have mirror images, which are the same fit by other numbers.
        def residuals(point: Point) -> Array:
            return as_user(curve.data.residuals, curve.model, point.x)

        own, apart = residuals(best), _MATERIAL * self._height
        return [point for point in found if np.sum((residuals(point) - own) ** 2) > apart]

    def interval(self, i: int) -> tuple[float, float]:
        variable, centre = self._space.variables[i], float(self.best.x[i])
        half = (variable.high - variable.low) / 2
        limits = (
            (centre - half, centre + half) if variable.periodic else (variable.low, variable.high)
        )
        if self._height == np.inf or variable.low == variable.high:
            return limits
        ends = []
        for limit, side in zip(limits, (-1, 1), strict=True):
            end = self._end(i, centre, limit)
            for minimum in self._other_minima:
                value = float(minimum.x[i])
                value = (value - limits[0]) % (2 * half) + limits[0] if variable.periodic else value
                if side * (value - end) > 0:
                    self.points[i][value], self.has_gaps[i] = minimum, True
                    end = self._end(i, value, limit)
            ends.append(end)
        return ends[0], ends[1]

    def grid(self, i: int, value: float) -> float:
        """The nearest value that the parameter can take."""
        variable = self._space.variables[i]
        if variable.step is not None and not variable.periodic:
            return float(variable.value(np.round(variable.coordinate(np.array(value)))))
        step = variable.step or float(variable.is_whole or self._whole[i])
        return (
            float(self.best.x[i] + step * round((value - self.best.x[i]) / step)) if step else value
        )

    def _end(self, i: int, origin: float, limit: float) -> float:
        """Going from a value inside the interval towards a limit."""
        variable, side = self._space.variables[i], float(np.sign(limit - origin))
        step = variable.step or float(variable.is_whole or self._whole[i])
        error = np.sqrt(self._curve.uncertainty.covariance[i, i] * self.variance)
        size = abs(origin) or 1.0
        distance = min(self._quantile * error, 1e3 * size) if 0 < error < np.inf else 0.1 * size
        inside, distance = origin, max(distance, step, 1e-15 * size)
        for _ in range(_MOST_STEPS if np.isinf(limit) else 3 * _MOST_STEPS):
            if inside == limit:
                return limit
            value = origin + side * distance
            value = limit if side * (value - limit) > 0 else self.grid(i, value)
            if (rise := self.at(i, value)) > 1:
                inside, beyond = self._crossing(i, inside, value, step)
                # The local searches followed one valley, and another may be lower here.
                checked = self._refit(self.points[i][beyond].x, i, _CHECK)
                if (rise := self._rise(checked)) > 1 - _MATERIAL:
                    return inside
                kept = (item for item in self.points[i].items() if side * (item[0] - beyond) < 0)
                self.points[i], value = {**dict(kept), beyond: checked}, beyond
            growth = np.clip(1.05 / max(rise, 1e-9), *_GROWTH)
            inside, distance = (
                value,
                float(max(abs(value - origin) * growth, abs(value - origin) + step)),
            )
        return limit

    def _crossing(self, i: int, inside: float, outside: float, step: float) -> tuple[float, float]:
        """The last value within the threshold, and the one at which to check it."""

        def excess(value: float) -> float:
            above = min(self.at(i, value), 10) - 1
            return above if abs(above) > _PRECISION else 0.0

        if not step:
            least = 1e-15 * abs(outside - inside) + 1e-300
            root = float(scipy.optimize.brentq(excess, inside, outside, xtol=least, disp=False))
            # At a cliff the root may lie on the near side, where there is nothing to check.
            above = (held for held in list(self.points[i]) if excess(held) >= 0)
            return root, min(above, key=lambda held: abs(held - root))
        while (middle := self.grid(i, (inside + outside) / 2)) not in (inside, outside):
            inside, outside = (middle, outside) if self.at(i, middle) <= 1 else (inside, middle)
        return inside, outside
