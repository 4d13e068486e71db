"""`kmga bench` and `kmga report`."""

import argparse
import contextlib
import itertools
import sys
import textwrap
from pathlib import Path

from .. import bench

_FORMATS = {"text": bench.Table.text, "markdown": bench.Table.markdown, "csv": bench.Table.csv}


def _add_table_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--format", choices=_FORMATS, default="text", help="default: text")
    parser.add_argument("--by-problem", action="store_true", help="add a row for each problem")


def configure_bench(parser: argparse.ArgumentParser) -> None:
    experiments = (f"  {name:<12} {plan.summary}" for name, plan in bench.EXPERIMENTS.items())
    solvers = textwrap.wrap(", ".join(bench.SOLVERS), 78, break_on_hyphens=False)
    parser.epilog = "\n".join(
        ["experiments:", *experiments, "", "solvers:", *(f"  {line}" for line in solvers)]
    )
    add = parser.add_argument
    add("experiment", choices=bench.EXPERIMENTS, metavar="EXPERIMENT", help="see the list below")
    add("--solvers", nargs="+", metavar="NAME", help="in place of the experiment's own")
    add("--problems", nargs="+", metavar="NAME", help="only these of its problems")
    add("--seeds", type=int, metavar="N", help="runs of each solver on each problem")
    add(
        "--first-seed",
        type=int,
        default=0,
        metavar="N",
        help="other seeds give other shifts and instances",
    )
    add("--folder", help="the NIST StRD .dat files, or the folders of PEtab problems")
    add(
        "--output",
        type=Path,
        metavar="FILE",
        help="the results, resumed if the file exists; default: a new file in results/",
    )
    add("--workers", type=int, default=-1, metavar="N", help="processes; default: all cores")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    add("--quiet", action="store_true", help="show no progress bar")
    _add_table_options(parser)
    parser.set_defaults(action=_bench)


def configure_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="results of one experiment")
    _add_table_options(parser)
    parser.set_defaults(action=lambda options: _print(bench.load(*options.files), options))


def _unused_path(experiment: str) -> Path:
    Path("results").mkdir(exist_ok=True)
    paths = (Path("results", f"{experiment}-{number}.json") for number in itertools.count(1))
    return next(path for path in paths if not path.exists())


def _bench(options: argparse.Namespace) -> int:
    output = options.output or _unused_path(options.experiment)
    chosen = {
        name: getattr(options, name)
        for name in ("solvers", "problems", "seeds", "first_seed", "folder", "workers")
    }
    with contextlib.ExitStack() as stack:
        if options.scheduler:
            from distributed import Client

            chosen["workers"] = stack.enter_context(Client(options.scheduler))  # type: ignore[no-untyped-call]
        try:
            results = bench.run(
                options.experiment, output=output, progress=not options.quiet, **chosen
            )
        except KeyboardInterrupt:
            print(f"kmga: finished runs are kept; go on with --output {output}", file=sys.stderr)
            raise
    print(f"kmga: results are in {output}", file=sys.stderr)
    return _print(results, options)


def _print(results: bench.Results, options: argparse.Namespace) -> int:
    tables = bench.tables(results, options.by_problem)
    if options.format == "csv":
        # CSV has room for one kind of table: the most detailed that was asked for.
        detailed = [table for table in tables if table.title.startswith("By ")]
        if candidates := detailed or tables:
            columns = candidates[0].columns
            rows = [row for table in tables if table.columns == columns for row in table.rows]
            tables = [bench.Table("", columns, rows)]
    print("\n\n".join(map(_FORMATS[options.format], tables)))
    return 0
