"""Warning filters where each context has its own, as in Python's free-threaded builds."""

import sys

import pytest
from helpers import run_python

pytestmark = pytest.mark.skipif(sys.version_info < (3, 14), reason="needs context-aware warnings")

SCRIPT = """
import threading, warnings
import kmga, scipy.optimize
from kmga._isolation import as_own, ignoring_own_warnings

def loud(x):
    warnings.warn("from fun")
    return x @ x

def heard():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with ignoring_own_warnings():
            as_own(warnings.warn, "from SciPy")
        result = kmga.minimize(loud, [(-1, 1)] * 2, local_search="Powell", maxfev=60)
    print([str(each.message) for each in caught] == ["from fun"] * result.nfev)

warnings.filterwarnings("error", message="the user's")
before = list(warnings.filters)
heard()
# A second solve begins in another thread while a first is under way.
with ignoring_own_warnings():
    thread = threading.Thread(target=heard)
    thread.start()
    thread.join()
print(warnings.filters == before)
"""


def test_filters_stay_and_apply_to_the_users_function_alone():
    finished = run_python("-X", "context_aware_warnings=1", "-c", SCRIPT)
    assert finished.stdout.split() == ["True"] * 3, finished.stderr
