//! How many calls the final phase of a fit takes, and how many the search must leave for it.

use crate::model::problem::Derivatives;
use crate::model::region::Region;
use crate::model::settings::Setup;
use crate::model::space::Space;

/// A smooth model takes two rungs of the ladder for each parameter, with two points each.
pub const SMOOTH_CALLS_PER_PARAMETER: u64 = 4;
/// A rough model may take the whole ladder.
const MOST_CALLS_PER_PARAMETER: u64 = 32;
/// The Hessian's ladders take about this many calls for each parameter. Its products take two calls
/// for each pair of parameters.
const HESSIAN_CALLS_PER_PARAMETER: u64 = 16;
/// Beyond what a smooth model needs, the search leaves at most one call in this many.
const RESERVED_ONE_IN: u64 = 10;

/// The calls for the residuals and one Jacobian.
#[derive(Clone, Copy)]
pub struct Budget {
    least: u64,
    pub(super) most: u64,
    /// The calls that the Hessian of a smooth likelihood takes on top of those, if one is wanted.
    for_hessian: u64,
}

impl Budget {
    pub fn new(setup: &Setup, space: &Space, region: Option<&Region>) -> Self {
        let parameters = space.iter().filter(|axis| axis.is_continuous()).count() as u64;
        let returns_constraints = region.is_some_and(|region| !region.returned.is_empty());
        let for_normals = if returns_constraints { parameters } else { 0 };
        let is_given = setup.problem.derivatives == Derivatives::Separate;
        let differenced = if is_given || !setup.problem.is_fit() { 0 } else { parameters };
        let for_hessian = parameters * (parameters + HESSIAN_CALLS_PER_PARAMETER);
        Self {
            least: 1 + for_normals + SMOOTH_CALLS_PER_PARAMETER * differenced,
            most: 1 + for_normals + MOST_CALLS_PER_PARAMETER * differenced,
            for_hessian: if setup.measures_hessian { for_hessian } else { 0 },
        }
    }

    /// A Jacobian is not worth more than half of all the calls.
    pub(super) fn affords_jacobian(self, call_limit: Option<u64>) -> bool {
        call_limit.is_none_or(|limit| limit >= 2 * self.least)
    }

    pub(super) fn least_for_all(self) -> u64 {
        self.least + self.for_hessian
    }

    /// Like a Jacobian, a Hessian is not worth more than half of all the calls.
    pub(super) fn affords_hessian(self, call_limit: Option<u64>) -> bool {
        call_limit.is_none_or(|limit| limit >= 2 * self.least_for_all())
    }

    /// The calls that the search must leave of the user's limit.
    pub fn reserve(self, call_limit: Option<u64>) -> u64 {
        // A likelihood with strong correlations takes a second pass of the Hessian.
        let most = self.most + 2 * self.for_hessian;
        match call_limit {
            None => most,
            Some(limit) if self.affords_hessian(call_limit) => {
                (limit / RESERVED_ONE_IN).clamp(self.least_for_all(), most)
            }
            Some(limit) if self.affords_jacobian(call_limit) => {
                (limit / RESERVED_ONE_IN).clamp(self.least, self.most)
            }
            Some(_) => 1,
        }
    }
}
