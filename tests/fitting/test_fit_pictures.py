"""What the pictures of a fit show."""

import functools

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import kmga

T = np.linspace(0, 4, 30)
fit = functools.partial(kmga.fit, rng=0)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(0, 0.1, shape)


def decay(t, a, k):
    return a * np.exp(-k * t)


def curves(ax):
    return [line for line in ax.lines if line.get_linestyle() == "-"]


def test_each_data_set_has_a_panel_with_both_parts_and_their_bands():
    def both(t, a, k):
        return [a / (1 + 1j * k * t), 2 * a / (1 + 1j * k * t)]

    found = fit(both, T, [y + noise(30) + 1j * noise(30, 1) for y in both(T, 3, 1)], [3, 1])
    tops = found.plot().axes[::2]
    assert [(len(curves(top)), len(top.collections)) for top in tops] == [(2, 2), (2, 2)]
    x, y = curves(tops[1])[1].get_data()
    assert len(x) == 600 and y == pytest.approx(found.predict(x)[1].imag)
    panel = kmga.plot.profiles(found).axes[1]
    values, rises = panel.lines[0].get_data()
    assert panel.get_xlabel() == "k"
    assert np.interp(found.intervals()["k"], values, rises) == pytest.approx(3.92, abs=0.02)


@pytest.mark.parametrize("arranged", [np.asarray, np.transpose, pd.DataFrame])
def test_each_column_has_a_panel(arranged):
    def species(t, a, k):
        return arranged(np.c_[decay(t, a, k), 10 + a - decay(t, a, k)])

    found = fit(species, T, species(T, 5, 1.3) + arranged(noise((30, 2))), [4, 1])
    first, second = (curves(top)[0] for top in found.plot().axes[::2])
    expected = decay(first.get_xdata(), *found.result.x)
    assert len(expected) == 600 and first.get_ydata() == pytest.approx(expected)
    assert second.get_ydata() == pytest.approx(10 + found.params["a"] - expected)


def test_residuals_are_weighted_and_axes_have_units():
    y, sigma = decay(T, 5, 1) + noise(30), 0.05 + T / 10
    found = fit(decay, T * u.s, y * u.V, [4, 1], 1000 * sigma * u.mV)
    top, bottom = found.plot().axes
    assert bottom.lines[0].get_ydata() == pytest.approx((y - found.predict(T)) / sigma)
    assert (top.get_ylabel(), bottom.get_xlabel()) == ("y (V)", "x (s)")


def test_counts_are_a_histogram_above_their_deviance_residuals():
    y = np.random.default_rng(0).poisson(decay(T, 9, 1))
    found = fit(decay, T, y, [9, 1], likelihood="poisson")
    for figure in (found.plot(), kmga.plot.fit(decay, T, y, found.result.x, likelihood="poisson")):
        top, bottom = figure.axes
        counts, edges, _ = top.patches[0].get_data()
        assert list(counts) == list(y) and (edges[1:] + edges[:-1]) / 2 == pytest.approx(T)
        assert bottom.lines[0].get_ydata() == pytest.approx(-found.result.fun, abs=1e-6)


def test_a_model_that_sums_over_its_points_is_drawn_on_them():
    found = fit(
        lambda t, a, k: np.cumsum(decay(t, a, k)), T, np.cumsum(decay(T, 5, 1)) + noise(30), [4, 1]
    )
    assert curves(found.plot().axes[0])[0].get_ydata() == pytest.approx(found.predict(T))


def test_an_image_is_shown_beside_its_fit():
    grid = np.array(np.meshgrid(T, T[:20]))
    image = decay(grid[0] + grid[1], 5, 1) + noise((20, 30))
    found = fit(lambda xy, a, k: decay(xy[0] + xy[1], a, k), grid, image, [4, 1])
    data, fitted, residuals = (
        np.ravel(ax.collections[0].get_array()).data for ax in found.plot().axes[:3]
    )
    assert fitted == pytest.approx(found.predict(grid).ravel())
    assert data == pytest.approx(image.ravel()) and residuals == pytest.approx(data - fitted)


def test_no_legend_covers_a_panel():
    curve = fit(decay, T, decay(T, 5, 1) + noise(30), [4, 1])
    likelihood = kmga.mle(lambda means: (means - [1, 2]) ** 2 / 2, {"means": [0, 0]}, rng=0)
    for figure in (curve.plot(), likelihood.plot()):
        figure.canvas.draw()
        (legend,) = figure.legends
        assert not any(legend.get_window_extent().overlaps(ax.bbox) for ax in figure.axes)
