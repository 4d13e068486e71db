"""What a Jacobian says about how well the parameters are known."""

from typing import Any, NamedTuple

import numpy as np

from .._types import Array

#: With columns of unit length, a singular value below this is within the error of differences.
_SINGULAR = 1e-8
#: A parameter with this large a part in a singular direction cannot be identified.
_INVOLVED = 1e-3
_BLOCK_ROWS = 1 << 14


class Uncertainty(NamedTuple):
    #: The inverse of JᵀJ: zero for what is not free, and inf for what cannot be identified.
    covariance: Array
    unidentified: list[int]

    @classmethod
    def of(cls, jacobian: Array, free: list[int]) -> "Uncertainty":
        covariance = np.zeros((jacobian.shape[1],) * 2)
        # The triangle of a QR factorisation, block by block, so that the Jacobian is not copied.
        triangle: Any = np.zeros((len(free), len(free)))
        for first in range(0, len(jacobian), _BLOCK_ROWS):
            block = jacobian[first : first + _BLOCK_ROWS, free]
            triangle = np.linalg.qr(np.vstack([triangle, block]), mode="r") if free else triangle
        if not (free and np.isfinite(triangle).all()):
            covariance[np.ix_(free, free)] = np.inf
            return cls(covariance, [])
        lengths = np.linalg.norm(triangle, axis=0)
        lengths[lengths == 0] = 1
        _, values, directions = np.linalg.svd(triangle / lengths)
        known = values > _SINGULAR
        root = directions[known] / values[known, np.newaxis] / lengths
        covariance[np.ix_(free, free)] = root.T @ root
        involved = np.linalg.norm(directions[~known], axis=0) > _INVOLVED
        unidentified = [index for index, lost in zip(free, involved, strict=True) if lost]
        covariance[np.ix_(unidentified, unidentified)] = np.inf
        return cls(covariance, unidentified)
