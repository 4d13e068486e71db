"""An `Optimizer` that proposes a study's trials and is told their results."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial, TrialState

from .. import Adaptive, Choice, Integer, Optimizer, Real, Returned
from ._history import History, constraints_of

#: The values by name, in Optuna's internal form: a choice is the index of its option.
Point = dict[str, Any]
#: Two searches that compute the same point agree to this share of each range, but not exactly.
_SAME_POINT_TOLERANCE = 1e-11
#: A search for a front goes on for this many generations, and so for as long as its study does.
_ENDLESS = 10**9
#: A value within this fraction of a step from a distribution's grid is on the grid.
_STEP_TOLERANCE = 1e-8


@dataclass(frozen=True, kw_only=True)
class _ForTrials(Adaptive):
    """Settings for a study, whose trials are expensive and which itself decides when to stop."""

    patience: int | None = None
    is_expensive = True


class _TrialOptimizer(Optimizer):
    """An optimizer that never warns of a stall, since foreign and abandoned trials are usual."""

    _warns_of_stalls = False
    _has_expensive_calls = True


class Plan(NamedTuple):
    """The problem that a search is made for. If it changes, a new search takes over."""

    space: dict[str, BaseDistribution]
    constraints: tuple[str, ...]
    local_search: str | None

    @classmethod
    def of(cls, space: dict[str, BaseDistribution], history: History, proposed: int) -> "Plan":
        """Chooses the plan. `proposed` counts this sampler's proposals in the study.

        Only SQP follows a constraint's boundary closely. Its difference probes are wasted if the
        values come in steps or with noise, or if the process ends before it can use them, as a
        job of one trial does. Without constraints, models of the trials do as well.
        """
        uses_sqp = history.constraints and not history.is_rough and proposed > len(space)
        return cls(space, tuple(history.constraints), "sqp" if uses_sqp else None)


class Search:
    """One run of kmga for a `Plan`, which starts from the study's finished trials."""

    def __init__(self, plan: Plan, history: History, rng: np.random.Generator) -> None:
        self.plan, self._history, self._rng = plan, history, rng
        #: The points that wait for a result, by the number of their unfinished trial.
        self._asked: dict[int, Point] = {}
        self._told_count = len(history.finished)
        self._is_new = True
        #: The trials that the search starts from, with their points, until its first proposal.
        self._earlier = [(point, t) for t in history.finished if (point := self._point(t))]
        # Each row has a point, its values and its largest violation.
        known = [
            (point, self._values(trial), np.max(self._constraints(trial), initial=0.0))
            for point, trial in self._earlier
        ]
        # Without a start, SQP would begin in the middle of the box, whatever is known.
        start = None
        usable = [row for row in known if np.isfinite([*row[1], row[2]]).all()]
        if plan.local_search and usable:
            # The start is the least violating point, and among those the one of least value.
            start, _, _ = min(usable, key=lambda row: (row[2], row[1]))
        settings: dict[str, Any] = {"method": _ForTrials()}
        if len(history.signs) > 1:
            settings = {"objectives": len(history.signs), "maxiter": _ENDLESS}
        self._optimizer = _TrialOptimizer(
            {name: _variable(each) for name, each in plan.space.items()},
            x0=start,
            constraints=Returned(ub=0) if plan.constraints else (),
            local_search=plan.local_search,
            evaluated=[list(column) for column in zip(*known, strict=True)] or None,
            threads=1,
            rng=rng,
            **settings,
        )

    def _values(self, trial: FrozenTrial) -> list[float]:
        """Returns the values to minimise: NaN for a failed trial, and at least the median for a
        pruned one. The medians of several objectives might dominate real trials, so a pruned trial
        then counts as failed.
        """
        values = self._history.values_of(trial)
        is_pruned = trial.state == TrialState.PRUNED and len(values) == 1
        if is_pruned and not math.isnan(median := self._history.median):
            return [float(np.fmax(values[0], median))]
        return values if trial.state == TrialState.COMPLETE else [math.nan] * len(values)

    def _constraints(self, trial: FrozenTrial) -> list[float]:
        """Returns the values of the plan's constraints in a trial.

        To Optuna, a completed trial meets a constraint that it did not set. A trial that ended
        early may just not have reached the constraint, so its value is NaN, which counts as
        violated.
        """
        given = constraints_of(trial)
        unset = 0.0 if trial.state == TrialState.COMPLETE else np.nan
        return [given.get(name, unset) for name in self.plan.constraints]

    def _point(self, trial: FrozenTrial) -> Point | None:
        """Returns a trial's point, or None if that is incomplete or outside the plan's space.

        A trial that ended early has not drawn all its variables. The proposed point supplies the
        rest.
        """
        point = dict(self._asked.get(trial.number, {}))
        for name, each in self.plan.space.items():
            if name in trial.params:
                try:
                    value = each.to_internal_repr(trial.params[name])
                except ValueError:
                    return None
                if not _is_allowed(each, value):
                    return None
                point[name] = value
        return point if len(point) == len(self.plan.space) else None

    def _tell(self, point: Point, values: list[float], constraints: list[float]) -> None:
        self._optimizer.tell([values], [constraints] if constraints else None, points=[point])

    def _tell_finished_trials(self) -> None:
        """Tells the trials that have finished since the last call."""
        finished = self._history.finished
        while self._told_count < len(finished):
            trial = finished[self._told_count]
            self._told_count += 1
            point = self._point(trial)
            asked = self._asked.pop(trial.number, None)
            if asked is not None and self._is_same(asked, point):
                point = asked
            elif asked is not None:
                # The trial took other values, so the point as it was asked would stay out for ever.
                failed = [math.nan] * len(self._history.signs)
                self._tell(asked, failed, [math.nan] * len(self.plan.constraints))
            if point:
                self._tell(point, self._values(trial), self._constraints(trial))

    def _is_same(self, point: Point, other: Point | None) -> bool:
        return other is not None and all(
            abs(point[name] - other[name])
            <= (
                _SAME_POINT_TOLERANCE * (each.high - each.low)
                if isinstance(each, FloatDistribution)
                else 0
            )
            for name, each in self.plan.space.items()
        )

    def _new_point(self) -> Point | None:
        """Returns the optimizer's next point. A point of an earlier trial is answered at once."""
        while not self._optimizer.done and (points := self._optimizer.ask(1)):
            point: Point = points[0]
            twins = (i for i, (own, _) in enumerate(self._earlier) if self._is_same(point, own))
            if (twin := next(twins, None)) is None:
                return point
            _, trial = self._earlier.pop(twin)
            self._tell(point, self._values(trial), self._constraints(trial))
        return None

    def propose(self, number: int) -> Point | None:
        """Returns the point for that trial, or None once a small discrete space is used up."""
        self._tell_finished_trials()
        others = [
            trial
            for trial in self._history.unfinished.values()
            if trial.state == TrialState.RUNNING and trial.number not in (number, *self._asked)
        ]
        # Searches that start from the same trials, as in a job array, begin with the same points.
        # So a point that another trial has drawn is left to that trial. A new search also leaves
        # one to each earlier trial that has drawn none yet, and may be drawing at this moment.
        drawn = {trial.number: self._point(trial) for trial in others}
        racing = [t.number for t in others if self._is_new and t.number < number and not t.params]
        while number not in self._asked and (point := self._new_point()):
            holders = [other for other, own in drawn.items() if self._is_same(point, own)]
            free = (each for each in (*holders, *racing, number) if each not in self._asked)
            self._asked[next(free)] = point
        self._is_new, self._earlier = False, []
        return self._asked.get(number)

    def fallback_seed(self) -> int:
        return int(self._rng.integers(2**32))


def _variable(distribution: BaseDistribution) -> Real | Integer | Choice:
    if isinstance(distribution, CategoricalDistribution):
        return Choice(range(len(distribution.choices)))
    if isinstance(distribution, IntDistribution):
        return Integer(
            distribution.low, distribution.high, log=distribution.log, step=distribution.step
        )
    assert isinstance(distribution, FloatDistribution)
    return Real(distribution.low, distribution.high, log=distribution.log, step=distribution.step)


def _is_allowed(distribution: BaseDistribution, value: float) -> bool:
    """Tells whether a value is in the range and on its steps, which an enqueued one need not be."""
    if not isinstance(distribution, IntDistribution | FloatDistribution):
        return True
    steps = (value - distribution.low) / distribution.step if distribution.step else 0
    return (
        distribution.low <= value <= distribution.high
        and abs(steps - round(steps)) < _STEP_TOLERANCE
    )
