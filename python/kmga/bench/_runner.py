"""Running an experiment's cases in parallel, and keeping what has finished."""

import concurrent.futures
import contextlib
import importlib.util
import itertools
import math
import os
import time
import warnings
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tqdm.auto import tqdm

from .._inputs import checks
from ._experiments import EXPERIMENTS, Experiment
from ._solvers import SOLVERS
from ._store import Results, Run, describe_machine, load
from ._trial import Trial

_SAVE_SECONDS = 2.0
# Restarts of one run get seeds that no other run uses.
_RESTART_STRIDE = 100_003
_ONE_THREAD = {name: "1" for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")}


class Case(NamedTuple):
    problem: str
    solver: str
    seed: int


def run(
    experiment: str,
    *,
    solvers: Sequence[str] | None = None,
    problems: Sequence[str] | None = None,
    seeds: int | None = None,
    first_seed: int = 0,
    folder: str | os.PathLike[str] | None = None,
    output: str | os.PathLike[str] | None = None,
    workers: Any = -1,
    progress: bool = False,
) -> Results:
    """Run each solver on each problem with each seed.

    Parameters
    ----------
    experiment : str
        A key of `EXPERIMENTS`.
    solvers, problems, seeds : optional
        In place of the experiment's own. A peer that is not installed is skipped with a warning.
    first_seed : int
        Seeds choose shifts and instances too, so tune and report on different ranges.
    folder : path
        The NIST or PEtab files, for those experiments.
    output : path, optional
        The results file. Finished runs are saved as they come; those already there are kept and
        not repeated.
    workers : int, Executor or Dask Client
        By default, a process for each core.
    progress : bool
        Show a bar.
    """
    plan = EXPERIMENTS[checks.choice("experiment", experiment, EXPERIMENTS)]
    data = Path(folder or "").absolute()
    first = checks.count("first_seed", first_seed, 0, 10**9)
    seed_range = range(
        first, first + checks.count("seeds", plan.seeds if seeds is None else seeds, 1, 10**5)
    )
    if plan.module and importlib.util.find_spec(plan.module) is None:
        raise ImportError(
            f"{experiment} needs the module {plan.module}; "
            "install kmga's extra 'test' or 'more-peers'"
        )
    names = _problem_names(plan, problems, data if folder else None)
    cases = [
        Case(p, s, seed)
        for s, p, seed in itertools.product(_installed(solvers or plan.solvers), names, seed_range)
    ]

    results = load(output) if output and Path(output).exists() else Results(experiment)
    if results.experiment != experiment:
        raise ValueError(f"{output} holds results of {results.experiment}, not {experiment}")
    if (machine := describe_machine()) not in results.machines:
        results.machines.append(machine)
    kept = {Case(run.problem, run.solver, run.seed) for run in results.runs}
    waiting = [case for case in cases if case not in kept]
    place = {case: index for index, case in enumerate(cases)}

    def save() -> float:
        results.runs.sort(key=lambda run: place.get(Case(run.problem, run.solver, run.seed), -1))
        if output:
            results.save(output)
        return time.monotonic()

    saved = save()
    try:
        with contextlib.closing(_finished(experiment, waiting, data, workers)) as finished:
            for outcome in tqdm(
                finished, experiment, len(waiting), unit=" runs", disable=not progress
            ):
                results.runs.append(outcome)
                if time.monotonic() > saved + _SAVE_SECONDS:
                    saved = save()
    finally:
        save()
    return results


def _problem_names(
    plan: Experiment, chosen: Sequence[str] | None, folder: Path | None
) -> list[str]:
    names = list(plan.problems)
    if not names:
        if folder is None:
            raise ValueError(f"this experiment needs a folder with files {plan.files}")
        if not folder.is_dir():
            raise FileNotFoundError(f"{folder} is no folder")
        names = plan.problems_in(folder)
        if not names:
            raise ValueError(f"{folder} holds no {Path(plan.files).suffix} files")
        for name in names:
            plan.build(name, 0, folder)  # A damaged file should fail before any run.
    return [checks.choice("problem", name, names) for name in dict.fromkeys(chosen or names)]


def _installed(names: Sequence[str]) -> list[str]:
    present = []
    for name in dict.fromkeys(names):
        solver = SOLVERS[checks.choice("solver", name, SOLVERS)]
        if solver.is_installed:
            present.append(name)
        else:
            message = f"skipping {name}: {solver.module} is not installed (kmga's extra 'peers')"
            warnings.warn(message, UserWarning, stacklevel=3)
    return present


def _finished(
    experiment: str, cases: list[Case], folder: Path, workers: Any
) -> Generator[Run, None, None]:
    if workers == 1:
        yield from (_run_case(experiment, case, folder) for case in cases)
        return
    with contextlib.ExitStack() as stack:
        if hasattr(workers, "get_executor"):  # A Dask client
            workers = workers.get_executor(pure=False)
        elif not hasattr(workers, "submit"):
            import loky

            count = loky.cpu_count() if workers == -1 else checks.count("workers", workers, 1, 4096)
            workers = loky.ProcessPoolExecutor(count, env=_ONE_THREAD)
            stack.callback(workers.shutdown, kill_workers=True)
        futures = [workers.submit(_run_case, experiment, case, folder) for case in cases]
        for future in concurrent.futures.as_completed(futures):
            yield future.result()


def _run_case(experiment: str, case: Case, folder: Path) -> Run:
    return attempt(EXPERIMENTS[experiment].build(case.problem, case.seed, folder), case)


def attempt(trial: Trial, case: Case) -> Run:
    """Runs the case's solver, with the case's seed, on a trial."""
    if SOLVERS[case.solver].needs_residuals and trial.residuals is None:
        raise ValueError(f"{case.solver} needs residuals, which only fits and nist have")
    began = time.perf_counter()
    error = None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            for restart in itertools.count():
                before = trial.calls
                SOLVERS[case.solver].solve(trial, case.seed + restart * _RESTART_STRIDE)
                # Near the budget's end, a restart may ask only for known points, which are free.
                if not trial.restarts or trial.calls == before:
                    break
        except Exception as failure:
            # `Finished` may arrive wrapped in a peer's own type. A peer that really breaks down
            # keeps what it had found, and the table says so.
            if not trial.is_over:
                error = f"{type(failure).__name__}: {failure}".splitlines()[0]
    # The clock stops here, since a judge can take longer than the solver.
    seconds = time.perf_counter() - began
    trial.conclude()
    return Run(
        *case,
        dim=len(trial.bounds),
        calls=trial.calls,
        gradient_calls=trial.gradient_calls,
        best=trial.best if math.isfinite(trial.best) else None,
        success=len(trial.hits) == len(trial.targets),
        hits=trial.hits,
        seconds=seconds,
        error=error,
    )
