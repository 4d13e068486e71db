import numpy as np
import pytest
from helpers import BOX, Recorder, assert_rate, bowl

import kmga


def generations(count=1, **settings):
    """The parents, and the children of the following generations."""
    f, method = Recorder(bowl), kmga.Classic(**settings)
    kmga.minimize(f, BOX, method=method, init="uniform", local_search=None, maxiter=count, rng=0)
    return np.array(f.points[:200]), np.array(f.points[200:])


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


def test_the_published_table_is_met():
    results = [
        (p, kmga.minimize(p, method="classic", local_search="native", rng=seed))
        for p in map(kmga.problems.get, kmga.problems.names())
        for seed in range(5)
    ]
    assert sum(r.nfev for _, r in results) / 5 <= 186_217
    assert np.mean([r.fun - p.f_min <= 1e-4 * max(1, abs(p.f_min)) for p, r in results]) >= 0.95


@pytest.mark.parametrize(
    "name", ["bfgs", "CG", "Newton-CG", "Powell", "TNC", "SLSQP", "trust-constr", "COBYLA"]
)
def test_a_named_search_polishes_a_minimum_on_a_face(name):
    method = kmga.Classic(population_size=10, n_samples=50, max_generations=1, local_search_rate=0)
    settings = {"method": method, "local_search": name, "maxfev": 600}

    def succeeds(seed):
        return kmga.minimize(lambda x: bowl(x - [5, 0]), BOX, rng=seed, **settings).fun < 4.01

    assert_rate(succeeds, seeds=12, measured=(12, 200))
