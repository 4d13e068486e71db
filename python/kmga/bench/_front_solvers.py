"""kmga and its peers on problems with several objectives."""

import math
from typing import Any

import numpy as np

import kmga

from .._types import Array
from ._fronts import FrontTrial
from ._trial import Trial

#: Optuna takes milliseconds for each trial, so it runs only on budgets up to this many calls.
_MOST_TRIALS = 200
#: pygmo's NSGA-II takes no constraints, so an infeasible point gets this value, which grows with
#: its violation.
_PENALTY = 1e9


def _front_trial(trial: Trial) -> FrontTrial:
    if not isinstance(trial, FrontTrial):
        raise ValueError("this solver finds fronts, which only the experiment 'fronts' has")
    return trial


def _population_size(trial: Trial) -> int:
    """The peers' default of 100 would use up a small budget at once, so they get about its root."""
    return 4 * math.ceil(math.sqrt(trial.budget or 1) / 4)


def with_kmga(trial: Trial, seed: int, **settings: Any) -> None:
    own = _front_trial(trial)
    fun: Any = own.evaluate if own.constraint_count else lambda x: own.evaluate(x)[0]
    constraints = kmga.Returned(ub=0) if own.constraint_count else ()
    kmga.pareto(
        fun, own.bounds, constraints=constraints, maxfev=own.budget, threads=1, rng=seed, **settings
    )


def without_source(trial: Trial, seed: int, source: str) -> None:
    """Runs kmga less one source of points. That is no setting, so it needs an `Optimizer`."""
    own = _front_trial(trial)
    kind = type("Ablated", (kmga.Optimizer,), {"_ablated": source})
    constraints = kmga.Returned(ub=0) if own.constraint_count else ()
    optimizer = kind(
        own.bounds,
        objectives=own.objective_count,
        constraints=constraints,
        maxfev=own.budget,
        rng=seed,
    )
    while not optimizer.done:
        objectives, values = zip(*map(own.evaluate, optimizer.ask()), strict=True)
        optimizer.tell(objectives, values if own.constraint_count else None)


def with_pymoo(trial: Trial, seed: int, algorithm: str) -> None:
    from pymoo.algorithms.moo import nsga2, sms
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    own = _front_trial(trial)

    def evaluate(self: Any, points: Array, out: dict[str, Array]) -> None:
        out["F"], out["G"] = map(np.array, zip(*map(own.evaluate, points), strict=True))

    low, high = np.transpose(own.bounds)
    kind = type("Counted", (Problem,), {"_evaluate": evaluate})
    problem = kind(len(low), own.objective_count, own.constraint_count, xl=low, xu=high)
    method = {"nsga2": nsga2.NSGA2, "sms": sms.SMSEMOA}[algorithm](_population_size(own))
    minimize(problem, method, ("n_eval", own.budget), seed=seed)


def with_pygmo(trial: Trial, seed: int) -> None:
    import pygmo

    own = _front_trial(trial)

    class Penalised:
        def fitness(self, x: Array) -> Array:
            objectives, constraints = own.evaluate(x)
            violation = np.maximum(constraints, 0).sum()
            return np.full_like(objectives, _PENALTY * (1 + violation)) if violation else objectives

        def get_bounds(self) -> Any:
            return np.transpose(own.bounds)

        def get_nobj(self) -> int:
            return own.objective_count

    size = _population_size(own)
    method = pygmo.algorithm(pygmo.nsga2(gen=(own.budget or 0) // size, seed=seed))
    method.evolve(pygmo.population(Penalised(), size, seed=seed))


def with_optuna(trial: Trial, seed: int, is_kmga: bool = False) -> None:
    """Runs a study with Optuna's TPE, or with kmga's sampler."""
    import optuna

    own = _front_trial(trial)
    if (own.budget or 0) > _MOST_TRIALS:
        return
    optuna.logging.set_verbosity(optuna.logging.ERROR)

    def objective(study_trial: Any) -> list[float]:
        x = [study_trial.suggest_float(f"x{i}", *pair) for i, pair in enumerate(own.bounds)]
        objectives, constraints = own.evaluate(x)
        for index, value in enumerate(constraints.tolist()):
            study_trial.set_constraint(f"c{index}", value)
        return list(objectives)

    tpe = optuna.samplers.TPESampler(seed=seed, multivariate=True)
    sampler = kmga.optuna.Sampler(seed=seed) if is_kmga else tpe
    study = optuna.create_study(directions=["minimize"] * own.objective_count, sampler=sampler)
    study.optimize(objective, own.budget)
