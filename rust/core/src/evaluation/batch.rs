//! One request on its way through the gate. It can be saved between any two of its points.

use crate::math::matrix::{Digest, Matrix};
use crate::model::score::Score;
use crate::protocol::Query;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Batch {
    pub(super) query: Query,
    /// The points that still count, and the row of the request that each came from.
    pub(super) points: Matrix,
    pub(super) rows: Vec<usize>,
    /// How many of them have tickets, and how many have evaluations.
    pub(super) taken: usize,
    pub(super) answered: usize,
    pub(super) is_screened: bool,
    /// Rows that repeat another point in the queue.
    pub(super) duplicates: Vec<(usize, Digest)>,
    /// Whether each row of the request has been evaluated.
    pub(super) is_answered: Vec<bool>,
    pub scores: Vec<Score>,
    /// The residuals by row, if the query wants them.
    pub residuals: Vec<Vec<f64>>,
    /// The gradient that came with the value of a lone point, since it may be asked for next.
    pub gradient: Vec<f64>,
    /// The constraints' values by row, if there are any, and the further calls that repairs took.
    pub constraints: Vec<Vec<f64>>,
    pub overhead: usize,
    /// The rows whose points were moved, and where to.
    pub repaired: Vec<(usize, Vec<f64>)>,
}

impl Batch {
    pub(super) fn new(dimension: usize) -> Self {
        Self {
            query: Query::SCORES,
            points: Matrix::empty(dimension),
            rows: Vec::new(),
            taken: 0,
            answered: 0,
            is_screened: true,
            duplicates: Vec::new(),
            is_answered: Vec::new(),
            scores: Vec::new(),
            residuals: Vec::new(),
            gradient: Vec::new(),
            constraints: Vec::new(),
            overhead: 0,
            repaired: Vec::new(),
        }
    }

    pub(super) fn reset(&mut self, rows: usize, query: Query) {
        (self.query, self.taken, self.answered) = (query, 0, 0);
        self.points.resize(rows);
        self.rows.clear();
        self.rows.extend(0..rows);
        self.is_answered.clear();
        self.is_answered.resize(rows, false);
        self.scores.clear();
        self.scores.resize(rows, Score::feasible(f64::INFINITY));
        self.residuals.clear();
        self.residuals.resize(if query.wants.residuals { rows } else { 0 }, Vec::new());
        self.gradient.clear();
        self.duplicates.clear();
        self.repaired.clear();
    }

    pub(super) fn retain(&mut self, keep: &[bool]) {
        debug_assert_eq!(self.taken, 0, "a ticket names its point by its place");
        self.points.retain(|index| keep[index]);
        let mut flags = keep.iter();
        self.rows.retain(|_| flags.next() == Some(&true));
    }

    /// Says whether a lane's row is the first in the queue to want a point. If it is not, the row
    /// waits for the evaluation of that first one.
    pub(super) fn claim(
        &mut self,
        queued: &mut BTreeMap<Digest, (usize, usize)>,
        key: Digest,
        (lane, row): (usize, usize),
    ) -> bool {
        let is_first = *queued.entry(key).or_insert((lane, row)) == (lane, row);
        if !is_first {
            self.duplicates.push((row, key));
        }
        is_first
    }

    /// How many of its points have no ticket yet.
    pub(super) fn untaken(&self) -> usize {
        self.rows.len() - self.taken
    }

    /// How many have no evaluation yet.
    pub(super) fn waiting(&self) -> usize {
        self.rows.len() - self.answered
    }
}
