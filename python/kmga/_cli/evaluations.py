"""The CSV files of `--record` and `--evaluated`: a row of x and f for each call."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._storage.files import write_atomically
from .._types import Array


def recording(solve: Callable[..., Any], name: str) -> Any:
    """It writes the file also if the run raises, and never replaces one that was paid for."""
    path, result = Path(name).absolute(), None
    if path.exists() and path.stat().st_size:
        raise ValueError(f"{name} exists; give it to --evaluated, and --record another file")
    path.touch()
    try:
        result = solve(record=True)
    except BaseException as error:
        result = vars(error).get("kmga_result")
        raise
    finally:
        if result is not None:
            header = _header(result.points.shape[1])
            rows = np.column_stack([result.points, result.values]).tolist()
            lines = [header, *(map(repr, row) for row in rows)]
            write_atomically(path, "".join(f"{','.join(line)}\n" for line in lines).encode())
    return result


def _header(variables: int) -> list[str]:
    return [*(f"x{index}" for index in range(variables)), "f"]


def read(names: list[str]) -> tuple[Array, Array]:
    tables = list(map(_table, names))
    if len({table.shape[1] for table in tables}) > 1:
        raise ValueError(f"{', '.join(names)} differ in their number of columns")
    rows = np.concatenate(tables)
    return rows[:, :-1], rows[:, -1]


def _table(name: str) -> Array:
    content = Path(name).read_bytes()
    try:
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
        lines = [line for line in text.splitlines() if line.strip(", \t")]
        if lines and _is_header(lines[0]):
            names = [name.strip('" \t') for name in lines.pop(0).split(",")]
            usual = _header(len(names) - 1)
            if "f" in names[:-1] or (set(names) == set(usual) and names != usual):
                raise ValueError(f"its columns are out of order: {', '.join(names)}")
        if not lines:
            raise ValueError("it has no rows")
        return np.loadtxt(
            io.StringIO("\n".join(lines)), delimiter=",", comments=None, quotechar='"', ndmin=2
        )
    except ValueError as error:
        raise ValueError(f"{name} must hold comma-separated rows of x and f: {error}") from error


def _is_header(line: str) -> bool:
    return line.strip('" \t')[0] not in "+-.0123456789"
