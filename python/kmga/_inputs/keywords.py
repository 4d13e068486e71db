"""Errors for keywords that belong to SciPy, or to nobody."""

from collections.abc import Iterable

from . import checks

_STOPPING = "f_target, or method=kmga.Adaptive(patience=...); kmga decides itself when to stop"
_ADAPTED = "nothing, since the default method adapts it; kmga.Classic(...) has fixed rates"
_COUNTERPARTS = {
    "func": "fun",
    "popsize": "method=kmga.Adaptive(population_size=...), a total and not a multiple of n",
    "tol": _STOPPING,
    "atol": _STOPPING,
    "polish": "local_search (None switches it off)",
    "disp": "progress=True",
    "strategy": "method='adaptive' or 'classic'",
    "mutation": _ADAPTED,
    "recombination": _ADAPTED,
    "updating": "nothing, since a generation is always one batch; see workers and vectorized",
    "maxfun": "maxfev",
    "options": "the keywords maxfev, maxiter, maxtime and method",
}


def refuse_keywords(names: Iterable[str], known: Iterable[str]) -> None:
    for name in names:
        if name in _COUNTERPARTS:
            raise TypeError(f"{name!r} is SciPy's argument; in kmga use {_COUNTERPARTS[name]}")
        try:
            checks.choice("argument", name, known)
        except ValueError as error:
            raise TypeError(str(error)) from None
