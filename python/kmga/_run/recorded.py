"""A result whose field `values` is not hidden by the method of `dict`."""

from typing import Any

from .named import NamedResult


class RecordedResult(NamedResult):
    @property
    def values(self) -> Any:
        return self["values"]
