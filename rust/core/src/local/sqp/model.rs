//! The quadratic model of the Lagrangian and the linear models of the constraints, and their step.
//!
//! Where the linear models cannot be met, the step first comes as near as it can, and then does its
//! best for the objective without losing that (Byrd 1987, Omojokun 1989).

use crate::math::least_violation::least_violation;
use crate::math::linalg::{add_scaled, dot, norm};
use crate::math::matrix::Matrix;
use crate::math::qr::{self, normalise};
use crate::math::quadratic_program::{self, Row, inverse_root};
use crate::model::region::Region;
use serde::{Deserialize, Serialize};

/// Powell's damping keeps at least this share of the curvature along a step.
const LEAST_CURVATURE: f64 = 0.2;
/// The first estimate is this share of the curvature seen, since one too small is corrected sooner.
const FIRST_CURVATURE: f64 = 0.3;
/// Without constraints a step would go at most this many radii, which bounds the rounding.
const FARTHEST: f64 = 1e6;
/// A step that ends this near to a bound has reached it.
const ON_BOUND: f64 = 1e-12;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Model {
    pub gradient: Vec<f64>,
    /// By constraint: its gradient's direction, that gradient's length, and the length by which the
    /// merit function divides its violation.
    normals: Vec<Vec<f64>>,
    pub lengths: Vec<f64>,
    scales: Vec<f64>,
    hessian: Option<Matrix>,
    /// The edge of where there are values: a normal, and how far the point is from it.
    pub wall: Option<(Vec<f64>, f64)>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Proposal {
    pub step: Vec<f64>,
    pub multipliers: Vec<f64>,
    /// The violation that the linear models leave, if they cannot be met.
    pub left: f64,
    /// The objective's change to first order, and half the curvature along the step.
    pub slope: f64,
    pub bend: f64,
    /// How much the wall holds the objective back.
    pub pressure: f64,
}

/// What a step must keep to.
pub struct Terms<'a> {
    pub region: &'a Region,
    pub values: &'a [f64],
    pub bounds: Vec<(f64, f64)>,
    pub radius: f64,
    /// How far inside each inequality it aims, so that rounding leaves it feasible.
    pub clearance: f64,
}

impl Model {
    pub fn has_curvature(&self) -> bool {
        self.hessian.is_some()
    }

    pub fn forget_curvature(&mut self) {
        self.hessian = None;
    }

    /// Takes new derivatives, and learns from their change over the step that led here.
    pub fn update(
        &mut self,
        gradient: Vec<f64>,
        mut normals: Vec<Vec<f64>>,
        last: Option<&Proposal>,
    ) {
        let lengths: Vec<f64> = normals.iter_mut().map(|normal| normalise(normal, 0.0)).collect();
        if let Some(Proposal { step, multipliers, .. }) = last {
            let mut change = gradient.clone();
            add_scaled(&mut change, -1.0, &self.gradient);
            for (j, &multiplier) in multipliers.iter().enumerate().filter(|pair| *pair.1 != 0.0) {
                add_scaled(&mut change, multiplier * lengths[j], &normals[j]);
                add_scaled(&mut change, -multiplier * self.lengths[j], &self.normals[j]);
            }
            self.learn(step, change);
        }
        // A gradient that vanishes at the solution must not blow its violation up at once.
        let scale =
            |(j, &length): (usize, &f64)| length.max(0.3 * self.scales.get(j).unwrap_or(&0.0));
        self.scales = lengths.iter().enumerate().map(scale).collect();
        (self.gradient, self.normals, self.lengths) = (gradient, normals, lengths);
    }

    fn learn(&mut self, step: &[f64], mut change: Vec<f64>) {
        let (length, along) = (dot(step, step), dot(step, &change));
        let seen = (along / length).max(0.1 * norm(&change) / length.sqrt());
        if self.hessian.is_none() && seen.is_normal() {
            self.hessian = Some(Matrix::diagonal(&vec![FIRST_CURVATURE * seen; step.len()]));
        }
        let Some(hessian) = self.hessian.as_mut().filter(|_| along.is_finite()) else { return };
        let image: Vec<f64> = hessian.rows().map(|row| dot(row, step)).collect();
        let held = dot(step, &image);
        if along < LEAST_CURVATURE * held {
            let share = (1.0 - LEAST_CURVATURE) * held / (held - along);
            change.iter_mut().zip(&image).for_each(|(y, bs)| *y = share * *y + (1.0 - share) * bs);
        }
        let along = dot(step, &change);
        for (i, row) in hessian.rows_mut().enumerate().filter(|_| along > 0.0 && held > 0.0) {
            add_scaled(row, change[i] / along, &change);
            add_scaled(row, -image[i] / held, &image);
        }
    }

    pub fn curvature(&self, axis: usize) -> Option<f64> {
        self.hessian.as_ref().map(|hessian| hessian.row(axis)[axis])
    }

    /// About how far a point with these values is from feasible. What no step can mend is left out.
    pub fn violation(&self, region: &Region, values: &[f64]) -> f64 {
        let each = values.iter().zip(&self.scales).enumerate().filter(|(_, pair)| *pair.1 > 0.0);
        each.map(|(j, (&value, scale))| (region.condition(j).excess(value) / scale).powi(2))
            .sum::<f64>()
            .sqrt()
    }

    /// The penalty on the violation above which the merit function is least at the solution.
    pub fn least_penalty(&self, multipliers: &[f64]) -> f64 {
        multipliers.iter().zip(&self.scales).map(|(a, b)| (a * b).powi(2)).sum::<f64>().sqrt()
    }

    /// The values that the linear models give after a multiple of a step.
    pub fn predicted(&self, values: &[f64], step: &[f64], multiple: f64) -> Vec<f64> {
        let models = values.iter().zip(&self.normals).zip(&self.lengths);
        models
            .map(|((value, normal), length)| value + multiple * length * dot(normal, step))
            .collect()
    }

    fn rows(&self, terms: &Terms) -> Vec<Row<'_>> {
        let row = |j: usize| {
            let ((low, high), length) = (terms.region.condition(j).limits, self.lengths[j]);
            let (low, high) = ((low - terms.values[j]) / length, (high - terms.values[j]) / length);
            let inset = terms.clearance.min(0.5 * (high - low));
            let limits = if length > 0.0 {
                (low + inset, high - inset)
            } else {
                (f64::NEG_INFINITY, f64::INFINITY)
            };
            Row { normal: &self.normals[j], limits, is_exact: j < terms.region.linear.len() }
        };
        let wall = self.wall.iter().map(|(normal, room)| Row {
            normal,
            limits: (f64::NEG_INFINITY, *room),
            is_exact: true,
        });
        (0..self.lengths.len()).map(row).chain(wall).collect()
    }

    /// The shortest step that meets the linear models, or comes nearest to that.
    pub fn restore(&self, terms: &Terms) -> Option<Proposal> {
        let (rows, n) = (self.rows(terms), terms.bounds.len());
        let plain = quadratic_program::minimise(
            Matrix::diagonal(&vec![1.0; n]),
            &vec![0.0; n],
            &rows,
            &terms.bounds,
        );
        let step =
            plain.map(|found| found.step).or_else(|| least_violation(&rows, &terms.bounds))?;
        let left = self.violation(terms.region, &self.predicted(terms.values, &step, 1.0));
        Some(Proposal { step, left, ..Proposal::default() })
    }

    /// The multipliers at the end of a search: those of the last step's active constraints that
    /// balance the gradient best, along the axes that no bound holds. The step's own multipliers also
    /// balance the model's curvature, which nearly parallel constraints magnify into a large error.
    pub fn final_multipliers(&self, last: &Proposal, bounds: &[(f64, f64)]) -> Vec<f64> {
        let is_free = |&k: &usize| {
            bounds[k].0 + ON_BOUND < last.step[k] && last.step[k] < bounds[k].1 - ON_BOUND
        };
        let free: Vec<usize> = (0..bounds.len()).filter(is_free).collect();
        let along_free = |vector: &Vec<f64>| free.iter().map(|&k| vector[k]).collect::<Vec<_>>();
        let mut multipliers = last.multipliers.clone();
        let active: Vec<usize> =
            (0..multipliers.len()).filter(|&j| multipliers[j] != 0.0).collect();
        let wall = self.wall.iter().filter(|_| last.pressure > 0.0).map(|(normal, _)| normal);
        let normals: Vec<_> = active.iter().map(|&j| &self.normals[j]).chain(wall).collect();
        if normals.len() > free.len() {
            // A bound is reached without holding its axis, so the balance has no one solution.
            return multipliers;
        }
        let shares =
            qr::solve(normals.into_iter().map(along_free).collect(), along_free(&self.gradient));
        for (&j, share) in active.iter().zip(shares) {
            let balanced = -share / self.lengths[j];
            // A multiplier that would change its sign is all but zero, and its constraint idle.
            multipliers[j] = if balanced * multipliers[j] > 0.0 { balanced } else { 0.0 };
        }
        multipliers
    }

    /// With the curvature divided by `boldness`.
    pub fn propose(&self, terms: &Terms, boldness: f64) -> Option<Proposal> {
        let (n, steepness) =
            (self.gradient.len(), norm(&self.gradient).max(f64::MIN_POSITIVE.sqrt()));
        let mut hessian = self
            .hessian
            .clone()
            .unwrap_or_else(|| Matrix::diagonal(&vec![boldness * steepness / terms.radius; n]));
        hessian.flat_mut().iter_mut().for_each(|entry| *entry /= boldness);
        (0..n).for_each(|i| hessian.row_mut(i)[i] += steepness / (FARTHEST * terms.radius));
        let (root, mut rows) = (inverse_root(hessian.clone())?, self.rows(terms));
        let within = |share: f64| -> Vec<_> {
            let reach = share * terms.radius;
            terms
                .bounds
                .iter()
                .map(|&(low, high)| (low.max(-reach).min(high), high.min(reach).max(low)))
                .collect()
        };
        let solve = |rows: &[Row]| {
            quadratic_program::minimise(root.clone(), &self.gradient, rows, &within(1.0))
        };
        let found = solve(&rows);
        let is_relaxed = found.is_none();
        let (step, mut multipliers) = if let Some(found) = found {
            (found.step, found.multipliers)
        } else {
            let step = least_violation(&rows, &within(0.8))?;
            for row in &mut rows {
                let reached = dot(row.normal, &step);
                row.limits = (row.limits.0.min(reached), row.limits.1.max(reached));
            }
            // Multipliers of limits that were only just reached say nothing of the solution's.
            (solve(&rows).map_or(step, |found| found.step), vec![0.0; rows.len()])
        };
        let pressure = multipliers.drain(self.lengths.len()..).sum();
        let raw = multipliers.iter_mut().zip(&self.lengths).filter(|pair| *pair.1 > 0.0);
        raw.for_each(|(multiplier, length)| *multiplier /= length);
        let after = self.predicted(terms.values, &step, 1.0);
        let left = if is_relaxed {
            self.violation(terms.region, &after).max(f64::MIN_POSITIVE)
        } else {
            0.0
        };
        let bend = 0.5 * hessian.rows().zip(&step).map(|(row, s)| s * dot(row, &step)).sum::<f64>();
        Some(Proposal {
            slope: dot(&self.gradient, &step),
            bend,
            left,
            step,
            multipliers,
            pressure,
        })
    }
}
