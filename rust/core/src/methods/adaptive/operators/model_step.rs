//! A steady-state search for many workers. Each turn is one point, made from the best points known
//! at that moment, so it waits for no other call: the minimum of the quadratic that fits them, or a
//! differential mutation, which keeps them spread.

use crate::math::linalg::add_scaled;
use crate::math::matrix::Matrix;
use crate::math::random::Random;
use crate::math::{qr, trust_step};
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operator::{End, Operator, Search, Step, Terms};
use crate::model::axis::confine;
use crate::model::population::Population;
use crate::model::score::UnitCandidate;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};

/// The fit grows with the sixth power of the axes.
const MOST_AXES: usize = 12;
/// A point this near a better one, as for a difference, tells the model nothing.
const SAME: f64 = 1e-6;
/// Its share of the workers, until two calls for each have gained nothing.
const WORKERS: f64 = 0.8;
/// The best points that a step rests on, for each term of a quadratic.
const ELITE: (f64, f64) = (1.1, 3.0);
/// The share of the steps that follow the model, and their radii in spreads of the elite.
const MODELLED: f64 = 0.4;
const RADII: (f64, f64) = (0.3, 3.0);
/// A mutant starts from this share of the elite, and adds two differences with such a factor.
const PARENTS: f64 = 0.3;
const FACTORS: (f64, f64) = (0.2, 0.9);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ModelStep {
    /// The points that it has out, those that it may have, and its calls since a gain.
    running: usize,
    room: usize,
    idle: usize,
}

impl Operator for ModelStep {
    const TERMS: Terms = Terms {
        suits: |setup, space| {
            let is_wide = setup.batch_size.is_some_and(|size| size >= 2 * space.axes());
            is_wide && setup.opens_with_models(space) && space.axes() <= MOST_AXES
        },
        ..Terms::unscheduled("model-step")
    };
    type Search = OnePoint;

    fn is_urgent(&self, knowledge: &Knowledge) -> bool {
        let patience = 2 * self.room.max(knowledge.home.axes().pow(2));
        !knowledge.seeds.population.is_empty() && self.running <= self.room && self.idle <= patience
    }

    fn start(
        &mut self,
        _: &Knowledge,
        request: &mut Request,
        context: &Context,
    ) -> (OnePoint, Option<Finding>) {
        self.running += 1;
        self.room = (WORKERS * context.setup.batch_size.unwrap_or(1) as f64) as usize;
        let (space, random) = (&request.space, &mut request.random);
        let n = space.axes();
        let wanted =
            (((n + 1) * (n + 2) / 2) as f64 * random.log_between(ELITE.0, ELITE.1)) as usize;
        let mut known: Vec<_> =
            context.archive.newest_first().filter(|(_, score)| score.is_usable()).collect();
        known.sort_unstable_by(|a, b| a.1.value.total_cmp(&b.1.value));
        let mut elite = Population::empty(n);
        for (point, score) in known {
            let point = space.to_unit(point);
            let differs = |row: &[f64]| row.iter().zip(&point).any(|(a, b)| (a - b).abs() > SAME);
            if elite.coords.rows().all(differs) {
                elite.push(&point, score);
            }
            if elite.len() == wanted {
                break;
            }
        }
        let mut coords = match elite.len() {
            ..3 => (0..n).map(|_| random.unit()).collect(),
            count if count > 2 * n + 1 && random.unit() < MODELLED => lowest(&elite, random),
            _ => mutant(&elite, random),
        };
        for (u, axis) in coords.iter_mut().zip(space.iter()) {
            *u = confine(*u, axis.span.0, axis.span.1);
        }
        (OnePoint { coords, end: None, record: context.best.score.value }, None)
    }

    fn learn(&mut self, search: OnePoint, end: &End, knowledge: &Knowledge) -> Vec<Finding> {
        let is_gain = end.point.score.value < search.record - knowledge.incumbent.slack();
        (self.running, self.idle) = (self.running - 1, if is_gain { 0 } else { self.idle + 1 });
        Vec::new()
    }
}

/// From points in the order of their values.
fn mutant(elite: &Population, random: &mut Random) -> Vec<f64> {
    let (rows, count) = (&elite.coords, elite.len());
    let mut point =
        rows.row(random.log_between(1.0, PARENTS * count as f64 + 1.0) as usize - 1).to_vec();
    let factor = random.log_between(FACTORS.0, FACTORS.1);
    for _ in 0..2 {
        let first = random.below(count);
        add_scaled(&mut point, factor, rows.row(first));
        add_scaled(&mut point, -factor, rows.row((first + 1 + random.below(count - 1)) % count));
    }
    point
}

/// Of the quadratic that fits them by least squares, within about their spread of the best.
fn lowest(elite: &Population, random: &mut Random) -> Vec<f64> {
    let (best, n) = (elite.coords.row(0), elite.coords.width());
    let mut axes: Vec<Vec<f64>> =
        (0..n).map(|i| elite.coords.rows().map(|row| row[i] - best[i]).collect()).collect();
    // In the frame that whitens the points, the region of trust has their shape.
    let triangle = qr::factorise(&mut axes, |_| 0.0);
    let diagonal = (0..n).map(|i| (i, i));
    let pairs: Vec<_> = diagonal
        .chain((0..n).flat_map(|i| (0..i).map(move |j| (i, j))))
        .take(elite.len() - n - 2)
        .collect();
    let product =
        |&(i, j): &(usize, usize)| axes[i].iter().zip(&axes[j]).map(|(a, b)| a * b).collect();
    let columns = [vec![1.0; elite.len()]]
        .into_iter()
        .chain(axes.iter().cloned())
        .chain(pairs.iter().map(product));
    let rises = elite.scores.iter().map(|score| score.value - elite.scores[0].value);
    let terms = qr::solve(columns.collect(), rises.collect());
    let mut hessian = Matrix::zeros(n, n);
    for (&(i, j), term) in pairs.iter().zip(&terms[n + 1..]) {
        hessian.row_mut(i)[j] += term;
        hessian.row_mut(j)[i] += term;
    }
    let radius = random.log_between(RADII.0, RADII.1) * (n as f64 / elite.len() as f64).sqrt();
    let step =
        trust_step::minimise(&hessian, &terms[1..=n], radius, &vec![(f64::MIN, f64::MAX); n]);
    let along = |column: &Vec<f64>| column.iter().zip(&step).map(|(r, s)| r * s).sum::<f64>();
    triangle.iter().zip(best).map(|(column, u)| u + along(column)).collect()
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OnePoint {
    coords: Vec<f64>,
    end: Option<UnitCandidate>,
    /// The best value when it was made.
    record: f64,
}

impl Search for OnePoint {
    fn ask(&mut self, request: &mut Request, _: &Knowledge) -> Step {
        if let Some(end) = &self.end {
            return Step::End(End::dependent(request.space.user_candidate(end), None));
        }
        request.batch.clear();
        request.batch.coords.push(&self.coords);
        Step::Evaluate
    }

    fn tell(&mut self, request: &Request, _: &Knowledge) -> Option<Finding> {
        self.end = Some(request.batch.candidate(0));
        None
    }
}

#[cfg(test)]
mod tests {
    use super::super::rig::{Rig, bowl};
    use super::*;

    #[test]
    fn lands_on_the_minimum_of_a_quadratic_and_then_gives_way() {
        let (mut rig, mut operator) = (Rig::new(3, bowl), ModelStep::default());
        let lowest = (0..60).map(|_| rig.turn(&mut operator).point.score.value).fold(9.0, f64::min);
        assert!(lowest < 1e-12 && !operator.is_urgent(&rig.knowledge));
    }
}
