"""A result that can be printed whatever its variables are called, and whatever their options."""

from scipy.optimize import OptimizeResult


class NamedResult(OptimizeResult):
    def __repr__(self) -> str:
        # SciPy lays out a dict as a nested result. That fails if it is empty or has a key that is
        # no string, and leaves out keys such as "slack". So each dict goes in as its text.
        fields = {
            name: repr(value) if isinstance(value, dict) else value for name, value in self.items()
        }
        return repr(OptimizeResult(**fields))
