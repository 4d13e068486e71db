"""A fitted model at other points, and its standard error there by the delta method."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._isolation import as_user
from .._types import Array
from . import predictors
from .curve import Curve

#: A difference step changes no parameter by more than this share of itself, but is within these
#: shares of a standard error: long enough for a rough model, and short enough for a curved one.
_RELATIVE, _SHARES = 0.01, (1e-4, 0.05)
#: A move that the data do not see shows elsewhere if its parts cancel to less than this.
_CANCELLED = 1e-3


class Prediction:
    """All data sets in one vector, with a complex value as two real ones."""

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

    def _change(self, step: Array) -> Array:
        """By central differences, or one-sided ones at a bound or an edge of the model."""
        model, x = self._curve.model, self._curve.result.x
        variables = model.space.variables if model.space else ()
        changes = []
        for sign in (1, -1):
            moved = x + sign * step
            pairs = zip(variables, moved, strict=True)
            if all(each.periodic or each.low <= value <= each.high for each, value in pairs):
                changes.append(sign * (self._flat(as_user(model, self._x, *moved)) - self.values))
        known = np.isfinite(changes).sum(axis=0)
        return np.asarray(np.where(np.isfinite(changes), changes, 0).sum(axis=0) / known)

    def errors(self) -> Array:
        curve, sizes = self._curve, np.abs(self._curve.result.x)
        if curve.variance == np.inf:
            return np.full_like(self.values, np.inf)
        squares = np.zeros_like(self.values)
        for column in curve.uncertainty.root.T * np.sqrt(curve.variance):
            shares = sizes[column != 0] / np.abs(column[column != 0])
            share = np.clip(_RELATIVE * shares.min(initial=np.inf), *_SHARES)
            squares += (self._change(share * column) / share) ** 2
        for move in curve.uncertainty.null_space.T:
            step = _SHARES[0] * move / np.max(np.abs(move) / np.where(sizes > 0, sizes, 1))
            parts = sum(np.abs(self._change(part)) for part in np.diag(step) if part.any())
            rounding = 1e-12 * np.abs(self.values)
            squares[np.abs(self._change(step)) > _CANCELLED * parts + rounding] = np.inf
        return np.where(np.isnan(squares), np.inf, np.sqrt(squares))
