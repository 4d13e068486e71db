"""Text for the options of a `Choice` that is the same in every process."""

import re

import numpy as np

#: A quoted string, which is passed over whole, or any single character.
_TOKEN = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|.""", re.DOTALL)
_CLOSING = {"{": "}", "(": ")", "[": "]", "<": ">"}


def lasting_text(option: object) -> str:
    """Returns the option's name, or else its `repr` without what depends on the process.

    Addresses are removed. Sets are sorted, since their order follows the hash seed.
    """
    plain = option.item() if isinstance(option, np.generic) else option
    name = str(getattr(plain, "__name__", ""))
    return name or with_sorted_sets(re.sub(r" at 0x\w+", "", repr(plain)))


def with_sorted_sets(text: str) -> str:
    """Sorts the members of each set in a `repr`.

    Working on the text reaches the sets inside any object, and also the sets in the checkpoints of
    releases that did not sort them.
    """
    # Each open bracket has a list of tokens, in which a closed bracket with its content is one.
    levels: list[list[str]] = [[""]]
    for token in _TOKEN.findall(text):
        if token in _CLOSING:
            levels.append([token])
        elif token == _CLOSING.get(levels[-1][0]):
            opening, *content = levels.pop()
            is_set = opening == "{" and ":" not in content
            levels[-1].append(opening + (_sorted(content) if is_set else "".join(content)) + token)
        else:
            levels[-1].append(token)
    return "".join(token for level in levels for token in level)


def _sorted(tokens: list[str]) -> str:
    members = [""]
    for token in tokens:
        if token == ",":
            members.append("")
        else:
            members[-1] += token
    return ", ".join(sorted(member.strip() for member in members))
