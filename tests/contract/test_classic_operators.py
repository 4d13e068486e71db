"""The steps of the classic method, as published."""

import numpy as np
import pytest
from helpers import BOX, Recorder, bowl

import kmga


def first_population(bounds, **settings):
    return kmga.minimize(
        np.sum, bounds, method=kmga.Classic(**settings), maxiter=0, rng=0
    ).population


def generations(count=1, **settings):
    """The parents, and the children of the following generations."""
    f, method = Recorder(bowl), kmga.Classic(**settings)
    kmga.minimize(f, BOX, method=method, init="uniform", local_search=None, maxiter=count, rng=0)
    return np.array(f.points[:200]), np.array(f.points[200:])


def test_empty_clusters_leave_one_member_at_the_origin():
    population = first_population([(-1, 1)] * 2)
    assert len(population) < 190 and (population == 0).all(axis=1).sum() == 1
    assert [2, -1] in first_population([(2, 3), (-4, -1)]).tolist()
    relocated = first_population([(-1, 1)] * 2, empty_clusters="relocate")
    assert len(relocated) == 200 and not (relocated == 0).all(axis=1).any()


@pytest.mark.parametrize(("rate", "children"), [(0.9, 180), (0.5, 100), (1.0, 200), (0.125, 25)])
def test_the_elite_is_not_evaluated_again(rate, children):
    assert len(generations(3, selection_rate=rate)[1]) == 3 * children


def test_the_stopping_rule_and_its_limits():
    def generations_run(f, **settings):
        return kmga.minimize(f, BOX, method=kmga.Classic(**settings), local_search=None, rng=0).nit

    falling = Recorder(lambda x: -len(falling.values))
    assert generations_run(lambda x: 1.0) == 20
    assert generations_run(lambda x: 1.0, min_generations=5) == 5
    assert generations_run(falling) == 200
