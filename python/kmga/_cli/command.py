"""`--command`: an outside program as the function."""

import errno
import json
import os
import re
import shlex
import shutil
import subprocess
from dataclasses import dataclass
from typing import Any

from .._variables.space import Space
from . import printed

#: A place for a variable's value, written as {name} or {name:format}.
_FIELD = re.compile(r"\{([^{}:]+)(?::([^{}]*))?\}")
_SHELL_WORDS = ("|", "||", "&&", ";", ">", ">>", "<", "2>", "2>&1")
#: Text in quotes, or a character after a backslash, which a shell too would take literally.
_QUOTED = re.compile(r"""'[^']*'|"(?:\\.|[^"\\])*"|\\.""", re.DOTALL)
#: An error message quotes at most this many characters of what the program printed.
_LONGEST_QUOTE = 200


class CommandFailed(subprocess.SubprocessError):
    """The program gave no value. This fails the point, and the run goes on."""


@dataclass(frozen=True)
class Command:
    """A command line with a place for each variable. Calling it runs the program at a point."""

    words: list[str]
    names: list[str]

    @classmethod
    def parse(cls, template: str, names: list[str], space: Space | None = None) -> "Command":
        if os.name == "nt":
            template = template.replace("\\", "\\\\")
        try:
            words = shlex.split(template)
        except ValueError as error:
            raise ValueError(f"--command cannot be split into words: {error}") from None
        for word in _QUOTED.sub("_", template).split():
            if word in _SHELL_WORDS:
                raise ValueError(
                    f"--command runs no shell, so {word} cannot work; put it in a script, or in "
                    "quotes if it is an argument"
                )
        fields = [match for word in words for match in _FIELD.finditer(word)]
        used = {field[1] for field in fields}
        if missing := [f"{{{name}}}" for name in names if name not in used]:
            raise ValueError(f"--command must have a place for each variable: {' '.join(missing)}")
        if not (_FIELD.search(words[0]) or shutil.which(words[0])):
            message = f"--command: there is no program {words[0]!r}"
            if os.path.exists(words[0]):
                message += f"; try ./{words[0]}, if it is executable"
            raise ValueError(message)
        # A format that suits only some options should not end the run after hours.
        examples = _examples(names, space)
        for field in fields:
            for value in examples.get(field[1], ()):
                _formatted(field, value)
        return cls(words, names)

    def __call__(self, point: Any) -> float:
        values = (
            point if isinstance(point, dict) else dict(zip(self.names, point.tolist(), strict=True))
        )

        def filled(field: re.Match[str]) -> str:
            return _formatted(field, values[field[1]]) if field[1] in values else field[0]

        words = [_FIELD.sub(filled, word) for word in self.words]
        try:
            ended = subprocess.run(
                words, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
            )
        except OSError as error:
            raise OSError(_why_not_started(words[0], error)) from None
        if ended.returncode:
            last_output = printed.last_line(ended.stderr or ended.stdout)[:_LONGEST_QUOTE]
            raise CommandFailed(
                f"{shlex.join(words)} exited with {ended.returncode}: {last_output}"
            )
        line = printed.last_line(ended.stdout)
        if (number := printed.only_number(line)) is None:
            raise CommandFailed(
                f"the last line that {shlex.join(words)} printed must hold one number: "
                f"{line[:_LONGEST_QUOTE]!r}"
            )
        return number


def _examples(names: list[str], space: Space | None) -> dict[str, tuple[Any, ...]]:
    """Returns, for each variable, sample values of every type that it can take."""
    if space is None:
        return dict.fromkeys(names, (1.0,))
    return {each.name: each.options or (each.argument(1.0),) for each in space.variables}


def _formatted(field: re.Match[str], value: Any) -> str:
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    try:
        return format(value, field[2] or "")
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"--command: {field[0]} cannot format {value!r}: {error}") from None


def _why_not_started(program: str, error: OSError) -> str:
    message = f"--command cannot start {program!r}: {error.strerror or error}"
    # A script whose interpreter is missing gives the error of a missing program.
    if error.errno in (errno.ENOEXEC, errno.ENOENT) and shutil.which(program):
        message += "; name its interpreter in the command, or correctly in a first line with #!"
    return message
