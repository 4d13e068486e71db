"""Why a run ended: its public number, and the words for it."""

import enum


class Status(enum.Enum):
    """A public number and a message. Members from 0 up are named as in the core's `Stop`."""

    Raised = -2, "An exception ended the run."
    Running = -1, "The run is in progress."
    Converged = 0, "The method's stopping rule was met."
    Target = 1, "f_target was reached."
    Exhausted = 2, "Every point of the search space was tried."
    MaxCalls = 3, "The limit on calls was reached; raise maxfev to search longer."
    MaxGenerations = 4, "The limit on generations was reached; raise maxiter to search longer."
    MaxTime = 5, "The time limit was reached; raise maxtime to search longer."
    Callback = 6, "The callback stopped the run."
    NeverFinite = 7, "The search was given up."
    Unbounded = (
        8,
        "fun returned -inf, so it is unbounded below; exclude x by bounds or constraints.",
    )
    Endless = (
        8,
        "fun falls without end along an open side; give a bound there, or mend fun. "
        "Any local minimum on the way is in minima.",
    )
    NoNewPoints = 9, "The search stopped producing new feasible points."

    def __init__(self, number: int, message: str) -> None:
        self.number, self.message = number, message

    @classmethod
    def of(cls, stop: str | None) -> "Status":
        return cls.Running if stop is None else cls[stop]

    @property
    def has_ended(self) -> bool:
        return self.number >= 0

    @property
    def is_success(self) -> bool:
        """Whether this ending is a success, provided that the best point is finite and feasible."""
        return self in (Status.Converged, Status.Target, Status.Exhausted, Status.NoNewPoints)
