"""`kmga.fit`, and the `Fit` that it returns."""

from __future__ import annotations

import functools
import importlib
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ._fitting import report, units
from ._fitting.band import Propagation
from ._fitting.bounds import UNBOUNDED
from ._fitting.curve import Curve
from ._fitting.data import Data
from ._fitting.estimate import Estimate
from ._fitting.intervals import Intervals
from ._fitting.prediction import Prediction
from ._fitting.statistics import Statistics
from ._inputs import checks
from ._isolation import as_own
from ._types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from scipy.optimize import OptimizeResult

_CHANGED = (
    "The function gives other values now than when it was fitted, so something that it reads has "
    "changed, such as a global or a loop's variable. Restore that, or fit again; "
    "functools.partial binds a value for good."
)


def fit(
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
    nan_policy: str | None = None,
    prefer: Literal["start", "lowest"] = "start",
    likelihood: Literal["normal", "poisson"] = "normal",
    fixed: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Fit:
    """Fit a model as `curve_fit` does, with its arguments, and return a `Fit` that explains itself.

    With a robust `loss`, the errors are a sandwich estimate, and so differ from `curve_fit`'s.

    Examples
    --------
    >>> import numpy as np, kmga
    >>> t = np.linspace(0, 4, 40)
    >>> y = 250 * np.exp(-1.3 * t) + np.cos(40 * t)
    >>> fit = kmga.fit(lambda t, a, k: a * np.exp(-k * t), t, y, bounds={"k": (0, None)}, rng=0)
    >>> [round(end, 2) for end in fit.intervals(0.95)["k"]]
    [1.29, 1.31]
    """
    data = functools.partial(Data.parse, xdata, ydata, sigma, nan_policy, check_finite)
    keywords.pop("full_output", None)
    keywords.update(method=method, jac=jac, prefer=prefer, likelihood=likelihood, fixed=fixed)
    curve = Curve.fitted(
        f, data, p0, bounds, absolute_sigma, keywords, is_named=True, uses_sandwich=True
    )
    curve.data = curve.data.copied()
    return Fit(curve, curve.covariance(), as_own(Statistics.of_curve, curve), keywords)


class Fit:
    """What `fit` and `mle` return. Printed, or shown in a notebook, it is a report.

    A fit keeps its own copy of the data. If its function now gives other values there, `intervals`
    and `profiles` raise an error, and `predict` and `plot` warn.

    Attributes
    ----------
    params, stderr : dict
        Each parameter's value and its standard error, as arrays for an array parameter. The error
        is 0 if the parameter is fixed or discrete, and inf if the data do not give it.
    pcov : ndarray (n, n)
        The covariance, with a row for each row of the report.
    result : scipy.optimize.OptimizeResult
        The result of `least_squares`, or after `mle` that of `minimize`. Both have the ``cost``.
    chi2, deviance, dof : float
        The sum of the squared weighted residuals, which for counts is their deviance, and its
        degrees of freedom. After `mle` the sum is NaN.
    r2 : float
        The share of the data's variance that the model explains, without weights, and about the
        mean of each data set or column. For counts it is the share of the deviance.
    aic, bic : float
        The information criteria of Akaike and Schwarz. For normal data they take the scatter as
        unknown, unless `absolute_sigma` is set. After `mle`, BIC needs the number of observations.
    """

    def __init__(
        self, estimate: Estimate, pcov: Array, statistics: Statistics, keywords: dict[str, Any]
    ) -> None:
        self._estimate, self._intervals = estimate, Intervals(estimate, keywords)
        self.result, self.pcov = estimate.result, pcov
        self.params: dict[str, Any] = estimate.result.params
        self.stderr = estimate.parameters.grouped(np.sqrt(np.diag(pcov)))
        self.chi2, self.dof, self.r2, self.aic, self.bic = statistics

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_curve" not in state:
            vars(self).update(state)
            return
        # Release 0.3.0 kept a curve, and the state of its profiles, in the fit itself.
        curve = state["_curve"]
        statistics = as_own(Statistics.of_curve, curve)
        Fit.__init__(self, curve, state["pcov"], statistics, state["_keywords"])
        self._intervals.best = state["_best"]
        vars(self).update((name, each) for name, each in state.items() if name[0] != "_")

    @property
    def deviance(self) -> float:
        return self.chi2

    @property
    def minima(self) -> list[OptimizeResult]:
        """The other fits that the search found, lowest first, each with ``params`` and ``cost``.

        The cost is half of chi² or of the deviance, the robust loss, or the value of ``nll``. It
        may be below the returned fit's: see `prefer` in `curve_fit`.
        """
        return sorted(self.result.minima[1:], key=lambda minimum: minimum.cost)

    @property
    def notes(self) -> list[str]:
        """Warnings about this fit, as sentences with a remedy. An ordinary fit has none."""
        return list(self.result.notes)

    def predict(self, x: Any, level: float | None = None) -> Any:
        """The model at `x`, or with a `level` such as 0.95, ``(curve, low, high)``.

        The band is the pointwise confidence of the curve, by linear propagation of ``pcov``; new
        data scatter more widely. It is infinite where the data do not fix the curve. For complex
        values it holds for each part. A quantity as `x` is converted to the unit of `xdata`.
        """
        if not isinstance(self._estimate, Curve):
            raise TypeError("a fit by mle has no model curve; use derive(lambda p: ...) for one")
        self._warn_if_changed()
        return self._predict(x, level)

    def _predict(self, x: Any, level: float | None) -> Any:
        assert isinstance(self._estimate, Curve)
        prediction = as_own(Prediction, self._estimate, x)
        values = prediction.propagation.values
        if level is None:
            return prediction.shaped(values)
        half = self._estimate.quantile(_level(level)) * as_own(prediction.propagation.errors)
        low, high = (as_own(operation, values, half) for operation in (np.subtract, np.add))
        if self._estimate.data.is_counts:
            low = np.maximum(low, np.minimum(values, 0))
        return tuple(map(prediction.shaped, (values, low, high)))

    def _warn_if_changed(self) -> None:
        if self._estimate.has_changed():
            warnings.warn(_CHANGED, scipy.optimize.OptimizeWarning, stacklevel=3)

    def derive(self, function: Callable[[dict[str, Any]], Any]) -> tuple[Any, Any]:
        """Any function of the parameters, and its standard error: ``(value, error)``.

        `function` gets a dict like ``params``, and returns a number or an array. The error comes
        from linear propagation of ``pcov``, with its correlations. It is inf where the data do not
        fix the value.
        """
        if not callable(function):
            raise TypeError(
                f"derive takes a function of the params, got {checks.describe(function)}"
            )
        parameters = self._estimate.parameters
        unit = units.unit_of(function(parameters.params(self.result.x)))

        def arrays(values: Array) -> list[Any]:
            returned = function(parameters.params(values))
            array = np.asarray(units.magnitudes("a derived value", returned, unit))
            if array.dtype.kind not in "biufc":
                raise TypeError(
                    f"derive needs a number or an array, but got {checks.describe(returned)}"
                )
            return [array]

        propagation = as_own(Propagation, self._estimate, arrays)
        both = (propagation.values, as_own(propagation.errors))
        value, error = (propagation.shaped(flat)[0] for flat in both)
        if not np.ndim(value):
            value, error = value.item(), error.item()
        return units.with_unit(value, unit), units.with_unit(error, unit)

    def intervals(
        self, level: float = 0.95, names: Iterable[str] | None = None
    ) -> dict[str, tuple[Any, Any]]:
        """Confidence intervals by profile likelihood, for the parameters in `names`.

        By default every parameter but a `Choice` gets one. An interval is ``(low, high)``, which
        are arrays for an array parameter. `names` may also hold single elements, such as
        ``"height[1]"``.

        A side on which the data set no limit ends at the bound, or is infinite. An interval spans
        other minima that fit as well, and an `OptimizeWarning` says so. There is also a warning if
        a better fit turns up, and the intervals are then those around that fit.
        """
        parameters, wanted = self._estimate.parameters, self._wanted(names)
        ends = self._intervals.ends(_level(level), parameters.indices(wanted), self._refuse_change)
        shapes, found = dict(parameters.shapes), {}
        for name in wanted:
            own, shape = [ends[i] for i in parameters.indices([name])], shapes.get(name, ())
            low, high = np.transpose(own).reshape(2, *shape)
            found[name] = (low, high) if shape else own[0]
        return found

    def profiles(self, level: float = 0.95, names: Iterable[str] | None = None) -> dict[str, Array]:
        """For each parameter or element of `intervals`, rows of a value and the rise of chi² there.

        The rise is in units of a residual's variance. For a likelihood it is twice the fall of its
        logarithm. The rows reach a little past the interval.
        """
        parameters = self._estimate.parameters
        self._refuse_change()
        tables = self._intervals.tables(_level(level), parameters.indices(self._wanted(names)))
        return {parameters.variables[i].name: rows for i, rows in tables.items()}

    def _wanted(self, names: Iterable[str] | None) -> list[str]:
        parameters = self._estimate.parameters
        known = [
            name
            for name, _, place in parameters.slices
            if not parameters.variables[place.start].options
        ]
        if names is None:
            return known
        elements = [each.name for each in parameters.variables if not each.options]
        allowed = list(dict.fromkeys([*known, *elements]))
        wanted = [names] if isinstance(names, str) else names
        return [checks.choice("name", name, allowed) for name in wanted]

    def _refuse_change(self) -> None:
        if self._estimate.has_changed():
            raise RuntimeError(_CHANGED)

    def plot(self, level: float = 0.95) -> Figure:
        """The data, the curve and its band, above the residuals. Needs the extra ``plot``.

        Each data set or column has a panel. After `mle`, the picture shows the profiles.
        """
        pictures = importlib.import_module("kmga._fit_pictures")
        curve, level = self._estimate, _level(level)
        if isinstance(curve, Curve):
            self._warn_if_changed()
            band = functools.partial(self._predict, level=level)
            fitted = curve.data.fitted(self.result.fun)
            figure: Figure = pictures.draw(curve.data, fitted, band, f"{100 * level:g}% band")
        else:
            figure = importlib.import_module("kmga.plot").profiles(self, level)
        return figure

    def _report(self) -> report.Report:
        estimate = self._estimate
        is_varied = np.diag(estimate.uncertainty.covariance) != 0
        variances, sides = np.diag(self.pcov), self.result.active_mask
        columns = (estimate.parameters.variables, self.result.x, variances, is_varied, sides)
        statistics = Statistics(self.chi2, self.dof, self.r2, self.aic, self.bic)
        remarks = statistics.lines(estimate)
        remarks += report.correlation_remarks(estimate.parameters.names, self.pcov)
        if isinstance(estimate, Curve) and estimate.likelihood.is_robust:
            kind = "a sandwich estimate" if estimate.sandwich else "approximate"
            remarks.append(f"With a robust loss, errors are {kind}.")
        if not self.result.success:
            remarks.append(estimate.failure_remark())
        for note in [*self.result.notes, *self._intervals.better_fit_remarks()]:
            remarks.append(f"Note: {note}")
        return report.Report(list(map(report.Row.of, *columns)), remarks)

    def __repr__(self) -> str:
        return self._report().as_text()

    def _repr_html_(self) -> str:
        return self._report().as_html()


def _level(level: float) -> float:
    if not 0 < checks.real("level", level) < 1:
        raise ValueError(f"level is a chance between 0 and 1, such as 0.95, got {level}")
    return float(level)
