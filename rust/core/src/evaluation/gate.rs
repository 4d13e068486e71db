//! The one gate for every evaluation: it maps, screens, counts and remembers.
//!
//! Requests wait in a queue. Their points are taken out by [`Ticket`], and the evaluations are put
//! back in any order. When and how many is for the driver to say.

use super::batch::Batch;
use super::host::{Evaluation, Host};
use super::memory::{Entry, Memory};
use super::tally::Tally;
use crate::error::Foreign;
use crate::math::matrix::{Digest, Matrix, digest};
use crate::math::threads::{Threads, rows_per_item};
use crate::model::archive::Archive;
use crate::model::fence::Fence;
use crate::model::likelihood::half_sum_of_squares;
use crate::model::population::UserPoints;
use crate::model::problem::Problem;
use crate::model::region::Region;
use crate::model::score::{Candidate, Score};
use crate::model::space::Space;
use crate::protocol::Query;
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A point that is out. It is good for one evaluation.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ticket {
    lane: usize,
    index: usize,
}

/// All of a gate's state that measurements change, so that they can be undone.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Findings {
    pub tally: Tally,
    memory: Memory,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Gate {
    pub tally: Tally,
    pub archive: Archive,
    /// Every call, with the value as it was returned, if the user wants them. The record holds it.
    #[serde(skip)]
    pub log: Option<UserPoints>,
    /// Whether every point is remembered, so that none is evaluated twice.
    pub(super) remembers: bool,
    pub(super) problem: Problem,
    /// The program around the run supplies it anew, as it does the functions.
    #[serde(skip)]
    pub region: Option<Arc<Region>>,
    pub(super) memory: Memory,
    /// A call outside this fence counts in `nfev`, but is taken to have given no value.
    fence: Fence,
    /// The constraints' last, with which the next repair begins.
    pub(super) jacobian: Option<Matrix>,
    /// By lane, and the lanes whose requests wait.
    pub(super) batches: Vec<Batch>,
    pub(super) queue: Vec<usize>,
    /// If it remembers, the lane and row of each point that waits.
    pub(super) queued: BTreeMap<Digest, (usize, usize)>,
}

impl Gate {
    pub fn new(space: &Space, problem: Problem) -> Self {
        Self {
            tally: Tally::default(),
            archive: Archive::new(space.dimension()),
            log: None,
            remembers: space.has_integers() && !problem.is_noisy,
            problem,
            region: None,
            memory: Memory::default(),
            fence: Fence::default(),
            jacobian: None,
            batches: vec![Batch::new(space.dimension())],
            queue: Vec::new(),
            queued: BTreeMap::new(),
        }
    }

    /// Maps a lane's unit coordinates to points, and queues them. `exact` replaces the first.
    pub fn add(
        &mut self,
        lane: usize,
        space: &Space,
        (coords, exact): (&Matrix, &[f64]),
        query: Query,
        threads: Threads,
    ) {
        debug_assert!(!self.queue.contains(&lane), "a lane has one request at a time");
        let n = space.dimension();
        self.batches.resize_with(self.batches.len().max(lane + 1), || Batch::new(n));
        let (batch, rows) = (&mut self.batches[lane], rows_per_item(n));
        batch.reset(coords.len(), query);
        let points = batch.points.flat_mut();
        let blocks = coords.flat().chunks(rows * space.axes()).zip(points.chunks_mut(rows * n));
        let threads = threads.for_numbers(coords.flat().len());
        threads.for_each(blocks, |(coords, points)| space.place(coords, points));
        points[..exact.len()].copy_from_slice(exact);
        batch.constraints.clear();
        batch
            .constraints
            .resize(if self.problem.is_constrained { coords.len() } else { 0 }, Vec::new());
        batch.is_screened = !self.problem.is_constrained;
        self.tally.skipped += coords.len() as u64;
        self.queue.push(lane);
        if !self.problem.is_constrained {
            self.skip_known(lane);
        }
    }

    /// Takes in points from earlier work, best first, as if they had been evaluated at no cost.
    pub fn inform(&mut self, earlier: &UserPoints) {
        let rows = earlier.coords.rows().zip(earlier.scores.iter().copied());
        for (point, score) in rows.clone() {
            self.tally.known.entry(digest(point)).or_insert((score.rankable(), true));
            self.tally.note(point, score);
        }
        rows.rev().for_each(|(point, score)| self.archive.push(point, score.rankable()));
    }

    /// How many points have no evaluation yet.
    pub fn waiting(&self) -> usize {
        self.queue.iter().map(|&lane| self.batches[lane].waiting()).sum()
    }

    /// Puts the lanes in the order in which their points should be taken.
    pub fn prioritise(&mut self, rank: impl Fn(usize) -> u64) {
        self.queue.sort_by_key(|&lane| rank(lane));
    }

    /// How many points without a ticket each request has, in that order.
    pub fn untaken(&self) -> impl ExactSizeIterator<Item = usize> {
        self.queue.iter().map(|&lane| self.batches[lane].untaken())
    }

    /// Appends the tickets of up to `count` points.
    pub fn take(&mut self, mut count: usize, tickets: &mut Vec<Ticket>) {
        for &lane in &self.queue {
            count -= take_from(&mut self.batches[lane], lane, count, tickets);
        }
    }

    /// The points of tickets, row by row.
    pub fn points(&self, tickets: &[Ticket]) -> Cow<'_, [f64]> {
        let follows = |pair: &[Ticket]| pair[1] == Ticket { index: pair[0].index + 1, ..pair[0] };
        match tickets.first() {
            Some(first) if tickets.windows(2).all(follows) => {
                let points = &self.batches[first.lane].points;
                points.flat()[first.index * points.width()..][..tickets.len() * points.width()]
                    .into()
            }
            _ => {
                let rows =
                    tickets.iter().map(|ticket| self.batches[ticket.lane].points.row(ticket.index));
                rows.collect::<Vec<_>>().concat().into()
            }
        }
    }

    /// Takes the evaluation of a call. Nothing else counts calls.
    #[inline]
    pub fn put(&mut self, Ticket { lane, index }: Ticket, evaluation: Evaluation) {
        let Evaluation { mut score, residuals, gradient, constraints } = evaluation;
        let batch = &mut self.batches[lane];
        let (row, point) = (batch.rows[index], batch.points.row(index));
        debug_assert!(index < batch.taken && !batch.is_answered[row], "the ticket is spent");
        (batch.is_answered[row], batch.answered) = (true, batch.answered + 1);
        score.violation += batch.scores[row].violation;
        if let Some(region) = self.region.as_ref().filter(|region| !region.returned.is_empty()) {
            score.violation = score.violation.max(region.returned_violation(point, &constraints));
            batch.constraints[row].extend(constraints);
        }
        if let (Some(likelihood), Some(residuals)) = (self.problem.likelihood(), residuals) {
            let working = likelihood.working_residuals(*residuals);
            score.value = half_sum_of_squares(&working);
            if let Some(kept) = batch.residuals.get_mut(row) {
                *kept = working;
            }
        }
        if batch.scores.len() == 1 {
            batch.gradient = gradient.into_vec();
        }
        self.tally.count(score.value);
        self.log.iter_mut().for_each(|log| log.push(point, score));
        if !self.fence.contains(point) {
            score.value = f64::INFINITY;
        }
        self.archive.push(point, score.rankable());
        self.record(lane, index, score, true);
    }

    /// Counts a gradient, and calls the user's function for it unless it came with the value.
    pub fn gradient(
        &mut self,
        host: &mut dyn Host,
        point: &[f64],
        joint: Option<&[f64]>,
    ) -> Result<Vec<f64>, Foreign> {
        let gradient = match joint {
            Some(gradient) => gradient.to_vec(),
            None => host.derivative(point)?,
        };
        self.tally.gradient_calls += 1;
        Ok(gradient)
    }

    /// Calls and counts the user's Jacobian of this many residuals, which comes row by row.
    pub fn jacobian(
        &mut self,
        host: &mut dyn Host,
        point: &[f64],
        rows: usize,
    ) -> Result<Vec<f64>, Foreign> {
        let jacobian = self.gradient(host, point, None)?;
        if jacobian.len() != rows * point.len() {
            return Err("the Jacobian does not match the residuals".into());
        }
        Ok(jacobian)
    }

    /// Counts a call that was made for a measurement, and that no search may learn from.
    pub fn count_measurement(&mut self, value: f64) {
        self.tally.count(value);
    }

    /// The score under which a measurement is logged. The separate constraints are not called for it.
    pub fn score_of_measurement(&self, point: &[f64], evaluation: &Evaluation) -> Score {
        let region = self.region.as_ref();
        let violation =
            region.map_or(0.0, |region| region.returned_violation(point, &evaluation.constraints));
        Score { violation, ..evaluation.score }
    }

    pub fn findings(&self) -> Findings {
        Findings { tally: self.tally.clone(), memory: self.memory.clone() }
    }

    pub fn go_back_to(&mut self, findings: Findings) {
        (self.tally, self.memory) = (findings.tally, findings.memory);
    }

    #[inline]
    pub(super) fn record(&mut self, lane: usize, index: usize, raw: Score, called: bool) {
        let (batch, score) = (&mut self.batches[lane], raw.rankable());
        let point = batch.points.row(index);
        batch.scores[batch.rows[index]] = score;
        if self.remembers {
            let key = digest(point);
            self.tally.known.insert(key, (score, called));
            self.queued.remove(&key);
        }
        if score == self.tally.best.score && batch.query.wins_ties {
            point.clone_into(&mut self.tally.best.coords);
        }
        self.tally.note(point, raw);
        let Some(values) = batch.constraints.get(batch.rows[index]) else { return };
        // With integers, a returned value must not cost a second call.
        let is_returned = self.region.as_ref().is_some_and(|region| !region.returned.is_empty());
        let is_kept = self.remembers && is_returned;
        let is_probe = !batch.query.calls_all_constraints();
        if is_kept || self.tally.best.coords == point || (called && !is_probe) {
            let entry = Entry { score: called.then_some(score), values: values.clone(), is_kept };
            self.memory.insert(point, entry, &self.tally.best.coords);
        }
    }

    /// Takes the evaluation of a call that no search asked for, and says whether it is the best.
    pub fn adopt(
        &mut self,
        point: &[f64],
        Evaluation { mut score, constraints, .. }: Evaluation,
    ) -> bool {
        if let Some(region) = self.region.clone().filter(|region| region.functions().is_empty()) {
            let values: Vec<f64> = region.linear_values(point).chain(constraints).collect();
            score.violation = score.violation.max(region.violation(point, 0, &values));
            let entry = Entry { score: Some(score.rankable()), values, is_kept: self.remembers };
            self.memory.insert(point, entry, &self.tally.best.coords);
        }
        let before = self.tally.best.score;
        self.tally.count(score.value);
        self.log.iter_mut().for_each(|log| log.push(point, score));
        self.archive.push(point, score.rankable());
        self.tally.known.insert(digest(point), (score.rankable(), true));
        self.tally.note(point, score);
        self.tally.best.score < before
    }

    /// Goes back to the best point within a fence, and heeds no later value beyond it.
    pub fn fence_in(&mut self, best: Candidate, fence: Fence) {
        let history = &mut self.tally.history;
        history.retain(|&(_, value)| value > best.score.value);
        history.push((self.tally.calls, best.score.value));
        self.tally.prefer(best);
        self.fence = fence;
    }

    pub fn is_within_fence(&self, point: &[f64]) -> bool {
        self.fence.contains(point)
    }

    /// The constraints' values at a point, if they are remembered.
    pub fn constraints_at(&self, point: &[f64]) -> &[f64] {
        self.memory.get(&digest(point)).map_or(&[], |entry| &entry.values)
    }

    /// Stores the constraints' values at a point that is about to become the best one.
    pub fn store_constraints(&mut self, point: &[f64], values: Vec<f64>) {
        self.memory.insert(point, Entry { score: None, values, is_kept: true }, point);
    }

    /// Pins the constraints' values at a point that may become the result. Returns false if they are
    /// already forgotten.
    pub fn pin_constraints(&mut self, point: &[f64]) -> bool {
        !self.problem.is_constrained || self.memory.keep(point)
    }

    /// Takes a point that is as good as the best in its place, unless the result would lack `constr`.
    pub fn prefer_if_constraints_known(&mut self, point: Candidate) {
        if self.pin_constraints(&point.coords) {
            self.tally.prefer(point);
        }
    }

    /// Takes a request that has all its scores out of the queue.
    pub fn release(&mut self) -> Option<(usize, &mut Batch)> {
        let is_complete = |&lane: &usize| {
            let batch = &self.batches[lane];
            batch.waiting() == 0
                && batch.duplicates.iter().all(|(_, key)| !self.queued.contains_key(key))
        };
        let lane = self.queue.iter().copied().find(is_complete)?;
        Some((lane, self.withdraw(lane)))
    }

    /// Takes a lane's request out of the queue as it is.
    pub fn withdraw(&mut self, lane: usize) -> &mut Batch {
        self.queue.retain(|&other| other != lane);
        let batch = &mut self.batches[lane];
        for (row, key) in &batch.duplicates {
            batch.scores[*row] = self.tally.known.get(key).map_or(Score::WORST, |known| known.0);
            // The row has the values of the separate constraints, and lacks the returned ones.
            if let Some((own, entry)) = batch.constraints.get_mut(*row).zip(self.memory.get(key)) {
                own.extend(entry.values.iter().skip(own.len()));
            }
        }
        batch
    }

    /// The points in the queue that have their scores, and those that do not: first the ones of
    /// these tickets, and then those without any.
    pub fn open_points(&self, out: &[Ticket]) -> (UserPoints, Matrix) {
        let n = self.batches[0].points.width();
        let mut pending = Matrix::from_flat(self.points(out).into_owned(), n);
        let mut told = UserPoints::empty(n);
        for batch in self.queue.iter().map(|&lane| &self.batches[lane]) {
            for (index, (point, &row)) in batch.points.rows().zip(&batch.rows).enumerate() {
                if batch.is_answered[row] {
                    told.push(point, batch.scores[row]);
                } else if index >= batch.taken {
                    pending.push(point);
                }
            }
        }
        (told, pending)
    }
}

fn take_from(batch: &mut Batch, lane: usize, most: usize, tickets: &mut Vec<Ticket>) -> usize {
    let (first, count) = (batch.taken, most.min(batch.untaken()));
    tickets.extend((first..first + count).map(|index| Ticket { lane, index }));
    batch.taken += count;
    count
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::evaluation::host::Closures;
    use crate::model::likelihood::Likelihood;
    use crate::model::problem::Objective;
    use crate::model::region::ConstraintRow;

    /// The points 0 to 9 of a line, of which those above 6 are infeasible.
    fn line() -> Gate {
        let objective = Objective::Residuals(Likelihood::Normal);
        Gate::new(
            &Space::cube((0.0, 9.0), &[true]),
            Problem { objective, is_constrained: true, ..Problem::PLAIN },
        )
    }

    fn add(gate: &mut Gate, lane: usize, wanted: &[f64], query: Query) {
        let coords = Matrix::from_flat(wanted.iter().map(|x| (x + 0.5) / 10.0).collect(), 1);
        gate.add(lane, &Space::cube((0.0, 9.0), &[true]), (&coords, &[]), query, Threads::ONE);
        let region = Region {
            bounds: vec![(0.0, 9.0)],
            is_whole: vec![true],
            linear: Matrix::empty(1),
            known: vec![ConstraintRow::returned((0.0, 6.0))],
            returned: Vec::new(),
        };
        gate.screen(&region, &mut Closures::new(1, |_| 0.0, |x| x[0])).unwrap();
    }

    fn take(gate: &mut Gate, count: usize) -> Vec<Ticket> {
        let mut tickets = Vec::new();
        gate.take(count, &mut tickets);
        tickets
    }

    /// Scores points by their square. Returns them, and the values of the requests now complete.
    fn put(gate: &mut Gate, tickets: &[Ticket]) -> (Vec<f64>, Vec<Vec<f64>>) {
        let points = gate.points(tickets).into_owned();
        for (&ticket, &x) in tickets.iter().zip(&points) {
            gate.put(ticket, Evaluation::of_residuals(vec![x, x].into()));
        }
        let values = |(_, batch): (_, &mut Batch)| batch.scores.iter().map(|s| s.value).collect();
        (points, std::iter::from_fn(|| gate.release().map(values)).collect())
    }

    fn all(gate: &mut Gate, wanted: &[f64], query: Query) -> (Vec<f64>, Vec<Vec<f64>>) {
        add(gate, 0, wanted, query);
        let tickets = take(gate, 9);
        put(gate, &tickets)
    }

    #[test]
    fn calls_only_at_new_and_feasible_points() {
        let (gate, inf) = (&mut line(), f64::INFINITY);
        let found = all(gate, &[3., 8., 3., 5.], Query::SCORES);
        assert_eq!(found, (vec![3., 5.], vec![vec![9., inf, 9., 25.]]));
        assert_eq!(
            all(gate, &[5., 8., 2.], Query::VALUES),
            (vec![8., 2.], vec![vec![25., 64., 4.]])
        );
        assert_eq!(all(gate, &[5.], Query::RESIDUALS).0, [5.]);
        assert_eq!((gate.tally.calls, &gate.tally.history[..]), (5, &[(1, 9.), (4, 4.)][..]));
    }

    #[test]
    fn a_measurement_counts_but_cannot_become_the_answer() {
        let gate = &mut line();
        all(gate, &[3.], Query::SCORES);
        [1., 64.].into_iter().for_each(|value| gate.count_measurement(value));
        assert_eq!((gate.tally.calls, &gate.tally.best.coords[..]), (3, &[3.][..]));
    }

    #[test]
    fn evaluations_come_back_in_any_order() {
        let gate = &mut line();
        add(gate, 1, &[4., 1.], Query::SCORES);
        add(gate, 0, &[2., 4., 3., 6.], Query::RESIDUALS);
        let [four, one, two, other_four, three] = take(gate, 5)[..] else { panic!() };
        assert_eq!(put(gate, &[three, one]), (vec![3., 1.], vec![]));
        let (told, pending) = gate.open_points(&[four, two, other_four]);
        assert_eq!((told.coords.flat(), pending.flat()), (&[1., 3.][..], &[4., 2., 4., 6.][..]));
        let six = take(gate, 9);
        assert_eq!(put(gate, &[six[0], other_four, two]).1, [[4., 16., 9., 36.]]);
        assert_eq!(gate.batches[0].residuals, [[2.; 2], [4.; 2], [3.; 2], [6.; 2]]);
        assert_eq!(put(gate, &[four]).1, [[16., 1.]]);
    }

    #[test]
    fn requests_that_share_a_point_wait_for_its_one_call() {
        let gate = &mut line();
        add(gate, 1, &[4., 1.], Query::SCORES);
        add(gate, 0, &[2., 4.], Query::SCORES);
        let tickets = take(gate, 9);
        assert_eq!(put(gate, &tickets[1..]), (vec![1., 2.], vec![]));
        assert_eq!(put(gate, &tickets[..1]).1, [[16., 1.], [4., 16.]]);
    }
}
