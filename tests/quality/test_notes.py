"""Each note appears when it is true, and an ordinary run has none."""

import re

import numpy as np
import pytest
from helpers import BOX, assert_rate, bowl

import kmga
from kmga.bench._trial import MOVED_SUITE

NOISE = np.random.default_rng(0)
PAIR = [
    {"type": "ineq", "fun": lambda x: x.sum() - 3},
    {"type": "ineq", "fun": lambda x: 3 - x.sum()},
]


def needle(x):
    return bowl(x) - 99 * (np.abs(x - [3, 4]).max() < 1e-6)


@pytest.mark.parametrize(
    ("f", "settings", "note"),
    [
        (lambda x: x[0] + (x[1] - 1) ** 2, {}, "lies on the bound of x[0]."),
        (lambda x: x[0] + (x[1] - 1) ** 2, {"method": "classic"}, "lies on the bound of x[0]."),
        (lambda x: (x[0] - 1) ** 2, {}, "x[1] has no effect"),
        (lambda x: bowl(x) + 1e-3 * NOISE.normal(), {}, "noisy=True"),
        (lambda x: 1e20, {}, "one value, 1e+20, everywhere"),
        (lambda x: 3.0, {"method": "classic"}, "one value, 3, everywhere"),
        (lambda x: np.nan, {}, "Most calls failed"),
        (needle, {"x0": [3, 4]}, "Only one search"),
        (bowl, {"constraints": PAIR}, "constraints[0] and constraints[1] leave no room"),
    ],
)
def test_a_true_note_stands_alone(f, settings, note):
    (only,) = kmga.minimize(f, BOX, rng=0, **settings).notes
    assert note in only


def test_the_stated_chance_of_a_better_minimum_grows_with_the_variables():
    def stated(n):
        def hidden(x):
            return np.sum(x**2) - 999 * (np.abs(x - 3).max() < 1e-6)

        notes = kmga.minimize(hidden, [(-5, 5)] * n, x0=[3] * n, rng=0).notes
        return int(re.search(r"roughly (\d+)%", " ".join(notes))[1])

    assert 0 < stated(2) < stated(8) < 100


def test_a_variable_hidden_only_at_the_minimum_is_seldom_said_to_have_no_effect():
    """The note rests on a few random points, all of which can lie where x[0] hides x[1]."""

    def f(x):
        return max(0, x[0]) * (2 + x[1] ** 2) + max(0, -1 - x[0])

    def draws_no_note(seed):
        return not any("no effect" in note for note in kmga.minimize(f, BOX, rng=seed).notes)

    assert_rate(draws_no_note, seeds=40, measured=(23, 200))


def test_fixed_and_binary_variables_are_not_on_a_bound():
    box = [(0, 1), (2, 2), (-1, 1)]
    result = kmga.minimize(lambda x: x @ x, box, integrality=[True, False, False], rng=0)
    assert result.notes == []


def test_the_moved_suite_draws_almost_none():
    runs = [(name, seed) for name in MOVED_SUITE for seed in (500, 501, 502)]
    noted = [
        (name, notes)
        for name, seed in runs
        if (
            notes := kmga.minimize(
                kmga.problems.get(name).shifted(seed), jac=False, local_search="native", rng=seed
            ).notes
        )
    ]
    assert len(noted) <= 4, noted
