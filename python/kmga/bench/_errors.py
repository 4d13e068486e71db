"""Standard errors against those from the exact Jacobian, for models that make differences hard."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from .._types import Array
from ._trial import Trial

_T = np.linspace(0, 10, 80)
_LARGEST_RELATIVE_ERROR = 0.05

#: A model of the parameters alone, and their true values.
_MODELS: dict[str, tuple[Callable[..., Any], list[float]]] = {
    "decay": (lambda a, k, c: a * np.exp(-k * _T) + c, [5, 0.4, 1]),
    "two-decays": (lambda a, k, b, q: a * np.exp(-k * _T) + b * np.exp(-q * _T), [5, 2, 3, 0.2]),
    "peak": (lambda a, c, w: a * np.exp(-(((_T - c) / w) ** 2)), [3, 4, 0.8]),
    "logistic": (lambda top, k, c: top / (1 + np.exp(-k * (_T - c))), [40, 1.2, 5]),
    "wave": (lambda a, w, phase: a * np.sin(w * _T + phase), [2, 3, 1]),
}
_BADLY_SCALED: dict[str, tuple[Callable[..., Any], list[float]]] = {
    "far-peak": (lambda a, c, w: a * np.exp(-(((_T + 1e7 - c) / w) ** 2)), [3, 1e7 + 4, 0.8]),
    "unix-line": (lambda slope, c: slope * (1.7e9 + _T) + c, [0.3, -5.1e8]),
    "yearly-growth": (lambda k, c: np.exp(k * (2000 + _T) + c), [0.2, -400]),
    "yearly-cubic": (lambda *p: np.polyval(p, 2000 + _T), list(np.poly([2001, 2005, 2009]))),
    "tiny-rate": (lambda a, k, c: a * np.exp(-k * 1e12 * _T) + c, [5e9, 4e-13, 1e9]),
    "zero-offset": (lambda a, k, c: a * np.exp(-k * _T) + c, [5, 0.4, 1e-12]),
}
#: Each function roughens the values y that a model has at the parameters p.
_ROUGHNESS: dict[str, Callable[[Array, Array], Array]] = {
    "smooth": lambda y, p: y,
    "float32": lambda y, p: y.astype(np.float32).astype(float),
    "float16": lambda y, p: y.astype(np.float16).astype(float),
    "rounded": lambda y, p: y.round(3),
    "rippled": lambda y, p: y * (1 + 1e-4 * np.sin(1e7 * (p @ np.arange(1, len(p) + 1)) + 9 * _T)),
}
NAMES = (
    *(f"{kind}/{name}" for kind in _ROUGHNESS for name in _MODELS),
    *(f"badly-scaled/{name}" for name in _BADLY_SCALED),
)


def trial(name: str, seed: int, folder: Path) -> Trial:
    """The answer is the standard errors, and its value their largest relative deviation."""
    kind, _, problem = name.partition("/")
    model, given = {**_MODELS, **_BADLY_SCALED}[problem]
    disguise = _ROUGHNESS.get(kind)
    truth = np.array(given, float)
    # A complex step has no cancellation, so this Jacobian is exact.
    steps = 1e-30j * np.diag(np.abs(truth))
    jacobian = np.transpose([model(*truth + step).imag / step.imag.sum() for step in steps])
    lengths = np.linalg.norm(jacobian, axis=0)
    clean = model(*truth)
    span, triangle = np.linalg.qr(jacobian / lengths)
    noise = 0.01 * np.ptp(clean) * np.random.default_rng([seed, 7]).standard_normal(len(clean))
    # Noise that the model cannot follow leaves the truth as the best fit.
    noise -= span @ (span.T @ noise)
    scatter = math.sqrt(noise @ noise / (len(noise) - len(truth)))
    exact = scatter * np.linalg.norm(np.linalg.inv(triangle), axis=1) / lengths

    def residuals(p: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray((disguise(model(*p), p) if disguise else model(*p)) - clean - noise)

    found = Trial.of_residuals(
        residuals, [(-math.inf, math.inf)] * len(truth), _LARGEST_RELATIVE_ERROR, 10**6
    )
    found.start = truth
    found.judge = lambda errors: float(np.nan_to_num(np.abs(errors / exact - 1).max(), nan=np.inf))
    return found


def standard_errors(curve_fit: Callable[..., Any] | None, trial: Trial, seed: int) -> None:
    fit: Any = functools.partial(curve_fit, rng=seed) if curve_fit else scipy.optimize.curve_fit
    found = fit(
        lambda _, *p: trial.counted_residuals(np.array(p)), [0], 0, trial.start, full_output=True
    )
    trial.answer = np.sqrt(np.diag(found[1]))
