"""The calls with which release 0.3.0 (commit 76c97ab) wrote the files in `data/release-0.3.0`.

`expected.json` there holds the calls that each run had paid for, from a log outside kmga, and what
that release reported. None of the files is ever regenerated.
"""

import zlib

import numpy as np
import scipy.optimize
from helpers import BOX, bowl

import kmga

SPACE = {
    "width": kmga.Real(0, 5),
    "rate": kmga.Real(1e-6, 1, log=True),
    "gap": kmga.Real(0, 2, step=0.25),
    "layers": kmga.Integer(1, 6),
    "alloy": kmga.Choice(["steel", "=brass", "größer"]),
}
BEST_DESIGN = {"width": 2, "rate": 1e-3, "gap": 0.75, "layers": 3, "alloy": "=brass"}


def design(p):
    """Its minimum is 0, at `BEST_DESIGN`. It fails for one layer, which gives records a NaN."""
    if p["layers"] == 1:
        return np.nan
    smooth = (p["width"] - 2) ** 2 + (np.log10(p["rate"]) + 3) ** 2
    return smooth + abs(p["gap"] - 0.75) + abs(p["layers"] - 3) + (p["alloy"] != "=brass")


def noisy_bowl(x):
    return bowl(x) + 0.1 * (zlib.crc32(x.tobytes()) / 2**32 - 0.5)


def bowl_and_sum(x):
    return bowl(x), x[0] + x[1]


_LINE = scipy.optimize.LinearConstraint([1, 1], ub=1)
_SEPARATE = [
    scipy.optimize.NonlinearConstraint(lambda x: x @ x, -np.inf, 9),
    {"type": "eq", "fun": lambda x: x[0] + x[1] - 1},
]
_CLASSIC = kmga.Classic(population_size=20, n_samples=100, max_generations=20)
#: The least value of `bowl` on the line x + y = 1, by Lagrange's condition.
_ON_LINE = 3

#: The keywords beside `bowl`, `BOX`, rng=0 and record=True; the calls after which the process was
#: killed, or None for a run that ended; and the problem's least value.
CHECKPOINTS = {
    "named": ({"fun": design, "bounds": SPACE}, 40, 0),
    "integers": ({"bounds": [(-20, 20)] * 2, "integrality": True}, 20, 0),
    "constraints": ({"constraints": _SEPARATE}, 30, _ON_LINE),
    # A run refines its start first, so this one was killed within its first SQP search.
    "sqp": ({"constraints": _LINE, "x0": [-2.5, -1.5]}, 8, _ON_LINE),
    "open": ({"bounds": [(None, None), (0, None)], "x0": [-30, 40]}, 30, 0),
    "noisy": ({"fun": noisy_bowl, "noisy": True}, 60, 0),
    "batches": ({"batch_size": 8}, 28, 0),
    "classic": ({"method": _CLASSIC}, 30, 0),
    "finished": ({"constraints": _LINE, "method": kmga.Adaptive(patience=2)}, None, _ON_LINE),
}

#: The objective; the keywords beside `BOX`, rng=0 and record=True; the batches told before the
#: last `ask`, or None for a run that ended; and the problem's least value.
OPTIMIZERS = {
    "named": (design, {"bounds": SPACE}, 6, 0),
    "integers": (bowl, {"integrality": [True, False]}, 6, 0),
    "linear": (bowl, {"constraints": _LINE, "x0": [-2.5, -1.5]}, 4, _ON_LINE),
    "returned": (bowl_and_sum, {"constraints": kmga.Returned(ub=1)}, 6, _ON_LINE),
    "open": (bowl, {"bounds": None, "x0": [-30, 40]}, 6, 0),
    "finished": (bowl, {"method": kmga.Adaptive(patience=2)}, None, 0),
}


def checkpoint_keywords(name):
    return {"fun": bowl, "bounds": BOX, "rng": 0, "record": True, **CHECKPOINTS[name][0]}


def tell(optimizer, f):
    """Answers the optimizer's question, and returns the values of the objective."""
    returned = [f(x) for x in optimizer.ask()]
    parts = list(zip(*returned, strict=True)) if f is bowl_and_sum else [returned]
    optimizer.tell(*parts)
    return list(parts[0])


def gear(p):
    """The objective of `space.json`. Its minimum is 0, at `BEST_GEAR`."""
    smooth = 1 - np.cos(np.radians(p["angle"] - 350)) + (p["offset"] + 2) ** 2
    whole = abs(p["teeth"] - 20) / 4 + abs(np.log(p["cells"] / 10))
    return smooth + whole + (p["grade"] != "middle") + (p["coated"] is not None)


BEST_GEAR = {
    "angle": 350,
    "offset": -2,
    "teeth": 20,
    "cells": 10,
    "grade": "middle",
    "coated": None,
}
#: For each space file, the objective to which `kmga solve --seed 0 --maxfev 30` applied it, with
#: `--record` and `--checkpoint`, and where that has its minimum.
COMMANDS = {"toml": ("design", BEST_DESIGN), "json": ("gear", BEST_GEAR)}


def saturation(t, top, half):
    """The model of the fits in `fits.pickle`."""
    return top * t / (half + t)
