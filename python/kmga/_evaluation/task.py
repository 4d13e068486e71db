"""A Python objective with its arguments, in a form that can travel to other processes."""

import functools
import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from .._inputs import returns
from .._types import Array
from .failure import Failure

#: A value, and the gradient if it came along.
Outcome: TypeAlias = "tuple[float, Array | None]"


@dataclass(eq=False, repr=False)
class Task:
    fun: Callable[..., object]
    args: tuple[object, ...]
    vectorized: bool
    joint: bool
    #: Whether `fun` returns residuals, which then take the gradient's place in an outcome.
    residuals: bool = False

    def __call__(self, point: Array) -> "Outcome | Failure":
        return self.run(point.reshape(1, -1))[0]

    def run(self, points: Array) -> "list[Outcome | Failure]":
        """The outcomes of the points, up to and with the first failure."""
        outcomes: list[Outcome | Failure] = []
        x = points.T
        try:
            if self.vectorized:
                outcomes.extend(self._run_at_once(points))
            else:
                for index in range(len(points)):
                    outcomes.append(self._run_one(x := points[index]))
        except BaseException as error:
            vars(error)["kmga_x"] = x.copy()
            if not isinstance(error, Exception):
                raise
            outcomes.append(Failure(error))
        return outcomes

    def _run_one(self, point: Array) -> Outcome:
        returned = self.fun(point.copy(), *self.args)
        if self.residuals:
            return math.nan, returns.residuals(returned)
        if not self.joint:
            return returns.value(returned), None
        value, gradient = returns.pair(returned)
        return returns.value(value), returns.gradient(gradient, len(point))

    def values(self, points: Array) -> Array:
        """The fast path of a vectorized function without gradients."""
        try:
            return returns.values(self.fun(points.copy().T, *self.args), len(points))
        except BaseException as error:
            vars(error)["kmga_x"] = points.T.copy()
            raise

    def _run_at_once(self, points: Array) -> list[Outcome]:
        if self.residuals:
            table = returns.residual_table(self.fun(points.copy().T, *self.args), len(points))
            return [(math.nan, row) for row in table]
        if not self.joint:
            return [(value, None) for value in self.values(points).tolist()]
        values, gradients = returns.pair(self.fun(points.copy().T, *self.args))
        wanted = f"gradients of shape {points.T.shape} when vectorized"
        columns = returns.real_array("fun", gradients, wanted)
        if columns.shape != points.T.shape:
            raise ValueError(f"fun must return {wanted}, but returned shape {columns.shape}")
        return list(zip(returns.values(values, len(points)).tolist(), columns.T, strict=True))

    @functools.cached_property
    def pickled(self) -> bytes:
        """By cloudpickle, so that lambdas and closures travel through any executor."""
        import cloudpickle

        try:
            return bytes(
                cloudpickle.dumps(
                    (self.fun, self.args, self.vectorized, self.joint, self.residuals)
                )
            )
        except Exception as error:
            raise TypeError(
                f"fun and args must be picklable to reach the workers ({error}); "
                "or pass workers=ThreadPoolExecutor(...)"
            ) from error

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self.pickled,)


def _unpickle(pickled: bytes) -> Task:
    """A pool cannot report an error from unpickling, so it is raised by the first call."""
    try:
        return Task(*pickle.loads(pickled))
    except Exception as error:
        return Task(functools.partial(_raise, error), (), vectorized=False, joint=False)


def _raise(error: Exception, x: Array) -> None:
    raise error
