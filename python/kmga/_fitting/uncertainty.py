"""The name under which a `Fit` that release 0.3.0 has pickled holds its uncertainty."""

from .._run.uncertainty import Uncertainty

__all__ = ["Uncertainty"]
