"""Outcomes that have arrived and that the core has not taken yet, by point."""

from collections import deque
from collections.abc import Callable, Container, Iterator

import numpy as np

from .._types import Array
from .failure import Failure
from .task import Outcome


class Inbox:
    def __init__(self) -> None:
        #: Oldest first. A noisy function may be out at one point several times.
        self._outcomes: dict[bytes, deque[Outcome]] = {}
        #: Is told of each call as it arrives, to keep it.
        self.journal: Callable[[Array, Outcome], None] | None = None
        #: Is told before a wait, so that nothing that has arrived stays unwritten.
        self.before_waiting: Callable[[], None] = lambda: None

    def put(self, point: Array, outcome: Outcome, is_new: bool = True) -> None:
        self._outcomes.setdefault(point.tobytes(), deque()).append(outcome)
        if is_new:
            self.note(point, outcome)

    def note(self, point: Array, outcome: Outcome) -> None:
        if self.journal is not None and not isinstance(outcome, Failure):
            self.journal(point, outcome)

    def count(self, key: bytes) -> int:
        return len(self._outcomes.get(key, ()))

    def take(self, key: bytes) -> Outcome | None:
        if (outcomes := self._outcomes.get(key)) is None:
            return None
        if len(outcomes) == 1:
            del self._outcomes[key]
        return outcomes.popleft()

    def oldest(self, other_than: Container[bytes] = ()) -> Array | None:
        return next((np.frombuffer(key) for key in self._outcomes if key not in other_than), None)

    def __bool__(self) -> bool:
        return bool(self._outcomes)

    def __iter__(self) -> Iterator[tuple[Array, Outcome]]:
        for key, outcomes in self._outcomes.items():
            yield from (
                (np.frombuffer(key), each) for each in outcomes if not isinstance(each, Failure)
            )
