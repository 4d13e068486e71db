"""Runs a range of cases, prints each broken guarantee, and fails if there is any."""

import argparse
import logging
import sys
import traceback
from collections import Counter

from . import fronts, stacks
from .cases import draw_cases
from .guarantees import broken_guarantees

parser = argparse.ArgumentParser(prog="make combinations", description=__doc__)
parser.add_argument("count", type=int, nargs="?", default=20_000)
parser.add_argument("--first", type=int, default=0, help="the seed of the first case")
parser.add_argument("--stacks", action="store_true", help="the cases of fit_many instead")
parser.add_argument("--fronts", action="store_true", help="the cases of pareto instead")
given = parser.parse_args()
logging.getLogger("kmga").setLevel(logging.ERROR)

totals = Counter()
seeds = range(given.first, given.first + given.count)
if given.stacks:
    cases, check = map(stacks.draw_stack, seeds), stacks.broken_guarantees
elif given.fronts:
    cases, check = map(fronts.draw_front, seeds), fronts.broken_guarantees
else:
    cases, check = draw_cases(seeds), broken_guarantees
for case in cases:
    for name, error in check(case).items():
        totals[name] += 1
        place = traceback.extract_tb(error.__traceback__)[1]
        words = " ".join(str(error).split())[:400]
        print(
            f"{name} in {case}\n    {place.line}\n    {type(error).__name__}: {words}", flush=True
        )
print(f"{totals.total()} broken guarantees in {given.count} cases:", dict(totals.most_common()))
sys.exit(bool(totals))
