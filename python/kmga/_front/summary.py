"""The short table that a printed front shows."""

from collections import defaultdict
from typing import Any

import numpy as np

from .._types import Array
from .._variables.space import Space
from .decision import Candidates

#: The table shows this many variables at most, and then an ellipsis.
_MOST_VARIABLES = 6
_LONGEST_CELL = 20
#: Numbers have at least this many digits, and more if that would not tell the rows apart.
_LEAST_DIGITS = 4
_MOST_DIGITS = 12


def table(
    x: Array, values: Array, candidates: Candidates, objectives: list[str], space: Space | None
) -> list[str]:
    """Returns the lines of a table of the ends, the knee and a few designs between them."""
    remarks: dict[int, list[str]] = defaultdict(list)
    if len(candidates.indices) > 1:
        for name, best in zip(objectives, values.argmin(axis=0).tolist(), strict=True):
            remarks[best].append(f"least {name}")
        remarks[candidates.knee].append("knee")
    rows = sorted({*remarks, *candidates.shown.tolist()})
    columns = [["index", *map(str, rows)]]
    columns += [
        [name, *_numbers(own)] for name, own in zip(objectives, values[rows].T, strict=True)
    ]
    for index, own in enumerate(x[rows].T[:_MOST_VARIABLES]):
        variable = space.variables[index] if space else None
        name = variable.name if variable and space and space.is_named else f"x[{index}]"
        if variable and variable.options:
            columns.append([name, *(variable.labels[int(option)] for option in own)])
        else:
            columns.append([name, *_numbers(own)])
    if x.shape[1] > _MOST_VARIABLES:
        columns.append(["..."] * (1 + len(rows)))
    cells = [[_shortened(cell) for cell in column] for column in columns]
    aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    aligned.append(["", *(", ".join(remarks[row]) for row in rows)])
    return ["  ".join(line).rstrip() for line in zip(*aligned, strict=True)]


def _numbers(values: Array) -> list[str]:
    """Formats a column with enough digits to show its range, however large its offset is."""
    size, extent = np.abs(values).max(), np.ptp(values / 2) * 2
    is_same = extent <= size * 10.0**-_MOST_DIGITS
    shared_digits = 0 if is_same else max(int(np.log10(size / extent)), 0)
    digits = min(_LEAST_DIGITS + shared_digits, _MOST_DIGITS)
    return [
        f"{value:.0f}" if _is_short_integer(value) else f"{value:.{digits}g}" for value in values
    ]


def _is_short_integer(value: float) -> bool:
    return value == round(value) and abs(value) < 10**_MOST_DIGITS


def _shortened(cell: Any) -> str:
    text = " ".join(str(cell).split())
    return text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 3] + "..."
