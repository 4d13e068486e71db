"""Help with choosing among the designs of a front."""

import functools

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._types import Array

#: A design is not properly efficient if it gains less than this share of what it loses against
#: another design. Gains and losses are shares of the objectives' ranges.
_LEAST_TRADE = 1e-9
#: If more than this share of the designs are not properly efficient, they are a flat stretch of the
#: front, and are kept.
_MOST_IMPROPER = 0.05
#: Every gain counts as this share of its range more, so that a front whose designs are each the
#: worst in some objective still has a best compromise.
_LEAST_GAIN = 1e-3
#: The front is thinned to this many evenly spread designs before it is clustered.
_MOST_CLUSTERED = 500
#: An objective looks flat where it stays within this share of its range.
_FLAT_SHARE = 1e-4
#: A flat stretch spans this share of another objective's range. A shorter one is only a cluster.
_LEAST_STRETCH = 0.1
#: Tables and pictures show this many representatives.
_SHOWN = 5


def scaled(values: Array) -> Array:
    """Maps each objective's range onto 0 to 1. An objective that never changes becomes 0."""
    # Halving keeps the range of values near the limits of a float finite.
    halves = values / 2
    low, ranges = halves.min(axis=0), np.ptp(halves, axis=0)
    return np.asarray((halves - low) / np.where(ranges > 0, ranges, 1))


def stretched(values: Array) -> list[int]:
    """Returns the objectives whose range is set by one extreme end of the front.

    Such an objective stays within `_FLAT_SHARE` of its range from its best value, over the whole
    worse half of another objective's range.
    """
    shares = scaled(values)
    found: set[int] = set()
    for other in shares.T:
        if len(half := shares[other > 0.5]):
            extents = np.ptp(half, axis=0)
            is_flat = (extents > 0) & (half.max(axis=0) < _FLAT_SHARE)
            found.update(np.flatnonzero(is_flat).tolist() if extents.max() > _LEAST_STRETCH else ())
    return sorted(found)


class Candidates:
    """The designs of a front that are worth a look. Every method returns indices into the front.

    Two kinds of design would stretch the ranges, and so are left out. An outlier is far worse than
    nearly all others in one objective, as one with a penalty is. Another design may beat its
    neighbour by a rounding error in one objective, and be much worse in the rest. Adding a little
    of every objective to each shows that, and leaves the *properly efficient* designs (Geoffrion
    1968).
    """

    def __init__(self, values: Array) -> None:
        self._count = len(values)
        usual = np.flatnonzero((values <= _core.ceilings(values)).all(axis=1))
        if not len(usual):
            usual = np.arange(len(values))
        shares = scaled(values[usual])
        mixed = shares + _LEAST_TRADE * shares.sum(axis=1, keepdims=True)
        proper = usual[np.sort(_core.non_dominated(mixed))]
        are_few = len(usual) - len(proper) <= max(_MOST_IMPROPER * len(usual), 1)
        self.indices = proper if are_few else usual
        self._scaled = scaled(values[self.indices])

    @functools.cached_property
    def _knee_place(self) -> int:
        return int(np.log(1 + _LEAST_GAIN - self._scaled).sum(axis=1).argmax())

    @property
    def knee(self) -> int:
        return int(self.indices[self._knee_place])

    def representatives(self, count: int) -> NDArray[np.intp]:
        if count >= len(self.indices):
            others = np.setdiff1d(np.arange(self._count), self.indices)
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

    @functools.cached_property
    def shown(self) -> NDArray[np.intp]:
        """The representatives that tables and pictures show."""
        return self.representatives(min(_SHOWN, len(self.indices)))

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
