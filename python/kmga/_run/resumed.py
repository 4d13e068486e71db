"""The check that a resumed fit still has the function and the data that its checkpoint had."""

import math
from collections.abc import Callable

#: The cost may differ from the stored one by this share, as on another machine.
_SAME_COST = 1e-7
#: A random function's cost may differ by this many times the range of this many repeated calls.
_RANGES_OF_NOISE = 10
_REPEATS = 5


def has_changed(stored: float, cost: float, model_size: float, repeat: Callable[[], float]) -> bool:
    """Whether the cost at one point differs from the stored one by more than rounding and noise.

    `repeat` evaluates the cost there again. It is called only if the costs differ.
    """
    change = abs(cost - stored)
    if not change > _SAME_COST * abs(stored):
        return math.isfinite(stored) and math.isnan(cost)
    costs = [cost, *(repeat() for _ in range(_REPEATS))]
    noise = _RANGES_OF_NOISE * (max(costs) - min(costs))
    # The cost of an exact fit is all rounding.
    rounding = _SAME_COST * model_size
    return change - noise > rounding * rounding
