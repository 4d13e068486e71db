//! The publication's test functions.

mod catalogue;
mod clusters;
mod formula;
mod gkls;
mod gradient;
mod lanes;

pub use catalogue::{PUBLISHED, by_name};
pub use gkls::Gkls;

use formula::Formula;
use kmga_core::error::InvalidInput;
use kmga_core::require;
use lanes::Lanes;
use std::sync::Arc;

/// This many points are evaluated at once. They fill two AVX2 vectors, which hides the latency of
/// long chains of operations.
pub const WIDTH: usize = 8;
/// Up to this many variables the scratch space is on the stack.
const MAX_STACK_VARIABLES: usize = 16;

enum Landscape {
    Formula(Formula),
    Gkls(Gkls),
}

/// A test function with its box. The function can be translated to move its minimiser.
#[derive(Clone)]
pub struct Problem {
    landscape: Arc<Landscape>,
    pub low: Vec<f64>,
    pub high: Vec<f64>,
    /// The minimiser before any translation, if it is known.
    x_min: Option<Vec<f64>>,
    /// The function is `landscape(x - moved_to + moved_from)`; both are zero until it is moved.
    moved_to: Vec<f64>,
    moved_from: Vec<f64>,
}

impl Problem {
    fn new(landscape: Landscape, low: f64, high: f64, x_min: &[f64]) -> Self {
        let filled = |value| vec![value; x_min.len()];
        Self {
            landscape: Arc::new(landscape),
            low: filled(low),
            high: filled(high),
            x_min: Some(x_min.to_vec()),
            moved_to: filled(0.0),
            moved_from: filled(0.0),
        }
    }

    fn cube(formula: Formula, low: f64, high: f64, x_min: &[f64]) -> Self {
        Self::new(Landscape::Formula(formula), low, high, x_min)
    }

    pub fn gkls(instance: Gkls) -> Self {
        let x_min = instance.minimizers[1].clone();
        Self::new(Landscape::Gkls(instance), -1.0, 1.0, &x_min)
    }

    pub fn dimension(&self) -> usize {
        self.low.len()
    }

    pub fn x_min(&self) -> Option<Vec<f64>> {
        let moves = self.moved_from.iter().zip(&self.moved_to);
        Some(self.x_min.as_ref()?.iter().zip(moves).map(|(x, (from, to))| x - from + to).collect())
    }

    /// Returns the function translated so that its minimiser lies at `target`. Each minimiser is
    /// global over all of space, not just its box, so the minimum stays what it was.
    pub fn moved_to(&self, target: &[f64]) -> Result<Self, InvalidInput> {
        let Some(x_min) = self.x_min.clone() else {
            return Err(InvalidInput("the minimiser is unknown, so it cannot be moved".into()));
        };
        let n = self.dimension();
        require!(target.len() == n, "the minimiser needs {n} coordinates, got {}", target.len());
        for (i, x) in target.iter().enumerate() {
            require!(
                (self.low[i]..=self.high[i]).contains(x),
                "x_min[{i}] = {x} is outside the box"
            );
        }
        Ok(Self { moved_to: target.to_vec(), moved_from: x_min, ..self.clone() })
    }

    fn to_landscape_coordinates(&self, x: &[f64]) -> Vec<f64> {
        (0..x.len()).map(|i| x[i] - self.moved_to[i] + self.moved_from[i]).collect()
    }

    pub fn value(&self, x: &[f64]) -> f64 {
        let mut value = [0.0];
        self.values(x, &mut value);
        value[0]
    }

    /// Evaluates consecutive rows of `points`.
    pub fn values(&self, points: &[f64], values: &mut [f64]) {
        match &*self.landscape {
            Landscape::Formula(formula) if values.len() <= 2 => {
                self.values_one_by_one(formula, points, values)
            }
            Landscape::Formula(formula) => self.values_vectorised(formula, points, values),
            Landscape::Gkls(gkls) => {
                for (value, x) in values.iter_mut().zip(points.chunks_exact(self.dimension())) {
                    *value = gkls.value(&self.to_landscape_coordinates(x));
                }
            }
        }
    }

    fn values_one_by_one(&self, formula: &Formula, points: &[f64], values: &mut [f64]) {
        self.values_in_lanes::<1>(formula, points, values);
    }

    /// Only AVX2 gets a wide copy of the formulas, since each copy takes seconds to compile.
    #[cfg(target_arch = "x86_64")]
    fn values_vectorised(&self, formula: &Formula, points: &[f64], values: &mut [f64]) {
        #[target_feature(enable = "avx2")]
        fn avx2(problem: &Problem, formula: &Formula, points: &[f64], values: &mut [f64]) {
            problem.values_in_lanes::<WIDTH>(formula, points, values);
        }
        if is_x86_feature_detected!("avx2") {
            // SAFETY: the processor has just been found to have the feature.
            unsafe { avx2(self, formula, points, values) }
        } else {
            self.values_one_by_one(formula, points, values);
        }
    }

    #[cfg(not(target_arch = "x86_64"))]
    fn values_vectorised(&self, formula: &Formula, points: &[f64], values: &mut [f64]) {
        self.values_in_lanes::<WIDTH>(formula, points, values);
    }

    #[inline(always)]
    fn values_in_lanes<const W: usize>(
        &self,
        formula: &Formula,
        points: &[f64],
        values: &mut [f64],
    ) {
        let n = self.dimension();
        let (mut on_stack, mut on_heap) =
            ([Lanes::<W>::splat(0.0); MAX_STACK_VARIABLES], Vec::new());
        if n > MAX_STACK_VARIABLES {
            on_heap.resize(n, Lanes::splat(0.0));
        }
        let x = if n > MAX_STACK_VARIABLES { &mut on_heap[..] } else { &mut on_stack[..n] };
        for (block, values) in points.chunks(W * n).zip(values.chunks_mut(W)) {
            // Spare lanes repeat the last point.
            let mut rows = [&block[..n]; W];
            for (lane, row) in rows.iter_mut().enumerate() {
                *row = &block[lane.min(values.len() - 1) * n..][..n];
            }
            for (i, x) in x.iter_mut().enumerate() {
                let mut column = [0.0; W];
                for lane in 0..W {
                    column[lane] = rows[lane][i];
                }
                *x = Lanes(column) - self.moved_to[i] + self.moved_from[i];
            }
            values.copy_from_slice(&formula.value(x).0[..values.len()]);
        }
    }

    pub fn gradient(&self, x: &[f64], gradient: &mut [f64]) {
        match &*self.landscape {
            Landscape::Formula(formula) => {
                formula.gradient(&self.to_landscape_coordinates(x), gradient)
            }
            Landscape::Gkls(gkls) => gkls.gradient(&self.to_landscape_coordinates(x), gradient),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_gives_the_bits_of_single_calls() {
        let mut random = kmga_core::math::random::Random::new(2);
        for name in PUBLISHED {
            let problem = by_name(name).unwrap();
            let n = problem.dimension();
            let draw = |i: usize| random.between(problem.low[i % n], problem.high[i % n]);
            let points: Vec<f64> = (0..19 * n).map(draw).collect();
            let mut batch = [0.0; 19];
            problem.values(&points, &mut batch);
            let single: Vec<f64> = points.chunks(n).map(|x| problem.value(x)).collect();
            assert_eq!(batch[..], single, "{name}");
        }
    }
}
