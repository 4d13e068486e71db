"""kmga's variants and the peers. They see a trial's box and values, never its targets."""

import functools
import importlib.util
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize

from .._least_squares import least_squares
from .._minimize import minimize
from .._sampling import sample
from .._settings import Adaptive, Classic
from .._types import Array
from ._trial import FEASIBLE_WITHIN, Trial

#: Each part of the default method, under the name that its ablation has in stored results.
PARTS = {
    "trend": "quadratic-model",
    "scout": "multistart",
    "scan": "coordinate-search",
    "gaussian": "cma-es",
    "hop": "basin-hopping",
}


@dataclass(frozen=True)
class Solver:
    solve: Callable[[Trial, int], object]
    #: The module that a peer needs.
    module: str | None = None
    needs_residuals: bool = False

    @property
    def is_installed(self) -> bool:
        return self.module is None or importlib.util.find_spec(self.module) is not None


@dataclass(frozen=True, kw_only=True)
class _Ablated(Adaptive):
    """The default method less one part. That is no setting, so no checkpoint records it."""

    ablated: str


def _kmga(**settings: Any) -> Solver:
    def solve(trial: Trial, seed: int) -> object:
        given: dict[str, Any] = {"jac": trial.counted_gradient} if trial.gradient else {}
        if trial.design:
            given.update(
                constraints=trial.design.constraints(), integrality=trial.design.integrality
            )
        result = minimize(
            trial.value,
            trial.bounds,
            noisy=trial.noisy,
            maxfev=trial.budget,
            threads=1,
            rng=seed,
            **given,
            **settings,
        )
        if trial.noisy:
            trial.answer = result.x
        return result

    return Solver(solve)


def _kmga_least_squares(trial: Trial, seed: int) -> object:
    return least_squares(trial.counted_residuals, trial.bounds, threads=1, rng=seed)


def _scipy_least_squares(trial: Trial, seed: int) -> None:
    """From 20 random starts. A parameter that cannot be negative and may span decades is taken as
    its logarithm, down to 1e-8 of its upper bound if the lower one is zero."""
    low, high = np.transpose(trial.bounds)
    logged = (low >= 0) & (high > 100 * low)
    low = np.where(logged & (low == 0), 1e-8 * high, low)

    def residuals(unit: Array) -> Array:
        with np.errstate(all="ignore"):
            x = np.where(logged, low * (high / low) ** unit, low + (high - low) * unit)
        return np.clip(np.nan_to_num(trial.counted_residuals(x), nan=1e50), -1e50, 1e50)

    for start in np.random.default_rng(seed).random((20, len(low))):
        scipy.optimize.least_squares(residuals, start, bounds=(0, 1))


def _scipy_de(trial: Trial, seed: int, init: str | None = None) -> object:
    given: dict[str, Any] = {"bounds": trial.bounds}
    if trial.design:
        # It has no tolerance of its own, and could never meet an exact equality.
        given.update(
            constraints=trial.design.constraints(FEASIBLE_WITHIN),
            integrality=trial.design.integrality,
        )
    if init:
        given["init"] = sample(
            trial.bounds, 15 * len(trial.bounds), method=init, rng=seed, threads=1
        )
    return scipy.optimize.differential_evolution(trial.value, seed=seed, **given)


def _dual_annealing(trial: Trial, seed: int) -> object:
    return scipy.optimize.dual_annealing(trial.value, trial.bounds, seed=seed)


def _multistart(trial: Trial, seed: int) -> None:
    for start in sample(trial.bounds, 20, method="uniform", rng=seed):
        scipy.optimize.minimize(trial.value, start, method="L-BFGS-B", bounds=trial.bounds)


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


def _swarm(trial: Trial, seed: int, init: str) -> None:
    import pygmo

    population = pygmo.population(pygmo_problem(trial.value, trial.bounds))
    for point in sample(trial.bounds, 40, method=init, rng=seed, threads=1):
        population.push_back(point)
    pygmo.algorithm(pygmo.pso(gen=200, seed=seed)).evolve(population)


def _arrde(trial: Trial, seed: int) -> None:
    import minionpy

    minionpy.Minimizer(
        lambda points: [trial.value(np.array(x)) for x in points],
        trial.bounds,
        algo="ARRDE",
        maxevals=trial.budget or 2000 * len(trial.bounds),
        seed=seed,
    ).optimize()


def _cma(trial: Trial, seed: int) -> None:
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
    cma.fmin2(
        lambda unit: trial.value(low + (high - low) * unit),
        lambda: generator.uniform(0.1, 0.9, len(low)),
        0.2,
        options,
        restarts=9 if trial.restarts else 0,
    )


_CLASSIC: dict[str, dict[str, Any]] = {
    "uniform": {"method": "classic", "init": "uniform"},
    "triangular": {"method": "classic", "init": "triangular"},
    "kmeans": {"method": "classic"},
    "relocate": {"method": Classic(empty_clusters="relocate")},
}

SOLVERS: dict[str, Solver] = {
    "kmga": _kmga(),
    "kmga-native": _kmga(local_search="native"),
    # The ablations search natively, which makes enough seeds affordable.
    "kmga-no-kmeans": _kmga(init="uniform", local_search="native"),
    "kmga-no-local-search": _kmga(local_search=None),
    **{
        f"kmga-no-{name}": _kmga(method=_Ablated(ablated=part), local_search="native")
        for name, part in PARTS.items()
    },
    **{f"classic-{name}": _kmga(**given) for name, given in _CLASSIC.items()},
    **{
        f"classic-{name}-native": _kmga(**given, local_search="native")
        for name, given in _CLASSIC.items()
    },
    "kmga-least-squares": Solver(_kmga_least_squares, needs_residuals=True),
    "scipy-least-squares-log": Solver(_scipy_least_squares, needs_residuals=True),
    "scipy-de": Solver(_scipy_de),
    "dual-annealing": Solver(_dual_annealing),
    "multistart-lbfgsb": Solver(_multistart),
    "pygmo-sade": Solver(lambda trial, seed: sade(trial.value, trial.bounds, seed), "pygmo"),
    "minionpy-arrde": Solver(_arrde, "minionpy"),
    "pycma": Solver(_cma, "cma"),
    "scipy-de-kmeans": Solver(functools.partial(_scipy_de, init="kmeans")),
    "pygmo-pso-uniform": Solver(functools.partial(_swarm, init="uniform"), "pygmo"),
    "pygmo-pso-kmeans": Solver(functools.partial(_swarm, init="kmeans"), "pygmo"),
}
