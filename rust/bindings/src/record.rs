//! A run's record, to and from the named arrays that a checkpoint stores.

use crate::convert::{invalid, to_matrix, to_table, to_vec};
use crate::front;
use kmga_core::checkpoint::{Record, engine_state};
use kmga_core::evaluation::Tally;
use kmga_core::math::matrix::Matrix;
use kmga_core::model::contenders::{Contenders, LowerFit};
use kmga_core::model::population::UserPoints;
use kmga_core::model::score::{Candidate, Estimate, KnownScore, Score};
use kmga_core::run::Run;
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

/// The record and the engine state.
pub type Snapshot<'py> = (Bound<'py, PyDict>, Bound<'py, PyBytes>);

pub fn snapshot<'py>(py: Python<'py>, run: &Run) -> PyResult<Snapshot<'py>> {
    let (record, fields) = (Record::of(run), PyDict::new(py));
    let found = &record.tally;
    fields.set_item("nfev", found.calls)?;
    fields.set_item("njev", found.gradient_calls)?;
    fields.set_item("nit", record.generations)?;
    fields.set_item("ended", record.ended)?;
    fields.set_item("skipped", found.skipped)?;
    fields.set_item("saw_finite", found.saw_finite)?;
    fields.set_item("failed", found.failed)?;
    fields.set_item("highest", found.highest)?;
    let estimate = found.estimate.iter().flat_map(|Estimate { point, standard_error }| {
        point.coords.iter().copied().chain([point.score.value, *standard_error])
    });
    fields.set_item("estimate", PyArray1::from_iter(py, estimate))?;
    let Contenders { start_fit, slowest_alias, lower_fit } = &record.contenders;
    for (name, fit) in [("start_fit", start_fit), ("slowest_alias", slowest_alias)] {
        let row = fit.iter().flat_map(|fit| fit.coords.iter().copied().chain([fit.score.value]));
        fields.set_item(name, PyArray1::from_iter(py, row))?;
    }
    let row =
        lower_fit.iter().flat_map(|fit| [fit.cost, fit.is_other_curve.into(), fit.is_spike.into()]);
    fields.set_item("lower_fit", PyArray1::from_iter(py, row))?;
    fields.set_item("constr", PyArray1::from_slice(py, &record.constraints))?;
    fields.set_item("multipliers", PyArray1::from_slice(py, &record.multipliers))?;
    fields.set_item("x", PyArray1::from_slice(py, &found.best.coords))?;
    fields.set_item("fun", found.best_value)?;
    fields.set_item("maxcv", found.best.score.violation)?;
    fields.set_item("history", to_table(py, &history(found), 2)?)?;
    fields.set_item("pending", to_table(py, record.pending.flat(), record.pending.width())?)?;
    for (name, points) in [
        ("evaluations", &record.evaluations),
        ("minima", &record.minima),
        ("population", &record.population),
        ("told", &record.told),
    ] {
        let rows = points.coords.rows().zip(&points.scores);
        let flat: Vec<f64> = rows
            .flat_map(|(x, score)| x.iter().copied().chain([score.value, score.violation]))
            .collect();
        fields.set_item(name, to_table(py, &flat, points.coords.width() + 2)?)?;
    }
    let digests = PyArray1::from_iter(py, found.known.keys().flatten().copied());
    fields.set_item("known_digests", digests.reshape([found.known.len(), 2])?)?;
    let outcome = |&KnownScore { score, was_called }: &KnownScore| {
        [score.value, score.violation, was_called.into()]
    };
    let evaluations: Vec<f64> = found.known.values().flat_map(outcome).collect();
    fields.set_item("known", to_table(py, &evaluations, 3)?)?;
    if let Some(designs) = &record.designs {
        front::add_to_record(designs, run.space.dimension(), &fields)?;
        fields.set_item("has_settled", record.has_settled)?;
    }
    Ok((fields, PyBytes::new(py, &engine_state(run).map_err(invalid)?)))
}

/// Returns the history as flat rows, each of a count of calls and a value.
pub fn history(found: &Tally) -> Vec<f64> {
    found.history.iter().flat_map(|&(calls, value)| [calls as f64, value]).collect()
}

/// Reads a record from the named arrays that [`snapshot`] writes.
pub fn read(fields: &Bound<PyAny>, variables: usize) -> PyResult<Record> {
    let table = |name: &str, least_width: usize| {
        let table = to_matrix(&fields.get_item(name)?.extract()?)?;
        if table.width() < least_width {
            return Err(PyValueError::new_err(format!("the checkpoint's {name} is too narrow")));
        }
        Ok(table)
    };
    let scored = |name| table(name, 3).map(|table| split_scores(&table));
    let count = |name: &str| fields.get_item(name)?.extract::<u64>();
    let flag = |name: &str| fields.get_item(name)?.is_truthy();
    let x: PyReadonlyArray1<f64> = fields.get_item("x")?.extract()?;
    let (value, violation) =
        (fields.get_item("fun")?.extract()?, fields.get_item("maxcv")?.extract()?);
    let digests: PyReadonlyArray2<u64> = fields.get_item("known_digests")?.extract()?;
    let digests: Vec<u64> = digests.as_array().iter().copied().collect();
    let outcome = |row: &[f64]| KnownScore {
        score: Score { value: row[0], violation: row[1] },
        was_called: row[2] != 0.0,
    };
    let tally = Tally {
        calls: count("nfev")?,
        gradient_calls: count("njev")?,
        best: Candidate::new(&to_vec(&x), Score { violation, value }.rankable()),
        best_value: value,
        history: table("history", 2)?.rows().map(|row| (row[0] as u64, row[1])).collect(),
        known: digests
            .as_chunks()
            .0
            .iter()
            .copied()
            .zip(table("known", 3)?.rows().map(outcome))
            .collect(),
        skipped: count("skipped")?,
        saw_finite: flag("saw_finite")?,
        failed: count("failed")?,
        highest: fields.get_item("highest")?.extract()?,
        estimate: to_vec(&fields.get_item("estimate")?.extract()?).split_last_chunk().map(
            |(x, &[mean, standard_error])| Estimate {
                point: Candidate::new(x, Score::feasible(mean)),
                standard_error,
            },
        ),
    };
    let contender = |name: &str| -> PyResult<_> {
        let row = to_vec(&fields.get_item(name)?.extract()?);
        Ok(row.split_last().map(|(&cost, x)| Candidate::new(x, Score::feasible(cost))))
    };
    let lower_fit = match to_vec(&fields.get_item("lower_fit")?.extract()?)[..] {
        [cost, other_curve, spike] => {
            Some(LowerFit { cost, is_other_curve: other_curve != 0.0, is_spike: spike != 0.0 })
        }
        _ => None,
    };
    Ok(Record {
        tally,
        generations: count("nit")?,
        evaluations: scored("evaluations")?,
        minima: scored("minima")?,
        contenders: Contenders {
            start_fit: contender("start_fit")?,
            slowest_alias: contender("slowest_alias")?,
            lower_fit,
        },
        population: scored("population")?,
        told: scored("told")?,
        pending: table("pending", 1)?,
        constraints: to_vec(&fields.get_item("constr")?.extract()?),
        multipliers: to_vec(&fields.get_item("multipliers")?.extract()?),
        designs: front::read(fields, variables)?,
        has_settled: flag("has_settled")?,
        ended: flag("ended")?,
    })
}

/// Splits a table whose rows each hold a point, its value and its violation.
pub fn split_scores(table: &Matrix) -> UserPoints {
    let n = table.width() - 2;
    let mut points = UserPoints::empty(n);
    for row in table.rows() {
        points.push(&row[..n], Score { value: row[n], violation: row[n + 1] });
    }
    points
}
