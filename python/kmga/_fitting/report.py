"""A fit as text, and as a table for notebooks."""

import html
import math
from typing import NamedTuple


class Report(NamedTuple):
    #: A row holds the name, the value, the standard error and the relative error.
    rows: list[tuple[str, str, str, str]]
    remarks: list[str]

    def as_text(self) -> str:
        rows = [_HEADER, *self.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = (
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
            for name, *cells in rows
        )
        return "\n".join([*lines, "", *self.remarks])

    def as_html(self) -> str:
        def row(tag: str, cells: tuple[str, ...]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        body = "".join(row("td", cells) for cells in self.rows)
        remarks = "<br>".join(map(html.escape, self.remarks))
        # The classes keep MathJax from reading a name between dollar signs as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><table><thead>{row("th", _HEADER)}</thead>'
            f"<tbody>{body}</tbody></table><p>{remarks}</p></div>"
        )


_HEADER = ("parameter", "value", "std. error", "")


def estimate(value: float, error: float) -> tuple[str, str, str]:
    """Formats the value to the second digit of its error, the error, and the relative error."""
    if not math.isfinite(error):
        return f"{value:.6g}", "unknown", ""
    if not (value and error):
        return f"{value:.6g}", f"{error:.2g}", ""
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    shown = f"{value:#.{min(max(digits, 2), 15)}g}".replace(".e", "e").rstrip(".")
    return (
        shown,
        f"{error:#.2g}".rstrip("."),
        f"{100 * error / abs(value):.2g}%" if error < abs(value) else "",
    )
