"""Several objectives from slow simulations: workers, interruptions, checkpoints, ask and tell."""

import json
import pickle
import shutil
import time

import numpy as np
import pytest
from helpers import ROOT, failing_after, with_header
from scipy.optimize import LinearConstraint

import kmga

BOX = [(-2, 3)] * 2
DATA = ROOT / "tests" / "data" / "fronts"
SPACE = {"width": kmga.Real(0, 2), "layers": kmga.Integer(1, 5), "alloy": kmga.Choice(["a", "b"])}
#: With these keywords and `plate`, a run was killed in its 91st call, and left the files in `DATA`.
STORED = {"objectives": ["mass", "sag"], "constraints": kmga.Returned(ub=4), "record": True}


def spheres(x):
    return x @ x, (x - 1) @ (x - 1)


def plate(p):
    mass = p["width"] * p["layers"] * (1 + (p["alloy"] == "b"))
    return (mass, 1 / (0.1 + p["width"] * p["layers"] ** 0.5)), mass


def test_processes_with_a_timeout():
    def fun(x):
        time.sleep(60 if x[0] > 2.9 else 0)
        return x @ x, (x - 1) @ (x - 1)

    keywords = {"x0": [3, 0], "maxfev": 12, "batch_size": 2, "workers": 2, "rng": 0}
    front = kmga.pareto(fun, BOX, timeout=1, catch=TimeoutError, **keywords)
    assert front.nfev == 12 and front.failures[0].x.tolist() == [3, 0]
    assert front.fun.tolist() == [list(spheres(x)) for x in front.x] != []


def test_batches_are_full_and_idle_workers_get_a_warning(caplog):
    sizes = []

    def fun(columns):
        sizes.append(columns.shape[1])
        return [(columns**2).sum(axis=0), ((columns - 1) ** 2).sum(axis=0)]

    kmga.pareto(fun, BOX, vectorized=True, batch_size=16, maxfev=3200, rng=0)
    assert set(sizes) == {16}
    kmga.pareto(spheres, BOX, workers=2, maxfev=3, rng=0)
    assert "batch_size=2" in caplog.text


def test_an_exception_carries_the_front_so_far():
    with pytest.raises(KeyboardInterrupt) as caught:
        kmga.pareto(failing_after(500, spheres, KeyboardInterrupt()), BOX, rng=0)
    front = caught.value.kmga_result
    assert (front.nfev, front.status, front.success) == (500, -2, False) and len(front) > 50


def test_a_callback_sees_the_front_grow_and_can_stop_it(capsys):
    volumes = []

    def watch(front):
        volumes.append(front.hypervolume([2, 2]))
        return volumes[-1] > 3.3

    front = kmga.pareto(spheres, BOX, callback=watch, progress=True, rng=0)
    assert front.status == 6 and front.nit == len(volumes) and volumes == sorted(volumes)
    assert f"designs={len(front)}" in capsys.readouterr().err


def test_a_front_that_has_settled_goes_on_under_a_limit(tmp_path):
    first = kmga.pareto(spheres, BOX, checkpoint=tmp_path / "run", rng=0)
    again = kmga.pareto(lambda x: 1 / 0, BOX, checkpoint=tmp_path / "run")
    assert first.success and np.array_equal(again.fun, first.fun)
    older = tmp_path / "older"
    older.write_bytes(with_header((tmp_path / "run").read_bytes(), revision="another"))
    again = kmga.pareto(lambda x: 1 / 0, BOX, checkpoint=older)
    assert again.success and np.array_equal(again.fun, first.fun)
    more = kmga.pareto(spheres, BOX, checkpoint=tmp_path / "run", maxfev=first.nfev + 500)
    assert more.hypervolume([2, 2]) > first.hypervolume([2, 2])
    with pytest.raises(ValueError, match="different method"):
        kmga.minimize(lambda x: x @ x, BOX, checkpoint=tmp_path / "run")


def test_an_earlier_front_is_built_on():
    first = kmga.pareto(spheres, BOX, maxiter=20, rng=0)
    second = kmga.pareto(spheres, BOX, evaluated=(first.x, first.fun), maxfev=20, rng=1)
    assert second.hypervolume([2, 2]) > first.hypervolume([2, 2])


@pytest.mark.parametrize("source", ["stored", "fresh"])
def test_a_checkpoint_of_another_revision_opens_whole(source, tmp_path):
    path, calls = tmp_path / "run", []

    def logged(p):
        calls.append(p)
        return plate(p)

    if source == "stored":
        shutil.copy(DATA / "checkpoint.kmga", path)
        calls += json.loads((DATA / "calls.json").read_text())
    else:
        with pytest.raises(KeyboardInterrupt):
            killed = failing_after(90, logged, KeyboardInterrupt())
            kmga.pareto(killed, SPACE, checkpoint=path, rng=0, **STORED)
        path.write_bytes(with_header(path.read_bytes(), revision="another"))
    front = kmga.pareto(logged, SPACE, checkpoint=path, maxiter=40, **STORED)
    assert front.nfev == len(calls) == len({str(p) for p in calls}) > 300
    assert front.values.tolist() == [list(plate(p)[0]) for p in calls]
    feasible = front.values[front.violations == 0]
    assert all((front.fun <= row).all(axis=1).any() for row in feasible)
    assert np.array_equal(front.constr[0][:, 0], front.fun[:, 0])


def test_a_stored_optimizer_opens_whole():
    optimizer = pickle.loads((DATA / "optimizer.pickle").read_bytes())
    before, pending = optimizer.result(), optimizer.pending
    assert (before.nfev, len(pending), before.objectives) == (90, 3, ["mass", "sag"])
    assert before.fun.tolist() == [list(plate(p)[0]) for p in before.params] != []
    for points in [pending, *(None for _ in range(30))]:
        points = points or optimizer.ask(3)
        optimizer.tell(*zip(*map(plate, points), strict=True), points=points)
    assert optimizer.result().hypervolume([4, 10]) > before.hypervolume([4, 10])


def test_ask_and_tell_gives_the_front_of_pareto():
    optimizer = kmga.Optimizer(BOX, objectives=2, maxiter=40, rng=3)
    while not optimizer.done:
        optimizer.tell([spheres(x) for x in optimizer.ask()])
    assert np.array_equal(optimizer.result().x, kmga.pareto(spheres, BOX, maxiter=40, rng=3).x)


def test_the_forms_in_which_objectives_are_told():
    optimizer = kmga.Optimizer(BOX, objectives=["a", "b"], rng=0)
    points = optimizer.ask(6)
    optimizer.tell((1, 9), points=points[0])
    optimizer.tell(np.float32("nan"), points=optimizer.ask(1))
    optimizer.tell({"b": 8, "a": 2}, points=points[1])
    optimizer.tell([{"b": 7, "a": 3}, np.nan], points=points[2:4])
    optimizer.tell({"a": [4, 5], "b": [6, 5]}, points=points[4:].round(5))
    with pytest.raises(ValueError, match=r"shape \(1, 2\)"):
        optimizer.tell([1, 2, 3], points=optimizer.ask(1))
    front = optimizer.result()
    assert front.fun.tolist() == [[1, 9], [2, 8], [3, 7], [4, 6], [5, 5]]
    assert np.array_equal(front.x, [*points[:3], *points[4:].round(5)])


def test_the_constraints_belong_to_the_points_as_they_were_told():
    limit = LinearConstraint([1, 1], ub=1.00007)
    optimizer = kmga.Optimizer(BOX, objectives=2, constraints=limit, x0=[0.50003, 0.50003], rng=0)
    optimizer.ask(1)
    optimizer.tell([1, 2], points=optimizer.pending.round(4))
    front = optimizer.result()
    assert front.x.tolist() == [[0.5, 0.5]] and front.constr[0].tolist() == [[1]]


@pytest.mark.parametrize("keywords", [{"noisy": True}, {"method": "classic"}, {"f_target": 0}])
def test_an_optimizer_refuses_what_suits_one_objective(keywords):
    with pytest.raises(TypeError, match="several objectives"):
        kmga.Optimizer(BOX, objectives=2, **keywords)
