"""A fitted model at other points, and its standard error there by the delta method.

For the model f(x, p), its gradient g with respect to p, and the parameters' covariance C, the
variance of a prediction is gᵀCg. The fit gives C = s²·LLᵀ, where s² is the variance of a weighted
residual. So the variance is the sum of (gᵀc)² over the columns c of s·L, and each directional
derivative gᵀc is taken by a central difference along c.

C has no finite part along the null space of the fit's Jacobian. A prediction that changes along
that null space is not determined by the data, and its standard error is infinite.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._isolation import as_user
from .._types import Array
from . import predictors
from .curve import Curve

#: A difference step aims to change no parameter by more than this fraction of its value.
_MAX_RELATIVE_STEP = 0.01
#: The shortest difference step, in standard errors. A shorter one would magnify a model's noise.
_MIN_STEP_IN_ERRORS = 1e-4
#: The longest difference step, in standard errors. A longer one would feel a model's curvature.
_MAX_STEP_IN_ERRORS = 0.05
#: A step along the null space changes no parameter by more than this fraction of its value.
_NULL_SPACE_RELATIVE_STEP = 1e-4
#: A prediction is constant along a null vector if the changes from the single parameters cancel to
#: this fraction of the sum of their sizes.
_CANCELLATION_TOLERANCE = 1e-3
#: A change of a prediction by less than this fraction of its value counts as rounding error.
_RELATIVE_ROUNDING = 1e-12


class Prediction:
    """The model's values at new points.

    All data sets are held in one vector, with a complex value as two real ones.
    """

    def __init__(self, curve: Curve, x: Any) -> None:
        self._curve = curve
        parts = x if isinstance(x, list | tuple) and curve.data.layout.is_list else []
        forms = predictors.forms(x, sum(map(np.size, parts)) or 1)
        for index, self._x in enumerate(forms, 1):
            try:
                self._first = as_user(curve.model, self._x, *curve.result.x)
                break
            except Exception:
                if index == len(forms):
                    raise
        self._is_complex = any(map(np.iscomplexobj, self._sets(self._first)))
        self.values = self._flat(self._first)

    def _sets(self, returned: Any) -> list[Any]:
        is_split = self._curve.data.layout.is_list and isinstance(returned, list | tuple)
        return list(returned) if is_split else [returned]

    def _flat(self, returned: Any) -> Array:
        flat = np.concatenate([np.ravel(part) for part in self._sets(returned)])
        return flat.astype(complex).view(float) if self._is_complex else flat.real.astype(float)

    def shaped(self, flat: Array) -> Any:
        values: NDArray[Any] = flat.view(complex) if self._is_complex else flat
        sets = self._sets(self._first)
        pieces = np.split(values, np.cumsum([np.size(part) for part in sets])[:-1])
        shaped = [
            piece.reshape(np.shape(part))[()] for piece, part in zip(pieces, sets, strict=True)
        ]
        return shaped[0] if sets[0] is self._first else shaped

    def _difference(self, step: Array) -> Array:
        """Returns the change of the values over `step`.

        The difference is central, or one-sided at a bound or at the edge of the model's domain.
        """
        model, x = self._curve.model, self._curve.result.x
        variables = model.space.variables if model.space else ()
        changes = []
        for sign in (1, -1):
            moved = x + sign * step
            pairs = zip(variables, moved, strict=True)
            if all(each.periodic or each.low <= value <= each.high for each, value in pairs):
                changes.append(sign * (self._flat(as_user(model, self._x, *moved)) - self.values))
        finite_sides = np.isfinite(changes).sum(axis=0)
        return np.asarray(np.where(np.isfinite(changes), changes, 0).sum(axis=0) / finite_sides)

    def errors(self) -> Array:
        """Returns the standard error of each value."""
        curve = self._curve
        sizes = np.abs(curve.result.x)
        if curve.variance == np.inf:
            return np.full_like(self.values, np.inf)
        variances = np.zeros_like(self.values)
        for column in curve.uncertainty.root.T * np.sqrt(curve.variance):
            sizes_in_errors = sizes[column != 0] / np.abs(column[column != 0])
            length = _MAX_RELATIVE_STEP * sizes_in_errors.min(initial=np.inf)
            length = np.clip(length, _MIN_STEP_IN_ERRORS, _MAX_STEP_IN_ERRORS)
            variances += (self._difference(length * column) / length) ** 2
        for null_vector in curve.uncertainty.null_space.T:
            largest_relative = np.max(np.abs(null_vector) / np.where(sizes > 0, sizes, 1))
            step = _NULL_SPACE_RELATIVE_STEP * null_vector / largest_relative
            separate = sum(np.abs(self._difference(part)) for part in np.diag(step) if part.any())
            rounding = _RELATIVE_ROUNDING * np.abs(self.values)
            tolerance = _CANCELLATION_TOLERANCE * separate + rounding
            variances[np.abs(self._difference(step)) > tolerance] = np.inf
        return np.where(np.isnan(variances), np.inf, np.sqrt(variances))
