//! The user's box, and its map from the unit box in which all searching happens.
//!
//! A *point* has one coordinate per variable, in the user's units. *Genes* are the unit-box
//! coordinates of the variables that are not fixed.

use crate::error::{InvalidInput, check_size, require};
use crate::math::matrix::Matrix;
use crate::model::population::Population;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Space {
    low: Vec<f64>,
    high: Vec<f64>,
    /// The variable behind each gene.
    variables: Vec<usize>,
    /// For each gene, its count of whole values, or 0 if it is continuous.
    levels: Vec<f64>,
}

impl Space {
    /// `integer` is empty or has one flag per variable.
    pub fn new(low: &[f64], high: &[f64], integer: &[bool]) -> Result<Self, InvalidInput> {
        require!(!low.is_empty(), "bounds is empty: give one (low, high) pair per variable");
        require!(low.len() == high.len(), "bounds has unequal counts of lows and highs");
        check_size("points", 1, low.len())?;
        let mut space =
            Self { low: low.to_vec(), high: high.to_vec(), variables: vec![], levels: vec![] };
        for (i, (&a, &b)) in low.iter().zip(high).enumerate() {
            let fault = |cause| InvalidInput(format!("bounds[{i}] = ({a:?}, {b:?}) {cause}"));
            if !(a.is_finite() && b.is_finite()) {
                return Err(fault("must be finite"));
            } else if a > b {
                return Err(fault("is reversed: low must not exceed high"));
            } else if !(b - a).is_finite() {
                return Err(fault("is wider than a float can hold"));
            }
            let whole = integer.get(i) == Some(&true);
            if whole {
                // Adding zero turns -0.0 into 0.0, so that equal points have equal bits.
                (space.low[i], space.high[i]) = (a.ceil() + 0.0, b.floor() + 0.0);
                if space.low[i] > space.high[i] {
                    return Err(fault("holds no integer, but integrality is set for it"));
                }
            }
            let width = space.high[i] - space.low[i];
            if width > 0.0 {
                space.variables.push(i);
                space.levels.push(if whole { width + 1.0 } else { 0.0 });
            }
        }
        if space.variables.is_empty() {
            // One gene with a single level spares every other module the case of no genes.
            space.variables.push(0);
            space.levels.push(1.0);
        }
        Ok(space)
    }

    pub fn dimension(&self) -> usize {
        self.low.len()
    }

    pub fn genes(&self) -> usize {
        self.variables.len()
    }

    pub fn levels(&self) -> &[f64] {
        &self.levels
    }

    pub fn has_integers(&self) -> bool {
        self.levels.iter().any(|&levels| levels > 0.0)
    }

    /// The genes that a local search may move.
    pub fn continuous(&self) -> Vec<usize> {
        (0..self.genes()).filter(|&gene| self.levels[gene] == 0.0).collect()
    }

    /// How many points there are: infinitely many if any gene is continuous.
    pub fn size(&self) -> f64 {
        self.levels
            .iter()
            .map(|&levels| if levels > 0.0 { levels } else { f64::INFINITY })
            .product()
    }

    pub fn variable(&self, gene: usize) -> usize {
        self.variables[gene]
    }

    pub fn width(&self, gene: usize) -> f64 {
        let variable = self.variables[gene];
        self.high[variable] - self.low[variable]
    }

    /// The smallest change of a gene that is sure to change the point.
    pub fn resolution(&self, gene: usize) -> f64 {
        let variable = self.variables[gene];
        let magnitude = self.low[variable].abs().max(self.high[variable].abs());
        f64::EPSILON * (magnitude / self.width(gene)).max(1.0)
    }

    /// The gene value of a coordinate, outside [0, 1] if the coordinate is outside the box.
    pub fn gene_of(&self, gene: usize, coordinate: f64) -> f64 {
        let offset = coordinate - self.low[self.variables[gene]];
        match self.levels[gene] {
            0.0 => offset / self.width(gene),
            levels => (offset.round() + 0.5) / levels,
        }
    }

    /// The genes of the nearest point in the box.
    pub fn genes_of(&self, point: &[f64]) -> Vec<f64> {
        let gene_of = |(gene, &variable)| self.gene_of(gene, point[variable]).clamp(0.0, 1.0);
        self.variables.iter().enumerate().map(gene_of).collect()
    }

    /// Scored points, as genes.
    pub fn members_of(&self, points: &Population) -> Population {
        let genes = points.genes.rows().flat_map(|point| self.genes_of(point)).collect();
        Population { genes: Matrix::from_flat(genes, self.genes()), scores: points.scores.clone() }
    }

    /// How far apart two points are: the most that a gene differs.
    pub fn distance(&self, a: &[f64], b: &[f64]) -> f64 {
        let apart =
            |(gene, &i): (usize, &usize)| self.gene_of(gene, a[i]) - self.gene_of(gene, b[i]);
        self.variables.iter().enumerate().map(apart).fold(0.0, |most, apart| apart.abs().max(most))
    }

    /// Maps rows of genes to rows of coordinates. The points lie in the box whatever the genes
    /// are, NaN included.
    pub fn place(&self, genes: &[f64], points: &mut [f64]) {
        let n = self.dimension();
        let rows = genes.chunks_exact(self.genes()).zip(points.chunks_exact_mut(n));
        if self.genes() == n && !self.has_integers() {
            for (genes, point) in rows {
                let ends = self.low.iter().zip(&self.high);
                for ((x, &u), (&low, &high)) in point.iter_mut().zip(genes).zip(ends) {
                    *x = interpolate(low, high, u);
                }
            }
            return;
        }
        for (genes, point) in rows {
            point.copy_from_slice(&self.low);
            for ((&u, &i), &levels) in genes.iter().zip(&self.variables).zip(&self.levels) {
                let (low, high) = (self.low[i], self.high[i]);
                if levels == 0.0 {
                    point[i] = interpolate(low, high, u);
                } else if high > low {
                    point[i] = confine(low + (u * levels).floor(), low, high);
                }
            }
        }
    }

    pub fn points(&self, genes: &[f64]) -> Matrix {
        let mut points = Matrix::zeros(genes.len() / self.genes(), self.dimension());
        self.place(genes, points.flat_mut());
        points
    }

    /// Moves a point to the nearest one that the space allows.
    pub fn admit(&self, point: &mut [f64]) {
        for (&variable, &levels) in self.variables.iter().zip(&self.levels) {
            if levels > 0.0 {
                point[variable] = point[variable].round() + 0.0;
            }
        }
        for ((x, &low), &high) in point.iter_mut().zip(&self.low).zip(&self.high) {
            *x = confine(*x, low, high);
        }
    }
}

/// Exact at both ends, and at zero in a symmetric box.
#[inline]
fn interpolate(low: f64, high: f64, u: f64) -> f64 {
    confine(low * (1.0 - u) + high * u, low, high)
}

/// Like `clamp`, but NaN becomes `low`.
#[inline]
pub fn confine(x: f64, low: f64, high: f64) -> f64 {
    let x = if x > low { x } else { low };
    if x < high { x } else { high }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]
        #[test]
        fn any_gene_lands_in_the_box(
            low in -1e12..1e12f64, width in 1.0..1e9f64, gene in prop::num::f64::ANY, whole: bool,
        ) {
            let space = Space::new(&[low], &[low + width], &[whole]).unwrap();
            let x = space.points(&[gene]).flat()[0];
            prop_assert!(low <= x && x <= low + width);
            prop_assert!(!whole || x.fract() == 0.0);
        }
    }

    #[test]
    fn whole_values_get_equal_shares_of_a_gene() {
        let space = Space::new(&[-1.5, 7.0], &[2.2, 7.0], &[true, false]).unwrap();
        let points = space.points(&[0.0, 0.24, 0.26, 0.51, 0.76, 1.0]);
        assert_eq!(points.flat(), [-1., 7., -1., 7., 0., 7., 1., 7., 2., 7., 2., 7.]);
    }
}
