"""The hook through which the core takes a batch's values as they arrive."""

import time
from collections.abc import Generator

import numpy as np

from .._types import Array
from .failure import Failure
from .parallel import Evaluate
from .task import Outcome


class Batches:
    """The core may pause in mid-batch to save or to check its limits, and then asks for the rest.
    The workers go on meanwhile."""

    def __init__(self, evaluate: Evaluate) -> None:
        self._evaluate = evaluate
        self._arriving: Generator[list[Outcome | Failure], None, None] | None = None
        self._awaited: Array = np.empty((0, 0))
        #: The last point, and the gradient that came with its value.
        self._last: tuple[Array, Array | None] = (np.empty(0), None)

    def close(self) -> None:
        if self._arriving is not None:
            self._arriving.close()
        self._arriving = None

    def values(self, points: Array, seconds: float) -> tuple[Array, BaseException | None]:
        """The values of the first points, as many as come in about that time, and any exception."""
        if self._arriving is None or not np.array_equal(points, self._awaited):
            self.close()
            self._arriving = self._evaluate(points)
        pause_at = time.monotonic() + seconds
        values: list[float] = []
        error: BaseException | None = None
        try:
            while error is None and len(values) < len(points):
                for outcome in next(self._arriving):
                    if isinstance(outcome, Failure):
                        error = outcome.error
                        break
                    self._last = (points[len(values)], outcome[1])
                    values.append(outcome[0])
                if time.monotonic() >= pause_at:
                    break
        except BaseException as raised:
            error = raised
        self._awaited = points[len(values) :]
        if error is not None:
            self.close()
        return np.array(values, float), error

    def gradient(self, point: Array) -> Array:
        # The core has just had this point evaluated, unless the run was resumed in between.
        while self._last[1] is None or not np.array_equal(point, self._last[0]):
            if (error := self.values(point[np.newaxis], 0.0)[1]) is not None:
                raise error
        return self._last[1]
