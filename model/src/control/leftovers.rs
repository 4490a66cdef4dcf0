//! What a worker's clients have made on the broker, and how far it has got with removing that.

use serde::{Deserialize, Serialize};

use crate::base::units::Micros;

/// All is 0 until the worker has closed.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct Leftovers {
    /// Persistent sessions that are still in a share.
    pub share_members: u64,
    /// Persistent sessions that the run has made.
    pub sessions: u64,
    /// Several event loops may have written the same one.
    pub retained_topics: u64,
    /// Whether there were more of those than could be remembered.
    pub has_forgotten_topics: bool,
    /// Whether it has some of this to remove, and waits to hear that all workers have closed.
    pub is_waiting: bool,
    pub is_tidying: bool,
    /// The longest that it goes on for.
    pub time_allowed: Micros,
    /// Why something could not be removed.
    pub cause: Option<String>,
}

impl Leftovers {
    #[must_use]
    pub fn merged(self, other: &Self) -> Self {
        Self {
            share_members: self.share_members + other.share_members,
            sessions: self.sessions + other.sessions,
            retained_topics: self.retained_topics + other.retained_topics,
            has_forgotten_topics: self.has_forgotten_topics || other.has_forgotten_topics,
            is_waiting: self.is_waiting || other.is_waiting,
            is_tidying: self.is_tidying || other.is_tidying,
            time_allowed: self.time_allowed.max(other.time_allowed),
            cause: self.cause.or_else(|| other.cause.clone()),
        }
    }
}
