"""kmga as a sampler of Optuna. Needs the extra ``optuna``."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

try:
    import optuna
except ImportError as error:
    raise ImportError("kmga.optuna needs Optuna; install it, or kmga's extra 'optuna'") from error

from optuna.distributions import BaseDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from ._history import History, all_trials
from ._search import Plan, Search

__all__ = ["Sampler"]

#: The pickles of release 0.3.0 refer to the class `Search` by this name.
_Search = Search


class Sampler(optuna.samplers.BaseSampler):
    """Proposes the variables that all completed trials share, for one objective or several.

    A study that is loaded again goes on from its trials, and those of other processes count as they
    finish. A failed trial is a point without a value, and a pruned one counts as no better than the
    median, or with several objectives as failed. A trial's ``constraints`` are respected, and one
    that ended before it set them counts as infeasible. A range may change in mid study.

    Parameters
    ----------
    seed : int, optional
    independent_sampler : optuna.samplers.BaseSampler, optional
        The sampler for the first trial, and for variables that only some trials have. The default
        is TPE.

    Examples
    --------
    >>> import kmga, optuna
    >>> study = optuna.create_study(sampler=kmga.optuna.Sampler(seed=0))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -9, 9) - 2) ** 2, n_trials=20)
    >>> round(study.best_params["x"], 3)
    2.0
    """

    def __init__(
        self,
        *,
        seed: int | None = None,
        independent_sampler: optuna.samplers.BaseSampler | None = None,
    ) -> None:
        self._seed = np.random.SeedSequence(seed).entropy
        self._independent = independent_sampler or optuna.samplers.TPESampler(seed=seed)
        #: Whether the default sampler still waits for the number of its first trial.
        self._needs_seed = independent_sampler is None
        self._lock = threading.Lock()
        self._forget()

    def _forget(self) -> None:
        self._history: History | None = None
        self._search: Search | None = None
        #: The number of trials that this sampler has proposed in the study of `_history`.
        self._proposed = 0

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_needs_seed": False, **state}, _lock=threading.Lock())
        # Release 0.3.0 kept no history. Its search is made again from the study's trials.
        if "_history" not in state:
            self._forget()

    def _updated_history(self, study: Study) -> History:
        trials = all_trials(study)
        if self._history is None or not self._history.is_of(study, trials):
            self._forget()
            self._history = History(study)
        self._history.update(trials)
        return self._history

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        with self._lock:
            return self._updated_history(study).space

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with self._lock:
            history = self._updated_history(study)
            plan = Plan.of(search_space, history, self._proposed)
            if self._search is None or self._search.plan != plan:
                # The trial's number sets apart processes with one seed, and a resumed study.
                rng = np.random.default_rng([self._seed, trial.number])  # type: ignore[arg-type]
                self._search = Search(plan, history, rng)
            self._proposed += 1
            if (point := self._search.propose(trial.number)) is not None:
                return {
                    name: each.to_external_repr(point[name]) for name, each in search_space.items()
                }
            # The search has no new point left, so this trial is drawn at random.
            fallback = optuna.samplers.RandomSampler(self._search.fallback_seed())
        return {
            name: fallback.sample_independent(study, trial, name, each)
            for name, each in search_space.items()
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        return self._independent.sample_independent(study, trial, param_name, param_distribution)

    def reseed_rng(self) -> None:
        self._independent.reseed_rng()

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        if self._needs_seed:
            # Jobs that share a seed would otherwise draw the same point, until a trial completes.
            entropy: Any = [self._seed, trial.number]
            seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
            self._independent = optuna.samplers.TPESampler(seed=seed)
            self._needs_seed = False
        self._independent.before_trial(study, trial)

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Any) -> None:
        self._independent.after_trial(study, trial, state, values)
