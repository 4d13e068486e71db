"""Published ODE models with their measured data, read from a folder of PEtab problems.

Each parameter is searched on the scale and within the bounds that the problem gives. The target is
the likelihood at the problem's nominal parameters, which are its authors' fit. Needs the packages
petab and libroadrunner.
"""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._types import Array
from ._odes import GAPS
from ._trial import Trial

_CALLS_PER_PARAMETER = 1000
#: Each log-variance term becomes a residual by its square root, so this keeps the term positive.
_LOG_VARIANCE_OFFSET = 50
_TRANSFORMS: dict[str, Callable[[Array], Array]] = {"log": np.log, "log10": np.log10}

#: The values of parameters and of simulated quantities, by their PEtab names.
Values = dict[str, Any]


def _formula(text: object, replacements: dict[str, object]) -> Callable[[Values], Any]:
    """Compiles a PEtab formula, in which some names stand for other names or for numbers."""
    import sympy
    from petab.v1.math import sympify_petab

    expression = sympify_petab(text)
    expression = expression.subs(
        {s: sympify_petab(replacements.get(s.name, s.name)) for s in expression.free_symbols}
    )
    symbols = list(expression.free_symbols)
    function = sympy.lambdify(symbols, expression, dummify=True)
    return lambda values: function(*(values[symbol.name] for symbol in symbols))


class _Series:
    """The measurements of one observable in one condition that share all their parameters."""

    def __init__(self, rows: Any, observable: Any, times: Array) -> None:
        first, name = rows.iloc[0], observable.name
        placeholders: dict[str, object] = {
            f"{kind}Parameter{number}_{name}": value
            for kind in ("observable", "noise")
            for number, value in enumerate(str(first.get(f"{kind}Parameters", "")).split(";"), 1)
        }
        self._name, self._places = name, np.searchsorted(times, rows["time"])
        self._output = _formula(observable["observableFormula"], placeholders)
        self._noise = _formula(observable["noiseFormula"], placeholders)
        self._transform = _TRANSFORMS.get(observable.get("observableTransformation"), np.asarray)
        self._measured = self._transform(rows["measurement"].to_numpy(float))

    def residuals(self, values: Values) -> list[Array]:
        """Returns terms whose half sum of squares is the negative log-likelihood and a constant."""
        zeros = np.zeros_like(values["time"])
        output = self._output(values) + zeros
        deviation = (self._noise({**values, self._name: output}) + zeros)[self._places]
        misfit = (self._transform(output[self._places]) - self._measured) / deviation
        return [misfit, np.sqrt(np.log(2 * np.pi * deviation**2) + _LOG_VARIANCE_OFFSET)]


class _Condition:
    """One simulation: the values that it sets in the model, and what was measured in it."""

    def __init__(self, problem: Any, name: str, rows: Any) -> None:
        settings = problem.condition_df.loc[name].drop("conditionName", errors="ignore").dropna()
        self.settings = {target: _formula(value, {}) for target, value in settings.items()}
        self.times = np.unique([0, *rows["time"]])
        shared = [
            c for c in ("observableId", "observableParameters", "noiseParameters") if c in rows
        ]
        self.series = [
            _Series(part, problem.observable_df.loc[key[0]], self.times)
            for key, part in rows.fillna("").groupby(shared)
        ]


class Model:
    """A PEtab problem with normal noise and no steady state, as a function of its estimates."""

    def __init__(self, path: Path) -> None:
        import petab.v1
        import roadrunner

        problem = petab.v1.Problem.from_yaml(path)
        measurements = problem.measurement_df
        distributions = problem.observable_df.reindex(columns=["noiseDistribution"]).fillna(
            "normal"
        )
        preequilibrations = measurements.reindex(columns=["preequilibrationConditionId"])
        needs_steady_state = (
            preequilibrations.notna().any(axis=None) or np.isinf(measurements["time"]).any()
        )
        if needs_steady_state or (distributions != "normal").any(axis=None):
            raise ValueError(f"{path} needs a steady state, or has noise that is not normal")
        self._conditions = [
            _Condition(problem, name, rows)
            for name, rows in measurements.groupby("simulationConditionId")
        ]
        self._length = 2 * len(measurements)
        self._constants = problem.parameter_df["nominalValue"].to_dict()
        # The integrator would report each of the many failures at random parameters.
        roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
        for level in ("WARNING", "ERROR"):
            os.environ.setdefault(f"SUNLOGGER_{level}_FILENAME", os.devnull)
        simulator: Any = roadrunner.RoadRunner(problem.model.to_sbml_str())
        self._simulator = simulator
        simulator.integrator.relative_tolerance = 1e-8
        simulator.integrator.absolute_tolerance = 1e-10
        simulator.integrator.maximum_num_steps = 3000
        sbml = problem.sbml_model
        self._parameters = {p.getId() for p in (*sbml.parameters, *sbml.compartments)}
        self._species = {
            s.getId(): s.getId() if s.getHasOnlySubstanceUnits() else f"[{s.getId()}]"
            for s in sbml.species
        }
        outputs = {"time": "time", **{name: name for name in self._parameters}, **self._species}
        self._outputs = list(outputs)
        simulator.timeCourseSelections = list(outputs.values())
        self.bounds = list(
            zip(
                problem.get_lb(fixed=False, scaled=True),
                problem.get_ub(fixed=False, scaled=True),
                strict=True,
            )
        )
        self.nominal = np.array(problem.x_nominal_free_scaled)
        self._free = problem.x_free_ids
        scales = list(problem.parameter_df.loc[self._free, "parameterScale"])
        self._unscaled = functools.partial(petab.v1.map_unscale, scale_strs=scales)

    def _simulate(self, condition: _Condition, parameters: Values) -> Values:
        simulator = self._simulator
        settings = {name: formula(parameters) for name, formula in condition.settings.items()}
        simulator.resetAll()
        for name, value in {**parameters, **settings}.items():
            if name in self._parameters:
                simulator.model[name] = float(value)
        # The reset works out the initial assignments anew, from the parameters that were just set.
        simulator.reset()
        for name in settings.keys() & self._species.keys():
            simulator.model[self._species[name]] = float(settings[name])
        course = np.asarray(simulator.simulate(times=condition.times))
        return {**parameters, **dict(zip(self._outputs, course.T, strict=True))}

    def residuals(self, scaled: Array) -> Array:
        estimates = zip(self._free, self._unscaled(scaled), strict=True)
        parameters, terms = {**self._constants, **dict(estimates)}, []
        with np.errstate(all="ignore"):
            for condition in self._conditions:
                try:
                    values = self._simulate(condition, parameters)
                except RuntimeError:
                    return np.full(self._length, np.nan)
                for series in condition.series:
                    terms += series.residuals(values)
        return np.concatenate(terms)


_load = functools.cache(Model)


def trial(name: str, seed: int, folder: Path) -> Trial:
    model = _load(folder / name)
    budget = _CALLS_PER_PARAMETER * len(model.bounds)
    found = Trial.of_residuals(model.residuals, model.bounds, 0, budget, restarts=True)
    found.targets = [found.function(model.nominal) + gap for gap in GAPS]
    return found
