//! The project's only random generator, xoshiro256++. A named algorithm keeps the stream of a seed
//! fixed.

use rand::{Rng as _, RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Random(rand_xoshiro::Xoshiro256PlusPlus);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(SeedableRng::seed_from_u64(seed))
    }

    /// Draws a seed for an independent generator.
    pub fn seed(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// Draws uniformly from [0, 1).
    #[inline]
    pub fn unit(&mut self) -> f64 {
        self.0.random()
    }

    #[inline]
    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.unit()
    }

    /// Draws a number whose logarithm is uniform between those of `low` and `high`.
    pub fn log_between(&mut self, low: f64, high: f64) -> f64 {
        low * (high / low).powf(self.unit())
    }

    /// Draws uniformly from `0..count`, with a bias below `count / 2⁶⁴`.
    #[inline]
    pub fn below(&mut self, count: usize) -> usize {
        ((u128::from(self.0.next_u64()) * count as u128) >> 64) as usize
    }

    #[inline]
    pub fn normal(&mut self) -> f64 {
        let mut drawn = [0.0];
        self.fill_normal(&mut drawn);
        drawn[0]
    }

    /// Fills `values` with standard normal draws. This function is the only caller of the normal
    /// sampler, so that the sampler is inlined here and the state stays in registers.
    #[inline(never)]
    pub fn fill_normal(&mut self, values: &mut [f64]) {
        let mut state = self.0.clone();
        values.fill_with(|| state.sample(rand_distr::StandardNormal));
        self.0 = state;
    }

    /// Calls `hit` for each index in `0..count` independently with probability `chance`. The gaps
    /// between hits are drawn from a geometric distribution, so a miss costs nothing.
    #[inline]
    pub fn each_with(&mut self, chance: f64, count: usize, mut hit: impl FnMut(&mut Self, usize)) {
        if chance <= 0.0 {
            return;
        }
        let gap_scale = -1.0 / (-chance).ln_1p();
        let mut next = 0usize;
        loop {
            let wait: f64 = self.0.sample(rand_distr::Exp1);
            next = next.saturating_add((wait * gap_scale) as usize);
            if next >= count {
                return;
            }
            hit(self, next);
            next += 1;
        }
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        rand::seq::SliceRandom::shuffle(items, &mut self.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn skipping_hits_at_the_stated_rate() {
        for (chance, expected, slack) in [(0.0, 0, 0), (0.05, 5000, 300), (1.0, 100_000, 0)] {
            let mut hits = 0i32;
            Random::new(1).each_with(chance, 100_000, |_, _| hits += 1);
            assert!((hits - expected).abs() <= slack, "{chance}: {hits}");
        }
    }
}
