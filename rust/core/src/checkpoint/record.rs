//! What a run has found, in terms that no algorithm's internals enter.

use crate::error::{InvalidInput, require};
use crate::evaluation::Tally;
use crate::math::matrix::Matrix;
use crate::model::contenders::Contenders;
use crate::model::designs::Designs;
use crate::model::population::UserPoints;
use crate::run::{Minima, Multipliers, Run, Start};

/// The part of a checkpoint that every release can read. Every point is in the user's coordinates.
/// `docs/checkpoints.md` specifies the stored form.
pub struct Record {
    pub tally: Tally,
    pub generations: u64,
    /// Every call, if the run keeps them.
    pub evaluations: UserPoints,
    pub minima: UserPoints,
    pub contenders: Contenders,
    pub population: UserPoints,
    /// The points of the batch in progress that have their values.
    pub told: UserPoints,
    /// The points of the batch in progress that have no values yet.
    pub pending: Matrix,
    /// The constraints' values at the answer, or nothing if they are not known.
    pub constraints: Vec<f64>,
    /// The Lagrange multipliers at the answer, or nothing if they are not known.
    pub multipliers: Vec<f64>,
    /// The front and the other designs that are kept, if there are several objectives.
    pub designs: Option<Designs>,
    /// Whether that front has stopped improving.
    pub has_settled: bool,
    /// Whether the method's own rule has ended the run.
    pub ended: bool,
}

impl Record {
    /// Returns the record of a run's search, without a fit's final phase. Another revision runs
    /// that phase anew, and must find the calls for it unspent.
    pub fn of(run: &Run) -> Self {
        if run.has_begun_final_phase() {
            let mut search = run.clone();
            search.undo_final_phase();
            return Self::of(&search);
        }
        let (told, pending) = run.open_points();
        Self {
            tally: run.gate.tally.clone(),
            generations: run.generations,
            evaluations: run.gate.log.clone().unwrap_or(UserPoints::empty(run.space.dimension())),
            minima: run.minima.points(&run.space),
            contenders: run.contenders.clone(),
            population: run.members(),
            told,
            pending,
            constraints: run.constraints().0.to_vec(),
            multipliers: run.constraints().1.to_vec(),
            designs: run.gate.designs.clone(),
            has_settled: run.has_settled(),
            ended: run.ended,
        }
    }

    /// Makes a new run go on from here: first the pending points, then fresh searches that know
    /// the population and the best point.
    pub fn restore(self, run: &mut Run) -> Result<(), InvalidInput> {
        let n = run.space.dimension();
        let tables = [
            &self.evaluations.coords,
            &self.minima.coords,
            &self.population.coords,
            &self.told.coords,
            &self.pending,
        ];
        let fits = tables.iter().all(|table| table.width() == n)
            && [&self.tally.best, self.tally.answer()]
                .iter()
                .all(|x| [0, n].contains(&x.coords.len()))
            && [&self.contenders.start_fit, &self.contenders.slowest_alias]
                .into_iter()
                .flatten()
                .all(|x| x.coords.len() == n);
        require!(fits, "the checkpoint's points do not match the bounds");
        // A run with one local search can end without ever drawing a population.
        let has_points =
            !(self.population.is_empty() && self.told.is_empty() && self.pending.is_empty());
        if !(has_points || self.ended) {
            return Ok(());
        }
        run.gate.tally = self.tally;
        if let Some((own, stored)) = run.gate.designs.as_mut().zip(self.designs) {
            *own = Designs { log: own.log.take().and(stored.log), ..stored };
        }
        run.generations = self.generations;
        let answer = run.gate.tally.answer().clone();
        run.gate.store_constraints(&answer.coords, self.constraints);
        run.multipliers =
            Multipliers((!self.multipliers.is_empty()).then_some((answer, self.multipliers)));
        if let Some(log) = &mut run.gate.log {
            *log = self.evaluations;
        }
        run.minima = Minima::of(&self.minima);
        run.contenders = self.contenders;
        run.method.get_mut().adopt(run.space.members_of(&self.population), self.generations);
        run.start = Start::new(&run.space, self.population.coords, false);
        if self.has_settled {
            run.method.get_mut().settle();
        }
        run.has_first_sample = true;
        run.ended = self.ended;
        if !self.ended {
            run.resume(self.told, self.pending);
        }
        Ok(())
    }
}
