"""A program may end while a solve runs on a daemon thread."""

import pytest
from helpers import run_python

PROGRAM = """
import ctypes, threading, time, kmga
has_begun = threading.Event()

def slow(x):
    has_begun.set()
    time.sleep(0.001)
    return x[0] ** 2

signature = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, ctypes.POINTER(ctypes.c_double))
compiled = signature(lambda n, x: slow(x))
endless = dict(bounds=[(-1, 1)] * 5, method=kmga.Adaptive(patience=None))
threading.Thread(target=lambda: kmga.minimize({}, **endless), daemon=True).start()
has_begun.wait()
time.sleep(0.1)
"""


@pytest.mark.parametrize(
    "arguments",
    ["slow", "slow, local_search='Nelder-Mead'", "compiled, batch_size=8", "slow, catch=OSError"],
)
def test_the_exit_is_clean(arguments):
    finished = run_python("-c", PROGRAM.format(arguments))
    assert (finished.returncode, finished.stderr) == (0, "")
