//! `kmga.sample` and `kmga.kmeans`.

use crate::convert::{Table, guard, invalid, to_matrix, to_table, to_vec, unwrap_foreign};
use crate::settings::{SAMPLERS, choice};
use crate::signals::Signals;
use kmga_core::error::check_size;
use kmga_core::math::kmeans::{Empty, Lloyd, UNTIL_CONVERGED};
use kmga_core::math::random::Random;
use kmga_core::math::sampling::{Clustering, SamplingPlan};
use kmga_core::math::threads::Threads;
use kmga_core::model::space::Space;
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

/// Raises an error if the bounds do not make a box.
#[pyfunction]
pub fn check_bounds(low: PyReadonlyArray1<f64>, high: PyReadonlyArray1<f64>) -> PyResult<()> {
    Space::of_box(&to_vec(&low), &to_vec(&high)).map(drop).map_err(invalid)
}

/// Draws a sample within the bounds. `plan` holds the name of the sampler, the size, the number of
/// points to cluster, the least distance between centres, and the seed.
#[pyfunction]
pub fn sample<'py>(
    py: Python<'py>,
    low: PyReadonlyArray1<f64>,
    high: PyReadonlyArray1<f64>,
    plan: (String, usize, usize, f64, u64),
    threads: Option<usize>,
) -> PyResult<Table<'py>> {
    let space = Space::of_box(&to_vec(&low), &to_vec(&high)).map_err(invalid)?;
    let (sampler, size, samples, min_distance, seed) = plan;
    let plan = SamplingPlan {
        sampler: choice(&sampler, &SAMPLERS)?,
        size,
        axes: space.axes(),
        samples,
        clustering: Clustering::Samples { iterations: UNTIL_CONVERGED },
        min_distance,
        nominal: Vec::new(),
        stratified: Vec::new(),
        region: None,
        seed,
    };
    check_size("size", plan.size, space.dimension()).map_err(invalid)?;
    check_size("n_samples", plan.samples, space.dimension()).map_err(invalid)?;
    guard(|| {
        let mut signals = Signals::new();
        let coords = py.detach(|| plan.draw(Threads::new(threads), &mut || signals.poll()));
        to_table(py, space.points(coords.map_err(unwrap_foreign)?.flat()).flat(), space.dimension())
    })
}

/// Clusters the points, and returns the centres and the labels. The iteration starts from `centres`
/// if they are given, and otherwise from `k` random points.
#[pyfunction]
pub fn kmeans<'py>(
    py: Python<'py>,
    points: PyReadonlyArray2<f64>,
    k: usize,
    centres: Option<PyReadonlyArray2<f64>>,
    seed: u64,
    threads: Option<usize>,
) -> PyResult<(Table<'py>, Bound<'py, PyArray1<isize>>)> {
    let (count, n) = points.as_array().dim();
    check_size("the number of points", count, n).map_err(invalid)?;
    let (points, centres) = (&to_matrix(&points)?, centres.as_ref().map(to_matrix).transpose()?);
    let lloyd = Lloyd {
        points,
        empty: Empty::Relocate,
        max_iterations: UNTIL_CONVERGED,
        threads: Threads::new(threads),
    };
    guard(|| {
        let start = centres.unwrap_or_else(|| lloyd.random_points(k, &mut Random::new(seed)));
        let mut signals = Signals::new();
        let (centres, labels) =
            py.detach(|| lloyd.run(start, &mut || signals.poll())).map_err(unwrap_foreign)?;
        Ok((
            to_table(py, centres.flat(), n)?,
            PyArray1::from_iter(py, labels.into_iter().map(|label| label as isize)),
        ))
    })
}
