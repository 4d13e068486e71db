"""All the variables of a run, and the maps between the user's points and the core's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs import checks
from .._inputs.box import Box
from .._types import Array
from .kinds import Choice, Integer, Real
from .variable import Variable


@dataclass(frozen=True)
class Space:
    variables: tuple[Variable, ...]
    #: Whether the user's functions get a dict, and whether the names are the user's.
    takes_dict: bool
    is_named: bool

    @classmethod
    def of(cls, bounds: Any, x0: object = None) -> "Space | None":
        """None for plain bounds. Without bounds, a dict as `x0` names open variables."""
        if bounds is None and isinstance(x0, Mapping):
            if not x0 or not all(isinstance(name, str) for name in x0):
                raise ValueError(f"a dict as x0 needs names as its keys, got {checks.describe(x0)}")
            bounds = dict.fromkeys(x0, Real())
        if isinstance(bounds, Space):
            return bounds
        if isinstance(bounds, Mapping):
            if not bounds or not all(isinstance(name, str) for name in bounds):
                raise ValueError(
                    f"a dict of bounds needs names as its keys, got {checks.describe(bounds)}"
                )
            return cls(tuple(Variable.parse(*item) for item in bounds.items()), True, True)
        if not (
            isinstance(bounds, list | tuple)
            and any(isinstance(each, Real | Integer | Choice) for each in bounds)
        ):
            return None
        if any(isinstance(each, Choice) for each in bounds):
            raise TypeError("a Choice needs a name, so give bounds as a dict; fun then gets a dict")
        return cls(
            tuple(Variable.parse(f"x[{i}]", each) for i, each in enumerate(bounds)), False, False
        )

    @property
    def names(self) -> list[str]:
        return [variable.name for variable in self.variables]

    @property
    def box(self) -> Box:
        return Box.parse([variable.limits for variable in self.variables])

    @property
    def is_mapped(self) -> bool:
        return any(variable.is_mapped for variable in self.variables)

    def values(self, coordinates: Array) -> Array:
        """Along the last axis."""
        values = np.array(coordinates, float)
        for i, variable in enumerate(self.variables if values.size else ()):
            if variable.is_mapped:
                values[..., i] = variable.value(values[..., i])
        return values

    def coordinates(self, values: Array) -> Array:
        columns = zip(self.variables, values.T, strict=True)
        return np.array([variable.coordinate(column) for variable, column in columns]).T

    def params(self, values: Array) -> dict[str, Any]:
        pairs = zip(self.variables, values.tolist(), strict=True)
        return {variable.name: variable.argument(value) for variable, value in pairs}

    def argument(self, coordinates: Array) -> Any:
        """What a function gets for one point, or for the columns of several."""
        values = self.values(coordinates.T).T
        if not self.takes_dict or values.ndim == 1:
            return self.params(values) if self.takes_dict else values
        return {
            each.name: each.arguments(row) for each, row in zip(self.variables, values, strict=True)
        }

    def row(self, role: str, point: Any, usual: Sequence[float] | None = None) -> Array:
        """The values of a point, which may be a dict. `usual` stands in for those it lacks."""
        if not hasattr(point, "keys"):
            row = np.atleast_1d(checks.floats(role, point))
            if row.shape != (len(self.variables),):
                raise ValueError(f"{role} must give {', '.join(self.names)}, got shape {row.shape}")
            return row
        given = dict(point)
        for name in given:
            checks.choice(f"name in {role}", name, self.names)
        if usual is None and (missing := [name for name in self.names if name not in given]):
            raise ValueError(f"{role} lacks {', '.join(missing)}")
        return np.array(
            [
                each.value_of(given[each.name]) if each.name in given or usual is None else usual[i]
                for i, each in enumerate(self.variables)
            ]
        )

    def start(self, role: str, point: Any) -> Array:
        """The values of a start, which may name only some variables."""
        middle, is_discrete = self.box.usual_start(), [each.is_discrete for each in self.variables]
        usual = self.values(np.where(is_discrete, middle.round(), middle)).tolist()
        for i, each in enumerate(self.variables):
            if each.log and np.isfinite(each.low * each.high) and not each.is_whole:
                usual[i] = float(np.copysign(np.sqrt(each.low * each.high), each.low))
        row = self.row(role, point, usual)
        self.inside(role, row[np.newaxis])
        return row

    def rows(self, role: str, points: Any) -> Array:
        if hasattr(points, "to_dict"):
            points = points.to_dict("records")
        if isinstance(points, Mapping):
            points = [points]
        if isinstance(points, list | tuple) and any(hasattr(point, "keys") for point in points):
            return np.array([self.row(role, point) for point in points])
        table, count = checks.floats(role, points), len(self.variables)
        if table.size and table.shape[-1:] != (count,) and (count, table.ndim) != (1, 1):
            raise ValueError(f"{role} must give {', '.join(self.names)}, got shape {table.shape}")
        return table.reshape(-1, count)

    def inside(self, role: str, rows: Array) -> Array:
        """The coordinates of points that must lie within the bounds."""
        for variable, column in zip(self.variables, rows.T, strict=True):
            is_inside = (variable.low <= column) & (column <= variable.high)
            is_wrapped = variable.periodic and variable.step is None
            for value in column[~(np.isfinite(column) & (is_inside | is_wrapped))][:1]:
                raise ValueError(
                    f"{variable.name} = {value} in {role} is outside its bounds ({variable.low}, "
                    f"{variable.high})"
                )
        return np.asarray(np.clip(self.coordinates(rows), *self.box))

    def as_json(self) -> dict[str, Any]:
        return {**vars(self), "variables": [variable.as_json() for variable in self.variables]}

    @classmethod
    def from_json(cls, stored: dict[str, Any], options: Mapping[str, tuple[Any, ...]]) -> "Space":
        """`options` has those that JSON could not hold."""
        variables = (
            Variable(**{**each, "options": options.get(each["name"], tuple(each["options"]))})
            for each in stored["variables"]
        )
        return cls(**{**stored, "variables": tuple(variables)})
