//! Moving points onto equalities, by quasi-Newton steps of least length (Broyden 1965).
//!
//! Length is measured by each variable's room within its bounds, as in affine scaling (Dikin 1967).
//! So points stay inside the box and do not pile up on its bounds: for weights that must sum to one
//! it is much like dividing by their sum.

use super::conditions::ConstraintEvaluator;
use crate::error::Foreign;
use crate::math::linalg::{add_scaled, dot};
use crate::math::matrix::Matrix;
use crate::math::qr;
use crate::model::region::Region;

const MOST_STEPS: usize = 60;
/// Steps from a fresh Jacobian that fail to lower the residual, after which a point is given up.
const MOST_SETBACKS: u32 = 4;
/// The share of the way to a bound that one step may go.
const LONGEST: f64 = 0.95;
/// Equations that agree this closely are one. It is well above the error of a difference Jacobian.
const DEPENDENT: f64 = 1e-6;
/// It goes on to this share of the tolerance, so that the function is smooth along the equalities.
const POLISH: f64 = 1e-4;

/// A point on its way, with the values of all constraints.
struct Track {
    row: usize,
    point: Vec<f64>,
    values: Vec<f64>,
    least: f64,
    jacobian: Option<Matrix>,
    is_fresh: bool,
    setbacks: u32,
}

fn equations(region: &Region) -> impl Iterator<Item = (usize, f64)> {
    region.known.iter().enumerate().filter_map(|(j, own)| Some((j, own.target?)))
}

/// The largest residual, in tolerances.
fn size(region: &Region, values: &[f64]) -> f64 {
    let each =
        equations(region).map(|(j, target)| (values[j] - target).abs() / region.known[j].tolerance);
    each.map(|size| if size.is_nan() { f64::INFINITY } else { size }).fold(0.0, f64::max)
}

fn rooms(region: &Region, point: &[f64]) -> Vec<f64> {
    let room = |((&x, &(low, high)), &is_whole): ((&f64, &(f64, f64)), &bool)| {
        let root = |gap: f64| if gap.is_finite() { gap } else { x.abs().max(1.0) }.sqrt();
        if is_whole { 0.0 } else { root(x - low) * root(high - x) }
    };
    point.iter().zip(&region.bounds).zip(&region.is_whole).map(room).collect()
}

impl Track {
    fn next(&self, region: &Region, jacobian: &Matrix) -> Vec<f64> {
        let rooms = rooms(region, &self.point);
        // Gram–Schmidt keeps only independent equations, so redundant ones cost little.
        let (mut basis, mut distances) = (Vec::new(), Vec::new());
        let mut step = vec![0.0; rooms.len()];
        for (j, target) in equations(region) {
            let mut normal: Vec<f64> =
                jacobian.row(j).iter().zip(&rooms).map(|(a, b)| a * b).collect();
            let wanted = (target - self.values[j]) / qr::normalise(&mut normal, 0.0);
            let parts = qr::project_out(&basis, &mut normal);
            let length = qr::normalise(&mut normal, DEPENDENT);
            if length > 0.0 {
                let distance = (wanted - dot(&parts, &distances)) / length;
                add_scaled(&mut step, distance, &normal);
                basis.push(normal);
                distances.push(distance);
            }
        }
        let moved = |i: usize| {
            let (x, (low, high)) = (self.point[i], region.bounds[i]);
            let change = (rooms[i] * step[i]).clamp(LONGEST * (low - x), LONGEST * (high - x));
            if change.is_finite() { (x + change).clamp(low, high) } else { x }
        };
        (0..step.len()).map(moved).collect()
    }

    /// Takes the end of a step, and says whether to go on.
    fn advance(&mut self, region: &Region, point: &[f64], values: &[f64]) -> bool {
        let (before, after) = (size(region, &self.values), size(region, values));
        let mut step = point.to_vec();
        add_scaled(&mut step, -1.0, &self.point);
        let weigh = |(s, room): (&f64, f64)| if room > 0.0 { s / room / room } else { 0.0 };
        let weighted: Vec<f64> = step.iter().zip(rooms(region, &self.point)).map(weigh).collect();
        if let Some(jacobian) = &mut self.jacobian {
            for j in region.functions() {
                let surprise = values[j] - self.values[j] - dot(jacobian.row(j), &step);
                add_scaled(jacobian.row_mut(j), surprise / dot(&weighted, &step), &weighted);
            }
        }
        let is_fresh = self.is_fresh || equations(region).all(|(j, _)| j < region.linear.len());
        self.setbacks =
            if after < 0.9 * self.least { 0 } else { self.setbacks + u32::from(is_fresh) };
        // Only a Newton step is trusted to lead through higher residuals.
        if after < before || (is_fresh && after.is_finite()) {
            (self.point, self.values) = (point.to_vec(), values.to_vec());
        }
        let is_stuck = after >= 0.9 * before;
        let is_given = equations(region).all(|(j, _)| region.known[j].has_jacobian);
        self.jacobian.take_if(|_| after > 0.5 * before || is_given);
        (self.is_fresh, self.least) = (false, self.least.min(after));
        self.least > POLISH && self.setbacks < MOST_SETBACKS && !(is_stuck && self.least <= 1.0)
    }
}

/// Moves the points that break an equality or a thin band onto it, or as near as it can, and keeps
/// their `values` up to date. `recent` is a Jacobian to try first, and is left the last one.
pub fn project(
    conditions: &mut ConstraintEvaluator,
    points: &mut Matrix,
    values: &mut [Vec<f64>],
    recent: &mut Option<Matrix>,
) -> Result<(), Foreign> {
    let region = conditions.region;
    let mut tracks = Vec::new();
    for (row, (point, values)) in points.rows().zip(&*values).enumerate() {
        let is_off =
            equations(region).any(|(j, _)| region.violation(point, j, &values[j..=j]) > 0.0);
        let least = size(region, values);
        if is_off && least.is_finite() && !region.movable().is_empty() {
            let (point, values, jacobian) = (point.to_vec(), values.clone(), recent.clone());
            tracks.push(Track {
                row,
                point,
                values,
                least,
                jacobian,
                is_fresh: false,
                setbacks: 0,
            });
        }
    }
    for _ in 0..MOST_STEPS {
        if tracks.is_empty() {
            break;
        }
        let stale = tracks.iter().filter(|track| track.jacobian.is_none());
        let stale: Vec<_> = stale.map(|track| (&track.point[..], &track.values[..])).collect();
        let mut fresh = conditions.jacobians(&stale)?.into_iter();
        let mut next = Matrix::empty(points.width());
        for track in &mut tracks {
            if track.jacobian.is_none() {
                (track.jacobian, track.is_fresh) = (fresh.next(), true);
                recent.clone_from(&track.jacobian);
            }
            next.push(
                &track.jacobian.as_ref().map_or(track.point.clone(), |own| track.next(region, own)),
            );
        }
        let mut found = next.rows().zip(conditions.values(next.flat(), true)?);
        tracks.retain_mut(|track| {
            let Some((point, at_point)) = found.next() else { return false };
            let (least, goes_on) = (track.least, track.advance(region, point, &at_point));
            if track.least < least {
                points.row_mut(track.row).copy_from_slice(point);
                values[track.row] = at_point;
            }
            goes_on
        });
    }
    Ok(())
}
