//! Shares the calls among the operators by what they have lately achieved: stride scheduling
//! (Waldspurger and Weihl 1995), with weights that follow the credit.
//!
//! Of the operators that are due, the one with the lowest clock goes next. A turn that cost the
//! effort e updates its account:
//!
//! ```text
//! credit ← 1 after an improvement, else credit · exp(−e / (CREDIT_DECAY_EFFORT · share))
//! clock  ← clock + max(e, 1) / (share · (1 + FULL_CREDIT_BONUS · credit))
//! ```

use super::parts::Kind;
use serde::{Deserialize, Serialize};

/// Full credit multiplies a share by one plus this.
const FULL_CREDIT_BONUS: f64 = 6.0;
/// Credit falls by a factor of e over this much effort per unit of share.
const CREDIT_DECAY_EFFORT: f64 = 500.0;
/// The effort that a turn is expected to take, until an operator has had one.
const INITIAL_TURN_EFFORT: f64 = 20.0;

/// An operator's place in the schedule.
pub struct Entry {
    pub operator: Kind,
    /// The operator's weight. Only the ratios between the shares matter.
    pub share: f64,
    /// The factor on the share if the local search gains far more from a call than BFGS on
    /// differences does. That is so for Levenberg–Marquardt, for SQP and with the user's gradient.
    pub fast_factor: f64,
    /// The operator's clock at the start of the run. A higher clock delays its first turn.
    pub delay: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Account {
    operator: Kind,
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
    pub fn new(entries: &[Entry], has_fast_search: bool) -> Self {
        let open = |entry: &Entry| {
            let factor = if has_fast_search { entry.fast_factor } else { 1.0 };
            let share = factor * entry.share;
            Account {
                operator: entry.operator,
                share,
                clock: entry.delay / factor,
                credit: 0.0,
                running: 0,
                stride: INITIAL_TURN_EFFORT / share,
            }
        };
        Self(entries.iter().map(open).collect())
    }

    pub fn next(&self, is_due: impl Fn(Kind) -> bool) -> Option<Kind> {
        let clock = |account: &Account| account.clock + f64::from(account.running) * account.stride;
        let due = self.0.iter().filter(|account| is_due(account.operator));
        Some(due.min_by(|a, b| clock(a).total_cmp(&clock(b)))?.operator)
    }

    /// Returns the account that pays for a part's turns. Steps have none, except that the
    /// trust-region search is the first search from a seed, so multistart pays for it.
    fn payer(&mut self, kind: Kind) -> Option<&mut Account> {
        let operator = if kind == Kind::TrustRegion { Kind::Multistart } else { kind };
        self.0.iter_mut().find(|account| account.operator == operator)
    }

    pub fn begin(&mut self, kind: Kind) {
        if let Some(account) = self.payer(kind) {
            account.running += 1;
        }
    }

    /// Charges an operator for a finished turn that cost `effort`, and updates its credit.
    pub fn settle(&mut self, kind: Kind, effort: f64, has_improved: bool) {
        let Some(account) = self.payer(kind) else { return };
        let decay = (-effort / CREDIT_DECAY_EFFORT / account.share).exp();
        account.credit = if has_improved { 1.0 } else { decay * account.credit };
        account.stride =
            effort.max(1.0) / (account.share * (1.0 + FULL_CREDIT_BONUS * account.credit));
        account.clock += account.stride;
        account.running -= 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn turns_follow_the_shares_and_the_credit() {
        let entry = |operator, share| Entry { operator, share, fast_factor: 1.0, delay: 0.0 };
        let entries = [entry(Kind::Multistart, 1.0), entry(Kind::CmaEs, 3.0)];
        let (mut scheduler, mut turns) = (Scheduler::new(&entries, false), [0.0; 2]);
        for _ in 0..10_000 {
            let operator = scheduler.next(|_| true).unwrap();
            let improves = operator == Kind::Multistart;
            turns[usize::from(improves)] += 1.0;
            scheduler.begin(operator);
            scheduler.settle(operator, 20.0, improves);
        }
        let expected = (1.0 + FULL_CREDIT_BONUS) / 3.0;
        assert!((turns[1] / turns[0] / expected - 1.0).abs() < 0.02);
    }
}
