//! A fit's Jacobian along a basis of directions, and its singular value decomposition.
//!
//! The columns are scaled to unit length first, so that the parameters' units do not matter. Each
//! column k has a relative error eₖ, which gives the singular value with right singular vector v
//! the error √Σ(eₖvₖ)². A singular value counts only if it stands out from that error.

use super::directions::Directions;
use crate::math::linalg::{combination, is_finite, length, scaled, unit_vector};
use crate::math::qr;
use crate::math::svd::Svd;
use crate::model::likelihood::Residuals;
use serde::{Deserialize, Serialize};

/// The least relative error of a column, even of the user's own, for each column that there is.
const LEAST_ERROR: f64 = 1e-15;
/// A column or a singular value is significant if it is this many times its error.
pub const SIGNIFICANT: f64 = 4.0;
/// A change of the residuals below this share of them, or of the model's terms, is rounding.
pub const ROUNDING_SHARE: f64 = 1e-13;
/// The QR factorisation takes this many rows at a time, so that a large Jacobian is not copied.
const BLOCK_ROWS: usize = 1 << 14;

/// A point of the final phase, with what its call returned.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Observation {
    pub point: Vec<f64>,
    pub cost: f64,
    pub residuals: Residuals,
    /// The values of the constraints that the objective returns.
    pub constraints: Vec<f64>,
}

/// The product J B of the Jacobian and a basis of directions.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DirectionalJacobian {
    pub basis: Vec<Vec<f64>>,
    /// The derivative of the residuals along each direction, and its relative error.
    pub columns: Vec<Vec<f64>>,
    pub errors: Vec<f64>,
}

/// One singular value of a [`DirectionalJacobian`] whose columns have unit length.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SingularPair {
    pub value: f64,
    pub error: f64,
    /// The right singular vector, as coefficients of the unscaled basis.
    pub vector: Vec<f64>,
}

impl SingularPair {
    pub fn is_significant(&self) -> bool {
        self.value > SIGNIFICANT * self.error
    }

    /// The multiple of the vector that changes the residuals by a length of 1.
    pub fn of_unit_effect(&self) -> Vec<f64> {
        scaled(&self.vector, 1.0 / self.value)
    }
}

impl DirectionalJacobian {
    /// Whether there is a column, and all columns are finite.
    pub fn is_usable(&self) -> bool {
        !self.columns.is_empty() && self.columns.iter().all(|column| is_finite(column))
    }

    pub fn is_significant(&self, column: usize) -> bool {
        SIGNIFICANT * self.errors[column] < 1.0
    }

    /// The step in the parameters for these coefficients of the basis.
    pub fn step(&self, coefficients: &[f64]) -> Vec<f64> {
        combination(&self.basis, coefficients, self.basis[0].len())
    }

    /// The change of the residuals over that step, to first order.
    pub fn change(&self, coefficients: &[f64]) -> Vec<f64> {
        combination(&self.columns, coefficients, self.columns[0].len())
    }

    /// A copy with each row multiplied by its factor.
    pub fn weighted(&self, factors: &[f64]) -> Self {
        let mut copy = self.clone();
        weigh_rows(&mut copy.columns, factors);
        copy
    }

    /// One pair for each column, or none if the Jacobian is not usable. A column that is mostly
    /// error would spoil the others, so it is left out and has a singular value of zero.
    pub fn spectrum(&self) -> Vec<SingularPair> {
        if !self.is_usable() {
            return Vec::new();
        }
        let (count, triangle) = (self.columns.len(), self.triangle());
        let lengths: Vec<f64> = triangle.iter().map(|column| length(column)).collect();
        let kept: Vec<usize> =
            (0..count).filter(|&k| lengths[k] > 0.0 && self.is_significant(k)).collect();
        let svd = Svd::of(kept.iter().map(|&k| scaled(&triangle[k], 1.0 / lengths[k])).collect());
        let pair = |index: usize| {
            let (mut value, mut vector) = (0.0, unit_vector(count, index));
            if let Ok(place) = kept.binary_search(&index) {
                value = svd.values[place];
                kept.iter()
                    .zip(&svd.right_vectors[place])
                    .for_each(|(&k, &entry)| vector[k] = entry);
            }
            let errors =
                self.errors.iter().map(|error| error.min(1.0).max(LEAST_ERROR * count as f64));
            let error = errors
                .zip(&vector)
                .map(|(error, entry)| (error * entry).powi(2))
                .sum::<f64>()
                .sqrt();
            for (entry, &length) in
                vector.iter_mut().zip(&lengths).filter(|(_, length)| **length > 0.0)
            {
                *entry /= length;
            }
            SingularPair { value, error, vector }
        };
        (0..count).map(pair).collect()
    }

    /// The columns of R in a QR factorisation, which have the Jacobian's singular values.
    fn triangle(&self) -> Vec<Vec<f64>> {
        let (count, rows) = (self.columns.len(), self.columns[0].len());
        let mut triangle = vec![Vec::new(); count];
        for first in (0..rows).step_by(BLOCK_ROWS) {
            for (stacked, column) in triangle.iter_mut().zip(&self.columns) {
                stacked.extend(&column[first..rows.min(first + BLOCK_ROWS)]);
            }
            triangle = qr::factorise(&mut triangle, |_| 0.0);
            triangle.iter_mut().for_each(|column| column.resize(count, 0.0));
        }
        triangle
    }
}

pub fn weigh_rows(columns: &mut [Vec<f64>], factors: &[f64]) {
    for column in columns {
        column.iter_mut().zip(factors).for_each(|(entry, factor)| *entry *= factor);
    }
}

/// All that is known of the residuals' derivatives at one point.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Linearisation {
    pub directions: Directions,
    /// The Jacobian's column for each variable.
    pub by_variable: Vec<Vec<f64>>,
    /// The Jacobian on a basis that resolves its weak directions, and its spectrum.
    pub directional: DirectionalJacobian,
    pub spectrum: Vec<SingularPair>,
    pub is_differenced: bool,
}

impl Linearisation {
    /// Takes the user's Jacobian, row by row.
    pub fn of_given(directions: Directions, given: &[f64], rows: usize) -> Self {
        let variables = directions.centre.len();
        let column = |i: usize| given.iter().skip(i).step_by(variables).copied().collect();
        let by_variable: Vec<Vec<f64>> = (0..variables).map(column).collect();
        let directional = DirectionalJacobian {
            columns: directions
                .basis
                .iter()
                .map(|each| combination(&by_variable, each, rows))
                .collect(),
            errors: vec![0.0; directions.basis.len()],
            basis: directions.basis.clone(),
        };
        Self {
            directions,
            by_variable,
            spectrum: directional.spectrum(),
            directional,
            is_differenced: false,
        }
    }

    pub fn unknown(directions: Directions, rows: usize) -> Self {
        let not_a_number = vec![f64::NAN; rows * directions.centre.len()];
        Self::of_given(directions, &not_a_number, rows)
    }

    /// The most that rounding in the model's terms could change the residuals. The term of a
    /// parameter x is taken to be as large as x ∂r/∂x.
    pub fn rounding(&self) -> f64 {
        let terms = self.by_variable.iter().zip(&self.directions.centre);
        ROUNDING_SHARE * terms.map(|(column, x)| length(column) * x.abs()).fold(0.0, f64::max)
    }
}
