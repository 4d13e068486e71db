"""The feasible region. A survey of a few points shows each margin's scale, and which pairs of
inequalities leave only a thin band, or none."""

import numpy as np

from .. import _core
from .._inputs.box import Box
from .._types import Array
from .margins import Margins
from .mirrors import thin_pairs
from .parsing import Limits

#: Two margins that mirror each other leave a thin band if it is this share of their variation.
_THIN = 1e-3
#: Measuring a band looks at every constraint, so only the thinnest are measured. At most one for
#: each variable can be independent, and the rest of this count leaves room for repeated ones.
_BANDS_PER_VARIABLE = 10
_DIFFERENCE_STEP = 1e-7


class Region:
    def __init__(
        self,
        margins: Margins,
        returned: Limits | None,
        box: Box,
        integer: list[bool],
        survey: Array,
        offsets: Array,
    ) -> None:
        self.margins, self._returned, self._box, self._integer = margins, returned, box, integer
        self._free = np.flatnonzero(~np.array(integer) & (box.low < box.high))
        self.is_equality, self.is_inequality = margins.is_equality.copy(), ~margins.is_equality
        #: The pairs of constraints that are an equality between them.
        self.hidden: list[str] = []
        # From here on by value, and not by margin.
        self.low, self.high = margins.low.copy(), margins.high.copy()
        values = margins.values(survey)
        limit = np.where(np.isfinite(self.low), self.low, np.nan_to_num(self.high, posinf=0))
        variation = np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values), posinf=0)
        self._largest = np.nan_to_num(np.fmax.reduce(np.abs(values))) + np.abs(limit)
        # An equality's tolerance grows with a target above 1, and shrinks with a lesser variation.
        size = np.maximum(1, np.abs(limit + offsets))
        scale = np.where(variation > 0, np.minimum(size, variation), size)
        self._tolerance = _core.EQUALITY_TOLERANCE * scale
        self._targets = {j: self.low[j] for j in np.flatnonzero(self.low == self.high).tolist()}
        found, spread = margins(survey), variation[margins.columns]
        # The survey only estimates a band's width, so candidates may be twice as wide as the limit.
        pairs = thin_pairs(found, spread, np.flatnonzero(self.is_inequality), 2 * _THIN)
        for row, mirror in sorted(pairs[: _BANDS_PER_VARIABLE * box.size]):
            self._measure_band(row, mirror, spread, survey[:1])
        self.core = self._for_core(self._targets)

    def _for_core(self, targets: dict[int, float]) -> _core.Region:
        low, high, returned = self._box.low.tolist(), self._box.high.tolist(), self._returned
        known = list(
            zip(
                self.low.tolist(),
                self.high.tolist(),
                self._tolerance.tolist(),
                self._largest.tolist(),
                map(targets.get, range(len(self.low))),
                [bool(part.jacobian) for part in self.margins.owners],
                strict=True,
            )
        )
        limits = list(zip(returned.low, returned.high, strict=True)) if returned else []
        return _core.Region(
            list(zip(low, high, self._integer, strict=True)), self.margins.linear, known, limits
        )

    def _measure_band(self, row: int, mirror: int, variation: Array, start: Array) -> None:
        margins = self.margins
        column, limit, sign = margins.columns[row], margins.limits[row], margins.signs[row]
        # On its edge, where rounding does not swamp its width.
        ends = self.low[column], self.high[column]
        self.low[column] = self.high[column] = limit
        at_edge = margins(self._for_core({column: limit}).project(start, margins))[0]
        self.low[column], self.high[column] = ends
        width = at_edge[row] + variation[row] / variation[mirror] * at_edge[mirror]
        if not -self._tolerance[column] <= width < _THIN * variation[row]:
            return
        self._targets[column] = limit + sign * width / 2
        if width <= _THIN * self._tolerance[column]:
            other = margins.columns[mirror]
            (self.low if margins.signs[mirror] > 0 else self.high)[other] = (
                -margins.signs[mirror] * np.inf
            )
            self.low[column] = self.high[column] = self._targets[column] = limit
            self.is_equality[row], self.is_inequality[[row, mirror]] = True, False
            self.hidden.append(
                " and ".join(dict.fromkeys(margins.owners[j].name for j in (column, other)))
            )

    def jacobian(self, point: Array, moved: Array | None = None) -> Array:
        """(margins, n). `moved` holds the free variables' values in difference probes."""
        if moved is None:
            x, low, high = (array[self._free] for array in (point, *self._box))
            size = np.maximum(np.abs(x), 0.1 * np.minimum(high - low, 1))
            step = np.minimum(_DIFFERENCE_STEP * size, 0.25 * (high - low))
            moved = np.where(high - x > x - low, x + step, x - step)
        return self.margins.jacobian(point, self._free, moved)

    def violations(self, points: Array) -> Array:
        return self.core.violations(points, self.margins)

    def repair(self, points: Array) -> Array:
        """With those off an equality or a thin band moved onto it."""
        return self.core.project(points, self.margins) if self._targets else points
