"""The fitted curves of a stack, at the data's points or at new ones."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._fitting import predictors, units
from .._types import Array
from .model import ColumnMismatch, StackModel
from .problem import StackProblem
from .results import Results
from .trial_calls import choose_calling_mode

#: One call returns about this many values, which bounds the model's temporary arrays.
_VALUES_PER_CALL = 1 << 16
#: Columns are compared with single calls at this many of the fits.
_TRIAL_FITS = 7


def predicted(problem: StackProblem, results: Results, x: Any) -> Any:
    data, model = problem.data, problem.model()
    points = results.model_rows()
    fitted = np.flatnonzero(~np.isnan(results.chi2))
    forms, length = data.forms, data.y.length
    if x is not None:
        converted = predictors.in_units(x, data.x_units)
        given = np.atleast_1d(converted) if np.isscalar(converted) else converted
        forms = predictors.forms(given, None)
        length = _length(model, forms, points[fitted[0]] if len(fitted) else None)
    model = replace(model, length=length, expectation=f"for another curve {length} values")
    curves = np.full((data.count, length), np.nan, complex if data.is_complex else float)
    if len(fitted) and length:
        some = points[fitted[np.linspace(0, len(fitted) - 1, _TRIAL_FITS).astype(int)]]
        model = choose_calling_mode(model, forms, some, problem.vectorized)[0]
        parts = np.array_split(fitted, -(-len(fitted) // max(_VALUES_PER_CALL // length, 1)))
        try:
            for part in parts:
                curves[part] = model.values(points[part])
        except ColumnMismatch:
            for part in parts:
                curves[part] = model.looping().values(points[part])
    shaped = np.moveaxis(curves.reshape(*data.shape, length), -1, data.y.axis)
    shaped = units.with_unit(shaped, data.unit)
    return data.labels.of_curves(shaped, x) if data.labels else shaped


def _length(model: StackModel, forms: list[Any], point: Array | None) -> int:
    """The number of values in a curve at new points, from a call if there is a fit to call with."""
    shapes = [np.shape(part) for part in predictors.contents(forms[0])]
    along_x = shapes[0][-1] if shapes and shapes[0] else 1
    if point is None:
        return along_x
    params = dict(zip(model.coordinates, point, strict=True))
    with np.errstate(all="ignore"):
        try:
            returned = model.call(forms[0], **params)
        except Exception:
            returned = model.call(forms[-1], **params)
    return int(np.size(returned)) if np.ndim(returned) else along_x
