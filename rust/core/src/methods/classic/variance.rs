//! The variance stopping rule (Tsoulos 2008), also called doublebox.
//!
//! The rule keeps the variance of the generations' best values. Each improvement sets a threshold
//! at half that variance, and the run stops once the variance is down to the threshold.

use serde::{Deserialize, Serialize};

/// A threshold below this is set anew, and a variance below it counts as none: halving a
/// variance that is all rounding would keep a solved run going to its last generation.
const MIN_THRESHOLD: f64 = 1e-9;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct VarianceRule {
    count: f64,
    mean: f64,
    squared_deviations: f64,
    record: Option<f64>,
    threshold: f64,
}

impl VarianceRule {
    /// Takes a generation's best value, and says whether the variance is down to the threshold.
    pub fn is_met_after(&mut self, best: f64, min_improvement: f64) -> bool {
        if !best.is_finite() {
            return false;
        }
        // Welford's update keeps the mean and the sum of squared deviations.
        self.count += 1.0;
        let deviation = best - self.mean;
        self.mean += deviation / self.count;
        self.squared_deviations += deviation * (best - self.mean);
        let variance = self.squared_deviations / self.count;
        let improved = self.record.is_none_or(|record| record - best > min_improvement);
        if improved {
            self.record = Some(best);
        }
        if improved || self.threshold < MIN_THRESHOLD {
            self.threshold = variance / 2.0;
        }
        variance <= self.threshold.max(MIN_THRESHOLD)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stops_once_the_variance_has_halved() {
        // After 1, 0, 0, … the variance of k values is (k - 1)/k², which passes 1/8 at k = 7.
        let mut rule = VarianceRule::default();
        rule.is_met_after(1.0, 1e-6);
        assert_eq!((2..).find(|_| rule.is_met_after(0.0, 1e-6)), Some(7));
    }
}
