"""`scale`, and bounds too wide for the unit box to resolve."""

import pickle

import numpy as np
import pytest
from helpers import Recorder, assert_same

import kmga


def relative(target):
    return lambda x: float(np.sum((x / target - 1) ** 2))


def test_a_guess_that_the_unit_box_cannot_hold_is_kept():
    f = Recorder(lambda x: abs(x[0] - 3.25))
    assert kmga.minimize(f, [(-1e20, 1e20)], x0=[3.25], rng=0).x == [3.25] == f.points[0]


def test_ask_and_tell_survives_pickling_while_the_scales_change():
    f, box = relative([3e-9, 2]), [(0, 1), (-1e20, 1e20)]
    optimizer = kmga.Optimizer(box, rng=0)
    while not optimizer.done:
        optimizer.tell([f(x) for x in optimizer.ask()])
        optimizer = pickle.loads(pickle.dumps(optimizer))
    assert_same(optimizer.result(), kmga.minimize(f, box, local_search="native", rng=0))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"scale": "log"}, r"one sign, but bounds\[0\]"),
        ({"scale": "logarithmic"}, "unknown scale"),
        ({"scale": ["log"]}, "each of the 2 variables"),
        ({"scale": ["auto", None]}, r"scale\[1\]"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(ValueError, match=message):
        kmga.minimize(pytest.fail, [(0, 1), (1, 9)], **given)
