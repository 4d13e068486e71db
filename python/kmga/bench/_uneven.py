"""Simulated workers whose calls differ in length, and the solvers that can be stepped on them."""

import dataclasses
import heapq
import itertools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import Adaptive, Optimizer
from .._types import Array
from . import _suites
from ._trial import Trial

#: The lengths of the calls are log-normal with this sigma.
_SIGMA = 1.0
#: A run lasts for this many mean lengths of a call.
_MEAN_LENGTHS = 30
NAMES = tuple(f"w{workers}/{name}" for workers in (16, 64) for name in _suites.coco_names(5))

#: A job is a point, and the function that takes its value.
Job = tuple[Array, Callable[[float], object]]


def trial(name: str, seed: int, folder: Path) -> Trial:
    plain = _suites.bbob(name, seed, folder)
    return dataclasses.replace(plain, budget=None, restarts=False, workers=_suites.workers_of(name))


def _simulate(trial: Trial, seed: int, ask: Callable[[], Job | None]) -> None:
    """Each free worker asks for a job, and waits for the next result if it gets none."""
    workers = trial.workers or 1
    # The simulation keeps the time itself, so the trial must not charge calls in rounds.
    trial.workers = None
    lengths = np.random.default_rng([seed, 8])
    numbers = itertools.count()
    now = 0.0
    # This heap has each job's end, a number that breaks ties, and the job.
    running: list[tuple[float, int, Job]] = []
    while len(trial.hits) < len(trial.targets):
        while len(running) < workers and (job := ask()):
            heapq.heappush(running, (now + lengths.lognormal(0, _SIGMA), next(numbers), job))
        if not running or running[0][0] > _MEAN_LENGTHS * math.exp(_SIGMA**2 / 2):
            return
        now, _, (point, tell) = heapq.heappop(running)
        tell(trial.value(point))


def _optimizer(trial: Trial, seed: int) -> Optimizer:
    method = Adaptive(patience=None)
    return Optimizer(trial.bounds, method=method, batch_size=trial.workers, threads=1, rng=seed)


def in_any_order(trial: Trial, seed: int) -> None:
    optimizer = _optimizer(trial, seed)

    def ask() -> Job | None:
        points = optimizer.ask(1)
        return (points[0], lambda f: optimizer.tell([f], points=points)) if len(points) else None

    _simulate(trial, seed, ask)


def in_rounds(trial: Trial, seed: int) -> None:
    optimizer = _optimizer(trial, seed)
    waiting: list[Job] = []
    told: dict[int, float] = {}

    def ask() -> Job | None:
        if len(told) == len(optimizer.pending):
            if told:
                optimizer.tell([told.pop(index) for index in sorted(told)])
            for index, point in enumerate(optimizer.ask()):
                waiting.append((point, lambda f, index=index: told.setdefault(index, f)))  # type: ignore[misc]
        return waiting.pop() if waiting else None

    _simulate(trial, seed, ask)


def optuna_tpe(trial: Trial, seed: int) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=seed, constant_liar=True)
    study = optuna.create_study(sampler=sampler)

    def ask() -> Job:
        asked = study.ask()
        point = [asked.suggest_float(f"x{i}", *ends) for i, ends in enumerate(trial.bounds)]
        return np.array(point), lambda f: study.tell(asked, f)

    _simulate(trial, seed, ask)


def nevergrad(trial: Trial, seed: int) -> None:
    import nevergrad

    low, high = np.transpose(trial.bounds)
    workers = trial.workers or 1
    space: Any = nevergrad.p.Array(init=(low + high) / 2, lower=low, upper=high)
    space.random_state.seed(seed)
    optimizer = nevergrad.optimizers.NGOpt(space, _MEAN_LENGTHS * workers, workers)

    def ask() -> Job:
        asked = optimizer.ask()
        return asked.value, lambda f: optimizer.tell(asked, f)

    _simulate(trial, seed, ask)
