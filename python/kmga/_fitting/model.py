"""The user's model of a curve and its Jacobian, as functions of the flat vector of parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs import returns
from .._types import Array
from .data import Data
from .parameters import Parameters


@dataclass
class Model:
    """The user's function, on the values of `result.x`."""

    f: Callable[..., Any]
    space: Parameters | None
    has_constraints: bool = False

    def returned(self, x: Any, *values: Any) -> Any:
        if self.space is None or self.space.are_plain:
            return self.f(x, *values)
        positional, keywords = self.space.split(np.array(values))
        return self.f(x, *positional, **keywords)

    def __call__(self, x: Any, *values: Any) -> Any:
        returned = self.returned(x, *values)
        return returns.with_constraints(returned)[0] if self.has_constraints else returned

    def residuals(self, data: Data, point: Array) -> Any:
        if not self.has_constraints:
            return data.residuals(self.returned if self.space else self.f, point)
        constraints = []

        def predicted(*arguments: Any) -> Any:
            curve, values = returns.with_constraints(self.returned(*arguments))
            constraints.append(values)
            return curve

        return data.residuals(predicted, point), constraints[-1]

    def jacobian(self, data: Data, is_transposed: bool, point: Array) -> Array:
        table = (lambda *given: np.transpose(self(*given))) if is_transposed else self
        return data.jacobian(table, point)
