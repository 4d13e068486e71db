//! Judges whether a best point far out on an unbounded side is lower only by its rounding error.
//!
//! Short rows of points are evaluated on the line from the trusted minimum to that point, from its
//! far end inwards. The scatter of a row is the rounding error there (Moré and Wild 2011). The
//! improvement is real if any row lies below the minimum by much more than its scatter. Inner rows
//! are needed since at the far end of a valley that truly falls, rounding can swamp even a real
//! improvement.

use crate::math::linalg::is_finite;
use crate::math::noise;
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::part::{Action, History, Part, Search, SearchEnd, Spec};
use crate::model::score::Candidate;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};

/// The points in a row. More would estimate the scatter better, at the cost of calls.
const SCATTER_ROW_POINTS: usize = 8;
/// The spacing of a row, as a share of its distance from the minimum.
const RELATIVE_ROW_SPACING: f64 = 1e-9;
/// A row begins this many spacings from the best point, which may lie on a kink or a cliff's edge.
const ROW_OFFSET_IN_SPACINGS: f64 = 10.0;
/// Each further row lies at this share of the distance of the last.
const INWARD_FACTOR: f64 = 1e-4;
/// The lowest of a run's many values lies within this many measured deviations of their mean, so
/// only a larger improvement is real.
const REAL_IMPROVEMENT_IN_DEVIATIONS: f64 = 30.0;
/// Scatter is rounding far out only if it is this many times the noise at the minimum.
const GROWTH_OF_NOISE: f64 = 100.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RoundingCheck;

impl Part for RoundingCheck {
    const SPEC: Spec = Spec {
        // A fit knows the rounding of its cost, and a sum of squares cannot fall without end.
        suits: |setup, space| space.is_open() && !setup.searches_residuals(),
        ..Spec::named("rounding-check")
    };
    type Search = ScatterProbes;

    fn is_due(&self, history: &History, knowledge: &Knowledge) -> bool {
        history.running == 0
            && knowledge
                .trusted
                .needs_rounding_check(&knowledge.incumbent.best, &knowledge.incumbent)
    }

    fn start(&mut self, knowledge: &Knowledge, _: &mut Request, _: &Context) -> ScatterProbes {
        let far = knowledge.incumbent.best.clone();
        let minimum = knowledge.trusted.minimum.clone().unwrap_or_else(|| far.clone());
        ScatterProbes { minimum, far, share: 1.0, is_over: false }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ScatterProbes {
    minimum: Candidate,
    far: Candidate,
    /// The place of the next row, as a share of the way from the minimum to the far point.
    share: f64,
    is_over: bool,
}

impl ScatterProbes {
    /// Returns the point at a share of the way from the minimum, with the integers of the far
    /// point.
    fn point_at(&self, share: f64, knowledge: &Knowledge) -> Vec<f64> {
        let mut point = self.far.coords.clone();
        for axis in knowledge.working_space.iter().filter(|axis| axis.is_continuous()) {
            let near = self.minimum.coords[axis.variable];
            point[axis.variable] = axis.confine(near + share * (point[axis.variable] - near));
        }
        point
    }
}

impl Search for ScatterProbes {
    fn ask(&mut self, request: &mut Request, knowledge: &Knowledge) -> Action {
        if self.is_over {
            return Action::End(SearchEnd::dependent(knowledge.incumbent.best.clone(), None));
        }
        let share = |index| {
            self.share
                * (1.0 - RELATIVE_ROW_SPACING * (ROW_OFFSET_IN_SPACINGS + noise::position(index)))
        };
        let row = (0..SCATTER_ROW_POINTS).flat_map(|index| self.point_at(share(index), knowledge));
        request.set_points(&row.collect::<Vec<_>>());
        Action::Evaluate
    }

    fn tell(&mut self, request: &Request, knowledge: &Knowledge) -> Option<Finding> {
        let values: Vec<f64> = request.batch.scores.iter().map(|score| score.cost()).collect();
        let has_values = is_finite(&values);
        let scatter = if has_values { noise::level(&values) } else { 0.0 };
        let minimum_value = self.minimum.score.value;
        let noise = knowledge.trusted.first_noise.unwrap_or_default().at(minimum_value);
        let is_at_far_end = self.share == 1.0;
        let is_real = if is_at_far_end {
            // Rounding comes in steps, so a whole row can agree and still miss the far point's
            // value.
            let far = self.far.score.value;
            let lowest = values.iter().copied().fold(f64::MAX, f64::min);
            let error = if has_values { scatter.max(lowest - far) } else { 0.0 };
            let exceeds_error = minimum_value - far > REAL_IMPROVEMENT_IN_DEVIATIONS * error;
            if !exceeds_error && error < GROWTH_OF_NOISE * noise {
                self.is_over = true;
                return Some(Finding::FarImprovementWithinNoise(self.far.coords.clone()));
            }
            exceeds_error
        } else {
            // A row without scatter may lie on one step of the rounding, so it proves nothing.
            let margin = REAL_IMPROVEMENT_IN_DEVIATIONS * scatter.max(noise);
            scatter > 0.0 && values.iter().all(|value| minimum_value - value > margin)
        };
        self.share *= INWARD_FACTOR;
        let limits = &knowledge.trusted.limits;
        self.is_over = is_real || limits.contains(&self.point_at(self.share, knowledge));
        if is_real {
            return Some(Finding::RealFarImprovement);
        }
        self.is_over.then(|| Finding::RoundingFarOut(limits.crossed_by(&self.far.coords).collect()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::adaptive::rig::Rig;
    use crate::model::axis::Variable;
    use crate::model::space::Space;

    /// Returns the best point after a check, when a minimum at the origin is beaten by one of many
    /// points far out on the line x = 3y.
    fn best_after_check(function: fn(&[f64]) -> f64) -> Vec<f64> {
        let space = Space::new(&[Variable::real((f64::NEG_INFINITY, f64::INFINITY)); 2]).unwrap();
        let mut rig = Rig::in_space(&space, function).at(&[0.0; 2]);
        let minimum = rig.knowledge.incumbent.best.clone();
        rig.knowledge.trusted.note_minimum(&minimum, &space);
        for y in (1..200).map(|k| 1e40 * f64::from(k).sqrt()) {
            let far = rig.scored(&[3.0 * y, y]);
            rig.knowledge.note(&far);
        }
        let mut operator = RoundingCheck;
        assert!(rig.is_due(&operator));
        rig.turn(&mut operator);
        assert!(!rig.is_due(&operator));
        rig.knowledge.incumbent.best.coords
    }

    #[test]
    fn a_square_that_is_negative_by_rounding_is_no_gain() {
        let multiplied_out = |x: &[f64]| x[0] * x[0] - 6.0 * x[0] * x[1] + 9.0 * x[1] * x[1];
        assert_eq!(best_after_check(multiplied_out), [0.0; 2]);
    }

    #[test]
    fn a_valley_that_falls_is_a_gain_though_rounding_swamps_its_far_end() {
        assert!(best_after_check(|x| (x[0] - 3.0 * x[1]).powi(2) - x[1])[1] >= 1e40);
    }
}
