"""A table as terminal text, Markdown or CSV."""

import csv
import io
import math
from dataclasses import dataclass
from typing import TypeAlias

Cell: TypeAlias = "str | float | None"


@dataclass
class Table:
    title: str
    #: Each column's heading and the format of its numbers.
    columns: list[tuple[str, str]]
    rows: list[list[Cell]]

    def _cells(self) -> list[list[str]]:
        def show(cell: Cell, style: str) -> str:
            if isinstance(cell, str):
                return cell
            return "" if cell is None or math.isnan(cell) else format(cell, style)

        body = [
            [show(cell, column[1]) for cell, column in zip(row, self.columns, strict=True)]
            for row in self.rows
        ]
        return [[heading for heading, _ in self.columns], *body]

    def text(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        aligns = [
            f"{'>' if style else '<'}{width}"
            for (_, style), width in zip(self.columns, widths, strict=True)
        ]
        return "\n".join(
            [self.title, *("  ".join(map(format, row, aligns)).rstrip() for row in cells)]
        )

    def markdown(self) -> str:
        header, *body = self._cells()
        rule = ["---:" if style else "---" for _, style in self.columns]
        return "\n".join(
            [f"**{self.title}**", "", *(f"| {' | '.join(row)} |" for row in (header, rule, *body))]
        )

    def csv(self) -> str:
        """Returns the table as CSV, with its numbers unrounded."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [[name for name, _ in self.columns], *self.rows]
        )
        return text.getvalue().rstrip("\n")
