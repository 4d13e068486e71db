"""What each part of the adaptive method earns: a family on which it matters, with and without it.

python benches/ablation.py [PART ...]
"""

import argparse
import dataclasses
import sys
from pathlib import Path

import baseline
import score
from score_families import FAMILIES

#: The part, the family, a pattern of its problems, the seeds, and the measure.
ROWS = (
    ("multistart", "moved", "", 10, "calls"),
    ("coordinate-search", "bbob", r"f0?[1-5]\b", 15, "targets, 200n"),
    ("cma-es", "bbob", "n5", 8, "targets, 2000n"),
    ("basin-hopping", "gradients", "potential", 30, "first hit"),
    ("quadratic-model", "large", "elp|cm", 10, "first hit"),
    ("trust-region", "short", "", 30, "targets, 30n"),
    ("valley-search", "gkls", "own-rule", 40, "success"),
    ("differential-evolution", "cec2017", "", 5, "targets"),
    ("first-guess", "rough-to-best", "", 3, "calls"),
    ("slope-check", "missized", "bowl|valley", 15, "success"),
    ("rounding-check", "missized", "redundant", 20, "success"),
    ("magnitude-search", "tiny", "", 20, "success"),
    ("dense-scan", "periods", "", 4, "success"),
    ("alias-search", "aliases", "", 20, "success"),
    ("inspection", "rough", "ripple/[a-h]", 1, "calls"),
    ("random-search", "rough", "nan/", 8, "calls"),
    ("neighbour-search", "switches", "rosenbrock", 8, "success"),
    ("bayesian-search", "choices", r"f\d-n5", 3, "targets, 20n"),
    ("steady-state", "uneven", "w16", 3, "targets"),
    ("averaging", "noise", "noise.*n5", 4, "gap"),
)


def main(parts: list[str]) -> None:
    known = [row[0] for row in ROWS]
    if unknown := [part for part in parts if part not in known]:
        raise SystemExit(f"{unknown[0]} is no part; choose from {', '.join(known)}")
    print("| Part | Family | Measure | With | Without | Change |")
    print("| --- | --- | --- | ---: | ---: | ---: |")
    with baseline.process(None) as whole, baseline.process(None) as less:
        for part, name, problems, seeds, measure in ROWS:
            if parts and part not in parts:
                continue
            family = next(family for family in FAMILIES if family.name == name)
            family = dataclasses.replace(family, problems=problems, seeds=(seeds, seeds))
            cases = score.cases(family, argparse.Namespace(full=True, seeds=1, nist=None))
            jobs = [
                (family.experiment, case, family.solver, (seed, seed), Path())
                for case, seed in cases
            ]
            futures = [
                [side.submit(score.run_case, *job, without) for job in jobs]
                for side, without in ((whole, None), (less, part))
            ]
            runs = ([future.result() for future in side] for side in futures)
            row = next(row for row in score.rows(family, *runs) if row[0] == measure)
            print("|", " | ".join((part, name, *row[:-1])), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
