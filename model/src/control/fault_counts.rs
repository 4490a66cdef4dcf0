//! What the workers count for each fault.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

use crate::base::units::Micros;
use crate::metrics::macros::counts;

counts! {
    /// The deliveries to one group in one step, as far as one fault answers for them.
    #[non_exhaustive]
    MessageCounts {
        addressed,
        /// Received, or excused because the broker refused the message.
        settled,
        /// By when they arrived, since a fault makes the broker repeat what came before it.
        duplicated,
    }
}

/// What one fault did to connections.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FaultImpact {
    /// Whether its time came before the run was halted.
    pub reached: bool,
    /// The same for the end of a cut.
    pub ended: bool,
    /// Clients that lost their connection, or could not make their first.
    pub out: u64,
    pub back: u64,
    pub last_back: Micros,
}

/// A step, a receiving group and a fault. No fault answers for what came before the first.
pub type FaultKey = (usize, usize, Option<usize>);

/// One worker's counts.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FaultCounts {
    pub messages: Vec<(FaultKey, MessageCounts)>,
    /// By fault.
    pub tolls: Vec<FaultImpact>,
}

impl AddAssign<&Self> for FaultImpact {
    fn add_assign(&mut self, other: &Self) {
        self.reached |= other.reached;
        self.ended |= other.ended;
        self.out = self.out.saturating_add(other.out);
        self.back = self.back.saturating_add(other.back);
        self.last_back = self.last_back.max(other.last_back);
    }
}
