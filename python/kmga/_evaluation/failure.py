"""Exceptions that are returned as results.

An exception that is raised through a pool may lose its type, and a `StopIteration` would silently
end a map.
"""

import pickle
import traceback
from dataclasses import dataclass
from typing import Any

#: A longer description of an error loses its middle.
_LONGEST_TEXT = 2000


class RemoteTraceback(Exception):
    """The cause given to an exception from another process: its traceback there, as text."""


@dataclass
class Caught:
    """An error that only fails its point."""

    text: str
    #: The failure that ends the run instead, if the function has never worked.
    otherwise: "Failure | None" = None


def describe_error(error: BaseException) -> str:
    text = "".join(traceback.format_exception_only(error)).strip()
    # What a program printed as it failed says more than its exit status.
    if printed := getattr(error, "stderr", None):
        text += f"\n{printed.decode(errors='replace') if isinstance(printed, bytes) else printed}"
    half = _LONGEST_TEXT // 2
    return text.strip() if len(text) <= _LONGEST_TEXT else f"{text[:half]} ... {text[-half:]}"


@dataclass
class Failure:
    """An error that ends the run."""

    error: Exception

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles the error whole if that works, and also in parts from which it can be rebuilt."""
        error, kind = self.error, type(self.error)
        text = "".join(traceback.format_exception(error))
        whole = _pickled(error)
        if whole is not None and str(pickle.loads(whole)) != str(error):
            whole = None  # The constructor takes other arguments than it keeps.
        attributes = {name: _pickled(value) for name, value in vars(error).items()}
        parts = (list(map(_pickled, kind.__mro__)), _pickled(error.args), attributes)
        return _rebuild_failure, (whole, parts, str(error), text)


def _pickled(item: object) -> bytes | None:
    """Returns the item's pickle, or None if it cannot be both pickled and unpickled."""
    import cloudpickle

    try:
        pickled = bytes(cloudpickle.dumps(item))
        pickle.loads(pickled)
    except Exception:
        return None
    return pickled


def _loaded(pickled: bytes | None) -> Any:
    try:
        return None if pickled is None else pickle.loads(pickled)
    except Exception:
        return None


def _rebuild_failure(whole: bytes | None, parts: Any, message: str, text: str) -> Failure:
    kinds, arguments, attributes = parts
    error = _loaded(whole)
    if error is None:
        # The error gets the nearest class that this process has, whose constructor is bypassed.
        kind = next(kind for kind in map(_loaded, kinds) if kind and issubclass(kind, Exception))
        error = kind.__new__(kind)
        BaseException.__init__(error, *(_loaded(arguments) or [message]))
    vars(error).update({name: _loaded(value) for name, value in attributes.items() if value})
    object.__setattr__(error, "__cause__", RemoteTraceback(f"\n{text}"))
    return Failure(error)
