"""The keywords of a solve as the user gave them. `minimize` documents each."""

import dataclasses
from typing import Any

from .._inputs.keywords import refuse_keywords


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    method: Any = "adaptive"
    init: Any = "kmeans"
    x0: Any = None
    jac: Any = None
    local_search: Any = "auto"
    constraints: Any = ()
    integrality: Any = None
    scale: Any = "auto"
    noisy: Any = False
    batch_size: Any = None
    evaluated: Any = None
    record: Any = False
    maxfev: Any = None
    maxiter: Any = None
    maxtime: Any = None
    f_target: Any = None
    vectorized: Any = False
    workers: Any = 1
    asynchronous: Any = False
    catch: Any = ()
    timeout: Any = None
    threads: Any = None
    rng: Any = None
    seed: Any = None
    callback: Any = None
    progress: Any = False
    checkpoint: Any = None

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> "Options":
        """Makes the options, and refuses an unknown keyword with a hint at kmga's counterpart."""
        refuse_keywords((name for name in keywords if name not in _NAMES), _NAMES)
        return cls(**keywords)

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> "Options":
        """Makes the options from the `locals()` of an entry point that also takes `**unknown`."""
        refuse_keywords(
            arguments["unknown"], [n for n in arguments if n not in ("self", "unknown")]
        )
        return cls(**{name: arguments[name] for name in _NAMES if name in arguments})


_NAMES = [field.name for field in dataclasses.fields(Options)]
