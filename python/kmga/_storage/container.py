"""The bytes of a saved run. `docs/checkpoints.md` specifies the format."""

import hashlib
import io
import json
import logging
import re
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._inputs.box import Box
from .._run.spec import Spec
from . import version_1

VERSION = 3
_FIRST_LINE = re.compile(rb"kmga checkpoint (\d{1,9})")
#: An older record gets these values for the entries that were added after it was written.
RECORD_DEFAULTS = {
    "failed": 0,
    "has_settled": False,
    "highest": np.inf,
    **dict.fromkeys(("estimate", "constr", "multipliers"), np.empty(0)),
    **dict.fromkeys(("start_fit", "slowest_alias", "lower_fit"), np.empty(0)),
}
_LOG = logging.getLogger("kmga")


class Saved(NamedTuple):
    """A decoded checkpoint. Every revision reads the `record`, but only its writer the `engine`."""

    header: dict[str, Any]
    record: dict[str, Any]
    engine: bytes
    journal: bytes = b""

    @property
    def is_own(self) -> bool:
        """Whether this revision of the core wrote the checkpoint."""
        return self.header.get("revision") == _core.REVISION

    def run(self, spec: Spec, source: str) -> _core.Run:
        """Returns the exact run if this revision wrote it, or else one that knows its record."""
        if self.is_own:
            return _core.Run.load(self.engine, self.record["evaluations"])
        run = spec.new_run(self.header["seed"])
        run.restore(
            {**RECORD_DEFAULTS, "evaluations": np.empty((0, spec.box.size + 2)), **self.record}
        )
        if self.record["nfev"] and not self.record["ended"]:
            _LOG.warning(
                "%s was written by another revision of kmga; the run goes on from its %d calls, "
                "best point and population, but on another path than it would have taken",
                source,
                self.record["nfev"],
            )
        return run


def described(spec: Spec) -> dict[str, Any]:
    return {"settings": spec.identity(), "defaults": spec.defaults()}


def encode(header: dict[str, Any], box: Box, record: dict[str, Any], engine: bytes) -> bytes:
    header = {**header, "kmga": _core.VERSION, "revision": _core.REVISION}
    arrays = io.BytesIO()
    bounds = np.column_stack(box)
    np.savez(arrays, **record, bounds=bounds, engine=np.frombuffer(engine, np.uint8))
    body = json.dumps(header).encode() + b"\n" + arrays.getvalue()
    checksum = hashlib.sha256(body).hexdigest().encode()
    return b"kmga checkpoint %d\n%s %d\n%s" % (VERSION, checksum, len(body), body)


def decode(content: bytes, source: str) -> Saved:
    first, _, rest = content.partition(b"\n")
    match = _FIRST_LINE.fullmatch(first)
    if match is None:
        raise ValueError(
            f"{source} is damaged or not a kmga checkpoint; move it or use another path"
        )
    version = int(match[1])
    if version > VERSION:
        raise ValueError(
            f"{source} has format version {version}, "
            f"newer than the {VERSION} that this kmga reads; upgrade kmga"
        )
    checksum, _, body = rest.partition(b"\n")
    journal = b""
    if version >= 3:
        checksum, _, length = checksum.partition(b" ")
        size = int(length) if length.isdigit() else 0
        body, journal = body[:size], body[size:]
    if version < 1 or hashlib.sha256(body).hexdigest().encode() != checksum:
        raise ValueError(f"{source} is damaged (wrong checksum); restore it or use another path")
    header, _, state = body.partition(b"\n")
    try:
        if version == 1:
            return Saved(*version_1.read(json.loads(header), state), b"")
        with np.load(io.BytesIO(state)) as arrays:
            record = {name: arrays[name][()] for name in arrays.files}
        return Saved(json.loads(header), record, record.pop("engine").tobytes(), journal)
    except (ValueError, LookupError, TypeError) as error:
        raise ValueError(f"{source} is damaged ({error!r}); use another path") from error
