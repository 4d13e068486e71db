//! The one loop that runs every method for every kind of objective.

use super::lane::{Lane, Task};
use super::replay::ReplayLog;
use super::{Observer, Run};
use crate::evaluation::{Admit, Halt, Host, Limits, Stop};
use crate::local::bfgs::Native;
use crate::local::least_squares::LevenbergMarquardt;
use crate::local::snap::Snap;
use crate::math::matrix::Matrix;
use crate::math::sampling::Plan;
use crate::model::settings::{Gradients, SearchKind};
use crate::protocol::{Ask, Context, ExitStatus, LocalResult, Query};
use std::ops::ControlFlow::{Break, Continue};

pub struct Driver<'a> {
    pub run: &'a mut Run,
    pub host: &'a mut dyn Host,
    pub observer: &'a mut dyn Observer,
    pub limits: Limits,
}

impl Driver<'_> {
    /// Runs until something needs the caller. Calling it again goes on from there.
    pub fn drive(&mut self) -> Halt {
        while self.run.served.is_none() {
            if let Err(halt) = self.step() {
                return halt;
            }
        }
        Halt::Search
    }

    /// Does the first thing that is due. What that is follows from the state alone, so neither an
    /// interruption nor the timing of the evaluations changes a run.
    pub(super) fn step(&mut self) -> Result<(), Halt> {
        if self.run.gate.is_in_round() {
            self.finish_round()?;
            return self.check_findings();
        }
        self.check_findings()?;
        let run = &mut *self.run;
        if run.ended && run.gate.promised() == 0 {
            return Err(Stop::Converged.into());
        }
        let lanes = run.lanes.iter().enumerate().filter(|_| !run.ended);
        let awaiting =
            lanes.clone().filter(|(_, lane)| run.served.is_none() && lane.awaits_search());
        if let Some((lane, _)) = lanes.clone().find(|(_, lane)| lane.is_ready()) {
            self.advance(lane)?;
        } else if let Some((lane, _)) = awaiting.min_by_key(|(_, lane)| lane.request.rank) {
            run.served = Some(lane);
        } else if run.gate.has_unscreened() {
            self.check_clock()?;
            self.run.gate.screen(self.host)?;
        } else if let Some(lane) = run.lane_to_fill() {
            run.lanes[lane].task = Task::Think;
        } else {
            run.begin_round();
        }
        Ok(())
    }

    fn check_findings(&self) -> Result<(), Halt> {
        let run = &*self.run;
        match run.gate.findings.verdict(&run.space, &run.setup, &self.limits) {
            // A first population is handed to the method before any verdict, so that it is reported.
            Some(stop) if !run.method.get().population().0.is_empty() => Err(stop.into()),
            _ => Ok(()),
        }
    }

    fn advance(&mut self, index: usize) -> Result<(), Halt> {
        let run = &mut *self.run;
        let Lane { request, task, gradient, .. } = &mut run.lanes[index];
        match task {
            _ if *gradient => self.fetch_gradient(index)?,
            Task::Think => self.think(index)?,
            Task::Sample(plan) => {
                let plan = plan.clone();
                self.sample(index, &plan)?;
            }
            Task::Descend(search, result) => {
                result.note(&request.batch);
                match search.step(request) {
                    Continue(query) => run.post(index, query, Admit::Feasible),
                    Break(status) => {
                        *task = Task::Snap(Snap::new(
                            search.problem(),
                            LocalResult { status, ..result.clone() },
                        ));
                    }
                }
            }
            Task::Fit(search, result) => {
                result.note(&request.batch);
                match search.step(request, &mut run.linearity) {
                    Continue(query) => run.post(index, query, Admit::WithResiduals),
                    Break(status) => {
                        *task = Task::Snap(Snap::new(
                            &search.problem,
                            LocalResult { status, roles: search.roles(), ..result.clone() },
                        ));
                    }
                }
            }
            Task::Snap(snap) => {
                if snap.step(request) {
                    let admit =
                        if snap.is_preferred() { Admit::Preferred } else { Admit::Feasible };
                    run.post(index, Query::Scores, admit);
                    return Ok(());
                }
                let result = &snap.result;
                if snap.is_listed
                    && result.status == ExitStatus::Converged
                    && result.best.score.is_usable()
                {
                    run.minima.add(&request.space.outside(&result.best), &request.space);
                }
                request.result = Some(result.clone());
                *task = Task::Think;
            }
            Task::Resume(told) => {
                request.batch.extend(&run.space.members_of(told));
                run.method.get_mut().resume(&request.batch, run.gate.findings.answer());
                *task = Task::Think;
            }
            Task::Await(..) | Task::Vacant => {}
        }
        Ok(())
    }

    fn think(&mut self, index: usize) -> Result<(), Halt> {
        let run = &mut *self.run;
        if self.limits.generations.is_some_and(|most| run.generations >= most)
            && !run.method.get().population().0.is_empty()
        {
            return Err(Stop::MaxGenerations.into());
        }
        let context = Context {
            setup: &run.setup,
            archive: &run.gate.archive,
            best: &run.gate.findings.best,
            is_outside_busy: run.lanes.iter().any(Lane::awaits_search),
        };
        let Lane { request, task, .. } = &mut run.lanes[index];
        match run.method.get_mut().step(index, request, &context) {
            Ask::Sample(plan) => *task = Task::Sample(plan),
            Ask::Scores => run.post(index, Query::Scores, Admit::Feasible),
            Ask::LocalSearch(problem) => {
                request.batch.clear();
                let result = LocalResult::new(&problem);
                *task = match run.setup.search {
                    kind if kind == SearchKind::None || problem.radius == 0.0 => {
                        Task::Snap(Snap::new(&problem, result))
                    }
                    SearchKind::Native if !problem.is_polish => {
                        let search = Native::new(&problem, &request.space, run.setup.gradients);
                        Task::Descend(Box::new(search), result)
                    }
                    SearchKind::LevenbergMarquardt => {
                        let has_jacobian = run.setup.gradients != Gradients::Differences;
                        Task::Fit(
                            Box::new(LevenbergMarquardt::new(
                                problem,
                                &request.space,
                                has_jacobian,
                            )),
                            result,
                        )
                    }
                    _ => Task::Await(problem, ReplayLog::default()),
                };
            }
            Ask::Vacate(answer) => {
                answer.into_iter().for_each(|estimate| run.gate.findings.recommend(estimate));
                *task = Task::Vacant;
            }
            Ask::Nothing => {}
            Ask::Generation => {
                run.generations += 1;
                if self.observer.on_generation(run)? {
                    return Err(Stop::Callback.into());
                }
            }
            Ask::Done => (*task, run.ended) = (Task::Vacant, true),
        }
        Ok(())
    }

    fn sample(&mut self, index: usize, plan: &Plan) -> Result<(), Halt> {
        let run = &mut *self.run;
        let first = !run.seeded;
        let mut coords = if first && run.start.complete {
            Matrix::empty(plan.axes)
        } else if run.space.size() <= plan.size as f64 {
            every_point(run.space.levels(), first.then_some(&run.start))
        } else {
            self.host.sample(plan)?
        };
        let lane = &mut run.lanes[index];
        if first {
            run.start.draw_on_earlier(&lane.request.space, coords.len());
            run.start.lead(&lane.request.space, &mut coords).clone_into(&mut lane.request.exact);
        }
        (lane.request.batch.coords, lane.task, run.seeded) = (coords, Task::Think, true);
        run.post(index, Query::Scores, Admit::Feasible);
        Ok(())
    }
}

/// All the points of a small integer space, after room for the user's own.
fn every_point(levels: &[f64], start: Option<&super::Start>) -> Matrix {
    let mut coords = Matrix::zeros(start.map_or(0, super::Start::len), levels.len());
    for mut code in 0..levels.iter().product::<f64>() as usize {
        for (u, &count) in coords.push(levels).iter_mut().zip(levels) {
            *u = ((code % count as usize) as f64 + 0.5) / count;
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
    use crate::math::sampling::Sampler;
    use crate::model::settings::{AdaptiveSettings, MethodSettings, Setup};
    use crate::model::space::Space;

    impl Observer for () {}

    /// The batches of a run on Rastrigin's function that is saved and loaded every `life` calls.
    fn batches(batch_size: Option<usize>, life: u64) -> Vec<Vec<f64>> {
        let setup = Setup {
            method: MethodSettings::Adaptive(AdaptiveSettings {
                patience: Some(100),
                population_size: None,
            }),
            sampler: Sampler::Kmeans,
            search: SearchKind::Native,
            polishes: false,
            gradients: Gradients::Differences,
            constrained: false,
            noisy: false,
            records: false,
            seed: 1,
            batch_size,
            ablated: None,
        };
        let space = Space::new(&[-3.0; 3], &[4.0; 3], &[]).unwrap();
        let mut run = Run::new(space, setup, Matrix::empty(3), false).unwrap();
        let rastrigin =
            |x: &[f64]| x.iter().map(|x| (x - 1.0).powi(2) - (6.0 * (x - 1.0)).cos()).sum();
        let mut host = Closures::new(3, rastrigin, |_| 0.0);
        loop {
            let limits =
                Limits { calls: Some(run.gate.findings.calls + life), ..Limits::default() };
            let halt = Driver { run: &mut run, host: &mut host, observer: &mut (), limits }.drive();
            if matches!(halt, Halt::Stopped(Stop::Converged)) {
                assert!(run.gate.findings.best_value < -3.0 + 1e-10);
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
