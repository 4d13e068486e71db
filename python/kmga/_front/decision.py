"""Help with choosing among the designs of a front."""

import functools

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._types import Array

#: A trade is no real one if it gains less than this share of what it loses, each in ranges.
_LEAST_TRADE = 1e-6
#: Every gain counts as this share of its range more, so that a front whose designs are each the
#: worst in some objective still has a best compromise.
_LEAST_GAIN = 1e-3
#: The front is thinned to this many evenly spread designs before it is clustered.
_MOST_CLUSTERED = 500
#: Tables and pictures show this many representatives.
SHOWN_REPRESENTATIVES = 5


def scaled(values: Array) -> Array:
    """Maps each objective's range onto 0 to 1. An objective that never changes becomes 0."""
    # Halving keeps the range of values near the limits of a float finite.
    halves = values / 2
    low, ranges = halves.min(axis=0), np.ptp(halves, axis=0)
    return np.asarray((halves - low) / np.where(ranges > 0, ranges, 1))


class Candidates:
    """The designs of a front that are worth a look. Every method returns indices into the front.

    A design can be on the front because it beats another by a rounding error in one objective,
    however much worse it is in the rest. It would stretch their ranges, and so is left out. The
    others are *properly efficient* (Geoffrion 1968), which is found by adding a little of every
    objective to each.
    """

    def __init__(self, values: Array) -> None:
        self._all, shares = values, scaled(values)
        mixed = shares + _LEAST_TRADE * shares.sum(axis=1, keepdims=True)
        self.indices = np.sort(_core.non_dominated(mixed))
        self._scaled = scaled(values[self.indices])

    @property
    def ends(self) -> list[int]:
        """The design with the least value of each objective."""
        return [int(self.indices[place]) for place in self._scaled.argmin(axis=0)]

    @functools.cached_property
    def _knee_place(self) -> int:
        return int(np.log(1 + _LEAST_GAIN - self._scaled).sum(axis=1).argmax())

    @property
    def knee(self) -> int:
        return int(self.indices[self._knee_place])

    def representatives(self, count: int) -> NDArray[np.intp]:
        if count >= len(self.indices):
            others = np.setdiff1d(np.arange(len(self._all)), self.indices)
            return np.sort(np.concatenate([self.indices, others])[:count])
        # A local search leaves hundreds of designs in one spot, which would attract the clusters.
        places = self._spread_places(max(_MOST_CLUSTERED, count))
        points = self._scaled[places]
        centres, _ = _core.kmeans(points, count, points[:count], 0, 1)
        is_free = np.ones(len(points), bool)
        for centre in centres:
            distances = ((points - centre) ** 2).sum(axis=1)
            is_free[np.where(is_free, distances, np.inf).argmin()] = False
        return np.sort(self.indices[places[~is_free]])

    def evenly_spread(self, count: int) -> NDArray[np.intp]:
        return np.asarray(self.indices[self._spread_places(count)])

    def _spread_places(self, count: int) -> NDArray[np.intp]:
        """Returns up to `count` rows of the candidates: the knee's, and then each time the one
        farthest from all that were chosen (Gonzalez 1985)."""
        columns, chosen = self._scaled.T.copy(), [self._knee_place]
        gaps = np.full(len(self.indices), np.inf)
        while len(chosen) < min(count, len(gaps)):
            gaps = np.minimum(gaps, ((columns - columns[:, chosen[-1:]]) ** 2).sum(axis=0))
            gaps[chosen[-1]] = -1
            chosen.append(int(gaps.argmax()))
        return np.array(chosen)
