"""`kmga.mle`."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from ._fit import Fit
from ._fitting.maximum import Maximum
from ._fitting.statistics import Statistics
from ._inputs import checks


def mle(
    nll: Callable[..., Any],
    p0: ArrayLike | Mapping[str, Any] | None = None,
    bounds: Any = None,
    *,
    fixed: Mapping[str, Any] | None = None,
    jac: Callable[..., Any] | bool | None = None,
    nobs: int | None = None,
    **keywords: Any,
) -> Fit:
    """Find the maximum of any likelihood, globally, and return it as a `Fit` with its errors.

    Parameters
    ----------
    nll : callable
        The negative log-likelihood, ``nll(*parameters)``, whose arguments name the parameters. It
        returns the total, or one term for each observation. A function with iminuit's
        ``errordef`` is scaled by it.
    p0, bounds, fixed : dict, optional
        As in `curve_fit`. A parameter whose start is an array arrives as an array.
    jac : callable or True, optional
        The gradient of the total, with the arguments of `nll`: a vector, an entry for each
        parameter, or a dict. With True, `nll` returns (value, gradient). It speeds up the search;
        the Hessian comes from the values.
    nobs : int, optional
        The number of observations, for BIC. It is not needed if `nll` returns a term for each.
    **keywords
        Any of `minimize`. `args` follow the parameters, and constraints get a dict.

    Returns
    -------
    Fit
        Its ``pcov`` is the inverse of the Hessian. Its notes say if a parameter is on a bound or
        unidentified, and if the likelihood has no maximum.

    Examples
    --------
    >>> import numpy as np, kmga
    >>> waits = np.array([0.4, 2.1, 0.9, 3.3, 1.3])
    >>> fit = kmga.mle(lambda mean: np.log(mean) + waits / mean, bounds={"mean": (0, None)}, rng=0)
    >>> round(fit.params["mean"], 3), round(fit.stderr["mean"], 3)
    (1.6, 0.716)
    """
    nobs = checks.optional_count("nobs", nobs, 1)
    maximum = Maximum.found(nll, p0, bounds, fixed, jac, keywords)
    statistics = Statistics.of_maximum(maximum, nobs or maximum.observations(keywords) or math.nan)
    return Fit(maximum, maximum.covariance(), statistics, keywords)
