"""`kmga.Front`."""

from __future__ import annotations

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._evaluation.ledger import FailedCall
from .._inputs import checks
from .._types import Array
from .._variables.space import Space
from . import summary
from .decision import Candidates

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class Front:
    """The result of `pareto`: every feasible design that was found, and that no other dominates.

    One design dominates another if it is no worse in any objective, and better in one. Of designs
    with equal objectives, only the first that was found is kept. The designs are sorted by their
    objectives, and ``len(front)`` is their number.

    Attributes
    ----------
    x, fun : ndarray (designs, n), ndarray (designs, objectives)
        The points, and exactly what the function returned there. A `Choice` is its option's index.
    objectives : list of str
        The names of the objectives.
    constr : list of ndarray (designs, values)
        The values of each constraint. They are NaN at a point that came from `evaluated`.
    success : bool
        The front had stopped improving when the run ended, or every point was tried. That is no
        proof that it is the true front. An empty front, or one without an end, is no success. A
        run that is cut short by a limit still returns its best designs.
    status, message, notes, failures, seed, nfev, nit
        As in the result of `minimize`.
    points, values, violations : ndarray or None
        With `record`, every call in order. Callbacks do not get them.
    """

    x: Array
    fun: Array
    objectives: list[str]
    constr: list[Array]
    success: bool
    status: int
    message: str
    notes: list[str]
    failures: list[FailedCall]
    seed: int
    nfev: int
    nit: int
    points: Array | None = None
    values: Array | None = None
    violations: Array | None = None
    _space: Space | None = None

    def __len__(self) -> int:
        return len(self.x)

    @functools.cached_property
    def params(self) -> list[dict[str, Any]]:
        """A dict of the variables for each design. Unnamed ones are ``x[0]`` and so on."""
        if self._space is not None and self._space.is_named:
            return [self._space.params(point) for point in self.x]
        names = [f"x[{index}]" for index in range(self.x.shape[1])]
        return [dict(zip(names, point, strict=True)) for point in self.x.tolist()]

    @property
    def knee(self) -> int:
        """The index of the best compromise.

        That design has the largest product of its gains over the front's worst values, which is
        Nash's bargaining solution. It lies at the bend of a front that has one, and otherwise near
        the middle.
        """
        return self._candidates.knee

    def representatives(self, count: int = 5) -> NDArray[np.intp]:
        """The indices of `count` designs that span the front, or of all if there are no more.

        The objectives are scaled to their ranges, and clustered by k-means. Each cluster is
        represented by the design nearest to its centre. The same front gives the same designs.
        """
        return self._candidates.representatives(checks.count("count", count, 1))

    def hypervolume(self, reference: ArrayLike) -> float:
        """The volume that the front dominates below a reference point, which has a value for each
        objective.

        Of two fronts with the same reference, the better has the larger volume. The result is
        exact, and takes long for thousands of designs with more than four objectives.
        """
        corner = checks.floats("reference", reference)
        if corner.ndim != 1 or not np.isfinite(corner).all():
            raise ValueError(f"reference must be a point of finite numbers, got {corner}")
        if len(self) and len(corner) != self.fun.shape[1]:
            raise ValueError(f"reference must have {self.fun.shape[1]} values, got {len(corner)}")
        return _core.hypervolume(self.fun, corner) if len(self) else 0.0

    def plot(self, ax: Axes | None = None, *, kind: str | None = None) -> Figure:
        """Draw the front, with its knee and five representatives, and return the figure.

        `kind` is "pairs", for a panel of each two objectives, or "parallel", for parallel
        coordinates. The default is "pairs" for up to four objectives. `ax` takes a picture that has
        a single panel. Needs matplotlib.
        """
        from . import picture

        return picture.draw(self.fun, self._candidates, self.objectives, ax, kind)

    @functools.cached_property
    def _candidates(self) -> Candidates:
        if not len(self):
            raise ValueError(f"the front is empty. {self.message}")
        return Candidates(self.fun)

    def __repr__(self) -> str:
        lines = [f"Pareto front: {len(self)} designs from {self.nfev} calls", self.message]
        if len(self):
            lines += [
                "",
                *summary.table(self.x, self.fun, self._candidates, self.objectives, self._space),
            ]
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])
