"""The profiles that a fit has computed so far, and what the user must be told about them."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy

from .._isolation import as_own
from .._types import Array
from .estimate import Estimate
from .profile import BetterFit, Point, Profiles

#: The keywords of the fit that still hold for its refits.
_CARRIED = ("constraints", "integrality", "scale", "catch", "timeout", "local_search", "threads")
#: A model whose cost falls for ever would yield better fits without end.
_MOST_BETTER_FITS = 20
#: A profile is tabulated at this many evenly spaced values, each of which costs a refit.
_PROFILE_POINTS = 25

Ends = dict[int, tuple[float, float]]


class Intervals:
    def __init__(self, estimate: Estimate, keywords: dict[str, Any]) -> None:
        self._estimate = estimate
        self._keywords = {name: keywords[name] for name in _CARRIED if name in keywords}
        #: The fit's own result, or a better one that the profiles have found.
        self.best = Point(estimate.result.x, estimate.result.cost)
        self._has_spikes = estimate.has_spikes
        self._by_level: dict[float, tuple[Profiles, Ends]] = {}

    def ends(self, level: float, indices: list[int], before_calls: Callable[[], None]) -> Ends:
        """The intervals of these variables. `before_calls` runs unless all are known already."""
        if level not in self._by_level or not set(indices) <= set(self._by_level[level][1]):
            before_calls()
        profiles, ends = self._completed(level, indices)
        self._warn(profiles, indices)
        return ends

    def tables(self, level: float, indices: list[int]) -> dict[int, Array]:
        """For each of these variables, rows of a value and the scaled rise of the cost there."""
        for _ in range(_MOST_BETTER_FITS):
            profiles, ends = self._completed(level, indices)
            try:
                tables = {i: as_own(self._table, profiles, i, *ends[i]) for i in indices}
            except BetterFit as better:
                self._adopt(better.point)
            else:
                self._warn(profiles, indices)
                return tables
        raise self._no_minimum()

    def _table(self, profiles: Profiles, i: int, low: float, high: float) -> Array:
        variable, margin = self._estimate.parameters.variables[i], (high - low) / 6
        values: Iterable[float] = ()
        if margin < np.inf:
            values = np.linspace(low - margin, high + margin, _PROFILE_POINTS)
        for value in values:
            if variable.low <= value <= variable.high or variable.periodic:
                profiles.at(i, profiles.grid(i, value))
        held = sorted(profiles.points[i])
        costs = np.array([profiles.points[i][value].cost for value in held])
        return np.column_stack([held, 2 * (costs - profiles.best.cost) / profiles.variances[i]])

    def _completed(self, level: float, indices: list[int]) -> tuple[Profiles, Ends]:
        if self._estimate.uncertainty.irregularities.in_spike or self.best.cost == -np.inf:
            raise RuntimeError(
                "the likelihood has no maximum to put intervals around; see the notes"
            )
        for _ in range(_MOST_BETTER_FITS):
            if level not in self._by_level:
                fresh = as_own(
                    Profiles, self._estimate, self._keywords, level, self.best, self._has_spikes
                )
                self._by_level[level] = fresh, {}
            profiles, ends = self._by_level[level]
            try:
                ends.update({i: as_own(profiles.interval, i) for i in indices if i not in ends})
            except BetterFit as better:
                self._adopt(better.point)
            else:
                return profiles, ends
        raise self._no_minimum()

    def _adopt(self, better: Point) -> None:
        self._by_level = {}
        if self._estimate.is_spike(better.x, self._keywords):
            self._has_spikes = True
        else:
            self.best = better

    def _no_minimum(self) -> RuntimeError:
        return RuntimeError(
            f"the profiles keep finding better fits, from cost {self._estimate.result.cost:.6g} to "
            f"{self.best.cost:.6g}, so there is no minimum to put intervals around"
        )

    def _warn(self, profiles: Profiles, indices: list[int]) -> None:
        remarks, names = self.better_fit_remarks(), self._estimate.parameters.names
        if with_gaps := [names[i] for i in indices if profiles.has_gaps[i]]:
            remarks.append(
                f"Another minimum fits as well, so the interval of {', '.join(with_gaps)} spans "
                "separate ranges; kmga.plot.profiles shows them."
            )
        if self._has_spikes:
            remarks.append(
                "The likelihood has no maximum, since it is infinite in places. The intervals hold "
                "only around the returned fit."
            )
        elif profiles.is_local:
            remarks.append(
                "The intervals hold only around the returned fit, and leave out the lower one in "
                "minima. Fit with prefer='lowest' for intervals that span both."
            )
        for remark in remarks:
            warnings.warn(remark, scipy.optimize.OptimizeWarning, stacklevel=4)

    def better_fit_remarks(self) -> list[str]:
        cost = self._estimate.result.cost
        if not self.best.cost < cost:
            return []
        params = self._estimate.parameters.params(self.best.x)
        p0 = {
            name: each.tolist() if isinstance(each, np.ndarray) else each
            for name, each in params.items()
        }
        return [
            f"The profiles found a better fit, of cost {self.best.cost:.6g} in place of "
            f"{cost:.6g}, and the intervals are around that. Fit again with p0={p0}."
        ]
