"""Which parameters a model has, and in which order: from its signature, and from dicts by name."""

import difflib
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from types import MappingProxyType
from typing import Any, NamedTuple

from .. import _foreign
from .._inputs import checks

_ELEMENT = re.compile(r"(.+)\[[\d, ]+\]")


class Signature(NamedTuple):
    #: The default of each parameter that can be passed by position, and of each keyword-only one.
    positional: dict[str, Any]
    keyword_only: dict[str, Any]
    #: The name of any ``*args``, and whether there is a ``**kwargs``.
    varargs_name: str | None
    takes_any_keyword: bool
    #: The limits that the function states for its own parameters.
    limits: Mapping[str, tuple[float, float]] = MappingProxyType({})

    @classmethod
    def of(cls, f: Callable[..., Any], leading: int, trailing: int = 0) -> "Signature":
        """Leaves out so many positional arguments at each end, which hold the data."""
        if stated := _foreign.iminuit_parameters(f):
            names = list(stated)[leading : len(stated) - trailing]
            limits = {name: ends for name, ends in stated.items() if ends}
            return cls(dict.fromkeys(names, inspect.Parameter.empty), {}, None, False, limits)
        try:
            parameters = list(inspect.signature(f).parameters.values())
        except (TypeError, ValueError):
            return cls({}, {}, "p", False)
        plain = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
        varargs_name = next((p.name for p in parameters if p.kind is p.VAR_POSITIONAL), None)
        end = len(plain) if varargs_name else max(len(plain) - trailing, 0)
        return cls(
            {p.name: p.default for p in plain[leading:end]},
            {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY},
            varargs_name,
            any(p.kind is p.VAR_KEYWORD for p in parameters),
        )

    @property
    def defaults(self) -> dict[str, Any]:
        return self.positional | self.keyword_only

    @property
    def has_positional_defaults(self) -> bool:
        return any(default is not inspect.Parameter.empty for default in self.positional.values())


class Names(NamedTuple):
    positional: list[str]
    by_keyword: list[str]
    #: A note for the user, if the order of the model's ``*args`` had to be guessed.
    notes: list[str]

    @classmethod
    def of(cls, signature: Signature, dicts: Mapping[str, Iterable[str]]) -> "Names":
        """`dicts` has the names in each argument that was given as a dict."""
        defaults = signature.defaults
        known = {*defaults, *(name for names in dicts.values() for name in names)}
        named = {
            role: list(dict.fromkeys(_parameter_of(name, known) for name in names))
            for role, names in dicts.items()
        }
        # Only a dict that names all of ``*args`` says in which order they come.
        extra = [[name for name in names if name not in defaults] for names in named.values()]
        extra.sort(key=len, reverse=True)
        extra_names = list(dict.fromkeys(name for names in extra for name in names))
        given = {name for names in named.values() for name in names}
        positional, notes = list(signature.positional), []
        by_keyword = [
            name
            for name, default in signature.keyword_only.items()
            if name in given or default is inspect.Parameter.empty
        ]
        if signature.varargs_name is not None:
            positional += extra_names
            others = [names for names in extra[1:] if len(names) == len(extra_names)]
            if any(names != extra_names for names in [*extra[:1], *others]):
                notes.append(
                    f"The function takes *{signature.varargs_name}, and the dicts leave their "
                    f"order open, so they were taken as {', '.join(extra_names)}. If that is "
                    "wrong, so are the names. Name the parameters in the function's signature."
                )
        elif signature.takes_any_keyword:
            # A name like one in the signature that no dict has is more likely a typing error.
            unnamed = [name for name in defaults if name not in given]
            by_keyword += [
                name for name in extra_names if not difflib.get_close_matches(str(name), unnamed)
            ]
        for role, names in named.items():
            for name in names:
                checks.choice(f"name in {role}", name, [*positional, *by_keyword])
        # A last argument such as mode="fast" is a setting of the model.
        while positional and positional[-1] not in given:
            if _can_be_fitted(defaults[positional[-1]]):
                break
            positional.pop()
        return cls(positional, by_keyword, notes)


def _parameter_of(name: str, known: set[str]) -> str:
    """Returns "height" for "height[1]" if there is such a parameter, and otherwise the name."""
    element = _ELEMENT.fullmatch(name) if isinstance(name, str) else None
    return element[1] if element and element[1] in known else name


def is_number(default: Any) -> bool:
    return isinstance(default, Real) and not isinstance(default, bool)


def _can_be_fitted(default: Any) -> bool:
    return default is inspect.Parameter.empty or is_number(default)
