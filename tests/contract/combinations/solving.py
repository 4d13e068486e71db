"""Running a case through its entry point, with a log of every call of its functions."""

import contextlib
import pickle
import threading
import warnings
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from inspect import Parameter, Signature

import numpy as np
import scipy.optimize

import kmga

from .cases import ASK_AND_TELL
from .problems import OPTIONS, Refused


class Interruption(BaseException):
    """It stands for Ctrl-C, which would stop the test runner if it got out."""


class Log:
    """The functions of a case as a user would write them. They note where they are called."""

    def __init__(self, case, workers="serial", interrupt_at=None):
        self.case, self.problem, self.workers = case, case.problem, workers
        self.names = [f"v{index}" for index in range(len(case.problem.variables))]
        self.points, self.other_points = [], []
        #: By the index of a separate constraint, the points at which it was called.
        self.constraint_points = defaultdict(list)
        self._interrupt_at, self._lock = interrupt_at, threading.Lock()

    def argument_values(self, argument):
        """The variables' values in what a function is given."""
        if self.case.style == "named":
            return np.array([argument[name] for name in self.names], float)
        return np.array(argument, float)

    def argument_of(self, x):
        if self.case.style == "named":
            return dict(zip(self.names, x.tolist(), strict=True))
        return x

    def row_values(self, row):
        """The variables' values in an array of a result, which holds the index of an option."""
        pairs = zip(self.problem.variables, row, strict=True)
        return np.array([OPTIONS[int(x)] if each.kind == "choice" else x for each, x in pairs])

    def returned(self, x):
        return [self.problem.constraint(each, x) for each in self.case.returned]

    def value(self, x):
        if not self.case.is_fit:
            return self.problem.value(x)
        residuals = self.problem.residuals(x)
        return 0.5 * residuals @ residuals

    def objective(self, argument):
        x = self.argument_values(argument)
        if isinstance(argument, np.ndarray):
            # A function may edit its array.
            argument[...] = np.nan
        if self.workers != "vectorized":
            return self._outcome(x)
        outcomes = [self._outcome(column.copy()) for column in x.T]
        if isinstance(outcomes[0], tuple):
            return tuple(np.transpose(part) for part in zip(*outcomes, strict=True))
        return np.transpose(outcomes)

    def _outcome(self, x):
        with self._lock:
            if len(self.points) == self._interrupt_at:
                self._interrupt_at = None
                raise Interruption
            self.points.append(x)
        if self.problem.shape == "raising" and not self.problem.has_value(x):
            raise Refused
        found = self.problem.residuals(x) if self.case.is_fit else self.problem.value(x)
        if self.case.derivatives == "joint":
            return found, self.problem.gradient(x)
        return (found, self.returned(x)) if self.case.returned else found

    def derivative(self, argument):
        self.other_points.append(x := self.argument_values(argument))
        return self.problem.jacobian(x) if self.case.is_fit else self.problem.gradient(x)

    def constraints(self):
        """The separate constraints in their order, and then any `Returned`."""
        given = [self._constraint(*item) for item in enumerate(self.case.separate)]
        if returned := self.case.returned:
            given.append(kmga.Returned([c.low for c in returned], [c.high for c in returned]))
        return given

    def _constraint(self, index, condition):
        def values(argument):
            points = np.atleast_2d(self.argument_values(argument).T).copy()
            with self._lock:
                self.other_points.extend(points)
                self.constraint_points[index].extend(map(tuple, points))
            found = [self.problem.constraint(condition, x) for x in points]
            return np.array([found]) if self.argument_values(argument).ndim == 2 else found[0]

        def gradient(argument):
            self.other_points.append(x := self.argument_values(argument))
            return self.problem.constraint_gradient(condition, x)[np.newaxis]

        low, high = condition.low, condition.high
        if condition.form == "linear":
            return scipy.optimize.LinearConstraint(condition.normal, low, high)
        if condition.form == "dict":
            return {"type": "eq" if low == high else "ineq", "fun": lambda x: high - values(x)}
        jac = gradient if condition.form == "function with jac" else "2-point"
        return scipy.optimize.NonlinearConstraint(values, low, high, jac)


def arguments(log):
    """The keywords that every entry point takes."""
    case, variables = log.case, log.problem.variables
    keywords = {**case.keywords, "constraints": log.constraints()}
    if case.style == "pairs":
        keywords["bounds"] = [(each.low, each.high) for each in variables]
        keywords["integrality"] = [each.kind == "integer" for each in variables]
    else:
        declared = [each.declared() for each in variables]
        is_named = case.style == "named"
        keywords["bounds"] = dict(zip(log.names, declared, strict=True)) if is_named else declared
    if case.start is not None:
        keywords["x0"] = log.argument_of(case.start)
    if case.population is not None:
        keywords["init"] = list(map(log.argument_of, case.population))
    if case.earlier is not None:
        points = list(map(log.argument_of, case.earlier))
        keywords["evaluated"] = points, list(map(log.value, case.earlier))
    return keywords


def solve(log, **more):
    case, keywords = log.case, {**arguments(log), **more}
    if case.entry in ASK_AND_TELL:
        return ask_and_tell(log, keywords)
    keywords["jac"] = {"differences": None, "function": log.derivative, "joint": True}[
        case.derivatives
    ]
    with contextlib.ExitStack() as stack:
        if log.workers == "threads":
            keywords["workers"] = stack.enter_context(ThreadPoolExecutor(2))
        elif log.workers == "map":
            keywords["workers"] = map
        elif log.workers == "vectorized":
            keywords["vectorized"] = True
        if case.entry == "scipy_method":
            own = {name: keywords.pop(name) for name in ("x0", "bounds", "jac", "constraints")}
            return scipy.optimize.minimize(
                log.objective, method=kmga.scipy_method, options=keywords, **own
            )
        if case.entry == "curve_fit":
            return fit_curve(log, keywords)
        if case.entry == "mle":
            return maximise_likelihood(log, keywords)
        return getattr(kmga, case.entry)(log.objective, **keywords)


def result_of(fitting, *arguments, **keywords):
    """Returns the result of a fit, even of one that has found no usable point."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scipy.optimize.OptimizeWarning)
        try:
            return fitting(*arguments, **keywords)
        except RuntimeError as error:
            if not str(error).startswith("Optimal parameters not found"):
                raise
            return error.kmga_result


def fit_curve(log, keywords):
    """The data are zeros. The model returns the residuals r, or for counts the means r²/2, whose
    deviance residuals are |r|."""
    case, zeros = log.case, np.zeros_like(log.problem.residuals(log.problem.optimum))
    keywords.update(bounds=np.transpose(keywords["bounds"]), p0=keywords.pop("x0", None))

    def model(_, *p):
        returned = log.objective(np.hstack(p))
        if not case.is_poisson:
            return returned
        return (returned[0] ** 2 / 2, returned[1]) if case.returned else returned**2 / 2

    def jacobian(_, *p):
        factors = log.problem.residuals(np.hstack(p))[:, np.newaxis] if case.is_poisson else 1
        return factors * log.derivative(np.hstack(p))

    keywords["jac"] = keywords["jac"] and jacobian
    # Without a start, only the signature says that one pair of bounds is for one parameter.
    names = ["t", "v"] if case.is_array else ["t", *log.names]
    model.__signature__ = Signature([Parameter(name, Parameter.POSITIONAL_ONLY) for name in names])
    if case.is_array:
        low, high = keywords["bounds"]
        fixed = {f"v[{i}]": low[i] for i in np.flatnonzero(low == high)}
        keywords.update(p0={"v": keywords["p0"]}, bounds=(low, high + (low == high)), fixed=fixed)

    def fitting():
        t = np.arange(len(zeros))
        return kmga.curve_fit(model, t, zeros, full_output=True, **keywords)[2]["result"]

    return result_of(fitting)


def maximise_likelihood(log, keywords):
    """The result carries the covariance, for the guarantee on it."""
    if callable(keywords["jac"]):
        keywords["jac"] = lambda **params: log.derivative(params)

    def fitting():
        p0 = keywords.pop("x0", None)
        fit = kmga.mle(lambda **params: log.objective(params), p0, nobs=9, **keywords)
        fit.result["pcov"] = fit.pcov
        return fit.result

    return result_of(fitting)


def ask_and_tell(log, keywords):
    """With `pickled`, the optimizer is stored and loaded at random moments."""
    is_pickled = keywords.pop("pickled", False)
    order, moments = np.random.default_rng(log.case.seed).spawn(2)
    optimizer, out = kmga.Optimizer(**keywords), []

    def reloaded():
        is_due = is_pickled and moments.random() < 5 / (5 + len(log.points))
        return pickle.loads(pickle.dumps(optimizer)) if is_due else optimizer

    def tell(batch, **more):
        outcomes = [log.objective(point.copy()) for point in batch]
        if log.case.returned:
            optimizer.tell(*zip(*outcomes, strict=True), **more)
        else:
            optimizer.tell(outcomes, **more)

    while not optimizer.done:
        optimizer = reloaded()
        if log.case.entry == "Optimizer":
            points = optimizer.ask()
            optimizer = reloaded()
            tell(points)
            continue
        out.extend(optimizer.ask(int(order.integers(1, 4))))
        assert out or optimizer.done, "the run neither asks for a point nor ends"
        optimizer = reloaded()
        count = min(order.integers(1, 5), len(out))
        if points := [out.pop(order.integers(len(out))) for _ in range(count)]:
            tell(points, points=points)
    return optimizer.result()
