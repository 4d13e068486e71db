"""Functions of the fitted parameters, and their standard errors by the delta method.

For a function f(p), its gradient g, and the parameters' covariance C, the variance of its value is
gᵀCg. The fit gives C = s²·LLᵀ, where s² is the variance of a weighted residual, or 1 for a
likelihood. So the variance is the sum of (gᵀc)² over the columns c of s·L, and each directional
derivative gᵀc is taken by a central difference along c.

C has no finite part along the null space of the fit's Jacobian or Hessian. A value that changes
along that null space is not determined by the data, and its standard error is infinite.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._isolation import as_user
from .._types import Array
from .estimate import Estimate

#: A difference step aims to change no parameter by more than this fraction of its value.
_MAX_RELATIVE_STEP = 0.01
#: The shortest difference step, in standard errors. A shorter one would magnify a model's noise.
_MIN_STEP_IN_ERRORS = 1e-4
#: The longest difference step, in standard errors. A longer one would feel a model's curvature.
_MAX_STEP_IN_ERRORS = 0.05
#: A step along the null space changes no parameter by more than this fraction of its value.
_NULL_SPACE_RELATIVE_STEP = 1e-4
#: A value is constant along a null vector if the changes from the single parameters cancel to
#: this fraction of the sum of their sizes.
_CANCELLATION_TOLERANCE = 1e-3
#: A change of a value by less than this fraction of it counts as rounding error.
_RELATIVE_ROUNDING = 1e-12


class Propagation:
    """A function from the parameters to a list of arrays, at the fit.

    All arrays are held in one vector, with a complex value as two real ones.
    """

    def __init__(self, estimate: Estimate, function: Callable[[Array], list[Any]]) -> None:
        self._estimate, self._function = estimate, function
        self._first = as_user(function, estimate.result.x)
        self._is_complex = any(map(np.iscomplexobj, self._first))
        self.values = self._flat(self._first)

    def _flat(self, arrays: list[Any]) -> Array:
        flat = np.concatenate([np.ravel(part) for part in arrays])
        return flat.astype(complex).view(float) if self._is_complex else flat.real.astype(float)

    def shaped(self, flat: Array) -> list[Any]:
        """Splits a vector into arrays like the function's."""
        values: NDArray[Any] = flat.view(complex) if self._is_complex else flat
        pieces = np.split(values, np.cumsum([np.size(part) for part in self._first])[:-1])
        pairs = zip(pieces, self._first, strict=True)
        return [piece.reshape(np.shape(part))[()] for piece, part in pairs]

    def _stays_inside(self, step: Array) -> NDArray[np.bool_]:
        pairs = zip(
            self._estimate.parameters.variables, self._estimate.result.x + step, strict=True
        )
        return np.array([each.periodic or each.low <= value <= each.high for each, value in pairs])

    def _difference(self, step: Array) -> Array:
        """Returns the change of the values over `step`.

        The difference is central, or one-sided at a bound or at the edge of the function's domain.
        """
        signs = [sign for sign in (1, -1) if self._stays_inside(sign * step).all()]
        forward = self._stays_inside(step)
        if not signs and step[forward].any() and self._stays_inside(-step * ~forward).all():
            # In a corner both sides are out, but the step is the sum of two that have one side.
            return self._difference(step * forward) - self._difference(-step * ~forward)
        x = self._estimate.result.x
        changes = [
            sign * (self._flat(as_user(self._function, x + sign * step)) - self.values)
            for sign in signs
        ]
        finite_sides = np.isfinite(changes).sum(axis=0)
        return np.asarray(np.where(np.isfinite(changes), changes, 0).sum(axis=0) / finite_sides)

    def errors(self) -> Array:
        """Returns the standard error of each value."""
        estimate = self._estimate
        sizes = np.abs(estimate.result.x)
        if estimate.variance == np.inf:
            return np.full_like(self.values, np.inf)
        variances = np.zeros_like(self.values)
        for column in estimate.uncertainty.root.T * np.sqrt(estimate.variance):
            sizes_in_errors = sizes[column != 0] / np.abs(column[column != 0])
            length = _MAX_RELATIVE_STEP * sizes_in_errors.min(initial=np.inf)
            length = np.clip(length, _MIN_STEP_IN_ERRORS, _MAX_STEP_IN_ERRORS)
            variances += (self._difference(length * column) / length) ** 2
        for null_vector in estimate.uncertainty.null_space.T:
            largest_relative = np.max(np.abs(null_vector) / np.where(sizes > 0, sizes, 1))
            step = _NULL_SPACE_RELATIVE_STEP * null_vector / largest_relative
            separate = sum(np.abs(self._difference(part)) for part in np.diag(step) if part.any())
            rounding = _RELATIVE_ROUNDING * np.abs(self.values)
            tolerance = _CANCELLATION_TOLERANCE * separate + rounding
            variances[np.abs(self._difference(step)) > tolerance] = np.inf
        return np.where(np.isnan(variances), np.inf, np.sqrt(variances))
