//! The constraints' values at the latest points, and at those that have been the best. A local
//! search finds its start here, and the result its `constr`.

use crate::math::matrix::{Digest, digest};
use crate::model::score::Score;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// How many more than last time it may hold, before it forgets the ordinary ones.
const RECENT: usize = 512;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Entry {
    /// Unless the objective was not called.
    pub score: Option<Score>,
    pub values: Vec<f64>,
    pub is_kept: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Memory {
    entries: BTreeMap<Digest, Entry>,
    kept: usize,
}

impl Memory {
    pub fn get(&self, key: &Digest) -> Option<&Entry> {
        self.entries.get(key)
    }

    pub fn insert(&mut self, point: &[f64], mut entry: Entry) {
        if self.entries.len() > 2 * self.kept + RECENT {
            self.entries.retain(|_, entry| entry.is_kept);
            self.kept = self.entries.len();
        }
        entry.is_kept |= self.get(&digest(point)).is_some_and(|old| old.is_kept);
        self.entries.insert(digest(point), entry);
    }
}
