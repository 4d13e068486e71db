"""`kmga.curve_fit`."""

import functools
import logging
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
import scipy
from numpy.lib import NumpyVersion
from numpy.typing import ArrayLike

from ._fitting.bounds import UNBOUNDED
from ._fitting.curve import Curve
from ._fitting.data import Data
from ._isolation import as_own

_LOG = logging.getLogger("kmga")


def curve_fit(
    f: Callable[..., ArrayLike],
    xdata: Any,
    ydata: Any,
    p0: ArrayLike | Mapping[str, Any] | None = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = UNBOUNDED,
    method: Any = None,
    jac: Callable[..., ArrayLike] | str | None = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    prefer: Literal["start", "lowest"] = "start",
    likelihood: Literal["normal", "poisson"] = "normal",
    fixed: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> tuple[Any, ...]:
    """Fit a model to data, as `scipy.optimize.curve_fit` does, but globally.

    Parameters
    ----------
    f : callable
        The model, ``f(xdata, *parameters)``, with values in the shape of `ydata`.
    xdata : array or any object
        As in SciPy, a list, tuple or array becomes an array of floats, and anything else, such as a
        Series or a DataFrame, reaches the model as it is.
    ydata : array, or a list of arrays
        Real or complex, of any shape, or several data sets. Masked values are left out.
        The model's values and `sigma` are converted to its unit, and aligned with its labelled
        axes.
    p0 : array (n,) or dict, optional
        A start. It is refined first, and says how large each parameter is. A dict may name only
        some parameters of `f`; the others then start at their defaults, if they have any. A
        parameter whose start in a dict is an array arrives as one. lmfit's `Parameters` serve too.
    sigma : array, optional
        The data's standard deviations, with inf for a point to leave out; or their covariance
        matrix. For complex data it counts for both parts, unless it is complex too.
    absolute_sigma : bool
        Take `sigma` as it is for ``pcov``, instead of scaling it to the scatter about the fit.
    check_finite : bool, optional
        With False, `xdata` may hold NaN and inf.
    bounds : (lower, upper), scipy.optimize.Bounds or dict
        Each one number or one per parameter, and maybe infinite. Equal ones fix a parameter. A dict
        is as in `minimize`, but may name only some parameters, and its limits broadcast to arrays.
    method : optional
        As in `minimize`. SciPy's "lm", "trf" and "dogbox" all mean the default.
    jac : callable, optional
        ``jac(xdata, *parameters) -> (m, n)``.
    full_output : bool
        Also return ``infodict``, ``mesg`` and ``ier``. Otherwise the notes go to the log.
    nan_policy : {None, "raise", "omit"}
        Whether points with NaN are an error, or are left out.
    prefer : {"start", "lowest"}
        Which fit is returned where the data cannot tell several apart. "start" keeps the minimum
        that `p0` leads to, and without `p0` takes the lowest frequency among aliases. "lowest"
        returns the least cost, whatever that fit looks like. A note names the other fit.
    likelihood : {"normal", "poisson"}
        With "poisson", `ydata` are counts and `f` gives their means. There is then no `sigma`, the
        residuals are deviance residuals, and ``pcov`` is the inverse of the likelihood's Hessian.
    fixed : dict, optional
        Values at which parameters, or elements such as ``"height[1]"``, are held. It overrides
        `p0` and `bounds`.
    **keywords
        Any of `least_squares`, such as `loss`, `rng`, `workers` and `checkpoint`, and those of
        `scipy.optimize.leastsq`.

    Returns
    -------
    popt : ndarray (n,)
        All parameters, with the fixed ones, and with the elements of any arrays in a row.
    pcov : ndarray (n, n)
        Zero for a fixed parameter, and inf for one that the data cannot identify.
    infodict : dict
        SciPy's ``nfev``, ``fvec`` (the weighted residuals), ``fjac``, ``ipvt`` and ``qtf``, with
        ``notes``, ``minima`` and ``result``, which is that of `least_squares`.
    mesg : str
    ier : int
        1 if the search succeeded, and 5 if a limit ended it.

    Examples
    --------
    >>> import numpy as np, kmga
    >>> t = np.linspace(0, 4, 40)
    >>> decay = lambda t, a, k: a * np.exp(-k * t)
    >>> popt, pcov = kmga.curve_fit(decay, t, decay(t, 250, 1.3), rng=0)
    >>> popt.round(6)
    array([250. ,   1.3])
    """
    data = functools.partial(Data.parse, xdata, ydata, sigma, nan_policy, check_finite)
    keywords.update(method=method, jac=jac, prefer=prefer, likelihood=likelihood, fixed=fixed)
    is_named = isinstance(p0, Mapping) or isinstance(bounds, Mapping)
    curve = Curve.fitted(f, data, p0, bounds, absolute_sigma, keywords, is_named)
    result, pcov = curve.result, curve.covariance()
    if full_output:
        shown = {name: result[name] for name in ("nfev", "notes", "minima")}
        infodict = {**shown, "fvec": result.fun, "result": result, **_factors(result)}
        return result.x, pcov, infodict, result.message, 1 if result.success else 5
    for note in result.notes:
        _LOG.warning("curve_fit: %s", note)
    return result.x, pcov


def _factors(result: Any) -> dict[str, Any]:
    """The Jacobian's QR factorisation, as MINPACK leaves it."""
    q, r, order = scipy.linalg.qr(result.jac, mode="economic", pivoting=True, check_finite=False)
    fjac = np.zeros(result.jac.shape[::-1])
    fjac[:, : len(r)] = r.T
    # SciPy counts the pivots from 1 before release 1.15, and from 0 since.
    first = 1 if NumpyVersion(scipy.__version__) < "1.15.0" else 0
    return {"fjac": fjac, "ipvt": order + first, "qtf": as_own(np.matmul, result.fun, q)}
