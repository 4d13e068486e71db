//! When more searching is unlikely to gain: once independent searches confirm the best point, or
//! many have failed to beat it.

use crate::model::settings::Setup;
use crate::model::space::Space;
use serde::{Deserialize, Serialize};

/// The odds of an unseen better minimum are even if one search of many has reached the best point
/// with this many axes. They grow with this power of the axes, up to the third number of them.
/// These, and the cube of the arrivals, are a logistic fit to the outcomes on BBOB.
const ODDS: (f64, f64, f64) = (6.0, 1.5, 10.0);
/// Below these odds, the wait is shorter than the patience in proportion.
const ALL_PATIENCE: f64 = 1.0 / 3.0;
/// The effort without a gain that each unit of patience allows.
const EFFORT_PER_PATIENCE: f64 = 70.0;
/// With few axes searches are cheap, and a handful that agree can all miss a narrow basin. So each
/// unit of patience asks for this many calls, but no more effort than the second number.
const LEAST_CALLS: f64 = 10.0;
const LEAST_EFFORT: f64 = 2.5;
/// The factor on that with an open side, of which one window shows little.
const WHEN_OPEN: f64 = 3.0;
/// In a fit they cost a tenth as much, and the dense scan looks for narrow basins.
const LEAST_FIT_EFFORT: f64 = 0.4;
/// In noise searches agree too easily, so each unit of patience asks for this much effort.
const LEAST_NOISY_EFFORT: f64 = 10.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct StoppingRule {
    /// The searches that reached the best point: all, the independent ones that converged there,
    /// and those of them that gave its very value.
    pub arrivals: f64,
    pub confirmations: f64,
    pub exact: f64,
    /// Independent searches that ended elsewhere.
    pub misses: f64,
    /// Searches are drawn to places where an axis has no effect, so arrivals there confirm nothing.
    pub on_plateau: bool,
    /// Searches, and their effort, since the last gain.
    pub idle_searches: f64,
    pub idle_effort: f64,
    least_effort: f64,
    axes: f64,
}

impl StoppingRule {
    pub fn new(setup: &Setup, space: &Space) -> Self {
        let least_effort = if setup.problem.is_noisy {
            LEAST_NOISY_EFFORT
        } else if setup.searches_residuals() {
            LEAST_FIT_EFFORT
        } else {
            let least = (LEAST_CALLS / setup.gradient_cost(space) as f64).min(LEAST_EFFORT);
            if space.is_open() { WHEN_OPEN * least } else { least }
        };
        Self { least_effort, axes: space.axes() as f64, ..Self::default() }
    }

    /// What confirmed the old best point missed the new one.
    pub fn after_gain(&mut self) {
        self.misses += self.confirmations;
        (self.arrivals, self.confirmations, self.exact) = (1.0, 0.0, 0.0);
        (self.idle_searches, self.idle_effort) = (0.0, 0.0);
    }

    /// Of a better minimum, when this many searches have reached the best point.
    fn odds(&self, hits: f64) -> f64 {
        let missed = (self.misses + 1.0) / (self.misses + hits + 1.0);
        (self.axes.min(ODDS.2) / ODDS.0).powf(ODDS.1) * missed / hits.powi(3)
    }

    pub fn chance_of_better(&self) -> f64 {
        1.0 - 1.0 / (1.0 + self.odds(self.arrivals))
    }

    pub fn is_met(&self, patience: f64) -> bool {
        let counts = self.confirmations >= 2.0 && !self.on_plateau;
        let share =
            if counts { (self.odds(self.confirmations) / ALL_PATIENCE).min(1.0) } else { 1.0 };
        (self.idle_searches >= share * patience && self.idle_effort >= self.least_effort * patience)
            || self.idle_effort >= EFFORT_PER_PATIENCE * patience
    }

    /// Whether the best value is precise as well.
    pub fn is_confirmed(&self) -> bool {
        self.exact >= 2.0
    }

    /// Whether three searches in four have ended at the best point.
    pub fn is_agreed(&self) -> bool {
        self.confirmations >= 2.0 && 3.0 * self.misses <= self.confirmations
    }

    pub fn is_unanimous(&self) -> bool {
        self.is_agreed() && self.is_confirmed()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::Random;

    fn rule_for(axes: usize) -> StoppingRule {
        StoppingRule::new(&Setup::usual(), &Space::cube((0.0, 1.0), &vec![false; axes]))
    }

    /// Multistart on two basins, of which the deeper draws this share of the searches. Returns the
    /// searches made, and whether one reached it.
    fn multistart(share: f64, random: &mut Random) -> (u32, bool) {
        let (mut rule, mut found, mut searches) = (rule_for(2), false, 0);
        while !rule.is_met(100.0) {
            let deep = random.unit() < share;
            if deep && !found {
                found = true;
                rule.after_gain();
            }
            *(if deep == found { &mut rule.confirmations } else { &mut rule.misses }) += 1.0;
            rule.idle_searches += 1.0;
            rule.idle_effort += 20.0;
            searches += 1;
        }
        (searches, found)
    }

    #[test]
    fn misses_a_basin_as_often_as_the_geometric_law_says() {
        // The floor of 500 calls is 13 searches of 40, so a basin is missed if all 13 miss it.
        let mut random = Random::new(1);
        assert_eq!(multistart(0.0, &mut random), (13, false));
        let missed = (0..4000).filter(|_| !multistart(0.2, &mut random).1).count();
        assert!((missed as f64 / 4000.0 - 0.8_f64.powi(13)).abs() < 0.012, "{missed}");
    }

    #[test]
    fn doubt_falls_with_arrivals_and_rises_with_misses_and_axes() {
        let chance = |axes, arrivals, misses| {
            let rule = rule_for(axes);
            StoppingRule { arrivals, misses, ..rule }.chance_of_better()
        };
        assert!((chance(6, 1.0, 1e6) - 0.5).abs() < 1e-3 && chance(1000, 4.0, 0.0) < 0.01);
        assert!(
            chance(2, 2.0, 9.0) < chance(5, 2.0, 9.0) && chance(5, 2.0, 9.0) < chance(5, 2.0, 90.0)
        );
    }

    #[test]
    fn without_a_confirmation_it_waits_for_all_its_patience() {
        let mut rule = StoppingRule { idle_searches: 99.0, idle_effort: 2000.0, ..rule_for(2) };
        assert!(!rule.is_met(100.0) && rule.is_met(99.0));
        rule.confirmations = 2.0;
        assert!(rule.is_met(400.0) && !rule.is_met(900.0));
        rule.on_plateau = true;
        assert!(!rule.is_met(100.0));
    }
}
