//! The driver: the one loop that runs every method for every kind of objective.
//!
//! Each step does the first of these things that applies:
//!
//! 1. Finish the round in progress, or in a stream hand back the requests that are complete.
//! 2. Stop, if the evaluations or the method give a reason to.
//! 3. Advance a lane that needs no evaluation to go on.
//! 4. Choose an external search for the caller to run.
//! 5. Screen the new requests against the constraints.
//! 6. Begin a search in another lane, if too few points are waiting.
//! 7. Begin a round, or in a stream send points out and wait for one evaluation.
//!
//! The parent module defines these terms.

use super::lane::{Lane, Task};
use super::long_step::SearchState;
use super::{Multipliers, Observer, Run};
use crate::evaluation::{Halt, Host, Limits, Stop};
use crate::local::{LocalSearch, Refinement};
use crate::math::matrix::Matrix;
use crate::math::sampling::SamplingPlan;
use crate::model::axis::Axis;
use crate::model::space::Space;
use crate::protocol::{Answer, Ask, Context, Query};

/// A run, together with the things that are no part of its saved state.
pub struct Driver<'a> {
    pub run: &'a mut Run,
    pub host: &'a mut dyn Host,
    pub observer: &'a mut dyn Observer,
    pub limits: Limits,
}

impl Driver<'_> {
    /// Runs until something needs the caller. A further call goes on from there.
    pub fn drive(&mut self) -> Halt {
        while self.run.has_begun_final_phase() {
            if let Err(halt) = self.step_final_phase() {
                return halt;
            }
        }
        while self.run.external_lane.is_none() {
            match self.step() {
                Ok(()) => {}
                Err(Halt::Stopped(stop)) => return self.conclude(stop),
                Err(halt) => return halt,
            }
        }
        Halt::Search
    }

    /// Does the first thing that is due. What that is follows from the state alone, so neither an
    /// interruption nor, in rounds, the timing of the evaluations changes a run.
    pub(super) fn step(&mut self) -> Result<(), Halt> {
        if self.limits.capacity.is_some() {
            self.run.round.due = None;
            self.run.hand_back();
        } else if self.run.round.due.is_some() {
            self.finish_round()?;
            return self.check_tally();
        }
        self.check_tally()?;
        let run = &mut *self.run;
        if run.ended && run.round.tickets.is_empty() {
            // A fit's cost has a lower limit, and so cannot fall without end.
            let is_endless =
                !run.setup.problem.is_fit() && run.space.is_at_horizon(&run.gate.tally.best);
            return Err(if is_endless { Stop::Endless } else { Stop::Converged }.into());
        }
        if !run.ended
            && let Some(lane) = run.lanes.iter().position(Lane::is_ready)
        {
            self.advance(lane)?;
        } else if !run.ended
            && run.external_lane.is_none()
            && let Some(lane) = next_external_lane(&run.lanes)
        {
            run.external_lane = Some(lane);
        } else if run.gate.has_unscreened() {
            self.check_clock()?;
            let region = self
                .run
                .gate
                .region
                .clone()
                .ok_or_else(|| Halt::Failed("the run lacks its constraints".into()))?;
            self.run.gate.screen(&region, self.host)?;
        } else if let Some(lane) = run.lane_to_fill(self.limits.capacity) {
            run.lanes[lane].task = Task::StepMethod;
        } else if let Some(capacity) = self.limits.capacity {
            self.exchange(capacity)?;
        } else {
            run.begin_round();
        }
        Ok(())
    }

    /// Stops the run if the evaluations so far give a reason to.
    fn check_tally(&self) -> Result<(), Halt> {
        let run = &*self.run;
        match run.stop_reason(&self.limits) {
            // The run may not stop before the method has a population for the result to report.
            Some(stop) if !run.method.get().population().0.is_empty() => Err(stop.into()),
            _ => Ok(()),
        }
    }

    /// Does the next piece of a lane's task.
    fn advance(&mut self, index: usize) -> Result<(), Halt> {
        let run = &mut *self.run;
        let Lane { request, task, awaited_derivative, .. } = &mut run.lanes[index];
        match task {
            _ if awaited_derivative.is_some() => self.fetch_derivative(index)?,
            Task::StepMethod => self.step_method(index)?,
            Task::Sample(plan) => {
                let plan = plan.clone();
                self.sample(index, &plan)?;
            }
            Task::Refine(refinement) if refinement.has_long_steps(request) => {
                let (refinement, request) = (refinement.clone(), request.clone());
                let copy = SearchState { refinement, request, shared: run.shared.clone() };
                let (next, SearchState { refinement, request, shared }) = self.long_step(copy)?;
                let lane = &mut self.run.lanes[index];
                lane.task = Task::Refine(refinement);
                lane.request = request;
                self.run.shared = shared;
                self.run.follow_search(index, next);
            }
            Task::Refine(refinement) => {
                let next = refinement.step(request, &mut run.shared);
                run.follow_search(index, next);
            }
            Task::Resume(told) => {
                request.batch.extend(&run.space.members_of(told));
                run.method.get_mut().resume(&request.batch, run.gate.tally.answer());
                *task = Task::StepMethod;
            }
            Task::Vacant => {}
        }
        Ok(())
    }

    /// Steps the method in one lane, and starts on what it asks for.
    fn step_method(&mut self, index: usize) -> Result<(), Halt> {
        let run = &mut *self.run;
        if self.limits.generations.is_some_and(|most| run.generations >= most)
            && !run.method.get().population().0.is_empty()
        {
            return Err(Stop::MaxGenerations.into());
        }
        let context = Context {
            setup: &run.setup,
            archive: &run.gate.archive,
            best: &run.gate.tally.best,
            calls: run.gate.tally.calls,
            budget: if self.limits.is_budget { self.limits.calls } else { None },
            is_external_search_busy: run.lanes.iter().any(|lane| lane.awaits_search),
            interruptions: self.host.interruptions(),
            designs: run.gate.designs.as_ref(),
            region: run.gate.region.as_ref(),
        };
        let Lane { request, task, .. } = &mut run.lanes[index];
        match run.method.get_mut().step(index, request, &context) {
            Ask::Sample(plan) => *task = Task::Sample(plan),
            Ask::Scores => run.post(index, Query::SCORES),
            Ask::Query(query) => run.post(index, query),
            Ask::LocalSearch(problem) => {
                *task = Task::Refine(Box::new(Refinement::new(problem, request, &run.setup)));
            }
            Ask::ReleaseLane(answers) => {
                *task = Task::Vacant;
                answers.into_iter().for_each(|answer| run.take_answer(answer));
            }
            Ask::Nothing => {}
            Ask::Generation => {
                run.generations += 1;
                if self.observer.on_generation(run)? {
                    return Err(Stop::Callback.into());
                }
            }
            Ask::Done => {
                *task = Task::Vacant;
                run.ended = true;
            }
        }
        Ok(())
    }

    /// Draws a sample as a lane's batch, and queues it. The user's points lead the first sample.
    fn sample(&mut self, index: usize, plan: &SamplingPlan) -> Result<(), Halt> {
        let run = &mut *self.run;
        let first = !run.has_first_sample;
        let mut coords = if first && run.start.complete {
            Matrix::empty(plan.axes)
        } else if run.space.size() <= plan.size as f64 {
            every_point(&run.space, first.then_some(&run.start))
        } else {
            self.host.sample(plan)?
        };
        let lane = &mut run.lanes[index];
        if first {
            run.start.draw_on_earlier(&lane.request.space, coords.len());
            run.start.lead(&lane.request.space, &mut coords).clone_into(&mut lane.request.exact);
        }
        lane.request.batch.coords = coords;
        lane.task = Task::StepMethod;
        run.has_first_sample = true;
        run.post(index, Query::SCORES);
        Ok(())
    }
}

impl Run {
    /// Takes a point that the method would have the run report.
    fn take_answer(&mut self, answer: Answer) {
        match answer {
            Answer::Estimate(estimate) => {
                self.gate.pin_constraints(&estimate.point.coords);
                self.gate.tally.recommend(estimate);
            }
            Answer::PreferredTie(point) => self.gate.prefer_if_constraints_known(point),
            Answer::WithinTrustedRange(best, trusted_range) => {
                self.minima.0.retain(|minimum| trusted_range.contains(&minimum.coords));
                self.multipliers = Multipliers::default();
                self.gate.restrict_to_trusted_range(best, trusted_range);
            }
            Answer::StartFit(fit) => {
                self.gate.pin_constraints(&fit.coords);
                self.contenders.start_fit = Some(fit);
            }
            Answer::SlowestAlias(fit) => {
                self.contenders.slowest_alias =
                    fit.inspect(|fit| _ = self.gate.pin_constraints(&fit.coords));
            }
            Answer::LowerFit(fit) => self.contenders.lower_fit = Some(fit),
        }
    }
}

/// Returns the lane of the lowest rank among those whose external searches wait to be run.
fn next_external_lane(lanes: &[Lane]) -> Option<usize> {
    let awaiting = lanes.iter().enumerate().filter(|(_, lane)| lane.awaits_search);
    awaiting.min_by_key(|(_, lane)| lane.request.rank).map(|(index, _)| index)
}

/// Returns all the points of a small integer space, after room for the user's own.
fn every_point(space: &Space, start: Option<&super::Start>) -> Matrix {
    let levels: &[f64] = &space.iter().filter_map(Axis::levels).collect::<Vec<_>>();
    let mut coords = Matrix::zeros(start.map_or(0, super::Start::len), levels.len());
    for mut code in 0..levels.iter().product::<f64>() as usize {
        for ((u, &count), axis) in coords.push(levels).iter_mut().zip(levels).zip(space.iter()) {
            *u = axis.unit(axis.range.0 + (code % count as usize) as f64);
            code /= count as usize;
        }
    }
    coords
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::checkpoint::{engine_state, from_engine_state};
    use crate::evaluation::Closures;
    use crate::model::settings::Setup;

    /// The batches of a run on Rastrigin's function that is saved and loaded every `life` calls.
    fn batches(batch_size: Option<usize>, life: u64) -> Vec<Vec<f64>> {
        let setup = Setup { batch_size, ..Setup::usual() };
        let space = Space::cube((-3.0, 4.0), &[false; 3]);
        let mut run = Run::new(space, setup, Matrix::empty(3), false).unwrap();
        let rastrigin =
            |x: &[f64]| x.iter().map(|x| (x - 1.0).powi(2) - (6.0 * (x - 1.0)).cos()).sum();
        let mut host = Closures::new(3, rastrigin, |_| 0.0);
        loop {
            let limits = Limits { calls: Some(run.gate.tally.calls + life), ..Limits::default() };
            let halt = Driver { run: &mut run, host: &mut host, observer: &mut (), limits }.drive();
            if matches!(halt, Halt::Stopped(Stop::Converged)) {
                assert!(run.gate.tally.best_value < -3.0 + 1e-10);
                return host.batches;
            }
            run = from_engine_state(&engine_state(&run).unwrap()).unwrap();
        }
    }

    #[test]
    fn searches_side_by_side_fill_the_batches() {
        let batches = batches(Some(32), 1 << 30);
        assert!(batches[..batches.len() - 1].iter().all(|batch| batch.len() == 32 * 3));
    }

    #[test]
    fn interruptions_change_no_point_of_searches_side_by_side() {
        assert_eq!(batches(Some(32), 397).concat(), batches(Some(32), 1 << 30).concat());
    }
}
