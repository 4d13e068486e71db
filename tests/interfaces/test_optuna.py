"""`kmga.optuna.Sampler`, in real studies."""

import math
import pickle
import random
import statistics

import moocore
import numpy as np
import optuna
import pytest
from optuna.testing import pytest_samplers as cases
from optuna.trial import TrialState

import kmga
from kmga.optuna import _history, _search

optuna.logging.set_verbosity(optuna.logging.ERROR)


class TestOptunasOwnCases(
    cases.BasicSamplerTestCase, cases.RelativeSamplerTestCase, cases.MultiObjectiveSamplerTestCase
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


def test_a_study_with_several_directions_finds_their_front():
    """Without the constraint, the true front would cover 10/3 below the reference."""

    def objective(trial):
        x, y = (trial.suggest_float(name, -2, 3) for name in "xy")
        trial.set_constraint("least", 0.2 - x)
        if trial.number % 9 == 5:
            raise OverflowError
        waste = trial.suggest_categorical("kind", ["a", "b", "c"]) != "b"
        return x**2 + y**2 + waste, 2 - (x - 1) ** 2 - (y - 1) ** 2

    storage = optuna.storages.InMemoryStorage()
    keywords = {"storage": storage, "study_name": "s"}
    studied(objective, 40, catch=OverflowError, directions=["minimize", "maximize"], **keywords)
    study = optuna.load_study(sampler=kmga.optuna.Sampler(seed=0), **keywords)
    study.optimize(objective, 80, catch=OverflowError)
    values = np.array([trial.values for trial in study.best_trials]) * [1, -1]
    assert moocore.hypervolume(values, ref=[2, 0]) > 3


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


def distance(trial, centre=1.0, high=5.0):
    return sum((trial.suggest_float(name, -5, high) - centre) ** 2 for name in "abc")


def test_it_follows_a_constraint_to_the_minimum():
    def objective(trial):
        value = distance(trial, 0)
        trial.set_constraint("total", 3 - sum(trial.params.values()))
        return value

    assert statistics.median(studied(objective, 70, seed).best_value for seed in range(7)) < 3.01


@pytest.mark.parametrize("roughness", ["steps", "noise"])
def test_rough_values_get_few_difference_probes(roughness):
    def objective(trial):
        value, noise = distance(trial, 0), random.Random(trial.number).gauss(0, 0.05)
        value = round(value, 1) if roughness == "steps" else value + noise
        trial.set_constraint("total", 3 - sum(trial.params.values()))
        return value

    trials = studied(objective, 80).trials
    assert len({tuple(round(x, 4) for x in t.params.values()) for t in trials}) > 60


def test_constraints_may_come_late_or_only_in_some_trials():
    def objective(trial):
        value = distance(trial)
        if trial.number > 10:
            trial.set_constraint("low", 2 - trial.params["a"])
        if trial.params["b"] > 0:
            trial.set_constraint("positive", 1.0)
        return value

    late = [trial for seed in range(3) for trial in studied(objective, 60, seed).trials[30:]]
    assert sum(max(trial.constraints.values()) <= 0 for trial in late) > 10


@pytest.mark.parametrize("ending", [optuna.TrialPruned, OverflowError])
def test_a_trial_that_ends_before_its_constraints_is_not_feasible(ending):
    def objective(trial):
        value = distance(trial, 0)
        if trial.params["c"] < 0:
            raise ending
        trial.set_constraint("near", sum((x - 3.5) ** 2 for x in trial.params.values()) - 1)
        return value

    studies = [studied(objective, 100, seed, catch=OverflowError) for seed in range(6)]
    # Uniform draws would end early half of the time, and be feasible once in 240.
    assert sum(t.state != TrialState.COMPLETE for s in studies for t in s.trials) < 150
    assert sum(any(t.constraints.get("near", 1) <= 0 for t in s.trials) for s in studies) >= 4


@pytest.mark.parametrize("at_once", [False, True], ids=["in turn", "at once"])
def test_jobs_of_one_trial_each_draw_different_points(at_once):
    storage = optuna.storages.InMemoryStorage()
    study = studied(distance, 12, storage=storage, study_name="s")
    for _ in range(8):
        samplers = [kmga.optuna.Sampler(seed=0) for _ in range(5)]
        jobs = [optuna.load_study(study_name="s", storage=storage, sampler=s) for s in samplers]
        trials = [job.ask() for job in jobs]
        # Every job then has its point before any has written it to the study.
        assert not at_once or all(trial.relative_params for trial in trials)
        for trial, value in [(trial, distance(trial)) for trial in trials]:
            study.tell(trial.number, value)
    assert len({tuple(trial.params.values()) for trial in study.trials}) >= 50


def test_a_sampler_tells_two_studies_of_one_name_apart():
    def points(sampler, centre):
        study = optuna.create_study(sampler=sampler, study_name="fold")
        study.enqueue_trial(dict.fromkeys("abc", 0.0))
        study.optimize(lambda trial: distance(trial, centre), 20)
        return [trial.params for trial in study.trials]

    used = kmga.optuna.Sampler(seed=0)
    points(used, 2)
    assert points(used, -2) == points(kmga.optuna.Sampler(seed=0), -2)


@pytest.mark.parametrize(("first", "then", "centre"), [(0, 9, 6), (9, 0, -2)])
def test_a_range_may_change_in_mid_study(first, then, centre):
    bests = []
    for seed in range(5):
        study = studied(lambda trial: distance(trial, centre, first), 15, seed)
        study.optimize(lambda trial: distance(trial, centre, then), 60)
        bests.append(study.best_value)
    assert statistics.median(bests) < 1e-4


def test_a_range_that_depends_on_the_trial_is_left_to_the_other_sampler():
    def objective(trial):
        upper = trial.suggest_float("upper", 1, 9)
        return math.sin(upper) + trial.suggest_float("lower", 0, upper)

    study = studied(objective, 30)
    assert list(study.sampler.infer_relative_search_space(study, study.trials[-1])) == ["upper"]


def test_the_work_for_a_trial_does_not_grow_with_the_study(monkeypatch):
    def objective(trial):
        value = distance(trial)
        if trial.number % 3 == 2:
            raise optuna.TrialPruned
        return value

    class Counted(list):
        def __getitem__(self, index):
            looks.append(index)
            return super().__getitem__(index)

        def __iter__(self):
            looks.extend(range(len(self)))
            return super().__iter__()

    looks, study = [], studied(objective, 200)
    monkeypatch.setattr(kmga.optuna, "all_trials", lambda s: Counted(_history.all_trials(s)))
    monkeypatch.setattr(_search.Search, "__init__", lambda *_: pytest.fail("a new search"))
    study.optimize(objective, 10)
    assert 10 <= len(looks) <= 100


def test_jobs_that_share_a_seed_begin_at_different_points():
    storage = optuna.storages.InMemoryStorage()
    name = optuna.create_study(storage=storage).study_name
    jobs = [
        optuna.load_study(storage=storage, study_name=name, sampler=kmga.optuna.Sampler(seed=0))
        for _ in range(4)
    ]
    assert len({job.ask().suggest_float("x", -5, 5) for job in jobs}) == 4


def test_a_constraint_is_still_followed_after_a_range_is_widened():
    def objective(trial):
        x = trial.suggest_float("x", -1, 1 if trial.number < 40 else 5)
        y = trial.suggest_float("y", -5, 5)
        trial.set_constraint("sum", x + y - 4)
        return (x - 3) ** 2 + (y - 3) ** 2

    study = optuna.create_study(sampler=kmga.optuna.Sampler(seed=0))
    study.optimize(objective, 200)
    assert study.best_value == pytest.approx(2, abs=1e-3)
