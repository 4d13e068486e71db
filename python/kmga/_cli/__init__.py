"""The `kmga` command."""

import argparse
import contextlib
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import NoReturn

from .. import __version__
from . import benchmark, solve

#: By the shells' convention, a process that a signal ends has this status plus the signal's number.
_SIGNAL_STATUS_BASE = 128
#: A negative number, or an interval that begins with one.
_NEGATIVE = re.compile(r"-(\.?\d[\d._eE+-]*|inf|infinity)([:,].*)?")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="kmga", description="Find the global minimum of a function.")
    parser.add_argument("--version", action="version", version=f"kmga {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary, configure in (
        ("problems", "list the built-in problems", solve.configure_problems),
        ("solve", "minimise a built-in problem or your own function", solve.configure_solve),
        (
            "bench",
            "run a benchmark, beside the publication or the peers",
            benchmark.configure_bench,
        ),
        ("report", "print the tables of saved benchmark results", benchmark.configure_report),
    ):
        layout = argparse.RawDescriptionHelpFormatter
        configure(
            commands.add_parser(name, help=summary, description=summary, formatter_class=layout)
        )
    return parser


class _Terminated(KeyboardInterrupt):
    """The process got SIGTERM, with which a batch system ends a job."""


@contextlib.contextmanager
def _ending_cleanly() -> Iterator[None]:
    """Turns SIGTERM into an exception, so that a run saves its files as it does after Ctrl-C."""

    def terminate(*_: object) -> NoReturn:
        # A second SIGTERM must not break off the saving.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def main(arguments: Sequence[str] | None = None) -> int:
    # argparse would take -5:5 and -1e3 for options, but not with a space before them.
    words = sys.argv[1:] if arguments is None else arguments
    options = _parser().parse_args([f" {w}" if _NEGATIVE.fullmatch(w) else w for w in words])
    with warnings.catch_warnings(), _ending_cleanly():
        warnings.showwarning = lambda message, *_, **__: print(f"kmga: {message}", file=sys.stderr)
        try:
            status: int = options.action(options)
            sys.stdout.flush()
            return status
        except KeyboardInterrupt as interrupt:
            print("kmga: interrupted", file=sys.stderr)
            received = signal.SIGTERM if isinstance(interrupt, _Terminated) else signal.SIGINT
            return _SIGNAL_STATUS_BASE + received
        except BrokenPipeError:
            # The reader has left, as `head` does; the flush at exit must not complain either.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except (ValueError, TypeError, OSError, ImportError) as error:
            if hasattr(error, "kmga_result"):
                raise  # The error comes from the user's function, whose traceback they need.
            print(f"kmga: error: {' '.join(str(error).split())}", file=sys.stderr)
            return 2
