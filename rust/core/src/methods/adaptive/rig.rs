//! Runs one part alone on a function: no phases, no gate and no local search. The part does not
//! observe any turn, and a test sets the best point itself.

use crate::math::sampling::SamplingPlan;
use crate::math::threads::Threads;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::part::{Action, History, Part, Search, SearchEnd, SeedUse};
use crate::model::archive::Archive;
use crate::model::score::{Candidate, Score};
use crate::model::settings::{MethodSettings, Setup};
use crate::model::space::Space;
use crate::protocol::{Context, Request};

type Residuals = fn(&[f64]) -> Vec<f64>;

pub struct Rig<F> {
    function: F,
    residuals: Option<Residuals>,
    pub knowledge: Knowledge,
    pub calls: usize,
    history: History,
    setup: Setup,
    request: Request,
    archive: Archive,
    best: Candidate,
}

impl<F: FnMut(&[f64]) -> f64> Rig<F> {
    /// Makes a rig that has a first population, with `n` real variables in [-5, 5].
    pub fn new(n: usize, function: F) -> Self {
        Self::in_space(&Space::cube((-5.0, 5.0), &vec![false; n]), function)
    }

    pub fn in_space(space: &Space, function: F) -> Self {
        let setup = Setup::usual();
        let MethodSettings::Adaptive(settings) = &setup.method else { unreachable!() };
        let mut rig = Self {
            function,
            residuals: None,
            knowledge: Knowledge::new(settings, &setup, space),
            calls: 0,
            history: History::default(),
            request: Request::new(space, 1, 1),
            archive: Archive::new(space.dimension()),
            best: Candidate::none(),
            setup,
        };
        rig.sample();
        rig
    }

    /// Draws a new population in the working space.
    pub fn sample(&mut self) {
        let (area, Knowledge { seeds, settings, .. }) =
            (self.knowledge.working_area(), &self.knowledge);
        let plan: SamplingPlan =
            seeds.plan(&area, settings, &self.setup, self.request.random.seed());
        self.request.batch.coords = plan.draw(Threads::ONE, &mut || Ok(())).unwrap();
        self.evaluate();
        self.knowledge.note_sample(area, &mut self.request.batch, &[], self.best.score);
    }

    pub fn scored(&mut self, point: &[f64]) -> Candidate {
        Candidate::new(point, Score::feasible((self.function)(point)))
    }

    /// Makes this point the best one so far.
    pub fn at(mut self, point: &[f64]) -> Self {
        self.best = self.scored(point);
        self.knowledge.note(&self.best);
        self
    }

    fn evaluate(&mut self) {
        let Request { space, batch, exact, residuals, .. } = &mut self.request;
        let mut points = space.points(batch.coords.flat());
        points.flat_mut()[..exact.len()].copy_from_slice(exact);
        exact.clear();
        batch.scores.clear();
        *residuals =
            self.residuals.iter().flat_map(|residuals| points.rows().map(residuals)).collect();
        for point in points.rows() {
            let score = Score::feasible((self.function)(point)).rankable();
            batch.scores.push(score);
            self.archive.push(point, score);
            self.best.offer(point, score);
            self.calls += 1;
            self.knowledge.calls += 1;
        }
    }

    pub fn is_due(&self, part: &impl Part) -> bool {
        part.is_due(&self.history, &self.knowledge)
    }

    pub fn is_due_before_end(&self, part: &impl Part) -> bool {
        part.is_due_before_end(&self.history, &self.knowledge)
    }

    /// Runs one turn, and applies its findings.
    pub fn turn<P: Part>(&mut self, part: &mut P) -> SearchEnd {
        let (setup, archive, best) = (&self.setup, &self.archive, &self.best);
        let context = Context {
            interruptions: 0,
            setup,
            archive,
            best,
            calls: 0,
            budget: None,
            is_external_search_busy: false,
            designs: None,
            region: None,
        };
        self.request.space.clone_from(&self.knowledge.working_space);
        self.history.note_start(&self.knowledge);
        let (calls, answers) = (self.calls, &mut Vec::new());
        let mut search = part.start(&self.knowledge, &mut self.request, &context);
        if P::SPEC.seed_use == SeedUse::StartPoint {
            self.knowledge.seeds.start_points.pop();
        }
        loop {
            match search.ask(&mut self.request, &self.knowledge) {
                Action::End(end) => {
                    if let Some(finding) = part.learn(search, &end, &self.knowledge) {
                        self.knowledge.apply(finding, answers);
                    }
                    self.history.note_end(self.calls - calls);
                    return end;
                }
                Action::Sample(plan) => {
                    self.request.batch.coords = plan.draw(Threads::ONE, &mut || Ok(())).unwrap()
                }
                _ => {}
            }
            self.evaluate();
            if let Some(finding) = search.tell(&self.request, &self.knowledge) {
                self.knowledge.apply(finding, answers);
            }
        }
    }
}

/// Makes a rig for half the sum of the squared residuals.
pub fn of_fit(n: usize, residuals: Residuals) -> Rig<impl FnMut(&[f64]) -> f64> {
    let cost = move |x: &[f64]| residuals(x).iter().map(|r| 0.5 * r * r).sum();
    Rig { residuals: Some(residuals), ..Rig::new(n, cost) }
}

/// A rotated bowl whose minimum, 0, is at 1 in every variable.
pub fn bowl(x: &[f64]) -> f64 {
    let sum: f64 = x.iter().map(|x| x - 1.0).sum();
    x.iter().map(|x| (x - 1.0).powi(2)).sum::<f64>() + 3.0 * sum * sum
}
