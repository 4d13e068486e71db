//! The one gate for every evaluation: it maps, screens, counts and remembers.
//!
//! Requests wait in a queue, and the objective takes their points in *rounds* from its head. A
//! round may *promise* some points to the next, so that workers that finish early can start on them.

use super::batch::{Admit, Batch};
use super::findings::Findings;
use super::host::Host;
use super::stop::{Halt, Limits, Stop};
use crate::math::matrix::{Digest, Matrix, digest};
use crate::math::threads::{Threads, rows_per_item};
use crate::model::archive::Archive;
use crate::model::population::Population;
use crate::model::score::Score;
use crate::model::space::Space;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Gate {
    pub findings: Findings,
    pub archive: Archive,
    /// Every call, with the value as it was returned, if the user wants them.
    pub log: Option<Population>,
    /// Whether every point is remembered, so that none is evaluated twice.
    pub(super) remembers: bool,
    pub(super) is_noisy: bool,
    constrained: bool,
    /// By lane, and the lanes whose requests wait.
    pub(super) batches: Vec<Batch>,
    pub(super) queue: VecDeque<usize>,
    /// If it remembers, the lane and row of each point that waits.
    pub(super) queued: BTreeMap<Digest, (usize, usize)>,
    /// The points left of the round in progress.
    due: Option<usize>,
    promised: usize,
    #[serde(skip)]
    fresh: Vec<Score>,
}

impl Gate {
    pub fn new(space: &Space, constrained: bool, noisy: bool) -> Self {
        Self {
            findings: Findings::default(),
            archive: Archive::new(space.dimension()),
            log: None,
            remembers: space.has_integers() && !noisy,
            is_noisy: noisy,
            constrained,
            batches: vec![Batch::new(space.dimension())],
            queue: VecDeque::new(),
            queued: BTreeMap::new(),
            due: None,
            promised: 0,
            fresh: Vec::new(),
        }
    }

    /// Maps a lane's unit coordinates into the box, and queues them. `exact` replaces the first
    /// points. Returns how many wait, as far as is known before they are screened.
    pub fn add(
        &mut self,
        lane: usize,
        space: &Space,
        (coords, exact): (&Matrix, &[f64]),
        admit: Admit,
        threads: Threads,
    ) -> usize {
        let n = space.dimension();
        self.batches.resize_with(self.batches.len().max(lane + 1), || Batch::new(n));
        let (batch, rows) = (&mut self.batches[lane], rows_per_item(n));
        batch.reset(coords.len(), admit);
        let points = batch.points.flat_mut();
        let blocks = coords.flat().chunks(rows * space.axes()).zip(points.chunks_mut(rows * n));
        let threads = threads.for_numbers(coords.flat().len());
        threads.for_each(blocks, |(coords, points)| space.place(coords, points));
        points[..exact.len()].copy_from_slice(exact);
        batch.is_screened = !self.constrained;
        self.findings.skipped += coords.len() as u64;
        self.queue.push_back(lane);
        if !self.constrained {
            self.skip_known(lane);
        }
        self.batches[lane].waiting()
    }

    /// Takes in points from earlier work, best first, as if they had been evaluated at no cost.
    pub fn inform(&mut self, earlier: &Population) {
        let rows = earlier.coords.rows().zip(earlier.scores.iter().copied());
        for (point, score) in rows.clone() {
            self.findings.known.entry(digest(point)).or_insert((score, true));
            self.findings.note(point, score, false);
            if score.value.is_finite() {
                self.findings.saw_finite = true;
                self.findings.highest = self.findings.highest.max(score.value);
            }
        }
        rows.rev().for_each(|(point, score)| self.archive.push(point, score));
    }

    /// How many points are left for the objective.
    pub fn waiting(&self) -> usize {
        self.queue.iter().map(|&lane| self.batches[lane].waiting()).sum()
    }

    /// Takes a request that has all its scores out of the queue.
    pub fn release(&mut self) -> Option<(usize, &mut Batch)> {
        let is_complete = |&lane: &usize| {
            let batch = &self.batches[lane];
            batch.waiting() == 0
                && batch.duplicates.iter().all(|(_, key)| !self.queued.contains_key(key))
        };
        let lane = self.queue.remove(self.queue.iter().position(is_complete)?)?;
        let batch = &mut self.batches[lane];
        for (row, key) in &batch.duplicates {
            batch.scores[*row] = self.findings.known.get(key).map_or(Score::WORST, |known| known.0);
        }
        Some((lane, batch))
    }

    pub fn is_in_round(&self) -> bool {
        self.due.is_some()
    }

    pub fn promised(&self) -> usize {
        self.promised
    }

    /// Begins a round of up to `size` points: first those promised, then by their lanes' `rank`.
    /// It promises whole requests, up to `ahead` points.
    pub fn begin_round(&mut self, size: usize, ahead: usize, rank: impl Fn(usize) -> u64) {
        let totals = |queue: &VecDeque<usize>| {
            let add = |total: &mut usize, &lane: &usize| {
                *total += self.batches[lane].waiting();
                Some(*total)
            };
            queue.iter().scan(0, add).collect::<Vec<usize>>()
        };
        let due = self.waiting().min(size);
        if self.queue.len() > 1 {
            let fixed = totals(&self.queue).partition_point(|&total| total <= self.promised);
            self.queue.make_contiguous()[fixed..].sort_by_key(|&lane| rank(lane));
            let last = totals(&self.queue).into_iter().rfind(|&total| total <= due + ahead);
            self.promised = last.map_or(0, |total| total.saturating_sub(due));
        } else {
            self.promised = 0;
        }
        self.due = Some(due);
    }

    /// Takes the round one step on.
    pub fn work(
        &mut self,
        host: &mut dyn Host,
        limits: &Limits,
        pause_at: Option<Instant>,
    ) -> Result<(), Halt> {
        let due = self.due.unwrap_or(0);
        if due > 0 {
            let allowed =
                limits.calls.map_or(u64::MAX, |most| most.saturating_sub(self.findings.calls));
            if allowed == 0 {
                return Err(Stop::MaxCalls.into());
            }
            let allowed = ((due + self.promised) as u64).min(allowed) as usize;
            let outcome = self.evaluate(host, due.min(allowed), allowed, pause_at);
            self.due = Some(due - self.fresh.len());
            outcome?;
        }
        self.due = self.due.filter(|&due| due > 0);
        Ok(())
    }

    /// Has the first `count` points scored, and shows the host those up to `foreseen`.
    fn evaluate(
        &mut self,
        host: &mut dyn Host,
        count: usize,
        foreseen: usize,
        pause_at: Option<Instant>,
    ) -> Result<(), Halt> {
        let n = self.batches[0].points.width();
        let batches = self.queue.iter().map(|&lane| &self.batches[lane]);
        let merged: Vec<f64>;
        let points = if let (1, Some(only)) = (self.queue.len(), batches.clone().next()) {
            only.waiting_points()
        } else {
            merged = batches.clone().flat_map(Batch::waiting_points).copied().collect();
            &merged
        };
        let (points, later) = points[..foreseen * n].split_at(count * n);
        host.foresee(later);
        self.fresh.clear();
        let mut residuals = Matrix::empty(1);
        let outcome = if batches.clone().any(|batch| batch.admit == Admit::WithResiduals) {
            host.residuals(points, &mut self.fresh, &mut residuals, pause_at)
        } else {
            host.score(points, &mut self.fresh, pause_at)
        };
        self.record_fresh(residuals);
        outcome
    }

    fn record_fresh(&mut self, mut residuals: Matrix) {
        let mut first = 0;
        for place in 0..self.queue.len() {
            let lane = self.queue[place];
            let batch = &mut self.batches[lane];
            let (done, count) = (batch.done, batch.waiting().min(self.fresh.len() - first));
            if batch.admit == Admit::WithResiduals && count > 0 {
                batch.keep_residuals(&mut residuals, first..first + count);
            }
            batch.done += count;
            for offset in 0..count {
                let (batch, mut score) = (&self.batches[lane], self.fresh[first + offset]);
                score.violation += batch.scores[batch.rows[done + offset]].violation;
                self.record(lane, done + offset, score, true);
            }
            first += count;
        }
    }

    #[inline]
    pub(super) fn record(&mut self, lane: usize, index: usize, raw: Score, called: bool) {
        let (batch, score) = (&mut self.batches[lane], raw.rankable());
        let point = batch.points.row(index);
        batch.scores[batch.rows[index]] = score;
        if self.remembers {
            let key = digest(point);
            self.findings.known.insert(key, (score, called));
            self.queued.remove(&key);
        }
        if called {
            self.archive.push(point, score);
            self.log.iter_mut().for_each(|log| log.push(point, raw));
        }
        if score == self.findings.best.score && batch.admit == Admit::Preferred {
            point.clone_into(&mut self.findings.best.coords);
        }
        self.findings.note(point, raw, called);
    }

    /// The points in the queue that have their scores, and those that do not.
    pub fn open_points(&self) -> (Population, Matrix) {
        let n = self.batches[0].points.width();
        let (mut told, mut pending) = (Population::empty(n), Matrix::empty(n));
        for batch in self.queue.iter().map(|&lane| &self.batches[lane]) {
            for (index, (point, &row)) in batch.points.rows().zip(&batch.rows).enumerate() {
                if index < batch.done {
                    told.push(point, batch.scores[row]);
                } else {
                    pending.push(point);
                }
            }
        }
        (told, pending)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::evaluation::host::Closures;

    /// The points 0 to 9 of a line, scored by their square, where those above 6 are infeasible.
    fn line() -> (Space, Gate, Closures) {
        let space = Space::new(&[0.0], &[9.0], &[true]).unwrap();
        let host = Closures::new(1, |x| x[0] * x[0], |x| (x[0] - 6.0).max(0.0));
        (space.clone(), Gate::new(&space, true, false), host)
    }

    fn add(gate: &mut Gate, lane: usize, wanted: &[f64], admit: Admit) {
        let coords = Matrix::from_flat(wanted.iter().map(|x| (x + 0.5) / 10.0).collect(), 1);
        gate.add(lane, &line().0, (&coords, &[]), admit, Threads::ONE);
    }

    /// The points that reach the objective, and the values of the requests that are complete.
    fn round(gate: &mut Gate, size: usize, calls: Option<u64>) -> (Vec<f64>, Vec<Vec<f64>>) {
        let mut host = line().2;
        gate.screen(&mut host).unwrap();
        gate.begin_round(size, 0, |_| 0);
        gate.work(&mut host, &Limits { calls, ..Limits::default() }, None).unwrap();
        let values = |(_, batch): (_, &mut Batch)| batch.scores.iter().map(|s| s.value).collect();
        (host.batches.concat(), std::iter::from_fn(|| gate.release().map(values)).collect())
    }

    #[test]
    fn calls_only_at_new_and_feasible_points() {
        let (mut gate, inf) = (line().1, f64::INFINITY);
        add(&mut gate, 0, &[3., 8., 3., 5.], Admit::Feasible);
        assert_eq!(round(&mut gate, 9, None), (vec![3., 5.], vec![vec![9., inf, 9., 25.]]));
        add(&mut gate, 0, &[5., 8., 2.], Admit::Infeasible);
        assert_eq!(round(&mut gate, 9, None), (vec![8., 2.], vec![vec![25., 64., 4.]]));
        add(&mut gate, 0, &[5.], Admit::All);
        assert_eq!(round(&mut gate, 9, None).0, [5.]);
        assert_eq!((gate.findings.calls, &gate.findings.history[..]), (5, &[(1, 9.), (4, 4.)][..]));
    }

    #[test]
    fn a_cap_splits_a_batch_and_loses_nothing() {
        let mut gate = line().1;
        add(&mut gate, 0, &[4., 1., 2.], Admit::Feasible);
        assert_eq!(round(&mut gate, 9, Some(2)), (vec![4., 1.], vec![]));
        assert_eq!(gate.open_points().1.flat(), [2.]);
        assert_eq!(round(&mut gate, 9, None), (vec![2.], vec![vec![16., 1., 4.]]));
    }

    #[test]
    fn rounds_cut_across_requests_that_share_a_point() {
        let mut gate = line().1;
        add(&mut gate, 1, &[4., 1.], Admit::Feasible);
        add(&mut gate, 0, &[2., 4., 3.], Admit::Feasible);
        assert_eq!(round(&mut gate, 3, None), (vec![4., 1., 2.], vec![vec![16., 1.]]));
        assert_eq!(round(&mut gate, 3, None), (vec![3.], vec![vec![4., 16., 9.]]));
    }
}
