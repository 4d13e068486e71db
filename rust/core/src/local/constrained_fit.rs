//! The local search of a fit with constraints.
//!
//! Away from the constraints such a fit is an ordinary one, so it begins with Levenberg–Marquardt
//! and its variable projection, at feasible points only. SQP on the residuals takes over once a
//! constraint is in the way. It also checks an end that beats the incumbent, which gives the
//! multipliers. With an equality or an infeasible start, SQP does all the work.

use super::least_squares::LevenbergMarquardt;
use super::sqp::Sqp;
use super::{LocalSearch, Next, SharedState};
use crate::model::problem::Derivatives;
use crate::model::score::Candidate;
use crate::model::space::Space;
use crate::protocol::{ExitStatus, LeastSquaresEnd, LocalProblem, Request};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// SQP confirms an end if it lowers the cost by less than this share, far below any statistical
/// significance.
const CONFIRMED_SHARE: f64 = 1e-6;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ConstrainedFit {
    problem: LocalProblem,
    derivatives: Derivatives,
    axes: usize,
    interior: LevenbergMarquardt,
    /// The SQP search, once it has taken over.
    pub sqp: Option<Sqp>,
    /// The end of Levenberg–Marquardt exactly as it was evaluated, until SQP finds a lower point.
    /// It is then empty, and the search's best point in the unit box stands for its end.
    exact_end: Candidate,
    /// Whether Levenberg–Marquardt has converged without meeting a constraint, and SQP has found
    /// nothing notably lower since.
    has_converged_inside: bool,
}

impl ConstrainedFit {
    pub fn new(problem: &LocalProblem, space: &Arc<Space>, derivatives: Derivatives) -> Self {
        Self {
            problem: problem.clone(),
            derivatives,
            axes: space.axes(),
            interior: LevenbergMarquardt::new(problem, space, derivatives),
            sqp: None,
            exact_end: Candidate::none(),
            has_converged_inside: false,
        }
    }

    fn interior_end(&self) -> Option<Candidate> {
        Some(self.interior.least_squares_end()?.end).filter(|end| end.score.is_usable())
    }

    /// Starts SQP from where Levenberg–Marquardt has got to.
    fn hand_over(&mut self, request: &mut Request, shared: &mut SharedState) -> Next {
        if let Some(end) = self.interior_end() {
            self.problem.start = request.space.unit_candidate(&end);
            self.problem.exact.clone_from(&end.coords);
            self.exact_end = end;
        }
        self.sqp = Some(Sqp::for_fit(&self.problem, &request.space, self.derivatives));
        self.step(request, shared)
    }
}

impl LocalSearch for ConstrainedFit {
    fn step(&mut self, request: &mut Request, shared: &mut SharedState) -> Next {
        if let Some(sqp) = &mut self.sqp {
            if request.batch.scores.iter().any(|&score| score < self.exact_end.score) {
                // A point of SQP's maps from the unit box without rounding, so it needs no copy.
                self.exact_end = Candidate::none();
            }
            let value = self.problem.start.score.value;
            let to_beat = value * (1.0 - CONFIRMED_SHARE) - sqp.rounding();
            self.has_converged_inside &=
                request.batch.scores.iter().all(|score| score.cost() >= to_beat);
            return match sqp.step(request, shared) {
                // At a minimum SQP may find no step to take, which is then no sign of trouble.
                Next::End(_) if self.has_converged_inside => Next::End(ExitStatus::Converged),
                next => next,
            };
        }
        let has_equality = shared.region.as_ref().is_some_and(|region| {
            region.known.iter().chain(&region.returned).any(|row| row.is_equality())
        });
        if has_equality
            || !self.problem.start.score.is_usable()
            || self.interior.is_blocked(request)
        {
            return self.hand_over(request, shared);
        }
        let next = self.interior.step(request, shared);
        let to_beat = self.problem.incumbent - self.problem.tolerance;
        if next == Next::End(ExitStatus::Converged)
            && self.interior_end().is_some_and(|end| end.score.value < to_beat)
        {
            self.has_converged_inside = true;
            return self.hand_over(request, shared);
        }
        next
    }

    fn multipliers(&self) -> Vec<f64> {
        self.sqp.as_ref().map_or(Vec::new(), Sqp::multipliers)
    }

    fn least_squares_end(&self) -> Option<LeastSquaresEnd> {
        let interior = self.interior.least_squares_end();
        let Some(sqp) = &self.sqp else { return interior };
        // A parameter that is linear inside the region cannot be solved for on its boundary.
        let linear_axes = interior.filter(|_| self.has_converged_inside).map(|end| end.linear_axes);
        Some(LeastSquaresEnd {
            end: self.exact_end.clone(),
            unrefined_end: None,
            residuals: Vec::new(),
            is_regular: false,
            linear_axes: linear_axes.unwrap_or_else(|| vec![false; self.axes]),
            rounding: sqp.rounding(),
        })
    }
}
