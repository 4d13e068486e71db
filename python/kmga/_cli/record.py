"""The CSV file of `--record`: a row of x and f for each call."""

import csv
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._storage.files import write_atomically
from .._variables.space import Space

#: A spreadsheet would run such a cell as a formula, so the cell gets a leading apostrophe. Text
#: that already begins with an apostrophe gets another, since reading removes one.
_FORMULA = re.compile(r"(?![-+][\d.]+(e[-+]?\d+)?\Z)\s*[-=+@']")


def recording(
    solve: Callable[..., Any], name: str, is_resumed: bool, space: Space | None
) -> tuple[Any, bool]:
    """Runs `solve` and records its calls. Returns the result, and whether the file was written.

    The file is also written if the run raises. A resumed run only adds to the earlier rows, so that
    no evaluation is lost.
    """
    path = Path(name).absolute()
    is_pipe = path.exists() and not path.is_file() and not path.is_dir()
    text = path.read_bytes().decode() if path.exists() and not is_pipe else ""
    earlier = [tuple(row) for row in csv.reader(io.StringIO(text, newline=""))]
    if earlier and not is_resumed:
        raise ValueError(f"{name} exists; give it to --evaluated, and --record another file")
    if not is_pipe:
        path.touch()
    try:
        result = solve(record=True)
    except BaseException as error:
        if (so_far := vars(error).get("kmga_result")) is not None:
            _write(path, earlier, _rows(so_far, space), is_pipe)
        raise
    return result, _write(path, earlier, _rows(result, space), is_pipe)


def _escaped(cell: str) -> str:
    return "'" + cell if _FORMULA.match(cell) else cell


def _rows(result: Any, space: Space | None) -> list[tuple[str, ...]]:
    """Returns the header and a row for each call. A `Choice` appears as its option's label."""
    names = space.names if space else [f"x{index}" for index in range(result.points.shape[1])]
    columns = [
        list(map(repr, column)) for column in [*result.points.T.tolist(), result["values"].tolist()]
    ]
    for i, each in enumerate(space.variables if space else ()):
        if each.is_whole:
            labels = list(map(_escaped, each.labels))
            columns[i] = [labels[k] if labels else str(k) for k in map(int, result.points[:, i])]
    header = (*map(_escaped, names), "f(x)" if "f" in map(str.lower, names) else "f")
    return [header, *zip(*columns, strict=True)]


def _write(
    path: Path, earlier: list[tuple[str, ...]], rows: list[tuple[str, ...]], is_pipe: bool
) -> bool:
    """Writes the earlier rows and then the new ones among `rows`. Returns whether that worked."""
    kept = list(earlier)
    # A call may be repeated, so each earlier row accounts for only one equal row.
    unmatched = Counter(earlier)
    for row in rows:
        if unmatched[row] > 0:
            unmatched[row] -= 1
        else:
            kept.append(row)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(kept)
    content = text.getvalue().encode()
    try:
        if is_pipe:
            path.write_bytes(content)
        else:
            write_atomically(path, content)
    except OSError as error:
        message = f"the record was not written: {error}"
        if not is_pipe and (spare := _write_beside(path, content)):
            message += f"; all its rows are in {spare} instead"
        warnings.warn(message, UserWarning, stacklevel=1)
        return False
    return True


def _write_beside(path: Path, content: bytes) -> Path | None:
    """Writes a new file in the same folder, and returns its path, or None if that fails too.

    Windows cannot replace a file that a spreadsheet has open.
    """
    names = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(1))
    try:
        spare = next(name for name in names if not name.exists())
        write_atomically(spare, content)
    except OSError:
        return None
    return spare
