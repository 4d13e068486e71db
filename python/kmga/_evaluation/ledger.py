"""What a run's calls came to, beyond the values that the core keeps."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from .._types import Array


class FailedCall(NamedTuple):
    x: Array
    error: str


class GivenUp(Exception):
    """Every call of a function has failed."""


@dataclasses.dataclass
class Ledger:
    failures: list[FailedCall] = dataclasses.field(default_factory=list)
    #: By the name of each of the user's functions: the calls that failed, and the others.
    failed: dict[str, int] = dataclasses.field(default_factory=dict)
    returned: dict[str, int] = dataclasses.field(default_factory=dict)
    #: How long the vectors are that each returns, which a failed call must match.
    lengths: dict[str, int] = dataclasses.field(default_factory=dict)
    #: At the best point, once it has been polished.
    gradient: list[float] | None = None

    def note_returns(self, name: str, count: int) -> None:
        self.returned[name] = self.returned.get(name, 0) + count

    def note_failure(self, name: str, point: Array, text: str) -> GivenUp | None:
        self.failures.append(FailedCall(point.copy(), text if name == "fun" else f"{name}: {text}"))
        self.failed[name] = self.failed.get(name, 0) + 1
        # Enough to find a region of a few percent, but not to spend the night on a typing error.
        is_hopeless = not self.returned.get(name) and self.failed[name] >= 100 + 10 * len(point)
        return GivenUp() if is_hopeless else None

    def calls(self, name: str) -> int:
        return self.failed.get(name, 0) + self.returned.get(name, 0)

    def as_json(self) -> dict[str, Any]:
        return {**vars(self), "failures": [(x.tolist(), error) for x, error in self.failures]}

    def restore(self, stored: dict[str, Any], nfev: int) -> None:
        vars(self).update(stored)
        # Calls that the core makes itself never pass through here.
        self.returned["fun"] = nfev - self.failed.get("fun", 0)
        self.failures = [FailedCall(np.array(x), error) for x, error in self.failures]
