"""Noticing that an `Optimizer` waits for points that will never be told."""

import warnings

#: After this many asks that were answered with unknown points, while the oldest point stayed out,
#: the points are probably changed on their way. A few hints between ask and tell are usual.
_STRAY_ANSWERS = 10
#: A loop that polls for work may well ask in vain, but hardly this often between two results.
_EMPTY_ASKS = 1000


class StallWatch:
    """Each of its warnings comes once in a stall."""

    def __init__(self, stray_answers: int = 0, empty_asks: int = 0) -> None:
        self._stray_answers, self._empty_asks = stray_answers, empty_asks

    def as_json(self) -> list[int]:
        return [self._stray_answers, self._empty_asks]

    def note_ask(self, given: int, pending: int) -> None:
        self._empty_asks = 0 if given or not pending else self._empty_asks + 1
        if self._empty_asks == _EMPTY_ASKS:
            warnings.warn(
                f"ask() has no new points, since the run waits for {pending} pending ones; tell "
                "each point in `pending`, with NaN if it is lost",
                stacklevel=3,
            )

    def note_tell(self, has_strays: bool, has_oldest: bool, pending: int) -> None:
        """`has_strays` says that an ask was answered with points that are not out, and
        `has_oldest` that the point that was out longest is among those told."""
        self._empty_asks = 0
        self._stray_answers = 0 if has_oldest or not pending else self._stray_answers + has_strays
        if has_strays and self._stray_answers == _STRAY_ANSWERS:
            warnings.warn(
                "tell() keeps getting points that were not asked for, while the search waits for "
                f"{pending} pending ones; if they were rounded or changed on the way, keep more "
                "digits, or tell the points as ask() gave them",
                stacklevel=4,
            )
