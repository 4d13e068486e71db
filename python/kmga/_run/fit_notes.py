"""The notes on a finished fit: which fit was returned, and how far it can be trusted."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._isolation import as_own
from .._types import Array
from .spec import Spec
from .uncertainty import Uncertainty
from .uncertainty_notes import uncertainty_notes

#: Fits are equally good if their costs agree to this fraction.
_EQUAL_COST_TOLERANCE = 1e-5
#: A cost below this fraction of the model's squared size counts as that of an exact fit.
_EXACT_FIT_TOLERANCE = 1e-13
#: Two fits are mirror images if the sizes of their parameters agree to this fraction.
_MIRROR_TOLERANCE = 1e-3
#: A fit that explains less than this share of the data's variation may be a miss. The best side
#: lobe of a sine's frequency explains 5%.
_LEAST_EXPLAINED_SHARE = 0.1
#: The best of many wrong minima in pure noise raises the log-likelihood by less than this.
_SIGNIFICANT_GAIN = 15
#: A note shows the values of at most this many parameters.
_MOST_SHOWN = 12
#: Why a fit was returned in place of the lowest, by the core's name for the case.
_REASONS = {
    "kept": "The fit from p0 was returned, since the data cannot tell it from the lowest fit.",
    "spike": "The fit from p0 was returned, since the lowest fit owes its gain to a single point, "
    "and is worse at the others.",
    "alias": "Of several aliases that the data cannot tell apart, the slowest was returned.",
}


def fit_notes(
    result: Any, evidence: dict[str, Any], uncertainty: Uncertainty, spec: Spec
) -> Iterator[str]:
    assert spec.fit is not None
    size = uncertainty.model_size
    tolerance = _EQUAL_COST_TOLERANCE * result["cost"] + _EXACT_FIT_TOLERANCE * size * size
    for kind, coordinates, cost in evidence["selections"]:
        x = spec.space.values(coordinates) if spec.space else coordinates
        if abs(cost - result.cost) > tolerance and not _is_same_fit(result, x, cost):
            yield _selection_note(kind, x, cost, result, spec)
    yield from uncertainty_notes(result, uncertainty, spec)
    if not uncertainty.unidentified and len(result["minima"]) > 1:
        yield from _equal_fit_notes(result, tolerance, spec)
    if spec.fit.data is not None:
        yield from _single_point_notes(result, evidence["high_leverage_rows"], uncertainty)
        yield from _poor_fit_notes(result, spec.fit.data.constant_cost, spec)


def _is_same_fit(result: Any, x: Array, cost: float) -> bool:
    """Whether another point lies within a standard error of the result, as along a flat valley."""
    variance = 2 * result.cost / max(len(result.fun) - len(x), 1)
    squared_distance = as_own(lambda: np.sum((result.jac @ (x - result.x)) ** 2))
    return bool(2 * abs(cost - result.cost) < variance and squared_distance < variance)


def _selection_note(kind: str, x: Array, cost: float, result: Any, spec: Spec) -> str:
    """Describes the fit at `x`, which the core has named as the one not returned."""
    assert spec.fit is not None
    measure, factor = ("sum of squares", 2) if spec.fit.loss == "linear" else ("cost", 1)
    measure = "deviance" if spec.fit.is_poisson else measure
    own, other = factor * result.cost, factor * cost
    shown = _shown(x, spec)
    if kind == "left":
        return (
            f"The fit from p0, at {shown}, was left for a lower one: the {measure} fell by "
            f"{other - own:.4g}, from {other:.6g} to {own:.6g}. Check that the result makes sense. "
            "Bounds can keep the search near p0, and minima lists both fits."
        )
    return (
        f"{_REASONS[kind]} The lowest fit lies at {shown}, "
        f"with a {measure} of {other:.6g} in place of {own:.6g}. "
        "Pass prefer='lowest' to get it; minima lists both fits."
    )


def _shown(x: Array, spec: Spec) -> str:
    values = [f"{value:.6g}" for value in x[:_MOST_SHOWN]]
    if spec.space:
        values = [
            f"{each.name}={each.labels[int(number)] if each.options else value}"
            for each, number, value in zip(spec.space.variables, x, values, strict=False)
        ]
    if len(x) > _MOST_SHOWN:
        values.append("...")
    return f"[{', '.join(values)}]"


def _equal_fit_notes(result: Any, tolerance: float, spec: Spec) -> Iterator[str]:
    equals = [each.x for each in result.minima if abs(each.cost - result.cost) <= tolerance]
    # Without bounds most models have mirror images, and a start says which fit is meant.
    is_meant = spec.start.is_given or all(
        np.allclose(abs(x), abs(result.x), rtol=_MIRROR_TOLERANCE, atol=0) for x in equals
    )
    if (count := len(equals)) > 1 and not (spec.box.is_open and is_meant):
        yield (
            f"{count} distinct fits are equally good; minima lists them. They may be aliases, or "
            "only swap parts of the model; a start or bounds can single one out."
        )


def _single_point_notes(result: Any, rows: list[int], uncertainty: Uncertainty) -> Iterator[str]:
    # With hardly more points than parameters, the user knows that each point counts.
    if rows and len(result["fun"]) >= 2 * uncertainty.free_parameters:
        places = ", ".join(map(str, rows[:_MOST_SHOWN]))
        yield (
            "Part of the fit rests on a single point, and would follow it wherever it lay: see the "
            f"residuals at index {places}. If that is an outlier or a hot pixel, leave it out, or "
            "use a robust loss, or bound the width of the model's features."
        )


def _poor_fit_notes(result: Any, constant_cost: float | None, spec: Spec) -> Iterator[str]:
    """A narrow minimum, such as a frequency's, can be missed although many searches agree."""
    if not (constant_cost and spec.is_global and len(result["minima"]) > 1):
        return
    # The noise of a few counts is most of their deviance, so only an insignificant gain is poor.
    if spec.measures_hessian and constant_cost - result.cost > _SIGNIFICANT_GAIN:
        return
    if result.cost > (1 - _LEAST_EXPLAINED_SHARE) * constant_cost:
        yield (
            "The fit is hardly better than a constant, and the model has several minima, so the "
            "search may have missed the right one. Plot the fit. A closer p0 or bounds can help, "
            "above all for a frequency or a narrow peak."
        )
