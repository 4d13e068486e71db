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
_SAME = 1e-11


@dataclass(frozen=True, kw_only=True)
class _ForTrials(Adaptive):
    """A trial is expensive, and it is the study that decides when to stop."""

    patience: int | None = None
    is_dear = True


class _TrialOptimizer(Optimizer):
    """The trials of other processes, and abandoned ones, are no sign of a mistake."""

    _warns_of_stalls = False


class Plan(NamedTuple):
    """What a search is made for. When it changes, a new search starts from the trials so far."""

    space: dict[str, BaseDistribution]
    constraints: tuple[str, ...]
    local_search: str | None

    @classmethod
    def of(cls, space: dict[str, BaseDistribution], history: History, proposed: int) -> "Plan":
        """`proposed` counts the trials that this sampler has proposed in the study.

        Only SQP follows a constraint's boundary closely. Its difference probes are wasted if the
        values come in steps or with noise, or if the process ends before it can use them, as a
        job of one trial does. Without constraints, models of the trials do as well.
        """
        uses_sqp = history.constraints and not history.is_rough and proposed > len(space)
        return cls(space, tuple(history.constraints), "sqp" if uses_sqp else None)


class Search:
    def __init__(self, plan: Plan, history: History, rng: np.random.Generator) -> None:
        self.plan, self._history, self._rng = plan, history, rng
        #: By the number of a trial that has not finished, the point that waits for its result.
        self._asked: dict[int, Point] = {}
        self._told_count, self._is_new = len(history.finished), True
        #: The trials that it starts from, with their points, until its first proposal.
        self._earlier = [(point, t) for t in history.finished if (point := self._point(t))]
        known = [
            (point, self._value(trial), np.max(self._constraints(trial), initial=0.0))
            for point, trial in self._earlier
        ]
        # Without a start, SQP would begin in the middle of the box, whatever is known.
        usable = [row for row in known if plan.local_search and np.isfinite(row[1:]).all()]
        start = min(usable, key=lambda row: (row[2], row[1]))[0] if usable else None
        self._optimizer = _TrialOptimizer(
            {name: _variable(each) for name, each in plan.space.items()},
            method=_ForTrials(),
            x0=start,
            constraints=Returned(ub=0) if plan.constraints else (),
            local_search=plan.local_search,
            evaluated=[list(column) for column in zip(*known, strict=True)] or None,
            threads=1,
            rng=rng,
        )

    def _value(self, trial: FrozenTrial) -> float:
        value = math.nan if trial.value is None else self._history.sign * trial.value
        if trial.state == TrialState.PRUNED and not math.isnan(median := self._history.median):
            return float(np.fmax(value, median))
        return value if trial.state == TrialState.COMPLETE else math.nan

    def _constraints(self, trial: FrozenTrial) -> list[float]:
        """To Optuna, a completed trial meets a constraint that it did not set. A trial that ended
        early may just not have reached it, so there it is NaN, which counts as broken."""
        given, unset = constraints_of(trial), 0.0 if trial.state == TrialState.COMPLETE else np.nan
        return [given.get(name, unset) for name in self.plan.constraints]

    def _point(self, trial: FrozenTrial) -> Point | None:
        """A trial that ended early has not drawn all its variables, but they were chosen."""
        point = dict(self._asked.get(trial.number, {}))
        for name, each in self.plan.space.items():
            if name in trial.params:
                try:
                    value = each.to_internal_repr(trial.params[name])
                except ValueError:
                    return None
                if not _holds(each, value):
                    return None
                point[name] = value
        return point if len(point) == len(self.plan.space) else None

    def _tell(self, point: Point, value: float, constraints: list[float]) -> None:
        self._optimizer.tell([value], [constraints] if constraints else None, points=[point])

    def _tell_finished_trials(self) -> None:
        """Tells the trials that have finished since the last call."""
        finished = self._history.finished
        while self._told_count < len(finished):
            trial, self._told_count = finished[self._told_count], self._told_count + 1
            point, asked = self._point(trial), self._asked.pop(trial.number, None)
            if asked is not None and self._is_same(asked, point):
                point = asked
            elif asked is not None:
                # The trial took other values, so the point as it was asked would stay out for ever.
                self._tell(asked, math.nan, [math.nan] * len(self.plan.constraints))
            if point:
                self._tell(point, self._value(trial), self._constraints(trial))

    def _is_same(self, point: Point, other: Point | None) -> bool:
        return other is not None and all(
            abs(point[name] - other[name])
            <= (_SAME * (each.high - each.low) if isinstance(each, FloatDistribution) else 0)
            for name, each in self.plan.space.items()
        )

    def _new_point(self) -> Point | None:
        """The optimizer's next point. One that an earlier trial has had is answered at once."""
        while not self._optimizer.done and (points := self._optimizer.ask(1)):
            point: Point = points[0]
            twins = (i for i, (own, _) in enumerate(self._earlier) if self._is_same(point, own))
            if (twin := next(twins, None)) is None:
                return point
            _, trial = self._earlier.pop(twin)
            self._tell(point, self._value(trial), self._constraints(trial))
        return None

    def propose(self, number: int) -> Point | None:
        """The point for that trial, or None once a small discrete space has been handed out."""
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

    def spare_seed(self) -> int:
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


def _holds(distribution: BaseDistribution, value: float) -> bool:
    """An enqueued value may lie outside the range, or between its steps."""
    if not isinstance(distribution, IntDistribution | FloatDistribution):
        return True
    steps = (value - distribution.low) / distribution.step if distribution.step else 0
    return distribution.low <= value <= distribution.high and abs(steps - round(steps)) < 1e-8
