"""What a study's trials have shown so far. Each trial is read once, when it has finished."""

import bisect
import math
from collections import Counter, deque
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

#: A range that changes this many times in quick succession was not edited by the user, but depends
#: on the trial.
_DYNAMIC_CHANGES = 3
#: Changes come in quick succession if they span fewer than this many trials.
_DYNAMIC_TRIALS = 10
#: Two points within this share of each range are as near as the points of a finite difference.
_PROBE_GAP = 1e-6
#: The values at two such points show noise if the slope between them would cross the whole spread
#: of the study's values within this share of a range.
_NOISY_GAP = 1e-3
#: A smaller gap counts as this one, so that the rounding of the values does not pass for noise.
_LEAST_GAP = 1e-12


def all_trials(study: Study) -> list[FrozenTrial]:
    """Returns the study's trials in the order of their numbers.

    The method of the base class is called, since Hyperband passes a subclass that would show only
    one bracket, and hash every trial to find it.
    """
    return Study.get_trials(study, deepcopy=False)


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
    # Before version 5, Optuna has constraints only as an attribute that some samplers set.
    unnamed = trial.system_attrs.get("constraints") or ()
    return getattr(trial, "constraints", {}) or {str(i): value for i, value in enumerate(unnamed)}


class History:
    """The trials of one study, with the ranges, constraints and roughness that they show."""

    def __init__(self, study: Study) -> None:
        self._name, self._directions = study.study_name, study.directions
        #: These factors turn a trial's values into ones to minimise.
        self.signs = [-1 if each == StudyDirection.MAXIMIZE else 1 for each in study.directions]
        #: The finished trials in the order in which they were read, and the others by position.
        self.finished: list[FrozenTrial] = []
        self.unfinished: dict[int, FrozenTrial] = {}
        self._count = 0
        #: The names of all constraints that any trial has set.
        self.constraints: dict[str, None] = {}
        #: Whether results have come in steps or with noise, so that differences give no slope.
        self.is_rough = False
        self._last: tuple[FrozenTrial, list[float]] | None = None
        #: For each objective, the values of the completed trials.
        self._sorted_values: list[list[float]] = [[] for _ in self.signs]
        self._params_by_value: dict[tuple[float, ...], dict[str, Any]] = {}
        self._violations = Counter[tuple[str, float]]()
        self._ranges: dict[str, _Range] | None = None

    def is_of(self, study: Study, trials: list[FrozenTrial]) -> bool:
        """Tells whether this is the history of that study.

        The name alone does not tell, since another storage may have a study of the same name.
        """
        if (study.study_name, study.directions) != (self._name, self._directions):
            return False
        if len(trials) < self._count:
            return False
        if not self.finished:
            return True
        latest = self.finished[-1]
        return _is_same(trials[latest.number], latest)

    def update(self, trials: list[FrozenTrial]) -> None:
        """Reads the trials that have finished since the last update."""
        positions = [*self.unfinished, *range(self._count, len(trials))]
        self.unfinished = {}
        self._count = len(trials)
        for position in positions:
            if (trial := trials[position]).state.is_finished():
                self._read(trial)
            else:
                self.unfinished[position] = trial

    def _read(self, trial: FrozenTrial) -> None:
        self.finished.append(trial)
        self.constraints.update(dict.fromkeys(constraints_of(trial)))
        if trial.state != TrialState.COMPLETE:
            return
        if all(map(math.isfinite, values := self.values_of(trial))):
            for earlier, value in zip(self._sorted_values, values, strict=True):
                bisect.insort(earlier, value)
            self._look_for_roughness(trial, values)
        if self._ranges is None:
            shared = sorted(trial.distributions.items())
            self._ranges = {name: _Range(each, trial.number) for name, each in shared}
        before = self.space
        for name, own in list(self._ranges.items()):
            if not own.follow(trial.distributions.get(name), trial.number):
                del self._ranges[name]
        if self.space != before:
            # Equal values also come from a search that has converged in the old ranges.
            self.is_rough = False

    def values_of(self, trial: FrozenTrial) -> list[float]:
        """Returns a trial's values as ones to minimise, or NaN for each if it has none."""
        values = trial.values or [math.nan] * len(self.signs)
        return [sign * value for sign, value in zip(self.signs, values, strict=True)]

    def _look_for_roughness(self, trial: FrozenTrial, values: list[float]) -> None:
        """Steps show as one value at two points, and noise as two values at almost one point."""
        if self._params_by_value.setdefault(tuple(values), trial.params) != trial.params:
            self.is_rough = True
        # A constraint may ignore some variables, and so repeat its value in one set of probes. If
        # it does so more often it is probably a flag, which has no slope.
        broken = [item for item in constraints_of(trial).items() if item[1] > 0]
        self._violations.update(broken)
        if any(self._violations[item] > len(trial.params) + 1 for item in broken):
            self.is_rough = True
        if self._last is not None and (gap := _gap(trial, self._last[0])) < _PROBE_GAP:
            for value, last, earlier in zip(
                values, self._last[1], self._sorted_values, strict=True
            ):
                spread = earlier[-1] - earlier[0]
                if abs(value - last) > spread * max(gap, _LEAST_GAP) / _NOISY_GAP:
                    self.is_rough = True
        self._last = trial, values

    @property
    def space(self) -> dict[str, BaseDistribution]:
        """The variables of all completed trials, each with its latest range."""
        latest = {name: each.distribution for name, each in (self._ranges or {}).items()}
        return {name: each for name, each in latest.items() if not each.single()}

    @property
    def median(self) -> float:
        """The median of the completed trials' finite first values, to minimise, or else NaN."""
        values = self._sorted_values[0]
        middle = len(values) // 2
        return (values[middle] + values[~middle]) / 2 if values else math.nan


def _is_same(trial: FrozenTrial, other: FrozenTrial) -> bool:
    return trial is other or (
        (trial.datetime_start, trial.datetime_complete, trial.params)
        == (other.datetime_start, other.datetime_complete, other.params)
    )


def _gap(trial: FrozenTrial, other: FrozenTrial) -> float:
    """Returns the largest share of its range by which a real variable differs in two trials.

    On a log scale the share is of the value. The gap is inf if a variable of another kind differs.
    """
    gap = 0.0
    for name, each in trial.distributions.items():
        own, theirs = trial.params[name], other.params.get(name)
        if own == theirs:
            continue
        if each != other.distributions.get(name) or not isinstance(each, FloatDistribution):
            return math.inf
        size = abs(own) if each.log else each.high - each.low
        gap = max(gap, abs(own - theirs) / size if size else math.inf)
    return gap


class _Range:
    """A variable's distribution in the completed trial with the highest number."""

    def __init__(self, distribution: BaseDistribution, number: int) -> None:
        self.distribution, self._number = distribution, number
        self._changed_at = deque[int](maxlen=_DYNAMIC_CHANGES)

    def follow(self, distribution: BaseDistribution | None, number: int) -> bool:
        """Takes the variable's distribution in another completed trial.

        Returns False if one search cannot cover the variable: the trial lacks it, its kind has
        changed, or its range keeps changing.
        """
        if distribution is None or _kind(distribution) != _kind(self.distribution):
            return False
        if number > self._number:
            if distribution != self.distribution:
                self._changed_at.append(number)
            self.distribution, self._number = distribution, number
        changes = self._changed_at
        return len(changes) < _DYNAMIC_CHANGES or changes[-1] - changes[0] >= _DYNAMIC_TRIALS


def _kind(distribution: BaseDistribution) -> object:
    """Returns what Optuna requires to stay the same when a range changes."""
    if isinstance(distribution, CategoricalDistribution):
        return distribution
    return type(distribution), getattr(distribution, "log", False)
