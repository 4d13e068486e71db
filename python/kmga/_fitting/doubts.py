"""Notes on data that were read by a convention which the user may not have meant."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from . import axes, units
from .values import Layout


def doubts(xdata: Any, ydata: Any, sigma: Any, layout: Layout) -> Iterator[str]:
    sets = list(ydata) if layout.is_list else [ydata]
    predictors = _for_each_set(xdata, layout)
    if any(map(axes.has_rows_in_other_order, predictors, sets)):
        yield _position_note("xdata")
    if any(map(_is_paired_by_position, _for_each_set(sigma, layout), sets)):
        yield _position_note("sigma")
    # Only astropy's quantities reach the model without their units.
    stripped = [units.unit_of(each) for each in predictors if isinstance(each, np.ndarray)]
    for name, own in (("xdata", stripped), ("ydata", [each.unit for each in layout.metadata])):
        if pair := _convertible_pair([unit for unit in own if unit is not None]):
            yield (
                f"The data sets have {name} in both {pair[0]} and {pair[1]}, and the model's plain "
                "numbers are taken in each set's own unit. Convert them if the model does not."
            )
    angles = (unit for unit in stripped if getattr(unit, "physical_type", "") == "angle")
    if (angle := next((unit for unit in angles if unit != "rad"), None)) is not None:
        yield (
            f"xdata is in {angle}, and as in SciPy the model gets it without its unit. NumPy's "
            "sine and cosine then take it as radians, so convert it unless the model does."
        )


def _for_each_set(given: Any, layout: Layout) -> list[Any]:
    count = len(layout.shapes)
    is_split = layout.is_list and isinstance(given, list | tuple) and len(given) == count
    return list(given) if is_split else [given] * count


def _is_paired_by_position(sigma: Any, data_set: Any) -> bool:
    """A default index is no label, so `sigma` is aligned only if neither has one."""
    if not axes.has_rows_in_other_order(sigma, data_set):
        return False
    return any(axes.axes_of(each)[0].labels is None for each in (sigma, data_set))


def _position_note(name: str) -> str:
    return (
        f"{name} and ydata have the same index in different orders, and were paired by position, "
        f"as in SciPy. To pair them by label, pass {name}.loc[ydata.index]."
    )


def _convertible_pair(own: list[Any]) -> tuple[Any, Any] | None:
    """Returns two different units of one dimension, such as V and mV, if there are any."""
    distinct = list({str(unit): unit for unit in own}.values())
    for i, first in enumerate(distinct):
        for second in distinct[i + 1 :]:
            try:
                units.magnitudes("", units.with_unit(1.0, first), second)
            except TypeError:
                continue
            return first, second
    return None
