"""The user's model of a curve and its Jacobian, as functions of the flat vector of parameters."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._inputs import returns
from .._types import Array
from . import counts
from .data import Data
from .parameters import Parameters

#: The Jacobian of counts needs the means, which are kept for this many of the latest points.
_KEPT_MEANS = 8


@dataclass
class Model:
    """The user's function, on the values of `result.x`."""

    f: Callable[..., Any]
    space: Parameters | None
    has_constraints: bool = False

    def returned(self, x: Any, *values: Any) -> Any:
        if self.space is None:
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


@dataclass
class CountsWithJacobian:
    """The deviance residuals w of counts, and their Jacobian by the chain rule.

    Its factor dw/dμ = (1 − y/μ)/w needs the means μ, which the user's `jac` does not return. A
    search asks for a Jacobian at a point that it has just evaluated, so the latest means are kept.
    After a call in another process, the model is called again.
    """

    model: Model
    data: Data
    of_means: Callable[[Array], Array]
    _means: dict[bytes, Array] = field(default_factory=dict)

    def residuals(self, point: Array) -> Any:
        def keeping_means(x: Any, *values: Any) -> Any:
            returned = self.model.returned(x, *values)
            curve = (
                returns.with_constraints(returned)[0] if self.model.has_constraints else returned
            )
            latest = list(self._means.items())[1 - _KEPT_MEANS :]
            self._means = dict([*latest, (point.tobytes(), self.data.selected(curve).copy())])
            return returned

        return Model(keeping_means, None, self.model.has_constraints).residuals(self.data, point)

    def jacobian(self, point: Array) -> Array:
        if (means := self._means.get(point.tobytes())) is None:
            means = self.data.predicted(self.model, point)
        return counts.slopes(means, self.data.y)[:, np.newaxis] * self.of_means(point)
