"""Functions of many variables that come with their gradient: convex ones, and others."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy

from .. import problems
from .._types import Array
from ._trial import Trial, success_level

_CONVEX = ("logistic/n20", "logistic/n200", "ridge/n50", "log-sum-exp/n100")
_OTHERS = ("rosenbrock16", "elp100", "cm30", "potential13", "test2n7", "sinu16", "griewank10")
NAMES = (
    *(f"convex/{name}/{box}" for name in _CONVEX for box in ("box", "open")),
    *(f"other/{name}" for name in _OTHERS),
)
_SAMPLES_PER_VARIABLE = 5

#: A loss of each sample's prediction, with its derivatives by the predictions.
Loss = Callable[[Array], tuple[float, Array]]


def _loss(kind: str, clean: Array, generator: np.random.Generator) -> Loss:
    observed = clean + generator.logistic(size=len(clean))
    signs = np.sign(observed)

    def logistic(z: Array) -> tuple[float, Array]:
        return np.logaddexp(0, -signs * z).sum(), -signs * scipy.special.expit(-signs * z)

    def squares(z: Array) -> tuple[float, Array]:
        return 0.5 * np.sum((z - observed) ** 2), z - observed

    def soft_maximum(z: Array) -> tuple[float, Array]:
        return scipy.special.logsumexp(z - observed), scipy.special.softmax(z - observed)

    return {"logistic": logistic, "ridge": squares, "log-sum-exp": soft_maximum}[kind]


def trial(name: str, seed: int, folder: Path) -> Trial:
    group, kind, *rest = name.split("/")
    if group == "other":
        return Trial.of_problem(problems.get(kind).shifted(seed), with_gradient=True)
    count, box = rest
    size, generator = int(count.removeprefix("n")), np.random.default_rng([seed, 11])
    design = generator.standard_normal((_SAMPLES_PER_VARIABLE * size, size))
    loss = _loss(kind, design @ generator.normal(0, 2 / np.sqrt(size), size), generator)

    # A penalty on the weights makes the minimum unique.
    def value(weights: Array) -> float:
        return float(loss(design @ weights)[0] + 0.5 * weights @ weights)

    def gradient(weights: Array) -> Array:
        return np.asarray(loss(design @ weights)[1] @ design + weights)

    start = np.zeros(size)
    least = scipy.optimize.minimize(value, start, jac=gradient, method="L-BFGS-B", tol=1e-14).fun
    if box == "box":
        return Trial(value, [(-10.0, 10.0)] * size, [success_level(least)], gradient=gradient)
    bounds = [(-np.inf, np.inf)] * size
    return Trial(value, bounds, [success_level(least)], gradient=gradient, start=start)
