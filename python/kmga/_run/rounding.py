"""Recognising the points that `Optimizer.tell` gets back rounded, as by a text file."""

from decimal import Decimal

import numpy as np

from .._types import Array
from .spec import Spec

#: A number such as 2.5 may have lost trailing zeros. It is taken to have had at least this many
#: significant digits, or this many decimals.
_LEAST_DIGITS, _LEAST_DECIMALS = 3, 2
#: Rounding moves a variable by no more than this share of its range; a larger gap is another point.
_MOST_OF_RANGE = 0.01
_SINGLE_PRECISION = float(np.finfo(np.float32).eps)
#: A quick parser of text, such as that of pandas, may be off in the last digits of a double.
_PARSING_ERROR = 1e-15
#: A whole number or a step is exact in any format, unless it has more than the six digits of %g.
_SIX_DIGITS = 5e-6


class PendingMatcher:
    """Matches told points to those that are out. All points hold the variables' values.

    A told 1.0 could stand for 1.003 as well as for 0.99999. Taking the wrong one would leave the
    other without an answer, so the format of each variable is learnt from the points so far.
    """

    def __init__(self, spec: Spec, seen: list[list[int]] | None = None) -> None:
        self._spec, size = spec, spec.box.size
        #: For each variable, the most significant digits and the most decimals that it came with.
        self._digits, self._decimals = np.array(
            seen or [[_LEAST_DIGITS] * size, [_LEAST_DECIMALS] * size]
        )

    def as_json(self) -> list[list[int]]:
        return [self._digits.tolist(), self._decimals.tolist()]

    def matches(self, told: Array, asked: Array) -> list[int | None]:
        """For each told point the row of `asked` that it stands for, if any; each row once."""
        rows: dict[bytes, list[int]] = {}
        for row, point in enumerate(asked):
            rows.setdefault(point.tobytes(), []).append(row)
        found = [same.pop(0) if (same := rows.get(point.tobytes())) else None for point in told]
        is_free = np.ones(len(asked), bool)
        is_free[[row for row in found if row is not None]] = False
        for index, point in enumerate(told):
            if found[index] is None and is_free.any() and np.isfinite(point).all():
                free = np.flatnonzero(is_free)
                if (place := self._match(point, asked[free])) is not None:
                    found[index], is_free[free[place]] = int(free[place]), False
        return found

    def _match(self, point: Array, asked: Array) -> int | None:
        """The row of `asked` that a rounded point stands for. A match also teaches the format."""
        digits, decimals, magnitudes = np.transpose(list(map(_as_written, point.tolist())))
        gaps = np.abs(asked - point)
        is_near = (gaps <= self._tolerances(point, digits, decimals, magnitudes)).all(axis=1)
        if not is_near.any():
            return None
        self._digits = np.maximum(self._digits, digits)
        self._decimals = np.maximum(self._decimals, decimals)
        # Just below a power of ten, the same count of digits reaches one place further.
        magnitudes = magnitudes - (np.abs(asked) < 10.0**magnitudes)
        errors = _rounding_errors(point, self._digits, self._decimals, magnitudes)
        with np.errstate(over="ignore"):
            distances = np.where(is_near, (gaps / errors).max(axis=1), np.inf)
            is_same_single = (asked.astype(np.float32) == point.astype(np.float32)).all(axis=1)
        # Of points that rounding has made equal, such as difference probes, the oldest is taken.
        if (is_same_text := distances <= 1).any():
            return int(is_same_text.argmax())
        if (is_near & is_same_single).any():
            return int((is_near & is_same_single).argmax())
        # The point is coarser than the format so far, so the nearest is taken.
        return int(np.flatnonzero(is_near)[distances[is_near].argmin()])

    def _tolerances(self, point: Array, digits: Array, decimals: Array, magnitudes: Array) -> Array:
        """How far each number may be from the one that was asked for, whatever the format."""
        spec, size = self._spec, np.abs(point)
        digits, decimals = np.maximum(digits, _LEAST_DIGITS), np.maximum(decimals, _LEAST_DECIMALS)
        errors = _rounding_errors(point, digits, decimals, magnitudes)
        errors = np.where(spec.integer, np.minimum(errors, _SIX_DIGITS * size), errors)
        low, high = spec.box
        if spec.space:
            low, high = np.transpose([(each.low, each.high) for each in spec.space.variables])
        # A fixed variable has no range, and an open one no finite range, so its size stands in.
        ranges = np.where((low < high) & np.isfinite(high - low), high - low, np.maximum(size, 1))
        return np.asarray(np.minimum(errors + _SINGLE_PRECISION * size, _MOST_OF_RANGE * ranges))


def _as_written(number: float) -> tuple[int, int, int]:
    """Its significant digits, its decimals, and the power of ten of its first digit."""
    with np.errstate(over="ignore"):
        single = np.float32(number)
    # Text that was read in single precision shows its digits only in that precision.
    text = Decimal(str(single) if float(single) == number else repr(number)).normalize()
    _, digits, exponent = text.as_tuple()
    return len(digits), -int(exponent), text.adjusted()


def _rounding_errors(point: Array, digits: Array, decimals: Array, magnitudes: Array) -> Array:
    """Half a unit in the last place, with that many digits or decimals, whichever is coarser."""
    # No count of significant digits rounds another number to zero.
    places = np.where(point == 0, -decimals, np.maximum(magnitudes + 1 - digits, -decimals))
    errors = 10.0**places / 2 + _PARSING_ERROR * np.abs(point)
    return np.asarray(np.maximum(errors, np.finfo(float).tiny))
