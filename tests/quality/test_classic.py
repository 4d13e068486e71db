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


def test_children_blend_two_parents():
    parents, children = generations(mutation_rate=0, tournament_size=2)
    sums = children[::2] + children[1::2]
    pair_sums = (parents[:, np.newaxis] + parents).reshape(-1, 2)
    matched = [np.abs(pair_sums - total).max(axis=1).min() < 1e-12 for total in sums]
    assert np.mean(matched) > 0.7  # The others had a gene outside the box.


@pytest.mark.parametrize(("mutation", "small"), [("relative", True), ("uniform", False)])
def test_mutation(mutation, small):
    """In tournaments this large the best parent mates with itself, which leaves only mutation."""
    parents, children = generations(mutation_rate=1, tournament_size=1000, mutation=mutation)
    change = np.abs(children / parents[bowl(parents.T).argmin()] - 1)
    assert (np.quantile(change, 0.9) <= 0.05) == small and np.median(change) > 0.01


def test_the_stopping_rule_and_its_limits():
    def generations_run(f, **settings):
        return kmga.minimize(f, BOX, method=kmga.Classic(**settings), local_search=None, rng=0).nit

    falling = Recorder(lambda x: -len(falling.values))
    assert generations_run(lambda x: 1.0) == 20
    assert generations_run(lambda x: 1.0, min_generations=5) == 5
    assert generations_run(falling) == 200


def test_the_published_table_is_met():
    results = [
        (p, kmga.minimize(p, method="classic", local_search="native", rng=seed))
        for p in map(kmga.problems.get, kmga.problems.names())
        for seed in range(5)
    ]
    assert sum(r.nfev for _, r in results) / 5 <= 186_217
    assert np.mean([r.fun - p.f_min <= 1e-4 * max(1, abs(p.f_min)) for p, r in results]) >= 0.95
