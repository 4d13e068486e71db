"""The Python side of a fit whose function the core calls directly.

The adapter costs more than a small model does. So the core makes the calls itself for as long as
they return plain vectors, and leaves any other outcome in the inbox, where the adapter finds it.
"""

import contextlib

import numpy as np

from .._types import Array
from .inbox import Inbox
from .ledger import Ledger
from .task import Task

_UNCHANGED = contextlib.nullcontext()


class DirectResiduals:
    def __init__(self, task: Task, inbox: Inbox, ledger: Ledger) -> None:
        self._task, self._inbox, self._ledger = task, inbox, ledger

    def note_first_result(self, length: int) -> None:
        """Keeps what the adapter would have learnt from a first vector of finite numbers."""
        ledger = self._ledger
        ledger.note_returns("fun", 1)
        ledger.lengths.setdefault("fun", length)
        if ledger.masked is None:
            ledger.masked = []

    def plain_length(self) -> int | None:
        """The number of residuals, or None while the adapter must make the calls: until a finite
        result has shown that none is masked, and for good if some are."""
        if self._inbox or self._ledger.masked != []:
            return None
        return self._ledger.lengths.get("fun")

    def error_scope(self) -> contextlib.AbstractContextManager[object]:
        """The handling of floating-point errors under which the function runs, as in `Task.run`."""
        return np.errstate(all="ignore") if self._task.has_open_side else _UNCHANGED

    def leave_result(self, point: Array, returned: object) -> None:
        try:
            self._inbox.put(point, self._task.checked(returned, point))
        except Exception as error:
            self.leave_error(point, error)

    def leave_error(self, point: Array, error: BaseException) -> None:
        self._inbox.put(point, self._task.failed(error, point[np.newaxis]))
