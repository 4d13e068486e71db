"""The data of `curve_fit`, checked, and the weighted residuals of a model on them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from .._inputs import checks, returns
from .._types import Array

_COMPLEX = "fit the parts side by side: np.concatenate([y.real, y.imag]), and the same in f"


@dataclass
class Data:
    x: Any
    y: Array
    #: Standard deviations, or the Cholesky factor of a covariance matrix.
    root: Array | None

    @classmethod
    def parse(cls, xdata: Any, ydata: Any, sigma: Any, nan_policy: str | None) -> "Data":
        if nan_policy is not None:
            checks.choice("nan_policy", nan_policy, ("raise", "omit"), ", or None")
        y, x = _numbers("ydata", ydata), _predictors(xdata)
        if y.ndim != 1 or not y.size:
            raise ValueError(f"ydata must be a vector of values, got shape {y.shape}; use ravel()")
        spread = None if sigma is None else _numbers("sigma", sigma)
        if spread is not None:
            spread = np.full(len(y), spread.item()) if spread.size == 1 else spread
            if spread.shape not in (y.shape, y.shape * 2):
                raise ValueError(
                    f"sigma must have shape {y.shape} or {y.shape * 2}, got {spread.shape}"
                )
        if nan_policy == "omit":
            x, y, spread = _without_missing(x, y, spread)
        for name, values in (("xdata", x), ("ydata", y), ("sigma", spread)):
            _check_finite(name, values)
        return cls(x, y, None if spread is None else _root(spread))

    def residuals(self, f: Callable[..., Any], parameters: Array) -> Array:
        predicted = f(self.x, *parameters)
        if type(predicted) is not np.ndarray or predicted.dtype != np.float64:
            if np.iscomplexobj(predicted):
                raise TypeError(f"f returned complex values; {_COMPLEX}")
            predicted = returns.real_array("f", predicted, "real values")
        if predicted.shape not in (self.y.shape, (), (1,)):
            raise ValueError(
                f"f returned shape {predicted.shape} for xdata of shape {np.shape(self.x)}, but "
                f"ydata has {len(self.y)} values; their lengths must agree"
            )
        return self.weighted(predicted - self.y)

    def weighted(self, rows: Array) -> Array:
        if self.root is None:
            return rows
        if self.root.ndim == 2:
            return np.asarray(
                scipy.linalg.solve_triangular(self.root, rows, lower=True, check_finite=False)
            )
        with np.errstate(all="ignore"):
            return np.asarray((rows.T / self.root).T)


def _numbers(name: str, given: Any) -> Array:
    if np.iscomplexobj(given):
        raise TypeError(f"{name} is complex; {_COMPLEX}")
    if hasattr(given, "to_numpy") and hasattr(given, "isna"):  # pandas has its own missing value.
        try:
            given = given.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must hold only numbers: {error}") from error
    elif isinstance(given, np.ma.MaskedArray):
        given = np.where(np.ma.getmaskarray(given), np.nan, given)
    return np.atleast_1d(checks.floats(name, given))


def _predictors(xdata: Any) -> Any:
    """As in SciPy, anything but an array or a sequence reaches the model as it is."""
    is_series = hasattr(xdata, "to_numpy") and not hasattr(xdata, "columns")
    if not (is_series or isinstance(xdata, list | tuple | np.ndarray)):
        return xdata
    if isinstance(xdata, list | tuple) and len(lengths := {np.size(part) for part in xdata}) > 1:
        raise ValueError(f"the predictors in xdata differ in length: {sorted(lengths)}")
    return xdata if np.iscomplexobj(xdata) else _numbers("xdata", xdata)


def _without_missing(x: Any, y: Array, sigma: Array | None) -> tuple[Any, Array, Array | None]:
    is_table = hasattr(x, "columns") and hasattr(x, "isna")
    if not (is_table or isinstance(x, np.ndarray)):
        raise TypeError(
            f"nan_policy='omit' needs an array or a table as xdata, not {checks.describe(x)}"
        )
    missing = x.isna().to_numpy().T if is_table else np.isnan(x)
    # Several predictors are rows in SciPy's convention, and columns in most others.
    by_rows = not is_table and missing.shape[-1] != len(y) and len(missing) == len(y)
    missing = missing.T if by_rows else missing
    if missing.shape[-1] != len(y):
        raise ValueError(
            f"xdata has {missing.shape[-1]} points and ydata {len(y)}; lengths must agree"
        )
    keep = ~(missing.reshape(-1, len(y)).any(axis=0) | np.isnan(y))
    if sigma is not None:
        keep &= ~np.isnan(sigma if sigma.ndim == 1 else np.diag(sigma))
        sigma = sigma[keep] if sigma.ndim == 1 else sigma[np.ix_(keep, keep)]
    if not keep.any():
        raise ValueError("no data are left once the points with NaN are omitted")
    return x[keep] if is_table or by_rows else x[..., keep], y[keep], sigma


def _check_finite(name: str, values: Any) -> None:
    if hasattr(values, "select_dtypes"):
        values = values.select_dtypes("number").to_numpy(dtype=float, na_value=np.nan)
    if isinstance(values, np.ndarray) and not np.isfinite(values).all():
        index = tuple(np.argwhere(~np.isfinite(values))[0].tolist())
        if np.isnan(values[index]):
            raise ValueError(f"{name}{list(index)} is NaN; pass nan_policy='omit'")
        raise ValueError(f"{name}{list(index)} is {values[index]}; leave that point out")


def _root(sigma: Array) -> Array:
    if sigma.ndim == 1:
        for index in np.flatnonzero(sigma <= 0):
            raise ValueError(f"sigma[{index}] = {sigma[index]} must be positive")
        return sigma
    try:
        return np.asarray(np.linalg.cholesky(sigma), float)
    except np.linalg.LinAlgError as error:
        raise ValueError("sigma, as a covariance matrix, must be positive definite") from error
