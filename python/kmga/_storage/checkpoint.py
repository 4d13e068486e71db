"""The checkpoint file. `docs/long-runs.md` specifies the format."""

import hashlib
import json
import os
import re
import warnings
from pathlib import Path
from typing import Any

from .. import _core
from .._inputs import checks
from .._run.spec import Spec
from .files import write_atomically

VERSION = 1
_FIRST_LINE = re.compile(rb"kmga checkpoint (\d{1,9})")


def encode(header: dict[str, Any], state: bytes) -> bytes:
    body = json.dumps(header).encode() + b"\n" + state
    return b"kmga checkpoint %d\n%s\n%s" % (
        VERSION,
        hashlib.sha256(body).hexdigest().encode(),
        body,
    )


def decode(content: bytes, source: str) -> tuple[dict[str, Any], _core.Run]:
    first, _, rest = content.partition(b"\n")
    match = _FIRST_LINE.fullmatch(first)
    if match is None:
        raise ValueError(
            f"{source} is damaged or not a kmga checkpoint; move it or use another path"
        )
    if int(match[1]) > VERSION:
        raise ValueError(
            f"{source} has format version {int(match[1])}, newer than the {VERSION} that this kmga "
            "reads; upgrade kmga"
        )
    checksum, _, body = rest.partition(b"\n")
    if int(match[1]) < 1 or hashlib.sha256(body).hexdigest().encode() != checksum:
        raise ValueError(f"{source} is damaged (wrong checksum); restore it or use another path")
    header, _, state = body.partition(b"\n")
    return json.loads(header), _core.Run.load(state)


class Checkpoint:
    """Opens a run from its file, or starts one, and proves at once that it can be saved."""

    def __init__(
        self, path: str | os.PathLike[str], spec: Spec, seed: int, seed_given: bool
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, got {checks.describe(path)}")
        # Absolute, since a simulation may change the working directory.
        self._path = Path(path).expanduser().absolute()
        self._warned = False
        self._header: dict[str, Any] = {
            "kmga": _core.VERSION,
            "seed": seed,
            "settings": spec.identity(),
        }
        try:
            content = self._path.read_bytes()
        except FileNotFoundError:
            self.run = spec.new_run(seed)
        else:
            stored, self.run = decode(content, f"checkpoint {self._path}")
            self._check_match(stored, seed_given)
            self._header["seed"] = stored["seed"]
        self.seed: int = self._header["seed"]
        write_atomically(self._path, encode(self._header, self.run.dump()))

    def _check_match(self, stored: dict[str, Any], seed_given: bool) -> None:
        ours = self._header["settings"]
        differing = [name for name, value in stored["settings"].items() if ours[name] != value]
        if seed_given and stored["seed"] != self._header["seed"]:
            differing.append("rng")
        if differing:
            raise ValueError(
                f"checkpoint {self._path} is from a run with different {', '.join(differing)}; "
                "repeat that run's arguments or use another path"
            )

    def save(self, state: bytes) -> None:
        """A failure only warns: ending the run would lose the very work that was not saved."""
        try:
            write_atomically(self._path, encode(self._header, state))
            self._warned = False
        except OSError as error:
            if not self._warned:
                self._warned = True
                message = f"the checkpoint was not saved, and its last good state remains: {error}"
                # Attributed to the file, since a local search may be silencing our modules.
                warnings.warn_explicit(message, UserWarning, str(self._path), 0, "checkpoint")
