import pytest
from helpers import SMALL_CLASSIC
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

METHODS = {"adaptive": "adaptive", "classic": SMALL_CLASSIC}
SEARCHES = ["scipy", "native", "L-BFGS-B", "Nelder-Mead", None]


@pytest.fixture(params=METHODS)
def method(request):
    return METHODS[request.param]


@pytest.fixture(params=SEARCHES, ids=str)
def solver(request, method):
    """The keywords of each method with each kind of local search."""
    return {"method": method, "local_search": request.param, "rng": 1}
