"""The reader of PEtab problems, on a decay whose likelihood has a closed form."""

import numpy as np
import pytest

from kmga import bench

pytest.importorskip("petab")
pytest.importorskip("roadrunner")

SBML = """<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model id="decay">
<listOfCompartments><compartment id="cell" size="1"/></listOfCompartments>
<listOfSpecies><species id="drug" compartment="cell" initialConcentration="1"/></listOfSpecies>
<listOfParameters>
<parameter id="rate" value="1"/><parameter id="dose" value="1"/>
</listOfParameters>
<listOfInitialAssignments><initialAssignment symbol="drug">
<math xmlns="http://www.w3.org/1998/Math/MathML"><ci>dose</ci></math>
</initialAssignment></listOfInitialAssignments>
<listOfRules><rateRule variable="drug"><math xmlns="http://www.w3.org/1998/Math/MathML">
<apply><times/><cn>-1</cn><ci>rate</ci><ci>drug</ci></apply>
</math></rateRule></listOfRules>
</model></sbml>
"""
YAML = """format_version: 1
parameter_file: parameters.tsv
problems:
- sbml_files: [model.xml]
  condition_files: [conditions.tsv]
  observable_files: [observables.tsv]
  measurement_files: [measurements.tsv]
"""
DOSES, TIMES = np.repeat([2.0, 5.0], 4), np.tile([0.5, 1, 2, 4], 2)
MEASURED = 3 * DOSES * np.exp(-0.7 * TIMES) + np.random.default_rng(0).normal(0, 0.1, 8)


def write_problem(folder, noise="normal"):
    tables = {
        "parameters": [
            "parameterId parameterScale lowerBound upperBound nominalValue estimate",
            "rate log10 0.01 100 0.7 1",
            "gain lin 0 10 3 1",
            "sd log10 0.01 10 0.1 1",
        ],
        "conditions": ["conditionId dose", "dose2 2", "dose5 5"],
        "observables": [
            "observableId observableFormula noiseFormula noiseDistribution",
            f"level observableParameter1_level*drug noiseParameter1_level {noise}",
        ],
        "measurements": [
            "observableId simulationConditionId time measurement "
            "observableParameters noiseParameters",
            *(
                f"level dose{dose:g} {time} {value} gain sd"
                for dose, time, value in zip(DOSES, TIMES, MEASURED, strict=True)
            ),
        ],
    }
    (folder / "decay").mkdir()
    for name, rows in tables.items():
        (folder / "decay" / f"{name}.tsv").write_text("\n".join(rows).replace(" ", "\t") + "\n")
    (folder / "decay" / "model.xml").write_text(SBML)
    (folder / "decay" / "decay.yaml").write_text(YAML)


def test_the_cost_is_twice_the_negative_log_likelihood_and_a_constant(tmp_path):
    write_problem(tmp_path)
    trial = bench.EXPERIMENTS["petab"].build("decay/decay.yaml", 0, tmp_path)
    assert trial.bounds == [(-2, 2), (0, 10), (-2, 1)]

    def exact(log_rate, gain, log_sd):
        misfit = (gain * DOSES * np.exp(-(10**log_rate) * TIMES) - MEASURED) / 10**log_sd
        return np.sum(misfit**2 + 2 * np.log(10**log_sd))

    first, second = np.array([0.1, 2, -0.5]), np.array([-0.3, 4, 0.2])
    difference = trial.function(first) - trial.function(second)
    assert difference == pytest.approx(exact(*first) - exact(*second), rel=1e-6)


def test_both_solvers_reach_the_nominal_likelihood(tmp_path):
    write_problem(tmp_path)
    runs = bench.run("petab", folder=tmp_path, seeds=1, workers=1).runs
    assert [run.success for run in runs] == [True, True]


def test_other_noise_is_refused(tmp_path):
    write_problem(tmp_path, noise="laplace")
    with pytest.raises(ValueError, match="noise that is not normal"):
        bench.run("petab", folder=tmp_path, workers=1)
