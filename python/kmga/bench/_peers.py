"""The other solvers. Each sees a trial's box and values, never its targets."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from .. import sample
from .._types import Array
from ._trial import FEASIBLE_WITHIN, Finished, Trial


def _budget(trial: Trial) -> int:
    """Returns the calls that a solver gets if it has no stopping rule of its own."""
    return trial.budget or 2000 * len(trial.bounds)


def _finite_residuals(trial: Trial, x: Array) -> Array:
    """SciPy's `least_squares` refuses residuals that are not finite, so those become huge."""
    return np.clip(np.nan_to_num(trial.counted_residuals(x), nan=1e50), -1e50, 1e50)


def scipy_least_squares(trial: Trial, seed: int) -> None:
    """Runs SciPy's `least_squares` from 20 random starts.

    A parameter that cannot be negative and may span decades is taken as its logarithm, down to 1e-8
    of its upper bound if the lower one is zero.
    """
    low, high = np.transpose(trial.bounds)
    logged = (low >= 0) & (high > 100 * low)
    low = np.where(logged & (low == 0), 1e-8 * high, low)

    def residuals(unit: Array) -> Array:
        with np.errstate(all="ignore"):
            x = np.where(logged, low * (high / low) ** unit, low + (high - low) * unit)
        return _finite_residuals(trial, x)

    for start in np.random.default_rng(seed).random((20, len(low))):
        scipy.optimize.least_squares(residuals, start, bounds=(0, 1))


def scipy_trf(trial: Trial, seed: int) -> None:
    """Runs SciPy's `least_squares` from one random start, in the problem's own scales.

    The runner restarts it until the budget ends.
    """
    low, high = np.transpose(trial.bounds)
    start = np.random.default_rng(seed).uniform(low, high)
    scipy.optimize.least_squares(
        functools.partial(_finite_residuals, trial), start, bounds=(low, high)
    )


def scipy_lbfgsb(trial: Trial, seed: int) -> None:
    """Runs L-BFGS-B once with the gradient, from the trial's start or the middle of its box."""
    start = np.mean(trial.bounds, axis=1) if trial.start is None else trial.start
    gradient = trial.counted_gradient if trial.gradient else None
    scipy.optimize.minimize(
        trial.value, start, jac=gradient, method="L-BFGS-B", bounds=trial.bounds
    )


def scipy_de(trial: Trial, seed: int, init: str | None = None) -> object:
    given: dict[str, Any] = {"bounds": trial.bounds, "integrality": trial.integrality}
    if trial.design:
        # This solver has no feasibility tolerance, and could never meet an exact equality.
        given["constraints"] = trial.design.constraints(FEASIBLE_WITHIN)
    if init:
        given["init"] = sample(
            trial.bounds, 15 * len(trial.bounds), method=init, rng=seed, threads=1
        )
    return scipy.optimize.differential_evolution(trial.value, seed=seed, **given)


def dual_annealing(trial: Trial, seed: int) -> object:
    return scipy.optimize.dual_annealing(trial.value, trial.bounds, seed=seed)


def multistart(trial: Trial, seed: int) -> None:
    for start in sample(trial.bounds, 20, method="uniform", rng=seed):
        scipy.optimize.minimize(trial.value, start, method="L-BFGS-B", bounds=trial.bounds)


def _next_start(trial: Trial, seed: int) -> tuple[Array, Array]:
    """Returns a start, and the widths of the range in which starts are drawn.

    The first start is the trial's own, or else the middle of the box. A restart gets a random one.
    """
    low, high = np.transpose(trial.bounds)
    if trial.start is not None:
        reach = 3 * np.maximum(np.abs(trial.start), 1)
        low, high = (
            np.where(np.isinf(low), trial.start - reach, low),
            np.where(np.isinf(high), trial.start + reach, high),
        )
    first = (low + high) / 2 if trial.start is None else trial.start
    drawn = low + (high - low) * np.random.default_rng(seed).random(len(low))
    return drawn if trial.calls else first, high - low


def restarted(trial: Trial, seed: int, method: str) -> None:
    options = {"maxiter": 500, "ftol": 1e-10} if method == "SLSQP" else {"final_tr_radius": 1e-8}
    optimize: Any = scipy.optimize
    with contextlib.suppress(np.linalg.LinAlgError):
        optimize.minimize(
            trial.value,
            _next_start(trial, seed)[0],
            method=method,
            bounds=trial.bounds,
            constraints=trial.constraints(),
            options=options,
        )


def cma_lagrangian(trial: Trial, seed: int) -> None:
    """pycma's augmented Lagrangian, with an equality as two inequalities."""
    import cma

    start, widths = _next_start(trial, seed)
    simulation = trial.simulation

    def excesses(x: Array) -> list[float]:
        if simulation is None:
            return [-1.0]
        values = trial.constraint_values(x)
        sides = [-side for rule in simulation.linear for side in rule.residual(x)]
        every = np.concatenate([*sides, values, simulation.low - values])
        return list(np.nan_to_num(every[every != -np.inf], nan=1e30))

    options = {
        "bounds": np.transpose(trial.bounds).tolist(),
        "CMA_stds": widths,
        "seed": seed + 1,
        "verbose": -9,
    }
    cma.fmin_con2(trial.value, start, 0.2, excesses, options=options)


def pygmo_problem(function: Callable[[Array], float], bounds: list[tuple[float, float]]) -> Any:
    import pygmo

    class Wrapped:
        """pygmo copies its problem, so the function stays outside the instance."""

        def fitness(self, x: Array) -> list[float]:
            return [function(x)]

        def get_bounds(self) -> tuple[Array, ...]:
            return tuple(np.transpose(bounds))

    return pygmo.problem(Wrapped())


def sade(function: Callable[[Array], float], bounds: list[tuple[float, float]], seed: int) -> None:
    import pygmo

    population = pygmo.population(
        pygmo_problem(function, bounds), max(20, 2 * len(bounds)), seed=seed
    )
    pygmo.algorithm(pygmo.sade(gen=1000, seed=seed)).evolve(population)


def swarm(trial: Trial, seed: int, init: str) -> None:
    import pygmo

    population = pygmo.population(pygmo_problem(trial.value, trial.bounds))
    for point in sample(trial.bounds, 40, method=init, rng=seed, threads=1):
        population.push_back(point)
    pygmo.algorithm(pygmo.pso(gen=200, seed=seed)).evolve(population)


def minion(trial: Trial, seed: int, algorithm: str) -> None:
    import minionpy

    minionpy.Minimizer(
        lambda points: [trial.value(np.array(x)) for x in points],
        trial.bounds,
        algo=algorithm,
        maxevals=_budget(trial),
        seed=seed,
    ).optimize()


def direct(trial: Trial, seed: int) -> object:
    """Runs DIRECT. A trial with a budget gets the original, global variant, with no early stop."""
    bounds = scipy.optimize.Bounds(*np.transpose(trial.bounds))
    if trial.budget is None:
        return scipy.optimize.direct(trial.value, bounds)
    limits: dict[str, Any] = {"maxfun": trial.budget, "maxiter": trial.budget}
    return scipy.optimize.direct(
        trial.value, bounds, locally_biased=False, vol_tol=0, len_tol=0, **limits
    )


def biteopt(trial: Trial, seed: int) -> None:
    from fcmaes import bitecpp

    def value(x: Array) -> float:
        # An exception cannot pass through BiteOpt's C++.
        return np.inf if trial.is_over else trial.value(np.array(x))

    if trial.is_over:
        raise Finished
    bitecpp.minimize(
        value,
        scipy.optimize.Bounds(*np.transpose(trial.bounds)),
        max_evaluations=_budget(trial),
        rg=np.random.default_rng(seed),
    )


def bobyqa(trial: Trial, seed: int) -> None:
    """Runs BOBYQA from the middle of the box, or in a restart from a random point."""
    import nlopt

    low, high = np.transpose(trial.bounds)
    shares = np.random.default_rng(seed).uniform(0.1, 0.9, len(low)) if trial.calls else 0.5
    search = nlopt.opt(nlopt.LN_BOBYQA, len(low))
    search.set_lower_bounds(low)
    search.set_upper_bounds(high)
    search.set_initial_step(0.2 * (high - low))
    search.set_xtol_abs(1e-10 * (high - low))
    search.set_min_objective(lambda x, _: trial.value(x))
    with contextlib.suppress(nlopt.RoundoffLimited):
        search.optimize(low + (high - low) * shares)


def cma(trial: Trial, seed: int, surrogate: bool = False) -> None:
    import cma

    low, high = np.transpose(trial.bounds)
    generator = np.random.default_rng(seed)
    options = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9}
    if trial.noisy and trial.budget:
        # A large population's mean is the usual answer in noise.
        start, size = generator.uniform(0.1, 0.9, len(low)), 6 * len(low) + 6
        strategy = cma.CMAEvolutionStrategy(start, 0.2, {**options, "popsize": size})
        while trial.calls + size <= trial.budget:
            units = strategy.ask()
            strategy.tell(units, [trial.value(low + (high - low) * unit) for unit in units])
        trial.answer = low + (high - low) * strategy.result.xfavorite
        return
    if trial.workers and not surrogate:
        size = max(4 + int(3 * np.log(len(low))), trial.workers)
        cma.fmin2(
            None,
            lambda: generator.uniform(0.1, 0.9, len(low)),
            0.2,
            {**options, "popsize": size, "eval_final_mean": False},
            restarts=9,
            parallel_objective=lambda units: trial.values(low + (high - low) * np.array(units)),
        )
        return
    fmin = cma.fmin_lq_surr2 if surrogate else cma.fmin2
    fmin(
        lambda unit: trial.value(low + (high - low) * unit),
        lambda: generator.uniform(0.1, 0.9, len(low)),
        0.2,
        {**options, "maxfevals": _budget(trial)},
        restarts=9,
    )
