"""The class under which a `Fit` that release 0.3.0 has pickled holds its loss."""

from typing import Any


class Loss:
    """`Curve` turns this into a `Likelihood` when it is unpickled."""

    rho: Any
    f_scale: float
