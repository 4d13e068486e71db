"""Array parameters, `fixed`, `derive` and lmfit's `Parameters`, against models with plain names."""

import functools

import lmfit
import numpy as np
import pytest
import scipy.optimize as so
from hypothesis import given, settings
from hypothesis import strategies as st

import kmga

X = np.linspace(0, 28, 140)
START = {"height": [2, 2, 2], "centre": [6, 15, 21], "width": 1, "level": 0}


def peaks(x, height, centre, width, level):
    return level + height @ np.exp(-0.5 * ((x - centre[:, np.newaxis]) / width) ** 2)


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


NOISE = np.random.default_rng(0).normal(0, 0.05, len(X))
Y = peaks(X, np.array([3, 1, 2]), np.array([6.5, 14, 21.5]), 1.2, 0.5) + NOISE
DECAY = decay(X, 5, 0.3, 0.7) + NOISE
fit = functools.partial(kmga.fit, rng=0)


def test_arrays_and_a_fixed_value_give_the_fit_of_the_flat_model():
    found = fit(peaks, X, Y, START, bounds={"height": (0, None)}, fixed={"level": 0.5})
    popt, pcov = so.curve_fit(
        lambda x, *p: peaks(x, np.array(p[:3]), np.array(p[3:6]), p[6], 0.5),
        X,
        Y,
        [2, 2, 2, 6, 15, 21, 1],
    )
    assert found.params["centre"] == pytest.approx(popt[3:6], 1e-6)
    assert found.stderr["height"] == pytest.approx(np.sqrt(np.diag(pcov))[:3], 1e-3)
    assert (found.params["level"], found.stderr["level"], found.dof) == (0.5, 0, len(X) - 7)
    low, high = found.intervals()["height"]
    assert (high - low) / 2 == pytest.approx(1.978 * found.stderr["height"], 1e-2)
    assert found.intervals(names=["height[1]"]) == {"height[1]": (low[1], high[1])}
    assert list(found.profiles(names="centre")) == ["centre[0]", "centre[1]", "centre[2]"]
    rows = [line.split() for line in str(found).splitlines()]
    assert rows[2][0] == "height[1]" and rows[8] == ["level", "0.5", "fixed"]
    gradient = np.array([popt[6], 0, 0, 0, 0, 0, popt[0]])
    area = found.derive(lambda p: p["height"][0] * p["width"])
    assert area == pytest.approx((popt[0] * popt[6], np.sqrt(gradient @ pcov @ gradient)), 1e-3)
    assert found.derive(lambda p: p["centre"])[1] == pytest.approx(found.stderr["centre"])
    assert fit(peaks, X, Y, found.params).chi2 < found.chi2


def test_a_global_fit_of_twelve_data_sets():
    t, heights = X[:30], np.linspace(1, 5, 12)
    sets = list(
        decay(t, heights[:, np.newaxis], 0.4, 0)
        + np.random.default_rng(0).normal(0, 0.05, (12, 30))
    )
    found = fit(
        lambda t, a, k: [each * np.exp(-k * t) for each in a], t, sets, {"a": np.ones(12), "k": 1}
    )
    _, pcov = so.curve_fit(
        lambda t, *p: np.outer(p[:12], np.exp(-p[12] * t)).ravel(),
        t,
        np.ravel(sets),
        [*heights, 0.4],
    )
    assert found.pcov == pytest.approx(pcov, 1e-3) and len(found.predict(t)) == 12


def test_the_intervals_of_peaks_do_not_swap_their_names():
    y = peaks(X, np.array([0.2, 0.15, 0.25]), np.array([6.5, 14, 21.5]), 1.2, 0) + 2 * NOISE
    start = {**START, "height": [0.2] * 3, "centre": [6.5, 14, 21.5]}
    low, high = fit(peaks, X, y, start, bounds={"centre": (0, 28), "width": (0.5, 3)}).intervals()[
        "centre"
    ]
    assert (high[:-1] < low[1:]).all()


@pytest.mark.parametrize(
    "bounds",
    [
        {"centre": ([0, 14.5, 18], [9, 17, 28])},
        {"centre": [(0, 9), (14.5, 17), kmga.Real(18, 28)]},
        {"centre": (0, 28), "centre[1]": (14.5, 17)},
        {"centre": ([None, 14.5, None], None)},
        ([-9] * 4 + [14.5] + [-9] * 3, 99),
    ],
)
def test_the_bounds_of_an_array(bounds):
    found = fit(peaks, X, Y, START, bounds=bounds, method=kmga.Adaptive(patience=0))
    assert found.params["centre"][1] == 14.5 and "bound of centre[1]" in found.notes[0]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.lists(st.integers(1, 3), max_size=2).map(tuple), min_size=1, max_size=3), st.data()
)
def test_every_element_keeps_its_place(shapes, data):
    """Each element is measured twice, so its estimate is known."""
    random = np.random.default_rng(0)
    truth = {f"p{i}": random.normal(size=shape) for i, shape in enumerate(shapes)}
    held = data.draw(st.sets(st.sampled_from(list(truth)), max_size=len(truth) - 1))

    def flat(params):
        return np.concatenate([np.ravel(params[name]) for name in truth])

    y = np.r_[flat(truth) - 0.1, flat(truth) + 0.1]
    start = {name: np.ones_like(value) for name, value in truth.items()}
    fixed = {name: truth[name] + 1 for name in held}
    found = fit(lambda _, **p: np.tile(flat(p), 2), None, y, start, 1.0, True, fixed=fixed)
    for name, value in truth.items():
        assert found.params[name] == pytest.approx(value + (name in held), abs=1e-6)
        assert found.stderr[name] == pytest.approx(
            np.full(value.shape, (name not in held) / 2**0.5)
        )


def test_a_fixed_value_arrives_as_it_was_given():
    seen = set()

    def model(t, a, k, c, order, mode, limit, *, shape=np.exp):
        seen.add((type(order), mode, limit, shape))
        return decay(t, a, k, c)

    fixed = {"order": 2, "mode": "fast", "limit": np.inf, "shape": np.sin, "c": 0.7}
    found = fit(model, X, DECAY, {"a": 4, "k": 1, "c": 99}, bounds={"c": (5, 6)}, fixed=fixed)
    assert seen == {(int, "fast", np.inf, np.sin)} and found.notes == []
    assert {name: found.params[name] for name in fixed} == fixed
    popt, pcov = so.curve_fit(lambda t, a, k: decay(t, a, k, 0.7), X, DECAY, [4, 1])
    for p0 in (None, [4, 1], [4, 1, 0]):
        ours = kmga.curve_fit(decay, X, DECAY, p0, fixed={"c": 0.7}, rng=0)
        assert ours[0] == pytest.approx([*popt, 0.7], 1e-5)
        assert ours[1] == pytest.approx(np.pad(pcov, (0, 1)), 1e-3)
    one = fit(peaks, X, Y, START, fixed={"centre[1]": 14})
    assert one.params["centre"][1] == 14 and list(one.stderr["centre"] > 0) == [True, False, True]
    starred = fit(lambda t, *p: decay(t, *p), X, DECAY, [4, 1, 0], fixed={"p[2]": 0.7})
    assert starred.result.x == pytest.approx([*popt, 0.7], 1e-5)


def test_constraints_and_a_jacobian_get_the_arrays():
    def line(x, b):
        return b[0] + b[1] * x

    tie = {"type": "eq", "fun": lambda p: p["b"].sum() - 1, "jac": lambda p: {"b": [1, 1]}}
    given = {"bounds": {"b": (-9, 9)}, "jac": lambda x, b: np.c_[x**0, x], "constraints": tie}
    found = fit(line, X, 0.6 + 0.4 * X + NOISE, {"b": [0, 0]}, **given)
    assert found.derive(lambda p: p["b"].sum()) == pytest.approx((1, 0), abs=1e-7)


def test_lmfits_parameters_keep_their_limits_and_what_is_fixed():
    start = lmfit.create_params(
        a=1, k={"value": 0.1, "min": 0, "max": 0.25}, c={"value": 0.5, "vary": False}
    )
    peer = lmfit.Model(decay).fit(DECAY, start, t=X).params.valuesdict()
    assert fit(decay, X, DECAY, start).params == pytest.approx(peer, 1e-5)
    assert kmga.curve_fit(decay, X, DECAY, start, rng=0)[0] == pytest.approx(
        list(peer.values()), 1e-5
    )
    assert fit(decay, X, DECAY, start, bounds={"k": (0, 9)}).params["k"] > 0.25
    start["c"].set(expr="a / 10")
    with pytest.raises(ValueError, match=r"'c' has the expr"):
        fit(decay, X, DECAY, start)


def test_names_follow_the_dict_that_has_them_all():
    def starred(t, *p):
        return decay(t, *p)

    truth, box = fit(decay, X, DECAY).params, dict.fromkeys("akc", (0, 9))
    found = fit(starred, X, DECAY, {"k": 1}, bounds=box)
    assert found.params == pytest.approx(truth, 1e-5) and found.notes == []
    assert "taken as a, c, k" in str(fit(starred, X, DECAY, {"a": 4, "c": 1}, bounds={"k": (0, 9)}))
    assert "taken as c, k, a" in str(fit(starred, X, DECAY, dict.fromkeys("cka", 1), bounds=box))
    by_keyword = fit(lambda t, **p: decay(t, **p), X, DECAY, {"c": 0, "k": 1}, bounds={"a": (0, 9)})
    assert by_keyword.params == pytest.approx(truth, 1e-5)
    assert fit(functools.partial(decay, k=truth["k"]), X, DECAY).params["c"] == pytest.approx(
        truth["c"], 1e-5
    )


def test_an_array_of_one_stays_an_array_only_if_the_model_needs_that():
    one_peak = {"height": [2], "centre": [6], "width": 1, "level": 0}
    assert fit(peaks, X, Y, one_peak).params["height"].shape == (1,)
    assert type(fit(decay, X, DECAY, {"a": DECAY[X == 0], "k": 1}).params["a"]) is float


def test_one_number_is_a_start_beside_named_bounds():
    found = fit(lambda t, k: decay(t, 5, k, 0.7), X, DECAY, 1.5, bounds={"k": (0, 9)})
    assert found.params["k"] == pytest.approx(0.3, 0.02)


def test_what_could_be_read_in_two_ways_is_refused():
    with pytest.raises(ValueError, match="p0 must give a, k, c"):
        fit(lambda t, a, k, c=0.0: decay(t, a, k, c), X, DECAY, [1, 1], fixed={"a": 5})
    with pytest.raises(ValueError, match="did you mean 'rate'"):
        fit(lambda t, a, rate=1.0, **_: decay(t, a, rate, 0), X, DECAY, {"a": 1, "rat": 1})
    with pytest.raises(ValueError, match=r"could be \(lows, highs\) or a pair"):
        fit(lambda t, p: decay(t, *p, 0), X, DECAY, {"p": [2, 5]}, bounds={"p": ((0, 3), (4, 9))})


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"fixed": {"levl": 1}}, "name in fixed.*did you mean 'level'"),
        ({"fixed": ["level"]}, "fixed must be a dict"),
        ({"fixed": {"level": np.nan}}, r"fixed\['level'\] must be a number"),
        ({"fixed": {"height[3]": 1}}, r"name in fixed 'height\[3\]'"),
        ({"bounds": {"height": ([0, 0], 9)}}, r"shape \(2,\), which does not broadcast to \(3,\)"),
        ({"bounds": {"height": [(0, 9)] * 2}}, "has 2 pairs"),
        ({"bounds": {"width": ([0, 0], 9)}}, "shape of its start"),
        ({"bounds": {"centre": (0, 20)}}, r"centre\[2\] = 21.0 in p0 is outside"),
        ({"p0": {**START, "height": []}}, "empty array"),
        ({"p0": [[2, 2], [6, 15], 1, 0]}, "give array parameters in a dict"),
        ({"p0": [1, 1], "fixed": {"level": 1}}, "p0 must give height, centre, width, level"),
    ],
)
def test_a_bad_declaration_is_named(keywords, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        fit(peaks, X, Y, **{"p0": START, **keywords})
