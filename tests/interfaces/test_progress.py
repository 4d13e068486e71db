"""`progress=True`."""

from helpers import BOX, assert_same, bumpy

import kmga


def test_the_progress_bar_shows_calls_and_best_value(capsys):
    result = kmga.minimize(bumpy, BOX, progress=True, rng=0)
    shown = capsys.readouterr().err
    assert f"{result.nfev} calls" in shown and f"best={result.fun:.8g}" in shown
    assert_same(result, kmga.minimize(bumpy, BOX, rng=0))
