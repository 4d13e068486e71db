"""The scoreboard's statistics. The board itself takes minutes, and is no part of the tests."""

import importlib

import numpy as np
import pytest
from helpers import ROOT


@pytest.fixture
def score(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benches")
    return importlib.import_module("score")


@pytest.mark.parametrize("is_cost", [False, True])
def test_chance_is_seldom_marked_and_a_real_change_is(score, is_cost):
    draws = np.random.default_rng(0).lognormal(size=(500, 2, 200))
    assert sum(bool(score.compare(old, new, is_cost)[-1]) for old, new in draws) <= 3
    old, new = draws[0]
    marks = [score.compare(old, factor * new, is_cost)[-1] for factor in (3, 0.3)]
    assert marks == (["WORSE", "better"] if is_cost else ["better", "WORSE"])


def test_the_quick_form_sees_no_problem_or_seed_that_is_kept_for_reporting(score):
    def cases(*flags):
        options = score.parser().parse_args(flags)
        return {(f.experiment, *case) for f in score.FAMILIES for case in score.cases(f, options)}

    quick, full = cases(), cases("--full")
    assert not {case[2] for case in quick} & {case[2] for case in full}
    assert {case[:2] for case in quick} < {case[:2] for case in full}
    assert not any("held-out" in case[1] or case[0] == "cec-others" for case in quick)
