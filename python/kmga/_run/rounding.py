"""Recognising the points that `Optimizer.tell` gets back rounded, as by a text file.

A number whose first digit is at 10^m, written with s significant digits or with d decimals, is off
by at most ``10^max(m + 1 - s, -d) / 2``. A told point stands for a pending one if every variable is
that near to it.
"""

from decimal import Decimal

import numpy as np

from .._types import Array
from .spec import Spec

#: A number such as 2.5 may have lost trailing zeros. It is taken to have had at least this many
#: significant digits.
_LEAST_DIGITS = 3
#: For a format with a fixed point, a number is taken to have had at least this many decimals.
_LEAST_DECIMALS = 2
#: Rounding moves a variable by no more than this share of its range; a larger gap is another point.
_LARGEST_SHARE_OF_RANGE = 0.01
_FLOAT32_EPSILON = float(np.finfo(np.float32).eps)
#: A quick parser of text, such as that of pandas, may be off in the last digits of a double.
_PARSING_ERROR = 1e-15
#: A whole number or a step is exact in any format, unless it has more than the six digits of %g.
_SIX_DIGIT_ERROR = 5e-6


class PendingMatcher:
    """Matches told points to the pending ones. All points hold the variables' values.

    A told 1.0 could stand for 1.003 as well as for 0.99999. Taking the wrong one would leave the
    other without an answer, so the format of each variable is learnt from the points so far.
    """

    def __init__(self, spec: Spec, seen: list[list[int]] | None = None) -> None:
        self._spec = spec
        size = spec.box.size
        #: For each variable, the most significant digits and the most decimals that it came with.
        self._digits, self._decimals = np.array(
            seen or [[_LEAST_DIGITS] * size, [_LEAST_DECIMALS] * size]
        )

    def as_json(self) -> list[list[int]]:
        return [self._digits.tolist(), self._decimals.tolist()]

    def matches(self, told: Array, asked: Array) -> list[int | None]:
        """Returns for each told point the row of `asked` that it stands for, or None.

        Each row is used at most once, and exact matches go first.
        """
        rows: dict[bytes, list[int]] = {}
        for row, point in enumerate(asked):
            rows.setdefault(point.tobytes(), []).append(row)
        found: list[int | None] = []
        for point in told:
            equal_rows = rows.get(point.tobytes())
            found.append(equal_rows.pop(0) if equal_rows else None)
        is_unmatched = np.ones(len(asked), bool)
        is_unmatched[[row for row in found if row is not None]] = False
        for index, point in enumerate(told):
            if found[index] is None and is_unmatched.any() and np.isfinite(point).all():
                candidates = np.flatnonzero(is_unmatched)
                if (place := self._match(point, asked[candidates])) is not None:
                    found[index] = int(candidates[place])
                    is_unmatched[candidates[place]] = False
        return found

    def _match(self, point: Array, asked: Array) -> int | None:
        """Returns the row of `asked` that a rounded point stands for, and learns its format."""
        digits, decimals, magnitudes = np.transpose(list(map(_as_written, point.tolist())))
        gaps = np.abs(asked - point)
        is_near = (gaps <= self._tolerances(point, digits, decimals, magnitudes)).all(axis=1)
        if not is_near.any():
            return None
        self._digits = np.maximum(self._digits, digits)
        self._decimals = np.maximum(self._decimals, decimals)
        # Just below a power of ten, the same count of digits reaches one place further.
        magnitudes = np.where(np.abs(asked) < 10.0**magnitudes, magnitudes - 1, magnitudes)
        errors = _rounding_errors(point, self._digits, self._decimals, magnitudes)
        with np.errstate(over="ignore"):
            distances = np.where(is_near, (gaps / errors).max(axis=1), np.inf)
            is_same_single = (asked.astype(np.float32) == point.astype(np.float32)).all(axis=1)
        # Rounding can make points equal, such as those of a finite difference. The oldest is taken.
        if (is_same_text := distances <= 1).any():
            return int(is_same_text.argmax())
        if (is_near & is_same_single).any():
            return int((is_near & is_same_single).argmax())
        # The point is coarser than the format so far, so the nearest is taken.
        return int(np.flatnonzero(is_near)[distances[is_near].argmin()])

    def _tolerances(self, point: Array, digits: Array, decimals: Array, magnitudes: Array) -> Array:
        """Returns how far each number may be from the one that was asked for, in any format."""
        spec = self._spec
        size = np.abs(point)
        digits, decimals = np.maximum(digits, _LEAST_DIGITS), np.maximum(decimals, _LEAST_DECIMALS)
        errors = _rounding_errors(point, digits, decimals, magnitudes)
        errors = np.where(spec.integer, np.minimum(errors, _SIX_DIGIT_ERROR * size), errors)
        low, high = spec.box
        if spec.space:
            low, high = np.transpose([(each.low, each.high) for each in spec.space.variables])
        # A fixed variable has no range, and an open one no finite range, so its size stands in.
        ranges = np.where((low < high) & np.isfinite(high - low), high - low, np.maximum(size, 1))
        return np.asarray(
            np.minimum(errors + _FLOAT32_EPSILON * size, _LARGEST_SHARE_OF_RANGE * ranges)
        )


def _as_written(number: float) -> tuple[int, int, int]:
    """Returns a number's significant digits, its decimals, and its first digit's power of ten."""
    with np.errstate(over="ignore"):
        single = np.float32(number)
    # Text that was read in single precision shows its digits only in that precision.
    text = Decimal(str(single) if float(single) == number else repr(number)).normalize()
    _, digits, exponent = text.as_tuple()
    return len(digits), -int(exponent), text.adjusted()


def _rounding_errors(point: Array, digits: Array, decimals: Array, magnitudes: Array) -> Array:
    """Returns half a unit in the last place, for the coarser of the digits and the decimals."""
    # No count of significant digits rounds another number to zero.
    places = np.where(point == 0, -decimals, np.maximum(magnitudes + 1 - digits, -decimals))
    errors = 10.0**places / 2 + _PARSING_ERROR * np.abs(point)
    return np.asarray(np.maximum(errors, np.finfo(float).tiny))
