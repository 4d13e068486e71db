"""Starts that are arrays of one element, which release 0.3.0 took for plain numbers.

Programs get such a start from an expression like ``x[y == y.max()]``, and must keep working.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .data import Data
from .declarations import declared
from .model import Model
from .names import Signature


def unwrap_one_element_starts(
    f: Callable[..., Any], signature: Signature, p0: Any, bounds: Any, data: Data
) -> Any:
    """Returns `p0` with numbers for its arrays, if each has one element and `f` takes that."""
    if not isinstance(p0, Mapping) or signature.takes_any_keyword:
        return p0
    arrays = {
        name: each for name, each in p0.items() if isinstance(each, list | tuple | np.ndarray)
    }
    try:
        if not any(map(np.ndim, arrays.values())):
            return p0
        numbers = {
            **p0,
            **{name: np.reshape(each, ()).astype(float) for name, each in arrays.items()},
        }
        parameters, start, _ = declared(f, signature, numbers, bounds, None)
        with np.errstate(all="ignore"):
            data.residuals(Model(f, parameters), parameters.start("p0", start))
    except Exception:
        # Some array is longer, or the model needs arrays.
        return p0
    return numbers
