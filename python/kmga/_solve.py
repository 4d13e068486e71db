"""The one inner solve, which every entry point that makes calls translates its arguments for."""

from __future__ import annotations

import contextlib
import dataclasses
import logging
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
from ._evaluation.objective import FitProblem, Objective
from ._evaluation.workers import Workers
from ._front import building
from ._inputs import checks
from ._inputs.box import Box
from ._isolation import ignoring_own_warnings
from ._run import results, resumed, view
from ._run.options import Options
from ._run.spec import Limits, Spec
from ._run.status import Status
from ._run.uncertainty import Uncertainty
from ._settings import Adaptive, Pareto
from ._storage.checkpoint import opened
from ._variables.space import Space

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_FAR_FROM_START = (
    "kmga also searches far from the start. If fun is not meant for the point in kmga_x, give "
    "bounds, or skip such points by catch=."
)


class Solve:
    """One run, from its arguments to its result.

    The constructor checks the arguments. The context holds the workers and the checkpoint, and
    attaches the result so far to any exception that leaves it.
    """

    def __init__(
        self,
        fun: Any,
        args: Any,
        domain: Box | Space,
        options: Options,
        fit: FitProblem | None = None,
        is_likelihood: bool = False,
    ) -> None:
        box, space = (domain.box, domain) if isinstance(domain, Space) else (domain, None)
        self._options = options
        self._ledger = Ledger()
        self._inbox = Inbox()
        self._workers = Workers(options.workers, options.catch, options.timeout, box.is_open)
        self._objective = Objective(
            view.on_coordinates(space, fun, is_joint=options.jac is True),
            checks.extra_arguments(fun, args) if space and callable(fun) else args,
            view.on_coordinates(space, options.jac, returns_derivatives=True),
            options.vectorized,
            self._workers,
            fit,
            are_returned(options.constraints),
            options.method.objectives if isinstance(options.method, Pareto) else None,
        )
        self.spec = Spec.parse(
            domain,
            options,
            self._ledger,
            self._objective.derivatives,
            fit,
        )
        if is_likelihood:
            self.spec = dataclasses.replace(self.spec, is_likelihood=True)
        if self.spec.asynchronous:
            capacity = self._workers.capacity()
            if not (capacity := self.spec.batch_size or capacity):
                raise ValueError("workers does not tell how many they are; give that as batch_size")
            self.spec = dataclasses.replace(self.spec, capacity=capacity)
        #: The module that turns the core's reports into results.
        self._results: Any = results if self.spec.objectives is None else building
        self.limits = Limits.parse(options, self.spec)
        self._threads = checks.optional_count("threads", options.threads, 1)
        if options.callback is not None and not callable(options.callback):
            raise TypeError(f"callback must be callable, got {checks.describe(options.callback)}")
        self._rng = checks.either(options.rng, options.seed)
        self._seed = checks.seed(self._rng)
        self._hooks = Hooks(search=self.spec.search.hook)
        self._status = Status.Raised
        #: Whether the run goes on from calls in a checkpoint, and from one of another revision.
        self._is_resumed = self._is_migrated = False
        #: What a fit's final phase has found, once the run is over.
        self.uncertainty: Uncertainty | None = None
        self._awaited: set[bytes] = set()

    def __enter__(self) -> Solve:
        options, spec, hooks, ledger = self._options, self.spec, self._hooks, self._ledger
        if constraints := spec.constraints:
            constraints.route(
                lambda name, compute: ConstraintCalls(name, compute, self._workers, ledger)
            )
        if options.callback is not None:
            hooks.callback = lambda report: _asks_to_stop(
                options.callback,
                self._results.build(report, Status.Running, self._seed, spec, ledger),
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
                        seed_given=self._rng is not None,
                    )
                )
                self._run, self._seed, hooks.save = file.run, file.seed, file.save
                self._is_resumed, self._is_migrated = file.has_calls, not file.is_own
                self._awaited = file.awaited
                if not self._objective.is_compiled:
                    self._inbox.journal, self._inbox.before_waiting = file.note, file.flush
                    hooks.wants_save = file.wants_save
            if spec.fit:
                self._run.prefer_start(spec.fit.prefers_start)
            if spec.start.guess is not None:
                self._objective.supervise(hooks, spec.box, spec.start.guess)
            if options.progress:
                total = None if options.maxfev is None else self.limits.maxfev
                stack.enter_context(_progress_bar(hooks, self._run, total))
            if spec.search.kind == "boxed":
                stack.enter_context(ignoring_own_warnings())
            _warn_of_idle_workers(stack.enter_context(self._workers).size(), spec)
            self._objective.attach(hooks, ledger, self._inbox, stack)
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

    def run(self) -> Any:
        """Drives the run until it stops, and returns an `OptimizeResult` or a `Front`."""
        journalled = {point.tobytes() for point, _ in self._inbox}
        try:
            self.spec.prepare(self._run, self._hooks, self._ledger)
            self._call_constraints_directly()
            self._status = self._drive()
        except GivenUp:
            self._status = Status.NeverFinite
        finally:
            self._abandon_calls()
            self._save()
        if self._is_resumed:
            self._check_resumed_fit(journalled)
        return self.result()

    def _drive(self) -> Status:
        # Without workers, results come in order anyway.
        capacity = self.spec.capacity if self._hooks.stream else None
        while True:
            limits = self.limits
            if limits.maxfev is not None and self._ledger.uncounted_calls:
                limits = limits._replace(maxfev=limits.maxfev - self._ledger.uncounted_calls)
            try:
                if self._is_migrated or (self.spec.asynchronous and not capacity):
                    self._adopt_journalled_calls()
                return Status.of(self._run.solve(self._hooks, limits, self._threads, capacity))
            except masks.FirstMask as first:
                self._abandon_calls()
                self._find_missing_data(first)

    def _abandon_calls(self) -> None:
        if self._hooks.abandon_calls is not None:
            self._hooks.abandon_calls()

    def _save(self) -> None:
        if self._hooks.save is not None:
            self._hooks.save(*self._run.snapshot())

    def _adopt_journalled_calls(self) -> None:
        """The journal's calls count even if the run takes another path, and never asks for them."""
        if self._hooks.adapter is None or self._run.repetition() is not None:
            # The final phase of a fit asks for its calls again in any case.
            return
        constraints = self.spec.constraints
        self._run.constrain(self._hooks)
        while (point := self._inbox.oldest(self._awaited)) is not None:
            points = point[np.newaxis]
            ((value, vector, returned),) = self._run.measure(self._hooks, points, False)
            # A call with several objectives that has failed has none, and counts as one NaN.
            values = vector if self.spec.objectives and len(vector) else [value]
            violation = constraints.violations(points)[0] if constraints else 0
            self._run.receive(points, np.array([[*values, violation, *returned]]), len(values))

    def _check_resumed_fit(self, journalled: set[bytes]) -> None:
        """Refuses a checkpoint whose best point now has another cost.

        The cost that the search stored is compared with the one that the final phase found when it
        repeated that call. If an earlier process made the repetition, one more call is needed.
        `journalled` holds the points whose results an earlier process left in the journal.
        """
        if (repetition := self._run.repetition()) is None:
            return
        if (uncertainty := Uncertainty.of(self._run.report()["evidence"])) is None:
            return
        point, stored, repeated, is_fresh = repetition
        # A later check must call the function, and not find this one's calls in the journal.
        self._inbox.journal = None

        def call() -> float:
            return self._run.measure(self._hooks, point[np.newaxis], False)[0][0]

        if not is_fresh or point.tobytes() in journalled:
            if not any(resumed.has_changed(stored, cost, 0.0, call) for cost in (call(), repeated)):
                return
            # The final phase may now mix the calls of two functions. The allowance for rounding
            # comes from its Jacobian and would then forgive anything, so the phase starts again.
            self._run.undo_final_phase()
            try:
                self._status = self._drive()
            finally:
                self._abandon_calls()
                self._save()
            if (repetition := self._run.repetition()) is not None:
                _, _, repeated, _ = repetition
            uncertainty = Uncertainty.of(self._run.report()["evidence"])

        model_size = 0.0 if uncertainty is None else uncertainty.model_size
        if resumed.has_changed(stored, repeated, model_size, call):
            self._run.undo_final_phase()
            self._save()
            raise ValueError(
                f"checkpoint {self._options.checkpoint} is from a fit of other data or another "
                f"function: its best cost was {stored:.9g}, and is now {repeated:.9g}; "
                "use another path"
            )

    def _call_constraints_directly(self) -> None:
        """Lets the core call the constraints, which saves most of a quick function's time.

        SciPy's searches share a cache instead.
        """
        workers, constraints = self._workers, self.spec.constraints
        is_plain = workers.are_local and not (
            workers.catch or workers.has_open_side or self._options.vectorized
        )
        if constraints and is_plain and self.spec.search.hook is None:
            self._hooks.direct_constraints = constraints.table.direct_calls(
                self._ledger.calls_by_function
            )

    def _find_missing_data(self, first: masks.FirstMask) -> None:
        """Finds the residuals that are masked at a few other points too, and so are no data."""
        box, guess, ledger = self.spec.box, self.spec.start.guess, self._ledger
        ledger.masked, ledger.uncounted_calls, mask = [], first.calls, first.mask
        points = masks.trial_points(box if guess is None else box.window(guess))
        points = np.where(
            self.spec.integer, np.clip(points.round(), np.ceil(box.low), np.floor(box.high)), points
        )
        if self.spec.constraints:
            points = points[self.spec.constraints.violations(points) == 0]
        if self.limits.maxfev is not None:
            # The trial points take at most a quarter of the calls that the final phase leaves.
            points = points[: max(self.limits.maxfev - first.calls - 1, 0) // 4]
        for _, residuals, _ in self._run.measure(self._hooks, points, True):
            mask = mask & np.isnan(residuals)
        ledger.masked = [] if mask.all() else np.flatnonzero(mask).tolist()

    def result(self) -> Any:
        report = self._run.report()
        evidence = report["evidence"]
        if self.spec.fit and self.spec.fit.is_unweighted and "unweighted" in evidence:
            evidence["uncertainty"] = evidence["unweighted"]
        if uncertainty := Uncertainty.of(evidence):
            self.uncertainty = uncertainty
        elif self.spec.fit and self._status == Status.NeverFinite and "fun" not in report:
            # A run that was given up has had no final phase.
            rows, n = self._ledger.lengths.get("fun", 1), self.spec.box.size
            report.update(fun=np.full(rows, np.nan), jac=np.full((rows, n), np.nan))
        return self._results.final(
            self._run, report, self._status, self._seed, self.spec, self._ledger
        )


def _warn_of_idle_workers(workers: int | None, spec: Spec) -> None:
    # A single search mostly asks for a gradient or a small generation.
    busy = spec.batch_size or spec.capacity or spec.box.size + 2
    is_idle = isinstance(spec.method, Adaptive) and (workers or 0) >= max(2 * busy, 8)
    if isinstance(spec.method, Pareto):
        # The method for several objectives mostly asks for a single point.
        busy = spec.batch_size or spec.capacity or 1
        is_idle = (workers or 0) >= 2 * busy
    if is_idle:
        logging.getLogger("kmga").warning(
            "most of the %d workers will be idle, since batches have about %d points; "
            "pass batch_size=%d to use them all",
            workers,
            busy,
            workers,
        )


def _asks_to_stop(callback: Callable[[OptimizeResult], object], so_far: OptimizeResult) -> bool:
    try:
        return bool(callback(so_far))
    except StopIteration:
        return True


@contextlib.contextmanager
def _progress_bar(hooks: Hooks, run: _core.Run, total: int | None) -> Iterator[None]:
    from tqdm.auto import tqdm

    report = run.report()
    label = "designs" if "front" in report else "best"
    with tqdm(total=total, initial=report["nfev"], desc="kmga", unit=" calls") as bar:

        def show(calls: int, achieved: float) -> None:
            bar.set_postfix_str(f"{label}={achieved:.8g}", refresh=False)
            bar.update(calls - bar.n)

        hooks.progress = show
        yield
        report = run.report()
        best = report["cost" if "cost" in report else "fun"]
        show(report["nfev"], len(report["front"]) if "front" in report else best)
