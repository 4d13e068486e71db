"""The Jacobian at a fit's result, by differences whose errors are known."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._evaluation.adapter import MOST_NUMBERS
from .._types import Array
from .directions import Directions
from .ladder import Ladder, Rung
from .uncertainty import Slopes

#: The calls for each free parameter: if the model is smooth, and at most.
CALLS = (4, 32)
#: A change of the residuals below this share of them, or of the model's terms, is rounding.
_ROUNDING = 1e-13
#: A mix of parameters is measured by itself, unless its effect is this many times its error.
_CLEAR = 100
#: A mix whose effect does not show goes this many times as far, as a frequency does with its phase.
_FARTHER = 2.0**18


def rounding(jacobian: Array, x: Array) -> float:
    """The most that rounding in the model's terms could change the residuals."""
    return _ROUNDING * float((np.linalg.norm(jacobian, axis=0) * np.abs(x)).max())


class Differences(NamedTuple):
    #: The residuals at points, for as long as calls are left.
    evaluate: Callable[[Array], Iterator[Array]]
    at_x: Array
    directions: Directions

    def measure(self, may_leave: bool) -> tuple[Array, Slopes]:
        """The Jacobian, and the same on a basis that resolves its weak directions. Unless probes
        `may_leave` the equalities by a hair, the parameters that follow others get no column."""
        basis, least = self.directions.basis, _ROUNDING * float(np.linalg.norm(self.at_x))
        ladders = [Ladder(least, spare) for spare in self.directions.spare]
        slopes = self._climb(basis, ladders)
        jacobian = self._in_parameters(slopes, may_leave)
        if not np.isfinite(slopes.columns).all():
            return jacobian, slopes
        return jacobian, self._resolved(slopes, max(least, rounding(jacobian, self.directions.x)))

    def _climb(self, basis: Array, ladders: list[Ladder]) -> Slopes:
        count, group = len(ladders), max(1, MOST_NUMBERS // (4 * len(self.at_x)))
        columns = np.full((len(self.at_x), count), np.nan, order="F")
        errors, multiples = np.zeros(count), np.ones(count)
        for first in range(0, count, group):
            # A finished ladder is dropped, with the slopes of all its rungs.
            climbing = {k: ladders.pop(0) for k in range(first, min(first + group, count))}
            while self._next_rungs(basis, climbing):
                pass
            for k, ladder in climbing.items():
                slope, errors[k], multiples[k] = ladder.result()
                columns[:, k] = np.nan if slope is None else slope * multiples[k]
        return Slopes(columns, errors, basis * multiples)

    def _next_rungs(self, basis: Array, ladders: dict[int, Ladder]) -> bool:
        asked = []
        for k, ladder in ladders.items():
            while (step := ladder.step) is not None:
                if stencil := self.directions.stencil(step * basis[:, k]):
                    asked.append((ladder, step, stencil))
                    break
                ladder.take(None)
        if not asked:
            return False
        found = self.evaluate(np.array([point for *_, stencil in asked for point in stencil[:2]]))
        for ladder, step, (*_, near, far) in asked:
            if (first := next(found, None)) is None or (second := next(found, None)) is None:
                return False
            ladder.take(
                _rung((first - self.at_x) / near, (second - self.at_x) / far, near, far, step)
            )
        return True

    def _in_parameters(self, slopes: Slopes, may_leave: bool) -> Array:
        x, dependent = self.directions.x, self.directions.dependent
        jacobian = np.zeros((len(self.at_x), len(x)), order="F")
        if not self.directions.constraints:
            for k, i in np.argwhere(slopes.basis.T):
                jacobian[:, i] = slopes.columns[:, k] / slopes.basis[i, k]
            return jacobian
        hairs = 2.0**-26 * dependent
        hairs = np.where(
            x[:, np.newaxis] + hairs < self.directions.box.high[:, np.newaxis], hairs, -hairs
        )
        changes = np.zeros((len(self.at_x), hairs.shape[1]))
        for k, found in enumerate(self.evaluate(x + hairs.T) if may_leave else ()):
            changes[:, k] = found - self.at_x
        moves = np.hstack([slopes.basis, hairs])
        free = np.flatnonzero(moves.any(axis=1))
        jacobian[:, free] = np.linalg.solve(moves[free].T, np.hstack([slopes.columns, changes]).T).T
        return jacobian

    def _resolved(self, slopes: Slopes, least: float) -> Slopes:
        """Where columns nearly cancel, their errors do not, so the sum is measured directly."""
        values, errors, mixes = slopes.spectrum
        is_live = mixes[slopes.is_resolved & slopes.columns.any(axis=0)].any(axis=0)
        weak = np.flatnonzero((values < _CLEAR * errors) & is_live)
        if not weak.size or len(values) == 1:
            return slopes
        # At first no parameter moves farther than suited it alone.
        mixes = mixes / np.abs(mixes).max(axis=0)
        columns, basis = slopes.columns @ mixes, slopes.basis @ mixes
        lengths = np.linalg.norm(columns, axis=0)
        strong = values >= _CLEAR * errors
        span = columns[:, strong] / lengths[strong]

        def beyond_span(column: Array) -> Array:
            column = column - span @ (span.T @ column)
            return np.asarray(column - span @ (span.T @ column))

        again = self._climb(basis[:, weak], [Ladder(least, _FARTHER, beyond_span) for _ in weak])
        shares = errors / values
        for j in np.flatnonzero(again.is_resolved & (again.errors < shares[weak])):
            k = weak[j]
            column = (
                again.columns[:, j] * np.abs(basis[:, k]).max() / np.abs(again.basis[:, j]).max()
            )
            own = beyond_span(column)
            # More than the first measurement's error along the others is truncation.
            is_sound = np.linalg.norm(column - own) < 3 * lengths[k] * shares[k]
            columns[:, k] = column if is_sound else own
            shares[k] = again.errors[j] * np.linalg.norm(own) / np.linalg.norm(columns[:, k])
        return Slopes(columns, shares, basis)


def _rung(first: Array, second: Array, near: float, far: float, step: float) -> Rung | None:
    """From the changes per step to two points: the slope of the parabola through all three."""
    slope = (far * first - near * second) / ((far - near) * step)
    change, bend = (float(np.sqrt(each @ each)) for each in (first, first - second))
    return Rung(slope, change, bend) if np.isfinite(change + bend) else None
