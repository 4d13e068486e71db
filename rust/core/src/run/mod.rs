//! A run: a method, the gate and the work in progress, as plain data that can be saved between any
//! two evaluations. The [`Driver`] is the loop that advances a run.
//!
//! # Terms
//!
//! - A *lane* is a slot in which one search runs. Several lanes run side by side when one search
//!   alone cannot keep the workers busy.
//! - The *gate* is the one path from a lane's request to the objective.
//! - *Screening* is the gate's check of a request, which repairs points and leaves out those that
//!   are known or infeasible.
//! - A *ticket* is the gate's claim to one evaluation of one point. A point is *out* while its
//!   ticket has not come back.
//! - A *round* takes its tickets at once, and no search hears of an evaluation until all are back.
//!   Timing therefore changes nothing.
//! - A *stream* is the alternative to rounds. A stream keeps a number of points out, and takes each
//!   evaluation as it comes.
//! - An *external search* is a local search that has its own loop, such as SciPy's. The driver
//!   returns to its caller to have one run.

mod driver;
mod ending;
mod lane;
mod local_search;
mod long_step;
mod measuring;
mod minima;
mod multipliers;
mod observer;
mod posting;
mod report;
mod rounds;
mod selection;
mod service;
mod start;
mod stream;

pub use driver::Driver;
pub(crate) use minima::Minima;
pub(crate) use multipliers::Multipliers;
pub use observer::Observer;
pub use selection::Selection;
pub use service::DriverOracle;
pub(crate) use start::Start;

use crate::error::{InvalidInput, check_size, require};
use crate::evaluation::{Gate, Limits, Stop};
use crate::local::SharedState;
use crate::math::matrix::Matrix;
use crate::math::threads::Threads;
use crate::methods::AnyMethod;
use crate::model::contenders::Contenders;
use crate::model::front::Design;
use crate::model::population::UserPoints;
use crate::model::region::Region;
use crate::model::score::Ranking;
use crate::model::settings::{Guess, SearchKind, Setup};
use crate::model::space::Space;
use crate::protocol::Query;
use ending::Ending;
use lane::{Lane, Task};
use rounds::Round;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Run {
    pub space: Space,
    pub setup: Setup,
    pub gate: Gate,
    pub generations: u64,
    pub(crate) start: Start,
    /// Whether the first sample, which the user's starting points lead, has been drawn or restored.
    pub(crate) has_first_sample: bool,
    /// Whether the method's own rule has ended the run.
    pub(crate) ended: bool,
    pub(crate) method: AnyMethod,
    pub(crate) minima: Minima,
    pub(crate) multipliers: Multipliers,
    pub(crate) contenders: Contenders,
    /// Whether a curve's fit may be one of the contenders. The search is the same either way.
    prefers_start: bool,
    /// The state that the run's local searches share.
    shared: SharedState,
    round: Round,
    lanes: Vec<Lane>,
    /// The lane whose external search the caller is running.
    external_lane: Option<usize>,
    /// A fit's final phase, once its search has stopped.
    ending: Option<Box<Ending>>,
    #[serde(skip)]
    threads: Threads,
}

impl Run {
    /// Makes a run. `start` holds the user's points, which are the whole first population if
    /// `complete` is set.
    pub fn new(
        space: Space,
        mut setup: Setup,
        start: Matrix,
        complete: bool,
    ) -> Result<Self, InvalidInput> {
        require!(start.width() == space.dimension(), "the starting points do not match the bounds");
        if complete {
            check_size("the number of points in init", start.len(), start.width())?;
        }
        if let Some(Guess { point, .. }) = &mut setup.guess {
            require!(point.len() == space.dimension(), "x0 does not match the bounds");
            space.admit(point);
        }
        if space.continuous().is_empty() {
            setup.search = SearchKind::None;
        }
        let mut gate = Gate::new(&space, setup.problem);
        gate.log = setup.records.then(|| UserPoints::empty(space.dimension()));
        if let Some(designs) = &mut gate.designs {
            designs.log = setup.records.then(Vec::new);
        }
        Ok(Self {
            gate,
            generations: 0,
            start: Start::new(&space, start, complete),
            has_first_sample: false,
            ended: false,
            method: AnyMethod::new(&setup, &space)?,
            minima: Minima::default(),
            lanes: vec![Lane::new(&space, &setup, setup.seed)],
            multipliers: Multipliers::default(),
            contenders: Contenders::default(),
            prefers_start: false,
            shared: SharedState::default(),
            round: Round::default(),
            external_lane: None,
            ending: None,
            threads: Threads::ONE,
            space,
            setup,
        })
    }

    /// Takes points from earlier work, before the run begins. The points must lie in the run's
    /// space. If there are several objectives, `objectives` has those of each point.
    pub fn inform(
        &mut self,
        points: &UserPoints,
        objectives: &[&[f64]],
    ) -> Result<(), InvalidInput> {
        require!(
            points.coords.width() == self.space.dimension(),
            "evaluated does not match the bounds"
        );
        if let Some(designs) = &mut self.gate.designs {
            for ((point, score), &objectives) in
                points.coords.rows().zip(&points.scores).zip(objectives)
            {
                let (point, objectives, constraints) =
                    (point.into(), objectives.into(), Box::default());
                designs.add(
                    Design { point, objectives, constraints, violation: score.violation },
                    true,
                );
            }
        }
        let scores: Vec<_> = points.scores.iter().map(|score| score.rankable()).collect();
        let order = Ranking::of(&scores);
        let earlier = points.members(order.iter());
        self.gate.inform(&earlier);
        self.start.earlier = earlier.coords;
        Ok(())
    }

    /// Gives the run its feasible region. A run with constraints needs the region again each time
    /// that it is loaded.
    pub fn constrain(&mut self, region: &Arc<Region>) -> Result<(), InvalidInput> {
        require!(
            region.bounds.len() == self.space.dimension(),
            "the constraints do not match the bounds"
        );
        self.gate.region = Some(Arc::clone(region));
        self.shared.region = Some(Arc::clone(region));
        Ok(())
    }

    pub fn use_threads(&mut self, threads: Threads) {
        self.threads = threads;
        self.lanes.iter_mut().for_each(|lane| lane.request.threads = threads);
    }

    /// Returns the reason to stop that the evaluations so far give. An endless descent is no reason
    /// while the method has yet to check it for rounding error.
    fn stop_reason(&self, limits: &Limits) -> Option<Stop> {
        let tally = &self.gate.tally;
        let stop_reason = tally.stop_reason(&self.space, &self.setup, limits);
        let method = self.method.get();
        stop_reason
            .filter(|&stop| stop != Stop::Endless || !method.needs_rounding_check(&tally.best))
            .or_else(|| (method.has_settled() && !limits.are_given()).then_some(Stop::Converged))
    }

    /// The points of the batch in progress that have their scores, and those that do not.
    pub(crate) fn open_points(&self) -> (UserPoints, Matrix) {
        let (mut told, pending) = self.gate.open_points(&self.round.tickets);
        if let Task::Resume(earlier) = &self.lanes[0].task {
            told.extend(earlier);
        }
        (told, pending)
    }

    /// Opens the pending points of a record as the next batch.
    pub(crate) fn resume(&mut self, told: UserPoints, pending: Matrix) {
        let (lane, skipped) = (&mut self.lanes[0], self.gate.tally.skipped);
        lane.request.set_points(pending.flat());
        lane.task = Task::Resume(told);
        self.post(0, Query::SCORES);
        // The record has already counted the pending points as skipped.
        self.gate.tally.skipped = skipped;
    }
}
