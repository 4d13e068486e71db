"""What the user should know about a result, each thing with its remedy."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._settings import Adaptive
from .spec import Spec
from .status import Status
from .uncertainty import Uncertainty

#: Equal or missing values in fewer calls than this may be chance.
_ENOUGH_CALLS = 10
#: Fits are equally good if their costs agree to this fraction.
_EQUAL_COST_TOLERANCE = 1e-5
#: A cost below this fraction of the model's squared size counts as that of an exact fit.
_EXACT_FIT_TOLERANCE = 1e-13
#: Two fits are mirror images if the sizes of their parameters agree to this fraction.
_MIRROR_TOLERANCE = 1e-3
#: A note names at most this many variables.
_MOST_NAMED = 5


def notes(
    report: dict[str, Any], evidence: dict[str, Any], status: Status, spec: Spec
) -> Iterator[str]:
    calls, failed = report["nfev"], evidence["failed"]
    value = report["cost" if spec.fit else "fun"]
    if calls >= _ENOUGH_CALLS and 2 * failed > calls:
        note = (
            f"Most calls failed: {failed} of {calls} gave no finite value. Narrow the bounds to "
            "where f is defined, or give an x0 there."
        )
        if report["failures"]:
            note += f" The first error was {report['failures'][0].error}"
        yield note
    elif report["failures"] and spec.box.is_open and not spec.catches:
        yield (
            f"{len(report['failures'])} calls raised an error and were skipped, as failures "
            f"lists. Bounds can keep the search away. The first was {report['failures'][0].error}"
        )
    for names in spec.constraints.hidden_equalities() if spec.constraints else ():
        yield (
            f"The limits of {names} leave no room, which looks like an equality and was treated as "
            "one. Write it with lb == ub."
        )
    if report["maxcv"] != 0 or not math.isfinite(value):
        return
    if far := evidence["at_horizon"]:
        yield f"f was still falling when {_named(far, spec)} had grown huge. Give a bound there."
        return
    if calls - failed >= _ENOUGH_CALLS and evidence["highest"] == value:
        yield (
            f"f gave one value, {value:.6g}, everywhere. Check that it uses x; if that "
            "value marks a failure, narrow the bounds or give an x0 where f works."
        )
        return
    yield from _variable_notes(report["x"], evidence["ignored"], spec)
    if cancelling := evidence["cancelling"]:
        yield (
            f"Far out along {_named(cancelling, spec)}, f was lower only by its rounding error, so "
            "the search went back and kept nearer to the start. Some combination of the variables "
            "may have no effect; fix one of them by equal bounds, or give bounds."
        )
    if spec.noisy:
        return
    if evidence["noise"]:
        yield (
            f"f looks noisy, by about {evidence['noise']:.1g}, so smaller differences mean "
            "nothing. If it is random, pass noisy=True; if it runs a solver, tighten that solver's "
            "tolerance."
        )
    arrivals, chance = evidence["agreement"] or (0, 0)
    # If two searches agreed, the note would fall on nine right answers for each wrong one.
    # A patience of 0 asks for just one search. That search may leave integers at their start,
    # which users do not expect, so with integers the note stays.
    is_global = not (isinstance(spec.method, Adaptive) and spec.method.patience == 0)
    if status == Status.Converged and arrivals == 1 and (is_global or any(spec.integer)):
        yield (
            "Only one search reached the best value, so a better one may exist: the chance is "
            f"roughly {round(chance, 1):.0%}. Give a large maxfev, raise patience in "
            "kmga.Adaptive, or compare runs with other values of rng."
        )


def _variable_notes(x: Any, ignored: list[int], spec: Spec) -> Iterator[str]:
    at_bound = []
    rows = zip(x.tolist(), spec.box.low.tolist(), spec.box.high.tolist(), strict=True)
    for index, (value, low, high) in enumerate(rows):
        if value in (low, high) and index not in ignored and _has_interior(index, spec):
            at_bound.append(index)
    if at_bound:
        yield (
            f"The minimum lies on the bound of {_named(at_bound, spec)}. "
            "Widen the bounds there, unless they are real limits."
        )
    if ignored:
        verb = "has" if len(ignored) == 1 else "have"
        yield (
            f"{_named(ignored, spec)} {verb} no effect on f, so any value would do. "
            "Check how f uses x, or fix what it does not need by equal bounds."
        )


def _has_interior(index: int, spec: Spec) -> bool:
    """Whether a variable has values between its bounds, as a yes-or-no variable has not."""
    variable = spec.space.variables[index] if spec.space else None
    if variable and (variable.periodic or not variable.ordered):
        return False
    return bool(spec.box.high[index] - spec.box.low[index] > (1 if spec.integer[index] else 0))


def on_a_fit(result: Any, uncertainty: Uncertainty, spec: Spec) -> Iterator[str]:
    if uncertainty.doubtful:
        yield (
            f"The standard error of {_named(uncertainty.doubtful, spec)} cannot be trusted, "
            "since no difference step gave a steady slope. "
            "Pass jac, make the model smoother or more precise, or raise maxfev."
        )
    if uncertainty.unidentified:
        yield (
            f"The data cannot identify {_named(uncertainty.unidentified, spec)}: "
            "other values fit as well. "
            "Fix a parameter by equal bounds, simplify the model, or add data."
        )
    elif len(result["minima"]) > 1:
        yield from _equal_fit_notes(result, uncertainty.model_size, spec)


def _equal_fit_notes(result: Any, model_size: float, spec: Spec) -> Iterator[str]:
    level = (
        result.cost * (1 + _EQUAL_COST_TOLERANCE) + _EXACT_FIT_TOLERANCE * model_size * model_size
    )
    equals = [minimum.x for minimum in result.minima if minimum.cost <= level]
    # Without bounds most models have mirror images, and a start says which fit is meant.
    is_meant = spec.start.is_given or all(
        np.allclose(abs(x), abs(result.x), rtol=_MIRROR_TOLERANCE, atol=0) for x in equals
    )
    if (count := len(equals)) > 1 and not (spec.box.is_open and is_meant):
        yield (
            f"{count} distinct fits are equally good; minima lists them. If they only swap parts "
            "of the model, give each part its own bounds."
        )


def _named(indices: Sequence[int], spec: Spec) -> str:
    more = f" and {len(indices) - _MOST_NAMED} more" if len(indices) > _MOST_NAMED else ""
    return ", ".join(spec.names[index] for index in indices[:_MOST_NAMED]) + more
