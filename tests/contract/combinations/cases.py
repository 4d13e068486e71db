"""A case: a problem, an entry point, and arguments that may be used together."""

from dataclasses import dataclass, field, replace

import numpy as np

import kmga

from .problems import DISCRETE, Problem, Refused, pick

FITS = ("least_squares", "curve_fit")
ANY_ORDER = "Optimizer in any order"
ASK_AND_TELL = ("Optimizer", ANY_ORDER)
SMALL_CLASSIC = kmga.Classic(population_size=20, n_samples=60, max_generations=25)


@dataclass
class Case:
    seed: int
    entry: str
    #: How the variables are declared: "pairs", "objects" or "named".
    style: str
    problem: Problem
    #: The arguments that need no translation.
    keywords: dict = field(default_factory=dict)
    #: `x0`, `init` and the points of `evaluated`, as the variables' values.
    start: np.ndarray | None = None
    population: np.ndarray | None = None
    earlier: np.ndarray | None = None
    #: "differences", "function" or "joint".
    derivatives: str = "differences"
    #: "serial", "vectorized", "map" or "threads", for the run and for one that must equal it.
    workers: str = "serial"
    other_workers: str | None = None
    #: The share of the calls after which a further run is interrupted, and then resumed.
    interruption: float | None = None
    #: For a curve, whether its variables are one array parameter, of which `fixed` holds some.
    is_array: bool = False

    @property
    def is_fit(self):
        return self.entry in FITS

    @property
    def has_final_phase(self):
        return self.is_fit or self.entry == "mle"

    @property
    def is_poisson(self):
        return self.keywords.get("likelihood") == "poisson"

    @property
    def is_open(self):
        return any(np.isinf([each.low, each.high]).any() for each in self.problem.variables)

    @property
    def has_integers(self):
        return any(each.kind in DISCRETE for each in self.problem.variables)

    @property
    def is_classic(self):
        return isinstance(self.keywords.get("method"), kmga.Classic)

    @property
    def is_noisy(self):
        return self.keywords.get("noisy", False)

    @property
    def returned(self):
        return [each for each in self.problem.conditions if each.form == "returned"]

    @property
    def separate(self):
        return [each for each in self.problem.conditions if each.form != "returned"]

    def __str__(self):
        problem = self.problem
        variables = [f"{each.kind}({each.low:.3g}, {each.high:.3g})" for each in problem.variables]
        conditions = [c.form + (" equality" if c.low == c.high else "") for c in problem.conditions]
        given = [
            name for name in ("start", "population", "earlier") if vars(self)[name] is not None
        ]
        return (
            f"case {self.seed}: {self.entry}, {self.style} {variables}, {problem.shape}, "
            f"{conditions}, {given}, {self.derivatives}, {self.workers}, {self.keywords}"
        )


def draw_case(seed):
    random = np.random.default_rng(seed)
    entries = {"minimize": 9, "scipy_method": 1, "least_squares": 4}
    entry = pick(random, **entries, **dict.fromkeys(ASK_AND_TELL, 2))
    is_classic = entry != ANY_ORDER and random.random() < 0.08
    style = "pairs" if entry == "scipy_method" else pick(random, pairs=3, objects=1, named=2)
    case = Case(seed, entry, style, draw_problem(random, entry, style, is_classic))
    problem = case.problem
    needs_sizes = case.is_open and (problem.sizes != 1).any()
    if entry == "scipy_method" or needs_sizes or random.random() < 0.4:
        case.start = problem.any_point(random)
    if random.random() < 0.06:
        case.population = np.array([problem.any_point(random) for _ in range(8)])
    if not case.returned and random.random() < 0.15:
        case.earlier = np.array([problem.any_point(random) for _ in range(random.integers(1, 20))])
    case.keywords = draw_keywords(random, case, is_classic)
    if entry not in ASK_AND_TELL:
        may_be_joint = not (case.is_fit or case.returned)
        if problem.shape != "stepped":
            case.derivatives = pick(random, differences=6, function=1, joint=may_be_joint)
        workers = {"serial": 1, "vectorized": problem.shape != "raising", "map": 1, "threads": 1}
        case.workers = "serial" if random.random() < 0.8 else pick(random, **workers)
        if case.keywords.get("asynchronous"):
            case.workers = "threads"
        elif random.random() < 0.2:
            case.other_workers = pick(random, **{**workers, case.workers: 0})
    if random.random() < 0.25:
        case.interruption = random.random()
    return case


def draw_cases(seeds):
    """The case of each seed. A fit may come again as a curve, and a value as a likelihood."""
    for case in map(draw_case, seeds):
        yield case
        if (
            case.is_fit
            and case.style == "pairs"
            and "vectorized" not in (case.workers, case.other_workers)
        ):
            prefer = pick(np.random.default_rng([case.seed, 1]), start=2, lowest=1)
            random = np.random.default_rng([case.seed, 2])
            added = {"prefer": prefer, "likelihood": pick(random, normal=2, poisson=1)}
            is_array = case.start is not None and random.random() < 0.5
            yield replace(
                case, entry="curve_fit", keywords=case.keywords | added, is_array=is_array
            )
        if case.entry == "minimize" and case.style == "named":
            yield replace(case, entry="mle")


def draw_problem(random, entry, style, is_classic):
    weights = {"real": 10, "fixed": 1}
    if random.random() < 0.4:
        weights.update(integer=6, step=2 * (style != "pairs"), choice=2 * (style == "named"))
    kinds = [pick(random, **weights) for _ in range(random.integers(1, 5))]
    forms = {"linear": 3, "returned": 3}
    if entry not in ASK_AND_TELL:
        forms.update({"function": 2, "function with jac": 1, "dict": 1})
    if entry == "scipy_method":
        del forms["returned"]
    count = random.choice(4, p=[0.45, 0.3, 0.17, 0.08])
    return Problem(
        random,
        kinds,
        may_be_open=not is_classic and random.random() < 0.35,
        forms=[pick(random, **forms) for _ in range(count)],
        shape=pick(random, smooth=7, stepped=1, nan=1, raising=entry not in ASK_AND_TELL),
    )


def draw_keywords(random, case, is_classic):
    def chance(share):
        return random.random() < share

    problem, makes_calls = case.problem, case.entry not in ASK_AND_TELL
    keywords = {"rng": case.seed}
    if is_classic:
        keywords["method"] = SMALL_CLASSIC
    else:
        patience = int(pick(random, **{"0": 3, "1": 1, "5": 4, "100": 1}))
        size = int(random.integers(4, 30)) if chance(0.1) else None
        keywords["method"] = kmga.Adaptive(patience=patience, population_size=size)
        if chance(0.3):
            keywords["batch_size"] = int(random.choice([1, 2, 4, 8, 16, 50]))
        if makes_calls and chance(0.05):
            keywords["asynchronous"] = True
        if chance(0.04):
            keywords["noisy"] = True
    if chance(0.3):
        keywords["maxfev"] = int(2 * 10 ** random.uniform(0, 2.7))
    elif keywords.get("noisy") or chance(0.93):
        # The cap keeps long runs short. Most runs end before it.
        keywords["maxfev"] = 1000
    if chance(0.05):
        keywords["maxiter"] = int(random.integers(0, 4))
    if chance(0.05):
        least = problem.least_cost + (0 if case.is_fit else problem.offset)
        keywords["f_target"] = least + 10 ** random.uniform(-6, 1)
    if chance(0.3):
        keywords["record"] = True
    if chance(0.1):
        keywords["threads"] = int(random.integers(1, 3))
    if case.population is None and chance(0.1):
        keywords["init"] = pick(random, uniform=1, triangular=1)
    if chance(0.1):
        keywords["scale"] = "linear"
    if problem.shape == "raising":
        keywords["catch"] = Refused
    if chance(0.2):
        keywords["local_search"] = draw_local_search(random, case)
    return keywords


def draw_local_search(random, case):
    names = [None]
    if not any(each.low == each.high for each in case.problem.conditions):
        names.append("native")
    if case.problem.conditions:
        names.append("sqp")
    if case.entry not in ASK_AND_TELL and not case.returned:
        names += ["scipy"] if case.problem.conditions else ["scipy", "L-BFGS-B", "Nelder-Mead"]
    return names[random.integers(len(names))]
