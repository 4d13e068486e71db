"""Noticing that an `Optimizer` waits for points that will never be told."""

import warnings

#: After this many asks that were answered with unknown points, while the oldest point stayed out,
#: the points are probably changed on their way. A few hints between ask and tell are usual.
_UNKNOWN_ANSWERS_TO_WARN = 10
#: A loop that polls for work may well ask in vain, but hardly this often between two results.
_EMPTY_ASKS_TO_WARN = 1000


class StallWatch:
    """Counts the signs of a stall, and gives each of its warnings once in a stall."""

    def __init__(self, unknown_answers: int = 0, empty_asks: int = 0) -> None:
        self._unknown_answers, self._empty_asks = unknown_answers, empty_asks

    def as_json(self) -> list[int]:
        return [self._unknown_answers, self._empty_asks]

    def note_ask(self, given: int, pending: int) -> None:
        """Records an ask that gave `given` points, and after which `pending` points are untold."""
        if given or not pending:
            self._empty_asks = 0
        else:
            self._empty_asks += 1
        if self._empty_asks == _EMPTY_ASKS_TO_WARN:
            warnings.warn(
                f"ask() has no new points, since the run waits for {pending} pending ones; "
                "tell each point in `pending`, with NaN if it is lost",
                stacklevel=3,
            )

    def note_tell(self, has_unknown_points: bool, has_oldest: bool, pending: int) -> None:
        """Records a tell, after which `pending` points are untold.

        `has_unknown_points` says that an ask was answered with points that were not pending.
        `has_oldest` says that the point that was pending longest is among those told.
        """
        self._empty_asks = 0
        if has_oldest or not pending:
            self._unknown_answers = 0
        elif has_unknown_points:
            self._unknown_answers += 1
        if has_unknown_points and self._unknown_answers == _UNKNOWN_ANSWERS_TO_WARN:
            warnings.warn(
                "tell() keeps getting points that were not asked for, "
                f"while the search waits for {pending} pending ones; "
                "if they were rounded or changed on the way, keep more digits, "
                "or tell the points as ask() gave them",
                stacklevel=4,
            )
