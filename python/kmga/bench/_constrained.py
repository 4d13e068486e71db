"""Constrained problems from the public suites: CUTEst by way of S2MPJ, and COCO's."""

import contextlib
import importlib.resources
import os
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from .._types import Array
from ._simulation import Simulation
from ._trial import Trial, success_level

#: These CUTEst problems have 2 to 10 variables and up to 40 constraints, and their files state a
#: solution. The first list has the ones with all bounds, and the second those with an open side.
_BOUNDED = """
    EQC HATFLDH HIMMELP2 HIMMELP3 HIMMELP4 HIMMELP5 HIMMELP6 HS101 HS102 HS103 HS104 HS105 HS106
    HS111 HS114 HS18 HS19 HS21 HS23 HS30 HS31 HS34 HS35I HS36 HS37 HS41 HS53 HS54 HS59 HS60 HS62
    HS65 HS66 HS70 HS71 HS72 HS74 HS75 HS80 HS81 HS83 HS85 HS87 HS95 HS96 HS97 HS98 HS99
    LEWISPOL LIN QCNEW QC TWOBARS ZECEVIC2 ZECEVIC3 ZECEVIC4
"""
_OPEN = """
    BT10 BT11 BT12 BT13 BT1 BT2 BT3 BT4 BT5 BT6 BT7 BT8 BT9 BYRDSPHR CANTILVR CB2 CB3 CHACONN1
    CHACONN2 CONGIGMZ CSFI1 CSFI2 DEMYMALO DIPIGRI DIXCHLNG FLT GENHS28 GIGOMEZ1 GIGOMEZ2
    GIGOMEZ3 HS100LNP HS100MOD HS100 HS107 HS108 HS109 HS10 HS112 HS113 HS11 HS12 HS13 HS14 HS15
    HS16 HS17 HS20 HS21MOD HS22 HS24 HS26 HS27 HS28 HS29 HS32 HS33 HS35MOD HS35 HS39 HS40 HS42
    HS43 HS44NEW HS44 HS46 HS47 HS48 HS49 HS50 HS51 HS52 HS55 HS56 HS57 HS61 HS63 HS64 HS6 HS73
    HS77 HS78 HS79 HS7 HS86 HS93 HS9 KIWCRESC LSNNODOC MADSEN MAKELA1 MAKELA2 MARATOS MATRIX2
    MIFFLIN1 MIFFLIN2 MINMAXRB MISTAKE MWRIGHT PENTAGON POLAK1 POLAK4 POLAK5 POLAK6 ROSENMMX
    S365 SIMPLLPA SIMPLLPB SNAKE SPIRAL STANCMIN STREGNE WACHBIEG WOMFLET ZY2
"""
COCO_TARGETS = np.logspace(2, -6, 41)


def _thirds(kind: str, names: list[str]) -> list[str]:
    """Marks every third problem as used for tuning, and the others as held out."""
    return [f"{kind}{'tuned' if i % 3 == 0 else 'held-out'}/{name}" for i, name in enumerate(names)]


CUTEST_NAMES = (*_thirds("bounded, ", _BOUNDED.split()), *_thirds("open, ", _OPEN.split()))
# Each of nine objectives comes with six counts of constraints.
COCO_NAMES = tuple(
    f"{'held-out' if (f - 1) // 6 % 3 != 1 else 'tuned'}/f{f}-n{n}"
    for n in (2, 5, 10)
    for f in range(1, 55)
)


def cutest(name: str, seed: int, folder: Path) -> Trial:
    """Builds a CUTEst trial. Only a problem with an open side gets its standard start."""
    from optiprofiler.problem_libs import s2mpj

    short = name.partition("/")[2]
    problem = s2mpj.s2mpj_load(short)
    text = importlib.resources.files(s2mpj).joinpath(f"src/python_problems/{short}.py").read_text()
    stated = re.findall(r"# *(?:LO )?SOLTN +([-+.\dEeD]+)\s*$", text, re.MULTILINE)
    least = min(float(value.replace("D", "e")) for value in stated)
    linear = [
        scipy.optimize.LinearConstraint(rows, low, high)
        for rows, low, high in (
            (problem.aub, -np.inf, problem.bub),
            (problem.aeq, problem.beq, problem.beq),
        )
        if len(rows)
    ]
    counts = problem.m_nonlinear_ub, problem.m_nonlinear_eq

    def constraints(x: Array) -> Array:
        parts = (f(x) for f, count in zip((problem.cub, problem.ceq), counts, strict=True) if count)
        return np.concatenate([np.empty(0), *parts])

    bounds = list(zip(problem.xl.tolist(), problem.xu.tolist(), strict=True))
    return Trial(
        problem.fun,
        bounds,
        [success_level(least)],
        500 * problem.n,
        restarts=True,
        simulation=Simulation(constraints, np.repeat([-np.inf, 0], counts), linear),
        start=np.clip(problem.x0, problem.xl, problem.xu) if name.startswith("open") else None,
    )


def coco(name: str, seed: int, folder: Path) -> Trial:
    import cocoex

    function, n = map(int, re.findall(r"\d+", name))
    options = f"dimensions:{n} function_indices:{function}"
    suite = cocoex.Suite("bbob-constrained", f"instances:{seed + 1}", options)
    problem = suite[0]

    def value(x: Array, _kept_alive: object = suite) -> float:
        return float(problem(x))

    targets = (value(coco_minimiser(problem)) + COCO_TARGETS).tolist()
    simulation = Simulation(problem.constraint, np.full(problem.number_of_constraints, -np.inf), [])
    start = np.array(problem.initial_solution)
    return Trial(
        value,
        [(-5.0, 5.0)] * n,
        targets,
        500 * n,
        restarts=True,
        simulation=simulation,
        start=start,
    )


def coco_minimiser(problem: Any) -> Array:
    """Returns the minimiser, which COCO tells only by writing a file into the working folder."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        stack.callback(os.chdir, os.getcwd())
        os.chdir(scratch)
        problem._best_parameter("print")
        return np.loadtxt(next(Path().iterdir()))
