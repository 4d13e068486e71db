"""The maximum of a likelihood that the user has written."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from .._constraints.parsing import are_returned
from .._inputs import checks, returns
from .._run.options import Options
from .._run.results import NO_MAXIMUM
from .._run.uncertainty import Uncertainty
from .._run.view import OnValues
from .._settings import Adaptive
from .._solve import Solve
from .._types import Array
from .declarations import declared
from .estimate import Estimate, has_swapped, not_found
from .metadata import mask_of
from .names import Signature
from .parameters import Parameters
from .quasi_newton import descend

#: Two maxima are the same fit by other numbers if their costs agree to this share of the tolerance
#: of an interval. No data give two different fits the same likelihood by chance.
_EQUAL_COST_SHARE = 1e-3
#: Within this many standard errors of the fit, a refit by its covariance needs no run after it.
_TRUSTED_ERRORS = 4
#: In place of a spike, at most this many other minima are tried.
_MOST_FALLBACKS = 8
#: A minimum is taken for a spike if one of its parameters is this near its bound, as a share of the
#: largest distance that any of the minima has from that bound.
_COLLAPSED_SHARE = 1e-5
#: These keywords belong to the global search alone.
_NOT_FOR_FALLBACKS = ("checkpoint", "evaluated", "init", "callback", "progress", "f_target")


@dataclass
class NegativeLogLikelihood:
    """The user's function and its gradient, on the values of `result.x`."""

    nll: Callable[..., Any]
    jac: Any
    parameters: Parameters
    args: tuple[Any, ...]
    has_constraints: bool
    #: iminuit's cost functions are twice a negative log-likelihood, and say so by their `errordef`.
    factor: float
    #: How many terms the function has returned, if it returns one for each observation.
    terms: int | None = None

    def __call__(self, values: Array) -> Any:
        returned = self._call(self.nll, values)
        if self.has_constraints:
            value, constraints = returns.with_constraints(returned)
            return self._total(value, values), constraints
        if self.jac is True and returned is not None:
            value, gradient = returns.pair(returned)
            return self._total(value, values), self._flat_gradient(gradient, values)
        return self._total(returned, values)

    def cost(self, values: Array) -> float:
        returned = self(values)
        return returns.value(returned[0] if isinstance(returned, tuple) else returned)

    def gradient(self, values: Array) -> Array:
        return self._flat_gradient(self._call(self.jac, values), values)

    def _call(self, function: Callable[..., Any], values: Array) -> Any:
        positional, keywords = self.parameters.split(values)
        return function(*positional, *self.args, **keywords)

    def _total(self, returned: Any, values: Array) -> Any:
        """Sums any terms. With several points, their axis is the last."""
        if returned is None:
            # With `catch`, None marks a failed point.
            return None
        if isinstance(returned, float):
            return self.factor * returned
        if (mask := mask_of(returned)) is not None and mask.any():
            raise TypeError(
                "nll returned masked terms, which could be missing data or values outside its "
                "domain; take the missing data out before the fit"
            )
        terms = returns.real_array("nll", returned, "a number, or one for each observation")
        if values.ndim > 1 and terms.shape[-1:] != values.shape[1:]:
            return terms
        terms = terms.reshape(-1, *values.shape[1:])
        if len(terms) > 1:
            self.terms = len(terms)
        with np.errstate(all="ignore"):
            return self.factor * terms.sum(axis=0)

    def _flat_gradient(self, gradient: Any, values: Array) -> Array:
        """Takes a vector, a sequence with an entry for each parameter, or a dict by name."""
        parameters = self.parameters
        if isinstance(gradient, list | tuple) and len(gradient) == len(parameters.shapes):
            gradient = dict(zip(dict(parameters.shapes), gradient, strict=True))
        if not isinstance(gradient, Mapping):
            return self.factor * returns.real_array("jac", gradient, "a real gradient")
        by_variable = parameters.by_variable(gradient)
        for name in by_variable:
            checks.choice("name in a gradient", name, parameters.names)
        flat = np.zeros_like(values)
        for i, each in enumerate(parameters.variables):
            if each.name in by_variable:
                flat[i] = by_variable[each.name]
            elif each.low < each.high and not each.is_discrete:
                raise TypeError(f"the gradient from jac lacks {each.name}")
        return self.factor * flat


@dataclass
class Maximum(Estimate):
    function: NegativeLogLikelihood
    is_vectorized: bool
    result: Any
    uncertainty: Uncertainty
    has_spikes: bool = False

    @classmethod
    def found(
        cls, nll: Any, p0: Any, bounds: Any, fixed: Any, jac: Any, keywords: dict[str, Any]
    ) -> "Maximum":
        if not callable(nll):
            raise TypeError(f"nll must be callable, got {checks.describe(nll)}")
        keywords = dict(keywords)
        if "x0" in keywords:
            raise TypeError("mle takes its start as p0, and not as x0")
        args = keywords.pop("args", ())
        args = tuple(args) if isinstance(args, tuple | list) else (args,)
        if args and Signature.of(nll, leading=0).has_positional_defaults:
            raise TypeError(
                "nll has arguments with defaults, so it is not clear which of them args are for; "
                "use functools.partial, or give the data by name in fixed"
            )
        signature = Signature.of(nll, leading=0, trailing=len(args))
        parameters, start, notes = declared(nll, signature, p0, bounds, fixed)
        # The functions of constraints get a dict, whichever form the bounds have.
        parameters = dataclasses.replace(parameters, takes_dict=True)
        errordef = checks.real("errordef", getattr(nll, "errordef", 0.5), 1e-100, 1e100)
        jac = bool(jac) if isinstance(jac, np.bool_) else jac
        has_constraints = are_returned(keywords.get("constraints"))
        function = NegativeLogLikelihood(
            nll, jac, parameters, args, has_constraints, 0.5 / errordef
        )
        if start is not None:
            keywords["x0"] = parameters.start("p0", start)
        result, uncertainty = _solved(function, parameters, keywords, is_final=True)
        if uncertainty is None or not result.cost < math.inf:
            raise not_found(result)
        has_spikes = _is_spike(result, uncertainty)
        if has_spikes and (ordinary := _local_maximum(function, keywords, result)):
            result, uncertainty = ordinary
        result["notes"] += notes
        return cls(function, bool(keywords.get("vectorized")), result, uncertainty, has_spikes)

    def observations(self, keywords: dict[str, Any]) -> int | None:
        """The number of observations, if the function shows it."""
        stated = getattr(self.function.nll, "ndata", math.inf)
        if stated < math.inf:
            return int(stated)
        if not self.function.terms and (keywords.get("workers", 1) != 1 or keywords.get("timeout")):
            # The calls were made in other processes, so this one has not seen the terms.
            self._check_value()
        return self.function.terms

    @property
    def parameters(self) -> Parameters:
        return self.function.parameters

    @property
    def variance(self) -> float:
        return 1.0

    def cost_variances(self, best_cost: float) -> Array:
        return np.ones(len(self.result.x))

    def quantile(self, level: float) -> float:
        return float(scipy.special.ndtri((1 + level) / 2))

    def refit(self, parameters: Parameters, keywords: dict[str, Any]) -> Any:
        keywords = {**keywords, "vectorized": self.is_vectorized}
        return _solved(self.function, parameters, keywords, is_final=False)[0]

    def quick_refit(
        self, start: Array, held: int, keywords: dict[str, Any]
    ) -> tuple[Array, float | None]:
        uncertainty, variables = self.uncertainty, self.parameters.variables
        is_free = [each.low < each.high for each in variables]
        is_regular = not (uncertainty.doubtful or uncertainty.unidentified)
        is_regular = is_regular and sum(is_free) == uncertainty.free_parameters
        if not is_regular or keywords.get("constraints") or keywords.get("timeout"):
            return start, None
        low, high = np.transpose([(each.low, each.high) for each in variables])
        is_moved = np.array(is_free) & (np.arange(len(start)) != held)

        def cost(x: Array) -> float:
            if not ((low < x) & (x < high))[is_moved].all():
                return math.inf
            try:
                return self._cost(x)
            except Exception:
                # The run that follows decides what an error at such a point means.
                return math.inf

        # These combinations of the covariance's columns leave the held parameter where it is.
        root = uncertainty.root @ scipy.linalg.null_space(uncertainty.root[held : held + 1])
        root[held] = 0
        x, value, has_converged = descend(cost, start, root)
        # Far from the fit, its covariance says little of whether a slope is small.
        is_near = abs(start[held] - self.result.x[held]) ** 2 < (
            _TRUSTED_ERRORS**2 * uncertainty.covariance[held, held]
        )
        return x, value if has_converged and is_near else None

    def is_spike(self, x: Array, keywords: dict[str, Any]) -> bool:
        local = {"x0": x, "method": Adaptive(patience=0), "rng": self.result.seed}
        keywords = {**keywords, **local, "vectorized": self.is_vectorized}
        return _is_spike(*_solved(self.function, self.parameters, keywords, is_final=True))

    def is_equivalent_minimum(self, x: Array, cost: float, tolerance: float) -> bool:
        # Within bounds, another maximum is an answer that the user has allowed, unless it only
        # swaps two parts of the model.
        best, errors = self.result.x, np.sqrt(np.diag(self.uncertainty.covariance))
        is_equal = abs(cost - self.result.cost) <= _EQUAL_COST_SHARE * tolerance
        is_near = (np.abs(x - best) <= errors).all()
        return bool(
            is_equal and (self.parameters.box.is_open or is_near or has_swapped(x, best, errors))
        )

    def _cost(self, x: Array) -> float:
        with np.errstate(all="ignore"):
            return self.function.cost(x[:, np.newaxis] if self.is_vectorized else x)

    def _check_value(self) -> tuple[float, float]:
        return self.result.cost, self._cost(self.result.x)


def _is_spike(result: Any, uncertainty: Uncertainty | None) -> bool:
    return result.cost == -math.inf or bool(uncertainty and uncertainty.irregularities.in_spike)


def _local_maximum(
    function: NegativeLogLikelihood, keywords: dict[str, Any], spike: Any
) -> tuple[Any, Uncertainty] | None:
    """Returns an ordinary maximum in place of a spike: the start's, or else the highest one.

    A mixture's likelihood is infinite at each observation, and yet a local maximum is a good
    estimate (Kiefer 1978). The calls made here are added to `spike`.
    """
    parameters = function.parameters
    spike_point = type(spike)({name: spike[name] for name in ("x", "fun", "cost", "params")})
    points = np.array([spike.x, *(each.x for each in spike.minima[1:])])
    lower_bounds = [each.low if each.low > -math.inf else 0 for each in parameters.variables]
    distances = np.abs(points - lower_bounds)
    is_ordinary = (distances >= _COLLAPSED_SHARE * distances.max(axis=0)).all(axis=1)
    starts = list(points[1:][is_ordinary[1:]][:_MOST_FALLBACKS])
    if "x0" in keywords:
        starts.insert(0, keywords["x0"])
    else:
        starts.append(parameters.start("p0", {}))
    local = {name: value for name, value in keywords.items() if name not in _NOT_FOR_FALLBACKS}
    local.update(method=Adaptive(patience=0), rng=spike.seed, seed=None)
    for start in starts:
        if keywords.get("maxfev") is not None:
            if (calls_left := keywords["maxfev"] - spike.nfev) < 1:
                break
            local["maxfev"] = calls_left
        result, uncertainty = _solved(function, parameters, {**local, "x0": start}, is_final=True)
        _add_calls(spike, result)
        if not (result.success and uncertainty) or uncertainty.doubtful or uncertainty.unidentified:
            continue
        origin = "that p0 leads to" if start is keywords.get("x0") else "that ranks highest"
        result.update({name: spike[name] for name in _CALL_FIELDS if name in spike})
        result.update(
            success=False,
            message=NO_MAXIMUM,
            minima=[result.minima[0], spike_point, *spike.minima[1:]],
        )
        result["notes"].append(
            "The likelihood has no maximum: it grows without limit where a width collapses onto "
            "one observation, or where nll loses its precision; see minima. This fit is the "
            f"ordinary local maximum {origin}. "
            "Bound each width away from zero, at a value that makes sense for the data."
        )
        return result, uncertainty
    return None


#: The fields of a result that count or list its calls.
_CALL_FIELDS = ("nfev", "njev", "failures", "points", "values", "violations")


def _add_calls(total: Any, part: Any) -> None:
    for name in _CALL_FIELDS:
        if name in total:
            both = total[name], part[name]
            total[name] = (
                np.concatenate(both) if isinstance(both[0], np.ndarray) else both[0] + both[1]
            )


def _solved(
    function: NegativeLogLikelihood,
    parameters: Parameters,
    keywords: dict[str, Any],
    is_final: bool,
) -> tuple[Any, Uncertainty | None]:
    jac = OnValues(function.gradient) if callable(function.jac) else function.jac
    options = Options.of({**keywords, "jac": jac})
    with Solve(OnValues(function), (), parameters, options, is_likelihood=is_final) as solve:
        result = solve.run()
    for each in (result, *result.minima):
        each["cost"] = each.fun
    return result, solve.uncertainty
