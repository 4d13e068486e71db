"""The hook through which the core takes a batch's values as they arrive."""

import time
from collections.abc import Generator

import numpy as np

from .._types import Array
from .failure import Failure
from .parallel import Evaluate
from .task import Outcome

#: Long vectors of residuals are handed over a few at a time, to bound the memory.
_MOST_NUMBERS = 1 << 20


class Batches:
    """The core may pause in mid-batch to save or to check its limits, and then asks for the rest.
    The workers go on meanwhile."""

    def __init__(self, evaluate: Evaluate) -> None:
        self._evaluate = evaluate
        self._arriving: Generator[list[Outcome | Failure], None, None] | None = None
        self._awaited, self._length = b"", 0
        #: The last point, and the vector that came with its value.
        self._last: tuple[Array, Array | None] = (np.empty(0), None)

    def close(self) -> None:
        if self._arriving is not None:
            self._arriving.close()
        self._arriving = None

    def _take(self, points: Array, seconds: float) -> tuple[list[Outcome], BaseException | None]:
        """The first outcomes, as many as come in about that time, and any exception."""
        if self._arriving is None or points.tobytes() != self._awaited:
            self.close()
            self._arriving = self._evaluate(points)
        pause_at, numbers = time.monotonic() + seconds, 0
        outcomes: list[Outcome] = []
        error: BaseException | None = None
        try:
            while error is None and len(outcomes) < len(points) and numbers < _MOST_NUMBERS:
                for outcome in next(self._arriving):
                    if isinstance(outcome, Failure):
                        error = outcome.error
                        break
                    outcomes.append(outcome)
                    numbers += 0 if outcome[1] is None else outcome[1].size
                if time.monotonic() >= pause_at:
                    break
        except BaseException as raised:
            error = raised
        if outcomes:
            self._last = (points[len(outcomes) - 1], outcomes[-1][1])
        self._awaited = points[len(outcomes) :].tobytes()
        if error is not None:
            self.close()
        return outcomes, error

    def values(self, points: Array, seconds: float) -> tuple[Array, BaseException | None]:
        outcomes, error = self._take(points, seconds)
        return np.array([outcome[0] for outcome in outcomes], float), error

    def residuals(self, points: Array, seconds: float) -> tuple[list[Array], BaseException | None]:
        outcomes, error = self._take(points, seconds)
        vectors = [vector for _, vector in outcomes if vector is not None]
        for index, vector in enumerate(vectors):
            self._length = self._length or len(vector)
            if len(vector) != self._length:
                return vectors[:index], ValueError(
                    f"fun returned {self._length} residuals, and then {len(vector)} at "
                    f"{points[index]}; keep their number fixed, with NaN for missing ones"
                )
        return vectors, error

    def vector(self, point: Array) -> Array:
        """The gradient or the residuals that came with a point's value."""
        # The core has just had this point evaluated, unless the run was resumed in between.
        while self._last[1] is None or not np.array_equal(point, self._last[0]):
            if (error := self.values(point[np.newaxis], 0.0)[1]) is not None:
                raise error
        return self._last[1]
