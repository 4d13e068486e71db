//! Shares the calls among the operators by what they have lately achieved: stride scheduling
//! (Waldspurger and Weihl 1995), with weights that follow the credit.
//!
//! The ready operator with the lowest clock goes next. A turn that cost the effort e updates its
//! account:
//!
//! ```text
//! credit ← max(earned, credit · exp(−e / (CREDIT_DECAY_EFFORT · share)))
//! clock  ← clock + max(e, 1) / (share · (1 + FULL_CREDIT_BONUS · credit))
//! ```
//!
//! A turn earns 1 for an improvement, ½ for confirming the best point, and otherwise 0.

use super::incumbent::Comparison;
use super::operator::OperatorSpec;
use super::operators::SPECS;
use serde::{Deserialize, Serialize};

/// Full credit multiplies a share by one plus this.
const FULL_CREDIT_BONUS: f64 = 6.0;
/// Credit falls by a factor of e over this much effort per unit of share.
const CREDIT_DECAY_EFFORT: f64 = 500.0;
/// When one operator improves the best point, the others keep this share of their credit.
const CREDIT_KEPT_BY_OTHERS: f64 = 0.6;
/// The effort that a turn is expected to take, until an operator has had one.
const INITIAL_TURN_EFFORT: f64 = 20.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Account {
    operator: usize,
    share: f64,
    /// The effort spent, each part divided by the weight that the operator had at the time.
    clock: f64,
    /// The operator's recent success, from 0 to 1.
    credit: f64,
    /// The turns under way, each of which is expected to advance the clock as the last did.
    running: u32,
    /// The amount by which the last turn advanced the clock.
    stride: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scheduler(Vec<Account>);

impl Scheduler {
    pub fn new(allowed: impl Fn(&OperatorSpec) -> bool, has_newton_search: bool) -> Self {
        let open = |(operator, spec): (usize, &OperatorSpec)| {
            let factor = if has_newton_search { spec.newton_share_factor } else { 1.0 };
            let share = factor * spec.share;
            Account {
                operator,
                share,
                clock: spec.initial_clock / factor,
                credit: 0.0,
                running: 0,
                stride: INITIAL_TURN_EFFORT / share,
            }
        };
        Self(SPECS.iter().enumerate().filter(|(_, spec)| allowed(spec)).map(open).collect())
    }

    /// Returns the indices of the operators that this run uses.
    pub fn operators(&self) -> impl Iterator<Item = usize> {
        self.0.iter().map(|account| account.operator)
    }

    pub fn next(&self, mut is_ready: impl FnMut(usize) -> bool) -> Option<usize> {
        let due = |account: &Account| account.clock + f64::from(account.running) * account.stride;
        let ready = self.0.iter().filter(|account| is_ready(account.operator));
        Some(ready.min_by(|a, b| due(a).total_cmp(&due(b)))?.operator)
    }

    pub fn begin(&mut self, operator: usize) {
        self.0
            .iter_mut()
            .filter(|account| SPECS[account.operator].name == SPECS[operator].account)
            .for_each(|account| account.running += 1);
    }

    /// Charges an operator for a finished turn that cost `effort`, and updates the credits.
    pub fn settle(&mut self, operator: usize, effort: f64, comparison: Comparison) {
        let spec = SPECS[operator];
        for account in &mut self.0 {
            if SPECS[account.operator].name == spec.account {
                let earned = match comparison {
                    Comparison::Better => 1.0,
                    Comparison::Same => 0.5,
                    Comparison::Worse => 0.0,
                };
                account.credit = (account.credit
                    * (-effort / CREDIT_DECAY_EFFORT / account.share).exp())
                .max(earned);
                account.stride =
                    effort.max(1.0) / (account.share * (1.0 + FULL_CREDIT_BONUS * account.credit));
                account.clock += account.stride;
                account.running -= 1;
            } else if comparison == Comparison::Better {
                account.credit *= CREDIT_KEPT_BY_OTHERS;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn turns_follow_the_shares_and_the_credit() {
        let (mut scheduler, mut turns) = (
            Scheduler::new(|spec| ["coordinate-search", "cma-es"].contains(&spec.name), false),
            [0.0; SPECS.len()],
        );
        let a = scheduler.next(|_| true).unwrap();
        for _ in 0..10_000 {
            let operator = scheduler.next(|_| true).unwrap();
            turns[operator] += 1.0;
            scheduler.begin(operator);
            scheduler.settle(
                operator,
                20.0,
                if operator == a { Comparison::Better } else { Comparison::Worse },
            );
        }
        let expected = SPECS[a].share * (1.0 + FULL_CREDIT_BONUS) / SPECS[a + 1].share;
        assert!((turns[a] / turns[a + 1] / expected - 1.0).abs() < 0.02);
    }
}
