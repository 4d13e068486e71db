"""Confidence intervals by profile likelihood (Venzon and Moolgavkar 1988; Bates and Watts 1988).

The profile P(v) of a parameter is the least cost with that parameter held at v. The interval is

    {v : P(v) − P* ≤ s²q²/2},

where P* is the best cost, s² the variance of a weighted residual, and q the normal or Student
quantile of the level. The code works with the ratio

    r(v) = sqrt((P(v) − P*) / (s²q²/2)) = |τ(v)| / q,

where τ is the profile t function of Bates and Watts. For a linear model, r is proportional to the
distance from the best value. An end of the interval is a root of r(v) = 1, found in three stages:

1. Steps away from the best value approach the root. The first has the length q times the standard
   error, and the later ones are secant steps on r. Each is a local refit, which starts on the line
   through the two nearest refits, or at first on the line that the covariance predicts. A profile
   that is nearly a parabola ends here, after two or three refits.
2. Otherwise the steps bracket the root, and Brent's method narrows the bracket until
   |r − 1| ≤ `_RATIO_TOLERANCE`. A parameter on a grid is bisected, down to two neighbouring values.
3. Local refits follow one valley. If there is a sign of another, a short global search with the
   parameter held at the end checks it. If that finds a significantly lower cost, stage 1 goes on
   from there.

A side ends at its bound, which may be infinite, if the steps reach the bound or run out first.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._isolation import as_user
from .._settings import Adaptive
from .._types import Array
from .estimate import Estimate, has_swapped

#: The patience of the global search that checks each end of an interval.
_END_CHECK_PATIENCE = 20
#: A difference in cost is significant above this fraction of the threshold.
_SIGNIFICANT_FRACTION = 0.01
#: At an end the ratio r is within this of 1. No tolerance on the parameter would do, since a
#: profile may be flat for decades and then steep.
_RATIO_TOLERANCE = 1e-4
#: A bracketing step aims at this ratio, a little above 1, so that it is likely to pass the end.
_TARGET_RATIO = 1.05
#: Brent's method sees no ratio above this, since a failed refit has an infinite one.
_MAX_RATIO = 10
#: A bracketing step multiplies the distance by at least this, so that the steps do not stall.
_MIN_GROWTH = 1.2
#: A bracketing step multiplies the distance by at most this, so that a refit starts near its goal.
_MAX_GROWTH = 4.0
#: After this many steps, which cover twelve decades where the profile is flat, a side is unbounded.
_MAX_STEPS_UNBOUNDED = 20
#: Towards a finite bound more steps are allowed, since reaching the bound ends them anyway.
_MAX_STEPS_BOUNDED = 3 * _MAX_STEPS_UNBOUNDED
#: A minimum that the search left this many thresholds above the best cost is refined, since it may
#: then fall below the threshold.
_CANDIDATE_THRESHOLDS = 10
#: Secant steps are taken from a ratio within this of 1, and at most this many of them.
_SECANT_RANGE = 0.5
_MAX_SECANT_STEPS = 4
#: A secant step below this share of the distance from the best value is not evaluated, since its
#: error is of second order.
_LAST_SECANT_SHARE = 2e-3
#: A refit whose ratio is this many times the extrapolated one may have had a bad start.
_SURPRISING_RATIO = 1.5
#: Another minimum below this ratio is a sign of more valleys that may reach below the threshold.
_RIVAL_RATIO = 1.5
#: A parameter has left its own value, or taken another's, by the measure of this many half-widths.
_SWAP_IN_HALF_WIDTHS = 3.0
#: A refit may run off towards infinity, from where the next one could not start.
_LARGEST_START = 1e150
#: An end this many times nearer or farther than the standard error predicts is a sign of another
#: valley.
_SURPRISING_DISTANCE = 2.0


class Point(NamedTuple):
    x: Array
    cost: float


class BetterFit(Exception):
    """A refit has found a significantly lower cost than the best so far."""

    def __init__(self, point: Point) -> None:
        self.point = point


class Profiles:
    """The profiles of a fit's parameters at one confidence level."""

    def __init__(
        self,
        estimate: Estimate,
        keywords: dict[str, Any],
        level: float,
        best: Point,
        has_spikes: bool,
    ) -> None:
        self._estimate = estimate
        self._space = estimate.parameters
        self._keywords = keywords
        self.best = best
        self._quantile = estimate.quantile(level)
        self._whole = self._space.box.integer_flags(keywords.get("integrality"))
        self.variances = estimate.cost_variances(best.cost)
        #: The increase of the cost, s²q²/2, at the ends of each interval. They differ only with a
        #: robust loss, and the least one sets what is significant.
        self._thresholds = self.variances * self._quantile**2 / 2
        self._threshold = float(self._thresholds.min())
        #: For each parameter, the refit at each value at which it has been held.
        self.points: list[dict[float, Point]] = [{value: best} for value in best.x]
        #: For each parameter, whether its interval spans separate ranges.
        self.has_gaps = [False] * len(best.x)
        #: Whether a lower fit was declined in favour of this one. The profiles then keep to their
        #: own valley, since a global search would only find that fit again.
        self.is_local = has_spikes or any(
            self._is_better(each.cost) for each in estimate.result.minima
        )
        #: Whether the likelihood is infinite in places, which are then no better fits.
        self._has_spikes = has_spikes

    def _is_better(self, cost: float) -> bool:
        return cost < self.best.cost - _SIGNIFICANT_FRACTION * self._threshold

    def _refit(self, start: Array, held: int | None, patience: int = 0) -> Point:
        """Fits again from `start`, with parameter `held` fixed. Patience 0 is a local search."""
        variables = list(self._space.variables)
        low, high = np.transpose([(each.low, each.high) for each in variables])
        start = np.where([each.periodic for each in variables], start, np.clip(start, low, high))
        start = np.clip(start, -_LARGEST_START, _LARGEST_START)
        if held is not None and not patience:
            start, cost = self._estimate.quick_refit(start, held, self._keywords)
            if cost is not None and cost > self.best.cost:
                return Point(start, cost)
        if held is not None:
            variables[held] = dataclasses.replace(
                variables[held], low=start[held], high=start[held], step=None, periodic=False
            )
        space = dataclasses.replace(self._space, variables=tuple(variables))
        given = {
            "method": Adaptive(patience=patience),
            "x0": start,
            "rng": self._estimate.result.seed,
        }
        found = as_user(self._estimate.refit, space, {**self._keywords, **given})
        is_usable = found.maxcv == 0 and np.isfinite(found.cost)
        point = Point(found.x, found.cost) if is_usable else Point(start, np.inf)
        if self._is_better(point.cost) and not self._has_spikes:
            raise BetterFit(point if held is None else self._refit(point.x, held=None))
        return point

    def _ratio(self, i: int, point: Point) -> float:
        """Returns the ratio r of the module's formula, which is 1 at the threshold."""
        return float(np.sqrt(max(point.cost - self.best.cost, 0) / self._thresholds[i]))

    def at(self, i: int, value: float) -> float:
        """Returns the ratio r with parameter `i` held at `value`."""
        points = self.points[i]
        if value in points:
            return self._ratio(i, points[value])
        by_distance = sorted(points, key=lambda held: abs(held - value))
        inside = [held for held in by_distance if self._ratio(i, points[held]) <= 1]
        plain = points[inside[0]].x.copy()
        plain[i] = value
        near = [held for held in by_distance if self._ratio(i, points[held]) <= 1 + _SECANT_RANGE]
        predicted, expected_ratio = self._predicted(i, value, near[:2])
        found = self._refit(plain if predicted is None else predicted, i)
        # A straight line can leave a curved valley, and the refit then end in another.
        if predicted is not None and not self._ratio(i, found) <= max(
            1, _SURPRISING_RATIO * expected_ratio
        ):
            found = min(found, self._refit(plain, i), key=lambda point: point.cost)
        points[value] = found
        return self._ratio(i, found)

    def _predicted(self, i: int, value: float, near: list[float]) -> tuple[Array | None, float]:
        """Extrapolates the refits at `near`, and returns a start with the ratio to expect there."""
        first = self.points[i][near[0]]
        if len(near) == 2:
            slopes = (self.points[i][near[1]].x - first.x) / (near[1] - near[0])
            farthest = max(near, key=lambda held: abs(held - self.best.x[i]))
            half_width = abs(farthest - self.best.x[i]) / np.float64(
                self._ratio(i, self.points[i][farthest])
            )
        else:
            covariance = self._estimate.uncertainty.covariance
            slopes, half_width = covariance[i] / covariance[i, i], self._half_width(i)
        start = first.x + slopes * (value - near[0])
        for j, each in enumerate(self._space.variables):
            # A model often has no value on a bound.
            is_safe = each.low < start[j] < each.high
            if self._grid_step(j) or not (is_safe or each.periodic):
                start[j] = first.x[j]
        start[i] = value
        is_usable = np.isfinite(start).all() and 0 < half_width < np.inf
        return start if is_usable else None, abs(value - self.best.x[i]) / half_width

    def _half_width(self, i: int) -> Any:
        """The half-width of the linear interval, which is 0 or inf if there is none."""
        estimate = self._estimate
        variance = estimate.variance if estimate.variance > 0 else self.variances[i]
        return self._quantile * np.sqrt(estimate.uncertainty.covariance[i, i] * variance)

    @functools.cached_property
    def _rivals(self) -> list[Point]:
        """The other minima of the fit's own search that come near the threshold."""
        if self.is_local:
            return []
        estimate, tolerance = self._estimate, _SIGNIFICANT_FRACTION * self._threshold
        level = self.best.cost + _CANDIDATE_THRESHOLDS * self._thresholds.max()
        near = [each for each in estimate.result.minima[1:] if each.cost < level]
        distinct = [
            each
            for each in near
            if not estimate.is_equivalent_minimum(each.x, each.cost, tolerance)
        ]
        found = [self._refit(each.x, held=None) for each in distinct]
        if self.best.cost < estimate.result.cost:
            return [*found, Point(estimate.result.x, estimate.result.cost)]
        return [point for point in found if not estimate.is_equivalent_minimum(*point, tolerance)]

    def _is_relabelled(self, x: Array) -> bool:
        """Whether parts of the model have swapped names, so that x is on another one's profile."""
        reach = _SWAP_IN_HALF_WIDTHS * np.array([self._half_width(j) for j in range(len(x))])
        return has_swapped(x, self.best.x, reach)

    def _may_have_other_valley(self, i: int, end: float) -> bool:
        """Whether anything suggests that local refits have missed a lower cost at this end."""
        if self.is_local:
            return False
        variables, refit = self._space.variables, self.points[i][end]
        is_free = [each.low < each.high for each in variables]
        share = abs(end - self.best.x[i]) / self._half_width(i)
        return (
            any(self._ratio(i, rival) < _RIVAL_RATIO for rival in self._rivals)
            or self._estimate.is_poor
            or self.best.cost < self._estimate.result.cost
            # A local search does not move a discrete parameter, or one that has no effect.
            or any(is_free[j] and self._grid_step(j) for j in range(len(variables)))
            or bool(self._estimate.uncertainty.unidentified)
            # The profile has a cliff here, or is far from the parabola.
            or abs(self._ratio(i, refit) - 1) > _SIGNIFICANT_FRACTION
            or not 1 / _SURPRISING_DISTANCE < share < _SURPRISING_DISTANCE
        )

    def interval(self, i: int) -> tuple[float, float]:
        variable, centre = self._space.variables[i], float(self.best.x[i])
        half = (variable.high - variable.low) / 2
        limits = (
            (centre - half, centre + half) if variable.periodic else (variable.low, variable.high)
        )
        if self._threshold == np.inf or variable.low == variable.high:
            return limits
        ends = []
        for limit, side in zip(limits, (-1, 1), strict=True):
            end = self._end(i, centre, limit)
            for minimum in (rival for rival in self._rivals if self._ratio(i, rival) < 1):
                value = float(minimum.x[i])
                value = (value - limits[0]) % (2 * half) + limits[0] if variable.periodic else value
                if side * (value - end) > 0:
                    self.points[i][value] = minimum
                    self.has_gaps[i] = True
                    end = self._end(i, value, limit)
            ends.append(end)
        return ends[0], ends[1]

    def _grid_step(self, i: int) -> float:
        """Returns the spacing of the parameter's values, or 0 if it is continuous."""
        variable = self._space.variables[i]
        if variable.step:
            return variable.step
        return 1.0 if variable.is_whole or self._whole[i] else 0.0

    def grid(self, i: int, value: float) -> float:
        """Returns the nearest value that the parameter can take."""
        variable = self._space.variables[i]
        if variable.step is not None and not variable.periodic:
            return float(variable.value(np.round(variable.coordinate(np.array(value)))))
        step = self._grid_step(i)
        return (
            float(self.best.x[i] + step * round((value - self.best.x[i]) / step)) if step else value
        )

    def _end(self, i: int, origin: float, limit: float) -> float:
        """Returns the end of the interval between `origin`, which is inside it, and `limit`."""
        side = float(np.sign(limit - origin))
        step = self._grid_step(i)
        half_width, size = self._half_width(i), abs(origin) or 1.0
        # The first step is the half-width of the linear interval, if there is one, and is kept
        # within reach of the parameter's size and above its rounding error.
        distance = min(half_width, 1e3 * size) if 0 < half_width < np.inf else 0.1 * size
        distance = max(distance, step, 1e-15 * size)
        inside = origin
        for _ in range(_MAX_STEPS_UNBOUNDED if np.isinf(limit) else _MAX_STEPS_BOUNDED):
            if inside == limit:
                return limit
            value = origin + side * distance
            value = limit if side * (value - limit) > 0 else self.grid(i, value)
            ratio = self.at(i, value)
            crossing = None if step else self._by_secants(i, inside, value, limit)
            if crossing is None and ratio > 1:
                crossing = self._crossing(i, inside, value, step)
            if crossing is not None:
                inside, beyond = crossing
                if not self._may_have_other_valley(i, beyond):
                    return inside
                checked = self._refit(
                    self.points[i][beyond].x, held=i, patience=_END_CHECK_PATIENCE
                )
                ratio = self._ratio(i, checked)
                if ratio > 1 - _SIGNIFICANT_FRACTION or self._is_relabelled(checked.x):
                    return inside
                kept = (item for item in self.points[i].items() if side * (item[0] - beyond) < 0)
                self.points[i] = {**dict(kept), beyond: checked}
                value = beyond
            growth = np.clip(_TARGET_RATIO / max(ratio, 1e-9), _MIN_GROWTH, _MAX_GROWTH)
            inside = value
            distance = float(max(abs(value - origin) * growth, abs(value - origin) + step))
        return limit

    def _by_secants(
        self, i: int, inside: float, value: float, limit: float
    ) -> tuple[float, float] | None:
        """Returns the root of r = 1 and the last refit's value, if secant steps converge."""
        previous, side = inside, np.sign(limit - inside)
        for _ in range(_MAX_SECANT_STEPS):
            ratio, distance = self.at(i, value), abs(value - inside)
            slope = (ratio - self.at(i, previous)) / np.float64(value - previous)
            correction = (1 - ratio) / slope
            root = float(value + correction)
            is_near = abs(ratio - 1) < _SECANT_RANGE and abs(correction) < distance
            if not (is_near and side * slope > 0 and side * (limit - root) > 0):
                return None
            if (
                abs(correction) < _LAST_SECANT_SHARE * distance
                and abs(ratio - 1) < _LAST_SECANT_SHARE
            ):
                return root, value
            previous, value = value, root
        return None

    def _crossing(self, i: int, inside: float, outside: float, step: float) -> tuple[float, float]:
        """Returns the last value within the threshold, and the value at which to check it."""

        def excess(value: float) -> float:
            above = min(self.at(i, value), _MAX_RATIO) - 1
            return above if abs(above) > _RATIO_TOLERANCE else 0.0

        if not step:
            xtol = 1e-15 * abs(outside - inside) + 1e-300
            root = float(scipy.optimize.brentq(excess, inside, outside, xtol=xtol, disp=False))
            # At a cliff the root may lie on the near side, where there is nothing to check.
            above = (held for held in list(self.points[i]) if excess(held) >= 0)
            return root, min(above, key=lambda held: abs(held - root))
        while (middle := self.grid(i, (inside + outside) / 2)) not in (inside, outside):
            inside, outside = (middle, outside) if self.at(i, middle) <= 1 else (inside, middle)
        return inside, outside
