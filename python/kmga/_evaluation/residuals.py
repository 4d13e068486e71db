"""The residual function of a fit, as `minimize` is given it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._types import Array


@dataclass(frozen=True)
class Residuals:
    """It stands for half the sum of the squares of what `fun` returns."""

    fun: Callable[..., Any]
    #: From a point and its residuals to (residuals, variables).
    jacobian: Callable[[Array, Array], Array] | None
    #: What a checkpoint must match beyond the arguments of `minimize`.
    identity: str
