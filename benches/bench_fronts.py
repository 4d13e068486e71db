"""The solver's own time per call of a quick Python function with several objectives."""

import timeit

import numpy as np
import pygmo
import pymoo.optimize
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem

import kmga

VARIABLES, POPULATION = 5, 100


def two(x):
    a, b, c, d, e = x.tolist()
    distance = (b - 0.3) ** 2 + (c - a * a) ** 2 + (d - 0.6) ** 2 + abs(e - 0.2)
    return a + distance, (1 - a) ** 2 + distance


def three(x):
    a, b, c, d, e = x.tolist()
    distance = (c - a * a) ** 2 + (d - 0.6) ** 2 + abs(e - 0.2)
    return a * b + distance, a * (1 - b) + distance, (1 - a) ** 2 + distance


def run_kmga(fun, count, calls):
    return kmga.pareto(fun, [(0, 1)] * VARIABLES, maxfev=calls, rng=0).nfev


def run_pygmo(fun, count, calls):
    methods = {
        "fitness": lambda self, x: fun(x),
        "get_bounds": lambda self: ([0] * VARIABLES, [1] * VARIABLES),
        "get_nobj": lambda self: count,
    }
    population = pygmo.population(type("Quick", (), methods)(), POPULATION, seed=0)
    method = pygmo.algorithm(pygmo.nsga2(gen=calls // POPULATION - 1, seed=0))
    return method.evolve(population).problem.get_fevals()


def run_pymoo(fun, count, calls):
    def evaluate(self, points, out):
        out["F"] = np.array([fun(x) for x in points])

    problem = type("Quick", (Problem,), {"_evaluate": evaluate})(VARIABLES, count, xl=0, xu=1)
    found = pymoo.optimize.minimize(problem, NSGA2(POPULATION), ("n_eval", calls), seed=0)
    return found.algorithm.evaluator.n_eval


SOLVERS = {"kmga": run_kmga, "pygmo NSGA-II": run_pygmo, "pymoo NSGA-II": run_pymoo}


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("calls", [200, 2000, 5000, 20_000, 100_000])
@pytest.mark.parametrize(("fun", "count"), [(two, 2), (three, 3)], ids=["two", "three"])
def test_own_time(timed, fun, count, calls, name):
    x = np.full(VARIABLES, 0.4)
    timed(
        f"Own time per call: {count} objectives, {calls:,} calls",
        name,
        lambda: SOLVERS[name](fun, count, calls),
        rounds=1 if name.startswith("pymoo") else 3,
        per=lambda made: made,
        less=min(timeit.repeat(lambda: fun(x), number=2000, repeat=5)) / 2000,
        target=(["pygmo NSGA-II"], 1) if name == "kmga" and calls >= 5000 else None,
    )
