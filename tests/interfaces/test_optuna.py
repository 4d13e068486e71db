"""`kmga.optuna.Sampler`, in real studies."""

import math
import pickle

import optuna
import pytest
from optuna.testing import pytest_samplers as cases
from optuna.trial import TrialState

import kmga

optuna.logging.set_verbosity(optuna.logging.ERROR)


class TestOptunasOwnCases(
    cases.BasicSamplerTestCase, cases.RelativeSamplerTestCase, cases.SingleOnlySamplerTestCase
):
    @pytest.fixture
    def sampler(self):
        return kmga.optuna.Sampler


def design(trial):
    rate = trial.suggest_float("rate", 1e-6, 1, log=True)
    layers = trial.suggest_int("layers", 2, 20, step=2)
    kernel = trial.suggest_categorical("kernel", ["a", None, 3.5, "d"])
    return (math.log10(rate) + 4) ** 2 + abs(layers - 14) / 4 + (kernel is not None)


def studied(objective, trials, seed=0, n_jobs=1, catch=(), **keywords):
    study = optuna.create_study(sampler=kmga.optuna.Sampler(seed=seed), **keywords)
    study.optimize(objective, trials, n_jobs=n_jobs, catch=catch)
    return study


def test_it_finds_the_minimum_and_repeats():
    study = studied(design, 60)
    assert study.best_value < 1e-3 and study.best_params["kernel"] is None
    assert [t.params for t in studied(design, 20).trials] == [t.params for t in study.trials[:20]]
    assert studied(lambda trial: -design(trial), 60, direction="maximize").best_value > -1e-3


def test_threads_and_a_study_that_is_loaded_again(tmp_path):
    storage = f"sqlite:///{tmp_path / 'study.db'}"
    studied(design, 25, n_jobs=3, storage=storage, study_name="s")
    study = optuna.load_study(study_name="s", storage=storage, sampler=kmga.optuna.Sampler(seed=0))
    study.optimize(design, 20)
    study.sampler = pickle.loads(pickle.dumps(study.sampler))
    study.optimize(design, 40)
    assert study.best_value < 0.02
    assert len({tuple(t.params.values()) for t in study.trials}) >= len(study.trials) - 1


def test_two_processes_with_one_seed_share_the_work():
    storage = optuna.storages.InMemoryStorage()
    first = studied(design, 1, storage=storage, study_name="s")
    second = optuna.load_study(study_name="s", storage=storage, sampler=kmga.optuna.Sampler(seed=0))
    for study in [first, second] * 50:
        study.optimize(design, 1)
    assert first.best_value < 0.02 and len({t.params["rate"] for t in first.trials[:12]}) > 8


def test_failed_and_pruned_trials_neither_mislead_nor_attract():
    def objective(trial):
        x = trial.suggest_float("x", -5, 5)
        if x < -3:
            raise OverflowError
        y = trial.suggest_float("y", -5, 5)
        if y > 3:
            trial.report(-99, 0)
            raise optuna.TrialPruned
        return (x - 1) ** 2 + (y + 2) ** 2

    studies = [studied(objective, 60, seed, catch=OverflowError) for seed in range(3)]
    assert all(study.best_value < 1e-3 for study in studies)
    states = [trial.state for study in studies for trial in study.trials]
    assert set(states) >= {TrialState.FAIL, TrialState.PRUNED}
    # Once it has the minimum it explores again. Uniform draws would complete 115 ± 6.
    assert states.count(TrialState.COMPLETE) > 100


def test_a_variable_of_some_trials_falls_back():
    def objective(trial):
        x = trial.suggest_float("x", -5, 5)
        if trial.suggest_categorical("deep", [True, False]):
            return x * x + trial.suggest_float("decay", 0, 0.1)
        return x * x + 1

    study = studied(objective, 60)
    assert study.best_value < 0.05 and study.best_params["deep"]


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_enqueued_and_abandoned_trials_block_nothing():
    study = studied(design, 3)
    for params in ({"layers": 4}, {"rate": 50.0}, {"layers": 5}):
        study.enqueue_trial(params)
    study.optimize(design, 3)
    for _ in range(3):
        design(study.ask())
    study.optimize(design, 80)
    assert study.best_value < 0.02


def test_a_small_space_goes_on_once_it_is_exhausted():
    study = studied(lambda trial: trial.suggest_int("n", 1, 4), 15)
    assert len(study.trials) == 15 and {t.params["n"] for t in study.trials[:5]} == {1, 2, 3, 4}


def test_constraints_are_respected():
    def objective(trial):
        x = trial.suggest_float("x", -5, 5)
        trial.set_constraint("least", 2 - x)
        return x * x

    assert 2 <= studied(objective, 50).best_params["x"] < 2.1


def test_hyperband_shows_it_one_bracket_at_a_time():
    def objective(trial):
        value = design(trial)
        for step in range(1, 10):
            trial.report(value + 1 / step, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    pruner = optuna.pruners.HyperbandPruner(1, 9)
    assert studied(objective, 100, pruner=pruner, study_name="s").best_value < 0.1
