"""Masked residuals. What is masked everywhere is no data, but `np.ma` also masks what is outside a
function's domain, and a fit must not gain by going there."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._inputs.box import Box
from .._types import Array
from .ledger import Ledger

#: A residual counts as missing data if it is also masked at up to this many random points.
_TRIAL_POINTS = 8


class FirstMask(Exception):
    """A function has returned its first masked residuals.

    The calls of that batch are discarded, since the meaning of the mask is not yet known.
    """

    def __init__(self, mask: NDArray[np.bool_], calls: int) -> None:
        self.mask, self.calls = mask, calls


def without(vectors: Sequence[Array], ledger: Ledger) -> Sequence[Array]:
    """Returns plain vectors, with zero for missing data and NaN under any other mask."""
    if not ledger.masked and all(type(vector) is np.ndarray for vector in vectors):
        if ledger.masked is None and any(np.isfinite(vector).all() for vector in vectors):
            ledger.masked = []
        return vectors
    masked = [np.ma.getmaskarray(vector) for vector in vectors if np.ma.is_masked(vector)]
    if masked and ledger.masked is None:
        raise FirstMask(masked[0], len(vectors))
    filled = [np.ma.filled(vector, np.nan) for vector in vectors]
    for vector in filled:
        vector[ledger.masked or []] = 0
    return filled


def trial_points(box: Box) -> Array:
    return np.random.default_rng(0).uniform(*box, (_TRIAL_POINTS, box.size))
