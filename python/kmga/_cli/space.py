"""Reading `--space`: named variables from a TOML or JSON file."""

import json
import sys
from pathlib import Path
from typing import Any

from .. import Choice, Integer, Real
from .._inputs import checks
from .._variables.space import Space
from .evaluations import as_text

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

#: Each `type` in a file has a class, and the keys that may go with it.
_KINDS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "real": (Real, ("low", "high", "log", "step", "periodic")),
    "integer": (Integer, ("low", "high", "log", "step")),
    "choice": (Choice, ("options", "ordered")),
}


def read(name: str) -> Space:
    try:
        text = as_text(Path(name).read_bytes(), "strict")
        is_json = name.lower().endswith(".json") or text.lstrip().startswith("{")
        table = (
            json.loads(text, object_pairs_hook=_dict_without_duplicates)
            if is_json
            else tomllib.loads(text)
        )
        if not isinstance(table, dict) or not table:
            raise ValueError("it must give each variable under its name")
        space = Space.of({key: _variable(key, entry) for key, entry in table.items()})
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{name}: {error}") from error
    assert space is not None
    return space


def _dict_without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    names = [name for name, _ in pairs]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"{name!r} is given twice")
    return dict(pairs)


def _variable(name: str, entry: Any) -> Any:
    if not isinstance(entry, dict):
        if not (isinstance(entry, list) and len(entry) == 2 and all(map(_is_limit, entry))):
            raise ValueError(
                f"variable {name!r} must be [low, high], or a table such as {{options = [...]}}"
            )
        return Real(*entry)
    fields = dict(entry)
    kind = fields.pop("type", "choice" if "options" in fields else "real")
    make, known = _KINDS[checks.choice(f"type of {name!r}", kind, list(_KINDS))]
    for key, value in fields.items():
        checks.choice(f"key in {name!r}", key, known)
        if key in ("low", "high", "step") and not _is_limit(value):
            raise ValueError(f"{key} of {name!r} must be a number, got {value!r}")
    if make is not Choice:
        return make(**fields)
    options = fields.get("options")
    if not isinstance(options, list) or any(isinstance(each, list | dict) for each in options):
        raise ValueError(f"options of {name!r} must be a list of words or numbers")
    if len({str(each) for each in options}) < len(options):
        raise ValueError(f"options of {name!r} has one twice")
    return Choice(**fields)


def _is_limit(value: Any) -> bool:
    return value is None or type(value) in (int, float)


def start(space: Space, words: list[str]) -> dict[str, Any]:
    """Reads the words of `--x0`: NAME=VALUE for some variables, or a value for each."""
    is_named = all("=" in word for word in words)
    if not is_named and len(words) != len(space.names):
        raise ValueError(f"--x0 takes NAME=VALUE, or a value for each of {', '.join(space.names)}")
    pairs = (
        (word.split("=", 1) for word in words) if is_named else zip(space.names, words, strict=True)
    )
    point = {}
    for name, text in pairs:
        each = space.variables[space.names.index(checks.choice("name in --x0", name, space.names))]
        point[name] = each.argument(each.value_of_text(text))
    return point
