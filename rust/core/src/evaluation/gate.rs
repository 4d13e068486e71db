//! The gate, through which every evaluation passes. The gate maps points to the user's coordinates,
//! screens them, counts the calls and caches the results.
//!
//! A request goes through these steps:
//!
//! 1. [`Gate::add`] puts it in the queue, where each lane has at most one request.
//! 2. [`Gate::screen`] repairs its points, and leaves out those that need no call.
//! 3. [`Gate::take`] issues a [`Ticket`] for each point that is to be evaluated.
//! 4. [`Gate::put`] takes a ticket back with its evaluation, in any order.
//! 5. [`Gate::release`] hands the request back once all its points have their scores.
//!
//! The driver decides when tickets are taken, and how many. This file holds the queue. The
//! submodules hold the calls that have no ticket, and the choice of the point that the run reports.

mod answer;
mod unticketed;

use super::batch::Batch;
use super::host::Evaluation;
use super::memory::{Entry, Memory};
use super::tally::Tally;
use crate::math::matrix::{Digest, Matrix, digest};
use crate::math::threads::{Threads, rows_per_item};
use crate::model::archive::Archive;
use crate::model::designs::Designs;
use crate::model::front::Design;
use crate::model::likelihood::half_sum_of_squares;
use crate::model::magnitude_limits::MagnitudeLimits;
use crate::model::population::UserPoints;
use crate::model::problem::{Objective, Problem};
use crate::model::region::Region;
use crate::model::score::{KnownScore, Score};
use crate::model::space::Space;
use crate::protocol::Query;
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

/// The claim to one evaluation of one point. A point is *out* from the moment that its ticket is
/// issued until its evaluation is put back.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ticket {
    lane: usize,
    index: usize,
}

/// A snapshot of all the gate's state that a fit's final phase changes, so that the phase can be
/// undone.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GateSnapshot {
    pub tally: Tally,
    memory: Memory,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Gate {
    pub tally: Tally,
    pub archive: Archive,
    /// The front and the latest designs, if there are several objectives.
    pub designs: Option<Designs>,
    /// Every call, with the value as it was returned, if the user wants them. A checkpoint stores
    /// the log in its record, and not in the engine state.
    #[serde(skip)]
    pub log: Option<UserPoints>,
    /// Whether every point's score is cached, so that no point is evaluated twice.
    pub(super) caches_all_points: bool,
    pub(super) problem: Problem,
    /// The feasible region. Like the user's functions, the region is not saved, and the host
    /// supplies it anew.
    #[serde(skip)]
    pub region: Option<Arc<Region>>,
    pub(super) memory: Memory,
    /// A call outside these limits counts in `nfev`, but is taken to have given no value.
    trusted_range: MagnitudeLimits,
    /// The latest Jacobian of the constraints, with which the next repair begins.
    pub(super) repair_jacobian: Option<Matrix>,
    /// The batch of each lane.
    pub(super) batches: Vec<Batch>,
    /// The lanes whose requests are waiting, in the order in which their points are taken.
    pub(super) queue: Vec<usize>,
    /// The lane and row of each point that is waiting. The map is used only if all points are
    /// cached.
    pub(super) queued: BTreeMap<Digest, (usize, usize)>,
}

impl Gate {
    pub fn new(space: &Space, problem: Problem) -> Self {
        Self {
            tally: Tally::default(),
            archive: Archive::new(space.dimension()),
            designs: (problem.objective == Objective::Several).then(Designs::default),
            log: None,
            caches_all_points: space.has_integers() && !problem.is_noisy,
            problem,
            region: None,
            memory: Memory::default(),
            trusted_range: MagnitudeLimits::default(),
            repair_jacobian: None,
            batches: vec![Batch::new(space.dimension())],
            queue: Vec::new(),
            queued: BTreeMap::new(),
        }
    }

    /// Maps a lane's unit coordinates to points, and queues them. `exact` holds the user's own
    /// coordinates of the leading points, which replace the mapped ones.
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
        let batch = &mut self.batches[lane];
        let rows = rows_per_item(n);
        batch.reset(coords.len(), query);
        batch.outcomes.clear();
        batch.outcomes.resize(if self.designs.is_some() { coords.len() } else { 0 }, None);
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

    /// How many points have no evaluation yet.
    pub fn waiting(&self) -> usize {
        self.queue.iter().map(|&lane| self.batches[lane].waiting()).sum()
    }

    /// Puts the lanes in the order in which their points should be taken.
    pub fn prioritise(&mut self, rank: impl Fn(usize) -> u64) {
        self.queue.sort_by_key(|&lane| rank(lane));
    }

    /// Returns how many points without a ticket each request has, in the order of the queue.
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

    /// Takes a ticket back with its evaluation, and counts the call.
    #[inline]
    pub fn put(&mut self, Ticket { lane, index }: Ticket, evaluation: Evaluation) {
        let Evaluation { mut score, residuals, gradient, constraints, objectives } = evaluation;
        let batch = &mut self.batches[lane];
        let (row, point) = (batch.rows[index], batch.points.row(index));
        debug_assert!(index < batch.taken && !batch.is_answered[row], "the ticket is spent");
        batch.is_answered[row] = true;
        batch.answered += 1;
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
        if let Some(designs) = &mut self.designs {
            let constraints = batch.constraints.get(row).map_or(&[][..], Vec::as_slice).into();
            let design =
                Design { point: point.into(), objectives, constraints, violation: score.violation };
            batch.outcomes[row] = Some(designs.add_call(design, self.caches_all_points));
        }
        if batch.scores.len() == 1 {
            batch.gradient = gradient.into_vec();
        }
        self.tally.count(score.value);
        if let Some(log) = &mut self.log {
            log.push(point, score);
        }
        if !self.trusted_range.contains(point) {
            score.value = f64::INFINITY;
        }
        self.archive.push(point, score.rankable());
        self.record(lane, index, score, true);
    }

    /// Stores a point's score in its batch, the tally and the caches. `raw` may hold NaN, and
    /// `called` says whether the objective was called for it.
    #[inline]
    pub(super) fn record(&mut self, lane: usize, index: usize, raw: Score, called: bool) {
        let batch = &mut self.batches[lane];
        let score = raw.rankable();
        let point = batch.points.row(index);
        batch.scores[batch.rows[index]] = score;
        if self.caches_all_points {
            let key = digest(point);
            self.tally.known.insert(key, KnownScore { score, was_called: called });
            self.queued.remove(&key);
        }
        if score == self.tally.best.score && batch.query.wins_ties {
            point.clone_into(&mut self.tally.best.coords);
        }
        self.tally.note(point, raw);
        let Some(values) = batch.constraints.get(batch.rows[index]) else { return };
        // With integers, a returned value must not cost a second call.
        let is_returned = self.region.as_ref().is_some_and(|region| !region.returned.is_empty());
        let is_kept = self.caches_all_points && is_returned;
        let is_probe = !batch.query.calls_all_constraints();
        if is_kept || self.tally.best.coords == point || (called && !is_probe) {
            let entry = Entry { score: called.then_some(score), values: values.clone(), is_kept };
            self.memory.insert(point, entry, &self.tally.best.coords);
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
            batch.scores[*row] =
                self.tally.known.get(key).map_or(Score::WORST, |known| known.score);
            if let Some(designs) = &self.designs {
                batch.outcomes[*row] = designs.recall(key);
            }
            // The row has the values of the separate constraints, and lacks the returned ones.
            if let Some((own, entry)) = batch.constraints.get_mut(*row).zip(self.memory.get(key)) {
                own.extend(entry.values.iter().skip(own.len()));
            }
        }
        batch
    }

    /// Returns the points in the queue that have their scores, and those that do not. The latter
    /// begin with the points of the tickets `out`, and go on with the points that have no ticket.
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

/// Issues the tickets of up to `most` points of one batch, and returns how many it issued.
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
            all(gate, &[5., 8., 2.], Query::SCORES_ANYWHERE),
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
