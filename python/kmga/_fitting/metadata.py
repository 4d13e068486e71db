"""What a data set is beside its numbers: its unit, its labelled axes and its mask."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import axes, units
from .axes import Axis


def mask_of(given: Any) -> NDArray[np.bool_] | None:
    """Returns the mask of any library's masked array, and None for other objects."""
    if type(given) is np.ndarray or axes.axes_of(given):
        return None
    mask = getattr(given, "mask", None)
    if not (isinstance(mask, np.ndarray | np.bool_ | bool) and hasattr(given, "shape")):
        return None
    return np.broadcast_to(np.asarray(mask, bool), given.shape)


def masked_like(numbers: Any, given: Any) -> Any:
    """Returns `numbers` as NumPy's masked array, if `given` has a mask."""
    mask = mask_of(given)
    if mask is None:
        return numbers
    return np.ma.masked_array(np.asarray(getattr(numbers, "unmasked", numbers)), mask.copy())


def name_of(given: Any) -> str:
    name = getattr(given, "name", None)
    return name if isinstance(name, str) else ""


def bare(given: Any) -> Any:
    """Returns an array without its unit, and with its mask as NumPy's."""
    return masked_like(units.magnitudes("", given), given)


class Metadata(NamedTuple):
    """The unit and the axes of one data set, to which its `sigma` and its model are converted."""

    unit: Any = None
    axes: tuple[Axis, ...] = ()
    #: Whether `xdata` has these axes in another order, so that bare values could follow either.
    is_order_ambiguous: bool = False
    #: The data set's own name, for pictures.
    name: str = ""

    @classmethod
    def of(cls, data_set: Any, xdata: Any = None) -> "Metadata":
        own, of_xdata = axes.axes_of(data_set), axes.axes_of(xdata)
        is_ambiguous = (
            bool(own and of_xdata)
            and own[0].name is not None
            and axes.is_rearranged(of_xdata, own, xdata.shape)
        )
        return cls(units.unit_of(data_set), own, is_ambiguous, name_of(data_set))

    def sigma(self, given: Any, power: int = 1) -> Any:
        """Converts standard deviations, or with the power 2 a covariance matrix."""
        unit = self.unit if self.unit is None or power == 1 else self.unit**power
        numbers = masked_like(units.magnitudes("sigma", given, unit, is_difference=True), given)
        own = axes.axes_of(given)
        if power == 2:
            # The two axes of a matrix cannot both have the name of the data's one.
            own = tuple(Axis(None, axis.labels) for axis in own)
        return axes.aligned("sigma", numbers, own, self.axes)

    def for_new_points(self) -> "Metadata":
        """Keeps the unit and the order of the axes. Numbers and dates as labels are predictors,
        whose order is the caller's to choose."""

        def is_predictor(labels: Any) -> bool:
            return labels is not None and labels.dtype.kind in "iufmM"

        kept = tuple(
            Axis(name, None if name is not None and is_predictor(labels) else labels)
            for name, labels in self.axes
        )
        return self._replace(axes=kept, is_order_ambiguous=False)

    def prediction(self, returned: Any) -> Any:
        """Converts what the model has returned."""
        name, own = "what f returned", axes.axes_of(returned)
        if self.is_order_ambiguous and not own and np.ndim(returned):
            raise TypeError(
                "xdata has the axes of ydata in another order, and f returned values without "
                "labels, which could follow either; return a labelled array, or give both one order"
            )
        if own and own[0].name is None:
            # As in SciPy, the rows of pandas are paired with ydata by their position.
            own = (Axis(None, None), *own[1:])
        if self.unit is not None:
            numbers = units.magnitudes(name, returned, self.unit)
        else:
            numbers = units.as_pure_number(returned)
        return axes.aligned(name, masked_like(numbers, returned), own, self.axes)
