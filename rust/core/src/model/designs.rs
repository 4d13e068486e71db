//! All that a run with several objectives keeps of its evaluations. The gate adds each one.

use super::front::{Arrival, Design, Front};
use crate::math::matrix::{Digest, digest};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

/// This many of the latest designs are kept, whether or not they are on the front. Models are
/// fitted to them, so the number is about that of the calls for which models are worth their time.
const MOST_RECENT: usize = 1024;

/// The design at one point of a request.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Outcome {
    pub design: Arc<Design>,
    /// How the design has changed the front, if it is new and has joined.
    pub arrival: Option<Arrival>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Designs {
    pub front: Front,
    /// The latest designs, oldest first.
    pub recent: VecDeque<Arc<Design>>,
    /// The designs at the points that need no second call, by the digest of the point.
    pub known: BTreeMap<Digest, Arc<Design>>,
    /// The design of every call, if the user wants them.
    pub log: Option<Vec<Arc<Design>>>,
}

impl Designs {
    /// Takes the design of a call. If `is_cached` is set, its point is never evaluated again.
    pub fn add_call(&mut self, design: Design, is_cached: bool) -> Outcome {
        let outcome = self.add(design, is_cached);
        if let Some(log) = &mut self.log {
            log.push(Arc::clone(&outcome.design));
        }
        outcome
    }

    /// Takes a design, which may come from earlier work.
    pub fn add(&mut self, design: Design, is_cached: bool) -> Outcome {
        let design = Arc::new(design);
        if is_cached {
            self.known.insert(digest(&design.point), Arc::clone(&design));
        }
        if self.recent.len() == MOST_RECENT {
            self.recent.pop_front();
        }
        self.recent.push_back(Arc::clone(&design));
        Outcome { arrival: self.front.offer(&design), design }
    }

    /// Returns the outcome at a point that needs no call.
    pub fn recall(&self, key: &Digest) -> Option<Outcome> {
        self.known.get(key).map(|design| Outcome { design: Arc::clone(design), arrival: None })
    }
}
