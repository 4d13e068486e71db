//! What a search wants to know about the points of its batch, and which of them may reach the
//! objective.

use serde::{Deserialize, Serialize};

/// Which constraints' values a query wants for their own sake.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum WantedConstraints {
    /// The constraints only decide whether a point is feasible.
    None,
    /// The points are difference probes, so a constraint that has its own Jacobian is not called.
    WithoutJacobian,
    All,
}

/// The parts of an evaluation that a query asks for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Wants {
    pub value: bool,
    /// The gate does not remember residuals, so even a known point costs a call.
    pub residuals: bool,
    pub constraints: WantedConstraints,
    /// The user's own derivative of the objective at the batch's one point: a gradient, or in a fit
    /// the Jacobian of the residuals.
    pub derivative: bool,
    /// The user's own Jacobians of the constraints at the batch's one point.
    pub constraint_jacobian: bool,
}

impl Wants {
    const NOTHING: Self = Self {
        value: false,
        residuals: false,
        constraints: WantedConstraints::None,
        derivative: false,
        constraint_jacobian: false,
    };
    const VALUE: Self = Self { value: true, ..Self::NOTHING };
}

/// Which points reach the objective. The constraints that the objective returns cannot keep any
/// point from it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Admission {
    /// Each point is moved onto the equalities, and is left out if it is then infeasible.
    Repaired,
    /// A point is left out if it is infeasible as it is.
    Feasible,
    Any,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Query {
    pub wants: Wants,
    pub admits: Admission,
    /// Whether a point that ties with the best one takes its place.
    pub wins_ties: bool,
}

impl Query {
    /// The scores. Only new and feasible points cost a call.
    pub const SCORES: Self =
        Self { wants: Wants::VALUE, admits: Admission::Repaired, wins_ties: false };
    /// The scores of points that lie exactly on bounds, which are preferred to equal ones beside
    /// them.
    pub const SCORES_ON_BOUNDS: Self = Self { wins_ties: true, ..Self::SCORES };
    /// The values at infeasible points too, for a search that nears a boundary from both sides.
    pub const SCORES_ANYWHERE: Self = Self::anywhere(Wants::VALUE);
    /// The scores and a fit's residuals. A point that is left out has no residuals.
    pub const RESIDUALS: Self =
        Self { admits: Admission::Feasible, ..Self::SCORES.with_residuals() };
    pub const VALUES_AND_CONSTRAINTS: Self = Self::constraints(WantedConstraints::All, true);
    pub const DERIVATIVE: Self = Self::anywhere(Wants { derivative: true, ..Wants::NOTHING });
    pub const CONSTRAINT_JACOBIAN: Self =
        Self::anywhere(Wants { constraint_jacobian: true, ..Wants::NOTHING });

    /// The constraints' values at feasible and infeasible points, with the objective's or without.
    pub const fn constraints(constraints: WantedConstraints, value: bool) -> Self {
        Self::anywhere(Wants { value, constraints, ..Wants::NOTHING })
    }

    const fn anywhere(wants: Wants) -> Self {
        Self { wants, admits: Admission::Any, wins_ties: false }
    }

    pub const fn with_residuals(self) -> Self {
        Self { wants: Wants { residuals: true, ..self.wants }, ..self }
    }

    pub fn needs_feasible(self) -> bool {
        self.admits != Admission::Any
    }

    pub fn wants_constraints(self) -> bool {
        self.wants.constraints != WantedConstraints::None
    }

    /// Whether every constraint is called, as is needed to tell if a point is feasible.
    pub fn calls_all_constraints(self) -> bool {
        self.wants.constraints != WantedConstraints::WithoutJacobian
    }

    /// Whether a remembered score is all the answer that a point needs.
    pub fn wants_only_scores(self) -> bool {
        self.wants == Wants::VALUE
    }

    pub fn wants_derivatives(self) -> bool {
        self.wants.derivative || self.wants.constraint_jacobian
    }
}
