"""Outcomes that have arrived and that the core has not taken yet, by point."""

from collections import deque
from collections.abc import Callable, Container, Iterator

import numpy as np

from .._types import Array
from .failure import Failure
from .task import Outcome


class Inbox:
    def __init__(self) -> None:
        #: The outcomes at each point, oldest first. A noisy function may have several at one point.
        self._outcomes: dict[bytes, deque[Outcome]] = {}
        #: This hook is called with each outcome as it arrives, to store it.
        self.journal: Callable[[Array, Outcome], None] | None = None
        #: This hook is called before a wait, so that no outcome stays unwritten meanwhile.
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
