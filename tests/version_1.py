"""The calls with which release 0.1.0 wrote the version 1 files in `data`.

`data/reports-v1.json` holds what that release reported on opening each. None is ever regenerated.
"""

import scipy.optimize

import kmga

_LINE = scipy.optimize.LinearConstraint([1, 1], ub=-2.5)
_CLASSIC = kmga.Classic(population_size=30, n_samples=200, max_generations=25)
_ROSEN = {"fun": scipy.optimize.rosen, "jac": scipy.optimize.rosen_der}

#: The keywords beside `bumpy`, `BOX` and rng=0, and the calls after which the run was stopped.
CHECKPOINTS = {
    "adaptive-native-22": ({"local_search": "native"}, 22),
    "adaptive-none-20": ({"local_search": None}, 20),
    "adaptive-none-200": ({"local_search": None}, 200),
    "adaptive-scipy-22": ({}, 22),
    "classic-scipy-500": ({"method": "classic"}, 500),
    "unstarted": ({"x0": [0.1, 0.7]}, 0),
    "first-population": ({"x0": [0.1, 0.7]}, 5),
    "finished": ({}, None),
    "finished-classic": ({"method": _CLASSIC}, None),
    "constraints": ({"constraints": _LINE}, 40),
    "integers": ({"bounds": [(-20, 20)] * 2, "integrality": True}, 60),
    "mixed-integers": ({"bounds": [(-3, 4), (-2, 5), (1, 1)], "integrality": [1, 0, 0]}, 50),
    "gradient": (_ROSEN, 30),
    "minima": ({"method": kmga.Adaptive(patience=300), "rng": 2**70}, 500),
}

#: The keywords beside `BOX`, and the batches told before the last `ask`.
OPTIMIZERS = {
    "": ({}, None),
    "-first-ask": ({"x0": [0.1, 0.7], "rng": 1}, 0),
    "-asked": ({"maxfev": 5000, "rng": 2}, 61),
    "-asked-batch": ({"local_search": None, "rng": 2}, 70),
    "-asked-classic": ({"method": _CLASSIC, "integrality": [True, False], "rng": 3}, 3),
    "-finished": ({"local_search": None, "rng": 4}, 10**6),
}
