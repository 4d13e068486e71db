"""All the constraints of a run."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core import Region
from .._inputs.box import Box
from .._isolation import as_own
from .._types import Array
from . import lattice
from .margins import Margins
from .parsing import Limits, Returned, listed, parse

Compute = Callable[[Array], Array]

_SURVEY_POINTS = 4


class Constraints:
    """What the user gave, checked. Nothing is evaluated until `region` is first used."""

    def __init__(
        self,
        constraints: Any,
        box: Box,
        integer: list[bool],
        vectorized: bool,
        start: Array | None = None,
        offsets: Sequence[Any] = (),
    ) -> None:
        """`offsets` says by how much each constraint's values and limits are below the user's."""
        self.given = listed(constraints)
        named = {f"constraints[{index}]": given for index, given in enumerate(self.given)}
        self.names = list(named)
        self._offsets = dict(zip(self.names, offsets, strict=False))
        returned = [Limits.parse(*item) for item in named.items() if isinstance(item[1], Returned)]
        if len(returned) > 1:
            raise ValueError(
                "fun returns one vector of constraints, so give one Returned, with a limit for each"
            )
        self.returned = returned[0] if returned else None
        self.parts = [
            parse(name, given, box.size, vectorized)
            for name, given in named.items()
            if not isinstance(given, Returned)
        ]
        self._box, self._integer, self._start = box, integer, start if box.is_open else None

    def __bool__(self) -> bool:
        return bool(self.given)

    def route(self, through: Callable[[str, Compute], Compute]) -> None:
        """Has the user's functions called by what `through` makes of each and its name."""
        for part in self.parts:
            if part.is_function:
                part.compute = through(part.name, part.compute)

    @property
    def has_equality(self) -> bool:
        return any((part.low == part.high).any() for part in (*self.parts, self.returned) if part)

    @property
    def keep_feasible(self) -> bool:
        return any(part.keep_feasible for part in self.parts)

    def fingerprint(self) -> tuple[Array, ...]:
        arrays = [array for part in self.parts for array in (part.low, part.high, part.matrix)]
        if self.returned:
            arrays += [np.array([self.names.index(self.returned.name)], float), *self.returned[1:]]
        return tuple(array for array in arrays if array is not None)

    @functools.cached_property
    def _sample(self) -> Array:
        low, high = self._box if self._start is None else self._box.window(self._start)
        # The same points in every run, so that a resumed one has the same tolerances.
        shares = np.random.default_rng(0).uniform(0.05, 0.95, (_SURVEY_POINTS, len(low)))
        points = np.clip(low + shares * (high - low), low, high)
        if self._start is not None:
            points[0] = self._start
        whole = np.clip(points.round(), np.ceil(low), np.floor(high))
        return np.where(self._integer, whole, points)

    @functools.cached_property
    def margins(self) -> Margins:
        return as_own(Margins, self.parts, self._sample)

    @functools.cached_property
    def region(self) -> Region:
        """The core's feasible region. Making it evaluates the constraints at a few points."""
        return as_own(self._make_region)

    def _make_region(self) -> Region:
        margins, box, returned = self.margins, self._box, self.returned
        return Region(
            variables=list(zip(box.low.tolist(), box.high.tolist(), self._integer, strict=True)),
            linear=margins.linear,
            limits=(margins.low, margins.high),
            offsets=margins.by_value(self._offsets),
            has_jacobian=[part.jacobian is not None for part in margins.owners],
            returned_limits=list(zip(returned.low, returned.high, strict=True)) if returned else [],
            sample=self._sample,
            functions=margins,
        )

    def hidden_equalities(self) -> list[str]:
        """Names the constraints in each pair of inequalities that was found to leave no room."""
        if not self.is_surveyed:
            return []
        owners = self.margins.owners
        return [
            " and ".join(dict.fromkeys(owners[index].name for index in pair))
            for pair in self.region.hidden_equalities
        ]

    @property
    def is_surveyed(self) -> bool:
        return "region" in vars(self)

    def violations(self, points: Array) -> Array:
        """Leaving out what the objective returns."""
        return self.region.violations(points)

    def whole_point(self, near: Array) -> Array | None:
        """With integers, the nearest that meets the linear constraints, if one is found."""
        linear = [
            (part.jacobian(near), part.low, part.high)
            for part in self.parts
            if part.jacobian and not part.is_function
        ]
        return (
            lattice.nearest(linear, self._box, self._integer, near)
            if linear and any(self._integer)
            else None
        )

    def split(self, values: list[float], returned: int) -> list[Array]:
        """The core's vector as an array for each constraint. NaN stands for what it lacks."""
        margins = self.margins
        widths = {part.name: margins.widths[part.name] for part in margins.parts}
        if self.returned:
            widths[self.returned.name] = max(returned, len(values) - sum(widths.values()))
        padded = np.full(sum(widths.values()), np.nan)
        padded[: len(values)] = values
        parts = dict(zip(widths, np.split(padded, np.cumsum(list(widths.values()))), strict=False))
        return [parts[name] for name in self.names]

    def unmet(self, values: list[Array], least: float) -> list[tuple[str, float]]:
        """The names of the values that lie beyond their limits, and how far; the worst first."""
        limits = {part.name: part for part in (*self.parts, self.returned) if part}
        found = []
        for name, own in zip(self.names, values, strict=True):
            excess = as_own(lambda v, part: np.fmax(part.low - v, v - part.high), own, limits[name])
            for index in np.flatnonzero(~(excess <= least)).tolist():
                found.append((name + f"[{index}]" * (len(own) > 1), float(excess[index])))
        return sorted(found, key=lambda item: -np.nan_to_num(item[1], nan=np.inf))
