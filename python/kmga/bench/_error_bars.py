"""Standard errors and profile intervals against the exact ones, and the calls that they take.

The answer of a solver has three rows: the standard errors, and the two ends of the 95% intervals.
"""

import dataclasses
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy

import kmga

from .._types import Array
from ._trial import Trial

#: A standard error may be off by this share, and an end by this many standard errors.
_ERROR_TOLERANCE = 0.1
_END_TOLERANCE = 0.03
_LEVEL = 0.95
#: An end within this many standard errors of zero is on that bound.
_AT_BOUND = 1e-6
_T = np.linspace(0, 10, 100)

Model = Callable[..., Array]


def _peak(t: Array, height: float, centre: float, width: float) -> Array:
    return np.asarray(height * np.exp(-0.5 * ((t - centre) / width) ** 2))


def _ringing(t: Array, height: float, rate: float, frequency: float, phase: float) -> Array:
    return np.asarray(height * np.exp(-rate * t) * np.cos(frequency * t + phase))


def _step(t: Array, height: float, centre: float, width: float) -> Array:
    return np.asarray(height / (1 + np.exp((centre - t) / width)))


#: Models of eight parameters, with their true values and the noise.
_CURVES: dict[str, tuple[Model, list[float], float]] = {
    "doublet": (
        lambda t, *p: _peak(t, *p[:3]) + _peak(t, *p[3:6]) + p[6] + p[7] * t,
        [3, 4, 0.6, 2, 5.8, 0.8, 1, 0.1],
        0.1,
    ),
    "two-ringings": (
        lambda t, *p: _ringing(t, *p[:4]) + _ringing(t, *p[4:]),
        [3, 0.3, 2, 0.5, 2, 0.2, 5, 1],
        0.2,
    ),
    "two-steps": (
        lambda t, *p: _step(t, *p[:3]) + _step(t, *p[3:6]) + p[6] + p[7] * t,
        [3, 3, 0.3, 2, 7, 0.4, 1, 0.1],
        0.1,
    ),
    "peak-on-decays": (
        lambda t, *p: _peak(t, *p[:3]) + p[3] * np.exp(-p[4] * t) + p[5] * np.exp(-p[6] * t) + p[7],
        [2, 5, 0.4, 6, 3, 4, 0.4, 1],
        0.05,
    ),
}
_COUNTS: dict[str, tuple[Model, list[float]]] = {
    "bright-decay": (lambda t, a, k, c: a * np.exp(-k * t) + c, [1e4, 0.7, 20]),
    "dim-decay": (lambda t, a, k, c: a * np.exp(-k * t) + c, [8, 1, 0.4]),
    "dim-peak": (lambda t, *p: _peak(t, *p[:3]) + p[3], [5, 5, 0.5, 0.4]),
}
#: How to draw a sample, the density of an observation, and the true parameters.
_SAMPLES: dict[str, tuple[Callable[[np.random.Generator], Array], Model, list[float]]] = {
    "gamma": (
        lambda random: random.gamma(3, 2, 100),
        lambda x, shape, scale: (
            x ** (shape - 1) * np.exp(-x / scale) / scale**shape / scipy.special.gamma(shape)
        ),
        [3, 2],
    ),
    "weibull": (
        lambda random: 900 * random.weibull(1.5, 25),
        lambda x, shape, scale: shape / x * (x / scale) ** shape * np.exp(-((x / scale) ** shape)),
        [1.5, 900],
    ),
    "mixture": (
        lambda random: np.concatenate([random.normal(3, 0.5, 100), random.normal(0, 1, 300)]),
        lambda x, share, centre, width: (
            _peak(x, share / width, centre, width) + _peak(x, 1 - share, 0, 1)
        ),
        [0.25, 3, 0.5],
    ),
}
INTERVAL_NAMES = tuple(_CURVES)
LIKELIHOOD_NAMES = (
    *(f"counts/{name}" for name in _COUNTS),
    *(f"{kind}/{name}" for kind in ("samples", "single-precision") for name in _SAMPLES),
)


def _lowest(cost: Callable[[Array], float], start: Array, root: Array) -> Any:
    """Minimises along the columns of `root`, and returns the point and its cost."""
    minimize: Any = scipy.optimize.minimize
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = minimize(
            lambda steps: cost(start + root @ steps),
            np.zeros(root.shape[1]),
            method="Powell",
            tol=1e-9,
        )
    return start + root @ found.x, found.fun


def _covariance(cost: Callable[[Array], float], x: Array) -> Array:
    """The inverse of the Hessian. The judge's functions are smooth, so fixed steps serve."""
    steps = 3e-4 * np.diag(np.abs(x))
    mixed = [
        [cost(x + u + v) - cost(x + u - v) - cost(x - u + v) + cost(x - u - v) for u in steps]
        for v in steps
    ]
    return np.asarray(steps @ np.linalg.inv(np.array(mixed) / 4) @ steps)


def _judge(
    cost: Callable[[Array], float], best: Array, covariance: Array, quantile: float
) -> Callable[[Array], float]:
    """Returns a function for an answer's worst deviation, as a multiple of its tolerance."""
    errors, root = np.sqrt(np.diag(covariance)), np.linalg.cholesky(covariance)

    def end_deviation(i: int, end: float) -> float:
        if is_at_bound := abs(end) < _AT_BOUND * errors[i]:
            end = _AT_BOUND * errors[i]
        start = best + covariance[i] / covariance[i, i] * (end - best[i])
        start = start if cost(start) < math.inf else np.where(np.arange(len(best)) == i, end, best)
        _, held = _lowest(cost, start, root @ scipy.linalg.null_space(root[i : i + 1]))
        excess = math.sqrt(2 * max(held - cost(best), 0)) - quantile
        # An interval may end at the bound of zero before it reaches the threshold.
        return max(excess, 0) if is_at_bound else abs(excess)

    def judge(answer: Array) -> float:
        if answer.ndim < 2 or not np.isfinite(answer).all():
            return math.inf
        ends = [end_deviation(i, end) for row in answer[1:] for i, end in enumerate(row)]
        error = np.abs(answer[0] / errors - 1).max()
        return float(max(error / _ERROR_TOLERANCE, max(ends) / _END_TOLERANCE))

    return judge


def likelihood_trial(name: str, seed: int, folder: Path) -> Trial:
    """All parameters are positive, and start at their true values."""
    kind, _, problem = name.partition("/")
    random = np.random.default_rng([seed, 13])
    if kind == "counts":
        model, truth = _COUNTS[problem]
        counts = random.poisson(model(_T, *truth)).astype(float)
    else:
        draw, model, truth = _SAMPLES[problem]
        sample = draw(random)

    @np.errstate(all="ignore")
    def cost(p: Array) -> float:
        if not (p > 0).all():
            return math.inf
        if kind == "counts":
            total = np.sum((means := model(_T, *p)) - scipy.special.xlogy(counts, means))
        else:
            total = -np.sum(np.log(model(sample, *p)))
        return float(total) if np.isfinite(total) else math.inf

    def rounded(p: Array) -> float:
        return float(np.float32(cost(p)))

    start = np.array(truth, float)
    best, _ = _lowest(cost, start, np.diag(0.02 * start))
    judge = _judge(cost, best, _covariance(cost, best), scipy.stats.norm.ppf((1 + _LEVEL) / 2))
    function = rounded if kind == "single-precision" else cost
    trial = Trial(function, [(0, math.inf)] * len(start), [1.0], 10**6, start=start, judge=judge)
    if kind == "counts":
        trial.data, trial.residuals = (_T, counts), lambda p: counts - model(_T, *p)
    return trial


def interval_trial(name: str, seed: int, folder: Path) -> Trial:
    """Only the calls for the intervals count, and not those of the fit."""
    model, truth, noise = _CURVES[name]
    y = model(_T, *truth) + np.random.default_rng([seed, 14]).normal(0, noise, len(_T))
    best, covariance = scipy.optimize.curve_fit(model, _T, y, truth, xtol=1e-12, ftol=1e-12)

    @np.errstate(all="ignore")
    def residuals(p: Array) -> Array:
        return y - model(_T, *p)

    trial = Trial.of_residuals(residuals, [(-math.inf, math.inf)] * len(truth), 1.0, 10**7)
    dof = len(y) - len(truth)
    variance, quantile = trial.function(best) / dof, scipy.stats.t.ppf((1 + _LEVEL) / 2, dof)
    judge = _judge(lambda p: trial.function(p) / 2 / variance, best, covariance, quantile)
    return dataclasses.replace(trial, start=np.array(truth, float), data=(_T, y), judge=judge)


def _model(trial: Trial) -> Model:
    assert trial.data is not None
    y = trial.data[1]
    return lambda _, *p: y - trial.counted_residuals(np.array(p))


def _answer(fit: kmga.Fit) -> Array:
    return np.vstack(
        [list(fit.stderr.values()), np.transpose(list(fit.intervals(_LEVEL).values()))]
    )


def kmga_likelihood(trial: Trial, seed: int, **settings: Any) -> None:
    given = {"bounds": (0, np.inf), "threads": 1, "rng": seed, **settings}
    if trial.data is None:
        fit = kmga.mle(lambda *p: trial.value(np.array(p)), trial.start, **given)
    else:
        fit = kmga.fit(_model(trial), *trial.data, trial.start, likelihood="poisson", **given)
    trial.answer = _answer(fit)


def iminuit_likelihood(trial: Trial, seed: int) -> None:
    import iminuit

    minuit = iminuit.Minuit(trial.value, trial.start)
    minuit.errordef, minuit.limits = 0.5, [(0, None)] * len(trial.bounds)
    minuit.migrad().hesse()
    if minuit.valid:
        ends = [(each.lower, each.upper) for each in minuit.minos(cl=_LEVEL).merrors.values()]
        trial.answer = np.vstack([minuit.errors, np.transpose(ends) + np.array(minuit.values)])


def kmga_intervals(trial: Trial, seed: int) -> None:
    assert trial.data is not None
    fit = kmga.fit(_model(trial), *trial.data, trial.start, threads=1, rng=seed)
    trial.calls = 0
    trial.answer = _answer(fit)


def lmfit_intervals(trial: Trial, seed: int) -> None:
    import lmfit

    assert trial.start is not None
    start = lmfit.create_params(**{f"p{i}": value for i, value in enumerate(trial.start)})
    minimizer = lmfit.Minimizer(
        lambda p: trial.counted_residuals(np.array([each.value for each in p.values()])), start
    )
    found = minimizer.minimize()
    errors = [each.stderr for each in found.params.values()]
    trial.calls = 0
    rows = lmfit.conf_interval(minimizer, found, sigmas=[_LEVEL]).values()
    trial.answer = np.array([errors, *([row[side][1] for row in rows] for side in (0, 2))])
