"""The frozen reader of format version 1, which was the core's internals as CBOR.

This module shares no code with the core, so that no change there can alter what an old file means.
"""

import io
import struct
from typing import Any

import numpy as np

from .._types import Array

# These are the major types of CBOR that version 1 used.
_CBOR_UNSIGNED = 0
_CBOR_NEGATIVE = 1
_CBOR_TEXT = 3
_CBOR_ARRAY = 4
_CBOR_MAP = 5
_CBOR_FLOAT_OR_SIMPLE = 7

#: The adaptive method had these defaults when version 1 was written.
_DEFAULTS = {
    "local_search": "scipy",
    "method.patience": 100,
    "method.population_size": None,
}


def read(header: dict[str, Any], state: bytes) -> tuple[dict[str, Any], dict[str, Any]]:
    """Returns the header and the record, as version 2 has them."""
    run = _cbor(io.BytesIO(state))
    space, gate = run["space"], run["gate"]
    # A pickled Optimizer had its settings in the core's state only.
    settings = header.get("settings") or _optimizer_settings(run)
    ((name, fields),) = settings["method"].items()
    settings = {**settings, "method": name, **{f"method.{key}": fields[key] for key in fields}}

    (method,) = run["method"].values()
    members, minima = method["population"], run["minima"]
    genes = _matrix(members["genes"])
    population = _points(space, genes)
    starts = zip(_matrix(run["start"]["genes"]), _matrix(run["start"]["points"]), strict=True)
    for member, point, (start, exact) in zip(genes, population, starts, strict=False):
        if np.array_equal(member, start):
            point[:] = exact

    batch, known = gate["batch"], gate["known"] or {}
    points = _matrix(batch["points"])
    if run["pending"] == "Nothing":
        points = points[:0]
    told = points[: batch["done"]]
    outcomes = [[score["value"], score["violation"], called] for score, called in known.values()]
    record = {
        "bounds": np.column_stack([space["low"], space["high"]]),
        "nfev": gate["calls"],
        "njev": gate["gradient_calls"],
        "nit": run["generations"],
        "ended": run["task"] == "Ended",
        "skipped": gate["barren"],
        "saw_finite": gate["saw_finite"],
        "x": np.array(gate["best"]["genes"], float),
        "fun": gate["best_value"],
        "maxcv": gate["best"]["score"]["violation"],
        "history": np.array(gate["history"], float).reshape(-1, 2),
        "minima": _scored(
            _points(space, [minimum["genes"] for minimum in minima]),
            [minimum["score"] for minimum in minima],
        ),
        "population": _scored(population, members["scores"]),
        "told": _scored(told, [batch["scores"][row] for row in batch["rows"][: len(told)]]),
        "pending": points[len(told) :],
        "known_digests": np.array(list(known), np.uint64).reshape(-1, 2),
        "known": np.array(outcomes, float).reshape(-1, 3),
    }
    defaults = _DEFAULTS if name == "adaptive" else {"local_search": "scipy"}
    return {**header, "settings": settings, "defaults": defaults}, record


def _optimizer_settings(run: dict[str, Any]) -> dict[str, Any]:
    space, setup = run["space"], run["setup"]
    ((name, fields),) = setup["method"].items()
    public = {key: value for key, value in fields.items() if not key.startswith("without")}
    whole = zip(space["variables"], space["levels"], strict=True)
    return {
        "integrality": [variable for variable, levels in whole if levels > 1],
        "method": {name: public},
        "init or x0": [setup["sampler"]],
        "local_search": setup["search"],
    }


def _matrix(stored: dict[str, Any]) -> Array:
    return np.array(stored["data"], float).reshape(-1, stored["width"])


def _scored(points: Array, scores: list[dict[str, float]]) -> Array:
    """Appends each point's value and violation to its row."""
    pairs = np.array([[score["value"], score["violation"]] for score in scores]).reshape(-1, 2)
    return np.hstack([points, pairs])


def _points(space: dict[str, Any], genes: Any) -> Array:
    """Maps points from the unit box of the free variables to the user's coordinates."""
    free, levels = list(space["variables"]), np.array(space["levels"])
    unit = np.array(genes, float).reshape(-1, len(free))
    low, high = np.array(space["low"])[free], np.array(space["high"])[free]
    placed = np.where(levels > 0, low + np.floor(unit * levels), low * (1 - unit) + high * unit)
    points = np.tile(np.array(space["low"], float), (len(unit), 1))
    points[:, free] = np.clip(placed, low, high)
    return points


def _cbor(stream: io.BytesIO) -> Any:
    """Decodes one item of CBOR (RFC 8949). Version 1 wrote too few kinds to need a library."""
    # The first byte has three bits of major type and five of detail. A detail of 24 to 27 says that
    # 1, 2, 4 or 8 more bytes hold the number.
    major, detail = divmod(stream.read(1)[0], 32)
    extra = stream.read(1 << (detail - 24)) if detail >= 24 else b""
    if major == _CBOR_FLOAT_OR_SIMPLE:
        if extra:
            return struct.unpack({2: ">e", 4: ">f", 8: ">d"}[len(extra)], extra)[0]
        return {20: False, 21: True, 22: None}[detail]
    number = int.from_bytes(extra, "big") if extra else detail
    if major == _CBOR_UNSIGNED:
        return number
    if major == _CBOR_NEGATIVE:
        return -1 - number
    if major == _CBOR_TEXT:
        return stream.read(number).decode()
    if major == _CBOR_ARRAY:
        return tuple(_cbor(stream) for _ in range(number))
    if major == _CBOR_MAP:
        return {_cbor(stream): _cbor(stream) for _ in range(number)}
    raise ValueError(f"CBOR of major type {major}")
