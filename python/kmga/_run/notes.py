"""What the user should know about a result, each thing with its remedy."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from .. import _core
from .._evaluation.interruption import is_interruption
from .spec import Spec
from .status import Status

#: Equal or missing values in fewer calls than this may be chance.
_ENOUGH_CALLS = 10
#: A note names at most this many variables.
_MOST_NAMED = 5


def notes(
    report: dict[str, Any], evidence: dict[str, Any], status: Status, spec: Spec
) -> Iterator[str]:
    calls, failed = report["nfev"], evidence["failed"]
    value = report["cost" if spec.fit else "fun"]
    errors = [failure.error for failure in report["failures"] if not is_interruption(failure.error)]
    if calls >= _ENOUGH_CALLS and 2 * failed > calls:
        note = (
            f"Most calls failed: {failed} of {calls} gave no finite value. Narrow the bounds to "
            "where f is defined, or give an x0 there."
        )
        if report["failures"]:
            note += f" The first error was {report['failures'][0].error}"
        yield note
    elif errors and spec.box.is_open and not spec.catches:
        yield (
            f"{len(errors)} calls raised an error and were skipped, as failures "
            f"lists. Bounds can keep the search away. The first was {errors[0]}"
        )
    if interrupted := len(report["failures"]) - len(errors):
        yield (
            f"{interrupted} calls far from the start took hundreds of times the usual, so they "
            "were interrupted and count as failed; failures lists them. The search therefore "
            "depended on timing. Bounds can keep it away from such points."
        )
    for names in spec.constraints.hidden_equalities() if spec.constraints else ():
        yield (
            f"The limits of {names} leave no room, which looks like an equality and was treated as "
            "one. Write it with lb == ub."
        )
    if report["maxcv"] != 0 or not math.isfinite(value):
        return
    if far := evidence["at_horizon"]:
        if spec.fit:
            yield (
                f"The best fit lies where {named(far, spec)} has grown huge, so the model tends to "
                "a simpler one there. Give a bound, or fit the simpler model."
            )
        else:
            yield f"f was still falling when {named(far, spec)} had grown huge. Give a bound there."
        return
    # `highest` covers only the calls of the search, but `calls` includes those that measure a fit's
    # errors. A fit whose first call meets `f_target` would therefore look like a flat function.
    is_fit_at_target = (spec.fit or spec.is_likelihood) and status == Status.Target
    if calls - failed >= _ENOUGH_CALLS and evidence["highest"] == value and not is_fit_at_target:
        yield (
            f"f gave one value, {value:.6g}, everywhere. Check that it uses x; if that "
            "value marks a failure, narrow the bounds or give an x0 where f works."
        )
        return
    yield from _variable_notes(report, evidence["ignored"], spec)
    if cancelling := evidence["cancelling"]:
        yield (
            f"Far out along {named(cancelling, spec)}, f was lower only by its rounding error, so "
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
    is_doubt_wanted = spec.is_global or spec.has_free_integers
    # Where a lower fit was declined, the count of searches is that fit's and not the result's.
    is_lowest = all(kind == "left" for kind, _, _ in evidence.get("selections", ()))
    if status == Status.Converged and arrivals == 1 and is_doubt_wanted and is_lowest:
        yield (
            "Only one search reached the best value, so a better one may exist: the chance is "
            f"roughly {round(chance, 1):.0%}. Give a large maxfev, raise patience in "
            "kmga.Adaptive, or compare runs with other values of rng."
        )


def _variable_notes(report: dict[str, Any], ignored: list[int], spec: Spec) -> Iterator[str]:
    at_bound = [
        index
        for index in _on_bounds(report, spec)
        if index not in ignored and _has_interior(index, spec)
    ]
    if at_bound:
        yield (
            f"The minimum lies on the bound of {named(at_bound, spec)}. "
            "Widen the bounds there, unless they are real limits."
        )
    if ignored:
        verb = "has" if len(ignored) == 1 else "have"
        yield (
            f"{named(ignored, spec)} {verb} no effect on f, so any value would do. "
            "Check how f uses x, or fix what it does not need by equal bounds."
        )


def _on_bounds(report: dict[str, Any], spec: Spec) -> list[int]:
    """Returns the variables that lie on a bound. For a fit, the core has already marked them."""
    if "active_mask" in report:
        return [index for index, side in enumerate(report["active_mask"].tolist()) if side]
    rows = zip(report["x"].tolist(), spec.box.low.tolist(), spec.box.high.tolist(), strict=True)
    return [
        index
        for index, (value, low, high) in enumerate(rows)
        if _is_on_bound(value, low) or _is_on_bound(value, high)
    ]


def _is_on_bound(value: float, bound: float) -> bool:
    """Whether a value is within a few roundings of a bound, by the rule of the core's fits."""
    return abs(value - bound) <= _core.ON_BOUND_SHARE * abs(value)


def _has_interior(index: int, spec: Spec) -> bool:
    """Whether a variable has values between its bounds, as a yes-or-no variable has not."""
    variable = spec.space.variables[index] if spec.space else None
    if variable and (variable.periodic or not variable.ordered):
        return False
    return bool(spec.box.high[index] - spec.box.low[index] > (1 if spec.integer[index] else 0))


def named(indices: Sequence[int], spec: Spec) -> str:
    more = f" and {len(indices) - _MOST_NAMED} more" if len(indices) > _MOST_NAMED else ""
    return ", ".join(spec.names[index] for index in indices[:_MOST_NAMED]) + more
