"""Reading `--evaluated`: tables of earlier calls, as programs and spreadsheets save them."""

import codecs
import csv
import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._types import Array
from .._variables.space import Space

#: Where separators fit equally well, the earlier one is taken.
_SEPARATORS = ("\t", ";", ",", "|", " ")
#: These headings mark the column of the objective's values.
_VALUE_NAMES = (
    "f",
    "f(x)",
    "fun",
    "loss",
    "cost",
    "objective",
    "value",
    "result",
    "score",
    "error",
)
#: These headings mark a column of row numbers, such as pandas writes.
_INDEX_NAMES = ("", "index", "unnamed: 0", "#")
#: In the column of values, these cells stand for a failed call.
_FAILED = ("", "na", "n/a", "#n/a", "#num!", "#div/0!", "#value!", "null", "none")
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|inf|infinity|nan)", re.ASCII)
#: In a number such as 1,234 the comma may be a decimal mark, or may group thousands.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")

#: A line's number and its cells.
Row = tuple[int, list[str]]


def read(names: list[str], bounds: Any) -> tuple[Array, Array]:
    """Returns the points and the values in all the files of these names."""
    tables = []
    for name in names:
        try:
            # Outside the options of a Choice, only a title can hold bytes that are not UTF-8.
            # Replacing them is safe, since a damaged number is then refused.
            text = as_text(Path(name).read_bytes(), "replace")
            if isinstance(bounds, Space):
                tables.append(_table_by_names(text, bounds))
            else:
                tables.append(_table(_rows(text), bounds))
        except (ValueError, csv.Error) as error:
            raise ValueError(f"{name} must hold rows of x and f: {error}") from error
    if len({table.shape[1] for table in tables}) > 1:
        raise ValueError(f"{', '.join(names)} differ in their number of columns")
    rows = np.concatenate(tables)
    return rows[:, :-1], rows[:, -1]


def as_text(content: bytes, errors: str) -> str:
    """Decodes UTF-16 or UTF-8. The latter loses any end-of-file mark of DOS."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    return content.decode("utf-8-sig", errors).rstrip("\x1a")


def _split(text: str, separator: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    return [(reader.line_num, row) for row in reader if any(map(str.strip, row))]


def _normalised(cell: str) -> str:
    return cell.strip().lower().replace("\u2212", "-")


def _header_and_rows(text: str, space: Space) -> tuple[list[str], list[Row]]:
    """Returns the first row that names every variable, and the rows below it."""
    for separator in _SEPARATORS:
        rows = _split(text, separator)
        # The exact names are tried first, since two variables may differ only in their case.
        for spelling in (str.strip, _normalised):
            names = set(map(spelling, space.names))
            for index, (_, cells) in enumerate(rows):
                header = [spelling(cell.removeprefix("'")) for cell in cells]
                if names <= set(header):
                    return header, rows[index + 1 :]
    return [], []


def _value_columns(header: list[str], candidates: list[int]) -> list[int]:
    """Returns the candidates whose heading best suits the objective, or all if none does."""
    for names in (("f", "f(x)"), _VALUE_NAMES):
        if found := [k for k in candidates if _normalised(header[k]) in names]:
            return found
    return candidates


def _table_by_names(text: str, space: Space) -> Array:
    """Returns rows of x and f for named variables, whose columns are found by their headings."""
    header, rows = _header_and_rows(text, space)
    if not rows:
        raise ValueError(f"it has no rows under the names {', '.join(space.names)}")
    columns = [header.index(name if name in header else _normalised(name)) for name in space.names]
    other_columns = [
        k
        for k, name in enumerate(header)
        if k not in columns and _normalised(name) not in _INDEX_NAMES
    ]
    value_columns = _value_columns(header, other_columns)
    if len(value_columns) != 1 or any(header.count(header[k]) > 1 for k in columns):
        raise ValueError(f"of {', '.join(header)}, one column each must be a variable's, and one f")
    data = []
    for line, cells in rows:
        if len(cells) != len(header):
            raise ValueError(f"line {line} has {len(cells)} cells, unlike the header")
        row = list(map(_normalised, cells))
        for variable, k in zip(space.variables, columns, strict=True):
            if variable.options:
                row[k] = str(int(variable.value_of_text(cells[k].removeprefix("'"))))
        data.append((line, row))
    return _numbers(data, [*columns, *value_columns])


def _count_filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _is_data(cells: list[str]) -> bool:
    """Tells whether a row has several cells, and numbers in at least half of the filled ones."""
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    return len(cells) > 1 and 2 * len(numbers) >= _count_filled(cells)


def _is_damaged_data(cells: list[str], data: list[str]) -> bool:
    """Tells whether a row is as full as the row `data`, and has a cell that begins as a number."""
    is_full = _count_filled(cells) >= _count_filled(data)
    return is_full and any(re.match(r"\W?\d", cell) for cell in cells)


def _rows(text: str) -> list[Row]:
    """Splits the text by the separator that makes the most rows of numbers.

    The comma loses a tie with a tab or a semicolon, since beside those it is a decimal mark.
    """

    def split(separator: str) -> list[Row]:
        return [(line, list(map(_normalised, cells))) for line, cells in _split(text, separator)]

    def score(rows: list[Row]) -> int:
        """Counts a row once if it is mostly numbers, and once more if it holds nothing else."""
        total = 0
        for _, cells in rows:
            if _is_data(cells):
                total += 1
            if len(cells) > 1 and all(_NUMBER.fullmatch(cell) for cell in cells if cell):
                total += 1
        return total

    return max(map(split, _SEPARATORS), key=score)


def _table(rows: list[Row], bounds: Any) -> Array:
    """Returns rows of x and f for variables without names. The file need not have a header."""
    first = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise ValueError("it has no rows of numbers")
    # A full row with any number in it is damaged data, and must not pass for a title.
    while first and _is_damaged_data(rows[first - 1][1], rows[first][1]):
        first -= 1
    # Comments are left out, and so is a header that is repeated where files were joined.
    data = [
        row
        for row in rows[first:]
        if not row[1][0].startswith("# ") and (not first or row[1] != rows[first - 1][1])
    ]
    width = max(max(k + 1 for k, cell in enumerate(cells) if cell) for _, cells in data)
    # Above the data there may be a title, and then names, and then their units.
    headers = [
        cells for _, cells in rows[:first] if len(cells) >= width and _count_filled(cells) > 1
    ]
    candidates = [cells for cells in headers if set(cells) & set(_VALUE_NAMES)] or headers
    header = candidates[-1] if candidates else []
    columns = _columns(header, data, width, bounds) if header else list(range(width))
    for line, cells in data:
        if len(cells) <= max(columns) or (header and any(cells[len(header) :])):
            raise ValueError(f"line {line} has {len(cells)} cells, unlike the others")
    return _numbers(data, columns)


def _columns(header: list[str], data: list[Row], width: int, bounds: Any) -> list[int]:
    """Returns the columns of the variables in their order, and last the column of f."""
    used = [k for k, name in enumerate(header) if name or k < width]
    used = [k for k in used if not (k == 0 and header[k] in _INDEX_NAMES)]
    values = [k for k in used if header[k] == "f"] or [k for k in used if header[k] in _VALUE_NAMES]
    found = {k: re.fullmatch(r"x[_\[]?(\d+)]?", header[k]) for k in used}
    numbered = sorted((int(match[1]), k) for k, match in found.items() if match)
    others = [k for k in used if k not in values and not found[k]]
    if numbered and len(others) == 1 and not values:
        values, others = others, []
    if numbered and len(values) == 1 and (not others or len(numbered) == len(bounds)):
        if [number for number, _ in numbered] not in (
            list(range(len(numbered))),
            list(range(1, len(numbered) + 1)),
        ):
            raise ValueError(f"its variables are not numbered one by one: {', '.join(header)}")
        return [*(k for _, k in numbered), *values]
    # A variable too may be called "cost", so beside such a name the place or the bounds must agree.
    for claimed in [*values[::-1], used[-1]]:
        order = [*(k for k in used if k != claimed), claimed]
        is_named = claimed in values and (claimed == used[-1] or header[claimed] == "f")
        if is_named or _only_last_can_be_f(_numbers(data, order), bounds):
            return order
    raise ValueError(f"it is unclear which of {', '.join(header)} is the value; name that one f")


def _only_last_can_be_f(table: Array, bounds: Any) -> bool:
    """Tells whether leaving out the last column puts more rows within the bounds than leaving out
    any other.
    """
    low, high = np.transpose(bounds)
    if table.shape[1] != len(low) + 1:
        return False
    rests = (np.delete(table, k, axis=1) for k in range(table.shape[1]))
    inside = [((low <= rest) & (rest <= high)).all(axis=1).sum() for rest in rests]
    return bool(inside[-1] > max(inside[:-1]))


def _numbers(data: list[Row], columns: list[int]) -> Array:
    """Converts these columns to floats. Only the last, which holds f, may mark a failed call."""
    cells = [
        (line, row[k] if k < len(row) else "", k == columns[-1])
        for line, row in data
        for k in columns
    ]
    with_comma = [(line, cell) for line, cell, _ in cells if "," in cell]
    is_mixed = any("." in cell for _, cell, _ in cells)
    if with_comma and (is_mixed or all(_GROUPED.fullmatch(cell) for _, cell in with_comma)):
        line, cell = with_comma[0]
        raise ValueError(
            f"in line {line}, {cell!r} is unclear, since commas or points may group thousands; "
            "save plain numbers with decimal points"
        )

    def number(line: int, cell: str, is_value: bool) -> float:
        if _NUMBER.fullmatch(cell):
            return float(cell.replace(",", "."))
        if is_value and cell in _FAILED:
            return math.nan
        raise ValueError(f"in line {line}, {cell!r} is not a number")

    return np.reshape([number(*cell) for cell in cells], (-1, len(columns)))
