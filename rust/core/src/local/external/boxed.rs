//! The objective over the continuous genes, for searches that keep to bounds by themselves.

use super::Oracle;
use crate::local::bfgs::noise;
use crate::math::matrix::{Matrix, batch_limit};
use crate::model::settings::Gradients;
use crate::model::space::{Space, confine};
use crate::protocol::{Job, Query};

pub struct Boxed {
    free: Vec<usize>,
    /// The point last scored, and its value whether feasible or not.
    genes: Vec<f64>,
    value: Option<f64>,
    steps: Vec<f64>,
    analytic: bool,
}

impl Boxed {
    pub fn new(job: &Job, space: &Space, gradients: Gradients) -> Self {
        let (free, score) = (space.continuous(), job.start.score);
        let rounding = noise(score.value) / job.spread;
        let step = if rounding.is_finite() { rounding.sqrt().clamp(1e-8, 1e-4) } else { 1e-8 };
        Self {
            steps: free
                .iter()
                .map(|&gene| step.max(space.resolution(gene).sqrt() * 0.5).min(1e-2))
                .collect(),
            free,
            genes: job.start.genes.clone(),
            value: score.is_usable().then_some(score.value),
            analytic: gradients != Gradients::Differences,
        }
    }

    pub fn size(&self) -> usize {
        self.free.len()
    }

    /// The continuous genes among all `genes`.
    pub fn select(&self, genes: &[f64]) -> Vec<f64> {
        self.free.iter().map(|&gene| genes[gene]).collect()
    }

    /// All the genes of a position, clipped into the box.
    pub fn complete(&self, position: &[f64]) -> Vec<f64> {
        let mut genes = self.genes.clone();
        for (&gene, &u) in self.free.iter().zip(position) {
            genes[gene] = confine(u, 0.0, 1.0);
        }
        genes
    }

    /// The signed step of each forward difference at `genes`, turned away from a near face.
    pub fn offsets(&self, genes: &[f64]) -> Vec<f64> {
        let inward =
            |(&gene, &step): (&usize, &f64)| if genes[gene] + step > 1.0 { -step } else { step };
        self.free.iter().zip(&self.steps).map(inward).collect()
    }

    /// Appends the difference probes of some axes around `genes`.
    pub fn push_probes(&self, genes: &[f64], axes: std::ops::Range<usize>, probes: &mut Matrix) {
        let offsets = self.offsets(genes);
        for axis in axes {
            probes.push(genes)[self.free[axis]] += offsets[axis];
        }
    }

    pub fn value<O: Oracle>(&mut self, position: &[f64], oracle: &mut O) -> Result<f64, O::Error> {
        let genes = self.complete(position);
        if let Some(value) = self.value.filter(|_| genes == self.genes) {
            return Ok(value);
        }
        oracle.board().batch.clear();
        oracle.board().batch.genes.push(&genes);
        oracle.answer(Query::Scores)?;
        let value = oracle.board().batch.scores[0].value;
        (self.genes, self.value) = (genes, Some(value));
        Ok(value)
    }

    /// Zero along any axis where it is not finite.
    pub fn gradient<O: Oracle>(
        &mut self,
        position: &[f64],
        oracle: &mut O,
    ) -> Result<Vec<f64>, O::Error> {
        let (value, n) = (self.value(position, oracle)?, self.free.len());
        let mut gradient = Vec::with_capacity(n);
        if !value.is_finite() {
            gradient.resize(n, 0.0);
        } else if self.analytic {
            oracle.board().batch.clear();
            oracle.board().batch.genes.push(&self.genes);
            oracle.answer(Query::Gradient)?;
            gradient = self.select(&oracle.board().gradient);
        }
        while gradient.len() < n {
            let axes = gradient.len()..n.min(gradient.len() + batch_limit(n));
            oracle.board().batch.clear();
            self.push_probes(&self.genes, axes.clone(), &mut oracle.board().batch.genes);
            oracle.answer(Query::Scores)?;
            let probes = oracle
                .board()
                .batch
                .scores
                .iter()
                .zip(&self.offsets(&self.genes)[axes])
                .map(|(score, offset)| (score.value - value) / offset)
                .collect::<Vec<_>>();
            gradient.extend(probes);
        }
        gradient.iter_mut().filter(|g| !g.is_finite()).for_each(|g| *g = 0.0);
        Ok(gradient)
    }
}
