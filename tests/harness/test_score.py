"""The scoreboard's statistics and choice of runs. The whole board takes minutes, and is not run."""

import importlib
import sys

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


def test_a_family_whose_package_is_missing_is_skipped_and_the_next_one_runs(
    score, monkeypatch, capsys
):
    pytest.importorskip("loky")
    # With None in `sys.modules`, a module counts as missing even where it is installed.
    monkeypatch.setitem(sys.modules, "optiprofiler", None)
    families = {family.name: family for family in score.FAMILIES}
    small = score.Family("small", "moved", families["moved"].measures, (1, 1), "^camel$")
    monkeypatch.setattr(score, "FAMILIES", (families["cutest"], small))
    monkeypatch.setattr(sys, "argv", ["score.py", "--baseline", "tree"])
    assert score.main() == 0
    _, skipped, ran, *rest = capsys.readouterr().out.splitlines()
    assert skipped.startswith("cutest") and skipped.endswith("-m pip install optiprofiler")
    assert ran.split()[:2] == ["small", "1/1"]
    assert "Skipped for a missing package: cutest." in rest
