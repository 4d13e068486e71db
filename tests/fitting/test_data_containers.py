"""Labelled axes, units and masks of other libraries, against the fit of the bare numbers."""

import functools
import pickle

import astropy.units as u
import numpy as np
import pandas as pd
import pint
import pytest
import scipy.optimize as so
import xarray as xr
from astropy.table import MaskedColumn
from astropy.utils.masked import Masked

import kmga

T = np.linspace(0, 10, 40)
IS_OUT = np.arange(40) % 9 == 5
PINT = pint.UnitRegistry().Quantity
fit = functools.partial(kmga.fit, rng=0)
each_library = pytest.mark.parametrize("quantity", [u.Quantity, PINT], ids=["astropy", "pint"])


def decay(t, a, tau):
    return a * np.exp(-t / tau)


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(0, 0.05, shape)


Y = decay(T, 5, 3) + noise(40)
SIGMA = 0.03 + T / 200


def assert_same(found, popt, pcov):
    np.testing.assert_allclose(found.result.x, popt, rtol=1e-5)
    np.testing.assert_allclose(found.pcov, pcov, rtol=2e-3, atol=1e-6 * pcov.max())


def spot(grid, height, x0, y0):
    return height * np.exp(-((grid.x - x0) ** 2 + (grid.y - y0) ** 2) / 4)


@pytest.mark.parametrize("rows", [21, 15])
def test_labelled_axes_are_aligned_by_name_and_by_coordinate(rows):
    axes = {"y": np.linspace(0, 10, rows), "x": np.linspace(0, 10, 21)}
    image = xr.DataArray(noise((rows, 21)), axes)
    image = image + spot(image, 5, 3, 7)
    sigma = 0.05 + image.y / 100

    def flat(_, *p):
        return spot(image, *p).transpose("y", "x").values.ravel()

    expected = so.curve_fit(
        flat, None, image.values.ravel(), [5, 3, 7], np.repeat(sigma.values, 21)
    )
    local = kmga.Adaptive(patience=0)
    for grid in (image, image.T, image.isel(x=slice(None, None, -1))):
        found = fit(spot, grid, image, [5, 3, 7], sigma[::-1], method=local)
        assert_same(found, *expected)
        # A prediction has the data's order of axes, and the caller's order of points.
        own_order = spot(grid, *found.result.x).transpose("y", "x").values
        assert found.predict(grid) == pytest.approx(own_order)


def test_axes_that_cannot_be_aligned_are_refused():
    image = xr.DataArray(noise((5, 5)), dims=("y", "x"))
    with pytest.raises(TypeError, match="could follow either"):
        fit(lambda grid, a: a * grid.values, image.T, image, [1])
    with pytest.raises(TypeError, match=r"dimensions \('z', 'y', 'x'\)"):
        fit(lambda grid, a: a * grid.expand_dims("z"), image, image, [1])


def test_labels_that_differ_are_matched_but_for_rounding_or_else_refused():
    y, sigma = (xr.DataArray(each, {"t": T}) for each in (Y, SIGMA))
    expected = so.curve_fit(decay, T, Y, [4, 2], SIGMA)
    assert_same(fit(decay, T, y, [4, 2], sigma.assign_coords(t=T + 1e-12)[::-1]), *expected)
    assert_same(
        fit(decay, T, y, [4, 2], xr.DataArray(np.diag(SIGMA**2), dims=("t", "u"))), *expected
    )
    with pytest.raises(TypeError, match="neither match nor pair by position"):
        fit(decay, T, y, [4, 2], sigma.assign_coords(t=T + 0.1)[::-1])
    with pytest.raises(TypeError, match="neither match nor pair by position"):
        fit(lambda t, a: pd.DataFrame({"B": t, "a": a * t}), T, pd.DataFrame({"a": Y, "b": Y}), [1])


def test_the_columns_of_a_table_are_aligned_by_name():
    def species(t, a, tau):
        return pd.DataFrame({"parent": decay(t, a, tau), "product": a - decay(t, a, tau)})

    table = (species(T, 5, 3) + noise((40, 2)))[["product", "parent"]]
    sigma = pd.Series({"parent": 0.05, "product": 0.2})
    expected = so.curve_fit(
        lambda *given: species(*given).to_numpy().ravel(),
        T,
        table.to_numpy()[:, ::-1].ravel(),
        [4, 2],
        np.tile(sigma, 40),
    )
    assert_same(fit(species, T, table, [4, 2], sigma), *expected)


def test_rows_of_pandas_pair_by_position_with_a_note_and_sigma_by_label():
    rows = pd.DataFrame({"t": T, "y": Y, "sigma": SIGMA}, [f"well {i}" for i in range(40)])
    found = fit(decay, rows.t, rows.y, [4, 2], rows.sigma[::-1])
    assert_same(found, *so.curve_fit(decay, T, Y, [4, 2], SIGMA))
    assert found.notes == []
    assert "paired by position" in str(fit(decay, rows.t[::-1], rows.y, [4, -2]))
    rows = rows.reset_index()
    assert "sigma.loc[ydata.index]" in str(fit(decay, T, rows.y, [4, 2], rows.sigma[::-1]))


def test_units_that_the_model_never_sees_get_a_note():
    def twice(times, a, tau):
        return [decay(t, a, tau) for t in times]

    assert "xdata in both s and ms" in str(fit(twice, [T * u.s, T * u.ms], [Y, Y], [4, 2]))
    assert "ydata in both V and mV" in str(fit(twice, [T, T], [Y * u.V, Y * u.mV], [4, 2]))
    assert fit(twice, [T, T], [Y * u.V, Y * u.m], [4, 2]).notes == []
    assert "xdata is in deg" in str(fit(decay, T * u.deg, Y, [4, 2]))
    assert "tau in ms" in str(fit(decay, T, Y, bounds={"tau": (1 * u.ms, 1 * u.s)}))
    magnitudes = fit(decay, T, Y * u.ABmag, [4, 2], SIGMA * u.mag)
    assert_same(magnitudes, *so.curve_fit(decay, T, Y, [4, 2], SIGMA))


@each_library
def test_the_model_and_sigma_are_converted_to_the_unit_of_the_data(quantity):
    def model(t, a, tau):
        return quantity(1000 * decay(t, a, tau), "mV")

    y, expected = quantity(Y, "V"), so.curve_fit(decay, T, Y, [4, 2], SIGMA, True)
    for sigma in (quantity(SIGMA * 1e6, "uV"), SIGMA, quantity(np.diag(SIGMA**2) * 1e6, "mV**2")):
        assert_same(found := fit(model, T, y, [4, 2], sigma, True), *expected)
    assert_same(fit(decay, T, y, [4, 2], SIGMA, True), *expected)
    assert_same(fit(decay, T, list(y), [4, 2], SIGMA, True), *expected)
    assert abs(found.predict(0.0, 0.95)[2] - quantity(5050, "mV")) < quantity(0.05, "V")
    sets = fit(
        lambda t, *p: [model(t, *p)] * 2,
        T,
        [y, y.to("mV")],
        [4, 2],
        [quantity(SIGMA, "V")] * 2,
        True,
    )
    assert_same(sets, expected[0], expected[1] / 2)
    assert_same(
        fit(lambda *given: model(*given) / quantity(1, "V"), T, Y, [4, 2], SIGMA, True), *expected
    )
    _, error = found.derive(lambda p: quantity(p["tau"], "s"))
    assert float(error / quantity(1, "s")) == pytest.approx(found.stderr["tau"])


@each_library
def test_a_unit_that_does_not_match_is_refused(quantity):
    y = quantity(Y, "V")
    with pytest.raises(TypeError, match=r"what f returned has the unit '(m|meter)'"):
        fit(lambda t, a, tau: quantity(decay(t, a, tau), "m"), T, y, [4, 2])
    with pytest.raises(TypeError, match="sigma has the unit"):
        fit(decay, T, y, [4, 2], quantity(SIGMA, "s"))


@each_library
def test_predict_converts_to_the_unit_of_the_fitted_predictor(quantity):
    def of_numbers(t, a, tau):
        return decay(getattr(t, "magnitude", t), a, tau)

    def of_quantities(t, a, tau):
        return decay(t, a, quantity(tau, "s")) * quantity(1, "V")

    for model in (of_numbers, of_quantities):
        found = fit(model, quantity(T, "s"), quantity(Y, "V"), [4, 2])
        assert found.params["tau"] == pytest.approx(3, 0.02)
        assert found.predict(quantity([1500], "ms")) == found.predict([1.5])
        with pytest.raises(TypeError, match="x has the unit"):
            found.predict(quantity([1], "m"))
    both = fit(lambda x, a, tau: of_numbers(x[0], a, tau), [quantity(T, "s"), T], Y, [4, 2])
    assert both.predict([quantity(1000 * T, "ms"), T]) == pytest.approx(both.predict([T, T]))


def test_a_temperatures_sigma_has_no_offset_and_bounds_take_the_unit_of_the_start():
    expected = so.curve_fit(decay, T, Y, [4, 2], SIGMA, True)
    assert_same(fit(decay, T, PINT(Y, "degC"), [4, 2], PINT(SIGMA, "K"), True), *expected)
    found = fit(decay, T, Y * u.V, {"a": 4, "tau": 2 * u.s}, bounds={"tau": (0, 2500 * u.ms)})
    assert pickle.loads(pickle.dumps(found)).params["tau"] == 2.5


@pytest.mark.parametrize(
    "masked",
    [
        lambda values: Masked(values, mask=IS_OUT),
        lambda values: Masked(values * u.V, mask=IS_OUT),
        lambda values: MaskedColumn(values, mask=IS_OUT, unit="V"),
    ],
    ids=["Masked", "masked quantity", "column"],
)
def test_any_masked_array_leaves_out_its_points(masked):
    expected = so.curve_fit(decay, T[~IS_OUT], Y[~IS_OUT], [4, 2])
    spoilt, ones = Y + 99 * IS_OUT, np.ones(40)
    assert_same(fit(decay, T, masked(spoilt), [4, 2]), *expected)
    assert_same(fit(decay, masked(T), spoilt, [4, 2]), *expected)
    assert_same(fit(decay, T, spoilt, [4, 2], masked(ones)), *expected)
    assert_same(fit(lambda *given: [decay(*given)], T, [spoilt], [4, 2], [masked(ones)]), *expected)
    assert_same(fit(lambda x, *p: decay(x[0], *p), [masked(T), ones], spoilt, [4, 2]), *expected)


def test_a_masked_array_inside_a_pint_quantity():
    y = PINT(np.ma.masked_array(Y + 99 * IS_OUT, IS_OUT), "V")
    assert_same(fit(decay, T, y, [4, 2]), *so.curve_fit(decay, T[~IS_OUT], Y[~IS_OUT], [4, 2]))


@pytest.mark.parametrize("axis", [0, 1])
def test_a_stack_of_curves_under_a_model_of_one_gets_a_note(axis):
    stack = np.stack([Y, 2 * Y, 3 * Y], axis)
    t = np.expand_dims(T, axis)
    assert "all its 3 curves" in fit(decay, t, stack, [4, 2]).notes[0]
    start = {"a": np.expand_dims([1.0, 1, 1], 1 - axis), "tau": 2}
    assert fit(decay, t, stack, start).notes == []
