"""What the scoreboard runs, and what it reads from each run."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple


class Measure(NamedTuple):
    name: str
    #: From a run and its count of targets to a number, or to NaN if the run does not count.
    of: Callable[[Any, int], float]
    #: A cost is compared by ratios, and less is better. Otherwise it is a share, and more is.
    is_cost: bool = False


def targets(per_variable: float = math.inf) -> Measure:
    def share(run: Any, count: int) -> float:
        return sum(hit <= per_variable * run.dim for hit in run.hits) / count

    return Measure("targets" if per_variable == math.inf else f"targets, {per_variable}n", share)


SUCCESS = Measure("success", lambda run, _: float(run.success))
#: A call that one side refuses is not cheap.
CALLS = Measure("calls", lambda run, _: math.nan if run.error else max(run.calls, 1), True)
FIRST_HIT = Measure("first hit", lambda run, _: run.hits[-1] if run.success else math.nan, True)
#: For problems without a known minimum: the share of the pairs in which a side ends lower.
WINS = Measure("wins", lambda run, _: math.inf if run.best is None else float(f"{run.best:.6g}"))
GAP = Measure("gap", lambda run, _: max(run.best or 0, 1e-8), True)
SECONDS = Measure("ms per run", lambda run, _: 1e3 * run.seconds, True)


@dataclass(frozen=True)
class Family:
    name: str
    experiment: str
    measures: tuple[Measure, ...]
    #: The seeds of the quick form, and of the full one. With none, it is not part of that form.
    seeds: tuple[int, int]
    #: Patterns of the experiment's problems: those to run, and those that only the full form runs.
    problems: str = ""
    reserved: str = "held-out"
    solver: str = "kmga"


_OWN_RULE = (SUCCESS, CALLS, FIRST_HIT)
FAMILIES = (
    Family("moved", "moved", _OWN_RULE, (40, 40)),
    Family("built-in", "built-in", (SUCCESS, SECONDS), (40, 40)),
    Family("outer", "outer", (SUCCESS, CALLS), (15, 15)),
    Family("faces", "faces", (SUCCESS, CALLS), (15, 15)),
    Family("large", "large", _OWN_RULE, (15, 15)),
    Family("convex", "gradients", (SUCCESS, CALLS), (3, 5), "^convex"),
    Family("gradients", "gradients", _OWN_RULE, (10, 15), "^other"),
    # A run that misses the well is cheap, so the calls say nothing here.
    *(
        Family(f"decoys-{form}", "decoys", (SUCCESS,), (40, 40), f"^{form}")
        for form in ("plain", "gradient", "constrained")
    ),
    Family("bbob", "bbob", (targets(200), targets(2000)), (20, 15), reserved="n20"),
    Family("unlimited", "unlimited", (SUCCESS, CALLS), (3, 5)),
    Family("short", "short", (targets(10), targets(30)), (30, 30)),
    Family("rounds", "rounds", (targets(),), (6, 6), "w(8|64|512)/", "w512"),
    Family("uneven", "uneven", (targets(),), (6, 10), solver="kmga-any-order"),
    Family("gkls", "gkls", (SUCCESS, CALLS), (200, 200), "own-rule"),
    Family("cec2017", "cec2017", (targets(),), (10, 10)),
    Family("cec2011", "cec2011", (WINS,), (6, 6)),
    Family("cec-others", "cec-others", (targets(),), (0, 5)),
    Family("rough", "rough", (SUCCESS, CALLS), (4, 6), "^(?!bbob)"),
    Family("digits", "rough", (targets(),), (10, 10), "bbob-digits"),
    Family("noise", "rough", (GAP,), (20, 20), "bbob-noise"),
    Family("mixint", "mixint", (SUCCESS, FIRST_HIT), (8, 8)),
    Family("choices", "choices", (targets(20), targets(100)), (1, 3), solver="kmga-choices"),
    Family("constrained", "constrained", _OWN_RULE, (4, 10)),
    Family("cutest", "cutest", (SUCCESS, FIRST_HIT), (1, 1)),
    Family("coco-constrained", "bbob-constrained", (targets(50), targets(500)), (1, 3)),
    Family("switches", "switches", (SUCCESS, CALLS), (2, 5)),
    Family("fits", "fits", (SUCCESS, FIRST_HIT), (30, 30), solver="kmga-least-squares"),
    Family("periods", "periods", (SUCCESS, FIRST_HIT), (3, 8), solver="kmga-least-squares"),
    Family("films", "films", (SUCCESS, FIRST_HIT), (5, 15), solver="kmga-least-squares"),
    Family(
        "constrained-fits",
        "constrained-fits",
        (SUCCESS, FIRST_HIT),
        (4, 5),
        solver="kmga-least-squares",
    ),
    Family("odes", "odes", (SUCCESS, targets(), CALLS), (2, 6), solver="kmga-least-squares"),
    Family("petab", "petab", (SUCCESS, targets(), CALLS), (1, 5), solver="kmga-least-squares"),
    # The "values" families give the same fits to `minimize`, as a sum of squares.
    Family("fit-values", "fits", (SUCCESS, FIRST_HIT), (2, 4)),
    Family("likelihoods", "odes", (SUCCESS, targets()), (1, 3)),
    Family("nist", "nist", _OWN_RULE, (6, 6), solver="kmga-least-squares"),
    Family("nist-values", "nist", _OWN_RULE, (2, 6)),
    *(
        Family(name, name, (SUCCESS, CALLS), (3, 10), solver="kmga-curve-fit")
        for name in ("nist-start", "nist-far", "nist-blind")
    ),
    Family("starts", "starts", _OWN_RULE, (1, 3), solver="kmga-from-start"),
    Family("rough-starts", "rough-starts", (SUCCESS, CALLS), (30, 30), solver="kmga-local-fit"),
    Family("rough-to-best", "rough-to-best", (SUCCESS, CALLS), (20, 20), solver="kmga-curve-fit"),
    Family("sensible", "sensible-starts", (SUCCESS, CALLS), (30, 30), solver="kmga-curve-fit"),
    Family("aliases", "aliases", (SUCCESS,), (20, 20), solver="kmga-curve-fit"),
    Family("ode-starts", "ode-starts", (SUCCESS,), (1, 2), solver="kmga-curve-fit"),
    Family("missized", "missized", (SUCCESS, CALLS), (6, 10), solver="kmga-from-start"),
    Family("tiny", "tiny", (SUCCESS, CALLS), (10, 20)),
    Family("errors", "errors", (SUCCESS,), (1, 5), solver="kmga-errors"),
    Family(
        "likelihood-errors",
        "likelihood-errors",
        (SUCCESS, CALLS),
        (3, 10),
        solver="kmga-likelihood",
    ),
    Family("intervals", "intervals", (SUCCESS, CALLS), (3, 10), solver="kmga-intervals"),
    Family("stacks", "stacks", (targets(), CALLS), (1, 3), solver="kmga-many"),
    *(
        Family(f"fronts-{budget}n", "fronts", (GAP,), seeds, f"/{budget}n/", solver="kmga-pareto")
        for budget, seeds in ((20, (1, 3)), (200, (1, 2)), (1000, (2, 4)))
    ),
    Family("classic", "published", (SUCCESS, CALLS), (4, 10), solver="classic-kmeans"),
)
