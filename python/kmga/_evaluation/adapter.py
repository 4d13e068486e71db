"""The adapter: the general route from the core to a Python function, wherever that runs."""

import math
import time
from collections.abc import Generator, Iterator

import numpy as np

from .._inputs import checks
from .._types import Array
from .failure import Caught, Failure
from .hooks import Evaluations
from .ledger import RETURNED, Ledger
from .parallel import NO_POINTS, Evaluate
from .task import Evaluation, Outcome, Task

#: Long vectors of residuals are handed over a few at a time, to bound the memory.
MOST_NUMBERS = 1 << 20
_EMPTY = np.empty(0)


class Adapter:
    """Turns the outcomes of a function's calls into the evaluations that the core takes.

    The core may pause in the middle of a batch, to save or to check its limits, and then asks for
    the rest. The workers go on meanwhile.
    """

    def __init__(self, task: Task, evaluate: Evaluate, ledger: Ledger, name: str = "fun") -> None:
        self._task, self._evaluate, self._ledger, self._name = task, evaluate, ledger, name
        self._arriving: Generator[list[Outcome], None, None] | None = None
        #: The bytes of the points whose outcomes `_arriving` has yet to give.
        self._awaited = b""

    def __call__(self, points: Array, seconds: float, ahead: Array) -> Evaluations:
        """The evaluations of the leading points, as many as arrive in about that time."""
        taken, error = self._take(points, seconds, ahead)
        task, n = self._task, points.shape[1]
        constraints = []
        if task.has_constraints:
            constraints = [_EMPTY if one.constraints is None else one.constraints for one in taken]
        if task.residuals:
            length = self._ledger.lengths.get(self._name, 1)
            residuals = [_or_nan(one.residuals, length) for one in taken]
            return Evaluations(residuals=residuals, constraints=constraints, error=error)
        if task.objectives is not None:
            objectives = [_EMPTY if one.objectives is None else one.objectives for one in taken]
            return Evaluations(objectives=objectives, constraints=constraints, error=error)
        values = np.array([one.value for one in taken], float)
        gradients = [_or_nan(one.gradient, n) for one in taken] if task.joint else []
        return Evaluations(values, gradients=gradients, constraints=constraints, error=error)

    def vectors(self, points: Array) -> Iterator[Array]:
        """The vector that the function returns at each point, however long that takes."""
        while len(points):
            found = self(points, math.inf, NO_POINTS)
            if found.error is not None:
                raise found.error
            yield from found.residuals
            points = points[len(found.residuals) :]

    def close(self) -> None:
        if self._arriving is not None:
            self._arriving.close()
        self._arriving = None

    def _take(
        self, points: Array, seconds: float, ahead: Array
    ) -> tuple[list[Evaluation], BaseException | None]:
        if self._arriving is None or points.tobytes() != self._awaited:
            self.close()
            self._arriving = self._evaluate(points, ahead)
        pause_at, numbers = time.monotonic() + seconds, 0
        taken: list[Evaluation] = []
        error: BaseException | None = None
        try:
            while error is None and len(taken) < len(points) and numbers < MOST_NUMBERS:
                for outcome in next(self._arriving):
                    if (error := self._accept(outcome, points[len(taken)], taken)) is not None:
                        break
                    numbers += 0 if (vector := taken[-1].vector) is None else vector.size
                if time.monotonic() >= pause_at:
                    break
        except BaseException as raised:
            error = raised
        if error is not None:
            self.close()
        self._awaited = points[len(taken) :].tobytes()
        return taken, error

    def _accept(self, outcome: Outcome, point: Array, taken: list[Evaluation]) -> Exception | None:
        """Appends the outcome's evaluation. An error that ends the run is returned, since raising
        the user's exception here would change its traceback."""
        ledger = self._ledger
        if isinstance(outcome, Caught) and self._name not in ledger.working:
            outcome = outcome.otherwise or outcome
        if isinstance(outcome, Failure):
            return outcome.error
        if isinstance(outcome, Caught):
            taken.append(Evaluation())
            return ledger.note_failure(self._name, point, outcome.text)
        self._note_result(outcome, point)
        taken.append(outcome)
        return None

    def to_design(self, returned: object, point: Array) -> tuple[list[float], list[float]]:
        """Checks a result with several objectives, from a call that the core has made itself."""
        found = self._task.checked_with_constraints(returned, point)
        self._note_result(found, point)
        objectives = _EMPTY if found.objectives is None else found.objectives
        constraints = _EMPTY if found.constraints is None else found.constraints
        return objectives.tolist(), constraints.tolist()

    def _note_result(self, found: Evaluation, point: Array) -> None:
        if found.constraints is not None:
            self._check_constraint_count(len(found.constraints), point)
        self._ledger.note_returns(self._name, 1)
        if found.residuals is not None:
            noun = "residuals" if self._name == "fun" else "values"
            self._check_length(len(found.residuals), noun, point)
        if found.objectives is not None and len(found.objectives):
            self._check_length(len(found.objectives), "objectives", point)

    def _check_constraint_count(self, count: int, point: Array) -> None:
        if RETURNED not in self._ledger.lengths:
            checks.constraint_count(count, len(point))
        if count != (expected := self._ledger.lengths.setdefault(RETURNED, count)):
            raise ValueError(
                f"fun returned {count} constraints at {point}, but its limits or its first call "
                f"had {expected}; keep their number fixed, with NaN for missing ones"
            )

    def _check_length(self, length: int, noun: str, point: Array) -> None:
        if length != (expected := self._ledger.lengths.setdefault(self._name, length)):
            raise ValueError(
                f"{self._name} returned {expected} {noun}, and then {length} at {point}; "
                "keep their number fixed, with NaN for missing ones"
            )


def _or_nan(vector: Array | None, length: int) -> Array:
    """A call that failed has NaN in place of its vector."""
    return np.full(length, np.nan) if vector is None else vector
