"""The hook through which the core takes a batch's values as they arrive."""

import math
import time
from collections.abc import Generator

import numpy as np

from .._inputs import checks
from .._types import Array
from .direct import MOST_NUMBERS
from .failure import Caught, Failure
from .hooks import Outcomes
from .ledger import RETURNED, Ledger
from .parallel import NO_POINTS, Evaluate
from .task import Outcome, Value

_NONE = np.empty(0)


class Batches:
    """The core may pause in mid-batch to save or to check its limits, and then asks for the rest.
    The workers go on meanwhile."""

    def __init__(self, evaluate: Evaluate, ledger: Ledger, name: str = "fun") -> None:
        self._evaluate, self._ledger, self._name = evaluate, ledger, name
        self._arriving: Generator[list[Outcome], None, None] | None = None
        self._awaited = b""
        #: The constraints that came with the last outcomes, if `fun` returns any.
        self.returned: list[Array] = []

    def close(self) -> None:
        if self._arriving is not None:
            self._arriving.close()
        self._arriving = None

    def _take(
        self, points: Array, seconds: float, ahead: Array
    ) -> tuple[list[Value], BaseException | None]:
        """The first outcomes, as many as come in about that time, and any exception."""
        if self._arriving is None or points.tobytes() != self._awaited:
            self.close()
            self._arriving = self._evaluate(points, ahead)
        pause_at, numbers = time.monotonic() + seconds, 0
        taken: list[Value] = []
        error: BaseException | None = None
        try:
            while error is None and len(taken) < len(points) and numbers < MOST_NUMBERS:
                for outcome in next(self._arriving):
                    if isinstance(outcome, Caught) and self._name not in self._ledger.working:
                        outcome = outcome.otherwise or outcome
                    if isinstance(outcome, Failure):
                        error = outcome.error
                    elif isinstance(outcome, Caught):
                        error = self._ledger.note_failure(
                            self._name, points[len(taken)], outcome.text
                        )
                        taken.append(Value(math.nan))
                    elif (error := self._miscounted(outcome, points[len(taken)])) is None:
                        self._ledger.note_returns(self._name, 1)
                        taken.append(outcome)
                        numbers += 0 if outcome.vector is None else outcome.vector.size
                    if error is not None:
                        break
                if time.monotonic() >= pause_at:
                    break
        except BaseException as raised:
            error = raised
        self._awaited = points[len(taken) :].tobytes()
        if error is not None:
            self.close()
        if RETURNED in self._ledger.lengths:
            self.returned = [
                _NONE if each.constraints is None else each.constraints for each in taken
            ]
        return taken, error

    def _miscounted(self, outcome: Value, point: Array) -> ValueError | None:
        if outcome.constraints is None:
            return None
        count = len(outcome.constraints)
        if RETURNED not in self._ledger.lengths:
            checks.constraint_count(count, len(point))
        if count == (expected := self._ledger.lengths.setdefault(RETURNED, count)):
            return None
        return ValueError(
            f"fun returned {count} constraints at {point}, but its limits or its first call had "
            f"{expected}; keep their number fixed, with NaN for missing ones"
        )

    def values(self, points: Array, seconds: float, ahead: Array) -> Outcomes:
        taken, error = self._take(points, seconds, ahead)
        return np.array([outcome.value for outcome in taken], float), [], self.returned, error

    def with_gradients(self, points: Array, seconds: float, ahead: Array) -> Outcomes:
        taken, error = self._take(points, seconds, ahead)
        missing = np.full(points.shape[1], np.nan)
        gradients = [missing if vector is None else vector for _, vector, _ in taken]
        return (
            np.array([outcome.value for outcome in taken], float),
            gradients,
            self.returned,
            error,
        )

    def residuals(
        self, points: Array, seconds: float, ahead: Array = NO_POINTS
    ) -> tuple[list[Array], BaseException | None]:
        taken, error = self._take(points, seconds, ahead)
        for index, (_, vector, _) in enumerate(taken):
            if vector is None:
                continue
            if len(vector) != (length := self._ledger.lengths.setdefault(self._name, len(vector))):
                taken, error = taken[:index], self._changed(length, len(vector), points[index])
                break
        return [self._missing() if vector is None else vector for _, vector, _ in taken], error

    def _changed(self, before: int, after: int, point: Array) -> ValueError:
        return ValueError(
            f"{self._name} returned {before} {'residuals' if self._name == 'fun' else 'values'}, "
            f"and then {after} at {point}; keep their number fixed, with NaN for missing ones"
        )

    def _missing(self) -> Array:
        return np.full(self._ledger.lengths.get(self._name, 1), np.nan)

    def all_residuals(self, points: Array) -> Generator[Array, None, None]:
        while len(points):
            vectors, error = self.residuals(points, math.inf)
            if error is not None:
                raise error
            yield from vectors
            points = points[len(vectors) :]
