//! A bounded cache of the constraints' values: at the latest points, at the best point, and at the
//! points that are pinned.
//!
//! A local search finds the values at its start here, and the result finds its `constr`.

use crate::math::matrix::{Digest, digest};
use crate::model::score::Score;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The most recent points that survive a pruning.
const MOST_RECENT: usize = 512;
/// The fewest recent points that survive a pruning, however many constraints there are.
const LEAST_RECENT: usize = 8;
/// With thousands of constraints, fewer points survive, so that their values stay within this count
/// (4 MiB).
const MOST_NUMBERS: usize = 1 << 19;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Entry {
    /// The point's score, or `None` if the objective was not called there.
    pub score: Option<Score>,
    /// The constraints' values at the point.
    pub values: Vec<f64>,
    /// Whether the entry is pinned, so that no pruning removes it.
    pub is_kept: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Memory {
    /// Each entry with the count of insertions before its own.
    entries: BTreeMap<Digest, (u64, Entry)>,
    insertions: u64,
    /// How many entries were left after the last pruning.
    size_after_pruning: usize,
}

impl Memory {
    pub fn get(&self, key: &Digest) -> Option<&Entry> {
        self.entries.get(key).map(|(_, entry)| entry)
    }

    /// Adds an entry, and may forget old ones, but not that of the `best` point.
    pub fn insert(&mut self, point: &[f64], mut entry: Entry, best: &[f64]) {
        let recent = (MOST_NUMBERS / entry.values.len().max(1)).clamp(LEAST_RECENT, MOST_RECENT);
        if self.entries.len() > 2 * self.size_after_pruning.max(recent) {
            let (best, oldest) = (digest(best), self.insertions - recent as u64);
            self.entries.retain(|key, (inserted_at, entry)| {
                entry.is_kept || *inserted_at >= oldest || *key == best
            });
            self.size_after_pruning = self.entries.len();
        }
        let key = digest(point);
        if let Some(old) = self.get(&key) {
            // A point that is screened again without a call lacks the values that its call returned.
            if old.values.len() > entry.values.len() {
                return;
            }
            entry.is_kept |= old.is_kept;
        }
        self.entries.insert(key, (self.insertions, entry));
        self.insertions += 1;
    }

    /// Pins a point's entry, and returns whether the entry was still there.
    pub fn keep(&mut self, point: &[f64]) -> bool {
        self.entries.get_mut(&digest(point)).map(|(_, entry)| entry.is_kept = true).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holds_a_bounded_count_of_numbers_besides_the_best_and_the_kept() {
        let mut memory = Memory::default();
        for x in 0..200 {
            let entry = Entry { score: None, values: vec![0.0; 50_000], is_kept: x == 3 };
            memory.insert(&[x.into()], entry, &[1.0]);
        }
        assert!([1.0, 3.0, 195.0].iter().all(|&x| memory.get(&digest(&[x])).is_some()));
        assert!(memory.entries.len() * 50_000 < 3 * MOST_NUMBERS);
    }
}
