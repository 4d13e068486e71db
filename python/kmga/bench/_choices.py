"""COCO's mixed-integer functions, with each integer's levels shuffled to remove their order."""

from pathlib import Path
from typing import Any

import numpy as np

import kmga

from .. import minimize
from .._types import Array
from . import _suites
from ._constrained import coco_minimiser
from ._trial import Trial

TARGETS = np.logspace(2, -2, 21)


def trial(name: str, seed: int, folder: Path) -> Trial:
    problem, suite = _suites.mixed_problem(name, seed)
    bounds = list(zip(problem.lower_bounds.tolist(), problem.upper_bounds.tolist(), strict=True))
    whole = [index < problem.number_of_integer_variables for index in range(len(bounds))]
    generator = np.random.default_rng([seed, 9])
    orders = [generator.permutation(int(high) + 1) for _, high in bounds[: sum(whole)]]

    def value(x: Array, _kept_alive: object = suite) -> float:
        levels = [order[round(index)] for order, index in zip(orders, x, strict=False)]
        return float(problem([*levels, *x[len(levels) :]]))

    targets = (problem(coco_minimiser(problem)) + TARGETS).tolist()
    return Trial(value, bounds, targets, 100 * len(bounds), restarts=True, integrality=whole)


def _kinds(trial: Trial) -> dict[str, Any]:
    pairs = zip(trial.bounds, trial.integrality or (), strict=True)
    return {
        f"x{i}": kmga.Choice(range(int(ends[1]) + 1)) if is_whole else ends
        for i, (ends, is_whole) in enumerate(pairs)
    }


def as_choices(trial: Trial, seed: int) -> object:
    return minimize(
        lambda p: trial.value(np.array([*p.values()], float)), _kinds(trial), threads=1, rng=seed
    )


def optuna_tpe(trial: Trial, seed: int) -> None:
    import optuna

    def objective(asked: Any) -> float:
        point = [
            asked.suggest_categorical(name, kind.options)
            if isinstance(kind, kmga.Choice)
            else asked.suggest_float(name, *kind)
            for name, kind in _kinds(trial).items()
        ]
        return trial.value(np.array(point, float))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed)).optimize(objective)
