"""Ask and tell with points that come back rounded, changed, or not at all."""

import pickle

import numpy as np
import pytest
from helpers import BOX, bowl
from scipy.optimize import LinearConstraint

import kmga

pytestmark = pytest.mark.filterwarnings("error")


def printed(form):
    return lambda points: np.char.mod(form, points).astype(float)


def single(points):
    return points.astype(np.float32).astype(float)


ROUNDINGS = {
    **{form: printed(form) for form in ("%g", "%.4f", "%.2f", "%.2e", "%.15g")},
    "float32": single,
    "float32 as text": lambda points: points.astype(np.float32).astype(str).astype(float),
    "text as float32": lambda points: single(points.round(4)),
}


def drive(optimizer, rounded, f=bowl, rounds=10**6):
    """Evaluates at the rounded points, and tells them in reverse. Gives all that it told."""
    told = []
    for count in range(rounds):
        if optimizer.done:
            break
        points = rounded(optimizer.ask(4))[::-1]
        if count % 40 == 5:
            optimizer = pickle.loads(pickle.dumps(optimizer))
        optimizer.tell([f(x) for x in points], points=points)
        told += points.tolist()
    return optimizer, told


@pytest.mark.parametrize("name", ROUNDINGS)
def test_rounded_points_answer_and_each_value_keeps_its_point(name):
    optimizer = kmga.Optimizer(BOX, batch_size=4, maxfev=600, record=True, rng=0)
    optimizer, told = drive(optimizer, ROUNDINGS[name])
    result = optimizer.result()
    assert not len(optimizer.pending) and result.points.tolist() == told
    assert result.fun == bowl(result.x) == min(map(bowl, told)) < 1e-2
    assert all(minimum.fun == bowl(minimum.x) for minimum in result.minima)
    assert list(map(bowl, result.population)) == result.population_energies.tolist()


@pytest.mark.parametrize("name", ["%g", "%.4f", "float32"])
def test_rounding_may_cross_a_bound(name):
    bounds = [(-1, np.pi), (np.e, np.e), (None, None)]
    optimizer = kmga.Optimizer(bounds, x0=[np.pi, np.e, 1 / 3], maxfev=40, rng=0)
    optimizer, told = drive(optimizer, ROUNDINGS[name], lambda x: x[2] ** 2 - x[0])
    assert not len(optimizer.pending) and optimizer.result().x.tolist() in told
    with pytest.raises(ValueError, match="outside its bounds"):
        optimizer.tell([0], points=[[3.2, np.e, 0]])


@pytest.mark.parametrize("name", ["%g", "float32"])
def test_named_variables_of_every_kind(name):
    space = {
        "rate": kmga.Real(1e-9, 1, log=True),
        "angle": kmga.Real(0, 2 * np.pi, periodic=True),
        "gap": kmga.Real(0, 90, step=0.1),
        "count": kmga.Integer(0, 10**9),
        "kind": kmga.Choice(["a", "b"]),
    }

    def cost(p):
        return p["rate"] + np.cos(p["angle"]) + p["gap"] + p["count"] / 1e9

    optimizer = kmga.Optimizer(space, maxfev=60, rng=0)
    while not optimizer.done:
        points = optimizer.ask(4)
        for point in points:
            numbers = ROUNDINGS[name](np.array(list(point.values())[:4], float))
            point.update(zip(space, numbers.tolist(), strict=False))
        optimizer.tell(list(map(cost, points)), points=points)
        assert not optimizer.pending
    assert optimizer.result().fun == cost(optimizer.result().params)


def test_constraints_are_reported_at_the_told_point():
    optimizer = kmga.Optimizer(BOX, constraints=LinearConstraint([3, 7], 1, 1), maxfev=80, rng=0)
    result = drive(optimizer, printed("%.4f"))[0].result()
    assert result.fun == bowl(result.x)
    assert result.constr[0] == pytest.approx([result.x @ [3, 7]], abs=1e-12)
    assert result.maxcv == pytest.approx(abs(result.constr[0][0] - 1), abs=1e-7)


@pytest.mark.parametrize("hint", [[1, 2000], [1.02, 2001], [1.3, 2001]])
def test_a_round_hint_nearby_is_another_point(hint):
    optimizer = kmga.Optimizer([(0, 90), kmga.Integer(0, 9000)], x0=[1.003, 2001])
    asked = optimizer.ask(1)
    optimizer.tell([0], points=[hint])
    assert optimizer.pending.tolist() == asked.tolist() == [[1.003, 2001]]


def test_a_refused_tell_teaches_no_format():
    optimizer = kmga.Optimizer(BOX, batch_size=4, rng=0)
    points = optimizer.ask(4)
    before = optimizer._matcher.as_json()
    with pytest.raises(ValueError, match="needs 4 values"):
        optimizer.tell([1.0], points=points.round(8))
    assert optimizer._matcher.as_json() == before
    optimizer.tell([1.0] * 4, points=points.round(8))
    assert optimizer._matcher.as_json() != before


def test_points_that_are_changed_too_much_give_one_warning():
    with pytest.warns(UserWarning, match="not asked for.* pending") as caught:
        optimizer, _ = drive(
            kmga.Optimizer(BOX, rng=0), lambda points: 0.77 * points + 0.1, rounds=30
        )
    assert [warning.filename for warning in caught] == [__file__]
    assert any("pending" in note for note in optimizer.result().notes)


def test_hints_beside_the_answers_give_no_warning():
    optimizer, hints = kmga.Optimizer(BOX, rng=0), np.random.default_rng(0).random((30, 2))
    for hint in hints:
        points = optimizer.ask(2)
        optimizer.tell([bowl(hint)], points=[hint])
        optimizer.tell(bowl(points.T), points=points)


def test_a_lost_point_gives_a_warning_once_nothing_else_is_left():
    optimizer = kmga.Optimizer(BOX, maxfev=20, rng=0)
    optimizer.ask(1)
    with pytest.warns(UserWarning, match="waits for 1 pending"):
        drive(optimizer, np.asarray, rounds=1100)
