//! Sharing the calls among the operators by what they have lately achieved: stride scheduling
//! (Waldspurger and Weihl 1995), with weights that follow the credit.

use super::incumbent::Standing;
use super::operator::Terms;
use super::operators::TERMS;
use serde::{Deserialize, Serialize};

/// Full credit multiplies a share by one plus this.
const BONUS: f64 = 6.0;
/// Credit falls by a factor of e over this much effort per unit of share.
const FADE: f64 = 500.0;
/// The share of their credit that the others keep when one gains.
const LEFT: f64 = 0.6;
/// The effort that a turn is expected to take, until an operator has had one.
const FIRST_GUESS: f64 = 20.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Account {
    operator: usize,
    share: f64,
    /// Effort spent, each part divided by the weight it had at the time. The lowest goes next.
    clock: f64,
    credit: f64,
    /// The turns under way, each of which is expected to advance the clock as the last did.
    running: u32,
    stride: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scheduler(Vec<Account>);

impl Scheduler {
    pub fn new(allowed: impl Fn(&Terms) -> bool, has_newton_search: bool) -> Self {
        let open = |(operator, terms): (usize, &Terms)| {
            let factor = if has_newton_search { terms.newton_factor } else { 1.0 };
            let share = factor * terms.share;
            Account {
                operator,
                share,
                clock: terms.first_turn / factor,
                credit: 0.0,
                running: 0,
                stride: FIRST_GUESS / share,
            }
        };
        Self(TERMS.iter().enumerate().filter(|(_, terms)| allowed(terms)).map(open).collect())
    }

    /// Those in use.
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
            .filter(|account| TERMS[account.operator].name == TERMS[operator].account)
            .for_each(|account| account.running += 1);
    }

    /// Books a turn that cost `effort`.
    pub fn settle(&mut self, operator: usize, effort: f64, standing: Standing) {
        let terms = TERMS[operator];
        for account in &mut self.0 {
            if TERMS[account.operator].name == terms.account {
                let earned = match standing {
                    Standing::Better => 1.0,
                    Standing::Same => 0.5,
                    Standing::Worse => 0.0,
                };
                account.credit =
                    (account.credit * (-effort / FADE / account.share).exp()).max(earned);
                account.stride = effort.max(1.0) / (account.share * (1.0 + BONUS * account.credit));
                account.clock += account.stride;
                account.running -= 1;
            } else if standing == Standing::Better {
                account.credit *= LEFT;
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
            Scheduler::new(|terms| ["coordinate-search", "cma-es"].contains(&terms.name), false),
            [0.0; TERMS.len()],
        );
        let a = scheduler.next(|_| true).unwrap();
        for _ in 0..10_000 {
            let operator = scheduler.next(|_| true).unwrap();
            turns[operator] += 1.0;
            scheduler.begin(operator);
            scheduler.settle(
                operator,
                20.0,
                if operator == a { Standing::Better } else { Standing::Worse },
            );
        }
        let expected = TERMS[a].share * (1.0 + BONUS) / TERMS[a + 1].share;
        assert!((turns[a] / turns[a + 1] / expected - 1.0).abs() < 0.02);
    }
}
