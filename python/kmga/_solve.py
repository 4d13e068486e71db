"""The one inner solve, which every entry point that makes calls translates its arguments for."""

from __future__ import annotations

import contextlib
import dataclasses
import logging
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _core
from ._constraints.parsing import are_returned
from ._evaluation import masks
from ._evaluation.constraint import ConstraintCalls
from ._evaluation.hooks import Hooks
from ._evaluation.inbox import Inbox
from ._evaluation.ledger import GivenUp, Ledger
from ._evaluation.objective import Fit, Objective
from ._evaluation.parallel import NO_POINTS
from ._evaluation.workers import Workers
from ._inputs import checks
from ._inputs.box import Box
from ._isolation import ignoring_own_warnings
from ._run import results, view
from ._run.options import Options
from ._run.spec import Limits, Spec
from ._run.status import Status
from ._settings import Adaptive
from ._storage.checkpoint import opened
from ._types import Array
from ._variables.space import Space

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_FAR_FROM_START = (
    "kmga also searches far from the start. If fun is not meant for the point in kmga_x, give "
    "bounds, or skip such points by catch=."
)


class Solve:
    """Making one checks the arguments. While it is entered, it has its workers and its checkpoint,
    and an exception leaves with the result so far."""

    def __init__(
        self, fun: Any, args: Any, domain: Box | Space, options: Options, fit: Fit | None = None
    ) -> None:
        box, space = (domain.box, domain) if isinstance(domain, Space) else (domain, None)
        self._options, self._ledger, self._inbox = options, Ledger(), Inbox()
        self._workers = Workers(options.workers, options.catch, options.timeout, box.is_open)
        self._objective = Objective(
            view.seen(space, fun, is_joint=options.jac is True),
            checks.extra_arguments(fun, args) if space and callable(fun) else args,
            view.seen(space, options.jac, derives=True),
            options.vectorized,
            self._workers,
            fit,
            are_returned(options.constraints),
        )
        self.spec = Spec.parse(
            domain,
            options,
            self._ledger,
            self._objective.gradients,
            *((fit.loss, fit.data) if fit else ()),
        )
        if self.spec.asynchronous:
            capacity = self._workers.capacity()
            if not (capacity := self.spec.batch_size or capacity):
                raise ValueError("workers does not tell how many they are; give that as batch_size")
            self.spec = dataclasses.replace(self.spec, capacity=capacity)
        self.limits = Limits.parse(options, self.spec)
        self._threads = checks.optional_count("threads", options.threads, 1)
        if options.callback is not None and not callable(options.callback):
            raise TypeError(f"callback must be callable, got {checks.describe(options.callback)}")
        self._rng = checks.either(options.rng, options.seed)
        self._seed = checks.seed(self._rng)
        self._hooks, self._status = Hooks(search=self.spec.search.hook), Status.Raised
        #: Whether it goes on from calls in a checkpoint.
        self.is_resumed = self._has_strays = False
        self._awaited: set[bytes] = set()

    def __enter__(self) -> Solve:
        options, spec, hooks, ledger = self._options, self.spec, self._hooks, self._ledger
        if constraints := spec.constraints:
            constraints.route(
                lambda name, compute: ConstraintCalls(name, compute, self._workers, ledger)
            )
        if options.callback is not None:
            hooks.callback = lambda report: _asks_to_stop(
                options.callback, results.build(report, Status.Running, self._seed, spec, ledger)
            )
        with contextlib.ExitStack() as stack:
            if options.checkpoint is None:
                self._run = spec.new_run(self._seed)
            else:
                file = stack.enter_context(
                    opened(
                        options.checkpoint,
                        spec,
                        ledger,
                        self._inbox,
                        self._seed,
                        self._rng is not None,
                    )
                )
                self._run, self._seed, hooks.save = file.run, file.seed, file.save
                self.is_resumed, self._has_strays = file.has_calls, not file.is_own
                self._awaited = file.awaited
                if not self._objective.is_compiled:
                    self._inbox.journal, self._inbox.before_waiting = file.note, file.flush
                    hooks.wants_save = file.wants_save
            if options.progress:
                total = None if options.maxfev is None else self.limits.maxfev
                stack.enter_context(_progress_bar(hooks, self._run, total))
            if spec.search.kind == "boxed":
                stack.enter_context(ignoring_own_warnings())
            _warn_of_idle_workers(stack.enter_context(self._workers).size(), spec)
            stack.enter_context(self._objective.attached(hooks, ledger, self._inbox))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if error is not None:
            # Some exceptions take no attributes, and must still arrive as they are.
            with contextlib.suppress(Exception):
                vars(error)["kmga_result"] = result = self.result()
                if (space := self.spec.space) and hasattr(error, "kmga_x"):
                    vars(error)["kmga_x"] = space.argument(error.kmga_x)
                if self.spec.box.is_open and result.nfev and hasattr(error, "kmga_x"):
                    vars(error).setdefault("__notes__", []).append(_FAR_FROM_START)
        self._stack.__exit__(kind, error, traceback)

    def search(self, reserved: int = 0) -> OptimizeResult:
        """`reserved` calls of `maxfev` are left for `measure`."""
        limits = self.limits
        if limits.maxfev is not None:
            limits = limits._replace(maxfev=limits.maxfev - reserved)
        try:
            self.spec.prepare(self._run, self._hooks, self._ledger)
            self._call_constraints_directly()
            # Without workers, results come in order anyway.
            capacity = self.spec.capacity if self._hooks.stream else None
            if self._has_strays or (self.spec.asynchronous and not capacity):
                self._adopt_strays()
            self._status = Status.of(self._run.solve(self._hooks, limits, self._threads, capacity))
        except masks.FirstMask as first:
            self._objective.settle()
            self._survey_mask(first, None if limits.maxfev is None else limits.maxfev - first.calls)
            return self.search(reserved + first.calls)
        except GivenUp:
            self._status = Status.NeverFinite
        finally:
            self._objective.settle()
            if self._hooks.save is not None:
                self._hooks.save(*self._run.snapshot())
        return self.result()

    def _adopt_strays(self) -> None:
        """The journal's calls count even if the run takes another path, and never asks for them."""
        inbox, constraints = self._inbox, self.spec.constraints
        self._run.constrain(self._hooks)
        while (point := inbox.oldest(self._awaited)) is not None and self._hooks.adapter:
            values, vectors, _, returned, _ = self._hooks.adapter(
                point[np.newaxis], math.inf, NO_POINTS
            )
            value = 0.5 * vectors[0] @ vectors[0] if values is None else values[0]
            broken = constraints.violations(point[np.newaxis])[0] if constraints else 0
            self._run.receive(point[np.newaxis], np.array([[value, broken, *np.ravel(returned)]]))

    def _call_constraints_directly(self) -> None:
        """It saves most of a quick function's time. SciPy's searches share a cache instead."""
        workers, constraints = self._workers, self.spec.constraints
        is_plain = workers.are_local and not (
            workers.catch or workers.has_open_side or self._options.vectorized
        )
        if constraints and is_plain and self.spec.search.hook is None:
            self._hooks.direct_constraints = (
                constraints.region.margins.plain_functions(),
                self._ledger.calls_by_function,
            )

    def _survey_mask(self, first: masks.FirstMask, most: int | None) -> None:
        box, guess, ledger = self.spec.box, self.spec.start.guess, self._ledger
        ledger.masked, ledger.ungated, mask = [], first.calls, first.mask
        points = masks.survey(box if guess is None else box.window(guess))
        points = np.where(
            self.spec.integer, np.clip(points.round(), np.ceil(box.low), np.floor(box.high)), points
        )
        if self.spec.constraints:
            points = points[self.spec.constraints.violations(points) == 0]
        points = points[: None if most is None else most // 4]
        for _, vector in self._run.measure(self._hooks, points, self._threads, math.inf)[0]:
            mask = mask & np.isnan(vector)
        ledger.masked = [] if mask.all() else np.flatnonzero(mask).tolist()

    def measure(
        self, points: Array, margin: float = math.inf
    ) -> tuple[list[tuple[float, Array]], int | None]:
        """The value and the vector at points beside the answer, once the search is over. They
        count as calls, but no checkpoint keeps them. A feasible point that is lower by more than
        `margin` becomes the answer, and its index is returned too."""
        self._objective.is_reporting, self._inbox.journal = True, None
        return self._run.measure(self._hooks, points, self._threads, margin)

    def rounding(self) -> float:
        """The most by which rounding can change the best value."""
        return float(self._run.report()["evidence"]["rounding"])

    @property
    def returned(self) -> list[Array]:
        """The constraints that `fun` returned in the last call of `measure`."""
        return self._objective.returned

    def result(self) -> OptimizeResult:
        return results.final(self._run, self._status, self._seed, self.spec, self._ledger)


def _warn_of_idle_workers(workers: int | None, spec: Spec) -> None:
    # A single search mostly asks for a gradient or a small generation.
    busy = spec.batch_size or spec.capacity or spec.box.size + 2
    if isinstance(spec.method, Adaptive) and workers is not None and workers >= max(2 * busy, 8):
        logging.getLogger("kmga").warning(
            "most of the %d workers will be idle, since batches have about %d points; "
            "pass batch_size=%d to use them all",
            *(workers, busy, workers),
        )


def _asks_to_stop(callback: Callable[[OptimizeResult], object], so_far: OptimizeResult) -> bool:
    try:
        return bool(callback(so_far))
    except StopIteration:
        return True


@contextlib.contextmanager
def _progress_bar(hooks: Hooks, run: _core.Run, total: int | None) -> Iterator[None]:
    from tqdm.auto import tqdm

    with tqdm(total=total, initial=run.report()["nfev"], desc="kmga", unit=" calls") as bar:

        def show(calls: int, best: float) -> None:
            bar.set_postfix_str(f"best={best:.8g}", refresh=False)
            bar.update(calls - bar.n)

        hooks.progress = show
        yield
        report = run.report()
        show(report["nfev"], report["fun"])
