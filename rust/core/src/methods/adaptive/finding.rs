//! What operators report, and the one place where that changes the [`Knowledge`].

use super::knowledge::Knowledge;
use super::trusted_range::TrustedRange;
use crate::math::noise::Noise;
use crate::model::score::{Candidate, Estimate};
use crate::model::space::Space;

#[derive(Clone, Debug)]
pub enum Finding {
    /// A search has begun from one of the starts that operators share.
    TookLeader,
    TookCentre,
    TookRunnerUp,
    TookChallenger,
    TookUnfinished,
    /// The start has its score. It stands for the population until there is one.
    Start(Candidate),
    /// A point in the user's coordinates, which may be the best.
    Point(Candidate),
    /// The noise at the best point, and how far its curvature makes the function rise over the box.
    Roughness {
        noise: Noise,
        rise: f64,
    },
    /// What the searches agreed on no longer holds.
    Surprise,
    /// Other scales suit the best point, on which the function rises this far over the box.
    Scales {
        home: Space,
        rise: f64,
    },
    /// Whether a line through the best point is flat.
    Plateau(bool),
    /// The axes along which nothing changed at the best point, and the variables without any effect.
    Suspects(Vec<usize>),
    Ignored(Vec<usize>),
    /// A gain beyond the trusted range is real.
    RealFarGain,
    /// The gain at this point, beyond the trusted range, may be the function's usual noise. The
    /// range is widened, so that a gain farther out is checked anew.
    FarGainWithinNoise(Vec<f64>),
    /// A gain beyond the trusted range is only rounding error, far out along these variables.
    RoundingFarOut(Vec<usize>),
    /// A new answer for a noisy run.
    Estimate(Estimate),
}

impl Knowledge {
    pub fn apply(&mut self, findings: impl IntoIterator<Item = Finding>) {
        for finding in findings {
            match finding {
                Finding::TookLeader => _ = self.seeds.leaders.pop(),
                Finding::TookCentre => self.seeds.centre_is_taken = true,
                Finding::TookRunnerUp => self.runner_up = None,
                Finding::TookChallenger => self.challenger = None,
                Finding::TookUnfinished => self.is_unfinished = false,
                Finding::Start(point) => {
                    let (members, space) = &mut self.population;
                    if members.is_empty() {
                        members.push(&space.to_unit(&point.coords), point.score);
                    }
                }
                Finding::Point(point) => _ = self.note(&point),
                Finding::Roughness { noise, rise } => {
                    self.incumbent.measured(noise, rise);
                    self.trusted.first_noise.get_or_insert(noise);
                }
                Finding::Surprise => self.after_gain(),
                Finding::Scales { home, rise } => {
                    self.move_home(home);
                    // What the searches agreed on was as coarse as the old scale.
                    self.after_gain();
                    self.incumbent.relief = self.incumbent.relief.min(rise);
                }
                Finding::Plateau(is_flat) => self.stopping.on_plateau = is_flat,
                Finding::Suspects(axes) => self.suspects = axes,
                Finding::Ignored(variables) => self.ignored = variables,
                Finding::RealFarGain => self.trusted = TrustedRange::default(),
                Finding::FarGainWithinNoise(point) => self.trusted.fence.widen_for(&point),
                Finding::RoundingFarOut(variables) => self.retreat(variables),
                Finding::Estimate(estimate) => self.recommendation = Some(estimate),
            }
        }
    }
}
