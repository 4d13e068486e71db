//! One request on its way through the gate. It can be saved between any two of its points.

use crate::math::matrix::{Digest, Matrix};
use crate::model::score::Score;
use serde::{Deserialize, Serialize};
use std::ops::Range;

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
    pub(super) fn needs_feasible(self) -> bool {
        matches!(self, Self::Feasible | Self::Preferred)
    }

    pub(super) fn needs_call(self) -> bool {
        matches!(self, Self::All | Self::WithResiduals)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Batch {
    pub(super) admit: Admit,
    /// The points that still count, and the row of the request that each came from.
    pub(super) points: Matrix,
    pub(super) rows: Vec<usize>,
    pub(super) done: usize,
    pub(super) is_screened: bool,
    /// Rows that repeat another point in the queue.
    pub(super) duplicates: Vec<(usize, Digest)>,
    /// One per row of the request.
    pub scores: Vec<Score>,
    /// The rows whose points were moved, and where to.
    pub repaired: Vec<(usize, Vec<f64>)>,
    pub residuals: Matrix,
}

impl Batch {
    pub(super) fn new(dimension: usize) -> Self {
        Self {
            admit: Admit::Feasible,
            points: Matrix::empty(dimension),
            rows: Vec::new(),
            done: 0,
            is_screened: true,
            duplicates: Vec::new(),
            scores: Vec::new(),
            repaired: Vec::new(),
            residuals: Matrix::empty(1),
        }
    }

    pub(super) fn reset(&mut self, rows: usize, admit: Admit) {
        (self.admit, self.done) = (admit, 0);
        self.points.resize(rows);
        self.rows.clear();
        self.rows.extend(0..rows);
        self.scores.clear();
        self.scores.resize(rows, Score::feasible(f64::INFINITY));
        self.duplicates.clear();
        self.repaired.clear();
    }

    pub(super) fn retain(&mut self, keep: &[bool]) {
        self.points.retain(|index| keep[index]);
        let mut flags = keep.iter();
        self.rows.retain(|_| flags.next() == Some(&true));
    }

    /// Takes the rows of a round's residuals that belong to its next points.
    pub(super) fn keep_residuals(&mut self, round: &mut Matrix, rows: Range<usize>) {
        if self.done == 0 && rows == (0..round.len()) {
            // A Jacobian can be large, so a whole one is not copied.
            return std::mem::swap(&mut self.residuals, round);
        }
        if self.done == 0 {
            self.residuals = Matrix::with_capacity(self.rows.len(), round.width());
        }
        rows.for_each(|row| _ = self.residuals.push(round.row(row)));
    }

    /// How many of its points are left for the objective.
    pub fn waiting(&self) -> usize {
        self.rows.len() - self.done
    }

    pub(super) fn waiting_points(&self) -> &[f64] {
        &self.points.flat()[self.done * self.points.width()..]
    }
}
