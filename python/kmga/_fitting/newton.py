"""Gauss–Newton steps from a fit's result, on the Jacobian that was measured for its covariance.

The search's forward differences cannot resolve a valley as narrow as that of a rate and an offset
in Unix time, and it may stop a standard error or two from the bottom. The final Jacobian can.
"""

from collections.abc import Callable
from typing import NamedTuple

from .._types import Array
from .directions import Directions
from .uncertainty import Slopes

#: A step is worth taking if it is longer than the root of this many standard errors.
NOTABLE = 1e-3
#: The shares of the step that are tried, and how often each is corrected for the valley's curve.
_SHARES, _CORRECTIONS = (1, 1 / 4, 1 / 16), 3
MOST_TRIALS = len(_SHARES) * (1 + _CORRECTIONS)


class Newton(NamedTuple):
    directions: Directions
    #: These and the residuals have the factors that a robust loss gives the rows.
    slopes: Slopes
    residuals: Array
    factors: Array | float

    def _solved(self, residuals: Array) -> tuple[Array, Array]:
        """The step that would undo them, and what it would change."""
        mix = -self.slopes.root @ (self.slopes.root.T @ (self.slopes.columns.T @ residuals))
        return self.slopes.basis @ mix, self.slopes.columns @ mix

    def try_step(
        self, cost: float, rounding: float, evaluate: Callable[[Array], tuple[float, Array]]
    ) -> bool:
        """Tries a step if it promises much, and says whether a trial was below `cost`.
        `evaluate` keeps the lowest trial. `rounding` is the length of the residuals' error."""
        step, change = self._solved(self.residuals)
        variance = self.residuals @ self.residuals / len(self.residuals)
        if not change @ change > NOTABLE * variance + rounding**2:
            return False
        has_gained = False
        for share in _SHARES:
            moved, aim = share * step, self.residuals + share * change
            for _ in range(1 + _CORRECTIONS):
                if (point := self.directions.allowed(moved)) is None:
                    # A bound holds the fit back.
                    return has_gained
                reached, residuals = evaluate(point)
                has_gained = has_gained or reached < cost
                correction, miss = self._solved(self.factors * residuals - aim)
                if not miss @ miss > NOTABLE * variance:
                    break
                moved = moved + correction
            if has_gained:
                break
        return has_gained
