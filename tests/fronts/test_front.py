"""The archive and the hypervolume against moocore, and the help with a decision."""

import pickle

import matplotlib
import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot

import kmga

matplotlib.use("agg")


def front_of(values, **keywords):
    """Returns the front of these rows of objectives. The point of each is its row's number."""
    values = np.asarray(values, float)
    keywords.setdefault("objectives", values.shape[1])
    points = np.arange(len(values), dtype=float)[:, np.newaxis]
    optimizer = kmga.Optimizer([(0, len(values))], evaluated=(points, values), **keywords)
    return optimizer.result()


def arc(count, power=2):
    share = np.linspace(0, 1, count)
    return np.column_stack([share**power, (1 - share) ** power])


@given(st.integers(2, 6), st.integers(1, 300), st.sampled_from([1, 2, 9]), st.integers(0, 999))
def test_the_archive_and_its_hypervolume_are_those_of_moocore(count, size, decimals, seed):
    random = np.random.default_rng(seed)
    size = size if count < 5 else 1 + size // 5
    values = random.dirichlet(np.ones(count), size) + random.uniform(0, 0.1, (size, 1))
    front = front_of(values := values.round(decimals))
    assert sorted(front.x[:, 0]) == np.flatnonzero(moocore.is_nondominated(values)).tolist()
    reference = random.uniform(0.5, 1.2, count)
    expected = moocore.hypervolume(values, ref=reference)
    assert front.hypervolume(reference) == pytest.approx(expected, rel=1e-11, abs=1e-15)


@pytest.mark.parametrize("count", [2, 3, 6])
def test_a_long_run_keeps_what_moocore_keeps(count):
    centres = np.random.default_rng(count).uniform(size=(count, 4))
    front = kmga.pareto(
        lambda x: ((x - centres) ** 2).sum(axis=1), [(0, 1)] * 4, maxfev=6000, record=True, rng=0
    )
    assert front.fun.tolist() == sorted(moocore.filter_dominated(front.values).tolist())


@pytest.mark.parametrize("power", [0.5, 1, 4], ids=["concave", "straight", "convex"])
def test_the_knee_of_a_symmetric_front_is_its_middle_in_any_units(power):
    assert front_of(arc(101, power) * [1e-9, 1e12] + [1e-8, -5e12]).knee == 50


def test_the_knee_is_at_a_bend():
    first = np.linspace(0, 1, 101)
    assert front_of(np.c_[first, np.interp(first, [0, 0.2, 1], [1, 0.1, 0])]).knee == 20


@pytest.mark.parametrize("outlier", [(-1e-15, 5), (-1e-15, 1e8), (-0.5, 1e20)])
def test_an_outlier_sways_no_decision(outlier):
    front = front_of([outlier, *arc(101)])
    assert len(front) == 102 and front.knee == 51 and 0 not in front.representatives(9)


def test_representatives_span_the_front_however_its_designs_crowd():
    share = np.r_[np.linspace(0, 1, 2000), np.linspace(0.9, 0.9001, 20_000)]
    front = front_of(np.c_[share, 1e6 * (1 - share)])
    assert front.fun[front.representatives(5), 0] == pytest.approx(
        [0.1, 0.3, 0.5, 0.7, 0.9], abs=0.03
    )


def test_each_part_of_a_front_has_a_representative():
    share = np.r_[0, np.linspace(0.45, 0.5, 300), 1]
    assert front_of(np.c_[share, -share]).representatives(3)[[0, 2]].tolist() == [0, 301]
    assert front_of(arc(3)).representatives(5).tolist() == [0, 1, 2]


def test_printing_gives_a_short_table_with_names():
    space = {"alloy": kmga.Choice(["steel", "brass"]), "width": kmga.Real(0, 1)}

    def fun(p):
        return {"mass": 1e6 + p["width"], "cost": 1 - p["width"] + (p["alloy"] == "steel"), "x": 0}

    front = kmga.pareto(fun, space, objectives=["cost", "mass"], maxiter=30, rng=0)
    lines = str(pickle.loads(pickle.dumps(front))).splitlines()
    assert len(lines) <= 12 and lines[3].split() == ["index", "cost", "mass", "alloy", "width"]
    assert lines[4].split() == ["0", "0", "1000001", "brass", "1", "least", "cost"]
    assert len({line.split()[2] for line in lines[4:]}) > 4


@pytest.mark.parametrize(
    ("count", "kind", "panels"), [(2, None, 1), (3, None, 3), (5, "pairs", 10)]
)
def test_pairs_show_every_design_under_its_names(count, kind, panels):
    names = [f"${index}$" for index in range(count)]
    front = front_of(np.random.default_rng(0).dirichlet(np.ones(count), 50), objectives=names)
    figure = front.plot(kind=kind)
    figure.canvas.draw()
    assert len(figure.axes) == panels
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == (r"\$0\$", r"\$1\$")
    assert np.array_equal(figure.axes[0].lines[0].get_xydata(), front.fun[:, :2])
    pyplot.close(figure)


@pytest.mark.parametrize("size", [1, 40])
def test_many_objectives_are_parallel_coordinates(size):
    values = np.random.default_rng(0).dirichlet(np.ones(6), size)
    figure = front_of(values, objectives=[*"abcdef"]).plot()
    figure.canvas.draw()
    (ax,) = figure.axes
    assert [label.get_text() for label in ax.get_xticklabels()] == [*"abcdef"]
    assert len(ax.lines) == size + min(size, 5) + 1
    pyplot.close(figure)
