"""What the final phase of a fit has found out about its parameters."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .._types import Array


class Irregularities(NamedTuple):
    """The parameters along which a likelihood has no ordinary maximum, as the core defines them."""

    in_spike: Sequence[int] = ()
    diverging: Sequence[int] = ()
    at_edge: Sequence[int] = ()

    @property
    def has_no_maximum(self) -> bool:
        return bool(self.in_spike or self.diverging)


class Uncertainty(NamedTuple):
    #: The inverse of JᵀJ, or of a likelihood's Hessian: zero for a parameter that is not free, and
    #: inf for one that is not known.
    covariance: Array
    #: The parameters that the data leave open, and those for which the differences were too poor.
    unidentified: list[int]
    doubtful: list[int]
    #: The number of free parameters, less that of the equalities.
    free_parameters: int
    #: The columns of a square root of the covariance's finite part.
    root: Array
    #: Each column is a step in the parameters that the data do not see.
    null_space: Array
    #: The length of |J||x|, which is about that of the model's terms and so sets the scale of
    #: rounding. The pickles of release 0.3.0 lack it.
    model_size: float = 0.0
    irregularities: Irregularities = Irregularities()
    #: With a robust loss, the Jacobian without the loss's weights, times the `root` that it gives.
    orthonormal_jacobian: Array | None = None

    @classmethod
    def of(cls, evidence: dict[str, Any]) -> "Uncertainty | None":
        """Reads it from the evidence in a run's report. Only a finished, feasible fit has one."""
        if not (fields := evidence.get("uncertainty")):
            return None
        added = (
            Irregularities(*evidence.get("irregularities", ())),
            evidence.get("orthonormal_jacobian"),
        )
        return cls._make(fields + added)
