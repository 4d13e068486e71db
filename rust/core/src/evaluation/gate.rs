//! The one gate for every evaluation: it maps, repairs, screens, counts and remembers.

use super::findings::Findings;
use super::host::Host;
use super::stop::{Halt, Limits, Stop};
use crate::math::matrix::{Matrix, digest};
use crate::math::threads::{Threads, rows_per_item};
use crate::model::archive::Archive;
use crate::model::population::Population;
use crate::model::score::Score;
use crate::model::space::Space;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::time::Instant;

/// Which points of a request reach the objective.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Admit {
    /// New and feasible ones.
    Feasible,
    /// The same, and on a tie they replace the best point: they lie exactly on bounds.
    Preferred,
    /// Infeasible ones too, for a search that approaches a boundary from both sides.
    Infeasible,
    /// Known ones too, because the call also yields a gradient.
    All,
    /// All of them, and their residuals are kept. Only for a run without constraints.
    WithResiduals,
}

impl Admit {
    fn needs_feasible(self) -> bool {
        matches!(self, Self::Feasible | Self::Preferred)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Gate {
    pub findings: Findings,
    pub archive: Archive,
    /// Whether a point that was seen before is answered from memory.
    remembers: bool,
    constrained: bool,
    batch: Batch,
}

/// The batch in progress. It can be saved between any two of its points.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Batch {
    /// The points that still count, and the row of the batch that each came from.
    points: Matrix,
    rows: Vec<usize>,
    done: usize,
    /// One of each per row of the batch.
    scores: Vec<Score>,
    admits: Vec<Admit>,
    /// Rows that repeat an earlier row.
    duplicates: Vec<(usize, usize)>,
    repaired: Vec<(usize, Vec<f64>)>,
    /// Whether any row wants its residuals, and if so those of all the points done.
    keeps_residuals: bool,
    residuals: Matrix,
    residual_rows: Vec<usize>,
    unscreened: bool,
    #[serde(skip)]
    fresh: Vec<Score>,
}

impl Batch {
    fn retain(&mut self, keep: &[bool]) {
        self.points.retain(|index| keep[index]);
        let mut flags = keep.iter();
        self.rows.retain(|_| flags.next() == Some(&true));
    }
}

impl Gate {
    pub fn new(space: &Space, constrained: bool, noisy: bool) -> Self {
        let batch = Batch {
            points: Matrix::empty(space.dimension()),
            rows: Vec::new(),
            done: 0,
            scores: Vec::new(),
            admits: Vec::new(),
            duplicates: Vec::new(),
            repaired: Vec::new(),
            keeps_residuals: false,
            residuals: Matrix::empty(1),
            residual_rows: Vec::new(),
            unscreened: false,
            fresh: Vec::new(),
        };
        Self {
            findings: Findings::default(),
            archive: Archive::new(space.dimension()),
            remembers: space.has_integers() && !noisy,
            constrained,
            batch,
        }
    }

    /// Maps unit coordinates into the box as the next rows of the batch, and returns the points for
    /// last edits.
    pub fn add(
        &mut self,
        space: &Space,
        coords: &Matrix,
        admit: Admit,
        threads: Threads,
    ) -> &mut [f64] {
        let (batch, n) = (&mut self.batch, space.dimension());
        let first = batch.points.len();
        batch.points.resize(first + coords.len());
        batch.rows.extend(first..first + coords.len());
        batch.admits.resize(first + coords.len(), admit);
        batch.keeps_residuals =
            (first > 0 && batch.keeps_residuals) || admit == Admit::WithResiduals;
        let (points, rows) = (&mut batch.points.flat_mut()[first * n..], rows_per_item(n));
        let blocks = coords.flat().chunks(rows * space.axes()).zip(points.chunks_mut(rows * n));
        let threads = threads.for_numbers(coords.flat().len());
        threads.for_each(blocks, |(coords, points)| space.place(coords, points));
        points
    }

    /// Opens the batch of the rows added.
    pub fn open(&mut self) {
        let batch = &mut self.batch;
        batch.scores.clear();
        batch.scores.resize(batch.rows.len(), Score::feasible(f64::INFINITY));
        batch.duplicates.clear();
        batch.unscreened = self.constrained;
        self.findings.skipped += batch.rows.len() as u64;
        batch.repaired.clear();
        if self.remembers && !self.constrained {
            self.skip_known();
        }
    }

    /// Moves the points that must be feasible onto the equalities.
    fn repair(&mut self, host: &mut dyn Host) -> Result<(), Halt> {
        let batch = &mut self.batch;
        let is_repairable = |&index: &usize| batch.admits[batch.rows[index]].needs_feasible();
        let chosen: Vec<usize> = (0..batch.rows.len()).filter(is_repairable).collect();
        let points: Vec<f64> =
            chosen.iter().flat_map(|&index| batch.points.row(index)).copied().collect();
        let Some(repaired) = (if chosen.is_empty() { None } else { host.repair(&points)? }) else {
            return Ok(());
        };
        for (index, point) in chosen.into_iter().zip(repaired.rows()) {
            if batch.points.row(index) != point {
                batch.points.row_mut(index).copy_from_slice(point);
                batch.repaired.push((batch.rows[index], point.to_vec()));
            }
        }
        Ok(())
    }

    /// The residuals that the last batch kept, and the row of the batch that each belongs to.
    pub fn take_residuals(&mut self) -> (Matrix, &[usize]) {
        (std::mem::replace(&mut self.batch.residuals, Matrix::empty(1)), &self.batch.residual_rows)
    }

    /// The rows of the last batch whose points were moved, and where to.
    pub fn repaired(&self) -> &[(usize, Vec<f64>)] {
        &self.batch.repaired
    }

    fn skip_known(&mut self) {
        let (batch, known, mut first_rows) =
            (&mut self.batch, &self.findings.known, BTreeMap::new());
        let mut is_new = |(&row, point): (&usize, &[f64])| {
            let (key, admit) = (digest(point), batch.admits[row]);
            if matches!(admit, Admit::All | Admit::WithResiduals) {
                return true;
            }
            if let Some(&(score, called)) = known.get(&key)
                && (called || admit.needs_feasible())
            {
                batch.scores[row] = score;
                return false;
            }
            let first = *first_rows.entry(key).or_insert(row);
            if first != row {
                batch.duplicates.push((row, first));
            }
            first == row
        };
        let keep: Vec<bool> = batch.rows.iter().zip(batch.points.rows()).map(&mut is_new).collect();
        batch.retain(&keep);
    }

    /// How many points of the open batch are left for the objective.
    pub fn waiting(&self) -> usize {
        self.batch.rows.len() - self.batch.done
    }

    /// Takes the batch one step on. Returns its scores once it is complete.
    pub fn work(
        &mut self,
        host: &mut dyn Host,
        limits: &Limits,
        pause_at: Option<Instant>,
    ) -> Result<Option<&[Score]>, Halt> {
        if self.batch.unscreened {
            self.screen(host)?;
        }
        if self.waiting() > 0 {
            let allowed =
                limits.calls.map_or(u64::MAX, |most| most.saturating_sub(self.findings.calls));
            let count = (self.waiting() as u64).min(allowed) as usize;
            if count == 0 {
                return Err(Stop::MaxCalls.into());
            }
            let (n, batch) = (self.batch.points.width(), &mut self.batch);
            batch.fresh.clear();
            let points = &batch.points.flat()[batch.done * n..][..count * n];
            let outcome = if batch.keeps_residuals {
                host.residuals(points, &mut batch.fresh, &mut batch.residuals, pause_at)
            } else {
                host.score(points, &mut batch.fresh, pause_at)
            };
            self.record_fresh();
            outcome?;
        }
        if self.waiting() > 0 {
            return Ok(None);
        }
        let batch = &mut self.batch;
        for &(row, first) in &batch.duplicates {
            batch.scores[row] = batch.scores[first];
        }
        batch.points.clear();
        std::mem::swap(&mut batch.rows, &mut batch.residual_rows);
        batch.rows.clear();
        batch.admits.clear();
        batch.done = 0;
        Ok(Some(&batch.scores))
    }

    fn screen(&mut self, host: &mut dyn Host) -> Result<(), Halt> {
        self.repair(host)?;
        if self.remembers {
            self.skip_known();
        }
        let points = self.batch.points.flat();
        let violations = if points.is_empty() { Vec::new() } else { host.violations(points)? };
        let mut keep = Vec::with_capacity(violations.len());
        for (index, violation) in violations.into_iter().enumerate() {
            let (score, row) = (Score { violation, value: f64::INFINITY }, self.batch.rows[index]);
            let admitted = violation == 0.0 || !self.batch.admits[row].needs_feasible();
            if admitted {
                self.batch.scores[row] = score.rankable();
            } else {
                self.record(index, score, false);
            }
            keep.push(admitted);
        }
        self.batch.retain(&keep);
        self.batch.unscreened = false;
        Ok(())
    }

    fn record_fresh(&mut self) {
        for offset in 0..self.batch.fresh.len() {
            let (index, mut score) = (self.batch.done + offset, self.batch.fresh[offset]);
            score.violation += self.batch.scores[self.batch.rows[index]].violation;
            self.record(index, score, true);
        }
        self.batch.done += self.batch.fresh.len();
    }

    #[inline]
    fn record(&mut self, index: usize, raw: Score, called: bool) {
        let (score, point) = (raw.rankable(), self.batch.points.row(index));
        self.batch.scores[self.batch.rows[index]] = score;
        if self.remembers {
            self.findings.remember(point, score, called);
        }
        if called {
            self.archive.push(point, score);
        }
        if score == self.findings.best.score
            && self.batch.admits[self.batch.rows[index]] == Admit::Preferred
        {
            point.clone_into(&mut self.findings.best.coords);
        }
        self.findings.note(point, raw, called);
    }

    /// The points of an unfinished batch that have their scores, and those that do not.
    pub fn open_batch(&self) -> (Population, Matrix) {
        let (batch, n) = (&self.batch, self.batch.points.width());
        let (mut told, mut pending) = (Population::empty(n), Matrix::empty(n));
        for (index, (point, &row)) in batch.points.rows().zip(&batch.rows).enumerate() {
            if index < batch.done {
                told.push(point, batch.scores[row]);
            } else {
                pending.push(point);
            }
        }
        (told, pending)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::evaluation::host::Closures;

    /// Scores the points 0 to 9 of a line by their square, where those above 6 are infeasible.
    fn score(
        gate: &mut Gate,
        wanted: &[f64],
        admit: Admit,
        calls: Option<u64>,
    ) -> (Vec<f64>, Option<Vec<f64>>) {
        let space = Space::new(&[0.0], &[9.0], &[true]).unwrap();
        if !wanted.is_empty() {
            let coords = Matrix::from_flat(wanted.iter().map(|x| (x + 0.5) / 10.0).collect(), 1);
            gate.add(&space, &coords, admit, Threads::ONE);
            gate.open();
        }
        let mut host = Closures::new(1, |x| x[0] * x[0], |x| (x[0] - 6.0).max(0.0));
        let scores = gate.work(&mut host, &Limits { calls, ..Limits::default() }, None).unwrap();
        let values = scores.map(|scores| scores.iter().map(|score| score.value).collect());
        (host.batches.concat(), values)
    }

    fn gate() -> Gate {
        Gate::new(&Space::new(&[0.0], &[9.0], &[true]).unwrap(), true, false)
    }

    #[test]
    fn calls_only_at_new_and_feasible_points() {
        let (mut gate, inf) = (gate(), f64::INFINITY);
        let first = score(&mut gate, &[3., 8., 3., 5.], Admit::Feasible, None);
        assert_eq!(first, (vec![3., 5.], Some(vec![9., inf, 9., 25.])));
        let second = score(&mut gate, &[5., 8., 2.], Admit::Infeasible, None);
        assert_eq!(second, (vec![8., 2.], Some(vec![25., 64., 4.])));
        assert_eq!(score(&mut gate, &[5.], Admit::All, None).0, [5.]);
        assert_eq!((gate.findings.calls, &gate.findings.history[..]), (5, &[(1, 9.), (4, 4.)][..]));
    }

    #[test]
    fn a_cap_splits_a_batch_and_loses_nothing() {
        let mut gate = gate();
        assert_eq!(score(&mut gate, &[4., 1., 2.], Admit::Feasible, Some(2)), (vec![4., 1.], None));
        assert_eq!(gate.open_batch().1.flat(), [2.]);
        assert_eq!(
            score(&mut gate, &[], Admit::Feasible, None),
            (vec![2.], Some(vec![16., 1., 4.]))
        );
    }
}
