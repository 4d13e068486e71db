//! The designs of a run with several objectives, to and from tables, and the hypervolume.

use crate::convert::{Table, guard, to_matrix, to_table, to_vec, unwrap_foreign};
use crate::signals::Signals;
use kmga_core::math::dominance_tree::DominanceTree;
use kmga_core::math::hypervolume as core;
use kmga_core::math::matrix::digest;
use kmga_core::math::outliers;
use kmga_core::model::designs::Designs;
use kmga_core::model::front::Design;
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::sync::Arc;

/// Returns the hypervolume that the rows of `points` dominate below `reference`.
#[pyfunction]
pub fn hypervolume(
    py: Python,
    points: PyReadonlyArray2<f64>,
    reference: PyReadonlyArray1<f64>,
) -> PyResult<f64> {
    let (points, reference) = (to_matrix(&points)?, to_vec(&reference));
    if reference.len() < 2 || points.width() != reference.len() {
        return Err(PyValueError::new_err("the reference point does not match the objectives"));
    }
    let mut signals = Signals::new();
    let compute = || core::hypervolume(&points, &reference, &mut || signals.poll());
    guard(|| py.detach(compute).map_err(unwrap_foreign))
}

/// Returns the greatest value of each objective without the front's outliers, or infinity.
#[pyfunction]
pub fn ceilings(points: PyReadonlyArray2<f64>) -> PyResult<Vec<f64>> {
    let points = to_matrix(&points)?;
    let rows: Vec<&[f64]> = points.rows().collect();
    guard(|| Ok((0..points.width()).map(|objective| outliers::ceiling(&rows, objective)).collect()))
}

/// Returns the indices of the rows that no other dominates. Of equal rows, the first counts.
#[pyfunction]
pub fn non_dominated(py: Python, points: PyReadonlyArray2<f64>) -> PyResult<Vec<usize>> {
    let points = to_matrix(&points)?;
    let (mut tree, weights) = (DominanceTree::new(points.width()), vec![1.0; points.width()]);
    guard(|| {
        for (index, point) in points.rows().enumerate() {
            py.check_signals()?;
            if !tree.covers(point) {
                tree.remove_covered(point, &mut Vec::new());
                tree.insert(index, point, &weights);
            }
        }
        Ok(tree.entries().into_iter().map(|(index, _)| index).collect())
    })
}

/// How many numbers of each kind a row of a table of designs holds. The row has the point, the
/// violation, the objectives and the constraints' values, with NaN for those that are missing.
#[derive(Clone, Copy)]
struct Layout {
    variables: usize,
    objectives: usize,
    constraints: usize,
}

impl Layout {
    fn of(designs: &Designs, variables: usize) -> Self {
        let mut layout = Self { variables, objectives: 0, constraints: 0 };
        for design in designs.recent.iter().chain(designs.front.members().take(1)) {
            layout.objectives = layout.objectives.max(design.objectives.len());
            layout.constraints = layout.constraints.max(design.constraints.len());
        }
        layout
    }

    fn table<'a, 'py>(
        self,
        py: Python<'py>,
        designs: impl Iterator<Item = &'a Arc<Design>>,
    ) -> PyResult<Table<'py>> {
        let mut flat = Vec::new();
        for design in designs {
            flat.extend(design.point.iter().chain([&design.violation]));
            for (values, count) in
                [(&design.objectives, self.objectives), (&design.constraints, self.constraints)]
            {
                flat.extend(values.iter().chain(std::iter::repeat(&f64::NAN)).take(count));
            }
        }
        to_table(py, &flat, self.variables + 1 + self.objectives + self.constraints)
    }
}

/// Adds the front to a report or a record, as `front` and `objective_count`.
pub fn add_front(designs: &Designs, variables: usize, fields: &Bound<PyDict>) -> PyResult<()> {
    let layout = Layout::of(designs, variables);
    fields.set_item("objective_count", layout.objectives)?;
    fields.set_item("front", layout.table(fields.py(), designs.front.members())?)
}

/// Returns the table of every call's design, which is empty unless the run keeps them.
pub fn log<'py>(py: Python<'py>, designs: &Designs, variables: usize) -> PyResult<Table<'py>> {
    Layout::of(designs, variables).table(py, designs.log.iter().flatten())
}

/// Adds all the tables of designs to a record.
pub fn add_to_record(designs: &Designs, variables: usize, fields: &Bound<PyDict>) -> PyResult<()> {
    let (layout, py) = (Layout::of(designs, variables), fields.py());
    add_front(designs, variables, fields)?;
    fields.set_item("recent_designs", layout.table(py, designs.recent.iter())?)?;
    fields.set_item("known_designs", layout.table(py, designs.known.values())?)?;
    fields.set_item("logged_designs", log(py, designs, variables)?)
}

/// Reads what [`add_to_record`] writes. The record of a run with one objective has no designs.
pub fn read(fields: &Bound<PyAny>, variables: usize) -> PyResult<Option<Designs>> {
    if !fields.contains("front")? {
        return Ok(None);
    }
    let objectives: usize = fields.get_item("objective_count")?.extract()?;
    let table = |name: &str| {
        let table = to_matrix(&fields.get_item(name)?.extract()?)?;
        if table.width() <= variables.saturating_add(objectives) {
            return Err(PyValueError::new_err(format!("the checkpoint's {name} is too narrow")));
        }
        let design = |row: &[f64]| {
            let (objectives, constraints) = row[variables + 1..].split_at(objectives);
            let is_unknown = constraints.iter().all(|value| value.is_nan());
            Arc::new(Design {
                point: row[..variables].into(),
                violation: row[variables],
                objectives: objectives.into(),
                constraints: if is_unknown { Box::default() } else { constraints.into() },
            })
        };
        Ok(table.rows().map(design).collect::<Vec<_>>())
    };
    let by_digest = |design: Arc<Design>| (digest(&design.point), design);
    let mut designs = Designs {
        recent: table("recent_designs")?.into(),
        known: table("known_designs")?.into_iter().map(by_digest).collect(),
        log: Some(table("logged_designs")?),
        ..Designs::default()
    };
    table("front")?.iter().for_each(|design| _ = designs.front.offer(design));
    Ok(Some(designs))
}
