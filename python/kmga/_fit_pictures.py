"""`kmga.plot.fit` and `Fit.plot`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _canvas
from ._canvas import plain, pyplot
from ._fitting.data import Data, parts_of_sigma
from ._fitting.metadata import name_of
from ._fitting.series import DataSeries, has_predictor_for_each_set, series_of
from ._fitting.values import predictions
from ._inputs import checks
from ._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: From predictors to the curve, which the ends of its band may follow.
Curves = Callable[[Any], Any]

_MARKER_STYLE: dict[str, Any] = {"fmt": "o", "markersize": 3, "elinewidth": 0.6}
#: A smooth curve is drawn through this many points.
_LINE_POINTS = 600
#: A smooth curve must pass the fitted values within this share of their range. A model that
#: convolves or sums over its points gives another curve on another grid.
_LINE_TOLERANCE = 0.02
#: A table with more columns than this is drawn as one image.
_MOST_COLUMNS = 24
#: A logarithmic axis of counts begins here, so that a single count shows.
_LEAST_SHOWN_COUNT = 0.3


def fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    popt: Any,
    *,
    sigma: Any = None,
    band: Callable[[Any], tuple[Any, Any, Any]] | None = None,
    likelihood: str = "normal",
) -> Figure:
    """The data and the fitted curve, above the residuals. `Fit.plot` also draws the band.

    Each data set, and each column of a table, has its own panel. An image is shown beside its fit
    and its residuals. With several predictors, the horizontal axis counts the points.

    Parameters
    ----------
    f, xdata, ydata
        As in `curve_fit`. Points with NaN are left out.
    popt : array (n,) or dict
        A dict by name, as `Fit.params` is, may hold array parameters.
    sigma : array, optional
        Drawn as error bars. The residuals are then divided by it.
    band : callable, optional
        ``band(x) -> (curve, low, high)``, as `Fit.predict` gives them.
    likelihood : {"normal", "poisson"}
        Counts are drawn as a histogram, above their deviance residuals.
    """
    data = Data.parse(xdata, ydata, sigma, "omit")
    if checks.choice("likelihood", likelihood, ("normal", "poisson")) == "poisson":
        data = data.as_counts()
    if isinstance(popt, Mapping):
        f, popt = functools.partial(f, **popt), ()
    fitted = data.predicted(f, np.asarray(popt))
    curves: Curves = (lambda x: (f(x, *popt),)) if band is None else band
    return draw(data, fitted, curves, "confidence band")


class _Values(NamedTuple):
    """Arrays over all of ydata, with NaN at the points that were left out."""

    y: NDArray[Any]
    fitted: NDArray[Any]
    sigma: NDArray[Any] | None
    residuals: NDArray[Any]
    residual_label: str

    @classmethod
    def of(cls, data: Data, fitted: NDArray[Any]) -> _Values:
        residuals, label, sigma = data.y - fitted, "data − fit", data.root
        if data.is_counts:
            residuals, label = -data.residuals_of(fitted), "deviance\nresidual"
        elif sigma is not None:
            sigma = np.linalg.norm(sigma, axis=1) if sigma.ndim == 2 else sigma
            real, imaginary = map(np.abs, parts_of_sigma(sigma))
            if np.iscomplexobj(residuals):
                sigma = real + 1j * imaginary
                residuals = residuals.real / real + 1j * residuals.imag / imaginary
            else:
                sigma, residuals = real, residuals / real
            label, sigma = "(data − fit)\n/ sigma", data.on_layout(sigma)
        y, fitted, residuals = map(data.on_layout, (data.y, fitted, residuals))
        return cls(y, fitted, sigma, residuals, label)


class _Line(NamedTuple):
    x: NDArray[Any]
    #: The curve, and then the ends of any band.
    curves: list[NDArray[Any]]


def draw(data: Data, fitted: NDArray[Any], curves: Curves, band_label: str) -> Figure:
    """`fitted` holds the model's values at the points that count."""
    if data.layout.size == 1:
        # One number as ydata stands for as many as the model returns.
        data = Data.parse(data.x, np.full(len(fitted), data.y[0]), None, "omit")
    with np.errstate(all="ignore"):
        values, all_series = _Values.of(data, fitted), series_of(data, _MOST_COLUMNS)
    if all(each.places.ndim == 2 for each in all_series) and not np.iscomplexobj(data.y):
        return _draw_images(data, values, all_series)
    lines = _smooth_lines(data, values, all_series, curves) or _lines(data, all_series, curves)
    rows, columns = _canvas.grid_shape(len(all_series))
    size = (7, 5) if len(all_series) == 1 else (0.6 + 3.4 * columns, 0.4 + 3.3 * rows)
    figure = pyplot.figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 1] * rows)
    for number, (series, line) in enumerate(zip(all_series, lines, strict=True)):
        row, column = divmod(number, columns)
        top = figure.add_subplot(grid[2 * row, column])
        bottom = figure.add_subplot(grid[2 * row + 1, column], sharex=top)
        _draw_series(top, bottom, data, values, series, line, band_label)
        _label(top, bottom, data, values, series)
    _canvas.legend_above(figure)
    return figure


def _abscissa(series: DataSeries) -> NDArray[Any]:
    return np.arange(series.places.size) if series.x is None else series.x


def _is_logarithmic(x: NDArray[Any]) -> bool:
    """Evenly spaced points stay on a linear axis, however near zero the first one is."""
    finite = x[np.isfinite(x)]
    return x.dtype.kind != "M" and len(finite) > 1 and _canvas.suits_logarithm(finite)


def _lines(data: Data, all_series: list[DataSeries], curves: Curves) -> list[_Line]:
    """The curves at the data's own points."""
    flat = [data.layout.flat("f", each, predictions) for each in curves(data.x)]
    return [
        _Line(_abscissa(each), [curve[each.places.ravel()] for curve in flat])
        for each in all_series
    ]


def _smooth_lines(
    data: Data, values: _Values, all_series: list[DataSeries], curves: Curves
) -> list[_Line] | None:
    """The curves on a fine grid, or None if the model is defined only on its own data."""
    if data.is_counts or any(each.x is None or each.x.dtype.kind == "M" for each in all_series):
        return None
    if min(each.places.size for each in all_series) >= _LINE_POINTS:
        return None
    grids = {}
    for each in all_series:
        x = _abscissa(each)
        spaced = np.geomspace if _is_logarithmic(x) else np.linspace
        shape = [-1 if length > 1 else 1 for length in np.shape(each.given_x)]
        grids[each.data_set] = spaced(np.nanmin(x), np.nanmax(x), _LINE_POINTS), shape
    try:
        shaped = [grid.reshape(shape) for grid, shape in grids.values()]
        found = curves(shaped if has_predictor_for_each_set(data) else shaped[0])
        lines = [
            _Line(grids[each.data_set][0], [_part(data, each, curve) for curve in found])
            for each in all_series
        ]
    except Exception:
        return None
    for each, line in zip(all_series, lines, strict=True):
        fitted = values.fitted[each.places]
        gaps = np.abs(np.interp(_abscissa(each), line.x, line.curves[0]) - fitted)
        extent = np.nanmax(np.abs(fitted - np.nanmean(fitted))) + np.nanmax(np.spacing(abs(fitted)))
        if not (np.isnan(fitted) | (gaps <= _LINE_TOLERANCE * extent)).all():
            return None
    return lines


def _part(data: Data, series: DataSeries, returned: Any) -> NDArray[Any]:
    """One series' share of what the model has returned on the fine grid."""
    own = returned[series.data_set] if data.layout.is_list else returned
    array = predictions(data.layout.metadata_of(series.data_set), own)
    is_shared = array.ndim < len(series.selection)
    return np.broadcast_to(array if is_shared else array[series.selection], _LINE_POINTS)


def _draw_series(
    top: Axes,
    bottom: Axes,
    data: Data,
    values: _Values,
    series: DataSeries,
    line: _Line,
    band_label: str,
) -> None:
    places, x = series.places.ravel(), _abscissa(series)
    is_kept, order = ~np.isnan(values.y[places]), np.argsort(line.x)
    is_histogram = data.is_counts and x.dtype.kind != "M" and 1 < len(x) == len(np.unique(x))
    is_complex = np.iscomplexobj(data.y)
    parts = {"real part": np.real, "imaginary part": np.imag} if is_complex else {"data": np.real}
    for number, (label, part) in enumerate(parts.items()):
        # A single curve has a colour of its own. Two parts have the colours of their data.
        colour, line_colour = f"C{number}", f"C{number if is_complex else 1}"
        y, kept = part(values.y[places]), places[is_kept]
        if is_histogram:
            _draw_histogram(top, x, y)
        else:
            errors = None if values.sigma is None else part(values.sigma[kept])
            top.errorbar(x[is_kept], y[is_kept], errors, label=label, color=colour, **_MARKER_STYLE)
        bottom.plot(x[is_kept], part(values.residuals[kept]), "o", markersize=2, color=colour)
        curve, *ends = (part(each[order]) for each in line.curves)
        top.plot(
            line.x[order], curve, label="" if is_complex else "fit", color=line_colour, zorder=3
        )
        if ends:
            label = "" if number else band_label
            top.fill_between(
                line.x[order],
                ends[0],
                ends[1],
                color=line_colour,
                alpha=0.3,
                linewidth=0,
                label=label,
            )
    bottom.axhline(0, color="grey", linewidth=0.8)
    if series.x is not None and _is_logarithmic(x):
        top.set_xscale("log")


def _draw_histogram(ax: Axes, centres: Array, counts: Array) -> None:
    order = np.argsort(centres)[: np.count_nonzero(np.isfinite(centres))]
    centres, counts = centres[order], counts[order]
    middles = (centres[1:] + centres[:-1]) / 2
    edges = [2 * centres[0] - middles[0], *middles, 2 * centres[-1] - middles[-1]]
    ax.stairs(counts, edges, fill=True, color="C0", alpha=0.45, label="counts")
    for i in np.flatnonzero(np.isnan(counts)):
        ax.axvspan(edges[i], edges[i + 1], color="grey", alpha=0.2, linewidth=0, label="left out")
    shown = np.maximum(counts[~np.isnan(counts)], 1)
    if _canvas.suits_logarithm(shown):
        ax.set_yscale("log")
        ax.set_ylim(max(np.nanmin(counts) / 2, _LEAST_SHOWN_COUNT), 2 * shown.max())


def _label(top: Axes, bottom: Axes, data: Data, values: _Values, series: DataSeries) -> None:
    metadata = data.layout.metadata_of(series.data_set)
    x_unit = data.x_units
    if has_predictor_for_each_set(data) and isinstance(x_unit, list):
        x_unit = x_unit[series.data_set]
    x_name = name_of(series.given_x) or "x"
    y_name = metadata.name or ("counts" if data.is_counts else "y")
    top.set_ylabel(_with_unit(y_name, metadata.unit))
    top.set_title(plain(series.name), fontsize="medium")
    top.tick_params(labelbottom=False)
    bottom.set_xlabel("point" if series.x is None else _with_unit(x_name, x_unit))
    bottom.set_ylabel(values.residual_label)
    for ax in (top, bottom):
        ax.grid(alpha=0.25)


def _with_unit(name: str, unit: Any) -> str:
    return plain(f"{name} ({unit})" if unit is not None and str(unit) else name)


def _draw_images(data: Data, values: _Values, images: list[DataSeries]) -> Figure:
    """A row for each image, with its data and its fit in the same colours, and its residuals."""
    size = (11, 3.3 * len(images))
    figure, grid = pyplot.subplots(
        len(images), 3, figsize=size, squeeze=False, layout="constrained"
    )
    for row, image in zip(grid, images, strict=True):
        y, fitted, residuals = (
            each[image.places] for each in (values.y, values.fitted, values.residuals)
        )
        metadata = data.layout.metadata_of(image.data_set)
        coordinates = [np.arange(length) for length in y.shape]
        names = ["row", "column"]
        for i, axis in enumerate(metadata.axes):
            labels = axis.labels
            names[i] = axis.name or getattr(labels, "name", None) or names[i]
            is_ordered = labels is not None and (
                labels.is_monotonic_increasing or labels.is_monotonic_decreasing
            )
            if is_ordered and labels.dtype.kind in "iuf":
                coordinates[i] = np.asarray(labels)
        reach = np.nanmax(np.abs(residuals))
        shared = {"vmin": np.nanmin([y, fitted]), "vmax": np.nanmax([y, fitted])}
        panels = (
            ("data", y, shared),
            ("fit", fitted, shared),
            (
                values.residual_label.replace("\n", " "),
                residuals,
                {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"},
            ),
        )
        for ax, (title, table, colours) in zip(row, panels, strict=True):
            mesh = ax.pcolormesh(*coordinates[::-1], table, rasterized=True, **colours)
            figure.colorbar(mesh, ax=ax)
            ax.set_title(
                plain(f"{image.name}: {title}" if image.name else title), fontsize="medium"
            )
            ax.set(xlabel=plain(names[1]), ylabel=plain(names[0]))
    return figure
