//! What parts report, and the one place where that changes the [`Knowledge`].

use super::knowledge::Knowledge;
use super::trusted_range::TrustedRange;
use crate::math::noise::Noise;
use crate::model::score::Candidate;
use crate::model::space::Space;
use crate::protocol::Answer;

#[derive(Clone, Debug)]
pub enum Finding {
    /// A search has begun from the seed population's next start point.
    TookStartPoint,
    /// A search has begun from the seed population's centre.
    TookCentre,
    /// The start has its score. It stands for the population until there is one.
    Start(Candidate),
    /// A point in the user's coordinates, which may be the best.
    Point(Candidate),
    /// The noise at the best point, and how far its curvature makes the function rise over the box.
    Roughness { noise: Noise, rise: f64 },
    /// The measured precision has changed so much that what the searches agreed on no longer holds.
    PrecisionChanged,
    /// Other scales suit the best point, on which the function rises this far over the box.
    Scales { working_space: Space, rise: f64 },
    /// Whether a line through the best point is flat.
    Plateau(bool),
    /// Nothing changed along these axes through the best point.
    ConstantAxes(Vec<usize>),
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
    pub fn apply(
        &mut self,
        findings: impl IntoIterator<Item = Finding>,
        answers: &mut Vec<Answer>,
    ) {
        for finding in findings {
            match finding {
                Finding::TookStartPoint => _ = self.seeds.start_points.pop(),
                Finding::TookCentre => self.seeds.centre_is_taken = true,
                Finding::Start(point) => {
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
                Finding::Plateau(is_flat) => self.stopping.on_plateau = is_flat,
                Finding::ConstantAxes(axes) => self.constant_axes = axes,
                Finding::Ignored(variables) => self.ignored = variables,
                Finding::RealFarImprovement => self.trusted = TrustedRange::default(),
                Finding::FarImprovementWithinNoise(point) => self.trusted.limits.widen_for(&point),
                Finding::RoundingFarOut(variables) => self.return_to_trusted_minimum(variables),
                Finding::RivalMinima => self.fit.has_rivals = true,
                Finding::Answer(answer) => answers.push(answer),
            }
        }
    }
}
