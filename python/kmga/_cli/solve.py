"""`kmga problems` and `kmga solve`."""

import argparse
import contextlib
import functools
import importlib
import json
import math
import operator
import os
import pkgutil
import re
import sys
from concurrent.futures import BrokenExecutor
from typing import Any

from .. import minimize, problems
from .._inputs.box import SAMPLERS, SCALES
from .._variables.space import Space
from . import evaluations, record, space
from .command import Command, CommandFailed

_EXAMPLES = """examples:
  kmga solve potential13 --seed 1
  kmga solve scipy.optimize:rosen --bounds -5:5 --dim 4
  kmga solve scipy.optimize:rosen --x0 -1.2 1
  kmga solve model:loss --bounds 0:1 -10:10 --workers 4 --checkpoint fit.kmga --progress
  kmga solve --space beam.toml --command "./simulate --width {width} --alloy {alloy}"

The exit status is 0 on success, 1 if the run ended without it, and 2 for a bad argument."""
#: These options are passed to `minimize` as they are.
_MINIMIZE_KEYWORDS = (
    "method",
    "init",
    "noisy",
    "batch_size",
    "maxfev",
    "maxiter",
    "maxtime",
    "f_target",
    "workers",
    "asynchronous",
    "catch",
    "timeout",
    "threads",
    "rng",
    "checkpoint",
    "progress",
)
_PRINTED_FIELDS = (
    "success",
    "status",
    "message",
    "fun",
    "fun_se",
    "x",
    "params",
    "nfev",
    "njev",
    "nit",
    "seed",
)


def configure_problems(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(action=_list_problems)


def _list_problems(options: argparse.Namespace) -> int:
    print(f"{'name':<14}{'n':>3}{'minimum':>14}  box")
    for problem in map(problems.get, problems.names()):
        box = " x ".join(f"[{low:g}, {high:g}]" for low, high in dict.fromkeys(problem.bounds))
        print(f"{problem.name:<14}{problem.dim:>3}{problem.f_min:>14.6f}  {box}")
    print(
        "Any size works for cm, elp, exp, griewank, potential, rosenbrock, sinu, test2n, test30n."
    )
    return 0


def _interval(text: str) -> tuple[float, float]:
    try:
        low, high = re.split("[:,]", text)
        return float(low or "-inf"), float(high or "inf")
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not LOW:HIGH") from None


def _exception_type(name: str) -> Any:
    modules = ("", "builtins.", "concurrent.futures.", "subprocess.")
    sys.path.insert(0, os.getcwd())
    for module in modules:
        with contextlib.suppress(ImportError, AttributeError, ValueError):
            if isinstance(found := pkgutil.resolve_name(module + name), type):
                return found
    raise argparse.ArgumentTypeError(f"there is no exception {name!r}; name it as module.Type")


def configure_solve(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EXAMPLES
    add = parser.add_argument
    add("target", nargs="?", help="a built-in problem, or module:function")
    add(
        "--command",
        metavar="TEMPLATE",
        help="in place of a target, a program that prints the value last; each {name} is filled in",
    )
    add("--space", metavar="FILE", help="named variables in TOML or JSON, in place of --bounds")
    add(
        "--bounds",
        nargs="+",
        type=_interval,
        metavar="LOW:HIGH",
        help="one per variable; leave a side empty for no limit",
    )
    add("--dim", type=int, help="repeat a single --bounds interval this many times")
    add("--shift", type=int, metavar="SEED", help="move a built-in problem's minimum")
    add("--method", choices=("adaptive", "classic"), default="adaptive", help="default: adaptive")
    add("--init", choices=SAMPLERS, default="kmeans", help="the sampler; default: kmeans")
    add(
        "--x0",
        nargs="+",
        metavar="X",
        help="a start, which makes --bounds optional; with --space also NAME=VALUE",
    )
    add(
        "--local-search",
        default="auto",
        metavar="NAME",
        help="auto (default), scipy, native, none, or a SciPy method",
    )
    add(
        "--scale",
        nargs="+",
        choices=SCALES,
        default=["auto"],
        help="one, or one per variable; default: auto",
    )
    add("--noisy", action="store_true", help="the values are random: estimate the best mean")
    add("--maxfev", type=float, metavar="N", help="the most calls of the function")
    add("--maxiter", type=float, metavar="N", help="the most generations")
    add("--maxtime", type=float, metavar="SECONDS", help="the longest run")
    add("--f-target", type=float, metavar="VALUE", help="stop at this value")
    add("--workers", type=int, default=1, metavar="N", help="processes; -1 for all cores")
    add("--asynchronous", action="store_true", help="give a free worker a point at once")
    add("--batch-size", type=int, metavar="N", help="the points in every batch, as for N workers")
    add(
        "--catch",
        nargs="+",
        type=_exception_type,
        default=(),
        metavar="TYPE",
        help="exceptions that only fail their point, as Exception or subprocess.SubprocessError",
    )
    add("--timeout", type=float, metavar="SECONDS", help="end a call that takes longer")
    add("--threads", type=int, metavar="N", help="the most Rust threads")
    add("--seed", "--rng", dest="rng", type=int, metavar="SEED", help="repeat a run")
    add("--checkpoint", metavar="FILE", help="save the run there, and resume it from there")
    add("--record", metavar="FILE", help="write every call there, as CSV rows of x and f")
    add("--evaluated", nargs="+", metavar="FILE", help="start from the rows of such files")
    add("--progress", action="store_true", help="show a bar with calls and best value")
    add("--json", action="store_true", help="print the result as JSON")
    parser.set_defaults(action=_solve)


def _objective(options: argparse.Namespace, bounds: Any, x0: Any) -> Any:
    if (options.target is None) == (options.command is None):
        raise ValueError("give one of a target and --command")
    module, colon, attribute = (options.target or ":").partition(":")
    if not colon:
        if options.space is not None:
            raise ValueError("a built-in problem has no named variables; use --bounds")
        problem = problems.get(module)
        return problem if options.shift is None else problem.shifted(options.shift)
    if options.shift is not None:
        raise ValueError("--shift applies to built-in problems only")
    if bounds is None and x0 is None:
        raise ValueError(
            f"{options.target or '--command'} needs --bounds LOW:HIGH, one per variable, --x0 or "
            "--space"
        )
    if options.command is not None:
        names = bounds.names if options.space else [f"x{i}" for i in range(len(bounds or x0))]
        return Command.parse(options.command, names, bounds if options.space else None)
    sys.path.insert(0, os.getcwd())
    try:
        return operator.attrgetter(attribute)(importlib.import_module(module.removesuffix(".py")))
    except (ImportError, AttributeError, SyntaxError) as error:
        raise ValueError(f"cannot load {options.target}: {error}") from error


def _bounds_and_start(options: argparse.Namespace) -> tuple[Any, Any]:
    bounds = options.bounds
    if options.space is not None:
        if bounds is not None or options.dim is not None:
            raise ValueError("--space has the bounds, so leave out --bounds and --dim")
        named = space.read(options.space)
        return named, options.x0 and space.start(named, options.x0)
    if options.dim is not None:
        if len(bounds or ()) != 1 or not 0 < options.dim < 10**6:
            raise ValueError("--dim needs a count of variables and exactly one --bounds interval")
        bounds = bounds * options.dim
    try:
        return bounds, options.x0 and [float(word) for word in options.x0]
    except ValueError as error:
        raise ValueError(f"--x0 takes numbers: {error}") from None


def _solve(options: argparse.Namespace) -> int:
    bounds, x0 = _bounds_and_start(options)
    named = bounds if isinstance(bounds, Space) else None
    search = None if options.local_search.lower() == "none" else options.local_search
    scale = options.scale[0] if len(options.scale) == 1 else options.scale
    settings = {name: getattr(options, name) for name in _MINIMIZE_KEYWORDS}
    objective = _objective(options, bounds, x0)
    if options.command is not None:
        settings["catch"] = (*options.catch, CommandFailed)
    if options.evaluated:
        box = bounds or getattr(objective, "bounds", None) or [(-math.inf, math.inf)] * len(x0)
        settings["evaluated"] = evaluations.read(options.evaluated, box)
    solve = functools.partial(
        minimize, objective, bounds, x0=x0, local_search=search, scale=scale, **settings
    )
    is_resumed = options.checkpoint is not None and os.path.exists(options.checkpoint)
    try:
        if options.record:
            result, is_recorded = record.recording(solve, options.record, is_resumed, named)
        else:
            result, is_recorded = solve(), True
    except (OSError, ValueError, BrokenExecutor) as error:
        if options.command is None:
            raise
        # No Python code of the user's has run, so a traceback would tell them nothing.
        raise ValueError(str(error)) from None
    fields = {
        **{name: result[name] for name in _PRINTED_FIELDS if name in result},
        "x": result.x.tolist(),
    }
    if settings["catch"]:
        fields["failures"] = len(result.failures)
    if options.json:
        # JSON has neither NaN nor infinity, so such a field is printed as null.
        missing = [k for k, v in fields.items() if isinstance(v, float) and not math.isfinite(v)]
        print(json.dumps({**fields, **dict.fromkeys(missing), "notes": result.notes}, default=str))
    else:
        lines = [*fields.items(), *(("note", note) for note in result.notes)]
        print("\n".join(f"{name:>8}: {value}" for name, value in lines))
    return 0 if result.success and is_recorded else 1
