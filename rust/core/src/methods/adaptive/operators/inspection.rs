//! Measuring the function's noise and curvature beside the best point, on which every tolerance
//! and difference step rests. A short row of points gives both.

use crate::math::linalg::max_abs;
use crate::math::noise::{self, Noise, round_off};
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::incumbent::Incumbent;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operator::{End, Operator, Search, Step, Terms};
use crate::model::axis::Axis;
use crate::model::score::Candidate;
use crate::model::settings::SearchKind;
use crate::model::space::Space;
use crate::protocol::{Context, Query, Request};
use serde::{Deserialize, Serialize};

/// How far from the best point the row starts: clear of a kink there, yet within its basin.
const DISTANCE: f64 = 1e-4;
const POINTS: usize = 8;
/// The spacings that are tried until most neighbours have different values.
const SPACINGS: [f64; 4] = [1e-8, 1e-6, 1e-4, 2e-3];
/// Directions tried, since the best point may lie at the edge of where there are values.
const MOST_DIRECTIONS: u32 = 4;
/// Noise within this many round-offs of the values, or of their rise over the box, is rounding.
const ROUNDING: f64 = 100.0;
/// Noise may grow in proportion to the value only if it is no larger a share than this.
const MOST_RELATIVE: f64 = 1e-4;
/// A tolerance or noise that changes by this factor voids what the searches agreed on.
const SURPRISE: f64 = 100.0;
/// The first step of the local search that follows a surprise.
const RADIUS: f64 = 0.01;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Inspection {
    /// The count of gains at its last turn.
    inspected: u64,
}

impl Operator for Inspection {
    const TERMS: Terms = Terms::unscheduled("inspection");
    type Search = Row;

    fn is_urgent(&self, knowledge: &Knowledge) -> bool {
        (self.inspected == 0 || knowledge.in_doubt || knowledge.incumbent.noise.is_rough())
            && self.has_final_check(knowledge)
    }

    fn has_final_check(&self, knowledge: &Knowledge) -> bool {
        self.inspected < knowledge.gains
            && knowledge.domain.contains(knowledge.incumbent.best.score)
            && knowledge.home.iter().any(Axis::is_continuous)
    }

    fn start(
        &mut self,
        knowledge: &Knowledge,
        request: &mut Request,
        context: &Context,
    ) -> (Row, Option<Finding>) {
        self.inspected = knowledge.gains;
        let best = knowledge.incumbent.best.clone();
        let outcome = context.is_on_plateau(&best, &request.space).then_some(false);
        (
            Row {
                best,
                direction: Vec::new(),
                directions: 0,
                spacing: 0,
                outcome,
                may_leave: context.setup.search == SearchKind::Sqp,
            },
            None,
        )
    }

    fn learn(&mut self, row: Row, _: &End, knowledge: &Knowledge) -> Vec<Finding> {
        if row.outcome != Some(true) {
            return Vec::new();
        }
        // The surprise counts as a gain, which needs no second look.
        self.inspected = knowledge.gains + 1;
        vec![Finding::Surprise]
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Row {
    best: Candidate,
    direction: Vec<f64>,
    directions: u32,
    spacing: usize,
    /// Whether its points may be infeasible, as the local search's are. In a corner few others exist.
    may_leave: bool,
    /// Once it is over, whether it found a surprise.
    outcome: Option<bool>,
}

impl Search for Row {
    fn ask(&mut self, request: &mut Request, knowledge: &Knowledge) -> Step {
        if let Some(surprised) = self.outcome {
            let (point, radius) = (self.best.clone(), surprised.then_some(RADIUS));
            return Step::End(End::dependent(point, radius));
        }
        let centre = request.space.to_unit(&self.best.coords);
        if self.direction.is_empty() {
            self.choose_direction(&centre, request, knowledge);
        }
        request.batch.clear();
        for index in 0..POINTS {
            request.batch.coords.push(&self.point(&centre, index));
        }
        if self.may_leave { Step::Measure(Query::VALUES_AND_CONSTRAINTS) } else { Step::Evaluate }
    }

    fn tell(&mut self, request: &Request, knowledge: &Knowledge) -> Option<Finding> {
        let values: Vec<f64> = request
            .batch
            .scores
            .iter()
            .map(|score| if self.may_leave { score.value } else { score.cost() })
            .collect();
        let changes = values.windows(2).filter(|pair| pair[0] != pair[1]).count();
        if self.has_jumps(request) || !values.iter().all(|value| value.is_finite()) {
            self.direction.clear();
            self.outcome = (self.directions == MOST_DIRECTIONS).then_some(false);
        } else if 2 * changes >= POINTS {
            return Some(self.conclude(&values, &request.space, &knowledge.incumbent));
        } else {
            self.spacing += 1;
            self.outcome = (self.spacing == SPACINGS.len()).then_some(false);
        }
        None
    }
}

impl Row {
    fn point(&self, centre: &[f64], index: usize) -> Vec<f64> {
        let length = DISTANCE + noise::position(index) * SPACINGS[self.spacing];
        centre.iter().zip(&self.direction).map(|(u, d)| u + length * d).collect()
    }

    /// Whether the repair of constraints has moved a point off the row. With integers it moves each
    /// point at random, and the scatter that follows is no noise of f.
    fn has_jumps(&self, request: &Request) -> bool {
        if !request.space.has_integers() {
            return false;
        }
        let centre = request.space.to_unit(&self.best.coords);
        let is_moved = |index| request.batch.coords.row(index) != self.point(&centre, index);
        (0..POINTS).any(is_moved)
    }

    /// At random, and failing that towards a seed, which is likelier to have values on the way.
    fn choose_direction(&mut self, centre: &[f64], request: &mut Request, knowledge: &Knowledge) {
        self.directions += 1;
        let seed = request
            .space
            .unit_candidate(&knowledge.seeds.site.space.user_candidate(&knowledge.seeds.fittest()));
        let longest = DISTANCE + POINTS as f64 * SPACINGS[SPACINGS.len() - 1];
        for ((&u, &target), axis) in centre.iter().zip(&seed.coords).zip(request.space.iter()) {
            let drawn = request.random.between(-1.0, 1.0);
            let step =
                if self.directions == 2 { target - u } else { 0.5 * (drawn + drawn.signum()) };
            let stays_inside = (0.0..1.0).contains(&(u + longest * step));
            self.direction.push(if !axis.is_continuous() {
                0.0
            } else if stays_inside {
                step
            } else {
                -step
            });
        }
        let size = max_abs(&self.direction).max(f64::MIN_POSITIVE);
        self.direction.iter_mut().for_each(|step| *step /= size);
    }

    fn conclude(&mut self, values: &[f64], space: &Space, before: &Incumbent) -> Finding {
        let mut incumbent = before.clone();
        let (tolerance, known) = (incumbent.tolerance(), incumbent.noise);
        let (best, level, spacing) =
            (self.best.score.value, noise::level(values), SPACINGS[self.spacing]);
        let reach = DISTANCE + noise::position(POINTS - 1) * spacing;
        let rise = (values[POINTS - 1] - best).abs() + level;
        incumbent.relief = rise / (reach * reach);
        // Noise in residuals changes their sum of squares in proportion to its root, and rounding
        // in proportion to itself.
        let (relative, share) = (level / max_abs(values), (best / max_abs(values)).min(1.0));
        let fall = if relative > ROUNDING * f64::EPSILON / DISTANCE { share.sqrt() } else { share };
        let level = if incumbent.is_fit { level * fall } else { level };
        // On a slope, as at a constraint, the rounding of x itself changes the value.
        let resolution = space.iter().map(Axis::resolution).fold(0.0, f64::max);
        let rounding = round_off(max_abs(values)).min(f64::EPSILON * best.abs())
            + f64::EPSILON * incumbent.depth()
            + resolution * rise / reach;
        let noise = if level <= ROUNDING * rounding {
            Noise { absolute: 0.0, spacing: 0.0, ..known }
        } else {
            let spacing = if self.spacing > 0 { spacing } else { 0.0 };
            // Noise at the row's values says nothing of how it falls on the way to a far smaller one.
            let may_fall = spacing > 0.0 || max_abs(values) < 2.0 * best.abs();
            if relative <= MOST_RELATIVE && may_fall {
                Noise { absolute: 0.0, relative, spacing }
            } else {
                Noise { absolute: level, relative: known.relative.min(relative), spacing }
            }
        };
        incumbent.measured(noise, incumbent.relief);
        let (before, after) =
            (known.at(best).max(rounding), incumbent.noise.at(best).max(rounding));
        self.outcome = Some(
            tolerance > SURPRISE * incumbent.tolerance()
                || before.max(after) > SURPRISE * before.min(after),
        );
        Finding::Roughness { noise, rise: incumbent.relief }
    }
}

#[cfg(test)]
mod tests {
    use super::super::rig::{Rig, bowl};
    use super::*;
    use crate::math::random::Random;

    #[test]
    fn measures_noise_and_finds_none_on_a_smooth_function() {
        for spread in [0.0, 1e-3] {
            let mut random = Random::new(2);
            let mut rig = Rig::new(2, |x| bowl(x) + spread * random.normal()).at(&[1.0; 2]);
            let is_surprised = rig.turn(&mut Inspection::default()).radius.is_some();
            let found = rig.knowledge.incumbent.noise.absolute;
            assert!(
                (0.3 * spread..=3.0 * spread).contains(&found) && is_surprised == (spread > 0.0)
            );
        }
    }
}
