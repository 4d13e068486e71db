"""Random combinations of the arguments of `pareto`, checked against a log of the calls.

A new argument of `pareto` joins `draw_front`.
"""

import concurrent.futures
import contextlib
import pickle
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import kmga

#: Each kind of variable, with the bounds of the values that the objective sees.
KINDS = {
    "real": (kmga.Real(-2, 3), (-2, 3)),
    "log": (kmga.Real(0.01, 3, log=True), (0.01, 3)),
    "step": (kmga.Real(-1, 2, step=0.25), (-1, 2)),
    "integer": (kmga.Integer(-3, 4), (-3, 4)),
    "choice": (kmga.Choice([0, 1, 2]), (0, 2)),
    "fixed": (kmga.Real(0.5, 0.5), (0.5, 0.5)),
    "open": (kmga.Real(-1, np.inf), (-1, np.inf)),
}
#: The limits of the sum of the variables, and of the sum of their squares.
MOST_SUM, MOST_SQUARES = 2.6, 5.3
#: At most this many feasible calls can be probes or abandoned, while none has joined the front.
MOST_LOST = 7
STOPPED_BY_CALLBACK = 6
#: The first two variables have this sum under an equality.
EQUAL_SUM = 0.75


class Killed(BaseException):
    """Ends a run from outside, whatever it catches."""


@dataclass
class FrontCase:
    seed: int
    entry: str
    kinds: list
    constraints: list
    failure: str | None
    is_named: bool
    keywords: dict
    #: Each objective is a multiple of the squared distance from its centre, plus an offset.
    centres: np.ndarray = field(repr=False)
    units: np.ndarray = field(repr=False)
    earlier: np.ndarray = field(repr=False)

    def values(self, x):
        if self.failure and 0.6 < x[-1] < 1.1:
            return np.full(len(self.centres), np.nan)
        return self.units * (((x - self.centres) ** 2).sum(axis=1) + 7)

    def constraint_values(self, x):
        """Returns the value of each constraint, and whether all are met."""
        value = {"linear": x.sum(), "equality": x[:2].sum()}
        values = [value.get(name, (x * x).sum()) for name in self.constraints]
        met = {"linear": x.sum() <= MOST_SUM, "equality": abs(x[:2].sum() - EQUAL_SUM) < 1e-8}
        return values, all(met.get(name, x @ x <= MOST_SQUARES) for name in self.constraints)

    def arguments(self):
        variables = [KINDS[kind][0] for kind in self.kinds]
        n = len(variables)
        bounds = {f"v{i}": each for i, each in enumerate(variables)} if self.is_named else variables

        def squares(point):
            return (self.array(point) ** 2).sum(axis=0)

        constraints = {
            "linear": LinearConstraint(np.ones(n), ub=MOST_SUM),
            "equality": LinearConstraint(np.arange(n) < 2, EQUAL_SUM, EQUAL_SUM),
            "function": NonlinearConstraint(squares, -np.inf, MOST_SQUARES),
            "with-jac": NonlinearConstraint(
                squares, -np.inf, MOST_SQUARES, lambda point: 2 * self.array(point)
            ),
            "returned": kmga.Returned(ub=MOST_SQUARES),
        }
        keywords = {**self.keywords, "constraints": [constraints[c] for c in self.constraints]}
        if len(self.earlier):
            is_returned = "returned" in self.constraints
            excess = [is_returned * (x @ x - MOST_SQUARES) for x in self.earlier]
            keywords["evaluated"] = self.earlier, [*map(self.values, self.earlier)], excess
        return bounds, keywords

    def array(self, point):
        return np.array(list(point.values()) if self.is_named else point, float)

    def solve(self, calls, kill_at=None, **further):
        """Solves the case, and appends the point of each call to `calls`."""
        if self.entry != "pareto":
            return self.ask_and_tell(calls, **further)

        def fun(point):
            if len(calls) >= (kill_at or np.inf):
                raise Killed
            x = self.array(point)
            calls.extend(rows := x.T.copy() if x.ndim == 2 else [x])
            values = np.transpose([*map(self.values, rows)]).reshape(-1, *x.shape[1:])
            if self.failure == "raises" and np.isnan(values).any():
                raise ArithmeticError
            if isinstance(names := self.keywords.get("objectives"), list):
                values = dict(zip(names, values, strict=True))
            return (values, (x * x).sum(axis=0)) if "returned" in self.constraints else values

        bounds, keywords = self.arguments()
        with contextlib.ExitStack() as stack:
            if further.pop("has_workers", keywords.get("asynchronous")):
                keywords["workers"] = stack.enter_context(concurrent.futures.ThreadPoolExecutor(2))
            return kmga.pareto(fun, bounds, **keywords, **further)

    def ask_and_tell(self, calls, is_pickled=False):
        bounds, keywords = self.arguments()
        optimizer = kmga.Optimizer(bounds, **keywords)
        while not optimizer.done:
            points = optimizer.ask() if self.entry == "in-order" else optimizer.ask(3)[::-1]
            if is_pickled and len(calls) % 7 == 0:
                optimizer = pickle.loads(pickle.dumps(optimizer))
            calls.extend(rows := [self.array(point) for point in points])
            returned = [[x @ x] for x in rows] if "returned" in self.constraints else None
            told = None if self.entry == "in-order" else points
            if rows:
                optimizer.tell([*map(self.values, rows)], returned, points=told)
        return optimizer.result()


def draw_front(seed):
    random = np.random.default_rng(seed)

    def one_of(*options):
        return options[random.integers(len(options))]

    entry, count = one_of("pareto", "pareto", "pareto", "in-order", "any-order"), one_of(2, 2, 3, 5)
    palette = one_of(["real"], ["real", "log", "fixed", "open"], ["integer", "choice"], [*KINDS])
    kinds = [one_of(*palette) for _ in range(random.integers(1, 5))]
    is_named = "choice" in kinds or one_of(False, True)
    constraints = one_of([], [], ["linear"], ["returned"], ["linear", "returned"])
    if entry == "pareto":
        constraints = one_of(constraints, constraints, ["function"], ["with-jac", "linear"])
    if kinds[:2] == ["real", "real"]:
        constraints = one_of(constraints, [*constraints, "equality"])
    failure = one_of(None, None, "nan", "raises" if entry == "pareto" else None)
    # A small budget brings in the Gaussian processes, and a limit on generations leaves them out.
    limit = one_of({"maxfev": int(random.integers(1, 40))}, {"maxiter": int(random.integers(60))})
    keywords = {"rng": seed, **limit, "objectives": one_of(count, [*"abcde"[:count]])}
    low, high = np.transpose([KINDS[kind][1] for kind in kinds])
    whole = np.clip(random.integers(0, 3, (4, len(kinds))), low, high).astype(float)
    options = {
        "record": True,
        "batch_size": one_of(2, 7),
        "local_search": None,
        "init": one_of("uniform", "triangular", whole[:3]),
        "x0": whole[3],
        "threads": 1,
    }
    if entry == "pareto":
        options.update(asynchronous=True, callback=len if seed % 5 == 0 else lambda front: False)
        if failure == "raises":
            keywords["catch"] = ArithmeticError
        else:
            options["vectorized"] = True
        if random.random() < 0.3:
            del keywords["objectives"]
    keywords.update({name: value for name, value in options.items() if random.random() < 0.3})
    centres = random.uniform(-1, 2, (count, len(kinds)))
    units, earlier = 10.0 ** random.integers(-6, 7, count), whole[: one_of(0, 0, 2)]
    return FrontCase(
        seed, entry, kinds, constraints, failure, is_named, keywords, centres, units, earlier
    )


def the_front_is_that_of_the_feasible_calls(case, calls, front):
    points = [x for x in [*case.earlier, *calls] if case.constraint_values(x)[1]]
    values = np.reshape([*map(case.values, points)], (-1, len(case.centres)))
    values = np.unique(values[np.isfinite(values).all(axis=1)], axis=0)
    best = values[[(values <= row).all(axis=1).sum() == 1 for row in values]]
    # A probe for SQP's differences does not call a constraint that has a Jacobian, and a point that
    # an asynchronous run has abandoned has no value. Neither can join the front.
    if "with-jac" in case.constraints or case.keywords.get("asynchronous"):
        assert set(map(tuple, front.fun)) <= set(map(tuple, values))
        assert len(front) or len(values) <= MOST_LOST
        assert all((front.fun <= row).all(axis=1).sum() == 1 for row in front.fun)
    else:
        assert front.fun.tolist() == best.tolist()


def the_values_belong_to_x(case, calls, front):
    earlier = case.earlier.tolist()
    for index, x in enumerate(front.x):
        assert front.fun[index].tolist() == case.values(x).tolist()
        assert list(front.params[index].values()) == x.tolist()
        found = [own[index, 0] for own in front.constr]
        is_unknown = x.tolist() in earlier and np.isnan(found).all()
        assert is_unknown or np.allclose(found, case.constraint_values(x)[0], atol=1e-12)


def the_calls_are_within_bounds_and_counted(case, calls, front):
    low, high = np.transpose([KINDS[kind][1] for kind in case.kinds])
    assert all((low <= x).all() and (x <= high).all() for x in calls)
    assert len(calls) <= case.keywords.get("maxfev", np.inf)
    if not case.keywords.get("asynchronous"):
        assert front.nfev == len(calls)
    if case.keywords.get("record") and not case.keywords.get("asynchronous"):
        assert front.points.tolist() == [x.tolist() for x in calls]
        values = np.reshape([*map(case.values, calls)], (-1, len(case.centres)))
        assert not len(front) or np.array_equal(front.values, values, equal_nan=True)


def no_discrete_point_is_tried_twice(case, calls, front):
    if {"integer", "choice", "step"} & set(case.kinds):
        # SQP needs the returned constraints, which earlier points come without.
        earlier = [] if "returned" in case.constraints else np.unique(case.earlier, axis=0)
        points = [tuple(x) for x in [*earlier, *calls]]
        assert len(set(points)) == len(points)


def success_has_a_front_that_can_be_shown(case, calls, front):
    assert len(front) or not front.success
    assert front.message in repr(front)
    if len(front):
        assert len(set(front.representatives(3))) == min(len(front), 3)


def another_way_gives_the_same_front(case, calls, front):
    """The other way is with workers, with a kill and a checkpoint, or with pickles."""
    if case.keywords.get("asynchronous") or front.status == STOPPED_BY_CALLBACK:
        return
    again = []
    if case.entry != "pareto":
        other = case.solve(again, is_pickled=True)
    elif case.seed % 2:
        other = case.solve(again, has_workers=True)
    else:
        with tempfile.TemporaryDirectory() as folder:
            with contextlib.suppress(Killed):
                case.solve(again, 1 + len(calls) // 2, checkpoint=Path(folder, "run"))
            other = case.solve(again, checkpoint=Path(folder, "run"))
    assert (other.x.tolist(), other.nfev) == (front.x.tolist(), front.nfev)
    assert sorted(map(tuple, again)) == sorted(map(tuple, calls))


GUARANTEES = [
    the_front_is_that_of_the_feasible_calls,
    the_values_belong_to_x,
    the_calls_are_within_bounds_and_counted,
    no_discrete_point_is_tried_twice,
    success_has_a_front_that_can_be_shown,
    another_way_gives_the_same_front,
]


def broken_guarantees(case):
    """Returns the error of each guarantee that the case breaks, by its name."""
    calls, broken = [], {}
    try:
        front = case.solve(calls)
    except Exception as error:
        return {"it_runs": error}
    for guarantee in GUARANTEES:
        try:
            guarantee(case, calls, front)
        except Exception as error:
            broken[guarantee.__name__] = error
    return broken
