//! The one loop that runs every method for every kind of objective.

use super::replay::ReplayLog;
use super::{Observer, Pending, Run, Task};
use crate::evaluation::{Admit, Halt, Host, Limits, Stop};
use crate::local::bfgs::Native;
use crate::math::matrix::Matrix;
use crate::math::sampling::Plan;
use crate::model::score::Candidate;
use crate::model::settings::{Gradients, SearchKind};
use crate::protocol::{Ask, Context, ExitStatus, LocalProblem, LocalResult, Query};
use std::ops::ControlFlow::{Break, Continue};
use std::time::Instant;

pub struct Driver<'a> {
    pub run: &'a mut Run,
    pub host: &'a mut dyn Host,
    pub observer: &'a mut dyn Observer,
    pub limits: Limits,
}

impl Driver<'_> {
    /// Runs until something needs the caller. Calling it again goes on from there.
    pub fn drive(&mut self) -> Halt {
        loop {
            if let Err(halt) = self.step() {
                return halt;
            }
        }
    }

    fn step(&mut self) -> Result<(), Halt> {
        if matches!(self.run.task, Task::Await(..)) {
            return Err(Halt::Search);
        }
        self.settle()?;
        let run = &mut *self.run;
        match &mut run.task {
            Task::Resume(told) => {
                run.request.batch.extend(&run.space.members_of(told));
                let best = &run.gate.findings.best;
                let best = Candidate::new(&run.space.to_unit(&best.coords), best.score);
                run.method.get_mut().resume(&run.request.batch, best);
                run.task = Task::Think;
            }
            Task::Think => self.think()?,
            Task::Seed(plan) => {
                let plan = plan.clone();
                self.seed(&plan)?;
            }
            Task::Descend(search, result) => {
                result.note(&run.request.batch);
                match search.step(&mut run.request) {
                    Continue(query) => self.request(query, Admit::Feasible),
                    Break(status) => {
                        run.task = Task::Snap(LocalResult { status, ..result.clone() })
                    }
                }
            }
            Task::Snap(result) => {
                let snapped = result.snap(&run.space, &mut run.request.batch);
                run.task = Task::Conclude(result.clone());
                if snapped {
                    self.request_scores(Admit::Feasible);
                }
            }
            Task::Conclude(result) => {
                result.note(&run.request.batch);
                if result.status == ExitStatus::Converged && result.best.score.is_usable() {
                    let point = run.space.points(&result.best.coords);
                    run.minima.add(&Candidate::new(point.flat(), result.best.score), &run.space);
                }
                run.request.result = Some(result.clone());
                run.task = Task::Think;
            }
            Task::Await(..) => return Err(Halt::Search),
            Task::Ended => return Err(Stop::Converged.into()),
        }
        Ok(())
    }

    fn think(&mut self) -> Result<(), Halt> {
        let run = &mut *self.run;
        let has_population = !run.method.get().population().is_empty();
        if has_population && self.limits.generations.is_some_and(|most| run.generations >= most) {
            return Err(Stop::MaxGenerations.into());
        }
        let context = Context { space: &run.space, setup: &run.setup };
        match run.method.get_mut().step(0, &mut run.request, &context) {
            Ask::Sample(plan) => run.task = Task::Seed(plan),
            Ask::Scores => self.request_scores(Admit::Feasible),
            Ask::LocalSearch(problem) => self.begin_search(problem),
            Ask::Nothing => {}
            Ask::Generation => {
                run.generations += 1;
                if self.observer.on_generation(run)? {
                    return Err(Stop::Callback.into());
                }
            }
            Ask::Done => run.task = Task::Ended,
        }
        Ok(())
    }

    fn seed(&mut self, plan: &Plan) -> Result<(), Halt> {
        let run = &mut *self.run;
        let first = !run.seeded;
        let mut coords = if first && run.start.complete {
            Matrix::empty(plan.axes)
        } else if run.space.size() <= plan.size as f64 {
            every_point(run.space.levels(), first.then_some(&run.start))
        } else {
            self.host.sample(plan)?
        };
        if first {
            run.start.lead(&mut coords);
        }
        let points = run.gate.place(&run.space, &coords, run.request.threads);
        if first {
            run.start.restore(&coords, points);
        }
        run.gate.open(Admit::Feasible, run.setup.constrained);
        run.request.batch.coords = coords;
        (run.seeded, run.task, run.pending) = (true, Task::Think, Pending::Scores);
        Ok(())
    }

    fn begin_search(&mut self, problem: LocalProblem) {
        let run = &mut *self.run;
        run.request.batch.clear();
        run.task = if run.setup.search == SearchKind::Native {
            let search = Native::new(&problem, &run.space, run.setup.gradients);
            Task::Descend(Box::new(search), LocalResult::new(&problem))
        } else {
            Task::Await(problem, ReplayLog::default())
        };
    }

    pub(super) fn request(&mut self, query: Query, admit: Admit) {
        match query {
            Query::Scores => self.request_scores(admit),
            Query::Gradient => self.request_gradient(),
        }
    }

    /// Opens the request's batch at the gate.
    fn request_scores(&mut self, admit: Admit) {
        let run = &mut *self.run;
        let coords = &run.request.batch.coords;
        run.gate.place(&run.space, coords, run.request.threads);
        run.gate.open(admit, run.setup.constrained);
        run.pending = Pending::Scores;
        if run.setup.gradients == Gradients::Joint {
            run.last_called.clear();
            if coords.len() == 1 && run.gate.is_calling() {
                run.last_called.extend_from_slice(coords.flat());
            }
        }
    }

    /// Asks for the gradient at the one row of the request's batch.
    fn request_gradient(&mut self) {
        let run = &mut *self.run;
        run.request.batch.scores.clear();
        if run.setup.gradients == Gradients::Joint
            && run.last_called != run.request.batch.coords.flat()
        {
            self.request_scores(Admit::All);
        }
        self.run.pending = Pending::Gradient;
    }

    /// Completes the pending evaluation, and stops the run if its time has come.
    pub(super) fn settle(&mut self) -> Result<(), Halt> {
        if self.run.pending != Pending::Nothing {
            self.finish_batch()?;
            if self.run.pending == Pending::Gradient {
                self.fetch_gradient()?;
            }
            self.run.pending = Pending::Nothing;
        }
        // A first population is handed to the method before any verdict, so that it is reported.
        if self.run.method.get().population().is_empty() {
            return Ok(());
        }
        self.run
            .gate
            .findings
            .verdict(&self.run.space, &self.limits)
            .map_or(Ok(()), |stop| Err(stop.into()))
    }

    fn finish_batch(&mut self) -> Result<(), Halt> {
        loop {
            if self.run.gate.findings.is_unbounded() {
                return Err(Stop::Unbounded.into());
            }
            self.check_clock()?;
            let pause_at =
                [self.limits.deadline, self.observer.monitor_at()].into_iter().flatten().min();
            let outcome = self.run.gate.work(self.host, &self.limits, pause_at);
            match outcome {
                Ok(None) => {}
                Ok(Some(scores)) => {
                    if self.run.pending == Pending::Scores {
                        scores.clone_into(&mut self.run.request.batch.scores);
                    }
                    return Ok(());
                }
                // A target met by the last calls allowed is still a success.
                Err(Halt::Stopped(stop)) => {
                    return Err(self
                        .run
                        .gate
                        .findings
                        .verdict(&self.run.space, &self.limits)
                        .unwrap_or(stop)
                        .into());
                }
                Err(halt) => return Err(halt),
            }
        }
    }

    fn fetch_gradient(&mut self) -> Result<(), Halt> {
        let run = &mut *self.run;
        let point = run.space.points(run.request.batch.coords.flat());
        let mut gradient = vec![0.0; run.space.dimension()];
        self.host.gradient(point.flat(), &mut gradient)?;
        run.gate.findings.gradient_calls += 1;
        let in_genes = |axis| gradient[run.space.variable(axis)] * run.space.width(axis);
        run.request.gradient.clear();
        run.request.gradient.extend((0..run.space.axes()).map(in_genes));
        Ok(())
    }

    fn check_clock(&mut self) -> Result<(), Halt> {
        let (deadline, monitor_at) = (self.limits.deadline, self.observer.monitor_at());
        if self.run.gate.findings.best.coords.is_empty() || deadline.or(monitor_at).is_none() {
            return Ok(());
        }
        let now = Instant::now();
        if monitor_at.is_some_and(|due| now >= due) {
            self.observer.monitor(self.run)?;
        }
        if deadline.is_some_and(|due| now >= due) { Err(Stop::MaxTime.into()) } else { Ok(()) }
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
