"""The calls since a checkpoint's last save, as entries at the end of its file."""

import struct
import zlib
from typing import Any

import numpy as np

from .._evaluation.failure import Caught
from .._evaluation.task import Evaluation, Outcome
from .._types import Array

#: The head of an entry holds the CRC-32 of the rest, and the lengths of the vector, the constraints
#: and the error text, with -1 for an absent part. The point, the value, the vector and the
#: constraints follow as doubles, and then the text.
_HEAD = struct.Struct("<Iiii")


def entry(point: Array, outcome: Outcome) -> bytes:
    found = outcome if isinstance(outcome, Evaluation) else Evaluation()
    value, vector, constraints = found.value, found.vector, found.constraints
    text = outcome.text.encode(errors="replace") if isinstance(outcome, Caught) else None
    parts: list[Any] = [
        point,
        [value],
        *(np.ma.filled(part, np.nan) for part in (vector, constraints) if part is not None),
    ]
    counts = (-1 if part is None else len(part) for part in (vector, constraints, text))
    rest = (
        struct.pack("<iii", *counts) + np.concatenate(parts).astype("<f8").tobytes() + (text or b"")
    )
    return struct.pack("<I", zlib.crc32(rest)) + rest


def entries(content: bytes, n: int, vector_name: str) -> list[tuple[Array, Outcome]]:
    """Reads the entries up to the first torn one. `vector_name` is the part of an `Evaluation`
    that an entry's vector holds."""
    found: list[tuple[Array, Outcome]] = []
    at = 0
    while at + _HEAD.size <= len(content):
        checksum, vector_count, constraint_count, text_count = _HEAD.unpack_from(content, at)
        vector_size = max(vector_count, 0)
        first = at + _HEAD.size
        text_at = first + 8 * (n + 1 + vector_size + max(constraint_count, 0))
        end = text_at + max(text_count, 0)
        if end > len(content) or zlib.crc32(content[at + 4 : end]) != checksum:
            break
        numbers = np.frombuffer(content[first:text_at], "<f8").astype(float)
        vector = None if vector_count < 0 else numbers[n + 1 :][:vector_size]
        value = Evaluation(
            float(numbers[n]),
            constraints=None if constraint_count < 0 else numbers[n + 1 + vector_size :],
            **{vector_name: vector},
        )
        found.append(
            (numbers[:n], value if text_count < 0 else Caught(content[text_at:end].decode()))
        )
        at = end
    return found
