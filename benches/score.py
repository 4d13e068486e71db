"""The scoreboard: the working tree against a commit, on the same problems and seeds.

The quick form is for tuning. The full one has other seeds, and problems that the quick one never
sees; it is for reporting only. The exit status is 1 if anything is surely worse.
"""

import argparse
import importlib.util
import math
import re
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import baseline
import numpy as np
import scipy.stats
from score_families import FAMILIES, WINS, Family, Measure

#: With some 70 rows, a change that makes no difference gets a mark on one board in 15.
CONFIDENCE = 0.999
#: Two processes with the same code differ in speed by less than this share.
TIMING_BIAS = 0.1
#: The first seed of the quick form; the full one begins at 0.
TUNING_SEEDS = 1000
#: The modules that pip knows by another name.
_DISTRIBUTIONS = {"cocoex": "coco-experiment", "roadrunner": "libroadrunner petab"}
_OTHER_STREAM = 500_000
_COUNTED = ("value", "values", "counted_residuals", "counted_gradient")


class Scored(NamedTuple):
    run: Any
    targets: int
    own_seconds: float


class Stopwatch:
    """The time spent in the functions that it has wrapped, of which one may call another."""

    seconds = 0.0

    def around(self, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def timed(x: Any) -> Any:
            origin = time.perf_counter() - self.seconds
            try:
                return function(x)
            finally:
                self.seconds = time.perf_counter() - origin

        return timed


def run_case(
    experiment: str,
    problem: str,
    solver: str,
    seeds: tuple[int, int],
    folder: Path,
    without: str | None = None,
) -> Scored:
    """`seeds` are the problem's and the solver's. `without` is an operator to leave out."""
    from kmga import Adaptive
    from kmga.bench import EXPERIMENTS, _runner

    Adaptive.ablated = without
    if experiment == "built-in":
        return _built_in(problem, solver, seeds)
    trial, watch = EXPERIMENTS[experiment].build(problem, seeds[0], folder), Stopwatch()
    for name in _COUNTED:
        setattr(trial, name, watch.around(getattr(trial, name)))
    run = _runner.attempt(trial, _runner.Case(problem, solver, seeds[1]))
    return Scored(run, len(trial.targets), run.seconds - watch.seconds)


def _built_in(name: str, solver: str, seeds: tuple[int, int]) -> Scored:
    """The harness counts calls in Python, which would hide the speed of a run that needs none."""
    import kmga
    from kmga.bench._trial import success_level

    problem, began = kmga.problems.get(name).shifted(seeds[0]), time.perf_counter()
    result = kmga.minimize(problem, jac=False, threads=1, rng=seeds[1])
    seconds, success = time.perf_counter() - began, result.fun <= success_level(problem.f_min)
    fields = (problem.dim, result.nfev, 0, result.fun, success, [], seconds)
    return Scored(kmga.bench.Run(name, solver, seeds[1], *fields), 1, seconds)


def folder(family: Family, options: argparse.Namespace) -> Path | None:
    """The folder in which the family's problems lie, if they are files and it was given."""
    return options.petab if family.experiment == "petab" else options.nist


def cases(family: Family, options: argparse.Namespace) -> list[tuple[str, int]]:
    from kmga.bench import EXPERIMENTS

    names = EXPERIMENTS["moved" if family.experiment == "built-in" else family.experiment].problems
    if not names and (files := folder(family, options)):
        names = EXPERIMENTS[family.experiment].problems_in(files)
    names = [name for name in names if re.search(family.problems, name)]
    names = [name for name in names if options.full or not re.search(family.reserved, name)]
    first = 0 if options.full else TUNING_SEEDS
    count = math.ceil(options.seeds * family.seeds[options.full])
    return [(name, seed) for seed in range(first, first + count) for name in names]


def missing_module(family: Family) -> str | None:
    """The module that the family's problems come from, if it is not installed."""
    from kmga.bench import EXPERIMENTS

    module = None if family.experiment == "built-in" else EXPERIMENTS[family.experiment].module
    return module if module and importlib.util.find_spec(module) is None else None


def compare(
    old: list[float], new: list[float], is_cost: bool, bias: float = 0.0
) -> tuple[str, str, str, str]:
    """Both means, the paired change with its interval by Student's t, and the mark."""
    pairs = np.array([old, new], float)
    pairs = np.log(pairs) if is_cost else pairs
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    count = pairs.shape[1]
    if count < 2:
        return "", "", "too few pairs", ""
    changes = pairs[1] - pairs[0]
    change, quantile = changes.mean(), scipy.stats.t.ppf((1 + CONFIDENCE) / 2, count - 1)
    margin = quantile * changes.std(ddof=1) / math.sqrt(count) + bias
    mark = "" if abs(change) <= margin else "better" if (change < 0) == is_cost else "WORSE"
    if not is_cost:
        return (
            *(f"{mean:.3f}" for mean in pairs.mean(axis=1)),
            f"{change:+.3f} ± {margin:.3f}",
            mark,
        )
    means = (
        f"{mean:,.0f}" if mean >= 100 else f"{mean:.3g}" for mean in np.exp(pairs.mean(axis=1))
    )
    return *means, f"×{math.exp(change):.2f} ± {math.expm1(margin):.0%}", mark


def rows(family: Family, old: list[Scored], new: list[Scored]) -> Iterator[tuple[str, ...]]:
    def row(measure: Measure) -> tuple[str, ...]:
        sides = ([measure.of(one.run, one.targets) for one in side] for side in (old, new))
        if measure is WINS:
            theirs, ours = sides
            wins = 0.5 + 0.5 * (np.less(ours, theirs) * 1 - np.greater(ours, theirs))
            sides = (1 - wins, wins)
        bias = TIMING_BIAS if measure.name.startswith("ms") else 0.0
        return measure.name, *compare(*sides, measure.is_cost, bias)

    yield from map(row, family.measures)
    if any(one.run.error for one in old + new):
        yield row(Measure("no exception", lambda run, _: run.error is None))
    own = (list(map(_own_microseconds, side)) for side in (old, new))
    yield "own µs per call", *compare(*own, True, TIMING_BIAS)


def _own_microseconds(one: Scored) -> float:
    """A call that one side refuses is not quick."""
    return math.nan if one.run.error else 1e6 * one.own_seconds / max(one.run.calls, 1)


def _same_paths(old: list[Scored], new: list[Scored]) -> str:
    ends = ([(one.run.calls, one.run.best, one.run.hits) for one in side] for side in (old, new))
    return f"{sum(a == b for a, b in zip(*ends, strict=True))}/{len(old)}"


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    add, names = parser.add_argument, [family.name for family in FAMILIES]
    add(
        "--baseline",
        default=baseline.LAST_RELEASE,
        help="a commit, or 'tree'; default: %(default)s",
    )
    add("--full", action="store_true", help="the form for reporting")
    add("--only", nargs="+", choices=names, default=names, metavar="FAMILY", help=", ".join(names))
    add("--seeds", type=float, default=1, metavar="FACTOR", help="this many times the seeds")
    add("--nist", type=Path, metavar="FOLDER", help="the NIST StRD files, for those families")
    add("--petab", type=Path, metavar="FOLDER", help="the PEtab problems, for that family")
    add("--solver", help="the tree runs this solver of the harness, such as kmga-no-scan")
    add("--without", metavar="OPERATOR", help="the tree leaves it out, as in --without cma-es")
    add(
        "--reseed",
        action="store_true",
        help="the tree's solver gets other seeds than the baseline's",
    )
    return parser


def main() -> int:
    options = parser().parse_args()
    site = None if options.baseline == "tree" else baseline.built(options.baseline)
    layout, marks = "{:<13}{:>10}  {:<17}{:>9}{:>9}  {:<17}{}", []
    skipped = []
    print(
        layout.format("family", "same runs", "measure", options.baseline[:8], "tree", "change", "")
    )
    # Both sides run at once, so that whatever else loads the machine slows both.
    with baseline.process(site) as theirs, baseline.process(None) as ours:
        for family in (family for family in FAMILIES if family.name in options.only):
            if not (chosen := cases(family, options)):
                continue
            if module := missing_module(family):
                print(
                    f"{family.name:<13}skipped, since {module} is not installed. To get it: "
                    f"{sys.executable} -m pip install {_DISTRIBUTIONS.get(module, module)}",
                    flush=True,
                )
                skipped.append(family.name)
                continue
            variant = options.solver if family.solver == "kmga" else None
            sides = (
                (theirs, None, 0, None),
                (ours, variant, options.reseed * _OTHER_STREAM, options.without),
            )
            futures = [
                [
                    side.submit(
                        run_case,
                        *(family.experiment, problem, solver or family.solver),
                        *((seed, seed + offset), folder(family, options) or Path(), without),
                    )
                    for problem, seed in chosen
                ]
                for side, solver, offset, without in sides
            ]
            old, new = ([future.result() for future in side] for side in futures)
            heading = (family.name, _same_paths(old, new))
            for row in rows(family, old, new):
                print(layout.format(*heading, *row).rstrip(), flush=True)
                heading, marks = ("", ""), [*marks, row[-1]]
    print(
        f"{marks.count('better')} better, {marks.count('WORSE')} worse, of {len(marks)} measures."
    )
    if skipped:
        print(f"Skipped for a missing package: {', '.join(skipped)}.")
    print(f"Intervals are {CONFIDENCE:.1%}. Costs are geometric means.")
    return int("WORSE" in marks)


if __name__ == "__main__":
    sys.exit(main())
