"""A fit as text, and as a table for notebooks."""

import html
import itertools
import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array
from .._variables.variable import Variable

#: The report lists the correlations whose size is above this.
_STRONG_CORRELATION = 0.8
#: The report lists at most this many correlations, to stay short.
_MOST_CORRELATIONS = 8
#: Numbers from the first of these powers of ten up to the second are written without an exponent.
_PLAIN_EXPONENTS = range(-4, 7)
#: A value has at most this many digits, however small its error is.
_MOST_DIGITS = 15


class Row(NamedTuple):
    name: str
    value: str
    error: str = ""
    relative_error: str = ""
    remark: str = ""

    @classmethod
    def of(
        cls, variable: Variable, value: float, variance: float, is_varied: bool, side: int
    ) -> "Row":
        """`is_varied` says whether the parameter has a standard error, even if that is zero.

        `side` is -1 on the lower bound, 1 on the upper one, and otherwise 0.
        """
        is_fixed = variable.low == variable.high
        has_bounds = not (is_fixed or variable.options or variable.periodic)
        remark = ""
        # The core ends an open side at a huge number, which is no bound of the user's.
        if has_bounds and side and math.isfinite(variable.low if side < 0 else variable.high):
            remark = "on its lower bound" if side < 0 else "on its upper bound"
        if is_varied:
            return cls(variable.name, *format_estimate(value, math.sqrt(variance)), remark)
        shown = variable.labels[int(value)] if variable.options else f"{value:.15g}"
        return cls(variable.name, shown, "fixed" if is_fixed else "", "", remark)


_HEADER = Row("parameter", "value", "std. error")


class Report(NamedTuple):
    rows: list[Row]
    remarks: list[str]

    def as_text(self) -> str:
        """The text has only characters that the standard output can write."""
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        sign = "±" if "±".encode(encoding, "ignore") else "+/-"
        rows = [
            row._replace(error=f"{sign} {row.error}") if row.error[:1].isdigit() else row
            for row in (_HEADER, *self.rows)
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = (
            f"{name:<{widths[0]}}  {value:>{widths[1]}} {error:<{widths[2]}}  "
            f"{relative:>{widths[3]}}  {remark}".rstrip()
            for name, value, error, relative, remark in rows
        )
        text = "\n".join([*lines, "", *self.remarks])
        return text.encode(encoding, "backslashreplace").decode(encoding)

    def as_html(self) -> str:
        def row(tag: str, cells: Row) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        body = "".join(row("td", cells) for cells in self.rows)
        remarks = "<br>".join(map(html.escape, self.remarks))
        # The classes keep MathJax from reading a name between dollar signs as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><table><thead>{row("th", _HEADER)}</thead>'
            f"<tbody>{body}</tbody></table><p>{remarks}</p></div>"
        )


def format_estimate(value: float, error: float) -> tuple[str, str, str]:
    """Formats the value and its error, both to the error's second digit, and the relative error.

    Very large and very small numbers share one exponent, as in 2.30e-09 and 0.11e-09.
    """
    if not math.isfinite(error):
        return f"{value:.6g}", "unknown", ""
    if not error:
        return f"{value:.6g}", "0", ""
    relative = ""
    if error < abs(value):
        relative = f"{float(f'{100 * error / abs(value):.2g}'):g}%"
    exponent, last_digit = _exponent(max(abs(value), error)), _exponent(error) - 1
    if exponent - last_digit >= _MOST_DIGITS:
        return f"{value:.{_MOST_DIGITS}g}", f"{error:.2g}", relative
    # A long whole number, such as a Unix time, is easier to read than its many decimals would be.
    is_plain = exponent in _PLAIN_EXPONENTS or last_digit <= 0 <= exponent
    power, suffix = (0, "") if is_plain else (exponent, f"e{exponent:+03d}")

    def shown(number: float) -> str:
        # Adding zero turns -0.0 into 0.0.
        rounded = round(float(number), -last_digit) / 10.0**power + 0.0
        return f"{rounded:.{max(power - last_digit, 0)}f}{suffix}"

    return shown(value), shown(error), relative


def _exponent(number: float) -> int:
    """The power of ten of a number that is rounded to two digits."""
    return int(f"{number:.1e}".partition("e")[2])


def correlation_remarks(names: Sequence[str], pcov: Array) -> list[str]:
    errors = np.sqrt(np.diag(pcov))
    known = [i for i, error in enumerate(errors) if 0 < error < np.inf]
    pairs = [
        (pcov[i, j] / errors[i] / errors[j], names[i], names[j])
        for i, j in itertools.combinations(known, 2)
    ]
    strong = sorted((p for p in pairs if abs(p[0]) > _STRONG_CORRELATION), key=lambda p: -abs(p[0]))
    if not strong:
        return []
    shown = [f"{a} and {b} {r:+.3f}" for r, a, b in strong[:_MOST_CORRELATIONS]]
    if len(strong) > len(shown):
        shown.append(f"{len(strong) - len(shown)} more")
    return [f"Strong correlations: {'; '.join(shown)}"]
