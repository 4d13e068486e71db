"""What a run spends: little where all searches agree, and a large budget where they do not."""

from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from helpers import Recorder, assert_rate, assert_same

import kmga
from kmga.bench import EXPERIMENTS

BOX = [(-5, 5)] * 6
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]


def rugged(x):
    z = TURN @ (x - 1.3)
    return np.sum(z**2 + 30 * (1 - np.cos(9 * z)))


def population_sizes(**settings):
    sizes = []
    kmga.minimize(rugged, BOX, callback=lambda r: sizes.append(len(r.population)), **settings)
    return sizes


def shrinks_member_by_member(sizes):
    """Not always to the last few, since it ends once it has converged."""
    return all(size in sizes for size in range(40, 100))


def test_only_a_budget_that_the_user_gives_is_planned_for():
    for seed in range(2):
        assert shrinks_member_by_member(population_sizes(maxfev=25_000, rng=seed))
        assert not shrinks_member_by_member(population_sizes(rng=seed))


def test_a_planned_run_resumes_as_if_unbroken_and_goes_on_with_a_higher_limit(tmp_path):
    settings = {"rng": 0, "method": kmga.Adaptive(patience=None), "maxfev": 25_000}
    f, path = Recorder(rugged), tmp_path / "run.kmga"
    kmga.minimize(f, BOX, checkpoint=path, callback=lambda r: r.nfev > 15_000, **settings)
    resumed = kmga.minimize(f, BOX, checkpoint=path, **settings)
    assert_same(resumed, kmga.minimize(rugged, BOX, **settings))
    longer = kmga.minimize(f, BOX, checkpoint=path, **{**settings, "maxfev": 50_000})
    assert longer.nfev == len(f.values) == 50_000 and longer.fun <= resumed.fun


@pytest.mark.parametrize(
    "settings",
    [
        {"batch_size": 32},
        {"integrality": [True] * 2 + [False] * 4},
        {"constraints": scipy.optimize.LinearConstraint(np.ones(6), 2, 2)},
        {"constraints": scipy.optimize.NonlinearConstraint(np.linalg.norm, 4, np.inf)},
        {"bounds": None, "x0": np.ones(6)},
        {"local_search": None, "init": "uniform"},
    ],
    ids=lambda settings: "-".join(settings),
)
def test_a_plan_keeps_the_limit_with_other_features(settings):
    f = Recorder(rugged)
    result = kmga.minimize(f, **{"bounds": BOX, **settings}, maxfev=20_000, rng=1)
    assert result.nfev == len(f.values) <= 20_000 and result.maxcv == 0
    assert result.fun == rugged(result.x) < 40


def test_a_large_budget_is_not_spent_where_searches_agree():
    free, capped = (
        kmga.minimize(scipy.optimize.rosen, BOX[:3], rng=0, maxfev=m) for m in (None, 10**6)
    )
    assert_same(free, capped)


def test_searches_agree_on_a_point_whose_value_they_cannot_pin_down():
    def flat_bottom(x):
        return np.sqrt(np.sum(np.abs(TURN @ (x - 1)) ** np.linspace(2, 6, 6)))

    results = [kmga.minimize(flat_bottom, BOX, rng=seed) for seed in range(6)]
    assert all(result.fun < 1e-6 and "better one" not in str(result.notes) for result in results)
    assert np.median([result.nfev for result in results]) < 15_000


def test_an_ode_model_with_fitted_noise_is_solved_within_1000_calls_per_parameter():
    def succeeds(seed):
        trial = EXPERIMENTS["odes"].build("held-out/drug", seed, Path())
        settings = {"maxfev": trial.budget, "f_target": trial.targets[-1] / 2, "rng": seed}
        return kmga.least_squares(trial.residuals, trial.bounds, **settings).status == 1

    assert_rate(succeeds, seeds=7, measured=(0, 200))
