"""Type aliases of the public interface."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
_Stream: TypeAlias = "np.random.Generator | np.random.BitGenerator | np.random.RandomState"
Rng: TypeAlias = "int | np.integer[Any] | np.random.SeedSequence | _Stream | None"
