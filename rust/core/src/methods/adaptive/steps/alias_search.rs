//! Before the fit of a curve ends, this check looks for the slowest alias of each oscillation.
//!
//! On evenly spaced points, many frequencies give the same curve, and only the lowest is of use.
//! Nothing here knows what a parameter means, or its units. Three steps find out:
//!
//! 1. A parameter p is a frequency or a period if moving it by its own size would turn the model
//!    through a cycle or so. Its *rate* q is |p| or 1/|p|, whichever the turning grows with.
//! 2. The rate marches up from zero. At each value, the first and second differences of the
//!    residuals span the oscillation there, in both of its phases. As in a [`Sweep`], each step
//!    turns that span by about 45 degrees.
//! 3. An alias lies in the first stretch of rates whose spans hold the fit's own first difference.
//!    A local search from there adjusts the phase.
//!
//! [`Sweep`]: crate::methods::adaptive::sweep::Sweep

use crate::math::linalg::{difference, length};
use crate::math::qr;
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operators::dense_scan::draw_coupled_axes;
use crate::methods::adaptive::part::{Action, History, Part, Search, SearchEnd, Spec};
use crate::methods::adaptive::sweep::{next_step_factor, overlap};
use crate::methods::adaptive::windows;
use crate::model::axis::Axis;
use crate::model::score::Candidate;
use crate::protocol::{Answer, Context, Query, Request};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The parameter is also probed at these shares of its value. One of them may be an alias, of the
/// fit or of a constant, but hardly both.
const OTHER_VALUE_FACTORS: [f64; 2] = [0.618, 0.414];
/// The relative step of the differences in the first probes, which is short even at a high alias.
const PROBE_STEP: f64 = 1e-11;
/// The phase of an alias spans at least this many radians, or there would be too few points to fit.
const LEAST_RADIANS: f64 = 4.0;
/// The differences of the march turn the phase by about this many radians.
const DIFFERENCE_RADIANS: f64 = 0.1;
/// A span is that of an alias if it holds this share of the fit's first difference. The nearest
/// step to an exact alias is at most 23 degrees from it, and holds 0.85.
const ALIAS_SHARE: f64 = 0.65;
/// The slowest alias lies within about two steps for each point, so the march ends after this many.
const MOST_STEPS_PER_RESIDUAL: usize = 6;
/// The local search from an alias may end at a bound of the phase, so it gets this many tries.
const TRIES_AT_ALIAS: u32 = 4;
/// The first step of the local search from an alias.
const RADIUS_AT_ALIAS: f64 = 0.03;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AliasSearch {
    /// The count of improvements at which the present pass over the axes began.
    improvements: u64,
    next_axis: usize,
    /// The best fit with the aliases that the pass has found so far, if there are any.
    slowest: Option<Candidate>,
    /// A turn whose local search has missed the alias, and is to draw another start.
    retry: Option<AliasTurn>,
}

impl AliasSearch {
    fn next_axis(&self, knowledge: &Knowledge) -> Option<usize> {
        let first = if self.improvements < knowledge.improvements { 0 } else { self.next_axis };
        let axes = knowledge.working_space.continuous();
        axes.into_iter().find(|&axis| axis >= first && !knowledge.is_linear(axis))
    }
}

impl Part for AliasSearch {
    const SPEC: Spec = Spec {
        suits: |setup, _| {
            let has_data = setup.guess.as_ref().is_some_and(|guess| guess.data.is_some());
            has_data && setup.searches_residuals() && !setup.problem.is_noisy
        },
        ..Spec::named("alias-search")
    };
    type Search = AliasTurn;

    /// The fit from a start that the user gave has the frequency that they meant.
    fn is_due(&self, _: &History, knowledge: &Knowledge) -> bool {
        !knowledge.fit.is_start_fit
            && knowledge.incumbent.best.score.is_usable()
            && (self.retry.is_some() || self.next_axis(knowledge).is_some())
    }

    fn start(
        &mut self,
        knowledge: &Knowledge,
        request: &mut Request,
        context: &Context,
    ) -> AliasTurn {
        let axis = self.next_axis(knowledge).unwrap_or(0);
        let is_new_pass = self.improvements < knowledge.improvements;
        // The working windows follow the method's best point, whose phase may be millions of turns.
        request.space =
            Arc::new(windows::by_size_at_least_one(&request.space, &context.best.coords));
        if let Some(turn) = self.retry.take().filter(|_| !is_new_pass) {
            return turn;
        }
        let slowest = self.slowest.take().filter(|_| !is_new_pass);
        // Among equal minima, the run's best point may be another than the method's.
        let centre = slowest.as_ref().unwrap_or(context.best).clone();
        *self = Self {
            improvements: knowledge.improvements,
            next_axis: axis + 1,
            slowest,
            retry: None,
        };
        AliasTurn { axis, centre, stage: AliasStage::Probing, tries: 0 }
    }

    fn learn(
        &mut self,
        turn: AliasTurn,
        end: &SearchEnd,
        knowledge: &Knowledge,
    ) -> Option<Finding> {
        if let AliasStage::Over(Some(start)) = &turn.stage {
            if knowledge.ties_with_best(end.point.score) {
                self.slowest = Some(end.point.clone());
            } else if turn.tries < TRIES_AT_ALIAS {
                let value = start.coords[knowledge.working_space[turn.axis].variable];
                self.retry = Some(AliasTurn { stage: AliasStage::Drawing(value), ..turn });
            }
        }
        Some(Finding::Answer(Answer::SlowestAlias(self.slowest.clone())))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum AliasStage {
    /// The turn waits for the slopes at the fit and at other values.
    Probing,
    Marching(Box<March>),
    /// The turn waits for the scores of points with this value of the parameter.
    Drawing(f64),
    Over(Option<Candidate>),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AliasTurn {
    axis: usize,
    centre: Candidate,
    stage: AliasStage,
    /// The number of local searches from the alias so far.
    tries: u32,
}

/// The walk of a rate from zero up to the fit's own.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct March {
    /// The parameter at the fit, and whether the rate is its reciprocal.
    value: f64,
    is_period: bool,
    /// The fit's first difference, of unit length, as a span.
    own_difference: Vec<Vec<f64>>,
    difference_step: f64,
    /// The last rate that was accepted, the span there, and the step to the next.
    rate: f64,
    span: Vec<Vec<f64>>,
    step: f64,
    steps_left: usize,
    /// The rate whose span has held the largest share so far, if that is an alias's, and the share.
    found: Option<(f64, f64)>,
}

impl March {
    /// Takes the residuals at the fit and beside it, and the same for each other value. Returns
    /// `None` unless the parameter is a frequency or a period that is fast enough to be an alias.
    fn new(value: f64, axis: &Axis, residuals: &[Vec<f64>]) -> Option<Self> {
        let ([at_fit, beside_fit], others) = residuals.as_chunks::<2>().0.split_first()?;
        let largest = |measure: &dyn Fn(&[Vec<f64>; 2]) -> Vec<f64>| {
            others.iter().map(|pair| length(&measure(pair))).fold(0.0, f64::max)
        };
        let mut own_difference = difference(beside_fit, at_fit);
        let change = qr::normalise(&mut own_difference, 0.0);
        // The phase spans about ‖p ∂r/∂p‖ / ‖oscillation‖ radians. Two unrelated phases of an
        // oscillation are √2 times its own length apart.
        let oscillation = largest(&|[at, _]| difference(at, at_fit)) / std::f64::consts::SQRT_2;
        let radians = change / PROBE_STEP / oscillation;
        let mut march = Self {
            value,
            // Nearer to zero, the same relative step turns a period more, and a frequency less.
            is_period: largest(&|[at, beside]| difference(beside, at)) > change,
            own_difference: vec![own_difference],
            difference_step: 0.0,
            rate: 0.0,
            span: Vec::new(),
            step: 0.0,
            steps_left: MOST_STEPS_PER_RESIDUAL * at_fit.len(),
            found: None,
        };
        march.difference_step = DIFFERENCE_RADIANS * march.rate_of(value) / radians;
        march.step = 2.0 * march.difference_step;
        let slowest = if march.is_period { f64::MAX.copysign(value) } else { 0.0 };
        march.rate = march.rate_of(axis.confine(slowest));
        (LEAST_RADIANS < radians && radians.is_finite()).then_some(march)
    }

    fn rate_of(&self, value: f64) -> f64 {
        if self.is_period { 1.0 / value.abs() } else { value.abs() }
    }

    fn value_of(&self, rate: f64) -> f64 {
        self.rate_of(rate).copysign(self.value)
    }

    /// Whether the user's start is nearer to the fit's own rate than to this alias's. Between the
    /// two slowest aliases, that is so for a start above the Nyquist limit.
    fn is_meant(&self, start: f64, alias: f64) -> bool {
        let distance = |value: f64| (self.rate_of(value) - self.rate_of(start)).abs();
        distance(self.value) < distance(alias)
    }

    /// Returns the parameter's values for the next step, unless the march has ended.
    fn next_values(&self) -> Option<[f64; 3]> {
        let next = self.rate + self.step;
        let goes_on = self.steps_left > 0 && next + self.difference_step < self.rate_of(self.value);
        goes_on
            .then(|| [-1.0, 0.0, 1.0].map(|side| self.value_of(next + side * self.difference_step)))
    }

    /// Takes the residuals at those values. Returns an alias once the march has passed it.
    fn advance(&mut self, residuals: &[Vec<f64>]) -> Option<f64> {
        let mut span: Vec<_> =
            residuals.windows(2).map(|pair| difference(&pair[1], &pair[0])).collect();
        span.iter_mut().for_each(|column| column.resize(self.own_difference[0].len(), f64::NAN));
        qr::factorise(&mut span, |_| 0.0);
        span.retain(|column| length(column) > 0.0);
        self.steps_left -= 1;
        let (factor, is_accepted) = next_step_factor(overlap(&span, &self.span));
        if !is_accepted && self.step > 2.0 * self.difference_step {
            self.step = (factor * self.step).max(2.0 * self.difference_step);
            return None;
        }
        let share = if span.is_empty() { 0.0 } else { overlap(&self.own_difference, &span) };
        self.rate += self.step;
        self.step = (factor * self.step).max(2.0 * self.difference_step);
        self.span = span;
        match self.found {
            // An alias is reported only once the share has fallen again. For a phase it never
            // falls.
            Some((rate, _)) if share <= ALIAS_SHARE => return Some(self.value_of(rate)),
            Some((_, largest)) if share < largest => {}
            _ if share > ALIAS_SHARE => self.found = Some((self.rate, share)),
            _ => {}
        }
        None
    }
}

/// Returns the value and others that are nearer to zero, each with a neighbour, within the limits.
fn probe_values(value: f64, axis: &Axis) -> Vec<f64> {
    let least = axis.confine(0.0);
    let others = OTHER_VALUE_FACTORS.map(|factor| least + factor * (value - least));
    [value].into_iter().chain(others).flat_map(|x| [x, x * (1.0 - PROBE_STEP)]).collect()
}

impl AliasTurn {
    fn point(&self, axis: &Axis, value: f64) -> Vec<f64> {
        let mut point = self.centre.coords.clone();
        point[axis.variable] = axis.confine(value);
        point
    }
}

impl Search for AliasTurn {
    fn ask(&mut self, request: &mut Request, knowledge: &Knowledge) -> Action {
        let axis = request.space[self.axis];
        let values = match &self.stage {
            AliasStage::Probing => Some(probe_values(self.centre.coords[axis.variable], &axis)),
            AliasStage::Marching(march) => march.next_values().map(Vec::from),
            AliasStage::Drawing(value) => {
                let mut others = request.space.continuous();
                others.retain(|&other| other != self.axis);
                draw_coupled_axes(&self.point(&axis, *value), &others, request, knowledge);
                return Action::Evaluate;
            }
            AliasStage::Over(Some(start)) => {
                let end = SearchEnd::dependent(start.clone(), Some(RADIUS_AT_ALIAS));
                // The usual search would stop at the rounding noise of the fast alias.
                return Action::End(SearchEnd { keeps_to_basin: true, ..end });
            }
            AliasStage::Over(None) => None,
        };
        let Some(values) = values else {
            return Action::End(SearchEnd::dependent(knowledge.incumbent.best.clone(), None));
        };
        let points: Vec<f64> = values.iter().flat_map(|&value| self.point(&axis, value)).collect();
        request.set_points(&points);
        Action::Measure(Query::SCORES.with_residuals())
    }

    fn tell(&mut self, request: &Request, knowledge: &Knowledge) -> Option<Finding> {
        let (axis, batch) = (&request.space[self.axis], &request.batch);
        match &mut self.stage {
            AliasStage::Probing => {
                let march = March::new(self.centre.coords[axis.variable], axis, &request.residuals);
                self.stage = march
                    .map_or(AliasStage::Over(None), |march| AliasStage::Marching(Box::new(march)));
            }
            AliasStage::Marching(march) => {
                if let Some(alias) = march.advance(&request.residuals) {
                    let given = knowledge.given_start();
                    let is_meant =
                        given.is_some_and(|start| march.is_meant(start[axis.variable], alias));
                    self.stage =
                        if is_meant { AliasStage::Over(None) } else { AliasStage::Drawing(alias) };
                }
            }
            _ => {
                let start = request.space.user_candidate(&batch.candidate(batch.best()));
                self.stage = AliasStage::Over(Some(start));
                self.tries += 1;
            }
        }
        None
    }
}
