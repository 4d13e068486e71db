//! Proposals from Gaussian processes, for runs whose calls are few or expensive.
//!
//! Each objective and each constraint has a process, fitted to the designs nearest to a parent. As
//! in SMS-EGO (Ponweiser et al. 2008), a point's merit is the hypervolume that it would add if its
//! objectives were at their lower confidence bounds. That gain is multiplied by the chance that the
//! point is feasible:
//!
//! ```text
//! merit = gain(μ − κσ) · Πⱼ Φ(−μⱼ / σⱼ),   with a random κ, and j over the constraints' excesses.
//! ```
//!
//! A point that would add nothing, or is almost surely infeasible, gets a negative merit that rises
//! as it nears the front and as its chance grows. The proposal is the best of some children of the
//! parent, and of mutations of the best of those.

use super::breeding::{Breeder, Variation};
use super::parents::Parent;
use crate::math::gaussian_process::{Hyperparameters, Process};
use crate::math::matrix::Matrix;
use crate::math::random::Random;
use crate::math::statistics::median;
use crate::model::axis::Axis;
use crate::model::front::{Design, Front};
use crate::model::region::Region;
use crate::model::space::Space;
use crate::protocol::Context;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// A proposal takes milliseconds, so a run has at most this many, unless its calls are expensive.
const MOST_PROPOSALS: f64 = 300.0;
/// A large budget shows that calls are cheap. The proposals fall to none at this many calls.
const BUDGET_WITHOUT_PROPOSALS: f64 = 3000.0;
/// Expensive calls allow a further proposal for this share of them.
const EXPENSIVE_SHARE: f64 = 0.25;
/// The proposals may run this far ahead of twice the calls.
const SPARE_PROPOSALS: u64 = 20;
/// With more axes than this, the designs of a process say too little.
const MOST_AXES: usize = 30;
/// At most this many constraints get a process.
const MOST_CONSTRAINTS: usize = 12;
/// A process rests on at most this many designs, since the time of its fit is cubic in them.
const MOST_DESIGNS: usize = 80;
/// A point this near another, such as one of a finite difference, tells a process nothing.
const LEAST_DISTANCE: f64 = 1e-3;
/// The prior weight of a choice in the kernel's squared distance, times the number of axes.
const NOMINAL_AXIS_WEIGHT: f64 = 1.0;
/// The prior weight of any other axis, times the number of axes.
const ORDERED_AXIS_WEIGHT: f64 = 5.0;
/// The greatest κ of the lower confidence bound. A high κ explores where a process is uncertain.
const MAX_KAPPA: f64 = 1.2;
/// The merit is maximised in this many rounds, each building on the last.
const ROUNDS: usize = 5;
const CANDIDATES_PER_ROUND: usize = 20;
/// The candidates of a later round are mutations of this many of the best.
const ELITE: usize = 3;
/// Below this chance of being feasible, a candidate is judged by that chance and not by its gain.
const LEAST_CHANCE: f64 = 1e-3;
/// The logistic function of this multiple of z is within 0.01 of the normal distribution's Φ(z).
const LOGISTIC_SLOPE: f64 = 1.7;
/// A warp is nearly linear up to this many median distances from its centre.
const LINEAR_REACH: f64 = 2.0;

/// What a process predicts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Output {
    Objective(usize),
    /// This is how far a constraint's value lies beyond its limits, and negative within them.
    Excess(usize),
    /// This is 1 where a design is unusable for a reason that no constraint's value shows, and -1
    /// elsewhere.
    Failure,
}

impl Output {
    /// Returns the output's value at a design, or NaN if the design lacks it.
    fn at(self, design: &Design, region: Option<&Region>) -> f64 {
        match self {
            Self::Objective(j) => design.objectives.get(j).copied().unwrap_or(f64::NAN),
            Self::Excess(j) => {
                region.zip(design.constraints.get(j)).map_or(f64::NAN, |(region, value)| {
                    let (low, high) = region.condition(j).limits;
                    (low - value).max(value - high)
                })
            }
            Self::Failure => {
                let is_explained = design.violation == 0.0 || !design.constraints.is_empty();
                if design.has_values() && is_explained { -1.0 } else { 1.0 }
            }
        }
    }

    /// Lists the outputs that are worth a process. A returned constraint is listed if some design
    /// breaks it. The gate lets few designs break a separate constraint, so each of those is listed,
    /// except for the equalities, onto which the gate moves every point.
    fn all(
        objectives: usize,
        designs: &[&Design],
        region: Option<&Region>,
    ) -> impl Iterator<Item = Self> {
        let count = designs.iter().map(|design| design.constraints.len()).max().unwrap_or(0);
        let matters = move |&j: &usize| match region {
            Some(region) if j < region.known.len() => {
                region.known[j].target.is_none() && !region.known[j].is_equality()
            }
            _ => designs.iter().any(|design| Self::Excess(j).at(design, region) > 0.0),
        };
        let excesses = (0..count).filter(matters).take(MOST_CONSTRAINTS).map(Self::Excess);
        (0..objectives).map(Self::Objective).chain(excesses).chain([Self::Failure])
    }
}

/// The map y ↦ asinh((y − centre) / scale), which tames outliers.
#[derive(Clone, Copy)]
struct Warp {
    centre: f64,
    scale: f64,
}

impl Warp {
    fn around(centre: f64, values: &[f64]) -> Self {
        let mut distances: Vec<f64> = values.iter().map(|value| (value - centre).abs()).collect();
        distances.retain(|distance| distance.is_normal());
        let scale = if distances.is_empty() { 1.0 } else { LINEAR_REACH * median(&mut distances) };
        Self { centre, scale }
    }

    fn apply(self, value: f64) -> f64 {
        ((value - self.centre) / self.scale).asinh()
    }

    fn invert(self, warped: f64) -> f64 {
        self.centre + self.scale * warped.sinh()
    }
}

/// The points at which an output is known, and its warped values there.
struct Data {
    output: Output,
    warp: Warp,
    points: Matrix,
    values: Vec<f64>,
}

impl Data {
    /// `coords` has the unit coordinates of each design.
    fn of(output: Output, coords: &Matrix, designs: &[&Design], region: Option<&Region>) -> Self {
        let (mut points, mut values) = (Matrix::empty(coords.width()), Vec::new());
        for (point, design) in coords.rows().zip(designs) {
            let value = output.at(design, region);
            if value.is_finite() {
                points.push(point);
                values.push(value);
            }
        }
        let lowest = values.iter().copied().fold(f64::INFINITY, f64::min);
        let warp =
            Warp::around(if let Output::Objective(_) = output { lowest } else { 0.0 }, &values);
        values.iter_mut().for_each(|value| *value = warp.apply(*value));
        Self { output, warp, points, values }
    }
}

/// The process of one output, or `None` if the output has the same value at all designs.
struct Model<'a, G> {
    output: Output,
    warp: Warp,
    process: Option<Process<'a, G>>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Surrogate {
    hyperparameters: BTreeMap<Output, Hyperparameters>,
    proposals: u64,
}

impl Surrogate {
    pub fn is_worthwhile(&self, space: &Space, context: &Context) -> bool {
        let allowed = match context.budget {
            _ if context.setup.problem.is_expensive => {
                MOST_PROPOSALS + EXPENSIVE_SHARE * context.calls as f64
            }
            Some(budget) => MOST_PROPOSALS * (1.0 - budget as f64 / BUDGET_WITHOUT_PROPOSALS),
            None => 0.0,
        };
        // A proposal that is known or infeasible costs no call, so only this ends a run of them.
        let keeps_pace = self.proposals <= 2 * context.calls + SPARE_PROPOSALS;
        space.axes() <= MOST_AXES && (self.proposals as f64) < allowed && keeps_pace
    }

    /// Returns the coordinates of a proposal, and the design that it would be at best. `expected`
    /// is the front as it would be if the pending proposals came true, and `weights` its scale.
    pub fn propose(
        &mut self,
        breeder: &Breeder,
        parent: &Parent,
        (expected, weights): (&Front, &[f64]),
        context: &Context,
        random: &mut Random,
    ) -> Option<(Vec<f64>, Design)> {
        self.proposals += 1;
        let (space, region) = (breeder.space, context.region.map(|region| &**region));
        let (tree, centre) = (expected.tree()?, breeder.parents.coords(parent.member));
        let all = context.designs?.recent.iter().chain(breeder.front.member(parent.member));
        let (points, designs) = nearest(all.map(|design| &**design), centre, space);
        let gap = |axis: usize, a, b| space[axis].gap(a, b);
        let data: Vec<_> = Output::all(weights.len(), &designs, region)
            .map(|output| Data::of(output, &points, &designs, region))
            .collect();
        let models: Vec<_> =
            data.iter().map(|data| self.fit(data, gap, space)).collect::<Option<_>>()?;
        let kappa = random.between(0.0, MAX_KAPPA);
        let merit = |point: &[f64]| {
            let (optimistic, chance) = predict(&models, point, kappa);
            let lead = tree.lead(&optimistic, weights);
            let is_promising = lead > 0.0 && chance > LEAST_CHANCE;
            if is_promising {
                expected.gain(&optimistic) * chance
            } else {
                lead.min(0.0) + chance - 1.0
            }
        };
        let mut pool: Vec<(f64, Vec<f64>)> = Vec::new();
        for _ in 0..ROUNDS {
            let elite = pool.len().min(ELITE);
            for _ in 0..CANDIDATES_PER_ROUND {
                let mut point =
                    if elite == 0 { centre } else { &pool[random.below(elite)].1 }.to_vec();
                if elite == 0 {
                    let variation = Variation::ALL[random.below(Variation::ALL.len())];
                    breeder.vary(&mut point, parent, variation, random);
                } else {
                    breeder.mutate(&mut point, random);
                }
                if is_apart(&point, &points, space) {
                    pool.push((merit(&point), point));
                }
            }
            pool.retain(|(merit, _)| !merit.is_nan());
            pool.sort_by(|a, b| b.0.total_cmp(&a.0));
        }
        let (_, point) = pool.into_iter().next()?;
        let objectives = predict(&models, &point, kappa).0.into();
        Some((point, Design { objectives, ..Design::default() }))
    }

    /// Fits the process of one output, and improves its hyperparameters for the next time.
    /// Returns `None` if the values vary, and yet no process can be fitted.
    fn fit<'a, G: Fn(usize, f64, f64) -> f64>(
        &mut self,
        data: &'a Data,
        gap: G,
        space: &Space,
    ) -> Option<Model<'a, G>> {
        let Data { output, warp, ref points, ref values } = *data;
        let weight = |axis: &Axis| {
            let total = if axis.is_nominal() { NOMINAL_AXIS_WEIGHT } else { ORDERED_AXIS_WEIGHT };
            total / space.axes() as f64
        };
        let hyperparameters = self
            .hyperparameters
            .entry(output)
            .or_insert_with(|| Hyperparameters::new(space.iter().map(weight)));
        let varies = values.iter().any(|&value| value != values[0]);
        let process =
            if varies { Some(Process::fit(points, values, gap, hyperparameters)?) } else { None };
        process.iter().for_each(|process| process.improve(hyperparameters));
        Some(Model { output, warp, process })
    }
}

/// Returns the lower confidence bounds of the objectives at a point, and its chance of being usable.
fn predict<G: Fn(usize, f64, f64) -> f64>(
    models: &[Model<G>],
    point: &[f64],
    kappa: f64,
) -> (Vec<f64>, f64) {
    let (mut objectives, mut chance) = (Vec::new(), 1.0);
    for Model { output, warp, process } in models {
        match (output, process.as_ref().map(|process| process.predict(point))) {
            (Output::Objective(_), Some((mean, deviation))) => {
                objectives.push(warp.invert(mean - kappa * deviation))
            }
            (Output::Objective(_), None) => objectives.push(warp.centre),
            (_, Some((mean, deviation))) => {
                chance /= 1.0 + (LOGISTIC_SLOPE * mean / deviation.max(f64::EPSILON)).exp();
            }
            (_, None) => {}
        }
    }
    (objectives, chance)
}

/// Returns the designs nearest to the centre that are apart from one another, with their coordinates.
fn nearest<'a>(
    all: impl Iterator<Item = &'a Design>,
    centre: &[f64],
    space: &Space,
) -> (Matrix, Vec<&'a Design>) {
    let mut by_distance: Vec<(f64, Vec<f64>, &Design)> = all
        .map(|design| {
            let coords = space.to_unit(&design.point);
            (space.gaps(&coords, centre).map(|each| each * each).sum(), coords, design)
        })
        .collect();
    by_distance.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut points, mut designs) = (Matrix::empty(space.axes()), Vec::new());
    for (_, coords, design) in by_distance {
        if designs.len() < MOST_DESIGNS && is_apart(&coords, &points, space) {
            points.push(&coords);
            designs.push(design);
        }
    }
    (points, designs)
}

fn is_apart(point: &[f64], others: &Matrix, space: &Space) -> bool {
    others.rows().all(|other| space.gaps(point, other).any(|each| each > LEAST_DISTANCE))
}
