import os
from pathlib import Path

import pytest
from helpers import MEASURE_RATES, SMALL_CLASSIC
from hypothesis import settings
from seed_shift import sitecustomize

from kmga._inputs import checks

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

METHODS = {"adaptive": "adaptive", "classic": SMALL_CLASSIC}
SEARCHES = ["scipy", "native", "L-BFGS-B", "Nelder-Mead", None]


def pytest_addoption(parser):
    parser.addoption(
        "--seed-shift",
        type=int,
        default=0,
        metavar="N",
        help="give the core other seeds than the tests name; the suite must pass for any N",
    )
    parser.addoption(
        "--measure-rates",
        type=int,
        metavar="RUNS",
        help="let each test of a rate count its misses in this many seeds; -rs shows the counts",
    )


def pytest_configure(config):
    config.addinivalue_line(
        "markers",
        "unshifted: the test compares with stored output of a seed, so it keeps that seed",
    )
    if runs := config.getoption("measure_rates"):
        os.environ[MEASURE_RATES] = str(runs)
    shift = config.getoption("seed_shift")
    # A process of pytest-xdist inherits the shift, as any other child does.
    if shift and not hasattr(config, "workerinput"):
        folders = [str(Path(sitecustomize.__file__).parent), os.environ.get("PYTHONPATH")]
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
        os.environ[sitecustomize.VARIABLE] = str(shift)
        sitecustomize.shift_seeds(checks)


@pytest.fixture(autouse=True)
def _keep_the_seed_if_marked(request):
    # The test's own `monkeypatch` is not used, since a test may undo it.
    with pytest.MonkeyPatch.context() as patch:
        if request.node.get_closest_marker("unshifted"):
            patch.delenv(sitecustomize.VARIABLE, raising=False)
        yield


@pytest.fixture(params=METHODS)
def method(request):
    return METHODS[request.param]


@pytest.fixture(params=SEARCHES, ids=str)
def solver(request, method):
    """The keywords of each method with each kind of local search."""
    return {"method": method, "local_search": request.param, "rng": 1}
