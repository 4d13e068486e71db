//! Sharing the calls among the operators by what they have lately achieved.

use super::evidence::Finding;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Operator {
    /// A local search from a promising member of a fresh population.
    Scout,
    /// One-axis mutation, see [`super::scan`].
    Scan,
    /// Multi-parent crossover, see [`super::gaussian`].
    Gaussian,
    /// A mutant of the best point, refined by a local search.
    Hop,
}

impl Operator {
    /// Whether it is nothing without the local search.
    pub fn is_local(self) -> bool {
        matches!(self, Self::Scout | Self::Hop)
    }
}

/// Each operator's share of the calls, and the clock at which it has its first turn.
const TERMS: [(Operator, f64, f64); 4] = [
    (Operator::Scout, 1.5, 0.0),
    (Operator::Scan, 0.3, 10.0),
    (Operator::Gaussian, 1.6, 30.0),
    (Operator::Hop, 2.8, 40.0),
];
/// Full credit multiplies a share by one plus this.
const BONUS: f64 = 6.0;
/// Credit falls by a factor of e over this many calls per axis and unit of share.
const FADE: f64 = 500.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Account {
    operator: Operator,
    share: f64,
    /// Calls per axis spent, each divided by the weight it had at the time. The lowest goes next.
    clock: f64,
    credit: f64,
    turns: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Portfolio(Vec<Account>);

impl Portfolio {
    pub fn new(allowed: impl Fn(Operator) -> bool) -> Self {
        let open =
            |(operator, share, clock)| Account { operator, share, clock, credit: 0.0, turns: 0 };
        Self(TERMS.into_iter().filter(|terms| allowed(terms.0)).map(open).collect())
    }

    pub fn next(&self) -> Option<Operator> {
        Some(self.0.iter().min_by(|a, b| a.clock.total_cmp(&b.clock))?.operator)
    }

    /// `None` for an operator that is not in use.
    pub fn turns(&self, operator: Operator) -> Option<u32> {
        Some(self.0.iter().find(|account| account.operator == operator)?.turns)
    }

    /// Books a turn that cost `effort` calls per axis.
    pub fn settle(&mut self, operator: Operator, effort: f64, finding: Finding) {
        for account in &mut self.0 {
            if account.operator == operator {
                let earned = match finding {
                    Finding::Better => 1.0,
                    Finding::Same => 0.5,
                    Finding::Worse => 0.0,
                };
                account.credit =
                    (account.credit * (-effort / FADE / account.share).exp()).max(earned);
                account.clock += effort.max(1.0) / (account.share * (1.0 + BONUS * account.credit));
                account.turns = account.turns.saturating_add(1);
            } else if finding == Finding::Better {
                // A hop builds on the others' work, and so takes less of their credit.
                account.credit *= if operator == Operator::Hop { 0.8 } else { 0.3 };
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_operator_that_gains_gets_most_turns() {
        let mut portfolio = Portfolio::new(|_| true);
        for _ in 0..1000 {
            let operator = portfolio.next().unwrap();
            let gains = operator == Operator::Gaussian;
            portfolio.settle(operator, 20.0, if gains { Finding::Better } else { Finding::Worse });
        }
        assert!(portfolio.turns(Operator::Gaussian) > Some(650));
        assert!(portfolio.turns(Operator::Scan) > Some(10));
    }
}
