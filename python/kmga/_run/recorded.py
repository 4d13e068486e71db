"""A result whose field `values` is not hidden by the method of `dict`."""

from typing import Any

from scipy.optimize import OptimizeResult


class RecordedResult(OptimizeResult):
    @property
    def values(self) -> Any:
        return self["values"]
