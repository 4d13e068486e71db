"""Named variables, and their kinds."""

import itertools
import os
import pickle
import shutil

import numpy as np
import pytest
import scipy.stats
from helpers import DATA, run_python
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import kmga
from kmga import Choice, Integer, Real

SPACE = {
    "length": (0.1, 5),
    "rate": Real(1e-6, 1, log=True),
    "thickness": Real(0.5, 4, step=0.1),
    "angle": Real(0, 360, periodic=True),
    "layers": Integer(1, 12),
    "alloy": Choice(["steel", "brass", None]),
}
BEST = {"length": 2, "rate": 1e-4, "thickness": 1.7, "angle": 359, "layers": 3}


def cost(p):
    assert type(p["layers"]) is int and 0 <= p["angle"] < 360
    assert p["thickness"] == round(p["thickness"], 1)
    smooth = (p["length"] - 2) ** 2 + (np.log10(p["rate"]) + 4) ** 2
    turn = 1 - np.cos(np.radians(p["angle"] - 359))
    return smooth + turn + abs(p["thickness"] - 1.7) + abs(p["layers"] - 3) + bool(p["alloy"])


@pytest.mark.parametrize(
    "keywords",
    [{}, {"batch_size": 8}, {"x0": {"angle": 20, "alloy": "brass"}}, {"local_search": "scipy"}],
)
def test_every_kind_is_solved(keywords):
    result = kmga.minimize(cost, SPACE, rng=0, **keywords)
    assert result.params.pop("alloy") is None
    assert result.params == pytest.approx(BEST, 1e-4) and result.x[5] == 2
    assert result.success and not any("bound" in note for note in result.notes)


def test_on_workers_and_vectorized():
    space = {"x": (-3, 3), "kind": Choice(["a", "b"]), "n": Integer(0, 20, step=5)}

    def f(p):
        return (p["x"] - 1) ** 2 + (p["kind"] == "a") + abs(p["n"] - 14)

    for keywords in ({"workers": 2, "asynchronous": True}, {"vectorized": True}):
        found = kmga.minimize(f, space, rng=0, maxfev=200, **keywords).params
        assert found == pytest.approx({"x": 1, "kind": "b", "n": 15}, abs=1e-3)


def test_a_list_of_kinds_gives_an_array():
    result = kmga.minimize(lambda x: np.sum((x - 7.3) ** 2), [Integer(1, 999, log=True), (0, 9)])
    assert result.x == pytest.approx([7, 7.3]) and "params" not in result


def test_options_have_no_order():
    tables = np.random.default_rng(0).random((4, 12))
    space = {f"c{i}": Choice(range(12)) for i in range(4)}

    def f(p):
        return sum(table[option] for table, option in zip(tables, p.values(), strict=True))

    result = kmga.minimize(f, space, rng=0, maxfev=150, record=True)
    assert result.x.tolist() == tables.argmin(axis=1).tolist()
    assert not any("bound" in note for note in result.notes)


def test_constraints_see_names_and_values():
    space = {"w": Real(1, 9, step=0.5), "h": (1, 9), "kind": Choice([1.0, 2.0])}
    given = [
        NonlinearConstraint(lambda p: p["w"] * p["h"] * p["kind"], 24, np.inf),
        LinearConstraint([1, 0, 0], 4.2, np.inf),
    ]
    result = kmga.minimize(lambda p: p["w"] + p["h"] + p["kind"], space, constraints=given, rng=0)
    assert result.params == pytest.approx({"w": 4.5, "h": 12 / 4.5, "kind": 2})
    assert result.constr[1] == pytest.approx([4.5])


def test_notes_and_errors_use_the_names():
    result = kmga.minimize(lambda p: p["width"], {"width": (1, 2), "idle": (0, 1)}, rng=0)
    assert "bound of width" in result.notes[0] and "idle has no effect" in result.notes[1]
    with pytest.raises(KeyError) as raised:
        kmga.minimize(lambda p: p["other"], {"kind": Choice(["a"]), "x": (0, 1)})
    assert raised.value.kmga_x["kind"] == "a"


@pytest.mark.parametrize(
    "variable",
    [
        Choice([]),
        Choice("abc"),
        Choice({1, 2}),
        ["a", "b"],
        Real(0, 1, step=2),
        Real(0, 1, log=True),
        Real(0, None, periodic=True),
        Integer(0.5, 3),
        (2, 1),
    ],
)
def test_a_bad_variable_is_named(variable):
    with pytest.raises((ValueError, TypeError), match="variable 'bad'"):
        kmga.minimize(cost, {"good": (0, 1), "bad": variable})


@pytest.mark.parametrize(
    ("x0", "cause"),
    [({"lenght": 1}, "'lenght'"), ({"alloy": "tin"}, "alloy = 'tin'"), ({"layers": 99}, "layers")],
)
def test_a_bad_start_is_named(x0, cause):
    with pytest.raises(ValueError, match=cause):
        kmga.minimize(cost, SPACE, x0=x0)


def test_a_checkpoint_resumes_and_knows_its_options(tmp_path):
    path, space = tmp_path / "run.kmga", {**SPACE, "alloy": Choice([len, "brass", None])}
    kmga.minimize(cost, space, rng=1, maxfev=60, checkpoint=path)
    resumed = kmga.minimize(cost, space, rng=1, maxfev=200, checkpoint=path)
    assert resumed.params == kmga.minimize(cost, space, rng=1, maxfev=200).params
    with pytest.raises(ValueError, match="variables"):
        kmga.minimize(cost, {**space, "alloy": Choice([min, "brass", None])}, checkpoint=path)


def test_earlier_calls_are_not_repeated():
    space = {"a": Choice(["x", "y", "z"]), "b": Real(0, 1, step=0.25)}
    every = [{"a": a, "b": b} for a, b in itertools.product("xyz", np.linspace(0, 1, 5))]
    calls = []
    evaluated = every[1:], np.arange(1.0, 15)
    kmga.minimize(lambda p: calls.append(p) or 0, space, evaluated=evaluated, rng=0)
    assert calls == every[:1]


def test_ask_and_tell_in_dicts_through_a_pickle():
    optimizer = kmga.Optimizer(SPACE, rng=0, maxfev=900)
    for count in itertools.count():
        if optimizer.done:
            break
        points = optimizer.ask(4)
        if count % 50 == 0:
            optimizer = pickle.loads(pickle.dumps(optimizer))
        optimizer.tell([cost(p) for p in points[::-1]], points=points[::-1])
    assert optimizer.result().x == pytest.approx([*BEST.values(), 2], 1e-2)


def test_least_squares_by_name():
    space = {"a": (0, 9), "power": Integer(1, 4)}
    t = np.linspace(0, 2, 9)
    result = kmga.least_squares(lambda p: p["a"] * t ** p["power"] - 2 * t**3, space, rng=0)
    assert result.params == pytest.approx({"a": 2, "power": 3})


def test_patience_zero_is_a_local_search():
    def wavy(x):
        return np.sin(3 * x[0]) + 0.1 * x[0] ** 2

    result = kmga.minimize(wavy, [(-9, 9)], x0=[3.5], method=kmga.Adaptive(patience=0), rng=0)
    assert result.x == pytest.approx(scipy.optimize.minimize(wavy, [3.5]).x, 1e-4)


@pytest.mark.parametrize(
    ("family", "truth", "bounds"),
    [
        (scipy.stats.genextreme, (0.2, 30, 4), {"c": (-1, 1), "loc": (0, 99), "scale": (0.1, 30)}),
        (scipy.stats.nbinom, (5, 0.4), {"n": (1, 30)}),
    ],
)
def test_as_the_optimizer_of_scipy_stats(family, truth, bounds):
    data = family.rvs(*truth, size=300, random_state=0)
    own = scipy.stats.fit(family, data, bounds, optimizer=kmga.minimize)
    assert own.success and own.nllf() <= scipy.stats.fit(family, data, bounds).nllf() + 1e-6


def test_slices_have_names_options_and_scales():
    result = kmga.minimize(cost, SPACE, rng=0, maxfev=60, record=True)
    axes = kmga.plot.slices(result).axes
    assert [ax.get_xlabel() for ax in axes] == list(SPACE) and axes[1].get_xscale() == "log"
    assert [label.get_text() for label in axes[5].get_xticklabels()] == ["steel", "brass", "None"]
    with pytest.raises(ValueError, match="record=True"):
        kmga.plot.slices(kmga.minimize(cost, SPACE, maxfev=5))


def test_few_calls_go_to_differences_on_a_stepped_score():
    def score(x):
        return np.floor(20 * np.sum((x - 0.3) ** 2))

    def wasted(seed):
        points = kmga.minimize(score, [(0, 1)] * 4, maxfev=100, record=True, rng=seed).points
        return [np.abs(points[:i] - points[i]).max(axis=1).min() < 1e-4 for i in range(1, 100)]

    assert np.mean([wasted(seed) for seed in range(8)]) < 0.1


def test_choices_in_noise_and_with_the_classic_method():
    space, random = {"x": (-3, 3), "kind": Choice(["a", "b", "c", "d"])}, np.random.default_rng(0)

    def f(p):
        return (p["x"] - 1) ** 2 + (p["kind"] != "c") + 0.1 * random.normal()

    for keywords in ({"noisy": True}, {"method": "classic"}):
        found = kmga.minimize(f, space, rng=0, maxfev=1500, **keywords).params
        assert found["kind"] == "c" and abs(found["x"] - 1) < 0.5


def heaviest(p):
    return (p["shim"] - 0.25) ** 2 - p["gauge"]


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize(
    ("options", "limit", "best"),
    [
        ([30, 3, 8, 14], 9, 8),
        ([40, 30, 20, 10], 25, 20),
        ([0.1, 0.2, 0.3, 0.4], 0.3, 0.3),
        (np.array([-7, -4, 0, 5]), -1, -4),
        ([True, False], 0.5, False),
    ],
)
@pytest.mark.parametrize("kind", ["linear", "bounds"])
def test_a_linear_constraint_reads_a_choice_by_its_value(kind, options, limit, best, ordered):
    space = {"gauge": Choice(options, ordered=ordered), "shim": (0, 1), "finish": Choice(["a", 2])}
    rule = {
        "linear": LinearConstraint([1, 0, 0], ub=limit),
        "bounds": Bounds(-np.inf, [limit, np.inf, np.inf]),
    }[kind]
    result = kmga.minimize(heaviest, space, constraints=rule, maxfev=120, rng=0)
    assert result.params["gauge"] == best and result.constr[0][0] == best and result.maxcv == 0


MIXED = {"gauge": Choice([3, 8, 14, 30], ordered=True), "shim": (0, 1), "n": Real(2, 3, step=0.5)}


@pytest.mark.parametrize("settings", [{}, {"vectorized": True}, {"local_search": "SLSQP"}], ids=str)
def test_an_equality_on_a_choice_and_other_variables(settings):
    rule = LinearConstraint([1, 2, 1], 11.75, 11.75)
    result = kmga.minimize(heaviest, MIXED, constraints=rule, maxfev=400, rng=0, **settings)
    assert result.params["gauge"] == 8 and result.constr[0] == pytest.approx([11.75])
    assert np.dot(list(result.params.values()), [1, 2, 1]) == pytest.approx(11.75)


def test_ask_and_tell_reads_a_choice_by_its_value_through_a_pickle():
    optimizer = kmga.Optimizer(
        MIXED, constraints=LinearConstraint([1, 1, 0], ub=9), maxfev=100, rng=0
    )
    too_heavy = {"gauge": 30, "shim": 0.25, "n": 2}
    optimizer.tell([heaviest(too_heavy)], points=[too_heavy])
    while not optimizer.done:
        optimizer = pickle.loads(pickle.dumps(optimizer))
        optimizer.tell([heaviest(p) for p in optimizer.ask(5)])
    result = optimizer.result()
    assert result.params["gauge"] == 8
    assert result.constr[0] == pytest.approx([8 + result.params["shim"]])


@pytest.mark.parametrize("option", ["thin", None, np.inf])
@pytest.mark.parametrize("rule", [LinearConstraint([1, 1], ub=3), Bounds(0, 3)])
def test_a_linear_constraint_refuses_an_option_that_is_no_number(rule, option):
    with pytest.raises(ValueError, match=f"Choice gauge .* {option!r} is no finite number"):
        kmga.minimize(heaviest, {"gauge": Choice([1, option]), "shim": (0, 1)}, constraints=rule)


SETS = """
import dataclasses, kmga

@dataclasses.dataclass
class Model:
    terms: set

options = [{"red", "green", "it's {a, b}"}, ({frozenset("xyz"), "w"}, 1), Model(set("abcd"))]
space = {"x": (0, 1), "terms": kmga.Choice(options)}
result = kmga.minimize(lambda p: p["x"], space, maxfev=%d, checkpoint="run", rng=0)
print(result.nfev, result.options)
"""


def run_with_sets(folder, hash_seed, script):
    return run_python("-c", script, cwd=folder, env={**os.environ, "PYTHONHASHSEED": hash_seed})


@pytest.mark.parametrize("earlier", [None, "checkpoint-v3-sets.kmga"])
def test_options_with_sets_resume_under_another_hash_seed(tmp_path, earlier):
    if earlier:
        shutil.copy(DATA / earlier, tmp_path / "run")
    first, second = (run_with_sets(tmp_path, seed, SETS % 15) for seed in "23")
    assert first.stdout.startswith("15 ") and first.stdout == second.stdout, second.stderr


def test_other_sets_are_still_refused(tmp_path):
    shutil.copy(DATA / "checkpoint-v3-sets.kmga", tmp_path / "run")
    refused = run_with_sets(tmp_path, "2", SETS.replace("abcd", "abce") % 15)
    assert "different variables" in refused.stderr


@pytest.mark.parametrize("record", [False, True])
@pytest.mark.parametrize("more", [{}, {"weights": Choice([{}])}, {"weights": Choice([{1: 2}])}])
def test_a_named_result_is_printed_with_all_its_variables(more, record):
    result = kmga.minimize(lambda p: p["slack"] ** 2, {"slack": (-1, 1), **more}, record=record)
    assert f"params: {result.params}" in repr(result) and "success" in str(result)
    assert all("slack" in repr(minimum) for minimum in result.minima)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_the_result_of_a_fit_is_printed():
    fit = kmga.fit(lambda t, slope: slope * t, np.arange(4.0), [0.1, 1, 2.1, 3])
    assert "slope" in repr(fit.result)


def test_a_dict_as_the_start_needs_no_bounds():
    def misses(p):
        return np.array([p["gain"] - 5, p["lag"] + 2])

    start, best = {"gain": 1, "lag": 0.5}, pytest.approx({"gain": 5, "lag": -2}, abs=1e-4)
    assert (
        kmga.minimize(lambda p: misses(p) @ misses(p), x0=start, maxfev=300, rng=0).params == best
    )
    assert kmga.least_squares(misses, x0=start, maxfev=300, rng=0).params == best
    assert kmga.Optimizer(x0=start).ask()[0] == start


@pytest.mark.parametrize(("start", "cause"), [({}, "x0"), ({0: 1}, "x0"), ({"lag": "a"}, "lag")])
def test_a_bad_dict_as_the_start_is_named(start, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        kmga.minimize(len, x0=start)
