"""Finding the pairs of inequalities that face each other across a thin band.

Two margins *mirror* each other if one falls in proportion as the other rises. Sorting the margins
by how they change over the survey brings mirrors together, so the work is O(m log m).
"""

import numpy as np
from numpy.typing import NDArray

from .._types import Array

#: Margins change alike if they agree to this share of their variation.
_ALIKE = 1e-9


def thin_pairs(
    margins: Array, variation: Array, rows: NDArray[np.intp], widest: float
) -> list[tuple[int, int]]:
    """The mirrors among `rows` that leave a band within `widest` times their variation, thinnest
    first. `margins` has the shape (survey points, margins)."""
    scaled = margins[:, rows] / variation[rows]
    is_finite = np.isfinite(scaled).all(axis=0)
    rows, scaled = rows[is_finite], scaled[:, is_finite]
    changes = scaled - scaled[0]
    # With irrational weights, different changes all but never have the same sum.
    weights = np.sqrt(np.arange(len(changes)) + 0.5)
    sums = weights @ changes
    order = np.argsort(np.abs(sums), kind="stable")
    gaps = np.flatnonzero(np.diff(np.abs(sums[order])) > _ALIKE * weights.sum())
    found = []
    for group in np.split(order, gaps + 1):
        if len(group) < 2 or (sums[group] > 0).all() or (sums[group] <= 0).all():
            continue
        # Of parallel constraints on one side, only the tightest bounds the band.
        sides = group[sums[group] > 0], group[sums[group] <= 0]
        pair = sorted(side[scaled[0, side].argmin()] for side in sides)
        width = scaled[0, pair].sum()
        if np.abs(changes[:, pair].sum(axis=1)).max() < _ALIKE and abs(width) < widest:
            found.append((abs(width), *rows[pair].tolist()))
    return [(row, mirror) for _, row, mirror in sorted(found)]
