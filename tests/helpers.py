import hashlib
import json
import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import pytest

import kmga

ROOT = Path(__file__).parent.parent
DATA = Path(__file__).parent / "data"
BOX = [(-3.0, 4.0), (-2.0, 5.0)]
#: The chance that `assert_rate` fails a search that is as good as when it was measured.
FALSE_ALARM = 2e-4
MEASURE_RATES = "KMGA_TEST_MEASURE_RATES"
SMALL_CLASSIC = kmga.Classic(population_size=60, n_samples=300, max_generations=40)


def bowl(x):
    return (x[0] - 1) ** 2 + 3 * (x[1] - 2) ** 2


def bumpy(x):
    """Only arithmetic, so that one point and a batch give the same bits."""
    a, b = x[0] * x[0] - 2, x[1] * x[1] - 1
    return a * a + b * b + 0.3 * x[0] + 0.2 * x[0] * x[1]


class Recorder:
    """A function that keeps what it was given and what it returned."""

    def __init__(self, function):
        self.function, self.points, self.values = function, [], []

    def __call__(self, x, *args):
        self.points.append(x.copy())
        self.values.append(self.function(x, *args))
        return self.values[-1]

    def stayed_in(self, bounds):
        low, high = np.transpose(bounds)
        return bool(((low <= self.points) & (self.points <= high)).all())


def failing_after(calls, function, error):
    remaining = iter(range(calls))

    def wrapped(x):
        if next(remaining, None) is None:
            raise error
        return function(x)

    return wrapped


def assert_same(first, second):
    for field in (
        "x",
        "fun",
        "nfev",
        "njev",
        "nit",
        "status",
        "history",
        "population",
        "population_energies",
    ):
        np.testing.assert_array_equal(first[field], second[field], err_msg=field)
    assert [m.fun for m in first.minima] == [m.fun for m in second.minima]


def assert_rate(succeeds, seeds, measured):
    """Asserts that `succeeds(seed)` is false for no more of `seeds` seeds than chance explains.

    `measured` is (misses, runs), as `pytest --measure-rates RUNS -rs` prints it; for a test with
    several cases it is that of the worst. The count of misses is taken as beta-binomial, which
    allows for the error of that measurement too.
    """
    # Workers import this module, and should not wait for the import of scipy.stats.
    from scipy.stats import betabinom

    if runs := int(os.environ.get(MEASURE_RATES, 0)):
        misses = sum(not succeeds(seed) for seed in range(runs))
        test = os.environ["PYTEST_CURRENT_TEST"].removesuffix(" (call)")
        pytest.skip(f"{test}: measured=({misses}, {runs})")
    misses, runs = measured
    allowed = int(betabinom.isf(FALSE_ALARM, seeds, misses + 1, runs - misses + 1))
    assert allowed < seeds / 2, "so few seeds would let even a poor search pass"
    missed = [seed for seed in range(seeds) if not succeeds(seed)]
    assert len(missed) <= allowed, f"of {seeds} seeds {allowed} may miss, but these did: {missed}"


def run_python(*arguments, **settings):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **settings)


def output_of(script):
    finished = run_python("-c", textwrap.dedent(script))
    assert finished.returncode == 0, finished.stderr
    return finished.stdout.strip()


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def with_header(content, **changes):
    """A checkpoint of today's format with other entries in its header."""
    first, sums, rest = content.split(b"\n", 2)
    length = int(sums.split()[1])
    header, arrays = rest[:length].split(b"\n", 1)
    body = json.dumps({**json.loads(header), **changes}).encode() + b"\n" + arrays
    sums = f"{hashlib.sha256(body).hexdigest()} {len(body)}".encode()
    return b"\n".join([first, sums, body + rest[length:]])


def with_noise(f, deviation=1.0, seed=0):
    generator = np.random.default_rng(seed)
    return lambda x: f(x) + deviation * generator.normal(size=np.shape(x[0]))
