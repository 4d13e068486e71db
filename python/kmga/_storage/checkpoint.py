"""The checkpoint file of a call to `minimize`, or to any entry point like it."""

import contextlib
import os
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .. import _core
from .._evaluation.inbox import Inbox
from .._evaluation.ledger import Ledger
from .._evaluation.task import Evaluation, Outcome
from .._inputs import checks
from .._run.spec import Spec
from .._types import Array
from .._variables.labels import with_sorted_sets
from . import choice_indices, container, journal
from .files import write_atomically
from .lock import locked

#: A call that took this long is written before the next begins.
_SLOW_SECONDS = 1e-3
#: Quicker calls are written in groups, at intervals of this length.
_GROUP_SECONDS = 0.1
#: The file is synced to the disk at most this often. A killed process loses nothing either way.
_SYNC_SECONDS = 1.0
#: The assumed speed of writing. A vector that is computed quicker than that is not journalled.
_BYTES_PER_SECOND = 1e7
#: A vector below this size is journalled however quickly it was computed.
_ALWAYS_JOURNALLED_BYTES = 1e5
#: A journal entry has a head of 16 bytes and a value of 8, besides its point and its vector.
_ENTRY_OVERHEAD_BYTES = 24


@contextlib.contextmanager
def opened(
    path: str | os.PathLike[str],
    spec: Spec,
    ledger: Ledger,
    inbox: Inbox,
    seed: int,
    seed_given: bool,
) -> Iterator["Checkpoint"]:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"checkpoint must be a path, got {checks.describe(path)}")
    # Absolute, since a simulation may change the working directory.
    absolute = Path(path).expanduser().absolute()
    with locked(absolute):
        yield Checkpoint(absolute, spec, ledger, inbox, seed, seed_given)


class Checkpoint:
    """Opens a run from its file, or starts one, and proves at once that it can be saved."""

    def __init__(
        self, path: Path, spec: Spec, ledger: Ledger, inbox: Inbox, seed: int, seed_given: bool
    ) -> None:
        self._inbox = inbox
        self._unwritten: list[bytes] = []
        #: Whether an append has failed, and so may have left a partial entry in the file.
        self._is_torn = False
        self._noted_at = self._written_at = self._synced_at = time.monotonic()
        #: Whether the run will ask again for the calls of the journal.
        self.is_own = True
        #: The calls of the journal that even a run of another revision will ask for again.
        self.awaited: set[bytes] = set()
        self._path = path
        self._ledger = ledger
        self.seed = seed
        self._warned = False
        self._box, self._described = spec.box, container.described(spec)
        source = f"checkpoint {self._path}"
        try:
            content = self._path.read_bytes()
        except FileNotFoundError:
            self.run, self.has_calls = spec.new_run(seed), False
        else:
            saved = container.decode(content, source)
            settings = self._described["settings"]
            # The file has the earlier points, so they need not be given again.
            settings["evaluated"] = settings["evaluated"] or saved.header["settings"].get(
                "evaluated"
            )
            _sort_sets_in_options(saved.header["settings"])
            differing = _differences(saved.header, self._described)
            has_indices = differing == ["constraints"] and choice_indices.has_read_by_index(
                saved, spec
            )
            if has_indices:
                differing.clear()
            if seed_given and saved.header["seed"] != seed:
                differing.append("rng")
            if differing:
                raise ValueError(
                    f"{source} is from a run with different {', '.join(differing)}; "
                    "repeat that run's arguments or use another path"
                )
            self.seed = saved.header["seed"]
            vector = "objectives" if spec.objectives else "residuals" if spec.fit else "gradient"
            later = journal.entries(saved.journal, spec.box.size, vector)
            if not saved.is_own:
                called = {point.tobytes() for point, _ in later}
                self.awaited = called & {point.tobytes() for point in saved.record["pending"]}
                # The awaited points go first, so that the run takes their outcomes before `maxfev`
                # can end it.
                saved.record["pending"] = _with_first(self.awaited, saved.record["pending"])
            if has_indices:
                self.run = choice_indices.judged_anew(saved, spec, source)
            else:
                self.run = saved.run(spec, source)
            self.has_calls, self.is_own = bool(saved.record["nfev"] or later), saved.is_own
            for point, outcome in later:
                inbox.put(point, outcome, is_new=False)
            ledger.restore(saved.header.get("calls", {}), int(saved.record["nfev"]))
        self._write(*self.run.snapshot())

    def _write(self, record: dict[str, Any], engine: bytes) -> None:
        header = {"seed": self.seed, "calls": self._ledger.as_json(), **self._described}
        content = container.encode(header, self._box, record, engine)
        kept = b"".join(journal.entry(*call) for call in self._inbox)
        write_atomically(self._path, content + kept)
        self._unwritten, self._is_torn = [], False
        self._saved_bytes, self._added_bytes = len(content) + len(kept), 0

    def wants_save(self) -> bool:
        """A save rewrites the whole, so it waits until the journal has grown as large."""
        return self._is_torn or self._added_bytes > self._saved_bytes

    def note(self, point: Array, outcome: Outcome) -> None:
        now = time.monotonic()
        took, self._noted_at = now - self._noted_at, now
        size = (
            outcome.vector.nbytes
            if isinstance(outcome, Evaluation) and outcome.vector is not None
            else 0
        )
        self._added_bytes += size + point.nbytes + _ENTRY_OVERHEAD_BYTES
        if size < max(_ALWAYS_JOURNALLED_BYTES, took * _BYTES_PER_SECOND):
            self._unwritten.append(journal.entry(point, outcome))
        if took > _SLOW_SECONDS or now > self._written_at + _GROUP_SECONDS:
            self.flush()

    def flush(self) -> None:
        """Appends the unwritten entries.

        After a failed append nothing is added until the next save, since it could not be read.
        """
        if not self._unwritten:
            return
        entries, self._unwritten = self._unwritten, []
        self._written_at = time.monotonic()
        if self._is_torn:
            return
        try:
            with open(self._path, "r+b") as file:
                file.seek(0, os.SEEK_END)
                file.write(b"".join(entries))
                if self._written_at > self._synced_at + _SYNC_SECONDS:
                    file.flush()
                    os.fsync(file.fileno())
                    self._synced_at = time.monotonic()
        except OSError:
            self._is_torn = True

    def save(self, record: dict[str, Any], engine: bytes) -> None:
        """A failure only warns: ending the run would lose the very work that was not saved."""
        try:
            self._write(record, engine)
            self._warned = False
        except OSError as error:
            if not self._warned:
                self._warned = True
                message = f"the checkpoint was not saved, and its last good state remains: {error}"
                warnings.warn(message, UserWarning, stacklevel=3)


def _with_first(first: set[bytes], points: Array) -> Array:
    is_first = np.array([point.tobytes() in first for point in points], bool)
    return np.concatenate([points[is_first], points[~is_first]])


def _sort_sets_in_options(settings: dict[str, Any]) -> None:
    """Release 0.3.0 described an option's sets in the order that they had in its process."""
    for variable in (settings.get("variables") or {}).get("variables", ()):
        for option in variable["options"]:
            if isinstance(option, dict):
                option["text"] = with_sorted_sets(option["text"])


def _differences(header: dict[str, Any], own: dict[str, Any]) -> list[str]:
    """A setting also agrees if both calls left it at their release's default, or lacked it."""
    theirs, their_defaults, defaults = header["settings"], header["defaults"], own["defaults"]

    def agrees(name: str, ours: object) -> bool:
        # Older files have no digest of the data, and rely on the check of the final residuals.
        if (name in theirs and theirs[name] == ours) or (name == "data" and not theirs.get(name)):
            return True
        # A constrained fit's default was "scipy" before it had the name "auto".
        if (name, theirs.get(name), ours) == ("local_search", "scipy", "auto") and theirs.get(
            "loss"
        ):
            return True
        # Earlier releases stored a fit's `jac` only if Levenberg–Marquardt searched with it.
        is_earlier_fit = theirs.get("loss") and header["revision"] != _core.REVISION
        if is_earlier_fit and (name, theirs.get(name), ours) == ("jac", "differences", "separate"):
            return True
        left_out = name not in theirs or (name, theirs[name]) in their_defaults.items()
        return left_out and (name, ours) in defaults.items()

    names = (name for name, ours in own["settings"].items() if not agrees(name, ours))
    return list(dict.fromkeys(name.partition(".")[0] for name in names))
