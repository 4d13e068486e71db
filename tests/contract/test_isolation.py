"""A run leaves the program around it alone, and is not upset by that program's settings."""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy
from helpers import BOX, assert_same, bowl
from numpy.lib import NumpyVersion

import kmga

DISC = {"type": "ineq", "fun": lambda x: 4 - float(x[0]) ** 2 - float(x[1]) ** 2}
LINE = {"type": "eq", "fun": lambda x: float(x[0]) - float(x[1])}


def test_solves_in_threads_leave_the_warning_filters_alone():
    def solve(seed):
        return kmga.minimize(
            lambda x: time.sleep(1e-4) or bowl(x), BOX, constraints=DISC, maxfev=99, rng=seed
        )

    solve(0)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(solve, range(12)))
    assert warnings.filters == before


@pytest.mark.parametrize("search", ["scipy", "trust-constr"])
def test_the_users_warnings_arrive_and_scipys_do_not(search):
    counts = {"f": 0, "g": 0}

    def warning(name, function):
        def wrapped(x):
            counts[name] += 1
            warnings.warn_explicit(name, UserWarning, "model.py", 1, "scipy.stats")
            return function(x)

        return wrapped

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        constraint = {"type": "ineq", "fun": warning("g", DISC["fun"])}
        kmga.minimize(
            warning("f", np.sum),
            BOX,
            constraints=constraint,
            local_search=search,
            maxfev=150,
            rng=0,
        )
    assert sorted(str(w.message) for w in caught) == ["f"] * counts["f"] + ["g"] * counts["g"]


@pytest.mark.parametrize(
    "settings",
    [{}, {"local_search": "L-BFGS-B"}, {"local_search": "Powell"}, {"constraints": [DISC, LINE]}],
    ids=["BFGS", "L-BFGS-B", "Powell", "constraints"],
)
def test_seterr_applies_to_the_users_function_alone(settings):
    easom, modes = kmga.problems.get("easom"), set()

    def f(x):
        modes.update(np.geterr().values())
        return 1e-300 * easom(x)

    settings = {"maxfev": 600, "rng": 0, **settings}
    with np.errstate(all="raise"):
        strict = kmga.minimize(f, easom.bounds, **settings)
    assert modes == {"raise"}
    assert_same(strict, kmga.minimize(f, easom.bounds, **settings))


@pytest.mark.skipif(NumpyVersion(scipy.__version__) < "1.14.0", reason="needs COBYQA")
def test_nested_cobyqa_is_refused():
    settings = {"local_search": "COBYQA", "maxfev": 25, "rng": 0}
    with pytest.raises(ValueError, match="another local_search"):
        kmga.minimize(lambda x: kmga.minimize(bowl, BOX, **settings).fun + x[0], BOX, **settings)
