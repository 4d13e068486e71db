//! The one gate for every evaluation: it maps, screens, counts and remembers.

use super::findings::Findings;
use super::host::Host;
use super::stop::{Halt, Limits, Stop};
use crate::math::matrix::{Matrix, digest};
use crate::math::threads::{Threads, rows_per_item};
use crate::model::population::Population;
use crate::model::score::Score;
use crate::model::space::Space;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::time::Instant;

/// Which points of a batch reach the objective.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Admit {
    /// New and feasible ones.
    Feasible,
    /// Infeasible ones too, for a search that approaches a boundary from both sides.
    Infeasible,
    /// Known ones too, because the call also yields a gradient.
    All,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Gate {
    pub findings: Findings,
    /// Whether a point that was seen before is answered from memory.
    remembers: bool,
    batch: Batch,
}

/// The batch in progress. It can be saved between any two of its points.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Batch {
    /// The points that still count, and the row of the batch that each came from.
    points: Matrix,
    rows: Vec<usize>,
    done: usize,
    /// One per row of the batch.
    scores: Vec<Score>,
    /// Rows that repeat an earlier row.
    duplicates: Vec<(usize, usize)>,
    unscreened: bool,
    admit: Admit,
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
    pub fn new(space: &Space) -> Self {
        let batch = Batch {
            points: Matrix::empty(space.dimension()),
            rows: Vec::new(),
            done: 0,
            scores: Vec::new(),
            duplicates: Vec::new(),
            unscreened: false,
            admit: Admit::Feasible,
            fresh: Vec::new(),
        };
        Self { findings: Findings::default(), remembers: space.has_integers(), batch }
    }

    /// Maps unit coordinates into the box as the next batch, and returns the points for last edits.
    pub fn place(&mut self, space: &Space, coords: &Matrix, threads: Threads) -> &mut Matrix {
        let points = &mut self.batch.points;
        points.resize(coords.len());
        let rows = rows_per_item(space.dimension());
        let targets = points.flat_mut().chunks_mut(rows * space.dimension());
        let blocks = coords.flat().chunks(rows * space.axes()).zip(targets);
        let threads = threads.for_numbers(coords.flat().len());
        threads.for_each(blocks, |(coords, points)| space.place(coords, points));
        points
    }

    /// Opens the batch that was placed.
    pub fn open(&mut self, admit: Admit, constrained: bool) {
        let batch = &mut self.batch;
        let count = batch.points.len();
        batch.rows.clear();
        batch.rows.extend(0..count);
        batch.scores.clear();
        batch.scores.resize(count, Score::feasible(f64::INFINITY));
        batch.duplicates.clear();
        (batch.done, batch.unscreened, batch.admit) = (0, constrained, admit);
        self.findings.skipped += count as u64;
        if !self.remembers || admit == Admit::All {
            return;
        }
        let known = &self.findings.known;
        let mut first_rows = BTreeMap::new();
        let mut is_new = |(row, point)| {
            let key = digest(point);
            if let Some(&(score, called)) = known.get(&key)
                && (called || admit == Admit::Feasible)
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
        let keep: Vec<bool> = batch.points.rows().enumerate().map(&mut is_new).collect();
        batch.retain(&keep);
    }

    /// Whether the open batch has points left for the objective.
    pub fn is_calling(&self) -> bool {
        self.batch.done < self.batch.rows.len()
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
        let batch = &mut self.batch;
        let waiting = batch.rows.len() - batch.done;
        if waiting > 0 {
            let allowed =
                limits.calls.map_or(u64::MAX, |most| most.saturating_sub(self.findings.calls));
            let count = (waiting as u64).min(allowed) as usize;
            if count == 0 {
                return Err(Stop::MaxCalls.into());
            }
            let n = batch.points.width();
            batch.fresh.clear();
            let points = &batch.points.flat()[batch.done * n..][..count * n];
            let outcome = host.score(points, &mut batch.fresh, pause_at);
            self.record_fresh();
            outcome?;
        }
        let batch = &mut self.batch;
        if batch.done < batch.rows.len() {
            return Ok(None);
        }
        for &(row, first) in &batch.duplicates {
            batch.scores[row] = batch.scores[first];
        }
        batch.rows.clear();
        batch.done = 0;
        Ok(Some(&batch.scores))
    }

    fn screen(&mut self, host: &mut dyn Host) -> Result<(), Halt> {
        let points = self.batch.points.flat();
        let violations = if points.is_empty() { Vec::new() } else { host.violations(points)? };
        let mut keep = Vec::with_capacity(violations.len());
        for (index, violation) in violations.into_iter().enumerate() {
            let score = Score { violation, value: f64::INFINITY };
            let admitted = violation == 0.0 || self.batch.admit != Admit::Feasible;
            if admitted {
                self.batch.scores[self.batch.rows[index]] = score.rankable();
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
