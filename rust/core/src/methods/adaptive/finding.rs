//! What parts report, and the one place where that changes the [`Knowledge`].

use super::knowledge::Knowledge;
use super::trusted_range::TrustedRange;
use crate::math::noise::Noise;
use crate::model::score::Candidate;
use crate::model::space::Space;
use crate::protocol::Answer;

#[derive(Clone, Debug)]
pub enum Finding {
    /// The guess has its score. It stands for the population until there is one.
    GuessScored(Candidate),
    /// A point in the user's coordinates, which may be the best.
    Point(Candidate),
    /// The noise at the best point, and how far its curvature makes the function rise over the box.
    Roughness { noise: Noise, rise: f64 },
    /// The measured precision has changed so much that what the searches agreed on no longer holds.
    PrecisionChanged,
    /// Other scales suit the best point, on which the function rises this far over the box.
    Scales { working_space: Space, rise: f64 },
    /// A coordinate search saw no change along `constant_axes`. If it passed through the best
    /// point, `on_plateau` says whether any of its lines is flat there.
    Scan { on_plateau: Option<bool>, constant_axes: Vec<usize> },
    /// These variables have no effect elsewhere either.
    Ignored(Vec<usize>),
    /// An improvement beyond the trusted range is real.
    RealFarImprovement,
    /// The improvement at this point, beyond the trusted range, may be the function's usual noise.
    /// The range is widened, so that an improvement farther out is checked anew.
    FarImprovementWithinNoise(Vec<f64>),
    /// An improvement beyond the trusted range is only rounding error, far out along these
    /// variables.
    RoundingFarOut(Vec<usize>),
    /// A dense scan has met other minima than the best point's, or no rise at all.
    RivalMinima,
    /// A point that the run should report, which it is told at the end of the turn.
    Answer(Answer),
}

impl Knowledge {
    pub fn apply(&mut self, finding: Finding, answers: &mut Vec<Answer>) {
        match finding {
            Finding::GuessScored(point) => {
                let (members, space) = &mut self.population;
                if members.is_empty() {
                    members.push(&space.to_unit(&point.coords), point.score);
                }
            }
            Finding::Point(point) => _ = self.note(&point),
            Finding::Roughness { noise, rise } => {
                self.incumbent.note_inspection(noise, rise);
                self.trusted.first_noise.get_or_insert(noise);
            }
            Finding::PrecisionChanged => self.after_improvement(),
            Finding::Scales { working_space, rise } => {
                self.set_working_space(working_space);
                // What the searches agreed on was as coarse as the old scale.
                self.after_improvement();
                self.incumbent.curvature_rise = self.incumbent.curvature_rise.min(rise);
            }
            Finding::Scan { on_plateau, constant_axes } => {
                self.stopping.on_plateau = on_plateau.unwrap_or(self.stopping.on_plateau);
                self.constant_axes = constant_axes;
            }
            Finding::Ignored(variables) => self.ignored = variables,
            Finding::RealFarImprovement => self.trusted = TrustedRange::default(),
            Finding::FarImprovementWithinNoise(point) => self.trusted.limits.widen_for(&point),
            Finding::RoundingFarOut(variables) => self.return_to_trusted_minimum(variables),
            Finding::RivalMinima => self.fit.has_rivals = true,
            Finding::Answer(answer) => answers.push(answer),
        }
    }
}
