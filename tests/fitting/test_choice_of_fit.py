"""Which fit `curve_fit` and `fit` return, and what the notes say about the others."""

import logging
import pickle
import re

import numpy as np
import pytest
import scipy.optimize as so
import scipy.stats
from helpers import assert_rate

import kmga
from kmga._fitting.likelihood import Likelihood

pytestmark = pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")

X = np.arange(101.0)


def noise(size, spread, seed=0):
    return np.random.default_rng(seed).normal(0, spread, size)


def wave(t, amplitude, rate, phase, level):
    return amplitude * np.sin(rate * t + phase) + level


def line(x, height, centre, width, level):
    return height * np.exp(-0.5 * ((x - centre) / width) ** 2) + level


def ratio(x, a, b, c, d, e):
    return (a * x**2 + b * x + c) / (d * x**2 + e * x + 1)


def has_no_pole(p):
    return (np.polyval([p[3], p[4], 1], np.linspace(0, 10, 20001)) > 0).all()


def two_lines(second_height):
    """The start is at the line of height 5, and the model has room for only one."""
    return line(X, 5, 30, 3, 10) + line(X, second_height, 70, 3, 0) + noise(101, 0.1), [
        5,
        30,
        3,
        10,
    ]


def notes_with(words, result):
    return [note for note in result["notes"] if words in note]


@pytest.mark.parametrize(
    ("f", "x", "truth", "spread", "is_sensible"),
    [
        (wave, np.linspace(0, 10, 64).round(3), [2, 3, 1, 3], 0.3, lambda p: abs(p[1] - 3) < 0.1),
        (ratio, np.linspace(0, 10, 40), [1, 3, 0.5, 0.4, 1.5], 0.05, has_no_pole),
    ],
    ids=["alias", "pole"],
)
def test_a_sensible_fit_from_the_truth_is_kept(f, x, truth, spread, is_sensible):
    tried = 0
    for seed in range(20):
        y = f(x, *truth) + noise(len(x), spread, seed)
        try:
            local = so.curve_fit(f, x, y, truth)[0]
        except RuntimeError:
            continue
        if is_sensible(local):
            tried += 1
            assert is_sensible(kmga.curve_fit(f, x, y, truth, rng=seed)[0]), seed
    assert tried > 10


def test_a_tied_lower_fit_is_named_and_not_returned():
    y, p0 = two_lines(5.2)
    fit = kmga.fit(line, X, y, p0, rng=0)
    lower = fit.minima[0]
    np.testing.assert_allclose(fit.result.x, so.curve_fit(line, X, y, p0)[0], rtol=1e-3)
    assert lower.params["centre"] == pytest.approx(70, abs=0.1) and lower.cost < fit.result.cost
    assert 2 * lower.cost == pytest.approx(np.sum((line(X, *lower.x) - y) ** 2))
    (note,) = notes_with("The fit from p0 was returned", fit.result)
    assert f"centre={lower.params['centre']:.6g}" in note and f"{2 * lower.cost:.6g}" in note
    assert pickle.loads(pickle.dumps(fit)).minima[0].cost == lower.cost


def test_minima_are_told_apart_far_from_the_origin():
    """The two fits differ by under 2% in every parameter."""
    y, p0 = two_lines(5.05)
    for seed in range(5):
        fit = kmga.fit(
            line, X + 1e4, y, np.add(p0, [0, 1e4, 0, 0]), bounds={"centre": (1e4, 10100)}, rng=seed
        )
        assert fit.params["centre"] == pytest.approx(10030, abs=0.1)
        assert fit.minima[0].params["centre"] == pytest.approx(10070, abs=0.1)
        assert fit.notes == notes_with("The fit from p0 was returned", fit.result) != []


def test_the_errors_belong_to_the_returned_fit():
    y, p0 = two_lines(5.2)
    expected = so.curve_fit(line, X, y, p0, ftol=1e-14)[1]
    np.testing.assert_allclose(
        np.diag(kmga.curve_fit(line, X, y, p0, rng=0)[1]), np.diag(expected), rtol=1e-2
    )


def test_intervals_stay_around_the_returned_fit():
    y, p0 = two_lines(5.2)
    with pytest.warns(so.OptimizeWarning, match="only around the returned fit"):
        low, high = kmga.fit(line, X, y, p0, rng=0).intervals(names="centre")["centre"]
    assert 28 < low < 30 < high < 32


@pytest.mark.parametrize(("height", "keywords"), [(9, {}), (5.2, {"prefer": "lowest"})])
def test_a_note_gives_the_gain_when_the_fit_from_the_start_is_left(height, keywords):
    y, p0 = two_lines(height)
    fit = kmga.fit(line, X, y, p0, rng=0, **keywords)
    assert fit.params["centre"] == pytest.approx(70, abs=0.1)
    gain = np.sum((line(X, *so.curve_fit(line, X, y, p0)[0]) - y) ** 2) - fit.chi2
    (note,) = notes_with("was left for a lower one", fit.result)
    assert f"fell by {gain:.4g}" in note
    assert any(abs(other.params["centre"] - 30) < 0.1 for other in fit.minima)


def test_the_fit_that_was_left_is_listed_although_the_bounds_dwarf_its_distance():
    def peak(t, centre):
        return line(t, 1, centre, 0.15, 0)

    t = np.linspace(2000, 2004, 80)
    y = 0.6 * peak(t, 2001) + peak(t, 2002) + noise(80, 0.01)
    fit = kmga.fit(peak, t, y, [2001], bounds=(1000, 3000), rng=0)
    assert fit.params["centre"] == pytest.approx(2002, abs=0.01)
    assert fit.minima[0].params["centre"] == pytest.approx(2001, abs=0.01)


def test_a_known_variance_tells_fits_apart_where_few_points_could_not():
    """With one degree of freedom, the F-test alone ties almost any two fits."""
    t, truth = np.array([1, 2.02]), 0.5 + 2 * np.pi
    y = np.sin(truth * t) + np.array([0.005, -0.005])
    given = {"p0": [0.5], "sigma": [0.005] * 2, "bounds": (0, 8), "rng": 0}
    for is_known, expected in [(False, 0.5), (True, truth)]:
        popt, _ = kmga.curve_fit(lambda t, w: np.sin(w * t), t, y, absolute_sigma=is_known, **given)
        assert popt[0] == pytest.approx(expected, abs=0.1)


def test_the_margin_of_a_tie_is_that_of_the_f_test():
    test = Likelihood("linear", 1.0, True).tie_test(40, 3)
    assert scipy.stats.f.sf(test.f_margin * 37 / 3, 3, 37) == pytest.approx(0.01)
    assert scipy.stats.chi2.sf(2 * test.chi2_margin, 3) == pytest.approx(0.01)
    assert Likelihood("linear", 1.0).tie_test(3, 3).f_margin == 0


def test_a_search_that_ran_onto_a_plateau_gives_way_to_a_nearer_fit():
    """The data are NIST's BoxBOD, with its first start and its certified values."""
    t, y = np.array([1.0, 2, 3, 5, 7, 10]), [109, 149, 149, 191, 213, 224]
    popt, _ = kmga.curve_fit(lambda t, a, k: a * (1 - np.exp(-k * t)), t, y, [1, 1], rng=0)
    np.testing.assert_allclose(popt, [213.80940889, 0.54723748542], rtol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_a_line_is_not_left_for_a_hot_pixel(seed):
    truth = [5, 40, 3, 10]
    y = line(X, *truth) + noise(101, 0.5, seed) + 15 * (X == 80)
    fit = kmga.fit(line, X, y, truth, rng=seed)
    assert fit.params["centre"] == pytest.approx(40, abs=1)
    is_found = bool(fit.minima) and fit.minima[0].cost < fit.result.cost
    assert len(notes_with("owes its gain to a single point", fit.result)) == is_found


def test_a_fit_that_rests_on_one_point_says_which():
    y = 10 + noise(101, 0.5) + 15 * (X == 80)
    (note,) = notes_with(
        "rests on a single point", kmga.fit(line, X, y, [9, 80, 0.5, 10], rng=0).result
    )
    assert re.search(r"index (79, )?80(, 81)?\.", note)


def test_without_a_start_the_slowest_alias_is_returned():
    t = np.arange(4, 1000, 8.0)

    def fringes(t, a, frequency, phase, life, level):
        return a * np.exp(-t / life) * np.cos(2 * np.pi * frequency * t + phase) + level

    def is_slowest(seed):
        y = fringes(t, 0.4, 0.008, 0.3, 500, 0.5) + noise(125, 0.05, seed)
        return abs(abs(kmga.curve_fit(fringes, t, y, rng=seed)[0][1]) - 0.008) < 2e-4

    assert_rate(is_slowest, seeds=12, measured=(0, 200))


@pytest.mark.parametrize("is_period", [False, True])
def test_the_slowest_alias_is_returned_within_bounds(is_period):
    t = np.arange(50.0)

    def f(t, parameter, phase):
        return np.sin(2 * np.pi * t * (1 / parameter if is_period else parameter) + phase)

    def is_slowest(seed):
        y = f(t, 1 / 0.13 if is_period else 0.13, 1) + noise(50, 0.1, seed)
        found = kmga.curve_fit(f, t, y, bounds=([0.1, -4], [10, 4]), rng=seed)[0][0]
        return abs((1 / found if is_period else found) - 0.13) < 0.005

    assert_rate(is_slowest, seeds=12, measured=(0, 200))


def test_a_poor_start_under_the_nyquist_limit_gives_the_slowest_alias():
    t = np.arange(60.0)

    def is_slowest(seed):
        y = wave(t, 2, 0.86, 1, 5) + noise(60, 0.3, seed)
        return abs(abs(kmga.curve_fit(wave, t, y, [1, 1.9, 0, 5], rng=seed)[0][1]) - 0.86) < 0.02

    assert_rate(is_slowest, seeds=30, measured=(0, 200))


def test_an_exact_fit_keeps_the_turn_of_its_start():
    x = np.linspace(0, 12, 40)
    for seed in range(8):
        found = kmga.curve_fit(
            lambda x, a: np.cos(x + a), x, np.cos(x + 0.5), 7, bounds=(-10, 10), rng=seed
        )
        assert found[0][0] == pytest.approx(0.5 + 2 * np.pi)


@pytest.mark.parametrize("p0", [None, [1.5]])
@pytest.mark.parametrize("patience", [1, 100])
def test_a_miss_on_a_clean_sine_has_a_note(p0, patience):
    x, method = np.linspace(0, 100, 300), kmga.Adaptive(patience=patience)
    for seed in range(20):
        fit = kmga.fit(lambda x, w: np.sin(w * x), x, np.sin(1.83 * x), p0, method=method, rng=seed)
        assert (fit.chi2 > 1e-6) == bool(notes_with("hardly better than a constant", fit.result))


def test_a_sum_of_squares_does_not_fall_without_end():
    result = kmga.least_squares(lambda p: [1 / np.log(2 + p[0] ** 2), 0], x0=[1], rng=0)
    assert result.status == 0 and "without end" not in result.message
    assert notes_with("has grown huge", result) and not notes_with("falling", result)


@pytest.mark.parametrize("patience", [0, 100])
def test_a_good_fit_logs_nothing(patience, caplog):
    t, method = np.linspace(0, 4, 60), kmga.Adaptive(patience=patience)
    with caplog.at_level(logging.WARNING, "kmga"):
        for seed in range(20):
            y = 5 * np.exp(-1.3 * t) + 0.7 + noise(60, 0.03, seed)
            kmga.curve_fit(
                lambda t, a, k, c: a * np.exp(-k * t) + c, t, y, [4, 1, 1], method=method, rng=0
            )
    assert caplog.messages == []


@pytest.mark.parametrize("is_other_revision", [False, True])
def test_a_checkpoint_resumes_with_either_preference(is_other_revision, tmp_path, monkeypatch):
    y, p0 = two_lines(5.2)
    for turn, (prefer, centre) in enumerate([("start", 30), ("lowest", 70), ("start", 30)]):
        if is_other_revision:
            monkeypatch.setattr(kmga._core, "REVISION", f"revision {turn}")
        popt, _ = kmga.curve_fit(line, X, y, p0, prefer=prefer, checkpoint=tmp_path / "fit", rng=0)
        assert popt[1] == pytest.approx(centre, abs=0.1)


def test_least_squares_returns_the_lowest():
    y, p0 = two_lines(5.2)
    result = kmga.least_squares(lambda p: line(X, *p) - y, x0=p0, rng=0)
    assert result.x[1] == pytest.approx(70, abs=0.1)
    with pytest.raises(TypeError, match="prefer"):
        kmga.least_squares(lambda p: line(X, *p) - y, x0=p0, prefer="start")


def test_an_unknown_preference_is_refused():
    with pytest.raises(ValueError, match=r"prefer.*'lowest'"):
        kmga.curve_fit(line, X, *two_lines(5), prefer="lowset")
