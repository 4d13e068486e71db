//! One request on its way through the gate. A batch can be saved between any two of its points.
//!
//! A *row* is a point's position in the request. An *index* is its position among the points that
//! still need a call, from which screening removes the known and the infeasible ones.

use crate::math::matrix::{Digest, Matrix};
use crate::model::designs::Outcome;
use crate::model::score::Score;
use crate::protocol::Query;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Batch {
    pub(super) query: Query,
    /// The points that need a call, by index, in the user's coordinates.
    pub(super) points: Matrix,
    /// The row of the request that each of those points came from.
    pub(super) rows: Vec<usize>,
    /// How many of the points have been given tickets. Tickets are issued in the order of the
    /// indices.
    pub(super) taken: usize,
    /// How many of the points have their evaluations.
    pub(super) answered: usize,
    /// Whether the points have been checked against the constraints, or need no such check.
    pub(super) is_screened: bool,
    /// The rows that repeat another point in the queue, each with the digest of that point.
    pub(super) duplicates: Vec<(usize, Digest)>,
    /// Whether each row of the request has been evaluated.
    pub(super) is_answered: Vec<bool>,
    /// The scores by row.
    pub scores: Vec<Score>,
    /// The residuals by row, if the query wants them.
    pub residuals: Vec<Vec<f64>>,
    /// The outcomes by row, if there are several objectives. A point that was left out has none.
    pub outcomes: Vec<Option<Outcome>>,
    /// The gradient that came with the value of a lone point, since it may be asked for next.
    pub gradient: Vec<f64>,
    /// The constraints' values by row, if the problem has constraints.
    pub constraints: Vec<Vec<f64>>,
    /// The calls of the constraints beyond one for each point, such as those that repairs took.
    pub overhead: usize,
    /// The rows whose points a repair has moved, each with its new point.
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
            outcomes: Vec::new(),
            gradient: Vec::new(),
            constraints: Vec::new(),
            overhead: 0,
            repaired: Vec::new(),
        }
    }

    pub(super) fn reset(&mut self, rows: usize, query: Query) {
        self.query = query;
        self.taken = 0;
        self.answered = 0;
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

    /// Returns how many points have no ticket yet.
    pub(super) fn untaken(&self) -> usize {
        self.rows.len() - self.taken
    }

    /// Returns how many points have no evaluation yet.
    pub(super) fn waiting(&self) -> usize {
        self.rows.len() - self.answered
    }
}
