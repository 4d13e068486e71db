//! A run's findings in the user's coordinates.

use super::Run;
use crate::linalg::max_distance;
use crate::population::Population;
use crate::score::{Ranking, Score};

impl Run {
    /// The method's population, best first, led by the best point ever seen.
    pub fn population(&self) -> Population {
        let (members, best) = (self.method.population(), &self.gate.best);
        let mut points = self.space.points(members.genes.flat());
        self.start.restore(&members.genes, &mut points);
        let mut report = Population::empty(self.space.dimension());
        if !best.genes.is_empty() && !members.scores.contains(&best.score) {
            report.push(&best.genes, best.score);
        }
        for index in
            Ranking::of(&members.scores).iter().take(members.len().saturating_sub(report.len()))
        {
            report.push(points.row(index), members.scores[index]);
        }
        report
    }

    /// The local minima, best first. The best point ever seen always leads.
    pub fn minima(&self) -> Vec<(Vec<f64>, Score)> {
        let best = &self.gate.best;
        if !best.score.is_usable() {
            return Vec::new();
        }
        let mut minima = self.minima.clone();
        let genes = self.space.genes_of(&best.genes);
        minima.add(&crate::score::Individual::new(&genes, best.score));
        let nearest = |a: &usize, b: &usize| {
            max_distance(&minima.0[*a].genes, &genes)
                .total_cmp(&max_distance(&minima.0[*b].genes, &genes))
        };
        let own = (0..minima.0.len()).min_by(nearest);
        let others = minima.0.iter().enumerate().filter(|(index, _)| Some(*index) != own);
        let placed =
            others.map(|(_, other)| (self.space.points(&other.genes).into_flat(), other.score));
        std::iter::once((best.genes.clone(), best.score)).chain(placed).collect()
    }
}
