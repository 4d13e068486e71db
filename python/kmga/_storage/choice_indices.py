"""Opening a checkpoint of release 0.3.0 whose linear constraint read a `Choice` by its index.

That was a wrong result, so what the file says about feasibility is void. Its values of the
objective still hold, and the run goes on from them with the constraints read by value.
"""

import logging
from typing import Any

import numpy as np

from .. import _core
from .._run.spec import Spec
from .container import Saved

_RELEASE = "0.3.0+2ab6587e1bdff626"


def may_hold_them(saved: Saved, spec: Spec) -> bool:
    has_choice = spec.space is not None and any(each.options for each in spec.space.variables)
    parts = spec.constraints.parts if spec.constraints else []
    has_linear = any(part.matrix is not None for part in parts)
    return saved.header.get("revision") == _RELEASE and has_choice and has_linear


def judged_anew(saved: Saved, spec: Spec, source: str) -> _core.Run:
    """The run with its calls and points, of which the best is chosen again."""
    assert spec.constraints is not None
    record, size = saved.record, spec.box.size
    tables = [record[name] for name in ("population", "told", "minima", "evaluations")]
    if len(record["x"]):
        tables.append([[*record["x"], record["fun"], record["maxcv"]]])
    rows = np.vstack(tables)
    # The file does not say which constraint a point broke, so only the feasible ones are of use.
    rows = rows[rows[:, -1] == 0]
    rows[:, -1] = spec.constraints.violations(rows[:, :size])
    void: dict[str, Any] = {
        name: record[name][:0]
        for name in ("x", "history", "minima", "known", "known_digests", "estimate", "constr")
    }
    void.update(multipliers=np.empty(0), fun=np.inf, maxcv=np.inf, ended=False)
    void.update(told=rows[:0], population=rows[: len(record["population"])])
    run = spec.new_run(saved.header["seed"])
    run.restore({**record, **void})
    run.inform(rows)
    logging.getLogger("kmga").warning(
        "%s is from a kmga that read a Choice in a linear constraint by its index; the run goes on "
        "from its %d calls, and judges their points by the options' values",
        source,
        record["nfev"],
    )
    return run
