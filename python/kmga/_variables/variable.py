"""One checked variable. It has a *value*, which is a float in `result.x`; an *argument*, which the
user's functions get; and a *coordinate* in the core's box."""

import dataclasses
import math
from decimal import Decimal
from typing import Any

import numpy as np

from .._inputs import checks
from .._types import Array
from .kinds import Choice, Integer, Real
from .labels import lasting_text

_MOST_OPTIONS = 10_000
#: A value this many steps off the grid is on it, but for rounding.
_ON_GRID = 1e-6


@dataclasses.dataclass(frozen=True)
class Variable:
    name: str
    low: float
    high: float
    is_whole: bool = False
    log: bool = False
    #: With a step, the coordinate counts steps from `low`.
    step: float | None = None
    periodic: bool = False
    options: tuple[Any, ...] = ()
    ordered: bool = True

    @classmethod
    def parse(cls, name: str, given: Any) -> "Variable":
        try:
            return _choice(name, given) if isinstance(given, Choice) else _number(name, given)
        except (ValueError, TypeError) as error:
            raise type(error)(f"variable {name!r}: {error}") from None

    @property
    def is_discrete(self) -> bool:
        return self.is_whole or self.step is not None

    @property
    def is_mapped(self) -> bool:
        return self.periodic or self.step is not None

    @property
    def scale(self) -> str | None:
        """For the core, unless it is left to the argument `scale`."""
        return (
            "log"
            if self.log
            else "nominal"
            if not self.ordered
            else "linear"
            if self.periodic
            else None
        )

    @property
    def limits(self) -> tuple[float, float]:
        """Of the coordinate. With half a period more to each side, a search can cross the seam."""
        if self.step is not None:
            return 0.0, float(np.floor((self.high - self.low) / self.step + _ON_GRID))
        margin = (self.high - self.low) / 2 if self.periodic else 0.0
        return self.low - margin, self.high + margin

    def value(self, coordinates: Any) -> Array:
        if self.step is not None:
            digits = max(
                -int(Decimal(repr(end)).as_tuple().exponent) for end in (self.low, self.step)
            )
            exact = self.low + coordinates * self.step
            return np.asarray(
                np.minimum(np.round(exact, digits) if 0 <= digits < 13 else exact, self.high) + 0.0
            )
        if not self.periodic:
            return np.asarray(coordinates)
        wrapped = self.low + (coordinates - self.low) % (self.high - self.low)
        is_inside = (self.low <= coordinates) & (coordinates < self.high)
        return np.where(is_inside, coordinates, np.where(wrapped < self.high, wrapped, self.low))

    def coordinate(self, values: Array) -> Array:
        """It is not whole for a value between the steps."""
        if self.step is None:
            return self.value(values)
        steps = (values - self.low) / self.step
        return np.where(np.abs(steps - steps.round()) < _ON_GRID, steps.round() + 0.0, steps)

    def argument(self, value: float) -> Any:
        return self.options[int(value)] if self.options else int(value) if self.is_whole else value

    def arguments(self, values: Array) -> Any:
        """For a vectorized function."""
        if not self.options:
            return values.astype(int) if self.is_whole else values
        is_plain = len(set(map(type, self.options))) == 1 and np.isscalar(self.options[0])
        table = np.array(self.options) if is_plain else np.fromiter(self.options, object)
        return table[values.astype(int)]

    def value_of(self, argument: Any) -> float:
        if not self.options:
            return float(checks.floats(self.name, argument).item())
        # True equals 1, so an option of the same type goes first.
        for is_it in (_is_same, _is_equal):
            for index, option in enumerate(self.options):
                if is_it(option, argument):
                    return float(index)
        raise ValueError(f"{self.name} = {argument!r} is not one of {', '.join(self.labels)}")

    def value_of_text(self, text: str) -> float:
        """A spreadsheet may have changed the case of an option, or how a number is written."""
        labels, text = self.labels, text.strip()
        for spelling in (str.strip, _loosely):
            if (
                len(
                    same := [i for i, each in enumerate(labels) if spelling(each) == spelling(text)]
                )
                == 1
            ):
                return float(same[0])
        try:
            return self.value_of(text if labels else float(text))
        except ValueError as error:
            raise (
                error if labels else ValueError(f"{self.name} = {text!r} is not a number")
            ) from None

    @property
    def labels(self) -> list[str]:
        return [
            option if isinstance(option, str) else lasting_text(option) for option in self.options
        ]

    def as_json(self) -> dict[str, Any]:
        """An option that JSON cannot hold is there as a description."""
        options = [
            option if _is_json(option) else {"text": lasting_text(option)}
            for option in self.options
        ]
        return {**vars(self), "options": options}

    @property
    def is_json(self) -> bool:
        return all(map(_is_json, self.options))


def _loosely(text: str) -> object:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return text.strip().lower().replace("null", "none")


def _is_json(option: object) -> bool:
    return type(option) in (str, int, bool, type(None)) or (
        type(option) is float and option == option
    )


def _is_equal(option: Any, other: Any) -> bool:
    return bool(
        np.array_equal(option, other) if isinstance(option, np.ndarray) else np.all(option == other)
    )


def _is_same(option: Any, other: Any) -> bool:
    return option is other or (type(option) is type(other) and _is_equal(option, other))


def _choice(name: str, given: Choice) -> Variable:
    if not isinstance(given.options, tuple):
        raise TypeError(
            f"options must be a list, which keeps its order, got {checks.describe(given.options)}"
        )
    if not 0 < len(given.options) <= _MOST_OPTIONS:
        raise ValueError(f"a Choice needs 1 to {_MOST_OPTIONS} options, got {len(given.options)}")
    ordered = checks.flag("ordered", given.ordered)
    return Variable(
        name, 0.0, len(given.options) - 1.0, True, options=given.options, ordered=ordered
    )


def _number(name: str, given: Any) -> Variable:
    if not isinstance(given, Real | Integer):
        is_pair = isinstance(given, tuple | list | np.ndarray) and len(given) == 2
        if not is_pair or any(isinstance(end, str | bool) for end in given):
            raise TypeError(
                "give a (low, high) pair, Real, Integer or, for a list of options, Choice; got "
                + checks.describe(given)
            )
        given = Real(*given)
    low, high = (
        limit if end is None else float(checks.floats("a limit", end).item())
        for end, limit in ((given.low, -math.inf), (given.high, math.inf))
    )
    if not (low <= high and low < math.inf and high > -math.inf):
        raise ValueError(f"its bounds ({low}, {high}) are reversed or hold no number")
    is_whole, log = isinstance(given, Integer), checks.flag("log", given.log)
    periodic = isinstance(given, Real) and checks.flag("periodic", given.periodic)
    step = (
        None
        if given.step is None or (is_whole and given.step == 1)
        else checks.real("step", given.step)
    )
    if is_whole and any(math.isfinite(each) and each % 1 for each in (low, high, step or 1)):
        raise ValueError(f"an Integer's bounds and step must be whole, got {given}")
    if log and (periodic or step is not None):
        raise ValueError(
            "log cannot go with step or periodic; list the values in an ordered Choice"
        )
    if log and not (0 < low <= high < math.inf if is_whole else low > 0 or high < 0):
        raise ValueError(f"log needs bounds off zero, of one sign; got ({low}, {high})")
    if (
        (periodic or step is not None)
        and not 0 < high - low < math.inf
        and (periodic or low < high)
    ):
        raise ValueError(f"step and periodic need finite bounds, got ({low}, {high})")
    if step is not None and not (
        step > 0 and (low == high or 1 - _ON_GRID < (high - low) / step < 1e15)
    ):
        raise ValueError(f"step={given.step} must be positive and fit between {low} and {high}")
    if periodic and step is not None:
        # Its last step is its first again. Steps take no differences, so the seam does no harm.
        last = float(
            Variable(name, low, high, step=step).value(
                math.ceil((high - low) / step - _ON_GRID) - 1
            )
        )
        return Variable(name, low, last, step=step, periodic=True)
    return Variable(name, low, high, is_whole, log, step, periodic)
