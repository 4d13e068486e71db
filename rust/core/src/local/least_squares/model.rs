//! The Gauss–Newton model of half the sum of squares, from a QR factorisation of the Jacobian with
//! columns of unit length. The normal equations would square its condition number.

use crate::math::linalg::{add_scaled, dot};
use crate::math::{bounded_least_squares, qr};
use serde::{Deserialize, Serialize};

/// The least damping, which is the square of a rounding error; and that of a dependent column.
pub const RIDGE: f64 = 1e-30;
const DEPENDENT: f64 = 1e-10;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Model {
    /// The columns' lengths; zero for one that is empty or not finite.
    pub lengths: Vec<f64>,
    /// For each column, the factor by which its damping is multiplied.
    damping_scales: Vec<f64>,
    /// The columns of R, and the residuals' parts along those of Q.
    triangle: Vec<Vec<f64>>,
    parts: Vec<f64>,
    /// The columns of Q.
    basis: Vec<Vec<f64>>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Proposal {
    pub step: Vec<f64>,
    pub gain: f64,
    /// The damping that would halve it.
    pub curvature: f64,
}

impl Model {
    /// Takes the Jacobian's columns, and for the first few the length of their rounding errors.
    pub fn new(mut columns: Vec<Vec<f64>>, errors: &[f64], residuals: &[f64]) -> Self {
        debug_assert!(columns.iter().all(|column| column.len() == residuals.len()));
        let lengths: Vec<f64> =
            columns.iter_mut().map(|column| qr::normalise(column, 0.0)).collect();
        let error = |k: usize| errors.get(k).map_or(0.0, |error| (error / lengths[k]).min(0.5));
        let triangle = qr::factorise(&mut columns, error);
        Self {
            parts: qr::project_out(&columns, &mut residuals.to_vec()),
            damping_scales: vec![1.0; lengths.len()],
            lengths,
            triangle,
            basis: columns,
        }
    }

    /// Damps every coordinate after the first `undamped` alike (Levenberg 1944), instead of each by
    /// the length of its column (Marquardt 1963).
    pub fn damp_evenly(&mut self, undamped: usize) {
        let longest = self.lengths[undamped..].iter().copied().fold(0.0, f64::max);
        for (scale, &length) in self.damping_scales.iter_mut().zip(&self.lengths).skip(undamped) {
            if length > 0.0 {
                *scale = (longest / length).powi(2).min(1.0 / RIDGE);
            }
        }
    }

    /// The same step again, but allowing for how the residuals have curved along it: those given
    /// are at its end. Its gain counts from there. This is geodesic acceleration (Transtrum and
    /// Sethna 2012), with the trial itself as the probe.
    pub fn corrected(
        &self,
        step: &[f64],
        residuals: &[f64],
        damping: f64,
        undamped: usize,
        limits: &[(f64, f64)],
    ) -> Option<Proposal> {
        let at_end = qr::project_out(&self.basis, &mut residuals.to_vec());
        let mut parts = at_end.clone();
        for ((column, step), length) in self.triangle.iter().zip(step).zip(&self.lengths) {
            add_scaled(&mut parts, -step * length, column);
        }
        let proposal = self.solve(&parts, damping, undamped, limits)?;
        let gain = proposal.gain + 0.5 * (dot(&at_end, &at_end) - dot(&parts, &parts));
        Some(Proposal { gain, ..proposal })
    }

    /// The step within the limits, of which the first `undamped` entries are free of the damping.
    pub fn step(&self, damping: f64, undamped: usize, limits: &[(f64, f64)]) -> Option<Proposal> {
        self.solve(&self.parts, damping, undamped, limits)
    }

    fn solve(
        &self,
        parts: &[f64],
        damping: f64,
        undamped: usize,
        limits: &[(f64, f64)],
    ) -> Option<Proposal> {
        let weight = |(k, column): (usize, &Vec<f64>)| {
            let least = if column[k] > 0.0 { RIDGE } else { DEPENDENT };
            (if k < undamped { least } else { (damping * self.damping_scales[k]).max(least) })
                .sqrt()
        };
        let weights: Vec<f64> = self.triangle.iter().enumerate().map(weight).collect();
        let scale = |(ends, length): (&(f64, f64), &f64)| (ends.0 * length, ends.1 * length);
        let scaled: Vec<_> = limits.iter().zip(&self.lengths).map(scale).collect();
        let mut step = bounded_least_squares::minimise(&self.triangle, parts, &weights, &scaled);
        let mut change = vec![0.0; step.len()];
        self.triangle.iter().zip(&step).for_each(|(column, &s)| add_scaled(&mut change, s, column));
        let along = dot(&change, parts);
        let damped = step.iter().zip(&self.damping_scales).skip(undamped);
        let squared_length: f64 = damped.map(|(entry, scale)| scale * entry * entry).sum();
        let (gain, curvature) = (-along - 0.5 * dot(&change, &change), -along / squared_length);
        let measured = step.iter_mut().zip(&self.lengths).filter(|pair| *pair.1 > 0.0);
        measured.for_each(|(s, length)| *s /= length);
        gain.is_finite().then_some(Proposal { step, gain, curvature })
    }
}
